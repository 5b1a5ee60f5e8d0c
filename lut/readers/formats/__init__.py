"""Any file that beamhil reads as a table: one module a format, each giving a `TextTable`.

A format's module has `matches(file) -> bool`, which goes by the content where it can and never
claims another format's file, and `read(file) -> TextTable`. The table has a row for each value.
Whatever tells the file's blocks apart (frequency, plane, state) is a column, and every title
carries its unit. Modules whose names start with `_` are shared parts, and no formats.
"""

import importlib
import pkgutil
from functools import cache
from types import ModuleType

from beamhil.lut.core.storage import PathLike
from beamhil.lut.readers.delimited.blocks import parse_blocks
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.formats._file import SourceFile


def read_table(path: PathLike, example: str = "angle_deg,level_db") -> TextTable:
    """The file's table. `example` is the header that a refusal of delimited text suggests."""
    file = SourceFile(path)
    return formatted_table(file) or parse_blocks(file.text, file.source, example)


def formatted_table(file: SourceFile) -> TextTable | None:
    """The table of a file in one of the formats, or `None` for plain delimited text."""
    return next((format.read(file) for format in _formats() if format.matches(file)), None)


@cache
def _formats() -> list[ModuleType]:
    names = sorted(found.name for found in pkgutil.iter_modules(__path__))
    return [importlib.import_module(f"{__name__}.{name}") for name in names if name[0] != "_"]
