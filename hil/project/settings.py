"""The project file's keys. Each layer declares the keys of its own sections."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from beamhil.calibration.settings import CalibrationSettings, RangeSettings, TrimSettings
from beamhil.drivers.bench import BenchSettings
from beamhil.drivers.sim.settings import SimSettings
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.families import Family
from beamhil.lut.core.schema import (
    AngleDeg,
    ElevationDeg,
    FrequencyHz,
    LevelDb,
    Schema,
    TemperatureC,
)
from beamhil.lut.core.size_limits import MAX_BEAMS, MAX_FREQUENCIES
from beamhil.lut.hardware.parts import PartSettings
from beamhil.lut.readers.array_settings import ArraySettings
from beamhil.lut.tables.edge_prom.schema import EdgePromSettings
from beamhil.lut.tables.settings import TableSettings
from beamhil.project.scanner import ScannerSection


class DeviceSection(Schema):
    """A driver's name. The driver validates the section's other keys."""

    model_config = ConfigDict(extra="allow")
    driver: str | None = None


class BoardSection(DeviceSection, PartSettings):
    model_config = ConfigDict(extra="allow")
    serial: str | None = None
    """The unit's serial number. A calibration is refused on any other."""
    channels: int | None = None


class ReceiverSection(DeviceSection):
    power_only: bool = False


class ReferenceAntenna(Schema):
    """What the receiver read with an antenna of known gain in the array's place."""

    frequency_hz: FrequencyHz
    gain_dbi: float
    level_db: float
    uncertainty_db: Annotated[float, Field(ge=0)] = 0.5
    gated: bool = False
    """The room's echoes were removed from this reading, as by the VNA's own time gate."""
    scanned: bool = False
    """`level_db` is the peak of a near-field scan of the standard, and no single reading."""


class VerifySettings(Schema):
    """The `[verify]` section."""

    method: Literal["auto", "direct", "model"] = "auto"
    """Read every direction of every beam, or infer them from the measured array and check that."""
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
    """The range's own error in an angle, such as the positioner's alignment."""
    stray_db: LevelDb | None = None
    """The range's strongest reflection that no gate removes, relative to the direct path."""
    max_drift_db: Annotated[float, Field(gt=0)] = 1.0
    """A larger change of one reading between the scan's start and end is a bench fault."""
    temperature_c: TemperatureC | None = None
    """The unit's, if not `table.reference_temperature_c`. It selects the bank that is judged."""
    reference: tuple[ReferenceAntenna, ...] = ()

    @model_validator(mode="after")
    def _spans_ascend(self) -> Self:
        for key in ("span_deg", "elevation_span_deg"):
            low, high = getattr(self, key)
            # The one cut that a turntable reaches.
            if low >= high and not (key == "elevation_span_deg" and low == high == 0):
                raise ValueError(f"{key} must run from low to high")
        return self


class ProjectSettings(Schema):
    frequency_hz: FrequencyHz
    frequencies_hz: Annotated[tuple[FrequencyHz, ...], Field(max_length=MAX_FREQUENCIES)] = ()
    """More frequencies at which every beam must meet its limits, unless it names its own."""
    array: ArraySettings
    board: BoardSection = BoardSection()
    receiver: ReceiverSection = ReceiverSection()
    positioner: DeviceSection = DeviceSection()
    scanner: ScannerSection = ScannerSection()
    bench: BenchSettings = BenchSettings()
    range: RangeSettings = RangeSettings()
    sim: SimSettings = SimSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    trim: TrimSettings = TrimSettings()
    verify: VerifySettings = VerifySettings()
    table: TableSettings = TableSettings()
    edge_prom: EdgePromSettings | None = None
    beam: Annotated[tuple[Beam, ...], Field(max_length=MAX_BEAMS)] = ()
    family: tuple[Family, ...] = ()

    @model_validator(mode="after")
    def _scanner_stands_alone(self) -> Self:
        others = {
            "[positioner]": self.positioner.driver,
            "range.length_m": self.range.length_m or self.calibration.probe_distance_m,
            "bench.probe_deg": any(self.bench.probe),
            "calibration.angle_deg": self.calibration.angle_deg or self.calibration.elevation_deg,
        }
        for name, given in others.items():
            if given and self.scanner.driver:
                raise ValueError(f"{name} is for a far-field range, and [scanner] is not. Keep one")
        return self

    @model_validator(mode="after")
    def _probe_is_where_stated(self) -> Self:
        """Under both names of the range's length, and in the simulator unless `[sim]` moves it."""
        lengths_m = {self.range.length_m, self.calibration.probe_distance_m} - {None}
        if len(lengths_m) > 1:
            raise ValueError(
                "range.length_m and calibration.probe_distance_m are the same length. Give one"
            )
        length_m = next(iter(lengths_m), None)
        length = {"probe_distance_m": length_m} if length_m else {}
        angles = {"probe_deg", "probe_elevation_deg"} & self.bench.model_fields_set
        stated = length | {key: getattr(self.bench, key) for key in angles}
        truths = ("distance_mm", "polarisation", "waveguide_mm", "probe_pattern")
        written = self.scanner.model_fields_set.intersection(truths)
        stated |= {f"scanner_{key}": getattr(self.scanner, key) for key in written}
        changes = {
            "range": {"length_m": length_m},
            "calibration": length,
            "sim": {k: v for k, v in stated.items() if k not in self.sim.model_fields_set},
        }
        for section, change in changes.items():
            object.__setattr__(self, section, getattr(self, section).model_copy(update=change))
        return self
