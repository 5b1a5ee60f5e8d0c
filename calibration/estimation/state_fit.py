"""Each channel's real states, fitted to readings with random codes on all channels at once.

A state is its value so far times one factor for its gain code g and one for its phase code p, so
G × P states have G + P unknowns. With θ the complex logarithms of the factors (Np + j·rad),

    ŷ = Σₙ hₙ·wₙ·exp(θₙ,g + θₙ,p) + c.

The maximum a posteriori θ minimises Σ|y − ŷ|²/σ² + θᴴ·C⁻¹·θ. For each channel C = s²·I + T·Tᴴ:
smooth trends T, such as phase that moves with gain, plus an independent error of rms s for each
code. With few readings the fit finds only the trends.

It is solved by Gauss-Newton, each step inexactly, by conjugate gradients on the normal equations
with a Jacobi preconditioner. Source: Ceres Solver's manual, docs/source/nnls_solving.rst, "CGNR".
The model is this project's own, and its constants are empirical; benchmarks/bench_trim.py
calibrates with them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence
from beamhil.calibration.acquisition.sequences import gain_magnitudes
from beamhil.calibration.model.response import Response
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.factored_states import StateFactors
from beamhil.lut.hardware.states import States

_READINGS_PER_UNKNOWN = 1.5
_FULL_WEIGHT_GAIN = 1 / 8
"""Below this magnitude (−18 dB), a gain code counts as only part of an unknown."""
_GAIN_TRENDS = (0.05, 0.2, 0.1)
"""The prior rms of θ's terms in 1, x and x², for an attenuation of x times 20 dB."""
_USUAL_SPREAD = 0.03
"""The s (0.26 dB or 1.7°) above which `_GAIN_TRENDS` grow in proportion."""
_PHASE_TREND = 0.02
"""The prior rms of θ's terms in exp(±jφ) and exp(±2jφ), for a nominal phase φ."""
_PASSES = 4, 12
"""The fewest, and the most while each lowers the residual by a tenth."""
_MAX_CG_STEPS = 120


def fit_states(
    response: Response,
    sequence: CodeSequence,
    readings: ComplexArray,
    noise_rms: float,
    spread: float,
    power_only: bool,
) -> Response:
    """The most probable states, if each factor has an rms error s = `spread` about its trend."""
    from scipy.sparse import csr_array

    count, gains, phases = response.nominal.shape
    rows, width = len(readings), gains + phases
    starts = np.arange(count) * width
    columns = np.hstack([starts + sequence.gain, starts + gains + sequence.phase]).astype(np.int32)
    ends = np.arange(rows + 1, dtype=np.int32) * 2 * count
    nominal = response.contributions(sequence)
    prior = _prior_precision(response.nominal, spread)
    logs = np.zeros(count * width, dtype=complex)
    dof = max(rows / (2 if power_only else 1) - _unknowns(response.nominal), rows / 4)

    # Until the first pass has taken out the trends, their squares act as noise.
    typical = float(np.linalg.norm(nominal)) / np.sqrt(rows)
    noise = max(noise_rms, 0.01 * typical)
    offset, misfit = response.offset, np.inf
    for done in range(_PASSES[1]):
        factors = _exp(logs)[columns]
        own = nominal * factors[:, :count] * factors[:, count:]
        expected = own.sum(axis=1) + offset
        phasors = np.exp(1j * np.angle(expected)) if power_only else None
        residuals = (readings if phasors is None else np.abs(readings) * phasors) - expected
        before, misfit = misfit, float(np.linalg.norm(residuals))
        if done >= _PASSES[0] and misfit > 0.9 * before:
            break
        if done > 1:
            noise = max(noise_rms, misfit / np.sqrt(dof) / 2)
        elif done:
            noise = max(noise_rms, noise / 4)
        jac = csr_array((np.tile(own, 2).ravel(), columns.ravel(), ends), (rows, len(logs)))
        step = _step(jac, residuals, phasors, prior, logs, noise, spread)
        logs, offset = logs + step[:-1], offset + step[-1]
    gain, phase = np.hsplit(_exp(logs).reshape(count, width), [gains])
    old = response.factors or StateFactors(np.ones_like(gain), np.ones_like(phase))
    found = replace(old, gain=old.gain * gain, phase=old.phase * phase)
    return replace(response, offset=offset, factors=found)


