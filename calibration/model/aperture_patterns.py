"""Embedded patterns from directions that sample the whole aperture, and the error between them.

With its geometric phase, each element's pattern is a field of the same aperture. So one Gaussian
process serves them all (`aperture_kernel`), about the project's patterns times a low polynomial
that all share. With residuals d at the samples, and K = k(U, U) + (σ/s)²·I,

    mean(u) = k(u, U)·K⁻¹·d,    v(u) = k(u, u) + (σ/s)² − k(u, U)·K⁻¹·k(U, u).

Each direction has a phase of its own that changes no level: the mount's offset, the cables' drift,
or any at all by power. It is chosen to minimise dᴴ·K⁻¹·d, and is kept apart.

The error is not taken from the prior. Each sample in turn is kept out of the fit, and misses by
zᵢ = (K⁻¹·d)ᵢ/√(K⁻¹)ᵢᵢ of its own √v. For a beam with the weights w, the bound is

    U(u) = 2·maxᵢ |zᵢ·w|·√max(v(u), v₀).

So an error counts as it adds up in that beam, and one sample's surprise counts everywhere. What no
sample resolves is wrong even beside one, so v₀ is the median v of a sample that is kept out.
Source, for leaving one out in closed form: Rasmussen and Williams, 2006, section 5.4.2.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.model.aperture_kernel import ApertureKernel
from beamhil.calibration.model.element_patterns import (
    PatternInterpolator,
    PatternSamples,
    usual_elements,
)
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.arrays.element_patterns import SampledPatterns
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray

_OVER_WORST = 2.0
"""Empirical: it holds a radome's ripple, and sources 15 wavelengths outside the aperture."""
_RIDGE = 0.03
"""Holds the shared polynomial near 1 where nothing was read. Empirical."""
_PHASE_PASSES, _STEADY = 4, 1.3
"""Phases are fitted only if that lowers the cost by this factor."""
_EXACT, _UNCOVERED = 1e-4, 0.1
"""A nugget for exact samples, and the variance half a lobe beyond the last one."""
_RASTER_PER_LOBE = 3


class _Fit(NamedTuple):
    terms: ComplexArray
    """Of the shared polynomial."""
    solved: ComplexArray
    """K⁻¹·d, after a first column for the directions' own phasors less 1."""
    phasors: ComplexArray
    cost: float


