"""Any rotator that Hamlib drives, through its `rotctld` server."""

import re

from beamhil.drivers.context import Context
from beamhil.drivers.links.link import require_address
from beamhil.drivers.links.tcp import TcpLink
from beamhil.drivers.positioners.motion import Angles, Motor
from beamhil.drivers.positioners.settings import MotorSettings

_PORT = 4533
_NUMBER = re.compile(r"-?\d{1,9}(\.\d+)?")
_REPORT = re.compile(r"RPRT (-?\d{1,9})")
_LIMIT = re.compile(rf"(m(?:in|ax)_(?:az|el))=({_NUMBER.pattern})")
_MOST_STATE_LINES = 50
# Hamlib's codes for a timeout, an input or output error, and a protocol error.
_BRIEF_FAULTS = (-5, -6, -8)


class Rotctld(Motor):
    Settings = MotorSettings

    def __init__(self, settings: MotorSettings, context: Context) -> None:
        address = require_address(settings.address, "positioner.address", f"localhost:{_PORT}")
        self._elevation_deg = 0.0
        link = TcpLink("rotator", address, context.log, settings.timeout_s, default_port=_PORT)
        super().__init__(settings, link)

    def _open(self) -> str:
        link = self._link
        with link.exchange():
            # The position marks the end of the state, whose length varies by version.
            link.send("\\dump_state\n+p")
            state = []
            while not (line := link.line()).startswith("get_pos:"):
                state.append(line)
                if len(state) > _MOST_STATE_LINES or not line.isprintable():
                    raise link.garbled(line, "\\dump_state")
            while not (line := link.line()).startswith("RPRT"):
                if not line.startswith(("Azimuth:", "Elevation:")):
                    raise link.garbled(line, "+p")
            self._check(line, "+p")
            if len(state) < 2:
                raise link.garbled(" ".join(state), "\\dump_state")
        limits = {match[1]: float(match[2]) for line in state if (match := _LIMIT.fullmatch(line))}
        if len(limits) == 4:
            self._ends = tuple((limits[f"min_{a}"], limits[f"max_{a}"]) for a in ("az", "el"))
        return f"Hamlib,rotator model {state[1]}"

    def _seek(self, positioner_deg: Angles) -> None:
        # P needs both angles, so an elevation that is not in use is sent back as it was read.
        low_deg, high_deg = self._ends[1]
        both_deg = (*positioner_deg, min(max(self._elevation_deg, low_deg), high_deg))
        request = f"P {both_deg[0]:.2f} {both_deg[1]:.2f}"
        self._check(self._link.ask(request), request)

    def _where(self) -> Angles:
        link = self._link
        with link.exchange():
            azimuth = link.ask("p")
            if not _NUMBER.fullmatch(azimuth):
                self._check(azimuth, "p")
                raise link.garbled(azimuth, "p")
            if not _NUMBER.fullmatch(elevation := link.line()):
                raise link.garbled(elevation, "p")
        self._elevation_deg = float(elevation)
        return float(azimuth), self._elevation_deg

    def _halt(self) -> None:
        self._check(self._link.ask("S"), "S")

    def _check(self, reply: str, request: str) -> None:
        report = _REPORT.fullmatch(reply)
        if report is None or int(report[1]) in _BRIEF_FAULTS:
            raise self._link.garbled(reply, request)
        if int(report[1]):
            raise self._link.failure(
                f"refused {request} with {reply}. Check its limits and its log"
            )
