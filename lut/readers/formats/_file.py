"""A file whose format is yet to be found."""

from functools import cached_property
from pathlib import Path

from beamhil.lut.core.storage import PathLike, read_text
from beamhil.lut.readers.delimited.workbook import WORKBOOK_SUFFIXES, worksheets

_BINARY_SUFFIXES = (".mat",)


class SourceFile:
    """Read once, however many formats look at it."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.source = str(path)
        self.suffix = self.path.suffix.lower()

    @cached_property
    def sheets(self) -> dict[str, str]:
        """A workbook's worksheets of numbers, with tabs between their cells."""
        return worksheets(self.path) if self.suffix in WORKBOOK_SUFFIXES else {}

    @cached_property
    def text(self) -> str:
        """A binary format has none, and nor has a workbook of several worksheets."""
        if self.suffix in WORKBOOK_SUFFIXES:
            return "".join(self.sheets.values()) if len(self.sheets) == 1 else ""
        return "" if self.suffix in _BINARY_SUFFIXES else read_text(self.path).replace("\xa0", " ")

    @cached_property
    def head(self) -> str:
        """As much of the text as a format needs to know its own."""
        return self.text[:20_000]

    def sheet(self, name: str) -> "SourceFile":
        """One worksheet, as if the workbook had no other."""
        own = SourceFile(self.path)
        own.source, own.sheets = f"{self.source} [{name}]", {name: self.sheets[name]}
        return own
