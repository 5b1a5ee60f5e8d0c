"""A chamber's θ-by-φ matrices, one for each polarisation and frequency, as CSV or a worksheet.

Total,Frequency (MHz)
,5800,Theta Angle (degree),-180,-175,…
,,Phi Angle (degree),Power (dBm),Power (dBm),…
,,0,-90.57,-79.76,…
"""

import re
from dataclasses import dataclass, field

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers.delimited.cells import number, split_rows
from beamhil.lut.readers.delimited.columns import Column, TextTable
from beamhil.lut.readers.delimited.reader import MOST_CELLS
from beamhil.lut.readers.delimited.stated import titled_hz
from beamhil.lut.readers.formats._file import SourceFile

_AXIS = r"(?:theta|phi|azimuth|elevation)\b[^,;\t\n]{0,30}"
_CORNER = re.compile(
    rf'(?im)(?:^|[,;\t]) ?"?{_AXIS}([,;\t]) ?"?[-+−]?\d.*\n(?:.*?[,;\t])?? ?"?{_AXIS}\1 ?"?[a-z]'
)
_FREQUENCY_TITLE = re.compile(r"(?i)freq\w*\W*([kmg]?hz)?\W*")


@dataclass(eq=False)
class _Matrix:
    polarisation: str
    frequency_hz: float
    titles: list[str]
    """Of the angle along the first row, of that down the first column, and of the values."""
    place: int
    """The column of the corner."""
    across: FloatArray
    rows: list[FloatArray] = field(default_factory=list)
    """Each has its line, its angle and its values."""


def matches(file: SourceFile) -> bool:
    return bool(_CORNER.search(file.head))


def read(file: SourceFile) -> TextTable:
    """A column for each polarisation."""
    matrices = [matrix for matrix in _matrices(file) if matrix.rows]
    if not matrices or len({tuple(matrix.titles[:2]) for matrix in matrices}) > 1:
        raise InputError(
            f"{file.source}: its matrices have no rows, or different axes. Export them again."
        )
    titles = [f"{m.polarisation} {m.titles[2]}".strip() for m in matrices]
    names = list(dict.fromkeys(titles))
    cells = []
    for matrix, title in zip(matrices, titles, strict=True):
        rows = np.array(matrix.rows)
        own = matrix.frequency_hz, rows[:, 1:2], matrix.across, names.index(title)
        cells.append(
            np.stack(np.broadcast_arrays(*own, rows[:, :1], rows[:, 2:]), -1).reshape(-1, 6)
        )
    whole = np.concatenate(cells)
    points, first, row = np.unique(whole[:, :3], axis=0, return_index=True, return_inverse=True)
    check_size_limit(len(names) * len(points), MOST_CELLS, f"cells in {file.source}", "Keep fewer.")
    places = whole[:, 3].astype(int) * len(points) + row.ravel()
    if (repeats := np.bincount(places)[places] > 1).any():
        raise InputError(
            f"{file.source}: line {whole[repeats][-1, 4]:.0f} repeats a direction of the same "
            "polarisation and frequency. Keep one measurement in a file."
        )
    levels = np.full((len(names), len(points)), np.nan)
    levels.flat[places] = whole[:, 5]
    across, down, _ = matrices[0].titles
    columns = {across: points[:, 2], down: points[:, 1], **dict(zip(names, levels, strict=True))}
    if points[:, 0].any():
        columns["frequency_hz"] = points[:, 0]
    made = tuple(Column(k, *item) for k, item in enumerate(columns.items(), 1))
    return TextTable(file.source, made, whole[first, 4].astype(int))


def _matrices(file: SourceFile) -> list[_Matrix]:
    corner = _CORNER.search(file.head)
    rows = split_rows(file.text, corner[1] if corner else ",")
    matrices: list[_Matrix] = []
    matrix, polarisation, frequency_hz, unit = None, "", 0.0, "MHz"
    for (line, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=True):
        place = next(k for k, cell in enumerate(cells) if cell)
        if matrix and place == matrix.place and number(cells[place]) is not None:
            values = _numbers(cells[place:], line, file.source, len(matrix.across) + 1)
            matrix.rows.append(np.append(line, values))
            continue
        if matrix and not matrix.rows and place == matrix.place:
            continue
        axes = [k for k, cell in enumerate(cells[:-1]) if re.fullmatch(f"(?i){_AXIS}", cell)]
        is_corner = bool(axes) and number(cells[axes[-1] + 1] or "blank") is not None
        if matrix and not is_corner and place >= matrix.place and len(cells) > len(matrix.across):
            _numbers(cells[matrix.place :], line, file.source, len(matrix.across) + 1)
        matrix = None
        for cell in filter(None, cells[: axes[-1]] if is_corner else cells[:2]):
            if title := _FREQUENCY_TITLE.fullmatch(cell):
                unit = title[1] or unit
            elif number(cell) is not None:
                digits = cell.replace(" ", "")
                frequency_hz = titled_hz(digits) or titled_hz(f"{digits} {unit}") or 0.0
            elif not cell.lower().startswith("polari"):
                polarisation = cell
        if is_corner and len(below) > axes[-1] + 1:
            k = axes[-1]
            titles = [" ".join(title.split()) for title in (cells[k], *below[k : k + 2])]
            across = _numbers(cells[k + 1 :], line, file.source)
            matrix = _Matrix(polarisation, frequency_hz, titles, k, across)
            matrices.append(matrix)
    return matrices


def _numbers(cells: list[str], line: int, source: str, count: int | None = None) -> FloatArray:
    """A row without the blanks at its end. A row of angles has no other blanks."""
    while cells and not cells[-1] and len(cells) > (count or 0):
        cells = cells[:-1]
    values = [number(cell) for cell in cells]
    numbers = np.array(values, dtype=float)
    is_whole = len(values) == (count or len(values)) > 0 and None not in values
    if not is_whole or not np.isfinite(numbers[: 1 if count else None]).all():
        raise InputError(
            f"{source}: line {line} does not have a number for each angle of its matrix. Fix "
            "that line."
        )
    return numbers
