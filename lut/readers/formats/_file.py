"""A file whose format is yet to be found."""

from functools import cached_property
from pathlib import Path

from beamhil.lut.core.storage import PathLike, read_text
from beamhil.lut.readers.delimited.workbook import WORKBOOK_SUFFIXES, sheet_text

_BINARY_SUFFIXES = (".mat",)


class SourceFile:
    """Read once, however many formats look at it."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.source = str(path)
        self.suffix = self.path.suffix.lower()

    @cached_property
    def text(self) -> str:
        """A workbook's worksheet has tabs between its cells. A binary format has no text."""
        if self.suffix in WORKBOOK_SUFFIXES:
            return sheet_text(self.path)
        return "" if self.suffix in _BINARY_SUFFIXES else read_text(self.path)

    @cached_property
    def head(self) -> str:
        """As much of the text as a format needs to know its own."""
        return self.text[:20_000]
