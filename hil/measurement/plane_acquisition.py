"""Every reading that a verdict on a scanner rests on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamhil.calibration.gating.bench import GatedBench
from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.near_field.coded import (
    ElementFields,
    coded_fields,
    readings_each,
    scan_elements,
)
from beamhil.drivers.protocols import CENTRE, BenchProtocol, Position
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, Progress, to_db
from beamhil.lut.near_field.uncertainty import budget_of
from beamhil.measurement.acquisition import MeasurementSet, as_found, table_lists
from beamhil.measurement.in_phase import ChannelLevels, measure_in_phase
from beamhil.measurement.inference import InferenceFacts, with_refuted
from beamhil.measurement.phase_readings import measure_phases
from beamhil.measurement.plane_fill import PlaneFill
from beamhil.measurement.plane_patterns import PlaneScan
from beamhil.measurement.scan_plan import ScanPlan
from beamhil.project.unit import UnitUnderTest

_LEAST_SEEN = 1e-3
Unsettled = Callable[[MeasurementSet, Sequence[str], int], dict[str, IntArray]]


def measure_on_plane(
    unit: UnitUnderTest,
    bench: BenchProtocol,
    scanned: Calibration | None,
    unsettled: Unsettled,
    progress: Progress,
) -> MeasurementSet:
    """`scanned` has the elements' fields on this plane. With it, they fill most of that."""
    plan = ScanPlan.of(unit.project, unit.beams.values())
    unit, bench = as_found(unit, bench, bench.fixed_at)
    judged, drawn = table_lists(unit, plan, bench.fixed_at)
    frequencies_hz = sorted({hz for own in judged for hz in own.pattern.frequencies_hz})
    scan, facts = PlaneScan.of(unit.project, bench, frequencies_hz, progress), None
    fields = (
        [np.asarray(scanned.nearest(hz).near_fields) for hz in frequencies_hz] if scanned else None
    )
    if fields:
        places, worst, refuted = scan.read_part([*judged, *drawn], fields)
        miss_db = round(float(to_db(worst)), 1)
        facts = InferenceFacts(directions=places, checks=places * len(judged), miss_db=miss_db)
        facts = with_refuted(facts, judged, {row: miss_db for row in refuted if row < len(judged)})
        scan.read_whole([own for own in judged if own.pattern.name in facts.refuted])
    else:
        scan.read_whole([*judged, *drawn])
    patterns = {own.pattern.name: own.pattern for own in judged}
    holds = not facts or len(facts.refuted) < len(judged)
    found = MeasurementSet(
        "near_field",
        patterns,
        {own.pattern.name: own.pattern for own in drawn if holds},
        scan.noise_rms,
        scan.reader.jump_db,
        room=bench.room if isinstance(bench, GatedBench) else None,
        inference=facts,
        plane=scan.facts(judged),
    )
    if any(beam.min_gain_db is not None for beam in unit.beams.values()):
        fresh, errors = _fresh_fields(scan, fields if holds else None)
        models = {
            hz: _Elements(scan, hz, fresh.on_plane[k, :-1], fresh.at_centre[k, :-1], errors[k])
            for k, hz in enumerate(frequencies_hz)
        }
        read = measure_in_phase(unit, bench, plan, patterns, progress, models)
        drifts = dict(zip(frequencies_hz, scan.reader.level_now().tolist(), strict=True))
        found = replace(found, in_phase=tuple(_over(own, drifts[own.frequency_hz]) for own in read))
    if facts and (names := [name for name in patterns if name not in facts.refuted]):
        rows = unsettled(found, names, 0)
        opened = [own for own in judged if own.pattern.name in rows]
        scan.read_whole(
            [own for own in opened if scan.improvable[own][rows[own.pattern.name]].any()]
        )
    phases = measure_phases(unit, bench, progress)
    return replace(found, drift_db=scan.reader.jump_db, phases=phases, plane=scan.facts(judged))


def _over(read: ChannelLevels, drift: float) -> ChannelLevels:
    """On the scale of the scan's first tie."""
    changes = {
        key: tuple(x / drift for x in getattr(read, key)) for key in ("levels", "deviations")
    }
    return read.model_copy(update=changes | {"bound": read.bound / drift})


def _fresh_fields(
    scan: PlaneScan, known: list[ComplexArray] | None
) -> tuple[ElementFields, FloatArray]:
    """The elements' fields now, and their relative error at each frequency.

    A unit that has moved a little still has the beams' fields in the span of the `known` ones, but
    the probe in the middle sees each element otherwise.
    """
    reader, plane = scan.reader, scan.reader.plane
    if known:
        fills = PlaneFill.for_each(plane, known, reader.seed)
        places_mm = np.vstack([plane.places_mm.reshape(-1, 2)[fills[0].places], CENTRE])
        read = coded_fields(reader, places_mm, "Reading every element")[0]
        noise_rms = reader.noise_rms / readings_each(reader.bench.states.channels) ** 0.5
        filled = [
            [fill.filled(one[:-1], noise) for one in own]
            for fill, own, noise in zip(fills, read, noise_rms, strict=True)
        ]
        if not any(one.is_refuted for own in filled for one in own[:-1]):
            fields = np.array([[one.field for one in own] for own in filled])
            squares = np.array([[one.residual_rms**2 for one in own] for own in filled])
            errors = np.sqrt(squares.mean(axis=1) / np.mean(np.abs(read) ** 2, axis=(1, 2)))
            return ElementFields(fields, read[..., -1]), errors
    return scan_elements(reader), np.zeros(len(reader.frequencies_hz))


@dataclass(frozen=True, eq=False)
class _Elements:
    """Carries each channel's level from the middle of the plane to a direction."""

    scan: PlaneScan
    frequency_hz: float
    on_plane: ComplexArray
    at_centre: ComplexArray
    error: float

    @property
    def probe(self) -> Position:
        return Position(0.0)

    def level_ratios(self, direction: Position) -> tuple[FloatArray, float]:
        transform, at_deg = self.scan.transform(self.frequency_hz), np.array([direction])
        gains = transform.far_field(self.on_plane, at_deg)[:, 0]
        total, cophased = np.abs(gains).sum(), np.tensordot(np.sign(gains).conj(), self.on_plane, 1)
        error = budget_of(transform, cophased, at_deg, np.array([total + 0j]))
        # The probe's error is the same in the beam, and is counted there.
        relative = (error.total - error.probe).item() / max(total, 1e-300)
        # What a dead channel gives is noise, in both.
        seen = np.maximum(np.abs(self.at_centre), _LEAST_SEEN * np.abs(self.at_centre).max())
        return np.abs(gains) / seen, float(relative + self.error)
