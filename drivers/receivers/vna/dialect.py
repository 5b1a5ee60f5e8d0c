"""What a VNA dialect must do."""

import warnings
from abc import ABC, abstractmethod
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from beamhil.drivers.receivers.guards import Guards, of_bench, table
from beamhil.drivers.receivers.scpi import Instrument, is_on
from beamhil.drivers.receivers.source import SourceSettings
from beamhil.drivers.receivers.sweeps import Frequencies, Sweep, linear_sweeps
from beamhil.lut.core.size_limits import MAX_FREQUENCIES
from beamhil.lut.core.units import ComplexArray, hz_text

TRACE = "beamhil"
# A corrected reading takes a sweep from each port, and the largest models have four.
_SWEEPS_PER_READING = 4
TRACE_PROCESSING = (
    *table({"CALC{c}:MATH:FUNC": "NORM", "CALC{c}:TRAN:TIME:STAT": "OFF"}),
    *of_bench({"CALC{c}:FILT:TIME:STAT": "OFF", "CALC{c}:CORR:EDEL:TIME": "0"}),
)
"""For a VNA whose complex data may come after the selected trace's maths, gate and delay."""


class VnaSettings(SourceSettings):
    dialect: Literal["pna", "ena", "cmt", "znb", "librevna", "fieldfox"] | None = None
    """Absent, it follows from `*IDN?`. It also chooses the model that `sim serve` emulates."""
    parameter: Annotated[str, Field(pattern=r"^S[1-9][1-9]$")] = "S21"
    channel: Annotated[int, Field(ge=1, le=200)] = 1
    if_bandwidth_hz: Annotated[float, Field(ge=1, le=1e8)] = 1000.0
    averages: Annotated[int, Field(ge=1, le=10_000)] = 1
    """Sweeps per reading."""

    @property
    def point_s(self) -> float:
        """An IF filter of bandwidth B integrates for about 1/B."""
        return self.averages / self.if_bandwidth_hz


class Dialect(ABC):
    MODELS: ClassVar[str]
    """A pattern for the start of `maker,model`."""

    def __init__(self, instrument: Instrument, settings: VnaSettings) -> None:
        self.instrument = instrument
        self.settings = settings
        self.guards = Guards(instrument, settings.keep)
        self.bandwidth_hz = settings.if_bandwidth_hz
        self.corrected: bool | None = None
        """Whether the last sweep went through the user's calibration, if the VNA tells."""

    @abstractmethod
    def take_over(self) -> None:
        """Turn the source off, read the user's settings for `close`, and set it up by `guards`."""

    def set_up_again(self) -> None:
        self.guards.repeat()

    @abstractmethod
    def measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        """Tune if need be, trigger, wait and read."""

    def allow_for(self, points: int, told_s: float = 0.0) -> None:
        """Wait long enough for a sweep, which by the VNA's own account takes `told_s`."""
        self.instrument.allow(_SWEEPS_PER_READING * max(points / self.bandwidth_hz, told_s))

    def remember_correction(self, header: str) -> None:
        found = self.instrument.ask_if_known(f"{header}?")
        self.corrected = None if found is None else is_on(found)
        if self.corrected:
            self.instrument.on_close(f"{header} ON")

    def check_correction(self, header: str, start_hz: float, stop_hz: float) -> None:
        """After tuning, which may have left the calibration's range."""
        was_corrected = self.corrected
        if was_corrected is not None:
            self.corrected = is_on(self.instrument.ask(f"{header}?")[0])
        if was_corrected and not self.corrected:
            warnings.warn(
                f"The VNA turned its calibration off for {hz_text(start_hz)} to "
                f"{hz_text(stop_hz)}. Calibrate it over that range to keep it on.",
                stacklevel=1,
            )

    def set_levels(self, power: str, bandwidth: str) -> float:
        """Set the source and the IF bandwidth by these headers, and return the power in dBm."""
        self.set_bandwidth(bandwidth)
        return self.settings.set_power(self.instrument, power)

    def set_bandwidth(self, header: str) -> None:
        # Bandwidths come in steps, and the instrument takes the nearest or the next.
        wanted_hz = self.settings.if_bandwidth_hz
        self.bandwidth_hz = self.instrument.adjust(header, wanted_hz, tolerance=0.75 * wanted_hz)


class LinearDialect(Dialect):
    """A VNA with no segment table, which reaches any list by even sweeps."""

    def __init__(self, instrument: Instrument, settings: VnaSettings) -> None:
        super().__init__(instrument, settings)
        self._tuned: dict[Sweep, Sweep] = {}

    @abstractmethod
    def tune(self, sweep: Sweep) -> Sweep:
        """Set the sweep, or one that holds its points, and read it back."""

    @abstractmethod
    def sweep(self, sweep: Sweep) -> ComplexArray:
        """Trigger, wait and read."""

    def set_up_again(self) -> None:
        self._tuned = {}
        super().set_up_again()

    def measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        parts = []
        for asked, wanted_hz in linear_sweeps(frequencies_hz, MAX_FREQUENCIES):
            if asked not in self._tuned:
                self._tuned = {asked: self.tune(asked)}
            sweep = self._tuned[asked]
            parts.append(sweep.pick(self.sweep(sweep), wanted_hz))
        return np.concatenate(parts)

    def check_points(self, count: int, sweep: Sweep) -> None:
        if count != sweep.points:
            raise self.instrument.link.failure(f"set {count} points when asked for {sweep.points}")
