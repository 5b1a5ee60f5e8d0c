"""Measuring the states: first their smooth terms, and single states only if the limits need them.

Every fit is judged on readings that are held out of it, and one that is no better than the last is
dropped. The constants are empirical; benchmarks/bench_trim.py and bench_chips.py exercise them.

Smooth terms are measured if random codes show errors within `_HEADROOM_DB` of the deepest limit, or
with a positioner within `_UNREAD_HEADROOM_DB` of a limit on sidelobes. Single states follow if the
errors are still that high, and measuring them takes less bench time than the trim would need to
make up for them. With `calibration.states = true` they also follow if the chip is not smooth, or
over 2 % is left. Leakage is left to the trim.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.calibration.acquisition.sequences import joined, random_sequence
from beamhil.calibration.estimation.planning import TRIM_TRAVEL_DEG, Requirements
from beamhil.calibration.estimation.shared_states import (
    MOST_FITS,
    borrowed,
    first_fitted,
    worst_served,
)
from beamhil.calibration.estimation.smooth_fit import SmoothFit, fit_smooth
from beamhil.calibration.estimation.smooth_terms import cross_gains
from beamhil.calibration.estimation.state_fit import fit_states, full_readings
from beamhil.calibration.model.response import Residual, Response, residual
from beamhil.calibration.settings import CalibrationSettings
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.states import States

_LABEL = "Measuring states"
_CHECKS = 32
_SMOOTH_READINGS_PER_CHANNEL = 12, 24
_SMOOTH_TOTAL_PER_CHANNEL = 40
"""With the readings of the part and the channels, which tell of the smooth terms too."""
_WELL_KNOWN = 0.02
"""The state error at which a smooth chip's states count as measured, if no limit asks for more."""
_HEADROOM_DB = 12.0
"""How far below the deepest limit the errors of the states should lie."""
_TAPER_LOSS = 1.2
"""1/√η, for a taper efficiency η of about 0.7."""
_TRIM_COST = 60
"""What states must save the trim of one null at a fixed probe, in readings for each channel."""
_TRIM_READINGS, _TRIM_MOVES = 13, 7
"""What unknown states add to the trim of one null."""
USUAL_ERROR = 0.045
"""The state error for which those hold."""
_UNREAD_HEADROOM_DB = 19.0
"""With the errors this far below a limit on sidelobes, the design's margin holds them."""
_EARLY_FRACTION = 0.7
"""Of all the readings: where the scan may stop, if a trim at a fixed probe does the rest."""
MAX_CELLS = 12_000_000
"""Readings × channels in one fit, which then needs about 2 GB."""
_MAX_STORED = 10_000_000
"""Factors of states in one calibration. At 51 bytes each, its file can still be opened."""


@dataclass(frozen=True)
class Fit:
    """The best at one frequency."""

    response: Response
    residual: Residual
    is_smooth: bool = False
    source: int | None = None
    """The index of the frequency whose factors these are, if they are not this one's own."""


def require_storable(states: States, frequencies: int) -> None:
    hint = "Calibrate at fewer frequencies, or set calibration.states = false."
    what = "factors of states (frequencies × channels × gain and phase codes)"
    check_size_limit(_stored(states, frequencies, 0), _MAX_STORED, what, hint)


def _stored(states: States, frequencies: int, cross_terms: int) -> int:
    channels, gains, phases = states.shape
    return min(frequencies, MOST_FITS) * (
        channels * (gains + phases) + cross_terms * (gains + channels * phases)
    )


