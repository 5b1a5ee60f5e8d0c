"""A sheet of gains and phases, with a row for each channel or state, or a column for each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers.delimited.cells import SPACES, count_numbers, find_separator, split_rows
from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT, Column, TextTable, listing
from beamhil.lut.readers.delimited.reader import parse_table
from beamhil.lut.readers.delimited.workbook import sheet_text
from beamhil.lut.readers.file_names import varying_places
from beamhil.lut.readers.transmission_titles import ELEMENT, VALUE_ROLES, Titled, retitled, role_of
from beamhil.lut.readers.transmissions import KEYS, Sense, Transmissions, at_frequencies

_MOST_TRANSPOSED_LINES = 100
_SUMMARY = re.compile(r"(?i)(total|sum|mean|average|avg|min|max|std)\w*:?")


def read_sheet(
    path: PathLike,
    wanted_hz: Sequence[float],
    channels: int | None = None,
    columns: str | None = None,
    sense: Sense | None = None,
) -> Transmissions:
    """A sheet of so many `channels`, or without that, of one part's states.

    `columns` replaces the titles. `sense` chooses, where there are responses and corrections.
    """
    source, text = str(path), sheet_text(path)
    turned = _transposed(text, channels)
    example = "channel,gain_db,phase_deg" if channels else "gain_code,phase_code,gain_db,phase_deg"
    separator = "\t" if turned else _separator(text)
    table = parse_table(turned or text, source + " (transposed)" * bool(turned), example, separator)
    notes = ["The sheet has a column for each channel."] if turned and channels else []
    if columns is not None:
        table = retitled(table, [name.strip() for name in columns.split(",")])
    elif not any(map(_names_a_value, (c.title for c in table.columns))):
        table = _with_usual_titles(table, channels, notes)
    titled = Titled(_without_summary(table, notes), sense, notes=notes)
    table, roles = titled.table, titled.roles
    if channels and "channel" not in roles and columns is None:
        first = next((c for c in titled.unused if _counts_up(c) or not c.is_numeric), None)
        if first is table.columns[0] and first is not None:
            roles["channel"] = first
    if not channels and "channel" in roles and role_of(roles["channel"]) == ("channel", 1):
        # In a part's table, `index` or `name` can only count its states.
        counter = roles.pop("channel")
        roles.update({} if roles.keys() & {*KEYS} else {"code": counter})
    if {"gain_code", "phase_code"} & roles.keys():
        roles.pop("code", None)
    values, keys = titled.values(), {key: _key(titled, key) for key in KEYS if key in roles}
    known_hz = _frequencies_hz(titled, wanted_hz[0]) if "frequency" in roles else None
    if channels and "channel" not in keys:
        if keys or (known_hz is not None and np.ptp(known_hz)):
            titled.refuse("has no column that is titled as the channel")
        keys["channel"] = np.arange(len(values), dtype=float)
        notes.append("The sheet numbers no channels, so they were taken in its order.")
    if not keys:
        titled.refuse("has no column that is titled as a gain code or a phase code")
    if channels and "gain_code" in roles and roles["gain_code"].says("db"):
        titled.refuse(f"{roles['gain_code'].label!r} is in dB, where the board's code belongs")
    if columns is None and (unused := [repr(c.label) for c in titled.unused if c.is_numeric]):
        notes.append(f"Columns that were left out: {listing(unused)}.")
    keys, values, more = at_frequencies(
        keys, known_hz, values, wanted_hz, lambda row: f"{table.source}, line {table.lines[row]}"
    )
    return Transmissions(
        source,
        keys,
        values,
        (*table.notes, *notes, *more),
        titled.titled_sense(),
        by_element="channel" in roles and roles["channel"].says(ELEMENT),
        is_numbered="channel" in roles,
        phase_is_setting="phase" in roles and roles["phase"].says("pcal|cal"),
    )


def _separator(text: str) -> str:
    """Blanks would find one more number in a name such as `Ch 1`, so they come last."""
    if (found := find_separator(text)) != SPACES:
        return found

    def rows_of_numbers(separator: str) -> int:
        return sum(count_numbers(row[-2:]) == 2 for _, row in split_rows(text[:20_000], separator))

    return max(("\t", ";", ",", SPACES), key=rows_of_numbers)


def _names_a_value(title: str) -> bool:
    role = role_of(Column(0, title, np.empty(0)))
    return role is not None and role[0] in VALUE_ROLES


def _transposed(text: str, channels: int | None) -> str | None:
    """The table turned over, if its rows are the quantities."""
    if len(text.strip().split("\n", _MOST_TRANSPOSED_LINES)) > _MOST_TRANSPOSED_LINES:
        return None
    rows = [cells for _, cells in split_rows(text, _separator(text))]
    margin = min((next(k for k, c in enumerate(r) if c) for r in rows if all(r[-1:])), default=0)
    rows = [row[margin : max(k for k, c in enumerate(row, 1) if c)] for row in rows]
    rows = [row for row in rows if sum(map(bool, row)) > 1 and not row[0].startswith("# ")]
    named = [r for r in rows if _names_a_value(r[0]) and count_numbers(r[1:]) > len(r) / 2]
    if len(named) > 1 or (named and len(named[0]) - 1 == channels):
        width = max(map(len, named))
        # Blanks between cells leave no trace of an empty corner.
        rows = [
            r if r in named else [""] * (width - len(r)) + r for r in rows if len(r) > width - 2
        ]
    elif not (1 < len(rows) <= 3 and all(len(row) == channels != len(rows) for row in rows)) or any(
        map(_names_a_value, rows[0])
    ):
        return None
    return "\n".join("\t".join(cells) for cells in zip_longest(*rows, fillvalue=""))


def _counts_up(column: Column) -> bool:
    if not column.is_numeric:
        return False
    numbers = column.distinct()
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _with_usual_titles(table: TextTable, channels: int | None, notes: list[str]) -> TextTable:
    first, count = table.columns[0], len(table.columns)
    names = ["gain", "phase"]
    if not channels:
        names = ["gain_code", "phase_code", *names]
    elif _counts_up(first) or not first.is_numeric:
        names.insert(0, "channel")
    if count != len(names) or any(c.title for c in table.columns[-2:]):
        return table
    notes.append(f"The sheet has no titles, so its columns were taken as {', '.join(names)}.")
    titled = retitled(table, names)
    if not np.ptp(np.percentile(titled.columns[-2].values.astype(float), [25, 75])) <= 40:
        Titled(table).refuse("has no titles, and what should be its gains look like phases")
    return titled


def _without_summary(table: TextTable, notes: list[str]) -> TextTable:
    """Among names such as `Ch1`, a last row of means would pass for data."""
    names = table.columns[0]
    if names.is_numeric:
        return table
    keep = np.array([not _SUMMARY.fullmatch(name) for name in names.values])
    if keep.all() or not keep.any():
        return table
    notes.append(f"Rows that were left out: {listing([*map(repr, names.values[~keep])])}.")
    return table.rows(keep)


def _key(titled: Titled, key: str) -> FloatArray:
    """Numbers, or the one number that differs between names such as `Ch1`, or `0x1F`."""
    column = titled.roles[key]
    if column.is_numeric:
        return titled.numbers(key)
    if all(re.fullmatch(r"(?i)0x[\da-f]{1,8}", name) for name in column.values):
        return np.array([int(name, 16) for name in column.values], dtype=float)
    pieces = [re.split(r"(\d{1,9})", name) for name in column.values]
    words = {tuple(re.sub(r"[\W_]", "", word.casefold()) for word in own[::2]) for own in pieces}
    if len(words) > 1 or len(pieces[0]) == 1 or len(varying := varying_places(pieces)) > 1:
        raise InputError(
            f"{titled.table.source}: the {key.replace('_', ' ')}s are named "
            f"{listing([repr(name) for name in dict.fromkeys(column.values)])}, which gives them "
            "no order. Number them, as in 1, 2, 3 or Ch1, Ch2, Ch3."
        )
    return np.array([own[varying[0] if varying else 1] for own in pieces], dtype=float)


def _frequencies_hz(titled: Titled, near_hz: float) -> FloatArray:
    column, given = titled.roles["frequency"], titled.numbers("frequency")
    if not column.says("[kmg]?hz"):
        middle = max(float(np.median(given)), 1e-9)
        unit = min(HZ_PER_UNIT, key=lambda u: abs(np.log(middle * HZ_PER_UNIT[u] / (near_hz or 1))))
        column = replace(column, title=unit)
        titled.notes.append(f"Frequencies were taken as {unit[:-2].upper().replace('K', 'k')}Hz.")
    return column.in_hz()
