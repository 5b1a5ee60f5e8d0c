"""The `[array]` section of a project, and the array that it describes."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamhil.lut.array import Array
from beamhil.lut.caps import MAX_ELEMENTS
from beamhil.lut.errors import InputError
from beamhil.lut.schema import ProjectPath, Schema
from beamhil.lut.units import LIGHT_M_PER_S, FloatArray

Count = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]
Positive = Annotated[float, Field(gt=0)]
Positions = Annotated[
    tuple[float | tuple[float, ...], ...], Field(min_length=1, max_length=MAX_ELEMENTS)
]

_PLACEMENTS = ("spacing_mm", "spacing_wavelengths", "positions_mm", "positions_wavelengths")


class PatternSettings(Schema):
    """How to read a file of embedded patterns. `[array]` and `[sim]` share these keys."""

    patterns: ProjectPath | None = None
    patterns_include_position_phase: bool | None = None
    """Absent: true for the pattern CSV, false for an HFSS set."""
    patterns_polarisation: Literal["auto", "theta", "phi", "x", "y", "rhcp", "lhcp"] = "auto"

    def applied_to(self, array: Array) -> Array:
        """`array` with these patterns, or with none."""
        if self.patterns is None:
            return replace(array, patterns=None)
        from beamhil.lut.pattern_files import read_patterns

        patterns = read_patterns(
            self.patterns, array, self.patterns_include_position_phase, self.patterns_polarisation
        )
        return replace(array, patterns=patterns)


class ArraySettings(PatternSettings):
    """Where the elements are. Element 0 is at the most negative x; a grid counts row by row."""

    elements: Count | None = None
    rows: Count = 1
    spacing_mm: Positive | None = None
    spacing_wavelengths: Positive | None = None
    row_spacing_mm: Positive | None = None
    row_spacing_wavelengths: Positive | None = None
    positions_mm: Positions | None = None
    positions_wavelengths: Positions | None = None
    failed_elements: tuple[Annotated[int, Field(ge=0)], ...] = ()

    @model_validator(mode="after")
    def _one_placement(self) -> Self:
        given = [key for key in _PLACEMENTS if getattr(self, key) is not None]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"give exactly one of {', '.join(_PLACEMENTS)}{found}")
        listed = self.positions_mm or self.positions_wavelengths
        if listed is None and self.elements is None:
            raise ValueError(f"{given[0]} needs `elements`, the number of elements in all")
        if listed is not None and self.elements not in (None, len(listed)):
            raise ValueError(
                f"elements is {self.elements}, but {given[0]} lists {len(listed)}; make them agree"
            )
        if listed is not None and len({np.shape(position) for position in listed}) > 1:
            raise ValueError(f"{given[0]} mixes forms; write all as x, [x, y] or [x, y, z]")
        if (self.elements or 0) % self.rows:
            raise ValueError(f"{self.elements} elements do not fill {self.rows} equal rows")
        return self

    def build(self, frequency_hz: float) -> Array:
        array = Array.from_wavelengths(self._wavelengths(frequency_hz), frequency_hz)
        if any(element >= array.elements for element in self.failed_elements):
            raise InputError(f"array.failed_elements count from 0 to {array.elements - 1}.")
        return self.applied_to(replace(array, failed=tuple(sorted(set(self.failed_elements)))))

    def _wavelengths(self, frequency_hz: float) -> FloatArray:
        per_mm = frequency_hz / LIGHT_M_PER_S / 1e3
        if self.positions_wavelengths is not None:
            return np.array(self.positions_wavelengths)
        if self.positions_mm is not None:
            return np.array(self.positions_mm) * per_mm
        step = self.spacing_wavelengths or (self.spacing_mm or 0) * per_mm
        row_step = self.row_spacing_wavelengths or (self.row_spacing_mm or 0) * per_mm or step
        elements = self.elements or 0
        row, column = np.divmod(np.arange(elements), elements // self.rows)
        return np.column_stack([(column - column.mean()) * step, (row - row.mean()) * row_step])
