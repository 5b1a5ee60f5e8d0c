"""Limits and readings in, verdict out. No bench is needed, so a record can be judged again."""

from collections.abc import Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from beamhil.calibration.gating.gate import Gate
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.limits import Limit, has_unjudged_null, judged_limits
from beamhil.lut.beams.regions import limit_frequencies_hz, within_span
from beamhil.lut.core.units import FloatArray, IntArray, hz_text, to_db
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.interpolation import Samples
from beamhil.measurement.scan_plan import RegionGrid, ScanPlan
from beamhil.measurement.sweep import Pattern
from beamhil.project.unit import UnitUnderTest
from beamhil.verification import plane_limits, unsettled
from beamhil.verification.assumptions import Needs, about_the_model, assumptions_of, curvatures_m
from beamhil.verification.channels import about_the_unchecked, bad_channels
from beamhil.verification.coverage import about_crossovers, coverage_results
from beamhil.verification.decision import ErrorBudget, unverified
from beamhil.verification.envelope_checks import in_dbi
from beamhil.verification.messages import (
    about_inference,
    caveats,
    method_advice,
    reasons_for,
    without_gate,
)
from beamhil.verification.pattern_checks import LimitChecker
from beamhil.verification.phase_check import ASSUMPTION, PhaseChecker
from beamhil.verification.references import GainReferences
from beamhil.verification.result import BeamResult, Check, MeasuredMetrics, Result, combined
from beamhil.verification.room_summary import summary_of
from beamhil.verification.unscanned import about_envelopes, about_one_cut, about_the_unscanned

_IMPORTED_PHASES = (
    "It is within its uncertainty of the limit, and the correction for the range's length rests on "
    "an imported calibration's phases. Calibrate on this bench, or lengthen the range."
)


def verdict_of(unit: UnitUnderTest, measurements: MeasurementSet, facts: dict[str, Any]) -> Result:
    """`facts` are the fields of the result that say how the readings were taken."""
    project, room, inference = unit.project, measurements.room, measurements.inference
    gate = Gate(room) if room else None
    checker = _TableChecker(unit, measurements, gate)
    beams = tuple(checker.result(beam) for beam in unit.beams.values())
    families = checker.families()
    checks = [check for beam in beams + families for check in beam.checks]
    return Result(
        outcome=combined(beam.outcome for beam in beams + families),
        scan=measurements.kind,
        marginal=any(check.marginal and check.outcome == "pass" for check in checks),
        messages=(
            *reasons_for(unit, beams + families),
            *about_inference(measurements, checks),
            *caveats(project, measurements),
            *without_gate(measurements, beams),
            *about_the_unchecked(unit),
        ),
        assumptions=(
            *assumptions_of(unit, measurements, checker.needs),
            *checker.references.assumptions.values(),
            *about_the_model(measurements),
            *about_one_cut(checker.plan),
            *[ASSUMPTION] * any(check.kind == "phase" for check in checks),
            *about_the_unscanned(checker.plan, measurements, beams),
            *about_crossovers(unit, measurements, checker.plan, families),
            *about_envelopes(unit.beams.values(), checker.plan.span, checker.plan.elevation_span),
        ),
        bad_channels=bad_channels(
            project, unit.bench_calibration, inference.statuses if inference else ()
        ),
        room=gate and summary_of(gate, [*measurements.noise_rms], project.settings.verify.averages),
        beams=beams,
        families=families,
        skipped=tuple(entry.name for entry in unit.entries if entry.name not in unit.beams),
        target=project.target,
        calibration=unit.table.calibration,
        serial=project.settings.board.serial,
        **facts,
    )


