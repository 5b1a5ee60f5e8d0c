"""The cost of a job that is too large to simulate in seconds, from the same plan that it follows.

It takes the board's states for usual ones, and the patterns for no rougher than the aperture.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from beamhil.calibration.acquisition.pace import Pace
from beamhil.calibration.estimation import state_scan
from beamhil.calibration.estimation.planning import (
    TRIM_TRAVEL_DEG,
    Requirements,
    deepest_limit_db,
    needs_patterns,
    samples_aperture,
)
from beamhil.calibration.estimation.state_fit import full_readings
from beamhil.calibration.gating.room import Room
from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.near_field.procedure import wants_scan
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import off_beam_deg
from beamhil.lut.tables.table import Table
from beamhil.measurement import bench_time, plane_time
from beamhil.measurement.bench_time import Effort
from beamhil.measurement.electronic_scan import most_sharing
from beamhil.measurement.inference import can_infer
from beamhil.project.project import Project
from beamhil.steps.calibration import requirements
from beamhil.steps.room import frequencies_read_hz
from beamhil.steps.scanner import fills_plane, has_plane_fields

_MOST_BEAM_ELEMENTS = 700
"""Beams × elements, doubled on a planar array. This and the next take a few seconds to simulate."""
_MOST_ELEMENTS_TURNED, _MOST_PLANE_READINGS = 100, 15_000
_CUT_DIRECTIONS, _PHASE_READINGS = 25, 20
_CHANNEL_READINGS, _SMOOTH_READINGS = 6, 34
"""For each channel of a large array."""
_POINT_READINGS, _MOST_POINTS = 4, 50
"""For each point of a trim with known states. Later beams learn from earlier ones."""


@dataclass(frozen=True)
class Cost:
    """One step's predicted readings, moves and bench time."""

    step: str
    readings: int
    moves: int
    time_s: float


def is_quick_to_simulate(project: Project, beams: Sequence[Beam], table: Table | None) -> bool:
    array = project.array
    if project.plane:
        return (
            plane_time.elements_effort(project).readings <= _MOST_PLANE_READINGS and len(beams) <= 4
        )
    work = len(beams) * array.elements * (1 + array.is_planar) / (4 if table else 1)
    is_turned = "positioner" in project.drivers
    return work <= _MOST_BEAM_ELEMENTS and not (
        is_turned and array.elements > _MOST_ELEMENTS_TURNED
    )


def stand_ins(project: Project, beams: Sequence[Beam]) -> Project | None:
    """The project with its deepest beam and its widest alone, if that is quick."""
    # Scan loss is against another beam.
    alone = [beam.model_copy(update={"scan_loss_db": None}) for beam in beams]
    if not alone or project.settings.edge_prom:
        return None
    deepest = min(alone, key=lambda beam: deepest_limit_db([beam], project.array.elements))
    widest = max(alone, key=lambda beam: float(off_beam_deg(beam, 0, 0)))
    few = replace(project, beams=(*{b.name: b for b in (deepest, widest)}.values(),), _families=())
    return few if is_quick_to_simulate(few, few.beams, None) else None


def estimate(
    project: Project,
    beams: Sequence[Beam],
    room: Room | None,
    builds: bool,
    calibration: Calibration | None,
) -> list[Cost]:
    """`builds` is false for a table that is given."""
    frequencies_hz = frequencies_read_hz(project, beams)
    pace = bench_time.pace_of(project, room.points[0] if room else len(frequencies_hz))
    efforts = (_on_scanner if project.plane else _on_range)(
        project, requirements(project, beams, pace), builds, calibration
    )
    return [
        Cost(step, round(own.readings), round(own.moves), own.time_s(pace))
        for step, own in efforts.items()
    ]


def _on_range(
    project: Project, needs: Requirements, builds: bool, calibration: Calibration | None
) -> dict[str, Effort]:
    efforts, has_lattice = {}, can_infer(calibration, frequencies_read_hz(project, needs.beams))
    if builds:
        states, trim = _states_and_trim(project, needs, calibration)
        if calibration is None:
            patterns, has_lattice = _patterns(project, needs)
            efforts["calibrate"] = _channels(project).plus(states).plus(patterns)
        efforts["trim"] = trim
    return efforts | {"verify": _verification(project, needs.beams, needs.pace, has_lattice)}


