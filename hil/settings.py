"""The project file's keys. Each layer declares the keys of its own sections."""

from typing import Annotated

from pydantic import ConfigDict, Field

from beamhil.calibration.settings import CalibrationSettings, TrimSettings
from beamhil.drivers.bench import BenchSettings
from beamhil.drivers.sim.settings import SimSettings
from beamhil.lut.beam import Beam
from beamhil.lut.caps import MAX_BEAMS, MAX_FREQUENCIES
from beamhil.lut.edge_prom import EdgePromSettings
from beamhil.lut.families import Family, TableSettings
from beamhil.lut.geometry import ArraySettings
from beamhil.lut.parts import PartSettings
from beamhil.lut.schema import FrequencyHz, Schema
from beamhil.verification.settings import VerifySettings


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


class ProjectSettings(Schema):
    frequency_hz: FrequencyHz
    frequencies_hz: Annotated[tuple[FrequencyHz, ...], Field(max_length=MAX_FREQUENCIES)] = ()
    """More frequencies at which every beam must meet its limits, unless it names its own."""
    array: ArraySettings
    board: BoardSection = BoardSection()
    receiver: ReceiverSection = ReceiverSection()
    positioner: DeviceSection = DeviceSection()
    bench: BenchSettings = BenchSettings()
    sim: SimSettings = SimSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    trim: TrimSettings = TrimSettings()
    verify: VerifySettings = VerifySettings()
    table: TableSettings = TableSettings()
    edge_prom: EdgePromSettings | None = None
    beam: Annotated[tuple[Beam, ...], Field(max_length=MAX_BEAMS)] = ()
    family: tuple[Family, ...] = ()
