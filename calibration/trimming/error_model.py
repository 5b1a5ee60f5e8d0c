"""The calibration's errors at one frequency, as a Gaussian process over codes and directions.

For codes c and a direction u, the calibration gives weights wₙ(cₙ) and a steering vector aₙ(u),
whose geometric phase alone is gₙ(u). Its field F₀ = Σₙ wₙ·aₙ is the prior mean. The true one is

    F = Σₙ (wₙ·(1 + εₙ(cₙ) + γ) + ℓₙ)·aₙ + Σₙ wₙ·gₙ·(pₙ(u) + p(u)),

with independent zero-mean complex Gaussian errors: εₙ of a channel's state, γ of the receiver's
gain, a leakage ℓₙ that ignores the codes, pₙ of one element's pattern and p of all patterns alike.
F is linear in them, so with primes for a second reading, and bₙ = wₙ·gₙ, the kernel is

    k = Σₙ (wₙ·w′ₙ*·κ(cₙ, c′ₙ) + Var ℓₙ)·aₙ·a′ₙ* + Var γ·F₀·F₀′*
        + ρ(u, u′)·(Σₙ bₙ·b′ₙ* + _COMMON_PATTERN·Σₙ bₙ·Σₙ b′ₙ*).

κ is `_state_kernel`, and ρ is the covariance that the calibration leaves in an element's pattern.
Fields are in the calibration's volts. One beam's readings inform every other beam.

The prior variances are empirical; benchmarks/bench_trim.py exercises them.
"""

from typing import NamedTuple

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence
from beamhil.calibration.acquisition.sequences import gain_magnitudes
from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.model.element_patterns import PATTERN_SPREAD, PatternInterpolator
from beamhil.calibration.trimming.gaussian_process import MagnitudePosterior, Posterior
from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.arrays.finite_range import spherical_wave
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray
from beamhil.lut.hardware.states import Codes, States

_GIVEN_PATTERN_ERROR = 0.03
"""The relative rms error of element patterns that the project gives."""
_LEAKAGE = 0.003
"""The rms of ℓ, as a fraction of the channel's full scale (−50 dB)."""
_COMMON_ERROR = 0.03
"""The rms of γ: the relative error of the receiver's gain, as one reference reading gives it."""
_COMMON_PATTERN = 2.0
"""The variance of the pattern error common to all elements, over that of each one's own."""
_WINDOW = 160
"""The latest readings that are kept. The work for each new one grows as the cube of this."""
_INNOVATION_GATE = 12.0
"""For a circular complex Gaussian, |innovation|²/variance is exponential with mean 1. It exceeds
this with a probability of exp(−12), or once in 160,000 readings."""


class ManifoldSamples(NamedTuple):
    """A row per direction: the steering vector a, its geometric phase g, and the unit vector u."""

    steering: ComplexArray
    geometric: ComplexArray
    vectors: FloatArray

    def take(self, which: IntArray | list[int]) -> "ManifoldSamples":
        return ManifoldSamples(self.steering[which], self.geometric[which], self.vectors[which])


class _Inputs(NamedTuple):
    """What the kernel needs of the readings: a row each and, but for u, a column per channel."""

    gain: IntArray
    phase: IntArray
    contributions: ComplexArray
    """wₙ·aₙ."""
    steering: ComplexArray
    by_pattern: ComplexArray
    """bₙ + _COMMON_PATTERN·Σₙ bₙ."""
    vectors: FloatArray


