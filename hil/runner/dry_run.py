"""What a run will cost and cannot settle. No device is touched.

A small job is run on the simulator. A large one is estimated, and two of its beams are run.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

from beamhil.calibration.estimation.planning import deepest_limit_db
from beamhil.calibration.gating.gate import Gate
from beamhil.calibration.gating.room import Room
from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.bench import Bench
from beamhil.drivers.context import Context
from beamhil.drivers.sim.devices import SimBoard, SimPositioner, SimReceiver, SimScanner
from beamhil.lut.core.errors import BenchError, InputError, UnreachableError
from beamhil.lut.core.units import Progress, hz_text, no_progress, to_db
from beamhil.lut.hardware.identity import Wiring
from beamhil.lut.tables.table import Table
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.bench_time import require_method_suits, stated_speeds
from beamhil.measurement.plane_time import settle_s
from beamhil.measurement.range_correction import in_far_field
from beamhil.project.project import Project, parse_project
from beamhil.project.unit import UnitUnderTest
from beamhil.records.events import Publisher, RunEvent, StepStarted
from beamhil.runner.estimate import Cost, estimate, is_quick_to_simulate, stand_ins
from beamhil.runner.steps import Unrecorded, take_steps
from beamhil.station.session import require_scannable
from beamhil.steps.room import bench_beams, frequencies_read_hz, survey
from beamhil.verification import foresight
from beamhil.verification.advice import BELOW_LIMIT_DB, settings_named
from beamhil.verification.assumptions import about_the_room, about_the_scanner
from beamhil.verification.foresight import Unsettled
from beamhil.verification.result import Assumption, Result
from beamhil.verification.verdict import verdict_of

_PROBE_KEYS = ("bench.probe_deg", "bench.probe_elevation_deg")
_TRIED_KEYS = ("verify.averages", "sim.snr_db", "range.length_m", *_PROBE_KEYS)
"""One error of the bench hides the next, so advice on these is tried on the simulator."""
_MOST_TRIALS = 3
_TURNTABLE = "No one place of the probe serves them all: use a turntable, or one run for each."


@dataclass(frozen=True)
class Rehearsal:
    costs: list[Cost]
    unsettled: list[Unsettled]
    assumptions: tuple[Assumption, ...]
    """Those of the simulated unit's verdict, if it has one."""
    is_estimate: bool = False


def rehearse(
    project: Project,
    table: Table | None = None,
    calibration: Calibration | None = None,
    progress: Progress = no_progress,
) -> list[Cost]:
    """The predicted cost of each step that `run` would take with the same arguments."""
    require_method_suits(project)
    require_scannable(project)
    if is_quick_to_simulate(project, bench_beams(project, table), table):
        return _take_steps(project, table, calibration, progress)[0]
    return _estimated(project, table, calibration)[0]


