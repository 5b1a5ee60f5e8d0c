"""The back-projected field on an antenna's face, and the elements that are not as intended.

A plane blurs each element into its neighbours, so a fault is found by a fit and not from the map.
With Gₙ the field of element n on the plane, the intended weights w are scaled to the readings,
and what is left is δ in E − α·G·w = G·δ, by ridge regression. An element is named if its δ is a
large part of its own weight, and stands well above the others', which coupling explains.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.arrays.element_names import element_name
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db
from beamhil.lut.near_field.plane import wavelength_mm
from beamhil.lut.near_field.transform import Transform

_PER_WAVELENGTH, _MOST_SAMPLES, _MARGIN_WAVELENGTHS = 6, 160, 1.0
FLOOR_DB, _PHASE_FLOOR_DB = -30.0, -20.0
"""Of a map. A phase means little where the field is weak."""
_RIDGE = 0.1
_FAULT, _OVER_OTHERS, _WEAKEST = 0.45, 3.0, 0.1
"""Of its own weight, of the median δ, and the least weight at which a fault shows. Empirical."""
_MOST_NAMED, _MOST_CELLS = 32, 30_000_000
_DEAD_DB, _WEAK_DB = -10.0, -4.0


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


def faulty_elements(
    transform: Transform, near: ComplexArray, array: Array, weights: ComplexArray
) -> dict[int, str] | None:
    """`None` if the scan is too large for the fit."""
    plane = transform.plane
    if np.prod(plane.points) * array.elements > _MOST_CELLS:
        return None
    places_mm = np.insert(plane.places_mm.reshape(-1, 2), 2, plane.z_mm, axis=1)
    u, v, w = (places_mm.T[:, None] - 1e3 * array.positions_m.T[:, :, None]).reshape(3, -1)
    r_mm = np.sqrt(u**2 + v**2 + w**2)
    waves = w / r_mm**2 * np.exp(-1j * transform.wavenumber * r_mm)
    waves *= transform.probe.gain(u / r_mm, v / r_mm, transform.frequency_hz)
    waves, read = waves.reshape(array.elements, -1), near.ravel()
    gram, along = waves.conj() @ waves.T, waves.conj() @ read
    weights = weights * np.vdot(weights, along) / np.vdot(weights, gram @ weights)
    inverse = np.linalg.inv(gram + _RIDGE**2 * gram[0, 0].real * np.eye(len(gram)))
    errors, blur = inverse @ (along - gram @ weights), inverse @ gram
    sizes, faults = np.abs(weights), dict[int, str]()
    counts = sizes > _WEAKEST * sizes.max()
    # The worst is taken out first, since its blur would name its neighbours too.
    while len(faults) < _MOST_NAMED:
        own = errors / blur.diagonal()
        least = np.maximum(_FAULT * sizes, _OVER_OTHERS * np.median(np.abs(own)))
        n = int(np.argmax(np.abs(own) * counts * (np.abs(own) > least)))
        if not (counts[n] and abs(own[n]) > least[n]):
            break
        faults[n], counts[n] = _fault_text(1 + own[n] / weights[n]), False
        errors = errors - own[n] * blur[:, n]
    return faults


def _fault_text(ratio: complex) -> str:
    level_db, phase_deg = float(to_db(ratio)), float(np.angle(ratio, deg=True))
    if level_db < _DEAD_DB:
        return "dead"
    if level_db < _WEAK_DB:
        return f"weak, by {-level_db:.0f} dB"
    return f"off by {level_db:+z.0f} dB and {phase_deg:+z.0f}°"
