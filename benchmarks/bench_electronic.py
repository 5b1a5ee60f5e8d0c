"""Whole runs with no turntable, on random ordinary projects, judged by the simulator's truth.

A project counts as reachable if a table for the data sheet's board, with no errors, meets its
limits on levels with `ROOM_DB` to spare. That is settled before the run, and with no simulator.
"""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from harness import Row, show
from seeded_boards import spread

import beamhil

PROJECTS = 100
ROOM_DB = 3.0
BOARDS = (
    {"part": "adar1000"},
    {"phase_bits": 6},
    {"phase_bits": 7},
    {"phase_bits": 6, "gain_steps": 1},
)


def drawn(seed, room_db=0.0):
    """The simulator has its default errors: 0.2 dB and 2.5° a state, and leakage of −50 dB."""
    random = np.random.default_rng(seed)
    count = int(random.choice([4, 8, 8, 8, 12, 16]))
    spacing, is_planar = random.uniform(0.45, 0.55), count == 16 and random.random() < 0.4
    steer_deg, lobe_deg = random.uniform(-30, 30), 57 / (spacing * (4 if is_planar else count))
    beam = {"name": "b", "steer_deg": steer_deg, "mainlobe_deg": min(1.6 * lobe_deg, 50)}
    beam["sidelobe_db"] = random.uniform(-20, -10) - room_db
    sides = random.permutation([-1, 1])
    notch_deg, null_deg = steer_deg + sides * (beam["mainlobe_deg"] + random.uniform(5, 25, 2))
    if random.random() < 0.6 and abs(notch_deg) < 75:
        half_deg, depth_db = random.uniform(1, 4), random.uniform(-40, -28) - room_db
        span = {"from_deg": notch_deg - half_deg, "to_deg": notch_deg + half_deg}
        beam["notches"] = [span | {"depth_db": depth_db}]
    if random.random() < 0.6 and abs(null_deg) < 75:
        beam["nulls"] = [{"angle_deg": null_deg, "depth_db": random.uniform(-45, -30) - room_db}]
    if random.random() < 0.4:
        beam["pointing_deg"] = max(2.0, lobe_deg / 6)
    array = {"elements": count, "spacing_wavelengths": spacing}
    if is_planar:
        places = [[spacing * (x - 1.5), spacing * (y - 1.5)] for y in range(4) for x in range(4)]
        array = {"positions_wavelengths": places}
    return beamhil.parse_project(
        {
            "frequency_hz": 10e9,
            "frequencies_hz": [9.9e9, 10.1e9] if random.random() < 0.25 else [],
            "array": array,
            "board": {"driver": "sim", **BOARDS[random.integers(len(BOARDS))]},
            "receiver": {"driver": "sim", "power_only": bool(random.random() < 0.4)},
            "bench": {"probe_deg": random.choice([0.0, random.uniform(-30, 30)])},
            "sim": {"seed": seed, "snr_db": random.uniform(70, 80)},
            "beam": [beam],
        }
    )


def reachable_projects(count):
    seed = 0
    while count:
        seed += 1
        if beamhil.build_table(drawn(seed, ROOM_DB)).entries[0].met:
            count -= 1
            yield drawn(seed)


def true_margins(project, entry, checks):
    """Of each check, in dB or degrees, from the channels' true values."""
    with beamhil.open_bench(project) as bench:
        world = bench.board.world
    beam = entry.beam.model_copy(update={"frequencies_hz": (), "frequency_hz": None})
    truths = {
        hz: beamhil.predict(project.array.at(hz), beam, world.weights(entry.codes, hz))
        for hz in {check.frequency_hz for check in checks}
    }
    for check in checks:
        name = check.name.removesuffix(check.name[check.name.rfind(" at ") :] * (len(truths) > 1))
        yield next(one.margin for one in truths[check.frequency_hz] if one.name == name)


def run(count=PROJECTS):
    tally, readings = Counter(), {False: [], True: []}
    for project in reachable_projects(count):
        with tempfile.TemporaryDirectory() as folder:
            result = beamhil.run(project, folder)
            entry = beamhil.load_table(Path(folder) / "table.json").entries[0]
        checks = result.beams[0].checks
        pairs = list(zip(checks, true_margins(project, entry, checks), strict=True))
        tally[result.outcome] += 1
        tally["good"] += (is_good := all(margin >= 0 for _, margin in pairs))
        tally["good failed"] += is_good and result.outcome == "fail"
        tally["bad passed"] += not is_good and result.passed
        tally["false pass"] += any(c.outcome == "pass" and -m > c.numbers[3] for c, m in pairs)
        readings[project.settings.receiver.power_only].append(result.readings)
    yield Row(
        f"{count} ordinary reachable projects with no turntable, 6 phase bits or more",
        f"{tally['pass']} pass, {tally['error']} are not verified and {tally['fail']} fail; "
        f"{tally['good']} truly meet their limits",
        "95 % pass",
        tally["pass"] >= 0.95 * count,
    )
    yield Row(
        "false verdicts among them",
        f"{tally['good failed']} fail that truly meet their limits; {tally['bad passed']} pass "
        f"that truly miss one, {tally['false pass']} by more than its uncertainty",
        "no such fail; no pass beyond its uncertainty",
        not tally["good failed"] and not tally["false pass"],
    )
    yield Row(
        "readings of a whole run, median (90th percentile)",
        f"{spread(readings[False], '.0f')} complex, {spread(readings[True], '.0f')} by power",
        "",
        None,
    )


if __name__ == "__main__":
    show(run())
