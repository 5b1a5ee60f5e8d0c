"""An Excel workbook with numbers on several worksheets. A single one is read as its text is."""

from dataclasses import replace

from beamhil.lut.readers.delimited.blocks import parse_blocks, stacked
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.delimited.stated import stated_hz, titled_hz
from beamhil.lut.readers.formats import formatted_table
from beamhil.lut.readers.formats._file import SourceFile

SHEET = "sheet"


def matches(file: SourceFile) -> bool:
    return len(file.sheets) > 1


def read(file: SourceFile) -> TextTable:
    """The column `sheet` has the worksheets' names, and `frequency_hz` what each of them states."""
    parts = []
    for name in file.sheets:
        sheet = file.sheet(name)
        table = formatted_table(sheet) or parse_blocks(sheet.text, sheet.source)
        keys: dict[str, str | float] = {SHEET: name}
        known_hz = stated_hz(table.preamble) or {titled_hz(name) or 0}
        if len(known_hz) == 1 and max(known_hz) and not table.find(r"freq\w*"):
            keys["frequency_hz"] = max(known_hz)
        parts.append((keys, table))
    remarks = "\n".join(table.preamble for _, table in parts)
    return replace(stacked(file.source, parts), preamble=remarks)
