"""Plane waves that explain some readings, each of which was taken with other weights.

With the weights w of a reading and the steering vector a, source k of voltage cₖ gives
gₖ = cₖ·a(θₖ)·w. A reading is one of

    complex      y = Σ gₖ + b      b is what follows no codes
    coherent    |y| = |Σ gₖ|       magnitudes, of sources that keep their phases apart
    incoherent  |y| = √Σ|gₖ|²      magnitudes, of free-running sources

If the weights are small dithers about one beam, that beam's own term is large, and is in its
sidelobes poorly known. With magnitudes it then gets a complex offset, which may drift linearly
as a source moves.

Sources are added one at a time, from the peaks of the residual's correlation with the manifold, and
all are refined by Levenberg-Marquardt. The residual r is Gaussian with the covariance

    C = η²·J·Jᵀ/2 + δ²·I,

where J is the readings' change with a relative error of each element, η is that error's rms, and δ
is noise and the errors of states. The number of sources is that of the greatest likelihood, with η
and δ summed out and a cost for each source. So mutual coupling is not taken for a second source,
and it counts in the directions' covariance (Dᵀ·C⁻¹·D)⁻¹, with D the slopes of the readings.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from beamhil.lut.adaptive.manifold import Manifold
from beamhil.lut.core.units import ComplexArray, FloatArray

Kind = Literal["complex", "coherent", "incoherent"]
MOST_SOURCES = 4

_SOURCE_COST = 9.0
"""In log likelihood, beside that of picking one lobe of all. Set so that noise and coupling give a
false source in fewer than one search in a thousand."""
_ALIAS_COST = 5.0
_ERROR_RATIOS = np.geomspace(0.3, 3.0, 9)
"""η over the manifold's own figure. Its prior is log-normal, with a factor of e at one sigma."""
_WHITE_STEPS = 24
_STATE_ERROR = 0.01
"""The least δ over the readings' rms. It keeps what the simplest model lacks from counting."""
_LEAST_APART = 0.5
"""In lobes. Nearer pairs fit any error of one source, by large voltages of opposite signs."""
_OVER_ERROR = 3.2
"""A source must be this far above the sidelobes that the errors of the others' elements raise."""
_OFFSET_ERROR, _DITHER_ERROR = 0.18, 0.04
"""Over ‖c‖·‖w‖: the rms of each real part of an offset, and of a dithered reading's residual."""
_CANDIDATES, _REFINED = 4, 3


@dataclass(frozen=True, eq=False)
class SourceFit:
    kind: Kind
    directions_deg: FloatArray
    """Sources × axes."""
    voltages: ComplexArray
    offsets: ComplexArray = field(default_factory=lambda: np.zeros(0, dtype=complex))
    """Of dithered readings, over their rms: the offset half way, and its change to the last."""
    unexplained: float = 1.0
    power: float = 0.0
    """The residual's mean power over `power`, less the errors to expect. That power (V²) is what the sources give
    through the part of the weights that changes, if the elements add in power."""
    score: float = -math.inf
    """The log likelihood, less the cost of the sources."""
    error: float = 0.0
    white: float = 0.0
    """The likeliest η, over the manifold's own figure, and δ in volts."""

    def __len__(self) -> int:
        return len(self.voltages)


