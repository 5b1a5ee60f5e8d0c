"""Every reading that a verdict rests on: the patterns, the noise, and the drift over the scan."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from beamhil.calibration.acquisition.noise import NOISE_READINGS, noise_of_repeats
from beamhil.calibration.estimation.part_survey import Restated, learn_part
from beamhil.calibration.gating.bench import CheckedBench, GatedBench
from beamhil.calibration.gating.room import Room
from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import is_difference
from beamhil.lut.core.errors import DriftError, InputError, UnreachableError
from beamhil.lut.core.units import FloatArray, IntArray, Progress, no_progress, to_db
from beamhil.lut.hardware.states import Codes
from beamhil.lut.tables.compiler import compile_entry
from beamhil.measurement.bench_time import pace_on
from beamhil.measurement.crosstalk import crosstalk_lists, least_crosstalk
from beamhil.measurement.direct_reader import DirectReader
from beamhil.measurement.in_phase import ChannelLevels, measure_in_phase
from beamhil.measurement.inference import InferenceFacts, infer, with_refuted
from beamhil.measurement.interpolation import COVERAGE
from beamhil.measurement.measured_array import MeasuredArray
from beamhil.measurement.phase_readings import PhaseReading, measure_phases
from beamhil.measurement.plane_patterns import PlaneFacts
from beamhil.measurement.scan_plan import ScanPlan, between, distinct, reachable, strong_direction
from beamhil.measurement.spot_checks import TIGHTEST
from beamhil.measurement.sweep import (
    Pattern,
    ScanKind,
    ScanList,
    read_towards,
    scan_kind,
    scan_lists,
)
from beamhil.project.models import Banks
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest

_ROUNDS = 4
"""Of readings for open checks. Each may move a peak or a main lobe's edge, and so open more."""


@dataclass(frozen=True, eq=False)
class MeasurementSet:
    kind: ScanKind
    patterns: dict[str, Pattern]
    uncalibrated: dict[str, Pattern]
    """The same beams with nominal codes, for comparison only."""
    noise_rms: dict[float, float]
    """Of one point of a pattern, in volts, by frequency."""
    drift_db: float
    distance_m: float | None = None
    """Set once the patterns have been corrected from that distance to the far field."""
    room: Room | None = None
    """Set if the readings were time-gated."""
    aliasing: float = 0.0
    """What the scan's checks found (V). The patterns' uncertainties include it."""
    crosstalk: float = 0.0
    """The most that the scan found (V). The patterns' uncertainties include it."""
    ungated: dict[str, Pattern] = field(default_factory=dict)
    """Some beams as they read with no gate, for comparison only."""
    in_phase: tuple[ChannelLevels, ...] = ()
    """The references of `min_gain_db`."""
    phases: tuple[PhaseReading, ...] = ()
    """Of the beams that have a `max_phase_error_deg`."""
    is_resteered: bool = False
    """An electronic scan that an earlier release made, by steering each beam to the probe."""
    unsquinted: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """By beam, the frequencies that were read with another's steering, and are left out."""
    inference: InferenceFacts | None = None
    """Set if the measured model of the array was used, or tried."""
    plane: PlaneFacts | None = None
    """Set if a scanner took the readings."""


class ModelSource(NamedTuple):
    calibration: Calibration | str
    """With the whole aperture's patterns, or why there is none."""
    unsettled: Callable[[MeasurementSet, Sequence[str], int], dict[str, IntArray]]
    """By beam, the inferred rows that leave open a check of the named ones, or a crossover;
    and the worst points of that many of the tightest checks."""


def measure_table(
    unit: UnitUnderTest,
    bench: BenchProtocol,
    progress: Progress = no_progress,
    source: ModelSource | None = None,
) -> MeasurementSet:
    """Measure the table's entries afresh: every direction, or with a `source` by inference."""
    plan = ScanPlan.of(unit.project, unit.beams.values())
    unit, bench = as_found(unit, bench, _reference(unit, plan, bench.fixed_at).at)
    if not isinstance(bench, GatedBench):
        return _measure(unit, bench, plan, progress, source)
    codes = {entry.name: entry.codes for entry in unit.entries}
    count = unit.project.settings.verify.before_calibration * (bench.fixed_at is None)
    compared = [*unit.beams][:count]
    checked = CheckedBench(bench, {codes[name] for name in compared})
    found = _measure(unit, checked, plan, progress, source)
    patterns = {
        name: replace(pattern, uncertainty=pattern.uncertainty + checked.aliasing)
        for name, pattern in found.patterns.items()
    }
    ungated = {}
    for pattern in (found.patterns[name] for name in compared):
        if pattern.inferred.any() or not len(pattern.values):
            continue
        places = map(Position._make, pattern.directions_deg.tolist())
        keys = [(codes[pattern.name], pattern.frequencies_hz, at) for at in places]
        ungated[pattern.name] = replace(
            pattern, values=np.array([checked.ungated[k] for k in keys])
        )
    return replace(found, patterns=patterns, aliasing=checked.aliasing, ungated=ungated)


