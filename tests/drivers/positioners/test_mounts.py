"""Each mount's change of coordinates, against closed forms and against rotations."""

import io

import numpy as np
import pytest

import beamhil
from beamhil import Position
from beamhil.drivers.positioners.mounts import Mount
from beamhil.drivers.sim.gimbal import probe_direction
from beamhil.lut.arrays.array import unit_vectors
from support.served import opened
from support.tiles import tile

TILTED, ROLLED = "elevation_over_azimuth", "roll_over_azimuth"


@pytest.mark.parametrize(
    ("kind", "direction_deg", "axes_deg"),
    [
        ("azimuth_over_elevation", (45, 45), (45, 45)),
        # u = w = 1/2 and v = 1/√2.
        (TILTED, (45, 45), (30, np.degrees(np.arctan(2**0.5)))),
        (ROLLED, (45, 45), (60, np.degrees(np.arctan(2**0.5)))),
        (ROLLED, (0, 30), (30, 90)),
        (ROLLED, (-40, 0), (-40, 0)),
        (ROLLED, (0, 0), (0, 0)),
        (TILTED, (90, 0), (90, 0)),
    ],
)
def test_known_directions(kind, direction_deg, axes_deg):
    assert Mount(kind).axes_deg(direction_deg)[0] == pytest.approx(axes_deg)


@pytest.mark.parametrize(
    "mount",
    [
        Mount(TILTED, (-90, 90), (-90, 90)),
        Mount(ROLLED, (-90, 90), (-90, 90)),
        Mount(ROLLED, (0, 90), (0, 360)),
        Mount(ROLLED, (-90, 0), (-180, 180)),
    ],
)
def test_the_front_half_is_reached_and_rotations_agree(mount):
    edges_deg = [(x, y) for x in (-90, 0, 90) for y in (-90, 0, 90)]
    wanted_deg = np.vstack([np.random.default_rng(0).uniform(-90, 90, (100, 2)), edges_deg])
    assert mount.reaches(wanted_deg).all()
    for wanted, axes in zip(wanted_deg, mount.axes_deg(wanted_deg), strict=True):
        for found in (probe_direction(mount, *axes), mount.direction(axes, Position(*wanted))):
            assert unit_vectors(*found) == pytest.approx(unit_vectors(*wanted), abs=1e-8)


def test_limits_are_the_axes_own():
    keys = {"mount": ROLLED, "min_deg": -50, "max_deg": 50}
    with beamhil.open_bench(tile(positioner=keys)) as bench:
        bench.move(Position(35, 35))
        with pytest.raises(beamhil.InputError, match=r"60° is outside positioner\.min_deg"):
            bench.move(Position(45, 45))
        assert bench.board.world.position == pytest.approx((35, 35))


def test_only_a_roll_goes_beyond_a_right_angle():
    with pytest.raises(beamhil.InputError, match="only a roll"):
        tile(positioner={"max_elevation_deg": 120})


@pytest.mark.parametrize("kind", [TILTED, ROLLED])
@pytest.mark.parametrize("driver", ["rotctld", "grbl"])
def test_a_motor_turns_its_axes_and_reports_the_arrays_direction(kind, driver):
    keys = {"driver": driver, "mount": kind, "min_elevation_deg": -90, "max_elevation_deg": 90}
    with (
        beamhil.serve(tile(positioner=keys)) as served,
        opened(served.project, "positioner") as own,
    ):
        assert own.move(Position(-30, 20)) == pytest.approx((-30, 20), abs=0.05)
        assert served.world.position == pytest.approx((-30, 20), abs=0.05)


def test_a_person_is_told_the_axes(monkeypatch, capsys):
    keys = {"driver": "manual", "mount": ROLLED, "min_elevation_deg": 0, "max_elevation_deg": 360}
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    with opened(tile(positioner=keys), "positioner") as own:
        assert own.move(Position(0, 30)) == (0, 30)
    assert "Turn the table to 30°, roll 90°" in capsys.readouterr().err


def test_a_probe_that_does_not_roll_is_refused():
    project = tile(positioner={"mount": ROLLED}, sim={"probe_rolls": False})
    table = beamhil.build_table(project)
    with beamhil.open_bench(project) as bench:
        for step in (beamhil.verify, beamhil.scan):
            with pytest.raises(beamhil.BenchError, match="polarisation"):
                step(project, bench, table)
        with pytest.raises(beamhil.BenchError, match="polarisation"):
            beamhil.calibrate(project, bench)
