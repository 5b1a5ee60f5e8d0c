"""Crosstalk that a trim would cancel, on benches that no gate protects from it."""

import pytest

import beamhil
from support import cli_json, write_project
from support.rooms import assumed, in_a_room, true_null_db

pytestmark = pytest.mark.slow
QUIET = {"echoes": [], "crosstalk_db": -30, "crosstalk_delay_ns": 63}
BENCHES = {
    "no gate": {"range": None},
    "power only": {
        "range": None,
        "receiver": {"power_only": True},
        "board": {"phase_bits": 7, "gain_steps": 80},
    },
    "within the gate": {},
}


@pytest.mark.parametrize("changes", BENCHES.values(), ids=BENCHES)
def test_a_null_that_cancels_crosstalk_is_not_verified(tmp_path, changes):
    data = in_a_room(-40, **changes, sim=QUIET)
    project = beamhil.parse_project(data)
    result = beamhil.run(project, tmp_path / "out")
    assert true_null_db(data, beamhil.load_table(tmp_path / "out" / "table.json")) > -36
    assert result.outcome == "error" and "That is crosstalk" in result.messages[0]
    assert beamhil.judge_record(project, tmp_path / "out").beams == result.beams
    checks = {
        one["name"]: one for one in cli_json("doctor", write_project(tmp_path, data))["checks"]
    }
    assert checks["crosstalk"]["details"]["level_db"] == pytest.approx(-30, abs=1)
    assert checks["crosstalk"]["details"]["unsettled"]


@pytest.mark.parametrize("seed", range(3))
def test_a_leaky_board_is_not_taken_for_crosstalk(tmp_path, seed):
    sim = {"echoes": [], "crosstalk_db": None, "leakage_db": -28, "seed": seed}
    data = in_a_room(-45, range=None, sim=sim)
    result = beamhil.run(beamhil.parse_project(data), tmp_path)
    assert result.passed and true_null_db(data, beamhil.load_table(tmp_path / "table.json")) < -45
    assert "crosstalk" in assumed(result)["reflections"].text


def test_a_stuck_channel_is_not_taken_for_crosstalk_without_the_calibration():
    sim = {"echoes": [], "crosstalk_db": None, "stuck_channels": [4]}
    project = beamhil.parse_project(in_a_room(-30, **BENCHES["power only"], sim=sim))
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
        table = beamhil.trim(project, bench, beamhil.build_table(project, calibration), calibration)
        assert beamhil.verify(project, bench, table).passed
