"""What each limit on a gain is measured against."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby

import numpy as np

from beamhil.lut.arrays.array import intact_scale
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import GAIN, SCAN_LOSS, Limit, is_difference
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.units import hz_text, to_db
from beamhil.lut.tables.table import Table
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.pattern_checks import LimitChecker, Reference
from beamhil.verification.result import Check

NEAR_BROADSIDE_DEG = 15.0
"""A beam this far out has lost 0.3 dB at most, if its elements' power falls as cos²θ or slower."""


def scan_loss_references(
    project: Project, beam: Beam, beams: Sequence[Beam], frequency_hz: float
) -> list[list[Beam]]:
    """The beams that can stand for broadside, in groups of equals and the best group first.

    The nearest is best, and then one with the same taper. A beam near broadside may be its own
    reference, as in a family, if there is another to compare and its limit allows for its angle.
    """

    def is_read(other: Beam) -> bool:
        return frequency_hz in limit_frequencies_hz(project.array, other)

    def rank(other: Beam) -> tuple[float, bool]:
        keys = "method", "options", "sidelobe_db", "phase_only"
        return _off_broadside_deg(other), any(getattr(other, k) != getattr(beam, k) for k in keys)

    if not any(other.name != beam.name and is_read(other) for other in beams):
        return []
    near = [
        other
        for other in beams
        if _off_broadside_deg(other) <= NEAR_BROADSIDE_DEG and not is_difference(other)
        if _own_loss_db(other) < (beam.scan_loss_db or math.inf) and is_read(other)
    ]
    return [list(equals) for _, equals in groupby(sorted(near, key=rank), rank)]


def why_no_scan_loss(
    project: Project, beam: Beam, beams: Iterable[Beam], table: Table | None = None
) -> str | None:
    """Why none of the `beams` that will be measured is a reference for this one's scan loss.

    Give the `table` if they may include those of its edge PROM.
    """
    beams = _at_full_gain(beams, table)
    for frequency_hz in limit_frequencies_hz(project.array, beam):
        if not scan_loss_references(project, beam, beams, frequency_hz):
            return _no_broadside(frequency_hz)
    return None


def _no_broadside(frequency_hz: float) -> str:
    return (
        f"Scan loss needs another beam near broadside to compare with, measured at "
        f"{hz_text(frequency_hz)}. Add one with steer_deg = 0."
    )


def _at_full_gain(beams: Iterable[Beam], table: Table | None) -> list[Beam]:
    """An edge PROM's beams run below full gain, and would hide a loss."""
    if table is None or table.edge_prom is None:
        return list(beams)
    own = {entry.name for entry in table.entries} - {beam.name for beam in table.edge_prom.beams}
    return [beam for beam in beams if beam.name in own]


def _off_broadside_deg(beam: Beam) -> float:
    azimuth, elevation = math.radians(beam.steer_deg), math.radians(beam.steer_elevation_deg)
    return round(math.degrees(math.acos(math.cos(azimuth) * math.cos(elevation))), 3)


def _own_loss_db(beam: Beam) -> float:
    return -float(to_db(math.cos(math.radians(_off_broadside_deg(beam)))))


class GainReferences:
    """Checks each gain against its reference. `checker` gives a beam's readings at a frequency."""

    def __init__(
        self, unit: UnitUnderTest, checker: Callable[[Beam, float], LimitChecker | None]
    ) -> None:
        self._unit, self._checker = unit, checker
        self._beams = _at_full_gain(unit.beams.values(), unit.table)
        self._peaks: dict[tuple[str, float], tuple[float, float] | None] = {}

    def check(self, one: LimitChecker, limit: Limit) -> Check:
        if limit.name == GAIN:
            return one.gain_check(limit, self._all_in_phase(one))
        if limit.name == SCAN_LOSS:
            return self._scan_loss(one, limit)
        return one.gain_check(limit, self.isotropic(one.budget.frequency_hz))

    def isotropic(self, frequency_hz: float) -> Reference:
        """What an isotropic antenna would read, from the reference antenna."""
        rows = sorted(self._unit.project.settings.verify.reference, key=lambda r: r.frequency_hz)
        if not rows or not rows[0].frequency_hz <= frequency_hz <= rows[-1].frequency_hz:
            at = hz_text(frequency_hz)
            return f"Absolute gain needs a [[verify.reference]] that covers {at}."
        known_hz = [row.frequency_hz for row in rows]
        level_db = np.interp(frequency_hz, known_hz, [row.level_db - row.gain_dbi for row in rows])
        return float(level_db), max(row.uncertainty_db for row in rows)

    def _scan_loss(self, one: LimitChecker, limit: Limit) -> Check:
        frequency_hz = one.budget.frequency_hz
        for equals in scan_loss_references(self._unit.project, one.beam, self._beams, frequency_hz):
            peaks = [(peak, b.name) for b in equals if (peak := self._peak(b, frequency_hz))]
            if peaks:
                # Of equals, a weaker one would hide a loss.
                peak, name = max(peaks)
                check = one.gain_check(limit, peak)
                return check.model_copy(update={"note": check.note or f"Against beam {name!r}."})
        return one.gain_check(limit, _no_broadside(frequency_hz))

    def _peak(self, beam: Beam, frequency_hz: float) -> tuple[float, float] | None:
        """Its level and uncertainty in dB, as that of a beam at broadside."""
        if (key := (beam.name, frequency_hz)) not in self._peaks:
            self._peaks[key] = None
            if (one := self._checker(beam, frequency_hz)) and (peak := one.peak):
                error = (peak.uncertainty + one.budget.reflection(peak)) / peak.magnitude
                self._peaks[key] = peak.db, float(to_db(1 + error)) + _own_loss_db(beam)
        return self._peaks[key]

    def _all_in_phase(self, one: LimitChecker) -> Reference:
        """Σₙ|aₙ|·(channel n's largest magnitude), in the direction of the gain."""
        calibration, beam, level = self._unit.calibration, one.beam, one.gain_level
        if calibration is None:
            return "min_gain_db is relative to the calibrated channels. Give the calibration."
        model = self._unit.model(beam)
        at_deg = level.direction_deg if level else (beam.steer_deg, beam.steer_elevation_deg)
        steering = model.array.at(one.budget.frequency_hz).response(*at_deg)[0]
        errors_db = [c.gain_uncertainty_db for c in calibration.channels if c.status == "ok"]
        return float(
            to_db(np.abs(steering) @ intact_scale(model.array, model.states.full_scale))
        ), max(errors_db, default=0.0)
