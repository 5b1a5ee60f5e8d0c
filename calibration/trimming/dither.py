"""A known dither that lets a power-only receiver measure the complex field near a null.

There, one magnitude fits a whole circle of fields F. With a much larger known field d added,

    |F + d| ≈ |d| + Re(F·d*)/|d|,

which is the part of F along d. Two dithers in quadrature give both parts. The Gaussian process
takes the magnitudes as they are, so nothing rests on this approximation. The same two states of one
channel serve throughout, so that their own errors are soon estimated too.

Coronagraphs sense the field in a dark region likewise, with single actuators as the probes: see
"Estimation" in the manual of Asterix (github.com/johanmazoyer/Asterix, docs/estimation.rst).
"""

import numpy as np

from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes

_DIRECTIONS = np.exp([0.75j * np.pi, -0.75j * np.pi])
"""Relative to the channel's weight: in quadrature, and inwards, so that they need no more gain."""
_AMPLITUDES = (0.45, np.sqrt(2))
"""As fractions of the weight. The first (empirical) changes it by −2.5 dB and ±25°. The second
gives 1 + √2·exp(±j135°) = ±j, which needs no gain control."""


class Dither:
    """Two states of the strongest working channel, as pairs of a gain code and a phase code.

    The smaller amplitude is used if the steps to its nearest states are over 44° from parallel.
    """

    def __init__(self, model: Model, codes: Codes) -> None:
        weights = model.states.weights(codes)
        weights[list(model.array.failed)] = 0
        self.channel = int(np.abs(weights).argmax())
        values, weight = model.states.of_channel(self.channel).ravel(), weights[self.channel]
        for amplitude in _AMPLITUDES:
            picks = np.abs(values - weight * (1 + amplitude * _DIRECTIONS[:, None])).argmin(axis=1)
            first, second = values[picks] - weight
            if abs((first * second.conj()).imag) > 0.7 * abs(first * second) > 0:
                break
        self._states = np.column_stack(np.divmod(picks, model.states.phase_steps))

    def applied_to(self, codes: Codes) -> list[Codes]:
        dithered = np.array([[codes.gain, codes.phase]] * 2)
        dithered[..., self.channel] = self._states
        return [Codes.of(*both) for both in dithered]
