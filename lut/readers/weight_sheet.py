"""A table of weights with a row for each element. A title that is in doubt is not guessed at."""

import re
import warnings

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import FLOOR_DB, ComplexArray, FloatArray, IntArray, from_db
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.delimited.cells import find_separator, split_rows
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.delimited.reader import parse_table

_COLUMNS = "name,element,gain_db,phase_deg"
_HARMLESS = r"excitations?|steering|complex"
_PLAIN_TITLES = {
    "gain": "gain_db, attenuation_db, amplitude for a voltage, or power_w",
    "phase": "phase_deg or phase_rad, where a positive phase is a lead",
    "re": "real",
    "im": "imag",
}
_AXES = {"x|col|columns?": 0, "y|rows?": 1}
_SWITCH = r"en|enabled?|disabled?|on|off|active|muted?|failed"


def sheet_weights(text: str, source: str, array: Array) -> dict[str, ComplexArray]:
    """By each beam's name."""
    return table_weights(parse_table(text, source, _COLUMNS), array, text)


def table_weights(table: TextTable, array: Array, text: str = "") -> dict[str, ComplexArray]:
    """`text` is what the table was parsed from, if it was."""
    source = table.source
    named = table.find("names?|beams?|entry")
    columns = [words.SheetColumn(c.number, c.title, c.values) for c in table.columns]
    others: list[Column] = [c for c in columns if not named or c.number != named.number]
    values = _value_columns(others, source)
    others = [c for c in others if c not in values.values()]
    with np.errstate(invalid="ignore", over="ignore"):
        weights = _complex_values(values, source)
    if (bad := np.flatnonzero(~np.isfinite(weights))).size:
        raise InputError(f"{source}: line {table.lines[bad[0]]} lacks a number. Fill it in.")
    if switch := next((c for c in others if c.says(_SWITCH) and len(c.distinct()) > 1), None):
        raise InputError(
            f"{source}: {switch.label!r} may turn elements off. Give those an amplitude of 0, or "
            f"{FLOOR_DB:g} dB, and remove that column."
        )
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(_names(table, text, named)):
        rows.setdefault(name, []).append(row)
    numbering, found = _numbering(others, source), {}
    for name, own in rows.items():
        where = f"{source}: from line {table.lines[own[0]]},"
        ordered = _in_order(np.array(own), numbering, others, where)
        _require_places(ordered, others, array, where)
        found[name] = weights[ordered]
    return found


def looks_like_db(values: FloatArray) -> bool:
    """Signed voltages, as of a difference beam, reach about as far above 0 as below it."""
    return bool(values.any() and values.min() < -2 * values.max())


def _names(table: TextTable, text: str, column: Column | None) -> list[str]:
    if column is None:
        return ["1"] * len(table.lines)
    # From the cells themselves, since a name such as 007 or 1.0 is no number.
    if cells := dict(split_rows(text, find_separator(text))):
        names = [[*cells[line], *[""] * column.number][column.number - 1] for line in table.lines]
    else:
        names = [f"{name:.12g}" if column.is_numeric else name for name in column.values]
    if "" in names:
        line = table.lines[names.index("")]
        raise InputError(f"{table.source}: line {line} has no {column.label!r}. Fill it in.")
    return [name.removeprefix("'") for name in names]


def _value_columns(columns: list[Column], source: str) -> dict[str, Column]:
    """By role: `re` and `im`, or else `gain` and `phase`. One of those may be the only value."""
    numeric = [c for c in columns if c.is_numeric]

    def only(role: str) -> dict[str, Column]:
        found = [c for c in numeric if _role(c) == role and not c.says("labels?")]
        found = [c for c in found if role != "phase" or c.says(words.PHASE)]
        found = [c for c in found if c.says(words.DB)] or found
        if len(found) > 1:
            raise InputError(
                f"{source}: {listing([repr(c.label) for c in found])} could each be meant. Keep "
                f"one, in a table of {_COLUMNS}."
            )
        return {role: found[0]} if found else {}

    values = only("re") | only("im")
    if len(values) < 2:
        values = only("gain") | only("phase")
    # A column that is not understood could be the value that seems to be absent.
    is_alone = all(c in values.values() or _role(c) == "channel" for c in columns)
    if len(values) < 2 - is_alone:
        raise InputError(
            f"{source}: has the columns {listing([repr(c.label) for c in columns])}. Weights need "
            "gain_db and phase_deg, amplitude and phase_deg, or real and imag."
        )
    for role, column in values.items():
        if any(not re.fullmatch(_HARMLESS, word) for word in words.unknown_words(column, role)):
            raise _in_doubt(source, column, role, "is not understood")
    return values


def _role(column: Column) -> str | None:
    return (words.role_of(column) or [None])[0]


def _in_doubt(source: str, column: Column, role: str, doubt: str) -> InputError:
    return InputError(f"{source}: {column.label!r} {doubt}. Name it {_PLAIN_TITLES[role]}.")


