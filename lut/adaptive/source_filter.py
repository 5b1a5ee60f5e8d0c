"""An extended Kalman filter that follows sources from one reading to the next.

With the model's weights w, source k gives

    gₖ = cₖ·Σₙ aₙ(θₖ)·(1 + εₖₙ)·wₙ·(1 + eₙ).

The state is each source's direction θ, its speed, its voltage c and the relative error ε of each
element towards it; and the error e of each channel's present state. Time counts in readings. ε is a
Gauss-Markov process in the angle travelled, and e is drawn afresh when a channel's codes change. So
what the model lacks is learnt from the readings in the null, and a null on a still source deepens.

A complex reading measures Σ gₖ. A power reading P = ‖y‖², where y is that sum, or else the gₖ of
free-running sources side by side, is taken through its first two moments. For y ~ N(ŷ, S):

    E P = ‖ŷ‖² + tr S,    var P = 4·ŷᵀ·S·ŷ + 2·tr S²,    cov(y, P) = 2·S·ŷ.

It tells nothing of y where ŷ = 0, which is why a null that is held by power needs dithers.
"""

import math

import numpy as np

from beamhil.lut.adaptive.likelihood import SourceFit
from beamhil.lut.adaptive.manifold import Manifold
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray

OUTLIER = 12.0
"""A squared innovation over its variance."""

_FIRST_LOBES, _FIRST_SPEED = 0.1, 0.01
"""The first uncertainty of a direction in lobes, and of a speed in lobes a reading."""
_ACCELERATION, _SPEED_CHANGE = 5e-5, 0.03
"""The rms change of speed in a reading: in lobes a reading, and as a fraction of the speed."""
_FIRST_SIZE, _FADING = 0.15, 0.02
"""As fractions of c: its first uncertainty, and its rms change in a reading."""
_BESIDE = 0.5
_ERROR_ANGLE_DEG, _ERROR_READINGS = 60.0, 20_000
"""Over which ε changes. All of these are empirical, and benchmarks/bench_sources.py tries them."""


