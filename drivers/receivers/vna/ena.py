"""Keysight ENA (E506x, E507x), and Copper Mountain, which follows its commands."""

from typing import ClassVar

from beamhil.drivers.receivers.guards import of_bench, table
from beamhil.drivers.receivers.sweeps import Frequencies
from beamhil.drivers.receivers.vna.channel import FIXTURES, STEPPED, ChannelDialect
from beamhil.drivers.receivers.vna.dialect import TRACE_PROCESSING

_SCOPE = "TRIG:SCOP"
_SHARED = table({_SCOPE: "ACT", "TRIG:POIN": "OFF"}, *of_bench({"SENS{c}:OFFS": "OFF"}), *FIXTURES)
_USUAL_CHANNELS, _MOST_CHANNELS = 16, 200


class Ena(ChannelDialect):
    """Traces are numbered, so the first is borrowed and given back."""

    MODELS = r"(keysight|agilent).*,E50[67]"
    FORMAT = ("FORM:DATA", "ASC")
    HOLD: ClassVar = {"INIT{c}:CONT": "ON", "TRIG:SOUR": "BUS"}
    WHERE_KNOWN = STEPPED + _SHARED
    CW_TYPE = None
    # A bare TRIG would let *OPC? answer before the sweep ends.
    TRIGGER = "TRIG:SING"
    DATA = ("CALC{c}:PAR1:SEL", "CALC{c}:SEL:DATA:SDAT?")
    STIMULUS = "SENS{c}:FREQ:DATA?"

    def remember_trace(self) -> None:
        instrument = self.instrument
        define, active = self.spell("CALC{c}:PAR1:DEF", "SERV:CHAN{c}:TRAC:ACT?")
        # Copper Mountain adds the source port to a receiver's name, as in A(1), but refuses it.
        instrument.on_close(f"{define} {instrument.ask(f'{define}?')[0].partition('(')[0]}")
        if trace := instrument.ask_if_known(active):
            number = instrument.numbers(trace, 1)[0]
            instrument.on_close(*self.spell(f"CALC{{c}}:PAR{number:.0f}:SEL"))
        if channel := instrument.ask_if_known("SERV:CHAN:ACT?"):
            instrument.on_close(f"DISP:WIND{instrument.numbers(channel, 1)[0]:.0f}:ACT")

    def define_trace(self) -> None:
        # The trigger reaches only the active channel.
        self.ask("DISP:WIND{c}:ACT", f"CALC{{c}}:PAR1:DEF {self.settings.parameter}", self.DATA[0])

    def other_channels(self, guarded: set[str]) -> dict[str, str]:
        if _SCOPE in guarded:
            return {}
        told = self.instrument.ask_if_known("SERV:CHAN:COUN?")
        count = round(self.instrument.numbers(told, 1)[0]) if told else _USUAL_CHANNELS
        numbers = range(1, min(count, _MOST_CHANNELS) + 1)
        return {f"INIT{n}:CONT": "OFF" for n in numbers if n != self.settings.channel}

    def remember_segments(self) -> None:
        self.instrument.remember(*self.spell("SENS{c}:SEGM:DATA"))

    def segments(self, frequencies_hz: Frequencies) -> list[str]:
        # Table form 5, by start and stop, with no bandwidth, power, delay or time of its own.
        rows = ",".join(f"{hz},{hz},1" for hz in frequencies_hz)
        return [f"SENS{{c}}:SEGM:DATA 5,0,0,0,0,0,{len(frequencies_hz)},{rows}"]


class CopperMountain(Ena):
    MODELS = r"(cmt|copper mountain|planar)"
    BANDWIDTH = "SENS{c}:BWID"
    SWEEP_TIME = None
    # Its complex data come after all of a trace's processing but the format.
    WHERE_KNOWN = (
        *_SHARED,
        *TRACE_PROCESSING,
        *of_bench({"CALC{c}:CORR:OFFS:PHAS": "0"}),
        *table({"CALC{c}:CONV": "OFF"}),
    )
