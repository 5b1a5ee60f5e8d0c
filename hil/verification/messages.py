"""The sentences that go with a verdict."""

from collections.abc import Iterator

from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.scan_plan import ScanPlan
from beamhil.project.models import bench_temperature_c
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.result import BeamResult

_MOST_REASONS = 6


def reasons_for(unit: UnitUnderTest, beams: tuple[BeamResult, ...]) -> list[str]:
    """Why a verdict is not `pass`, and which entries it leaves out."""
    project, table, calibration = unit.project, unit.table, unit.calibration
    missed = [(b.name, c) for b in beams for c in b.checks if c.outcome != "pass"]
    missed.sort(key=lambda pair: pair[1].urgency)
    reasons = [
        f"Channel {channel} is {found.status}."
        for channel, found in enumerate(calibration.channels if calibration else ())
        if found.status != "ok"
    ]
    for name, check in missed[:_MOST_REASONS]:
        limit, measured, _, uncertainty = check.texts
        if check.outcome == "error":
            reasons.append(f"Beam {name!r}, {check.name}: not verified. {check.note}")
        else:
            reason = f"Beam {name!r}, {check.name}: {measured}, and the limit is {limit}."
            within = f" The violation is within the uncertainty, {uncertainty}."
            reasons.append(reason + within * check.marginal)
    if len(missed) > _MOST_REASONS:
        reasons.append(f"{len(missed) - _MOST_REASONS} more checks did not pass.")
    entries = {entry.name: entry for entry in unit.entries}
    worst = (entries[name] for name, _ in missed[:_MOST_REASONS])
    if entry := next((entry for entry in worst if not entry.met), None):
        reasons.append(
            f"Beam {entry.name!r} was predicted to miss. {' '.join(entry.notes)}".strip()
        )
    noisy = next((c for _, c in missed[_MOST_REASONS:] if c.outcome == "error"), None)
    if noisy and not any(noisy.note in reason for reason in reasons):
        reasons.append(noisy.note)
    if skipped := len(entries) - len(beams):
        reasons.append(
            f"{skipped} of {len(entries)} entries are for other temperatures than the "
            f"bench's {bench_temperature_c(project):g} °C, and were not measured. Verify each bank "
            "at its own temperature, with verify.temperature_c."
        )
    if table.edge_prom:
        reasons.append("The edge PROM's beams were measured, but not its rows of cancellations.")
    return reasons


def method_advice(measurements: MeasurementSet) -> str:
    """What would lower the errors that the way of measuring adds."""
    advice = []
    if measurements.kind == "electronic":
        advice.append(
            "It was not read directly: put the probe in that direction, with a turntable or with "
            "bench.probe_deg."
        )
    if measurements.distance_m:
        advice.append("It was corrected to the far field: a longer range needs less of that.")
    return " ".join(advice) or "Lower verify.stray_db, if the range allows."


def caveats(project: Project, measurements: MeasurementSet) -> Iterator[str]:
    """What limits the worth of any verdict on these readings."""
    if measurements.kind == "electronic":
        yield (
            "Electronic scan: the beam was steered past a fixed probe. That tests the channels, "
            "but takes the elements' patterns and coupling in other directions on trust."
        )
    if measurements.distance_m:
        yield (
            f"The probe is {measurements.distance_m:g} m away. Levels are corrected to the far "
            "field by the model of the array, and their uncertainties include that correction's."
        )
    if not project.capabilities("positioner").measures_position:
        yield "The angles were set by hand, and not measured."
    plan = ScanPlan.of(project, ())
    spans = {"azimuth": plan.span} | (
        {"elevation": plan.elevation_span} if project.array.is_planar else {}
    )
    for axis, (low, high) in spans.items():
        if (low, high) != (-90, 90):
            yield f"Sidelobes are judged from {low:g}° to {high:g}° in {axis} only."
