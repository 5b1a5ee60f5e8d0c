"""Random projects near their limits, on benches with rooms and short ranges. Judged by the truth.

Each unit is calibrated, built and trimmed for some limits. It is then verified against limits that
lie within 2 dB, or 25 %, of what it truly does.
"""

import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np
from harness import Row, show
from whole_runs import on_every_core

import beamhil
from beamhil.lut.core.threads import one_blas_thread

CENTRE_HZ = 10e9


def random_project(random):
    def chance(p):
        return bool(random.random() < p)

    def echoes(low_db, high_db, nearest_m):
        return [
            {
                "level_db": random.uniform(low_db, high_db),
                "excess_m": float(np.exp(random.uniform(np.log(nearest_m), np.log(15)))),
                "offset_deg": random.uniform(-80, 80),
                "elevation_offset_deg": random.uniform(-30, 30),
            }
            for _ in range(random.integers(1, 7))
        ]

    is_planar, has_turntable = chance(0.12), chance(0.6)
    columns = 4 if is_planar else int(random.choice([6, 8, 12, 16]))
    room = random.choice(["none", "gated", "stated", "unstated"], p=[0.15, 0.45, 0.15, 0.25])
    length = random.choice(["far", "stated", "unstated"], p=[0.4, 0.3, 0.3])
    sim = {"seed": int(random.integers(1e6)), "snr_db": random.uniform(60, 90)}
    data = {
        "frequency_hz": CENTRE_HZ,
        "frequencies_hz": [9.9e9, 10.1e9] if chance(0.3) else [],
        "array": {"elements": columns * (4 if is_planar else 1), "spacing_wavelengths": 0.5},
        "board": {"driver": "sim", "phase_bits": int(random.integers(5, 8))},
        "receiver": {"driver": "sim", "power_only": room != "gated" and chance(0.35)},
        "sim": sim,
        "range": {},
        "verify": {"before_calibration": 0},
        "calibration": {"states": False, "patterns": False},
        "trim": {"readings": 40 if chance(0.5) else 0},
    }
    if is_planar:
        data["array"]["rows"] = 4
    if has_turntable:
        data["positioner"] = {"driver": "sim"}
        sim["coupling_db"] = random.uniform(-35, -18)
    if room == "gated":
        span_hz = random.choice([1e9, 2e9, 2e9, 4e9])
        data["range"]["sweep_hz"] = [CENTRE_HZ - span_hz / 2, CENTRE_HZ + span_hz / 2]
        sim["echoes"] = echoes(-40, -20, 0.15 if chance(0.2) else 0.8)
        sim["cable_delay_ns"], sim["crosstalk_db"] = random.uniform(10, 300), random.uniform(-40, 3)
        sim["element_q"] = random.uniform(0, 15) * chance(0.3)
        sim["channel_delay_ps"] = random.uniform(0, 60)
    elif room != "none":
        sim["echoes"] = echoes(*np.array([-12, 0]) + random.uniform(-75, -30), 0.3)
    if room == "stated":
        data["verify"]["stray_db"] = amplitude_db(sim["echoes"])
    if length != "far":
        shortest_m, longest_m = (0.6, 4) if length == "stated" else (1, 300)
        sim["probe_distance_m"] = float(np.exp(random.uniform(*np.log([shortest_m, longest_m]))))
    if length == "stated":
        data["range"]["length_m"] = sim["probe_distance_m"]
    steer_deg = int(random.integers(-15, 16))
    mainlobe_deg = round(np.degrees(np.arcsin(2.7 / columns)))
    side = -1 if steer_deg > 0 else 1
    null_deg = steer_deg + side * (mainlobe_deg + int(random.integers(6, 14)))
    notch_deg = sorted([null_deg + side * 14, null_deg + side * 18])
    data["beam"] = [
        {
            "name": "b",
            "steer_deg": steer_deg,
            "mainlobe_deg": mainlobe_deg,
            "sidelobe_db": -14,
            "nulls": [{"angle_deg": null_deg, "depth_db": -40}],
            "notches": [{"from_deg": notch_deg[0], "to_deg": notch_deg[1], "depth_db": -30}],
        }
    ]
    return data


def amplitude_db(echoes):
    return float(20 * np.log10(sum(10 ** (echo["level_db"] / 20) for echo in echoes) + 1e-15))


def truth(world, codes, beam, frequency_hz, is_planar):
    """Each kind of figure, from the true pattern on a dense grid."""

    def size(angles_deg, elevations_deg=0.0):
        return np.abs(world.pattern(codes, np.atleast_1d(angles_deg), elevations_deg, frequency_hz))

    axis_deg = np.linspace(-90, 90, 241 if is_planar else 9001)
    angles, elevations = (a.ravel() for a in np.meshgrid(axis_deg, axis_deg if is_planar else [0]))
    cosine = np.cos(np.radians(elevations)) * np.cos(np.radians(angles - beam["steer_deg"]))
    off_deg, field = np.degrees(np.arccos(np.clip(cosine, -1, 1))), size(angles, elevations)
    is_side = off_deg >= beam["mainlobe_deg"] - 1e-9
    peak, side, notch = field[~is_side].max(), field[is_side].max(), beam["notches"][0]
    if is_planar:
        # The rim of the main lobe's cone lies between the grid's points.
        turn, (steer, half) = (
            np.linspace(0, 2 * np.pi, 721),
            np.radians([beam["steer_deg"], beam["mainlobe_deg"]]),
        )
        across, up = np.sin(half) * np.cos(turn), np.sin(half) * np.sin(turn)
        rim_deg = np.degrees([steer + np.arctan2(across, np.cos(half)), np.arcsin(up)])
        side = max(side, size(*rim_deg).max())
    levels = {
        "sidelobe": side,
        "null": size(float(beam["nulls"][0]["angle_deg"]))[0],
        "notch": size(np.linspace(notch["from_deg"], notch["to_deg"], 201)).max(),
    }
    found = {kind: 20 * np.log10(level / peak) for kind, level in levels.items()}
    if not is_planar:
        found["pointing"] = off_deg[~is_side][field[~is_side].argmax()]
        found["beamwidth"] = 0.02 * np.sum(field[~is_side] >= peak / 2**0.5)
    return found


