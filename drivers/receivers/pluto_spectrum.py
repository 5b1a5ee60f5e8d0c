"""The tones in one capture of a Pluto's two channels."""

from functools import cache, cached_property

import numpy as np

from beamhil.lut.core.units import ComplexArray, FloatArray

SAMPLE_RATE_HZ = 30_000_000
BANDWIDTH_HZ = 18_000_000
_NEAREST_DC_HZ = 300e3
_NEAREST_DC_BINS = 6
FULL_SCALE = 2048
"""Of a signed 12-bit sample."""
_TONE_OVER_MEDIAN = 20.0
"""The detection threshold, as a power ratio. Noise summed over two channels is gamma-distributed
with shape 2, and exceeds 20 times its median with a probability of 9·10⁻¹⁴ in each bin."""
_LOBE_BINS = 5
"""From the centre of the window's main lobe to its first null."""
_SIDELOBES = 1e-8
"""A bound on the window's sidelobes, as a power ratio."""
_MOST_TONES = 16


@cache
def _flat_top(count: int) -> FloatArray:
    """The periodic flat-top window w[i] ∝ Σₖ aₖ·cos(2πk·i/N), scaled to a sum of 1.

    Its scalloping loss is under 0.01 dB. The aₖ are those of `scipy.signal.windows.flattop`.
    """
    terms = (0.21557895, -0.41663158, 0.277263158, -0.083578947, 0.006947368)
    phases = np.outer(2 * np.pi * np.arange(count) / count, np.arange(len(terms)))
    window = np.cos(phases) @ terms
    return window / window.sum()


class Spectrum:
    """One capture of both channels, in units of full scale."""

    def __init__(self, samples: ComplexArray) -> None:
        count = samples.shape[1]
        self._windowed = samples * _flat_top(count) / FULL_SCALE
        self._times_s = np.arange(count) / SAMPLE_RATE_HZ
        self.lobe_hz = _LOBE_BINS * SAMPLE_RATE_HZ / count
        """Tones that are nearer than this to one another enter each other's magnitude."""

    @cached_property
    def tones_hz(self) -> list[float]:
        """Where the tones that stand out of the noise are, strongest first."""
        count = len(self._times_s)
        bins_hz = np.fft.fftfreq(count, 1 / SAMPLE_RATE_HZ)
        power = (np.abs(np.fft.fft(self._windowed)) ** 2).sum(axis=0)
        nearest_hz = max(_NEAREST_DC_HZ, _NEAREST_DC_BINS * bins_hz[1])
        usable = (abs(bins_hz) > nearest_hz) & (abs(bins_hz) < BANDWIDTH_HZ / 2)
        least = max(_TONE_OVER_MEDIAN * np.median(power[usable]), _SIDELOBES * power.max())
        left = power * usable * (power > least)
        found_hz: list[float] = []
        while left.any() and len(found_hz) < _MOST_TONES:
            lobe = (left.argmax() + np.arange(-_LOBE_BINS, _LOBE_BINS + 1)) % count
            # The top of the lobe is flat, so its power centroid places the tone.
            found_hz.append(float(np.average(bins_hz[lobe[1:-1]], weights=power[lobe[1:-1]])))
            left[lobe] = 0
        return found_hz

    def power(self, tone_hz: float) -> float:
        """A tone's power in both channels, whatever the phase between them."""
        return float((abs(self.phasors(tone_hz)) ** 2).sum())

    def phasors(self, tone_hz: float) -> ComplexArray:
        """A tone's voltage in each channel: Σᵢ w[i]·x[i]·exp(−j2πf·tᵢ)."""
        return self._windowed @ np.exp(-2j * np.pi * tone_hz * self._times_s)
