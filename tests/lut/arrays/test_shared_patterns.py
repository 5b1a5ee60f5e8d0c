import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from beamhil import Beam, InputError, pattern_figures, synthesise
from beamhil.lut.arrays.array import unit_vectors
from support.by_hand import built

pytestmark = pytest.mark.filterwarnings("ignore:.* names no frequency")

ANGLES, ELEVATIONS = np.random.default_rng(0).uniform(-55, 55, (2, 40))
JONES = {"rhcp": [1, -1j], "lhcp": [1, 1j], "linear": [2**0.5, 0]}


def gains(array, angles=ANGLES, elevations=ELEVATIONS):
    return array.response(angles, elevations) / array.position_phase(angles, elevations)


def huygens(directions, polarisation):
    """The vector field of crossed electric and magnetic dipoles, of unit length."""
    electric = np.array([*JONES[polarisation], 0]) / 2**0.5
    field = np.cross(np.cross(directions, electric) + np.cross([0, 0, 1], electric), directions)
    return field / np.linalg.norm(field, axis=-1, keepdims=True)


def lopsided(directions):
    u, v, w = np.moveaxis(directions, -1, 0)
    return (1 + 0.3 * u + 0.2j * v) * (1 + w) / 2


def write_ffd(path, polarisation):
    theta, phi = np.meshgrid(*np.radians([np.arange(0, 91, 5)]), np.radians(np.arange(0, 361, 5)))
    theta, phi = theta.T.ravel(), phi.T.ravel()
    r = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    phi_hat = np.column_stack([-np.sin(phi), np.cos(phi), 0 * phi])
    field = huygens(r, polarisation) * lopsided(r)[:, None]
    parts = np.column_stack([(field * unit).sum(1) for unit in (np.cross(phi_hat, r), phi_hat)])
    np.savetxt(path, parts.view(float), header="0 90 19\n0 360 73", comments="")
    return path


@pytest.mark.parametrize("radius", [None, 3, -3])
@pytest.mark.parametrize("element", ["isotropic", "cosine", "file"])
@pytest.mark.parametrize("polarisation", JONES)
def test_patterns_are_the_co_polar_field_of_elements_turned_as_solids(
    tmp_path, polarisation, element, radius
):
    turns_deg = [0, 180, 180, 0] if polarisation == "linear" else [0, 90, 200, -30]
    keys, shape = {
        "isotropic": ({}, lambda r: 1),
        "cosine": ({"cos_power_exponent": 3}, lambda r: r[:, 2] ** 1.5),
        "file": ({"element_pattern": write_ffd(tmp_path / "a.ffd", polarisation)}, lopsided),
    }[element]
    keys |= {"polarisation": polarisation, "bend_radius_wavelengths": radius}
    found = gains(built(elements=4, rotations_deg=turns_deg, **keys))
    r = unit_vectors(ANGLES, ELEVATIONS)
    for n, turn_deg in enumerate(turns_deg):
        tilt = (n - 1.5) * 0.5 / radius if radius else 0
        solid = Rotation.from_euler("zy", [np.radians(turn_deg), tilt]).as_matrix()
        field = huygens(r @ solid, polarisation) @ solid.T
        expected = (field * huygens(r, polarisation).conj()).sum(1) * shape(r @ solid)
        assert found[:, n] == pytest.approx(expected, abs=1e-4)


def test_sequential_rotation_goes_round_each_tile_and_the_weights_undo_it():
    array = built(elements=8, rows=2, rotations_deg="sequential", polarisation="rhcp")
    assert gains(array)[0] == pytest.approx([1, 1j, 1, 1j, -1j, -1, -1j, -1])
    assert synthesise(array, Beam()).weights == pytest.approx([1, -1j, 1, -1j, 1j, -1, 1j, -1])
    line = built(elements=5, rotations_deg="sequential", polarisation="lhcp")
    assert gains(line)[0] == pytest.approx([1, -1j, -1, 1j, 1])


