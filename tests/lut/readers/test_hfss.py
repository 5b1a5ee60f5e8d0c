import numpy as np
import pytest

from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import to_db
from beamhil.lut.far_field.cut_metrics import cut_figures
from beamhil.lut.readers.array_settings import ArraySettings
from beamhil.lut.readers.formats.hfss_ffd import read_ffd
from support import shared_data
from support.far_fields import LIGHT_M_PER_S, huygens, write_set

CUT_DEG = np.arange(-90.0, 91, 2)
PAIR_M = [(0, 0, 0), (0.05, 0, 0)]


def patches(elements, name="hfss-patch-3g5", spacing_mm=42.85, **keys):
    path = shared_data(name)
    return ArraySettings(elements=elements, spacing_mm=spacing_mm, patterns=path, **keys).build(
        3.5e9
    )


def build(index, elements=2, **keys):
    return ArraySettings(elements=elements, spacing_mm=50, patterns=index, **keys).build(3e9)


def plain(element, frequency_hz, theta, phi):
    return huygens(theta, phi)


def test_two_real_elements_match_the_extracted_row():
    pair = patches(2, "hfss-patch-3g5/exportelement.txt")
    row = patches(16, "hfss-patch-3g5/row1-cut.csv", patterns_include_position_phase=False)
    theirs = row.patterns.gain(CUT_DEG, 0 * CUT_DEG, 3.5e9)[:, :2]
    np.testing.assert_allclose(pair.patterns.gain(CUT_DEG, 0 * CUT_DEG, 3.5e9), theirs, atol=1e-6)
    both = cut_figures(CUT_DEG, to_db(pair.response(CUT_DEG).sum(axis=1)))
    found = both.peak_db, both.peak_deg, both.hpbw_deg, both.sidelobe_db, both.sidelobe_deg
    assert found == pytest.approx((28.526, -2, 52.31, -35.67, -90), abs=6e-3)
    # The main lobe falls all the way to this end, so it is no sidelobe.
    assert to_db(pair.response(90).sum()) - both.peak_db == pytest.approx(-31.08, abs=6e-3)
    one = cut_figures(CUT_DEG, to_db(pair.response(CUT_DEG)[:, 0]))
    assert (one.peak_db, one.peak_deg, one.hpbw_deg) == pytest.approx((22.571, -8, 96.66), abs=6e-3)
    assert one.sidelobe_db is None


def test_the_total_field_of_two_real_elements_over_the_sphere():
    first, second = (read_ffd(shared_data(f"hfss-patch-3g5/exportelement_{n}.ffd")) for n in (1, 2))
    y = np.outer(np.sin(np.radians(first.theta_deg)), np.sin(np.radians(first.phi_deg)))
    phase = np.exp(2j * np.pi * 3.5e9 / LIGHT_M_PER_S * 0.04285 * y)
    total = np.linalg.norm(first.fields[0] + phase[..., None] * second.fields[0], axis=-1)
    theta, phi = np.unravel_index(total.argmax(), total.shape)
    assert (first.theta_deg[theta], first.phi_deg[phi]) == (2, 292)
    assert (total.max(), total[0, 0]) == pytest.approx((26.694, 26.663), abs=6e-4)


@pytest.mark.parametrize(
    ("elements", "keys", "message"),
    [
        (4, {}, "missing: exportelement_3.ffd, exportelement_4.ffd"),
        (65, {}, "lists 64 elements"),
        (2, {"spacing_mm": 60}, r"puts element \d at \[-?21\.4"),
        (1, {"name": "hfss-patch-3g5/exportelement_1.ffd"}, "Name its set's index"),
        (1, {"name": "licences"}, "no HFSS index"),
    ],
)
def test_a_set_that_does_not_fit_the_project(elements, keys, message):
    with pytest.raises(InputError, match=message):
        patches(elements, **keys)


