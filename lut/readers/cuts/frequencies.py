"""A cut's frequency: in a column, in the titles of its levels, or in the text above the table."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import hz_text
from beamhil.lut.far_field.cut import CutChoice
from beamhil.lut.readers.cuts.columns import frequency_column, is_angle, level_columns
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT, Column, TextTable, listing
from beamhil.lut.readers.delimited.stated import (
    LEAST_BARE_HZ,
    in_nearest_unit_hz,
    named_frequency,
    stated_hz,
    titled_hz,
)

_EXPONENTS = {"GHz": "e9", "MHz": "e6", "kHz": "e3", "Hz": ""}
_SCALES = np.array(list(HZ_PER_UNIT.values()))
_ROW_TOLERANCE = 1e-5
_STATED_TOLERANCE = 5e-4
"""A frequency in a title or a remark is often rounded."""


def frequency_option(frequency_hz: float) -> str:
    value, unit = hz_text(frequency_hz).split()
    return spelt(f"frequency_hz={value}{_EXPONENTS[unit]}")


def at_frequency(
    table: TextTable, choice: CutChoice, default_hz: float | None
) -> tuple[TextTable, float | None]:
    """The rows and columns at one frequency, and that frequency if the file gives it.

    `default_hz` serves where `choice` names no frequency and the file has several.
    """
    table, row_hz = _rows_at(table, choice.frequency_hz, default_hz)
    table, title_hz = _columns_at(table, choice, default_hz)
    own_hz = title_hz or row_hz
    if own_hz is not None:
        return table, own_hz
    near_hz = choice.frequency_hz or default_hz
    if len(stated := stated_hz(table.preamble)) == 1:
        own_hz = stated.pop()
    elif near_hz and (value := named_frequency(table.source)):
        own_hz = in_nearest_unit_hz(value, near_hz)
    if own_hz and not _is_at(own_hz, choice.frequency_hz):
        raise _not_at(table.source, [own_hz], choice.frequency_hz)
    # A file is as often named after its antenna as after its measurement.
    named_hz = titled_hz(Path(table.source).name)
    if own_hz is None and named_hz and not _is_at(named_hz, near_hz):
        note = f"The file's name says {hz_text(named_hz)}, which was not taken as its frequency."
        table = replace(table, notes=(*table.notes, note))
    return table, own_hz


def sheets_at(
    source: str, names: list[str], asked_hz: float | None, default_hz: float | None
) -> list[str]:
    """The worksheets at one frequency, if each is named after its own."""
    named = {name: hz for name in names if (hz := titled_hz(name))}
    if len(named) < len(names) or len(known_hz := sorted(set(named.values()))) < 2:
        return names
    wanted_hz = asked_hz or default_hz
    if not wanted_hz or not (kept := [n for n in names if _is_at(named[n], wanted_hz)]):
        raise _not_at(source, known_hz, wanted_hz)
    return kept


def _is_at(own_hz: float, wanted_hz: float | None) -> bool:
    return bool(np.isclose(own_hz, wanted_hz or own_hz, rtol=_STATED_TOLERANCE))


def _not_at(source: str, known_hz: list[float], asked_hz: float | None) -> InputError:
    asked = f", not at {hz_text(asked_hz)}" if asked_hz else ""
    nearest_hz = min(known_hz, key=lambda f: abs(f - (asked_hz or 0)))
    advice = "Choose one, as in" if len(known_hz) > 1 else "Give another file, or"
    return InputError(
        f"{source}: has cuts at {listing([hz_text(f) for f in known_hz])}{asked}. "
        f"{advice} {frequency_option(nearest_hz)}."
    )


def _rows_at(
    table: TextTable, asked_hz: float | None, default_hz: float | None
) -> tuple[TextTable, float | None]:
    column = frequency_column(table)
    # A frequency of 0 is a placeholder.
    if column is None or not ((column.values > 0) & np.isfinite(column.values)).any():
        return table, None
    known = column.distinct()
    wanted_hz = asked_hz or (default_hz if len(known) > 1 else None)
    has_unit = column.says("[kmg]?hz") or known[-1] >= LEAST_BARE_HZ
    if wanted_hz is None and len(known) == 1:
        only_hz = float(np.nanmax(column.in_hz()))
        if not has_unit and default_hz and len(column.words) == 1 and only_hz > 1e-6:
            return table, in_nearest_unit_hz(only_hz, default_hz)
        return table, only_hz if has_unit and only_hz >= 1e3 else None
    for values_hz in [column.in_hz()] if has_unit else np.outer(_SCALES, column.values):
        keep = np.asarray(np.isclose(values_hz, wanted_hz or np.nan, rtol=_ROW_TOLERANCE))
        if keep.any():
            return table.rows(keep), float(values_hz[keep].max())
    if has_unit:
        known_hz = np.unique(column.in_hz()[np.isfinite(column.values)])
        raise _not_at(table.source, known_hz.tolist(), wanted_hz)
    texts = [f"{value:.12g}" for value in known]
    raise InputError(
        f"{table.source}: has cuts at {listing(texts)}, with no unit"
        + (f", and none is {hz_text(wanted_hz)}" if wanted_hz else "")
        + (f". Remove {spelt('frequency_hz')}, and choose" if asked_hz else ". Choose")
        + f" one, as in {spelt('where', {column.label: texts[0]})}."
    )


def _columns_at(
    table: TextTable, choice: CutChoice, default_hz: float | None
) -> tuple[TextTable, float | None]:
    titled = _titled_frequencies(table, choice.frequency_hz, default_hz)
    if not titled:
        return table, None
    wanted_hz, known_hz = choice.frequency_hz, sorted(set(titled.values()))
    if wanted_hz is None and len(known_hz) > 1:
        # A column that is named has its own frequency.
        named = choice.level and level_columns(table, choice.level)[0]
        if named and named not in titled:
            return table, None
        wanted_hz = titled[named] if named else default_hz
        if wanted_hz is None:
            raise _not_at(table.source, known_hz, None)
    own_hz = min(known_hz, key=lambda f: abs(f - (wanted_hz or 0)))
    if not _is_at(own_hz, wanted_hz):
        raise _not_at(table.source, known_hz, wanted_hz)
    kept = replace(
        table, columns=tuple(c for c in table.columns if titled.get(c, own_hz) == own_hz)
    )
    if choice.level is not None:
        try:
            named = level_columns(table, choice.level)[0]
        except InputError:
            # A part of a title may be plain at one frequency.
            return kept, own_hz
        if titled.get(named, own_hz) != own_hz:
            raise InputError(
                f"{table.source}: column {named.label} is at {hz_text(titled[named])}, not at "
                f"{hz_text(own_hz)}. Remove {spelt('level')}, or give "
                f"{frequency_option(titled[named])}."
            )
    return kept, own_hz


def _titled_frequencies(
    table: TextTable, asked_hz: float | None, default_hz: float | None
) -> dict[Column, float]:
    values = [c for c in table.columns if c.is_numeric and not is_angle(c)]
    if titled := {c: hz for c in values if (hz := titled_hz(c.title))}:
        return titled
    bare = {c: number(re.sub(r".* at ", "", c.title) or "none") or 0 for c in table.columns[1:]}
    bare = {column: value for column, value in bare.items() if column.title and value >= 0}
    known = np.unique([value for value in bare.values() if value])
    # Titles may as well count elements, or be angles.
    has_zero = any(re.fullmatch(r"(.* at )?(-[\d.,]+|0[.,]?0*)", c.title) for c in table.columns)
    if has_zero or not len(known) or np.array_equal(known, np.arange(len(known)) + 1):
        return {}
    remarks = f"{table.preamble} {table.columns[0].title}".lower()
    units = set(re.findall(r"(?<![\d\s])\s*(?<![a-z])([kmg]?hz)(?![a-z])", remarks))
    if known[0] >= LEAST_BARE_HZ or len(units) == 1:
        scales = [1.0 if known[0] >= LEAST_BARE_HZ else HZ_PER_UNIT[units.pop()]]
    else:
        # Titles such as 10, 20 and 30 may be steering angles, whatever the project's frequency.
        asked_hz = asked_hz or (default_hz if known[-1] < 1.4 * known[0] else None)
        scales = [s for s in _SCALES if np.isclose(known * s, asked_hz or 0, _ROW_TOLERANCE).any()]
    if not scales or known[0] * scales[0] < 1e3:
        return {}
    return {c: float(f"{value * scales[0]:.12g}") for c, value in bare.items() if value}
