"""TICRA GRASP's spherical `.cut`. Each cut is a line of free text, then

    start step count constant ICOMP ICUT NCOMP

and `count` rows of NCOMP real and imaginary pairs. ICUT 1 sweeps θ at φ = constant, and 2 sweeps φ.
A constant that comes again starts another set, such as another frequency, which has no name.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.formats._far_field import (
    Line,
    complex_pairs,
    far_field_table,
    field_columns,
    filled_lines,
    ludwig,
    numbers_of,
)
from beamhil.lut.readers.formats._file import SourceFile

_REAL = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[EeDd][-+]?\d+)?\s+"
_HEADER = re.compile(rf"{_REAL}{_REAL}\d{{1,12}}\s+{_REAL}-?\d\d?\s+\d\s+([23])")
_NUMBERS = re.compile(f"(?:{_REAL}){{4,}}")
_OTHER_COMPONENTS = {
    4: "the axes of the polarisation ellipse",
    **dict.fromkeys((5, 6, 7, 8), "ratios of components"),
    9: "the total power and a ratio",
}
_EXPORT_AGAIN = "Export it again from GRASP."
_MOST_DEG = 720


class _Cut(NamedTuple):
    plane: tuple[float, float]
    """ICUT and the constant."""
    theta_deg: FloatArray
    phi_deg: FloatArray
    fields: ComplexArray
    """Rows × (Eθ, Eφ, Er). A far field has no Er, which is then 0."""
    lines: list[int]


def matches(file: SourceFile) -> bool:
    """Other programs use the suffix too, so it only widens the search for a cut's start."""
    lines = [text for _, text in filled_lines(file.head)]
    for text, row in pairwise(lines if file.suffix == ".cut" else lines[:3]):
        if (header := _HEADER.fullmatch(text)) and len(row.split()) == 2 * int(header[1]):
            return True
    return False


def read(file: SourceFile) -> TextTable:
    lines, start = filled_lines(file.text), 0
    cuts: list[_Cut] = []
    while start < len(lines):
        # The text may be empty or run over several lines, but a stray row must not pass for it.
        while start + 1 < len(lines) and not _NUMBERS.fullmatch(lines[start][1] + " "):
            start += 1
        cuts.append(_cut(lines, start, file.source))
        start += 1 + len(cuts[-1].lines)
    sets, count, seen = [], 1, set[tuple[float, float]]()
    for cut in cuts:
        if cut.plane in seen:
            count, seen = count + 1, set()
        seen.add(cut.plane)
        sets += [float(count)] * len(cut.lines)
    columns, notes = {}, []
    if count > 1:
        columns["set"] = np.array(sets)
        notes.append(f"The file has {count} sets of cuts, and names no frequency or beam for them.")
    columns["theta_deg"] = np.concatenate([cut.theta_deg for cut in cuts])
    columns["phi_deg"] = np.concatenate([cut.phi_deg for cut in cuts])
    fields = np.vstack([cut.fields for cut in cuts])
    columns |= field_columns(fields[:, :2], columns["phi_deg"])
    if fields[:, 2].any():
        columns["total_db"] = to_db(np.linalg.norm(fields, axis=1))
        notes.append(
            "The file has three components, so it is a near field. The cuts were taken as "
            "spherical, and the total includes the radial component."
        )
    numbers = np.array([line for cut in cuts for line in cut.lines])
    return far_field_table(file.source, columns, numbers, notes)


def _cut(lines: list[Line], start: int, source: str) -> _Cut:
    line, text = lines[start]
    if not _HEADER.fullmatch(text):
        raise InputError(
            f"{source}: line {line}, {text[:60]!r}, does not start a cut, with its text and then "
            f"`start step count constant ICOMP ICUT NCOMP`. {_EXPORT_AGAIN}"
        )
    first, step, count, constant, icomp, icut, ncomp = numbers_of(
        [lines[start]], 7, source, _EXPORT_AGAIN
    )[0]
    where = f"{source}: the cut at line {line}"
    if icomp not in (1, 2, 3):
        holds = _OTHER_COMPONENTS.get(int(abs(icomp)), "components in other axes")
        raise InputError(
            f"{where} has ICOMP {icomp:g}, which is {holds}. Export it with the polarisation "
            "theta_phi, circular or linear, and no polarisation modification."
        )
    if icut not in (1, 2) or max(abs(first), abs(first + step * (count - 1))) > _MOST_DEG:
        raise InputError(f"{where} sweeps neither θ nor φ. Export a spherical cut.")
    rows = lines[start + 1 : start + 1 + int(count)]
    if len(rows) < count or not rows:
        raise InputError(f"{where} has {len(rows):,} of its {count:,.0f} rows. {_EXPORT_AGAIN}")
    values = complex_pairs(numbers_of(rows, 2 * int(ncomp), source, _EXPORT_AGAIN))
    # Start and step are rounded, so their sum may just miss the pole.
    swept_deg = (first + step * np.arange(len(rows))).round(6) + 0.0
    fixed_deg = np.full(len(rows), constant)
    theta_deg, phi_deg = (swept_deg, fixed_deg) if icut == 1 else (fixed_deg, swept_deg)
    fields = np.zeros((len(rows), 3), dtype=complex)
    fields[:, : values.shape[1]] = values
    if icomp == 2:
        # Right and left hand are (Ex ± j·Ey)/√2.
        fields[:, :2] = fields[:, :2] @ np.array([[1, -1j], [1, 1j]]) / np.sqrt(2)
    if icomp != 1:
        fields[:, :2] = ludwig(fields[:, :2], -phi_deg)
    return _Cut((icut, constant), theta_deg, phi_deg, fields, [line for line, _ in rows])
