"""A record is judged on the bench that took it, whatever a later project says of the bench."""

import pytest

import beamhil
from support.ranges import perfect

BEAM = {"name": "b", "method": "uniform", "steer_deg": 20, "pointing_deg": 2, "sidelobe_db": -10}
WARMS = {"phase_deg_per_c": [0.1, -0.1] * 4}
FIXED = {"positioner": None, "range": {"length_m": 5}, "table": WARMS}


def project_of(beam=BEAM, **changes):
    return beamhil.parse_project(perfect([beam], **changes))


@pytest.fixture(scope="module")
def fixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fixed")
    assert beamhil.run(project_of(**FIXED), folder).passed
    return folder


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("bench.probe_deg", 15),
        ("bench.probe_elevation_deg", 5),
        ("range.length_m", 50),
        ("range.length_m", None),
        ("range.sweep_hz", [9.3e9, 11.3e9]),
        ("verify.temperature_c", 85),
        ("table.reference_temperature_c", 85),
        ("table.phase_deg_per_c", None),
        ("table.temperatures", [{"temperature_c": 85, "calibration": "hot.json"}]),
    ],
)
def test_a_change_of_what_was_measured_is_refused_by_name(fixed, key, value):
    section, name = key.split(".")
    project = project_of(**FIXED | {section: FIXED.get(section, {}) | {name: value}})
    with pytest.raises(beamhil.InputError, match=f"was measured with {key}"):
        beamhil.judge_record(project, fixed)


def test_a_beam_cannot_be_renamed_to_another_temperature(fixed):
    with pytest.raises(beamhil.InputError, match="temperature_c = 85"):
        beamhil.judge_record(project_of(BEAM | {"temperature_c": 85}, **FIXED), fixed)


def test_how_the_instruments_were_run_comes_from_the_record(tmp_path):
    first = beamhil.run(project_of(verify={"step_deg": 10}), tmp_path)
    desk = project_of(
        verify={"averages": 100, "temperature_c": 25},
        receiver={"power_only": True},
        positioner={"driver": "manual"},
        bench={"probe_deg": 15},
    )
    again = beamhil.judge_record(desk, tmp_path)
    assert (again.beams, again.assumptions) == (first.beams, first.assumptions)
    assert (again.outcome, again.messages[:-1]) == ("error", first.messages)
