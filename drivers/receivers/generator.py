"""A SCPI signal generator, as the source for a receiver that has none."""

import warnings

import numpy as np

from beamhil.drivers.context import WireLog
from beamhil.drivers.links.link import or_close
from beamhil.drivers.receivers.guards import Guard, Guards, of_bench, table
from beamhil.drivers.receivers.scpi import Instrument, is_on
from beamhil.drivers.receivers.source import SourceSettings
from beamhil.drivers.receivers.sweeps import check_swept

(_LEVEL_OFFSET,) = of_bench({"SOUR:POW:OFFS": "0"})
# With an offset or a reference, the numbers that it reads back are not those of its output.
_ANY_MAKER = (
    *table({"SOUR:FREQ:MODE": "CW|FIX", "SOUR:POW:MODE": "FIX|CW"}),
    *of_bench({"SOUR:FREQ:OFFS": "0", "SOUR:FREQ:MULT": "1"}),
    Guard("UNIT:POW", "DBM"),
)
_KEYSIGHT = (
    *of_bench({"OUTP:MOD": "OFF"}),
    *table({"SOUR:FREQ:REF:STAT": "OFF", "SOUR:POW:REF:STAT": "OFF"}),
)
_MODULATIONS = of_bench({f"SOUR:{kind}:STAT": "OFF" for kind in ("AM", "FM", "PM", "PULM", "IQ")})


class Generator:
    """Its output is off from opening until it is first tuned, and after closing."""

    def __init__(self, address: str, settings: SourceSettings, log: WireLog) -> None:
        self._on = False
        instrument = self._instrument = Instrument(
            "generator", address, "receiver.generator_address", log, settings.timeout_s
        )
        self.identity = instrument.identity
        guards = self.guards = Guards(instrument, settings.keep)
        with or_close(self.close):
            # Only what has a frequency and a level is switched off: the address may be a supply's.
            instrument.prepare(lambda: instrument.remember("SOUR:FREQ", "SOUR:POW"))
            instrument.rf_off = ("OUTP:STAT OFF", "OUTP:STAT?")
            guards.run(self._turn_off)
            own = _KEYSIGHT if instrument.made_by("keysight", "agilent") else _MODULATIONS
            guards.where_known([*_ANY_MAKER, *own, self._level_offset()])
            guards.run(lambda: settings.set_power(instrument, "SOUR:POW"))

    def tune(self, frequency_hz: int) -> None:
        """Return once the tone is on and has settled."""
        instrument = self._instrument
        _, found = instrument.ask(f"SOUR:FREQ {frequency_hz}", "*OPC?", "SOUR:FREQ?")
        check_swept(instrument.link, np.array([frequency_hz]), instrument.numbers(found, 1))
        if not self._on:
            self._on = is_on(instrument.ask("OUTP:STAT ON", "*OPC?", "OUTP:STAT?")[1])
            if not self._on:
                raise instrument.link.failure("did not turn its output on")

    def close(self) -> None:
        self._instrument.close()

    def _turn_off(self) -> None:
        self._on = False
        self._instrument.ask("OUTP:STAT OFF")

    def _level_offset(self) -> Guard:
        """A positive offset stands for an amplifier, which would be overdriven without it."""
        found = self.guards.probe(_LEVEL_OFFSET)
        if not found or (offset_db := self._instrument.numbers(found, 1)[0]) <= 0:
            return _LEVEL_OFFSET
        warnings.warn(
            f"The generator keeps its level offset, so its own output is {offset_db:g} dB below "
            "power_dbm. If no amplifier follows it, clear the offset.",
            stacklevel=1,
        )
        return _LEVEL_OFFSET._replace(value=found)
