"""The transform against dipoles in closed form, and against nec2c."""

import numpy as np
import pytest

from beamhil import InputError
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.arrays.element_names import row_and_column
from beamhil.lut.arrays.element_patterns import SampledPatterns
from beamhil.lut.near_field import focus
from beamhil.lut.near_field.probes import Probe, ProbeSettings
from beamhil.lut.near_field.regridding import regridded
from beamhil.lut.near_field.transform import Transform
from beamhil.lut.near_field.uncertainty import budget_of, noise_gain, noise_of
from support import nec, program
from support.scanned import (
    FREQUENCY_HZ,
    WAVELENGTH_MM,
    dipole_field,
    dipole_pattern,
    nec_far_fields,
    tile_plane,
    tile_weights,
)

PLACES_MM = 1e3 * nec.tile_places_m(8)
RASTER_DEG = np.array(np.meshgrid(*[np.arange(-60.0, 61, 3)] * 2)).reshape(2, -1).T
IDEAL = Probe(ProbeSettings(accuracy_mm=0))
BEAMS = [(28, (15, 0)), (0, (0, 0)), (0, (30, -10))]


def near(plane, weights, shift_mm=(0, 0, 0)):
    x_mm, y_mm = np.moveaxis(plane.places_mm, -1, 0)
    moved = x_mm + shift_mm[0], y_mm + shift_mm[1], plane.z_mm + shift_mm[2]
    return dipole_field(PLACES_MM, weights, *moved)


def errors(transform, field, weights):
    """Over the peak, in the valid directions: the true error, and its stated bound."""
    valid_deg = RASTER_DEG[transform.plane.is_valid(RASTER_DEG, FREQUENCY_HZ)]
    found, true = (
        transform.far_field(field, valid_deg),
        dipole_pattern(PLACES_MM, weights, valid_deg),
    )
    bound, peak = budget_of(transform, field, valid_deg, found).total, np.abs(true).max()
    return np.abs(found - true) / peak, bound / peak


@pytest.mark.parametrize("points", [17, 29])
@pytest.mark.parametrize("continues", [True, False])
@pytest.mark.parametrize("beam", BEAMS)
def test_the_uncertainty_covers_truncation_and_is_not_idle(beam, continues, points):
    plane, weights = tile_plane(points), tile_weights(*beam)
    error, bound = errors(
        Transform(plane, FREQUENCY_HZ, IDEAL, continues), near(plane, weights), weights
    )
    assert 0.1 < (error / bound).max() < 1
    assert error.max() < (0.02 if continues else 0.15)


@pytest.mark.slow
def test_nec2cs_near_field_gives_its_own_far_field():
    fields = nec.tile_near_fields(program("nec2c"), FREQUENCY_HZ, 196, 29, 90)
    (directions_deg, far), weights = nec_far_fields(8, 5), tile_weights(*BEAMS[0])
    inner = unit_vectors(*directions_deg.T)[:, 2] > 0.7
    transform = Transform(tile_plane(29), FREQUENCY_HZ, IDEAL)
    found = transform.far_field(np.tensordot(weights, fields, 1), directions_deg[inner])
    true = far[inner] @ weights
    assert np.abs(found - true).max() < 10 ** (-55 / 20) * np.abs(true).max()


@pytest.mark.parametrize("fault", ["echo", "dropout", "row", "feed", "ripple"])
def test_the_uncertainty_covers_a_fault(fault):
    plane, weights = tile_plane(29), tile_weights(*BEAMS[0])
    field, (x_mm, y_mm) = near(plane, weights), np.moveaxis(plane.places_mm, -1, 0)
    clean = errors(Transform(plane, FREQUENCY_HZ, IDEAL), field, weights)[0]
    if fault == "echo":
        field += 0.003 * np.abs(field).max() * np.exp(1.2j * np.pi * x_mm / WAVELENGTH_MM)
    elif fault == "feed":
        field += dipole_field(np.array([[150, -40]]), [0.5], x_mm, y_mm, 90)
    elif fault == "ripple":
        field = near(plane, weights, (0, 0, 0.2 * np.sin(x_mm / 9)))
    else:
        field[14, slice(None) if fault == "row" else 15] = 0
    probe = Probe(ProbeSettings(accuracy_mm=0.2 * (fault == "ripple")))
    error, bound = errors(Transform(plane, FREQUENCY_HZ, probe), field, weights)
    assert error.max() > 2 * clean.max()
    assert error.max() < bound.max()
    assert np.mean(error < bound) > 0.97


