"""Projects in simulated rooms, and the true depth of their nulls."""

import numpy as np

import beamhil
from support import example

BAND = {"sweep_hz": [9.3e9, 11.3e9]}
NULL_DEG = 35
ECHOES = [
    # The main beam lights this one while the probe is in the null.
    {"level_db": -24, "excess_m": 0.9, "offset_deg": -NULL_DEG},
    {"level_db": -30, "excess_m": 3.7, "offset_deg": 50},
]


def in_a_room(depth_db=-50, **changes):
    """One null, on a board that can reach it. A dict is merged into its section."""
    beam = {"name": "b", "nulls": [{"angle_deg": NULL_DEG, "depth_db": depth_db}]}
    room = {"echoes": ECHOES, "cable_delay_ns": 63, "crosstalk_db": -2}
    sections = {
        "beam": [beam],
        "board": {"phase_bits": 7, "gain_step_db": 0.25},
        "range": BAND,
        "calibration": {"states": False, "patterns": False},
    }
    return example(**sections | changes | {"sim": room | changes.get("sim", {})})


def true_null_db(data, table, frequency_hz=None):
    with beamhil.open_bench(beamhil.parse_project(data)) as bench:
        angles_deg = np.append(np.arange(-5, 5, 0.25), NULL_DEG)
        field = np.abs(
            bench.board.world.pattern(table.entries[0].codes, angles_deg, 0, frequency_hz)
        )
    return 20 * np.log10(field[-1] / field.max())


def assumed(result):
    return {one.name: one for one in result.assumptions}
