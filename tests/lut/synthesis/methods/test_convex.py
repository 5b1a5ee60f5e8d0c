from dataclasses import replace

import numpy as np
import pytest

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.errors import InputError, UnreachableError
from beamhil.lut.synthesis.design import synthesise
from beamhil.lut.synthesis.solvers import mask_program
from beamhil.lut.synthesis.solvers.socp import SolverError
from support import EXAMPLE
from support.arrays import (
    FINE_DEG,
    HZ,
    MRLA_10,
    between,
    coupled,
    cut_db,
    dipoles,
    grid,
    notch,
    sidelobes_db,
    summed,
    values,
    widening,
)


def lowest(mainlobe_deg, **more):
    return Beam(steer_deg=10, mainlobe_deg=mainlobe_deg, notches=[notch(30, 50, -60)], **more)


@pytest.mark.parametrize(
    ("array", "mainlobe_deg", "optimum_db"),
    [(widening(0.1), 5, -10.88), (Array.line(16), 10, -24.71), (Array.line(64), 3, -37.71)],
)
def test_reference_optima(array, mainlobe_deg, optimum_db):
    design = synthesise(array, lowest(mainlobe_deg))
    levels_db = cut_db(array, design.weights)
    assert design.met
    assert between(levels_db, 30, 50).max() <= -60
    assert sidelobes_db(levels_db, 10, mainlobe_deg) == pytest.approx(optimum_db, abs=0.1)


@pytest.mark.slow
def test_embedded_patterns_reach_the_optimum_of_cvxpy():
    import cvxpy

    array, angles_deg = coupled(12), np.arange(-90, 90.1, 0.5)
    weights = cvxpy.Variable(12, complex=True)
    sides = array.response(angles_deg[np.abs(angles_deg - 10) >= 14])
    deep = array.response(np.linspace(30, 50, 81))
    limits = [array.response(10) @ weights == 1, cvxpy.abs(1e3 * deep @ weights) <= 1]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.max(cvxpy.abs(sides @ weights))), limits).solve("CLARABEL")
    found, best = (
        sidelobes_db(cut_db(array, w), 10, 14)
        for w in (synthesise(array, lowest(14)).weights, weights.value)
    )
    assert found == pytest.approx(best, abs=0.1)


@pytest.mark.parametrize("build", [lambda: Array.line(8, 0.481), dipoles])
def test_the_example_has_sound_margins_and_points_where_it_should(build):
    array = build()
    design = synthesise(array, Beam(**EXAMPLE["beam"][0]))
    levels_db = cut_db(array, design.weights)
    assert sidelobes_db(levels_db, 0, 18) < -12 - 2
    assert -40 - 16 < between(levels_db, 38, 42).max() < -40 - 12
    assert between(levels_db, -25, -25) < -45 - 12
    assert FINE_DEG[np.nanargmax(levels_db)] == pytest.approx(0, abs=0.02)
    assert values(design.predictions)["gain"] > -2.5
    assert design.notes == ()


def test_margin_db_sets_the_margin():
    beam = Beam(sidelobe_db=-15, notches=[notch(30, 40, -50)], options={"margin_db": 4})
    assert synthesise(Array.line(16), beam).predictions[1].margin == pytest.approx(4, abs=0.8)


def test_a_limit_with_no_room_is_still_met():
    assert synthesise(Array.line(16), lowest(10, sidelobe_db=-24.5)).met


def test_pointing_deg_holds_the_peak():
    design = synthesise(Array.line(16), lowest(10, pointing_deg=0.1))
    assert FINE_DEG[cut_db(design.array, design.weights).argmax()] == pytest.approx(10, abs=0.1)


def test_the_narrow_side_of_a_steered_beam_is_held_too():
    design = synthesise(Array.line(24, 0.45), Beam(steer_deg=60, sidelobe_db=-25))
    assert design.beam.mainlobe_deg > 20
    assert between(cut_db(design.array, design.weights), -90, 47).max() < -25


