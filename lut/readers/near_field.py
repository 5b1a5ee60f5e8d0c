"""A planar near-field scan that another tool took."""

import re
from pathlib import Path

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.size_limits import MAX_FREQUENCIES, check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, hz_text, wavelength_mm
from beamhil.lut.near_field.scan import NearFieldScan
from beamhil.lut.readers import near_field_units as units
from beamhil.lut.readers.cuts.frequencies import frequency_option
from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT, Column, TextTable, listing
from beamhil.lut.readers.near_field_columns import Layout, find_layout
from beamhil.lut.readers.near_field_grid import Axis, fit_grid, gather
from beamhil.lut.readers.near_field_table import MOST_CELLS, ScanTable, read_table
from beamhil.lut.readers.near_field_values import Field, Flags, one_polarisation, read_field
from beamhil.lut.readers.sheet_remarks import named_frequency, require_worksheet_frequency

_SAME_FREQUENCY = 5e-4
_MOST_Z_SPREAD, _NOTED_Z_SPREAD = 0.1, 0.01
"""In wavelengths."""
_NOTED_OFF = 0.01
"""In steps."""
_LEAST_QUADRATURE = 1e-4
"""As a part of the peak. Less than this across the peak's phase is the file's rounding."""
_STATED_COUNT = re.compile(r"(?i)\b(?:points \(([xy])\)|n_?([xy]) ?(?=[:=]))[\s:=,;\"]*(\d+)")
_REPEAT = r"pass|rep|repeat\w*|repetition|run|sweep|trial|take|scan|time\w*"


def read_near_field(
    path: PathLike,
    frequency_hz: float | None = None,
    *,
    length_unit: str | None = None,
    phase_unit: str | None = None,
    columns: str | None = None,
    conjugate: bool = False,
) -> NearFieldScan:
    """The scan in a table of x, y and complex values, with its rows in any order.

    `frequency_hz` chooses one of the file's frequencies, or is that of a file that names none.
    `length_unit` is mm, cm, m, um, in, mil or wavelengths, and `phase_unit` is deg or rad.
    `columns` gives each column's role, as in `"-,x,y,db,deg"`. `conjugate` is for a file in which
    a delay is a positive phase. Whatever had to be assumed is in the scan's `notes`.
    """
    length_unit = _checked_options(frequency_hz, length_unit, phase_unit)
    scan = read_table(path, whole=columns is not None)
    table, source, notes = scan.table, scan.table.source, list(scan.table.notes)
    layout = find_layout(table, columns, frequency_hz, notes)
    axis_columns = [column for axis in "xyz" if (column := layout.only(axis))]
    positions = np.array([_filled(table, column) for column in axis_columns])
    field = read_field(layout, phase_unit, _on_edge(positions[:2]), notes)
    each_hz = _frequencies_hz(scan, layout, field, frequency_hz, notes)
    known_hz = np.unique(each_hz)
    frequencies_hz = _chosen_hz(known_hz, frequency_hz, source)
    wanted = np.broadcast_to(np.isin(each_hz, frequencies_hz), field.values.shape)
    keep = one_polarisation(layout, field.values, notes)

    stated = units.stated_units(scan, axis_columns, length_unit, notes)
    if stated:
        positions *= [[units.mm_per(unit, known_hz, source)] for unit in stated]
    axes, keep = _grid(positions, keep, np.asarray(wanted.any(axis=1)), table)
    positions, points = positions[:, keep], [axis.points for axis in axes]
    unit = stated[0] if stated else units.likely_unit(points, known_hz[-1], source, notes)
    if not stated:
        scale = units.mm_per(unit, known_hz, source)
        positions, points = positions * scale, [own * scale for own in points]
    x_mm, y_mm = points
    z_mm = (
        _plane_mm(positions[2], frequencies_hz[-1], source, notes) if positions[2:].size else None
    )

    shape = len(frequencies_hz), len(y_mm), len(x_mm)
    hint = f"Choose one frequency with {spelt('frequency_hz')}."
    check_size_limit(float(np.prod(shape)), MOST_CELLS, f"grid values in {source}", hint)
    _require_stated_counts(scan, {"x": len(x_mm), "y": len(y_mm)})
    places = axes[1].index * len(x_mm) + axes[0].index
    rows, pairs = np.nonzero(wanted[keep])
    layers = np.searchsorted(frequencies_hz, np.broadcast_to(each_hz, wanted.shape)[keep])
    cells = layers[rows, pairs] * shape[1] * shape[2] + places[rows]
    _require_one_scan(layout, np.flatnonzero(keep)[rows], cells)

    def where(cell: int) -> str:
        layer, row, column = np.unravel_index(cell, shape)
        at = f" at {hz_text(frequencies_hz[layer])}" * (len(known_hz) > 1)
        return f"x = {x_mm[column]:g} mm, y = {y_mm[row]:g} mm{at}"

    readings, lines = field.values[keep][rows, pairs], table.lines[keep][rows]
    values = gather(readings, cells, lines, shape, where, source, notes)
    _require_field(values, frequencies_hz, source, notes)
    if conjugate:
        notes.append(f"Every phase has changed its sign, for {spelt('conjugate')}.")
    return NearFieldScan(
        source,
        x_mm,
        y_mm,
        _places_mm(positions[:2], places, x_mm, y_mm, notes),
        frequencies_hz,
        values.conj() if conjugate else values,
        units.distance_mm(scan, z_mm, unit, known_hz, notes),
        tuple(dict.fromkeys(notes)),
    )


