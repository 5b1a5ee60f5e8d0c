"""The `[scanner]` keys that every scanner shares."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamhil.drivers.positioners.axis import Axis
from beamhil.drivers.positioners.settings import Seconds
from beamhil.drivers.protocols import Place
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import Schema

OffsetMm = Annotated[float, Field(ge=-1e5, le=1e5)]


class Travel(Schema):
    """Soft limits, in the array's axes and from its origin. One that is absent is open."""

    min_x_mm: OffsetMm | None = None
    max_x_mm: OffsetMm | None = None
    min_y_mm: OffsetMm | None = None
    max_y_mm: OffsetMm | None = None
    speed_mm_per_s: Annotated[float, Field(ge=1e-2, le=1e4)] = 30.0

    @model_validator(mode="after")
    def _limits_hold_the_centre(self) -> Self:
        if any(not low <= 0 <= high for low, high in self.limits_mm):
            raise ValueError(
                "the soft limits count from the array's origin, so each min_ is 0 or less, and "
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


class FrameSettings(Travel):
    """For each axis: the frame's reading = offset + direction × place."""

    address: str | None = None
    x_offset_mm: OffsetMm = 0.0
    """What the frame reads with the probe in front of the array's origin."""
    y_offset_mm: OffsetMm = 0.0
    x_direction: Literal[1, -1] = 1
    """-1 if the frame's reading falls as the array's x rises."""
    y_direction: Literal[1, -1] = 1

    @property
    def axes(self) -> tuple[Axis, ...]:
        x_limits_mm, y_limits_mm = self.limits_mm
        return (
            Axis("x_", *x_limits_mm, self.x_offset_mm, self.x_direction),
            Axis("y_", *y_limits_mm, self.y_offset_mm, self.y_direction),
        )


class ScannerSettings(FrameSettings):
    """The keys of every motorised scanner."""

    baud: Annotated[int, Field(ge=150, le=2_000_000)] = 115_200
    x_axis: Literal["X", "Y", "Z"] = "X"
    """The machine's axis that moves the probe along the array's x."""
    y_axis: Literal["X", "Y", "Z"] = "Y"
    home: bool = False
    """Run the homing cycle on opening."""
    tolerance_mm: Annotated[float, Field(gt=0, le=10)] = 0.05
    backlash_mm: Annotated[float, Field(ge=0, le=50)] = 1.0
    """How far below a target its approach starts. 0 approaches from either side."""
    settle_s: Annotated[float, Field(ge=0, le=600)] = 0.2
    poll_s: Annotated[float, Field(gt=0, le=10)] = 0.02
    stall_s: Seconds = 5.0
    """A move fails after this long without getting nearer."""
    move_timeout_s: Seconds = 600.0
    timeout_s: Seconds = 2.0
    """How long to wait for a reply."""
    boot_s: Annotated[float, Field(ge=0, le=60)] = 2.5
    """How long to wait for a board that restarts when its port is opened."""

    @property
    def axis_names(self) -> tuple[str, ...]:
        return self.x_axis, self.y_axis

    @model_validator(mode="after")
    def _axes_differ(self) -> Self:
        if self.x_axis == self.y_axis:
            raise ValueError("x_axis and y_axis are the same; give each its own")
        return self
