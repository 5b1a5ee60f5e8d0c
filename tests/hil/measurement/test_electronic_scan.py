"""Electronic scans: their patterns and their uncertainties, against the simulator's truth."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import beamhil
from support import example
from support.benches import dipoles
from support.ranges import cued, perfect, verified

UNIFORM = {"name": "u", "method": "uniform", "mainlobe_deg": 17}


def test_it_follows_the_patterns_that_the_codes_were_chosen_for(tmp_path):
    data = example(array=dipoles(), sim=dipoles(), positioner=None)
    result = beamhil.run(beamhil.parse_project(data), tmp_path / "run")
    assert (result.scan, result.outcome) == ("electronic", "pass")


def null_check(phase_bits, angle_deg, probe_deg=0, depth_db=-45, **sim):
    probe = {"probe_deg": probe_deg}
    board, sim = {"phase_bits": phase_bits}, {"snr_db": 140} | probe | sim
    data = perfect([UNIFORM], 7, positioner=None, board=board, sim=sim) | {"bench": probe}
    (check,) = (
        verified(data, {"nulls": [{"angle_deg": angle_deg, "depth_db": depth_db}]}).beams[0].checks
    )
    return check


@pytest.mark.parametrize("phase_bits", [3, 4])
def test_a_deep_null_shows_through_coarse_phase_steps(phase_bits):
    # Seven equal weights cancel at asin(2/7) = 16.6°.
    u = np.sin(np.radians(16.6))
    check = null_check(phase_bits, 16.6)
    assert check.outcome == "pass"
    true_db = 20 * np.log10(abs(np.sinc(3.5 * u) / np.sinc(u / 2)))
    assert check.measured_db == pytest.approx(true_db, abs=0.1)


def test_a_null_below_the_leakage_is_settled_at_the_probe_only():
    leaky = {"depth_db": -33, "state_error_db": 1e-6, "leakage_db": -30, "seed": 2}
    away = null_check(6, 16.6, **leaky)
    assert away.outcome == "error" and "bench.probe_deg" in away.note
    assert null_check(6, 16.6, probe_deg=16.6, **leaky).outcome in ("pass", "fail")


def test_a_null_that_is_really_a_sidelobe_still_fails():
    check = null_check(4, 24)
    assert (check.outcome, check.marginal) == ("fail", False)
    assert check.measured_db == pytest.approx(-12.7, abs=1.5)


def squinting(**changes):
    beam = {"name": "b", "steer_deg": 45, "min_gain_db": -1}
    band = {"frequency_hz": 10e9, "frequencies_hz": [9.5e9, 10.5e9]}
    return beamhil.parse_project(perfect([beam], 32, positioner=None, **band, **changes))


@pytest.mark.slow
@pytest.mark.parametrize("power_only", [False, True])
def test_it_shows_squint(tmp_path, power_only):
    result = beamhil.run(squinting(receiver={"power_only": power_only}), tmp_path)
    # The array factor at 45°, for a beam that has moved by 5 % of sin 45°.
    u = 0.05 * np.sin(np.radians(45))
    loss_db = 20 * np.log10(np.sinc(16 * u) / np.sinc(u / 2))
    gains_db = [check.measured_db for check in result.beams[0].checks]
    assert gains_db == pytest.approx([0, loss_db, loss_db], abs=0.3)
    assert result.outcome == "fail"


@pytest.mark.slow
def test_a_stored_scan_that_was_steered_at_one_frequency_is_judged_at_that_one_only(tmp_path):
    beamhil.run(squinting(), tmp_path)
    with closing(sqlite3.connect(tmp_path / "readings.sqlite")) as db, db:
        db.execute("UPDATE facts SET json = json_remove(json, '$.steered_per_frequency')")
    result = beamhil.judge_record(squinting(), tmp_path, tmp_path / "again")
    assert [check.outcome for check in result.beams[0].checks] == ["pass", "error", "error"]
    assert "hides squint" in result.beams[0].checks[1].note
    again = beamhil.run(squinting(), tmp_path, resume=True)
    assert again.outcome == "error" and "first verdict, fail" in again.messages[-1]


def scanned(changes, calibrated=False, tamper=lambda bench: None, beams=1):
    """Each beam's error and uncertainty over its true peak, and the readings that were spent."""
    beam = [{"name": str(k), "steer_deg": 20 - 3 * k, "method": "uniform"} for k in range(beams)]
    project = beamhil.parse_project(example(beam=beam, positioner=None, **changes))
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench) if calibrated else None
        table, before = beamhil.build_table(project, calibration), bench.readings
        tamper(bench)
        scan = beamhil.scan(project, bench, table, calibration=calibration)
    errors, bounds = [], []
    for entry, pattern in zip(table.entries, scan.patterns, strict=True):
        away = pattern.directions_deg[:, 0] != bench.fixed_at.angle_deg
        for k, hz in enumerate(pattern.frequencies_hz):
            truth = np.abs(bench.board.world.pattern(entry.codes, *pattern.directions_deg.T, hz))
            errors.append(np.abs(np.abs(pattern.values[:, k]) - truth)[away] / truth.max())
            bounds.append(pattern.uncertainty[away, k] / truth.max())
    return np.array(errors), np.array(bounds), bench.readings - before


