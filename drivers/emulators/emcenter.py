"""An EMCenter with one EMControl card, which drives continuous turntables."""

import re

from beamhil.drivers.emulators.mechanics import QUICK, Mechanics
from beamhil.drivers.emulators.wire import Host, Peer
from beamhil.drivers.positioners.emcenter import EmCenterSettings
from beamhil.drivers.sim.world import SimulatedRange

_SEEK = re.compile(r"SK([PN]?) (-?\d+(?:\.\d+)?)")
_LIMITS_DEG = {"CL?": -360.0, "WL?": 360.0}


class EmCenterEmulator:
    """Every command gets a reply. It starts with a fault, which refuses moves until it is read."""

    def __init__(self, mechanics: Mechanics, settings: EmCenterSettings) -> None:
        self.mechanics = mechanics
        self.fault = 7
        self.unit = "DEGREES"
        self._axes = {settings.elevation_axis: 1, settings.axis: 0}

    def talk(self, peer: Peer) -> None:
        while True:
            line = peer.read_until().decode("latin-1").strip()
            axis = self._axes.get(line[:2])
            reply = "ERROR 1" if axis is None else self._answer(axis, line[2:])
            peer.reply(f"{reply}\n".encode())

    def _answer(self, axis: int, command: str) -> str:
        here_deg = self.mechanics.where()[axis]
        if seek := _SEEK.fullmatch(command):
            return self._seek(axis, seek[1], here_deg, float(seek[2]))
        if command == "ST":
            self.mechanics.stop([axis])
            return "OK"
        if command == "ERR?":
            fault, self.fault = self.fault, 0
            return str(fault)
        return {
            "*IDN?": "ETS-Lindgren, EMControl 7006-001, 1.5.0",
            "*OPC?": str(int(not self.mechanics.moving)),
            "CP?": f"{here_deg:.1f} {self.unit}",
            **{query: f"{limit_deg:.1f}" for query, limit_deg in _LIMITS_DEG.items()},
        }.get(command, "ERROR 1")

    def _seek(self, axis: int, way: str, here_deg: float, goal_deg: float) -> str:
        if self.fault or not _LIMITS_DEG["CL?"] <= goal_deg <= _LIMITS_DEG["WL?"]:
            return "ERROR 3"
        if not way:
            goal_deg = here_deg + (goal_deg - here_deg + 180) % 360 - 180
        elif (goal_deg > here_deg) != (way == "P"):
            return "OK"
        self.mechanics.seek([goal_deg if n == axis else None for n in range(2)])
        return "OK"


def serve(world: SimulatedRange, settings: EmCenterSettings, host: Host) -> dict[str, object]:
    device = EmCenterEmulator(Mechanics(world, settings, host.stack), settings)
    return {"address": host.serve_serial(device.talk), **QUICK}
