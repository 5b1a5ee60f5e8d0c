"""Keeping a null on an interferer, judged by the simulator's true pattern at every reading."""

import signal
import subprocess
import sys
import warnings
from json import loads

import numpy as np
import pytest

import beamhil
from beamhil.drivers.sim.settings import SimSource
from support import cli, cli_json, example, write_project
from support.benches import ADAR1000, dipoles
from support.served import serving
from support.sources import READING_S, TILE, moving, room

both = pytest.mark.parametrize("power_only", [False, True], ids=["complex", "power"])
IDEAL = {"patterns": None}
NOTCHES = {
    "name": "reject",
    "mainlobe_deg": 16,
    "notch_deg": {"from": 22, "to": 46, "step": 4},
    "notch_width_deg": 5,
    "notch_depth_db": -35,
}
STORED = {"edge": {"edge_prom": {"steer_deg": [0]}}, "table": {"family": [NOTCHES]}}


def loss_db(own, steer_deg=(0.0, 0.0)):
    codes = beamhil.build_table(own.project, own.calibration).entries[0].codes
    quiescent = own.world.pattern(codes, np.array(steer_deg[:1]), steer_deg[1])
    return 20 * np.log10(abs(quiescent)) - own.true_db(steer_deg)


@pytest.mark.slow
@both
@pytest.mark.parametrize("path_deg", [(20, 50), (-55, -25)])
def test_a_moving_source_is_30_db_down_for_1_db_of_the_beam(power_only, path_deg):
    with room(power_only) as own:
        own.place(moving(*path_deg))
        found = beamhil.cancel(*own.inputs, 600)
        assert (
            found.outcome == "pass" and found.readings == len(own.log) == len(found.history) == 600
        )
        assert np.median(own.rejection_db()) < -30
        assert np.median(loss_db(own)) < 1 and loss_db(own).max() < 2
        assert found.median_level_db == pytest.approx(np.median(own.rejection_db()), abs=3)
        assert found.median_loss_db == pytest.approx(np.median(loss_db(own)), abs=0.3)
        errors_deg = [step.angle_deg for step in found.history] - own.directions_deg()[:, 0]
        assert np.median(np.abs(errors_deg)) < 1.5
        # The null stays, with no dither on it.
        last = own.world.pattern(own.world.codes, np.array([own.directions_deg()[-1, 0], 0]))
        assert abs(last[0] / last[1]) < 10 ** (-25 / 20)


@both
def test_a_source_that_jumps_or_falls_silent_is_found_again(power_only):
    spans_s = np.array([[0, 150], [150, 300], [400, 700]]) * READING_S
    with room(power_only) as own:
        own.place(
            *(
                {"angle_deg": a, "on_s": on}
                for a, on in zip((22, -38, 50), spans_s.tolist(), strict=True)
            )
        )
        history = beamhil.cancel(*own.inputs, 640).history
        for source, (angle_deg, end) in enumerate([(22, 148), (-38, 298), (50, 640)]):
            assert np.median(own.rejection_db(source)[end - 40 : end]) < -30
            assert history[end - 1].angle_deg == pytest.approx(angle_deg, abs=2.5)
        assert {step.state for step in history[350:395]} == {"searching"}


@both
@pytest.mark.parametrize("angle_deg", [0, 7])
def test_the_main_beam_is_not_nulled(power_only, angle_deg):
    with room(power_only) as own:
        own.place({"angle_deg": angle_deg})
        found = beamhil.cancel(*own.inputs, 100)
        assert found.outcome == "fail" and "main lobe" in found.message
        assert loss_db(own).max() < 1.3
        assert own.world.codes == beamhil.build_table(own.project, own.calibration).entries[0].codes


def test_nor_is_its_grating_lobe():
    wide = {"spacing_mm": None, "spacing_wavelengths": 1.2}
    with room(sim=IDEAL, array=wide) as own:
        own.place({"angle_deg": 56.4})
        assert "main lobe" in beamhil.cancel(*own.inputs, 60).message
        assert loss_db(own).max() < 1.3


@pytest.mark.slow
def test_a_source_that_crosses_the_main_lobe_is_left_there_and_taken_up_beyond():
    with room() as own:
        own.place(moving(-30, 40, 0.1))
        history = beamhil.cancel(*own.inputs, 680).history
        angles_deg, states = own.directions_deg()[:, 0], np.array([step.state for step in history])
        assert "nulling" not in states[np.abs(angles_deg) < 9] and "main_lobe" in states
        assert np.median(own.rejection_db()[angles_deg > 20]) < -35
        assert loss_db(own).max() < 2


