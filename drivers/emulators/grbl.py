"""GRBL 1.1, as far as beamhil needs it: jogs, homing, reports and the real-time bytes."""

import re

from beamhil.drivers.emulators.frame import QUICK_SCAN, Frame
from beamhil.drivers.emulators.mechanics import QUICK, Mechanics
from beamhil.drivers.emulators.motors import Motors
from beamhil.drivers.emulators.wire import Host, Peer
from beamhil.drivers.positioners.grbl import GrblSettings
from beamhil.drivers.scanners.settings import ScannerSettings
from beamhil.drivers.sim.world import SimulatedRange

_JOG = re.compile(r"\$J=((?:G2[01]|G9[01])*)((?:[XYZ]-?\d+(?:\.\d*)?)+)(F\d+(?:\.\d*)?)?")
_BANNER = "\r\nGrbl 1.1h ['$' for help]"
_WORK_OFFSET = {"X": -12.0, "Y": 3.5, "Z": 0.0}
_REPORTS_PER_OFFSET = 10
_GROUPS = (("G17", "G18", "G19"), ("G21", "G20"), ("G90", "G91"), ("G8", "G7"), ("G50", "G51"))
_MM_PER_INCH = 25.4


class GrblEmulator:
    """Its work coordinates are what its motors read, and differ from its machine coordinates.

    It starts in inches and relative moves. With `is_hal` it is grblHAL on a lathe, which takes X
    as a diameter, numbers its alarms, and shows no tool until one has been changed.
    """

    def __init__(
        self, mechanics: Motors, settings: GrblSettings | ScannerSettings, is_hal: bool = False
    ) -> None:
        self.modes = ["G17", "G20", "G91", *["G7", "G50"] * is_hal]
        self._is_hal = is_hal
        self.mechanics = mechanics
        self.alarm = False
        self.inches = False
        self.idle_ms = 255
        """How long its motors hold after a move. 255 is for ever."""
        self.unknown_words: set[str] = set()
        """G-code that this build lacks."""
        self._tool = "T0"
        self._unsaid: list[str] = []
        self._letters = settings.axis_names
        self._scale = settings.units_per_deg if isinstance(settings, GrblSettings) else 1.0
        self._reports = 0

    def restart(self, banner: bool = True) -> None:
        """Start afresh. The banner comes before the next reply, unless it is lost."""
        self.mechanics.restart()
        self._tool = "T0"
        self.modes = [group[0] for group in _GROUPS[: len(self.modes)]]
        self._unsaid = [_BANNER] * banner

    def talk(self, peer: Peer) -> None:
        line = b""
        while True:
            byte, said = peer.read(1), []
            if byte == b"?":
                said = [self._status()]
            elif byte in (b"\x85", b"!"):
                self.mechanics.stop()
            elif byte == b"\x18":
                self.alarm |= self.mechanics.moving
                self.restart(banner=False)
                line, said = b"", [_BANNER]
            elif byte in b"\r\n":
                line, said = b"", self._answer(line.decode("latin-1").replace(" ", "").upper())
            else:
                line += byte
            if said:
                said, self._unsaid = self._unsaid + said, []
                peer.reply("".join(f"{text}\r\n" for text in said).encode())

    def _status(self) -> str:
        work = dict(zip(self._letters, self.mechanics.where(), strict=False))
        machine = [work.get(name, 0.0) * self._scale + zero for name, zero in _WORK_OFFSET.items()]
        alarm = "Alarm:11" if self._is_hal else "Alarm"
        state = alarm if self.alarm else "Jog" if self.mechanics.moving else "Idle"
        fields = [state, "MPos:" + ",".join(f"{at:.3f}" for at in machine), "FS:0,0"]
        self._reports += 1
        if self._reports % _REPORTS_PER_OFFSET == 0:
            fields.append("WCO:" + ",".join(f"{zero:.3f}" for zero in _WORK_OFFSET.values()))
        return f"<{'|'.join(fields)}>"

    def _with(self, words: str) -> list[str]:
        """Its modes, each replaced by the one of its group that is among `words`."""
        given = re.findall(r"G\d+", words)
        pairs = zip(self.modes, _GROUPS, strict=False)
        return [next((word for word in given if word in group), mode) for mode, group in pairs]

    def _jog(self, modes: list[str], words: dict[str, str]) -> None:
        goal: list[float | None] = []
        for letter, here in zip(self._letters, self.mechanics.where(), strict=False):
            per_unit = self._scale / (_MM_PER_INCH if "G20" in modes else 1)
            per_unit *= 2 if letter == "X" and "G7" in modes else 1
            origin = here if "G91" in modes else 0.0
            goal.append(origin + float(words[letter]) / per_unit if letter in words else None)
        self.mechanics.seek(goal)

    def _answer(self, line: str) -> list[str]:
        if jog := _JOG.fullmatch(line):
            if self.alarm or not jog[3]:
                return ["error:8" if self.alarm else "error:22"]
            self._jog(self._with(jog[1]), dict(re.findall(r"([XYZ])([-\d.]+)", jog[2])))
            return ["ok"]
        if line in ("$I", "$H") and self.mechanics.moving:
            return ["error:8"]
        if line in ("$H", "$X"):
            self.alarm = False
            if line == "$H":
                self.mechanics.home()
            return ["ok"]
        if re.fullmatch(r"T\d{1,2}|(G\d{1,2})+", line):
            if self.alarm or self.mechanics.moving:
                return ["error:9"]
            if self.unknown_words & set(re.findall(r"[GT]\d+", line)):
                return ["error:20"]
            self.modes = self._with(line)
            self._tool = line if line[0] == "T" and not self._is_hal else self._tool
            return ["ok"]
        known = {
            "": [],
            "$$": [f"$1={self.idle_ms}", "$10=1", f"$13={self.inches:d}", "$22=1"],
            "$G": [f"[GC:G0 G54 {' '.join(self.modes)} G94 M5 M9 {self._tool} F0 S0]"],
            "$I": ["[VER:1.1h.20190830:]", "[OPT:V,15,128]"],
        }
        if line in known:
            return [*known[line], "ok"]
        return ["error:3" if line.startswith("$") else "error:20"]


def serve(world: SimulatedRange, settings: GrblSettings, host: Host) -> dict[str, object]:
    device = GrblEmulator(Mechanics(world, settings, host.stack), settings)
    return {"address": host.serve_serial(device.talk), "boot_s": 0.0, **QUICK}


def serve_scanner(
    world: SimulatedRange, settings: ScannerSettings, host: Host
) -> dict[str, object]:
    device = GrblEmulator(Frame(world, settings, host.stack), settings)
    return {"address": host.serve_serial(device.talk), **QUICK_SCAN}
