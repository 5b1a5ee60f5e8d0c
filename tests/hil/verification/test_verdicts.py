"""Verdicts against closed forms, on benches whose truth is known."""

import numpy as np
import pytest
from scipy.optimize import brentq

import beamhil
from support.ranges import Logged, checks_of, cued, generic_weights, perfect, verified

UNIFORM = {"name": "u", "method": "uniform", "mainlobe_deg": 15}
NOTCHED = {
    "name": "n",
    "mainlobe_deg": 20,
    "sidelobe_db": -12,
    "notches": [{"from_deg": 38.3, "to_deg": 42.1, "depth_db": -40}],
    "nulls": [{"angle_deg": -25.4, "depth_db": -45}],
}


def dirichlet(angle_deg, elements=8):
    half = np.pi / 2 * np.sin(np.radians(angle_deg))
    return np.abs(np.sin(elements * half) / (elements * np.sin(half)))


def true_db(entry, angle_deg):
    x = np.arange(len(entry.gain_codes)) * 0.5

    def size(angles):
        steering = np.exp(2j * np.pi * np.outer(np.sin(np.radians(angles)), x))
        return np.abs(steering @ generic_weights(entry.gain_codes, entry.phase_codes))

    return 20 * np.log10(size(angle_deg) / size(np.linspace(-90, 90, 18001)).max())


@pytest.mark.parametrize("elements", [8, 21, 64])
@pytest.mark.parametrize("power_only", [False, True])
def test_a_uniform_line_has_its_closed_form_figures(elements, power_only):
    first_null_deg = np.degrees(np.arcsin(2 / elements))
    beam = UNIFORM | {"mainlobe_deg": first_null_deg}
    limits = {"sidelobe_db": -12, "pointing_deg": 0.2, "max_beamwidth_deg": 20}
    data = perfect([beam], elements, receiver={"power_only": power_only})
    checks = checks_of(verified(data, limits))
    sidelobe_db = 20 * np.log10(dirichlet(np.linspace(first_null_deg, 90, 90001), elements).max())
    width_deg = 2 * brentq(lambda a: dirichlet(a, elements) - 0.5**0.5, 0.01, first_null_deg)
    for check, truth in (("sidelobes", sidelobe_db), ("greatest beamwidth", width_deg)):
        _, measured, _, uncertainty = checks[check].numbers
        assert abs(measured - truth) <= uncertainty < 0.35
    assert checks["pointing"].measured_deg <= checks["pointing"].uncertainty_deg


def test_notches_and_nulls_are_read_at_their_own_angles():
    data = perfect([NOTCHED])
    entry = beamhil.build_table(beamhil.parse_project(data)).entries[0]
    checks = checks_of(verified(data))
    notch_db = true_db(entry, np.linspace(38.3, 42.1, 2001)).max()
    assert checks["notch 38.3° to 42.1°"].measured_db == pytest.approx(notch_db, abs=0.2)
    null = checks["null -25.4°"]
    assert abs(null.measured_db - true_db(entry, [-25.4])[0]) <= null.uncertainty_db


@pytest.mark.parametrize(
    ("limits", "outcome", "marginal"),
    [
        ({"sidelobe_db": -12}, "pass", False),
        ({"sidelobe_db": -12.77}, "pass", True),
        ({"sidelobe_db": -12.82}, "fail", True),
        ({"sidelobe_db": -14}, "fail", False),
        ({"masks": [{"from_deg": -3, "to_deg": 3, "min_db": -1}]}, "pass", False),
        ({"masks": [{"from_deg": -5, "to_deg": 3, "min_db": -1}]}, "fail", False),
        ({"masks": [{"from_deg": 30, "to_deg": 90, "max_db": -16}]}, "pass", False),
        ({"masks": [{"from_deg": 30, "to_deg": 90, "max_db": -17}]}, "fail", False),
        ({"min_beamwidth_deg": 12}, "pass", False),
        ({"min_beamwidth_deg": 14}, "fail", False),
        ({"steer_deg": 2, "pointing_deg": 1}, "fail", False),
    ],
)
def test_each_kind_of_limit_can_pass_and_fail(limits, outcome, marginal):
    result = verified(perfect([UNIFORM]), limits)
    (check,) = result.beams[0].checks
    assert (result.outcome, check.outcome, check.marginal) == (outcome, outcome, marginal)
    assert result.marginal == (marginal and outcome == "pass")
    assert bool(result.messages) == (outcome == "fail")
    assert all(("within the uncertainty" in text) == marginal for text in result.messages)