def test_factored_patterns_multiply_out_and_others_have_no_factors():
    keys = {"elements": 4, "rows": 2, "cos_field_exponent": 1, "polarisation": "lhcp"}
    array = built(rotations_deg="sequential", **keys)
    common, factors = array.patterns.factored(ANGLES, ELEVATIONS[:, None], 10e9)
    assert common.shape == (40, 40)
    expected = gains(array, ANGLES, ELEVATIONS[:, None])
    assert np.outer(common, factors) == pytest.approx(expected)
    assert not hasattr(built(bend_radius_wavelengths=5, **keys).patterns, "factored")


def test_cosine_element_has_its_exponent_and_nothing_behind_it():
    at = [0, 60, 90, 91, 180], 0
    assert gains(built(elements=1, cos_power_exponent=2), *at)[:, 0] == pytest.approx(
        [1, 0.5, 0, 0, 0]
    )
    assert gains(built(elements=1, cos_field_exponent=2), *at)[1] == pytest.approx(0.25)
    assert gains(built(elements=1, cos_power_exponent=0), *at)[:, 0].tolist() == [1, 1, 1, 0, 0]


@pytest.mark.parametrize("n", [0, 1, 1.4, 6, 100])
def test_cosine_element_has_the_directivity_of_the_closed_form(n):
    figures = pattern_figures(built(elements=1, cos_power_exponent=n), Beam(), [1])
    assert figures.directivity_dbi == pytest.approx(10 * np.log10(2 * (n + 1)), abs=1e-6)


def test_directivity_of_a_cosine_array_is_its_integral_and_near_that_of_its_area():
    keys = {"elements": 144, "rows": 12, "lattice": "triangular", "cos_power_exponent": 1}
    keys |= {"rotations_deg": "sequential", "polarisation": "rhcp"}
    flat, summed = (
        synthesise(built(**keys, bend_radius_wavelengths=radius), Beam(steer_deg=30)).figures
        for radius in (None, 1e5)
    )
    assert flat.directivity_dbi == pytest.approx(summed.directivity_dbi, abs=0.005)
    projected = 144 * 0.5 * 0.5 * np.sin(np.pi / 3) * np.cos(np.pi / 6)
    assert flat.directivity_dbi == pytest.approx(10 * np.log10(4 * np.pi * projected), abs=0.2)


def test_identity_tells_the_elements_apart_and_is_the_released_one_without_them():
    sequential = {"rotations_deg": "sequential", "polarisation": "rhcp"}
    variants = [{}, {"cos_power_exponent": 1}, {"cos_field_exponent": 1}, sequential]
    variants += [sequential | {"polarisation": "lhcp"}, {"lattice": "triangular"}]
    names = [built(elements=16, rows=4, **keys).identity for keys in variants]
    assert len(set(names)) == len(names)
    assert names[0] == "16 elements at positions 77bb6040a59c"
    assert built(elements=16, rows=4, polarisation="rhcp").identity == names[0]


def test_shared_file_is_refused_where_it_does_not_fit(tmp_path):
    with pytest.raises(InputError, match="gives lhcp fields"):
        built(
            elements=2, element_pattern=write_ffd(tmp_path / "a.ffd", "lhcp"), polarisation="rhcp"
        )
    cut = tmp_path / "cut.csv"
    rows = "".join(f"10e9,{angle},0,{1 + angle / 180},0\n" for angle in range(-90, 91, 30))
    cut.write_text(f"frequency_hz,angle_deg,element,real,imag\n{rows}")
    assert gains(built(elements=2, element_pattern=cut), 45, 0) == pytest.approx(
        np.full((1, 2), 1.25)
    )
    with pytest.raises(InputError, match="whole front half"):
        built(elements=2, element_pattern=cut, bend_radius_wavelengths=5)
    with pytest.raises(InputError, match="count twice"):
        built(elements=2, patterns=cut, rotations_deg=[0, 180], polarisation="linear")
