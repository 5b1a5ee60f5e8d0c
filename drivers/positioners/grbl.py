"""A stepper turntable on GRBL 1.1."""

import warnings
from typing import Annotated, Literal

from pydantic import Field

from beamhil.drivers.context import Context
from beamhil.drivers.links.grbl import GrblBoard
from beamhil.drivers.links.link import require_address
from beamhil.drivers.links.serial_port import SerialLink
from beamhil.drivers.positioners.motion import Angles, Motor
from beamhil.drivers.positioners.settings import NamedAxisSettings, Speed


class GrblSettings(NamedAxisSettings):
    baud: Annotated[int, Field(ge=150, le=2_000_000)] = 115_200
    axis: Literal["X", "Y", "Z"] = "X"
    elevation_axis: Literal["X", "Y", "Z"] = "Y"
    units_per_deg: Annotated[float, Field(ge=1e-2, le=1e4)] = 1.0
    """GRBL's millimetres for each degree."""
    speed_deg_per_s: Speed = 10.0
    home: bool = False
    """Run the homing cycle on opening."""
    boot_s: Annotated[float, Field(ge=0, le=60)] = 2.5
    """How long to wait for a board that restarts when its port is opened."""


class Grbl(Motor):
    """Angles are work coordinates. GRBL counts steps, so it cannot see a motor that slips."""

    Settings = GrblSettings

    def __init__(self, settings: GrblSettings, context: Context) -> None:
        address = require_address(settings.address, "positioner.address", "/dev/ttyUSB0")
        self._settings = settings
        link = SerialLink("GRBL", address, context.log, settings.timeout_s, baud=settings.baud)
        self._board = GrblBoard(link, settings, "positioner")
        super().__init__(settings, link)

    def _open(self) -> str:
        identity = self._board.open()
        if self._board.counts_afresh:
            warnings.warn(
                "GRBL restarted when its port was opened, so it counts from where it stands now. "
                "Start each run on boresight, or set positioner.home = true.",
                stacklevel=1,
            )
        return identity

    def _seek(self, positioner_deg: Angles) -> None:
        scale = self._settings.units_per_deg
        work_mm = [angle_deg * scale for angle_deg in positioner_deg]
        self._board.jog(work_mm, self._settings.speed_deg_per_s * scale)

    def _where(self) -> Angles:
        return tuple(at_mm / self._settings.units_per_deg for at_mm in self._board.where_mm())

    def _halt(self) -> None:
        self._board.halt()

    def _put_back(self) -> None:
        self._board.put_back()
