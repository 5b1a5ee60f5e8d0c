"""Element patterns from few directions: against nec2c, and on antennas that the model is not."""

import itertools
import json

import numpy as np
import pytest

import beamhil
from beamhil.calibration.acquisition.pace import Pace
from beamhil.calibration.model.aperture_kernel import ApertureKernel
from beamhil.drivers.positioners.mounts import Mount
from beamhil.lut.arrays.array import unit_vectors
from support import ROOT, nec, program
from support.tiles import AIMS_DEG, FREQUENCY_HZ, disturb, far_radiator, ghost, tile

RASTER_DEG = np.array(np.meshgrid(*[np.arange(-87.0, 88, 3)] * 2)).reshape(2, -1).T
SAMPLE = ROOT / "tests" / "samples" / "calibration-4.json"


def measured(project, change=None):
    """The calibration, and for some uniform beams: the true levels, the misses and their bound."""
    with beamhil.open_bench(project) as bench:
        world = bench.board.world
        if change:
            change(world)
        calibration = beamhil.calibrate(project, bench, for_beams=True)
    patterns, array = calibration.samples(project.array), project.array
    weights = array.position_phase(*np.transpose(AIMS_DEG)).conj()
    true = world.response(*RASTER_DEG.T, FREQUENCY_HZ) / world.response(
        np.zeros(1), 0, FREQUENCY_HZ
    )
    found = patterns.gain(*RASTER_DEG.T, 0) * array.position_phase(*RASTER_DEG.T)
    true, found = (np.abs(weights @ own.T) for own in (true, found))
    bound = np.outer(patterns.error_scale(weights, 0), patterns.deviation(RASTER_DEG))
    peaks = true.max(axis=1, keepdims=True)
    return calibration, np.abs(found - true) / peaks, bound / peaks


def test_the_kernel_is_its_closed_form():
    first, second = unit_vectors(*np.random.default_rng(0).uniform(-90, 90, (2, 2, 40)))
    du, dv, dw = np.moveaxis(first[:, None] - second, -1, 0)
    boxes = sum(
        power * np.sinc((7 + margin) * du) * np.sinc((3 + margin) * dv)
        for margin, power in ((0.5, 1), (2, 0.01), (5, 1e-6))
    )
    shape = np.outer(first[:, 2], second[:, 2]) + np.exp(-3 * dw**2)
    expected = boxes * np.sinc(0.4 * dw) * shape
    assert ApertureKernel((7, 3, 0.4), 2)(first, second) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_tour_is_nearly_the_shortest(seed):
    pace = Pace(Mount(), 0.01, 6, 0.5)
    stops_deg = np.random.default_rng(seed).uniform(-90, 90, (7, 2))

    def time_s(order):
        steps_deg = np.diff([(0, 0), *stops_deg[list(order)], (0, 0)], axis=0)
        return sum(map(pace.move_s, np.abs(steps_deg).max(axis=1)))

    order = pace.tour(stops_deg, (0, 0))
    assert sorted(order) == list(range(7))
    assert time_s(order) <= 1.1 * min(map(time_s, itertools.permutations(range(7))))


@pytest.mark.slow
def test_a_tile_that_nec2c_solves(tmp_path):
    path = nec.write_tile(program("nec2c"), tmp_path / "tile.csv", [FREQUENCY_HZ], side=6)
    sim = {"patterns": str(path), "patterns_include_position_phase": False, "coupling_db": None}
    project = tile(array={"elements": 36, "rows": 6, "row_spacing_mm": 16}, sim=sim)
    calibration, misses, bound = measured(project)
    assert len(calibration.pattern_directions_deg) < 200
    assert misses.max() < 10 ** (-48 / 20)
    assert (misses < bound).all()


def test_a_mount_off_its_axis_changes_no_level():
    def off_axis(world):
        disturb(world, lambda own, at: own * np.exp(2j * np.pi * at @ [5, 3, 8])[:, None])

    calibration, misses, _ = measured(tile(), off_axis)
    assert not calibration.notes
    assert misses.max() < 10 ** (-48 / 20)


@pytest.mark.slow
@pytest.mark.parametrize("change", [far_radiator, ghost])
def test_a_source_outside_the_aperture_gets_more_directions(change):
    plain, _, _ = measured(tile())
    calibration, misses, bound = measured(tile(), lambda world: change(world, -20))
    assert len(calibration.pattern_directions_deg) > 2 * len(plain.pattern_directions_deg)
    assert "rougher than the aperture" in calibration.notes[0]
    assert misses.max() < 0.03  # The source itself is 0.1.
    assert (misses < bound).all()


def ripple(world):
    """A radome's: ±10 % every three degrees."""
    disturb(world, lambda own, at: own * (1 + 0.1 * np.sin(120 * at[:, :1] + 70 * at[:, 1:2])))


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        ripple,
        lambda world: far_radiator(world, -20, (15, 9, 0)),
        lambda world: ghost(world, -38, place_wavelengths=(9, 7, 0)),
    ],
)
def test_what_no_lattice_resolves_is_within_the_bound(change):
    _, misses, bound = measured(tile(), change)
    assert misses.max() > 0.02
    assert (misses < bound).all()


def test_the_directions_keep_to_the_mount():
    keys = {"mount": "roll_over_azimuth", "min_deg": -50, "max_deg": 50}
    calibration, _, _ = measured(tile(positioner=keys))
    off_axis_deg = np.degrees(
        np.arccos(unit_vectors(*np.transpose(calibration.pattern_directions_deg))[:, 2])
    )
    assert 47 < off_axis_deg.max() <= 50


def test_saved_patterns_cover_the_front_half_and_can_be_designed_on(tmp_path):
    project = tile()
    calibration, _, _ = measured(project)
    beamhil.save_patterns(tmp_path / "p.csv", project, calibration)
    array = tile(array={"patterns": str(tmp_path / "p.csv")}).array
    assert (array.span_deg, array.elevation_span_deg) == ((-90, 90), (-90, 90))
    with beamhil.open_bench(project) as bench:
        true = bench.board.world.response(
            np.array([0, 31, -52]), np.array([0, 47, -20]), FREQUENCY_HZ
        )
    assert np.abs(array.response([31, -52], [47, -20])) == pytest.approx(
        np.abs(true[1:] / true[0]), abs=0.02
    )


def test_the_sample_of_format_4_opens_whole(tmp_path):
    calibration = beamhil.load_calibration(SAMPLE)
    stored = json.loads(SAMPLE.read_text(encoding="utf-8"))
    assert calibration.format == 4
    assert json.loads(json.dumps(calibration.to_json())) == stored
    del stored["frequencies"][0]["pattern_drift"]
    (tmp_path / "c.json").write_text(json.dumps(stored), encoding="utf-8")
    with pytest.raises(beamhil.InputError, match="lacks a part of its patterns"):
        beamhil.load_calibration(tmp_path / "c.json")
