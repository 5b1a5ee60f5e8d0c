"""A bound on what the plane, the scanner and the probe add to a far field. Noise is apart.

**Truncation.** Beyond an edge the field goes on as a wave of sin α = s, so its sum there is a
geometric series. With S the spectrum along that edge, the part that is missing from A is

    |S|·min(1/|2·sin(δ/2)|, N),        δ = k·Δ·√(1 − v²)·(sin α − s),

where N points are half a Fresnel zone. s is the lowest that a ray from the aperture can have.
A field that is continued keeps a part of that, and all of it for what its sources do not explain.

**Stray field.** What back-projects to outside the aperture did not come from the antenna: echoes,
dropouts, drift, and again the cut at the edge. It is not removed, since a feed or a rim may radiate
there. Its far field counts in place of the truncation, where it is the larger. A stray source can
hide in line with the aperture, or past the edge, so a broad stray field counts in every direction.
Points that stand out from the rest count as if they added in phase.

**Position.** A ripple of a mm in the probe's place puts k·a/2 of the peak into any direction.

The factors are empirical; benchmarks/bench_near_field.py counts how often they hold.
"""

from typing import NamedTuple

import numpy as np

from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.core.units import ComplexArray, FloatArray, wavelength_mm
from beamhil.lut.near_field.transform import Transform

_EDGE_FACTOR, _STRAY_FACTOR, _CONTINUED = 1.1, 1.4, 0.2
_OVER_MEDIAN, _OF_PEAK, _ABSORBED = 6.0, 0.01, 2.0
"""What makes a point an outlier, and its error over the part that the sources leave."""
_SKIRT = 0.35
"""Of an inferred aperture's width: how far its taper may go on to each side."""
_BROAD = 0.95
"""A source fills more of the spectrum than this quantile leaves, and an echo fills less."""
_INVISIBLE = 1.15
_EDGE_ROWS = 2
"""The last row may lie in a null of the near field."""
_MARGIN_WAVELENGTHS = 0.75, 1.5
"""Outside the aperture, over which a field comes to count as stray."""


class Budget(NamedTuple):
    """Volts, for each direction."""

    truncation: FloatArray
    stray: FloatArray
    position: FloatArray
    probe: FloatArray

    @property
    def total(self) -> FloatArray:
        return np.maximum(self.truncation, self.stray) + self.position + self.probe


def budget_of(
    transform: Transform, field: ComplexArray, directions_deg: FloatArray, far_field: ComplexArray
) -> Budget:
    """For one field on the plane, whose far field in these directions is known."""
    u, v, w = unit_vectors(*directions_deg.T).T
    scale, spectrum = np.abs(transform.factor(u, v)), transform.spectrum(field)
    ripple = (
        transform.wavenumber * transform.probe.settings.accuracy_mm / 2 * np.abs(spectrum).max()
    )

    def edges(own: ComplexArray) -> FloatArray:
        return _edge_waves(transform, own, 0, u, v) + _edge_waves(transform, own.T, 1, v, u)

    if transform.continuation is None:
        cut, stray, outliers = edges(field), _stray(transform, spectrum), 0.0
    else:
        rest = transform.continuation.split(field)[1]
        cut, stray = _CONTINUED * edges(field) + edges(rest), transform.spectrum(rest)
        left = np.abs(rest)
        usual = max(_OVER_MEDIAN * np.median(left), _OF_PEAK * np.abs(field).max())
        outliers = _ABSORBED * left.sum(where=left > usual)
    least = max(np.quantile(np.abs(stray[transform.to_aperture != 0]), _BROAD), outliers)
    return Budget(
        _EDGE_FACTOR * scale * cut,
        _STRAY_FACTOR * scale * np.maximum(envelope(transform, stray, u, v), least),
        scale * ripple,
        np.abs(far_field) * transform.probe.relative_error(w),
    )