def as_found(
    unit: UnitUnderTest, bench: BenchProtocol, at: Position | None
) -> tuple[UnitUnderTest, BenchProtocol]:
    """A scan relies on which codes are full gain and which are off, so it takes nobody's word.

    With no direction `at` in which to screen the part, it takes the calibration's.
    """
    calibration, settings = unit.bench_calibration, unit.project.settings
    states = calibration.nominal(bench.states) if calibration else bench.states
    frequency_hz, averages = unit.project.array.frequency_hz, settings.verify.averages
    if at and (part := learn_part(Restated(bench, states), frequency_hz, at, averages)):
        states = part.states(states)
        unit = replace(unit, found_states=states)
        if calibration or not unit.table.calibration:
            what = "phase sense" if part.gain_curve is None else "gain curve"
            warnings.warn(
                f"The board's {what} is not the one that the table was built for. Calibrate on "
                "this bench, and build the table again.",
                stacklevel=1,
            )
    if states is bench.states:
        return unit, bench
    if isinstance(bench, GatedBench):
        return unit, GatedBench(Restated(bench.raw, states), bench.room)
    return unit, Restated(bench, states)


class _Reference(NamedTuple):
    """A source that dies in the night makes every notch look perfect. This reading shows it."""

    beam: Beam
    row: int
    at: Position


def _reference(unit: UnitUnderTest, plan: ScanPlan, fixed_at: Position | None) -> _Reference:
    beam = min(unit.beams.values(), key=lambda beam: (is_difference(beam), abs(beam.steer_deg)))
    directions_deg = _needed_deg(unit, plan, beam, fixed_at)
    if not len(directions_deg):
        raise InputError("The positioner's soft limits leave nothing to scan. Widen them.")
    offsets_deg = directions_deg - strong_direction(unit.project.array, beam)
    row = int(np.linalg.norm(offsets_deg, axis=1).argmin())
    return _Reference(beam, row, fixed_at or Position(*directions_deg[row].tolist()))


def _needed_deg(
    unit: UnitUnderTest, plan: ScanPlan, beam: Beam, fixed_at: Position | None
) -> FloatArray:
    if beam.name in unit.rows:
        return reachable(unit.project, _of_row(plan, beam))
    return reachable(unit.project, plan.directions(beam, fixed_at is not None))


def table_lists(
    unit: UnitUnderTest, plan: ScanPlan, fixed_at: Position | None
) -> tuple[list[ScanList], list[ScanList]]:
    """Blank patterns of the entries that are judged, and of the nominal codes that are drawn."""
    beams, count = unit.beams, unit.project.settings.verify.before_calibration
    wanted = [
        (beams[e.name], e.codes, _needed_deg(unit, plan, beams[e.name], fixed_at))
        for e in unit.entries
        if e.name in beams
    ]
    whole = [beam for name, beam in beams.items() if name not in unit.rows]
    compared = whole[: count if unit.table.calibration else 0]
    lists = scan_lists(unit, [*wanted, *_nominal(unit.project, plan, compared)])
    return lists[: len(wanted)], lists[len(wanted) :]