def _checked_options(
    frequency_hz: float | None, length_unit: str | None, phase_unit: str | None
) -> str | None:
    """The length unit under its own name."""
    if frequency_hz is not None and not 1e6 <= frequency_hz <= 1e14:
        raise InputError(
            f"{spelt('frequency_hz')} is {frequency_hz:g}. Give hertz, as in "
            f"{frequency_option(10e9)}."
        )
    if phase_unit not in (None, "deg", "rad"):
        raise InputError(f"{spelt('phase_unit')} is {phase_unit!r}. Choose deg or rad.")
    unit = None if length_unit is None else units.unit_named(length_unit)
    if length_unit is not None and not unit:
        raise InputError(
            f"{spelt('length_unit')} is {length_unit!r}. Choose mm, cm, m, um, in, mil or "
            "wavelengths."
        )
    return unit


def _filled(table: TextTable, column: Column) -> FloatArray:
    if (is_bad := ~(np.abs(column.values) < 1e15)).any():
        row = int(is_bad.argmax())
        is_last = row == len(is_bad) - 1
        raise InputError(
            f"{table.source}: line {table.lines[row]} has no finite number in column "
            f"{column.label}. " + ("The file may be cut short." if is_last else "Fill it in.")
        )
    return column.values


def _on_edge(positions: FloatArray) -> Flags:
    low, high = positions.min(axis=1, keepdims=True), positions.max(axis=1, keepdims=True)
    return np.asarray((np.abs(2 * positions - low - high) >= 0.95 * (high - low)).any(axis=0))


def _frequencies_hz(
    scan: ScanTable, layout: Layout, field: Field, given_hz: float | None, notes: list[str]
) -> FloatArray:
    """That of each value, in a shape that broadcasts to rows × pairs of columns."""
    source = scan.table.source
    column = layout.only("freq", *HZ_PER_UNIT)
    if column and len(field.heads) > 1:
        raise layout.error(f"has frequencies both in column {column.label} and in its titles")
    if column:
        unit = layout.roles[column]
        unit = next((word for word in (unit, *column.words) if word in HZ_PER_UNIT), unit)
        return units.in_hz(_filled(scan.table, column), unit, source, notes)[:, None]
    if field.heads[0].frequency:
        numbers = np.array([head.frequency for head in field.heads])
        if len(found := {head.frequency_unit for head in field.heads}) > 1:
            raise InputError(f"{source}: only some of its titles have a unit. Give each one.")
        return units.in_hz(numbers, found.pop(), source, notes)[None]
    if (remarked := units.remarked_hz(scan, notes)) is not None:
        return remarked[:, None]
    if given_hz is None:
        raise InputError(f"{source}: names no frequency. Give it, as in {frequency_option(10e9)}.")
    require_worksheet_frequency(source, scan.worksheets, given_hz)
    notes += named_frequency(Path(source), given_hz)
    return np.full((1, 1), float(given_hz))


def _chosen_hz(known_hz: FloatArray, given_hz: float | None, source: str) -> FloatArray:
    if given_hz is None:
        hint = f"Choose one with {spelt('frequency_hz')}."
        check_size_limit(len(known_hz), MAX_FREQUENCIES, f"frequencies in {source}", hint)
        return known_hz
    nearest_hz = known_hz[np.abs(known_hz - given_hz).argmin()]
    if abs(nearest_hz / given_hz - 1) > _SAME_FREQUENCY:
        raise InputError(
            f"{source}: has {listing([hz_text(f) for f in known_hz])}, and not "
            f"{hz_text(given_hz)}. The nearest is {frequency_option(nearest_hz)}."
        )
    return np.array([nearest_hz])


