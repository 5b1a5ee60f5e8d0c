"""Keysight PNA, and the models that share its firmware: E5080, and the USB and PXI VNAs."""

from typing import ClassVar

from beamhil.drivers.receivers.sweeps import Frequencies
from beamhil.drivers.receivers.vna.dialect import NamedTraceDialect

_PER_SEGMENT = ("SENS{c}:SEGM:POW:CONT", "SENS{c}:SEGM:BWID:CONT")


class Pna(NamedTraceDialect):
    MODELS = r"(keysight|agilent).*,(N52|E83|E508|P50|P93|M93|M98)"
    POWER = "SOUR{c}:POW{port}"
    HOLD: ClassVar = {"TRIG:SOUR": "IMM", "SENS{c}:SWE:MODE": "HOLD"}
    CW_TYPE = "CW"
    TRIGGER = "SENS{c}:SWE:MODE SING"
    STIMULUS = "SENS{c}:X?"
    CATALOG = "CALC{c}:PAR:CAT:EXT?"
    DEFINE = "CALC{c}:PAR:EXT"

    def other_channels(self) -> dict[str, str]:
        numbers = self.ask("SYST:CHAN:CAT?")[0].strip('"').split(",")
        return {f"SENS{number}:SWE:MODE": "HOLD" for number in self.others_among(numbers)}

    def remember_segments(self) -> None:
        self.instrument.remember(*self.spell(*_PER_SEGMENT))
        count = round(self.instrument.ask_number(*self.spell("SENS{c}:SEGM:COUN?")))
        (segment,) = self.spell("SENS{c}:SEGM")
        if count:
            (table,) = self.instrument.ask(f"{segment}:LIST? SSTOP")
            self.instrument.on_close(f"{segment}:LIST SSTOP,{count},{table}")
        else:
            self.instrument.on_close(f"{segment}:DEL:ALL")

    def segments(self, frequencies_hz: Frequencies) -> list[str]:
        # Each row is: on, points, start, stop.
        rows = ",".join(f"1,1,{hz},{hz}" for hz in frequencies_hz)
        table = f"SENS{{c}}:SEGM:LIST SSTOP,{len(frequencies_hz)},{rows}"
        return [*(f"{header} OFF" for header in _PER_SEGMENT), table]
