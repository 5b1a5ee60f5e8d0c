"""What the probe should receive for any codes, and the residuals of readings against that."""

from dataclasses import dataclass

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.factored_states import StateFactors
from beamhil.lut.hardware.states import States

_SIGNIFICANCE = 3.0
"""A mean-square residual above this many times σ² is not noise alone. Empirical."""


@dataclass(frozen=True, eq=False)
class Response:
    """The hardware at one frequency, as the probe sees it."""

    nominal: States
    channels: ComplexArray
    """h (V): each channel's contribution at a weight of 1; zero if it does not follow its codes."""
    offset: complex
    factors: StateFactors | None = None

    def contributions(self, sequence: CodeSequence) -> ComplexArray:
        """hₙ·wₙ (V), readings × channels, with the states' factors if there are any."""
        weights, n = sequence.weights(self.nominal), np.arange(len(self.channels))
        if self.factors is not None:
            weights = weights * self.factors.at(n, *sequence)
        return weights * self.channels

    def mirrored(self, nominal: States) -> "Response":
        """The conjugate, which gives the same powers. `nominal` is the conjugate of its own."""
        parts = vars(self.factors).values() if self.factors else ()
        factors = StateFactors(*(own.conj() for own in parts if own is not None)) if parts else None
        return Response(nominal, self.channels.conj(), self.offset.conjugate(), factors)


@dataclass(frozen=True)
class Residual:
    rms: float
    """r (V)."""
    state_error: float
    """The relative rms error of a state that would cause r: ε = √((r² − σ²) / mean Σₙ|hₙ·wₙ|²).
    At least r²/16 is put down to the states, since σ is itself an estimate."""
    significant_state_error: float
    """The same, or zero if the residual could be noise alone."""


def residual(
    sampler: Sampler, k: int, response: Response, sequence: CodeSequence, readings: ComplexArray
) -> Residual:
    """At the k-th frequency. It means most for readings that the response was not fitted to."""
    contributions, noise_rms = response.contributions(sequence), sampler.noise_rms[k]
    expected = contributions.sum(axis=1) + response.offset
    if sampler.power_only:
        # A magnitude shows half of an error's power.
        mean_square = 2 * float(np.mean((np.abs(readings) - np.abs(expected)) ** 2))
    else:
        mean_square = float(np.mean(np.abs(readings - expected) ** 2))
    power = max(float(np.sum(np.abs(contributions) ** 2)) / len(contributions), 1e-300)
    error = float(np.sqrt(max(mean_square - noise_rms**2, mean_square / 16) / power))
    significant = mean_square > _SIGNIFICANCE * noise_rms**2
    return Residual(float(np.sqrt(mean_square)), error, error if significant else 0.0)
