"""A formatted file's table, for readers that must not run its worksheets or blocks together."""

import re
from dataclasses import replace

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import PathLike, read_bytes
from beamhil.lut.readers.delimited.blocks import BLOCK
from beamhil.lut.readers.delimited.columns import TextTable, listing
from beamhil.lut.readers.delimited.workbook import MAX_SHEET_BYTES
from beamhil.lut.readers.formats import formatted_table
from beamhil.lut.readers.formats._file import SourceFile
from beamhil.lut.readers.formats.workbook import SHEET


def small_file(path: PathLike, most_bytes: int = MAX_SHEET_BYTES) -> SourceFile:
    """Refused at once if it is larger."""
    read_bytes(path, most_bytes)
    return SourceFile(path)


def single_table(
    file: SourceFile, *, by_frequency: bool = False, names: str | None = None
) -> TextTable | None:
    """`None` for plain delimited text. Several worksheets or blocks are refused.

    They are taken `by_frequency` if each has its own, or as a column `name` if all their names
    match `names`.
    """
    if (table := formatted_table(file)) is None:
        return None
    parts = next((c for c in table.columns if c.title in (SHEET, BLOCK)), None)
    if parts is None or len(own := [*dict.fromkeys(map(str, parts.values))]) < 2:
        return table
    others = tuple(c for c in table.columns if c is not parts)
    hz = next((c for c in others if c.title == "frequency_hz"), None)
    if by_frequency and hz and len(hz.distinct()) == len(own):
        return replace(table, columns=others)
    if names and not table.find("names?") and all(re.fullmatch(names, name) for name in own):
        return replace(table, columns=(*others, replace(parts, title="name")))
    what = "on {} worksheets" if parts.title == SHEET else "in {} tables"
    raise InputError(
        f"{file.source}: has numbers {what.format(len(own))} ({listing(own)}). Save the one that "
        "is meant as a file of its own."
    )
