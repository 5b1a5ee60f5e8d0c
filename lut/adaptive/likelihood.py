"""How likely some plane waves make some readings, each of which was taken with other weights.

With the weights w of a reading and the steering vector a, source k of voltage cₖ gives
gₖ = cₖ·a(θₖ)·w. A reading is one of

    complex      y = Σ gₖ + b      b is what follows no codes
    coherent    |y| = |Σ gₖ|       magnitudes, of sources that keep their phases apart
    incoherent  |y| = √Σ|gₖ|²      magnitudes, of free-running sources

If the weights are small dithers about one beam, that beam's own term is large, and is in its
sidelobes poorly known. With magnitudes it then gets a complex offset, which may drift linearly
as a source moves.

The residual r is Gaussian with the covariance

    C = η²·J·Jᵀ/2 + δ²·I,

where J is the readings' change with a relative error of each element, η is that error's rms, and δ
is noise and the errors of states. A fit's score is its log likelihood, with η and δ summed out and
a cost for each source. So mutual coupling is not taken for a second source, and it counts in the
directions' covariance (Dᵀ·C⁻¹·D)⁻¹, with D the slopes of the readings. Two locked sources can
be up to 5° less certain, by their phases.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from beamhil.lut.adaptive.manifold import Manifold
from beamhil.lut.core.units import ComplexArray, FloatArray

Kind = Literal["complex", "coherent", "incoherent"]

SOURCE_COST = 9.0
"""In log likelihood, beside that of picking one lobe of all. Empirical."""
_ERROR_RATIOS = np.geomspace(0.3, 3.0, 9)
"""η over the manifold's own figure. Its prior is log-normal, with a factor of e at one sigma."""
_WHITE_STEPS = 24
_LEAST_WHITE = 0.01
"""The least δ over the readings' rms. It keeps what the simplest model lacks from counting."""
_LEAST_APART = 0.5
"""In lobes. Nearer pairs fit any error of one source, by large voltages of opposite signs."""
_OFFSET_ERROR, _DITHER_ERROR = 0.18, 0.04
"""Over ‖c‖·‖w‖: the rms of each real part of an offset, and of a dithered reading's residual."""


@dataclass(frozen=True, eq=False)
class SourceFit:
    kind: Kind
    directions_deg: FloatArray
    """Sources × axes."""
    voltages: ComplexArray
    offsets: ComplexArray = field(default_factory=lambda: np.zeros(0, dtype=complex))
    """Of dithered readings, over their rms: the offset half way, and its change to the last."""
    power: float = 0.0
    """What the sources give through the part of the weights that changes (V²), added in power."""
    unexplained: float = 1.0
    """The residual's mean power, less the errors to expect, over that."""
    score: float = -math.inf
    """The log likelihood, less the cost of the sources."""
    error: float = 0.0
    white: float = 0.0
    """The likeliest η, over the manifold's own figure, and δ in volts."""

    def __len__(self) -> int:
        return len(self.voltages)