def rehearse_verdict(
    project: Project,
    table: Table | None = None,
    calibration: Calibration | None = None,
    progress: Progress = no_progress,
) -> Rehearsal:
    """The costs, the limits that the bench could not settle, and what a verdict would assume."""
    require_method_suits(project)
    require_scannable(project)
    first = _rehearse_once(project, table, calibration, progress)
    told = latest = first.unsettled
    for _ in range(_MOST_TRIALS if table is None else 0):
        told = _with_one_probe(told)
        if not any(one.key in _TRIED_KEYS and one in told for one in latest):
            break
        latest = []
        with suppress(BenchError, InputError, UnreachableError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = _rehearse_once(_as_advised(project, told), None, None, progress).unsettled
            known = {
                (one.key, pair)
                for one in told
                if one.key not in _TRIED_KEYS[2:]
                for pair in one.checks
            }
            latest = [one for one in found if any((one.key, x) not in known for x in one.checks)]
        # A longer range takes the place of the one that did not do.
        lengthened = any(one.key == "range.length_m" for one in latest)
        told = [one for one in told if not (lengthened and one.key == "range.length_m")] + latest
    return replace(first, unsettled=_with_one_probe(told))


def _with_one_probe(told: list[Unsettled]) -> list[Unsettled]:
    """Places of the probe that contradict each other give way to a turntable."""
    moves = [one for one in told if one.key in _PROBE_KEYS]
    if len({(one.key, one.value) for one in moves}) == len({one.key for one in moves}):
        return told
    checks = tuple(dict.fromkeys(pair for one in moves for pair in one.checks))
    why = f"An electronic scan's own error is too large there. {_TURNTABLE}"
    return [*(one for one in told if one not in moves), Unsettled(checks, why, "positioner.driver")]


def _as_advised(project: Project, told: list[Unsettled]) -> Project:
    data, settings = dict(project.data), project.settings
    values = {one.key: one.value for one in told if one.key and one.key in _TRIED_KEYS}
    if averages := values.pop("verify.averages", None):
        # Less noise does the same, and takes no longer to simulate.
        gain_db = 10 * math.log10(averages / settings.verify.averages)
        values["sim.snr_db"] = values.get("sim.snr_db", settings.sim.snr_db) + gain_db
    for key, value in values.items():
        section, name = key.split(".")
        # The simulated probe moves with the stated one.
        alias = "probe_distance_m" if name == "length_m" else name
        for other in {"sim", "calibration"} & set(data):
            data[other] = {k: v for k, v in data[other].items() if k != alias}
        data[section] = data.get(section, {}) | {name: value}
    return parse_project(data, project.folder, project.source)


def _rehearse_once(
    project: Project, table: Table | None, calibration: Calibration | None, progress: Progress
) -> Rehearsal:
    beams = bench_beams(project, table)
    unsettled = foresight.beyond_the_scan(project, beams, table)
    noise_db = -project.settings.sim.snr_db
    is_estimate = not is_quick_to_simulate(project, beams, table)
    try:
        if is_estimate:
            costs, room = _estimated(project, table, calibration)
            done, measurements = Unrecorded(room=room), None
            if table is None and (few := stand_ins(project, beams)):
                project = few
                _, done, measurements = _take_steps(few, None, None, progress)
        else:
            costs, done, measurements = _take_steps(project, table, calibration, progress)
    except BenchError as error:
        texts = [one.text for one in unsettled + foresight.below_noise(project, beams, noise_db)]
        raise BenchError(" ".join([f"The dry run's simulated bench: {error}", *texts])) from error
    if done.room:
        gate = Gate(done.room)
        unsettled += foresight.below_gate(project, beams, gate)
        noise_db = float(to_db(max(map(gate.noise, frequencies_read_hz(project, beams)))))
    unsettled += foresight.below_noise(project, beams, noise_db)
    # A stored table is for the real board, so the simulated one says nothing about it.
    if table is not None or done.table is None or measurements is None:
        needed_db = deepest_limit_db(beams, project.array.elements) - BELOW_LIMIT_DB
        assumed = (*about_the_room(project, done.room, needed_db), *about_the_scanner(project))
        return Rehearsal(costs, unsettled, assumed, is_estimate)
    unit = UnitUnderTest(project, done.table, done.calibration)
    facts = {"basis": "simulated", "readings": 0}
    result = verdict_of(unit, in_far_field(unit, measurements), facts)
    unsettled += _also_unverified(result, unsettled)
    return Rehearsal(costs, unsettled, result.assumptions, is_estimate)


def _estimated(
    project: Project, table: Table | None, calibration: Calibration | None
) -> tuple[list[Cost], Room | None]:
    """The survey is always simulated, since it sets the points of every later sweep."""
    beams, costs, room = bench_beams(project, table), [], None
    if project.settings.range.sweep_hz:
        bench = _simulated_twin(project)
        room = survey(project, bench, beams)
        costs.append(Cost("survey", bench.readings, bench.moves, bench.clock.now_s()))
    return costs + estimate(project, beams, room, table is None, calibration), room


def _also_unverified(result: Result, known: list[Unsettled]) -> list[Unsettled]:
    """What only readings show, such as the error of an electronic scan or of a short range."""
    told = {pair for one in known for pair in one.checks}
    found = [
        (beam.name, check)
        for beam in result.judged
        for check in beam.checks
        if check.outcome == "error"
        and (beam.name, check.name.removesuffix(f" at {hz_text(check.frequency_hz)}")) not in told
    ]
    found.sort(key=lambda pair: pair[1].limit_db or 0.0)
    groups: dict[tuple[str | None, str], list[Unsettled]] = {}
    for name, check in found:
        named = settings_named(check.note)
        keys: list[str | None] = [key for key in _PROBE_KEYS if key in named]
        for key in keys or [next(iter(named), None)]:
            value = named[key] if key else None
            one = Unsettled(((name, check.name),), check.note, key, value)
            if key is None and "use a turntable" in check.note:
                one = replace(one, key="positioner.driver")
            groups.setdefault((one.key, str(value) * (key in _PROBE_KEYS)), []).append(one)
    # The longest range serves all of a group. Otherwise the deepest limit's remedy does.
    return [
        replace(
            max(group, key=lambda one: one.value if one.key == "range.length_m" else 0),
            checks=tuple(one.checks[0] for one in group),
        )
        for group in groups.values()
    ]


def _take_steps(
    project: Project, table: Table | None, calibration: Calibration | None, progress: Progress
) -> tuple[list[Cost], Unrecorded, MeasurementSet]:
    bench = _simulated_twin(project)
    marks: list[Cost] = []

    def mark(event: RunEvent) -> None:
        if isinstance(event, StepStarted):
            marks.append(Cost(event.step, bench.readings, bench.moves, bench.clock.now_s()))

    # A stored calibration is of the real board, so to build a table the twin needs its own.
    done = Unrecorded(calibration, table) if table else Unrecorded()
    measurements = take_steps(project, bench, done, Publisher(progress, mark))
    mark(StepStarted("end"))
    costs = [
        Cost(a.step, b.readings - a.readings, b.moves - a.moves, b.time_s - a.time_s)
        for a, b in pairwise(marks)
        if a.step != "build" and not (a.step == "calibrate" and calibration)
    ]
    return costs, done, measurements


def _simulated_twin(project: Project) -> Bench:
    sim = project.settings.sim.model_copy(update=stated_speeds(project))
    context = Context(project.array, project.states, sim=sim)
    # The wiring keys may correct a fault that `[sim]` states.
    nothing, wiring = SimBoard.Settings(), project.target.wiring or Wiring()
    wired = SimBoard.Settings(channel_map=wiring.channel_map, mirror_phase=wiring.mirror_phase)
    mount = project.capabilities("positioner").mount
    motion = SimPositioner.Settings().model_copy(update=mount.keys)
    frame = {
        "speed_mm_per_s": project.settings.scanner.speed_mm_per_s,
        "settle_s": settle_s(project),
    }
    return Bench(
        SimBoard(wired, context),
        SimReceiver(nothing, context),
        SimPositioner(motion, context) if "positioner" in project.drivers else None,
        project.states,
        context.clock,
        project.settings.bench,
        basis="simulated",
        power_only=project.power_only,
        scanner=SimScanner(SimScanner.Settings(**frame), context) if project.plane else None,
    )
