"""The directions that fix every pattern of an aperture, within the mount's reach.

They are taken one by one from a fine u-v lattice and rings near the horizon: each time the one
that the others predict least, until all are predicted well. That is a pivoted Cholesky
factorisation of `ApertureKernel`. It gives about one direction for each 1/D in u and in v, more
towards the horizon, and no regular grid on which a distant source could alias unseen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamhil.calibration.acquisition.pace import Pace
from beamhil.calibration.model.aperture_kernel import FIRST_MARGIN_WAVELENGTHS, ApertureKernel
from beamhil.calibration.model.calibration import MAX_DIRECTIONS
from beamhil.calibration.settings import CalibrationSettings
from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import Array, unit_vectors, uv_directions_deg
from beamhil.lut.beams.regions import within_span
from beamhil.lut.core.units import FloatArray

_LEFT = 10 ** (-33 / 10), 10 ** (-38 / 10)
"""The most variance that the samples may leave: over a half space, and in a cut. Empirical."""
_NUGGET = 1e-4
_OVERSAMPLING = 3
_RINGS_DEG = (90, 83, 76)
_LINE_MARGIN_WAVELENGTHS = 2.5
"""On a line, a wider one costs only a few directions."""
_WIDER = 1.7
"""How much each refinement widens the box of sources."""


@dataclass(frozen=True, eq=False)
class Lattice:
    array: Array
    """At the highest frequency."""
    pace: Pace
    settings: CalibrationSettings
    margin_wavelengths: float = FIRST_MARGIN_WAVELENGTHS

    @classmethod
    def of(cls, array: Array, pace: Pace, settings: CalibrationSettings) -> "Lattice":
        """A stated step that is finer than the aperture's own widens the margin."""
        margin = FIRST_MARGIN_WAVELENGTHS if array.is_planar else _LINE_MARGIN_WAVELENGTHS
        if settings.pattern_step_deg:
            width = np.ptp(array.positions_wavelengths[:, :2], axis=0).max()
            margin = max(margin, float(1 / np.radians(settings.pattern_step_deg) - width))
        return cls(array, pace, settings, margin)

    @property
    def count(self) -> int:
        """About how many directions it has, without choosing them. Empirical."""
        across, up = self._widths
        if self._is_cut:
            return int(2 * across + 11)
        reached = self.pace.mount.reaches(self._all_deg(1)).mean()
        return int(np.pi * (across + 3.8) * (up + 3.8) * reached) + 1

    @property
    def fits(self) -> bool:
        """Whether a calibration can hold it."""
        across, up = self._widths
        return (2 * across if self._is_cut else np.pi * (across + 4) * (up + 4)) < MAX_DIRECTIONS

    @property
    def wider(self) -> "Lattice":
        more = (_WIDER - 1) * float(self._widths.max())
        return replace(self, margin_wavelengths=round(self.margin_wavelengths + more, 3))

    def directions(self, taken: Sequence[Position], wanted: Sequence[Position]) -> list[Position]:
        """Those `wanted` and those still needed, along a short path from `taken[0]` and back."""
        given_deg, offered_deg = np.array([*taken, *wanted]), self._all_deg(_OVERSAMPLING)
        offered_deg = offered_deg[self.pace.mount.reaches(offered_deg)]
        all_deg = np.vstack([given_deg, offered_deg])
        kernel = ApertureKernel.of(self.array, self.margin_wavelengths)
        vectors = unit_vectors(*all_deg.T)
        features, variance = kernel.features(vectors), kernel.variance(vectors)
        # Rows that are never written take no memory.
        rows, chosen = np.zeros((MAX_DIRECTIONS, len(all_deg))), list[int]()
        for k in range(MAX_DIRECTIONS):
            # Rounded, so that every machine breaks a symmetric tie alike.
            pivot = k if k < len(given_deg) else int(np.round(variance, 9).argmax())
            if k >= len(given_deg) and variance[pivot] < _LEFT[self._is_cut]:
                break
            chosen.append(pivot)
            row = kernel.between([own[[pivot]] for own in features], features)[0]
            rows[k] = (row - rows[:k, pivot] @ rows[:k]) / np.sqrt(
                max(variance[pivot], 0) + _NUGGET
            )
            variance -= rows[k] ** 2
        new_deg = all_deg[chosen[len(taken) :]]
        return [*map(Position._make, new_deg[self.pace.tour(new_deg, taken[0])].tolist())]

    @property
    def _widths(self) -> FloatArray:
        extents = np.ptp(self.array.positions_wavelengths, axis=0)
        return np.hypot(extents[:2], extents[2]) + self.margin_wavelengths

    @cached_property
    def _is_cut(self) -> bool:
        tilts = self.pace.mount.reaches([(0, -5), (0, 5)]).any()
        return not (tilts and any(self.array.elevation_span_deg))

    def _all_deg(self, oversampling: int) -> FloatArray:
        """Those in the front half space that the project's patterns and spans allow."""
        counts = np.ceil(self._widths * oversampling * (1 + 3 * self._is_cut)).astype(int)
        across, up = (np.arange(-count, count + 1) / count for count in counts)
        points = (across + 1j * up[:, None]).ravel()
        turns = np.exp(2j * np.pi * np.arange(4 * counts.max()) / (4 * counts.max()))
        rings = np.outer(np.sin(np.radians(_RINGS_DEG)), turns).ravel()
        points = np.concatenate([points[np.abs(points) < 1], rings])
        found_deg = uv_directions_deg(points.real, points.imag).T.round(2) + 0.0
        low, high = self.settings.pattern_span_deg or (-90, 90)
        usable = (low <= found_deg[:, 0]) & (found_deg[:, 0] <= high)
        usable &= (found_deg[:, 1] == 0) | (not self._is_cut)
        if self.array.patterns is not None:
            usable &= within_span(self.array, *found_deg.T)
        return found_deg[usable]
