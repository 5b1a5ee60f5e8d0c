"""A near-field scan's frequencies, length unit and distance, from its titles and remarks."""

import re

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FloatArray, hz_text, wavelength_mm
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT, Column
from beamhil.lut.readers.near_field_columns import LEAST_HZ
from beamhil.lut.readers.near_field_table import ScanTable
from beamhil.lut.readers.positions_file import MM_PER_UNIT, UNIT_WORDS, titled_units

_PLAUSIBLE_STEP = 0.1, 1.0
"""In wavelengths. Scans step by about half of one."""
_LEAST_PLANE = 3.0
"""The wavelengths that a plane spans, if a fine step in mm is to be believed."""
_WORDS = UNIT_WORDS | {"inch": "inch(es)?|in"}
_UNIT = rf"(?:{'|'.join(re.sub(r'[(]', '(?:', words) for words in _WORDS.values())})(?![\w/])"
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_IS = r"""[\s:=,;|"']*"""
_START = r"""(?:^[\s#!%*/"']*|[,;\t|]\s*"?|\s\s)"""
_FREQUENCY = re.compile(
    rf"(?:(?:{_START}|(?:test|rf|cw|scan|measurement|operating|[.:]) )"
    r"(?:freq(?:uency|\.)?|f0?(?= ?[=:]))"
    rf"[ _]?(?:[(\[]?([kmg]?hz)[)\]]?)?{_IS}|(?:\bat |@ ?)(?={_NUMBER} ?[mg]hz))"
    rf"((?>{_NUMBER}))(?:{_IS}([kmg]?hz))?+(?!\.\d| ?(?:-|–|to\b|\.\.|…) ?\d)",
    re.IGNORECASE,
)
_STATED_UNITS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"\bunits?\b{_IS}(?:(?:are |is )?in )?[(\[]?({_UNIT})",
        rf"\b(?:positions?|coordinates?|dimensions?|lengths?|[xy])(?: are)? in ({_UNIT})",
        rf"(?<![\w(])(?:[xy]|positions?|coordinates?) ?[(\[]({_UNIT})[)\]]",
    )
)
_PARTY = r"(?:aut|dut|antenna|aperture|probe|robot|scan|plane|measurement|to|from|z)"
_DISTANCE = re.compile(
    rf"{_START}(?:(?:{_PARTY}[-/ _]+)*(distance|separation|stand-?off)(?:[-/ _]+{_PARTY})*|z0?)"
    rf"[ _]?(?:[(\[]?({_UNIT})[)\]]?)?{_IS}({_NUMBER})(?:{_IS}({_UNIT}))?",
    re.IGNORECASE,
)


def unit_named(name: str) -> str | None:
    return next((u for u, words in _WORDS.items() if re.fullmatch(words, name.lower())), None)


def in_hz(numbers: FloatArray, unit: str, source: str, notes: list[str]) -> FloatArray:
    """Numbers without a unit get the one that puts them between 0.3 and 300 GHz."""
    low, high = numbers.min(), numbers.max()
    span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    if unit not in HZ_PER_UNIT:
        fits = [u for u in ("GHz", "MHz") if 3e8 <= low * HZ_PER_UNIT[u.lower()] < 3e11]
        if low < LEAST_HZ and not fits:
            raise InputError(
                f"{source}: has frequencies of {span} with no unit. Put one in the title, or give "
                f"{spelt('columns')} one of hz, khz, mhz and ghz as the column's role."
            )
        unit = fits[0].lower() if fits else "hz"
        if fits:
            notes.append(f"The frequencies ({span}) have no unit, and were read as {fits[0]}.")
    if not 1e6 <= low * HZ_PER_UNIT[unit] <= high * HZ_PER_UNIT[unit] <= 1e14:
        raise InputError(
            f"{source}: has frequencies of {span} {unit}, which no scan has. Check their unit."
        )
    # So that 8.2 GHz is 8.2e9 exactly.
    return np.round(numbers * HZ_PER_UNIT[unit], 3)


def remarked_hz(scan: ScanTable, notes: list[str]) -> FloatArray | None:
    """Each row's frequency, from a line such as `Frequency: 10 GHz` above the table or a block."""
    table = scan.table
    stated: dict[int, float] = {}
    for line, text in scan.remarks:
        for found in _FREQUENCY.finditer(text):
            value, unit = number(found[2]) or 0.0, (found[1] or found[3] or "").lower()
            if value * HZ_PER_UNIT.get(unit, 1e9) >= LEAST_HZ:
                row = int(np.searchsorted(table.lines, line))
                hz = float(in_hz(np.array([value]), unit, table.source, notes)[0])
                # Two frequencies above one block say nothing about it.
                stated[row] = hz if stated.get(row, hz) == hz else np.nan
    if not stated or (list(stated) == [0] and np.isnan(stated[0])):
        return None
    if 0 not in stated or np.isnan(list(stated.values())).any():
        raise InputError(
            f"{table.source}: names frequencies between its rows, but not one above each block. "
            "Give the table a frequency column."
        )
    blocks = np.searchsorted(list(stated), np.arange(len(table.lines)), side="right") - 1
    return np.array(list(stated.values()))[blocks]


