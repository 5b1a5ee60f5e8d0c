"""Element patterns as a calibration knows them: the project's own, corrected by readings.

The measured difference d from the project's pattern is interpolated over direction as a zero-mean
Gaussian process (GP), with covariance s²·k and a Matérn 5/2 kernel on the chord between unit
vectors u:

    k(u, u′) = (1 + r + r²/3)·exp(−r),    r = √5·|u − u′|/ℓ.

With samples at U, each with an error of rms σ, and K = k(U, U) + (σ/s)²·I,

    mean(u) = k(u, U)·K⁻¹·d,    cov(u, u′) = s²·(k(u, u′) − k(u, U)·K⁻¹·k(U, u′)).

d, s and σ are field ratios, with no unit. Source: scikit-learn's `GaussianProcessRegressor` and
`Matern`, after Rasmussen and Williams, 2006, Algorithm 2.1 and section 4.2,
https://scikit-learn.org/stable/modules/generated/sklearn.gaussian_process.kernels.Matern.html
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.arrays.array import FREQUENCY_TOLERANCE, DerivedPatterns, unit_vectors
from beamhil.lut.arrays.element_patterns import SampledPatterns, frequency_weights
from beamhil.lut.core.recent import remembered
from beamhil.lut.core.storage import fingerprint
from beamhil.lut.core.units import ComplexArray, FloatArray

PATTERN_SPREAD = 0.3
"""s, as a fraction of the pattern: an embedded element's rms departure from the ideal one.
Empirical, like ℓ; benchmarks/bench_trim.py exercises both."""
_LENGTH_SCALE_RAD = np.radians(25)
"""ℓ, as a chord of the unit sphere."""
_OUTLIER = 2.5
_KEPT_CELLS = 2**23


def _matern(first: FloatArray, second: FloatArray) -> FloatArray:
    """The kernel k between two sets of unit vectors."""
    r = np.sqrt(5 * np.maximum(2 - 2 * first @ second.T, 0)) / _LENGTH_SCALE_RAD
    return (1 + r + r**2 / 3) * np.exp(-r)


_kept_matern = remembered(_matern)
"""One grid of directions is asked for at each frequency in turn."""


class PatternInterpolator:
    """A Gaussian process over directions, of rms `spread`, sampled at `vectors` with `noise`."""

    def __init__(self, vectors: FloatArray, spread: float, noise: float) -> None:
        from scipy.linalg import cho_factor

        self._vectors, self._spread = vectors, spread
        # The floor keeps K positive definite when samples coincide or have no noise.
        nugget = max((noise / spread) ** 2, 1e-8) * np.eye(len(vectors))
        self._factor = cho_factor(_matern(vectors, vectors) + nugget)

    def weights(self, vectors: FloatArray) -> FloatArray:
        """Directions × samples: the interpolation weights k(u, U)·K⁻¹."""
        from scipy.linalg import cho_solve

        return cho_solve(self._factor, _matern(self._vectors, vectors), check_finite=False).T

    def solved(self, values: ComplexArray) -> ComplexArray:
        """K⁻¹·d for samples × columns. With it, `mean` solves nothing for each direction."""
        from scipy.linalg import cho_solve

        parts = cho_solve(self._factor, np.ascontiguousarray(values).view(float))
        return np.ascontiguousarray(parts).view(complex)

    def mean(self, vectors: FloatArray, solved: ComplexArray) -> ComplexArray:
        """Directions × columns."""
        return (_kept_matern(vectors, self._vectors) @ solved.view(float)).view(complex)

    def covariance(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """The posterior covariance between two sets of unit vectors."""
        explained = self.weights(first) @ _matern(self._vectors, second)
        return self._spread**2 * (_matern(first, second) - explained)


@dataclass(frozen=True, eq=False)
class PatternSamples(DerivedPatterns):
    """`values` is frequencies × directions × elements, without the geometric phase.

    The samples are a coarse cut, with the nulls and notches. They do not bound the error between.
    """

    frequencies_hz: FloatArray
    directions_deg: FloatArray
    """Rows of azimuth and elevation."""
    values: ComplexArray
    noise: float

    def gain(self, angle_deg: FloatArray, elevation_deg: FloatArray, k: int) -> ComplexArray:
        """Directions × elements at the k-th frequency."""
        common, difference = self._interpolated(unit_vectors(angle_deg, elevation_deg), k)
        base = self.base_gain(angle_deg, elevation_deg, self.frequencies_hz[k])
        return (base + difference) * common

    def shared_phasor(self, angle_deg: float, elevation_deg: float, k: int) -> complex:
        return complex(self._interpolated(unit_vectors([angle_deg], elevation_deg), k)[0].item())

    def _interpolated(self, vectors: FloatArray, k: int) -> tuple[ComplexArray, ComplexArray]:
        """A column of the phasor that all elements share, and their differences from `base`."""
        if k not in self._solved:
            self._solved[k] = self.interpolator.solved(np.column_stack(self._difference(k)))
        mean = self.interpolator.mean(vectors, self._solved[k])
        return np.exp(1j * np.angle(1 + mean[:, :1])), mean[:, 1:]

    @cached_property
    def interpolator(self) -> PatternInterpolator:
        spread = PATTERN_SPREAD * float(np.abs(self.values[:, 0]).mean())
        return PatternInterpolator(unit_vectors(*self.directions_deg.T), spread or 1.0, self.noise)

    def _keep_raster(self, k: int, axis_deg: FloatArray, values: ComplexArray) -> None:
        """A spline through azimuths × elevations × elements. The oldest ones make room for it."""
        for old in [*self._rasters][: -max(_KEPT_CELLS // values.size, 1)]:
            del self._rasters[old]
        own_hz = self.frequencies_hz[[k]]
        self._rasters[k] = SampledPatterns(own_hz, axis_deg, values[None], elevations_deg=axis_deg)

    @cached_property
    def _rasters(self) -> dict[int, SampledPatterns]:
        return {}

    @cached_property
    def _solved(self) -> dict[int, ComplexArray]:
        return {}

    def _difference(self, k: int) -> tuple[ComplexArray, ComplexArray]:
        # An array mounted off the positioner's axis has a common phase that varies faster than
        # the samples can follow. It changes no level, so it is kept apart from what does.
        angles, elevations = self.directions_deg.T
        values, base = self.values[k], self.base_gain(angles, elevations, self.frequencies_hz[k])
        products = values * base.conj()
        common = np.exp(1j * np.angle(np.sum(products * usual_elements(products), axis=1)))
        return common - 1, values / common[:, None] - base


def usual_elements(products: ComplexArray) -> NDArray[np.bool_]:
    """An element that faces away is huge against its value at the probe, and gets no say."""
    sizes = np.abs(products).max(axis=0)
    return sizes <= _OUTLIER * np.quantile(sizes, 0.25)


@dataclass(frozen=True, eq=False)
class MeasuredPatterns(DerivedPatterns):
    """`changes` is frequencies × channels: how each differs from the frequency of the states."""

    frequencies_hz: FloatArray
    changes: ComplexArray
    samples: PatternSamples | None
    reference: ComplexArray | float = 1.0
    """`changes` are divided by this, so that the models of all frequencies share one table."""

    @cached_property
    def fingerprint(self) -> str:
        changes = self.changes / self.reference
        measured = fingerprint(changes, self.samples.values if self.samples else 0)
        return f"{self.base.fingerprint}+{measured}" if self.base else measured

    def gain(
        self, angle_deg: FloatArray, elevation_deg: FloatArray, frequency_hz: float
    ) -> ComplexArray:
        change = change_at(self.frequencies_hz, self.changes, frequency_hz) / self.reference
        if self.samples is None:
            return self.base_gain(angle_deg, elevation_deg, frequency_hz) * change
        weights = _weights(self.frequencies_hz, frequency_hz)
        gains = [weight * self.samples.gain(angle_deg, elevation_deg, k) for k, weight in weights]
        return sum(gains[1:], gains[0]) * change

    def range_phase(self, angle_deg: float, elevation_deg: float, frequency_hz: float) -> complex:
        if self.samples is None:
            return 1
        common = sum(
            weight * self.samples.shared_phasor(angle_deg, elevation_deg, k)
            for k, weight in _weights(self.frequencies_hz, frequency_hz)
        )
        return complex(np.exp(1j * np.angle(common)))


def _weights(known_hz: FloatArray, frequency_hz: float) -> list[tuple[int, float]]:
    return frequency_weights(known_hz, frequency_hz, "The calibration", FREQUENCY_TOLERANCE)


def change_at(known_hz: FloatArray, changes: ComplexArray, frequency_hz: float) -> ComplexArray:
    """Each channel's value between two frequencies, interpolated in gain and phase."""
    (low, _), *above = _weights(known_hz, frequency_hz)
    if not above:
        return changes[low]
    [(high, weight)] = above
    step = changes[high] / changes[low]
    # Cables rotate all channels alike, by any amount. Only the differences need be under 180°.
    common = np.exp(1j * np.angle(step.sum()))
    return changes[low] * common**weight * (step / common) ** weight
