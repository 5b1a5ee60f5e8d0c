"""A table of element positions, as a spreadsheet, a solver or a PCB tool exports it."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_ELEMENTS, check_size_limit
from beamhil.lut.core.units import FloatArray, IntArray
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.delimited.reader import parse_table
from beamhil.lut.readers.single_table import single_table, small_file

LengthUnit = Literal["mm", "cm", "m", "um", "mil", "inch", "wavelengths"]

MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "mil": 0.0254, "inch": 25.4}
UNIT_WORDS = {
    "mm": "mm|millimet(re|er)s?",
    "cm": "cm|centimet(re|er)s?",
    "m": "m|met(re|er)s?",
    "um": "[uµμ]m|microns?|micromet(re|er)s?",
    "mil": "mils?|thou",
    "inch": "inch(es)?",
    "wavelengths": "wavelengths?|lambdas?|λ0?|wl",
}
_UNIT_IN_CELL = re.compile(r"(?<![\w.])([-+−]?\d*[.,]?\d+) ?(mm|mil)(?=[\"']?(?:[,;|\s]|$))")
_ROTATION = "rot|rotation|rotated|orientation|clocking|psi|ψ"
_ANGLE = "angle|phi|deg|degrees?|rad|radians?"
_NUMBER = "element|elem|el|index|idx|id|n|no|nr|num|number|designator|ref|refdes|reference|name"
_NUMBER_FILLER = "[a-z]|antenna|ant|des"
_LARGEST = 1e12
_EXAMPLE = "element,x_mm,y_mm"


@dataclass(frozen=True, eq=False)
class PositionsFile:
    """In the order of the elements."""

    positions: FloatArray
    """Elements × 3, each column in its own unit."""
    units: tuple[str, ...]
    rotations_deg: FloatArray | None

    def in_wavelengths(self, wavelengths_per_mm: float) -> FloatArray:
        """Centred, since a board's own origin is usually one of its corners."""
        scales = [MM_PER_UNIT.get(unit, 0) * wavelengths_per_mm or 1 for unit in self.units]
        positions = self.positions * scales
        return positions - (positions.min(axis=0) + positions.max(axis=0)) / 2


def read_positions(path: Path, unit: LengthUnit | None = None) -> PositionsFile:
    """Columns x and y, and optionally z, a rotation and the element's number."""
    file = small_file(path)
    own = single_table(file)
    table, in_cells = (own, set()) if own else parse_lengths(file.text, file.source, _EXAMPLE)
    check_size_limit(len(table.lines), MAX_ELEMENTS, f"elements in {path}", "Split the array.")
    axes = _axes(table)
    units = [_unit(table, column, unit, in_cells) for column in axes]
    positions = np.column_stack([table.finite(column, _LARGEST) for column in axes])
    order = _order(table, axes)
    rotations_deg = None
    turns = [c for c in table.columns if c.says(_ROTATION) or c.words[:1] == ("angle",)]
    if rotation := _only(table, turns, "the rotation"):
        rotations_deg = table.finite(rotation, _LARGEST)[order]
        if rotation.says("rad|radians?"):
            rotations_deg = np.degrees(rotations_deg)
        if rotation.says("cw|clockwise") and not rotation.says("anti|counter"):
            rotations_deg = 0 - rotations_deg
    padded = np.pad(positions[order], ((0, 0), (0, 3 - len(axes))))
    for doubt in _doubts(table, padded, has_rotation=rotation is not None):
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    return PositionsFile(padded, (*units, units[0])[:3], rotations_deg)


def parse_lengths(text: str, source: str, example: str) -> tuple[TextTable, set[str]]:
    """A table whose cells may be written as `12.5 mm`, and the units that they have."""
    # The search is slow, and most of a large file has no letter m.
    head, m, rest = text.rpartition("m")
    line, end, rest = rest.partition("\n")
    plain, count = _UNIT_IN_CELL.subn(r"\1", head + m + line + end)
    table = parse_table(plain + rest, source, example)
    if not count:
        return table, set()
    # A length in a title line or in a part's name says nothing about the positions.
    lines = text.split("\n")
    rows = "\n".join(lines[line - 1] for line in table.lines)
    return table, {found[2] for found in _UNIT_IN_CELL.finditer(rows)}


def titled_units(column: Column) -> set[str]:
    found = {unit for unit, words in UNIT_WORDS.items() if column.says(words)}
    # As in "x (in)", and not "x in mm".
    return found | ({"inch"} if column.words[-1:] == ("in",) else set())


