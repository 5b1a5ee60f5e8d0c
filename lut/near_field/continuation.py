"""The field beyond a plane's edge, from sources on the aperture that are fitted to the readings.

Each place of a grid over the aperture has two sources, whose fields and spectra are exact:

    (λ/r)·e^(−jkr)·(d/r)·(1 + 1/(jkr))  ↔  e^(−jkdw)/j,        (λ/r)·e^(−jkr)  ↔  e^(−jkdw)/(j·w).

Their strengths come from ridge regression. The far field is theirs, and the transform of what they
leave on the plane. So every reading counts in full, and the sources add only the missing tail.

The constants are empirical; benchmarks/bench_near_field.py exercises them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from beamhil.lut.core.units import ComplexArray, FloatArray, wavelength_mm
from beamhil.lut.near_field.plane import Plane

_MARGIN_WAVELENGTHS, _PITCH_WAVELENGTHS = 0.5, 0.47
_MONOPOLE = 0.3
"""Its prior strength. Few antennas radiate along their own face."""
_RIDGE = 0.01
"""Of the strongest singular value."""
_MOST_CELLS = 12_000_000
"""Points × sources. A larger plane is left as it was cut."""


@dataclass(frozen=True, eq=False)
class Continuation:
    axes_mm: list[FloatArray]
    """Of the sources."""
    fields: ComplexArray
    """Sources × points."""
    inverse: ComplexArray
    """Points × sources."""

    @classmethod
    def of(cls, plane: Plane, frequency_hz: float) -> Self | None:
        from scipy.linalg import solve

        length_mm, axes_mm = wavelength_mm(frequency_hz), []
        for low, high in plane.aperture_mm:
            count = (
                int(((high - low) / length_mm + 2 * _MARGIN_WAVELENGTHS) / _PITCH_WAVELENGTHS) + 1
            )
            steps = np.arange(count) - (count - 1) / 2
            axes_mm.append((low + high) / 2 + steps * _PITCH_WAVELENGTHS * length_mm)
        if 2 * len(axes_mm[0]) * len(axes_mm[1]) * np.prod(plane.points) > _MOST_CELLS:
            return None
        across, up = (
            np.subtract.outer(*pair) ** 2 for pair in zip(axes_mm, plane.axes_mm, strict=True)
        )
        r = np.sqrt(up[:, None, :, None] + across[:, None] + plane.distance_mm**2) / length_mm
        wave = np.exp(-2j * np.pi * r) / r
        dipole = wave * plane.distance_mm / length_mm / r * (1 + 1 / (2j * np.pi * r))
        fields = np.array([dipole, _MONOPOLE * wave]).reshape(-1, np.prod(plane.points))
        gram = fields.conj() @ fields.T
        # A plane wave of sources gives about this gain.
        strongest = length_mm**2 / np.prod(plane.step_mm) / _PITCH_WAVELENGTHS**2
        gram[np.diag_indices_from(gram)] += _RIDGE**2 * strongest
        return cls(axes_mm, fields, solve(gram, fields.conj(), assume_a="pos").T)

    def split(self, fields: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The sources as … × 2 × rows × columns, and the fields that they leave."""
        flat = fields.reshape(*fields.shape[:-2], -1)
        sources = flat @ self.inverse
        rest = (flat - sources @ self.fields).reshape(fields.shape)
        return sources.reshape(*flat.shape[:-1], 2, -1, len(self.axes_mm[0])), rest

    @staticmethod
    def combined(sums: ComplexArray, w: FloatArray) -> ComplexArray:
        """j·cell·A·w·e^(+jkdw), from the two kinds' array factors along the second last axis."""
        return sums[..., 0, :] * w + _MONOPOLE * sums[..., 1, :]
