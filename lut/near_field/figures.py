"""The peak of a far field, and its two cuts through that, with their uncertainties."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.beams.zones import directions_of
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db, wavelength_mm
from beamhil.lut.far_field.cut_metrics import cut_figures
from beamhil.lut.near_field.transform import Transform, UvMap
from beamhil.lut.near_field.uncertainty import budget_of, noise_gain

_COVERAGE = 4 / 2**0.5
_PER_RIPPLE, _COARSEST_DEG, _REACH_DEG = 8, 0.25, 85.0
_ZOOMS = 5
_SHIFT_PER_ERROR = 4.0
"""The most that a small error ε moves a top, over ε·HPBW. Empirical."""


def peak_direction_deg(
    transform: Transform, near: ComplexArray, seen: UvMap
) -> tuple[float, float]:
    row, column = np.unravel_index(np.abs(seen.values).argmax(), seen.values.shape)
    u, v = seen.u[column], seen.v[row]
    best = np.array(directions_of(np.array([u, v, max(1 - u**2 - v**2, 0) ** 0.5])))
    steps_deg = np.degrees([seen.u[1] - seen.u[0], seen.v[1] - seen.v[0]])
    around = np.stack(np.meshgrid(*[np.arange(-3, 4)] * 2), axis=-1).reshape(-1, 2)
    for zoom in range(_ZOOMS):
        tried = np.clip(best + around * steps_deg / 4**zoom, -_REACH_DEG, _REACH_DEG)
        best = tried[np.abs(transform.far_field(near, tried)).argmax()]
    return float(best[0]), float(best[1])


@dataclass(frozen=True, eq=False)
class FarCut:
    """Through the peak. Magnitudes and their expanded uncertainties are over the peak's."""

    angle_deg: FloatArray
    magnitude: FloatArray
    uncertainty: FloatArray
    """Beyond the valid angles it is an estimate, and no bound."""
    is_valid: NDArray[np.bool_]

    __repr__ = brief_repr

    @classmethod
    def of(
        cls,
        transform: Transform,
        near: ComplexArray,
        peak_deg: tuple[float, float],
        axis: int,
        noise_rms: float,
    ) -> Self:
        plane, hz = transform.plane, transform.frequency_hz
        ripple_deg = np.degrees(wavelength_mm(hz) / plane.span_mm[axis])
        step_deg = min(ripple_deg / _PER_RIPPLE, _COARSEST_DEG)
        low, high = (int((end - peak_deg[axis]) / step_deg) for end in (-_REACH_DEG, _REACH_DEG))
        directions_deg = np.tile(peak_deg, (high - low + 1, 1))
        directions_deg[:, axis] += step_deg * np.arange(low, high + 1)
        far = transform.far_field(near, directions_deg)
        error = budget_of(transform, near, directions_deg, far).total
        error += _COVERAGE * noise_rms * noise_gain(transform, directions_deg)
        peak = abs(far[-low])
        return cls(
            directions_deg[:, axis],
            np.abs(far) / peak,
            error / peak,
            plane.is_valid(directions_deg, hz),
        )

    @property
    def top(self) -> int:
        return int(np.abs(self.magnitude - 1).argmin())

    @property
    def edges_deg(self) -> FloatArray | None:
        return self._edges_deg(self.magnitude, 1.0)

    @property
    def peak_uncertainty_deg(self) -> float | None:
        """An error's ripple can put the top wherever the lobe is within that error of it."""
        edges = self._edges_deg(self.magnitude, 2**0.5 * (1 - self.uncertainty[self.top]))
        if edges is None or self.hpbw_deg is None:
            return None
        smooth_deg = _SHIFT_PER_ERROR * self.uncertainty[self.top] * self.hpbw_deg
        return float(min(np.abs(edges - self.angle_deg[self.top]).max(), smooth_deg))

    @property
    def hpbw_deg(self) -> float | None:
        return None if (edges := self.edges_deg) is None else float(np.ptp(edges))

    @property
    def hpbw_uncertainty_deg(self) -> float | None:
        """With the flanks as high as they may be and the peak as low, and the reverse."""
        widths = [
            self._edges_deg(
                self.magnitude + sign * self.uncertainty, 1 - sign * self.uncertainty[self.top]
            )
            for sign in (-1, 1)
        ]
        if self.hpbw_deg is None or widths[1] is None:
            return None
        return max(
            abs((0 if own is None else float(np.ptp(own))) - self.hpbw_deg) for own in widths
        )

    @property
    def sidelobe_db(self) -> float | None:
        """The highest within the valid angles."""
        if not self.is_valid[self.top] or self.is_valid.sum() < 3:
            return None
        valid = self.is_valid
        return cut_figures(self.angle_deg[valid], to_db(self.magnitude[valid])).sidelobe_db

    def _edges_deg(self, magnitude: FloatArray, peak: float) -> FloatArray | None:
        edges, level = [], peak / 2**0.5
        for side in (slice(self.top, None, -1), slice(self.top, None)):
            own, angles_deg = magnitude[side], self.angle_deg[side]
            if not (k := int(np.argmax(own < level))):
                return None
            edges.append(np.interp(level, own[[k, k - 1]], angles_deg[[k, k - 1]]))
        return np.array(edges)
