"""A beam's field on the whole plane, from readings at some places and the elements' own fields.

Whatever its channels do, a beam's field lies in the span U of the elements' fields. So readings y
at a few more places than U has dimensions give it by least squares, with no model of the states:

    E = U·(Uₛ)⁺·y.

The places are the pivots of a QR factorisation of U, which keep (Uₛ)⁺ small, and others that are
spread over the plane and differ from run to run. That is discrete empirical interpolation
with oversampling.

The residual tests the elements' fields. Its rms counts as noise, through the same operator. What
stands out from the noise counts as if it added in phase over the part of the plane nearest to it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray
from beamhil.lut.near_field.plane import Plane

_WEAKEST_MODE = 1e-3
_SPARE, _LEAST_SPARE = 0.5, 32
"""Places beyond the pivots: a part of their number, and the fewest."""
_NOISE_PEAK = 3.5
"""A residual over a reading's rms noise. The elements' fields add noise of their own."""
_REFUTED = 0.03
"""The rms residual beyond the noise, over the rms reading."""


class Filled(NamedTuple):
    field: ComplexArray
    """Rows × columns."""
    residual_rms: float
    unseen: float
    """The sum over the plane (V) of what the residual may stand for."""
    is_refuted: bool


def places_for(channels: int) -> int:
    """How many are read, at most."""
    return channels + 1 + max(int(_SPARE * (channels + 1)), _LEAST_SPARE)


@dataclass(frozen=True, eq=False)
class PlaneFill:
    """At one frequency."""

    plane: Plane
    modes: ComplexArray
    """U, as modes × points. Its rows are orthonormal."""
    places: IntArray
    inverse: ComplexArray
    """Places × modes."""
    areas: IntArray
    """How many points are nearest to each place."""

    @classmethod
    def for_each(cls, plane: Plane, fields: list[ComplexArray], seed: int) -> list[Self]:
        """`fields` has each frequency's, as fields × rows × columns. All share the places."""
        from scipy.linalg import qr
        from scipy.spatial import KDTree

        modes, points_mm = [_modes(own) for own in fields], plane.places_mm.reshape(-1, 2)
        # The highest frequency has the most modes that radiate.
        places = qr(modes[-1], mode="r", pivoting=True)[1][: len(modes[-1])].tolist()
        apart_mm = KDTree(points_mm[places]).query(points_mm)[0]
        power = sum(np.sum(np.abs(own) ** 2, axis=0) for own in modes)
        liking = power**0.5 * np.random.default_rng(seed).uniform(0.7, 1, len(points_mm))
        while len(places) < min(places_for(max(map(len, modes)) - 1), len(points_mm)):
            places.append(int(np.argmax(apart_mm * liking)))
            last_mm = points_mm[places[-1]]
            apart_mm = np.minimum(apart_mm, np.linalg.norm(points_mm - last_mm, axis=1))
        areas = np.bincount(KDTree(points_mm[places]).query(points_mm)[1])
        chosen = np.array(places)
        return [
            cls(plane, own, chosen, np.linalg.pinv(own[:, chosen]).astype(complex), areas)
            for own in modes
        ]

    def filled(self, readings: ComplexArray, noise_rms: float) -> Filled:
        field = readings @ self.inverse @ self.modes
        misses = np.abs(readings - field[self.places])
        square = float(np.sum(misses**2)) / max(len(self.places) - len(self.modes), 1)
        beyond = np.maximum(misses / self._shown - _NOISE_PEAK * noise_rms, 0)
        most = _REFUTED**2 * np.mean(np.abs(readings) ** 2) + (2 * noise_rms) ** 2
        shape = self.plane.points[::-1]
        unseen = float(self.areas @ beyond)
        return Filled(field.reshape(shape), square**0.5, unseen, bool(square > most))

    @cached_property
    def _shown(self) -> FloatArray:
        """The part of each place's error that its residual shows. A fit follows some closely."""
        kept = 1 - np.einsum("pm,mp->p", self.inverse, self.modes[:, self.places]).real
        return np.sqrt(np.maximum(kept, 0.1))

    @property
    def cardinal_fields(self) -> ComplexArray:
        """Fields whose far fields' root sum of squares is the gain of the readings' noise."""
        root = np.linalg.qr(self.inverse, mode="r")
        return (root @ self.modes).reshape(-1, *self.plane.points[::-1])


def _modes(fields: ComplexArray) -> ComplexArray:
    _, strengths, modes = np.linalg.svd(fields.reshape(len(fields), -1), full_matrices=False)
    return modes[strengths > _WEAKEST_MODE * strengths[0]]
