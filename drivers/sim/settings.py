"""The `[sim]` section of a project: the simulated truth."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import AngleDeg, ElevationDeg, LevelDb, ProjectPath, Schema
from beamhil.lut.readers.array_settings import PatternSettings

NonNegative = Annotated[float, Field(ge=0, le=1e4)]
Channels = tuple[Annotated[int, Field(ge=0)], ...]
DelayNs = Annotated[float, Field(ge=-1e4, le=1e4)]


class Echo(Schema):
    """One reflected path, relative to the direct one."""

    level_db: Annotated[float, Field(ge=-300, le=20)]
    excess_m: Annotated[float, Field(ge=0, le=1e4)]
    """How much longer it is."""
    offset_deg: AngleDeg = 0.0
    elevation_offset_deg: ElevationDeg = 0.0
    """Its direction at the array, from the probe's."""


class SimSource(Schema):
    """One source in the room, at the probe's distance."""

    angle_deg: AngleDeg
    elevation_deg: ElevationDeg = 0.0
    level_db: Annotated[float, Field(ge=-300, le=100)] = 0.0
    """Against the probe."""
    phase_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    locked: bool = True
    """False for a free-running one: its phase is new in every reading, and its power adds."""
    to_deg: AngleDeg | None = None
    to_elevation_deg: ElevationDeg | None = None
    deg_per_s: NonNegative = 0.0
    """Its speed on its way there and back, in virtual time."""
    on_s: tuple[float, float] | None = None
    """When it comes on, and when it goes off."""

    @model_validator(mode="after")
    def _has_a_path(self) -> Self:
        if bool(self.deg_per_s) == (self.to_deg is None and self.to_elevation_deg is None):
            raise ValueError("a moving source needs deg_per_s, and to_deg or to_elevation_deg")
        if self.on_s and self.on_s[0] >= self.on_s[1]:
            raise ValueError("on_s must run from earlier to later")
        return self


class SimSettings(PatternSettings):
    """With both `state_error_*` at 0, a channel is exactly its error times its nominal value."""

    seed: Annotated[int, Field(ge=0)] = 1
    snr_db: Annotated[float, Field(ge=-100, le=400)] = 70.0
    """One reading's noise, below the beam of all channels in phase."""
    channel_gain_db: tuple[Annotated[float, Field(le=100)], ...] | None = None
    channel_phase_deg: tuple[float, ...] | None = None
    channel_delay_ps: NonNegative = 0.0
    """Rms spread of the channels' delays, which makes their phases differ with frequency."""

    chip: Literal["stated", "vector_modulator"] = "stated"
    """A `vector_modulator` has errors of its own, and the next four keys count only if written."""
    state_error_db: Annotated[float, Field(ge=0, le=20)] = 0.2
    state_error_deg: NonNegative = 2.5
    phase_per_gain_deg_per_db: Annotated[float, Field(ge=-100, le=100)] = 0.4
    state_delay_ps: NonNegative | None = None
    """Rms error of each phase code's delay, which changes its phase away from the project's
    frequency. Absent: none, unless the part changes with frequency."""
    leakage_db: LevelDb = -50.0
    """A channel's feedthrough whatever its codes, relative to full gain."""

    dead_channels: Channels = ()
    stuck_channels: Channels = ()
    """Channels that stay at full gain and phase code 0."""
    wiring: Channels | None = None
    """The element that each channel really feeds."""
    mirrored_phase: bool = False

    coupling_db: LevelDb | None = None
    """Mutual coupling between neighbours, on top of the patterns."""
    element_q: Annotated[float, Field(ge=0, le=1000)] = 0.0
    """The quality factor of each element's resonance, which makes it ring."""
    echoes: Annotated[tuple[Echo, ...], Field(max_length=1000)] = ()
    cable_delay_ns: DelayNs = 0.0
    """Of the direct path, from the source to the receiver."""
    crosstalk_db: Annotated[float, Field(ge=-300, le=60)] | None = None
    """Leakage that misses the antenna, relative to the beam of all channels in phase."""
    crosstalk_delay_ns: DelayNs = 0.0
    reflection_db: LevelDb | None = None
    """Short for one more echo, with 1.5 m of excess path."""
    reflection_offset_deg: AngleDeg = -35.0
    drift_db_per_hour: NonNegative = 0.0
    drift_deg_per_hour: NonNegative = 0.0
    """Drift of the receiver and its cables, which all channels share."""
    channel_drift_db_per_hour: NonNegative = 0.0
    channel_drift_deg_per_hour: NonNegative = 0.0
    """Rms drift of each channel on its own."""
    probe_deg: AngleDeg = 0.0
    probe_elevation_deg: ElevationDeg = 0.0
    """Where the probe really is until a positioner moves."""
    probe_distance_m: Annotated[float, Field(ge=1e-3, le=1e6)] | None = None
    probe_rolls: bool = True
    """On a roll axis, the probe's linear polarisation follows the array's."""
    path_db: Annotated[float, Field(ge=-200, le=100)] = 0.0
    sources: Annotated[tuple[SimSource, ...], Field(max_length=64)] | None = None
    """What the array receives in place of the probe. They turn with a positioner."""

    scanner_distance_mm: Annotated[float, Field(ge=0.01, le=1e5)] | None = None
    scanner_polarisation: Literal["x", "y"] = "y"
    scanner_waveguide_mm: tuple[NonNegative, NonNegative] | None = None
    scanner_probe_pattern: ProjectPath | None = None
    """The truth of four keys of `[scanner]`. Absent: as stated there."""
    scanner_offset_mm: tuple[float, float] = (0.0, 0.0)
    """Where the array's origin really is, in the scanner's x and y."""
    scanner_ripple_mm: NonNegative = 0.01
    """A periodic error of the probe's place, which the scanner does not report."""
    probe_reflection_db: LevelDb | None = None
    """The wave that bounces between a scanner's probe and the array, against the direct one."""

    reading_s: NonNegative = 0.01
    point_s: NonNegative = 1e-4
    """What each frequency after the first adds to a reading."""
    load_s: NonNegative = 0.0
    """What the board takes to load one set of codes."""
    turntable_deg_per_s: Annotated[float, Field(ge=1e-3)] = 6.0
    turntable_settle_s: NonNegative = 0.5
    fault_rate: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The fraction of readings that time out."""

    def state_errors(self) -> "SimSettings":
        """With the defaults of the keys for state errors turned off, on a chip that has its own."""
        off = {"state_error_db": 0, "state_error_deg": 0, "phase_per_gain_deg_per_db": 0}
        off |= {"leakage_db": -300}
        unwritten = {key: value for key, value in off.items() if key not in self.model_fields_set}
        return self if self.chip == "stated" else self.model_copy(update=unwritten)

    def check_channels(self, count: int) -> None:
        """Refuse lists that do not suit an array of `count` elements."""
        for key in ("channel_gain_db", "channel_phase_deg", "wiring"):
            given = getattr(self, key)
            if given is not None and len(given) != count:
                raise InputError(
                    f"sim.{key} has {len(given)} values, but the array has {count} elements. "
                    "Give one value per element."
                )
        for key in ("dead_channels", "stuck_channels"):
            if any(channel >= count for channel in getattr(self, key)):
                raise InputError(f"sim.{key}: channels count from 0 to {count - 1}.")
        if self.wiring is not None and sorted(self.wiring) != list(range(count)):
            raise InputError(f"sim.wiring must hold each of 0 to {count - 1} once.")
