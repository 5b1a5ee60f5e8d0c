import json
import re
import warnings

import numpy as np
import pytest

from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.arrays.solver_axes import misplacement_m
from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.array_settings import ArraySettings
from beamhil.lut.readers.formats import read_table
from beamhil.lut.readers.pattern_csv import pattern_grid
from beamhil.lut.readers.pattern_sets import is_pattern_set
from support import cli_json, nec, program, shared_data, write_project
from support.far_fields import LIGHT_M_PER_S, huygens, write_set
from support.solver_files import (
    ffe_block,
    write_cst_text,
    write_cut,
    write_ffe,
    write_ffe_blocks,
    write_ffs,
)

pytestmark = pytest.mark.filterwarnings("error")

ROW_M = np.outer(np.arange(4) - 1.5, [0.05, 0, 0])
GAINS = np.array([1, 0.8j, -0.9, 0.7 + 0.2j])
CUT_DEG = np.array([-70.0, -33, 0, 12, 58])
COARSE = {"theta": (0, 90, 10), "phi": (0, 360, 13)}


def port(gain, position_m, origin_m=(0, 0, 0)):
    """A Huygens source along x, with its phases referred to `origin_m`."""

    def field(frequency_hz, theta, phi):
        towards = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
        path_m = np.tensordot(np.subtract(position_m, origin_m), towards, 1)
        factor = gain * np.exp(2j * np.pi * frequency_hz / LIGHT_M_PER_S * path_m)
        return [factor * part for part in huygens(theta, phi)]

    return field


def build(patterns, elements=4, **keys):
    keys = {"spacing_mm": 50} | keys
    return ArraySettings(elements=elements, patterns=patterns, **keys).build(3e9)


def check(array, gains=GAINS, elevation_deg=0.0):
    """The response is that of Huygens sources at the project's positions."""
    towards = unit_vectors(CUT_DEG, elevation_deg + 0 * CUT_DEG)
    phases = 2j * np.pi * array.frequency_hz / LIGHT_M_PER_S * towards @ array.positions_m.T
    expected = gains * (1 + towards[:, 2:]) / 2 * np.exp(phases)
    np.testing.assert_allclose(array.response(CUT_DEG, elevation_deg), expected, atol=2e-3)


def cst_ports(folder, positions_m=ROW_M, gains=GAINS, label="3", hz=3e9, **keys):
    for n, own in enumerate(map(port, gains, positions_m), 1):
        write_cst_text(folder / f"farfield (f={label}) [{n}].txt", own, hz, **keys)
    return folder


@pytest.mark.parametrize(
    ("quantity", "unit"), [("E   ", "V/m"), ("E   ", "dBV/m"), ("Grlz", ""), ("Grlz", "dBi")]
)
def test_csts_text_for_each_port_in_any_unit(tmp_path, quantity, unit):
    assert not is_pattern_set(tmp_path)
    check(build(cst_ports(tmp_path, quantity=quantity, unit=unit)), elevation_deg=20)
    assert is_pattern_set(tmp_path)


def test_directivity_is_said_to_lack_the_mismatch(tmp_path):
    with pytest.warns(UserWarning, match="mismatch"):
        check(build(cst_ports(tmp_path, quantity="Dir.", unit="dBi")))


def test_ports_go_by_number_and_frequencies_by_name_in_any_unit(tmp_path):
    positions_m, gains = np.outer(np.arange(11) - 5, [0.05, 0, 0]), np.exp(1j * np.arange(11))
    for mhz in (3000, 900):
        cst_ports(tmp_path, positions_m, gains, mhz, mhz * 1e6, phi_deg=[0, 180])
    array = build(tmp_path, 11)
    check(array, gains)
    check(array.at(9e8), gains)
    with pytest.raises(InputError, match="900 MHz to 3 GHz, not at 4 GHz"):
        array.at(4e9).response(0)


@pytest.mark.parametrize("sign", [1, -1])
def test_negative_theta_with_either_sign_of_its_unit_vectors(tmp_path, sign):
    grid = {"theta_deg": np.arange(-180, 180, 10), "phi_deg": np.arange(-90, 91, 30)}
    for n, own in enumerate(map(port, GAINS, ROW_M)):

        def field(hz, theta, phi, own=own):
            return [np.where(theta < 0, sign, 1) * part for part in own(hz, theta, phi)]

        write_cst_text(tmp_path / f"farfield (f=3) [{n + 1}].txt", field, 3e9, **grid)
    check(build(tmp_path))