def near_the_truth(beam, worst, random):
    def level_db(kind):
        return min(worst[kind] + random.uniform(-1.6, 2), -0.5)

    beam = beam | {
        "sidelobe_db": level_db("sidelobe"),
        "nulls": [beam["nulls"][0] | {"depth_db": level_db("null")}],
        "notches": [beam["notches"][0] | {"depth_db": level_db("notch")}],
    }
    if "pointing" in worst and random.random() < 0.4:
        beam["pointing_deg"] = max(worst["pointing"], 0.2) * random.uniform(0.8, 1.25)
        beam["max_beamwidth_deg"] = worst["beamwidth"] * random.uniform(0.95, 1.15)
    return beam


def is_broken(assumption, sim):
    if assumption.name == "reflections":
        reach_m = assumption.length_m or np.inf
        echoes = [echo for echo in sim.get("echoes", []) if echo["excess_m"] < reach_m]
        return amplitude_db(echoes) > assumption.level_db + 1e-6
    if assumption.name == "range_length":
        return sim.get("probe_distance_m", np.inf) < assumption.length_m
    return False


def one_project(seed, infers=False):
    """Counts of what happened, and a line for each wrong check."""
    random = np.random.default_rng([12, seed])
    data = random_project(random)
    if infers:
        if "positioner" not in data:
            return Counter(), []
        # Half have their patterns from the calibration, and the rest measure them to verify.
        data["verify"]["method"], data["calibration"]["patterns"] = "model", bool(seed % 2)
    project, beam = beamhil.parse_project(data), data["beam"][0]
    with beamhil.open_bench(project) as bench, warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore")
        try:
            calibration = beamhil.calibrate(project, bench)
            table = beamhil.build_table(project, calibration)
            table = beamhil.trim(project, bench, table, calibration)
            true = {
                hz: truth(
                    bench.board.world, table.entries[0].codes, beam, hz, "rows" in data["array"]
                )
                for hz in (CENTRE_HZ, *data["frequencies_hz"])
            }
            worst = {kind: max(one[kind] for one in true.values()) for kind in true[CENTRE_HZ]}
            near = beamhil.parse_project(data | {"beam": [near_the_truth(beam, worst, random)]})
            result = beamhil.verify(near, bench, table, calibration)
        except (beamhil.BenchError, beamhil.UnreachableError) as error:
            return Counter(["refused"]), [f"seed {seed}: refused: {error}"] * ("-v" in sys.argv)
    broken = any(is_broken(one, data["sim"]) for one in result.assumptions)
    counts, lines = Counter(["broken" if broken else "sound"]), []
    for check in result.beams[0].checks:
        limit, _, _, uncertainty = check.numbers
        margin = limit - true[check.frequency_hz][check.kind]
        clear = 1.0 if check.limit_deg is None else 0.11 * limit
        wrong = (check.outcome == "pass" and -margin > uncertainty) or (
            check.outcome == "fail" and margin >= clear
        )
        counts[f"{'broken ' * broken}{'wrong ' * bool(wrong)}{check.outcome}"] += 1
        if wrong and not broken:
            lines.append(f"seed {seed}: {check.name} {check.texts}, true margin {margin:.2f}")
    return counts, lines


def run(projects=1000, first=0):
    yield from rows(range(first, first + projects), f"{projects:,} projects", False)
    half = range(first, first + projects // 2)
    yield from rows(half, f"by the measured model, those of {len(half)} with a turntable", True)


def rows(seeds, title, infers):
    found = on_every_core(partial(one_project, infers=infers), seeds)
    counts = sum((own for own, _ in found), Counter())
    for line in (line for _, lines in found for line in lines):
        print(line, file=sys.stderr)
    yield Row(
        f"{title}: the {counts['sound']} whose assumptions hold",
        f"{counts['wrong pass']} wrong passes and {counts['wrong fail']} wrong fails; "
        f"{counts['pass']:,} checks rightly pass, {counts['fail']:,} rightly fail, and "
        f"{counts['error']:,} are not verified",
        "no wrong pass, no wrong fail",
        not counts["wrong pass"] + counts["wrong fail"],
    )
    yield Row(
        f"the {counts['broken']} that break a listed assumption",
        f"{counts['broken wrong pass']} wrong passes and {counts['broken wrong fail']} wrong fails"
        f"; {counts['refused']} more projects are refused before their scan",
        "",
        None,
    )


if __name__ == "__main__":
    show(run(*(int(word) for word in sys.argv[1:] if word != "-v")))