def _exp(logs: ComplexArray) -> ComplexArray:
    """A fit that diverges stays finite, and is dropped for its residual."""
    return np.exp(np.clip(logs.real, -8, 8) + 1j * logs.imag)


def _unknowns(states: States) -> float:
    """The factors worth fitting. The error of a state at low gain hardly reaches the pattern."""
    gains = np.minimum(gain_magnitudes(states) / _FULL_WEIGHT_GAIN, 1).sum()
    return float(gains + states.channels * (states.phase_steps - 1))


def full_readings(states: States, power_only: bool) -> int:
    """The readings that determine every state."""
    return int(_READINGS_PER_UNKNOWN * _unknowns(states) * (2 if power_only else 1)) + 16


def _prior_precision(nominal: States, spread: float) -> Callable[[ComplexArray], ComplexArray]:
    """Multiplies by C⁻¹ = (I − T·(TᴴT + s²·I)⁻¹·Tᴴ)/s², the Woodbury form, for each channel."""
    from scipy.linalg import block_diag

    attenuation = -np.log10(np.maximum(gain_magnitudes(nominal)[0], 1e-3))
    phasor = np.exp(1j * np.angle(nominal.values[0, nominal.top_gain[0]]))
    # A part whose states are far from nominal is likely to have steep trends too.
    trends = block_diag(
        attenuation[:, None] ** np.arange(3) * _GAIN_TRENDS * max(1, spread / _USUAL_SPREAD),
        phasor[:, None] ** np.array([-2, -1, 1, 2]) * _PHASE_TREND,
    )
    gram = trends.conj().T @ trends + spread**2 * np.eye(trends.shape[1])
    projector = trends.conj() @ np.linalg.inv(gram).T

    def apply(logs: ComplexArray) -> ComplexArray:
        own = logs.reshape(nominal.channels, -1)
        return (own - own @ projector @ trends.T).ravel() / spread**2

    return apply


def _step(
    jac: Any,
    residuals: ComplexArray,
    phasors: ComplexArray | None,
    prior: Callable[[ComplexArray], ComplexArray],
    logs: ComplexArray,
    noise: float,
    spread: float,
) -> ComplexArray:
    """One Gauss-Newton step of the logarithms and the offset, by conjugate gradients.

    With `phasors`, only a reading's radial part counts, as for a magnitude. The equations are
    then linear over the reals only, which is why inner products take the real part.
    """
    transposed = jac.T

    def adjoint(values: ComplexArray) -> ComplexArray:
        return np.append((transposed @ values.conj()).conj(), values.sum()) / noise**2

    def normal(step: ComplexArray) -> ComplexArray:
        change = jac @ step[:-1] + step[-1]
        if phasors is not None:
            change = phasors * (change * phasors.conj()).real
        return adjoint(change) + np.append(prior(step[:-1]), 0)

    power = np.bincount(jac.indices, np.abs(jac.data) ** 2, len(logs))
    preconditioner = 1 / np.append(power / noise**2 + 1 / spread**2, len(residuals) / noise**2)
    remainder = adjoint(residuals) - np.append(prior(logs), 0)
    step, direction = np.zeros_like(remainder), preconditioner * remainder
    decrement = np.vdot(remainder, direction).real
    for _ in range(_MAX_CG_STEPS):
        # `decrement` estimates the χ² still to be gained; far below 1 for each unknown is enough.
        if decrement < 1e-3 * len(logs):
            break
        product = normal(direction)
        length = decrement / np.vdot(direction, product).real
        step, remainder = step + length * direction, remainder - length * product
        before, decrement = decrement, np.vdot(remainder, preconditioner * remainder).real
        direction = preconditioner * remainder + decrement / before * direction
    return step
