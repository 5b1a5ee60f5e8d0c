"""What lies between the readings, or beyond them, against closed forms."""

import re

import numpy as np
import pytest

import beamhil
from beamhil.measurement.dips import dip_of_cut
from support.ranges import perfect, verified
from support.rooms import assumed

UNIFORM = {"name": "u", "method": "uniform"}
BENCHES = {
    "turntable": {},
    "power only": {"receiver": {"power_only": True}},
    "electronic": {"positioner": None},
}
benches = pytest.mark.parametrize("bench", BENCHES.values(), ids=BENCHES)
DENSE = np.linspace(-90, 90, 36001)
ODD_DEG = np.arange(-89.0, 90, 2)


def line(weights, angle_deg):
    """|F| of a half-wave line."""
    phases = np.pi * np.outer(np.sin(np.radians(angle_deg)), np.arange(len(weights)))
    return np.abs(np.exp(1j * phases) @ weights)


def with_errors(weights):
    gains_db, phases_deg = 20 * np.log10(np.abs(weights)), np.angle(weights, deg=True)
    return {"channel_gain_db": gains_db.tolist(), "channel_phase_deg": phases_deg.tolist()}


def analysed(weights, angles_deg, **limits):
    array = {"elements": len(weights), "spacing_wavelengths": 0.5}
    data = {"frequency_hz": 1e10, "array": array, "beam": [UNIFORM | limits]}
    cut = beamhil.Cut(angles_deg, 20 * np.log10(line(weights, angles_deg) + 1e-9))
    return beamhil.analyze(cut, beamhil.parse_project(data))


def floor(from_deg, to_deg, min_db, **more):
    return {"masks": [{"from_deg": from_deg, "to_deg": to_deg, "min_db": min_db, **more}]}


@pytest.mark.parametrize("step_deg", [0.5, 2, 4.5])
def test_the_bounds_of_a_dip_hold_the_true_one(step_deg):
    random = np.random.default_rng(1)
    for _ in range(60):
        errors = random.normal(size=(8, 2)) @ [1, 1j] * 10 ** random.uniform(-3, 0)
        angles_deg = np.arange(-90 + random.uniform(0, step_deg), 90, step_deg)
        span_deg = random.uniform(-60, 30) + np.array([0, random.uniform(1, 30)])
        dip = dip_of_cut(angles_deg, line(1 + errors, angles_deg), span_deg)
        true = line(1 + errors, np.linspace(*span_deg, 4001)).min()
        assert dip.low - 1e-4 <= true <= dip.high + 2e-3


@benches
def test_a_floor_fails_across_a_null_between_readings(bench):
    # The null is at 14.48°, and the readings beside it are at −29 dB.
    result = verified(perfect([UNIFORM], **bench), floor(0, 25, -32))
    (check,) = result.beams[0].checks
    assert (check.outcome, check.angle_deg) == ("fail", pytest.approx(14.48, abs=0.1))


@benches
def test_a_floor_passes_over_a_dip_that_stays_above_it(bench):
    weights = np.exp(0.02j * (np.arange(8) - 3.5) ** 2)
    true_db = 20 * np.log10(line(weights, np.linspace(0, 25, 2501)).min() / line(weights, [0])[0])
    data = perfect([UNIFORM], sim=with_errors(weights), **bench)
    (check,) = verified(data, floor(0, 25, true_db - 1)).beams[0].checks
    assert check.outcome == "pass"
    assert abs(check.measured_db - true_db) <= check.uncertainty_db < 1


@pytest.mark.slow
def test_a_floor_fails_on_a_point_null_between_rows_and_columns():
    # F = (e^{jπu} − e^{jπu₀}) + j·(e^{jπv} − e^{jπv₀}), which is 0 at one point of the box.
    u, v = np.sin(np.radians(5)) * np.cos(np.radians(7)), np.sin(np.radians(7))
    weights = np.array([-np.exp(1j * np.pi * u) - 1j * np.exp(1j * np.pi * v), 1, 1j, 1e-4])
    data = perfect([UNIFORM], 4, array={"rows": 2}, sim=with_errors(weights))
    limits = floor(-12, 12, -42, elevation_from_deg=-12, elevation_to_deg=12)
    (check,) = verified(data, limits).beams[0].checks
    assert check.outcome == "fail"
    assert sorted(np.abs([check.angle_deg, check.elevation_deg])) == pytest.approx([5, 7], abs=0.3)


def test_a_floor_on_readings_that_straddle_every_null_is_not_verified():
    data = perfect([UNIFORM], verify={"step_deg": 14})
    (check,) = verified(data, floor(-45, 45, -60)).beams[0].checks
    assert check.outcome == "error"
    step_deg = float(re.search(r"verify.step_deg = ([\d.]+)", check.note)[1])
    assert (
        verified(data | {"verify": {"step_deg": step_deg}}, floor(-45, 45, -30)).outcome == "fail"
    )


