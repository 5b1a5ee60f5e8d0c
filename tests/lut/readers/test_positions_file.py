import numpy as np
import pytest

from beamhil import InputError, load_project
from support.by_hand import built

CENTRED_MM = [[-12.7, -6.35, 0], [12.7, -6.35, 0], [0, 6.35, 0]]


def read(tmp_path, text, **keys):
    (tmp_path / "p.csv").write_text(text)
    return built(positions_file=tmp_path / "p.csv", **keys)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("x_mm,y_mm\n0,0\n25.4,0\n12.7,12.7\n", None),
        ("No.;Y [cm];X [cm];Z [m]\n3;1,27;1,27;1\n1;0;0;1\n2;0;2,54;1\n", None),
        ("element\tx (in)\ty (in)\n0\t1\t1\n2\t1.5\t1.5\n1\t2\t1\n", None),
        ("x in mm,y in mm\n0,0\n25.4,0\n12.7,12.7\n", None),
        ("x,y\nmm,mm\n0,0\n25.4,0\n12.7,12.7\n", None),
        ("0 0\n1000 0\n500 500\n", "mil"),
        (
            'Board of 50mm\n\n"Designator","Footprint","Mid X","Mid Y","Layer","Rotation"\n'
            '"ANT1","P_9mm","0mil","0mil","T","90"\n"ANT3","P_9mm","500mil","500mil","T","90"\n'
            '"ANT2","P_9mm","1000mil","0mil","T","90"\n',
            None,
        ),
        ("Ref,Val,PosX,PosY,Rot\nE0,a,100,-50,0\nE1,a,125.4,-50,0\nE2,a,112.7,-37.3,0\n", "mm"),
    ],
)
def test_exports_give_the_same_centred_array(tmp_path, text, unit):
    array = read(tmp_path, text, positions_unit=unit)
    assert array.positions_m * 1e3 == pytest.approx(np.array(CENTRED_MM))
    assert array.patterns is None


def test_rotations_follow_their_elements_and_the_path_is_beside_the_project(tmp_path):
    (tmp_path / "p.csv").write_text("n,x_wl,y_wl,rotation (rad)\n2,1,0,1.5\n1,0,0,0.5\n")
    project = 'frequency_hz = 1e9\n[array]\npositions_file = "p.csv"\npolarisation = "lhcp"\n'
    (tmp_path / "a.toml").write_text(project)
    array = load_project(tmp_path / "a.toml").array
    assert array.positions_wavelengths[:, 0] == pytest.approx([-0.5, 0.5])
    assert np.angle(array.response(0)[0]) == pytest.approx([-0.5, -1.5])
    assert built(positions_file=tmp_path / "p.csv", rotations_deg="none").patterns is None


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,y\n0,0\n14,0\n", {}, "has no unit"),
        ("x_mm,y_mm\n0,0\n14,0\n", {"positions_unit": "m"}, "Make them agree"),
        ("x,y\n0mm,0mm\n500mil,0mm\n", {}, "mil and mm"),
        ("1,0,0\n2,14,0\n", {"positions_unit": "mm"}, "Title the columns"),
        ("x_mm,y_mm\n0,0\n14,\n28,0\n", {}, "line 3 has no finite number"),
        ("x_mm,y_mm\n0,0\n0,0\n", {}, "same place"),
        ("element,x_mm,y_mm\n1,0,0\n1,14,0\n", {}, "line 3 has element 1 where 2"),
        ("Ref,x_mm,y_mm\nANT1,0,0\nC2,14,0\n", {}, "Keep only the elements' rows"),
        ("Mid X (mm),Pad X (mm),y_mm\n0,1,0\n14,15,0\n", {}, "could each be x"),
        ("x_mm,y_mm\n0,0\n14,0\n", {"elements": 3}, "holds 2 elements"),
        ("x_mm,y_mm,rot\n0,0,0\n14,0,90\n", {}, "polarisation is missing"),
        ("x_mm,y_mm,rot\n0,0,0\n14,0,90\n", {"rotations_deg": [0, 0]}, "has rotations too"),
        ("x_mm,y_mm\n0,0\n14,0\n", {"rotations_deg": "sequential"}, "each of the 2 elements"),
        ("", {}, "no rows"),
    ],
)
def test_doubtful_file_is_refused_with_its_fix(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("title", "sign"),
    [("Rotation CW (deg)", -1), ("rotation (counter-clockwise)", 1), ("Clocking (deg)", 1)],
)
def test_a_title_may_give_the_sense_of_the_rotations(tmp_path, title, sign):
    array = read(tmp_path, f"x_mm,y_mm,{title}\n0,0,0\n15,0,90\n", polarisation="rhcp")
    assert np.angle(array.response(0)[0], deg=True) == pytest.approx([0, 90 * sign])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_mm,y_mm,phi_deg\n0,0,0\n15,0,90\n", "column phi_deg is ignored"),
        ("x_mm,y_mm,Layer\n0,0,BottomLayer\n15,0,BottomLayer\n", "bottom side"),
        ("x_mm,y_mm,z_mm\n0,0,0\n0,15,0\n0,0,15\n0,15,15\n", "z is boresight"),
    ],
)
def test_a_file_that_may_mean_another_array_is_warned_of(tmp_path, text, message):
    with pytest.warns(UserWarning, match=message):
        read(tmp_path, text)


@pytest.mark.filterwarnings("error")
def test_numbers_under_an_unknown_title_must_follow_the_rows(tmp_path):
    assert read(tmp_path, "port,x_mm,y_mm,phase_deg\n1,0,0,0\n2,15,0,9\n").elements == 2
    with pytest.raises(InputError, match="column port numbers the rows in another order"):
        read(tmp_path, "port,x_mm,y_mm\n2,15,0\n1,0,0\n3,0,15\n")
