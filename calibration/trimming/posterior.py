"""A Gaussian process conditioned on its latest readings, complex or of magnitude only.

A magnitude is not Gaussian. Expectation propagation stands a complex reading in for each, with
the value and the variance that agree best with all the others.
"""

import numpy as np

from beamhil.lut.units import ComplexArray, FloatArray

_SWEEPS = 6
_DAMPING = 0.7
_VAGUE = 100.0
"""The variance of a stand-in that says next to nothing, over that of what it stands for."""


class Posterior:
    def __init__(self, noise_rms: float, power_only: bool, remembered: int) -> None:
        self.power_only = power_only
        self._noise, self._remembered = noise_rms**2, remembered
        self._prior: ComplexArray = np.empty((0, 0), complex)
        self._expected: ComplexArray = np.empty(0, complex)
        self._sizes: FloatArray = np.empty(0)
        self._values: ComplexArray = np.empty(0, complex)
        self._doubts: FloatArray = np.empty(0)
        self._solve()

    def add(self, covariances: ComplexArray, expected: complex, value: complex) -> None:
        """`covariances` are those with each reading that is kept, this one being the last."""
        kept = slice(1 - self._remembered, None)
        self._prior = np.pad(self._prior[kept, kept], (0, 1))
        self._prior[-1], self._prior[:, -1] = covariances, covariances.conj()
        own = covariances[-1].real
        # Rounding must not take the matrix below zero when a receiver has next to no noise.
        self._prior[-1, -1] = own + max(self._noise, 1e-7 * own)
        self._expected = np.append(self._expected[kept], expected)
        self._sizes = np.append(self._sizes[kept], abs(value))
        self._values = np.append(self._values[kept], expected if self.power_only else value)
        self._doubts = np.append(self._doubts[kept], _VAGUE * own if self.power_only else 0.0)
        self._solve()
        for sweep in range(_SWEEPS if self.power_only else 0):
            self._propagate(first=sweep == 0)

    def widen(self, covariances: ComplexArray) -> None:
        """Allow for one more source of error."""
        self._prior = self._prior + covariances
        self._solve()

    def remaining(self, variances: FloatArray, covariances: ComplexArray) -> FloatArray:
        """What is left of prior variances, given their covariances with the readings."""
        flat = covariances.reshape(variances.size, len(self.pull))
        explained = np.sum(flat @ self._inverse * flat.conj(), axis=1).real
        return np.maximum(variances - explained.reshape(variances.shape), 0)

    def _solve(self) -> None:
        self._inverse = np.linalg.inv(self._prior + np.diag(self._doubts))
        self.pull: ComplexArray = self._inverse @ (self._values - self._expected)
        """Covariances with the readings, times this, give the change of a mean."""

    def _propagate(self, first: bool) -> None:
        from scipy.special import i0e, i1e

        # What the other readings say of each one. Its phase then has a von Mises distribution.
        precision = self._inverse.diagonal().real
        mean = self._values - self.pull / precision
        variance = np.maximum(1 / precision - self._doubts, 1e-6 * self._doubts + self._noise)
        sureness = 2 * self._sizes * np.abs(mean) / variance
        share = i1e(sureness) / i0e(sureness)
        known = self._sizes * share * np.exp(1j * np.angle(mean))
        left = np.clip(self._sizes**2 * (1 - share**2) / variance, 1e-3, 1 - 1 / _VAGUE)
        doubts = variance * left / (1 - left)
        values = mean + (known - mean) / (1 - left)

        step = np.full(len(doubts), _DAMPING)
        step[-1] = 1.0 if first else _DAMPING
        weight = step / doubts + (1 - step) / self._doubts
        self._values = (step * values / doubts + (1 - step) * self._values / self._doubts) / weight
        self._doubts = 1 / weight
        self._solve()
