"""Channel gains from rounds of two-state toggling, for the Hadamard and single-element methods.

With two states a reading is exactly linear in the toggles, so one channel's state errors never
reach another's estimate. Each round uses another pair, which averages a channel's own errors.
In round r a channel's nominal half-step is dᵣ = (w⁺ − w⁻)/2, and its measured one is sᵣ (V).
Least squares over R rounds gives

    ĥ = Σᵣ sᵣ·dᵣ* / Σᵣ|dᵣ|²,    U = t·√(v / Σᵣ|dᵣ|²).

v (V²) is the variance of the residuals sᵣ − ĥ·dᵣ, radial or tangential, pooled over the channels,
and t is Student's factor for their (R − 1)·N degrees of freedom. One round leaves no residual.
Then v is the noise alone, and omits the mean error of two states: half of one state's variance.

Source: for scaling a least-squares covariance by the residuals, the reference page of
`scipy.optimize.curve_fit` (`absolute_sigma`). The split of v into noise and state error is this
project's own. benchmarks/bench_calibration.py counts how often the intervals hold the truth.
"""

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.calibration.methods.method import Estimate, coverage_factor
from beamhil.lut.core.errors import CalibrationRefusedError
from beamhil.lut.core.units import ComplexArray


def combine(
    sampler: Sampler,
    pairs: list[CodeSequence],
    swings: ComplexArray,
    readings_each: int,
    sequence: CodeSequence,
    readings: ComplexArray,
) -> list[Estimate]:
    """`swings` is s (V): rounds × channels × frequencies, each from `readings_each` readings."""
    estimates = []
    for k, nominal in enumerate(sampler.nominal):
        first, second = np.stack([pair.weights(nominal) for pair in pairs], axis=1)
        steps = (first - second) / 2
        power = np.sum(np.abs(steps) ** 2, axis=0)
        values = np.sum(swings[:, :, k] * steps.conj(), axis=0) / power
        mirrored = np.sum(swings[:, :, k] * steps, axis=0) / power
        noise_variance = sampler.noise_rms[k] ** 2 / readings_each / 2
        # Empirical: the conjugate fit must be 3 times the direct one, and 10 dB above its noise.
        floor = np.sqrt(10 * 2 * noise_variance * np.sum(1 / power))
        if np.linalg.norm(mirrored) > max(3 * np.linalg.norm(values), floor):
            raise CalibrationRefusedError(
                "The phase falls where the codes say that it rises. Either the board's phase "
                "codes run backwards, or the receiver inverts the spectrum (I and Q swapped, or "
                "an LO above the signal). Correct the receiver, or set board.mirror_phase if it is "
                "the board, and calibrate again."
            )

        residuals = (swings[:, :, k] - values * steps) * np.exp(-1j * np.angle(values * steps))
        dof = (len(pairs) - 1) * len(values)
        relative = np.abs(values) ** 2 / max(np.mean(np.abs(values) ** 2), 1e-300)
        expanded = []
        for part in (residuals.real, residuals.imag):
            # What noise leaves unexplained is state error, which grows with a channel's power.
            scatter = np.sum(part**2) / dof if dof else noise_variance
            variance = min(noise_variance, scatter) + max(scatter - noise_variance, 0) * relative
            factor = coverage_factor(dof or 2 * sampler.noise_samples[k])
            expanded.append(factor * np.sqrt(variance / power))
        offset = complex(np.mean(readings[:, k] - sequence.weights(nominal) @ values))
        estimates.append(Estimate(values, offset, expanded[0], expanded[1], 0.0 if dof else 0.5))
    return estimates