@pytest.mark.parametrize(
    ("right", "up"),
    [((1, 0), (0, 1)), ((0, 1), (1, 0)), ((0, -1), (1, 0)), ((0.6, 0.8), (-0.8, 0.6))],
)
@pytest.mark.parametrize("grid", [{}, {"theta": (-90, 90, 19), "phi": (0, 180, 19)}])
def test_a_planar_set_in_any_orientation(tmp_path, right, up, grid):
    axes = np.array([[*right, 0], [*up, 0]])

    def leaning(element, frequency_hz, theta, phi):
        x, y = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)
        u, v = (x * axis[0] + y * axis[1] for axis in axes)
        return [(1 + 0.3 * u + 0.1j * element * v) * part for part in huygens(theta, phi)]

    positions_m = 0.05 * np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) @ axes
    index = write_set(tmp_path, positions_m, leaning, **grid)
    array = build(index, 4, rows=2, patterns_polarisation="x")
    azimuths, elevations = np.random.default_rng(1).uniform(-90, 90, (2, 200))
    azimuths[:3], elevations[:3] = (0, 1e-3, -1e-3), 0
    u, v, w = unit_vectors(azimuths, elevations).T[..., None]
    expected = (1 + 0.3 * u + 0.1j * np.arange(4) * v) * (1 + w) / 2
    np.testing.assert_allclose(array.patterns.gain(azimuths, elevations, 3e9), expected, atol=2e-4)


@pytest.mark.parametrize(
    ("along", "polarisation", "magnitude"),
    [
        ((1, 0), "theta", 1),
        ((1, 0), "phi", 0),
        ((0, 1), "y", 1),
        ((0, 1), "auto", 1),
        ((1, -1j), "rhcp", 2**0.5),
        ((1, -1j), "lhcp", 0),
        ((1, 1j), "auto", 2**0.5),
    ],
)
def test_polarisation_is_continuous_through_the_pole(tmp_path, along, polarisation, magnitude):
    index = write_set(tmp_path, PAIR_M, lambda n, f, theta, phi: huygens(theta, phi, along))
    gain = build(index, patterns_polarisation=polarisation).patterns.gain
    np.testing.assert_allclose(
        gain(np.array([-0.5, 0, 0.5]), np.zeros(3), 3e9), magnitude, atol=1e-3
    )


def test_an_unclear_polarisation_is_not_guessed(tmp_path):
    index = write_set(tmp_path, PAIR_M, lambda n, f, theta, phi: huygens(theta, phi, (1, 1)))
    with pytest.raises(InputError, match="patterns_polarisation"):
        build(index)


def test_several_frequencies_with_the_position_phase(tmp_path):
    def field(element, frequency_hz, theta, phi):
        path_m = PAIR_M[element][0] * np.sin(theta) * np.cos(phi)
        factor = frequency_hz / 1e9 * np.exp(2j * np.pi * frequency_hz / LIGHT_M_PER_S * path_m)
        return [factor * part for part in huygens(theta, phi)]

    index = write_set(tmp_path, PAIR_M, field, frequencies_hz=(4e9, 2e9))
    with pytest.raises(InputError, match="patterns_include_position_phase = true"):
        build(index)
    array = build(index, patterns_include_position_phase=True)
    np.testing.assert_allclose(array.response(60), 3 * 0.75 * array.position_phase(60), atol=1e-9)
    with pytest.raises(InputError, match="not at 5 GHz"):
        array.at(5e9).response(0)


def test_directions_outside_the_data_are_refused(tmp_path):
    array = build(write_set(tmp_path, PAIR_M, plain, theta=(0, 60, 7), phi=(0, 270, 4)))
    assert array.span_deg == (-60, 60)
    assert abs(array.response(-60)) == pytest.approx(0.75)
    for direction in ((61, 0), (20, 20)):
        with pytest.raises(InputError, match="does not cover"):
            array.response(*direction)


def test_a_file_without_a_frequency_serves_the_projects(tmp_path):
    index = write_set(tmp_path, PAIR_M[:1], plain)
    lines = (tmp_path / "e_1.ffd").read_text(encoding="utf-8").splitlines()
    (tmp_path / "e_1.ffd").write_text("\r\n".join(lines[:2] + lines[4:]), encoding="utf-8")
    with pytest.warns(UserWarning, match="names no frequency"):
        assert build(index, 1).response(0) == pytest.approx(1)


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (0, "0 180", "start, stop and count of θ"),
        (0, "0 90 19", "other angles or frequencies"),
        (1, "0 360 3000000", "more than the limit"),
        (2, "Frequencies 2", "1 of its 2 frequencies"),
        (3, "Frequency nan", "its own frequency"),
        (9, "", "has 702 rows"),
        (9, "1 2 x 4", "line 10, '1 2 x 4', is not 4 finite numbers"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, line, text, message):
    index = write_set(tmp_path, PAIR_M, plain)
    lines = (tmp_path / "e_2.ffd").read_text(encoding="utf-8").splitlines()
    lines[line] = text
    (tmp_path / "e_2.ffd").write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(InputError, match=message) as error:
        build(index)
    assert "e_2.ffd" in str(error.value)