def test_the_map_is_the_same_far_field_as_the_exact_sum():
    plane = tile_plane(20).model_copy(update={"centre_mm": (9.0, -5.0), "step_mm": (14.0, 12.0)})
    transform = Transform(
        plane, FREQUENCY_HZ, Probe(ProbeSettings(waveguide_mm=(22.86, 10.16))), False
    )
    field = near(plane, tile_weights(25, (20, -10)))
    u, v, values = transform.uv_map(field)
    rows, columns = np.nonzero(np.hypot(u, v[:, None]) < 0.9)
    w = np.sqrt(1 - u[columns] ** 2 - v[rows] ** 2)
    directions_deg = np.degrees([np.arctan2(u[columns], w), np.arcsin(v[rows])]).T
    assert values[rows, columns] == pytest.approx(transform.far_field(field, directions_deg))


def test_the_valid_angle_is_the_textbooks():
    plane = tile_plane(29)
    assert plane.valid_deg(FREQUENCY_HZ)[0, 1] == pytest.approx(np.degrees(np.arctan(280 / 180)))
    assert plane.is_valid([[57, 0], [58, 0], [45, 46], [45, 47]], FREQUENCY_HZ).tolist() == [
        1,
        0,
        1,
        0,
    ]
    assert plane.span_for_mm([[45, 0], [0, -45]]) == pytest.approx([112 + 180, 128 + 180])
    coarse = tile_plane(29, step_mm=WAVELENGTH_MM / 1.5)
    assert coarse.valid_deg(FREQUENCY_HZ)[0, 1] == pytest.approx(30)


def test_places_beside_the_grid_are_put_back_on_it():
    plane, weights = tile_plane(29), tile_weights(*BEAMS[0])
    shifts_mm = np.random.default_rng(1).uniform(-3, 3, plane.places_mm.shape)
    read, true = near(plane, weights, (*np.moveaxis(shifts_mm, -1, 0), 0)), near(plane, weights)
    found = regridded(plane, plane.places_mm + shifts_mm, read)
    assert np.linalg.norm(found - true) < 0.1 * np.linalg.norm(read - true)


def test_the_noise_is_found_in_the_invisible_region_and_carried_to_the_far_field():
    plane, random = tile_plane(29), np.random.default_rng(2)
    transform, axis_deg = Transform(plane, FREQUENCY_HZ, IDEAL, False), np.zeros((1, 2))
    noise = random.normal(0, 0.01 / 2**0.5, (400, 29, 29, 2)) @ [1, 1j]
    assert noise_of(transform, near(plane, tile_weights(*BEAMS[0])) + noise[0]) == pytest.approx(
        0.01, rel=0.3
    )
    assert transform.far_field(noise, axis_deg).std() == pytest.approx(
        0.01 * noise_gain(transform, axis_deg)[0], rel=0.1
    )


def test_the_waist_is_the_distance_and_is_negative_for_the_other_phase():
    plane = tile_plane(29)
    field, transform = (
        near(plane, tile_weights(25, (20, 10))),
        Transform(plane, FREQUENCY_HZ, IDEAL),
    )
    assert focus.waist_mm(transform, field) == pytest.approx(90, rel=0.12)
    assert focus.waist_mm(transform, field.conj()) == pytest.approx(-90, rel=0.12)


