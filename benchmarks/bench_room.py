"""Nulls in rooms with echoes, on dipoles that nec2c solves across the band. Judged by the truth."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import Row, show
from whole_runs import on_every_core, whole_run

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from nec import write_dipoles

CENTRE_HZ, DEPTH_DB = 10.3e9, -55


def project_of(patterns, seed, span_hz):
    """Six echoes. One is at −24 dB and lit by the main beam in the null, and one is 0.6 m late."""
    random = np.random.default_rng(seed)
    null_deg = float(random.choice([-1, 1]) * random.integers(22, 60))
    levels_db = [-24, *random.uniform(-36, -24, 5)]
    excess_m = random.permutation([0.6, *random.uniform(0.6, 6.4, 5)])
    offsets_deg = [-null_deg, *random.uniform(-80, 80, 5)]
    echoes = [
        {"level_db": float(level), "excess_m": float(excess), "offset_deg": float(offset)}
        for level, excess, offset in zip(levels_db, excess_m, offsets_deg, strict=True)
    ]
    room = {"echoes": echoes, "cable_delay_ns": random.uniform(5, 80)}
    band = {"sweep_hz": [CENTRE_HZ - span_hz / 2, CENTRE_HZ + span_hz / 2]} if span_hz else {}
    return {
        "frequency_hz": CENTRE_HZ,
        "array": {"elements": 8, "spacing_mm": 14},
        "board": {"driver": "sim", "phase_bits": 7, "gain_step_db": 0.25, "gain_steps": 128},
        "receiver": {"driver": "sim"},
        "positioner": {"driver": "sim"},
        "range": band,
        "sim": {"seed": seed, "patterns": patterns, "crosstalk_db": -15, "point_s": 1e-4, **room},
        "beam": [{"name": "b", "nulls": [{"angle_deg": null_deg, "depth_db": DEPTH_DB}]}],
    }


def one_room(patterns, span_hz, seed):
    """The null's true depth, whether it passed, and the bench time."""
    data = project_of(patterns, seed, span_hz)
    if not span_hz:
        # With no gate, crosstalk this strong would stop the run before its trim.
        del data["sim"]["crosstalk_db"]
    done = whole_run(data)
    if done.result is None:
        return 0.0, False, done.time_s
    angles_deg = np.append(np.arange(-10, 10, 0.25), data["beam"][0]["nulls"][0]["angle_deg"])
    field = np.abs(done.world.pattern(done.table.entries[0].codes, angles_deg))
    return 20 * np.log10(field[-1] / field.max()), done.result.passed, done.time_s


def run(rooms=100):
    with tempfile.TemporaryDirectory() as folder:
        path = write_dipoles("nec2c", Path(folder) / "dipoles.csv", np.linspace(9.3e9, 11.3e9, 41))
        wide, ungated = (
            np.array(on_every_core(partial(one_room, str(path), span_hz), range(rooms)))
            for span_hz in (2e9, 0)
        )
    for name, found in (("2 GHz sweep", wide), ("no gate", ungated)):
        depths_db, passed, _ = found.T
        deep = int((depths_db <= DEPTH_DB).sum())
        yield Row(
            f"a −55 dB null in {rooms} rooms, {name}",
            f"truly −55 dB in {deep}; median {np.median(depths_db):.1f} dB, worst "
            f"{depths_db.max():.1f} dB; {passed.sum():.0f} pass, of which "
            f"{(passed * (depths_db > DEPTH_DB)).sum():.0f} miss",
            "9 in 10" if found is wide else "",
            deep >= 0.9 * rooms if found is wide else None,
        )
    ratios = wide[:, 2] / ungated[:, 2]
    yield Row(
        "bench time at 0.1 ms a point, against the same run with no gate",
        f"median {np.median(ratios):.2f}×, at most {ratios.max():.2f}×",
        "at most 1.5×",
        ratios.max() <= 1.5,
    )


if __name__ == "__main__":
    show(run(*map(int, sys.argv[1:])))