def unsettled_rows(
    unit: UnitUnderTest, measurements: MeasurementSet, names: Sequence[str], tightest: int
) -> dict[str, IntArray]:
    """By beam, the inferred rows of its pattern that readings should replace."""
    checker = _TableChecker(
        unit, measurements, Gate(measurements.room) if measurements.room else None
    )
    for name in names:
        checker.result(unit.beams[name], with_needs=False)
    checker.families()
    for _, name, row in sorted(checker.worst_points)[:tightest]:
        checker.mark_open(name, np.arange(len(measurements.patterns[name].inferred)) == row)
    found = {
        name: rows & measurements.patterns[name].inferred for name, rows in checker.open.items()
    }
    return {name: np.flatnonzero(rows) for name, rows in found.items() if rows.any()}


class _TableChecker:
    """Gives each beam's `LimitChecker` its readings."""

    def __init__(
        self, unit: UnitUnderTest, measurements: MeasurementSet, gate: Gate | None
    ) -> None:
        self._unit, self._measurements = unit, measurements
        self.plan = ScanPlan.of(unit.project, unit.beams.values())
        self._codes = {entry.name: entry.codes for entry in unit.entries}
        self.references = GainReferences(unit, measurements, partial(self._checker, grids={}))
        self._phases = PhaseChecker(unit, measurements)
        self._advice = method_advice(measurements, gate)
        unstated = (
            unit.project.settings.verify.stray_db is None,
            not (measurements.distance_m or measurements.plane),
        )
        self.needs = Needs(max(sum(unstated), 1))
        """What the checks so far ask of the range."""
        self._infers = any(own.inferred.any() for own in measurements.patterns.values())
        self.open: dict[str, unsettled.Rows] = {}
        """By beam, the rows on which an inferred check is still open."""
        self.worst_points: list[tuple[float, str, int]] = []
        """Of each inferred level that passes: its margin, its beam and its row."""

    def result(self, beam: Beam, with_needs: bool = True) -> BeamResult:
        project, checks, metrics = self._unit.project, [], []
        limits, grids = judged_limits(project.array, beam), self.plan.grids(beam)
        whole, plane = grids, self._measurements.plane
        if plane:
            grids = plane_limits.valid_grids(plane.plane, grids, project.array.frequency_hz)
        phases = [limit for limit in limits if limit.kind == "phase"]
        limits = [limit for limit in limits if limit.kind != "phase"]
        for k, frequency_hz in enumerate(limit_frequencies_hz(project.array, beam)):
            if (one := self._checker(beam, frequency_hz, grids)) is None:
                unread = _unread(self._measurements, beam, frequency_hz)
                checks.append(self._on_plane(beam, None, whole, unread))
                continue
            own = [self._check(one, limit) for limit in limits] or [one.on_beam_check()]
            own = [self._marked(one, *pair) for pair in zip_longest(limits, own)]
            own = [self._on_plane(beam, x, whole, check) for x, check in zip_longest(limits, own)]
            if self._unit.is_imported and self._measurements.distance_m:
                own = [unverified(c, _IMPORTED_PHASES) if c.marginal else c for c in own]
            metrics.append(one.metrics(self.references.isotropic(frequency_hz)))
            if with_needs:
                self._add_needs(one, limits, own, metrics[-1])
            # Only the beam's own frequency has a limit on the phase, and a null that cannot squint.
            if k == 0 and has_unjudged_null(beam):
                on_null = self._marked(one, None, one.on_null_check())
                own += [on_null] * (on_null.outcome != "pass")
            own += [self._phase_check(one, limit) for limit in phases if k == 0]
            if metrics[-1] and (gain_dbi := metrics[-1].gain_dbi) is not None:
                own = [in_dbi(check, gain_dbi) for check in own]
            if beam.frequencies_hz or beam.band_hz:
                at = f" at {hz_text(frequency_hz)}"
                own = [check.model_copy(update={"name": check.name + at}) for check in own]
            checks += own
        outcome, figures = combined(check.outcome for check in checks), filter(None, metrics)
        return BeamResult(
            name=beam.name, outcome=outcome, checks=tuple(checks), figures=tuple(figures)
        )

    def families(self) -> tuple[BeamResult, ...]:
        found = coverage_results(
            self._unit, self._measurements, self.plan, self._budget, self._with_range
        )
        return tuple(
            own.model_copy(update={"checks": tuple(map(self._marked_crossover, own.checks))})
            for own in found
        )

    def mark_open(self, name: str, rows: unsettled.Rows) -> None:
        self.open[name] = self.open.get(name, False) | rows

    def _on_plane(
        self, beam: Beam, limit: Limit | None, grids: dict[Limit, RegionGrid], check: Check
    ) -> Check:
        facts = self._measurements.plane
        return (
            plane_limits.within(facts.plane, self.plan, beam, limit, grids, check)
            if facts
            else check
        )

    def _marked(self, one: LimitChecker, limit: Limit | None, check: Check) -> Check:
        """Say whether it is inferred, and note what would settle it."""
        # A gain is against other beams, or against levels that the model carried there.
        is_referred = self._infers and check.kind == "gain"
        if check.numbers[1] is None or not (is_referred or one.inferred.any()):
            return check
        if self._infers and unsettled.is_open(check):
            self.mark_open(one.beam.name, unsettled.rows_to_read(one, limit, check))
        elif self._infers and limit and limit.zone and check.outcome == "pass":
            self._note_worst(self._measurements.patterns[one.beam.name], check)
        is_inferred = is_referred or one.inferred.all()
        if is_inferred or (one.inferred & unsettled.rows_of(one, limit)).any():
            return self._as_inferred(check)
        return check

    def _marked_crossover(self, check: Check) -> Check:
        patterns = self._measurements.patterns
        if check.numbers[1] is None or not (
            self._infers or self._measurements.kind == "electronic"
        ):
            return check
        if not self._infers:
            return self._as_inferred(check)
        rivals = unsettled.around_hole([*patterns.values()], check, self.plan.step_deg)
        for name, rows in rivals.items():
            if unsettled.is_open(check):
                self.mark_open(name, rows)
            self._note_worst(patterns[name], check.model_copy(update={"margin_db": 0.0}))
        return self._as_inferred(check)

    def _note_worst(self, pattern: Pattern, check: Check) -> None:
        offsets_deg = pattern.directions_deg - [check.angle_deg or 0.0, check.elevation_deg or 0.0]
        row = int(np.linalg.norm(offsets_deg, axis=1).argmin())
        self.worst_points.append((check.margin_db or 0.0, pattern.name, row))

    def _as_inferred(self, check: Check) -> Check:
        if self._unit.project.settings.verify.method == "direct" and check.outcome == "pass":
            check = unverified(
                check, 'It is inferred, and verify.method is "direct". Measure again.'
            )
        return check.model_copy(update={"inferred": True})

    def _with_range(self, check: Check, best: Beam) -> Check:
        """Note what a crossover asks of the range, by the beam that is best there."""
        if self._measurements.distance_m:
            is_doubtful = self._unit.is_imported and check.marginal
            check, curvature_m = unverified(check, _IMPORTED_PHASES) if is_doubtful else check, 0.0
        else:
            one = self._checker(best, check.frequency_hz, {})
            curvature_m = float(self._curvatures_m(one).max()) if one else 0.0
        self.needs.add(check, 90, curvature_m)
        return check

    def _add_needs(
        self,
        one: LimitChecker,
        limits: list[Limit],
        checks: list[Check],
        metrics: MeasuredMetrics | None,
    ) -> None:
        if metrics is None:
            return
        widths_deg = metrics.hpbw_deg or 90, metrics.elevation_hpbw_deg or 0
        directions_deg, magnitude = one.samples.directions_deg, one.samples.magnitude
        curvatures = np.zeros(len(magnitude))
        if self._measurements.distance_m is None and not self._measurements.plane:
            curvatures = self._curvatures_m(one)
        for limit, check in zip_longest(limits, checks):
            looks = magnitude >= magnitude.max() / 2
            if limit and limit.zone:
                looks = self.plan.contains(one.beam, limit.zone, directions_deg)
            if limit and limit.kind == "sidelobe":
                looks |= to_db(magnitude) - metrics.peak_db <= (check.measured_db or -np.inf)
            others = one.along_envelope.get(limit, []) if limit and check.outcome == "pass" else []
            for own in (check, *others):
                self.needs.add(own, max(widths_deg), curvatures.max(where=looks, initial=0.0))

    def _curvatures_m(self, one: LimitChecker) -> FloatArray:
        unit, directions_deg = self._unit, one.samples.directions_deg
        model = unit.model(one.beam)
        array = model.array.at(one.budget.frequency_hz)
        steering = array.position_phase(*directions_deg.T)
        # Ideal elements are near enough where the patterns end, and so are those of one frequency.
        if patterns := model.array.patterns:
            known = within_span(array, *directions_deg.T)
            angles_deg, elevations_deg = directions_deg[known].T
            steering[known] *= patterns.gain(angles_deg, elevations_deg, model.array.frequency_hz)
        probes_deg = directions_deg
        if self._measurements.kind == "electronic":
            probes_deg = np.array([unit.project.settings.bench.probe])
        states = model.states.tuned(array.frequency_hz)
        contributions = steering * states.weights(self._codes[one.beam.name])
        has_phase = unit.calibration is not None or unit.table.calibration is None
        return curvatures_m(array, contributions, probes_deg, has_phase)

    def _check(self, one: LimitChecker, limit: Limit) -> Check:
        return one.unless_unseen(limit, self._as_read(one, limit))

    def _as_read(self, one: LimitChecker, limit: Limit) -> Check:
        if isinstance(zone := limit.zone, EnvelopeZone):
            return self.references.check(one, limit) if zone.is_dbi else one.envelope_check(limit)
        if limit.kind != "gain":
            return one.level_check(limit) if limit.zone else one.shape_check(limit)
        return self.references.check(one, limit)

    def _phase_check(self, one: LimitChecker, limit: Limit) -> Check:
        codes = self._codes[one.beam.name]
        check = self._phases.check(one.beam, codes, limit, one.budget)
        self.needs.add(check, 0.0, self._phases.curvature_m(one.beam, codes))
        return check

    def _checker(
        self, beam: Beam, frequency_hz: float, grids: dict[Limit, RegionGrid]
    ) -> LimitChecker | None:
        measurements = self._measurements
        pattern = measurements.patterns.get(beam.name)
        if pattern is None or frequency_hz not in pattern.frequencies_hz:
            return None
        column = pattern.frequencies_hz.index(frequency_hz)
        magnitude = np.abs(pattern.values[:, column])
        if not (read := np.isfinite(magnitude)).any():
            return None
        commanded_deg, reported_deg = pattern.directions_deg[read], pattern.reported_deg[read]
        from_method = pattern.uncertainty[read, column]
        # The finest lattice is a sixteenth of the coarse one.
        samples = Samples.of(commanded_deg, reported_deg, magnitude[read], self.plan.step_deg / 17)
        budget = self._budget(frequency_hz)
        inferred = pattern.inferred[read]
        if measurements.kind == "electronic":
            inferred = (commanded_deg != self._unit.project.settings.bench.probe).any(axis=1)
        return LimitChecker(beam, samples, self.plan, grids, budget, from_method, inferred)

    def _budget(self, frequency_hz: float) -> ErrorBudget:
        project, measurements = self._unit.project, self._measurements
        noise_rms = measurements.noise_rms.get(frequency_hz, np.inf)
        return ErrorBudget(project, frequency_hz, noise_rms, measurements.drift_db, self._advice)


def _unread(measurements: MeasurementSet, beam: Beam, frequency_hz: float) -> Check:
    why = "It was not measured" + " at this frequency" * (beam.name in measurements.patterns) + "."
    if frequency_hz in measurements.unsquinted.get(beam.name, ()):
        why = "An earlier release read it with another frequency's steering, which hides squint."
    return Check(
        name=f"readings at {hz_text(frequency_hz)}",
        kind="readings",
        outcome="error",
        frequency_hz=frequency_hz,
        note=f"{why} Measure again.",
    )
