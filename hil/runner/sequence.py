"""The whole job, with a record: calibrate, choose codes, trim, verify."""

from contextlib import ExitStack
from pathlib import Path

from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.bench import Bench
from beamhil.lut.core.errors import BenchError, DriftError, InputError, UnreachableError
from beamhil.lut.core.storage import CALIBRATION, TABLE, VERDICT_FILES, PathLike
from beamhil.lut.core.units import Progress, no_progress
from beamhil.lut.synthesis.design import ideal_design
from beamhil.lut.tables.table import Table
from beamhil.measurement.bench_time import require_method_suits
from beamhil.project.models import bench_temperature_c, require_some_suit
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest, require_matching
from beamhil.records import folder as files, provenance
from beamhil.records.events import Incident, Publisher, RunEvent, StepStarted
from beamhil.records.replay import RecordedBench
from beamhil.records.store import Record, open_record, utc_now
from beamhil.runner.outputs import publish, publish_unfinished
from beamhil.runner.steps import take_steps
from beamhil.station.session import open_bench, require_drivers, roles_of
from beamhil.steps.room import require_suitable
from beamhil.verification.result import Outcome, Result


def run(
    project: Project,
    folder: PathLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    table: Table | None = None,
    calibration: Calibration | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Do every step, and write the record, the table and the report into `folder`.

    A `calibration` is used in place of a new one. A `table` is verified as it is, with no trim. A
    bench fault gives a result whose outcome is `error`. An interruption is stored as `aborted`,
    and is then raised again.
    """
    folder = Path(folder)
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other. Give one of them.")
    _check_before_connecting(project, table, calibration)
    with files.claimed(folder), ExitStack() as stack:
        occupied = files.holds_work(folder)
        if occupied and not (resume or overwrite):
            raise files.refuse_to_overwrite(folder)
        own_files = files.files_to_write(folder, table, calibration)
        bench_stack = stack.enter_context(ExitStack())
        bench = None
        if occupied and overwrite:
            # The old run goes only once there is a bench to make a new one with.
            bench = bench_stack.enter_context(open_bench(project))
        resuming = occupied and resume
        if resuming:
            with open_record(folder) as earlier:
                provenance.require_same_project(earlier, project)
        else:
            files.remove(folder, own_files)
        record = stack.enter_context(open_record(folder, write=True))
        if not resuming:
            provenance.begin(record, project)
        _adopt(record, table, calibration)
        events = Publisher(progress, record.listen)

        def stop(outcome: Outcome, reason: str) -> Result:
            events.publish(Incident("run", reason))
            return publish_unfinished(project, record, folder, outcome, reason)

        try:
            with bench_stack:
                if record.scan is None:
                    bench = bench or bench_stack.enter_context(open_bench(project))
                    _measure(project, bench, record, events, resuming, own_files)
            return publish(project, record, folder, events)
        except UnreachableError as error:
            return stop("fail", str(error))
        except BenchError as error:
            return stop("error", str(error))
        except KeyboardInterrupt as interruption:
            stop("aborted", "The run was interrupted.")
            interruption.add_note("Every reading is kept; add --resume to go on.")
            raise
        except Exception as error:
            if not isinstance(error, InputError):
                stop("error", f"Unexpected {type(error).__name__}: {error}.")
            raise


def _adopt(record: Record, table: Table | None, calibration: Calibration | None) -> None:
    """Enter what the user brought as the result of the steps that it replaces."""
    folder = record.path.parent
    if table is not None and record.count() and record.table is None:
        raise InputError(
            f"{folder}: was started by `beamhil run`. Resume it with that command, or start "
            "afresh with --overwrite."
        )
    for key, given in (("calibration", calibration), ("table", table)):
        if given is None:
            continue
        stored = getattr(record, key)
        is_same = stored is not None and stored.model_dump_json() == given.model_dump_json()
        # Once there is a table, it is too late to bring a calibration.
        if not is_same and (stored or record.table):
            raise InputError(
                f"{folder}: was started with another {key}. Give that one, or start afresh with "
                "--overwrite."
            )
        setattr(record, key, given)


def _measure(
    project: Project,
    bench: Bench,
    record: Record,
    events: Publisher,
    resuming: bool,
    own_files: tuple[str, ...],
) -> None:
    folder, recorded = record.path.parent, RecordedBench(bench, record, events)
    if resuming:
        provenance.require_same_devices(record, bench)
        files.remove(folder, VERDICT_FILES)
        events.begin("resume")
        events.publish(Incident("resume", f"Resumed after {record.count()} readings."))
        # Until the table is final, readings are compared with each other in phase too.
        recorded.require_same_response(phase_counts=record.table is None)
    record.instruments, record.basis = bench.identities, bench.basis
    record.power_only = bench.power_only
    saved: dict[str, object] = {}

    def save_results(event: RunEvent) -> None:
        if isinstance(event, StepStarted):
            table = record.table or record.untrimmed
            for name, result in ((CALIBRATION, record.calibration), (TABLE, table)):
                if name in own_files and result is not None and saved.get(name) is not result:
                    result.save(folder / name)
                    saved[name] = result

    events.listeners.append(save_results)
    try:
        measurements = take_steps(project, recorded, record, events)
    except DriftError:
        record.set_aside(events.step)
        raise
    record.measured = utc_now()
    record.put_measurements(measurements)


def _check_before_connecting(
    project: Project, table: Table | None, calibration: Calibration | None
) -> None:
    """Find a mistake in the project now, and not after an hour of calibration."""
    require_drivers(project, roles_of(project))
    require_matching(project, table, calibration)
    require_method_suits(project)
    require_suitable(project, [entry.beam for entry in table.entries] if table else ())
    if table is not None:
        UnitUnderTest(project, table, calibration).require_verifiable()
        return
    if bench_temperature_c(project) != project.settings.table.reference_temperature_c:
        raise InputError(
            f"{project.source}: a run calibrates and trims at table.reference_temperature_c, and "
            "verify.temperature_c differs. Remove it, or use `beamhil verify` on a built table."
        )
    require_some_suit(project, project.beams)
    beams = project.beams if project.settings.edge_prom else project.require_beams()
    for beam in {(beam.method, repr(beam.options)): beam for beam in beams}.values():
        try:
            ideal_design(project.array, beam)
        except UnreachableError:
            # The build says so again, and then it goes into the record.
            continue