@both
def test_the_wanted_source_is_kept_beside_the_interferer(power_only):
    with room(power_only) as own:
        own.place(moving(21, 40, level_db=12), {"angle_deg": 0})
        found = beamhil.cancel(*own.inputs, 350)
        true_db = np.median(own.rejection_db())
        assert true_db < -22 and found.median_level_db > true_db - 3
        assert np.median(loss_db(own)) < 1


@both
@pytest.mark.parametrize(
    ("level_db", "changes", "is_stated"), [(15, {}, False), (20, IDEAL, False), (26, IDEAL, True)]
)
def test_a_weak_wanted_signal_is_not_cancelled(power_only, level_db, changes, is_stated):
    with room(power_only, changes) as own:
        own.place({"angle_deg": 22, "level_db": level_db, "phase_deg": 60}, {"angle_deg": 0})
        found = beamhil.cancel(*own.inputs, 150, wanted_source=is_stated)
        # Cancelled, the pattern at the interferer would be the wanted signal's level.
        assert np.median(own.rejection_db()) < -level_db - 4
    assert "levels are inferred" in found.message


def test_one_too_weak_to_show_is_warned_of():
    with room() as own:
        own.place({"angle_deg": 22})
        assert "add `wanted_source=True`" in beamhil.cancel(*own.inputs, 60).message


def test_a_free_running_interferer_beside_the_wanted_source():
    with room(True) as own:
        own.place({"angle_deg": 22, "level_db": 12, "locked": False}, {"angle_deg": 0})
        assert beamhil.cancel(*own.inputs, 300).outcome == "pass"
        assert np.median(own.rejection_db()) < -21


@pytest.mark.parametrize(
    ("after", "told"),
    [
        ([], "has gone"),
        ([{"angle_deg": 3}], "main lobe"),
        (
            [{"angle_deg": -22, "on_s": [1 + 0.11 * k, 1.011 + 0.11 * k]} for k in range(30)],
            "pulsed",
        ),
    ],
)
def test_a_null_that_has_ended_does_not_pass(after, told):
    with room() as own:
        own.place({"angle_deg": 22, "on_s": [0, 1]}, *({"on_s": [1, 9]} | one for one in after))
        found = beamhil.cancel(*own.inputs, 170)
    assert found.outcome == "fail" and told in found.message


def test_two_interferers_and_the_beams_own_null():
    beam = {"steer_deg": 10, "nulls": [{"angle_deg": -50, "depth_db": -40}], "sidelobe_db": -12}
    with room(sim=IDEAL, array={"elements": 12}, beam=[beam]) as own:
        own.place({"angle_deg": 36}, {"angle_deg": -15, "level_db": -2})
        beamhil.cancel(*own.inputs, 200)
        peak_db = own.true_db((10, 0))
        for angle_deg in (36, -15, -50):
            assert np.median(own.true_db((angle_deg, 0)) - peak_db) < -28


@pytest.mark.slow
@both
def test_on_a_plane(power_only):
    with room(power_only, **TILE) as own:
        own.place(moving(45, 40, elevation_deg=-10, to_elevation_deg=20))
        found = beamhil.cancel(*own.inputs, 400)
        assert np.median(own.rejection_db()) < -30 and np.median(loss_db(own)) < 1
        assert found.history[-1].elevation_deg == pytest.approx(own.directions_deg()[-1, 1], abs=4)


@both
@pytest.mark.parametrize(
    "changes",
    [
        {"board": {"phase_bits": 4, "gain_steps": 1}},
        {"board": ADAR1000, "sim": {"dead_channels": [5], "fault_rate": 0.02}},
        {"sim": {"reflection_db": -20, "crosstalk_db": -35, "drift_deg_per_hour": 3000}},
    ],
    ids=["coarse phase alone", "dead channel", "room"],
)
def test_other_boards_and_rooms(power_only, changes):
    with room(power_only, **changes) as own:
        own.place({"angle_deg": -22})
        found = beamhil.cancel(*own.inputs, 250)
        assert found.outcome == "pass" and found.median_level_db < -24
        assert np.median(own.rejection_db()) < -20 and np.median(loss_db(own)) < 1.3


