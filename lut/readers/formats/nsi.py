"""NSI 2000's far field as text: two angles, amplitude in dB and phase, for each polarisation."""

import re
from dataclasses import replace

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.delimited.blocks import BLOCK, stacked
from beamhil.lut.readers.delimited.columns import Column, TextTable
from beamhil.lut.readers.delimited.stated import titled_hz
from beamhil.lut.readers.formats._far_field import Line, filled_lines, numbers_of
from beamhil.lut.readers.formats._file import SourceFile

_HEADER = re.compile(
    r"(?i)\b([a-z]+)\s*\(deg\)\s+([a-z]+)\s*\(deg\)\s+Amp\s+Phase\s+"
    r"([PX])-pol Data starts on next line"
)
_BEAMS = re.compile(r"Beam\b.*\bFrequency")
_FIX = "Export the far field again."


def matches(file: SourceFile) -> bool:
    return "Data starts on next line" in file.head and bool(_HEADER.search(file.head))


def read(file: SourceFile) -> TextTable:
    """`p_pol_db` is the principal polarisation, and `x_pol_db` the cross one."""
    blocks: list[tuple[re.Match[str], list[Line], float | None]] = []
    rows: list[Line] = []
    for line, text in filled_lines(file.text):
        if not (header := _HEADER.match(text)):
            if "-pol Data" in text:
                raise InputError(f"{file.source}: line {line} is a damaged header. {_FIX}")
            rows.append((line, text))
            continue
        # The next beam's heading follows the rows of the one before.
        heading = [text for _, text in rows[_row_count(rows) if blocks else 0 :]]
        del rows[_row_count(rows) :]
        rows = []
        blocks.append((header, rows, _frequency_hz(heading)))
    del rows[_row_count(rows) :]
    parts: list[tuple[dict[str, str | float], TextTable]] = []
    for header, rows, frequency_hz in blocks:
        if not rows:
            raise InputError(f"{file.source}: has a header with no rows under it. {_FIX}")
        first, second, level_db, phase_deg = numbers_of(rows, 4, file.source, _FIX).T
        name = f"{header[3].lower()}_pol"
        own = Column(3, f"{name}_db", level_db), Column(4, f"{name}_phase_deg", phase_deg)
        if name == "x_pol" and parts and not parts[-1][1].find("x"):
            keys, table = parts.pop()
            if not np.array_equal([c.values for c in table.columns[:2]], [first, second]):
                raise InputError(
                    f"{file.source}: the X-pol rows from line {rows[0][0]} are not at the angles "
                    f"of the P-pol rows. {_FIX}"
                )
            parts.append((keys, replace(table, columns=table.columns + own)))
            continue
        angles = (
            Column(1, f"{header[1].lower()}_deg", first),
            Column(2, f"{header[2].lower()}_deg", second),
        )
        table = TextTable(file.source, angles + own, np.array([k for k, _ in rows]))
        parts.append(({"frequency_hz": frequency_hz} if frequency_hz else {}, table))
    if not parts:
        raise InputError(f"{file.source}: has no header on a line of its own. {_FIX}")
    if len({keys.get("frequency_hz") for keys, _ in parts} - {None}) < len(parts) > 1:
        parts = [({**keys, BLOCK: str(k)}, table) for k, (keys, table) in enumerate(parts, 1)]
    return replace(stacked(file.source, parts), basis="measured")


def _row_count(lines: list[Line]) -> int:
    """Up to the last line that is all numbers, so that a damaged row before it is refused."""
    is_row = (re.fullmatch(r"[-+]?\d[-+\d.,eE\s]*", text) for _, text in reversed(lines))
    return next((len(lines) - k for k, found in enumerate(is_row) if found), 0)


def _frequency_hz(heading: list[str]) -> float | None:
    """From the first table of beams, which lists the selected one."""
    start = next((k for k, text in enumerate(heading) if _BEAMS.match(text)), len(heading))
    listed = {titled_hz(text) for text in heading[start + 1 : start + 4]} - {None}
    return listed.pop() if len(listed) == 1 else None
