"""A Keysight FieldFox, which starts in its spectrum analyser mode."""

from typing import Any

from beamhil.drivers.emulators.scpi import Call, ScpiError, clamped, data_format, one_of, switch
from beamhil.drivers.emulators.vna import leftovers
from beamhil.drivers.emulators.vna.ena import NumberedTraces
from beamhil.drivers.sim.world import SimulatedRange

_IN_EVERY_MODE = ("*", "SYST", "INST", "INIT", "FORM")
_ABSENT = ("OUTPut#[:STATe]", "[SENSe#:]AVERage[:STATe]")
# At its high setting it ignores the level, and the receivers compress.
_COMPRESSED = 0.9
_FIXED_LEVELS_DBM = {"HIGH": 0.0, "LOW": -45.0}


class FieldFoxEmulator(NumberedTraces):
    """It has one channel, even sweeps only, and no switch for its source."""

    def __init__(self, world: SimulatedRange) -> None:
        super().__init__(world, "Keysight Technologies,N9918A,EMULATED,A.11.25", fewest_points=3)
        self.state |= {"type": "LIN"}
        del self.state["others"]
        self.most_points = 10_001
        self._triggered = False
        self.levels_dbm: set[float] = set()
        """What its source has given, since the first setting that a client changed."""
        self.add_sweep_time()
        self.add_leftovers(leftovers.FIELDFOX)
        self.forget(*_ABSENT)
        self.neutral |= {"averages": 1}
        self.leftover("INSTrument[:SELect]", "mode", '"SA"', '"NA"', _mode)
        levels = one_of("HIGH", "LOW", "MAN")
        self.leftover("SOURce:POWer:ALC[:MODE]", "level", "HIGH", "MAN", levels)
        self.setting("INITiate:CONTinuous", "continuous", True, switch)
        self.setting("FORMat[:DATA]", "format", "REAL,32", data_format)
        self.setting("DISPlay:WINDow:SPLit", "split", "D2", lambda call: call.text())
        self.setting("[SENSe#:]CORRection:USER[:STATe]", "corrected", True, switch)
        self.on("CALCulate:PARameter:COUNt", self._count)
        self.on("INITiate[:IMMediate]", self._initiate)

    @property
    def free_running(self) -> bool:
        return bool(self.state["continuous"] and self.state["mode"] == '"NA"')

    @property
    def radiating(self) -> bool:
        """Whether it sweeps. Held, its source is taken to rest where it stopped."""
        return self.free_running or self._triggered

    def change(self, name: str, value: Any) -> None:
        # Entering the mode starts the user's own sweep, until it is held.
        if name == "mode":
            self.state[name] = value
        else:
            super().change(name, value)
        self.levels_dbm.add(_FIXED_LEVELS_DBM.get(self.state["level"], self.state["power_dbm"]))

    def _execute(self, header: str, arguments: list[str]) -> str | bytes | None:
        if self.state["mode"] != '"NA"' and not header.startswith(_IN_EVERY_MODE):
            raise ScpiError(-113)
        return super()._execute(header, arguments)

    def _count(self, call: Call) -> None:
        self.state["traces"] = (self.state["traces"] + ["S11"] * 3)[: clamped(1, 4)(call)]

    def _initiate(self, call: Call) -> None:
        if self.state["continuous"]:
            raise ScpiError(-213)
        self.pending = self._sweep_once

    def _sweep_once(self) -> None:
        self._triggered = True
        try:
            self.sweep()
        finally:
            self._triggered = False
        if self._held is not None and self.state["level"] == "HIGH":
            self._held *= _COMPRESSED


def _mode(call: Call) -> str:
    return f'"{one_of("NA", "SA", "CAT")(call)}"'
