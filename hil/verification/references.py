"""What each limit on a gain is measured against."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import intact_scale
from beamhil.lut.arrays.finite_range import spherical_wave
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import GAIN, SCAN_LOSS, Limit, is_difference
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.units import hz_text, to_db
from beamhil.lut.tables.table import Table
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.electronic_scan import manifold_ratio
from beamhil.measurement.in_phase import ChannelLevels, may_face_away
from beamhil.measurement.scan_plan import SLACK_DEG
from beamhil.project.project import Project
from beamhil.project.settings import ReferenceAntenna
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.decision import unverified
from beamhil.verification.pattern_checks import LimitChecker, Reference
from beamhil.verification.result import Assumption, Check
from beamhil.verification.standard_echoes import stray_fraction

_MOST_GAIN_DB = 1.0
"""Above all channels in phase. Only the ripple of the phase states lets a beam exceed that."""
_MOST_STRAY = 0.999
NEAR_BROADSIDE_DEG = 15.0
"""A beam this far out has lost 0.3 dB at most, if its elements' power falls as cos²θ or slower."""


def _candidates(
    project: Project, beam: Beam, beams: Sequence[Beam], frequency_hz: float
) -> Iterator[Beam]:
    """The beams that can stand for broadside.

    A beam near it may be its own reference, as in a family, if there is another to compare and its
    limit allows for its angle.
    """

    def is_read(other: Beam) -> bool:
        return frequency_hz in limit_frequencies_hz(project.array, other)

    if any(other.name != beam.name and is_read(other) for other in beams):
        yield from (
            other
            for other in beams
            if _off_broadside_deg(other) <= NEAR_BROADSIDE_DEG and not is_difference(other)
            if _own_loss_db(other) < (beam.scan_loss_db or math.inf) and is_read(other)
        )


def why_no_scan_loss(
    project: Project, beam: Beam, beams: Iterable[Beam], table: Table | None = None
) -> str | None:
    """Why none of the `beams` that will be measured is a reference for this one's scan loss.

    Give the `table` if they may include those of its edge PROM.
    """
    beams = _at_full_gain(beams, table)
    for frequency_hz in limit_frequencies_hz(project.array, beam):
        if not any(_candidates(project, beam, beams, frequency_hz)):
            return _no_broadside(frequency_hz)
    return None


