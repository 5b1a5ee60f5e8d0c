"""Limits and readings in, verdict out. No bench is needed, so a record can be judged again."""

from itertools import zip_longest
from typing import Any

import numpy as np

from beamhil.calibration.gating.gate import Gate
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import GAIN, SCAN_LOSS, Limit, judged_limits
from beamhil.lut.beams.regions import limit_frequencies_hz, within_span
from beamhil.lut.core.units import FloatArray, hz_text, to_db
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.interpolation import Samples
from beamhil.measurement.scan_plan import RegionGrid, ScanPlan
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.assumptions import Needs, assumptions_of, curvatures_m
from beamhil.verification.decision import ErrorBudget
from beamhil.verification.messages import caveats, method_advice, reasons_for, without_gate
from beamhil.verification.pattern_checks import LimitChecker, Reference
from beamhil.verification.result import BeamResult, Check, MeasuredMetrics, Result, combined
from beamhil.verification.room_summary import summary_of


def verdict_of(unit: UnitUnderTest, measurements: MeasurementSet, facts: dict[str, Any]) -> Result:
    """`facts` are the fields of the result that say how the readings were taken."""
    project, room = unit.project, measurements.room
    gate = Gate(room) if room else None
    checker = _TableChecker(unit, measurements, gate)
    beams = tuple(checker.result(beam) for beam in unit.beams.values())
    checks = [check for beam in beams for check in beam.checks]
    return Result(
        outcome=combined(beam.outcome for beam in beams),
        scan=measurements.kind,
        marginal=any(check.marginal and check.outcome == "pass" for check in checks),
        messages=(
            *reasons_for(unit, beams),
            *caveats(project, measurements),
            *without_gate(measurements, beams),
        ),
        assumptions=tuple(assumptions_of(project, measurements, checker.needs)),
        room=gate and summary_of(gate, [*measurements.noise_rms], project.settings.verify.averages),
        beams=beams,
        skipped=tuple(entry.name for entry in unit.entries if entry.name not in unit.beams),
        target=project.target,
        calibration=unit.table.calibration,
        serial=project.settings.board.serial,
        **facts,
    )


