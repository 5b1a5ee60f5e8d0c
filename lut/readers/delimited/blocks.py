"""Several tables as one, with a column for whatever tells them apart."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.readers.delimited.cells import count_numbers, find_separator, number, split_rows
from beamhil.lut.readers.delimited.columns import Column, TextTable
from beamhil.lut.readers.delimited.reader import MOST_CELLS, parse_table
from beamhil.lut.readers.delimited.stated import stated_hz, titled_hz

Keys = Mapping[str, str | float]
"""What holds for all the rows of one table, by the title of its column."""

BLOCK = "block"
"""The title of the column that tells blocks apart where nothing else does."""

_FEWEST_ROWS = 3
_MOST_BLOCKS = 20_000
_TEXT_LINE = re.compile(r"""(?m)^(?![ \t,;|"']*+(?:[-+−]?[.,]?\d|$)).+""")
_BARE_FREQUENCY = re.compile(r"(?im)^(?=[\d.,]+ ?[kmg]hz[ \t,;]*$)")
_COORDINATE = re.compile(
    r"(?i)(?<![a-z])(theta|phi|θ|φ|azimuth|az|elevation|el)(?![a-z])(?: angle)?"
    r"(?: ?[(\[](?:deg\w*|°)[)\]])?[ \t,;]*[=:]?[ \t,;]*([-+]?\d+(?:[.,]\d+)?)(?![\d.]| ?rad)"
)
_ANGLE_TITLES = {"θ": "theta", "φ": "phi", "az": "azimuth", "el": "elevation"}


def stacked(source: str, parts: Sequence[tuple[Keys, TextTable]]) -> TextTable:
    """The parts' rows in order, then their keys. A column is blank where a part lacks it."""
    ends = np.cumsum([len(table.lines) for _, table in parts]).tolist()
    pieces: dict[tuple[str, int], list[tuple[slice, Any]]] = {}
    places = [slice(*span) for span in pairwise([0, *ends])]
    for place, (_, table) in zip(places, parts, strict=True):
        seen: Counter[str] = Counter()
        for column in table.columns:
            seen[column.title] += 1
            pieces.setdefault((column.title, seen[column.title]), []).append((place, column.values))
    for place, (keys, _) in zip(places, parts, strict=True):
        for title, value in keys.items():
            pieces.setdefault((title, 1), []).append((place, np.array([value])))
    check_size_limit(len(pieces) * ends[-1], MOST_CELLS, f"cells in {source}", "Keep fewer tables.")
    columns: list[Column] = []
    for (title, _), own in pieces.items():
        is_numeric = all(values.dtype.kind == "f" for _, values in own)
        whole = np.full(ends[-1], np.nan) if is_numeric else np.full(ends[-1], "", dtype=object)
        for place, values in own:
            whole[place] = values if is_numeric else values.astype(str)
        columns.append(Column(len(columns) + 1, title, whole))
    first = parts[0][1]
    return TextTable(
        source,
        tuple(columns),
        np.concatenate([table.lines for _, table in parts]),
        first.preamble,
        tuple(dict.fromkeys(note for _, table in parts for note in table.notes)),
        first.basis,
    )


def parse_part(text: str, source: str, first_line: int, separator: str | None = None) -> TextTable:
    """The table in a piece of a file, with the file's own line numbers."""
    try:
        table = parse_table(text, source, separator=separator)
    except InputError:
        # Again, so that the message names the right line.
        return parse_table("\n" * (first_line - 1) + text, source, separator=separator)
    return replace(table, lines=table.lines + first_line - 1)


def parse_blocks(text: str, source: str, example: str = "angle_deg,level_db") -> TextTable:
    """The table in `text`, which may come in blocks, each under a heading and swept afresh.

    A frequency or an angle in the headings becomes a column. Where those leave blocks alike, the
    column `block` holds the rest of the heading, or the block's number.
    """
    separator = find_separator(text)
    tables = _blocks(text, source, separator)
    if len(tables) < 2:
        return parse_table(text, source, example, separator)
    keys = _stated_keys(tables)
    fixed = [(*own.values(), *_constants(t)) for own, t in zip(keys, tables, strict=True)]
    if len(set(fixed)) < len(tables) and (names := _names(tables, fixed)):
        keys = [{**own, BLOCK: name} for own, name in zip(keys, names, strict=True)]
    table = stacked(source, list(zip(keys, tables, strict=True)))
    return replace(table, notes=(*table.notes, f"The file holds {len(tables)} blocks."))


def _blocks(text: str, source: str, separator: str) -> list[TextTable]:
    """No tables, unless every text line among the rows heads a sweep of its own."""
    text = _BARE_FREQUENCY.sub("# ", text)
    starts = list(_block_starts(text, separator))
    if not 1 < len(starts) <= _MOST_BLOCKS or starts[-1] < 0:
        return []
    tables: list[TextTable] = []
    line = 1
    for start, end in pairwise([0, *starts[1:], len(text)]):
        table = parse_part(text[start:end], source, line, separator)
        line += text.count("\n", start, end)
        if tables:
            table = _titled_like(table, tables[-1])
            if not _sweeps_again(tables[-1], table):
                return []
        tables.append(table)
    return tables


def _block_starts(text: str, separator: str) -> Iterator[int]:
    """Where each heading starts. The last is -1 if what looks like a row lies in a heading."""
    start, after, has_rows, stray = 0, 0, False, False
    for found in (*_TEXT_LINE.finditer(text), None):
        between = text[after : found.start() if found else None].strip()
        if between.count("\n") + 1 >= _FEWEST_ROWS:
            if stray:
                break
            yield start
            start, has_rows = found.start() if found else 0, True
        elif has_rows and between:
            stray |= any(count_numbers(row) > 1 for _, row in split_rows(between, separator))
        after = found.end() if found else 0
    if stray:
        yield -1


def _titled_like(table: TextTable, before: TextTable) -> TextTable:
    """A block with no header of its own has that of the block before it."""
    titles = [column.title for column in table.columns]
    is_own = any(titles) and not any(number(title) is not None for title in titles)
    words = {word for column in before.columns for word in column.words}
    # A heading such as `Second cut` has as many words as the table has columns.
    is_own &= any(word in words for column in table.columns for word in column.words)
    if is_own or len(titles) != len(before.columns):
        return table
    if any(c.says("db\\w*|deg\\w*|rad\\w*") for c in table.columns) and "=" not in "".join(titles):
        return table
    pairs = zip(table.columns, before.columns, strict=True)
    return replace(table, columns=tuple(replace(own, title=old.title) for own, old in pairs))


def _sweeps_again(before: TextTable, table: TextTable) -> bool:
    """Rows that only carry on after a line of text are no block: that line may be a lost row."""
    if [c.title for c in before.columns] != [c.title for c in table.columns]:
        return True
    for old, new in zip(before.columns, table.columns, strict=True):
        if not (old.is_numeric and new.is_numeric) or len(new.distinct()) < _FEWEST_ROWS:
            continue
        if np.array_equal(old.values, new.values):
            return True
        one, other = old.distinct(), new.distinct()
        if len(one) and _is_monotonic(old) and _is_monotonic(new):
            shared = min(one[-1], other[-1]) - max(one[0], other[0])
            if shared > min(np.ptp(one), np.ptp(other)) / 2:
                return True
    return False


def _is_monotonic(column: Column) -> bool:
    with np.errstate(invalid="ignore"):
        steps = np.diff(column.values)
    return not ((steps > 0).any() and (steps < 0).any())


def _constants(table: TextTable) -> Iterator[Any]:
    for column in table.columns:
        if (column.values == column.values[0]).all():
            yield column.number, column.values[0]


def _stated_keys(tables: list[TextTable]) -> list[Keys]:
    """What the headings state, and no column does. It holds until it is stated again."""
    keys: list[dict[str, float]] = []
    for table in tables:
        own = dict(keys[-1]) if keys else {}
        heading = _heading(table)
        known_hz = stated_hz(heading) or {titled_hz(heading) or 0}
        if len(known_hz) == 1 and max(known_hz) and not table.find("freq\\w*"):
            own["frequency_hz"] = max(known_hz)
        for word, text in _COORDINATE.findall(heading):
            name = _ANGLE_TITLES.get(word.lower(), word.lower())
            if not any(c.says(f"{name}|{word.lower()}") for c in table.columns):
                own[f"{name}_deg"] = float(text.replace(",", "."))
        keys.append(own)
    changing = [title for title in keys[0] if len({own[title] for own in keys}) > 1]
    return [{title: own[title] for title in changing} for own in keys]


def _heading(table: TextTable) -> str:
    """The text above the rows, without the line of titles."""
    titles = [column.title for column in table.columns]
    lines = [line for line in table.preamble.split("\n") if line.strip()]
    is_header = bool(lines) and all(title and title in lines[-1] for title in titles)
    return "\n".join(lines[:-1] if is_header else lines)


def _names(tables: list[TextTable], fixed: list[tuple[Any, ...]]) -> list[str]:
    """Nothing, if the blocks only repeat one header: they are then passes over one sweep."""
    headings = [_heading(table).split("\n") for table in tables]
    titles = {tuple(column.title for column in table.columns) for table in tables}
    if len(titles) == 1 and not any(map(any, headings[1:])):
        return []
    common = set(headings[0]).intersection(*headings[1:])
    names = []
    for heading in headings:
        own = [line for line in heading if line not in common and not stated_hz(line)] or [""]
        names.append(" ".join(re.findall(r"-?\w[\w.+-]*", own[-1])))
    is_plain = all(0 < len(name) <= 40 for name in names)
    if is_plain and len(set(zip(names, fixed, strict=True))) == len(names):
        return names
    return [str(k + 1) for k in range(len(tables))]
