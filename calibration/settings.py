"""The `[range]`, `[calibration]` and `[trim]` sections of a project."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from beamhil.lut.core.schema import AngleDeg, ElevationDeg, FrequencyHz, LevelDb, Schema
from beamhil.lut.core.size_limits import MAX_FREQUENCIES

MAX_READINGS = 1_000_000
Readings = Annotated[int, Field(ge=1, le=MAX_READINGS)]
DistanceM = Annotated[float, Field(ge=1e-3, le=1e6)]
_LEAST_SPAN_HZ = 1e5


class RangeSettings(Schema):
    """The room that the array is measured in."""

    sweep_hz: tuple[FrequencyHz, FrequencyHz] | None = None
    """The band that the bench may sweep. With it, readings are time-gated."""
    length_m: DistanceM | None = None
    """From the origin of the array to the probe. Absent: the far field."""

    @model_validator(mode="after")
    def _band_ascends(self) -> Self:
        if self.sweep_hz and self.sweep_hz[1] - self.sweep_hz[0] < _LEAST_SPAN_HZ:
            raise ValueError(
                "sweep_hz must run from low to high over 100 kHz or more, such as [9.3e9, 11.3e9]"
            )
        return self


class CalibrationSettings(Schema):
    """How to calibrate."""

    method: str | None = None
    """Absent: `orthogonal` with a complex receiver, and `coded` with a power-only one."""
    readings: Readings | None = None
    """The most readings to spend on the channels. Absent: 12 for each."""
    frequencies_hz: Annotated[tuple[FrequencyHz, ...], Field(max_length=MAX_FREQUENCIES)] = ()
    """More frequencies than those of the project and its beams."""

    angle_deg: AngleDeg = 0.0
    elevation_deg: ElevationDeg = 0.0
    """Where a positioner points while the channels are measured."""
    probe_distance_m: DistanceM | None = None
    """Another name of `range.length_m`."""

    states: bool | None = None
    patterns: bool | None = None
    """Whether to measure these too. Absent: only when calibrating for beams that need them."""
    state_readings: Annotated[int, Field(ge=16, le=MAX_READINGS)] | None = None
    pattern_step_deg: Annotated[float, Field(ge=0.25, le=45)] | None = None
    pattern_span_deg: tuple[AngleDeg, AngleDeg] | None = None

    weak_db: LevelDb = -6.0
    """A channel this far below the median one is named as weak."""
    max_uncertainty_deg: Annotated[float, Field(gt=0, le=60)] = 10.0
    """A calibration whose median channel has a larger 95 % uncertainty than this is refused."""

    @model_validator(mode="after")
    def _span_ascends(self) -> Self:
        if self.pattern_span_deg and self.pattern_span_deg[0] >= self.pattern_span_deg[1]:
            raise ValueError("pattern_span_deg must run from low to high, such as [-60, 60]")
        return self


class TrimSettings(Schema):
    """How to deepen nulls and notches from readings."""

    readings: Annotated[int, Field(ge=0, le=10_000)] | None = None
    """The most readings to spend on one beam; 0 turns the trim off. Absent: set by its limits."""
    margin_db: Annotated[float, Field(ge=0, le=100)] = 6.0
    """The trim stops once nulls and notches are this far inside their limits."""
