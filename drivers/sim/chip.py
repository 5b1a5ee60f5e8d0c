"""A beamformer chip that is not as the project states: a vector modulator and a variable amplifier.

Only the numbers of codes are the project's. For a phase code's angle φ, two DACs give
I = cos φ and Q = sin φ, and each then passes a stage that saturates and distorts:

    v(x) = tanh(a·x)/tanh(a) + b·x²,    m = v(I) + j·ρ(f)·exp(j·δ(f))·v(Q) + c.

The amplifier's gain γ rises with its code. Its input impedance moves with γ and loads the
modulator, so the state γ·m·(1 + κ·(γ₀ − |γ|)·m) is not a gain factor times a phase factor.

The constants are chosen to come near figures that were measured on an NXP MMW9003KC at 38 GHz
(https://github.com/Coffey2000/Progressive-Calibration-Algorithm), which the tests hold it to. The
circuit, and how it moves with frequency, are assumptions.
"""

from collections.abc import Callable

import numpy as np

from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, from_db

_KNOTS = np.array([0, 32, 64, 128, 192, 255]) / 255
_KNOT_GAINS = from_db([-45.9, -20.3, -14.1, -8.1, -3.7, 0], [64, 20.7, 12.9, 2.2, -2.5, 0])
_SATURATION, _DISTORTION, _OFFSET = 1.0, 0.14, -0.135 - 0.05j
"""a, b and c."""
_IMBALANCE, _QUADRATURE_RAD = 0.155, 0.05
"""ln ρ and δ at the design frequency. A polyphase filter's ρ goes as f."""
_QUADRATURE_SLOPE_RAD = 0.5
"""dδ / d ln f."""
_LOADING, _MATCHED_GAIN = 0.057, 0.8
"""κ and γ₀."""
_PREDISTORTION = 0.53
"""The part of a typical chip's phase error that its table of angles takes out."""
_SPREAD = 0.043
"""Between channels, as a fraction of each of those."""
_BOW_SPREAD = 0.02
"""Between channels, of the power to which the gain's control voltage is raised."""
_BIT_ERROR = 0.05
"""The rms error of a DAC's least bit, relative. It falls as the root of a bit's weight."""
_MODULATOR_BITS = 7


class VectorModulator:
    def __init__(self, shape: tuple[int, ...], random: np.random.Generator) -> None:
        from scipy.interpolate import PchipInterpolator

        channels, gains, phases = shape

        def drawn(mean: complex) -> ComplexArray:
            return mean * random.normal(1, _SPREAD, (channels, 1)).astype(complex)

        def dac(wanted: FloatArray) -> FloatArray:
            codes = np.round(np.abs(wanted) * (2**_MODULATOR_BITS - 1)).astype(int)
            return np.sign(wanted) * _dac(codes, channels, random)

        angles = 2 * np.pi * np.arange(phases) / phases
        typical = sum(_arms(np.cos(angles), np.sin(angles), np.asarray)) * np.exp(-1j * angles)
        angles -= _PREDISTORTION * np.angle(typical / np.mean(typical))
        self._in_phase, self._quadrature = _arms(dac(np.cos(angles)), dac(np.sin(angles)), drawn)
        self._scale = 1 / np.abs(self._in_phase + self._quadrature).mean(axis=1)
        self._loading = drawn(_LOADING)[:, 0]
        control = _dac(np.arange(gains), channels, random) if gains > 1 else np.ones((channels, 1))
        control = control ** random.normal(1, _BOW_SPREAD, (channels, 1))
        parts = PchipInterpolator(_KNOTS, np.column_stack([_KNOT_GAINS.real, _KNOT_GAINS.imag]))
        self._gains = parts(control) @ np.array([1, 1j])
        self.top_gain = (gains - 1,) * channels

    def states(self, gain: IntArray, phase: IntArray, detuning: FloatArray) -> ComplexArray:
        """For codes of shape … × channels, at f/f₀ = `detuning`, which broadcasts with them."""
        n = np.arange(len(self._scale))
        filtered = detuning ** (1 + 1j * _QUADRATURE_SLOPE_RAD)
        modulator = self._in_phase[n, phase] + filtered * self._quadrature[n, phase]
        modulator, amplifier = modulator * self._scale, self._gains[n, gain]
        loading = self._loading * (_MATCHED_GAIN - np.abs(amplifier))
        return amplifier * modulator * (1 + loading * modulator)


def _arms(
    i: FloatArray, q: FloatArray, drawn: Callable[[complex], ComplexArray]
) -> tuple[ComplexArray, ComplexArray]:
    """v(I) + c and j·ρ·exp(j·δ)·v(Q), with each constant as `drawn` gives it."""

    def stage(x: FloatArray) -> ComplexArray:
        a = drawn(_SATURATION)
        return np.tanh(a * x) / np.tanh(a) + drawn(_DISTORTION) * x**2

    balance = np.exp(drawn(_IMBALANCE) + 1j * drawn(_QUADRATURE_RAD))
    return stage(i) + drawn(_OFFSET), 1j * balance * stage(q)


def _dac(codes: IntArray, channels: int, random: np.random.Generator) -> FloatArray:
    """Channels × codes: a binary-weighted DAC's output, from 0 to 1 at the highest of `codes`."""
    weights = 2 ** np.arange(int(codes.max()).bit_length())
    errors = random.normal(0, _BIT_ERROR, (channels, len(weights))) / np.sqrt(weights)
    outputs = (weights * (1 + errors)) @ (codes & weights[:, None] > 0)
    return outputs / np.maximum(outputs.max(axis=1, keepdims=True), 1)
