"""A sheet of gains and phases, with a row for each channel or state, or a column for each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from beamhil.lut.core.storage import PathLike
from beamhil.lut.readers import sheet_keys, title_words as words
from beamhil.lut.readers.delimited.cells import SPACES, count_numbers, find_separator, split_rows
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.delimited.reader import parse_table
from beamhil.lut.readers.sheet_remarks import named_frequency, require_worksheet_frequency
from beamhil.lut.readers.sheet_values import values_of
from beamhil.lut.readers.single_table import single_table, small_file
from beamhil.lut.readers.title_words import ERROR, VALUE_ROLES, SheetColumn, role_of
from beamhil.lut.readers.transmission_titles import Titled, retitled
from beamhil.lut.readers.transmissions import KEYS, Sense, Transmissions, at_frequencies

_MOST_TRANSPOSED_LINES = 100
_PAIRS = (("gain_db", "phase"), ("re", "im"))
_SUMMARY = re.compile(
    r"(?i)(total|sum|mean|median|average|avg|min|max|range|rms|sigma|σ|std|st\W* ?dev|standard|sd"
    r"|var|spread|span|count|p(ea)?k?\W*(to)?\W*p(ea)?k?)\D*"
)
_CHANNEL_IN_TITLE = re.compile(rf"(?i)(?<![a-z])(?:{words.CHANNEL})[ _#-]?\d+")
_NUMBER_IN_TITLE = re.compile(r"(?i)(?:(?<=[a-z]{2})|(?<=[ _#]))\d+(?![^\W_]|[.,]\d| ?[kmg]?hz)")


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
    file = small_file(path)
    source = file.source
    notes: list[str] = []
    table = single_table(
        file, by_frequency=True, names=_CHANNEL_IN_TITLE.pattern if channels else None
    )
    table = table or _text_table(file.text, source, channels, notes)
    own = tuple(SheetColumn(c.number, c.title, c.values) for c in table.columns)
    table = _without_summary(replace(table, columns=own), notes)
    if stacked := _stacked(table, _CHANNEL_IN_TITLE) or (
        channels and _stacked(table, _NUMBER_IN_TITLE, channels)
    ):
        table = stacked
        notes.append("The sheet has columns for each channel.")
    if columns is not None:
        table = replace(retitled(table, [*map(str.strip, columns.split(","))]), preamble="")
    elif not any(map(_names_a_value, (c.title for c in table.columns))):
        table = _with_usual_titles(table, channels, notes)
    titled = Titled(table, sense, notes=notes)
    rivals, roles = titled.assign(wanted_hz[0]), titled.roles
    # These come first, since `columns`, which later refusals offer, overrules the titles.
    if "frequency" not in roles:
        titled.require_frequency(wanted_hz[0])
        require_worksheet_frequency(source, file.sheets, wanted_hz[0])
        notes += named_frequency(file.path, wanted_hz[0])
    if channels:
        titled.require_uncorrected()
    titled_sense = titled.titled_sense(may_choose=bool(channels))
    if channels and "channel" not in roles:
        sheet_keys.find_channel(titled, channels)
    titled.refuse_rivals(rivals)
    sheet_keys.find_codes(titled, channels)
    by_chip = None
    if channels and "channel" in roles:
        by_chip = sheet_keys.channels_by_chip(titled, channels)
    keys = {} if by_chip is None else {"channel": by_chip}
    keys |= {k: sheet_keys.key_of(titled, k) for k in KEYS if k in roles and k not in keys}
    if not channels and not keys.keys() - {"channel"}:
        sheet_keys.refuse_codeless(titled)
    values = values_of(titled)
    known_hz = sheet_keys.frequencies_hz(titled, wanted_hz[0]) if "frequency" in roles else None
    errors = [c for role, c in roles.items() if role in VALUE_ROLES and c.says(ERROR)]
    if errors and any(np.ptp(keys[key]) for key in keys if key != "channel"):
        titled.refuse(f"{errors[0].label!r} leaves out the states' own steps. Give the whole value")
    if channels and "channel" not in keys:
        if keys or (known_hz is not None and np.ptp(known_hz)):
            titled.refuse("has no column that is titled as the channel")
        keys["channel"] = np.arange(len(values), dtype=float)
        notes.append("The sheet numbers no channels, so they were taken in its order.")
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
        titled_sense,
        by_element="channel" in roles and sheet_keys.by_element(titled),
        by_chip=by_chip is not None,
        is_numbered="channel" in roles,
        phase_is_setting="phase" in roles and roles["phase"].says("pcal|cal"),
        units=sheet_keys.code_units(titled),
    )


def _text_table(text: str, source: str, channels: int | None, notes: list[str]) -> TextTable:
    """With a row for each value, whichever way round the text has them."""
    example = "channel,gain_db,phase_deg" if channels else "gain_code,phase_code,gain_db,phase_deg"
    if not (turned := _transposed(text, channels)):
        return parse_table(text, source, example, _separator(text))
    table = parse_table(turned, f"{source} (transposed)", example, "\t")
    notes += ["The sheet has a column for each channel."] if channels else []
    rows = (cells for _, cells in split_rows(text, _separator(text)))
    remarks = [" ".join(cells) for cells in rows if count_numbers(cells) < 2]
    return replace(table, preamble="\n".join([*remarks, table.preamble]))


def _separator(text: str) -> str:
    """Blanks would find one more number in a name such as `Ch 1`, so they come last."""
    if (found := find_separator(text)) != SPACES:
        return found

    def rows_of_numbers(separator: str) -> int:
        return sum(count_numbers(row[-2:]) == 2 for _, row in split_rows(text[:20_000], separator))

    return max(("\t", ";", ",", SPACES), key=rows_of_numbers)


def _names_a_value(title: str) -> bool:
    role = role_of(words.title_of(title))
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


def _stacked(table: TextTable, mark: re.Pattern[str], count: int | None = None) -> TextTable | None:
    """A row for each channel, if the titles are as `ch1_gain`, `ch1_phase`, `ch2_gain`.

    `mark` finds the channel in a title. With a `count`, there must be so many.
    """
    by_channel: dict[str, dict[str, Column]] = {}
    shared = []
    for column in table.columns:
        if found := mark.search(column.title):
            rest = mark.sub(" ", column.title).strip(" _-")
            by_channel.setdefault(found[0].casefold(), {})[rest] = column
        else:
            shared.append(column)
    titles = next(iter(by_channel.values()), {}).keys()
    if (
        len(by_channel) < 2
        or count not in (None, len(by_channel))
        or any(role_of(c) == ("channel", 2) for c in shared)
        or any(own.keys() != titles for own in by_channel.values())
        or len(shared) + len(by_channel) * len(titles) != len(table.columns)
        or not any(map(_names_a_value, titles))
    ):
        return None
    named = [
        ("name", np.repeat(np.array([*by_channel], dtype=object), len(table.lines))),
        *((c.title, np.tile(c.values, len(by_channel))) for c in shared),
        *((t, np.concatenate([own[t].values for own in by_channel.values()])) for t in titles),
    ]
    columns = tuple(SheetColumn(k, *item) for k, item in enumerate(named, 1))
    above = mark.sub(" ", table.preamble)
    source = f"{table.source} (with a row for each channel)"
    return TextTable(source, columns, np.tile(table.lines, len(by_channel)), above, table.notes)


def _with_usual_titles(table: TextTable, channels: int | None, notes: list[str]) -> TextTable:
    first, count = table.columns[0], len(table.columns)
    names = ["gain", "phase"]
    if not channels:
        names = ["gain_code", "phase_code", *names]
    elif sheet_keys.counts_up(first) or not first.is_numeric:
        names.insert(0, first.title if role_of(first) == ("channel", 2) else "name")
    if count != len(names) or any(c.title for c in table.columns[-2:]):
        return table
    plain = ["channel" if name == "name" else name for name in names]
    notes.append(f"The sheet has no titles, so its columns were taken as {', '.join(plain)}.")
    titled = retitled(table, names)
    gains, phases = (column.values.astype(float) for column in titled.columns[-2:])
    if not np.ptp(np.percentile(gains, [25, 75])) <= 40:
        Titled(table).refuse(
            "has no titles, and what should be its gains look like phases",
            dict(zip(table.columns, [*plain[:-2], "phase", "gain"], strict=True)),
        )
    if gains.min() < 0 < gains.max() and np.abs(phases).max() < 3 * np.abs(gains).max():
        offers = ([*plain[:-2], *last] for last in _PAIRS)
        Titled(table).refuse(
            "has no titles, and may hold gains and phases or real and imaginary parts",
            *(dict(zip(table.columns, offer, strict=True)) for offer in offers),
        )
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
