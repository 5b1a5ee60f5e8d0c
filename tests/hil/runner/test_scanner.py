"""Whole runs on a scanner, judged by the simulator's truth and by nec2c's."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from typing import ClassVar

import numpy as np
import pytest

import beamhil
from beamhil.calibration.near_field.reader import PlaneReader
from beamhil.drivers.sim.devices import SimScanner
from beamhil.verification.advice import settings_named
from support import ROOT, cli, cli_json, program, tiles, write_project
from support.ranges import cued
from support.scanned import (
    SPANS,
    WAVELENGTH_MM,
    NecScanner,
    nec_keys,
    nec_sidelobe_db,
    scanned,
    scanned_keys,
)

SAMPLE = ROOT / "tests" / "samples" / "readings-3.sqlite"
ECHO = {"echoes": [{"level_db": -30, "excess_m": 2, "offset_deg": 30}], "cable_delay_ns": 20}
CUED = {"driver": "support.ranges:Cued"}


class Watched:
    """An outside driver with no settings of its own, whose `close` does not stop it."""

    identity, calls, fails_at = "watched", [], None
    calls: ClassVar

    def __init__(self, settings, context):
        self.inner = SimScanner(None, context)

    def move(self, target):
        Watched.calls.append(target)
        if len(Watched.calls) == Watched.fails_at:
            raise RuntimeError("the belt broke")
        return self.inner.move(target)

    def stop(self):
        Watched.calls.append("stop")

    def close(self):
        Watched.calls.append("close")


class Snapping(SimScanner):
    """It has steps of 4 mm, and reports where it stopped."""

    def move(self, target):
        return super().move(type(target)(*(4.0 * round(x / 4) for x in target)))


class Job:
    def __init__(self, between=None, judged=None, **changes):
        self.project = scanned(**changes)
        with beamhil.open_bench(self.project) as bench:
            self.world = bench.board.world
            self.table, self.calibration = tiles.prepared(self.project, bench)
            if between:
                between(self.world, self.table)
            moves, project = bench.moves, scanned(**changes | judged) if judged else self.project
            self.result = beamhil.verify(project, bench, self.table, self.calibration)
            self.moves = bench.moves - moves
        self.checks = [beam.checks[0] for beam in self.result.beams]

    @property
    def true_db(self):
        truth = tiles.Truth(self.world, 45)
        return [truth.sidelobe_db(entry.beam, entry.codes) for entry in self.table.entries]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"verify": {"method": "direct"}},
        {"sim": ECHO | {"crosstalk_db": -30}, "range": {"sweep_hz": [9.3e9, 11.3e9]}},
        {"sim": {"channel_delay_ps": 10}, "frequencies_hz": [10e9, 10.6e9]},
        {"sim": {"drift_db_per_hour": 3, "drift_deg_per_hour": 300, "fault_rate": 0.01}},
        {"sim": {"mirrored_phase": True, "scanner_offset_mm": [8, -6]}},
        {"scanner": {"waveguide_mm": [22.86, 10.16]}},
        {"scanner": {"driver": f"{__name__}:Snapping"}},
        {
            "array": {
                "elements": None,
                "rows": 1,
                "spacing_mm": None,
                "positions_mm": [[14 * (n % 4), 14 * (n // 4)] for n in range(16)],
            }
        },
    ],
)
def test_a_pass_is_true_and_its_level_is_near_the_truth(changes):
    job = Job(**changes)
    assert (job.result.outcome, job.result.scan) == ("pass", "near_field")
    assert [check.measured_db for check in job.checks] == pytest.approx(job.true_db, abs=1)
    assert max(job.true_db) < -15


def test_the_model_takes_a_quarter_of_the_moves_and_says_that_it_infers():
    model, direct = Job(), Job(verify={"method": "direct"})
    assert [job.checks[0].inferred for job in (model, direct)] == [True, False]
    assert model.moves < direct.moves / 4
    assert {"probe", "scanner_accuracy", "measured_model"} <= {
        one.name for one in model.result.assumptions
    }


def test_an_ungated_echo_does_not_pass_and_the_gate_is_advised():
    job = Job(sim=ECHO)
    assert job.result.outcome == "error"
    assert any("range.sweep_hz" in check.note for check in job.checks)


def test_a_bad_state_after_the_calibration_fails_its_beam_alone():
    job = Job(lambda world, table: tiles.break_state(world, table.entries[1].codes, 5, -1))
    assert [check.outcome for check in job.checks] == ["pass", "fail"]
    assert job.checks[1].measured_db == pytest.approx(job.true_db[1], abs=0.6)


def test_a_new_radiator_refutes_the_model_and_is_read_on_the_whole_plane():
    def add_feed(world, table):
        plane = world._room._plane
        before = plane.at_probe
        plane.at_probe = lambda place, hz: (
            before(place, hz) + 0.4 * before(place._replace(x_mm=place.x_mm - 70), hz)
        )
        world._kept.clear()

    job = Job(add_feed)
    assert not any(check.inferred for check in job.checks)
    assert any("disagreed" in message for message in job.result.messages)
    assert not job.result.passed


def test_gain_phase_pointing_and_a_null_are_the_truths():
    limits = {"min_gain_db": -8, "max_phase_error_deg": 15, "pointing_deg": 5}
    limits |= {"nulls": [{"angle_deg": -30, "elevation_deg": 5, "depth_db": -28}]}
    job = Job(beam=tiles.beams([(10, 5)], mainlobe_deg=40, **limits), sim={"drift_db_per_hour": 6})
    assert job.result.passed
    found, world, codes = (
        {c.name: c for c in job.result.beams[0].checks},
        job.world,
        job.table.entries[0].codes,
    )
    steering, weights = (
        world.response(np.array([10.0, -30]), 5, tiles.FREQUENCY_HZ),
        world.weights(codes),
    )
    full = np.abs(world.weights(beamhil.Codes.of(world.nominal.top_gain, codes.phase)))
    peak, null = np.abs(steering @ weights)
    assert found["gain"].measured_db == pytest.approx(
        20 * np.log10(peak / (np.abs(steering[0]) @ full)), abs=0.25
    )
    assert null < peak * 10 ** (-28 / 20)
    assert found["phase"].measured_deg < 5


def test_a_limit_beyond_the_plane_is_foreseen_and_the_advised_span_settles_it(tmp_path):
    small = scanned_keys(scanner={"span_mm": [150, 150]})
    (foreseen, *_) = cli_json("run", write_project(tmp_path, small), "--dry-run")["unsettled"]
    job = Job(scanner={"span_mm": [150, 150]})
    assert job.result.outcome == "error"
    assert settings_named(job.checks[0].note)["scanner.span_mm"] == foreseen["value"]
    assert Job(scanner={"span_mm": foreseen["value"]}).result.passed


def test_sidelobes_to_the_horizon_are_not_verified_but_a_violation_within_the_plane_fails():
    wide = {key: [-90, 90] for key in SPANS}
    assert all("No plane reaches the horizon" in check.note for check in Job(verify=wide).checks)
    strict = {"beam": tiles.beams(((0, 0), (10, 5)), mainlobe_deg=40, sidelobe_db=-24)}
    assert Job(judged=strict, verify=wide).result.outcome == "fail"


def test_a_table_is_verified_and_scanned_with_no_calibration():
    job = Job()
    with beamhil.open_bench(job.project) as bench:
        result = beamhil.verify(job.project, bench, job.table)
        cut = beamhil.scan(job.project, bench, job.table, ["b1"]).cuts()[0]
    assert [beam.checks[0].measured_db for beam in result.beams] == pytest.approx(
        job.true_db, abs=0.6
    )
    assert cut["peak_deg"] == pytest.approx(10, abs=2)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"scanner": {"span_mm": [300, 300], "max_y_mm": 140}}, "scanner.max_y_mm"),
        ({"scanner": {"span_mm": [50, 300]}}, "does not cover the aperture"),
        ({"scanner": {"step_mm": 15}}, "above half a wavelength"),
        ({"scanner": {"distance_mm": None}}, "distance_mm is missing"),
        ({"scanner": {"span_mm": [9e4, 9e4]}}, "more than the limit"),
        ({"scanner": {"waveguide_mm": [7.11, 3.56]}}, "cut off"),
        ({"receiver": {"power_only": True}}, "needs phase"),
        ({"positioner": {"driver": "sim"}}, "Keep one"),
    ],
)
def test_a_mistake_is_refused_before_the_first_move(tmp_path, monkeypatch, changes, said):
    monkeypatch.setattr(Watched, "calls", [])
    changes["scanner"] = changes.get("scanner", {}) | {"driver": f"{__name__}:Watched"}
    with pytest.raises(beamhil.InputError, match=said):
        beamhil.run(scanned(**changes), tmp_path)
    assert Watched.calls == []


def test_a_chosen_span_keeps_within_the_soft_limits_and_a_failure_stops_the_frame(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(Watched, "calls", [])
    monkeypatch.setattr(Watched, "fails_at", 150)
    with pytest.raises(RuntimeError):
        beamhil.run(scanned(scanner={"driver": f"{__name__}:Watched", "min_x_mm": -70}), tmp_path)
    assert Watched.calls[-2:] == ["stop", "close"]
    assert 69 < max(abs(place.x_mm) for place in Watched.calls[:-2]) <= 70


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scanned")
    return folder, beamhil.run(scanned(receiver=CUED), folder)


def test_a_run_that_is_stopped_on_the_plane_resumes(tmp_path, monkeypatch, recorded):
    def stop(count, values):
        if count == 4000:
            raise KeyboardInterrupt
        return values

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        cued(patch, stop)
        beamhil.run(scanned(receiver=CUED), tmp_path)
    result = beamhil.run(scanned(receiver=CUED), tmp_path, resume=True)
    assert result.passed
    assert result.readings < recorded[1].readings + 300


def test_a_jump_retakes_its_row_and_a_dead_source_is_an_error(tmp_path, monkeypatch, recorded):
    cued(monkeypatch, lambda count, values: values * (0.7j if count > 4000 else 1))
    jumped = beamhil.run(scanned(receiver=CUED, trim={"readings": 0}), tmp_path / "a")
    assert jumped.readings > recorded[1].readings + 200
    levels_db = [
        [beam.checks[0].measured_db for beam in own.beams] for own in (jumped, recorded[1])
    ]
    assert levels_db[0] == pytest.approx(levels_db[1], abs=1)
    noise = np.random.default_rng(0).normal(0, 1e-3, (9999, 2)) @ [1, 1j]
    cued(monkeypatch, lambda count, values: noise[[count]] if count > 4000 else values)
    dead = beamhil.run(scanned(receiver=CUED), tmp_path / "b")
    assert (dead.outcome, "no steady signal" in dead.messages[0]) == ("error", True)


def test_the_record_has_the_places_and_is_judged_again_on_its_own_plane(tmp_path, recorded):
    folder, result = recorded
    assert beamhil.judge_record(scanned(receiver=CUED), folder).beams == result.beams
    wider = scanned(verify={"span_deg": [-60, 60]})
    assert beamhil.judge_record(wider, folder).outcome == "error"
    with pytest.raises(beamhil.InputError, match=r"scanner\.waveguide_mm"):
        beamhil.judge_record(scanned(scanner={"waveguide_mm": [22.86, 10.16]}), folder)
    beamhil.export_readings(folder, tmp_path / "all.csv")
    rows = [*csv.DictReader((tmp_path / "all.csv").read_text(encoding="utf-8").splitlines())]
    assert max(float(row["x_mm"]) for row in rows) == pytest.approx(scanned().plane.axes_mm[0][-1])
    assert {row["angle_deg"] for row in rows} == {""}


def test_the_sample_of_record_format_3_opens_and_a_damaged_one_does_not(tmp_path):
    shutil.copy(SAMPLE, tmp_path / "readings.sqlite")
    with closing(sqlite3.connect(tmp_path / "readings.sqlite")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (3,)
        keys = json.loads(db.execute("SELECT json FROM facts WHERE key = 'project'").fetchone()[0])
        result = beamhil.judge_record(beamhil.parse_project(keys), tmp_path)
        assert (result.outcome, result.scan) == ("pass", "near_field")
        db.execute("UPDATE readings SET y_mm = NULL WHERE id = 7")
        db.commit()
    with pytest.raises(beamhil.InputError, match=r"damaged: readings\.y_mm"):
        beamhil.judge_record(beamhil.parse_project(keys), tmp_path)


def test_the_estimate_of_a_large_job_follows_the_simulated_one(monkeypatch):
    simulated = beamhil.rehearse(scanned())
    monkeypatch.setattr("beamhil.runner.dry_run.is_quick_to_simulate", lambda *_: False)
    for key in ("readings", "moves", "time_s"):
        found, true = (
            sum(getattr(c, key) for c in own) for own in (beamhil.rehearse(scanned()), simulated)
        )
        assert found == pytest.approx(true, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("driver", ["grbl", "marlin"])
def test_a_first_project_passes_on_the_wire(tmp_path, driver):
    path = tmp_path / "p.toml"
    written = cli("init", "-o", path, "--scanner", driver, "--board", "serial", "--elements", 3)
    assert "scanner.address" in written.stdout
    with beamhil.serve(beamhil.load_project(path)) as served:
        found = beamhil.diagnose(served.project)
        assert [one.name for one in found.findings if one.outcome != "pass"] == []
        assert beamhil.run(served.project, tmp_path / "run").passed


@pytest.mark.slow
def test_a_tile_that_nec2c_solves_has_its_dead_element_named_and_its_beam_true(tmp_path):
    program("nec2c")
    beam = tiles.beams([(10, 5)], sidelobe_db=-16, mainlobe_deg=40)
    keys = nec_keys(4, sim={"dead_channels": [3]}, scanner={"span_mm": [270, 340]}, beam=beam)
    result = beamhil.run(beamhil.parse_project(keys), tmp_path)
    (entry,) = beamhil.load_table(tmp_path / "table.json").entries
    true_db = nec_sidelobe_db(NecScanner.last, entry.beam, entry.codes)
    assert (result.passed, true_db < -16) == (True, True)
    assert result.beams[0].checks[0].measured_db == pytest.approx(true_db, abs=0.5)
    assert "Channel 3 is dead, at row 0, column 3." in result.messages


def moved_away(world, table):
    for n in (1, 4, 7, 10, 13):
        world.channel_errors[n] *= np.exp(1j)
    world._room._plane._distance_mm += 8
    world._kept.clear()


@pytest.mark.parametrize("method", ["model", "direct"])
def test_the_gain_of_a_unit_that_has_moved_since_its_calibration_is_true(method):
    beam = [{"name": "b", "method": "uniform", "min_gain_db": -6}]
    job = Job(moved_away, beam=beam, calibration={"patterns": True}, verify={"method": method})
    world, codes = job.world, job.table.entries[0].codes
    steering = world.response(np.zeros(1), 0, tiles.FREQUENCY_HZ)[0]
    full = np.abs(steering * world.weights(beamhil.Codes.of(world.nominal.top_gain, codes.phase)))
    true_db = 20 * np.log10(abs(steering @ world.weights(codes)) / full.sum())
    assert job.checks[0].measured_db == pytest.approx(true_db, abs=0.25)


def test_a_gain_standard_counts_only_if_it_was_scanned_too():
    """The standard is one bare element, whose far field at one wavelength is z/λ."""
    row = {
        "frequency_hz": tiles.FREQUENCY_HZ,
        "gain_dbi": 0,
        "level_db": 20 * np.log10(50 / WAVELENGTH_MM),
    }
    beam = [{"name": "b", "method": "uniform", "min_gain_dbi": 10}]
    read, job = (
        Job(beam=beam, verify={"reference": [row | {"scanned": own}]}) for own in (False, True)
    )
    assert (read.result.outcome, "verify.reference.scanned" in read.checks[0].note) == (
        "error",
        True,
    )
    true = job.world.pattern(job.table.entries[0].codes, np.zeros(1))
    assert job.checks[0].measured_db == pytest.approx(20 * np.log10(abs(true[0])), abs=0.3)


def test_a_reading_that_drops_out_of_a_tie_is_taken_again(monkeypatch):
    with beamhil.open_bench(
        project := scanned(receiver=cued(monkeypatch, lambda count, values: values * (count != 20)))
    ) as bench:
        reader = PlaneReader(bench, project.plane, [tiles.FREQUENCY_HZ], 1.0, lambda *_: None)
        assert bench.readings == 32
        assert reader.noise_rms[0] == pytest.approx(bench.board.world.noise_rms, rel=0.6)


def test_the_first_project_for_a_scanner_passes_as_it_is_written(tmp_path):
    cli("init", "-o", tmp_path / "p.toml", "--scanner", "sim")
    assert cli("run", tmp_path / "p.toml", "-o", tmp_path / "run").exit_code == 0
