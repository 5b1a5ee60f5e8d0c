"""Benches and tables on which a plain scan would give the wrong verdict."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest

import beamhil
from beamhil.measurement.acquisition import measure_table
from beamhil.measurement.range_correction import in_far_field
from beamhil.project.unit import UnitUnderTest
from support import cli, cli_json, example, write_project
from support.ranges import Cued, checks_of, cued, generic_weights, perfect, verified
from support.rooms import in_a_room, true_null_db

PLAIN = {"name": "b", "method": "uniform", "mainlobe_deg": 15}


@pytest.mark.parametrize(
    "changes",
    [{}, {"receiver": {"power_only": True}}, {"positioner": {"driver": None}}],
    ids=["complex", "power only", "electronic"],
)
def test_a_short_range_is_judged_in_the_far_field(changes):
    beam = {"name": "b", "mainlobe_deg": 22, "sidelobe_db": -22}
    errors_deg = np.array([0.6, -0.4, 0.2, 0.5, -0.7, 0.1, 0.4, -0.3])
    sim = {"probe_distance_m": 0.25, "channel_phase_deg": errors_deg.tolist()}
    beam["notches"] = [{"from_deg": 28, "to_deg": 32, "depth_db": -33}]
    data = perfect([beam], sim=sim, **changes)
    assert verified(data).outcome == "fail"

    data["calibration"] = {"probe_distance_m": 0.25}
    result = verified(data)
    assert result.passed
    assert "corrected to the far field" in " ".join(result.messages)
    entry = beamhil.build_table(beamhil.parse_project(data)).entries[0]
    weights = generic_weights(entry.gain_codes, entry.phase_codes)
    weights = weights * np.exp(1j * np.radians(errors_deg))
    angles = np.arange(-90, 90.01, 0.02)
    size = np.abs(np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles)), range(8))) @ weights)
    regions = {"sidelobes": abs(angles) >= 22, "notch 28° to 32°": abs(angles - 30) <= 2}
    for name in regions:
        check, true_db = (
            checks_of(result)[name],
            20 * np.log10(size[regions[name]].max() / size.max()),
        )
        assert abs(check.measured_db - true_db) <= check.uncertainty_db
        assert not check.marginal


@pytest.mark.slow
@pytest.mark.parametrize("coupling_db", [None, -15])
@pytest.mark.parametrize("has_patterns", [False, True])
def test_a_short_ranges_uncertainty_covers_its_error(has_patterns, coupling_db):
    near = {"probe_distance_m": 0.4}
    sim = near | {"coupling_db": coupling_db, "snr_db": 90}
    data = example(beam=[PLAIN], sim=sim, calibration=near | {"patterns": has_patterns})
    project = beamhil.parse_project(data)
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
        unit = UnitUnderTest(project, beamhil.build_table(project, calibration), calibration)
        measurements = in_far_field(unit, measure_table(unit, bench))
    pattern, noise = measurements.patterns["b"], 3 * max(measurements.noise_rms.values())
    truth = np.abs(bench.board.world.pattern(unit.entries[0].codes, *pattern.directions_deg.T))
    assert (np.abs(np.abs(pattern.values[:, 0]) - truth) < pattern.uncertainty[:, 0] + noise).all()
    assert not has_patterns or pattern.uncertainty.max() < 10 ** (-60 / 20) * truth.max()


def test_a_short_range_needs_the_tables_calibration(tmp_path):
    near = {"probe_distance_m": 0.4}
    project = write_project(tmp_path, example(sim=near, calibration=near))
    assert cli_json("run", project, "-o", tmp_path / "out")["outcome"] == "pass"
    assert cli_json("record", "judge", tmp_path / "out", project)["outcome"] == "pass"
    refused = cli("verify", project, tmp_path / "out" / "table.json")
    assert (refused.exit_code, "--calibration" in refused.stderr) == (2, True)


def test_only_the_bank_for_the_benchs_temperature_is_judged(tmp_path):
    beams = [PLAIN | {"name": f"{c}C", "temperature_c": c, "sidelobe_db": -12} for c in (25, 85)]
    data = perfect(beams, table={"phase_deg_per_c": [1, -1] * 4})
    result = cli_json("run", write_project(tmp_path, data), "-o", tmp_path / "out")
    assert ([beam["name"] for beam in result["beams"]], result["skipped"]) == (["25C"], ["85C"])
    assert "other temperatures" in " ".join(result["messages"])
    assert ElementTree.parse(tmp_path / "out" / "junit.xml").getroot().get("skipped") == "1"

    hot = data | {"verify": {"temperature_c": 85}}
    assert verified(hot).outcome == "fail"
    assert verified(hot | {"sim": data["sim"] | {"channel_phase_deg": [60, -60] * 4}}).passed
    assert cli("run", write_project(tmp_path, hot), "-o", tmp_path / "hot").exit_code == 2
    with pytest.raises(beamhil.InputError, match="no beam is for the bench's 40 °C"):
        verified(data | {"verify": {"temperature_c": 40}})


def test_a_difference_beam_is_not_judged_by_its_central_null():
    beam = {"name": "d", "method": "taper", "options": {"window": "bayliss"}, "mainlobe_deg": 30}
    data = perfect([beam], sim={"snr_db": 70})
    assert verified(data).passed
    assert checks_of(verified(data, {"sidelobe_db": -15}))["sidelobes"].uncertainty_db < 0.5


@pytest.mark.parametrize("settings", [{"span_deg": [-10, 10]}, {"step_deg": 15}])
def test_sidelobes_that_the_scan_cannot_see_have_not_passed(settings):
    assert verified(perfect([PLAIN], verify=settings), {"sidelobe_db": -12}).outcome == "error"


def test_a_source_that_was_dead_before_an_interruption_does_not_pass(tmp_path, monkeypatch):
    def dies(count, values):
        if count > 125:
            raise KeyboardInterrupt
        return values * 1e-9 if count > 95 else values

    data = perfect([PLAIN], receiver=cued(monkeypatch, dies), sim={"snr_db": 70})
    beamhil.build_table(beamhil.parse_project(data)).save(tmp_path / "table.json")
    data["beam"] = [PLAIN | {"notches": [{"from_deg": 38, "to_deg": 42, "depth_db": -40}]}]
    command = "verify", write_project(tmp_path, data), tmp_path / "table.json"
    command += "-o", tmp_path / "out", "--resume"
    assert cli(*command).exit_code == 130
    monkeypatch.setattr(Cued, "cue", staticmethod(lambda count, values: values))
    dropped = cli(*command)
    assert (dropped.exit_code, "dropped out" in dropped.stderr) == (3, True)
    assert cli(*command).exit_code == 1


def test_drift_at_any_frequency_is_a_bench_fault(monkeypatch):
    fades = cued(
        monkeypatch, lambda count, values: values * [1, 0.5 if count > 90 else 1][: len(values)]
    )
    with pytest.raises(beamhil.BenchError, match=r"changed by 6\.0 dB"):
        verified(perfect([PLAIN], receiver=fades, frequencies_hz=[10.4e9]))


def test_a_refused_table_is_named(tmp_path):
    beamhil.build_table(beamhil.parse_project(perfect([PLAIN], 4))).save(tmp_path / "four.json")
    refused = cli("verify", write_project(tmp_path, perfect([PLAIN])), tmp_path / "four.json")
    assert "four.json: was made for another board" in refused.stderr


def test_a_power_only_receiver_exports_no_phase_and_reads_a_reference_level(tmp_path):
    data = perfect([PLAIN], receiver={"power_only": True}, sim={"path_db": -30})
    project, table = write_project(tmp_path, data), tmp_path / "table.json"
    cli_json("lut", "build", project, "-o", table)
    peak_db = cli_json("verify", project, table, "-o", tmp_path / "out")["beams"][0]["figures"][0]
    cli_json("record", "export", tmp_path / "out", "-o", tmp_path / "a.csv")
    point = "--from-deg", 0, "--to-deg", 0
    found = cli_json("scan", project, table, *point, "-o", tmp_path / "b.csv")
    assert found["beams"][0]["peak_db"] == pytest.approx(peak_db["peak_db"], abs=0.01)
    for name in ("a.csv", "b.csv"):
        rows = csv.DictReader((tmp_path / name).read_text(encoding="utf-8").splitlines())
        assert {row["phase_deg"] for row in rows} == {""}


def test_a_hot_bench_leaves_the_cold_banks_codes_alone():
    null = {"nulls": [{"angle_deg": 40, "depth_db": -50}]}
    beams = [null | {"name": f"{c}C", "temperature_c": c} for c in (25, 85)]
    data = example(beam=beams, table={"phase_deg_per_c": [0.1, -0.1] * 4})
    for temperature_c, is_trimmed in ((25, True), (85, False)):
        project = beamhil.parse_project(data | {"verify": {"temperature_c": temperature_c}})
        with beamhil.open_bench(project) as bench:
            calibration = beamhil.calibrate(project, bench=bench)
            table = beamhil.build_table(project, calibration)
            trimmed = beamhil.trim(project, rig=bench, table=table, calibration=calibration)
        assert bool(trimmed.entry("25C").trim) == is_trimmed


@pytest.mark.slow
def test_a_run_by_power_on_a_short_range_calibrates_well_enough_to_settle_its_null(tmp_path):
    data = in_a_room(-40, receiver={"power_only": True}, range={"length_m": 1}, calibration={})
    data["sim"] = {}
    result = beamhil.run(beamhil.parse_project(data), tmp_path)
    assert result.passed and true_null_db(data, beamhil.load_table(tmp_path / "table.json")) < -40
