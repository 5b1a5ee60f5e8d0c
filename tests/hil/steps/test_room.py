"""Whole jobs through a time gate, judged by the truth."""

import csv
import functools
import re
import sqlite3
import tomllib
from contextlib import closing

import numpy as np
import pytest

import beamhil
from beamhil.drivers.emulators.vna import MODELS
from beamhil.drivers.sim.devices import SimReceiver
from support import cli, cli_json, example, nec, program, write_project
from support.ranges import cued
from support.rooms import BAND, ECHOES, NULL_DEG, assumed, in_a_room, true_null_db

slow = pytest.mark.slow


def ran(data, folder):
    result = beamhil.run(beamhil.parse_project(data), folder)
    return result, beamhil.load_table(folder / "table.json")


@slow
def test_a_trim_cancels_the_room_without_a_gate_and_nulls_the_antenna_with_one(tmp_path):
    data = in_a_room(range=None, sim={"crosstalk_db": None})
    fooled, table = ran(data, tmp_path / "ungated")
    assert true_null_db(data, table) > -30
    assert assumed(fooled)["reflections"].level_db <= -62

    result, table = ran(in_a_room(), tmp_path / "gated")
    assert result.passed and true_null_db(data, table) < -50
    found = [(one.kind, one.excess_m, one.level_db) for one in result.room.arrivals]
    truth = [("crosstalk", -18.9, -2), *(("echo", e["excess_m"], e["level_db"]) for e in ECHOES)]
    assert found == [pytest.approx(one, abs=0.3) for one in truth]
    # The bench vouches for the limit that it passed, and for nothing below the gate's floor.
    assert result.room.floor_db < -60 and result.room.floor_db <= result.room.deepest_db < -55
    assert any("dB with the time gate, and" in message for message in result.messages)


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {"frequencies_hz": [10.29e9, 10.31e9]},
        {"positioner": None, "bench": {"probe_deg": NULL_DEG}},
        {"range": BAND | {"length_m": 3}},
        {"calibration": {"method": "coded", "states": False, "patterns": False}},
    ],
    ids=["band", "no turntable", "short range", "calibrated by power"],
)
def test_each_step_gates_by_itself(changes):
    data = in_a_room(-42, **changes)
    project = beamhil.parse_project(data)
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
        assert beamhil.check_calibration(project, bench, calibration).holds
        table = beamhil.trim(project, bench, beamhil.build_table(project, calibration), calibration)
        result = beamhil.verify(project, bench, table, calibration)
        cut = beamhil.scan(project, bench, table, step_deg=5, calibration=calibration).patterns[0]
    assert result.passed
    for check in result.beams[0].checks:
        assert true_null_db(data, table, check.frequency_hz) < -42
    levels = np.abs(cut.values[:, 0])
    assert levels[cut.directions_deg[:, 0] == NULL_DEG] < 0.02 * levels.max()


@slow
def test_a_band_that_is_too_narrow_stops_the_run_at_once_and_names_one_that_does(tmp_path):
    project = write_project(tmp_path, in_a_room(range={"sweep_hz": [10.1e9, 10.5e9]}))
    result = cli_json("run", project, "-o", tmp_path / "narrow", status=3)
    assert result["readings"] < 50 and result["room"]["floor_db"] > -50
    assert 'id="room"' in (tmp_path / "narrow" / "report.html").read_text(encoding="utf-8")
    advised = tomllib.loads(re.search(r"sweep_hz = \[.*?\]", result["messages"][0])[0])
    for command in (["doctor"], ["run", "--dry-run"]):
        assert "range.sweep_hz = " in " ".join(cli(*command, project).output.split())
    assert ran(in_a_room(range=advised), tmp_path / "wide")[0].passed


@slow
def test_a_gated_run_keeps_its_sweeps_resumes_and_is_judged_again(tmp_path, monkeypatch):
    stops = iter([5, 60, 200, 300])

    def cue(count, values):
        if count == at[0]:
            at[0] = next(stops, None)
            raise KeyboardInterrupt
        return values

    at = [next(stops)]
    data = in_a_room(receiver=cued(monkeypatch, cue))
    command = "run", write_project(tmp_path, data), "-o", tmp_path / "out", "--resume"
    assert [cli(*command).exit_code for _ in range(5)] == [130] * 4 + [0]
    result = beamhil.load_result(tmp_path / "out" / "result.json")
    assert not any("another path" in event.text for event in result.events)

    with closing(sqlite3.connect(tmp_path / "out" / "readings.sqlite")) as db:
        rows = db.execute("SELECT DISTINCT step, length(volts) / 16 FROM readings").fetchall()
    assert {("survey", 801), ("trim", result.room.points)} <= set(rows)
    again = beamhil.judge_record(beamhil.parse_project(data), tmp_path / "out")
    assert (again.beams, again.assumptions) == (result.beams, result.assumptions)
    deeper = beamhil.judge_record(beamhil.parse_project(in_a_room(-90)), tmp_path / "out")
    assert not deeper.passed and deeper.room == result.room
    cli_json("record", "export", tmp_path / "out", "-o", tmp_path / "all.csv")
    rows = csv.DictReader((tmp_path / "all.csv").read_text(encoding="utf-8").splitlines())
    read_hz = [float(row["frequency_hz"]) for row in rows]
    assert [min(read_hz), max(read_hz)] == BAND["sweep_hz"]


