"""Verdicts from the measured model of a planar tile, judged by the simulator's truth."""

import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import beamhil
from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.readers.pattern_csv import write_pattern_csv
from support import ROOT, cli, cli_json, write_project
from support.ranges import cued
from support.tiles import (
    FREQUENCY_HZ,
    Truth,
    beams,
    break_state,
    disturb,
    drift_channel,
    far_radiator,
    ghost,
    prepared,
    tile,
    tile_keys,
)

pytestmark = pytest.mark.slow

POWER = {"receiver": {"power_only": True}}
ROOM = {"echoes": [{"level_db": -15, "excess_m": 1.5, "offset_deg": 40}]}
ONE_AXIS = {"min_elevation_deg": 0, "max_elevation_deg": 0}
SAMPLES = ROOT / "tests" / "samples"


class Job:
    """A tile's table and verdict. `before` and `after` change it around the calibration."""

    def __init__(self, before=None, after=None, limits=None, has_calibration=True, **changes):
        self.project = tile(**changes)
        with beamhil.open_bench(self.project) as bench:
            self.world = bench.board.world
            if before:
                before(self.world)
            self.table, calibration = prepared(self.project, bench)
            if after:
                after(self.world, self.table)
            if limits:
                self.project = tile(**changes | {"beam": limits(self)})
            moves, given = bench.moves, calibration if has_calibration else None
            self.result = beamhil.verify(self.project, bench, self.table, given)
            self.moves = bench.moves - moves
        self.checks = [check for beam in self.result.beams for check in beam.checks]
        self.text = " ".join(self.result.messages)

    def true_db(self, frequency_hz=FREQUENCY_HZ):
        truth = Truth(self.world, frequency_hz=frequency_hz)
        pairs = zip(self.project.beams, self.table.entries, strict=True)
        return [truth.sidelobe_db(beam, entry.codes) for beam, entry in pairs]

    def assert_true(self, within_db=0.5):
        for frequency_hz in {check.frequency_hz for check in self.checks}:
            own = [
                c for c in self.checks if c.frequency_hz == frequency_hz and c.kind == "sidelobe"
            ]
            for check, true_db in zip(own, self.true_db(frequency_hz), strict=True):
                assert abs(check.measured_db - true_db) <= min(within_db, check.uncertainty_db)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        POWER,
        {"frequencies_hz": [10.1e9, 10.5e9], "sim": {"channel_delay_ps": 5}},
        {"range": {"sweep_hz": [9.3e9, 11.3e9]}, "sim": ROOM},
        {"range": {"length_m": 0.4}},
        POWER | {"range": {"length_m": 0.4}, "frequencies_hz": [10.4e9]},
        {"positioner": {"mount": "elevation_over_azimuth"}},
        {"positioner": {"mount": "roll_over_azimuth"}},
        {"sim": {"dead_channels": [3], "drift_deg_per_hour": 200}},
        {"sim": {"chip": "vector_modulator"}, "board": {"phase_bits": 8, "gain_steps": 256}},
    ],
    ids=lambda changes: " ".join(map(str, changes.values()))[:60],
)
def test_a_coupled_tile_passes_in_a_few_moves_and_truly(changes):
    job = Job(**changes)
    assert job.result.passed
    assert all(check.inferred for check in job.checks)
    assert "measured_model" in [one.name for one in job.result.assumptions]
    # A raster takes 2,500. By power a short range borrows its phases, which leaves more open.
    assert job.moves < (250 if {"receiver", "range"} <= {*changes} else 110)
    job.assert_true()


def test_direct_reads_everything_and_agrees():
    job = Job(verify={"method": "direct"}, positioner={"mount": "roll_over_azimuth"})
    assert job.result.passed
    assert not any(check.inferred for check in job.checks)
    assert job.moves > 2000
    job.assert_true(0.1)


def test_a_table_with_no_calibration_gets_its_patterns_measured():
    job = Job(has_calibration=False)
    assert job.result.passed
    assert 100 < job.moves < 230
    job.assert_true()


