"""Whole runs with no record, and the simulator's truth to judge them by."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import beamhil
from beamhil.lut.core.threads import one_blas_thread


class Finished(NamedTuple):
    world: object
    table: object
    result: object
    """`None` if the bench refused to go on, and then `why` says why."""
    time_s: float
    why: str = ""
    readings: int = 0


def whole_run(data):
    """What `beamhil.run` does, without its files."""
    from beamhil.calibration.gating.bench import GatedBench
    from beamhil.steps.room import require_deep_enough, survey

    project = beamhil.parse_project(data)
    with beamhil.open_bench(project) as raw, warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore")
        world, bench, table = raw.board.world, raw, None
        try:
            if project.settings.range.sweep_hz:
                bench = GatedBench(raw, survey(project, raw))
                require_deep_enough(project, project.beams, bench.gate)
            calibration = beamhil.calibrate(project, bench, for_beams=True)
            table = beamhil.build_table(project, calibration)
            table = beamhil.trim(project, bench, table, calibration)
            result = beamhil.verify(project, bench, table, calibration)
        except (beamhil.BenchError, beamhil.UnreachableError) as error:
            return Finished(world, table, None, raw.clock.now_s(), str(error))
        return Finished(world, table, result, raw.clock.now_s(), readings=raw.readings)


def on_every_core(work, items):
    with ProcessPoolExecutor(int(os.environ.get("BEAMHIL_JOBS", os.cpu_count()))) as pool:
        return list(pool.map(work, items))
