"""The `[verify]` section of a project."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from beamhil.lut.schema import AngleDeg, ElevationDeg, FrequencyHz, LevelDb, Schema


class ReferenceAntenna(Schema):
    """What the receiver read with an antenna of known gain in the array's place."""

    frequency_hz: FrequencyHz
    gain_dbi: float
    level_db: float
    uncertainty_db: Annotated[float, Field(ge=0)] = 0.5


class VerifySettings(Schema):
    step_deg: Annotated[float, Field(ge=0.001, le=30)] | None = None
    """The coarse step. The default is about a quarter of a sidelobe."""
    span_deg: tuple[AngleDeg, AngleDeg] = (-90.0, 90.0)
    elevation_span_deg: tuple[ElevationDeg, ElevationDeg] = (-90.0, 90.0)
    """Sidelobes are scanned and judged within these two spans only."""
    averages: Annotated[int, Field(ge=1, le=10_000)] = 1
    before_calibration: Annotated[int, Field(ge=0)] = 4
    """How many beams are also scanned with uncalibrated codes, for the report."""
    uncertainty_db: Annotated[float, Field(ge=0)] = 0.0
    """The range's own error in a relative level, such as the receiver's linearity."""
    uncertainty_deg: Annotated[float, Field(ge=0)] = 0.0
    """The range's own error in an angle, such as the mount's alignment."""
    stray_db: LevelDb | None = None
    """The range's strongest reflection, relative to the direct path."""
    max_drift_db: Annotated[float, Field(gt=0)] = 1.0
    """A larger change of one reading between the scan's start and end is a bench fault."""
    reference: tuple[ReferenceAntenna, ...] = ()

    @model_validator(mode="after")
    def _spans_ascend(self) -> Self:
        for key in ("span_deg", "elevation_span_deg"):
            if getattr(self, key)[0] >= getattr(self, key)[1]:
                raise ValueError(f"{key} must run from low to high")
        return self
