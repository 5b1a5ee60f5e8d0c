"""An array's manifold over its front half, quick enough to evaluate between two readings.

The geometric phase is exact. The element patterns, with the spherical wave of a finite range, are
interpolated from a grid. Their common phase is left out, since a source's own phase is unknown.
The probe's place in the calibration is taken as exact.
"""

from functools import cached_property

import numpy as np

from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.arrays.finite_range import spherical_wave
from beamhil.lut.beams.regions import lobe_width_deg
from beamhil.lut.beams.zones import samples_deg
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray

_MOST_CELLS = 40_000_000
_STEPS_PER_LOBE = {1: 8, 2: 3}
_ERROR, _ERROR_WITH_PATTERNS = 0.08, 0.05
"""Relative rms of each element, for drift and for the echoes in a calibration. Empirical."""
_COUPLING_ERROR = 0.3
"""Without patterns, this much more for each unit of direction cosine from boresight or from the
calibration's probe. It is what eight dipoles that NEC2 solved show, 0.48 λ apart."""
_DIFFERENCE_DEG = 1e-4


class Manifold:
    """A direction is a row of an azimuth and, if `axes` is 2, an elevation, in degrees."""

    def __init__(
        self,
        array: Array,
        distance_m: float | None = None,
        probe_deg: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.array, self._probe = array, unit_vectors(*probe_deg)[:2]
        spans_deg = [array.span_deg, *[array.elevation_span_deg] * any(array.elevation_span_deg)]
        self.axes = len(spans_deg)
        self.low_deg, self.high_deg = np.transpose(spans_deg)
        self.lobe_deg = lobe_width_deg(array)
        self.independent = array.elements ** (1 / self.axes)
        """How many of the elements' errors are. On a plane, a whole edge has the same."""
        step_deg = min(self.lobe_deg / _STEPS_PER_LOBE[self.axes], 2.0 * self.axes)
        self.axes_deg = [samples_deg(*span_deg, step_deg) for span_deg in spans_deg]
        self.shape = tuple(map(len, self.axes_deg))
        cells = np.prod(self.shape, dtype=float) * array.elements
        check_size_limit(cells, _MOST_CELLS, "directions × elements", "Use a part of the array.")
        grids = np.meshgrid(*self.axes_deg, indexing="ij")
        self.grid_deg = np.stack(grids, axis=-1).reshape(-1, self.axes)
        self._steps_deg = (self.high_deg - self.low_deg) / (np.array(self.shape) - 1)
        self._wavenumbers = 2 * np.pi * array.positions_wavelengths.T
        self._gains = self._sampled_gains(distance_m)

    @cached_property
    def vectors(self) -> ComplexArray:
        """Of `grid_deg`: directions × elements."""
        phase = self._phase(self.grid_deg)
        return phase if self._gains is None else phase * self._gains.reshape(len(phase), -1)

    @property
    def lobes(self) -> float:
        """About how many directions the array tells apart."""
        return float((np.degrees(2) / self.lobe_deg) ** self.axes)

    def errors(self, directions_deg: FloatArray) -> FloatArray:
        """η: the relative rms error to expect of each element, in each direction."""
        if self.array.has_embedded_patterns:
            return np.full(len(directions_deg), _ERROR_WITH_PATTERNS)
        cosines = unit_vectors(*directions_deg.T)[:, :2]
        away = np.linalg.norm([cosines, cosines - self._probe], axis=2).max(axis=0)
        return np.hypot(_ERROR, _COUPLING_ERROR * away)

    def row(self, angle_deg: float, elevation_deg: float) -> FloatArray:
        return np.array([angle_deg, elevation_deg][: self.axes])

    def at(self, directions_deg: FloatArray) -> ComplexArray:
        """Directions × elements. Beyond the patterns, their last value holds."""
        phase = self._phase(directions_deg)
        if self._gains is None:
            return phase
        last = np.array(self.shape) - 1
        place = np.minimum(np.maximum((directions_deg - self.low_deg) / self._steps_deg, 0), last)
        low = np.minimum(place.astype(int), last - 1)
        weight, gains, first = (place - low).T[..., None], self._gains, low[:, 0]

        def along_azimuth(*row: IntArray) -> ComplexArray:
            left = gains[first, *row]
            return left + weight[0] * (gains[first + 1, *row] - left)

        if self.axes == 1:
            return phase * along_azimuth()
        below = along_azimuth(low[:, 1])
        return phase * (below + weight[1] * (along_azimuth(low[:, 1] + 1) - below))

    def with_slopes(self, directions_deg: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """`at`, and its change for each degree, as directions × axes × elements."""
        moved_deg = (directions_deg[:, None] + self._offsets_deg).reshape(-1, self.axes)
        vectors = self.at(moved_deg).reshape(len(directions_deg), self.axes + 1, -1)
        return vectors[:, 0], (vectors[:, 1:] - vectors[:, :1]) / _DIFFERENCE_DEG

    def within(self, directions_deg: FloatArray) -> FloatArray:
        """The nearest directions that it covers. A line or a plane sees 95° as 85°."""
        folded_deg = 90 - np.abs((directions_deg + 90) % 360 - 180)
        return np.minimum(np.maximum(folded_deg, self.low_deg), self.high_deg)

    def lobes_apart(self, first_deg: FloatArray, second_deg: FloatArray) -> FloatArray:
        """The distance in direction cosines, over a lobe's width."""
        first, second = (unit_vectors(*np.moveaxis(own, -1, 0)) for own in (first_deg, second_deg))
        return np.linalg.norm((first - second)[..., :2], axis=-1) / np.radians(self.lobe_deg)

    def peaks(self, values: FloatArray, count: int) -> IntArray:
        """The highest local maxima of values on the grid, as places in `grid_deg`."""
        from scipy.ndimage import maximum_filter

        tops = np.flatnonzero(values >= maximum_filter(values.reshape(self.shape), 3).ravel())
        return tops[np.argsort(-values[tops], kind="stable")[:count]]

    @cached_property
    def _offsets_deg(self) -> FloatArray:
        return _DIFFERENCE_DEG * np.eye(self.axes + 1, self.axes, -1)

    def _phase(self, directions_deg: FloatArray) -> ComplexArray:
        return np.exp(1j * (unit_vectors(*directions_deg.T) @ self._wavenumbers))

    def _sampled_gains(self, distance_m: float | None) -> ComplexArray | None:
        array = self.array
        if array.patterns is None and distance_m is None:
            return None
        angle_deg = self.grid_deg[:, 0]
        elevation_deg = self.grid_deg[:, 1] if self.axes == 2 else 0 * angle_deg
        gains = np.ones((len(angle_deg), array.elements), dtype=complex)
        gains *= spherical_wave(array, (angle_deg, elevation_deg), distance_m)
        if array.patterns is not None:
            gains *= array.patterns.gain(angle_deg, elevation_deg, array.frequency_hz)
        ahead = gains[np.linalg.norm(self.grid_deg, axis=1).argmin()]
        gains *= np.exp(-1j * np.angle(gains @ ahead.conj()))[:, None]
        return gains.reshape(*self.shape, -1)
