"""From a plane to the far field and back to the aperture, by the plane-wave spectrum.

    A(u, v) = Σ E(x, y)·exp(+jk·(x·u + y·v))        F = j·(Δx·Δy/λ²)·A·exp(+jk·z·w)·w/P

P is the probe's response. A source that reads h·(λ/r)·exp(−jkr) on the probe's axis has F = h.
The aperture's sources are the inverse transform of the visible part of F. Without its w, waves near
the horizon, where P is small and no scan is valid, would ripple the whole map.

Fields are rows × columns, after any leading axes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamhil.lut.arrays.array import normal_cosine, unit_vectors
from beamhil.lut.core.units import ComplexArray, FloatArray, wavelength_mm
from beamhil.lut.near_field.continuation import Continuation
from beamhil.lut.near_field.plane import Plane
from beamhil.lut.near_field.probes import Probe

_BLOCK_CELLS = 2**21
_LARGEST_MAP = 4096
_ROLL_OFF = 0.25
_FADE = 0.15
"""The w below which a back-projection fades out. No scan is valid there, and it would ring."""


class UvMap(NamedTuple):
    u: FloatArray
    v: FloatArray
    values: ComplexArray
    """Rows of equal v. Zero beyond the visible region."""


@dataclass(frozen=True, eq=False)
class Transform:
    plane: Plane
    frequency_hz: float
    probe: Probe
    continues: bool = True
    """False if the aperture is not known well enough to continue the field beyond the edge."""

    @property
    def wavenumber(self) -> float:
        """In rad/mm."""
        return 2 * np.pi / wavelength_mm(self.frequency_hz)

    @property
    def cell(self) -> float:
        """Δx·Δy/λ²."""
        return float(np.prod(self.plane.step_mm)) / wavelength_mm(self.frequency_hz) ** 2

    def factor(self, u: FloatArray, v: FloatArray) -> ComplexArray:
        """F/A."""
        w = normal_cosine(u, v)
        advance = np.exp(1j * self.wavenumber * self.plane.z_mm * w)
        return advance * (1j * self.cell * w) / self.probe.gain(u, v, self.frequency_hz)

    def far_field(self, fields: ComplexArray, directions_deg: FloatArray) -> ComplexArray:
        """F along a last axis, for rows of azimuth and elevation, with the field continued."""
        u, v, w = unit_vectors(*directions_deg.T).T
        if (continuation := self.continuation) is None:
            return self._sums(fields, self.plane.axes_mm, u, v) * self.factor(u, v)
        sources, rest = continuation.split(fields)
        found = continuation.combined(self._sums(sources, continuation.axes_mm, u, v), w)
        depth_mm = self.plane.z_mm - self.plane.distance_mm
        found *= np.exp(1j * self.wavenumber * depth_mm * w)
        found /= self.probe.gain(u, v, self.frequency_hz)
        return found + self._sums(rest, self.plane.axes_mm, u, v) * self.factor(u, v)

    @cached_property
    def continuation(self) -> Continuation | None:
        return Continuation.of(self.plane, self.frequency_hz) if self.continues else None

    def uv_map(self, field: ComplexArray, padding: int = 4) -> UvMap:
        """F on an even grid of u and v, by an FFT of `padding` times the plane's size."""
        from scipy import fft

        cosines = []
        for axis, along_mm in zip((-1, -2), self.plane.axes_mm, strict=True):
            size = max(min(padding * len(along_mm), _LARGEST_MAP), len(along_mm))
            own = self._cosines(size, along_mm[1] - along_mm[0])
            kept = np.flatnonzero(np.abs(own) <= 1)
            kept = kept[np.argsort(own[kept])]
            shift = np.exp(1j * self.wavenumber * along_mm[0] * own[kept])
            field = fft.ifft(field, size, axis, norm="forward").take(kept, axis)
            field *= shift if axis == -1 else shift[:, None]
            cosines.append(own[kept])
        u, v = cosines
        if self.probe.pattern is not None:
            return UvMap(u, v, field * self.factor(u, v[:, None]))
        # Such a probe is even in u and in v, so a quarter of the factors serves.
        (across, columns), (up, rows) = (np.unique(np.abs(x), return_inverse=True) for x in cosines)
        field *= self.factor(across, up[:, None]).take(columns, 1).take(rows, 0)
        return UvMap(u, v, field)

    def aperture(self, fields: ComplexArray, x_mm: FloatArray, y_mm: FloatArray) -> ComplexArray:
        """The field on the antenna's face, on a grid with these axes."""
        (u, v), k = self.cosines, self.wavenumber
        spectrum = self.spectrum(fields) * self.to_aperture * self._reached
        w = normal_cosine(u, v[:, None])
        spectrum *= w / self.probe.gain(u, v[:, None], self.frequency_hz) / (len(u) * len(v))
        first_x, first_y = (own[0] for own in self.plane.axes_mm)
        across = np.exp(-1j * k * np.outer(u, x_mm - first_x))
        return np.exp(-1j * k * np.outer(y_mm - first_y, v)) @ spectrum @ across

    def spectrum(self, fields: ComplexArray) -> ComplexArray:
        """A at `cosines`, with the first point as the origin. Its `fft2` is the padded field."""
        from scipy import fft

        return fft.ifft2(fields, [len(own) for own in self.cosines[::-1]], norm="forward")

    @cached_property
    def cosines(self) -> list[FloatArray]:
        """u and v, in the FFT's order."""
        from scipy.fft import next_fast_len

        sizes = (next_fast_len(max(2 * count, 32)) for count in self.plane.points)
        return [self._cosines(*pair) for pair in zip(sizes, self.plane.step_mm, strict=True)]

    @cached_property
    def to_aperture(self) -> ComplexArray:
        u, v = self.cosines
        w = normal_cosine(u, v[:, None])
        fade = np.sin(np.pi / 2 * np.minimum(w / _FADE, 1)) ** 2
        return fade * np.exp(1j * self.wavenumber * self.plane.distance_mm * w)

    @cached_property
    def _reached(self) -> FloatArray:
        """1, falling to 0 at the directions of the plane's corners."""
        u, v = self.cosines
        radius_mm = np.linalg.norm(self.plane.span_mm) / 2
        sines = np.hypot(u, v[:, None]) * np.hypot(radius_mm, self.plane.distance_mm) / radius_mm
        return np.sin(np.pi / 2 * np.clip((1 - sines) / _ROLL_OFF, 0, 1)) ** 2

    def _cosines(self, size: int, step_mm: float) -> FloatArray:
        return np.fft.fftfreq(size, step_mm / wavelength_mm(self.frequency_hz)).astype(float)

    def _sums(
        self, fields: ComplexArray, axes_mm: list[FloatArray], u: FloatArray, v: FloatArray
    ) -> ComplexArray:
        """A in each direction, exactly."""
        (x_mm, y_mm), k = axes_mm, self.wavenumber
        flat = fields.reshape(-1, len(y_mm), len(x_mm))
        found, order = np.empty((len(flat), len(u)), dtype=complex), np.argsort(v, kind="stable")
        block = max(_BLOCK_CELLS // (len(flat) * len(x_mm)), 1)
        for start in range(0, len(u), block):
            part = order[start : start + block]
            # Directions of one elevation share their sum over y.
            heights, which = np.unique(v[part], return_inverse=True)
            columns = np.exp(1j * k * np.outer(heights, y_mm)) @ flat
            phasors = np.exp(1j * k * np.outer(u[part], x_mm))
            found[:, part] = np.einsum("bdx,dx->bd", columns[:, which], phasors)
        return found.reshape(*fields.shape[:-2], -1)
