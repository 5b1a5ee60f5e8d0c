"""The simulated positioner takes a real one's keys."""

import pytest

import beamhil
from beamhil import Position
from support import example
from support.benches import simulated


def test_with_no_keys_it_goes_anywhere():
    with simulated() as (_, bench, world):
        assert bench.move(Position(1000, -120)) == world.position == (1000, -120)


@pytest.mark.parametrize("target", [(-41, 0), (61, 0), (0, 11)])
def test_it_keeps_to_its_soft_limits(target):
    keys = {"min_deg": -40, "max_deg": 60, "max_elevation_deg": 10, "offset_deg": 90}
    with simulated(positioner=keys | {"backlash_deg": 1}) as (project, bench, world):
        assert project.capabilities("positioner").mount.span_deg == (-40, 60)
        bench.move(Position(60, 10))
        with pytest.raises(beamhil.InputError, match=r"outside positioner\.min_"):
            bench.move(Position(*target))
        assert world.position == (60, 10)


def test_it_turns_at_the_stated_speed():
    keys = {"positioner": {"speed_deg_per_s": 2}, "sim": {"turntable_settle_s": 1}}
    with simulated(**keys) as (_, bench, world):
        bench.move(Position(30, 0))
        assert world.clock.now_s() == pytest.approx(30 / 2 + 1)


def test_its_limits_hold_behind_the_emulator():
    keys = {"min_elevation_deg": -5, "max_elevation_deg": 20}
    with beamhil.serve(beamhil.parse_project(example(positioner=keys))) as served:
        assert served.project.capabilities("positioner").mount.second_span_deg == (-5, 20)
