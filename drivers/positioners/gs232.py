"""Yaesu GS-232A and GS-232B rotator controllers, and the many that copy them."""

import re
import time
from typing import Annotated

from pydantic import Field

from beamhil.drivers.context import Context
from beamhil.drivers.links.link import require_address
from beamhil.drivers.links.serial_port import SerialLink
from beamhil.drivers.positioners.motion import Angles, Motor
from beamhil.drivers.positioners.settings import (
    BacklashDeg,
    MotorSettings,
    RotationDeg,
    Speed,
    ToleranceDeg,
)

_POSITIONS = {
    "GS-232A": re.compile(r"\+(\d{4})(?:\s*\+(\d{4}))?"),
    "GS-232B": re.compile(r"AZ\s*=\s*(-?\d{1,3})(?:\s*EL\s*=\s*(-?\d{1,3}))?"),
}


class Gs232Settings(MotorSettings):
    """It has whole degrees and no negative ones, so boresight is in mid-range."""

    baud: Annotated[int, Field(ge=150, le=1_000_000)] = 9600
    max_deg: RotationDeg = 179.0
    offset_deg: RotationDeg = 180.0
    tolerance_deg: ToleranceDeg = 1.0
    backlash_deg: BacklashDeg = 4.0
    speed_deg_per_s: Speed | None = 6.0


class Gs232(Motor):
    Settings = Gs232Settings
    _step = 1.0
    # Some rotate on to 450°, but their readings may then wrap.
    _ends = ((0.0, 359.0), (0.0, 180.0))

    def __init__(self, settings: Gs232Settings, context: Context) -> None:
        address = require_address(settings.address, "positioner.address", "/dev/ttyUSB0")
        link = SerialLink("rotator", address, context.log, settings.timeout_s, settings.baud)
        link.end = "\r"
        self._model = ""
        super().__init__(settings, link)

    def _open(self) -> str:
        self._where()
        return f"Yaesu,{self._model}"

    def _seek(self, positioner_deg: Angles) -> None:
        angles = " ".join(f"{round(angle_deg):03d}" for angle_deg in positioner_deg)
        self._link.send(("W" if len(positioner_deg) == 2 else "M") + angles)

    def _where(self) -> Angles:
        link = self._link
        with link.exchange():
            link.discard()
            link.send("C2")
            # Some controllers acknowledge a move with a bare carriage return.
            deadline_s = time.monotonic() + link.timeout_s
            reply = ""
            while not reply and time.monotonic() < deadline_s:
                reply = link.read_until(b"\r").decode("latin-1").strip()
        for model, pattern in _POSITIONS.items():
            if match := pattern.fullmatch(reply):
                self._model = model
                angles_deg = tuple(float(text) for text in match.groups() if text)
                if len(angles_deg) < len(self._axes):
                    raise self._link.failure("has no elevation. Remove the elevation limits")
                return angles_deg
        raise link.garbled(reply, "C2")

    def _halt(self) -> None:
        # The first return ends any command that was cut short.
        self._link.send("\rS")
        time.sleep(self._motion.poll_s)
        self._where()
