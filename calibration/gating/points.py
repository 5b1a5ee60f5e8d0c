"""How many points a gated sweep takes: few, but so that nothing aliases into the gate."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from beamhil.calibration.gating.gate import Gate, aliasing
from beamhil.calibration.gating.room import Room
from beamhil.lut.core.size_limits import MAX_FREQUENCIES
from beamhil.lut.core.units import (
    ComplexArray,
    FloatArray,
)

_GROWTH = 1.12
"""From one number of points that is tried to the next."""
_CHECKS, _MOST_TRIES = 3, 5

Sweeper = Callable[[int, FloatArray], ComplexArray]
"""Reads a row of the Hadamard matrix at some frequencies."""


def with_points(room: Room, read: Sweeper, frequencies_hz: Sequence[float], enough: float) -> Room:
    """The fewest points that gate well, and that agree on the bench with a few points more."""
    ends_hz = min(frequencies_hz), max(frequencies_hz)
    tried = []
    for gates in _pairs_of_gates(room, ends_hz, enough):
        worst = max(
            aliasing(gates, [read(row, np.array(gate.sweep_hz)) for gate in gates], ends_hz)
            for row in range(_CHECKS)
        )
        tried.append((worst / room.peak, tuple(len(gate.sweep_hz) for gate in gates)))
        if tried[-1][0] <= enough or len(tried) == _MOST_TRIES:
            break
    return room.model_copy(update=dict(zip(("aliasing", "points"), min(tried), strict=True)))


def _pairs_of_gates(
    room: Room, ends_hz: tuple[float, float], enough: float
) -> Iterator[tuple[Gate, Gate]]:
    """Pairs with ever more points, each with an error near the least that the band allows."""

    def error(gate: Gate) -> float:
        return max(gate.floor(hz) for hz in ends_hz)

    # Without the far arrivals nothing aliases, so this is what the band itself allows.
    fewest = min(int(2 * room.end_s * room.span_hz) + 32, MAX_FREQUENCIES - 1)
    near = tuple(row for row in room.arrivals if abs(row[0]) < fewest / 4 / room.span_hz)
    wanted = max(enough, 1.5 * error(Gate(room.model_copy(update={"arrivals": near}), fewest + 1)))
    good: list[Gate] = []
    best: list[Gate] = []
    points = fewest + 1
    while True:
        gate = Gate(room, min(points, MAX_FREQUENCIES))
        best = sorted([*best, gate], key=error)[:2]
        good += [gate] * (error(gate) <= wanted)
        if len(good) == 2:
            yield good[0], good[1]
            good = []
        if points >= MAX_FREQUENCIES:
            yield best[0], best[-1]
            return
        points = int(points * _GROWTH)
