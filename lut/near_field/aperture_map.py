"""The back-projected field on an antenna's face, with its elements and their faults."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.arrays.element_names import element_name
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db, wavelength_mm
from beamhil.lut.near_field.transform import Transform

_PER_WAVELENGTH, _MOST_SAMPLES, _MARGIN_WAVELENGTHS = 6, 160, 1.0
FLOOR_DB, _PHASE_FLOOR_DB = -30.0, -20.0
"""Of a map. A phase means little where the field is weak."""


@dataclass(frozen=True, eq=False)
class ApertureMap:
    x_mm: FloatArray
    y_mm: FloatArray
    values: ComplexArray
    """Rows of equal y. The peak is 1, and the beam's own tilt of phase is taken out."""
    array: Array | None = None
    faults: dict[int, str] = field(default_factory=dict)
    """By element, a word or two."""

    __repr__ = brief_repr

    @classmethod
    def of(
        cls,
        transform: Transform,
        near: ComplexArray,
        aim_deg: tuple[float, float],
        array: Array | None,
        faults: dict[int, str],
    ) -> Self:
        length_mm, axes_mm = wavelength_mm(transform.frequency_hz), []
        for ends_mm in transform.plane.aperture_mm:
            low, high = np.add(ends_mm, np.array([-1, 1]) * _MARGIN_WAVELENGTHS * length_mm)
            count = min(int(_PER_WAVELENGTH * (high - low) / length_mm) + 1, _MOST_SAMPLES)
            axes_mm.append(np.linspace(low, high, count))
        (x_mm, y_mm), (u, v, _) = axes_mm, unit_vectors(*aim_deg)
        values = transform.aperture(near, x_mm, y_mm)
        values *= np.exp(1j * transform.wavenumber * (u * x_mm + v * y_mm[:, None]))
        scale = np.abs(values).max() * np.exp(1j * np.angle(np.sum(values * np.abs(values))))
        return cls(x_mm, y_mm, values / (scale or 1), array, faults)

    @property
    def level_db(self) -> FloatArray:
        return np.maximum(to_db(self.values), FLOOR_DB)

    @property
    def phase_deg(self) -> FloatArray:
        """NaN where the field is weak."""
        return np.where(self.level_db > _PHASE_FLOOR_DB, np.angle(self.values, deg=True), np.nan)

    @property
    def fault_texts(self) -> list[str]:
        array = self.array
        faults = sorted(self.faults.items())
        return [f"Element {n}, at {element_name(array, n)}: {x}." for n, x in faults if array]
