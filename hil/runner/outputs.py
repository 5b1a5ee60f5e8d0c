"""The result, the JUnit file and the report, all made from the record."""

from pathlib import Path
from typing import Any

from beamhil.calibration.gating.gate import Gate
from beamhil.calibration.model.calibration import Calibration
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.inputs import allow_run_files
from beamhil.lut.core.storage import JUNIT, REPORT, RESULT, VERDICT_FILES, PathLike, write_file
from beamhil.measurement.range_correction import in_far_field
from beamhil.measurement.sweep import ScanKind
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.records import folder as files
from beamhil.records.conditions import as_measured
from beamhil.records.events import Checked, Publisher
from beamhil.records.store import FILE_NAME, Record, open_record
from beamhil.report import write_report
from beamhil.report.curves import Measured
from beamhil.report.junit import junit_xml
from beamhil.steps.room import frequencies_read_hz
from beamhil.verification.channels import bad_channels
from beamhil.verification.result import JUDGED_AGAIN, Outcome, Result, load_result
from beamhil.verification.room_summary import curves_of, summary_of
from beamhil.verification.verdict import verdict_of


def publish(project: Project, record: Record, folder: Path, events: Publisher) -> Result:
    """Judge a run whose readings are all there. A finished one keeps its files, if whole."""
    result, measured = _judged(project, record)
    for beam in result.judged:
        for check in beam.checks:
            events.publish(Checked("verify", beam.name, check))
    stored = files.loaded(load_result, folder / RESULT) if record.finished else None
    if stored is None or not all((folder / name).exists() for name in VERDICT_FILES):
        _write(folder, result, project, record.calibration, measured)
        record.finished = True
    elif (first := stored.outcome) != result.outcome:
        note = f"The files in {folder} still give the run's first verdict, {first}. Measure again."
        return result.model_copy(update={"messages": (*result.messages, note)})
    return result


def publish_unfinished(
    project: Project, record: Record, folder: Path, outcome: Outcome, reason: str
) -> Result:
    """Say why a run ended before its verdict."""
    gate = Gate(record.room) if record.room else None
    frequencies_hz = frequencies_read_hz(project)
    kind: ScanKind = "mechanical" if "positioner" in project.drivers else "electronic"
    result = Result(
        outcome=outcome,
        scan="near_field" if project.plane else kind,
        messages=(reason,),
        bad_channels=bad_channels(project, record.calibration),
        room=gate and summary_of(gate, frequencies_hz, project.settings.verify.averages),
        target=project.target,
        serial=project.settings.board.serial,
        **_facts(record) | {"basis": project.basis},
    )
    curves = curves_of(gate, frequencies_hz) if gate else None
    _write(folder, result, project, record.calibration, None, curves)
    record.finished = outcome == "fail"
    return result


def judge_record(
    project: Project, folder: PathLike, output: PathLike | None = None, *, overwrite: bool = False
) -> Result:
    """A finished run's readings under the limits of `project`, with no bench.

    With `output`, the result, the JUnit file and the report go into that other folder. They replace
    an earlier judgement, and anything else of those names only with `overwrite`.
    """
    with open_record(Path(folder)) as record:
        project = as_measured(project, record)
        result, measured = _judged(project, record)
    note = f"{JUDGED_AGAIN} {Path(project.source).name}."
    result = result.model_copy(update={"messages": (*result.messages, note)})
    if output is not None:
        _require_free(Path(output), overwrite)
        allow_run_files(output)
        _write(Path(output), result, project, measured[0].calibration, measured)
    return result


def _require_free(folder: Path, overwrite: bool) -> None:
    if (folder / FILE_NAME).exists():
        raise InputError(f"{folder}: holds a run, whose verdict stays. Use another folder.")
    found = [name for name in VERDICT_FILES if (folder / name).exists()]
    if overwrite or not found:
        return
    old = files.loaded(load_result, folder / RESULT)
    if not (old and old.is_judged_again):
        raise InputError(
            f"{folder}: holds a {found[0]} that is not from `record judge`. Use another folder, "
            "or add --overwrite."
        )


def _judged(project: Project, record: Record) -> tuple[Result, Measured]:
    if (measurements := record.measurements()) is None:
        raise InputError(
            f"{record.path.parent}: that run stopped before its scan was done. Finish it with "
            "`beamhil run --resume`."
        )
    if record.table is None:
        raise InputError(f"{record.path}: is damaged: it has a scan and no table. Measure again.")
    unit = UnitUnderTest(project, record.table, record.calibration)
    measurements = in_far_field(unit, measurements)
    return verdict_of(unit, measurements, _facts(record)), (unit, measurements)


def _facts(record: Record) -> dict[str, Any]:
    span_s = record.time_span_s()
    return {
        "basis": record.basis,
        "readings": record.count(),
        "instruments": record.instruments or {},
        "correction": record.correction,
        "versions": record.versions,
        "started": record.started,
        "finished": record.measured,
        "bench_time_s": span_s and round(span_s[1] - span_s[0], 3),
        "events": record.events(),
    }


def _write(
    folder: Path,
    result: Result,
    project: Project,
    calibration: Calibration | None,
    measured: Measured | None,
    room_curves: dict[str, list[float]] | None = None,
) -> None:
    calibration = measured[0].bench_calibration if measured else calibration
    if measured and (room := measured[1].room):
        room_curves = curves_of(Gate(room), [*measured[1].noise_rms])
    result.save(folder / RESULT)
    write_file(folder / JUNIT, junit_xml(result))
    write_report(folder / REPORT, result, project, calibration, measured, room_curves)
