"""Surveying the room, so that every later step reads through a time gate."""

import warnings
from collections.abc import Sequence

from beamhil.calibration.estimation.part_survey import as_learnt, learn_part
from beamhil.calibration.estimation.planning import deepest_limit_db
from beamhil.calibration.gating.bench import GatedBench
from beamhil.calibration.gating.gate import Gate
from beamhil.calibration.gating.room import Room
from beamhil.calibration.gating.survey import require_gateable, survey_room
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.errors import BenchError
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import Progress, no_progress
from beamhil.lut.tables.table import Table
from beamhil.project.models import suits_bench
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.foresight import below_gate

_USUAL_DEPTH_DB = -40.0
"""The gate is made for this at least, since the calibration serves later beams too."""


def bench_beams(project: Project, table: Table | None = None) -> list[Beam]:
    """The beams that a verdict on this bench will judge."""
    if table is not None:
        return [*UnitUnderTest(project, table, None).beams.values()]
    return [beam for beam in project.beams if suits_bench(project, beam)]


def frequencies_read_hz(project: Project, beams: Sequence[Beam] = ()) -> list[float]:
    """Those of the project, of its beams, and of these beams."""
    settings, array = project.settings, project.array
    found = {array.frequency_hz, *settings.frequencies_hz, *settings.calibration.frequencies_hz}
    for beam in (*project.beams, *beams):
        found.update(limit_frequencies_hz(array, beam))
    return sorted(found)


def require_suitable(project: Project, beams: Sequence[Beam] = ()) -> None:
    """Refuse a sweep that cannot serve the project, before any device is opened."""
    if sweep_hz := project.settings.range.sweep_hz:
        frequencies_hz = frequencies_read_hz(project, beams)
        require_gateable(project.power_only, project.states, sweep_hz, frequencies_hz)


def survey(
    project: Project,
    bench: BenchProtocol,
    beams: Sequence[Beam] = (),
    progress: Progress = no_progress,
) -> Room:
    """From where the channels are calibrated. The project must have `range.sweep_hz`."""
    settings, sweep_hz = project.settings.calibration, project.settings.range.sweep_hz
    assert sweep_hz
    at = bench.fixed_at or Position(settings.angle_deg, settings.elevation_deg)
    deepest_db = min(
        deepest_limit_db([*project.beams, *beams], project.array.elements), _USUAL_DEPTH_DB
    )
    frequencies_hz = frequencies_read_hz(project, beams)
    require_gateable(bench.power_only, bench.states, sweep_hz, frequencies_hz)
    # The antenna's path is found at full gain, wherever that is.
    bench = as_learnt(bench, learn_part(bench, project.array.frequency_hz, at))
    with one_blas_thread():
        room = survey_room(bench, project.array, sweep_hz, frequencies_hz, at, deepest_db, progress)
    return room.model_copy(update={"plane_mm": project.plane.z_mm}) if project.plane else room


def gated(
    project: Project,
    bench: BenchProtocol,
    beams: Sequence[Beam] = (),
    progress: Progress = no_progress,
    *,
    stops: bool = False,
) -> BenchProtocol:
    """The bench through a time gate, if the project asks for one and it has none yet.

    A limit below the gate's floor gives a warning or, with `stops`, a `BenchError`.
    """
    if project.settings.range.sweep_hz is None or isinstance(bench, GatedBench):
        return bench
    found = GatedBench(bench, survey(project, bench, beams, progress))
    if stops:
        require_deep_enough(project, beams, found.gate)
    for unsettled in below_gate(project, beams or bench_beams(project), found.gate):
        warnings.warn(unsettled.text, stacklevel=1)
    return found


def require_deep_enough(project: Project, beams: Sequence[Beam], gate: Gate) -> None:
    """Stop now if the verdict could not be a pass."""
    if unsettled := below_gate(project, beams, gate):
        raise BenchError(unsettled[0].text)
