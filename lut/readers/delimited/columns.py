"""A table as titled columns, and what each title says about its column."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import FloatArray, IntArray

HZ_PER_UNIT = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_MOST_LISTED = 12
_SYMBOLS = str.maketrans({"θ": " theta ", "φ": " phi ", "ϕ": " phi ", "°": " deg ", "º": " deg "})


def listing(items: list[str]) -> str:
    """The items for a message, with the middle of a long list left out."""
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 2], "…", items[-1]]
    return ", ".join(items)


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers with NaN for blanks, or text."""

    number: int
    """Its place in the file, from 1."""
    title: str
    values: NDArray[Any]

    @property
    def label(self) -> str:
        """What to call it in a message, and in an option."""
        return self.title or str(self.number)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind == "f"

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The title in lower-case words, without the variation that HFSS appends to it."""
        title = re.sub(r" - \S+='.*", "", self.title)
        title = re.sub(
            r"(?<![A-Za-z])(d[Bb][a-z]?)|([kMG]?Hz)", lambda m: f" {m[0].lower()} ", title
        )
        title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title.replace("dB", " db"))
        return tuple(re.findall(r"[^\W_]+", title.lower().translate(_SYMBOLS)))

    def says(self, pattern: str) -> bool:
        """True if a whole word of the title matches."""
        return any(re.fullmatch(pattern, word) for word in self.words)

    def distinct(self) -> NDArray[Any]:
        """Its values in order, once each, without blanks."""
        filled = ~np.isnan(self.values) if self.is_numeric else self.values != ""
        return np.unique(self.values[filled])

    def only(self) -> Any:
        """The value that fills it, if one does."""
        return values[0] if len(values := self.distinct()) == 1 else None

    def in_hz(self) -> FloatArray:
        """Frequencies, scaled by the unit in the title."""
        units = [word for word in ("hz", *self.words) if word in HZ_PER_UNIT]
        return self.values * HZ_PER_UNIT[units[-1]]


@dataclass(frozen=True, eq=False)
class TextTable:
    """Columns of equal length."""

    source: str
    columns: tuple[Column, ...]
    lines: IntArray
    """Each row's line in the file."""
    preamble: str = ""
    """The text above the first row."""
    notes: tuple[str, ...] = ()
    """What was assumed or left out."""
    basis: str = "unknown"
    """`simulated` or `measured`, where the format says which."""

    @classmethod
    def of(cls, source: str, columns: dict[str, FloatArray]) -> Self:
        """A table of values that did not come from one line each."""
        made = tuple(Column(k, *item) for k, item in enumerate(columns.items(), 1))
        return cls(source, made, np.arange(len(made[0].values)) + 1)

    def rows(self, keep: NDArray[np.bool_]) -> Self:
        columns = tuple(replace(column, values=column.values[keep]) for column in self.columns)
        return replace(self, columns=columns, lines=self.lines[keep])

    def finite(self, column: Column, largest: float = 1e30) -> FloatArray:
        """A column's values, of which none may be blank, text or as large as `largest`."""
        bad = ~(np.abs(column.values) < largest) if column.is_numeric else np.array([True])
        if bad.any():
            raise InputError(
                f"{self.source}: line {self.lines[bad.argmax()]} has no finite number in column "
                f"{column.label}. Fill it in."
            )
        return column.values

    def find(self, pattern: str) -> Column | None:
        """The first column whose title starts with a word that matches."""
        return next(
            (c for c in self.columns if c.words and re.fullmatch(pattern, c.words[0])), None
        )

    def column(self, name: str, option: str) -> Column:
        """The column with this title or number, or the only one with `name` in its title."""

        def plain(text: str) -> str:
            return "".join(text.casefold().split())

        wanted = plain(name)
        for found in (
            [c for c in self.columns if c.title == name],
            [c for c in self.columns if plain(c.title) == wanted],
            [c for c in self.columns if str(c.number) == wanted],
            [c for c in self.columns if plain(c.title).startswith(wanted)],
            [c for c in self.columns if wanted in plain(c.title)],
        ):
            if len(found) == 1:
                return found[0]
            if found:
                break
        choices = listing([f"{c.number} {c.title}".strip() for c in found or self.columns])
        raise InputError(
            f"{self.source}: has {'several columns' if found else 'no column'} named {name!r}. "
            f"Give {option} a title or a number from: {choices}."
        )