ADAR1000 = {"part": "adar1000", "phase_bits": None, "gain_step_db": None, "gain_steps": None}
BENCHES = {
    "plain": ({}, -40),
    "ADAR1000": ({"board": ADAR1000}, -40),
    "4 bits": ({"board": {"phase_bits": 4}}, -40),
    "no gain control": ({"board": {"gain_steps": 1}}, -30),
    "probe off boresight": ({"bench": {"probe_deg": -30}}, -40),
    "band": ({"frequencies_hz": [9.8e9], "sim": {"channel_delay_ps": 30}}, -40),
    "dead channel": ({"sim": {"dead_channels": [2]}}, -38),
    "stuck channel": ({"sim": {"stuck_channels": [2]}}, -38),
    "leaky": ({"sim": {"leakage_db": -35}}, -15),
}


@pytest.mark.parametrize("power_only", [False, True], ids=["complex", "power"])
@pytest.mark.parametrize("calibrated", [False, True], ids=["nominal", "calibrated"])
@pytest.mark.parametrize(("changes", "floor_db"), BENCHES.values(), ids=BENCHES)
def test_its_uncertainty_is_small_and_covers_its_error(changes, floor_db, calibrated, power_only):
    errors, bounds, _ = scanned(changes | {"receiver": {"power_only": power_only}}, calibrated)
    assert (errors < bounds).all()
    # Nominal codes form no beam on this board, so their peak is lower.
    assert 20 * np.log10(np.median(bounds)) < floor_db + 4 * (not calibrated)


@pytest.mark.parametrize(
    "changes",
    [
        {"sim": {"stuck_channels": [2, 5]}},
        {"board": {"phase_bits": 1}, "receiver": {"power_only": True}},
        {"board": {"phase_bits": 0}},
    ],
    ids=["two stuck channels", "signs alone, by power", "no phase shifter"],
)
def test_it_owns_up_to_what_a_fixed_probe_cannot_tell(changes):
    errors, bounds, _ = scanned(changes)
    assert (errors < bounds).all()


@pytest.mark.parametrize("power_only", [False, True])
def test_a_state_that_went_bad_after_the_calibration_shows(power_only):
    project = beamhil.parse_project(
        perfect(
            [UNIFORM | {"steer_deg": 20, "mainlobe_deg": 20, "sidelobe_db": -11}],
            positioner=None,
            receiver={"power_only": power_only},
        )
    )
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
        table = beamhil.build_table(project, calibration)
        assert beamhil.verify(project, bench, table, calibration).passed
        bench.board.world._phase_errors[3, table.entries[0].phase_codes[3]] = -1
        assert beamhil.verify(project, bench, table, calibration).outcome == "fail"


