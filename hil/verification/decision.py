"""From a value and its uncertainty to the outcome of a check.

**The uncertainty budget.** A magnitude m (V) has the expanded uncertainty

    U = k·σ/√2 + U_interpolation + |dm/dθ|·Δθ + U_method

from the receiver's rms noise σ, the lobe's top between samples, a positioner that stopped Δθ from
the wanted angle, and the method: a time gate, an electronic scan or a finite-range correction. A
level against the peak p, with a stated reflection r (V), then has in dB

    U_dB = 20·log₁₀(1 + (U + r)/m) + 20·log₁₀(1 + U_p/p) + drift + verify.uncertainty_db.

U = k·u is as in NIST's "Expanded uncertainty and coverage factor"
(https://physics.nist.gov/cuu/Uncertainty/coverage.html). The terms are added linearly, not as a
root sum of squares, because all but the noise are bounds on systematic errors.

**The decision rule** is the non-binary statement of ILAC-G8:09/2019, section 4.2.3, with a guard
band of U: its conditional pass and conditional fail are `marginal` here. A check is not verified
if its limit lies below the error floor U_method + r, if that floor explains a violation, or if a
violation leaves room for a unit with a clear margin.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamhil.lut.beams.limits import Limit
from beamhil.lut.core.units import to_db
from beamhil.measurement.interpolation import COVERAGE
from beamhil.project.project import Project
from beamhil.project.settings import VerifySettings
from beamhil.verification import advice
from beamhil.verification.result import Check, compared

BOUND_BELOW = 2.0
"""A reading below this many times the rms noise is a bound, not a depth. Noise alone exceeds it
with probability exp(−2²), or 2 %."""
NOISE_REACH = BOUND_BELOW + COVERAGE / math.sqrt(2)
"""The lowest limit that readings can settle, over their rms noise: 13.7 dB."""
_CLEAR_MARGIN_DB = 1.0
"""A unit that may have this much margin is never failed. For an angle it is 11 % of the limit."""
_LOWER_ERROR = "Raise the power or verify.averages, or lower the errors that [verify] states."


@dataclass(frozen=True)
class Level:
    """A pattern magnitude (V), its expanded uncertainty (V) and its direction."""

    magnitude: float
    uncertainty: float
    direction_deg: tuple[float, float]
    method_uncertainty: float = 0.0
    """U_method in that direction."""
    floor: float = 0.0
    """The largest U_method among the directions of which this is the worst."""

    @property
    def db(self) -> float:
        return float(to_db(self.magnitude))

    @property
    def uncertainty_db(self) -> float:
        return float(to_db(1 + self.uncertainty / max(self.magnitude, 1e-300)))


@dataclass(frozen=True)
class ErrorBudget:
    """What the bench adds to every reading at one frequency."""

    project: Project
    frequency_hz: float
    noise_rms: float
    drift_db: float
    method_advice: Callable[[float, float, str], str]
    """What would lower U_method from the first level to the second, in dB against the peak.

    The third argument is the advice for an electronic scan."""

    @property
    def settings(self) -> VerifySettings:
        return self.project.settings.verify

    @property
    def noise_uncertainty(self) -> float:
        # Only the half of the noise that is in phase with the signal changes its magnitude.
        return COVERAGE * self.noise_rms / math.sqrt(2)

    @property
    def systematic_db(self) -> float:
        return self.drift_db + self.settings.uncertainty_db

    @property
    def stray(self) -> float:
        """The stated reflections' amplitude, relative to the direct path."""
        stray_db = self.settings.stray_db
        return 0.0 if stray_db is None else 10 ** (stray_db / 20)

    def reflection(self, peak: Level) -> float:
        return peak.magnitude * self.stray

    def claimed(self, level: Level) -> float:
        """The magnitude, or a bound on it if it is in the noise."""
        return level.magnitude + self.noise_uncertainty * self._in_noise(level)

    def unread(self, limit: Limit, why: str) -> Check:
        return compared(limit, None, frequency_hz=self.frequency_hz, note=why)

    def level_check(self, limit: Limit, level: Level, peak: Level) -> Check:
        """A level against the peak."""
        magnitude, reflection = max(self.claimed(level), 1e-300), self.reflection(peak)
        bound = peak.magnitude * 10 ** ((limit.bound or 0.0) / 20)
        why = self._why_noise_limited(level, bound, peak, limit.is_floor)
        why = why or self._why_under_floor(level, bound, peak, limit)
        relative = (level.uncertainty + reflection) / magnitude
        if magnitude > bound and (limit.is_floor or not why):
            # What counts here is how much lower the truth may be, and in dB that is further.
            relative /= max(1 - relative, 0.01)
        fields: dict[str, Any] = dict(
            zip(("angle_deg", "elevation_deg"), level.direction_deg, strict=True)
        )
        if self._in_noise(level) and magnitude + reflection <= max(bound, magnitude):
            fields |= {"is_bound": True, "marginal": False}
        check = compared(
            limit,
            float(to_db(magnitude / peak.magnitude)),
            float(to_db(1 + relative)) + self.systematic_db + peak.uncertainty_db,
            frequency_hz=self.frequency_hz,
            **fields,
        )
        if why:
            return unverified(check, why)
        floor_db = float(to_db(level.floor / peak.magnitude))
        return self._unless_doubtful(check, level.uncertainty, level.floor, floor_db)

    def figure_check(
        self, limit: Limit, value: float, uncertainty: float, from_method: float, error_db: float
    ) -> Check:
        """A gain, pointing or beamwidth.

        `from_method` is the part of its uncertainty that an error field of `error_db` makes.
        """
        check = compared(limit, value, uncertainty, frequency_hz=self.frequency_hz)
        margin = check.numbers[2] or 0.0
        is_too_fine = limit.unit == "deg" and uncertainty >= (limit.bound or 0.0)
        if 0 < -margin <= from_method or (is_too_fine and margin > -uncertainty):
            why = f"The bench's own error, {check.texts[3]}, is too large to settle it."
            remedy = self._lower_error(uncertainty, from_method, error_db)
            return unverified(check, f"{why} {remedy}")
        return self._unless_doubtful(check, uncertainty, from_method, error_db)

    def _lower_error(self, uncertainty: float, from_method: float, error_db: float) -> str:
        if 2 * from_method > uncertainty:
            inferred = advice.against_inference(self.project, None).text
            return self.method_advice(error_db, error_db - advice.BELOW_LIMIT_DB, inferred)
        return _LOWER_ERROR

    def _in_noise(self, level: Level) -> bool:
        return level.magnitude + level.floor < BOUND_BELOW * self.noise_rms

    def _unless_doubtful(self, check: Check, *errors: float) -> Check:
        """`errors` are the arguments of `_lower_error`."""
        margin, uncertainty = (number or 0.0 for number in check.numbers[2:])
        if check.outcome != "fail" or margin + uncertainty <= clear_margin(check):
            return check
        why = "It misses by less than its uncertainty, so the unit may be good."
        return unverified(check, f"{why} {self._lower_error(*errors)}")

    def _why_noise_limited(
        self, level: Level, bound: float, peak: Level, is_floor: bool
    ) -> str | None:
        magnitude, noise = level.magnitude, self.noise_uncertainty
        lowest = NOISE_REACH * self.noise_rms
        # Noise alone, at its worst over a region, can raise a reading above a ceiling this low.
        unsure = magnitude - noise < bound if is_floor else -lowest <= bound - magnitude < noise
        if bound >= lowest or not unsure:
            return None
        floor_db, lowest_db = (to_db(x / peak.magnitude) for x in (self.noise_rms, lowest))
        remedy = advice.against_noise(self.project, float(to_db(lowest / bound)))
        return (
            f"The receiver's noise floor is {floor_db:.1f} dB, so its dynamic range reaches down "
            f"to {lowest_db:.1f} dB only. {remedy.text}"
        )

    def _why_under_floor(self, level: Level, bound: float, peak: Level, limit: Limit) -> str | None:
        reflection = self.reflection(peak)
        floor, own = level.floor + reflection, level.method_uncertainty + reflection
        violation = limit.sign * (level.magnitude - bound)
        if violation > own or (violation <= 0 and floor < bound):
            return None
        floor_db, own_db, bound_db = to_db(np.array([floor, own, bound]) / peak.magnitude).tolist()
        # A miss is settled once the error is less than the miss.
        wanted_db = bound_db if floor >= bound else float(to_db(violation / peak.magnitude))
        point_deg = level.direction_deg if limit.kind == "null" else None
        inferred = advice.against_inference(self.project, point_deg).text
        remedy = self.method_advice(floor_db, wanted_db, inferred)
        if reflection > level.floor:
            remedy = f"That is the stated reflections. {advice.against_stray(bound_db).text}"
        if floor < bound:
            return f"The bench's own error of {own_db:.1f} dB explains the miss. {remedy}"
        return f"The bench's error floor there is {floor_db:.1f} dB, above the limit. {remedy}"


def clear_margin(check: Check) -> float:
    """In the check's unit."""
    if check.limit_deg is None:
        return _CLEAR_MARGIN_DB
    return check.limit_deg * (1 - 10 ** (-_CLEAR_MARGIN_DB / 20))


def unverified(check: Check, why: str) -> Check:
    return check.model_copy(update={"outcome": "error", "marginal": False, "note": why})
