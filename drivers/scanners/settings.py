"""The `[scanner]` keys that every scanner shares."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from beamhil.drivers.protocols import Place
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import Schema

OffsetMm = Annotated[float, Field(ge=-1e5, le=1e5)]


class Travel(Schema):
    """Soft limits, in the array's axes and from its centre. One that is absent is open."""

    min_x_mm: OffsetMm | None = None
    max_x_mm: OffsetMm | None = None
    min_y_mm: OffsetMm | None = None
    max_y_mm: OffsetMm | None = None
    speed_mm_per_s: Annotated[float, Field(ge=1e-2, le=1e4)] = 30.0

    @model_validator(mode="after")
    def _limits_hold_the_centre(self) -> Self:
        if any(not low <= 0 <= high for low, high in self.limits_mm):
            raise ValueError(
                "the soft limits count from the array's centre, so each min_ is 0 or less, and "
                "each max_ is 0 or more"
            )
        return self

    @property
    def limits_mm(self) -> tuple[tuple[float, float], ...]:
        """Low and high, for x and for y."""
        pairs = (self.min_x_mm, self.max_x_mm), (self.min_y_mm, self.max_y_mm)
        return tuple(
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in pairs
        )

    def check(self, target: Place) -> None:
        """Refuse a place outside the soft limits."""
        if not all(map(math.isfinite, target)):
            raise InputError(f"Cannot move to x = {target.x_mm} mm, y = {target.y_mm} mm.")
        for axis, at_mm, (low, high) in zip("xy", target, self.limits_mm, strict=True):
            if not low <= at_mm <= high:
                key, end_mm = ("min", low) if at_mm < low else ("max", high)
                raise InputError(
                    f"{axis} = {at_mm:g} mm is beyond the soft limit scanner.{key}_{axis}_mm, "
                    f"{end_mm:g} mm. Widen that if the frame and the cables allow, or make "
                    "scanner.span_mm smaller."
                )