def _complex_values(values: dict[str, Column], source: str) -> ComplexArray:
    if "re" in values:
        return values["re"].values + 1j * values["im"].values
    amplitudes = _amplitudes(values["gain"], source) if "gain" in values else 1.0
    phases_deg = _phases_deg(values["phase"], source) if "phase" in values else 0.0
    return amplitudes * from_db(0, phases_deg)


def _amplitudes(column: Column, source: str) -> FloatArray:
    says, values = column.says, column.values
    if says(words.DB):
        if says(words.LOSS) and (values <= 0).all() and values.any():
            raise _in_doubt(source, column, "gain", "is negative, so it could be a gain")
        gain_db = -values if says(words.LOSS) else values
        return 10 ** (gain_db / 20) * (gain_db > FLOOR_DB)
    is_power = says("power") and says(f"{words.WATTS}|lin|linear") and not says(words.AMPLITUDE)
    if says(f"log|{words.LOSS}") or looks_like_db(values) or (is_power and values.min() < 0):
        raise _in_doubt(source, column, "gain", "looks like dB")
    if is_power:
        return np.sqrt(values)
    if says(f"power|{words.WATTS}") or not says(f"{words.AMPLITUDE}|{words.LINEAR}|voltage"):
        raise _in_doubt(source, column, "gain", "could be a voltage, a power or dB")
    return values


def _phases_deg(column: Column, source: str) -> FloatArray:
    # No size tells the two apart: radians that are not wrapped grow along the array.
    if column.says(words.RAD) == column.says(words.DEG) and np.nan_to_num(column.values).any():
        raise _in_doubt(source, column, "phase", "could be degrees or radians")
    deg_per_unit = np.degrees(1e-3 if column.says("mrad") else 1) if column.says(words.RAD) else 1
    return column.values * deg_per_unit * (-1 if column.says("lag|delay") else 1)


def _numbering(columns: list[Column], source: str) -> Column | None:
    """The column that counts the elements. One that says so goes before one of channels."""
    found = [c for c in columns if _role(c) == "channel" and not c.says("|".join(_AXES))]
    # `el` may be the beam's elevation, and `rx` its mode: the same in each of its rows.
    found = [c for c in found if not c.says("el|rx|tx|id|name") or _varies_by_row(c)]
    if elements := [c for c in found if words.names_elements(c)]:
        return min(elements, key=lambda c: not c.is_numeric)
    channels = [c for c in found if c.says(words.CHANNEL)]
    if channels and channels[0].says(words.BOARD_CHANNEL):
        warnings.warn(
            f"{source}: {channels[0].label!r} was taken to count the array's elements, however "
            "the board's channels are wired to them. Name it `element` if that is right.",
            stacklevel=1,
        )
    return channels[0] if channels else None


def _varies_by_row(column: Column) -> bool:
    return len(column.values) < 2 or bool(column.values[0] != column.values[1])


def _counts(column: Column, rows: IntArray) -> FloatArray | None:
    """Its numbers, also those of cells such as CH3, if they count the rows from 0 or 1."""
    numbers = column.values[rows]
    if not column.is_numeric:
        found = [re.fullmatch(r"\D*(\d{1,9})", cell) for cell in numbers]
        numbers = np.array([float(own[1]) if own else np.nan for own in found])
    is_count = any(np.array_equal(np.sort(numbers), np.arange(len(rows)) + n) for n in (0, 1))
    return numbers if is_count else None


def _in_order(
    rows: IntArray, numbering: Column | None, others: list[Column], where: str
) -> IntArray:
    if numbering is not None:
        if (numbers := _counts(numbering, rows)) is None:
            raise InputError(
                f"{where} {numbering.label!r} does not count a beam's elements from 0 or 1, once "
                "each. For several beams, add a `name` column."
            )
        return rows[np.argsort(numbers)]
    for column in others:
        if (numbers := _counts(column, rows)) is not None and (np.diff(numbers) < 0).any():
            raise InputError(
                f"{where} column {column.label!r} counts the rows in another order than they "
                "have. Name it `element` if it counts the elements, or else remove it."
            )
    return rows


def _require_places(rows: IntArray, columns: list[Column], array: Array, where: str) -> None:
    """Another tool may count from the other end of a line, or down the columns of a grid."""
    if len(rows) != array.elements:
        return
    for title, axis in _AXES.items():
        for column in (c for c in columns if c.is_numeric and c.says(title)):
            stated, places = column.values[rows], array.positions_wavelengths[:, axis]
            stated = np.round(stated / (np.ptp(stated) or 1), 6)
            if (np.diff(places[np.lexsort((places, stated))]) < -0.01).any():
                raise InputError(
                    f"{where} {column.label!r} does not rise with the {'xy'[axis]} of the array's "
                    "elements. Give the rows in the array's order, which on a grid is row by row "
                    "from −x and −y, or remove that column if they are in it."
                )