def _on_scanner(
    project: Project, needs: Requirements, builds: bool, calibration: Calibration | None
) -> dict[str, Effort]:
    """It leaves out the beams that must be read again on the whole plane."""
    beams, efforts, settings = needs.beams, {}, project.settings.calibration
    has_fields = has_plane_fields(project, calibration, frequencies_read_hz(project, beams))
    parking, elements = plane_time.parking_effort(project), plane_time.elements_effort(project)
    if builds and calibration is None:
        has_fields = wants_scan(project.array, needs, settings)
        efforts["calibrate"] = _channels(project).plus(parking)
        if has_fields:
            most = state_scan.MAX_CELLS // project.array.elements
            states = min(full_readings(project.states, False), most) * (
                settings.states is not False
            )
            efforts["calibrate"] = efforts["calibrate"].plus(elements).plus(Effort(states, 0, 0))
    if builds:
        efforts["trim"] = Effort(needs.trim_points * _POINT_READINGS, 0, 0)
    infers = fills_plane(project, beams, needs.pace, has_fields)
    verify = plane_time.verification_effort(project, beams, infers)
    return efforts | {
        "verify": verify.plus(parking).plus(elements) if infers and not has_fields else verify
    }


def _channels(project: Project) -> Effort:
    readings = _CHANNEL_READINGS * (1 + project.power_only) * max(project.array.elements, 16)
    return Effort(project.settings.calibration.readings or readings, 0, 0)


def _patterns(project: Project, needs: Requirements) -> tuple[Effort, bool]:
    wanted = project.settings.calibration.patterns
    if wanted is None:
        wanted = "positioner" in project.drivers and needs_patterns(project.array, needs)
    if not wanted:
        return Effort(0, 0, 0), False
    lattice = bench_time.lattice_for(project, needs.beams, needs.pace)
    whole = bench_time.pattern_effort(project, lattice)
    if samples_aperture(lattice, needs):
        return whole, True
    readings = whole.readings / whole.moves * _CUT_DIRECTIONS
    return Effort(readings, _CUT_DIRECTIONS, needs.pace.tour_s(_CUT_DIRECTIONS, (180, 0))), False


def _states_and_trim(
    project: Project, needs: Requirements, calibration: Calibration | None
) -> tuple[Effort, Effort]:
    settings, pace, channels = project.settings.calibration, needs.pace, project.array.elements
    is_fixed, usual = "positioner" not in project.drivers, state_scan.USUAL_ERROR
    error = calibration.state_error if calibration else usual
    tolerable = state_scan.tolerable_error(needs, channels, is_fixed)
    full = min(full_readings(project.states, project.power_only), state_scan.MAX_CELLS // channels)
    full, trim_s = settings.state_readings or full, state_scan.trim_s(needs, is_fixed, error)
    readings = _SMOOTH_READINGS * channels * (1 + project.power_only) * (usual > tolerable / 2)
    is_needed = error > tolerable and (full * pace.reading_s <= trim_s or not needs.relies_on_trim)
    if calibration is None and (settings.states or (is_needed and settings.states is None)):
        readings, error = full, 0.0
    moves = min(needs.trim_points, _MOST_POINTS) * 2.0
    if error > tolerable and not is_fixed:
        moves += trim_s / pace.move_s(TRIM_TRAVEL_DEG)
    moves *= project.settings.trim.readings != 0 and not is_fixed
    trim = Effort(moves * _POINT_READINGS / 2, moves, moves * pace.move_s(TRIM_TRAVEL_DEG))
    return Effort(readings * (settings.states is not False), 0, 0), trim


def _verification(project: Project, beams: Sequence[Beam], pace: Pace, has_lattice: bool) -> Effort:
    channels = project.array.elements
    if "positioner" not in project.drivers:
        # Each group of beams has five more states for each channel's zero, at two readings each.
        states = len(beams) * (1 + 5 / min(most_sharing(channels), len(beams)))
        readings = 2.1 * channels * states * (1 + project.power_only)
        return Effort(readings * project.settings.verify.averages, 0, 0)
    noise = 10 ** (-project.settings.sim.snr_db / 20)
    aims = {(b.steer_deg, b.steer_elevation_deg) for b in beams if b.max_phase_error_deg}
    phases = Effort(
        _PHASE_READINGS * len(aims), len(aims), len(aims) * pace.move_s(TRIM_TRAVEL_DEG)
    )
    if not bench_time.should_infer(project, beams, pace, has_lattice, noise):
        return bench_time.direct_effort(project, beams, pace).plus(phases)
    effort = bench_time.model_effort(project, beams, pace, noise).plus(phases)
    if has_lattice:
        return effort
    lattice = bench_time.lattice_for(project, beams, pace)
    return effort.plus(_channels(project)).plus(bench_time.pattern_effort(project, lattice))