def test_a_beam_with_no_limit_must_still_point_where_it_should():
    assert verified(perfect([UNIFORM])).passed
    tilted = {"channel_phase_deg": [-60 * n for n in range(8)]}
    assert verified(perfect([UNIFORM], sim=tilted)).outcome == "fail"


def test_a_reading_in_the_noise_is_a_bound():
    null = {"nulls": [{"angle_deg": 30, "depth_db": -40}]}
    (check,) = verified(perfect([UNIFORM], sim={"snr_db": 70}), null).beams[0].checks
    assert (check.outcome, check.is_bound) == ("pass", True)
    assert -64 < check.measured_db < -54


@pytest.mark.parametrize("power_only", [False, True])
def test_a_limit_below_the_noise_has_not_passed(power_only):
    data = perfect([UNIFORM], sim={"snr_db": 40}, receiver={"power_only": power_only})
    result = verified(data, {"nulls": [{"angle_deg": 30, "depth_db": -40}]})
    assert result.outcome == "error"
    assert "noise floor" in result.messages[0]


def test_averaging_lowers_the_floor():
    data = perfect([UNIFORM], sim={"snr_db": 40}, verify={"averages": 64})
    result = verified(data, {"nulls": [{"angle_deg": 30, "depth_db": -40}]})
    assert result.passed
    assert result.beams[0].figures[0].noise_floor_db == pytest.approx(-40 - 18.06, abs=2)


def test_a_sure_miss_fails_however_low_its_limit():
    data = perfect([UNIFORM], sim={"snr_db": 50})
    assert verified(data, {"nulls": [{"angle_deg": 21, "depth_db": -70}]}).outcome == "fail"


def test_no_signal_is_an_error():
    result = verified(perfect([UNIFORM], sim={"snr_db": -20}), {"sidelobe_db": -3})
    assert result.outcome == "error"
    assert "Check the source" in result.messages[0]


def test_a_source_that_dies_in_the_scan_does_not_pass_a_notch(monkeypatch):
    receiver = cued(monkeypatch, lambda count, values: values * (count < 90))
    with pytest.raises(beamhil.BenchError, match=r"changed by .* during the scan"):
        verified(perfect([UNIFORM], receiver=receiver), {"notches": NOTCHED["notches"]})


def test_scan_loss_and_absolute_gain():
    reference = [{"frequency_hz": 10.3e9, "gain_dbi": 10, "level_db": 12}]
    tilted = {"name": "t", "method": "taper", "sidelobe_db": -25, "steer_deg": 30}
    data = perfect([tilted, UNIFORM], verify={"reference": reference})
    entry = beamhil.build_table(beamhil.parse_project(data)).entries[0]
    peak = np.abs(generic_weights(entry.gain_codes, entry.phase_codes)).sum()
    checks = checks_of(verified(data, {"scan_loss_db": 1, "min_gain_dbi": 10}))
    assert checks["scan loss"].measured_db == pytest.approx(20 * np.log10(8 / peak), abs=0.05)
    assert checks["gain in dBi"].measured_db == pytest.approx(20 * np.log10(peak) - 2, abs=0.05)
    assert (checks["scan loss"].outcome, checks["gain in dBi"].outcome) == ("fail", "pass")


def test_gain_limits_without_their_reference_are_not_verified():
    result = verified(perfect([UNIFORM]), {"min_gain_dbi": 1, "scan_loss_db": 3})
    assert [check.outcome for check in result.beams[0].checks] == ["error"] * 2


def test_each_frequency_is_judged():
    data = perfect([UNIFORM], frequencies_hz=[9.27e9])
    checks = checks_of(verified(data, {"nulls": [{"angle_deg": 30, "depth_db": -40}]}))
    assert checks["null 30° at 10.3 GHz"].outcome == "pass"
    truth_db = 20 * np.log10(dirichlet(np.degrees(np.arcsin(0.45))))
    assert checks["null 30° at 9.27 GHz"].measured_db == pytest.approx(truth_db, abs=0.05)


