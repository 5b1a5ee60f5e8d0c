"""Detecting the geometric (position) phase exp(+jk r·r̂) in sampled patterns, and removing it.

Everywhere here `values` is frequencies × two angular axes × elements, and `directions` holds the
unit vectors of those two axes.
"""

import warnings

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray

_LAG_DEG = 4.0
"""The angle between compared samples. This and the two thresholds below are empirical."""
_EVIDENCE_RATIO = 10.0
"""The data contradict a convention if another one has this many times less roughness."""
_ROUGHNESS_FLOOR = 1e-4
"""A roughness below this is no evidence."""


def position_phase(
    frequencies_hz: FloatArray, directions: FloatArray, positions_m: FloatArray
) -> ComplexArray:
    """exp(+jk r·r̂), shaped as `values`."""
    wavenumbers = 2 * np.pi * frequencies_hz / LIGHT_M_PER_S
    return np.exp(1j * np.multiply.outer(wavenumbers, directions @ positions_m.T))


def without_position_phase(
    values: ComplexArray,
    frequencies_hz: FloatArray,
    directions: FloatArray,
    positions_m: FloatArray,
    *,
    stated: bool | None,
    usual: bool,
    source: str,
) -> ComplexArray:
    """`values` with each element's phase referred to its own position.

    `stated` is whether the user says that they include the geometric phase and `usual` is whether
    such files do. Data that plainly contradict `usual` are refused. `stated` is obeyed, with a
    warning.
    """
    included = usual if stated is None else stated
    lag = lag_of(directions)
    phase = position_phase(frequencies_hz[-1:], directions, positions_m)[0]
    rough = {True: _roughness(values[-1] / phase, lag), False: _roughness(values[-1], lag)}
    threshold = (rough[included] - _ROUGHNESS_FLOOR) / _EVIDENCE_RATIO
    if rough[not included] < threshold:
        message = (
            f"{source}: the elements' phases show that the position phase is "
            f"{'left out' if included else 'included'}. Set "
            f"`patterns_include_position_phase = {str(not included).lower()}` beside `patterns`."
        )
        if stated is None:
            raise InputError(message)
        warnings.warn(message, stacklevel=2)
    elif _roughness(values[-1] * phase, lag) < threshold:
        warnings.warn(
            f"{source}: the position phase runs the wrong way for this array. Check that element 0 "
            "is at the most negative x, and that the solver's convention is exp(+jωt).",
            stacklevel=2,
        )
    if not included:
        return values
    values = values / position_phase(frequencies_hz, directions, positions_m)
    offset_m = _common_offset_m(values[-1], frequencies_hz[-1], directions, positions_m)
    return values / position_phase(frequencies_hz, directions, offset_m[None])


def lacks_position_phase(values: ComplexArray, directions: FloatArray) -> bool:
    """True if neighbours' phases diverge with angle as if they were under λ/10 apart."""
    pairs = values[-1, ..., 1:] * values[-1, ..., :-1].conj()
    lag = lag_of(directions)
    steps = (pairs[lag:] * pairs[:-lag].conj()).sum(axis=-1)
    moved = np.linalg.norm(directions[lag:] - directions[:-lag], axis=-1)
    return bool(
        np.abs(steps * np.angle(steps)).sum() < 0.1 * 2 * np.pi * np.abs(steps * moved).sum()
    )


def lag_of(directions: FloatArray) -> int:
    """Samples this far apart on the first axis differ by more than the data's noise."""
    step = np.linalg.norm(np.diff(directions, axis=0), axis=-1).max()
    return int(np.clip(np.radians(_LAG_DEG) / max(step, 1e-9), 1, len(directions) - 1))


def _roughness(values: ComplexArray, lag: int) -> float:
    """1 − Σ|Σₙ sₙ| / ΣΣₙ|sₙ|, where sₙ is a sample times the conjugate of the one `lag` before.

    It is 0 if all elements' phases move together from one direction to the next, and at most 1.
    """
    steps = values[lag:] * values[:-lag].conj()
    return float(1 - np.abs(steps.sum(axis=-1)).sum() / max(np.abs(steps).sum(), 1e-300))


def _common_offset_m(
    values: ComplexArray, frequency_hz: float, directions: FloatArray, positions_m: FloatArray
) -> FloatArray:
    """Where the array's origin lies, seen from the point to which the file refers its phases.

    An offset rotates all elements alike. No level depends on it, but it spoils interpolation.
    Within half a wavelength it cannot be told from the elements' own phase centre, and is zero.
    """
    wavelength_m = LIGHT_M_PER_S / frequency_hz
    in_azimuth = (values[1:] * values[:-1].conj()).sum(axis=-1)
    in_elevation = (values[:, 1:] * values[:, :-1].conj()).sum(axis=-1)
    steps = np.append(in_azimuth, in_elevation)
    moves = np.vstack([np.diff(directions, axis=n).reshape(-1, 3) for n in (0, 1)])
    moves *= 2 * np.pi / wavelength_m

    def residual(offset_m: FloatArray) -> ComplexArray:
        return steps * np.exp(-1j * moves @ offset_m)

    # A coarse grid aliases a far reference, so the search starts from the likely ones.
    starts = [np.zeros(3), *-positions_m[:: len(positions_m) // 32 + 1], -positions_m[-1]]
    offset_m = max(starts, key=lambda start: residual(start).real.sum())
    weights = np.sqrt(np.abs(steps))
    for _ in range(3):
        errors = weights * np.angle(residual(offset_m))
        offset_m = offset_m + np.linalg.lstsq(weights[:, None] * moves, errors, rcond=1e-3)[0]
    return offset_m if np.linalg.norm(offset_m) > wavelength_m / 2 else np.zeros(3)
