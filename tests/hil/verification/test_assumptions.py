"""What a verdict assumes: it is said, and its numbers are the ones that matter."""

from xml.etree import ElementTree

import numpy as np
import pytest

import beamhil
from support import cli, example, write_project
from support.ranges import checks_of, perfect, verified
from support.rooms import assumed

UNIFORM = {"name": "u", "method": "uniform", "mainlobe_deg": 15}
NULL = {"nulls": [{"angle_deg": 30, "depth_db": -50}]}


def test_a_null_needs_reflections_12_db_below_it_and_a_thin_margin_needs_less():
    assert assumed(verified(perfect([UNIFORM]), NULL))["reflections"].level_db == -62
    # The first sidelobe is at −12.80 dB: 0.2291 of the peak, where the limit is 0.2317.
    result = verified(perfect([UNIFORM]), {"sidelobe_db": -12.7})
    thin, level = assumed(result)["reflections"], 10 ** (result.beams[0].checks[0].measured_db / 20)
    assert level == pytest.approx(0.2291, abs=0.001)
    assert thin.level_db == pytest.approx(20 * np.log10((0.2317 - level) / 1.23 / 2) - 0.5, abs=0.6)
    assert f"below −{-thin.level_db:g} dB" in thin.text


@pytest.mark.parametrize("turntable", [{}, {"positioner": None}], ids=["turntable", "electronic"])
def test_the_range_that_is_named_is_about_the_one_that_the_null_needs(turntable):
    length_m = assumed(verified(perfect([UNIFORM], **turntable), NULL))["range_length"].length_m

    def reads_db(distance_m):
        data = perfect([UNIFORM], sim={"probe_distance_m": distance_m}, **turntable)
        return checks_of(verified(data, NULL))["null 30°"].measured_db

    assert -65 < reads_db(length_m) < -61
    assert reads_db(length_m / 6) > -50


def test_a_stated_length_is_not_assumed():
    assert set(assumed(verified(perfect([UNIFORM], range={"length_m": 2})))) == {"reflections"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sim", "name"),
    [
        ({"mirrored_phase": True}, "phase_sign"),
        ({"wiring": [0, 1, 5, 3, 4, 2, 6, 7]}, "channel_order"),
    ],
)
def test_what_a_fixed_probe_cannot_tell_stands_beside_the_verdict(tmp_path, sim, name):
    beam = {"name": "b", "steer_deg": 25, "pointing_deg": 2}
    data = perfect([beam], positioner=None, receiver={"power_only": True}, sim=sim)
    done = cli("run", write_project(tmp_path, data), "-o", tmp_path / "out")
    text = assumed(beamhil.load_result(tmp_path / "out" / "result.json"))[name].text
    assert done.stdout.index(text) < done.stdout.index("PASS")
    junit = ElementTree.parse(tmp_path / "out" / "junit.xml")
    assert text in junit.find("testsuite/system-out").text
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert text[:9] in page[page.index('id="assumptions"') : page.index('id="worst"')]


@pytest.mark.parametrize(("stray_db", "outcome"), [(-45, "error"), (-60, "pass")])
def test_a_limit_below_the_stated_reflections_is_not_verified(stray_db, outcome):
    result = verified(perfect([UNIFORM], verify={"stray_db": stray_db}), NULL)
    assert (result.outcome, assumed(result)["reflections"].level_db) == (outcome, stray_db)


def test_a_miss_beyond_the_stated_reflections_still_fails():
    data = perfect([UNIFORM], verify={"stray_db": -30})
    assert verified(data, {"nulls": [{"angle_deg": 21, "depth_db": -50}]}).outcome == "fail"
    # The sidelobe is −12.8 dB, and reflections of −30 dB can add 1.3 dB to it.
    assert verified(data, {"sidelobe_db": -13.5}).outcome == "error"


def test_pointing_finer_than_the_range_can_show_is_not_verified():
    data = perfect([UNIFORM], verify={"uncertainty_deg": 1})
    assert verified(data, {"pointing_deg": 0.5}).outcome == "error"
    assert verified(data, {"pointing_deg": 2}).outcome == "pass"
    assert verified(data, {"pointing_deg": 0.5, "steer_deg": 3}).outcome == "fail"


def test_a_calibrated_table_without_its_calibration_is_asked_for_a_longer_range():
    project = beamhil.parse_project(example(beam=[UNIFORM | {"sidelobe_db": -8}]))
    with beamhil.open_bench(project) as bench:
        calibration = beamhil.calibrate(project, bench)
        table = beamhil.build_table(project, calibration)
        known, unknown = (
            assumed(beamhil.verify(project, bench, table, given))["range_length"].length_m
            for given in (calibration, None)
        )
    assert known <= unknown < 3 * known