@pytest.mark.parametrize(
    "changes",
    [
        {"calibration": {"max_uncertainty_deg": 0.01}},
        {"calibration": {"angle_deg": 100}, "positioner": {"max_deg": 90}},
    ],
)
def test_a_table_is_read_directly_if_its_array_cannot_be_calibrated(changes):
    sim = {"channel_phase_deg": [0] * 16, "channel_gain_db": [0] * 16, "coupling_db": None}
    project = tile(sim=sim, beam=beams([(0, 0)], sidelobe_db=-13), **changes)
    with beamhil.open_bench(project) as bench:
        result = beamhil.verify(project, bench, beamhil.build_table(project))
    assert result.passed
    assert "could not be modelled" in result.messages[0]


def test_patterns_of_a_narrower_span_are_not_used_beyond_it():
    def wide_lobe(world):
        disturb(world, lambda own, at: own * (1 + 3 * np.clip(at[:, :1] - 0.7, 0, 1) / 0.3))

    job = Job(wide_lobe, calibration={"pattern_span_deg": [-40, 40]})
    assert job.result.outcome == "fail"
    job.assert_true()


def test_every_beam_is_read_in_its_main_lobe(tmp_path):
    aims_deg = [(x, y) for x in (-40, 0, 40) for y in (-30, 30)]
    beamhil.run(tile(beam=beams(aims_deg, sidelobe_db=-10)), tmp_path)
    with closing(sqlite3.connect(tmp_path / "readings.sqlite")) as db:
        query = "SELECT codes, angle_deg, elevation_deg FROM readings WHERE step = 'verify'"
        rows = db.execute(query).fetchall()
    for entry, aim_deg in zip(
        beamhil.load_table(tmp_path / "table.json").entries, aims_deg, strict=True
    ):
        codes = np.array([*entry.gain_codes, *entry.phase_codes], "<u2").tobytes()
        places_deg = np.array([row[1:] for row in rows if row[0] == codes])
        assert len(places_deg) >= 8
        assert (unit_vectors(*places_deg.T) @ unit_vectors(*aim_deg)).max() > np.cos(np.radians(22))


@pytest.mark.parametrize("changes", [{}, POWER])
@pytest.mark.parametrize("beyond_db", [-0.25, 0.25])
def test_a_limit_that_the_model_cannot_settle_is_read(changes, beyond_db):
    def limits(job):
        pairs = zip(beams(), job.true_db(), strict=True)
        return [beam | {"sidelobe_db": true_db + beyond_db} for beam, true_db in pairs]

    job = Job(limits=limits, **changes)
    assert {check.outcome for check in job.checks} == {"pass" if beyond_db > 0 else "fail"}
    assert "read directly" in job.text
    job.assert_true(0.25)


def test_a_deep_null_is_read_and_the_other_limits_agree_with_direct_readings():
    null = {"angle_deg": -60, "elevation_deg": 20, "depth_db": -50}
    limits = {"min_gain_db": -4, "pointing_deg": 4, "max_beamwidth_deg": 40, "scan_loss_db": 3}
    wanted = beams(nulls=[null], max_phase_error_deg=8, **limits)
    job = Job(beam=wanted)
    direct = tile(beam=wanted, verify={"method": "direct"})
    with beamhil.open_bench(direct) as bench:
        read = beamhil.verify(direct, bench, job.table)
    assert job.result.passed
    for own, other in zip(job.checks, (c for beam in read.beams for c in beam.checks), strict=True):
        assert own.inferred == (own.kind not in ("null", "phase"))
        if own.inferred:
            assert abs(own.numbers[1] - other.numbers[1]) < own.numbers[3] / 2


@pytest.mark.parametrize("changes", [{"sim": {"drift_deg_per_hour": 2000}}, POWER])
def test_rows_that_are_read_at_a_short_range_are_corrected_in_their_own_phase(changes):
    notch = {"from_deg": 31, "to_deg": 35, "depth_db": -44}
    wanted = [{"name": "b", "steer_deg": -9, "notches": [notch]}]
    keys = {"array": {"elements": 8, "rows": 1}, "range": {"length_m": 0.6}}
    job = Job(beam=wanted, verify={"method": "model"}, **keys | changes)
    field = np.abs(job.world.pattern(job.table.entries[0].codes, np.r_[-9, 31:35.1:0.1]))
    [check] = job.checks
    assert not check.inferred
    level, true = 10 ** (check.measured_db / 20), field[1:].max() / field[0]
    assert abs(level - true) < 0.004


