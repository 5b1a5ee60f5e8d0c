"""The order of a run's steps, for a recorded run and for a dry run alike."""

from dataclasses import dataclass

from beamhil.calibration.gating.bench import GatedBench
from beamhil.calibration.gating.room import Room
from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.protocols import BenchProtocol
from beamhil.lut.tables.table import Table
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.records.events import Publisher
from beamhil.records.store import Record
from beamhil.steps.calibration import calibrate, trim
from beamhil.steps.room import bench_beams, require_deep_enough, survey
from beamhil.steps.table import build_table
from beamhil.steps.verification import measure


@dataclass
class Unrecorded:
    """The steps' results, where there is no `Record` to hold them."""

    calibration: Calibration | None = None
    table: Table | None = None
    untrimmed: Table | None = None
    room: Room | None = None


def take_steps(
    project: Project, bench: BenchProtocol, done: Record | Unrecorded, events: Publisher
) -> MeasurementSet:
    """Take each step whose result `done` lacks.

    Each goes on from what `done` gives back, so that a resumed run has the very same numbers.
    """
    if project.settings.range.sweep_hz:
        beams = bench_beams(project, done.table)
        if done.room is None:
            events.begin("survey")
            done.room = survey(project, bench, beams, events.progress)
        assert done.room
        bench = GatedBench(bench, done.room)
        # A dry run goes on, to say what else would stand in the way.
        if isinstance(done, Record):
            require_deep_enough(project, beams, bench.gate)
    if done.table is None:
        if done.calibration is None:
            events.begin("calibrate")
            done.calibration = calibrate(project, bench, events.progress, for_beams=True)
        if done.untrimmed is None:
            events.begin("build")
            done.untrimmed = build_table(project, done.calibration, events.progress)
        events.begin("trim")
        assert done.untrimmed and done.calibration
        done.table = trim(project, bench, done.untrimmed, done.calibration, events.progress)
    events.begin("verify")
    assert done.table
    unit = UnitUnderTest(project, done.table, done.calibration)
    return measure(unit, bench, events.progress)
