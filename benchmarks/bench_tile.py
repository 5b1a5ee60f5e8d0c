"""Planar tiles that nec2c solves, and that the controller knows by their geometry alone.

Readings take 10 ms, and the mount turns at 6°/s. Levels are judged by the simulator's truth.
"""

import io
import json
import os
import resource
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from harness import Row, show
from whole_runs import on_every_core, whole_run

import beamhil
from beamhil.lut.core.threads import one_blas_thread

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "support"))
import tiles  # noqa: E402
from nec import write_tile  # noqa: E402

RELEASE, SPAN_DEG, LIMIT_DB = "cdd8778", 70, -21
SEVEN_DEG = np.arange(-30, 31, 10)
FAULTS = ("none", "entry", "state", "drift")


def keys_of(patterns, side, across_deg, up_deg, span_deg=SPAN_DEG, **sim):
    aims_deg = [(float(x), float(y)) for x in across_deg for y in up_deg]
    return tiles.tile_keys(
        array={"elements": side**2, "rows": side, "row_spacing_mm": 16},
        board={"part": "adar1000"},
        verify={"span_deg": [-span_deg, span_deg], "elevation_span_deg": [-span_deg, span_deg]},
        beam=tiles.beams(aims_deg, sidelobe_db=LIMIT_DB, mainlobe_deg=210 / side),
    ) | {"sim": {"patterns": str(patterns), "patterns_include_position_phase": False, **sim}}


def job(keys):
    """A whole `run`, with its record and its report."""
    project = beamhil.parse_project(keys)
    with tempfile.TemporaryDirectory() as folder:
        start_s = time.perf_counter()
        result = beamhil.run(project, folder)
        computer_s = time.perf_counter() - start_s
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        table, moves = beamhil.load_table(Path(folder) / "table.json"), moves_in(folder)
    with beamhil.open_bench(project) as bench:
        truth = tiles.Truth(bench.board.world, keys["verify"]["span_deg"][1], step_deg=0.75)
    errors_db = [
        found.checks[0].measured_db - truth.sidelobe_db(beam, entry.codes)
        for found, beam, entry in zip(result.beams, project.beams, table.entries, strict=True)
    ]
    return {
        "passed": sum(beam.outcome == "pass" for beam in result.beams),
        "moves": moves,
        "readings": result.readings,
        "bench_s": result.bench_time_s,
        "computer_s": computer_s,
        "error_db": np.abs(errors_db).max(),
        "peak_mb": peak_mb,
    }


def moves_in(folder):
    db = sqlite3.connect(Path(folder) / "readings.sqlite")
    places = np.array(
        db.execute("SELECT target_deg, target_elevation_deg FROM readings").fetchall()
    )
    db.close()
    return 1 + int(np.diff(places, axis=0).any(axis=1).sum())


def alone(keys):
    """In a process of its own, so that the peak memory is this job's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(job, keys).result()


def released_bench_s(keys, folder):
    """The release itself, from this checkout's history. It has ideal elements, as it takes no
    raster of patterns, and that only shortens its trim."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "old", filter="data")
    package = shutil.copytree(folder / "old" / "hil", folder / "site" / "beamhil")
    for name in ("lut", "drivers", "calibration", "firmware_stubs"):
        shutil.copytree(folder / "old" / name, package / name)
    program = (
        "import beamhil, json, sys; assert sys.argv[2] in beamhil.__file__; "
        "project = beamhil.parse_project(json.loads(sys.argv[1])); "
        "print(beamhil.run(project, sys.argv[2] + '/run').bench_time_s)"
    )
    command = [sys.executable, "-c", program, json.dumps(keys | {"sim": {}}), str(folder)]
    paths = os.environ | {"PYTHONPATH": str(folder / "site")}
    return float(subprocess.run(command, env=paths, capture_output=True, check=True).stdout)


def near_its_limits(patterns, seed):
    """Each limit is within 1 dB of the truth, once the fault is there. Gives a row for each check:
    the fault, the outcome, how far the truth is above the limit, and the uncertainty."""
    random, fault = np.random.default_rng(seed), FAULTS[seed % len(FAULTS)]
    aims_deg = random.integers(-30, 31, 2), random.integers(-30, 31, 1)
    keys = keys_of(patterns, 8, np.unique(aims_deg[0]), aims_deg[1], seed=seed)
    keys["receiver"] = keys["receiver"] | {"power_only": seed % 20 >= 16}
    keys["trim"], channel = {"readings": 0}, int(random.integers(64))
    project = beamhil.parse_project(keys | {"calibration": {"states": False}})
    with beamhil.open_bench(project) as bench, one_blas_thread():
        world = bench.board.world
        if fault == "drift":
            tiles.drift_channel(world, channel, random.uniform(-200, 200))
        table, calibration = tiles.prepared(project, bench)
        first, *others = table.entries
        if fault == "state":
            error = random.uniform(0, 1.5) * np.exp(2j * np.pi * random.random())
            tiles.break_state(world, first.codes, channel, 1 + error)
        if fault == "entry":
            phases = np.array(first.phase_codes)
            phases[random.choice(64, 3)] = random.integers(128, size=3)
            first = first.model_copy(update={"phase_codes": tuple(phases.tolist())})
            table = table.model_copy(update={"entries": (first, *others)})
        truth = tiles.Truth(world, SPAN_DEG)
        pairs = [*zip(project.beams, table.entries, strict=True)]
        before_db = np.array([truth.sidelobe_db(beam, entry.codes) for beam, entry in pairs])
        limits_db = (before_db + random.uniform(-1, 1, len(pairs))).round(2)
        beams = [
            own | {"sidelobe_db": db}
            for own, db in zip(keys["beam"], limits_db.tolist(), strict=True)
        ]
        near = beamhil.parse_project(keys | {"beam": beams})
        try:
            result = beamhil.verify(near, bench, table, calibration)
        except beamhil.BenchError:
            return [(fault, "error", 0.0, 0.0)] * len(pairs)
        # A drifting tile has no one truth, so a pass is wrong if it is so before and after.
        after_db = [truth.sidelobe_db(beam, entry.codes) for beam, entry in pairs]
    checks = [beam.checks[0] for beam in result.beams]
    misses_db = np.minimum(before_db, after_db) - limits_db
    return [
        (fault, c.outcome, miss, c.uncertainty_db or 0)
        for c, miss in zip(checks, misses_db, strict=True)
    ]