@both
@pytest.mark.parametrize("method", STORED)
def test_a_stored_null_is_one_of_the_tables_own(power_only, method):
    known = {"array": dipoles(), **STORED[method]}
    with room(power_only, **known) as own:
        table = beamhil.build_table(own.project, own.calibration)
        own.place(moving(24, 44))
        found = beamhil.cancel(*own.inputs, 400, method=method, table=table)
        unnulled = own.world.pattern(
            table.entries[0].codes, np.append(0, own.directions_deg()[:, 0])
        )
        unnulled_db = 20 * np.log10(np.median(np.abs(unnulled[1:] / unnulled[0])))
        assert found.outcome == "pass" and np.median(own.rejection_db()) < unnulled_db - 6
    played = [
        codes
        for (codes, _), step in zip(own.log, found.history, strict=True)
        if step.state == "nulling"
    ]
    assert len(played) > 300 and len(set(played)) > 3
    if method == "table":
        assert set(played) <= {entry.codes for entry in table.entries}
    else:
        base = table.entry("edge+0").codes
        assert {(c.gain[1:-1], c.phase[1:-1]) for c in played} == {
            (base.gain[1:-1], base.phase[1:-1])
        }


def test_a_table_with_no_entry_for_the_source_fails():
    with room(**STORED["table"]) as own:
        own.place({"angle_deg": -38})
        found = beamhil.cancel(*own.inputs, 80, method="table")
    assert found.outcome == "fail" and "No entry of the table rejects -3" in found.message


@pytest.mark.slow
@pytest.mark.parametrize(("method", "command"), [("edge", "cancel"), ("table", "select")])
def test_the_firmware_player_is_given_the_table_and_plays_it(method, command):
    sections = {"receiver": {"driver": "vna"}, "beam": [{"name": "wanted"}], **STORED[method]}
    with (
        serving({"driver": "serial"}, **sections) as served,
        warnings.catch_warnings(record=True) as told,
    ):
        warnings.simplefilter("always")
        with beamhil.open_bench(served.project) as bench:
            calibration = beamhil.calibrate(served.project, bench)
            served.world.sources = [SimSource(angle_deg=37)]
            calls, play, on_board = [], getattr(bench.board, command), []
            setattr(bench.board, command, lambda value: (calls.append(value), play(value)))

            def watch(step):
                if step.state == "nulling":
                    on_board.append(served.world.codes == step.codes)

            found = beamhil.cancel(
                served.project, bench, calibration, 80, method=method, watch=watch
            )
    assert found.median_level_db < -25 and len(calls) > 50 and on_board and all(on_board)
    assert sum("had another table" in str(one.message) for one in told) == 1


@pytest.mark.parametrize("readings", [1, 12, 13])
def test_too_few_readings_do_not_pass(readings):
    with room() as own:
        own.place({"angle_deg": 22})
        found = beamhil.cancel(*own.inputs, readings)
    assert found.outcome == "fail" and found.readings == len(own.log) == readings


@pytest.mark.parametrize(
    ("changes", "arguments", "told"),
    [
        ({}, {"readings": 0}, "whole number"),
        ({}, {"method": "some"}, "is unknown"),
        ({}, {"method": "edge"}, r"no \[edge_prom\]"),
        ({}, {"method": "table"}, "fewer than two entries"),
        ({"edge_prom": {"steer_deg": [10]}}, {"method": "edge"}, "no beam at 0°"),
    ],
)
def test_bad_requests_take_no_reading(changes, arguments, told):
    with room(**changes) as own, pytest.raises(beamhil.InputError, match=told):
        beamhil.cancel(*own.inputs, **{"readings": 50} | arguments)
    assert own.log == []


@pytest.fixture
def files(tmp_path):
    calibration = tmp_path / "calibration.json"
    cli_json("calibrate", write_project(tmp_path, example()), "-o", calibration)

    def given(*sources):
        project = write_project(tmp_path, example(sim={"sources": [*sources]}))
        return "cancel", project, "--calibration", calibration

    return given


def test_the_commands_status_and_fields(files):
    found = cli_json(*files({"angle_deg": 55}), "--readings", 100)
    assert found["readings"] == len(found["history"]) == 100 and found["basis"] == "simulated"
    assert found["history"][-1]["angle_deg"] == pytest.approx(55, abs=2)
    assert np.median([step["level_db"] for step in found["history"]]) < -35
    assert cli_json(*files(), "--readings", 40, status=1)["history"] == []
    assert "Did you mean 'reject-40'" in cli(*files(), "--beam", "reject").stderr


@pytest.mark.slow
def test_with_no_count_ctrl_c_ends_it_with_its_result(files):
    command = [sys.executable, "-m", "beamhil", *files({"angle_deg": 55}), "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        assert any("nulling" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        found = loads(process.stdout.read())
    assert process.returncode == 0 and found["median_level_db"] < -35
