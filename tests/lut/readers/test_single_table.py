"""Every reader of a table takes workbooks, MAT-files and swept networks."""

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from beamhil import CutChoice, InputError, read_cut, read_near_field, read_states
from beamhil.lut.readers import mat_file
from beamhil.lut.readers.direction_list import read_directions
from beamhil.lut.readers.positions_file import read_positions
from beamhil.lut.readers.transmission_sheet import read_sheet
from beamhil.lut.readers.weight_files import read_weights
from support.imports import project_of
from support.network_files import SWEPT, write_keysight

VALUES = np.array([1, 0.5j, -0.25, -2j])
POLAR = {"gain_db": 20 * np.log10(abs(VALUES)), "phase_deg": np.angle(VALUES, deg=True)}
X_MM, Y_MM = 12.5 * np.arange(-4, 5), 12.5 * np.arange(-3, 4)
X, Y = np.meshgrid(X_MM, Y_MM)
FIELD = np.exp(-((X / 30) ** 2) - (Y / 20) ** 2 - 0.07j * X)


def write_book(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, columns in sheets.items():
        sheet = book.create_sheet(name)
        for row in [[*columns], *np.column_stack([np.ravel(v) for v in columns.values()]).tolist()]:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture(autouse=True)
def _no_trial_in_another_process(monkeypatch):
    """It is slow, and these files are sound."""
    monkeypatch.setattr(mat_file, "_require_no_crash", lambda data: None)


@pytest.fixture(params=["xlsx", "mat"])
def write(request, tmp_path):
    def write(**columns):
        if request.param == "xlsx":
            return write_book(tmp_path / "a.xlsx", {"Sheet1": columns})
        savemat(tmp_path / "a.mat", columns)
        return tmp_path / "a.mat"

    return write


def test_each_reader_takes_them(write):
    assert read_states(write(code=range(4), **POLAR), 1e9).values[0] == pytest.approx(VALUES)
    path = write(channel=[4, 3, 2, 1], re=VALUES.real, im=VALUES.imag)
    assert read_sheet(path, [1e9], 4).values[0] == pytest.approx(VALUES[::-1])
    positions = read_positions(write(x_mm=[0, 15, 30], y_mm=[1, 2, 3])).positions
    assert positions.tolist() == [[0, 1, 0], [15, 2, 0], [30, 3, 0]]
    assert read_directions(write(u=[0, 0.5], v=[0.1, 0.2])) == ("uv", ((0, 0.1), (0.5, 0.2)))
    scan = read_near_field(write(x_mm=X, y_mm=Y, re=FIELD.real, im=FIELD.imag), 10e9)
    assert scan.values[0] == pytest.approx(FIELD)


def test_a_mat_files_own_frequency_holds(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"x_mm": X_MM, "y_mm": Y_MM, "E": FIELD, "freq": 10e9})
    assert read_near_field(path).values[0] == pytest.approx(FIELD)
    with pytest.raises(InputError, match="has 10 GHz, and not 9 GHz"):
        read_near_field(path, 9e9)
    savemat(path, {"state": range(4), "S21": VALUES, "freq": 5.8e9})
    assert read_states(path, 5.8e9).values[0] == pytest.approx(VALUES)
    with pytest.raises(InputError, match=r"is for 5\.8 GHz, not 9 GHz"):
        read_states(path, 9e9)


@pytest.mark.parametrize(
    "line", ["Frequency: 5.8e9", "Freq = 5800", "Frequency,5.8", "# 5,800 MHz"]
)
def test_a_sheets_own_frequency_holds(tmp_path, line):
    path = tmp_path / "a.csv"
    path.write_text(f"{line}\nstate,gain_db,phase_deg\n0,0,0\n1,0,90\n", "ascii")
    assert read_states(path, 5.8e9).values[0] == pytest.approx([1, 1j])
    with pytest.raises(InputError, match=r"is for 5\.8 GHz, not 9 GHz"):
        read_states(path, 9e9)


def test_a_frequency_in_the_name_is_noted(tmp_path):
    path = write_book(tmp_path / "ps_5p8GHz.xlsx", {"a": {"code": range(4), **POLAR}})
    with pytest.warns(UserWarning, match=r"name says 5\.8 GHz"):
        read_states(path, 9e9)


def test_a_lone_worksheets_frequency_holds(tmp_path):
    states = write_book(tmp_path / "a.xlsx", {"9 GHz": {"code": range(4), **POLAR}})
    columns = {"x_mm": X, "y_mm": Y, "re": FIELD.real, "im": FIELD.imag}
    scan = write_book(tmp_path / "b.xlsx", {"9 GHz": columns})
    for read, path, values in ((read_states, states, VALUES), (read_near_field, scan, FIELD)):
        assert read(path, 9e9).values[0] == pytest.approx(values)
        with pytest.raises(InputError, match="'9 GHz', so it is not for 10 GHz"):
            read(path, 10e9)