def test_a_source_that_dies_at_a_null_is_no_pass():
    def dies(world, _):
        read = world.read
        world.read = lambda hz: read(hz) * (world.position != (-60, 20)) + world.noise(len(hz))

    null = {"angle_deg": -60, "elevation_deg": 20, "depth_db": -48}
    with pytest.raises(beamhil.BenchError, match="dropped out near -60°"):
        Job(after=dies, beam=beams([(0, 0)], nulls=[null]))


def test_a_crossover_is_inferred_too():
    family = {"steer_deg": [-15, 15], "steer_elevation_deg": [-15, 15], "min_crossover_db": -9}
    job = Job(beam=None, family=[family])
    direct = tile(beam=None, family=[family], verify={"method": "direct"})
    with beamhil.open_bench(direct) as bench:
        found = [
            own.families[0].checks[0]
            for own in (job.result, beamhil.verify(direct, bench, job.table))
        ]
    assert [check.inferred for check in found] == [True, False]
    assert found[0].measured_db == pytest.approx(found[1].measured_db, abs=0.1)


def test_a_bad_entry_fails_alone():
    project = tile()
    with beamhil.open_bench(project) as bench:
        table, calibration = prepared(project, bench)
        first, second, third = table.entries
        wrong = second.model_copy(update={"phase_codes": third.phase_codes})
        table = table.model_copy(update={"entries": (first, wrong, third)})
        result = beamhil.verify(project, bench, table, calibration)
    assert [beam.outcome for beam in result.beams] == ["pass", "fail", "pass"]


@pytest.mark.parametrize("changes", [{}, POWER])
def test_a_state_that_breaks_after_the_calibration_fails_its_beam(changes):
    job = Job(
        after=lambda world, table: break_state(world, table.entries[1].codes, 5, -1), **changes
    )
    assert [beam.outcome for beam in job.result.beams] == ["pass", "fail", "pass"]
    assert changes or ("Channel 5 has a bad state" in job.text and job.moves < 70)
    job.assert_true()


def test_a_beam_that_is_not_the_sum_of_its_channels_is_read_directly():
    def compress(world, table):
        before, codes = world._weights, table.entries[1].codes
        flipped = np.where(np.arange(16) == 5, -1, 1)
        world._weights = lambda own, hz: before(own, hz) * (flipped if own == codes else 1)

    aims_deg = [(0, 0), (20, 10), (-15, -20), (10, -10), (-10, 5)]
    job = Job(after=compress, beam=beams(aims_deg))
    assert [(c.outcome, c.inferred) for c in job.checks[:3]] == [
        ("pass", True),
        ("fail", False),
        ("pass", True),
    ]
    assert "Beam 'b1' disagreed with the model" in job.text


@pytest.mark.parametrize("changes", [{}, POWER])
def test_an_antenna_that_changed_refutes_the_model(changes):
    job = Job(after=lambda world, _: ghost(world, -18), **changes)
    assert job.result.outcome == "fail"
    assert not any(check.inferred for check in job.checks)
    assert "fell back to direct readings" in job.text


@pytest.mark.parametrize("centre_deg", [(-50, 0), (60, 30), (10, 60), (-45, -50)])
def test_a_lobe_that_has_grown_since_the_calibration_is_found(centre_deg):
    def bump(own, at):
        apart = np.linalg.norm(at - unit_vectors(*centre_deg), axis=1)
        return own * (1 + 2 * np.exp(-((apart[:, None] / 0.2) ** 2)))

    job = Job(after=lambda world, _: disturb(world, bump))
    assert max(job.true_db()) > -14
    assert job.result.outcome == "fail"


def test_a_null_beyond_the_patterns_is_read():
    def shade(own, at):
        return own * np.where((at[:, :1] < -0.85) & (np.arange(8) < 3), 0.2, 1)

    beam = {"name": "b", "nulls": [{"angle_deg": -75, "depth_db": -22}]}
    keys = {"calibration": {"pattern_span_deg": [-45, 45]}, "trim": {"readings": 0}}
    keys |= {
        "array": {"elements": 8, "rows": 1},
        "verify": {"span_deg": [-40, 40], "method": "model"},
    }
    job = Job(lambda world: disturb(world, shade), beam=[beam], **keys)
    null, peak = np.abs(job.world.pattern(job.table.entries[0].codes, np.array([-75.0, 0])))
    assert (job.result.outcome, job.checks[0].inferred) == ("fail", False)
    assert job.checks[0].measured_db == pytest.approx(20 * np.log10(null / peak), abs=0.5)