@slow
@pytest.mark.parametrize("model", [*MODELS, "nanovna", "nanovna_v2"])
def test_the_gate_works_on_the_wire(model):
    data = in_a_room(positioner=None, bench={"probe_deg": NULL_DEG})
    data["receiver"] = {"driver": "vna", "dialect": model} if model in MODELS else {"driver": model}
    if model in ("librevna", "nanovna", "nanovna_v2"):
        data |= {"frequency_hz": 2.4e9, "range": {"sweep_hz": [1.7e9, 3e9]}}
        data["array"] = {"elements": 8, "spacing_mm": 60}
        data["sim"]["echoes"] = [ECHOES[0] | {"excess_m": 3}]
    with beamhil.serve(beamhil.parse_project(data)) as served:
        with beamhil.open_bench(served.project) as bench:
            calibration = beamhil.calibrate(served.project, bench)
            table = beamhil.build_table(served.project, calibration)
            table = beamhil.trim(served.project, bench, table, calibration)
        field = np.abs(served.world.pattern(table.entries[0].codes, np.array([NULL_DEG, 0.0])))
    assert 20 * np.log10(field[0] / field[1]) < -48


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"receiver": {"power_only": True}}, "needs phase"),
        ({"frequencies_hz": [11.4e9]}, "a reading is needed at 11.4 GHz"),
        ({"range": {"sweep_hz": [11.3e9, 9.3e9]}}, "from low to high"),
        ({"range": {"length_m": 1}, "calibration": {"probe_distance_m": 2}}, "the same length"),
    ],
)
def test_a_range_that_cannot_work_is_refused_before_the_run(tmp_path, changes, reason):
    done = cli("run", write_project(tmp_path, in_a_room(**changes)), "-o", tmp_path / "out")
    assert (done.exit_code, reason in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


def test_both_names_of_the_length_mean_the_same():
    one, other = (
        beamhil.parse_project(example(**section)).settings
        for section in ({"range": {"length_m": 2}}, {"calibration": {"probe_distance_m": 2}})
    )
    assert one == other and one.sim.probe_distance_m == 2


class NecRoom(SimReceiver):
    """The simulator's board, in a room that nec2c solves whole. The wall is on boresight."""

    def read(self, frequencies_hz):
        paths = self.solved(tuple(frequencies_hz))
        noise = 1e-4 * np.abs(paths).mean() * self.world.noise(len(paths)) / self.world.noise_rms
        return paths @ self.world.weights(self.world.codes) + noise

    @staticmethod
    @functools.cache
    def solved(frequencies_hz):
        return nec.whole_room("nec2c", frequencies_hz, NULL_DEG, length_m=12, wall_m=4)


@slow
def test_a_null_is_true_in_a_room_that_nec2c_solves_whole(monkeypatch):
    far_field = nec.free_space(program("nec2c"), 10.3e9, [NULL_DEG, *range(-4, 5)])
    monkeypatch.setattr("support.ranges.NecRoom", NecRoom, raising=False)
    depths_db = []
    for band in ({}, BAND):
        data = in_a_room(-45, positioner=None, bench={"probe_deg": NULL_DEG})
        data |= {"receiver": {"driver": "support.ranges:NecRoom"}, "range": band | {"length_m": 12}}
        project = beamhil.parse_project(data)
        with beamhil.open_bench(project) as bench:
            calibration = beamhil.calibrate(project, bench)
            table = beamhil.build_table(project, calibration)
            table = beamhil.trim(project, bench, table, calibration)
            result = beamhil.verify(project, bench, table, calibration)
            field = np.abs(far_field @ bench.board.world.weights(table.entries[0].codes))
        depths_db.append(20 * np.log10(field[0] / field.max()))
    assert depths_db[0] > -25 and depths_db[1] < -45 and result.passed
    (echo,) = result.room.arrivals
    assert echo.excess_m == pytest.approx(np.hypot(12, 8) - 12, abs=0.02)


@slow
def test_doctor_shows_the_room(tmp_path):
    project = write_project(tmp_path, in_a_room())
    found = cli_json("doctor", project)
    assert {check["outcome"] for check in found["checks"]} == {"pass"}
    profile = next(c for c in found["checks"] if c["name"] == "room")["details"]["profile"]
    at_wall = np.abs(np.array(profile["excess_m"]) - 3.7).argmin()
    assert profile["level_db"][at_wall] == pytest.approx(-30, abs=0.5)
    assert profile["gate_db"][at_wall] < -40
    assert re.search(r"echo +12\.[23]\d +3\.[67]\d +-(30|29)\.", cli("doctor", project).stdout)


@pytest.mark.parametrize(
    ("receiver", "gates"), [("vna", True), ("nanovna", True), ("power_meter", False)]
)
def test_init_writes_a_band_for_a_receiver_that_can_sweep(tmp_path, receiver, gates):
    cli_json("init", "--board", "serial", "--receiver", receiver, "-o", tmp_path / "p.toml")
    settings = beamhil.load_project(tmp_path / "p.toml").settings
    low_hz, high_hz = settings.range.sweep_hz or (0, 0)
    assert (low_hz < settings.frequency_hz < high_hz) == gates