def stated_units(
    scan: ScanTable, axes: list[Column], given: str | None, notes: list[str]
) -> list[str] | None:
    """Each axis's unit. One with none of its own has that of the others."""
    source, own = scan.table.source, []
    for column in axes:
        found = titled_units(column) or set(scan.units_in_cells)
        if len(found) > 1:
            raise InputError(
                f"{source}: column {column.label} is in {' and '.join(sorted(found))}. Use one."
            )
        if column.says("ft|feet|foot|nm|steps?|counts?|pulses|px|pixels?") and not found:
            raise InputError(
                f"{source}: column {column.label} is not in a known unit of length. Convert it to "
                "mm, and title it so."
            )
        own.append(found.pop() if found else None)
    titled = {unit for unit in own[:2] if unit}
    if given and titled - {given}:
        raise InputError(
            f"{source}: its positions are in {min(titled - {given})}, but "
            f"{spelt('length_unit', given)} was given. Leave it out, or correct the file."
        )
    remarked = {
        str(unit_named(found[1]))
        for _, text in scan.remarks
        for pattern in _STATED_UNITS
        for found in pattern.finditer(text)
    }
    if given and not titled and remarked - {given}:
        notes.append(f"The file speaks of {min(remarked - {given})}, but was read in {given}.")
    common = {given} if given else titled or remarked
    if len(common) > 1 and not all(own):
        raise InputError(
            f"{source}: speaks of {' and '.join(sorted(common))}. Put each axis's unit in its "
            f"title, or add {spelt('length_unit', min(common))} or the like."
        )
    return [unit or min(common) for unit in own] if common else None


def likely_unit(axes: list[FloatArray], frequency_hz: float, source: str, notes: list[str]) -> str:
    """The unit that makes the grid's step a usual part of the shortest wavelength."""
    step, span = max(a[1] - a[0] for a in axes), max(a[-1] - a[0] for a in axes)
    length_mm = wavelength_mm(frequency_hz)
    steps = {unit: step * MM_PER_UNIT[unit] / length_mm for unit in ("mm", "cm", "m", "inch")}
    least, most = _PLAUSIBLE_STEP
    fits = ["mm"] if steps["mm"] >= least else [u for u, s in steps.items() if least <= s <= most]
    if fits != ["mm"] and span / length_mm >= _LEAST_PLANE:
        fits.insert(0, "mm")
    is_count = all(np.allclose(a, np.arange(len(a)) + (a[0] > 0.5)) for a in axes)
    if is_count or len(fits) != 1 or steps[fits[0]] < least:
        offers = " or ".join(spelt("length_unit", unit) for unit in fits or ["mm"])
        why = "they may only count the points" if is_count else "the wavelength does not settle it"
        raise InputError(
            f"{source}: its positions step by {step:.4g} with no unit, and {why}. Add {offers}, "
            "or the like."
        )
    notes.append(
        f"The positions have no unit, and were read as {fits[0]}: a step of {steps[fits[0]]:.2f} "
        f"wavelengths at {hz_text(frequency_hz)}. If that is wrong, add {spelt('length_unit')}."
    )
    return fits[0]


def mm_per(unit: str, frequencies_hz: FloatArray, source: str) -> float:
    if unit != "wavelengths":
        return MM_PER_UNIT[unit]
    if len(frequencies_hz) > 1:
        raise InputError(
            f"{source}: has lengths in wavelengths and {len(frequencies_hz)} frequencies, so it is "
            "not plain which wavelength is meant. Convert them to mm."
        )
    return wavelength_mm(frequencies_hz[0])


def distance_mm(
    scan: ScanTable, z_mm: float | None, unit: str, frequencies_hz: FloatArray, notes: list[str]
) -> float | None:
    """The z column plus a stated distance. A remark `z = 90 mm` stands in for the column.

    If the two are equal they count once, unless the distance is a robot's, which is an offset.
    """
    source = scan.table.source
    distances: set[float] = set()
    heights: set[float] = set()
    is_offset = False
    for _, text in scan.remarks:
        for found in _DISTANCE.finditer(text):
            own = unit_named(found[2] or found[4] or unit) or unit
            if own != "wavelengths" or len(frequencies_hz) == 1:
                length_mm = (number(found[3]) or 0.0) * mm_per(own, frequencies_hz, source)
                (distances if found[1] else heights).add(length_mm)
                is_offset |= "robot" in found[0].lower()
    if len(distances) > 1 or (len(heights) > 1 and z_mm is None):
        notes.append("The file states several distances, so none was taken.")
        return None
    z_mm = sum(heights) if z_mm is None else z_mm
    stated_mm = sum(distances)
    if stated_mm and z_mm:
        if abs(z_mm - stated_mm) < 0.01 * abs(stated_mm) and not is_offset:
            stated_mm = 0
        else:
            notes.append(f"The distance is the stated {stated_mm:g} mm plus z, {z_mm:.4g} mm.")
    return z_mm + stated_mm if z_mm + stated_mm > 0 else None
