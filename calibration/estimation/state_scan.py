"""Measuring the states: first their trends, and single states only if the limits need them.

The constants are empirical; benchmarks/bench_trim.py calibrates with them.
"""

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.calibration.acquisition.sequences import joined, random_sequence
from beamhil.calibration.estimation.planning import Requirements
from beamhil.calibration.estimation.state_fit import fit_states, full_readings
from beamhil.calibration.model.response import Residual, Response, residuals
from beamhil.calibration.settings import CalibrationSettings
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray

_LABEL = "Measuring states"
_CHECKS = 32
_TREND_READINGS_PER_CHANNEL = 24
_HEADROOM_DB = 12.0
"""How far below the deepest limit the errors of the states should lie."""
_TAPER_LOSS = 1.2
"""1/√η, for a taper efficiency η of about 0.7."""
_TRIM_COST = 60
"""About what the trim of one null costs, with its moves, in readings for each channel."""
_EARLY_FRACTION = 0.7
"""Of all the readings: where the scan may stop, if a trim at a fixed probe does the rest."""
_MAX_CELLS = 12_000_000
"""Readings × channels in one fit, which then needs about 2 GB."""


def scan_states(
    sampler: Sampler, plain: list[Response], settings: CalibrationSettings, needs: Requirements
) -> tuple[list[Response], list[Residual]]:
    """The responses with their states, and their residuals on held-out readings."""
    states = sampler.states
    limit, needed = _MAX_CELLS // states.channels, full_readings(states, sampler.power_only)
    full = settings.state_readings or min(needed, limit)
    check_size_limit(full, limit, "readings of states", "Lower calibration.state_readings.")
    trends = _TREND_READINGS_PER_CHANNEL * states.channels * (2 if sampler.power_only else 1)
    live = int(np.count_nonzero(plain[0].channels))
    # A few nulls are trimmed sooner than every state is measured.
    trim_is_cheaper = full > _TRIM_COST * states.channels * needs.trim_points
    target = _tolerable_error(needs.deepest_db, live)
    untrimmed = _tolerable_error(needs.untrimmed_db(sampler.bench.fixed_at), live)
    tolerable = untrimmed if trim_is_cheaper else target

    sampler.reference_every = max(16, full // 64)
    held_out = random_sequence(states, _CHECKS, seed=5, vary_gain=True)
    checked = sampler.read(held_out, _LABEL)
    fitted, fits = plain, residuals(sampler, plain, held_out, checked)
    spread = _spread(fits)
    sequences: list[CodeSequence] = []
    readings: list[ComplexArray] = []
    taken, early = 0, int(_EARLY_FRACTION * full)
    while taken < full:
        error = np.inf if settings.states else max(one.significant_state_error for one in fits)
        if error <= (tolerable if taken else target):
            break
        trends_only = not taken and error < 3 * tolerable and 2 * trends < full
        # A trim that follows is quick only if the states are known as well as they can be.
        may_stop = trim_is_cheaper and sampler.bench.fixed_at and not settings.states
        goal = early if may_stop and taken < early else full
        count = trends if trends_only else goal - taken
        sequences.append(random_sequence(states, count, seed=6 + len(sequences), vary_gain=True))
        readings.append(sampler.read(sequences[-1], _LABEL))
        sequence, values, taken = joined(sequences), np.vstack(readings), taken + count
        # Few readings rely on the spread, which only shows once the trends are out of the way.
        for _ in range(1 if taken >= needed else 2):
            fitted = [
                fit_states(own, sequence, column, noise_rms, spread, sampler.power_only)
                for own, column, noise_rms in zip(plain, values.T, sampler.noise_rms, strict=True)
            ]
            fits = residuals(sampler, fitted, held_out, checked)
            spread = _spread(fits) if taken < needed / 2 else spread
    return fitted, fits


def _tolerable_error(limit_db: float, channels: int) -> float:
    """The relative rms state error ε that keeps the error field `_HEADROOM_DB` below a limit.

    Independent errors add in power, so that field is ε/√(η·N) of the beam's peak.
    """
    return 10 ** ((limit_db - _HEADROOM_DB) / 20) * channels**0.5 / _TAPER_LOSS


def _spread(fits: list[Residual]) -> float:
    """The rms error of a gain or a phase factor: about 1/√2 of that of the state they make up."""
    return max(0.005, 0.7 * max(one.state_error for one in fits))
