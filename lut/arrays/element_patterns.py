"""Embedded element patterns gₙ (complex voltage ratios), interpolated in angle and frequency.

Without the geometric phase a pattern changes slowly with direction, so tensor-product cubic splines
are accurate even on a solver's coarse grid. Between two frequencies, with interpolation weight t,

    g = exp(jtθ)·[(1 − t)·g₀ + t·exp(−jθ)·g₁]        θ = arg Σ g₀*·g₁

where the sum is over all directions and elements. θ (rad) is the phase of a delay common to all
elements, such as a feed's, under which a plain average would cancel. Nothing is extrapolated.

Source of the splines: SciPy's reference for `scipy.interpolate.NdBSpline`.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.arrays.array import FREQUENCY_TOLERANCE, unit_vectors
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import fingerprint
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text

_TOLERANCE_DEG = 1e-6
_MAX_PHI_STEP_DEG = 45
"""Planes of φ farther apart are separate cuts, with no interpolation between them. Empirical."""
_STAY_WITHIN = "Keep beams and limits within the data, or give data that cover them."


def frequency_weights(
    known_hz: FloatArray, frequency_hz: float, source: str, beyond: float = 1e-6
) -> list[tuple[int, float]]:
    """The indices and weights that interpolate linearly to a frequency within the samples.

    Up to the fraction `beyond` outside them, the nearest one holds.
    """
    nearest = int(np.argmin(np.abs(known_hz - frequency_hz)))
    is_within = known_hz[0] < frequency_hz < known_hz[-1]
    if abs(known_hz[nearest] - frequency_hz) <= (1e-6 if is_within else beyond) * frequency_hz:
        return [(nearest, 1.0)]
    if not is_within:
        covered = " to ".join(dict.fromkeys(hz_text(f) for f in known_hz[[0, -1]]))
        raise InputError(
            f"{source}: has data at {covered}, not at {hz_text(frequency_hz)}. "
            "Change the frequency, or give data that cover it."
        )
    above = int(np.searchsorted(known_hz, frequency_hz))
    t = float((frequency_hz - known_hz[above - 1]) / (known_hz[above] - known_hz[above - 1]))
    return [(above - 1, 1 - t), (above, t)]


@dataclass(frozen=True, eq=False)
class _Interpolator:
    """Splines through frequencies × one or two axes × elements, each made when first needed."""

    frequencies_hz: FloatArray
    axes: tuple[FloatArray, ...]
    values: ComplexArray
    source: str
    _splines: dict[int, Any] = field(default_factory=dict)

    def at(self, points: tuple[FloatArray, ...], frequency_hz: float) -> ComplexArray:
        (below, _), *above = frequency_weights(
            self.frequencies_hz, frequency_hz, self.source, FREQUENCY_TOLERANCE
        )
        gain = self._at_sample(below, points)
        for k, t in above:
            theta = np.angle(np.vdot(self.values[below], self.values[k]))
            gain = (1 - t) * gain + t * np.exp(-1j * theta) * self._at_sample(k, points)
            gain *= np.exp(1j * t * theta)
        return gain

    def _at_sample(self, k: int, points: tuple[FloatArray, ...]) -> ComplexArray:
        from scipy.interpolate import NdBSpline, make_interp_spline

        if k not in self._splines:
            coefficients, knots, degrees = self.values[k], [], []
            for n, axis in enumerate(self.axes):
                spline = make_interp_spline(axis, coefficients, k=min(3, len(axis) - 1), axis=n)
                coefficients = np.moveaxis(spline.c, 0, n)
                knots.append(spline.t)
                degrees.append(spline.k)
            self._splines[k] = NdBSpline(tuple(knots), coefficients, tuple(degrees))
        if not len(points[0]):
            return np.empty((0, self.values.shape[-1]), dtype=complex)
        return self._splines[k](np.column_stack(points))


def _within(angle_deg: FloatArray, axis_deg: FloatArray) -> NDArray[np.bool_]:
    low, high = axis_deg[0] - _TOLERANCE_DEG, axis_deg[-1] + _TOLERANCE_DEG
    return (low <= angle_deg) & (angle_deg <= high)


def _require_within(angle_deg: FloatArray, axis_deg: FloatArray, what: str, source: str) -> None:
    outside = angle_deg[~_within(angle_deg, axis_deg)]
    if outside.size:
        raise InputError(
            f"{source}: covers {what}{axis_deg[0]:g}° to {axis_deg[-1]:g}°, not {outside[0]:g}°. "
            + _STAY_WITHIN
        )


@dataclass(frozen=True, eq=False)
class SampledPatterns:
    """One cut at elevation 0°, or a raster, without the geometric phase. Axes ascend.

    `values` is frequencies × azimuths × elements, with an axis of elevations before the last if
    there is `elevations_deg`.
    """

    frequencies_hz: FloatArray
    angles_deg: FloatArray
    values: ComplexArray
    source: str = "patterns"
    elevations_deg: FloatArray | None = None

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.frequencies_hz, *self._axes, self.values)

    @property
    def span_deg(self) -> tuple[float, float]:
        return float(self.angles_deg[0]), float(self.angles_deg[-1])

    @property
    def elevation_span_deg(self) -> tuple[float, float]:
        rows_deg = np.zeros(1) if self.elevations_deg is None else self.elevations_deg
        return float(rows_deg[0]), float(rows_deg[-1])

    @property
    def _axes(self) -> tuple[FloatArray, ...]:
        return tuple(axis for axis in (self.angles_deg, self.elevations_deg) if axis is not None)

    @cached_property
    def _interpolator(self) -> _Interpolator:
        return _Interpolator(self.frequencies_hz, self._axes, self.values, self.source)

    def gain(
        self, angle_deg: FloatArray, elevation_deg: FloatArray, frequency_hz: float
    ) -> ComplexArray:
        axes = len(self._axes)
        _require_within(angle_deg, self.angles_deg, "azimuths " * (axes - 1), self.source)
        if self.elevations_deg is not None:
            _require_within(elevation_deg, self.elevations_deg, "elevations ", self.source)
        elif np.any(np.abs(elevation_deg) > _TOLERANCE_DEG):
            raise InputError(
                f"{self.source}: is one cut at elevation 0°, so it says nothing about other "
                "elevations. Add an `elevation_deg` column, or give a solver's set."
            )
        return self._interpolator.at((angle_deg, elevation_deg)[:axes], frequency_hz)


@dataclass(frozen=True, eq=False)
class SpherePatterns:
    """`values` is frequencies × θ × φ × elements in a solver's axes, with even steps.

    They are one polarisation that is continuous through the pole. θ may be negative.
    """

    frequencies_hz: FloatArray
    theta_deg: FloatArray
    phi_deg: FloatArray
    values: ComplexArray
    axes: FloatArray
    """2 × 2: its rows are the array's x and y axes, in the solver's x and y."""
    source: str = "patterns"
    polarisation: str = ""
    """The component that `values` are, as `patterns_polarisation` names it."""
    hfss_sources: tuple[str, ...] = ()
    """Each element's source, if these are an HFSS set."""

    @cached_property
    def fingerprint(self) -> str:
        grid = self.frequencies_hz, self.theta_deg, self.phi_deg
        return fingerprint(*grid, self.axes, self.values)

    @cached_property
    def span_deg(self) -> tuple[float, float]:
        angles = np.linspace(-180, 180, 3601)
        return _coverage_deg(angles, self._locate(angles, 0 * angles)[2])

    @cached_property
    def elevation_span_deg(self) -> tuple[float, float]:
        if self._is_cuts and any(self.span_deg):
            # Two spans stand for the box between them, which separate cuts do not fill.
            return 0.0, 0.0
        elevations = np.linspace(-90, 90, 1801)
        return _coverage_deg(elevations, self._locate(0 * elevations, elevations)[2])

    @property
    def _is_cuts(self) -> bool:
        return bool(np.diff(self.phi_deg).max(initial=0) > _MAX_PHI_STEP_DEG)

    @cached_property
    def _interpolator(self) -> _Interpolator:
        phi_deg, values = self.phi_deg, self.values
        step_deg = np.ptp(phi_deg) / max(len(phi_deg) - 1, 1)
        period = round(360 / step_deg) if step_deg else 0
        if 0 < period <= len(phi_deg) and abs(period * step_deg - 360) < _TOLERANCE_DEG:
            # Samples from the other side of the seam make the spline smooth across it.
            steps = np.arange(-4, period + 5)
            phi_deg, values = phi_deg[0] + steps * step_deg, values[:, :, steps % period]
        return _Interpolator(self.frequencies_hz, (self.theta_deg, phi_deg), values, self.source)

    def _locate(
        self, angle_deg: FloatArray, elevation_deg: FloatArray
    ) -> tuple[FloatArray, FloatArray, NDArray[np.bool_]]:
        """θ and φ on the grid, and whether the data reach there."""
        directions = unit_vectors(angle_deg, elevation_deg)
        x, y = (directions[:, :2] @ self.axes).T
        theta = np.degrees(np.arctan2(np.hypot(x, y), directions[:, 2]))
        phi = np.where(theta < _TOLERANCE_DEG, self.phi_deg[0], np.degrees(np.arctan2(y, x)))
        # Each direction has a second name: (-θ, φ + 180°).
        thetas, start_deg = np.stack([theta, -theta]), self.phi_deg[0] - _TOLERANCE_DEG
        phis = (np.stack([phi, phi + 180]) - start_deg) % 360 + start_deg
        known = _within(thetas, self.theta_deg) & _within(phis, self._interpolator.axes[1])
        if self._is_cuts:
            known &= np.abs(phis[..., None] - self.phi_deg).min(axis=-1) < 1e-3
        return np.where(known[0], *thetas), np.where(known[0], *phis), known[0] | known[1]

    def gain(
        self, angle_deg: FloatArray, elevation_deg: FloatArray, frequency_hz: float
    ) -> ComplexArray:
        theta_deg, phi_deg, known = self._locate(angle_deg, elevation_deg)
        if not known.all():
            k = int(known.argmin())
            raise InputError(
                f"{self.source}: has θ from {self.theta_deg[0]:g}° to {self.theta_deg[-1]:g}° at "
                f"{len(self.phi_deg)} values of φ from {self.phi_deg[0]:g}° to "
                f"{self.phi_deg[-1]:g}°, which does not cover azimuth {angle_deg[k]:g}°, elevation "
                f"{elevation_deg[k]:g}°. {_STAY_WITHIN}"
            )
        return self._interpolator.at((theta_deg, phi_deg), frequency_hz)


def _coverage_deg(angles_deg: FloatArray, known: NDArray[np.bool_]) -> tuple[float, float]:
    middle = len(angles_deg) // 2
    below, above = (
        max(int(np.append(side, False).argmin()) - 1, 0)
        for side in (known[middle::-1], known[middle:])
    )
    return round(float(angles_deg[middle - below]), 6), round(float(angles_deg[middle + above]), 6)