@dataclass(frozen=True, eq=False)
class AperturePatterns(PatternSamples):
    positions_m: FloatArray
    margin_wavelengths: float

    def gain(self, angle_deg: FloatArray, elevation_deg: FloatArray, k: int) -> ComplexArray:
        """A design asks in many directions, so on a planar array a spline stands in front."""
        is_front = np.abs(angle_deg).max(initial=0) <= 90
        if not (self._kernel.extents_wavelengths[1] and is_front):
            return self.exact_gain(angle_deg, elevation_deg, k)
        frequency_hz = self.frequencies_hz[k]
        parts = self._raster(k).gain(angle_deg, elevation_deg, frequency_hz)
        return self._whole(parts, angle_deg, elevation_deg, k)

    def exact_gain(self, angle_deg: FloatArray, elevation_deg: FloatArray, k: int) -> ComplexArray:
        return self._whole(self._parts(angle_deg, elevation_deg, k), angle_deg, elevation_deg, k)

    def shared_phasor(self, angle_deg: float, elevation_deg: float, k: int) -> complex:
        at = np.array([angle_deg]), np.array([elevation_deg])
        products = self.exact_gain(*at, k) * self.base_gain(*at, self.frequencies_hz[k]).conj()
        return complex(np.exp(1j * np.angle(np.sum(products * self._usual))))

    def deviation(self, directions_deg: FloatArray) -> FloatArray:
        """√max(v, v₀), for rows of azimuth and elevation."""
        return np.maximum(np.sqrt(self._variance(directions_deg)), self.least_deviation)

    @cached_property
    def least_deviation(self) -> float:
        return float(np.median(self._inverse.diagonal()) ** -0.5)

    def covers(self, directions_deg: FloatArray) -> NDArray[np.bool_]:
        """Which directions the samples surround, whatever was read in them."""
        return self._variance(directions_deg, _EXACT) < _UNCOVERED

    def error_scale(self, weights: ComplexArray, k: int) -> FloatArray:
        """U over the deviation, for each row of weights."""
        misses = self._fit(k).solved[:, 1:] / np.sqrt(self._inverse.diagonal())[:, None]
        return _OVER_WORST * np.abs(misses @ weights.T).max(axis=0)

    @cached_property
    def interpolator(self) -> PatternInterpolator:
        """For the trim: what is left is taken for a smooth error of each pattern."""
        misses = np.abs(self._fit(0).solved[:, 1:]) / np.sqrt(self._inverse.diagonal())[:, None]
        halfway_deg = (self.directions_deg + np.roll(self.directions_deg, 1, axis=0)) / 2
        spread = max(float(np.median(misses) * np.median(self._variance(halfway_deg)) ** 0.5), 1e-6)
        return PatternInterpolator(self._vectors[:1], spread, 0.0)

    def _variance(self, directions_deg: FloatArray, nugget: float | None = None) -> FloatArray:
        vectors, nugget = unit_vectors(*directions_deg.T), nugget or self._nugget
        covariances = self._kernel.between(self._kernel.features(vectors), self._features)
        explained = np.sum((covariances @ self._root(nugget).T) ** 2, axis=1)
        return np.maximum(self._kernel.variance(vectors) - explained, 0) + nugget

    def _root(self, nugget: float) -> FloatArray:
        """R, with K⁻¹ = Rᵀ·R."""
        from scipy.linalg import solve_triangular

        if nugget not in self._roots:
            identity = np.eye(len(self._vectors))
            covariance = self._kernel(self._vectors, self._vectors) + nugget * identity
            lower = np.linalg.cholesky(covariance)
            self._roots[nugget] = solve_triangular(lower, identity, lower=True)
        return self._roots[nugget]

    def _parts(self, angle_deg: FloatArray, elevation_deg: FloatArray, k: int) -> ComplexArray:
        """Columns: the shared polynomial, the direction's phasor, and each element's residual."""
        vectors, fit = unit_vectors(angle_deg, elevation_deg), self._fit(k)
        covariances = self._kernel.between(self._kernel.features(vectors), self._features)
        mean = (covariances @ fit.solved.view(float)).view(complex)
        mean[:, 1:] *= self._geometric(vectors, k).conj()
        return np.column_stack([_terms(vectors) @ fit.terms, mean])

    def _whole(
        self, parts: ComplexArray, angle_deg: FloatArray, elevation_deg: FloatArray, k: int
    ) -> ComplexArray:
        base = self.base_gain(angle_deg, elevation_deg, self.frequencies_hz[k])
        return (parts[:, 2:] + base * (1 + parts[:, :1])) * np.exp(1j * np.angle(1 + parts[:, 1:2]))

    def _raster(self, k: int) -> SampledPatterns:
        if k not in self._rasters:
            width = max(self._kernel.extents_wavelengths) + self.margin_wavelengths
            axis_deg = np.linspace(-90, 90, max(int(_RASTER_PER_LOBE * np.pi * width), 46))
            rows = [self._parts(np.full(len(axis_deg), x), axis_deg, k) for x in axis_deg]
            self._keep_raster(k, axis_deg, np.array(rows))
        return self._rasters[k]

    @cached_property
    def _features(self) -> list[FloatArray]:
        return self._kernel.features(self._vectors)

    @cached_property
    def _kernel(self) -> ApertureKernel:
        array = Array(self.positions_m, float(self.frequencies_hz.max()))
        return ApertureKernel.of(array, self.margin_wavelengths)

    @cached_property
    def _vectors(self) -> FloatArray:
        return unit_vectors(*self.directions_deg.T)

    @cached_property
    def _usual(self) -> FloatArray:
        return usual_elements(self.values[0] * self._base(0).conj()).astype(float)

    @cached_property
    def _nugget(self) -> float:
        residuals = self._about_mean(self.values[0] / self._mean_phasors(0), 0)[1] * self._usual
        power = np.sum(np.abs(residuals) ** 2) / (len(residuals) * self._usual.sum())
        return float(np.clip(self.noise**2 / max(power, 1e-300), 1e-7, 1.0))

    @cached_property
    def _roots(self) -> dict[float, FloatArray]:
        return {}

    @cached_property
    def _inverse(self) -> FloatArray:
        return self._root(self._nugget).T @ self._root(self._nugget)

    @cached_property
    def _fits(self) -> dict[int, _Fit]:
        return {}

    def _fit(self, k: int) -> _Fit:
        if k not in self._fits:
            as_read = self._with_phasors(np.ones((len(self._vectors), 1), dtype=complex), k)
            best = self._with_phasors(self._mean_phasors(k), k)
            geometric = self._geometric(self._vectors, k)
            for _ in range(_PHASE_PASSES):
                step = self._phase_step(
                    self.values[k] / best.phasors * geometric, best.solved[:, 1:]
                )
                tried = [
                    self._with_phasors(best.phasors * np.exp(1j * x * step), k) for x in (1, 0.3)
                ]
                best = min(best, *tried, key=lambda fit: fit.cost)
            # The trim needs the phase between the samples too, and a steady range keeps it.
            self._fits[k] = as_read if as_read.cost < _STEADY * best.cost else best
        return self._fits[k]

    def _with_phasors(self, phasors: ComplexArray, k: int) -> _Fit:
        terms, residuals = self._about_mean(self.values[k] / phasors, k)
        residuals = residuals * self._geometric(self._vectors, k)
        solved = np.ascontiguousarray(self._inverse @ np.column_stack([phasors - 1, residuals]))
        cost = float(np.vdot(residuals * self._usual, solved[:, 1:]).real)
        return _Fit(terms, solved, phasors, cost)

    def _phase_step(self, fields: ComplexArray, solved: ComplexArray) -> FloatArray:
        """Gauss-Newton on dᴴ·K⁻¹·d, for a column of each direction's phase."""
        fields = fields * self._usual
        curvature = self._inverse * (fields.conj() @ fields.T).real
        damping = 1e-6 * np.median(curvature.diagonal()) + 1e-300
        slope = np.sum(fields.conj() * solved, axis=1).imag
        return np.linalg.solve(curvature + damping * np.eye(len(slope)), slope)[:, None]

    def _base(self, k: int) -> ComplexArray:
        angles, elevations = self.directions_deg.T
        return self.base_gain(angles, elevations, self.frequencies_hz[k])

    def _mean_phasors(self, k: int) -> ComplexArray:
        products = self.values[k] * self._base(k).conj()
        return np.exp(1j * np.angle(products @ self._usual))[:, None]

    def _about_mean(self, values: ComplexArray, k: int) -> tuple[ComplexArray, ComplexArray]:
        """The shared polynomial's terms by ridge regression, and what it leaves."""
        base, terms = np.broadcast_to(self._base(k), values.shape), _terms(self._vectors)
        power = np.abs(base) ** 2 @ self._usual
        normal = (terms.T * power) @ terms + (_RIDGE**2 * power.max() + 1e-300) * np.eye(8)
        found = np.linalg.solve(normal, terms.T @ (((values - base) * base.conj()) @ self._usual))
        return found.astype(complex), values - base * (1 + terms @ found)[:, None]

    def _geometric(self, vectors: FloatArray, k: int) -> ComplexArray:
        """The elements' phases about the centre of their box."""
        centred_m = self.positions_m - (self.positions_m.min(0) + self.positions_m.max(0)) / 2
        wavenumber = 2 * np.pi * self.frequencies_hz[k] / LIGHT_M_PER_S
        return np.exp(1j * (vectors @ (wavenumber * centred_m.T)))


def _terms(vectors: FloatArray) -> FloatArray:
    u, v, w = vectors.T
    w = np.maximum(w, 0)
    return np.column_stack([np.ones(len(u)), w, w**2, w**3, v**2, v**2 * w, u, v])
