"""States as a sum of `smooth_terms`, each as large as the readings call for.

With z the terms' coefficients, ln G, ln P and B of `StateFactors` are linear in z. A reading is
ŷ = Σₙ hₙ·wₙ·F + c, with the variance v = σ² + ε²·Σₙ|hₙ·wₙ·F|², where ε is the relative error that
no term holds. Each pass takes one Gauss-Newton step on Σ|y − ŷ|²/v + Σ|z|²/s², halved until that
falls, and then raises the evidence. With Σ the posterior covariance, for each term

    γ = Σᵢ(1 − Σᵢᵢ/s²),    s² ← Σᵢ|zᵢ|²/γ,    and    v ← v·Σ(|y − ŷ|²/v)/(M − Σγ).

A term that the readings do not call for so shrinks to nothing. Source: scikit-learn's
`ARDRegression`, after MacKay, 1992. The constants are empirical; benchmarks/bench_chips.py
exercises them.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence
from beamhil.calibration.estimation.smooth_terms import Term, cross_gains, smooth_terms
from beamhil.calibration.model.response import Response
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.hardware.factored_states import StateFactors

_PASSES, _FIRST_PRUNING = 6, 2
_HALVINGS = 6
_LEAST_RMS = 1e-4
_SIGNIFICANT_SIGMAS = 4.0
_SMOOTH_CHIP = 3.0
_MOST_CELLS = 2_000_000
"""Readings × channels in the fit. More would add nothing to so few terms."""
_MOST_ROWS = 1500


@dataclass(frozen=True)
class SmoothFit:
    response: Response
    is_smooth: bool
    """Whether the channels share an error over the phase codes that is far above ε."""


def fit_smooth(
    plain: Response,
    sequence: CodeSequence,
    readings: ComplexArray,
    noise_rms: float,
    state_error: float,
    power_only: bool,
    cross_terms: bool,
) -> SmoothFit:
    """From the channels alone, whose states leave the relative error `state_error`."""
    parts, channels = 1 + power_only, len(plain.channels)
    most = max(min(max(_MOST_ROWS, 12 * channels), _MOST_CELLS // channels), 4 * channels) * parts
    sequence, readings = CodeSequence(*(codes[-most:] for codes in sequence)), readings[-most:]
    terms = smooth_terms(plain.nominal, len(readings) / parts)
    terms = [term for term in terms if cross_terms or term.cross is None]
    model = _Model(plain, sequence, readings, power_only)
    found = {term: np.zeros(model.columns(term), dtype=complex) for term in terms}
    variances = {term: term.prior_rms**2 for term in terms}
    offset, rough = plain.offset, max(state_error / 2, _LEAST_RMS)
    for done in range(_PASSES):
        own, residuals = model.at(found, offset)
        power = np.sum(np.abs(own) ** 2, axis=1)
        weights = 1 / (noise_rms**2 + rough**2 * power)
        ends = np.cumsum([len(z) for z in found.values()])
        precision = np.concatenate([np.full(len(z), 1 / variances[t]) for t, z in found.items()])
        start = np.concatenate(list(found.values()))
        step, posterior = model.step(found, own, offset, residuals, weights, precision, start)
        before = weights @ np.abs(residuals) ** 2 + precision @ np.abs(start) ** 2
        for length in 0.5 ** np.arange(_HALVINGS):
            moved = start + length * step[:-1]
            trial = dict(zip(found, np.split(moved, ends[:-1]), strict=True))
            left = model.at(trial, offset + length * step[-1])[1]
            if weights @ np.abs(left) ** 2 + precision @ np.abs(moved) ** 2 <= before:
                found, offset, residuals = trial, offset + length * step[-1], left
                break
        determined = np.split(np.clip(1 - posterior * precision, 1e-9, 1), ends[:-1])
        spare = max(len(readings) / parts - sum(map(np.sum, determined)), len(readings) / parts / 8)
        misfit = weights @ np.abs(residuals) ** 2 / spare
        excess = np.sum(misfit - noise_rms**2 * weights) / max(weights @ power, 1e-300)
        rough = float(np.sqrt(max(excess, rough**2 / 16, _LEAST_RMS**2)))
        errors = np.split(posterior, ends[:-1])
        for term, count, error in zip(list(found), determined, errors, strict=True):
            squares = np.abs(found[term]) ** 2
            variances[term] = max(squares.sum() / count.sum(), _LEAST_RMS**2)
            doubtful = term.cross is not None and not _is_significant(squares / error, count)
            if _FIRST_PRUNING <= done < _PASSES - 1 and (
                doubtful or (count.sum() < 0.01 * len(count) and len(found) > 1)
            ):
                del found[term]
    # Over the top 20 dB, A is about a quarter.
    shared = sum(
        own.basis @ z * (1 if own.cross is None else 0.25)
        for own, z in found.items()
        if own.shared and own.over == "phase"
    )
    is_smooth = bool(np.std(shared) > _SMOOTH_CHIP * rough)
    # Rough errors can pass for a cross term, which no fit of single codes could take out again.
    found = {own: z for own, z in found.items() if is_smooth or own.cross is None}
    return SmoothFit(replace(plain, offset=offset, factors=model.factors(found)), is_smooth)


def _is_significant(squares: FloatArray, determined: FloatArray) -> bool:
    """Where no such term exists, Σ|z|²/Σᵢᵢ has the mean γ and about as large a variance."""
    return bool(squares.sum() > determined.sum() + _SIGNIFICANT_SIGMAS * np.sqrt(len(squares)))


class _Model:
    def __init__(
        self, plain: Response, sequence: CodeSequence, readings: ComplexArray, power_only: bool
    ) -> None:
        self._states, self._sequence = plain.nominal, sequence
        self._readings, self._power_only = readings, power_only
        self._plain, self._cross_gains = plain.contributions(sequence), cross_gains(plain.nominal)
        self._channels = np.arange(len(plain.channels))

    def columns(self, term: Term) -> int:
        return term.basis.shape[1] * (1 if term.shared else self._states.channels)

    def factors(self, found: dict[Term, ComplexArray]) -> StateFactors:
        channels, gains, phases = self._states.shape
        logs = {"gain": np.zeros((channels, gains), complex)}
        logs["phase"] = np.zeros((channels, phases), complex)
        count = max((term.cross + 1 for term in found if term.cross is not None), default=0)
        cross = np.zeros((channels, count, phases), complex)
        for term, z in found.items():
            table = logs[term.over] if term.cross is None else cross[:, term.cross]
            table += z.reshape(-1, term.basis.shape[1]) @ term.basis.T
        # A polynomial is not trusted far at gains too weak to have been seen.
        gain, phase = (np.exp(np.clip(v.real, -4, 4) + 1j * v.imag) for v in logs.values())
        if not count:
            return StateFactors(gain, phase)
        return StateFactors(gain, phase, self._cross_gains[:count].astype(complex), cross)

    def at(
        self, found: dict[Term, ComplexArray], offset: complex
    ) -> tuple[ComplexArray, ComplexArray]:
        """The contributions, readings × channels, and the residuals; radial ones by power."""
        own = self._plain * self.factors(found).at(self._channels, *self._sequence)
        expected = own.sum(axis=1) + offset
        if self._power_only:
            return own, np.abs(self._readings) - np.abs(expected) + 0j
        return own, self._readings - expected

    def step(
        self,
        found: dict[Term, ComplexArray],
        own: ComplexArray,
        offset: complex,
        residuals: ComplexArray | FloatArray,
        weights: FloatArray,
        precision: FloatArray,
        start: ComplexArray,
    ) -> tuple[ComplexArray, FloatArray]:
        """The step of z and, last, of the offset; and z's posterior variances."""
        from scipy.linalg import cholesky, get_lapack_funcs

        jac = np.column_stack([*(self._jacobian(term, own) for term in found), np.ones(len(own))])
        precision, start = np.append(precision, 1e-9 * weights.sum()), np.append(start, 0)
        if self._power_only:
            jac = jac * np.exp(-1j * np.angle(own.sum(axis=1) + offset))[:, None]
            jac, residuals = np.hstack([jac.real, -jac.imag]), residuals.real
            precision, start = np.tile(precision, 2), np.concatenate([start.real, start.imag])
        weighted = jac.conj().T * weights
        normal = weighted @ jac
        normal[np.diag_indices_from(normal)] *= 1 + 1e-12
        lower = cholesky(normal + np.diag(precision), lower=True, check_finite=False)
        inverse = get_lapack_funcs("trtri", (lower,))(lower, lower=True)[0]
        step = inverse.conj().T @ (inverse @ (weighted @ residuals - precision * start))
        variances = np.sum(np.abs(inverse) ** 2, axis=0)
        if self._power_only:
            step, variances = [1, 1j] @ step.reshape(2, -1), variances.reshape(2, -1).mean(axis=0)
        return step, variances[:-1]

    def _jacobian(self, term: Term, own: ComplexArray) -> ComplexArray:
        """Cross terms are small, so their own factor is left in the derivative."""
        from scipy.sparse import csr_array

        codes = getattr(self._sequence, term.over)
        if term.cross is not None:
            own = own * self._cross_gains[term.cross, self._sequence.gain]
        if not term.shared:
            return (own[:, :, None] * term.basis[codes]).reshape(len(own), -1)
        if term.basis.shape[1] == 1:
            return np.sum(own * term.basis[codes, 0], axis=1, keepdims=True)
        ends = np.arange(len(own) + 1) * own.shape[1]
        return (
            csr_array((own.ravel(), codes.ravel(), ends), (len(own), len(term.basis))) @ term.basis
        )
