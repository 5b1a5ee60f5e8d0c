"""One antenna's far field on its θ × φ grid, from the table of any solver's file."""

import math
import re
import warnings
from pathlib import Path

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import FLOOR_DB, ComplexArray, FloatArray, from_db, hz_text
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.delimited.stated import in_nearest_unit_hz, named_frequency, titled_hz
from beamhil.lut.readers.formats import read_table
from beamhil.lut.readers.formats._far_field import FarField, FarFieldTable
from beamhil.lut.readers.formats.hfss_ffd import read_ffd

BLOCK_NAMES = "configuration|request|mode|incidence|set"

_CST_TOTAL = re.compile(r"Abs\((\w+)\.?\s*\)\s*\[\s*([^\]]*?)\s*\]")
_CST_POWERS = ("Dir", "Gain", "Grlz", "P")
_EXPORT_WHOLE = "Export the whole far field (CST: its 3D plot), with even steps of θ and φ."


def is_far_field(table: TextTable) -> bool:
    return all(table.find(angle) for angle in ("theta", "phi")) and not table.find("element")


def read_far_field(path: Path, frequency_hz: float) -> FarField:
    """`frequency_hz` is the project's, which settles the unit of one in the file's name."""
    if path.suffix.lower() == ".ffd":
        return read_ffd(path)
    return far_field_of(read_table(path), frequency_hz)


def far_field_of(table: TextTable, frequency_hz: float) -> FarField:
    source = table.source
    for column in table.columns:
        if re.fullmatch(BLOCK_NAMES, column.title) and len(names := column.distinct()) > 1:
            found = listing([f"{name:g}" if column.is_numeric else name for name in names])
            raise InputError(
                f"{source}: holds several far fields, with {column.title} = {found}. Export the "
                "one that is meant to a file of its own."
            )
    frequency = table.find("freq|frequency")
    if frequency:
        table.finite(frequency)
    coordinates = [
        frequency.in_hz() if frequency else np.zeros(len(table.lines)),
        *(_angle_deg(table, word) for word in ("theta", "phi")),
    ]
    axes, places = zip(*(np.unique(c, return_inverse=True) for c in coordinates), strict=True)
    shape, fields = tuple(map(len, axes)), _fields(table)
    # The count comes first, so that scattered angles allocate nothing.
    is_full = math.prod(shape) == len(fields)
    if not is_full or len(np.unique(np.ravel_multi_index(places, shape))) < len(fields):
        raise InputError(
            f"{source}: its {len(fields):,} rows are not one grid of {shape[1]} θ × {shape[2]} φ "
            f"at each frequency. {_EXPORT_WHOLE}"
        )
    grid = np.empty((*shape, 2), dtype=complex)
    grid[places] = fields
    phi_deg = np.linspace(axes[2][0], axes[2][-1], shape[2])
    if np.abs(phi_deg - axes[2]).max() > 0.01:
        raise InputError(f"{source}: has uneven steps of φ. {_EXPORT_WHOLE}")
    known_hz = axes[0] if frequency else _named_hz(source, frequency_hz)
    if not isinstance(table, FarFieldTable):
        grid = _through_the_pole(grid, axes[1])
        return FarField(source, known_hz, axes[1], phi_deg, grid, quantity=_quantity(table))
    frames = table.own_frames()
    if not np.allclose(frames, frames[0], atol=1e-6):
        raise InputError(f"{source}: its origin or axes change with frequency. Keep them fixed.")
    return FarField(source, known_hz, axes[1], phi_deg, grid, frames[0])


def _named_hz(source: str, project_hz: float) -> FloatArray:
    value = named_frequency(source)
    own_hz = in_nearest_unit_hz(value, project_hz) if value else titled_hz(Path(source).name)
    return np.array([own_hz] if own_hz else [])


def _angle_deg(table: TextTable, word: str) -> FloatArray:
    column = table.find(word)
    if column is None:
        raise InputError(f"{table.source}: has no column {word}. {_EXPORT_WHOLE}")
    values = table.finite(column)
    return np.degrees(values).round(6) if column.says("rad|radians?") else values


def _fields(table: TextTable) -> ComplexArray:
    """Rows × (Eθ, Eφ), from the formats' own titles or from those of CST's text export."""
    titled = {re.sub(r"\s|\[.*", "", column.title).lower(): column for column in table.columns}
    parts = []
    for axis in ("theta", "phi"):
        level = titled.get(f"e_{axis}_db") or titled.get(f"abs({axis})")
        phase = titled.get(f"e_{axis}_phase_deg") or titled.get(f"phase({axis})")
        if level is None or phase is None:
            raise InputError(
                f"{table.source}: has no magnitude and phase of the θ and φ components. Export "
                "those (CST: spherical axes and linear polarisation), or an .ffs, .ffe or .ffd."
            )
        parts.append(_magnitude(table, level) * from_db(0, table.finite(phase)))
    if not np.any(parts):
        raise InputError(f"{table.source}: every field is zero. Export the fields with the gain.")
    return np.column_stack(parts)


def _quantity(table: TextTable) -> str:
    totals = (_CST_TOTAL.match(column.title) for column in table.columns)
    return next((total[1] for total in totals if total), "E")


def _magnitude(table: TextTable, level: Column) -> FloatArray:
    values = table.finite(level)
    quantity = _quantity(table)
    if quantity not in ("E", "V", *_CST_POWERS):
        raise InputError(
            f"{table.source}: holds Abs({quantity}). Export the E-field or the realized gain."
        )
    if quantity in ("Dir", "Gain"):
        warnings.warn(
            f"{Path(table.source).parent}: directivity and gain leave out each port's mismatch. "
            "The E-field and the realized gain include it.",
            stacklevel=1,
        )
    is_db = level.says("db.*")
    if (values > 2000).any() if is_db else (values < 0).any():
        raise InputError(f"{table.source}: column {level.label} does not fit its unit. Correct it.")
    if is_db:
        return np.where(values > FLOOR_DB, 10 ** (values / 20), 0.0)
    return np.sqrt(values) if quantity in _CST_POWERS else values


def _through_the_pole(fields: ComplexArray, theta_deg: FloatArray) -> ComplexArray:
    """Negative θ with unit vectors that run on through the pole.

    An export may keep those of (|θ|, φ + 180°), which point the other way. A field's phase turns
    alike in the steps before and after the pole, and that sign makes them half a turn apart.
    """
    k = int(np.searchsorted(theta_deg, 0))
    if not 0 < k < len(theta_deg) - 2:
        return fields
    below, pole, above = (fields[:, k + step] for step in (-1, 0, 1))
    into, out_of = (pole * below.conj()).sum(axis=-1), (above * pole.conj()).sum(axis=-1)
    # A null at the pole is no evidence.
    is_strong = np.linalg.norm(pole) > 0.5 * np.linalg.norm(above)
    if is_strong and np.vdot(into, out_of).real < 0:
        fields[:, :k] *= -1
    return fields


def frequencies_of(far: FarField, project_hz: float) -> FloatArray:
    """A file that names no frequency serves the project's."""
    if far.frequencies_hz.size:
        return far.frequencies_hz
    warnings.warn(
        f"{far.source}: names no frequency, so it is taken to be at {hz_text(project_hz)}.",
        stacklevel=1,
    )
    return np.array([project_hz])
