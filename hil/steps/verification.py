"""Verification: fresh readings of every entry, judged against the beams' own limits."""

from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.protocols import BenchProtocol
from beamhil.lut.core.units import Progress, no_progress
from beamhil.lut.tables.table import Table
from beamhil.measurement.acquisition import measure_table
from beamhil.measurement.range_correction import in_far_field
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.steps.room import gated
from beamhil.verification.result import Result
from beamhil.verification.verdict import verdict_of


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
    before = bench.readings
    bench = gated(project, bench, [*unit.beams.values()], progress, stops=True)
    measurements = in_far_field(unit, measure_table(unit, bench, progress))
    return verdict_of(
        unit, measurements, {"basis": bench.basis, "readings": bench.readings - before}
    )
