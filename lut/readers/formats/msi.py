"""Planet's antenna files (`.msi`, `.pln`): keywords, then a horizontal and a vertical cut.

Each row is an angle and the loss below `GAIN`. That is in dBd unless it says dBi, and `FREQUENCY`
is in MHz. See http://radiomobile.pe1mew.nl/?The_program___Definitions___MSI
"""

import re

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.delimited.blocks import stacked
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import Column, TextTable
from beamhil.lut.readers.delimited.stated import titled_hz
from beamhil.lut.readers.formats._far_field import filled_lines, numbers_of
from beamhil.lut.readers.formats._file import SourceFile

_PLANE = re.compile(r"(?im)^[ \t]*(HORIZONTAL|VERTICAL)[ \t]+(\d{1,6})[ \t]*$")
_KEYWORD = re.compile(r"(?im)^[ \t]*(NAME|GAIN|FREQUENCY)[ \t]+([^:=\s].*?)[ \t]*$")
_GAIN = re.compile(r"(?i)([-+]?[\d.,]+)\s*\(?(dB[di]?)?\)?")
_DIPOLE_DBI = 2.15
_FIX = "Each row is an angle and a loss."


class MsiTable(TextTable):
    """Where `plane` is vertical, the angle runs downwards from the horizon."""


def matches(file: SourceFile) -> bool:
    if not (plane := _PLANE.search(file.head)):
        return False
    is_named = file.suffix in (".msi", ".pln") or _KEYWORD.search(file.head, 0, plane.start())
    return bool(is_named) or plane[2] == "360"


def read(file: SourceFile) -> TextTable:
    lines = filled_lines(file.text)
    heads = [(k, found) for k, (_, text) in enumerate(lines) if (found := _PLANE.match(text))]
    if not heads:
        raise InputError(f"{file.source}: has no line such as `HORIZONTAL 360`. Add it.")
    keywords = {word.upper(): text for word, text in _KEYWORD.findall(file.text)}
    notes: list[str] = []
    title, peak_db = _peak(keywords.get("GAIN"), file.source, notes)
    parts = []
    for (start, head), end in zip(heads, [k for k, _ in heads[1:]] + [len(lines)], strict=True):
        rows = lines[start + 1 : end]
        while rows and rows[-1][1][0].isalpha():
            rows.pop()
        if len(rows) != int(head[2]) or not rows:
            raise InputError(
                f"{file.source}: line {lines[start][0]} announces {head[2]} rows, and {len(rows)} "
                "follow. Copy the file again, or correct that count."
            )
        angles_deg, losses_db = numbers_of(rows, 2, file.source, _FIX).T
        if np.median(losses_db) < 0:
            losses_db = -losses_db
            notes.append("The losses are negative, so they were read as levels.")
        columns = Column(1, "angle_deg", angles_deg), Column(2, title, peak_db - losses_db)
        keys: dict[str, str | float] = {"plane": head[1].lower()}
        stated = keywords.get("FREQUENCY", "")
        if frequency_hz := _frequency_hz(stated):
            keys["frequency_hz"] = frequency_hz
        parts.append((keys, TextTable(file.source, columns, np.array([k for k, _ in rows]))))
    table = stacked(file.source, parts)
    return MsiTable(table.source, table.columns, table.lines, notes=tuple(dict.fromkeys(notes)))


def _peak(stated: str | None, source: str, notes: list[str]) -> tuple[str, float]:
    """The levels' title, and the level of no loss."""
    if stated is None:
        notes.append("The file states no GAIN, so the levels are relative to the peak.")
        return "level_db", 0.0
    found = _GAIN.fullmatch(stated)
    gain_db = number(found[1]) if found else None
    if not found or gain_db is None:
        raise InputError(f"{source}: its GAIN is {stated[:40]!r}. Write it as `GAIN 17 dBi`.")
    unit = (found[2] or "").lower()
    if unit == "dbi":
        return "gain_dbi", gain_db
    why = "" if unit == "dbd" else ", as the format has it where no other unit is named"
    notes.append(f"GAIN is {gain_db:g} dBd{why}. That is {gain_db + _DIPOLE_DBI:g} dBi.")
    return "gain_dbi", gain_db + _DIPOLE_DBI


def _frequency_hz(stated: str) -> float | None:
    """`None` for a band, such as 1710-1880."""
    found = re.fullmatch(r"(?i)([\d.,]+)\s*([kmg]hz)?", stated)
    return titled_hz(f"{found[1]} {found[2] or 'MHz'}") if found else None