def test_many_beams_share_one_ascending_pass(monkeypatch):
    monkeypatch.setattr(Logged, "moves", [])
    beams = [NOTCHED | {"name": str(steer), "steer_deg": steer} for steer in (-2, 0, 2, 4)]
    verified(perfect(beams, positioner={"driver": "support.ranges:Logged"}))
    # The first and the last move are to the peak, for the drift.
    angles_deg = np.array([move.angle_deg for move in Logged.moves[1:-1]])
    assert (np.diff(angles_deg) > 0).all()
    assert np.diff(angles_deg[(angles_deg > 38) & (angles_deg < 42.2)]).max() <= 0.5
    assert len(angles_deg) < 115


def test_a_mount_that_misses_a_null_widens_the_uncertainty():
    data = perfect([NOTCHED], positioner={"driver": "support.ranges:WholeDegrees"})
    entry = beamhil.build_table(beamhil.parse_project(data)).entries[0]
    null = checks_of(verified(data))["null -25.4°"]
    assert null.angle_deg == -25
    assert null.measured_db == pytest.approx(true_db(entry, [-25])[0], abs=0.2)
    assert null.uncertainty_db > 3


def test_an_electronic_scan_is_labelled_and_sees_the_same_pattern():
    limits = {"sidelobe_db": -12, "nulls": [{"angle_deg": 30, "depth_db": -40}]}
    result = verified(perfect([UNIFORM], positioner=None), limits)
    assert (result.outcome, result.scan) == ("pass", "electronic")
    assert "Electronic scan" in result.messages[0]
    assert checks_of(result)["sidelobes"].measured_db == pytest.approx(-12.8, abs=0.15)


@pytest.mark.parametrize("phase_bits", [4, 6])
def test_an_electronic_scan_owns_up_to_the_rounding_of_its_turned_codes(phase_bits):
    data = perfect([NOTCHED], board={"phase_bits": phase_bits}, sim={"snr_db": 140})
    turntable, electronic = (verified(data | own) for own in ({}, {"positioner": {}}))
    for sure, seen in zip(turntable.beams[0].checks, electronic.beams[0].checks, strict=True):
        assert sure.measured_db - seen.measured_db <= seen.uncertainty_db
        assert seen.uncertainty_db > sure.uncertainty_db


def test_a_planar_array_is_scanned_in_both_axes():
    beam = UNIFORM | {"mainlobe_deg": 31, "steer_elevation_deg": 0}
    limits = {"sidelobe_db": -10, "max_beamwidth_deg": 30}
    limits["nulls"] = [{"angle_deg": 0, "elevation_deg": 30, "depth_db": -50}]
    result = verified(perfect([beam], 32, array={"rows": 4}), limits)
    checks = checks_of(result)
    assert result.passed
    # Four rows have the higher sidelobes and the wider beam.
    assert checks["sidelobes"].measured_db == pytest.approx(-11.30, abs=0.1)
    assert abs(checks["sidelobes"].elevation_deg) == pytest.approx(47.1, abs=1)
    assert checks["greatest beamwidth"].measured_deg == pytest.approx(12.80, abs=0.1)
    assert checks["greatest beamwidth in elevation"].measured_deg == pytest.approx(26.32, abs=0.1)


def test_a_narrowed_span_is_stated():
    result = verified(perfect([UNIFORM], verify={"span_deg": [-60, 60]}), {"sidelobe_db": -12})
    assert result.messages == ("Sidelobes are judged from -60° to 60° in azimuth only.",)


def test_a_table_for_other_hardware_or_beams_is_refused():
    table = beamhil.build_table(beamhil.parse_project(perfect([UNIFORM])))
    for other, reason in (
        (perfect([UNIFORM], board={"phase_bits": 7}), "another board"),
        (perfect([UNIFORM], frequency_hz=10.1e9), "another frequency"),
        (perfect([UNIFORM], array={"spacing_wavelengths": 0.6}), "another array"),
        (perfect([UNIFORM, NOTCHED]), "'n' is not in the table"),
    ):
        project = beamhil.parse_project(other)
        with beamhil.open_bench(project) as bench, pytest.raises(beamhil.InputError, match=reason):
            beamhil.verify(project, bench, table)
        assert bench.readings == 0


def test_pointing_on_a_plane_is_the_whole_angle():
    beam = {"name": "b", "steer_deg": 2, "steer_elevation_deg": 2, "mainlobe_deg": 30}
    data = perfect([beam], 16, array={"rows": 4}, board={"phase_bits": 10})
    at_broadside = {"steer_deg": 0, "steer_elevation_deg": 0, "pointing_deg": 2.5}
    check = checks_of(verified(data, at_broadside))["pointing"]
    assert (check.outcome, check.measured_deg) == ("fail", pytest.approx(8**0.5, abs=0.05))


