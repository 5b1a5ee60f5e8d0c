"""What the receivers that read only power share: a generator, and one frequency at a time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from typing import ClassVar, Literal

import numpy as np

from beamhil.drivers.context import Context
from beamhil.drivers.links.link import or_close, persistently
from beamhil.drivers.receivers.generator import Generator
from beamhil.drivers.receivers.guards import Guards, finish_set_up
from beamhil.drivers.receivers.scpi import Instrument
from beamhil.drivers.receivers.source import PowerDbm, SourceSettings
from beamhil.drivers.receivers.sweeps import Frequencies, check_swept, read_in_order
from beamhil.lut.core.units import ComplexArray


class ScalarSettings(SourceSettings):
    generator_address: str | None = None
    """Absent, the source is the user's own, and beamhil neither tunes it nor turns it off."""
    power_dbm: PowerDbm | None = -20.0
    dialect: Literal["keysight", "rs"] | None = None
    """Absent, it follows from `*IDN?`. It also chooses the model that `sim serve` emulates."""

    @property
    def radiates(self) -> bool:
        return self.generator_address is not None


class ScalarReceiver(ABC):
    """A reading is the square root of the power in milliwatts, so its level in dB is dBm."""

    power_only = True
    NAME: ClassVar[str]
    FREQUENCY: ClassVar[str]
    """The header that tunes it."""

    def __init__(self, settings: ScalarSettings, context: Context) -> None:
        self._devices = ExitStack()
        self._generator: Generator | None = None
        self._tuned_hz: int | None = None
        with or_close(self.close):
            instrument = self._instrument = Instrument(
                self.NAME, settings.address, "receiver.address", context.log, settings.timeout_s
            )
            self._devices.callback(instrument.close)
            self.identity = instrument.identity
            self._dialect = settings.dialect or _dialect_of(instrument)
            self._guards = Guards(instrument, settings.keep)
            self._all_guards = [self._guards]
            persistently(lambda: instrument.ask("*CLS"))
            # The source goes off first, in case the receiver cannot be set up.
            if settings.generator_address is not None:
                self._generator = Generator(settings.generator_address, settings, context.log)
                self._devices.callback(self._generator.close)
                self.identity += f" with {self._generator.identity}"
                self._all_guards.append(self._generator.guards)
            self._take_over()
            finish_set_up(settings.keep, *self._all_guards)
        self._ready = True

    @abstractmethod
    def _take_over(self) -> None:
        """Read the user's settings for `close`, and set it up by `_guards`."""

    @abstractmethod
    def _power_mw(self) -> float:
        """Trigger, wait and read."""

    def read(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        return read_in_order(frequencies_hz, self._measure)

    def close(self) -> None:
        self._devices.close()

    def _measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        ready, self._ready = self._ready, False
        if not ready:
            # The last reading failed, perhaps because an instrument restarted.
            self._tuned_hz = None
            for guards in self._all_guards:
                guards.repeat()
        powers_mw = []
        for frequency_hz in frequencies_hz:
            self._tune(frequency_hz)
            powers_mw.append(self._power_mw())
        self._ready = True
        return np.sqrt(powers_mw).astype(complex)

    def _tune(self, frequency_hz: int) -> None:
        if frequency_hz != self._tuned_hz:
            instrument, header = self._instrument, self.FREQUENCY
            found_hz = instrument.ask_number(f"{header} {frequency_hz}", f"{header}?")
            check_swept(instrument.link, [frequency_hz], np.array([found_hz]))
            if self._generator:
                self._generator.tune(frequency_hz)
            self._tuned_hz = frequency_hz


def _dialect_of(instrument: Instrument) -> str:
    if instrument.made_by("rohde"):
        return "rs"
    return "keysight" if instrument.made_by("keysight", "agilent") else "plain SCPI"
