"""A whole table of measured states, as the factors that a calibration holds.

Each channel's table T(g, p) over its nominal one is fitted by G(g)·P(p), by alternating least
squares on T itself, so that weak states count for little. The leading singular vectors of what is
left, over all channels, are the cross terms of `StateFactors`.
"""

from typing import NamedTuple

import numpy as np

from beamhil.calibration.model.learnt_part import (
    CURVE_TOLERANCE_DB,
    LEAST_GAIN,
    LearntPart,
    as_curve,
)
from beamhil.lut.core.units import ComplexArray, to_db
from beamhil.lut.hardware.factored_states import StateFactors
from beamhil.lut.hardware.states import States

_PASSES = 4
_MOST_TERMS = 8
_CLOSE_ENOUGH = 1e-3
"""No more terms are taken once the table is matched to this (−60 dB)."""


class FactoredTable(NamedTuple):
    channels: ComplexArray
    """Each channel's mean response over its nominal one, at full gain."""
    factors: StateFactors
    error: float
    """The rms of what the factors leave, over that of the table."""


def part_of_table(measured: ComplexArray, stated: States) -> LearntPart | None:
    """For `Calibration.part`, from channels × gain codes × phase codes. `None` if as stated."""
    power, nominal = np.mean(np.abs(measured) ** 2, axis=(0, 2)), stated.of_channel(0)
    circles, circle = measured[:, power.argmax()], nominal[stated.top_gain[0]]
    falls = bool(np.linalg.norm(circles @ circle) > 2 * np.linalg.norm(circles @ circle.conj()))
    curve, expected = as_curve(np.sqrt(power) + 0j), as_curve(np.abs(nominal).mean(axis=1) + 0j)
    strong = np.maximum(np.abs(curve), np.abs(expected)) > 0.1
    differs = np.abs(to_db(curve / expected))[strong].max() > CURVE_TOLERANCE_DB
    differs |= np.abs(expected).min() < 2 * LEAST_GAIN
    if not (differs or falls):
        return None
    return LearntPart(gain_curve=curve if differs else None, phase_falls=falls)


def factor_table(measured: ComplexArray, nominal: States) -> FactoredTable:
    """`nominal` is the project's states, or `LearntPart.states` of them if there is one."""
    base = nominal.values
    gain, phase = (np.ones((nominal.channels, n), dtype=complex) for n in nominal.shape[1:])
    for _ in range(_PASSES):
        gain = _ratio(measured, base * phase[:, None, :], axis=2)
        phase = _ratio(measured, base * gain[:, :, None], axis=1)
    separable = base * gain[:, :, None] * phase[:, None, :]
    level = _nonzero(np.sqrt(np.mean(np.abs(separable) ** 2, axis=(0, 2))))
    # The ratio is weighted by each gain's level, so that the strong states are matched first.
    rest = (measured / _nonzero(separable) - 1) * (np.abs(separable) > LEAST_GAIN * level[:, None])
    weighted = (rest * level[:, None]).swapaxes(0, 1).reshape(nominal.gain_steps, -1)
    left, singular, right = np.linalg.svd(weighted, full_matrices=False)
    tails = np.sqrt(np.cumsum(singular[::-1] ** 2)[::-1] / np.sum(level**2) / weighted.shape[1])
    count = min(int(np.sum(tails > _CLOSE_ENOUGH)), _MOST_TERMS)
    cross_gain = (left[:, :count] * singular[:count] / level[:, None]).T
    cross_phase = right[:count].reshape(count, nominal.channels, nominal.phase_steps).swapaxes(0, 1)
    size = np.abs(cross_phase).max(axis=(0, 2), initial=0)[:, None]
    top = _nonzero(gain[np.arange(nominal.channels), nominal.top_gain])[:, None]
    mean = _nonzero(phase.mean(axis=1, keepdims=True))
    cross = (cross_gain * size, cross_phase / size) if count else ()
    factors = StateFactors(gain / top, phase / mean, *cross)
    fitted = base * (top * mean)[:, :, None] * factors.at(*np.ix_(*map(range, nominal.shape)))
    error = np.linalg.norm(fitted - measured) / max(float(np.linalg.norm(measured)), 1e-300)
    return FactoredTable((top * mean)[:, 0], factors, float(error))


def _ratio(values: ComplexArray, by: ComplexArray, axis: int) -> ComplexArray:
    """The least-squares factor from `by` to `values`, along one axis."""
    return np.sum(values * by.conj(), axis) / np.maximum(np.sum(np.abs(by) ** 2, axis), 1e-300)


def _nonzero(values: ComplexArray) -> ComplexArray:
    return np.where(np.abs(values) > 1e-150, values, 1e-150)