def why_other_standard(rows: Sequence[ReferenceAntenna], is_scanner: bool) -> str | None:
    """A far field from a plane is on another scale than a reading."""
    if all(row.scanned == is_scanner for row in rows):
        return None
    if not is_scanner:
        return (
            "A row of verify.reference is `scanned`, and this bench has no scanner. Read it here."
        )
    return (
        "On a scanner, the standard is scanned too: give the peak_db that `beamhil nearfield` "
        "finds as its level_db, and set verify.reference.scanned."
    )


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
        self,
        unit: UnitUnderTest,
        measurements: MeasurementSet,
        checker: Callable[[Beam, float], LimitChecker | None],
    ) -> None:
        self._unit, self._measurements, self._checker = unit, measurements, checker
        self.assumptions: dict[str, Assumption] = {}
        """What the checks so far rest on, by name."""
        self._beams = sorted(_at_full_gain(unit.beams.values(), unit.table), key=_off_broadside_deg)
        self._peaks: dict[tuple[str, float], tuple[float, float] | None] = {}

    def check(self, one: LimitChecker, limit: Limit) -> Check:
        if limit.name == GAIN:
            return self._relative_gain(one, limit)
        if limit.name == SCAN_LOSS:
            return self._scan_loss(one, limit)
        return self._absolute_gain(one, limit)

    def isotropic(self, frequency_hz: float) -> Reference:
        """What an isotropic antenna would read, from the reference antenna."""
        rows = sorted(self._unit.project.settings.verify.reference, key=lambda r: r.frequency_hz)
        if not rows or not rows[0].frequency_hz <= frequency_hz <= rows[-1].frequency_hz:
            at = hz_text(frequency_hz)
            return f"Absolute gain needs a [[verify.reference]] that covers {at}."
        if why := why_other_standard(rows, self._measurements.plane is not None):
            return why
        known_hz = [row.frequency_hz for row in rows]
        level_db = np.interp(frequency_hz, known_hz, [row.level_db - row.gain_dbi for row in rows])
        return float(level_db), max(row.uncertainty_db for row in rows)

    def _relative_gain(self, one: LimitChecker, limit: Limit) -> Check:
        check = one.gain_check(limit, self._all_in_phase(one))
        is_doubtful = check.outcome == "error" and check.measured_db is not None
        if is_doubtful and may_face_away(self._unit.model(one.beam).array):
            why = "On a curved array, a weak channel may have failed or may only face away."
            return unverified(check, f"{why} Set calibration.patterns = true.")
        return check

    def _absolute_gain(self, one: LimitChecker, limit: Limit) -> Check:
        """A gain or an envelope in dBi."""
        judged = one.envelope_check if limit.zone else one.gain_check
        frequency_hz, room = one.budget.frequency_hz, self._measurements.room
        if isinstance(isotropic := self.isotropic(frequency_hz), str):
            return judged(limit, isotropic)
        rows = sorted(one.budget.settings.reference, key=lambda row: row.frequency_hz)
        below = [row for row in rows if row.frequency_hz <= frequency_hz][-1]
        above = next(row for row in rows if row.frequency_hz >= frequency_hz)
        ungated_db = [row.level_db for row in (below, above) if not row.gated]
        surveyed = stray_fraction(room, min(ungated_db)) if room and ungated_db else 0.0
        self._assume(
            "gain_standard",
            "The source, the cables, the receiver and the probe are as they were when the standard "
            "of verify.reference was read, in the array's place."
            + " Its reading is linear in frequency between two rows." * (below is not above)
            + " It saw no stronger echoes than the array's elements do." * bool(room and ungated_db)
            + " Its reading holds no echoes, as `gated` states." * bool(room and not ungated_db),
        )
        stray = min(surveyed + one.budget.stray, _MOST_STRAY)
        # Echoes that lowered the standard's reading raise the gain, and by more in dB.
        lower_db, higher_db = -float(to_db(1 - stray)), float(to_db(1 + stray))
        check = judged(limit, (isotropic[0], isotropic[1] + lower_db))
        if check.margin_db is None or not -higher_db < -limit.sign * check.margin_db < lower_db:
            return check
        remedy = "Lower the reflections, and verify.stray_db."
        if surveyed > one.budget.stray:
            remedy = "Read it through the VNA's own time gate, and set verify.reference.gated."
        why = f"The standard's reading holds stray paths of up to {to_db(stray):.0f} dB."
        return unverified(check, f"{why} {remedy}")

    def _scan_loss(self, one: LimitChecker, limit: Limit) -> Check:
        frequency_hz = one.budget.frequency_hz

        def has_other_taper(other: Beam) -> bool:
            keys = "method", "options", "sidelobe_db", "envelope", "phase_only"
            return any(getattr(other, key) != getattr(one.beam, key) for key in keys)

        near = _candidates(self._unit.project, one.beam, self._beams, frequency_hz)
        for _, equals in groupby(near, _off_broadside_deg):
            peaks = [
                (not has_other_taper(other), peak, other.name)
                for other in equals
                if (peak := self._peak(other, frequency_hz))
            ]
            if peaks:
                # The same taper shows the loss of scanning alone, and a weaker beam would hide it.
                _, peak, name = max(peaks)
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
        """Σₙ|aₙ|·(channel n's full scale), in the direction of the gain."""
        beam, level = one.beam, one.gain_level
        at_deg = level.direction_deg if level else (beam.steer_deg, beam.steer_elevation_deg)
        if (read := self._levels_near(one, at_deg)) is None:
            return self._as_calibrated(beam, one.budget.frequency_hz, at_deg)
        found = self._as_measured(one, read, at_deg)
        if level and not isinstance(found, str):
            excess_db = level.db - level.uncertainty_db - found[0] - found[1]
            if excess_db > _MOST_GAIN_DB:
                return "The beam reads higher than all its channels in phase. Check the source."
        return found

    def _levels_near(self, one: LimitChecker, at_deg: tuple[float, float]) -> ChannelLevels | None:
        measurements = self._measurements
        read = [own for own in measurements.in_phase if own.frequency_hz == one.budget.frequency_hz]
        nearest = min(read, key=lambda own: math.dist(own.direction_deg, at_deg), default=None)
        if nearest is None or measurements.kind == "electronic":
            return nearest
        # The top of a lobe lies between the samples.
        reach_deg = 2 * one.plan.reach_deg if is_difference(one.beam) else SLACK_DEG
        return nearest if math.dist(nearest.direction_deg, at_deg) <= reach_deg else None

    def _as_measured(
        self, one: LimitChecker, read: ChannelLevels, at_deg: tuple[float, float]
    ) -> Reference:
        array = self._unit.model(one.beam).array.at(read.frequency_hz)
        probe = Position(*read.direction_deg)
        wave = np.abs(spherical_wave(array, probe, self._measurements.distance_m))
        factors = np.abs(manifold_ratio(array, np.array([at_deg]), probe)[0]) / wave
        intact, seen = (np.abs(array.response(*at)[0]) for at in (at_deg, probe))
        if (found := read.in_phase(array, factors, intact, seen * wave)) is None:
            return "No single channel stood out from the noise. Raise the power or verify.averages."
        total, uncertainty = found
        error = (uncertainty + self._measurements.aliasing) / total + one.budget.stray
        return float(to_db(total)), float(to_db(1 + error))

    def _as_calibrated(
        self, beam: Beam, frequency_hz: float, at_deg: tuple[float, float]
    ) -> Reference:
        """For a record that was taken without this limit, or by an earlier release."""
        # An imported calibration's level is on another tool's scale.
        # So is one from another kind of bench.
        calibration = self._unit.calibration
        if (
            not calibration
            or self._unit.is_imported
            or bool(calibration.plane) != bool(self._measurements.plane)
        ):
            return "All channels in phase were not measured in that direction. Measure again."
        model = self._unit.model(beam)
        patterns = "as calibrated" if calibration.has_patterns else "the model's, and not coupled"
        self._assume(
            "gain_reference",
            "The reference of min_gain_db was not measured with the scan. The source, the cables "
            "and the receiver are as they were at the calibration, and the elements' patterns "
            f"are {patterns}.",
        )
        steering = model.array.at(frequency_hz).response(*at_deg)[0]
        errors_db = [c.gain_uncertainty_db for c in calibration.channels if c.status == "ok"]
        scale = intact_scale(model.array, model.states.tuned(frequency_hz).full_scale)
        return float(to_db(np.abs(steering) @ scale)), max(errors_db, default=0.0)

    def _assume(self, name: str, text: str) -> None:
        """One text for each name: the longest, which holds the most."""
        if name not in self.assumptions or len(text) > len(self.assumptions[name].text):
            self.assumptions[name] = Assumption(name=name, text=text)
