"""From any list of frequencies to the sweeps that an instrument can make."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from beamhil.drivers.links.link import Link
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_FREQUENCIES, check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text

Frequencies = tuple[int, ...]
"""Whole hertz, rising, with none twice."""

_MOST_POINTS_FOR_UNEVEN = 101
_ROUNDING_HZ = 1.0


class Sweep(NamedTuple):
    """Evenly spaced points. A single frequency is two points, since few instruments take one."""

    start_hz: int
    stop_hz: int
    points: int

    @property
    def frequencies_hz(self) -> FloatArray:
        return np.linspace(self.start_hz, self.stop_hz, self.points)

    def pick(self, values: ComplexArray, wanted_hz: Frequencies) -> ComplexArray:
        """Those of this sweep's values that were asked for."""
        if self.start_hz == self.stop_hz:
            return values.mean(keepdims=True)
        fraction = (np.array(wanted_hz) - self.start_hz) / (self.stop_hz - self.start_hz)
        return values[np.rint(fraction * (self.points - 1)).astype(int)]


def read_in_order(
    frequencies_hz: Sequence[float], measure: Callable[[Frequencies], ComplexArray]
) -> ComplexArray:
    """Measure each distinct frequency once, rising, and return values in the order asked."""
    check_size_limit(
        len(frequencies_hz), MAX_FREQUENCIES, "frequencies in one reading", "Use fewer."
    )
    asked_hz = np.asarray(frequencies_hz, dtype=float)
    if not asked_hz.size or not ((asked_hz >= 1) & (asked_hz < 1e15)).all():
        raise InputError(f"Cannot read at {asked_hz.tolist()!s:.80}. Give frequencies in hertz.")
    distinct_hz, order = np.unique(np.rint(asked_hz).astype(np.int64), return_inverse=True)
    return measure(tuple(distinct_hz.tolist()))[order]


def evenly_spaced(frequencies_hz: Frequencies) -> bool:
    even_hz = np.linspace(frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz))
    # Rounding moves the ends half a hertz one way, and a point between them as far the other.
    return bool(np.abs(even_hz - frequencies_hz).max() <= _ROUNDING_HZ + 1e-3)


@functools.lru_cache(maxsize=64)
def linear_sweeps(
    frequencies_hz: Frequencies, most_points: int
) -> tuple[tuple[Sweep, Frequencies], ...]:
    """Few linear sweeps that land on every frequency, each with those that it serves."""
    plan = []
    while frequencies_hz:
        count, sweep = 1, Sweep(frequencies_hz[0], frequencies_hz[0], 2)
        while count < len(frequencies_hz) and (
            longer := _through(frequencies_hz[: count + 1], most_points)
        ):
            count, sweep = count + 1, longer
        plan.append((sweep, frequencies_hz[:count]))
        frequencies_hz = frequencies_hz[count:]
    return tuple(plan)


def check_swept(link: Link, wanted_hz: Sequence[float] | FloatArray, found_hz: FloatArray) -> None:
    """Refuse frequencies that the instrument has moved into its own range."""
    wrong = ~np.isclose(found_hz, wanted_hz, rtol=1e-8, atol=2 * _ROUNDING_HZ)
    if wrong.any():
        first = int(wrong.argmax())
        raise link.failure(
            f"tuned to {hz_text(found_hz[first])} when asked for {hz_text(wanted_hz[first])}. "
            "Choose frequencies within its range"
        )


def _through(frequencies_hz: Frequencies, most_points: int) -> Sweep | None:
    first_hz, last_hz = frequencies_hz[0], frequencies_hz[-1]
    points = len(frequencies_hz)
    if not evenly_spaced(frequencies_hz):
        points = (last_hz - first_hz) // int(np.gcd.reduce(np.diff(frequencies_hz))) + 1
        most_points = min(most_points, _MOST_POINTS_FOR_UNEVEN)
    return Sweep(first_hz, last_hz, points) if points <= most_points else None
