"""An array and its manifold: the steering vectors of all directions, at one frequency.

    aₙ(r̂) = gₙ(r̂)·exp(+jk rₙ·r̂)        F(r̂) = Σₙ aₙ(r̂)·wₙ

rₙ is the position of element n (m), k = 2πf/c (rad/m), and gₙ is its embedded pattern (a voltage
ratio, 1 if ideal). The exponential is the geometric phase. Weights are never conjugated, and a
positive phase is a lead.

x runs along a line array, y is up and z is boresight. `angle_deg` is the azimuth, from z towards
+x, and `elevation_deg` rises towards +y.

Source: `standardUVBeamPattern` in the US Naval Research Laboratory's Tracker Component Library,
after Van Trees, 2002, section 2.2. Its exponent has the opposite sign.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_ELEMENTS, MAX_MATRIX_CELLS, check_size_limit
from beamhil.lut.core.storage import fingerprint
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray, IntArray, finite

FREQUENCY_TOLERANCE = 5e-4
"""The relative move δ of the frequency over which measured hardware counts as the same.

Paths that differ by n wavelengths part by 360°·n·δ, which is 0.18° for each wavelength: a ninth of
the rms rounding error of a 6-bit shifter. It is 5 MHz at 10.5 GHz, for a free-running source."""


class ElementPatterns(Protocol):
    """The patterns gₙ: each element's response without its geometric phase.

    Those that model one element, and know nothing of its neighbours, have a true `is_nominal`.
    Those of the form gₙ = cₙ·g have a method `factored`. `SharedPatterns` has both.
    """

    @property
    def fingerprint(self) -> str:
        """A short name for the data."""

    @property
    def span_deg(self) -> tuple[float, float]:
        """The azimuths that the data cover."""

    @property
    def elevation_span_deg(self) -> tuple[float, float]:
        """The elevations that the data cover: (0, 0) for a cut."""

    def gain(
        self, angle_deg: FloatArray, elevation_deg: FloatArray, frequency_hz: float
    ) -> ComplexArray:
        """gₙ, as directions × elements. `InputError` outside the data."""


@dataclass(frozen=True, eq=False)
class DerivedPatterns:
    """Patterns that modify others, or ideal elements, and so cover the same directions."""

    base: ElementPatterns | None

    @property
    def span_deg(self) -> tuple[float, float]:
        return self.base.span_deg if self.base else (-180.0, 180.0)

    @property
    def elevation_span_deg(self) -> tuple[float, float]:
        return self.base.elevation_span_deg if self.base else (-90.0, 90.0)

    def base_gain(
        self, angle_deg: FloatArray, elevation_deg: FloatArray, frequency_hz: float
    ) -> ComplexArray:
        """The gain of `base`, or a column of ones for ideal elements."""
        if self.base is None:
            return np.ones((len(angle_deg), 1), dtype=complex)
        return self.base.gain(angle_deg, elevation_deg, frequency_hz)

    def range_phase(self, angle_deg: float, elevation_deg: float, frequency_hz: float) -> complex:
        """A phasor in every element's gain that may be the range's: its drift, or its mount."""
        if isinstance(self.base, DerivedPatterns):
            return self.base.range_phase(angle_deg, elevation_deg, frequency_hz)
        return 1


def unit_vectors(angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> FloatArray:
    """r̂ = (cos el·sin az, sin el, cos el·cos az), the direction cosines, along a new last axis."""
    azimuth, elevation = np.radians(angle_deg), np.radians(elevation_deg)
    cos_elevation = np.cos(elevation)
    u = cos_elevation * np.sin(azimuth)
    vectors = np.empty((*u.shape, 3))
    vectors[..., 0] = u
    vectors[..., 1] = np.sin(elevation)
    vectors[..., 2] = cos_elevation * np.cos(azimuth)
    return vectors


def normal_cosine(u: FloatArray, v: FloatArray) -> FloatArray:
    """w = √(1 − u² − v²), and 0 beyond the visible region."""
    return np.sqrt(np.maximum(1 - u**2 - v**2, 0))


def uv_directions_deg(u: FloatArray, v: FloatArray) -> FloatArray:
    """Azimuth and elevation on the first axis: tan az = u/w, and sin el = v."""
    return np.degrees([np.arctan2(u, normal_cosine(u, v)), np.arcsin(np.clip(v, -1, 1))])


def _check_frequency(frequency_hz: float) -> None:
    if not isinstance(frequency_hz, Real) or not 0 < frequency_hz < math.inf:
        raise InputError(f"frequency_hz is {frequency_hz!r}. Give one in hertz, such as 10.3e9.")


@dataclass(frozen=True, eq=False)
class Array:
    """Element positions (elements × 3), a design frequency and optional embedded patterns."""

    positions_m: FloatArray
    frequency_hz: float
    patterns: ElementPatterns | None = None
    failed: tuple[int, ...] = ()
    """Elements that synthesis must do without."""
    judged_in_cut: bool = False
    """The user takes the cut at elevation 0° for the whole of a planar array's sidelobes."""

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        _check_frequency(self.frequency_hz)
        positions = finite(self.positions_m, "positions_m")
        if positions.shape[1:] != (3,) or not positions.size:
            raise InputError(f"positions_m has shape {positions.shape}. Give elements × 3.")
        object.__setattr__(self, "positions_m", positions)
        if not all(isinstance(n, Integral) and 0 <= n < len(positions) for n in self.failed):
            raise InputError(f"Failed elements count from 0 to {len(positions) - 1}.")
        object.__setattr__(self, "failed", tuple(sorted({int(n) for n in self.failed})))

    @classmethod
    def from_wavelengths(cls, positions_wavelengths: ArrayLike, frequency_hz: float) -> Self:
        """An ideal array from x positions, or from rows of (x, y) or (x, y, z)."""
        _check_frequency(frequency_hz)
        given = finite(positions_wavelengths, "Positions")
        if given.ndim not in (1, 2) or not given.size:
            raise InputError("Positions must be a list of finite x, [x, y] or [x, y, z].")
        check_size_limit(len(given), MAX_ELEMENTS, "elements", "Split the array.")
        given = given.reshape(len(given), -1)
        if given.shape[1] > 3:
            raise InputError("A position has at most three coordinates: [x, y, z].")
        positions = np.pad(given, ((0, 0), (0, 3 - given.shape[1])))
        return cls(positions * LIGHT_M_PER_S / frequency_hz, frequency_hz)

    @classmethod
    def line(
        cls, elements: int, spacing_wavelengths: float = 0.5, frequency_hz: float = 10e9
    ) -> Self:
        """An ideal uniform line, centred on the origin."""
        if not isinstance(elements, Integral) or elements < 1:
            raise InputError(f"elements is {elements!r}. Give a whole number, 1 or more.")
        if not isinstance(spacing_wavelengths, Real) or not 0 < spacing_wavelengths < math.inf:
            raise InputError(f"spacing_wavelengths is {spacing_wavelengths!r}. Give one above 0.")
        check_size_limit(elements, MAX_ELEMENTS, "elements", "Split the array.")
        steps = np.arange(elements) - (elements - 1) / 2
        return cls.from_wavelengths(steps * spacing_wavelengths, frequency_hz)

    @property
    def elements(self) -> int:
        return len(self.positions_m)

    @property
    def positions_wavelengths(self) -> FloatArray:
        return self.positions_m * (self.frequency_hz / LIGHT_M_PER_S)

    @cached_property
    def is_planar(self) -> bool:
        """True if the array has height, so that elevation counts as well as azimuth."""
        return bool(np.ptp(self.positions_wavelengths[:, 1]) > 1e-9)

    @property
    def has_embedded_patterns(self) -> bool:
        """True if each element's pattern is its own, with the coupling to its neighbours in it."""
        return self.patterns is not None and not getattr(self.patterns, "is_nominal", False)

    @cached_property
    def aperture_wavelengths(self) -> float:
        """The diagonal of the box around the elements. It sets how fine a grid must be."""
        return float(np.linalg.norm(np.ptp(self.positions_wavelengths, axis=0)))

    @property
    def span_deg(self) -> tuple[float, float]:
        """The azimuths over which limits are judged: the front half, as far as data reach."""
        low, high = self.patterns.span_deg if self.patterns else (-90.0, 90.0)
        return max(low, -90.0), min(high, 90.0)

    @property
    def elevation_span_deg(self) -> tuple[float, float]:
        if not self.is_planar:
            return 0.0, 0.0
        return self.patterns.elevation_span_deg if self.patterns else (-90.0, 90.0)

    @property
    def identity(self) -> str:
        """What stored files call this array."""
        name = f"{self.elements} elements at positions {fingerprint(self.positions_m)}"
        return f"{name} with patterns {self.patterns.fingerprint}" if self.patterns else name

    def checked(self, weights: ArrayLike) -> ComplexArray:
        """A caller's weights, refused unless there is one finite number for each element."""
        numbers = finite(weights, "Weights", complex)
        if numbers.shape != (self.elements,):
            raise InputError(
                f"Give one weight for each of the {self.elements} elements, not an array of "
                f"shape {numbers.shape}."
            )
        return numbers

    def at(self, frequency_hz: float | None) -> Self:
        """The same hardware at another frequency; `None` keeps the design frequency."""
        if frequency_hz is None or frequency_hz == self.frequency_hz:
            return self
        return replace(self, frequency_hz=frequency_hz)

    def position_phase(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> ComplexArray:
        """The geometric phase exp(+jk rₙ·r̂), directions × elements: the manifold of ideal
        elements.
        """
        directions = unit_vectors(angle_deg, elevation_deg).reshape(-1, 3)
        cells = len(directions) * self.elements
        check_size_limit(cells, MAX_MATRIX_CELLS, "directions × elements", "Use a coarser grid.")
        return np.exp(1j * (directions @ (2 * np.pi * self.positions_wavelengths.T)))

    def response(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> ComplexArray:
        """The array manifold, directions × elements. Each row is one direction's steering vector.

        It is the geometric phase times the embedded patterns, so F = response @ weights. The two
        angles are broadcast together and flattened.
        """
        response = self.position_phase(angle_deg, elevation_deg)
        if self.patterns is not None:
            angles, elevations = np.broadcast_arrays(
                np.asarray(angle_deg, dtype=float), np.asarray(elevation_deg, dtype=float)
            )
            response *= self.patterns.gain(angles.ravel(), elevations.ravel(), self.frequency_hz)
        return response


def live_elements(array: Array) -> IntArray:
    """The numbers of the elements that have not failed."""
    return np.setdiff1d(np.arange(array.elements), array.failed)


def intact_scale(array: Array, full_scale: ArrayLike) -> FloatArray:
    """Each channel's full scale had none failed: the reference of `gain`, in which they are loss.

    What a failed channel would have given is not known, so it is the mean of the others.
    """
    scale = np.array(np.broadcast_to(full_scale, array.elements), dtype=float)
    if 0 < len(array.failed) < array.elements:
        scale[list(array.failed)] = scale[live_elements(array)].mean()
    return scale


def live_manifold(array: Array, angle_deg: ArrayLike, elevation_deg: ArrayLike) -> ComplexArray:
    """`Array.response`, with 0 in the columns of failed elements."""
    manifold = array.response(angle_deg, elevation_deg)
    manifold[:, list(array.failed)] = 0
    return manifold
