"""The elements of a scanned array that are not as intended.

A plane blurs each element into its neighbours, so faults are found by a fit, and not from a map.
With Gₙ the field of element n and w the intended weights, the readings are

    E = α·G·w + Σₙ δₙ·Gₙ,

over a few n, which orthogonal matching pursuit adds one at a time. An element is named if its δ is
a large part of its own weight, and stands well above the others', which coupling explains. The
plane's distance is fitted too, since an element's phase centre is seldom where it is stated.

The constants are empirical.
"""

from typing import NamedTuple

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.core.units import ComplexArray, to_db, wavelength_mm
from beamhil.lut.near_field.transform import Transform

_RIDGE = 0.05
_FAULT, _OVER_OTHERS, _WEAKEST = 0.45, 3.0, 0.1
"""Of its own weight, of the median δ, and the least weight at which a fault shows."""
_TRIED = 0.25
"""A δ of this part of a weight is fitted, since a block of faults hides some of each."""
_MOST_FITTED, _MOST_CELLS = 96, 10_000_000
_DISTANCES = np.geomspace(0.55, 1.8, 13)
_DEAD, _IN_PHASE_DEG = 0.35, 40.0


class BadElements(NamedTuple):
    faults: dict[int, str]
    """By element, a word or two."""
    distance_mm: float
    """That fits best."""
    is_whole: bool
    """False if there were too many to find them all."""


class _Fit(NamedTuple):
    ratios: dict[int, complex]
    """Each named element's excitation over its intended one."""
    cost: float
    is_whole: bool


def bad_elements(
    transform: Transform, near: ComplexArray, array: Array, weights: ComplexArray
) -> BadElements | None:
    """`None` if the scan is too large for the fit."""
    if near.size * array.elements > _MOST_CELLS:
        return None
    stated_mm, fits = transform.plane.distance_mm, dict[float, _Fit]()

    def cost(shift_mm: float) -> float:
        if shift_mm not in fits:
            fits[shift_mm] = _fit(_waves(transform, array, shift_mm), near.ravel(), weights)
        return fits[shift_mm].cost

    best_mm = min((stated_mm * (_DISTANCES - 1)).tolist(), key=cost)
    for step_mm in wavelength_mm(transform.frequency_hz) / np.array([6, 12]):
        best_mm = min(best_mm, best_mm - step_mm, best_mm + step_mm, key=cost)
    faults = {n: _fault_text(ratio) for n, ratio in fits[best_mm].ratios.items()}
    return BadElements(faults, stated_mm + best_mm, fits[best_mm].is_whole)


def _waves(transform: Transform, array: Array, shift_mm: float) -> ComplexArray:
    """G, as elements × points. Each element has a cos θ pattern."""
    plane = transform.plane
    places_mm = np.insert(plane.places_mm.reshape(-1, 2), 2, plane.z_mm + shift_mm, axis=1)
    x, y, z = places_mm.T[:, None] - 1e3 * array.positions_m.T[:, :, None]
    r_mm = np.sqrt(x**2 + y**2 + z**2)
    probe = transform.probe.gain(x / r_mm, y / r_mm, transform.frequency_hz)
    return z / r_mm**2 * np.exp(-1j * transform.wavenumber * r_mm) * probe


def _fit(waves: ComplexArray, read: ComplexArray, weights: ComplexArray) -> _Fit:
    gram, along = waves.conj() @ waves.T, waves.conj() @ read
    ridge, sizes = _RIDGE**2 * gram[0, 0].real, np.abs(weights)
    inverse = np.linalg.inv(gram + 4 * ridge * np.eye(len(gram)))
    blur, counts = (inverse @ gram).diagonal(), sizes > _WEAKEST * sizes.max()
    most, chosen = min(counts.sum() // 2, _MOST_FITTED), list[int]()
    while True:
        basis = np.column_stack([weights, *np.eye(len(gram))[chosen]])
        normal = basis.conj().T @ gram @ basis + ridge * np.diag(np.arange(len(chosen) + 1) > 0)
        scale, *errors = found = np.linalg.solve(normal, basis.conj().T @ along)
        left = np.abs(inverse @ (along - gram @ (basis @ found)) / blur)
        # The worst is taken first, since its blur would name its neighbours too.
        open_ = counts & (left > _TRIED * abs(scale) * sizes) & ~np.isin(range(len(gram)), chosen)
        if not open_.any() or len(chosen) == most:
            break
        chosen.append(int(np.argmax(left * open_)))
    least = np.maximum(_FAULT * abs(scale) * sizes, _OVER_OTHERS * np.median(left))
    ratios = {
        n: complex(1 + error / (scale * weights[n]))
        for n, error in zip(chosen, errors, strict=True)
        if abs(error) > least[n]
    }
    misfit = np.linalg.norm(read - (basis @ found) @ waves) ** 2 / np.linalg.norm(read) ** 2
    # Each fitted fault must pay for itself, or a wrong distance would fit as well with many.
    cost = misfit + _TRIED**2 * np.sum(sizes[chosen] ** 2) / np.sum(sizes**2)
    return _Fit(ratios, float(cost), not (counts & (left > least)).any())


def _fault_text(ratio: complex) -> str:
    level_db, phase_deg = float(to_db(ratio)), float(np.angle(ratio, deg=True))
    if abs(ratio) < _DEAD:
        return "dead"
    if abs(ratio) < 1 and abs(phase_deg) < _IN_PHASE_DEG:
        return f"weak, by {-level_db:.0f} dB"
    return f"off by {level_db:+z.0f} dB and {phase_deg:+z.0f}°"
