"""Every reading that a verdict on a scanner rests on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamhil.calibration.gating.bench import GatedBench
from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.core.units import FloatArray, IntArray, Progress, to_db
from beamhil.lut.near_field.uncertainty import budget_of
from beamhil.measurement.acquisition import MeasurementSet, as_found, table_lists
from beamhil.measurement.in_phase import ChannelLevels, measure_in_phase
from beamhil.measurement.inference import InferenceFacts, with_refuted
from beamhil.measurement.phase_readings import measure_phases
from beamhil.measurement.plane_patterns import PlaneScan
from beamhil.measurement.scan_plan import ScanPlan
from beamhil.project.unit import UnitUnderTest

Unsettled = Callable[[MeasurementSet, Sequence[str], int], dict[str, IntArray]]


def measure_on_plane(
    unit: UnitUnderTest,
    bench: BenchProtocol,
    scanned: Calibration | None,
    infers: bool,
    unsettled: Unsettled,
    progress: Progress,
) -> MeasurementSet:
    """`scanned` has the elements' fields on this plane. With `infers`, they fill most of it."""
    plan = ScanPlan.of(unit.project, unit.beams.values())
    unit, bench = as_found(unit, bench, bench.fixed_at)
    judged, drawn = table_lists(unit, plan, bench.fixed_at)
    frequencies_hz = sorted({hz for own in judged for hz in own.pattern.frequencies_hz})
    scan, facts = PlaneScan.of(unit.project, bench, frequencies_hz, progress), None
    if scanned and infers:
        fields = [np.asarray(scanned.nearest(hz).near_fields) for hz in frequencies_hz]
        places, worst, refuted = scan.read_part([*judged, *drawn], fields)
        miss_db = round(float(to_db(worst)), 1)
        facts = InferenceFacts(directions=places, checks=places * len(judged), miss_db=miss_db)
        facts = with_refuted(facts, judged, {row: miss_db for row in refuted if row < len(judged)})
        scan.read_whole([own for own in judged if own.pattern.name in facts.refuted])
    else:
        scan.read_whole([*judged, *drawn])
    patterns = {own.pattern.name: own.pattern for own in judged}
    is_drawn = not facts or len(facts.refuted) < len(judged)
    found = MeasurementSet(
        "near_field",
        patterns,
        {own.pattern.name: own.pattern for own in drawn if is_drawn},
        scan.noise_rms,
        scan.reader.jump_db,
        room=bench.room if isinstance(bench, GatedBench) else None,
        inference=facts,
        plane=scan.facts(judged),
    )
    if scanned and any(beam.min_gain_db is not None for beam in unit.beams.values()):
        models = {hz: _Elements(scan, scanned, hz) for hz in frequencies_hz}
        read = measure_in_phase(unit, bench, plan, patterns, progress, models)
        drifts = dict(zip(frequencies_hz, scan.reader.level_now().tolist(), strict=True))
        found = replace(found, in_phase=tuple(_over(own, drifts[own.frequency_hz]) for own in read))
    if facts and (names := [name for name in patterns if name not in facts.refuted]):
        rows = unsettled(found, names, 0)
        scan.read_whole(
            [
                own
                for own in judged
                if scan.improvable.get(id(own), np.zeros(0, bool))[
                    rows.get(own.pattern.name, [])
                ].any()
            ]
        )
    phases = measure_phases(unit, bench, progress)
    return replace(found, drift_db=scan.reader.jump_db, phases=phases, plane=scan.facts(judged))


def _over(read: ChannelLevels, drift: float) -> ChannelLevels:
    """On the scale of the scan's first tie."""
    changes = {
        key: tuple(x / drift for x in getattr(read, key)) for key in ("levels", "deviations")
    }
    return read.model_copy(update=changes | {"bound": read.bound / drift})


@dataclass(frozen=True, eq=False)
class _Elements:
    """Carries each channel's level from the middle of the plane to a direction."""

    scan: PlaneScan
    calibration: Calibration
    frequency_hz: float

    @property
    def probe(self) -> Position:
        return Position(0.0)

    def level_ratios(self, direction: Position) -> tuple[FloatArray, float]:
        at, at_deg = self.calibration.nearest(self.frequency_hz), np.array([direction])
        transform = self.scan.transform(self.frequency_hz)
        fields = np.asarray(at.near_fields)[:-1]
        gains = transform.far_field(fields, at_deg)[:, 0]
        total = np.abs(gains).sum(keepdims=True) + 0j
        error = budget_of(transform, np.tensordot(np.sign(gains).conj(), fields, 1), at_deg, total)
        # The probe's error is the same in the beam, and is counted there.
        relative = (error.total - error.probe).item() / max(abs(total.item()), 1e-300)
        return np.abs(gains / np.asarray(at.parked)), float(relative)
