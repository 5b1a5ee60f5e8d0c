"""The few smooth terms in which real chips differ from their nominal states.

Over a phase code's nominal angle φ they are harmonics exp(j·k·φ). A vector modulator's offset
gives k = −1, its I/Q imbalance k = −2, and its saturation k = ±4. Over a gain code they are
polynomials, in the attenuation and in the code. A cross term is a harmonic times a power of the
gain's magnitude. Each term has a prior rms, which the fit replaces with what the readings show.

The choice is this project's own, after the measured chip that drivers/sim/chip.py names.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamhil.calibration.acquisition.sequences import gain_magnitudes
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.hardware.states import States

_LOW_HARMONICS = (-1, 1, -2, 2, -3, 3, -4, 4)
_HIGH_HARMONICS = ((5, 6, 7), (8,), (9, 10, 11), (12,))
_CURVE_DEGREE, _OWN_CURVE_DEGREE = 10, 2
_ROWS_PER_CODE = 3
"""A factor for each code, shared by the channels, is tried with this many readings for each."""
_MOST_OWN_COLUMNS = 500
"""The terms of single channels are thinned out above this, since the fit is dense."""
_MEAN_GAIN = 0.7


@dataclass(frozen=True, eq=False)
class Term:
    """Columns whose coefficients share one prior rms."""

    over: Literal["gain", "phase"]
    basis: ComplexArray | FloatArray
    """Codes × columns."""
    prior_rms: float
    shared: bool = True
    """By all channels. If not, each has coefficients of its own."""
    cross: int | None = None
    """For a cross term, its row of `cross_gains`."""


def cross_gains(states: States) -> FloatArray:
    """A of `StateFactors`: terms × gain codes."""
    centred = gain_magnitudes(states)[0] - _MEAN_GAIN
    return np.array([centred, centred**2 - 0.06])


def smooth_terms(states: States, rows: float) -> list[Term]:
    """Those that a board has codes for. `rows` counts complex readings."""
    channels, gains, phases = states.shape
    phasor = np.exp(1j * np.angle(states.circles(states.top_gain)[0]))[:, None]
    low = [k for k in _LOW_HARMONICS if -phases / 2 <= k < phases / 2] * (phases > 1)
    terms, own = [], [Term("gain", np.ones((gains, 1)), 0.05, shared=False)]
    if gains > 1:
        attenuation = -np.log10(np.maximum(gain_magnitudes(states)[0], 1e-3))[:, None]
        trend = np.hstack([attenuation, attenuation**2 / 2])
        degrees = np.arange(1, min(_CURVE_DEGREE, gains - 1) + 1)
        curve = np.cos(np.arccos(np.linspace(-1, 1, gains))[:, None] * degrees) / degrees
        terms += [Term("gain", trend, 0.2), Term("gain", curve, 0.05)]
        own += [Term("gain", trend, 0.05, shared=False)]
        own += [Term("gain", curve[:, :_OWN_CURVE_DEGREE], 0.01, shared=False)]
    terms += [Term("phase", phasor**k, 0.05) for k in low]
    own += [Term("phase", phasor**k, 0.01, shared=False) for k in low]
    for orders in _HIGH_HARMONICS:
        if orders[-1] < phases / 2:
            terms.append(Term("phase", phasor ** np.outer([-1, 1], orders).ravel(), 0.005))
    if phases > 2:
        # Codes that span more or less than they should leave a step where the phase wraps.
        terms.append(Term("phase", np.linspace(-1, 1, phases)[:, None], 0.02))
    if gains > 2:
        terms += [Term("phase", phasor**k, 0.02, cross=0) for k in low]
        terms += [Term("phase", phasor ** np.array(low), 0.01, cross=1)] * bool(low)
    if channels > 1:
        if 2 < phases <= rows / _ROWS_PER_CODE:
            terms.append(Term("phase", np.eye(phases), 0.01))
        if 2 < gains <= rows / _ROWS_PER_CODE:
            terms.append(Term("gain", np.eye(gains), 0.005))
    columns = channels * np.cumsum([term.basis.shape[1] for term in own])
    return terms + own[: max(int(np.sum(columns <= _MOST_OWN_COLUMNS)), 1)]
