"""A column's values in degrees or in dB, with a note wherever the unit had to be inferred."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FLOOR_DB, FloatArray, IntArray, to_db
from beamhil.lut.far_field.cut import Cut
from beamhil.lut.far_field.cut_metrics import cut_figures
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
_DOWN = re.compile(r"(?i)db[ _]?(down|below)|(below|under|down from)[ _](peak|max)|^[-−] ?db$")
_QUANTITY = r"dbi|dbm|db[uµμ]v|gain|level|power|signal|amp\w*|mag\w*|field|rssi|s\d\d"
_STEP = re.compile(r"(?i)(?<![\d.])(0\.0{0,3}1) ?(db|deg|°)")
SQUARED = re.compile(r"(?i)(v|[|)]|mag[a-z]*|amp[a-z]*)[ _]*(\^2|²|\*\*2|squared)")
_LEAST_SPIKE_DB = 20
_NO_LOSS = r"dbi|dbm|incl\w*|excl\w*|with\w*|corr\w*|comp\w*|after|before|no|less|minus|plus"


class InDegrees(Column):
    """Angles that the file has in another unit."""


def with_degrees(table: TextTable, unit: str | None) -> TextTable:
    """The table with its angles in degrees, so that rows can be chosen by them."""

    def converted(column: Column) -> Column:
        small = next((deg for word, deg in _SMALL_UNITS_DEG.items() if column.says(word)), None)
        small = small or (_step(column) if is_angle(column) else None)
        if small and unit is None and column.is_numeric:
            return InDegrees(column.number, column.title, column.values * small)
        is_radians = is_angle(column) and not column.says("deg|degs|degrees?") and unit != "deg"
        is_radians &= unit == "rad" or column.says("rad|radians?")
        if not is_radians or np.abs(column.distinct()).max(initial=0) > np.radians(_MOST_DEGREES):
            return column
        return InDegrees(column.number, column.title, _degrees(column.values))

    return replace(table, columns=tuple(map(converted, table.columns)))


def _step(column: Column) -> float | None:
    """As in `Level (0.01 dB)`. Only whole numbers count such steps."""
    found = _STEP.search(column.title)
    is_whole = (
        found
        and column.is_numeric
        and not (np.nan_to_num(column.values, posinf=0, neginf=0) % 1).any()
    )
    return float(found[1]) if found and is_whole else None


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
    if not is_loss(column):
        return levels_db
    # Instruments also title S21 as a loss.
    if np.nanmedian(levels_db) <= 0:
        notes.append("The losses are negative, so they were read as levels.")
        return levels_db
    notes.append(f"Column {column.label} is a loss, so the level is its negative.")
    return np.where(levels_db <= FLOOR_DB, FLOOR_DB, np.maximum(0 - levels_db, FLOOR_DB))


def is_loss(column: Column) -> bool:
    """`Loss with radome` is one, and `Gain with cable loss` or `Without loss` is not."""
    words = list(takewhile(lambda word: not re.fullmatch(_NO_LOSS, word), column.words))
    is_level = len(words) < len(column.words) and column.says(_QUANTITY)
    says_loss = any(re.fullmatch(_LOSS, word) for word in words) and not is_level
    return says_loss or bool(_DOWN.search(column.title))


def require_levels(cut: Cut, column: Column, lines: IntArray) -> None:
    """Refuse what no title gives away: losses, and a 0 that stands for a missed reading."""
    levels_db, is_zero = cut.level_db, cut.level_db == 0
    is_spike = levels_db[~is_zero].max(initial=FLOOR_DB) < -_LEAST_SPIKE_DB
    is_rare = 0 < is_zero.sum() < len(levels_db) / 20
    # A relative level is 0 at the peak.
    if is_spike and is_rare and column.says(r"dbm|rssi|s\d\d"):
        raise InputError(
            f"{cut.source}: line {lines[is_zero][0]} has the level 0, and every other is over "
            f"{_LEAST_SPIKE_DB} dB lower. Blank each 0 that is no reading."
        )
    is_db = np.isin(levels_db, column.values).all()
    if not is_db or levels_db.min() < 0 or column.says(_QUANTITY):
        return
    # A beam has a round top and sharp nulls.
    own, upside_down = cut.figures, cut_figures(cut.angle_deg, -levels_db)
    if upside_down.hpbw_deg is None or (
        upside_down.sidelobe_db is not None and upside_down.sidelobe_db > -3
    ):
        return
    if is_zero.sum() in (1, 2) or upside_down.hpbw_deg > 3 * (own.hpbw_deg or np.inf):
        raise InputError(
            f"{cut.source}: column {column.label} has the shape of a beam upside down. Title it "
            "`loss_db` if it holds losses, or else `level_db`."
        )


def _in_db(column: Column, unit: str | None, source: str, notes: list[str]) -> FloatArray:
    values = column.values * (_step(column) or 1)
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
    if column.says("[mun]?w|watts?") or any(
        p.search(column.title) for p in (_POWER_RATIO, SQUARED)
    ):
        return "power"
    # A bare V may be vertical polarisation.
    if (
        re.search(r"(?i)[(\[_]\s*[mu]?v(/m)?\s*([)\]]|$)", column.title)
        and column.distinct()[0] >= 0
    ):
        return "voltage"
    return "voltage" if column.says("volts?") else None
