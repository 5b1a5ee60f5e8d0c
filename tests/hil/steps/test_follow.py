"""Monopulse on the CN0566's real drivers, and sequential lobing on any bench."""

import numpy as np
import pytest

import beamhil
from beamhil.drivers.sim.settings import SimSource
from support.served import IDEAL, serving
from support.sources import READING_S, TILE, moving, room


@pytest.mark.parametrize("power_only", [False, True])
def test_lobing_keeps_the_beam_on_the_source_nearest_to_it(power_only):
    with room(power_only, beam=[{"steer_deg": -10, "method": "taper", "sidelobe_db": -25}]) as own:
        own.place(
            moving(-15, 30, 0.1), {"angle_deg": -55, "level_db": 2, "on_s": [0, 50 * READING_S]}
        )
        found = beamhil.follow(*own.inputs, 400)
        true_deg = own.directions_deg()[[step.reading - 1 for step in found.history], 0]
    assert (found.outcome, found.method) == ("pass", "lobing")
    assert np.abs([step.angle_deg for step in found.history] - true_deg)[10:].max() < 1.5


def test_on_a_plane_it_follows_in_both_axes():
    with room(True, **TILE) as own:
        own.place(moving(-10, 20, 0.1, elevation_deg=15, to_elevation_deg=-15))
        last = beamhil.follow(*own.inputs, 400).history[-1]
        assert (last.angle_deg, last.elevation_deg) == pytest.approx(
            own.directions_deg()[-1], abs=2.5
        )


def test_a_source_that_jumps_is_found_again_and_one_that_ends_fails():
    with room() as own:
        sources = {"angle_deg": 0, "on_s": [0, 0.5]}, {"angle_deg": 40, "on_s": [0.5, 2]}
        own.place(*sources)
        found = beamhil.follow(*own.inputs, 150)
        assert found.outcome == "pass" and found.history[-1].angle_deg == pytest.approx(40, abs=1.5)
        own.place(*sources)
        found = beamhil.follow(*own.inputs, 250)
        assert found.outcome == "fail" and found.message.startswith("Lost the source")


@pytest.mark.parametrize("power_only", [False, True])
def test_a_sidelobe_is_not_held_on_a_stronger_source(power_only):
    with room(power_only) as own:
        own.place(
            {"angle_deg": 0, "on_s": [0, 1]}, {"angle_deg": 22, "level_db": 8, "on_s": [1, 9]}
        )
        found = beamhil.follow(*own.inputs, 250)
    assert found.outcome == "pass" and found.history[-1].angle_deg == pytest.approx(22, abs=1)


def test_crosstalk_is_not_followed():
    with room(sim={"crosstalk_db": -30}) as own:
        own.place({"angle_deg": 0, "level_db": -22, "on_s": [0, 1]})
        found = beamhil.follow(*own.inputs, 250)
    assert found.history and found.outcome == "fail"


@pytest.mark.slow
@pytest.mark.parametrize("channel_map", [None, [7, 6, 5, 4, 3, 2, 1, 0]], ids=["kit", "reversed"])
def test_the_kits_halves_give_the_monopulse_error_and_the_beam_follows_it(channel_map):
    board = {"driver": "cn0566"} | ({"channel_map": channel_map} if channel_map else {})
    sections = {"receiver": {"driver": "cn0566", "gain_db": 3}, "beam": [{}]}
    sim = IDEAL | {"channel_gain_db": [0] * 8}
    with serving(board, sim=sim, **sections) as served, beamhil.open_bench(served.project) as bench:
        project, world = served.project, served.world
        calibration = beamhil.calibrate(project, bench)
        codes = beamhil.build_table(project, calibration).entries[0].codes
        for angle_deg in (-4, 2):
            world.sources = [SimSource(angle_deg=angle_deg)]
            # The halves' centres are four spacings apart.
            psi = 2 * np.pi * 0.056 * 10.3e9 / 299_792_458 * np.sin(np.radians(angle_deg))
            error = beamhil.read_level(project, bench, codes).monopulse_error
            assert error == pytest.approx(np.tan(psi / 2), abs=0.04)
        true_deg = [12.0]

        def carry(step):
            true_deg.append(true_deg[-1] + 0.5)
            world.sources = [SimSource(angle_deg=true_deg[-1])]

        world.sources = [SimSource(angle_deg=12)]
        found = beamhil.follow(project, bench, calibration, 24 + 30, watch=carry)
    assert (found.outcome, found.method, len(found.history)) == ("pass", "monopulse", 30)
    assert [step.angle_deg for step in found.history[-10:]] == pytest.approx(
        true_deg[-11:-1], abs=0.6
    )
