"""Keysight PNA, and the models that share its firmware: E5080, and the USB and PXI VNAs."""

import warnings
from typing import ClassVar

from beamhil.drivers.links.link import persistently
from beamhil.drivers.receivers.guards import Guard, of_bench
from beamhil.drivers.receivers.scpi import is_on
from beamhil.drivers.receivers.sweeps import Frequencies
from beamhil.drivers.receivers.vna.channel import FIXTURES, STEPPED
from beamhil.drivers.receivers.vna.named import NamedTraceDialect

_PER_SEGMENT = ("SENS{c}:SEGM:POW:CONT", "SENS{c}:SEGM:BWID:CONT")
_SOURCE = of_bench({"SENS{c}:FOM": "OFF", "SOUR{c}:POW{port}:MODE": "AUTO|ON"})
_PULSES = "SENS{c}:SWE:PULS:MODE"
_VALUES_WITH_ONE_POWER = 7


class Pna(NamedTraceDialect):
    MODELS = r"(keysight|agilent).*,(N52|E83|E508|P50|P93|M93|M98)"
    POWER = "SOUR{c}:POW{port}"
    HOLD: ClassVar = {"TRIG:SOUR": "IMM", "SENS{c}:SWE:MODE": "HOLD"}
    CW_TYPE = "CW"
    TRIGGER = "SENS{c}:SWE:MODE SING"
    WHERE_KNOWN = STEPPED + _SOURCE + FIXTURES
    STIMULUS = "SENS{c}:X?"
    CATALOG = "CALC{c}:PAR:CAT:EXT?"
    DEFINE = "CALC{c}:PAR:EXT"

    def take_over(self) -> None:
        super().take_over()
        self.STIMULUS = persistently(self._stimulus_query)

    def optional_guards(self) -> tuple[Guard, ...]:
        """Ending pulses raises the mean power, so it takes a stated one."""
        (pulses,) = of_bench({self.spell(_PULSES)[0]: "OFF"})
        if self.settings.power_dbm is None:
            found = self.guards.probe(pulses) or pulses.value
            if not (pulses.allows(found) or self.guards.keeps(pulses)):
                warnings.warn(
                    "The VNA keeps its pulses, since ending them would raise its mean power. Set "
                    f'receiver.power_dbm to end them, or add "{pulses.name}" to receiver.keep.',
                    stacklevel=1,
                )
            pulses = pulses._replace(value=found, command=None)
        return (*self.WHERE_KNOWN, pulses)

    def _stimulus_query(self) -> str:
        """Newer models document only the query by measurement number, and older ones lack it."""
        instrument = self.instrument
        if number := instrument.ask_if_known(*self.spell("CALC{c}:PAR:MNUM?")):
            query = f"CALC{{c}}:MEAS{instrument.numbers(number, 1)[0]:.0f}:X?"
            if instrument.ask_if_known(*self.spell(query)):
                return query
        return Pna.STIMULUS

    def set_up_again(self) -> None:
        super().set_up_again()
        # The trace is a new one, and may have another number.
        self.STIMULUS = self._stimulus_query()

    def other_channels(self, guarded: set[str]) -> dict[str, str]:
        numbers = self.others_listed("SYST:CHAN:CAT?")
        return {f"SENS{number}:SWE:MODE": "HOLD" for number in numbers}

    def remember_segments(self) -> None:
        instrument = self.instrument
        (segment,) = self.spell("SENS{c}:SEGM")
        count = round(instrument.ask_number(f"{segment}:COUN?"))
        if count:
            listed, own_power = self.ask(f"{segment}:LIST? SSTOP", f"{_PER_SEGMENT[0]}?")
            coupled = instrument.ask_if_known(*self.spell("SOUR{c}:POW:COUP?")) or "ON"
            values = listed.split(",")
            width = len(values) // count
            if width < 4 or width * count != len(values):
                raise instrument.link.garbled(listed, f"{segment}:LIST?")
            # The query gives a power for each port. A write takes those only while they apply.
            taken = width if is_on(own_power) and not is_on(coupled) else _VALUES_WITH_ONE_POWER
            rows = ",".join(value for n, value in enumerate(values) if n % width < taken)
            instrument.on_close(f"{segment}:LIST SSTOP,{count},{rows}")
        else:
            instrument.on_close(f"{segment}:DEL:ALL")
        instrument.remember(*self.spell(*_PER_SEGMENT))

    def segments(self, frequencies_hz: Frequencies) -> list[str]:
        # Each row is: on, points, start, stop.
        rows = ",".join(f"1,1,{hz},{hz}" for hz in frequencies_hz)
        listed = f"SENS{{c}}:SEGM:LIST SSTOP,{len(frequencies_hz)},{rows}"
        return [*(f"{header} OFF" for header in _PER_SEGMENT), listed]