def test_a_cut_fails_a_floor_across_a_null():
    (check,) = analysed(np.ones(8), ODD_DEG, **floor(22, 38, -35)).checks
    assert (check.outcome, check.note) == ("fail", "")
    assert check.angle_deg == pytest.approx(30, abs=0.2)


@pytest.mark.parametrize(
    "limits",
    [
        {"nulls": [{"angle_deg": 30, "depth_db": -45}]},
        {"notches": [{"from_deg": 29.9, "to_deg": 30.1, "depth_db": -40}]},
    ],
)
def test_a_cut_names_the_step_that_would_show_a_null(limits):
    (check,) = analysed(np.ones(8), ODD_DEG, **limits).checks
    assert check.outcome == "fail" and check.measured_db is None
    step_deg = float(re.search(r"at most ([\d.]+)°", check.note)[1])
    for start_deg in np.linspace(-90, -90 + step_deg, 5):
        assert analysed(np.ones(8), np.arange(start_deg, 90, step_deg), **limits).outcome == "pass"


def test_a_cut_does_not_pass_a_level_on_the_chord_below_a_lobe():
    true_db = 20 * np.log10(line(np.ones(8), [18])[0] / 8)
    null = {"nulls": [{"angle_deg": 18, "depth_db": true_db - 0.5}]}
    assert analysed(np.ones(8), np.arange(-88.0, 89, 4), **null).outcome == "fail"


SPLIT = np.exp(1j * np.radians([60, -60] * 4))
"""Its lobes at ±90° are 4.8 dB above the one at broadside."""


@pytest.mark.parametrize(
    ("limits", "changes"),
    [
        ({}, {"positioner": {"min_deg": -40, "max_deg": 40}}),
        ({}, {"verify": {"span_deg": [-40, 40]}}),
        (floor(-2, 2, -2), {"verify": {"span_deg": [-40, 40]}}),
        ({"pointing_deg": 5}, {"positioner": {"min_deg": -40, "max_deg": 40}}),
    ],
)
def test_a_short_scan_says_what_it_assumes_of_the_maximum(limits, changes):
    sim = with_errors(SPLIT)
    whole = verified(perfect([UNIFORM], sim=sim), limits)
    assert whole.outcome == "fail" and "unscanned" not in assumed(whole)
    true_db = 20 * np.log10(line(SPLIT, DENSE).max() / line(SPLIT, DENSE[10000:26001]).max())
    short = verified(perfect([UNIFORM], sim=sim, **changes), limits)
    assert 0 <= assumed(short)["unscanned"].level_db < true_db
    assert verified(perfect([UNIFORM], **changes), limits).passed


@pytest.mark.parametrize("limits", [{}, floor(-2, 2, -2)])
def test_an_electronic_scan_seeks_the_maximum_beyond_the_span(limits):
    changes = {"positioner": None, "verify": {"span_deg": [-40, 40]}}
    assert verified(perfect([UNIFORM], sim=with_errors(SPLIT), **changes), limits).outcome == "fail"
    good = verified(perfect([UNIFORM], **changes), limits)
    assert good.passed and "unscanned" not in assumed(good)


def test_a_short_cut_says_what_it_assumes_of_the_maximum():
    assert not analysed(np.ones(8), ODD_DEG, **floor(-2, 2, -2)).assumptions
    short = analysed(SPLIT, np.arange(-40.0, 41), **floor(-2, 2, -2))
    assert [one["name"] for one in short.to_json()["assumptions"]] == ["unscanned"]
    assert short.assumptions[0].text in short.notes[-1]


_OFFSETS = np.arange(8) - 3.5
SHOULDERED = np.exp(0.14j * _OFFSETS**2) * (1 - 0.0065 * _OFFSETS**2)
"""A defocused line, whose first sidelobe stands barely above the minimum before it."""


def test_the_shoulder_lies_beyond_a_true_minimum():
    levels_db = 20 * np.log10(line(SHOULDERED, np.linspace(0, 25, 501)) / line(SHOULDERED, [0]))
    rise_db = levels_db - np.minimum.accumulate(levels_db)
    assert 0.005 < rise_db.max() < 0.09 and levels_db[rise_db.argmax()] > -7.5


@benches
def test_a_sidelobe_beyond_a_very_shallow_minimum_does_not_pass(bench):
    data = perfect([UNIFORM], sim=with_errors(SHOULDERED), **bench)
    (check,) = verified(data, {"sidelobe_db": -8}).beams[0].checks
    assert check.outcome == "error" and "mainlobe_deg" in check.note
    assert verified(data, {"sidelobe_db": -8, "mainlobe_deg": 15}).outcome == "fail"
    assert verified(data, {"sidelobe_db": -3}).passed


def test_nor_does_it_in_a_cut():
    (check,) = analysed(SHOULDERED, np.arange(-90.0, 91), sidelobe_db=-8).checks
    assert check.outcome == "fail" and "shoulder" in check.note
