"""A chip of which the project knows only the numbers of codes: 256 gains and 256 phases.

Figures are simulated, on 8 channels of `sim.chip = "vector_modulator"`, and judged by the truth:
the median board, and in brackets the 90th percentile. Every other board's phase falls.
"""

from collections.abc import Iterator

import numpy as np
from bench_trim import COUPLED, NULL_DEG, depth_db
from harness import Row, show
from seeded_boards import spread
from whole_runs import on_every_core, whole_run

import beamhil
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import to_db

BOARDS = 100
BEAM = {
    "mainlobe_deg": 18,
    "sidelobe_db": -12,
    "notches": [{"from_deg": 38, "to_deg": 42, "depth_db": -40}],
    "nulls": [{"angle_deg": NULL_DEG, "depth_db": -45}],
}


def keys(seed, power_only=False, sim=None, **more):
    chip = {"chip": "vector_modulator", "seed": seed, "mirrored_phase": bool(seed % 2)}
    return {
        "frequency_hz": 10.3e9,
        "array": {"elements": 8, "spacing_mm": 14},
        "board": {"driver": "sim", "phase_bits": 8, "gain_steps": 256},
        "receiver": {"driver": "sim", "power_only": power_only},
        "positioner": {"driver": "sim"},
        "sim": chip | (sim or {}),
        **more,
    }


def one_run(data):
    world, table, result, *_, readings = whole_run(data)
    if result is None:
        return False, np.nan, np.nan, np.nan
    [entry] = table.entries
    null_db = depth_db(world, entry, np.array([NULL_DEG]))
    notch_db = depth_db(world, entry, np.linspace(38, 42, 41))
    return result.outcome == "pass", readings, notch_db, null_db


def states_and_null(data):
    project = beamhil.parse_project(data)
    with beamhil.open_bench(project) as bench, one_blas_thread():
        world, calibration = bench.board.world, beamhil.calibrate(project, bench)
        table = beamhil.build_table(project, calibration)
        [entry] = beamhil.trim(project, bench, table, calibration).entries
    codes = np.random.default_rng(0).integers(0, 256, (2000, 2, 8))
    truth = np.array([world.weights(beamhil.Codes.of(*own)) for own in codes])
    model = calibration.model(project.array, project.states).states
    ratios = model.at(np.arange(8), codes[:, 0], codes[:, 1]) / truth
    ratios = ratios[np.abs(truth) > 0.1 * np.abs(truth).max(axis=0)]
    if calibration.power_only:
        ratios *= np.exp(-1j * np.angle(ratios.mean()))
    error_db = to_db(np.sqrt(np.mean(np.abs(ratios - 1) ** 2)))
    null_db = depth_db(world, entry, np.array([NULL_DEG]))
    return error_db, calibration.readings / 8, null_db, bench.readings - calibration.readings


def runs(work, count, most_readings=None, **more):
    found = on_every_core(one_run, [keys(seed, beam=[BEAM], **more) for seed in range(count)])
    passed, readings, notch_db, null_db = np.array(found).T
    true = (notch_db <= -40) & (null_db <= -45)
    figure = (
        f"{passed.sum():.0f} of {count} pass, {np.sum((passed > 0) & ~true)} wrongly, in "
        f"{spread(readings, '.0f')} readings and at most {readings.max():.0f}; notch "
        f"{spread(notch_db, '.1f', ' dB')}, null {spread(null_db, '.1f', ' dB')}, simulated"
    )
    if most_readings is None:
        return Row(work, figure, "", None)
    met = passed.all() and true.all() and readings.max() <= most_readings
    return Row(work, figure, f"passes in {most_readings}", bool(met))


def run() -> Iterator[Row]:
    yield runs("A run with a notch and a null, on coupled elements", BOARDS, 1500, sim=COUPLED)
    yield runs("The same by power only", 30, power_only=True, sim=COUPLED)
    null = {"beam": [{"nulls": [{"angle_deg": NULL_DEG, "depth_db": -60}]}]}
    more = null | {"calibration": {"states": True}, "trim": {"readings": 10}}
    found = on_every_core(states_and_null, [keys(seed, **more) for seed in range(BOARDS)])
    error_db, each, null_db, trimming = np.array(found).T
    yield Row(
        "Every state in the top 20 dB",
        f"{spread(error_db, '.1f', ' dB')} rms and {error_db.max():.1f} dB at worst, in "
        f"{each.max():.1f} readings a channel, simulated",
        "-36 dB in 40",
        bool(error_db.max() <= -36 and each.max() <= 40),
    )
    yield Row(
        "One null after that calibration",
        f"{spread(null_db, '.1f', ' dB')} in {spread(trimming, '.0f')} readings; "
        f"{np.sum(null_db <= -60)} of {BOARDS} reach -60 dB, simulated",
        "-60 dB in 10 readings, 9 boards in 10",
        bool(np.mean(null_db <= -60) >= 0.9 and trimming.max() <= 10),
    )
    by_power = [keys(seed, True, **more) for seed in range(30)]
    error_db, each, *_ = np.array(on_every_core(states_and_null, by_power)).T
    figure = f"{spread(error_db, '.1f', ' dB')} rms in {each.max():.0f} readings a channel"
    yield Row("Every state in the top 20 dB, by power only", f"{figure}, simulated", "", None)


if __name__ == "__main__":
    show(run())