def _measure(
    unit: UnitUnderTest,
    bench: BenchProtocol,
    plan: ScanPlan,
    progress: Progress,
    source: ModelSource | None,
) -> MeasurementSet:
    project, beams, settings = unit.project, unit.beams, unit.project.settings.verify
    averages, (judged, drawn) = settings.averages, table_lists(unit, plan, bench.fixed_at)
    lists = [*judged, *drawn]

    beam, peak, at = _reference(unit, plan, bench.fixed_at)
    reference = lists[list(beams).index(beam.name)]
    frequencies_hz = sorted({f for own in lists for f in own.pattern.frequencies_hz})
    noise_rms = _noise_rms(bench, frequencies_hz, at, averages)
    pace = pace_on(project, bench, len(frequencies_hz))
    first = np.abs(read_towards(bench, reference, peak, averages).values)

    quiet = crosstalk_lists(unit, bench, reference, frequencies_hz)
    reader = DirectReader(project, bench, plan, pace, noise_rms, quiet, progress)
    found = MeasurementSet(
        scan_kind(bench),
        {own.pattern.name: own.pattern for own in judged},
        {own.pattern.name: own.pattern for own in drawn},
        noise_rms,
        0.0,
        room=bench.room if isinstance(bench, GatedBench) else None,
    )
    in_phase = partial(measure_in_phase, unit, bench, plan, found.patterns, progress)
    if source is None or isinstance(source.calibration, str):
        reader.read(lists, is_raster=True)
        facts = source and InferenceFacts(failure=str(source.calibration))
        found = replace(found, in_phase=in_phase(), inference=facts)
    else:
        known = source.calibration
        models, facts = infer(unit, bench, known, plan, pace, judged, drawn, noise_rms, progress)
        # Crosstalk is the same in every direction, so the probe's constant shows if there is any.
        constant = max(abs(model.fit.response.offset) for model in models.values())
        if constant < least_crosstalk(float(np.abs(reference.pattern.values).max())) / 2:
            reader.quiet = quiet if len(facts.refuted) == len(judged) else ()
        found = _settled(found, facts, judged, reader, source, models, partial(in_phase, models))
        if not any(own.pattern.inferred.any() for own in judged):
            found = replace(found, in_phase=in_phase(), uncalibrated={})
    phases = measure_phases(unit, bench, progress)
    last = np.abs(read_towards(bench, reference, peak, averages).values)
    explained = COVERAGE * np.array([noise_rms[f] for f in reference.pattern.frequencies_hz])
    changes_db = np.abs(to_db(last) - to_db(first))
    drift_db = float(changes_db.max(where=np.abs(last - first) > explained, initial=0.0))
    if drift_db > settings.max_drift_db:
        raise DriftError(
            f"The peak of beam {beam.name!r} changed by {drift_db:.1f} dB during the scan, more "
            f"than verify.max_drift_db ({settings.max_drift_db:g}). Check the source, the cables "
            "and the board's supply."
        )
    crosstalk = reader.crosstalk(float(np.abs(reference.pattern.values).max()))
    for pattern in (own.pattern for own in lists):
        own_crosstalk = [crosstalk.get(hz, 0.0) for hz in pattern.frequencies_hz]
        pattern.uncertainty[~pattern.inferred] += own_crosstalk
    return replace(
        found,
        drift_db=max(drift_db, float(changes_db[0])),
        phases=phases,
        crosstalk=max(crosstalk.values(), default=0.0),
    )


def _settled(
    found: MeasurementSet,
    facts: InferenceFacts,
    lists: Sequence[ScanList],
    reader: DirectReader,
    source: ModelSource,
    models: dict[float, MeasuredArray],
    in_phase: Callable[[], tuple[ChannelLevels, ...]],
) -> MeasurementSet:
    """Read what the model leaves open, and then all of each beam that refuted it."""
    names = [name for name in found.patterns if name not in facts.refuted]
    found = replace(found, in_phase=in_phase() if names else ())
    for done in range(1, _ROUNDS + 1):
        rows = source.unsettled(found, names, TIGHTEST * (done == 1)) if names else {}
        rows = {name: own for name, own in rows.items() if name not in facts.refuted}
        missed = reader.replace_rows(lists, rows, models)
        facts = with_refuted(facts, lists, missed)
        names = [name for name in rows if name not in facts.refuted]
    reader.read_again([own for own in lists if own.pattern.name in facts.refuted])
    return replace(found, inference=facts)


def _of_row(plan: ScanPlan, beam: Beam) -> FloatArray:
    """The main lobe and the notches alone, which is all that a row of an edge PROM needs."""
    cut = plan.principal_cuts(beam)
    notches = [own.directions for own in plan.grids(beam).values() if own.zone.kind == "notch"]
    near = plan.in_mainlobe(beam, cut)
    # Readings just outside a notch show that no lobe's top hides at its ends.
    flank_deg = 2 * plan.step_deg
    for notch in beam.notches:
        near |= between(cut, (notch.from_deg - flank_deg, notch.to_deg + flank_deg), (-90, 90))
    return distinct(cut[near], *notches)


def _nominal(
    project: Project, plan: ScanPlan, beams: Sequence[Beam]
) -> Iterator[tuple[Beam, Codes, FloatArray]]:
    """The principal cuts of some beams, with the codes that they would have uncalibrated."""
    banks = Banks.of(project, None)
    for beam in beams:
        with suppress(UnreachableError):
            codes = compile_entry(banks.model(beam), beam).codes
            yield beam, codes, reachable(project, plan.principal_cuts(beam))


def _noise_rms(
    bench: BenchProtocol, frequencies_hz: Sequence[float], at: Position, averages: int
) -> dict[float, float]:
    """From repeated readings with every channel at its lowest gain."""
    states, power_only = bench.states, bench.power_only
    # Alternate signs keep the sum low on a board that has no attenuator.
    signs = np.arange(states.channels) % 2 * (states.phase_steps // 2)
    quiet = Codes.of(np.abs(states.values[:, :, 0]).argmin(axis=1), signs)
    count = NOISE_READINGS * (2 if power_only else 1)
    readings = np.array([bench.read(quiet, frequencies_hz, at).values for _ in range(count)])
    # Averaging lowers the noise only where there is phase.
    noise = noise_of_repeats(readings, power_only) / np.sqrt(1 if power_only else averages)
    return dict(zip(frequencies_hz, noise.tolist(), strict=True))