def test_crosstalk_is_sought_beside_a_failed_element():
    line = {
        "array": {"elements": 8, "rows": 1, "failed_elements": [0]},
        "sim": {"crosstalk_db": -35},
    }
    job = Job(beam=[{"name": "b", "nulls": [{"angle_deg": 40, "depth_db": -42}]}], **line)
    assert job.result.outcome == "error"
    assert "crosstalk" in job.text


def test_an_element_that_cannot_see_the_probe_is_named():
    array = {"elements": 10, "rows": 1, "bend_radius_mm": 38, "cos_field_exponent": 1}
    with pytest.raises(beamhil.InputError, match="zero towards the probe for element 0"):
        Job(array=array, beam=beams([(0, 0)]))


def test_a_distant_radiator_is_not_smoothed_away():
    job = Job(before=lambda world: far_radiator(world, -22, (9, 5, 0)), beam=beams([(0, 0)]))
    assert job.true_db()[0] > -15
    assert job.result.outcome == "fail"


def test_a_drifting_channel_does_not_pass():
    job = Job(before=lambda world: drift_channel(world, 5, 120))
    assert min(job.true_db()) > -15
    assert job.result.outcome == "fail"


def test_one_stuck_channel_is_modelled_and_two_are_not():
    keys = {"beam": beams([(20, 10)], sidelobe_db=-6), "trim": {"readings": 0}}
    job = Job(sim={"stuck_channels": [3]}, **keys)
    assert job.checks[0].inferred
    job.assert_true()
    job = Job(sim={"stuck_channels": [3, 12]}, **keys)
    assert not job.checks[0].inferred
    assert "could not be modelled" in job.text


def test_one_axis_judges_its_cut_only_if_asked():
    keys = {"positioner": ONE_AXIS, "beam": beams([(20, 0)])}
    job = Job(**keys)
    assert job.result.outcome == "error"
    assert "verify.elevation_span_deg = [0, 0]" in job.text
    job = Job(verify={"elevation_span_deg": [0, 0]}, **keys)
    assert job.result.passed
    assert "in one cut only" in job.text
    assert "one_cut" in [one.name for one in job.result.assumptions]


def test_patterns_of_one_cut_pass_no_limit_outside_it(tmp_path):
    write_pattern_csv(tmp_path / "cut.csv", tile().array, [FREQUENCY_HZ], np.arange(-90, 91, 2))
    keys = {"array": {"patterns": str(tmp_path / "cut.csv")}, "beam": beams([(10, 0)])}
    blind, asked = tile(**keys), tile(verify={"elevation_span_deg": [0, 0]}, **keys)
    design = beamhil.synthesise(blind.array, blind.beams[0])
    upright = np.abs(beamhil.pattern(tile().array, design.weights, 10, np.arange(91)))
    assert 20 * np.log10(upright[42:].max() / upright[0]) > -15
    assert not design.met
    assert "one cut" in design.notes[-1]
    assert not beamhil.build_table(blind).met
    assert not beamhil.check_table(blind, beamhil.build_table(asked))[0].met
    assert beamhil.check_table(asked, beamhil.build_table(blind))[0].met
    assert beamhil.run(blind, tmp_path / "blind").outcome == "error"
    assert beamhil.run(asked, tmp_path / "asked").passed


def test_a_fixed_probe_infers_and_cannot_be_direct(tmp_path):
    result = beamhil.run(tile(positioner=None, sim={"coupling_db": None}), tmp_path / "a")
    assert all(check.inferred for beam in result.beams for check in beam.checks)
    with pytest.raises(beamhil.InputError, match="needs a positioner"):
        beamhil.run(tile(positioner=None, verify={"method": "direct"}), tmp_path / "b")