def test_further_beams_and_frequencies_cost_few_readings():
    one, many = scanned({})[2], scanned({"frequencies_hz": [10.2e9]}, beams=20)
    assert one < 16 * 8 and many[2] < 5 * one
    assert (many[0] < 1.5 * many[1]).all()


def test_a_receiver_whose_phase_wanders_is_read_by_its_magnitudes(monkeypatch):
    wanders = cued(monkeypatch, lambda count, values: values * np.exp(1j * count**2))
    errors, bounds, _ = scanned({"receiver": wanders})
    assert (errors < bounds).all() and bounds.max() < 0.02


def test_a_steady_drift_of_phase_is_divided_out():
    errors, bounds, _ = scanned({"sim": {"drift_deg_per_hour": 10_000}})
    assert (errors < bounds).all() and bounds.max() < 0.02


@pytest.mark.parametrize("dead", [range(40, 43), range(30, 90), range(119, 121)])
def test_a_dropout_widens_the_uncertainty(monkeypatch, dead):
    drops = cued(monkeypatch, lambda count, values: values * (1e-6 if count in dead else 1))
    errors, bounds, _ = scanned({"receiver": drops})
    assert (errors < bounds).all()


def test_it_carries_the_uncertainty_of_its_readings():
    def with_echo(bench):
        read, world = bench.read, bench.board.world

        def echoing(codes, frequencies_hz, at):
            reading, echo = read(codes, frequencies_hz, at), 0.03 * world.pattern(codes, [-40.0])
            return replace(reading, values=reading.values + echo, uncertainty=np.abs(echo))

        bench.read = echoing

    errors, bounds, _ = scanned({}, calibrated=True, tamper=with_echo)
    assert errors.max() > 0.025 and (errors < bounds).all() and bounds.max() < 0.06


@pytest.mark.slow
def test_a_record_with_no_uncertainties_gets_those_of_resteered_codes(tmp_path):
    null = {"nulls": [{"angle_deg": 16.6, "depth_db": -45}]}
    data = perfect([UNIFORM | null], 7, positioner=None, board={"phase_bits": 3})
    project = beamhil.parse_project(data)
    assert beamhil.run(project, tmp_path).passed
    assert beamhil.judge_record(project, tmp_path, tmp_path / "again").passed
    with closing(sqlite3.connect(tmp_path / "readings.sqlite")) as db, db:
        db.execute("DROP TABLE uncertainties")
    old = beamhil.judge_record(project, tmp_path, tmp_path / "old")
    assert old.outcome == "error"
    assert ["re-steered" in text for text in old.messages if "Electronic scan" in text] == [True]


def test_an_interrupted_scan_resumes_from_its_readings(tmp_path, monkeypatch):
    def stops(count, values):
        if count == 100:
            raise KeyboardInterrupt
        return values

    data = perfect([UNIFORM | {"sidelobe_db": -12}], positioner=None)
    project = beamhil.parse_project(data | {"receiver": cued(monkeypatch, stops)})
    table = beamhil.build_table(project)
    with pytest.raises(KeyboardInterrupt):
        beamhil.run(project, tmp_path, table=table)
    resumed = beamhil.run(project, tmp_path, table=table, resume=True)
    whole = beamhil.run(project, tmp_path / "whole", table=table)
    # A resumed run first takes 12 readings again, to see that the unit is the same.
    assert resumed.passed and resumed.readings == whole.readings + 12


@pytest.mark.parametrize("power_only", [False, True])
def test_a_receiver_that_reads_nothing_verifies_nothing(monkeypatch, power_only):
    receiver = cued(monkeypatch, lambda count, values: 0 * values) | {"power_only": power_only}
    assert verified(perfect([UNIFORM], positioner=None, receiver=receiver)).outcome == "error"


def test_one_channel_by_power_has_a_flat_pattern():
    sim = {"channel_gain_db": [0], "channel_phase_deg": [0]}
    errors, _, _ = scanned({"array": {"elements": 1}, "sim": sim, "receiver": {"power_only": True}})
    assert errors.max() < 0.003
