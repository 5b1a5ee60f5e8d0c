"""A column's values in degrees or in dB, with a note wherever the unit had to be inferred."""

import re
from dataclasses import replace

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FLOOR_DB, FloatArray, to_db
from beamhil.lut.readers.cuts.columns import DECIBELS, is_angle, is_other_quantity
from beamhil.lut.readers.delimited.columns import Column, TextTable

MOST_RADIANS = 2 * np.pi + 0.02
"""A full circle, even where a file rounds it up to 6.3."""
_MOST_DEGREES = 1080
_SMALL_UNITS_DEG = {"mrad": 0.18 / np.pi, "mdeg": 1e-3, "arcmin": 1 / 60, "arcsec": 1 / 3600}
_MOST_DB = 1000
# HFSS gives a plain ratio empty brackets: `GainTotal []`.
_POWER_RATIO = re.compile(r"(?i)(gain|dir).*\[\s*\]")
_LOSS = (
    r"(path)?loss(es)?|il|att|attn|atten|attenuation|isolation|suppression|rejection|d[äa]e?mpfung"
)
_NO_LOSS = r"dbi|dbm|incl\w*|excl\w*|with\w*|corr\w*|comp\w*|after|before|no|less|minus|plus"


class InDegrees(Column):
    """Angles that the file has in another unit."""


def with_degrees(table: TextTable, unit: str | None) -> TextTable:
    """The table with its angles in degrees, so that rows can be chosen by them."""

    def converted(column: Column) -> Column:
        small = next((deg for word, deg in _SMALL_UNITS_DEG.items() if column.says(word)), None)
        if small and unit is None and column.is_numeric:
            return InDegrees(column.number, column.title, column.values * small)
        is_radians = is_angle(column) and not column.says("deg|degs|degrees?") and unit != "deg"
        is_radians &= unit == "rad" or column.says("rad|radians?")
        if not is_radians or np.abs(column.distinct()).max(initial=0) > np.radians(_MOST_DEGREES):
            return column
        return InDegrees(column.number, column.title, _degrees(column.values))

    return replace(table, columns=tuple(map(converted, table.columns)))


def _degrees(radians: FloatArray) -> FloatArray:
    """0.785398 is 45°, if all the angles are as near to round ones."""
    degrees = np.degrees(radians)
    for digits, tolerance_deg in ((0, 3e-3), (1, 3e-3), (2, 1e-4)):
        if not (np.abs(degrees - degrees.round(digits)) > tolerance_deg).any():
            return degrees.round(digits) + 0.0
    return degrees.round(9)


def in_degrees(column: Column, unit: str | None, source: str, notes: list[str]) -> FloatArray:
    if isinstance(column, InDegrees):
        return column.values
    if unit is None and is_other_quantity(column):
        raise InputError(
            f"{source}: column {column.label} is no angle, going by its title. Name a column "
            f"of angles with {spelt('angle')}, or read a planar scan as a near field."
        )
    largest = np.abs(column.distinct()).max(initial=0)
    if unit is None and column.says("deg|degs|degrees?|rad|radians?"):
        unit = "deg" if column.says("deg.*") else "rad"
    if unit is None and largest <= MOST_RADIANS:
        raise InputError(
            f"{source}: the angles in column {column.label} reach only {largest:.3g}, so they "
            f"could be degrees or radians. Add {spelt('angle_unit', 'deg')} or "
            f"{spelt('angle_unit', 'rad')}."
        )
    if unit is None:
        notes.append(f"The angles have no unit. They reach {largest:.4g}, so they are degrees.")
    if largest > (np.radians(_MOST_DEGREES) if unit == "rad" else _MOST_DEGREES):
        raise InputError(
            f"{source}: column {column.label} reaches {largest:g} {unit or 'deg'}, which is more "
            f"than three turns. Check {spelt('angle')} and {spelt('angle_unit')}."
        )
    return _degrees(column.values) if unit == "rad" else column.values


def in_db(column: Column, unit: str | None, source: str, notes: list[str]) -> FloatArray:
    levels_db = _in_db(column, unit, source, notes)
    if not column.says(_LOSS) or column.says(_NO_LOSS):
        return levels_db
    # Instruments also title S21 as a loss.
    if np.nanmedian(levels_db) <= 0:
        notes.append("The losses are negative, so they were read as levels.")
        return levels_db
    notes.append(f"Column {column.label} is a loss, so the level is its negative.")
    return np.where(levels_db <= FLOOR_DB, FLOOR_DB, np.maximum(0 - levels_db, FLOOR_DB))


def _in_db(column: Column, unit: str | None, source: str, notes: list[str]) -> FloatArray:
    values = column.values
    low, high = np.nanmin(values), np.nanmax(values)
    unit = unit or _titled_unit(column)
    # An array factor can be signed, but stays within ±1.
    if unit is None and low < 0 and (low < -1 or high <= 0) and not column.says("lin|linear"):
        unit = "db"
        notes.append(f"The levels have no unit. They fall to {low:.4g}, so they are dB.")
    if unit is None:
        raise InputError(
            f"{source}: the levels in column {column.label} run from {low:.4g} to {high:.4g}, with "
            f"no unit to say whether they are dB or linear. Add {spelt('level_unit', 'db')}, "
            f"{spelt('level_unit', 'voltage')} or {spelt('level_unit', 'power')}."
        )
    if (unit == "power" and low < 0) or high > (_MOST_DB if unit == "db" else 1e100):
        raise InputError(
            f"{source}: column {column.label} runs from {low:.4g} to {high:.4g}, which cannot be "
            f"a level in {unit}. Check {spelt('level')} and {spelt('level_unit')}."
        )
    if unit == "db":
        return np.maximum(values, FLOOR_DB)
    if not (low or high):
        raise InputError(
            f"{source}: column {column.label} is zero in every row. Choose another with "
            f"{spelt('level')}."
        )
    notes.append(f"The levels are linear in {unit}, and were converted to dB.")
    return to_db(np.sqrt(values) if unit == "power" else values)


def _titled_unit(column: Column) -> str | None:
    if column.says(DECIBELS):
        return "db"
    if column.says("[mun]?w|watts?") or _POWER_RATIO.search(column.title):
        return "power"
    # A bare V may be vertical polarisation.
    if (
        re.search(r"(?i)[(\[_]\s*[mu]?v(/m)?\s*([)\]]|$)", column.title)
        and column.distinct()[0] >= 0
    ):
        return "voltage"
    return "voltage" if column.says("volts?") else None