class Likelihood:
    """`weights` is readings × elements. Without `has_phase`, only magnitudes are used."""

    def __init__(
        self,
        manifold: Manifold,
        weights: ComplexArray,
        readings: ComplexArray,
        has_phase: bool,
        noise_rms: float,
        state_error: float,
        is_dithered: bool = False,
    ) -> None:
        self.manifold, self.has_phase = manifold, has_phase
        self._scale = max(float(np.sqrt(np.mean(np.abs(readings) ** 2))), 1e-100)
        self._floor = max(0.8 * noise_rms / self._scale, 1e-150)
        """In quadrature, it gives about the mean magnitude under noise."""
        self._weights = weights / self._scale
        self._readings = readings / self._scale
        if has_phase:
            self._weights = self._weights - self._weights.mean(axis=0)
            self._readings = self._readings - self._readings.mean()
        times = np.linspace(-1, 1, len(readings))
        self._offsets = times ** np.arange(2 * (is_dithered and not has_phase))[:, None]
        self._state_variance = state_error**2 * np.mean(np.abs(weights) ** 2, axis=0)
        self._changes = np.mean(np.abs(centred(weights)) ** 2, axis=0)
        self._data = _real(self._readings) if has_phase else np.abs(self._readings)
        self._freedom = min(len(self._data), 2 * weights.shape[1])
        self._freedom_of_source = manifold.axes + 3
        """Degrees of freedom. A source takes one more than its unknowns, for the choice of lobe."""

    def last_offset(self, fit: SourceFit) -> complex:
        """In volts, at the last reading."""
        return complex(fit.offsets.sum() * self._scale)

    def deviations(self, fit: SourceFit) -> tuple[FloatArray, FloatArray]:
        """One standard deviation of each direction (deg), and of each |c| as a fraction."""
        alike = self._weights.shape[1] / self.manifold.independent
        fit = replace(fit, error=max(fit.error, 1) * alike**0.5)
        slopes = self._whitener(fit) @ self._model(fit)[1]
        count = len(fit) * (self.manifold.axes + 2)
        norms = np.linalg.norm(slopes, axis=0) + 1e-9
        gram = (slopes / norms).T @ (slopes / norms) + 1e-9 * np.eye(len(norms))
        found = (np.sqrt(np.diag(np.linalg.inv(gram))) / norms)[:count].reshape(len(fit), -1)
        return found[:, :-2], found[:, -2]

    def _parts(self, fit: SourceFit) -> ComplexArray:
        """gₖ, readings × sources. The first has the offset."""
        parts = self._weights @ self.manifold.at(fit.directions_deg).T * fit.voltages
        if len(fit.offsets):
            parts[:, 0] += fit.offsets @ self._offsets
        return parts

    def _model(self, fit: SourceFit) -> tuple[FloatArray, FloatArray]:
        """The data, and their slopes by each source's direction, log |c| and phase, and by the
        offsets."""
        vectors, slopes = self.manifold.with_slopes(fit.directions_deg)
        columns = np.concatenate([slopes, vectors[:, None], 1j * vectors[:, None]], axis=1)
        changes = (columns * fit.voltages[:, None, None]) @ self._weights.T
        parts = changes[:, -2].copy()
        parts[0] += fit.offsets @ self._offsets
        fitted, by_source = self._as_data(fit, parts, changes)
        by_offset = (self._offsets[:, None] * np.array([[1], [1j]])).reshape(1, -1, parts.shape[1])
        by_offset = self._as_data(fit, parts, by_offset)[1][0]
        return fitted, np.vstack([by_source.reshape(-1, len(fitted)), by_offset]).T

    def _as_data(
        self, fit: SourceFit, parts: ComplexArray, changes: ComplexArray
    ) -> tuple[FloatArray, FloatArray]:
        """From gₖ as sources × readings, and its changes as sources × any × readings."""
        total = parts.sum(axis=0)
        if fit.kind == "complex":
            return _real(total), _real(changes)
        if fit.kind == "coherent":
            parts = total[None]
        size = np.hypot(np.linalg.norm(parts, axis=0), self._floor)
        return size, (changes * (parts.conj() / size)[:, None]).real

    def _square(self, fit: SourceFit) -> float:
        parts = self._parts(fit).T
        residual = self._data - self._as_data(fit, parts, parts[:, None])[0]
        offsets = _DITHER_ERROR / _OFFSET_ERROR * np.linalg.norm(fit.offsets)
        return float(residual @ residual + offsets**2)

    def _refined(self, fit: SourceFit, whitener: FloatArray | None = None) -> SourceFit:
        # Not scipy's least_squares, which takes several times as long as a whole search may.
        prior = _DITHER_ERROR / _OFFSET_ERROR if whitener is None else 1 / self._offset_rms(fit)

        def linearised(own: SourceFit) -> tuple[float, FloatArray, FloatArray]:
            fitted, slopes = self._model(own)
            residual = self._data - fitted
            if whitener is not None:
                residual, slopes = whitener @ residual, whitener @ slopes
            if count := 2 * len(own.offsets):
                residual = np.append(residual, -prior * own.offsets.view(float))
                slopes = np.vstack([slopes, prior * np.eye(slopes.shape[1])[-count:]])
            return float(residual @ residual), residual, slopes

        (square, residual, slopes), damping = linearised(fit), 1e-3
        most = np.array([*[self.manifold.lobe_deg / 2] * self.manifold.axes, 1, 1])
        for _ in range(25):
            gram = slopes.T @ slopes
            ridge = damping * (gram.diagonal() + 1e-6 * gram.diagonal().max()) + 1e-300
            whole = np.linalg.solve(gram + np.diag(ridge), slopes.T @ residual)
            step = whole[: len(fit) * len(most)].reshape(len(fit), -1)
            whole /= max(np.abs(step / most).max(), 1)
            trial = SourceFit(
                fit.kind,
                self.manifold.within(fit.directions_deg + step[:, :-2]),
                fit.voltages * np.exp(step[:, -2] + 1j * step[:, -1]),
                fit.offsets + whole[step.size :].view(complex),
            )
            if len(fit) > 1 and self._are_merged(trial):
                damping = max(damping * 10, 0.1)
                continue
            found = linearised(trial)
            is_done = abs(found[0] - square) <= 2e-3 * square
            if found[0] < square:
                fit, (square, residual, slopes), damping = trial, found, max(damping / 5, 1e-6)
            else:
                damping = max(damping * 10, 0.1)
            if is_done:
                break
        return fit

    def _are_merged(self, fit: SourceFit) -> bool:
        vectors = self.manifold.at(fit.directions_deg)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-150
        return bool(np.abs(np.triu(vectors @ vectors.conj().T, 1)).max() > np.sinc(_LEAST_APART))

    def _offset_rms(self, fit: SourceFit) -> float:
        sizes = np.linalg.norm(fit.voltages) * np.linalg.norm(self._weights[0])
        return _OFFSET_ERROR * float(sizes) + 1e-150

    def _settled(self, fit: SourceFit) -> SourceFit:
        """Refined under its own covariance, and scored."""
        return self._scored(self._refined(fit, self._whitener(self._scored(self._refined(fit)))))

    def _error_modes(self, fit: SourceFit) -> tuple[FloatArray, FloatArray]:
        """The eigenvectors, as columns, and eigenvalues of η²·J·Jᵀ/2, at the manifold's own η."""
        if not len(fit):
            return np.zeros((len(self._data), 0)), np.zeros(0)
        arriving = self.manifold.at(fit.directions_deg) * fit.voltages[:, None]
        by_element = arriving[:, :, None] * self._weights.T
        errors = self.manifold.errors(fit.directions_deg)[:, None, None]
        changes = errors * np.concatenate([by_element, 1j * by_element], axis=1)
        slopes = self._as_data(fit, self._parts(fit).T, changes)[1].reshape(-1, len(self._data))
        values, vectors = np.linalg.eigh(slopes.T @ slopes / 2)
        return vectors, np.maximum(values, 0)

    def _whitener(self, fit: SourceFit) -> FloatArray:
        vectors, values = self._error_modes(fit)
        return (vectors / np.sqrt(fit.error**2 * values + (fit.white / self._scale) ** 2)).T

    def _scored(self, fit: SourceFit) -> SourceFit:
        from scipy.special import logsumexp

        changes = self._data if self.has_phase else centred(self._data)
        if len(fit):
            vectors, values = self._error_modes(fit)
            residual = vectors.T @ (self._data - self._model(fit)[0])
        else:
            residual, values = changes, 0 * changes
        whites = np.geomspace(_LEAST_WHITE, 1.0, _WHITE_STEPS)
        variance = _ERROR_RATIOS[:, None, None] ** 2 * values + whites[:, None] ** 2
        likelihood = -np.sum(residual**2 / variance + np.log(variance), axis=2) / 2
        likelihood -= np.log(_ERROR_RATIOS)[:, None] ** 2 / 2
        error, white = np.unravel_index(likelihood.argmax(), likelihood.shape)
        cost = len(fit) * (SOURCE_COST + math.log(self.manifold.lobes))
        cost += np.sum(np.abs(fit.offsets) ** 2) / self._offset_rms(fit) ** 2 / 2
        arriving = self.manifold.at(fit.directions_deg) * fit.voltages[:, None]
        powers = np.abs(arriving) ** 2 @ self._changes
        power, expected = powers.sum(), powers @ self.manifold.errors(fit.directions_deg) ** 2
        expected += np.sum(np.abs(arriving) ** 2 @ self._state_variance)
        # Each datum is one of two quadratures.
        left = 2 * np.mean(residual**2) * self._scale**2
        # Three sources explain much of any field on a small array, such as a stale calibration's.
        if len(fit) > 2:
            left /= max(1 - len(fit) * self._freedom_of_source / self._freedom, 0.1)
        return replace(
            fit,
            unexplained=float((left - expected) / max(power, 1e-300)),
            power=float(power),
            score=float(logsumexp(likelihood)) - cost,
            error=float(_ERROR_RATIOS[error]),
            white=float(whites[white]) * self._scale,
        )


def _real(values: ComplexArray) -> FloatArray:
    return np.concatenate([values.real, values.imag], axis=-1)


def centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=0)