def test_a_far_stronger_path_of_a_swept_scan_is_named(tmp_path):
    paths = {"S21": 0.1 * FIELD[..., None], "S31": FIELD[..., None]}
    path = SWEPT["a.cti"](tmp_path / "a.cti", {"y_mm": Y_MM, "x_mm": X_MM}, [10e9], paths)
    assert "S31 is 20 dB stronger" in " ".join(read_near_field(path).notes)


def test_worksheets_are_channels_frequencies_or_beams_and_are_never_run_together(tmp_path):
    path, turned = tmp_path / "a.xlsx", POLAR | {"phase_deg": POLAR["phase_deg"] + 90}
    codes, elements = {"phase_code": range(4)}, {"element": range(4)}
    write_book(path, {"Ch2": codes | turned, "Ch1": codes | POLAR})
    assert read_sheet(path, [1e9], 2).values[0] == pytest.approx([*VALUES, *(1j * VALUES)])
    write_book(path, {"1 GHz": codes | POLAR, "2 GHz": codes | turned})
    assert read_states(path, [2e9, 1e9]).values == pytest.approx(np.outer([1j, 1], VALUES))
    write_book(path, {"left": elements | POLAR, "right": elements | turned})
    beams = read_weights(path, project_of(array={"elements": 4}).array)
    assert beams == {"left": pytest.approx(VALUES / 2), "right": pytest.approx(VALUES * 0.5j)}
    write_book(path, {name: {"x_mm": [0, 1], "y_mm": [k, k]} for k, name in enumerate("ab")})
    with pytest.raises(InputError, match=r"2 worksheets \(a, b\)"):
        read_positions(path)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("state,Insertion loss (dB),Phase (deg)", ["0,6.0206,0", "1,0,90"]),
        ("state,Real,Imag,Background", ["0,0.5,0,0", "1,0,1,0"]),
        ("state,I,Q", ['0,"1,250",0.0', '1,0.0,"2,500"']),
        ("state;Magnitude (mV);Phase (deg)", ["0;625,0;0,0", "1;1.250;90,0"]),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_losses_parts_and_thousands(tmp_path, header, rows):
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]), "ascii")
    first, second = read_states(tmp_path / "a.csv", 1e9).values[0]
    assert second / first == pytest.approx(2j, abs=1e-4)


@pytest.mark.parametrize("name", SWEPT)
def test_a_sweep_over_x_and_y_is_a_scan(tmp_path, name):
    parameters = {"S11": 0 * FIELD + 0.2, "S21": FIELD / 1e3, "S12": FIELD}
    parameters = {key: np.stack([own.conj(), own], -1) for key, own in parameters.items()}
    path = SWEPT[name](tmp_path / name, {"y_mm": Y_MM, "x_mm": X_MM}, [9e9, 10e9], parameters)
    scan = read_near_field(path, 10e9)
    assert (scan.values[0], scan.notes[0][:16]) == (pytest.approx(FIELD), "The field is S12")
    scan = read_near_field(path, 10e9, columns="y,x,hz,-,-,db,deg,-,-")
    assert scan.values[0] == pytest.approx(FIELD / 1e3)


ANGLES_DEG = np.arange(-30, 31, 5)
CUT = np.exp(-(((ANGLES_DEG - 10) / 15) ** 2))


@pytest.mark.parametrize("name", SWEPT)
def test_a_sweep_over_an_angle_is_a_cut(tmp_path, name):
    parameters = {"S21": np.outer(CUT, [1, 0.5j]), "S12": np.outer(CUT[::-1], [1, 1])}
    path = SWEPT[name](tmp_path / name, {"azimuth": ANGLES_DEG}, [1e9, 2e9], parameters)
    cut = read_cut(path, CutChoice(frequency_hz=2e9, level="S21 (dB)"))
    assert (cut.angle_deg, cut.level_db) == (
        pytest.approx(ANGLES_DEG),
        pytest.approx(20 * np.log10(CUT / 2)),
    )


def test_an_analysers_csv_for_each_angle_is_a_cut(tmp_path):
    for angle_deg, value in zip(ANGLES_DEG, CUT, strict=True):
        write_keysight(tmp_path / f"az_{angle_deg}.csv", [1e9], {"S21": [value]})
    (tmp_path / "photo.png").write_bytes(b"\x89PNG\0")
    cut = read_cut(tmp_path)
    assert cut.level_db[np.argsort(cut.angle_deg)] == pytest.approx(20 * np.log10(CUT))