def _grid(
    positions: FloatArray, keep: Flags, wanted: Flags, table: TextTable
) -> tuple[tuple[Axis, Axis], Flags]:
    """The whole file's grid, which shows what one frequency lacks, or else that one's own."""
    x, y = positions[:2]
    try:
        return fit_grid(x[keep], y[keep], table.lines[keep], table.source), keep
    except InputError:
        if wanted.all() or not (keep := keep & wanted).any():
            raise
    return fit_grid(x[keep], y[keep], table.lines[keep], table.source), keep


def _plane_mm(z_mm: FloatArray, frequency_hz: float, source: str, notes: list[str]) -> float:
    spread = np.ptp(z_mm) / wavelength_mm(frequency_hz)
    if spread > _MOST_Z_SPREAD:
        raise InputError(
            f"{source}: holds several planes, or one that is not flat: z runs from {z_mm.min():g} "
            f"to {z_mm.max():g} mm. Keep one plane of constant z in a file."
        )
    if spread > _NOTED_Z_SPREAD:
        notes.append(
            f"z varies by {np.ptp(z_mm):.3g} mm, or {360 * spread:.0f}° of phase, which was not "
            "corrected."
        )
    return float(np.median(z_mm))


def _require_stated_counts(scan: ScanTable, counts: dict[str, int]) -> None:
    """A file that is cut at the end of a row is still a full grid."""
    stated = {
        (found[1] or found[2]).lower(): int(found[3])
        for _, text in scan.remarks
        for found in _STATED_COUNT.finditer(text)
    }
    # The caller may have swapped the axes.
    if sorted(stated.values()) == sorted(counts.values()):
        return
    for axis, count in stated.items():
        if counts[axis] < count:
            raise InputError(
                f"{scan.table.source}: states {count} points along {axis} and has {counts[axis]}, "
                "so the rest are missing. If it is not cut short, correct that line."
            )


def _require_one_scan(layout: Layout, rows: IntArray, cells: IntArray) -> None:
    """Two beams or planes may be too much alike for their repeats to give them away."""
    counts = np.bincount(cells)
    if np.median(counts) < 2:
        return
    for column, role in layout.roles.items():
        if role not in ("-", "z") or column.says(_REPEAT):
            continue
        names, which = np.unique(column.values[rows], return_inverse=True)
        is_few = 1 < len(names) <= counts.max()
        if is_few and len(np.unique(cells * len(names) + which)) > 0.9 * len(cells):
            what = "planes" if role == "z" else "scans"
            raise InputError(
                f"{layout.table.source}: holds several {what}, which column {column.label} tells "
                "apart. Keep one in a file, or remove that column to have them averaged."
            )


def _require_field(
    values: ComplexArray, frequencies_hz: FloatArray, source: str, notes: list[str]
) -> None:
    for plane, frequency_hz in zip(values, frequencies_hz, strict=True):
        at = f" at {hz_text(frequency_hz)}"
        peak = plane.flat[np.abs(plane).argmax()]
        if not peak:
            raise InputError(f"{source}: every value{at} is zero. Export the field again.")
        is_flat = np.abs((plane / peak).imag).max() < _LEAST_QUADRATURE
        if is_flat or not np.ptp(plane.imag) or not np.ptp(plane.real):
            raise InputError(
                f"{source}: has no phase{at}: every point has the same phase, or the same real or "
                "imaginary part. The far field needs the phase, so scan with a vector receiver "
                f"and export complex values. If they are there, name them with {spelt('columns')}."
            )
    if zeros := int((values == 0).any(axis=0).sum()):
        notes.append(
            f"The field is exactly zero at {zeros:,} of {values[0].size:,} points. Check that "
            "they were measured."
        )


def _places_mm(
    positions_mm: FloatArray, places: IntArray, x_mm: FloatArray, y_mm: FloatArray, notes: list[str]
) -> FloatArray:
    """The mean position of each point's readings."""
    grid_mm = np.stack(np.meshgrid(x_mm, y_mm), axis=-1)
    off_mm = positions_mm.T - grid_mm.reshape(-1, 2)[places]
    sums_mm = np.column_stack([np.bincount(places, own) for own in off_mm.T])
    if (np.abs(off_mm) > _NOTED_OFF * np.array([x_mm[1] - x_mm[0], y_mm[1] - y_mm[0]])).any():
        notes.append(f"The positions lie up to {np.abs(off_mm).max():.3g} mm off an even grid.")
    return grid_mm + (sums_mm / np.bincount(places)[:, None]).reshape(grid_mm.shape)