@pytest.mark.parametrize(("suffix", "write"), [("ffe", write_ffe), ("ffs", write_ffs)])
@pytest.mark.parametrize("origins", ["common", "own", "scattered"])
def test_each_files_phase_origin_is_obeyed(tmp_path, suffix, write, origins):
    scattered = np.array([[1, 2, 0], [-1, 0, 1], [3, -2, 0], [-3, 0, -1]]) / 100
    origins_m = {"common": 0 * ROW_M, "own": ROW_M, "scattered": scattered}[origins]
    for n, own in enumerate(map(port, GAINS, ROW_M, origins_m)):
        write(tmp_path / f"port{n + 1}.{suffix}", own, [2e9, 3e9], origins_m[n] + 0.3)
    check(build(tmp_path), elevation_deg=20)
    check(build(tmp_path).at(2e9))


@pytest.mark.parametrize("phi_deg", [[0, 180], [0, 90, 180, 270]])
def test_phases_referred_to_each_element_without_a_word(tmp_path, phi_deg):
    cst_ports(tmp_path, 0 * ROW_M, phi_deg=phi_deg)
    with pytest.raises(InputError, match="patterns_include_position_phase = false"):
        build(tmp_path)
    check(build(tmp_path, patterns_include_position_phase=False))


@pytest.mark.parametrize(
    ("right", "up", "said"),
    [((0, 1), (1, 0), r"\+y and .* \+x"), ((-1, 0), (0, 1), r"−x and .* \+y")],
)
def test_the_ports_phases_give_the_arrays_axes(tmp_path, right, up, said):
    corners = np.array([(-1, -1), (1, -1), (-1, 1), (1, 1)])
    cst_ports(tmp_path, 0.025 * corners @ np.array([[*right, 0], [*up, 0]]))
    with pytest.warns(UserWarning, match=said):
        check(build(tmp_path, rows=2, patterns_polarisation="x"), elevation_deg=20)


def test_ports_out_of_order_are_refused_until_the_project_agrees(tmp_path):
    order = [0, 2, 1, 3]
    cst_ports(tmp_path, ROW_M[order])
    with pytest.raises(InputError, match=r"farfield \[[23]\] lies \d+\.\d mm from"):
        build(tmp_path)
    check(build(tmp_path, spacing_mm=None, positions_mm=tuple(1e3 * ROW_M[order, 0])))


def test_real_coupling_is_no_misplacement(tmp_path):
    path = nec.write_dipoles(program("nec2c"), tmp_path / "p.csv", [10.3e9], step_deg=4)
    grid = pattern_grid(read_table(path))
    positions_m = np.outer(nec.across_m(8), [1, 0, 0])
    off_m = misplacement_m(grid.values[0, ..., None], 10.3e9, grid.directions, positions_m)
    assert 0 < off_m.max() * 10.3e9 / LIGHT_M_PER_S < 0.125


def test_one_feko_file_with_a_configuration_for_each_port(tmp_path):
    blocks = [
        ffe_block(own, 3e9, keys={"Configuration Name": name})
        for name, own in zip(
            ("Left", "Inner", "Next", "Edge"), map(port, GAINS, ROW_M), strict=True
        )
    ]
    path = write_ffe_blocks(tmp_path / "all.ffe", blocks)
    check(build(path))
    with pytest.raises(
        InputError, match=r"4 ports \(Left, Inner, Next, Edge\), but the array has 3"
    ):
        build(path, 3)
    with pytest.raises(InputError, match="several far fields, with configuration"):
        build(None, element_pattern=path)


def test_ports_in_different_axes_are_refused(tmp_path):
    for n, x in enumerate(("1 0 0", "0 1 0")):
        write_ffs(tmp_path / f"{n}.ffs", port(1, ROW_M[n]), [3e9], x=x)
    with pytest.raises(InputError, match="other axes"):
        build(tmp_path, 2)


def test_two_planes_serve_a_line_and_give_no_directivity(tmp_path):
    cst_ports(tmp_path, gains=np.ones(4), phi_deg=[0, 90, 180, 270])
    array = {"elements": 4, "spacing_mm": 50, "patterns": "."}
    keys = {"frequency_hz": 3e9, "array": array, "beam": [{"name": "b", "steer_deg": 20}]}
    project = write_project(tmp_path, keys)
    angles = np.radians(np.linspace(0, 40, 4001))
    step = 2 * np.pi * 3e9 / LIGHT_M_PER_S * 0.05 * (np.sin(angles) - np.sin(np.radians(20)))
    level = (1 + np.cos(angles)) * abs(np.exp(1j * np.outer(step, np.arange(4))).sum(axis=1))
    peak_deg = pytest.approx(np.degrees(angles[level.argmax()]), abs=0.06)
    (design,) = cli_json("synth", project)["beams"]
    assert (design["figures"]["peak_deg"], design["figures"]["directivity_dbi"]) == (peak_deg, None)
    cut = cli_json("analyze", tmp_path, "--project", project, "--steer-deg", 20)
    assert cut["peak_deg"] == peak_deg
    assert "theta polarisation" in " ".join(cut["notes"])