def scan_states(
    sampler: Sampler,
    plain: list[Response],
    settings: CalibrationSettings,
    needs: Requirements,
    spent: int,
) -> list[Fit]:
    """`spent` is the number of readings that the calibration has taken so far."""
    states = sampler.states
    limit, needed = MAX_CELLS // states.channels, full_readings(states, sampler.power_only)
    full = settings.state_readings or min(needed, limit)
    check_size_limit(full, limit, "readings of states", "Lower calibration.state_readings.")
    live = int(np.count_nonzero(plain[0].channels))
    fixed_at = sampler.bench.fixed_at
    target = tolerable_error(needs, live, bool(fixed_at))
    untrimmed = _error_below(needs.untrimmed_db(fixed_at), live)

    def trim_is_cheaper(error: float) -> bool:
        return trim_s(needs, bool(fixed_at), error) < full * needs.pace.reading_s

    # A trim that follows is quick only if the states are known as well as they can be.
    may_stop = fixed_at and trim_is_cheaper(USUAL_ERROR) and not settings.states
    early = int(_EARLY_FRACTION * full) if may_stop else full

    sampler.reference_every = max(16, full // 64)
    scan = _Scan(sampler, plain, needed)
    first = _smooth_readings(sampler, spent)
    while scan.taken < full:
        error = max(fit.residual.significant_state_error for fit in scan.fits)
        is_smooth = 2 * sum(fit.is_smooth for fit in scan.fits) >= len(scan.fits)
        if scan.taken:
            is_enough = error <= (untrimmed if trim_is_cheaper(error) else target)
        else:
            # The smooth terms are quick beside a plane's patterns, and spare the trim its doubts.
            is_enough = error <= target / (1 + needs.infers)
        if settings.states:
            is_enough &= is_smooth and error <= _WELL_KNOWN and not settings.state_readings
        if is_enough:
            break
        if not scan.taken and 2 * first < full:
            goal = first
        else:
            goal = early if scan.taken < early else full
            goal = min(goal, 3 * scan.taken) if is_smooth and not settings.state_readings else goal
        scan.extend(goal)
    return scan.fits


class _Scan:
    def __init__(self, sampler: Sampler, plain: list[Response], needed: int) -> None:
        self._sampler, self._plain, self._needed = sampler, plain, needed
        self._batches = sampler.history.copy()
        self._held_out = random_sequence(sampler.states, _CHECKS, seed=5, vary_gain=True)
        self._checked = sampler.read(self._held_out, _LABEL)
        self.fits = [self._judged(k, response) for k, response in enumerate(plain)]
        self._plain_errors = [fit.residual.state_error for fit in self.fits]
        self._smooth: dict[int, SmoothFit] = {}
        self._fitted = first_fitted(sampler.frequencies_hz)
        self._seed, self.taken = 6, 0

    def extend(self, total: int) -> None:
        sampler, count = self._sampler, len(self._plain)
        require_storable(sampler.states, count)
        cross = _stored(sampler.states, count, len(cross_gains(sampler.states))) <= _MAX_STORED
        more = random_sequence(sampler.states, total - self.taken, self._seed, vary_gain=True)
        self._batches.append((more, sampler.read(more, _LABEL)))
        self._seed, self.taken = self._seed + 1, total
        sequence = joined([codes for codes, _ in self._batches])
        readings = np.vstack([values for _, values in self._batches])
        waiting, done, noise_rms = self._fitted.copy(), 0, sampler.noise_rms.tolist()
        while waiting:
            for k in waiting:
                self._fit(k, sequence, readings[:, k], cross)
                sampler.progress("Fitting states", done := done + 1, len(self._fitted))
            waiting = worst_served(self._share(), lambda k: _misfit(self.fits[k]), noise_rms)
            waiting = waiting[: MOST_FITS - len(self._fitted)]
            for k in waiting:
                self._fitted.append(k)
                self.fits[k] = self._judged(k, self._plain[k])

    def _fit(self, k: int, sequence: CodeSequence, readings: ComplexArray, cross: bool) -> None:
        plain, power_only = self._plain[k], self._sampler.power_only
        data = sequence, readings, self._sampler.noise_rms[k]
        smooth = self._smooth.get(k)
        # On a rough board the factors of single codes take up whatever the first fit left.
        if smooth is None or smooth.is_smooth:
            smooth = fit_smooth(plain, *data, self._plain_errors[k], power_only, cross)
        self._smooth[k], is_smooth = smooth, smooth.is_smooth
        tried = [self._judged(k, smooth.response, is_smooth)]
        if not is_smooth or self.taken > self._needed / 4:
            base = min(tried[0], self._judged(k, plain), key=_misfit)
            # A gain or a phase factor has about 1/√2 of the error of the state that they make.
            spread = max(0.003, 0.7 * base.residual.state_error)
            each = fit_states(base.response, *data, spread, power_only)
            tried.append(self._judged(k, each, is_smooth))
        self.fits[k] = min(self.fits[k], *tried, key=_misfit)

    def _share(self) -> list[int]:
        """Give each frequency with no fit of its own the nearest one. Gives every one's source."""
        known_hz = np.array(self._sampler.frequencies_hz)
        nearest = np.abs(known_hz[:, None] - known_hz[self._fitted]).argmin(axis=1)
        sources = [self._fitted[place] for place in nearest]
        for k, source in enumerate(sources):
            if source != k:
                fit = self.fits[source]
                response = borrowed(self._plain[k], self._plain[source], fit.response)
                own = self._judged(k, response, fit.is_smooth)
                self.fits[k] = replace(own, source=source) if response.factors else own
        return sources

    def _judged(self, k: int, response: Response, is_smooth: bool = False) -> Fit:
        found = residual(self._sampler, k, response, self._held_out, self._checked[:, k])
        return Fit(response, found, is_smooth)


def _misfit(fit: Fit) -> float:
    return float(np.nan_to_num(fit.residual.rms, nan=np.inf))


def _smooth_readings(sampler: Sampler, spent: int) -> int:
    scale = sampler.states.channels * (2 if sampler.power_only else 1)
    left = (_SMOOTH_TOTAL_PER_CHANNEL * scale - spent - 1) / (1 + 1 / sampler.reference_every)
    return int(np.clip(left - _CHECKS, *np.multiply(_SMOOTH_READINGS_PER_CHANNEL, scale)))


def trim_s(needs: Requirements, is_fixed: bool, state_error: float) -> float:
    """About how much longer the trim takes if single states are not measured."""
    pace, points = needs.pace, needs.trim_points
    if is_fixed:
        return _TRIM_COST * needs.elements * points * pace.reading_s
    # One null alone is trimmed where the positioner stands.
    moves = _TRIM_MOVES * points * (points > 1 or needs.lobes_s > 0)
    time_s = _TRIM_READINGS * points * pace.reading_s + moves * pace.move_s(TRIM_TRAVEL_DEG)
    return (time_s + needs.lobes_s) * min(state_error / USUAL_ERROR, 1)


def tolerable_error(needs: Requirements, channels: int, is_fixed: bool) -> float:
    """The state error with which no trim is needed."""
    unread_db = 0.0 if is_fixed else needs.wide_db - _UNREAD_HEADROOM_DB + _HEADROOM_DB
    return _error_below(min(needs.deepest_db, unread_db if needs.wide_db else 0.0), channels)


def _error_below(limit_db: float, channels: int) -> float:
    """The relative rms state error ε that keeps the error field `_HEADROOM_DB` below a limit.

    Independent errors add in power, so that field is ε/√(η·N) of the beam's peak.
    """
    return 10 ** ((limit_db - _HEADROOM_DB) / 20) * channels**0.5 / _TAPER_LOSS