@pytest.mark.parametrize("part", [0.4, 0.8, 0.97])
def test_an_interrupted_run_resumes_without_reading_again(tmp_path, monkeypatch, part):
    gate = {"range": {"sweep_hz": [9.3e9, 11.3e9]}, "sim": ROOM}
    whole = beamhil.run(tile(**gate), tmp_path / "whole")

    def cue(count, values):
        if count >= part * whole.readings:
            raise KeyboardInterrupt
        return values

    project = tile(receiver=cued(monkeypatch, cue), **gate)
    with pytest.raises(KeyboardInterrupt):
        beamhil.run(project, tmp_path / "cut")
    cued(monkeypatch, lambda count, values: values)
    result = beamhil.run(project, tmp_path / "cut", resume=True)
    assert result.passed
    assert result.beams[0].checks[0].inferred
    assert not any("another path" in event.text for event in result.events)
    assert result.readings < whole.readings + 100


def test_a_record_keeps_what_is_inferred(tmp_path):
    project = write_project(tmp_path, tile_keys())
    done = cli("run", project, "-o", tmp_path / "out")
    assert done.stdout.count("inferred") >= 3
    assert "inferred from simulated readings" in (tmp_path / "out/junit.xml").read_text("utf-8")
    assert (
        beamhil.judge_record(tile(), tmp_path / "out").beams
        == beamhil.load_result(tmp_path / "out/result.json").beams
    )
    signed = beamhil.judge_record(tile(verify={"method": "direct"}), tmp_path / "out")
    assert signed.outcome == "error"
    with closing(sqlite3.connect(tmp_path / "out/readings.sqlite")) as db, db:
        db.execute("DELETE FROM inferred WHERE name = 'b1'")
    with pytest.raises(beamhil.InputError, match="damaged"):
        beamhil.judge_record(tile(), tmp_path / "out")


def test_the_sample_of_record_format_2_opens(tmp_path):
    shutil.copy(SAMPLES / "readings-2.sqlite", tmp_path / "readings.sqlite")
    with closing(sqlite3.connect(tmp_path / "readings.sqlite")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)
        keys = json.loads(db.execute("SELECT json FROM facts WHERE key = 'project'").fetchone()[0])
    result = beamhil.judge_record(beamhil.parse_project(keys), tmp_path)
    assert result.passed
    assert result.beams[0].checks[0].inferred


def test_the_plan_follows_the_boards_traffic():
    def is_inferred(load_s):
        line = {"array": {"elements": 8, "rows": 1}, "sim": {"load_s": load_s}}
        wanted = beams([(x, 0) for x in range(-24, 25, 4)], sidelobe_db=-12, mainlobe_deg=25)
        return Job(beam=wanted, **line).checks[0].inferred

    assert not is_inferred(0)
    assert is_inferred(0.5)


def test_a_bench_too_noisy_for_the_model_is_read_directly():
    line = {"array": {"elements": 16, "rows": 1}, "trim": {"readings": 0}}
    wanted = beams([(x, 0) for x in range(-30, 31, 2)], sidelobe_db=-18, mainlobe_deg=13)
    assert "measured in" in Job(beam=wanted, **line).text
    assert "measured in" not in Job(beam=wanted, sim={"snr_db": 45}, **line).text


def test_a_dry_run_counts_the_writes_of_a_real_board():
    def time_s(board):
        return beamhil.rehearse(tile(array={"elements": 256, "rows": 16}, board=board))[0]

    bare, wired = time_s({"part": "adar1000"}), time_s({"driver": "adar1000"})
    assert (wired.time_s - bare.time_s) / bare.readings == pytest.approx(4 * 143e-3, rel=0.02)


def test_a_large_table_is_estimated_closely(tmp_path):
    aims_deg = [(x, y) for x in range(-20, 21, 10) for y in range(-20, 21, 10)]
    keys = tile_keys(beam=beams(aims_deg, sidelobe_db=-14))
    predicted = cli_json("run", write_project(tmp_path, keys), "--dry-run")
    project = beamhil.parse_project(keys)
    with beamhil.open_bench(project) as bench:
        assert beamhil.verify(project, bench, *prepared(project, bench)).passed
    found = {"readings": bench.readings, "moves": bench.moves, "time_s": bench.clock.now_s()}
    assert {key: predicted[key] for key in found} == pytest.approx(found, rel=0.25)