class _TableChecker:
    """Gives each beam's `LimitChecker` its readings, and the references of its gains."""

    def __init__(
        self, unit: UnitUnderTest, measurements: MeasurementSet, gate: Gate | None
    ) -> None:
        self._unit, self._measurements = unit, measurements
        self._plan = ScanPlan.of(unit.project, unit.beams.values())
        self._codes = {entry.name: entry.codes for entry in unit.entries}
        self._broadside_peaks: dict[float, Reference] = {}
        self._advice = method_advice(measurements, gate)
        unstated = unit.project.settings.verify.stray_db is None, measurements.distance_m is None
        self.needs = Needs(max(sum(unstated), 1))
        """What the checks so far ask of the range."""

    def result(self, beam: Beam) -> BeamResult:
        project, checks, metrics = self._unit.project, [], []
        limits, grids = judged_limits(project.array, beam), self._plan.grids(beam)
        for frequency_hz in limit_frequencies_hz(project.array, beam):
            if (one := self._checker(beam, frequency_hz, grids)) is None:
                checks.append(_unread(frequency_hz))
                continue
            own = [self._check(one, limit) for limit in limits] or [one.on_beam_check()]
            metrics.append(one.metrics(_isotropic(project, frequency_hz)))
            self._add_needs(one, limits, own, metrics[-1])
            if beam.frequencies_hz or beam.band_hz:
                at = f" at {hz_text(frequency_hz)}"
                own = [check.model_copy(update={"name": check.name + at}) for check in own]
            checks += own
        outcome, figures = combined(check.outcome for check in checks), filter(None, metrics)
        return BeamResult(
            name=beam.name, outcome=outcome, checks=tuple(checks), figures=tuple(figures)
        )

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
        if self._measurements.distance_m is None:
            curvatures = self._curvatures_m(one)
        for limit, check in zip_longest(limits, checks):
            looks = magnitude >= magnitude.max() / 2
            if limit and limit.zone:
                looks = self._plan.contains(one.beam, limit.zone, directions_deg)
            if limit and limit.kind == "sidelobe":
                looks |= to_db(magnitude) - metrics.peak_db <= (check.measured_db or -np.inf)
            self.needs.add(check, max(widths_deg), curvatures.max(where=looks, initial=0.0))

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
        contributions = steering * model.states.weights(self._codes[one.beam.name])
        has_phase = unit.calibration is not None or unit.table.calibration is None
        return curvatures_m(array, contributions, probes_deg, has_phase)

    def _check(self, one: LimitChecker, limit: Limit) -> Check:
        if limit.kind != "gain":
            return one.level_check(limit) if limit.zone else one.shape_check(limit)
        if limit.name == GAIN:
            return one.gain_check(limit, self._all_in_phase(one))
        if limit.name == SCAN_LOSS:
            return one.gain_check(limit, self._broadside_peak(one.budget.frequency_hz))
        return one.gain_check(limit, _isotropic(self._unit.project, one.budget.frequency_hz))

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
        samples = Samples.of(commanded_deg, reported_deg, magnitude[read], self._plan.step_deg / 17)
        budget = ErrorBudget(
            self._unit.project,
            frequency_hz,
            measurements.noise_rms[frequency_hz],
            measurements.drift_db,
            self._advice,
        )
        return LimitChecker(beam, samples, self._plan, grids, budget, from_method)

    def _broadside_peak(self, frequency_hz: float) -> Reference:
        """The peak of the measured beam that is nearest to broadside."""
        if frequency_hz not in self._broadside_peaks:
            # An edge PROM's beams run below full gain, and would hide a loss.
            unit, prom = self._unit, self._unit.table.edge_prom
            lowered = {*unit.rows, *(beam.name for beam in (prom.beams if prom else ()))}
            beams = [beam for name, beam in unit.beams.items() if name not in lowered]
            by_angle = sorted(beams, key=lambda b: np.hypot(b.steer_deg, b.steer_elevation_deg))
            checkers = (self._checker(beam, frequency_hz, {}) for beam in by_angle)
            peak = next((one.peak for one in checkers if one), None)
            self._broadside_peaks[frequency_hz] = (
                (peak.db, peak.uncertainty_db)
                if peak and len(beams) > 1
                else "Scan loss needs a measured beam near broadside to compare with. Add one."
            )
        return self._broadside_peaks[frequency_hz]

    def _all_in_phase(self, one: LimitChecker) -> Reference:
        """Σₙ|aₙ|·(channel n's largest magnitude), in the direction of the gain."""
        calibration, beam, level = self._unit.calibration, one.beam, one.gain_level
        if calibration is None:
            return "min_gain_db is relative to the calibrated channels. Give the calibration."
        model = self._unit.model(beam)
        at_deg = level.direction_deg if level else (beam.steer_deg, beam.steer_elevation_deg)
        steering = model.array.at(one.budget.frequency_hz).response(*at_deg)[0]
        errors_db = [c.gain_uncertainty_db for c in calibration.channels if c.status == "ok"]
        return float(to_db(np.abs(steering) @ model.states.full_scale)), max(errors_db, default=0.0)


def _unread(frequency_hz: float) -> Check:
    return Check(
        name=f"readings at {hz_text(frequency_hz)}",
        kind="readings",
        outcome="error",
        frequency_hz=frequency_hz,
        note="It was not measured at this frequency. Measure again.",
    )


def _isotropic(project: Project, frequency_hz: float) -> Reference:
    """What an isotropic antenna would read, from the reference antenna."""
    rows = sorted(project.settings.verify.reference, key=lambda row: row.frequency_hz)
    if not rows or not rows[0].frequency_hz <= frequency_hz <= rows[-1].frequency_hz:
        return f"Absolute gain needs a [[verify.reference]] that covers {hz_text(frequency_hz)}."
    known_hz = [row.frequency_hz for row in rows]
    level_db = np.interp(frequency_hz, known_hz, [row.level_db - row.gain_dbi for row in rows])
    return float(level_db), max(row.uncertainty_db for row in rows)