def _doubts(table: TextTable, positions: FloatArray, has_rotation: bool) -> Iterator[str]:
    """Signs that the file means another array than it is read as."""
    for column in table.columns:
        is_angle = column.is_numeric and column.says(_ANGLE) and not column.says("phase")
        if is_angle and not has_rotation and len(column.distinct()) > 1:
            yield (
                f"column {column.label} is ignored. If it holds the elements' rotations, title it "
                "`rotation`."
            )
        is_side = column.says("layer|side|tb") and not column.is_numeric
        if is_side and any(re.match(r"(?i)b(ot|\b)", side) for side in column.distinct()):
            yield (
                "has elements on the board's bottom side, which PCB tools list as seen from the "
                "top. Positions and rotations are taken as seen from the antenna's front: if they "
                "are not, change the sign of x and of the rotations."
            )
    if np.ptp(positions[:, 2]) and len(np.unique(positions[:, :2], axis=0)) < len(positions):
        yield (
            "has elements behind each other, since z is boresight here. If the array lies in the "
            "y-z plane, as MATLAB's do, or in the x-z plane, title its two axes x and y."
        )


def _only(table: TextTable, found: list[Column], what: str) -> Column | None:
    if len(found) > 1:
        raise InputError(
            f"{table.source}: {listing([c.label for c in found])} could each be {what}. Keep one "
            "of these columns."
        )
    return found[0] if found else None


def _axes(table: TextTable) -> list[Column]:
    if len(table.columns) == 2 and not any(column.title for column in table.columns):
        return list(table.columns)
    x, y, z = (_only(table, [c for c in table.columns if is_axis(c, name)], name) for name in "xyz")
    if not (x and y):
        found = listing([column.title for column in table.columns if column.title])
        raise InputError(
            f"{table.source}: has no column {'y' if x else 'x'}"
            + (f", only {found}" if found else "")
            + f". Title the columns, as in `{_EXAMPLE}`."
        )
    return [x, y, z] if z else [x, y]


def is_axis(column: Column, name: str) -> bool:
    is_other = column.says(f"{_ROTATION}|index|idx|normal|deg|rad")
    return column.says(f"(pos|mid|loc)?{name}(pos|loc|coord)?") and not is_other


def _unit(table: TextTable, column: Column, stated: str | None, in_cells: set[str]) -> str:
    found = titled_units(column) | in_cells
    if len(found) > 1:
        raise InputError(
            f"{table.source}: column {column.label} is in {' and '.join(sorted(found))}. Use one."
        )
    if stated and found - {stated}:
        raise InputError(
            f"{table.source}: column {column.label} is in {found.pop()}, but array.positions_unit "
            f'is "{stated}". Make them agree.'
        )
    if not (stated or found):
        raise InputError(
            f"{table.source}: column {column.label} has no unit. Put one in its title, as in "
            '`x_mm`, or write positions_unit = "mm" or the like in [array].'
        )
    return stated or found.pop()


def _order(table: TextTable, axes: list[Column]) -> IntArray:
    """The row of each element. Numbers start at 0 or 1, and may follow a prefix such as ANT."""
    named = [
        column
        for column in table.columns
        if column not in axes
        and (column.says(_NUMBER) or column.title in ("#", "№"))
        and all(re.fullmatch(f"{_NUMBER}|{_NUMBER_FILLER}", word) for word in column.words)
    ]
    column = _only(table, [c for c in named if c.is_numeric] or named, "the element's number")
    if column is None:
        _refuse_other_order(table, axes)
        return np.arange(len(table.lines))
    if column.is_numeric:
        numbers = table.finite(column, _LARGEST)
    else:
        names = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in column.values]
        if not all(names) or len({name[1] for name in names if name}) > 1:
            raise InputError(
                f"{table.source}: column {column.label} does not number the elements, as ANT1, "
                "ANT2 … would. Keep only the elements' rows, and title a column of numbers "
                "`element`."
            )
        numbers = np.array([float(name[2]) for name in names if name])
    order = np.argsort(numbers, kind="stable")
    wanted = np.arange(len(numbers)) + (numbers.min() > 0)
    if (wrong := numbers[order] != wanted).any():
        k = int(wrong.argmax())
        raise InputError(
            f"{table.source}: line {table.lines[order[k]]} has element {numbers[order[k]]:g} where "
            f"{wanted[k]} comes next. Number the elements from 0 or 1, once each, with no gaps."
        )
    return order


def _refuse_other_order(table: TextTable, axes: list[Column]) -> None:
    """A column such as `port` may number the elements, or only say how they are wired."""
    rows = np.arange(len(table.lines))
    for column in table.columns:
        if column.is_numeric and column not in axes and column.values.min() in (0, 1):
            numbers = column.values - column.values.min()
            if (np.sort(numbers) == rows).all() and (numbers != rows).any():
                raise InputError(
                    f"{table.source}: column {column.label} numbers the rows in another order than "
                    "they are in. If that is the elements' order, title it `element`. If the rows' "
                    "order is, remove it, and give any other wiring as board.channel_map."
                )
