"""Which inferred directions a check rests on, and which of them must be read to settle it."""

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.limits import Limit
from beamhil.measurement.sweep import Pattern
from beamhil.verification.decision import Level
from beamhil.verification.pattern_checks import LimitChecker
from beamhil.verification.result import Check

Rows = NDArray[np.bool_]
_LOBE = 0.35
"""Of the peak: pointing and beamwidth rest on the levels above this."""
_DIP = 0.7
"""How far a pattern may sag between two samples."""
_NEAR_PEAK, _ROUGH_PEAK = 0.9, 0.03
_NEAR_STEPS = 3
_RIVAL = 0.7


def is_open(check: Check) -> bool:
    """It has a value, and its uncertainty leaves the outcome open."""
    return check.numbers[2] is not None and (check.marginal or check.outcome == "error")


def rows_of(one: LimitChecker, limit: Limit | None) -> Rows:
    """The samples that a limit is about. With none, the check is of the beam's direction."""
    magnitude = one.samples.magnitude
    if limit and limit.zone:
        return one.in_zone(limit)
    if limit and limit.kind in ("pointing", "beamwidth"):
        return magnitude >= _LOBE * (one.peak.magnitude if one.peak else magnitude.max())
    rows = np.zeros(len(magnitude), dtype=bool)
    for level in filter(None, (one.peak, one.gain_level)):
        rows[np.linalg.norm(one.samples.directions_deg - level.direction_deg, axis=1).argmin()] = 1
    return rows


def rows_to_read(one: LimitChecker, limit: Limit | None, check: Check) -> Rows:
    """Of an open check: under a level, only the samples that may lie on either side of it."""
    rows = rows_of(one, limit)
    if not (limit and limit.zone and one.peak):
        return rows
    return (rows & _straddling(one, limit, check)) | _doubtful_top(one, one.peak)


def _doubtful_top(one: LimitChecker, peak: Level) -> Rows:
    """The samples that may be the peak, if the model knows that too roughly to refer to."""
    doubt, least = one.method_uncertainty, _NEAR_PEAK * peak.magnitude - peak.method_uncertainty
    return (doubt > _ROUGH_PEAK * peak.magnitude) & (one.samples.magnitude + doubt >= least)


def _straddling(one: LimitChecker, limit: Limit, check: Check) -> Rows:
    samples, doubt = one.samples, one.method_uncertainty + one.budget.noise_uncertainty
    assert one.peak
    if limit.is_floor:
        bound = samples.magnitude.max() * 10 ** ((check.limit_db or 0.0) / 20)
        return _DIP * samples.magnitude - doubt <= bound
    bounds = one.peak.magnitude * np.full(len(doubt), 10 ** ((check.limit_db or 0.0) / 20))
    if isinstance(limit.zone, EnvelopeZone):
        worst = np.array([check.angle_deg]), np.array([check.elevation_deg])
        bounds *= limit.zone.factor(*samples.directions_deg.T) / limit.zone.factor(*worst)
    return samples.magnitude + samples.peak_correction + doubt >= bounds


def around_hole(patterns: list[Pattern], check: Check, step_deg: float) -> dict[str, Rows]:
    """Of an open crossover: the samples near it, of each beam that is nearly the best there."""
    hole, near, levels = unit_vectors(check.angle_deg or 0, check.elevation_deg or 0), {}, {}
    for own in patterns:
        apart = np.linalg.norm(unit_vectors(*own.directions_deg.T) - hole, axis=1)
        if check.frequency_hz in own.frequencies_hz and len(apart):
            near[own.name] = apart <= _NEAR_STEPS * np.radians(step_deg)
            column = own.frequencies_hz.index(check.frequency_hz)
            levels[own.name] = abs(own.values[apart.argmin(), column])
    best = max(levels.values(), default=0.0)
    return {name: rows for name, rows in near.items() if levels[name] >= _RIVAL * best}
