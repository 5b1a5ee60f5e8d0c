"""Finding the table in a text file: past its titles, comments and footer, with its header."""

import re
from collections import Counter
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.readers.delimited.cells import (
    SHEET_ERROR,
    SPACES,
    count_numbers,
    find_separator,
    number,
    split_rows,
    unit_of,
)
from beamhil.lut.readers.delimited.columns import Column, TextTable
from beamhil.lut.readers.delimited.marks import Marks

MOST_CELLS = 30_000_000
_MOST_NUMERIC_PREAMBLE = 2
_COMMENT = re.compile(r"(?:[#!%*]|//)+\s*")
# The apostrophe that keeps a spreadsheet from running a name as a formula.
_FORMULA_GUARD = re.compile(r"^'(?=[-=+@\t\r])")
_RULE = re.compile(r"[-=_+:|\s]*")
_LEDGER_MINUS = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-")
_UNITS = re.compile(
    r"(?i)[(\[]?\s*(|-|°[cf]?|deg\w*\.?|m?rad\w*|db\w*|[kmg]?hz|m?[vw](/m|pp|rms)?"
    r"|lin\w*|%|lsb|[pn]s|[cm]m|mils?)\s*[)\]]?"
)

Flags = NDArray[np.bool_]


def parse_table(
    text: str, source: str, example: str = "angle_deg,level_db", separator: str | None = None
) -> TextTable:
    """The table in `text`. A line inside it that is not data is an error, and never skipped."""
    separator = separator or find_separator(text)
    numbered = split_rows(text, separator)
    lines, rows = np.array([line for line, _ in numbered]), [cells for _, cells in numbered]
    width = max(map(len, rows), default=0)
    check_size_limit(width * len(rows), MOST_CELLS, f"cells in {source}", "Use a coarser grid.")
    cells = list(zip_longest(*rows, fillvalue=""))
    values, is_text = np.empty((2, width, len(rows)))
    for k, own in enumerate(cells):
        parsed = list(map(number, own))
        values[k], is_text[k] = parsed, [value is None for value in parsed]
    numeric, body = _find_body(rows, ~np.isnan(values), is_text > 0, lines, source, example)

    first, last = int(body[0]), int(body[-1])
    texts = text.split("\n", int(lines[first]))[: lines[first] - 1]
    above = [(texts[line - 1], row) for line, row in numbered[:first]]
    titles = _titles(above, separator, numeric, max(len(rows[k]) for k in body[:50]))
    columns, notes = [], []
    marks = Marks([cells[k] for k in np.flatnonzero(numeric)], body, separator)
    filled = ((is_text > 0) | ~np.isnan(values))[:, body].any(axis=1)
    for k in np.flatnonzero(numeric | filled).tolist():
        title = titles[k] if k < len(titles) else ""
        if not numeric[k]:
            names = [_FORMULA_GUARD.sub("", cells[k][row]) for row in body]
            columns.append(Column(k + 1, title, np.array(names, dtype=object)))
            continue
        if titles and k >= len(titles):
            line = lines[body][~np.isnan(values[k, body])][0]
            raise InputError(
                f"{source}: line {line} has more numbers than the header has titles. If it has "
                "decimal commas, save the file with semicolons between its cells."
            )
        if unit := unit_of(cells[k][first]):
            title = f"{title} ({unit})".strip()
        column = Column(k + 1, title, values[k, body])
        if mark := marks.thousands(cells[k], column):
            whole = [number(cells[k][row].replace(mark, "")) for row in body]
            column = Column(k + 1, title, np.array(whole, dtype=float))
            notes.append(f"In column {column.label}, {mark!r} was read as a thousands separator.")
        elif any("," in cells[k][row] for row in body[:50]) and marks.is_decimal_comma(cells[k]):
            notes.append("Commas in numbers were read as decimal marks.")
        columns.append(column)
    if last + 1 < len(rows):
        notes.append(f"The text after line {lines[last]} is not data, and was left out.")
    return TextTable(
        source, tuple(columns), lines[body], "\n".join(texts), tuple(dict.fromkeys(notes))
    )