class SourceProblem:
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
        self._changes = np.mean(np.abs(_centred(weights)) ** 2, axis=0)
        self._data = _real(self._readings) if has_phase else np.abs(self._readings)

    def solve(self) -> SourceFit:
        """The likeliest number of sources, strongest first. It may be none."""
        kinds: tuple[Kind, ...] = ("complex",) if self.has_phase else ("coherent", "incoherent")
        none = SourceFit(kinds[0], np.zeros((0, self.manifold.axes)), np.zeros(0, complex))
        best = self._scored(none)
        first = self._with_one_more(none)
        elements, axes = self._weights.shape[1], self.manifold.axes
        most = min(MOST_SOURCES, (min(len(self._data), 2 * elements) - 2) // (axes + 2))
        for kind in kinds:
            fit = first and replace(first, kind=kind)
            while fit:
                is_better = fit.score > best.score and self._is_settled(fit)
                best = fit if is_better else best
                # Two strong sources can each hide the other's gain in likelihood.
                is_worth_more = (is_better or len(fit) == 1) or fit.unexplained > 0.1
                fit = self._with_one_more(fit) if is_worth_more and len(fit) < most else None
        order = np.argsort(-np.abs(best.voltages), kind="stable")
        return replace(
            best, directions_deg=best.directions_deg[order], voltages=best.voltages[order]
        )

    def last_offset(self, fit: SourceFit) -> complex:
        """In volts, at the last reading."""
        return complex(fit.offsets.sum() * self._scale)

    def likely_deg(self, count: int) -> FloatArray:
        """The directions whose beams' power goes best with the readings', for more readings."""
        match = _correlation(self._centred_powers, _centred(np.abs(self._readings) ** 2)).real
        return self.manifold.grid_deg[np.resize(self.manifold.peaks(match, count), count)]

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

    def aliases(self, fit: SourceFit, source: int) -> list[SourceFit]:
        """Fits that are as likely, with this source in another lobe."""
        manifold, own_deg = self.manifold, fit.directions_deg[source]
        given = self._weights @ manifold.at(own_deg[None])[0]
        if self.has_phase:
            match = np.abs(_correlation(self._beams, given))
        else:
            match = _correlation(self._centred_powers, _centred(np.abs(given) ** 2)).real
        found: list[SourceFit] = []
        for place in manifold.peaks(match, 16):
            if match[place] < 0.8 or manifold.lobes_apart(manifold.grid_deg[place], own_deg) < 1:
                continue
            directions_deg, voltages = fit.directions_deg.copy(), fit.voltages.copy()
            directions_deg[source], beam = manifold.grid_deg[place], self._beams[:, place]
            ratio = np.linalg.norm(given) / np.linalg.norm(beam)
            voltages[source] *= ratio * np.exp(1j * np.angle(np.vdot(beam, given)))
            other = self._settled(replace(fit, directions_deg=directions_deg, voltages=voltages))
            others_deg = np.array([own.directions_deg[source] for own in (fit, *found)])
            is_new = manifold.lobes_apart(others_deg, other.directions_deg[source]).min() > 0.5
            if is_new and other.score > fit.score - _ALIAS_COST:
                found.append(other)
        return found

    def weakest(self, fit: SourceFit) -> float:
        """About the least |c| at which one more source would have been found."""
        cost = (_SOURCE_COST + math.log(self.manifold.lobes)) * (1.5 if self.has_phase else 3)
        per_reading = np.median(np.mean(np.abs(self._beams) ** 2, axis=0))
        errors = self.manifold.errors(fit.directions_deg)
        error = max(fit.error, 1) * np.linalg.norm(errors * fit.voltages)
        white = 2 * (fit.white / self._scale) ** 2 / per_reading
        return float(
            np.sqrt(cost * (error**2 / self.manifold.independent + white / len(self._weights)))
        )

    @cached_property
    def _beams(self) -> ComplexArray:
        """Readings × directions: what a unit source gives."""
        return self._weights @ self.manifold.vectors.T

    @cached_property
    def _centred_powers(self) -> FloatArray:
        return _centred(np.abs(self._beams) ** 2)

    def _with_one_more(self, fit: SourceFit) -> SourceFit | None:
        starts = sorted([*self._added(fit), *self._split(fit)], key=self._square)
        starts = starts[: _REFINED + len(self._offsets)]
        refined = [*map(self._refined, (*starts, *self._offset_as_source(fit)))]
        apart = [own for own in refined if self._is_resolved(own)]
        found = self._settled(min(apart, key=self._square)) if apart else None
        return found if found and self._is_resolved(found) else None

    def _added(self, fit: SourceFit) -> list[SourceFit]:
        """Starts with a new source at each peak of the residual's correlation."""
        parts, beams, data = self._parts(fit), self._beams, self._data
        if self.has_phase:
            basis = np.linalg.qr(parts)[0]
            left = beams - basis @ (basis.conj().T @ beams)
            matches = [np.abs(_correlation(left, self._readings - parts.sum(axis=1)))]
        else:
            fitted = self._model(fit)[0] if len(fit) else 0 * data
            matches = [_correlation(self._centred_powers, _centred(data**2 - fitted**2)).real]
            if not len(fit):
                matches.append(_correlation(np.abs(beams), data).real)
            elif fit.kind == "coherent":
                residual = (data - fitted) * _phasors(parts.sum(axis=1))
                matches.append(np.abs(_correlation(beams, residual)))
        places = {int(k) for match in matches for k in self.manifold.peaks(match, _CANDIDATES)}
        grid_deg = self.manifold.grid_deg
        return [self._start(fit, [*fit.directions_deg, grid_deg[k]]) for k in sorted(places)]

    def _offset_as_source(self, fit: SourceFit) -> list[SourceFit]:
        """Dithers hardly change what a source in the main lobe gives, so it looks like an offset."""
        if not len(fit.offsets):
            return []
        beam = self._beams.mean(axis=0)
        peak = np.abs(beam).argmax()
        directions_deg = np.vstack([fit.directions_deg, self.manifold.grid_deg[peak]])
        voltages = np.append(fit.voltages, fit.offsets[0] / beam[peak] + 1e-150)
        return [SourceFit(fit.kind, directions_deg, voltages, fit.offsets * (0, 1))]

    def _split(self, fit: SourceFit) -> list[SourceFit]:
        """Starts with one source as two: a pair in phase has a single peak."""
        starts = []
        for k, own_deg in enumerate(fit.directions_deg):
            others_deg = np.delete(fit.directions_deg, k, axis=0)
            for step_deg in self.manifold.lobe_deg / 2 * np.eye(self.manifold.axes):
                starts.append(
                    self._start(fit, [*others_deg, own_deg - step_deg, own_deg + step_deg])
                )
        return starts

    def _start(self, fit: SourceFit, directions_deg: list[FloatArray]) -> SourceFit:
        """Voltages by linear least squares. Power is linear in the products cₖ·cₗ*."""
        rows_deg = np.array(directions_deg)
        beams, power = self._weights @ self.manifold.at(rows_deg).T, self._data**2
        if self.has_phase:
            voltages = np.linalg.lstsq(beams, self._readings)[0]
        elif fit.kind == "incoherent":
            found = np.linalg.lstsq(np.abs(beams) ** 2, power)[0]
            voltages = np.sqrt(np.maximum(found, 1e-3 * np.abs(found).max())) + 0j
        else:
            products = (beams[:, :, None] * beams.conj()[:, None]).reshape(len(power), -1)
            outer = np.linalg.lstsq(products, power)[0].reshape(len(rows_deg), -1)
            values, vectors = np.linalg.eigh(outer)
            voltages = np.sqrt(abs(values[-1])) * vectors[:, -1]
        offsets = np.zeros(len(self._offsets), dtype=complex)
        return SourceFit(fit.kind, rows_deg, np.where(voltages == 0, 1e-150, voltages), offsets)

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
            found = linearised(trial)
            is_done = abs(found[0] - square) <= 2e-3 * square
            if found[0] < square:
                fit, (square, residual, slopes), damping = trial, found, max(damping / 5, 1e-6)
            else:
                damping = max(damping * 10, 0.1)
            if is_done:
                break
        return fit

    def _offset_rms(self, fit: SourceFit) -> float:
        sizes = np.linalg.norm(fit.voltages) * np.linalg.norm(self._weights[0])
        return _OFFSET_ERROR * float(sizes) + 1e-150

    def _settled(self, fit: SourceFit) -> SourceFit:
        """Refined under its own covariance, and scored."""
        return self._scored(self._refined(fit, self._whitener(self._scored(self._refined(fit)))))

    def _error_modes(self, fit: SourceFit) -> tuple[FloatArray, FloatArray]:
        """The eigenvectors of η²·J·Jᵀ/2 at the manifold's own η, as columns, and its eigenvalues."""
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

        changes = self._data if self.has_phase else _centred(self._data)
        if len(fit):
            vectors, values = self._error_modes(fit)
            residual = vectors.T @ (self._data - self._model(fit)[0])
        else:
            residual, values = changes, 0 * changes
        whites = np.geomspace(_STATE_ERROR, 1.0, _WHITE_STEPS)
        variance = _ERROR_RATIOS[:, None, None] ** 2 * values + whites[:, None] ** 2
        likelihood = -np.sum(residual**2 / variance + np.log(variance), axis=2) / 2
        likelihood -= np.log(_ERROR_RATIOS)[:, None] ** 2 / 2
        error, white = np.unravel_index(likelihood.argmax(), likelihood.shape)
        cost = len(fit) * (_SOURCE_COST + math.log(self.manifold.lobes))
        cost += np.sum(np.abs(fit.offsets) ** 2) / self._offset_rms(fit) ** 2 / 2
        arriving = self.manifold.at(fit.directions_deg) * fit.voltages[:, None]
        powers = np.abs(arriving) ** 2 @ self._changes
        power, expected = powers.sum(), powers @ self.manifold.errors(fit.directions_deg) ** 2
        # Each datum is one of two quadratures.
        expected += np.sum(np.abs(arriving) ** 2 @ self._state_variance)
        left = 2 * np.mean(residual**2) * self._scale**2
        return replace(
            fit,
            unexplained=float((left - expected) / max(power, 1e-300)),
            power=float(power),
            score=float(logsumexp(likelihood)) - cost,
            error=float(_ERROR_RATIOS[error]),
            white=float(whites[white]) * self._scale,
        )

    def _is_settled(self, fit: SourceFit) -> bool:
        """False if two sources are within two standard deviations: they are one, and its errors."""
        if len(fit) < 2:
            return True
        rows_deg, manifold = fit.directions_deg, self.manifold
        cosines = np.cos(np.radians(rows_deg))
        spreads = (self.deviations(fit)[0] * cosines).max(axis=1) / manifold.lobe_deg
        apart = manifold.lobes_apart(rows_deg[:, None], rows_deg) + np.diag([np.inf] * len(fit))
        return bool((apart > 2 * np.hypot(spreads[:, None], spreads)).all())

    def _is_resolved(self, fit: SourceFit) -> bool:
        vectors = self.manifold.at(fit.directions_deg)
        alike = np.abs(np.array([_correlation(vectors.T, own) for own in vectors]))
        sizes = np.abs(fit.voltages) * np.linalg.norm(vectors, axis=1)
        least = _OVER_ERROR * np.linalg.norm(sizes * self.manifold.errors(fit.directions_deg))
        is_apart = np.triu(alike, 1).max() < np.sinc(_LEAST_APART)
        return bool(
            is_apart and (len(fit) == 1 or sizes.min() * self.manifold.independent**0.5 > least)
        )


def _real(values: ComplexArray) -> FloatArray:
    return np.concatenate([values.real, values.imag], axis=-1)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=0)


def _phasors(values: ComplexArray) -> ComplexArray:
    return values / np.maximum(np.abs(values), 1e-300)


def _correlation(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The cosine between each column and the values. A column of next to nothing gives about 0."""
    norms = np.linalg.norm(columns, axis=0)
    least = 1e-3 * norms.max(initial=0) + 1e-150
    return values.conj() @ columns / (np.maximum(norms, least) * (np.linalg.norm(values) + 1e-150))
