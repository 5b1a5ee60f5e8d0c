"""`doctor` and a dry run name the key and the value that a limit needs. The advice is followed."""

import pytest

import beamhil
from support import cli_json, write_project
from support.ranges import perfect, verified

UNIFORM = {"name": "u", "method": "uniform", "mainlobe_deg": 15}
SIDELOBES = {"sidelobe_db": -12}
NULL = {"nulls": [{"angle_deg": 30, "depth_db": -40}]}
PLANE = {"array": {"elements": 16, "rows": 4}, "verify": {"step_deg": 8}}
CASES = {
    "verify.averages": (NULL, {"sim": {"snr_db": 45}}),
    "sim.snr_db": (NULL, {"sim": {"snr_db": 50}, "receiver": {"power_only": True}}),
    "verify.stray_db": (NULL, {"verify": {"stray_db": -30}}),
    "verify.step_deg": (SIDELOBES, {"verify": {"step_deg": 15}}),
    "verify.span_deg": (SIDELOBES, {"positioner": {"min_deg": -60, "max_deg": 70}}),
    "positioner.max_deg": (NULL, {"positioner": {"max_deg": 25}}),
    "verify.elevation_span_deg": (
        {"sidelobe_db": -10, "mainlobe_deg": 31},
        PLANE | {"positioner": {"min_elevation_deg": -45, "max_elevation_deg": 45}},
    ),
}


def told(command, path):
    found = cli_json(*command, path)
    if command == ["doctor"]:
        return [one for check in found["checks"] for one in check["details"].get("unsettled", [])]
    return found["unsettled"]


@pytest.mark.slow
@pytest.mark.parametrize("command", [["doctor"], ["run", "--dry-run"]], ids=["doctor", "dry run"])
@pytest.mark.parametrize("key", CASES)
def test_the_advised_value_settles_the_limit(tmp_path, key, command):
    limits, changes = CASES[key]
    data = perfect([UNIFORM | limits], changes.get("array", {}).get("elements", 8), **changes)
    assert verified(data).outcome == "error"
    (advice,) = told(command, write_project(tmp_path, data))
    assert advice["key"] == key and key in advice["text"]
    section, name = key.split(".")
    data[section] = data.get(section, {}) | {name: advice["value"]}
    assert verified(data).passed
    assert told(command, write_project(tmp_path, data)) == []


def test_gains_with_no_reference_are_named(tmp_path):
    data = perfect([UNIFORM | {"min_gain_dbi": 3, "scan_loss_db": 3}])
    checks = [one["checks"] for one in told(["doctor"], write_project(tmp_path, data))]
    assert checks == [[{"beam": "u", "check": name}] for name in ("scan loss", "gain in dBi")]


def test_a_verdict_names_the_averages_that_it_needed():
    data = perfect([UNIFORM], sim={"snr_db": 45})
    note = verified(data, NULL).beams[0].checks[0].note
    averages = int(note.split("verify.averages = ")[1].split(",")[0])
    assert verified(data | {"verify": {"averages": averages}}, NULL).passed


def test_a_dry_run_still_gives_its_costs_alone():
    costs = beamhil.rehearse(beamhil.parse_project(perfect([UNIFORM])))
    assert [cost.step for cost in costs] == ["calibrate", "trim", "verify"]