def test_a_waveguides_uncertainty_holds_the_integrals_of_its_aperture():
    """Of both fields in the E plane; and in the H plane of those, or of the electric one alone."""
    probe, sines = Probe(ProbeSettings(waveguide_mm=(22.86, 10.16))), np.linspace(0.1, 0.8, 8)
    k, nodes, w = 2 * np.pi / 29.979, np.linspace(-0.5, 0.5, 2001), np.sqrt(1 - sines**2)
    beta, taper = np.sqrt(1 - (np.pi / 22.86 / k) ** 2), np.cos(np.pi * nodes)
    across = np.cos(k * 22.86 * np.outer(sines, nodes)) @ taper / taper.sum()
    along = np.cos(k * 10.16 * np.outer(sines, nodes)).mean(axis=1)
    assert probe.gain(0 * sines, sines, 10e9) == pytest.approx(
        along * (1 + beta * w) / (1 + beta), rel=1e-3
    )
    for obliquity in (w, (w + beta) / (1 + beta)):
        ratios = np.abs(across * obliquity / probe.gain(sines, 0 * sines, 10e9))
        assert (np.abs(ratios - 1) < probe.relative_error(w)).all()
    turned = Probe(ProbeSettings(waveguide_mm=(22.86, 10.16), polarisation="x"))
    assert turned.gain(0 * sines, sines, 10e9) == pytest.approx(probe.gain(sines, 0 * sines, 10e9))
    with pytest.raises(InputError, match="cut off at 6 GHz"):
        probe.gain(sines, sines, 6e9)


def test_a_probes_own_pattern_is_turned_to_face_the_array():
    """Two points, one a little above and to the side of the other, favour one diagonal."""
    plane, weights, offset_mm = tile_plane(29), tile_weights(*BEAMS[0]), np.array([4, 6, 0])
    field = near(plane, weights) + 0.5j * near(plane, weights, offset_mm)
    axis_deg = np.linspace(-90, 90, 61)
    vectors = unit_vectors(axis_deg[:, None], axis_deg)
    # Half a turn about y puts that point at −x in the probe's own axes.
    own = 1 + 0.5j * np.exp(2j * np.pi * vectors @ (offset_mm * [-1, 1, -1]) / WAVELENGTH_MM)
    own *= np.cos(np.radians(axis_deg))
    pattern = SampledPatterns(
        np.array([FREQUENCY_HZ]), axis_deg, own[None, ..., None], "p", axis_deg
    )
    corrected, plain = (
        errors(Transform(plane, FREQUENCY_HZ, probe), field / (1 + 0.5j), weights)[0].max()
        for probe in (Probe(IDEAL.settings, pattern), IDEAL)
    )
    assert corrected < 0.01 < 0.05 < plain


def test_rows_and_columns_follow_the_places():
    array = Array.from_wavelengths([[1, 0.5], [0, 0], [0.5, 0.501], [0.7, 0]], 1e9)
    assert [row_and_column(array, n) for n in range(4)] == [(1, 1), (0, 0), (1, 0), (0, 1)]


def test_a_feed_beside_the_plane_widens_the_uncertainty_where_it_cannot_be_seen():
    """Its rays to negative angles all miss the plane."""
    plane, weights, feed_mm = tile_plane(19), tile_weights(*BEAMS[0]), np.array([[-220, 0]])
    transform, at_deg = Transform(plane, FREQUENCY_HZ, IDEAL), np.array([[-20.0, 0]])
    field = near(plane, weights) + dipole_field(
        feed_mm, [2], *np.moveaxis(plane.places_mm, -1, 0), 90
    )
    found, unseen = transform.far_field(field, at_deg), dipole_pattern(feed_mm, [2], at_deg)
    assert abs(found - dipole_pattern(PLACES_MM, weights, at_deg)) < abs(unseen) / 2
    assert budget_of(transform, field, at_deg, found).total > abs(unseen) / 2
