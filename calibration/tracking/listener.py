"""A calibrated array that listens at one frequency, and does not move."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

from beamhil.lut.adaptive.manifold import Manifold
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes
from beamhil.lut.quantisation.constellation import Constellation

T = TypeVar("T")


class StillBench(Protocol):
    """As `Bench` has them."""

    @property
    def power_only(self) -> bool: ...

    @property
    def halves(self) -> tuple[int, ...] | None: ...

    def apply(self, codes: Codes) -> None: ...

    def load(self, write: Callable[[], object]) -> None: ...

    def trigger(self, frequencies_hz: tuple[float]) -> ComplexArray: ...

    def trigger_halves(self, frequency_hz: float) -> ComplexArray: ...


class Setting(NamedTuple):
    """Codes, and what the model says that they give."""

    codes: Codes
    weights: ComplexArray
    name: str | None = None
    """The table's entry or the PROM's row that they are."""
    play: Callable[[], object] | None = None
    """Makes the board load them from its own table."""


@dataclass(frozen=True, eq=False)
class Listener:
    bench: StillBench
    model: Model
    manifold: Manifold
    noise_rms: float
    state_error: float
    """Both as the calibration found them."""

    @cached_property
    def constellation(self) -> Constellation:
        return Constellation.of(self.model.states, self.model.array.failed)

    def setting(self, codes: Codes) -> Setting:
        return Setting(codes, self.model.states.weights(codes))

    def nearest(self, weights: ComplexArray) -> list[Setting]:
        """For each row of weights, each channel's nearest state."""
        return [*map(self.setting, self.constellation.codes_of_rows(weights))]

    def load(self, setting: Setting) -> None:
        if setting.play:
            self.bench.load(setting.play)
        else:
            self.bench.apply(setting.codes)

    def read(self, setting: Setting) -> complex:
        self.load(setting)
        return self.trigger()

    def trigger(self) -> complex:
        return complex(self.bench.trigger((self.model.array.frequency_hz,))[0])


class Finished(Exception):
    """Every reading that was allowed has been taken, or whoever watches has seen enough."""


@dataclass(eq=False)
class Budget:
    """Counts readings, and raises `Finished` in place of one too many."""

    listener: Listener
    most: int | None
    count: Callable[[int], None]
    readings: int = 0

    def read(self, setting: Setting) -> complex:
        return self._take(setting, self.listener.trigger)

    def read_halves(self, setting: Setting) -> ComplexArray:
        bench, frequency_hz = self.listener.bench, self.listener.model.array.frequency_hz
        return self._take(setting, lambda: bench.trigger_halves(frequency_hz))

    def _take(self, setting: Setting, trigger: Callable[[], T]) -> T:
        if self.readings == self.most:
            raise Finished
        self.count(self.readings)
        self.listener.load(setting)
        value = trigger()
        self.readings += 1
        return value