def noise_gain(transform: Transform, directions_deg: FloatArray) -> FloatArray:
    """The rms noise of F over that of one point."""
    u, v, _ = unit_vectors(*directions_deg.T).T
    return np.abs(transform.factor(u, v)) * float(np.prod(transform.plane.points)) ** 0.5


def envelope(
    transform: Transform, spectrum: ComplexArray, u: FloatArray, v: FloatArray
) -> FloatArray:
    """The largest magnitude within a ripple of each direction, of a spectrum in the FFT's order."""
    from scipy.ndimage import map_coordinates, maximum_filter

    tops = maximum_filter(np.abs(spectrum), 3, mode="wrap")
    places = [at / own[1] for at, own in zip((v, u), transform.cosines[::-1], strict=True)]
    return map_coordinates(tops, places, order=1, mode="grid-wrap")


def _edge_waves(
    transform: Transform, field: ComplexArray, axis: int, across: FloatArray, along: FloatArray
) -> FloatArray:
    """From the first and the last column. `across` is the direction cosine along the rows."""
    from scipy.ndimage import maximum_filter1d

    plane, cosines = transform.plane, transform.cosines[1 - axis]
    step_mm, radius = plane.step_mm[axis], np.sqrt(np.maximum(1 - along**2, 1e-6))
    found = np.zeros(len(across))
    for columns, tangent in zip((field, field[:, ::-1]), plane.tangents[axis], strict=True):
        spectra = np.fft.ifft(columns[:, :_EDGE_ROWS], len(cosines), axis=0, norm="forward")
        tops = maximum_filter1d(np.abs(spectra).max(axis=1), 3, mode="wrap")
        level = np.interp(along, cosines, tops, period=len(cosines) * cosines[1])
        cosine = 1 / np.hypot(1, tangent)
        step_rad = transform.wavenumber * step_mm * (across - radius * tangent * cosine)
        zone_mm = np.sqrt(wavelength_mm(transform.frequency_hz) * plane.distance_mm / cosine**3)
        found += level / np.maximum(np.abs(2 * np.sin(step_rad / 2)), 2 * step_mm / zone_mm)
    return found


def _stray(transform: Transform, spectrum: ComplexArray) -> ComplexArray:
    """The spectrum of what back-projects to outside the aperture."""
    from scipy import fft

    plane, insides = transform.plane, []
    near_mm, far_mm = np.array(_MARGIN_WAVELENGTHS) * wavelength_mm(transform.frequency_hz)
    for axis_mm, cosines, (low, high) in zip(
        plane.axes_mm, transform.cosines, plane.aperture_mm, strict=True
    ):
        step_mm = axis_mm[1] - axis_mm[0]
        period_mm = step_mm * len(cosines)
        off_mm = axis_mm[0] + step_mm * np.arange(len(cosines)) - (low + high) / 2
        beyond_mm = np.abs((off_mm + period_mm / 2) % period_mm - period_mm / 2) - (high - low) / 2
        beyond_mm -= 0 if transform.continues else _SKIRT * (high - low)
        part = np.clip((beyond_mm - near_mm) / (far_mm - near_mm), 0, 1)
        insides.append(np.cos(np.pi / 2 * part) ** 2)
    face = fft.fft2(spectrum * transform.to_aperture)
    return fft.ifft2(face * (1 - np.outer(insides[1], insides[0])))


def noise_of(transform: Transform, field: ComplexArray) -> float:
    """One point's rms noise, from the spectrum beyond the visible region, or 0 if it has none."""
    (u, v), window = transform.cosines, np.outer(*map(np.hanning, field.shape))
    hidden = np.abs(transform.spectrum(field * window))[np.hypot(u, v[:, None]) > _INVISIBLE]
    # The median of a Rayleigh magnitude is √ln 2 of its rms.
    return (
        float(np.median(hidden) / np.log(2) ** 0.5 / np.linalg.norm(window)) if hidden.size else 0.0
    )
