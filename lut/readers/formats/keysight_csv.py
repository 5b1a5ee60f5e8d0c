"""The CSV of Keysight's network analysers: a table between `BEGIN CH1_DATA` and `END`."""

import re

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.delimited.reader import parse_table
from beamhil.lut.readers.formats import _network
from beamhil.lut.readers.formats._file import SourceFile
from beamhil.lut.readers.formats._network import Block

# A spreadsheet that saves the file again adds quotes and empty cells.
_BEGIN = re.compile(r'(?im)^[ \t",;]*BEGIN CH\d+_DATA\b.*\n(?=[\s",;]*freq)')
_END = re.compile(r'(?im)^[ \t",;]*END[ \t",;]*$')
_QUOTED_TRACE = re.compile(r'"([^"\n]+)"(\(\w+\))')


def matches(file: SourceFile) -> bool:
    return _BEGIN.search(file.head) is not None


def read(file: SourceFile) -> TextTable:
    return _network.network_table(blocks(file), file.source)


def blocks(file: SourceFile) -> list[Block]:
    """One for each of the analyser's channels."""
    text, found, done = file.text, [], 0
    while begin := _BEGIN.search(text, done):
        line = text.count("\n", 0, begin.end())
        if not (end := _END.search(text, begin.end())):
            raise _network.cut_short(file.source, line)
        body, done = _QUOTED_TRACE.sub(r'"\1\2"', text[begin.end() : end.start()]), end.end()
        # The empty lines keep the file's line numbers.
        table = parse_table("\n" * line + body, file.source, "Freq(Hz),S21(DB),S21(DEG)")
        frequency, *traces = table.columns
        if not (frequency.is_numeric and frequency.says(r"freq\w*")):
            raise InputError(
                f"{file.source}: the block from line {line} does not start its rows with "
                "frequencies. Save it again from the analyser."
            )
        parameters, phaseless = _network.paired((c.title, c.values) for c in traces if c.is_numeric)
        found.append(Block(frequency.in_hz(), parameters, line=line, phaseless=phaseless))
    return _network.require_parameters(found, file.source)
