"""What readings and moves cost in bench time, and a short path through some directions.

Both axes turn at once, so a move takes the longer travel over the speed, and then settles. The
times are stated ones, never a clock's, so that a plan is the same when a run is resumed.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamhil.lut.core.units import FloatArray, IntArray

_MOST_IMPROVED = 2500
"""Stops. A longer path is dense, and its time goes into settling."""
_PASSES = 4
_TOUR_CONSTANT = 0.8
"""A short tour of n points over an area A is about this times √(n·A) long. Empirical."""


class Axes(Protocol):
    """A mount. Directions are rows of azimuth and elevation."""

    def axes_deg(self, directions_deg: ArrayLike) -> FloatArray: ...

    def reaches(self, directions_deg: ArrayLike) -> NDArray[np.bool_]: ...


@dataclass(frozen=True)
class Pace:
    mount: Axes
    reading_s: float
    """To load the board, let it settle and take one sweep."""
    speed_deg_per_s: float
    settle_s: float

    def move_s(self, travel_deg: float) -> float:
        return travel_deg / self.speed_deg_per_s + self.settle_s

    def tour_s(self, stops: float, widths_deg: ArrayLike) -> float:
        """About, for a closed path through stops that are spread over a box."""
        across_deg, up_deg = np.asarray(widths_deg, dtype=float)
        spread_deg = _TOUR_CONSTANT * np.sqrt(stops * across_deg * up_deg)
        travel_deg = max(spread_deg, 2 * max(across_deg, up_deg)) * (stops > 0)
        return float(travel_deg / self.speed_deg_per_s + stops * self.settle_s)

    def tour(self, directions_deg: FloatArray, home: tuple[float, float]) -> IntArray:
        """An order that is short from `home` and back: nearest neighbour, and then 2-opt."""
        points = self.mount.axes_deg(np.vstack([home, directions_deg]))
        order, left = [0], np.arange(1, len(points))
        while len(left):
            nearest = int(_travel_deg(points[left], points[order[-1]]).argmin())
            order.append(left[nearest])
            left = np.delete(left, nearest)
        path = np.array([*order, 0])
        for _ in range(_PASSES * (len(path) < _MOST_IMPROVED)):
            for k in range(len(path) - 3):
                a, b, rest = points[path[k]], points[path[k + 1]], points[path[k + 2 :]]
                saved_deg = _travel_deg(a, b) + _travel_deg(rest[:-1], rest[1:])
                saved_deg -= _travel_deg(a, rest[:-1]) + _travel_deg(b, rest[1:])
                if saved_deg.max() > 1e-6:
                    end = k + 3 + int(saved_deg.argmax())
                    path[k + 1 : end] = path[k + 1 : end][::-1].copy()
        return path[1:-1] - 1


def _travel_deg(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.abs(first - second).max(axis=-1)