def test_piecewise_masks_and_floors():
    masks = [
        {"from_deg": -12, "to_deg": 12, "min_db": -1, "max_db": 0},
        {"from_deg": 25, "to_deg": 90, "max_db": -40},
    ]
    for array in (Array.line(24), coupled(24)):
        design = synthesise(array, Beam(sidelobe_db=-20, masks=masks))
        levels_db = cut_db(array, design.weights)
        assert design.met
        assert between(levels_db, -12, 12).min() > -1
        assert between(levels_db, 25, 90).max() < -40
        assert between(levels_db, -90, -20).max() < -20


def test_a_null_holds_across_a_band_and_at_listed_frequencies():
    array, null = Array.line(16), {"angle_deg": -40, "depth_db": -50}
    beam = Beam(steer_deg=20, nulls=[null], band_hz=(9.5e9, 10.5e9), frequencies_hz=[8e9])
    weights = synthesise(array, beam).weights
    for frequency_hz in (8e9, *np.linspace(9.5e9, 10.5e9, 41)):
        null_level, steer_level = np.abs(summed(array.at(frequency_hz), weights, [-40, 20]))
        assert null_level < steer_level * 10 ** (-50 / 20)


def test_a_floor_on_gain_is_paid_for_in_sidelobes():
    free, held = (synthesise(Array.line(16), lowest(10, min_gain_db=g)) for g in (None, -3))
    gains_db = [20 * np.log10(abs(summed(d.array, d.weights, 10)) / 16) for d in (free, held)]
    assert gains_db[0] < -3.5
    assert gains_db[1] == pytest.approx(-2.97, abs=0.03)
    assert held.predictions[0].value > free.predictions[0].value + 1


def test_a_tolerance_holds_on_random_boards():
    array = Array.line(16)
    beam = Beam(mainlobe_deg=10, notches=[notch(30, 40, -38)])
    phases = np.radians(np.random.default_rng(0).normal(size=(16, 500, 1)))

    def pass_rate(design):
        boards = design.weights[:, None, None] * np.exp(1j * phases)
        levels = np.abs(summed(array, boards, np.linspace(30, 40, 21)) / summed(array, boards, 0.0))
        return np.mean(levels.max(axis=1) < 10 ** (-38 / 20))

    tolerant = synthesise(array, Beam(**beam.model_dump() | {"tolerance": {"phase_deg": 1}}))
    assert tolerant.met
    assert pass_rate(tolerant) > 0.95
    assert pass_rate(synthesise(array, beam)) < 0.5


def test_failed_elements_are_designed_around():
    whole, beam = Array.line(32), Beam(sidelobe_db=-22, mainlobe_deg=6)
    degraded = synthesise(whole, beam).weights
    degraded[[5, 20]] = 0
    weights = synthesise(replace(whole, failed=(5, 20)), beam).weights
    assert not weights[[5, 20]].any()
    assert (
        sidelobes_db(cut_db(whole, weights), 0, 6)
        < -22
        < sidelobes_db(cut_db(whole, degraded), 0, 6)
    )


def test_a_null_with_no_depth_is_exact():
    design = synthesise(coupled(8), Beam(nulls=[{"angle_deg": 33}]))
    assert abs(summed(design.array, design.weights, 33)) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "array",
    [
        grid(8, 6),
        grid(14, 14),
        Array.from_wavelengths(np.random.default_rng(2).uniform(0, [3, 3, 1], (30, 3)), HZ),
    ],
    ids=["grid", "large grid", "cloud"],
)
def test_planar_and_3d_arrays_hold_limits_in_both_angles(array):
    beam = Beam(
        steer_deg=20,
        steer_elevation_deg=-15,
        mainlobe_deg=28,
        sidelobe_db=-20 if array.elements > 30 else -9,
        notches=[notch(-35, -25, -40, elevation_from_deg=10, elevation_to_deg=20)],
        nulls=[{"angle_deg": 50, "elevation_deg": 30, "depth_db": -50}],
    )
    design = synthesise(array, beam)
    angles, elevations = np.meshgrid(*2 * [np.arange(-90, 91)])
    levels = np.abs(summed(array, design.weights, angles, elevations))
    levels_db = 20 * np.log10(levels / levels.max())
    cosines = np.sin(np.radians(elevations)) * np.sin(np.radians(-15))
    cosines += (
        np.cos(np.radians(elevations)) * np.cos(np.radians(15)) * np.cos(np.radians(angles - 20))
    )
    assert design.met
    assert levels_db[90 - 15, 90 + 20] == 0
    assert levels_db[cosines < np.cos(np.radians(28))].max() < beam.sidelobe_db
    assert levels_db[100:111, 55:66].max() < -40
    assert levels_db[120, 140] < -50


