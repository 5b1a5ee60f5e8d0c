"""The sentences that go with a verdict."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from beamhil.calibration.gating.gate import Gate
from beamhil.lut.arrays.element_names import element_name
from beamhil.lut.beams.placement import misplaced
from beamhil.lut.core.units import to_db
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.inference import InferenceFacts
from beamhil.measurement.scan_plan import ScanPlan
from beamhil.project.models import bench_temperature_c
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.verification import advice, plane_limits
from beamhil.verification.result import BeamResult, Check

_MOST_REASONS = 6


def reasons_for(unit: UnitUnderTest, beams: tuple[BeamResult, ...]) -> list[str]:
    """Why a verdict is not `pass`, and which entries it leaves out."""
    project, table, calibration = unit.project, unit.table, unit.bench_calibration
    missed = [(b.name, c) for b in beams for c in b.checks if c.outcome != "pass"]
    missed.sort(key=lambda pair: pair[1].urgency)
    reasons = [
        f"Channel {channel} is {found.status}"
        + f", at {element_name(project.array, channel)}" * bool(project.plane)
        + "."
        for channel, found in enumerate(calibration.channels if calibration else ())
        if found.status != "ok"
    ]
    for name, check in missed[:_MOST_REASONS]:
        limit, measured, _, uncertainty = check.texts
        is_family = check.kind == "coverage"
        what = f"{name[0].upper()}{name[1:]}" if is_family else f"Beam {name!r}"
        if check.outcome == "error":
            reasons.append(f"{what}, {check.name}: not verified. {check.note}")
        else:
            reason = f"{what}, {check.title}: {measured}, and the limit is {limit}."
            within = f" The violation is within the uncertainty, {uncertainty}."
            reasons.append(reason + within * check.marginal + f" {check.note}" * is_family)
    if (more := len(missed) - _MOST_REASONS) > 0:
        reasons.append(f"{more} more check{'s' * (more > 1)} did not pass.")
    entries = {entry.name: entry for entry in unit.entries}
    worst = (entries[name] for name, _ in missed[:_MOST_REASONS] if name in entries)
    if entry := next((entry for entry in worst if not entry.met), None):
        why = " ".join(entry.notes) or entry.unreachable or ""
        reasons.append(f"Beam {entry.name!r} was predicted to miss. {why}".strip())
    yields = [(e.name, one) for e in unit.entries for one in e.chosen if one.kind == "yield"]
    if short := [name for name, one in yields if not one.met]:
        others = f" and {len(short) - 1} more" * (len(short) > 1)
        reasons.append(
            f"The predicted yield of {short[0]!r}{others} misses tolerance.min_yield. This verdict "
            "is about one unit, and leaves the yield out; `lut check` judges it."
        )
    noisy = next((c for _, c in missed[_MOST_REASONS:] if c.outcome == "error"), None)
    if noisy and not any(noisy.note in reason for reason in reasons):
        reasons.append(noisy.note)
    if skipped := len(entries) - len(unit.beams):
        reasons.append(
            f"{skipped} of {len(entries)} entries are for other temperatures than the "
            f"bench's {bench_temperature_c(project):g} °C, and were not measured. Verify each bank "
            "at its own temperature, with verify.temperature_c."
        )
    rows = [beam for beam in beams if beam.name in unit.rows]
    if unread := sum(all(check.kind == "readings" for check in row.checks) for row in rows):
        reasons.append(
            f"{unread} of the edge PROM's {len(rows)} cancellations were not measured. Measure "
            "again."
        )
    if table.edge_prom and (beyond := len(table.edge_prom.in_order()) - len(rows)):
        reasons.append(
            f"{beyond} of the edge PROM's cancellations lie beyond the positioner's limits and "
            "verify.span_deg, and were not measured."
        )
    return reasons


def method_advice(
    measurements: MeasurementSet, gate: Gate | None
) -> Callable[[float, float, str], str]:
    """What would lower the error that the way of measuring adds, from one level (dB) to another."""

    frequencies_hz = sorted(measurements.noise_rms)
    is_direct = measurements.kind == "mechanical" and not measurements.distance_m
    is_modelled = any(own.inferred.any() for own in measurements.patterns.values())
    uncapped = max((own.range_error for own in measurements.patterns.values()), default=0.0)
    uncapped_db = float(to_db(uncapped))

    @cache
    def against_gate(wanted_db: int) -> str:
        if measurements.aliasing:
            return "An echo that the survey did not see aliased into the gate. Absorb it."
        if gate and (is_direct or to_db(max(map(gate.floor, frequencies_hz))) > wanted_db - 6):
            return advice.against_echoes(gate, frequencies_hz, wanted_db).text
        return ""

    def advise(found_db: float, wanted_db: float, if_inferred: str) -> str:
        if measurements.plane:
            return plane_limits.against_plane_errors(
                measurements.plane.plane, measurements.plane.errors_db
            )
        if measurements.crosstalk:
            remedy = advice.against_crosstalk(gate is not None)
            return f"That is crosstalk, which follows neither codes nor direction. {remedy.text}"
        texts = [if_inferred] * (measurements.kind == "electronic")
        texts += ["Verify again, which reads what the measured model leaves open."] * is_modelled
        if length_m := measurements.distance_m:
            shortfall_db = max(found_db, uncapped_db) - wanted_db
            texts.append(advice.against_short_range(length_m, shortfall_db).text)
        # In steps of 3 dB, since a table has many checks and a band takes a while to find.
        texts.append(against_gate(3 * math.floor(wanted_db / 3)))
        return " ".join(filter(None, texts)) or "Lower the reflections, and verify.stray_db."

    return advise


def without_gate(measurements: MeasurementSet, beams: tuple[BeamResult, ...]) -> Iterator[str]:
    """How the deepest null or notch reads with no gate, for comparison."""
    checks = [
        (check.measured_db, beam.name, check)
        for beam in beams
        for check in beam.checks
        if beam.name in measurements.ungated and check.kind in ("null", "notch")
        if check.measured_db is not None
    ]
    for gated_db, name, check in sorted(checks, key=lambda one: one[0])[:1]:
        pattern = measurements.ungated[name]
        levels_db = to_db(pattern.values[:, pattern.frequencies_hz.index(check.frequency_hz)])
        offsets_deg = pattern.reported_deg - np.array([check.angle_deg, check.elevation_deg])
        ungated_db = levels_db[np.linalg.norm(offsets_deg, axis=1).argmin()] - levels_db.max()
        yield (
            f"Beam {name!r}, {check.name}: {gated_db:.1f} dB with the time gate, and "
            f"{ungated_db:.1f} dB without."
        )


def about_inference(measurements: MeasurementSet, checks: list[Check]) -> Iterator[str]:
    if (facts := measurements.inference) is None:
        return
    if facts.failure:
        yield f"Every direction was read, as the array could not be modelled. {facts.failure}"
        return
    if measurements.plane:
        yield from _about_the_fill(measurements, facts, checks)
        return
    tested = f"{facts.checks:,} readings of real beams"
    if len(facts.refuted) == len(measurements.patterns):
        yield (
            f"The measured model of the array disagreed with readings of real beams, by up to "
            f"{facts.miss_db:.0f} dB, so verification fell back to direct readings. The array may "
            "have changed since its patterns were measured, or its channels may not simply add."
        )
        return
    read = sum(int(np.sum(~own.inferred)) for own in measurements.patterns.values())
    yield (
        f"{sum(check.inferred for check in checks):,} of {len(checks):,} checks are inferred from "
        f"the element patterns, measured in {facts.directions} directions, and the table's states. "
        f"{tested} tested that model, and missed it by {facts.miss_db:.0f} dB at most."
        + f" {read:,} points at tight or open limits were read directly."
        * bool(read)
    )
    for channel, gain, phase in facts.strays[:_MOST_REASONS]:
        yield f"Channel {channel} has a bad state, at gain code {gain} and phase code {phase}."
    if facts.refuted:
        others = f" and {len(facts.refuted) - 1} more" * (len(facts.refuted) > 1)
        yield (
            f"Beam {facts.refuted[0]!r}{others} disagreed with the model, and fell back to direct "
            "readings. Look for a bad state, or a channel that drifts."
        )


def _about_the_fill(
    measurements: MeasurementSet, facts: InferenceFacts, checks: list[Check]
) -> Iterator[str]:
    whole = sum(not own.inferred.any() for own in measurements.patterns.values())
    if inferred := sum(check.inferred for check in checks):
        yield (
            f"{inferred:,} of {len(checks):,} checks are inferred: each beam was read at "
            f"{facts.directions} places, and the elements' fields fill the rest of the plane. The "
            f"worst residual is {facts.miss_db:.0f} dB."
        )
    if facts.refuted:
        yield (
            f"{len(facts.refuted)} of the beams disagreed with the elements' scanned fields, and "
            "were read on the whole plane. The array or the frame may have moved since that scan."
        )
    if whole > len(facts.refuted):
        tight = whole - len(facts.refuted)
        yield f"{tight} of the beams had a tight limit, and were read on the whole plane."


def caveats(project: Project, measurements: MeasurementSet) -> Iterator[str]:
    """What limits the worth of any verdict on these readings."""
    if measurements.plane:
        yield plane_limits.about_the_scan(measurements.plane, max(measurements.noise_rms))
        scanner = project.settings.scanner
        if project.basis == "measured" and not (scanner.waveguide_mm or scanner.probe_pattern):
            yield (
                "The probe is taken as ideal. If it is an open-ended waveguide, levels at 45° read "
                "about 4 dB too low: state scanner.waveguide_mm, or scanner.probe_pattern."
            )
        if not project.capabilities("scanner").measures_position:
            yield "The probe was placed by hand. State how well in scanner.accuracy_mm."
    if measurements.is_resteered:
        yield "Electronic scan by an earlier release: the beam was re-steered to a fixed probe."
    elif measurements.kind == "electronic":
        yield (
            "Electronic scan: each channel was measured at the table's codes from a fixed probe, "
            "and the pattern is inferred from those values."
        )
    if measurements.distance_m:
        yield (
            f"The probe is {measurements.distance_m:g} m away. Levels are corrected to the far "
            "field by the model of the array, and their uncertainties include that correction's."
        )
    yield from itertools.islice(
        filter(None, (misplaced(project.array, b) for b in project.beams)), 1
    )
    if not project.capabilities("positioner").measures_position:
        yield "The angles were set by hand, and not measured."
    plan = ScanPlan.of(project, ())
    spans = {"azimuth": plan.span} | (
        {"elevation": plan.elevation_span} if project.array.is_planar else {}
    )
    if narrowed := [
        f"from {low:g}° to {high:g}° in {axis}"
        for axis, (low, high) in spans.items()
        if (low, high) not in ((-90, 90), (0, 0))
    ]:
        yield f"Sidelobes are judged {' and '.join(narrowed)} only."
    if (0, 0) in map(tuple, spans.values()):
        yield "Sidelobes are judged in one cut only, at elevation 0°."
