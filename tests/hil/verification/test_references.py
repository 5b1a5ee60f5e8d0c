"""What gains are measured against, judged by closed forms and by the simulator's truth."""

import sqlite3
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import beamhil
from beamhil.verification.references import why_no_scan_loss
from support.ranges import checks_of, cued, generic_weights, perfect, verified
from support.real_chips import Tabled
from support.rooms import BAND, assumed

TAPER = {"method": "taper", "sidelobe_db": -25}
WIDE = TAPER | {"name": "w", "steer_deg": 50, "scan_loss_db": 0.5}
BROADSIDE = {"name": "zero", "method": "uniform"}


def foreseen(data):
    project = beamhil.parse_project(data)
    return why_no_scan_loss(project, project.beams[0], project.beams)


@pytest.mark.parametrize(
    "other",
    [
        {"steer_deg": -55},
        {"steer_deg": 30},
        {"frequency_hz": 9e9},
        {"method": "taper", "options": {"window": "bayliss"}, "sidelobe_db": -20},
    ],
    ids=["further out", "far out", "another bank", "difference beam"],
)
def test_scan_loss_needs_a_sum_beam_near_broadside_at_its_frequency(other):
    data = perfect([WIDE, BROADSIDE | other])
    check = checks_of(verified(data))["scan loss"]
    assert (check.outcome, check.note) == ("error", foreseen(data))


def test_a_beam_raised_in_elevation_is_not_near_broadside():
    plane = {"elements": None, "spacing_wavelengths": None}
    plane["positions_wavelengths"] = [[x / 2, y / 2] for x in range(4) for y in range(2)]
    assert foreseen(perfect([WIDE, BROADSIDE | {"steer_elevation_deg": 40}], array=plane))
    assert not foreseen(perfect([WIDE, BROADSIDE], array=plane))


def test_of_two_beams_at_broadside_the_weaker_hides_no_loss():
    data = perfect([WIDE, TAPER | {"name": "low", "sidelobe_db": -35}, BROADSIDE])
    entry = beamhil.build_table(beamhil.parse_project(data)).entries[0]
    peak = np.abs(generic_weights(entry.gain_codes, entry.phase_codes)).sum()
    check = checks_of(verified(data))["scan loss"]
    assert check.measured_db == pytest.approx(20 * np.log10(8 / peak), abs=0.05)
    assert (check.outcome, check.note, foreseen(data)) == ("fail", "Against beam 'zero'.", None)


def test_a_family_is_compared_with_its_own_beam_at_broadside():
    result = verified(perfect([WIDE, WIDE | {"name": "middle", "steer_deg": 0}, BROADSIDE]))
    assert [checks_of(result, k)["scan loss"].outcome for k in (0, 1)] == ["pass"] * 2


STEERED = {"name": "s", "method": "uniform", "steer_deg": 50, "min_gain_db": -1}
POWER = {"receiver": {"power_only": True}}
ROOM = {"echoes": [{"level_db": -14, "excess_m": 3, "offset_deg": -10}], "cable_delay_ns": 40}


def true_gain_db(project, world, entry, frequency_hz):
    """With ideal states, each channel's full scale is its weight under codes of zero."""
    zeros, at_deg = [0] * project.array.elements, np.array([float(entry.beam.steer_deg)])
    full = world.response(at_deg, 0.0, frequency_hz)[0] * world.weights(
        beamhil.Codes.of(zeros, zeros), frequency_hz
    )
    field = world.pattern(entry.codes, at_deg, 0.0, frequency_hz)[0]
    return 20 * np.log10(abs(field) / np.abs(full).sum())


