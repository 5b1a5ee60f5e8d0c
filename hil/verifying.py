"""Verification: fresh readings of every entry, judged against the beams' own limits."""

from typing import Any

from beamhil.calibration.result import Calibration
from beamhil.drivers.protocols import Rig
from beamhil.lut.errors import InputError
from beamhil.lut.tables.table import Table
from beamhil.lut.units import Progress, no_progress
from beamhil.project import Project
from beamhil.result import Result, combined
from beamhil.verification.survey import Survey, take_survey
from beamhil.verification.verdict import explain, judge


def verify(
    project: Project,
    bench: Rig,
    table: Table,
    calibration: Calibration | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Measure the table and judge it. Nothing is stored; `run` keeps a record."""
    require_matching(project, table, calibration)
    before = bench.readings
    survey = take_survey(project, bench, table, calibration, progress)
    facts = {"basis": bench.basis, "readings": bench.readings - before}
    return verdict_of(project, table, calibration, survey, facts)


def verdict_of(
    project: Project,
    table: Table,
    calibration: Calibration | None,
    survey: Survey,
    facts: dict[str, Any],
) -> Result:
    """`facts` are the fields of the result that say how the readings were taken."""
    beams = judge(project, table, calibration, survey)
    checks = [check for beam in beams for check in beam.checks]
    return Result(
        outcome=combined(beam.outcome for beam in beams),
        scan=survey.kind,
        marginal=any(check.marginal and check.outcome == "pass" for check in checks),
        messages=explain(project, beams, table, calibration, survey),
        beams=beams,
        target=project.target,
        calibration=table.calibration,
        serial=project.settings.board.serial,
        **facts,
    )


def require_matching(project: Project, table: Table, calibration: Calibration | None) -> None:
    """Refuse a table or a calibration that was made for something else."""
    table.target.require(project.target, "The table")
    if calibration is None:
        return
    calibration.target.require(project.target, "The calibration")
    if table.calibration not in (None, calibration.id):
        raise InputError(
            f"The table was built on calibration {table.calibration}, not on {calibration.id}. "
            "Give that calibration, or build the table again."
        )