def dual_ports(folder):
    """Port 1 of each element is along x, and port 2 is along y and twice as strong."""

    def field(n, hz, theta, phi):
        return huygens(theta, phi, GAINS[n // 2] * np.array([(1, 0), (0, 2)][n % 2]))

    index = write_set(folder, np.repeat(ROW_M, 2, axis=0), field, **COARSE)
    text = re.sub(
        r"port (\d):1",
        lambda m: f"A[1,{int(m[1]) // 2 + 1}]1:{int(m[1]) % 2 + 1}",
        index.read_text(),
    )
    index.write_text(text)
    return index


def test_a_port_of_dual_polarised_elements_is_never_taken_in_silence(tmp_path):
    index = dual_ports(tmp_path)
    with pytest.raises(InputError, match=r"`patterns_port = 2` for A\[1,1\]1:2"):
        build(index)
    second = build(index, patterns_port=2)
    check(second, 2 * GAINS)
    assert second.patterns.hfss_sources == tuple(f"A[1,{n}]1:2" for n in (1, 2, 3, 4))
    for polarisation, number in (("x", 1), ("y", 2)):
        with pytest.warns(UserWarning, match=f"patterns_port = {number}"):
            check(build(index, patterns_polarisation=polarisation), number * GAINS)
    with pytest.raises(InputError, match="2 ports for an element, not 3"):
        build(index, patterns_port=3)
    with pytest.raises(InputError, match="lists 4 elements with 8 ports"):
        build(index, 8)


def test_pyaedts_metadata_is_an_index(tmp_path):
    write_set(tmp_path, ROW_M, lambda n, *at: port(GAINS[n], (0, 0, 0))(*at), **COARSE).unlink()
    entries = {
        f"A[1,{n}]T1": {"file_name": f"e_{n}.ffd", "location": [f"{x:f}" for x in position_m]}
        for n, position_m in enumerate(ROW_M, 1)
    }
    index = tmp_path / "pyaedt_antenna_metadata.json"
    index.write_text(
        json.dumps({"variation": "", "element_pattern": dict(reversed(entries.items()))})
    )
    assert is_pattern_set(index)
    check(build(index))
    check(build(tmp_path))
    index.write_text(index.read_text().replace("location", "place"))
    with pytest.raises(InputError, match="a `file_name` and a `location`"):
        build(index)


def test_an_index_with_every_source_at_the_origin(tmp_path):
    check(build(write_set(tmp_path, 0 * ROW_M, lambda n, *at: port(GAINS[n], ROW_M[n])(*at))))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.ffe", write_ffe),
        ("a.ffs", write_ffs),
        ("a.cut", write_cut),
        ("farfield (f=3) [1].txt", lambda path, field, hz: write_cst_text(path, field, *hz)),
    ],
)
def test_any_far_field_is_an_element_pattern(tmp_path, name, write):
    path = write(tmp_path / name, port(0.5j, (0, 0, 0)), [3e9])
    with pytest.raises(InputError, match="`element_pattern`"):
        build(path)
    with warnings.catch_warnings(record=True, action="always") as said:
        check(build(None, element_pattern=path), 0.5j, elevation_deg=-25)
    assert ["names no frequency" in str(own.message) for own in said] == [True] * (name == "a.cut")


def test_a_real_grasp_element():
    path = shared_data("formats/center_element_rhcp_excited.cut")
    with pytest.warns(UserWarning, match="names no frequency"):
        array = build(None, element_pattern=path, polarisation="rhcp")
    assert array.response(0)[0] == pytest.approx(-3.34217 + 1.24939j, abs=1e-5)
    with pytest.raises(InputError, match="gives rhcp fields"):
        build(None, element_pattern=path, polarisation="lhcp")


def test_a_source_list_names_the_ports_that_were_taken(tmp_path):
    array = {"elements": 4, "spacing_mm": 50, "patterns": str(dual_ports(tmp_path))}
    keys = {"frequency_hz": 3e9, "array": array | {"patterns_port": 2}, "beam": [{}]}
    cli_json("synth", write_project(tmp_path, keys), "--format", "hfss", "-o", tmp_path / "s.csv")
    names = re.findall(r'"(.*)"', (tmp_path / "s.csv").read_text())
    assert names == [f"A[1,{n}]1:2" for n in (1, 2, 3, 4)]