class SourceFilter:
    """A source's state is θ, its speed, c and ε. Each complex number is two real ones."""

    def __init__(
        self,
        manifold: Manifold,
        fit: SourceFit,
        noise_rms: float,
        state_error: float,
        pinned: int = 0,
    ) -> None:
        """The last `pinned` sources stay where they are, and may be as weak as nothing."""
        self.manifold, self.kind = manifold, fit.kind
        self.noise_rms, self._state_error = noise_rms, state_error
        count, axes, elements = len(fit), manifold.axes, manifold.array.elements
        self._split = count * (size := 2 * axes + 2 + 2 * elements)
        self._state = np.zeros(self._split + 2 * elements)
        own = self._state[: self._split].reshape(count, size)
        self.directions_deg, self.speeds_deg = own[:, :axes], own[:, axes : 2 * axes]
        self.voltages = own[:, 2 * axes :].view(complex)[:, 0]
        self._errors = own[:, 2 * axes + 2 :].view(complex)
        self._state_errors = self._state[self._split :].view(complex)
        self.directions_deg[:], self.voltages[:] = fit.directions_deg, fit.voltages

        places = np.arange(self._split).reshape(count, size)
        self._angles, self._speeds = places[:, :axes].ravel(), places[:, axes : 2 * axes].ravel()
        self._sizes, self._elements = places[:, 2 * axes : 2 * axes + 2], places[:, 2 * axes + 2 :]
        shared = np.tile(np.arange(self._split, len(self._state), 2), (count, 1))
        self._real_parts = np.hstack([places[:, 2 * axes :: 2], shared])
        self._error_ratio = max(fit.error, 0.4)
        variance = np.full(len(self._state), state_error**2 / 2)
        is_free = np.arange(count) < count - pinned
        self._lobes_deg = manifold.lobe_deg * is_free.repeat(axes)
        variance[self._angles] = (_FIRST_LOBES * self._lobes_deg) ** 2
        variance[self._speeds] = (_FIRST_SPEED * self._lobes_deg) ** 2
        sizes = np.where(is_free, np.abs(fit.voltages), np.abs(fit.voltages).max())
        variance[self._sizes] = (_FIRST_SIZE * sizes[:, None]) ** 2
        variance[self._elements] = self._error_variance()
        self._covariance = np.diag(variance)
        self._diagonal = np.einsum("ii->i", self._covariance)
        self._held = np.zeros(elements, dtype=complex)
        self._look()

    @property
    def spreads_deg(self) -> FloatArray:
        """One standard deviation of each direction."""
        return np.sqrt(self._diagonal[self._angles]).reshape(self.directions_deg.shape)

    def arriving(self) -> ComplexArray:
        """Sources × elements: what each gives through a unit weight."""
        return self.voltages[:, None] * self.vectors * (1 + self._errors)

    def held_errors(self) -> ComplexArray:
        """What each channel gives beyond the model's value, for as long as its codes stay."""
        return self._held * self._state_errors

    def explain(self, weights: ComplexArray, offset: complex) -> None:
        """Start with the least ε by which the first source gives this much more."""
        given = self.voltages[0] * self.vectors[0] * weights
        self._errors[0] = offset * given.conj() / np.vdot(given, given).real

    def beyond_model(self, weights: ComplexArray) -> tuple[complex, float]:
        """What ε adds to the sum of all the sources, and the rms that was to be expected of it."""
        given = self.voltages[:, None] * self.vectors * weights
        expected = (2 * self._error_variance() * np.abs(given) ** 2).sum()
        return complex((given * self._errors).sum()), math.sqrt(expected)

    def hold(self, weights: ComplexArray) -> None:
        """The weights whose errors are learnt. Those of other weights count as noise."""
        if (changed := np.flatnonzero(weights != self._held)).size:
            places = (self._split + 2 * changed[:, None] + (0, 1)).ravel()
            self._state[places] = self._covariance[places] = self._covariance[:, places] = 0
            self._diagonal[places] = self._state_error**2 / 2
            self._held = weights

    def step(self) -> None:
        """Predict for the next reading."""
        covariance, angles, speeds = self._covariance, self._angles, self._speeds
        self.directions_deg += self.speeds_deg
        covariance[angles] += covariance[speeds]
        covariance[:, angles] += covariance[:, speeds]
        speed_deg = np.sqrt((self.speeds_deg**2).sum(axis=1, keepdims=True))
        kept = np.ones(len(self._state))
        kept[self._elements] = own = np.exp(-speed_deg / _ERROR_ANGLE_DEG - 1 / _ERROR_READINGS)
        self._state *= kept
        covariance *= kept[:, None] * kept
        self._diagonal[self._elements] += (1 - own**2) * self._error_variance()
        self._diagonal[self._sizes] += np.abs(_FADING * self.voltages[:, None]) ** 2 / 2
        changes = (_SPEED_CHANGE * speed_deg.repeat(self.manifold.axes)) ** 2
        self._diagonal[speeds] += changes + (_ACCELERATION * self._lobes_deg) ** 2
        self._look()

    def widen_speeds(self) -> None:
        """After an outlier: a source may have started, stopped or turned."""
        self._diagonal[self._speeds] += (_FIRST_SPEED * self._lobes_deg / 2) ** 2

    def resolution(self, weights: ComplexArray, source: int) -> float:
        """About the least change of one gₖ that the next reading would show."""
        parts, slopes, unheld = self._linearised(weights)
        summed = slopes.sum(axis=0).view(float).reshape(-1, 2)
        variance = (summed * (self._covariance @ summed)).sum() + np.sum(np.abs(unheld) ** 2)
        spread = math.sqrt(variance + self.noise_rms**2)
        if self.kind != "incoherent":
            return spread
        # Its power must stand out of the changes in the others'.
        return math.sqrt(spread * (spread + _BESIDE * np.linalg.norm(np.delete(parts, source))))

    def received(self, weights: ComplexArray, sources: IntArray) -> float:
        """The rms of what some of the sources give, with its uncertainty."""
        parts, slopes, unheld = (own[sources] for own in self._linearised(weights))
        variance = (slopes @ self._covariance * slopes.conj()).sum().real
        return math.sqrt(np.vdot(parts, parts).real + variance + np.vdot(unheld, unheld).real)

    def update(self, weights: ComplexArray, reading: complex) -> float:
        """Take in a reading. Gives its squared innovation over its variance, for each real part."""
        parts, slopes, unheld = self._linearised(weights)
        if self.kind != "incoherent":
            parts, slopes, unheld = (own.sum(0, keepdims=True) for own in (parts, slopes, unheld))
        rows = np.concatenate([slopes.real, slopes.imag])
        fitted, crossed = np.concatenate([parts.real, parts.imag]), self._covariance @ rows.T
        noise = (np.abs(unheld) ** 2).sum(axis=1) + self.noise_rms**2 / len(parts)
        spread = rows @ crossed + np.diag(np.concatenate([noise, noise]) / 2)
        if self.kind == "complex":
            innovation = np.array([reading.real, reading.imag]) - fitted
        else:
            innovation = np.array([abs(reading) ** 2 - fitted @ fitted - spread.trace()])
            variance = 4 * fitted @ spread @ fitted + 2 * (spread**2).sum()
            crossed, spread = 2 * crossed @ fitted[:, None], np.array([[variance]])
        inverse = np.linalg.inv(spread)
        surprise = float(innovation @ inverse @ innovation) / len(innovation)
        # An outlier moves the state no more than a reading at the gate would.
        gain = crossed @ inverse * min(1.0, math.sqrt(OUTLIER / max(surprise, 1e-300)))
        self._state += gain @ innovation
        self._covariance -= gain @ crossed.T
        # Rounding would otherwise part the two triangles, over a run of days.
        self._covariance[:] = (self._covariance + self._covariance.T) / 2
        return surprise

    def _look(self) -> None:
        self.vectors, self._slopes = self.manifold.with_slopes(self.directions_deg)

    def _error_variance(self) -> FloatArray:
        return (self._error_ratio * self.manifold.errors(self.directions_deg)[:, None]) ** 2 / 2

    def _linearised(self, weights: ComplexArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Each gₖ, its slopes by the state, and the rms error that each unheld channel adds."""
        is_held, voltages = weights == self._held, self.voltages[:, None]
        real = weights * (1 + self._state_errors * is_held)
        ideal, embedded = self.vectors * real, 1 + self._errors
        sums = (ideal * embedded).sum(axis=1)
        by_channel = voltages * self.vectors * embedded * weights
        slopes = np.zeros((len(sums), len(self._state)), dtype=complex)
        sources = np.arange(len(sums))[:, None]
        by_angle = self._slopes @ (voltages * embedded * real)[:, :, None]
        slopes[sources, self._angles.reshape(len(sums), -1)] = by_angle[:, :, 0]
        by_real = np.concatenate([sums[:, None], voltages * ideal, by_channel * is_held], axis=1)
        slopes[sources, self._real_parts], slopes[sources, self._real_parts + 1] = (
            by_real,
            1j * by_real,
        )
        return self.voltages * sums, slopes, self._state_error * by_channel * ~is_held