def _find_body(
    rows: list[list[str]],
    is_number: Flags,
    is_text: Flags,
    lines: NDArray[np.int64],
    source: str,
    example: str,
) -> tuple[Flags, NDArray[np.intp]]:
    """Which columns hold numbers, and which rows are data. The flags are columns × rows."""
    comment = np.array(
        [_COMMENT.match(row[0]) and not SHEET_ERROR.match(row[0]) for row in rows], dtype=bool
    )
    likely = is_number.sum(axis=0) >= 2
    if (likely & ~comment).any():
        likely &= ~comment
    numeric = is_number[:, likely].sum(axis=1) > is_text[:, likely].sum(axis=1)
    if rows and rows[0][0].lower() == "name" and numeric[1:].sum() >= 2:
        # Beams may be named 1, 2 and "spare".
        numeric[0] = False
    if numeric.sum() >= 2 and not numeric[0]:
        # The first cell is a name, and a name may start with any sign.
        comment &= ~is_number[numeric].any(axis=0) | is_text[numeric].any(axis=0)
    clean = ~is_text[numeric].any(axis=0) & ~comment
    full = np.flatnonzero(clean & (is_number[numeric].sum(axis=0) >= 2))
    if not full.size:
        raise InputError(
            f"{source}: has no rows of two or more numbers. Give a table with one row for each "
            f"reading, such as `{example}`."
        )
    # A line or two of counts may stand above the header.
    header = ~is_number.any(axis=0) & (is_text[numeric].sum(axis=0) >= 2) & ~comment
    early = np.flatnonzero(header[: full[min(_MOST_NUMERIC_PREAMBLE, len(full) - 1)]])
    start = early[0] if early.size else -1
    first, last = int(full[full > start][0]), int(full[-1])
    numeric &= is_number[:, first : last + 1].any(axis=1)
    partial = clean & is_number[numeric].any(axis=0)
    while first and partial[first - 1]:
        first -= 1
    while last + 1 < len(rows) and partial[last + 1]:
        last += 1

    # A damaged first or last row must not pass for a header or a footer.
    leading = int(numeric.argmax())
    suspects = (first + np.flatnonzero(~clean[first : last + 1])).tolist()
    if first and is_number[:, first - 1].any() and not _is_header_of_numbers(rows, first - 1):
        is_row = is_number[leading, first - 1] or _LEDGER_MINUS.fullmatch(rows[first - 1][0])
        is_like = first > 1 and len(rows[first - 2]) == len(rows[first])
        is_titled = is_like and is_text[numeric, first - 2].all()
        if is_row or is_titled or (first > 1 and (header | likely)[first - 2]):
            suspects.insert(0, first - 1)
    if last + 1 < len(rows) and (
        is_number[leading, last + 1]
        or (is_number[:, last + 1].any() and _LEDGER_MINUS.fullmatch(rows[last + 1][0]))
    ):
        suspects.append(last + 1)
    for k in suspects:
        repeats_header = k > first and rows[k] in rows[max(first - 3, 0) : first]
        if clean[k] or comment[k] or repeats_header or _RULE.fullmatch("".join(rows[k])):
            continue
        if k < first and is_text[numeric, k].sum() > is_number[numeric, k].sum():
            continue
        cell = rows[k][int((is_text[:, k] & numeric).argmax())]
        raise InputError(
            f"{source}: line {lines[k]} has {cell[:40]!r} where a number belongs. Fix that line, "
            "or start it with # to leave it out. Keep one table in a file."
        )
    return numeric, first + np.flatnonzero(partial[first : last + 1])


def _is_header_of_numbers(rows: list[list[str]], k: int) -> bool:
    """As `5 GHz,6 GHz,Angle` is, and `Angle,5.6,5.8` below remarks too short to be the header."""
    if {unit_of(cell) for cell in rows[k] if count_numbers([cell])} == {"hz"}:
        return "hz" not in map(unit_of, rows[k + 1])
    own, above = (sum(map(bool, row)) for row in (rows[k], rows[k - 1]))
    return k > 0 and above < own and re.match(r"[^\W\d]{3}", rows[k][0]) is not None


def _titles(
    above: list[tuple[str, list[str]]], separator: str, numeric: Flags, width: int
) -> list[str]:
    """The nearest line above the data that titles its columns, with a line of units joined on."""
    units: list[str] = []
    for k, (text, cells) in reversed([*enumerate(above)][-6:]):
        if _RULE.fullmatch(text):
            continue
        if separator == SPACES or len(cells) == 1:
            cells = _spaced_titles(_COMMENT.sub("", text.strip(), count=1), width)
        elif marker := _COMMENT.match(cells[0]):
            cells = [cells[0][marker.end() :], *cells[1:]]
        filled = sum(map(bool, cells))
        if filled < min(2, numeric.sum()) or count_numbers(cells) == filled:
            continue
        if not units and all(_UNITS.fullmatch(cell) for cell in cells):
            units = cells
            continue
        if units and len(cells) != len(units):
            break
        if k and separator != SPACES:
            cells = _under_groups(cells, above[k - 1][1])
        return [
            f"{title} {unit}".strip() for title, unit in zip_longest(cells, units, fillvalue="")
        ]
    return units


def _under_groups(titles: list[str], groups: list[str]) -> list[str]:
    """Titles that repeat, told apart by the line above. A merged cell spans the blanks after it."""
    counts = Counter(titles)
    repeats = [bool(title) and counts[title] > 1 for title in titles]
    if not any(repeats):
        return titles
    spans = [next(filter(None, groups[k::-1]), "") for k in range(len(titles))]
    joined = [
        f"{title} {span}".strip() if is_repeat else title
        for title, span, is_repeat in zip(titles, spans, repeats, strict=True)
    ]
    named = [*filter(None, joined)]
    return joined if len(groups) <= len(titles) and len(set(named)) == len(named) else titles


def _spaced_titles(line: str, width: int) -> list[str]:
    """Titles that blanks set apart and that may hold blanks too; none unless they fit."""
    for titles in (
        [cell for _, row in split_rows(line, SPACES) for cell in row],
        re.findall(r"\s*([^\]]+\])", line),
        re.split(r"\s{2,}|\t", line),
        re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])*", line),
        re.split(r"\s*[,;]\s*", line),
    ):
        if len(titles) == width:
            return [" ".join(title.split()) for title in titles]
    return []