class ErrorModel:
    """The posterior. `codes` hold a row per candidate. Variances leave out the receiver's noise."""

    def __init__(
        self, calibration: Calibration, array: Array, nominal: States, power_only: bool
    ) -> None:
        self.model = calibration.model(array, nominal)
        self.noise_rms = calibration.nearest(array.frequency_hz).noise_rms
        self._calibration = calibration
        self._pattern_kernel = _pattern_errors(calibration, array).covariance
        self._attenuation = -np.log10(
            np.maximum(gain_magnitudes(calibration.nominal(nominal))[0], 1e-3)
        )
        self._leakage = (_LEAKAGE * self.model.states.full_scale) ** 2
        error = max(calibration.state_error, 1e-3) ** 2
        ratios = (0.5, 0.5, 1.0, 0.5) if calibration.has_states else (1.0, 0.3, 9.0, 0.1)
        self._by_phase, self._by_gain, self._by_trend, self._by_channel = error * np.array(ratios)
        codes, none = np.empty((0, array.elements), int), np.empty((0, array.elements), complex)
        self._inputs = _Inputs(codes, codes, none, none, none, np.empty((0, 3)))
        self._posterior = (MagnitudePosterior if power_only else Posterior)(self.noise_rms, _WINDOW)
        self._cached: tuple[ManifoldSamples, ComplexArray] | None = None

    def manifold(self, angle_deg: FloatArray, elevation_deg: FloatArray) -> ManifoldSamples:
        array, at = self.model.array, (angle_deg, elevation_deg)
        return ManifoldSamples(array.response(*at), array.position_phase(*at), unit_vectors(*at))

    def probe_manifold(self, at: Position) -> ManifoldSamples:
        """One direction as the probe sees it, which may be from a finite range."""
        steering, geometric, vectors = self.manifold(*np.array(at)[:, None])
        wave = spherical_wave(self.model.array, at, self._calibration.probe_distance_m)
        if self._calibration.plane:
            wave = self._calibration.probe_vector(self.model.array, at) / steering[0]
        return ManifoldSamples(steering * wave, geometric * wave, vectors)

    def observe(self, codes: Codes, at: Position, value: complex) -> bool:
        """Condition on a reading, and say whether its innovation ν was within the gate:

            |ν|² ≤ _INNOVATION_GATE·(Var F + σ²).

        A reading outside it is kept, since most likely the channels have drifted. Every channel's
        variance then grows by |ν|²/Σₙ|wₙ·aₙ|², which adds |ν|² to this reading's prior variance.

        Source, for the normalised innovation squared: spacelab-estimation, "Filter consistency
        diagnostics", after Bar-Shalom.
        """
        row, manifold = CodeSequence.of(codes), self.probe_manifold(at)
        weights = row.weights(self.model.states)
        terms, geometric = manifold.steering * weights, manifold.geometric * weights
        innovation = self._posterior.innovation(value, complex(self.fields(manifold, row).item()))
        variance = self.variances(manifold, row).item() + self.noise_rms**2
        within_gate = innovation**2 <= _INNOVATION_GATE * variance
        by_pattern = geometric + _COMMON_PATTERN * geometric.sum()
        new = _Inputs(*row, terms, manifold.steering, by_pattern, manifold.vectors)
        pairs = zip(self._inputs, new, strict=True)
        self._inputs = kept = _Inputs(*(np.concatenate(pair)[-_WINDOW:] for pair in pairs))
        self._posterior.add(self._covariances(manifold, row)[0, 0], complex(terms.sum()), value)
        if not within_gate:
            drift = innovation**2 / np.sum(np.abs(terms) ** 2)
            self._by_channel += drift
            self._posterior.inflate(drift * kept.contributions @ kept.contributions.conj().T)
        self._cached = None
        return bool(within_gate)

    def fields(self, manifold: ManifoldSamples, codes: CodeSequence) -> ComplexArray:
        """Candidates × directions: the posterior mean F₀ + k·α."""
        # A beam's many directions are asked for again and again between two readings.
        if self._cached is None or self._cached[0] is not manifold:
            self._cached = manifold, self._steering_correction(manifold)
        weights, corrected = self._weights(codes)
        return corrected @ manifold.steering.T + weights @ self._cached[1].T

    def contributions(self, manifold: ManifoldSamples, codes: CodeSequence) -> ComplexArray:
        """Candidates × channels × directions: `fields`, before the channels are summed."""
        weights, corrected = self._weights(codes)
        correction = self._steering_correction(manifold)
        return corrected[..., None] * manifold.steering.T + weights[..., None] * correction.T

    def variances(self, manifold: ManifoldSamples, codes: CodeSequence) -> FloatArray:
        """Candidates × directions: the posterior variance of `fields`."""
        steering, geometric, vectors = manifold
        weights = codes.weights(self.model.states)
        power = np.abs(weights) ** 2
        by_state = power * self._state_kernel(*codes, *codes) + self._leakage
        prior = by_state @ (np.abs(steering) ** 2).T
        prior += np.abs(_COMMON_ERROR * weights @ steering.T) ** 2
        by_pattern = power @ (np.abs(geometric) ** 2).T
        by_pattern += _COMMON_PATTERN * np.abs(weights @ geometric.T) ** 2
        prior += by_pattern * self._pattern_kernel(vectors, vectors).diagonal()
        return self._posterior.variances(prior, self._covariances(manifold, codes))

    def change_variances(
        self, manifold: ManifoldSamples, start: Codes, options: CodeSequence
    ) -> FloatArray:
        """Options × channels: Var(F − F_start) in one direction, if only that channel changes."""
        steering, geometric, vectors = manifold
        old, inputs = CodeSequence.of(start), self._inputs
        before, after = old.weights(self.model.states), options.weights(self.model.states)
        prior = np.abs(after) ** 2 * self._state_kernel(*options, *options)
        prior += np.abs(before) ** 2 * self._state_kernel(*old, *old)
        prior -= 2 * (after * before.conj()).real * self._state_kernel(*options, *old)
        step = np.abs(after - before) ** 2
        prior = (prior + _COMMON_ERROR**2 * step) * np.abs(steering) ** 2
        prior += (1 + _COMMON_PATTERN) * self._pattern_kernel(vectors, vectors) * step
        by_pattern = self._pattern_kernel(inputs.vectors, vectors) * inputs.by_pattern.conj()
        cross = (self._weight_covariances(options) - self._weight_covariances(old)) * steering
        cross += ((after - before) * geometric)[:, None] * by_pattern
        return self._posterior.variances(prior, cross.mT)

    def _state_kernel(
        self, gain: IntArray, phase: IntArray, other_gain: IntArray, other_phase: IntArray
    ) -> FloatArray:
        """κ: the covariance of the relative errors of two states of one channel.

        Its terms are an error of the whole channel, one of each phase code, one of each gain code,
        and a trend in proportion to the attenuation, in units of 20 dB. Each variance is a multiple
        of the calibration's `state_error`². The trend's is largest if no states were measured.
        """
        return (
            self._by_channel
            + self._by_phase * (phase == other_phase)
            + self._by_gain * (gain == other_gain)
            + self._by_trend * self._attenuation[gain] * self._attenuation[other_gain]
        )

    def _weight_covariances(self, codes: CodeSequence) -> ComplexArray:
        """Candidates × readings × channels: the covariance of wₙ·(εₙ + γ) + ℓₙ with a reading."""
        gain, phase, contributions, steering, *_ = self._inputs
        states = self._state_kernel(codes.gain[:, None], codes.phase[:, None], gain, phase)
        common = _COMMON_ERROR**2 * contributions.sum(axis=1, keepdims=True).conj()
        weights = codes.weights(self.model.states)[:, None]
        return weights * (states * contributions.conj() + common) + self._leakage * steering.conj()

    def _covariances(self, manifold: ManifoldSamples, codes: CodeSequence) -> ComplexArray:
        """Candidates × directions × readings: the kernel k."""
        geometric = codes.weights(self.model.states)[:, None] * manifold.geometric
        kernel = self._pattern_kernel(manifold.vectors, self._inputs.vectors)
        by_pattern = geometric @ self._inputs.by_pattern.conj().T * kernel
        return manifold.steering @ self._weight_covariances(codes).mT + by_pattern

    def _weights(self, codes: CodeSequence) -> tuple[ComplexArray, ComplexArray]:
        """As the calibration has them, and their posterior means."""
        weights = codes.weights(self.model.states)
        return weights, weights + self._posterior.alpha @ self._weight_covariances(codes)

    def _steering_correction(self, manifold: ManifoldSamples) -> ComplexArray:
        """Directions × channels: the posterior mean of gₙ·(pₙ + p)."""
        kernel = self._pattern_kernel(manifold.vectors, self._inputs.vectors)
        weighted = self._posterior.alpha[:, None] * self._inputs.by_pattern.conj()
        return manifold.geometric * (kernel @ weighted)


def _pattern_errors(calibration: Calibration, array: Array) -> PatternInterpolator:
    samples = calibration.samples(array)
    if samples is not None:
        return samples.interpolator
    # In the probe's direction, the channels have taken up any error of the patterns.
    spread = _GIVEN_PATTERN_ERROR if array.has_embedded_patterns else PATTERN_SPREAD
    magnitude = float(np.abs(array.response(*calibration.probe_deg)).mean())
    return PatternInterpolator(unit_vectors(*calibration.probe_deg)[None], spread * magnitude, 0.0)