def test_a_sidelobe_in_the_steering_direction_is_not_the_beam():
    data = perfect([{"name": "b", "steer_deg": 21, "mainlobe_deg": 8}])
    check = checks_of(verified(data, {"steer_deg": 0, "pointing_deg": 1}))["pointing"]
    assert (check.outcome, check.measured_deg) == ("fail", pytest.approx(21, abs=0.3))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"span_deg": [-90, 0]}, "highest reading"), ({"step_deg": 10}, "apart")],
)
def test_pointing_that_the_scan_cannot_show_is_not_verified(settings, reason):
    data = perfect([{"name": "b", "steer_deg": 3}], verify=settings)
    check = checks_of(verified(data, {"steer_deg": 0, "pointing_deg": 4}))["pointing"]
    assert check.outcome == "error" and reason in check.note


def test_an_oblong_arrays_wide_cut_fails_in_the_table_as_on_the_bench():
    beam = {"name": "b", "max_beamwidth_deg": 20}
    data = perfect([beam], 16, array={"rows": 2})
    entry = beamhil.build_table(beamhil.parse_project(data)).entries[0]
    (missed,) = (one for one in entry.chosen if not one.met)
    measured = checks_of(verified(data))["greatest beamwidth in elevation"]
    assert (missed.name, measured.outcome) == ("max beamwidth in elevation", "fail")
    # Two rows half a wavelength apart fall to half power at ±30°.
    assert [missed.value, measured.measured_deg] == pytest.approx([60, 60], abs=0.5)


@pytest.mark.slow
def test_a_slanted_ridge_is_followed_to_its_top():
    aim = {"name": "b", "steer_deg": 38, "steer_elevation_deg": 35}
    data = perfect([aim], 32, array={"rows": 2}, board={"phase_bits": 10})
    limits = {
        "steer_deg": 40,
        "steer_elevation_deg": 37,
        "pointing_deg": 1,
        "max_beamwidth_deg": 90,
    }
    checks = checks_of(verified(data, limits))
    assert checks["pointing"].measured_deg == pytest.approx(np.hypot(2, 2 * 0.809), abs=0.1)
    # The array factors of 16 columns and of 2 rows, along the elevation cut through the peak.
    elevation = np.radians(np.arange(5, 65, 0.01))
    u = np.sin(np.radians(38)) * (np.cos(elevation) - np.cos(np.radians(35)))
    v = np.sin(elevation) - np.sin(np.radians(35))
    above = np.sinc(8 * u) / np.sinc(u / 2) * np.cos(np.pi * v / 2) > 0.5**0.5
    width_deg = checks["greatest beamwidth in elevation"].measured_deg
    assert width_deg == pytest.approx(0.01 * above.sum(), abs=0.1)


def test_no_width_is_fitted_across_angles_that_were_not_scanned():
    data = perfect([{"name": "b", "steer_deg": 28}], 16, verify={"span_deg": [-30, 30]})
    result = verified(data, {"nulls": [{"angle_deg": 70}], "min_beamwidth_deg": 9})
    assert result.outcome == "error"


def test_a_narrow_main_lobe_does_not_cap_the_pointing_error():
    data = perfect([{"name": "b", "steer_deg": 3.4}], board={"phase_bits": 10})
    limits = {"steer_deg": 0, "mainlobe_deg": 1, "pointing_deg": 2.5}
    array = beamhil.Array.line(8)
    predicted = beamhil.predict(array, beamhil.Beam(**limits), array.response(3.4)[0].conj())[-1]
    measured = checks_of(verified(data, limits))["pointing"]
    assert [predicted.value, measured.measured_deg] == pytest.approx([3.4, 3.4], abs=0.05)


@pytest.mark.parametrize("elevation_span_deg", [[-1, 1], [8, 60]])
def test_a_planar_beams_pointing_needs_rows_around_its_peak(elevation_span_deg):
    beam = {"name": "b", "steer_elevation_deg": 4}
    data = perfect([beam], 16, array={"rows": 4}, verify={"elevation_span_deg": elevation_span_deg})
    checks = checks_of(verified(data, {"steer_elevation_deg": 0, "pointing_deg": 2}))
    assert {check.outcome for check in checks.values()} == {"error"}
