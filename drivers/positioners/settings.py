"""The `[positioner]` keys that every positioner shares, and the axes that they describe."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamhil.drivers.positioners.axis import Axis
from beamhil.drivers.positioners.mounts import PLAIN, Mount, MountKind
from beamhil.drivers.protocols import Position
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import Schema

RotationDeg = Annotated[float, Field(ge=-720, le=720)]
Seconds = Annotated[float, Field(gt=0, le=86_400)]
Speed = Annotated[float, Field(ge=1e-3, le=1e4)]
ToleranceDeg = Annotated[float, Field(gt=0, le=10)]
BacklashDeg = Annotated[float, Field(ge=0, le=45)]


class PositionerSettings(Schema):
    """Limits count from boresight. With no range of elevation, there is one axis."""

    address: str | None = None
    mount: MountKind = PLAIN
    """With a roll axis, the keys of elevation are that axis's."""
    min_deg: RotationDeg = -180.0
    max_deg: RotationDeg = 180.0
    min_elevation_deg: RotationDeg = 0.0
    max_elevation_deg: RotationDeg = 0.0
    offset_deg: RotationDeg = 0.0
    """What the positioner reads when the probe is on boresight."""
    elevation_offset_deg: RotationDeg = 0.0
    direction: Literal[1, -1] = 1
    """-1 if the positioner's reading falls as the array's angle rises."""
    elevation_direction: Literal[1, -1] = 1
    speed_deg_per_s: Speed | None = None
    """For the estimate of a run's time."""

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_deg > self.max_deg or self.min_elevation_deg > self.max_elevation_deg:
            raise ValueError("a min_ limit is above its max_ limit; swap them")
        ends_deg = self.min_elevation_deg, self.max_elevation_deg
        if self.mount != "roll_over_azimuth" and any(90 < abs(x) < math.inf for x in ends_deg):
            raise ValueError(
                "the limits of elevation must lie within ±90°; only a roll goes beyond"
            )
        return self

    @property
    def mounting(self) -> Mount:
        ends_deg = self.min_elevation_deg, self.max_elevation_deg
        return Mount(self.mount, (self.min_deg, self.max_deg), ends_deg)

    @property
    def axes(self) -> tuple[Axis, ...]:
        azimuth = Axis("", self.min_deg, self.max_deg, self.offset_deg, self.direction)
        limits_deg = (self.min_elevation_deg, self.max_elevation_deg)
        tilt = Axis("elevation_", *limits_deg, self.elevation_offset_deg, self.elevation_direction)
        return (azimuth, tilt) if any(limits_deg) else (azimuth,)

    def check(self, target: Position) -> tuple[float, ...]:
        """Each axis's angle for a target. One that is outside the soft limits is refused."""
        if not all(map(math.isfinite, target)):
            raise InputError(f"Cannot move to {target.angle_deg}°, {target.elevation_deg}°.")
        if len(self.axes) == 1 and target.elevation_deg:
            raise InputError(
                f"A reading at {target.elevation_deg:g}° of elevation needs a second axis. If the "
                "positioner has one, set positioner.min_elevation_deg and max_elevation_deg."
            )
        angles_deg = tuple(self.mounting.axes_deg(target)[0].tolist()[: len(self.axes)])
        for axis, angle_deg in zip(self.axes, angles_deg, strict=True):
            if not axis.low <= angle_deg <= axis.high:
                raise InputError(
                    f"{angle_deg:g}° is outside positioner.min_{axis.infix}deg and "
                    f"max_{axis.infix}deg, {axis.low:g}° to {axis.high:g}°. Widen them if "
                    "the positioner and its cables allow."
                )
        return angles_deg


class MotorSettings(PositionerSettings):
    tolerance_deg: ToleranceDeg = 0.2
    backlash_deg: BacklashDeg = 2.0
    """How far below a target its approach starts. 0 approaches from either side."""
    settle_s: Annotated[float, Field(ge=0, le=600)] = 0.5
    poll_s: Annotated[float, Field(gt=0, le=10)] = 0.05
    stall_s: Seconds = 5.0
    """A move fails after this long without getting nearer."""
    move_timeout_s: Seconds = 600.0
    timeout_s: Seconds = 2.0
    """How long to wait for a reply."""


class NamedAxisSettings(MotorSettings):
    """For a controller with several axes to choose from."""

    axis: str
    elevation_axis: str

    @property
    def axis_names(self) -> tuple[str, ...]:
        return (self.axis, self.elevation_axis)[: len(self.axes)]

    @model_validator(mode="after")
    def _axes_differ(self) -> Self:
        if len(set(self.axis_names)) < len(self.axes):
            raise ValueError("axis and elevation_axis are the same; give each its own")
        return self
