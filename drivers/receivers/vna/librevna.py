"""LibreVNA, through the SCPI server of its desktop program."""

import re

import numpy as np

from beamhil.drivers.receivers.scpi import Instrument, is_on
from beamhil.drivers.receivers.sweeps import Frequencies, Sweep, check_swept, linear_sweeps
from beamhil.drivers.receivers.vna.dialect import Dialect, VnaSettings
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray

_OLDEST = (1, 6)
_MOST_POINTS = 1001
_STOP = "VNA:ACQ:STOP"
_SWEEP = ("VNA:FREQ:START", "VNA:FREQ:STOP", "VNA:ACQ:POINTS")
_FIXED = {"VNA:SWEEP": "FREQUENCY", "VNA:SWEEPTYPE": "LIN", "VNA:ACQ:AVG": "1"}
_LEVELS = ("VNA:STIM:LVL", "VNA:ACQ:IFBW")


class LibreVna(Dialect):
    """Every sweep is stepped, and a stopped unit takes new settings with its source off."""

    MODELS = r"librevna"

    def __init__(self, instrument: Instrument, settings: VnaSettings) -> None:
        super().__init__(instrument, settings)
        self._tuned: Sweep | None = None
        instrument.has_error_queue = False
        if tuple(map(int, re.findall(r"\d{1,9}", instrument.firmware)[:2])) < _OLDEST:
            raise instrument.link.failure(
                f"runs LibreVNA-GUI {instrument.firmware}, which cannot report errors. "
                "Install 1.6.0 or later"
            )

    def remember(self) -> None:
        instrument = self.instrument
        if instrument.ask("DEV:CONN?") == ["Not connected"]:
            raise instrument.link.failure("has no device. Connect one in LibreVNA-GUI")
        instrument.rf_off = (_STOP, "VNA:ACQ:RUN?")
        instrument.ask(_STOP)
        instrument.remember(*_FIXED, *_LEVELS, *_SWEEP)
        # Writing TRUE back would start a sweep.
        if not is_on(instrument.ask("VNA:ACQ:SINGLE?")[0]):
            instrument.on_close("VNA:ACQ:SINGLE FALSE")

    def set_up(self) -> None:
        self._tuned = None
        fixed = [f"{header} {value}" for header, value in _FIXED.items()]
        (traces,) = self.instrument.ask("DEV:MODE VNA", _STOP, *fixed, "VNA:TRAC:LIST?")
        if self.settings.parameter not in traces.split(","):
            raise InputError(
                f"receiver.parameter: LibreVNA-GUI has no trace named {self.settings.parameter}, "
                f"only {traces}. Add one there."
            )
        self.set_levels(*_LEVELS)

    def measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        plan = linear_sweeps(frequencies_hz, _MOST_POINTS)
        return np.concatenate([sweep.pick(self._sweep(sweep), wanted) for sweep, wanted in plan])

    def _sweep(self, sweep: Sweep) -> ComplexArray:
        instrument, link = self.instrument, self.instrument.link
        if sweep != self._tuned:
            self._tune(sweep)
        # SINGLE is ignored while a sweep runs, and *OPC? does not hold back the rest of its line.
        trigger = f"{_STOP};:VNA:ACQ:SINGLE TRUE;*OPC?"
        if (done := link.ask(trigger)) != "1":
            raise link.garbled(done, trigger)
        data, overloaded, unlocked = instrument.ask(
            f"VNA:TRAC:DATA? {self.settings.parameter}", "DEV:STA:ADCOVER?", "DEV:STA:UNLO?"
        )
        if is_on(overloaded):
            raise link.fault("is overloaded. Lower receiver.power_dbm, or add an attenuator")
        if is_on(unlocked):
            raise link.fault("has an unlocked synthesiser. Check its reference")
        rows = instrument.numbers(re.sub(r"[\[\]]", "", data), 3 * sweep.points).reshape(-1, 3)
        return rows[:, 1] + 1j * rows[:, 2]

    def _tune(self, sweep: Sweep) -> None:
        instrument = self.instrument
        replies = instrument.ask(
            *(f"{header} {value}" for header, value in zip(_SWEEP, sweep, strict=True)),
            *(f"{header}?" for header in _SWEEP),
        )
        found = instrument.numbers(",".join(replies), 3)
        check_swept(instrument.link, sweep[:2], found[:2])
        if found[2] != sweep.points:
            raise instrument.link.failure(f"set {found[2]:g} points when asked for {sweep.points}")
        # It sweeps from both ports, and takes a moment at each point besides.
        instrument.allow(4 * sweep.points / self.bandwidth_hz)
        self._tuned = sweep
