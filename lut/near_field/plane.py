"""The grid of a planar scan, and the directions for which it holds the far field.

A direction is valid if the rays that leave the whole aperture along it all cross the scanned area:
tan α = u/w ≤ (scan width − aperture)/(2z), and the same in y. A step Δ above λ/2 folds other waves
onto all but |u| ≤ λ/Δ − 1.
"""

import math
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.units import FloatArray, wavelength_mm

MIN_SIDE, MAX_SIDE = 4, 2048
Mm = Annotated[float, Field(ge=-1e7, le=1e7)]
LengthMm = Annotated[float, Field(gt=0, le=1e7)]
Side = Annotated[int, Field(ge=MIN_SIDE, le=MAX_SIDE)]
_HORIZON = 0.02
"""The w within which no plane is wide enough."""


def aperture_of(array: Array) -> FloatArray:
    """Axes × (low, high), in mm: the elements' box, and a quarter of a wavelength around it."""
    places_mm, margin_mm = 1e3 * array.positions_m[:, :2], wavelength_mm(array.frequency_hz) / 4
    return np.transpose([places_mm.min(0) - margin_mm, places_mm.max(0) + margin_mm]).round(3)


class Plane(Schema):
    """In the array's axes. Each pair is for x and for y."""

    centre_mm: tuple[Mm, Mm]
    step_mm: tuple[LengthMm, LengthMm]
    points: tuple[Side, Side]
    z_mm: Mm
    distance_mm: LengthMm
    """From the farthest part of the aperture."""
    aperture_mm: tuple[tuple[Mm, Mm], tuple[Mm, Mm]]
    """Its low and high ends."""

    @property
    def axes_mm(self) -> list[FloatArray]:
        each = zip(self.centre_mm, self.step_mm, self.points, strict=True)
        return [centre + step * (np.arange(n) - (n - 1) / 2) for centre, step, n in each]

    @property
    def places_mm(self) -> FloatArray:
        """Rows × columns × (x, y)."""
        return np.stack(np.meshgrid(*self.axes_mm), axis=-1)

    @property
    def span_mm(self) -> FloatArray:
        return (np.array(self.points) - 1) * self.step_mm

    @property
    def tangents(self) -> FloatArray:
        """Axes × (low, high): the ends of tan α."""
        ends_mm = np.array([own[[0, -1]] for own in self.axes_mm])
        return (ends_mm - self.aperture_mm) / self.distance_mm

    def valid_deg(self, frequency_hz: float) -> FloatArray:
        """Axes × (low, high): the valid angles in the two principal planes. Empty if low > high."""
        folded = np.clip(wavelength_mm(frequency_hz) / np.array(self.step_mm) - 1, 0, 1)[:, None]
        return np.degrees(np.clip(np.arctan(self.tangents), -np.arcsin(folded), np.arcsin(folded)))

    def is_valid(self, directions_deg: ArrayLike, frequency_hz: float) -> NDArray[np.bool_]:
        """For rows of azimuth and elevation."""
        vectors = unit_vectors(*np.reshape(directions_deg, (-1, 2)).T)
        across, w = vectors[:, :2], vectors[:, 2:]
        low, high = self.tangents.T
        folded = wavelength_mm(frequency_hz) / np.array(self.step_mm) - 1
        inside = (low * w - 1e-9 <= across) & (across <= high * w + 1e-9) & (w > _HORIZON)
        return np.all(inside & (np.abs(across) <= folded + 1e-9), axis=1)

    def span_for_mm(self, directions_deg: ArrayLike) -> FloatArray:
        """The width and height that would hold these directions. Infinite at the horizon."""
        vectors = unit_vectors(*np.reshape(directions_deg, (-1, 2)).T)
        if (vectors[:, 2] <= _HORIZON).any():
            return np.full(2, math.inf)
        tangents = np.abs(vectors[:, :2] / vectors[:, 2:]).max(axis=0, initial=0)
        radii_mm = np.abs(np.subtract(self.aperture_mm, np.array(self.centre_mm)[:, None])).max(1)
        return 2 * (radii_mm + self.distance_mm * tangents)

    def square_deg(self, frequency_hz: float) -> int:
        """The largest whole angle A with every azimuth and elevation within ±A valid; or −1."""
        corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        found = (a for a in range(89, -1, -1) if self.is_valid(a * corners, frequency_hz).all())
        return next(found, -1)

    def spanning(self, span_mm: ArrayLike, most_step_mm: float) -> Self:
        """The same plane with this width and height, in the fewest steps."""
        spans_mm = np.asarray(span_mm, dtype=float)
        steps = np.maximum(np.ceil(spans_mm / most_step_mm - 1e-9), 3)
        # Rounded down to a micrometre, so that the grid never leaves the span.
        step_mm = np.floor(1e3 * spans_mm / steps + 1e-6) / 1e3
        changes = {"points": tuple(map(int, steps + 1)), "step_mm": tuple(step_mm.tolist())}
        return self.model_copy(update=changes)

    def text(self, frequency_hz: float) -> str:
        """The valid angles, in words."""
        if (np.diff(ends_deg := self.valid_deg(frequency_hz)) <= 0).any():
            return "in no direction"
        across, up = (
            f"±{high:.0f}°" if low == -high else f"{low:z.0f}° to {high:z.0f}°"
            for low, high in np.trunc(ends_deg)
        )
        return f"within {across} in azimuth and {up} in elevation"
