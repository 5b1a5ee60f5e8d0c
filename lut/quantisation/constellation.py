"""The states that the search may use, and the nearest of them to any wanted value."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray
from beamhil.lut.hardware.states import DEAD_CHANNEL_DB, Codes, States

_DIRECTIONS = np.exp(2j * np.pi * (np.arange(8) + 0.01) / 8)
"""Eight unit phasors, just off the axes of symmetry on which two states would tie."""


class Channel:
    """One channel's distinct states. An index is gain code × phase steps + phase code."""

    def __init__(self, values: ComplexArray, first_index: int = 0) -> None:
        from scipy.spatial import cKDTree

        self.values, kept = np.unique(values.ravel(), return_index=True)
        self.indices = kept + first_index
        self._tree = cKDTree(_points(self.values), balanced_tree=False)

    def nearest(self, wanted: ComplexArray, count: int = 1) -> ComplexArray:
        """The `count` nearest states to each wanted value, or all if there are fewer."""
        return self.values[self._places(wanted, count)]

    def index(self, wanted: ComplexArray) -> IntArray:
        return self.indices[self._places(wanted, 1)[:, 0]]

    def around(self, wanted: complex, count: int) -> IntArray:
        """The indices of the `count` states nearest to one value, or of all if there are fewer."""
        return self.indices[self._places(np.array([wanted]), count)[0]]

    def repeats_every(self, step_rad: float) -> bool:
        """True if turning the states by this angle gives the same states."""
        return bool(self.distance(self.values * np.exp(1j * step_rad)).max() < 1e-9)

    def distance(self, wanted: ComplexArray) -> FloatArray:
        """The quantisation error: the distance from each wanted value to its nearest state."""
        return np.abs(self.nearest(wanted.ravel()).reshape(wanted.shape) - wanted)

    def _places(self, wanted: ComplexArray, count: int) -> IntArray:
        count = min(count, len(self.values))
        return self._tree.query(_points(wanted), count)[1].reshape(len(wanted), count)


def _points(values: ComplexArray) -> FloatArray:
    return np.ascontiguousarray(values).view(float).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Constellation:
    """Every channel's usable states. Inside the search, a choice is just its complex weights."""

    channels: tuple[Channel, ...]
    full_scale: FloatArray
    phase_steps: int

    @classmethod
    def of(
        cls, states: States, failed: tuple[int, ...] = (), phase_only: bool = False
    ) -> "Constellation":
        """A failed channel keeps its weakest state, and `phase_only` the highest gain code."""
        known = _CACHE.setdefault(states, {})
        if (failed, phase_only) not in known:
            channels = _channels(states, phase_only)
            for n in failed:
                values = states.of_channel(n).ravel()
                weakest = int(np.abs(values).round(12).argmin())
                channels[n] = Channel(values[weakest : weakest + 1], weakest)
            known[failed, phase_only] = cls(tuple(channels), states.full_scale, states.phase_steps)
        return known[failed, phase_only]

    @cached_property
    def _identical(self) -> bool:
        return len(set(self.channels)) == 1

    @cached_property
    def live(self) -> NDArray[np.bool_]:
        """The channels that are neither dead nor stuck."""
        movable = np.array([len(channel.values) > 1 for channel in self.channels])
        least = 10 ** (DEAD_CHANNEL_DB / 20) * np.median(self.full_scale)
        return movable & (self.full_scale > least)

    @cached_property
    def repeats_round_the_circle(self) -> bool:
        """True for ideal shifters, whose states a turn by one step only renumbers."""
        step_rad = 2 * np.pi / self.phase_steps
        return all(own.repeats_every(step_rad) for own in set(self.channels))

    def fitted(self, weights: ComplexArray, least_full_scale: float = 0.0) -> ComplexArray:
        """`weights` scaled until the first live channel reaches its full scale."""
        load = np.abs(weights) / np.maximum(self.full_scale, max(least_full_scale, 1e-300))
        most = load[self.live].max(initial=0)
        return weights / (most or np.abs(weights).max() / max(self.full_scale.max(), 1e-300))

    def round(self, wanted: ComplexArray) -> ComplexArray:
        """Each channel's nearest state, for each row of `wanted`."""
        if self._identical:
            return self.channels[0].nearest(wanted.ravel()).reshape(wanted.shape)
        return np.hstack([own.nearest(wanted[:, n]) for n, own in enumerate(self.channels)])

    def codes(self, weights: ComplexArray) -> Codes:
        return self.codes_of_rows(weights[None])[0]

    def codes_of_rows(self, rows: ComplexArray) -> list[Codes]:
        if self._identical:
            indices = self.channels[0].index(rows.ravel()).reshape(rows.shape)
        else:
            indices = np.array([own.index(rows[:, n]) for n, own in enumerate(self.channels)]).T
        return [Codes.of(*np.divmod(row, self.phase_steps)) for row in indices]

    def neighbours(self, weights: ComplexArray, count: int) -> ComplexArray:
        """Channels × `count`: the states nearest to each weight. A short list repeats."""
        if self._identical and len(self.channels[0].values) >= count:
            return self.channels[0].nearest(weights, count)
        near = (own.nearest(weights[n : n + 1], count)[0] for n, own in enumerate(self.channels))
        return np.array([row if len(row) == count else np.resize(row, count) for row in near])

    def reach(self, weights: ComplexArray, radius: FloatArray) -> ComplexArray:
        """Channels × 8: the nearest state after a move of `radius` in each of eight directions.

        This shows how a channel can move: any way, along one curve, or not at all.
        """
        return self.round(weights + _DIRECTIONS[:, None] * radius).T


def _channels(states: States, phase_only: bool) -> list[Channel]:
    """Neighbours with the same states share one index, which is large."""
    count = 1 if states.channels_alike else states.channels
    channels: list[Channel] = []
    last = np.empty(0, complex)
    for values, top in zip(map(states.of_channel, range(count)), states.top_gain, strict=False):
        if np.array_equal(values, last):
            channels.append(channels[-1])
        else:
            usable = (values[top], top * states.phase_steps) if phase_only else (values, 0)
            channels.append(Channel(*usable))
        last = values
    return channels * (states.channels // count)


_CACHE: WeakKeyDictionary[States, dict[tuple[tuple[int, ...], bool], Constellation]] = (
    WeakKeyDictionary()
)
