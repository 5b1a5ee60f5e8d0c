"""The steps that the VNAs with numbered channels share."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from beamhil.drivers.links.link import persistently
from beamhil.drivers.receivers.guards import Guard, by_choice, of_bench, table
from beamhil.drivers.receivers.scpi import Instrument, RefusedError, is_on
from beamhil.drivers.receivers.sweeps import Frequencies, check_swept, evenly_spaced
from beamhil.drivers.receivers.vna.dialect import Dialect, VnaSettings
from beamhil.lut.core.size_limits import MAX_FREQUENCIES
from beamhil.lut.core.units import ComplexArray

_CORRECTION = "SENS{c}:CORR:STAT"
STEPPED = by_choice({"SENS{c}:SWE:GEN": "STEP"})
"""In a ramp, the receiver has moved on by the time that a long path's signal arrives."""
FIXTURES = of_bench({"SENS{c}:CORR:EXT": "OFF", "CALC{c}:FSIM:STAT": "OFF"})
"""Port extensions and de-embedding, which describe the last user's fixture."""


class ChannelDialect(Dialect):
    """A VNA with numbered channels and a segment table. `{c}` in a command is the channel.

    The source is off while the sweep is changed, and until its frequencies have been read back.
    """

    BANDWIDTH = "SENS{c}:BAND"
    POWER = "SOUR{c}:POW"
    FORMAT = ("FORM", "ASC,0")
    SWEEP_TIME: ClassVar[str | None] = "SENS{c}:SWE:TIME?"
    HOLD: ClassVar[dict[str, str]]
    """The trigger settings under which only `TRIGGER` starts a sweep."""
    WHERE_KNOWN: ClassVar[tuple[Guard, ...]]
    """Settings that only some models have, with the values that a reading needs."""
    CW_TYPE: ClassVar[str | None]
    """The sweep type for one frequency. Without one, that is two points with no span."""
    TRIGGER: ClassVar[str]
    DATA: tuple[str, ...]
    STIMULUS: str

    def __init__(self, instrument: Instrument, settings: VnaSettings) -> None:
        super().__init__(instrument, settings)
        self.power_dbm = 0.0
        self._tuned: Frequencies = ()
        self._has_segments: bool | None = None
        self._most_points = MAX_FREQUENCIES

    @abstractmethod
    def remember_trace(self) -> None: ...

    @abstractmethod
    def define_trace(self) -> None: ...

    @abstractmethod
    def remember_segments(self) -> None: ...

    @abstractmethod
    def segments(self, frequencies_hz: Frequencies) -> list[str]:
        """Commands that make the segment table one point at each frequency."""

    def optional_guards(self) -> tuple[Guard, ...]:
        return self.WHERE_KNOWN

    def other_channels(self, guarded: set[str]) -> dict[str, str]:
        """Settings that keep the user's other channels from sweeping. They share the source."""
        return {}

    def spell(self, *commands: str) -> list[str]:
        port = self.settings.parameter[2]
        return [c.format(c=self.settings.channel, port=port) for c in commands]

    def ask(self, *commands: str) -> list[str]:
        return self.instrument.ask(*self.spell(*commands))

    def take_over(self) -> None:
        instrument, guards = self.instrument, self.guards
        instrument.rf_off = ("OUTP OFF", "OUTP?")
        guards.run(lambda: self.ask("OUTP OFF"))
        # Each stage is put back before the one above it, so the trigger mode comes last.
        guards.require(self._spelt(table(self.HOLD)))
        instrument.prepare(lambda: self.remember_correction(*self.spell(_CORRECTION)))
        # The instrument's own averaging would mix in sweeps from before the board changed.
        guards.require(self._spelt(table(dict([self.FORMAT]) | {"SENS{c}:AVER:STAT": "OFF"})))
        instrument.prepare(self.remember_trace)
        # Commands under CALC act on the selected trace, and fail without one.
        guards.run(self.define_trace)
        guarded = guards.where_known(self._spelt(self.optional_guards()))
        if guards.where_known(table(persistently(lambda: self.other_channels(guarded)))):
            # On a model with one channel, every channel number may reach that one.
            guards.require(self._spelt(table(self.HOLD)))
        instrument.prepare(self._remember_stimulus)
        guards.run(self._set_levels)

    def set_up_again(self) -> None:
        self._tuned = ()
        super().set_up_again()

    def _spelt(self, guards: Iterable[Guard]) -> list[Guard]:
        return [guard._replace(header=self.spell(guard.header)[0]) for guard in guards]

    def _remember_stimulus(self) -> None:
        kept = ["FREQ:STAR", "FREQ:STOP", "SWE:POIN", "SWE:TYPE"]
        kept = ["SENS{c}:" + header for header in (["FREQ:CW"] if self.CW_TYPE else []) + kept]
        self.instrument.remember(*self.spell(self.POWER, self.BANDWIDTH, *kept))
        self.instrument.on_close(*self.spell("SENS{c}:SWE:TYPE LIN"))

    def _set_levels(self) -> None:
        self.power_dbm = self.set_levels(*self.spell(self.POWER, self.BANDWIDTH))

    def measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        if (count := len(frequencies_hz)) > (most := self._most_points):
            parts = [frequencies_hz[first : first + most] for first in range(0, count, most)]
            return np.concatenate([self.measure(part) for part in parts])
        is_ready = frequencies_hz == self._tuned or evenly_spaced(frequencies_hz)
        if is_ready or self._borrow_segments():
            return self._sweep(frequencies_hz)
        return np.concatenate([self._sweep((hz,)) for hz in frequencies_hz])

    def _borrow_segments(self) -> bool:
        """Whether the user's segment table could be read, so that it may be overwritten."""
        if self._has_segments is None:
            try:
                self.instrument.prepare(self.remember_segments)
            except RefusedError:
                self._has_segments = False
            else:
                self.instrument.on_close(*self.spell("SENS{c}:SWE:TYPE LIN"))
                self._has_segments = True
        return self._has_segments

    def _sweep(self, frequencies_hz: Frequencies) -> ComplexArray:
        if frequencies_hz != self._tuned and not self._tune(frequencies_hz):
            return self.measure(frequencies_hz)
        # The data are asked for apart, since *OPC? need not hold back the rest of its line.
        self.ask(self.TRIGGER, "*OPC?")
        count = len(self._points(frequencies_hz))
        values = self.instrument.numbers(self.ask(*self.DATA)[0], 2 * count).view(complex)
        return values.reshape(len(frequencies_hz), -1).mean(axis=1)

    def _points(self, frequencies_hz: Frequencies) -> Frequencies:
        lone = len(frequencies_hz) == 1 and not self.CW_TYPE
        return frequencies_hz * 2 if lone else frequencies_hz

    def _tune(self, frequencies_hz: Frequencies) -> bool:
        """False if they are more points than it takes, which `_most_points` then gives."""
        first, self._tuned = not self._tuned, ()
        points_hz = self._points(frequencies_hz)
        instrument = self.instrument
        (reply,) = self.ask("OUTP OFF", *self._stimulus(points_hz))
        found_hz = instrument.numbers(reply)
        if 1 < len(found_hz) < len(points_hz):
            self._most_points = len(found_hz)
            return False
        if len(found_hz) != len(points_hz):
            raise instrument.link.failure(
                f"set {len(found_hz)} points when asked for {len(points_hz)}. Use fewer frequencies"
            )
        check_swept(instrument.link, points_hz, found_hz)
        told = self.SWEEP_TIME and instrument.ask_if_known(*self.spell(self.SWEEP_TIME))
        self.allow_for(len(points_hz), instrument.numbers(told, 1)[0] if told else 0.0)
        self.check_correction(self.spell(_CORRECTION)[0], points_hz[0], points_hz[-1])
        if first:
            # A held source may rest where it last swept, which was the user's own band.
            self.ask(self.TRIGGER, "*OPC?")
        if not is_on(self.ask("OUTP ON", "OUTP?")[0]):
            raise instrument.link.failure("did not turn its source on")
        self._tuned = frequencies_hz
        return True

    def _stimulus(self, points_hz: Frequencies) -> list[str]:
        """Commands that set the sweep, and one query that reads its frequencies back."""
        if len(points_hz) == 1:
            # The type comes second, since a leftover frequency could turn the calibration off.
            sweep = [f"FREQ:CW {points_hz[0]}", f"SWE:TYPE {self.CW_TYPE}", "SWE:POIN 1"]
            return ["SENS{c}:" + command for command in [*sweep, "FREQ:CW?"]]
        if evenly_spaced(points_hz):
            ends = [f"FREQ:STAR {points_hz[0]}", f"FREQ:STOP {points_hz[-1]}"]
            sweep = ["SWE:TYPE LIN", *ends, f"SWE:POIN {len(points_hz)}"]
            return [*("SENS{c}:" + command for command in sweep), self.STIMULUS]
        rows = self.segments(points_hz)
        return ["SENS{c}:SWE:TYPE LIN", *rows, "SENS{c}:SWE:TYPE SEGM", self.STIMULUS]