def like_unit_s(seed):
    keys = tiles.tile_keys(
        array={"rows": 1},
        board={"part": "adar1000"},
        sim={"seed": seed},
        beam=tiles.beams(
            [(-20, 0), (0, 0), (20, 0)],
            sidelobe_db=-20,
            mainlobe_deg=12,
            nulls=[{"angle_deg": 50, "depth_db": -45}],
        ),
    )
    return whole_run(keys).time_s


def table_sizes(folder, small):
    usual = alone(keys_of(small, 8, SEVEN_DEG, SEVEN_DEG))
    yield Row(
        "49 beams: calibrate, build and verify",
        f"{usual['passed']} pass; {usual['moves']} moves, {usual['readings']:,} readings, "
        f"{usual['bench_s'] / 60:.1f} min; sidelobes within {usual['error_db']:.2f} dB",
        "400 moves, 30,000 readings, 0.5 dB",
        usual["moves"] <= 400 and usual["readings"] <= 30_000 and usual["error_db"] <= 0.5,
    )
    many = alone(keys_of(small, 8, np.linspace(-30, 30, 40).round(2), np.linspace(-30, 30, 25)))
    ratio = many["bench_s"] / usual["bench_s"]
    yield Row(
        "1,000 beams",
        f"{many['passed']} pass; {ratio:.2f}× the bench time of 49: {many['bench_s'] / 60:.1f} "
        f"min, and the computer takes {many['computer_s'] / 60:.1f}; within "
        f"{many['error_db']:.2f} dB",
        "1.5×, and the computer less",
        ratio <= 1.5 and many["computer_s"] < many["bench_s"],
    )
    wide = write_tile("nec2c", folder / "16.csv", [tiles.FREQUENCY_HZ], 16)
    found = alone(keys_of(wide, 16, SEVEN_DEG, SEVEN_DEG))
    yield Row(
        "49 beams of 16×16",
        f"{found['passed']} pass; {found['moves'] / usual['moves']:.1f}× the moves, "
        f"{found['bench_s'] / 60:.0f} min, {found['peak_mb']:,.0f} MB; within "
        f"{found['error_db']:.2f} dB",
        "4×, under 2 GB",
        found["moves"] <= 4 * usual["moves"] and found["peak_mb"] < 2000,
    )


def against_the_release(folder, small):
    nine = keys_of(small, 8, [-30, 0, 30], [-30, 0, 30], span_deg=90)
    found, old_s = alone(nine), released_bench_s(nine, folder)
    yield Row(
        f"9 beams, judged to ±90°, against {RELEASE}",
        f"{found['passed']} pass; {old_s / found['bench_s']:.1f}× less: "
        f"{found['bench_s'] / 60:.1f} min against {old_s / 60:.0f}",
        "6× less",
        old_s >= 6 * found["bench_s"],
    )
    times_s = on_every_core(like_unit_s, range(20))
    spread = f"{min(times_s) / 60:.1f} to {max(times_s) / 60:.1f} min"
    yield Row("20 like lines of 16, with three beams and nulls", spread, "", None)


def faults(folder, small):
    rows = [
        row for own in on_every_core(partial(near_its_limits, small), range(200)) for row in own
    ]
    outcomes = [sum(row[1] == kind for row in rows) for kind in ("pass", "fail", "error")]
    misses = [row for row in rows if row[1] == "pass" and row[2] > 0]
    wrong = [row for row in misses if row[2] > row[3]]
    yield Row(
        "200 tiles near their limits, three in four with a fault",
        "{} checks pass, {} fail, {} are not verified. ".format(*outcomes)
        + f"{len(misses)} passes miss, by {max((row[2] for row in misses), default=0):.2f} dB at "
        f"most; {len(wrong)} by more than their uncertainty {wrong or ''}",
        "none",
        not wrong,
    )


def run(*names):
    parts = {"sizes": table_sizes, "release": against_the_release, "faults": faults}
    with tempfile.TemporaryDirectory() as folder:
        small = write_tile("nec2c", Path(folder) / "8.csv", [tiles.FREQUENCY_HZ])
        for name in names or parts:
            yield from parts[name](Path(folder), small)


if __name__ == "__main__":
    show(run(*sys.argv[1:]))
