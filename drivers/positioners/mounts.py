"""Mounts: from the probe's direction (u, v, w) in the array's axes to two axes' angles, and back.

The first angle α is always the azimuth axis's. The second, β, is the elevation's or the roll's.

    azimuth over elevation    u = sin α·cos β    v = sin β          w = cos α·cos β
    elevation over azimuth    u = sin α          v = cos α·sin β    w = cos α·cos β
    roll over azimuth         u = sin α·cos β    v = sin α·sin β    w = cos α

The upper axis is fixed in the array, and is the pole of its grid. These are the Az/El, El/Az and
θ-φ systems of antenna ranges.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.core.units import FloatArray

MountKind = Literal["azimuth_over_elevation", "elevation_over_azimuth", "roll_over_azimuth"]
PLAIN: MountKind = "azimuth_over_elevation"
"""Its angles are the array's own azimuth and elevation."""
_SLACK_DEG = 1e-4
_OPEN = (-math.inf, math.inf)


@dataclass(frozen=True)
class Mount:
    kind: MountKind = PLAIN
    span_deg: tuple[float, float] = _OPEN
    second_span_deg: tuple[float, float] = _OPEN
    """The soft limits of α and of β."""

    @property
    def is_plain(self) -> bool:
        """With one axis, every kind is a turntable."""
        return self.kind == PLAIN or not any(self.second_span_deg)

    @property
    def rolls(self) -> bool:
        return self.kind == "roll_over_azimuth" and not self.is_plain

    @property
    def keys(self) -> dict[str, object]:
        """As `[positioner]` states it."""
        names = "mount", "min_deg", "max_deg", "min_elevation_deg", "max_elevation_deg"
        return dict(zip(names, (self.kind, *self.span_deg, *self.second_span_deg), strict=True))

    def axes_deg(self, directions_deg: ArrayLike) -> FloatArray:
        """Rows of α and β: of those within the soft limits if any are, the ones of least |β|."""
        directions = np.array(directions_deg, dtype=float).reshape(-1, 2)
        if self.is_plain:
            return directions
        u, v, w = np.round(unit_vectors(*directions.T), 12).T + 0.0
        if self.rolls:
            first, second, pole = np.arctan2(np.hypot(u, v), w), np.arctan2(v, u), np.hypot(u, v)
        else:
            first, second, pole = np.arctan2(u, np.hypot(v, w)), np.arctan2(v, w), np.hypot(v, w)
        alpha, beta = np.degrees(first), np.degrees(second)
        beta = np.where(pole, beta, np.clip(0, *self.second_span_deg))
        # Half a turn of the upper axis, with α mirrored in the pole, gives the same direction.
        mirrored = -alpha if self.rolls else np.copysign(180, alpha) - alpha
        names = [np.column_stack([(alpha, mirrored)[k % 2], beta + 180 * k]) for k in range(-2, 3)]
        options = np.round(names, 9) + 0.0
        costs = np.abs(options[..., 1] - 1e-6) + 1e4 * ~self._within(options)
        chosen = options[costs.argmin(axis=0), np.arange(len(directions))]
        limits = np.transpose([self.span_deg, self.second_span_deg])
        return np.where(self._within(chosen)[:, None], chosen.clip(*limits), chosen)

    def reaches(self, directions_deg: ArrayLike) -> NDArray[np.bool_]:
        return self._within(self.axes_deg(directions_deg))

    def direction(self, axes_deg: tuple[float, ...], target: Position) -> Position:
        """Where those angles put the probe. Straight up or down, the azimuth is the target's."""
        if self.is_plain:
            return Position(*axes_deg)
        (sin_a, sin_b), (cos_a, cos_b) = np.sin(np.radians(axes_deg)), np.cos(np.radians(axes_deg))
        u, v, w = sin_a, cos_a * sin_b, cos_a * cos_b
        if self.rolls:
            u, v, w = sin_a * cos_b, sin_a * sin_b, cos_a
        azimuth_deg, elevation_deg = np.degrees(np.arctan2([u, v], [w, math.hypot(u, w)])).tolist()
        if abs(target.elevation_deg) == 90:
            azimuth_deg = target.angle_deg
        return Position(round(azimuth_deg, 7) + 0.0, round(elevation_deg, 7) + 0.0)

    def _within(self, axes_deg: FloatArray) -> NDArray[np.bool_]:
        low, high = np.transpose([self.span_deg, self.second_span_deg])
        return np.all((low - _SLACK_DEG <= axes_deg) & (axes_deg <= high + _SLACK_DEG), axis=-1)