def test_beamwidth_limits_shape_the_beam():
    design = synthesise(
        Array.line(16), Beam(steer_deg=25, min_beamwidth_deg=15, max_beamwidth_deg=16)
    )
    assert design.method == "convex"
    assert 15 <= np.ptp(FINE_DEG[cut_db(design.array, design.weights) > -3.0103]) <= 16


@pytest.mark.slow
def test_beamwidth_limits_shape_both_cuts_of_a_planar_beam():
    x, y = (axis.ravel() / 2 for axis in np.mgrid[:8, :6])
    array = Array.from_wavelengths(np.column_stack([x, y]), HZ)
    design = synthesise(array, Beam(sidelobe_db=-15, min_beamwidth_deg=22, max_beamwidth_deg=24))
    assert design.met
    for along in (x, y):
        cut = np.abs(
            np.exp(2j * np.pi * np.outer(np.sin(np.radians(FINE_DEG)), along)) @ design.weights
        )
        assert 22 <= np.ptp(FINE_DEG[cut > cut.max() / np.sqrt(2)]) <= 24


@pytest.mark.parametrize(("places", "best_db"), [(MRLA_10, -8.84), (np.arange(10) / 2, -18.98)])
def test_an_impossible_level_says_what_is_reachable(places, best_db):
    beam = Beam(sidelobe_db=-30, mainlobe_deg=np.degrees(np.arcsin(0.2)))
    design = synthesise(Array.from_wavelengths(places, HZ), beam)
    assert not design.met
    assert design.predictions[0].value == pytest.approx(best_db, abs=0.05)
    assert f"reachable is sidelobes {best_db:.1f} dB" in design.notes[0]


def test_a_compromise_gives_way_where_it_is_cheapest_and_names_the_other_way():
    design = synthesise(Array.line(16), lowest(10, sidelobe_db=-26))
    assert [p.name for p in design.predictions if not p.met] == ["sidelobes"]
    assert any(note.startswith("Or else notch 30° to 50°") for note in design.notes)


def test_limits_that_are_each_impossible_are_eased_alike():
    design = synthesise(Array.line(6), lowest(8, sidelobe_db=-30, min_gain_db=-0.1))
    assert "all limits eased alike" in " ".join(design.notes)


def test_a_solver_failure_is_never_taken_for_an_answer(monkeypatch):
    def broken(*problem):
        raise SolverError("NumericalError")

    monkeypatch.setattr(mask_program, "minimise", broken)
    with pytest.raises(UnreachableError, match=r"gave up \(NumericalError"):
        synthesise(Array.line(8), Beam(sidelobe_db=-20))


def test_an_unknown_option_is_named():
    with pytest.raises(InputError, match="Did you mean 'margin_db'"):
        synthesise(Array.line(8), Beam(sidelobe_db=-20, options={"margin": 3}))


def test_a_wider_main_lobe_is_advised_only_short_of_the_horizon():
    def note(array, **keys):
        return synthesise(array, Beam(sidelobe_db=-30, **keys)).notes[0]

    assert note(Array.line(8), mainlobe_deg=10).endswith("a mainlobe_deg wider than 10°.")
    # A hole makes a lobe of its own, however wide the main lobe may be.
    holed = replace(Array.line(4), failed=(1, 2))
    assert note(holed, mainlobe_deg=80, steer_deg=10).endswith("or use more elements.")
