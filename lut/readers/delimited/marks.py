"""Whether the mark in `2,532` or `2.532` sets off thousands, going by the rest of the table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.readers.delimited.columns import Column

_WHOLE = {mark: re.compile(rf"[-+−]?(\d{{1,3}}|[1-9]\d{{0,2}}(\{mark}\d{{3}})+)") for mark in ",."}
_OTHER = {",": ".", ".": ","}
_NEVER_THOUSANDS = r"db[a-z]*|deg\w*|rad\w*|ghz|angle|phase|theta|phi"
_FEWEST_HUNDREDS = 3


@dataclass(frozen=True, eq=False)
class Marks:
    numeric: Sequence[Sequence[str]]
    """The cells of the table's columns of numbers."""
    body: NDArray[np.intp]
    """The rows that are data."""
    separator: str

    def thousands(self, cells: Sequence[str], column: Column) -> str | None:
        """The mark that groups this column's digits, if one does."""
        if column.says(_NEVER_THOUSANDS):
            return None
        for mark in "," if self.separator == "," else ",.":
            if self._may_group(cells, mark) and self._groups(cells, mark):
                return mark
        return None

    def is_decimal_comma(self, cells: Sequence[str]) -> bool:
        return any(cell.count(",") == 1 and "." not in cell for cell in self._own(cells))

    def _own(self, cells: Sequence[str]) -> Iterator[str]:
        return filter(None, map(cells.__getitem__, self.body))

    def _may_group(self, cells: Sequence[str], mark: str) -> bool:
        """Every cell would be a well-formed number if the mark set off thousands."""
        wholes = (cell.partition(_OTHER[mark])[0].split(" ")[0] for cell in self._own(cells))
        return mark in "".join(cells) and all(map(_WHOLE[mark].fullmatch, wholes))

    def _groups(self, cells: Sequence[str], mark: str) -> bool:
        own, other = list(self._own(cells)), _OTHER[mark]
        if not any(mark in cell for cell in own):
            return False
        if any(other in cell or cell.count(mark) > 1 for cell in own):
            return True
        # 280 beside 2,532 is no number with three decimals.
        hundreds = sum(mark not in cell and len(cell.lstrip("-+−")) == 3 for cell in own)
        if self._is_decimal(mark):
            return mark == "," and hundreds >= _FEWEST_HUNDREDS
        is_likely = mark == "," or hundreds > 0
        return hundreds >= _FEWEST_HUNDREDS or (is_likely and self._is_decimal(other))

    def _is_decimal(self, mark: str) -> bool:
        """Some column has the mark where it cannot set off thousands."""
        return any(
            any(mark in cell for cell in self._own(cells)) and not self._may_group(cells, mark)
            for cells in self.numeric
        )
