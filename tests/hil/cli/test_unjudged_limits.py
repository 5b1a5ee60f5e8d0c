"""What `synth` and the table commands say of limits that they cannot judge, or that lie astray."""

import numpy as np
import pytest

import beamhil
from beamhil.lut.synthesis.gain_bound import most_gain_dbi
from support import cli, cli_json, write_project

LINE = {"elements": 8, "spacing_wavelengths": 0.5}
PLANE = {"elements": 16, "rows": 4, "spacing_wavelengths": 0.5}
SECTOR = {"from_deg": 50, "to_deg": 60}


def project_of(folder, array, **sections):
    return write_project(folder, {"frequency_hz": 10e9, "array": array, **sections})


def test_every_command_names_the_limits_that_it_did_not_judge(tmp_path):
    beams = [{"name": "a", "min_gain_dbi": 12, "scan_loss_db": 1}, {"name": "b"}]
    project, table = project_of(tmp_path, LINE, beam=beams), tmp_path / "table.json"
    for words in (
        ("synth", project),
        ("lut", "build", project, "-o", table),
        ("lut", "show", table),
        ("lut", "check", table),
        ("lut", "check", table, project),
    ):
        result, said = cli_json(*words), cli(*words)
        assert result["unjudged"] == {"a": ["scan loss", "gain in dBi"]}
        listed = result.get("beams") or result["entries"]
        assert [one["unjudged"] for one in listed] == [["scan loss", "gain in dBi"], []]
        assert "Not judged: scan loss" in said.stderr and "min_gain_dbi" in said.stderr
        assert "meet its limits" not in said.stderr + said.stdout


def test_a_gain_that_the_size_rules_out_is_refused(tmp_path):
    project = project_of(tmp_path, LINE, beam=[{"min_gain_dbi": 50}])
    for words in (("synth", project), ("lut", "build", project, "-o", tmp_path / "t.json")):
        result = cli(*words)
        assert result.exit_code == 1 and "directivity" in result.stderr


@pytest.mark.parametrize(
    ("elements", "spacing_wavelengths", "element_dbi"),
    [(8, 0.5, 20), (4, 2, 15), (2, 100, 20 * np.log10(np.pi * 100)), (1, 0.5, 60)],
    ids=["tall columns", "yagis", "touching dishes", "one dish"],
)
def test_elements_with_gain_of_their_own_are_not(elements, spacing_wavelengths, element_dbi):
    array = beamhil.Array.line(elements, spacing_wavelengths=spacing_wavelengths)
    assert most_gain_dbi(array) > element_dbi + 10 * np.log10(elements)


@pytest.mark.parametrize(
    "limit",
    [
        {"masks": [SECTOR | {"max_db": -20}]},
        {"notches": [SECTOR | {"depth_db": -30}]},
        {"nulls": [{"angle_deg": 50}]},
        {"notch_deg": [50], "notch_depth_db": -30, "notch_clearance_deg": 10},
    ],
    ids=["mask", "notch", "null", "family"],
)
def test_a_limit_at_the_default_elevation_of_a_raised_beam_is_warned_of(tmp_path, limit):
    beam = {"method": "uniform", "steer_elevation_deg": 30, **limit}
    project = project_of(tmp_path, PLANE, **{"family" if "notch_deg" in limit else "beam": [beam]})
    for words in (("synth", project), ("lut", "build", project, "-o", tmp_path / "t.json")):
        assert "at elevation 0° by default" in cli(*words).stderr


@pytest.mark.parametrize(
    ("steer_deg", "stated"), [(0, {}), (30, {"elevation_from_deg": 0, "elevation_to_deg": 0})]
)
def test_a_limit_that_lies_where_it_was_meant_is_not(tmp_path, steer_deg, stated):
    beam = {"method": "uniform", "steer_elevation_deg": steer_deg}
    project = project_of(
        tmp_path, PLANE, beam=[beam | {"masks": [SECTOR | stated | {"max_db": -5}]}]
    )
    assert "Warning" not in cli("synth", project).stderr


@pytest.mark.slow
def test_a_run_warns_too(tmp_path):
    beam = {"method": "uniform", "steer_elevation_deg": 30, "masks": [SECTOR | {"max_db": -10}]}
    bench = {role: {"driver": "sim"} for role in ("board", "receiver", "positioner")}
    project = project_of(tmp_path, PLANE, beam=[beam], **bench)
    assert "at elevation 0° by default" in cli("run", project, "-o", tmp_path / "out").stderr
