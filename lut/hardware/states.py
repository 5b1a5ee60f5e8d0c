"""A board is each channel's list of reachable complex values, and the codes that select them."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from operator import methodcaller
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, FloatArray

_INTEGER = int | np.integer
ASSUMED_STATE_ERROR = 0.05
"""Relative rms error of a state, where no readings tell: 0.3 dB and 2°. Empirical."""

DEAD_CHANNEL_DB = -30.0
"""A channel this far below the working ones is dead. Empirical: about 3 % of their amplitude."""


@dataclass(frozen=True)
class Codes:
    """One gain code and one phase code per channel. Channels count from 0."""

    gain: tuple[int, ...]
    phase: tuple[int, ...]

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        # Drivers compare codes, key on them and pack them, so any sequence becomes plain integers.
        for name in ("gain", "phase"):
            given = getattr(self, name)
            if type(given) is tuple and set(map(type, given)) <= {int}:
                continue
            try:
                plain = tuple(
                    code.item() if isinstance(code, np.generic) else code for code in given
                )
            except TypeError:
                raise InputError(f"{name} is {given!r}. Give one code for each channel.") from None
            object.__setattr__(self, name, plain)

    @classmethod
    def of(cls, gain: ArrayLike, phase: ArrayLike) -> Self:
        """Codes from integer arrays."""
        return cls(tuple(np.asarray(gain).tolist()), tuple(np.asarray(phase).tolist()))


class Tuning(Protocol):
    """How some states change with frequency."""

    def at(self, frequency_hz: float) -> "States | None":
        """`None` if they are the same there. `InputError` if that is not known."""

    @property
    def delay_cycles(self) -> FloatArray | None:
        """As `States.delay_cycles`."""


@dataclass(frozen=True, eq=False)
class States:
    """`values[channel, gain_code, phase_code]` is what that channel multiplies by.

    A data sheet gives nominal values, the largest of magnitude 1, and a calibration better ones.
    No order of the codes is implied. `values` may be a read-only broadcast view.
    """

    part: str
    """What stored files call this kind of channel."""
    values: ComplexArray
    tuning: Tuning | None = field(default=None, repr=False)
    """Absent: the values hold at every frequency."""

    __repr__ = brief_repr

    def tuned(self, frequency_hz: float) -> "States":
        """The same board at another frequency: this very object, if nothing changes."""
        return (self.tuning and self.tuning.at(frequency_hz)) or self

    @property
    def delay_cycles(self) -> FloatArray | None:
        """On a delay line, each phase code's delay beyond the shortest, in cycles."""
        return self.tuning.delay_cycles if self.tuning else None

    def with_tuning(self, tuning: Tuning | None) -> Self:
        other = copy(self)
        object.__setattr__(other, "tuning", tuning)
        return other

    def changed(self, change: Callable[["States"], "States"]) -> "States":
        """`change` of these states, and likewise of those at any other frequency."""
        return change(self).with_tuning(self.tuning and _Changed(self, change))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def channels(self) -> int:
        return self.shape[0]

    @property
    def gain_steps(self) -> int:
        return self.shape[1]

    @property
    def phase_steps(self) -> int:
        return self.shape[2]

    @property
    def per_channel(self) -> int:
        return self.gain_steps * self.phase_steps

    @property
    def channels_alike(self) -> bool:
        """True if all channels share one table in memory."""
        return self.values.strides[0] == 0

    def at(self, channel: ArrayLike, gain: ArrayLike, phase: ArrayLike) -> ComplexArray:
        """The values at indices that broadcast together. Factored states stay factored."""
        return self.values[np.asarray(channel), np.asarray(gain), np.asarray(phase)]

    def of_channel(self, channel: int) -> ComplexArray:
        """Gain codes × phase codes."""
        return self.values[channel]

    def circles(self, gain: ArrayLike) -> ComplexArray:
        """… × channels × phase codes, for a gain code of each channel."""
        channels = np.arange(self.channels)[:, None]
        return self.at(channels, np.asarray(gain)[..., None], np.arange(self.phase_steps))

    @cached_property
    def gain_levels(self) -> FloatArray:
        """Channels × gain codes: the mean magnitude over about eight phase codes."""
        own = np.arange(1 if self.channels_alike else self.channels)
        phases = np.arange(0, self.phase_steps, max(1, self.phase_steps // 8))
        levels = np.abs(self.at(*np.ix_(own, np.arange(self.gain_steps), phases))).mean(axis=2)
        return np.broadcast_to(levels, self.shape[:2])

    def scaled(self, factors: ComplexArray) -> "States":
        """Each channel times its factor."""
        return self.changed(methodcaller("_times", factors))

    def _times(self, factors: ComplexArray) -> "States":
        return States(self.part, self.values * factors[:, None, None])

    @property
    def identity(self) -> str:
        return f"{self.channels} channels of {self.part}"

    @property
    def is_generic(self) -> bool:
        """True if the project names no part, so that its codes may be all that is known of it."""
        return self.part.startswith("generic")

    @property
    def full_scale(self) -> FloatArray:
        """Each channel's magnitude at its highest gain, as the median over its phase states."""
        return np.median(np.abs(self.circles(self.top_gain)), axis=1)

    @cached_property
    def top_gain(self) -> tuple[int, ...]:
        """Each channel's gain code of highest gain."""
        own = range(1 if self.channels_alike else self.channels)
        tops = tuple(int(np.abs(self.of_channel(n)).mean(axis=1).argmax()) for n in own)
        return tops * (self.channels // len(tops))

    def check(self, codes: Codes) -> None:
        """Refuse codes that this board does not have."""
        for name, given, steps in (
            ("gain", codes.gain, self.gain_steps),
            ("phase", codes.phase, self.phase_steps),
        ):
            if len(given) != self.channels:
                raise InputError(
                    f"{len(given)} {name} codes were given for a board of {self.channels} channels."
                )
            for channel, code in enumerate(given):
                if not isinstance(code, _INTEGER) or not 0 <= code < steps:
                    raise InputError(
                        f"Channel {channel} has {name} code {code!r}; use 0 to {steps - 1}."
                    )

    def weights(self, codes: Codes) -> ComplexArray:
        """The value of each channel under these codes."""
        return self.at(np.arange(self.channels), codes.gain, codes.phase)

    def nearest(self, weights: ArrayLike) -> Codes:
        """Each channel's state nearest to its weight, with no scaling: plain rounding."""
        wanted = zip(range(self.channels), np.asarray(weights), strict=True)
        picks = [np.abs(self.of_channel(n) - w).argmin() for n, w in wanted]
        return Codes.of(*np.divmod(picks, self.phase_steps))


@dataclass(frozen=True, eq=False)
class _Changed:
    base: States
    change: Callable[[States], States]

    def at(self, frequency_hz: float) -> States | None:
        tuned = self.base.tuned(frequency_hz)
        return None if tuned is self.base else tuned.changed(self.change)

    @property
    def delay_cycles(self) -> FloatArray | None:
        return self.base.delay_cycles
