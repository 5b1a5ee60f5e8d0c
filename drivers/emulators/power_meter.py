"""A Keysight power meter, and Rohde & Schwarz power sensors."""

from typing import Any

import numpy as np

from beamhil.drivers.emulators.generator import ScalarEmulator, Source
from beamhil.drivers.emulators.scpi import Call, ScpiError, clamped, one_of, ranged, switch
from beamhil.drivers.emulators.vna.channel import top_hz
from beamhil.drivers.sim.world import SimulatedRange

_SENSE = "[SENSe#:]"
_OLD_READING_W = 1e-3
# What the user's duty cycle, offsets, reference and other sensor multiply a reading by.
_FACTORS = {"duty_cycle": 10.0, "offset": 100.0, "display_offset": 2.0, "table": 1.3}
_FACTORS |= {"relative": 1e5, "expression": 1e3, "function": 4.0}
_UPPER_RANGE_NOISE_W = 1e-7
_NRP_Z_CODES = {"MOV": 1, "REP": 2, "HOLD": 1, "IMM": 2, "BUS": 8}
_NRP_Z_CODES |= {'"POW:AVG"': 1, '"POW:BURS:AVG"': 4}


class _MeterEmulator(ScalarEmulator):
    def __init__(self, identity: str, world: SimulatedRange, generator: Source) -> None:
        super().__init__(f"{identity},EMULATED,1.0", world, generator)
        self.zero_error_w = 0.0
        self.setting(f"{_SENSE}FREQuency", "frequency_hz", 5e7, ranged(1e3, top_hz(world)))
        self.setting(f"{_SENSE}AVERage:COUNt", "averages", 64, clamped(1, 1024))
        self.leftover(f"{_SENSE}AVERage:COUNt:AUTO", "auto_averages", True, False, switch)
        self.leftover(f"{_SENSE}AVERage[:STATe]", "averaging", False, True, switch)
        self.leftover(f"{_SENSE}CORRection:DCYCle:STATe", "duty_cycle", True, False, switch)
        self.leftover("UNIT#:POWer", "unit", "DBM", "W", one_of("DBM", "W"))
        self.leftover("TRIGger#:COUNt", "count", 3, 1, clamped(1, 50))
        self.setting("TRIGger#:SOURce", "trigger", "BUS", one_of("IMMediate", "BUS", "HOLD"))
        self._held_w = _OLD_READING_W

    def measure(self, refill: bool) -> None:
        """It is broadband. A filter that is not refilled keeps half of the past."""
        fresh_w = self.received_mw(*self.tone(self.state["frequency_hz"])) / 1e3 + self.zero_error_w
        fresh_w += _UPPER_RANGE_NOISE_W * self.is_left("auto_range")
        # Without the filter that was asked for, the noise is not averaged as far.
        if self.is_left("averaging") or self.is_left("auto_averages"):
            fresh_w *= 1.02
        self._held_w = fresh_w if refill else (fresh_w + self._held_w) / 2

    def reading(self) -> str:
        power_w = self._held_w * float(np.prod([f for n, f in _FACTORS.items() if self.is_left(n)]))
        if self.state["unit"] == "W":
            return self.show(power_w)
        return self.show(10 * float(np.log10(power_w)) + 30 if power_w > 0 else 9.91e37)


class KeysightMeterEmulator(_MeterEmulator):
    def __init__(self, world: SimulatedRange, generator: Source) -> None:
        super().__init__("Keysight Technologies,N1912A", world, generator)
        self.leftover("TRIGger#:DELay:AUTO", "settled", False, True, switch)
        self.leftover(f"{_SENSE}MRATe", "rate", "FAST", "NORM", one_of("NORMal", "FAST"))
        self.leftover("CALCulate#:MATH", "expression", '"(SENS1/SENS2)"', '"(SENS1)"', _quoted)
        self.leftover("CALCulate#:RELative:STATe", "relative", True, False, switch)
        self.leftover("CALCulate#:GAIN:STATe", "display_offset", True, False, switch)
        self.leftover(f"{_SENSE}CORRection:GAIN2:STATe", "offset", True, False, switch)
        self.leftover(f"{_SENSE}CORRection:CSET2:STATe", "table", True, False, switch)
        self.leftover(f"{_SENSE}POWer:AC:RANGe:AUTO", "auto_range", False, True, switch)
        self.on("READ#?", self._read)

    def change(self, name: str, value: Any) -> None:
        if (name, value) == ("averaging", True) and self.is_left("rate"):
            raise ScpiError(-221)
        super().change(name, value)

    def _read(self, call: Call) -> str:
        if self.state["continuous"] or self.state["trigger"] != "IMM":
            raise ScpiError(-213 if self.state["continuous"] else -214)
        self.measure(self.state["settled"])
        return ",".join([self.reading()] * self.state["count"])


class RohdeSensorEmulator(_MeterEmulator):
    """A measurement lasts for one poll of its status."""

    def __init__(self, world: SimulatedRange, generator: Source, model: str = "NRP40S") -> None:
        super().__init__(f"ROHDE&SCHWARZ,{model}", world, generator)
        self._polls_left = 0
        self.leftover(f"{_SENSE}FUNCtion", "function", '"POW:BURS:AVG"', '"POW:AVG"', _quoted)
        filters = one_of("MOVing", "REPeat")
        self.leftover(f"{_SENSE}AVERage:TCONtrol", "filter", "MOV", "REP", filters)
        self.leftover("FORMat[:DATA]", "format", "REAL", "ASC", one_of("ASCii", "REAL"))
        self.leftover(f"{_SENSE}CORRection:OFFSet:STATe", "offset", True, False, switch)
        self.leftover(f"{_SENSE}POWer:AVG:BUFFer:STATe", "buffered", True, False, switch)
        self.leftover(f"{_SENSE}RANGe:AUTO", "auto_range", False, True, switch)
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("STATus:OPERation:CONDition?", self._condition)
        self.on("FETCh?", self._fetch)

    def _initiate(self, call: Call) -> None:
        if self.state["continuous"]:
            raise ScpiError(-213)
        self._polls_left = 2

    def _condition(self, call: Call) -> str:
        if self._polls_left and self.state["trigger"] == "IMM":
            self._polls_left -= 1
            # A buffer that is not yet full, or a run of triggers, leaves the old result first.
            if not (self._polls_left or self.is_left("buffered") or self.is_left("count")):
                self.measure(self.state["filter"] == "REP")
        return "16" if self._polls_left else "0"

    def _fetch(self, call: Call) -> str | bytes:
        if self.is_left("format"):
            return b"#14" + np.array(self._held_w, "<f4").tobytes()
        return f"{self.reading()},0,0"


class NrpZEmulator(RohdeSensorEmulator):
    """The older sensors read only in watts, and answer with a code: 1 for off, 2 for on."""

    def __init__(self, world: SimulatedRange, generator: Source) -> None:
        super().__init__(world, generator, "NRP-Z21")
        self.forget("UNIT#:POWer", "FORMat[:DATA]")
        self.state |= {"unit": "W", "format": "ASC"}

    def show(self, value: Any) -> str:
        return super().show(
            value + 1 if isinstance(value, bool) else _NRP_Z_CODES.get(value, value)
        )


def _quoted(call: Call) -> str:
    return f'"{call.text()}"'


METERS = {"keysight": KeysightMeterEmulator, "rs": RohdeSensorEmulator}
