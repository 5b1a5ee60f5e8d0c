"""Verification: fresh readings of every entry, judged against the beams' own limits."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from beamhil.calibration.model.aperture_patterns import AperturePatterns
from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.protocols import BenchProtocol
from beamhil.lut.core.errors import CalibrationRefusedError, InputError, UnreachableError
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import IntArray, Progress, no_progress
from beamhil.lut.tables.table import Table
from beamhil.measurement.acquisition import MeasurementSet, ModelSource, measure_table
from beamhil.measurement.bench_time import lattice_for, pace_on, require_method_suits, should_infer
from beamhil.measurement.inference import can_infer
from beamhil.measurement.plane_acquisition import measure_on_plane
from beamhil.measurement.range_correction import in_far_field
from beamhil.measurement.scan_plan import ScanPlan, reachable
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.steps.calibration import calibrate_for_inference
from beamhil.steps.polarisation import require_co_polar
from beamhil.steps.room import frequencies_read_hz, gated
from beamhil.steps.scanner import fills_plane, has_plane_fields
from beamhil.verification.result import Result
from beamhil.verification.verdict import unsettled_rows, verdict_of

_STUCK = "Several channels ignore their codes, and their patterns cannot be told apart."


def verify(
    project: Project,
    bench: BenchProtocol,
    table: Table,
    calibration: Calibration | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Measure the table and judge it. Nothing is stored; `run` keeps a record."""
    unit = UnitUnderTest.checked(project, table, calibration)
    unit.require_verifiable()
    require_method_suits(project)
    before = bench.readings
    bench = gated(project, bench, [*unit.beams.values()], progress, stops=True)
    measurements = in_far_field(unit, measure(unit, bench, progress))
    return verdict_of(
        unit, measurements, {"basis": bench.basis, "readings": bench.readings - before}
    )


def measure(unit: UnitUnderTest, bench: BenchProtocol, progress: Progress) -> MeasurementSet:
    """By `verify.method`."""
    if unit.project.plane:
        return _measure_by_scanner(unit, bench, progress)
    require_co_polar(unit.project, bench)
    found = None if bench.fixed_at else _model_for(unit, bench, progress)
    source = None if found is None else ModelSource(found, partial(_unsettled, unit))
    with one_blas_thread():
        return measure_table(unit, bench, progress, source)


def _measure_by_scanner(
    unit: UnitUnderTest, bench: BenchProtocol, progress: Progress
) -> MeasurementSet:
    project, beams, given = unit.project, [*unit.beams.values()], unit.bench_calibration
    frequencies_hz = frequencies_read_hz(project, beams)
    serves = has_plane_fields(project, given, frequencies_hz)
    scanned = None
    if fills_plane(project, beams, pace_on(project, bench, len(frequencies_hz)), serves):
        scanned = given if serves else calibrate_for_inference(unit, bench, progress)
    with one_blas_thread():
        found = measure_on_plane(unit, bench, scanned, partial(_unsettled, unit), progress)
    if not (found.inference and scanned) or serves:
        return found
    statuses = tuple(own.status for own in scanned.channels)
    return replace(found, inference=found.inference.model_copy(update={"statuses": statuses}))


def _model_for(
    unit: UnitUnderTest, bench: BenchProtocol, progress: Progress
) -> Calibration | str | None:
    """The calibration to infer from, or why there is none. `None` if readings are quicker."""
    project, beams, given = unit.project, [*unit.beams.values()], unit.bench_calibration
    frequencies_hz = frequencies_read_hz(project, beams)
    pace = pace_on(project, bench, len(frequencies_hz))
    serves = can_infer(given, frequencies_hz) and _suits_range(unit, given)
    noise = given.relative_noise if given else 0.0
    if not should_infer(project, beams, pace, serves, noise):
        return None
    if serves:
        return given
    if not lattice_for(project, beams, pace).fits:
        return "The aperture needs more directions than a calibration can hold."
    if given and sum(own.status == "stuck" for own in given.channels) > 1:
        return _STUCK
    try:
        found = calibrate_for_inference(unit, bench, progress)
    except (CalibrationRefusedError, InputError, UnreachableError) as error:
        return str(error)
    return found if can_infer(found, frequencies_hz) else _STUCK


def _suits_range(unit: UnitUnderTest, given: Calibration | None) -> bool:
    """It was made at this distance, and turned to wherever the verdict looks."""
    project = unit.project
    patterns = given and given.samples(project.array)
    if not (given and isinstance(patterns, AperturePatterns)):
        return False
    scanned_deg = reachable(project, ScanPlan.of(project, ()).outline)
    return bool(
        given.probe_distance_m == unit.probe_distance_m
        and project.capabilities("positioner").mount.reaches(given.probe_deg)[0]
        and patterns.covers(scanned_deg).all()
    )


def _unsettled(
    unit: UnitUnderTest, measurements: MeasurementSet, names: Sequence[str], tightest: int
) -> dict[str, IntArray]:
    return unsettled_rows(unit, in_far_field(unit, measurements), names, tightest)
