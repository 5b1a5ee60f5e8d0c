"""Sources in the simulated room, in place of the range's probe."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from beamhil.drivers.protocols import Position
from beamhil.drivers.sim.settings import SimSource
from beamhil.lut.core.units import from_db


def direction_of(source: SimSource, time_s: float) -> Position:
    """It goes to and fro between its two directions, on a straight line in the two angles."""
    start = source.angle_deg, source.elevation_deg
    ends = source.to_deg, source.to_elevation_deg
    end = [own if to is None else to for own, to in zip(start, ends, strict=True)]
    if not (length_deg := math.dist(start, end)):
        return Position(*start)
    fraction = 1 - abs(source.deg_per_s * time_s / length_deg % 2 - 1)
    return Position(*(a + fraction * (b - a) for a, b in zip(start, end, strict=True)))


def arrivals(
    sources: Sequence[SimSource], time_s: float, random: np.random.Generator
) -> Iterator[tuple[int, Position, complex]]:
    """Each source that is on: its tone, its direction, and its voltage against the probe's.

    Those that are locked share tone 0. Each other one has its own.
    """
    for tone, source in enumerate(sources, 1):
        if source.on_s is None or source.on_s[0] <= time_s < source.on_s[1]:
            phase_deg = source.phase_deg if source.locked else random.uniform(-180, 180)
            voltage = complex(from_db(source.level_db, phase_deg))
            yield 0 if source.locked else tone, direction_of(source, time_s), voltage
