"""Rohde & Schwarz ZNB, ZNA and their kin."""

from typing import ClassVar

from beamhil.drivers.receivers.guards import Guard, of_bench
from beamhil.drivers.receivers.sweeps import Frequencies
from beamhil.drivers.receivers.vna.channel import STEPPED
from beamhil.drivers.receivers.vna.named import NamedTraceDialect

_CLEAR = "SENS{c}:SEGM:DEL:ALL"


class Znb(NamedTraceDialect):
    MODELS = r"rohde.*,ZN[A-DL]"
    HOLD: ClassVar = {"TRIG{c}:SEQ:SOUR": "IMM", "SENS{c}:SWE:COUN": "1", "INIT{c}:CONT": "OFF"}
    # Turning a port's offset or the conversion off could erase its values. The fixture
    # simulator's switch keeps them.
    WHERE_KNOWN = (
        *STEPPED,
        *of_bench({"CALC{c}:TRAN:VNET:FSIM:STAT": "OFF"}),
        Guard("SENS{c}:FREQ:CONV", "FUND", command=None, may_keep=True),
    )
    # The type named CW is a sweep in time.
    CW_TYPE = "POIN"
    TRIGGER = "INIT{c}:IMM"
    STIMULUS = "CALC{c}:DATA:STIM?"
    CATALOG = "CALC{c}:PAR:CAT?"
    DEFINE = "CALC{c}:PAR:SDEF"

    def other_channels(self, guarded: set[str]) -> dict[str, str]:
        # Each number is followed by the channel's name.
        numbers = self.others_listed("CONF:CHAN:CAT?", fields_each=2)
        return {f"INIT{number}:CONT": "0" for number in numbers}

    def remember_segments(self) -> None:
        count = round(self.instrument.ask_number(*self.spell("SENS{c}:SEGM:COUN?")))
        headers = self.spell(*(f"SENS{{c}}:SEGM{n + 1}:DEF" for n in range(count)))
        if headers:
            self.instrument.remember(*headers)
        self.instrument.on_close(*self.spell(_CLEAR))

    def segments(self, frequencies_hz: Frequencies) -> list[str]:
        # After start, stop and points: power, time, an unused field and the IF bandwidth.
        rest = f"{self.power_dbm:g},AUTO,0,{self.settings.if_bandwidth_hz:g}"
        rows = enumerate(frequencies_hz, 1)
        return [_CLEAR, *(f"SENS{{c}}:SEGM{n}:DEF {hz},{hz},1,{rest}" for n, hz in rows)]
