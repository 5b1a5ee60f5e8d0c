import struct
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings, strategies as st
from scipy.io import savemat

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers import mat_file
from beamhil.lut.readers.delimited import workbook
from beamhil.lut.readers.formats import read_table
from support.cuts import ANGLES, LEVELS, OTHER, assert_the_beam, followed, raster

THETA, PHI = np.arange(0, 91, 2), np.arange(0, 360, 90)
GRIDS = [values.reshape(4, -1) for values in raster(THETA, PHI)]
FIELD = 10 ** (LEVELS / 20) * np.exp(1j * ANGLES)


@pytest.fixture(autouse=True)
def _no_trial_in_another_process(monkeypatch):
    """It is slow, and these files are sound."""
    monkeypatch.setattr(mat_file, "_require_no_crash", lambda data: None)


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"angle_deg": ANGLES, "gain_db": LEVELS[:, None], "note": "hello"}, ""),
        ({"cut": {"az": ANGLES, "s21": FIELD}}, ""),
        ({"m": np.c_[ANGLES, LEVELS]}, ""),
        ({"m": [ANGLES, LEVELS]}, ""),
        ({"m": np.r_[[[0, 1e9, 2e9]], np.c_[ANGLES, LEVELS, OTHER]]}, "--frequency-hz 1e9"),
        ({"theta": THETA, "phi": PHI, "gain_db": GRIDS[2]}, "--where phi=0"),
        ({"theta": THETA, "phi": PHI, "gain_db": GRIDS[2].T}, "--where phi=0"),
        (dict(zip(("theta", "phi", "gain_db"), GRIDS, strict=True)), "--where phi=0"),
        ({"f": [1e9, 2e9], "az": ANGLES, "s21": [FIELD, FIELD[::-1]]}, "--frequency-hz 1e9"),
        ({"az": ANGLES, "gain_db": [LEVELS, OTHER]}, "--level gain_db_1"),
        ({"az": ANGLES, "a_db": LEVELS, "el": ANGLES[1:], "b_db": OTHER[1:]}, "--where block=a_db"),
    ],
)
def test_a_mat_file(tmp_path, variables, options):
    savemat(tmp_path / "c.mat", variables, do_compression=True)
    result, added = followed(tmp_path / "c.mat")
    assert added == options
    assert_the_beam(result, peak_db=0)


def test_a_scalar_states_the_frequency(tmp_path):
    savemat(tmp_path / "c.mat", {"angle": ANGLES, "db": LEVELS, "freq_ghz": 5.8})
    assert followed(tmp_path / "c.mat", "--frequency-hz", 9e9)[0]["frequency_hz"] == 5.8e9


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.permutations([2, 3, 5]), st.integers(0, 99))
def test_each_value_of_an_array_keeps_its_coordinates(tmp_path_factory, shape, seed):
    axes = [np.random.default_rng([seed, k]).normal(size=size) for k, size in enumerate(shape)]
    x, y, z = np.meshgrid(*axes, indexing="ij")
    path = tmp_path_factory.mktemp("mat") / "a.mat"
    savemat(path, {"e": x + 2 * y + 1j * z, **dict(zip("xyz", axes, strict=True))})
    own = {column.title: column.values for column in read_table(path).columns}
    np.testing.assert_equal([own["Re(e)"], own["Im(e)"]], [own["x"] + 2 * own["y"], own["z"]])


def test_mat_files_that_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "c.mat"
    monkeypatch.setattr(mat_file, "MAX_UNPACKED_BYTES", 10_000)
    for variables, message in (
        ({"theta": PHI, "phi": PHI, "gain": np.eye(4)}, "either axis"),
        ({"note": "hello", "az": ANGLES}, "no vectors of one length"),
        ({"s": {"zeros": np.zeros((1000, 2))}}, "unpacked bytes"),
    ):
        savemat(path, variables, do_compression=True)
        with pytest.raises(InputError, match=message):
            read_table(path)
    for data, message in (
        (b"MATLAB 7.3 MAT-file".ljust(600), "version 7.3.*-v7"),
        (b"angle,level\n1,2\n", "not a readable MAT-file"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=message):
            read_table(path)


def test_a_mat_file_that_crashes_the_parser_is_refused(tmp_path, monkeypatch):
    monkeypatch.undo()
    savemat(path := tmp_path / "c.mat", {"w": np.ones((3, 2))})
    damaged = bytearray(path.read_bytes())
    damaged[176] = 0  # The type of the numbers, which scipy looks up unchecked.
    path.write_bytes(damaged)
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_vectors_beside_their_meshgrid_and_real_columns_of_a_complex_matrix(tmp_path):
    x, y = np.meshgrid([1, 2, 3], [1, 2, 3])
    field = x + 10j * y
    savemat(tmp_path / "a.mat", {"x": x[0], "y": x[0], "X": x, "Y": y, "E": field})
    savemat(tmp_path / "b.mat", {"scan": np.column_stack([x.ravel(), y.ravel(), field.ravel()])})
    for name in ("a.mat", "b.mat"):
        columns = [column.values for column in read_table(tmp_path / name).columns]
        np.testing.assert_equal(columns, [own.ravel() for own in (x, y, x, 10 * y)])


def book(path, **sheets):
    made = openpyxl.Workbook()
    made.active.append(["Measured in the small chamber"])
    for name, (header, *columns) in sheets.items():
        sheet = made.create_sheet(name)
        for row in [header, *np.transpose(columns).tolist()]:
            sheet.append(row)
    made.save(path)
    return path


def test_worksheets(tmp_path):
    path, cut = tmp_path / "c.xlsx", (["Angle", "Level (dB)"], ANGLES, LEVELS)
    assert_the_beam(followed(book(path, cut=cut))[0])
    book(path, **{"E plane": ([None, 1e9, 2e9], ANGLES, LEVELS, OTHER), "H": cut})
    result, added = followed(path)
    assert added == "--where sheet=E plane --frequency-hz 1e9"
    assert_the_beam(result)
    table = read_table(book(path, **{"1 GHz": cut, "2 GHz": cut}))
    assert table.find("sheet").values.tolist() == ["1 GHz"] * 61 + ["2 GHz"] * 61
    assert table.find("frequency").values.tolist() == [1e9] * 61 + [2e9] * 61


def test_a_workbook_whose_directory_understates_its_size(tmp_path, monkeypatch):
    path = tmp_path / "c.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", bytes(3_000_000))
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", 3_000_000), struct.pack("<I", 99)))
    monkeypatch.setattr(workbook, "MAX_SHEET_BYTES", 1_500_000)
    with pytest.raises(InputError, match="unpacked bytes"):
        read_table(path)