@pytest.mark.parametrize(
    "changes",
    [
        {"sim": {"coupling_db": -15}},
        {"sim": {"coupling_db": -15}, **POWER},
        {"sim": {"coupling_db": -15}, "frequencies_hz": [10.0e9]},
        {"range": {"length_m": 0.5}},
        {"positioner": None},
        {"positioner": None, **POWER},
        pytest.param({"sim": ROOM, "range": BAND}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.parametrize("path_db", [-3, 3])
def test_gain_rests_neither_on_the_level_at_the_calibration_nor_on_the_model(changes, path_db):
    data = perfect([STEERED], **changes)
    project = beamhil.parse_project(data)
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
    table = beamhil.build_table(project, calibration)
    project = beamhil.parse_project(data | {"sim": data["sim"] | {"path_db": path_db}})
    with beamhil.open_bench(project) as bench:
        result = beamhil.verify(project, bench, table, calibration)
    for check in result.beams[0].checks:
        true_db = true_gain_db(project, bench.board.world, table.entries[0], check.frequency_hz)
        assert check.measured_db == pytest.approx(true_db, abs=0.05)
        assert check.outcome == ("pass" if true_db > -1 else "fail")
    assert "gain_reference" not in assumed(result)


@pytest.mark.parametrize("fault", ["dead_channels", "stuck_channels"])
@pytest.mark.parametrize("changes", [{}, POWER, {"positioner": None}], ids=str)
def test_channels_that_failed_since_the_table_was_built_are_a_loss(fault, changes):
    """Steered to 30°, channels 1 and 3 are opposite, so they cancel there if they are stuck."""
    data = perfect([STEERED | {"steer_deg": 30}], sim={fault: [1, 3], "path_db": 3}, **changes)
    check = checks_of(verified(data))["gain"]
    assert check.measured_db == pytest.approx(20 * np.log10(6 / 8), abs=0.05)
    # A fixed probe cannot tell two stuck channels apart.
    is_blind = fault == "stuck_channels" and "positioner" in changes
    assert check.outcome == ("error" if is_blind else "fail")


CODES = np.arange(64)
CIRCLE = np.exp(2j * np.pi * CODES / 64)


def gain_on_a_chip(table, beam, **changes):
    """The check on a chip that the project does not describe, and the true gain."""
    project = beamhil.parse_project(perfect([beam], **changes))
    built = beamhil.build_table(project)
    with beamhil.open_bench(project) as bench:
        Tabled(bench.board.world, table)
        check = checks_of(beamhil.verify(project, bench, built))["gain"]
    field = bench.board.world.pattern(built.entries[0].codes, np.array([beam["steer_deg"]]))[0]
    full_scale = np.median(np.abs(table), axis=1).max()
    return check, 20 * np.log10(abs(field) / project.array.elements / full_scale)


@pytest.mark.parametrize("changes", [{}, POWER], ids=str)
@pytest.mark.parametrize("cycles", [4, 8])
def test_a_ripple_that_all_channels_share_does_not_lower_the_reference(cycles, changes):
    table = np.outer(10 ** (-CODES / 40), CIRCLE * (1 - 0.1 * (CIRCLE**cycles).real))
    check, true_db = gain_on_a_chip(
        table, STEERED | {"steer_deg": 0, "min_gain_db": -0.2}, **changes
    )
    assert true_db < -0.6
    assert check.outcome != "pass"
    assert check.measured_db == pytest.approx(true_db, abs=min(check.uncertainty_db, 0.3))


@pytest.mark.parametrize("changes", [{}, POWER, {"positioner": None}], ids=str)
@pytest.mark.parametrize("peak", [1, 3])
def test_full_gain_is_not_taken_to_be_at_the_stated_code(peak, changes):
    curve_db = -0.6 * (CODES - peak)
    curve_db[:peak] = np.linspace(-2, 0, peak + 1)[:-1]
    check, true_db = gain_on_a_chip(np.outer(10 ** (curve_db / 20), CIRCLE), STEERED, **changes)
    assert true_db == pytest.approx(-2, abs=0.05)
    assert check.measured_db == pytest.approx(true_db, abs=0.1)
    assert check.outcome == "fail"


def test_full_gain_is_found_at_each_frequency():
    peaked_db = np.minimum(-0.6 * (CODES - 3), 2 / 3 * (CODES - 3))

    def states(gain, phase, detuning):
        return 10 ** (np.where(detuning > 1.01, peaked_db[gain], -0.5 * gain) / 20) * CIRCLE[phase]

    beams = [STEERED, STEERED | {"name": "high", "frequency_hz": 11e9}]
    project = beamhil.parse_project(perfect(beams))
    with beamhil.open_bench(project) as bench:
        bench.board.world._chip = SimpleNamespace(states=states)
        result = beamhil.verify(project, bench, beamhil.build_table(project))
    gains_db = [checks_of(result, k)["gain"].measured_db for k in (0, 1)]
    assert gains_db == pytest.approx([0, -2], abs=0.1)


def test_a_gain_curve_that_the_screen_missed_does_not_lower_the_reference(monkeypatch):
    monkeypatch.setattr("beamhil.measurement.acquisition.learn_part", lambda *_: None)
    check, true_db = gain_on_a_chip(np.outer(10 ** ((CODES - 63) / 160), CIRCLE), STEERED)
    assert check.measured_db == pytest.approx(true_db, abs=0.1)
    assert check.outcome == "fail"


def test_an_unused_element_counts_as_it_reads_if_that_is_above_the_mean():
    sim = {"channel_gain_db": [0, 0, 6, 0, 0, 0, 0, 0]}
    data = perfect([STEERED], array={"failed_elements": [2]}, sim=sim)
    project = beamhil.parse_project(data)
    with beamhil.open_bench(project) as bench:
        table = beamhil.build_table(project)
        check = checks_of(beamhil.verify(project, bench, table))["gain"]
    true_db = true_gain_db(project, bench.board.world, table.entries[0], check.frequency_hz)
    assert check.measured_db == pytest.approx(true_db, abs=0.05)


def test_a_source_that_dips_while_the_reference_is_read_raises_no_gain(monkeypatch):
    before = verified(perfect([BROADSIDE | {"steer_deg": 50}])).readings
    after = verified(perfect([STEERED])).readings
    # The last reading is that of the drift.
    receiver = cued(monkeypatch, lambda count, values: values / (1 + (before <= count < after)))
    assert checks_of(verified(perfect([STEERED], receiver=receiver)))["gain"].outcome == "error"


def test_a_record_keeps_the_reference_and_one_without_it_says_what_it_assumes(tmp_path):
    project = beamhil.parse_project(perfect([STEERED]))
    first, again = beamhil.run(project, tmp_path), beamhil.judge_record(project, tmp_path)
    assert (again.beams, again.assumptions) == (first.beams, first.assumptions)
    with closing(sqlite3.connect(tmp_path / "readings.sqlite")) as db, db:
        db.execute("UPDATE facts SET json = json_remove(json, '$.in_phase')")
    old = beamhil.judge_record(project, tmp_path)
    assert old.passed and "at the calibration" in assumed(old)["gain_reference"].text


def absolute(limit_dbi, standard=None, **changes):
    """The array has 18.06 dBi, if the standard truly reads 0 dB."""
    row = {"frequency_hz": 10.3e9, "gain_dbi": 0, "level_db": 0, "uncertainty_db": 0}
    verify = {"reference": [row | (standard or {})]} | changes.pop("verify", {})
    result = verified(perfect([BROADSIDE], verify=verify, **changes), {"min_gain_dbi": limit_dbi})
    assert "as they were when the standard" in assumed(result)["gain_standard"].text
    return checks_of(result)["gain in dBi"]


@pytest.mark.parametrize(
    ("changes", "stray"),
    [
        pytest.param({"sim": ROOM, "range": BAND}, 0.2, marks=pytest.mark.slow),
        # 32 dB below eight elements is 14 dB below one.
        pytest.param(
            {"sim": {"crosstalk_db": -32, "cable_delay_ns": 40}, "range": BAND},
            0.2,
            marks=pytest.mark.slow,
        ),
        ({"verify": {"stray_db": -20}}, 0.1),
    ],
    ids=["echo", "crosstalk", "stated"],
)
def test_stray_paths_in_the_standards_reading_flip_no_verdict(changes, stray):
    low, high = ({"level_db": 20 * np.log10(1 + sign * stray)} for sign in (-1, 1))
    raised = absolute(18.2, low, **changes)
    assert raised.outcome == "error" and raised.measured_db - raised.uncertainty_db < 18.06
    assert absolute(17.9, high, **changes).outcome == "error"
    assert [absolute(dbi, **changes).outcome for dbi in (14, 22)] == ["pass", "fail"]


@pytest.mark.slow
def test_a_standard_that_was_gated_carries_no_echoes():
    assert absolute(17.9, {"gated": True}, sim=ROOM, range=BAND).outcome == "pass"


@pytest.mark.slow
def test_a_run_that_stops_in_the_reference_resumes_to_the_same_gain(tmp_path, monkeypatch):
    stop = []

    def interrupt(count, values):
        if count in stop:
            raise KeyboardInterrupt
        return values

    project = beamhil.parse_project(perfect([STEERED], receiver=cued(monkeypatch, interrupt)))
    whole = beamhil.run(project, tmp_path / "whole")
    stop.append(2 * whole.readings - 30)
    with pytest.raises(KeyboardInterrupt):
        beamhil.run(project, tmp_path / "cut")
    resumed = beamhil.run(project, tmp_path / "cut", resume=True)
    assert checks_of(resumed)["gain"].numbers == pytest.approx(
        checks_of(whole)["gain"].numbers, abs=0.01
    )
    assert resumed.readings < whole.readings + 20


@pytest.mark.slow
def test_elements_that_face_away_are_not_failed_as_dead(tmp_path):
    normals_deg, rows = np.degrees((np.arange(12) - 5.5) * 0.5 / 2.5), []
    for angle_deg in range(-90, 91, 2):
        sizes = np.maximum(np.cos(np.radians(angle_deg - normals_deg)), 0.03)
        rows += [f"10.3e9,{angle_deg},{n},{size},0" for n, size in enumerate(sizes)]
    path = tmp_path / "cosines.csv"
    path.write_text("\n".join(["frequency_hz,angle_deg,element,real,imag", *rows]), "utf-8")
    beam = {"name": "b", "method": "uniform", "steer_deg": 45, "min_gain_db": -2}
    sim = {"patterns": str(path), "patterns_include_position_phase": False}
    data = perfect([beam], 12, array={"bend_radius_wavelengths": 2.5}, sim=sim)
    (check,) = checks_of(verified(data)).values()
    # Every channel is at full gain and in phase, so the truth is 0 dB.
    assert check.outcome == "error" and "calibration.patterns" in check.note
    assert check.measured_db + check.uncertainty_db > -0.05
