import pickle

import numpy as np
import pytest

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import to_db, wrap_deg
from beamhil.lut.readers import networks
from beamhil.lut.readers.file_names import number_in_name
from beamhil.lut.readers.networks import read_parameter
from support import shared_data


def parameter_at(path, frequency_hz, parameter="S21"):
    return networks.parameter_at(path, [frequency_hz], parameter)[0]


@pytest.mark.parametrize(
    ("name", "parameter", "points", "first_hz", "level_db", "phase_deg"),
    [
        ("fet.s2p", "S21", 101, 30e9, 1.2454, 87.160),
        ("fet.s2p", "s12", 101, 30e9, -13.7631, 18.275),
        ("hfss_twoport.s2p", "S21", 101, 75e9, -0.1394, -108.439),
        ("hfss_twoport.s2p", "S11", 101, 75e9, -43.0411, -86.170),
        ("RS_ZVR_1.20_beta_f.s2p", "S21", 1, 1e3, -0.00002, -0.00002),
        ("RS_ZVR_1.20_beta_f.s2p", "S12", 1, 1e3, -0.0003, -0.00003),
        ("RS_ZVR_1.20_beta_f.s2p", "S11", 1, 1e3, None, -100.001),
        ("ansys.ts", "S21", 1, 0, -68.1038, 0),
        ("ansys.ts", "S3,1", 1, 0, -11.2562, 0),
        ("ansys.ts", "S33", 1, 0, -0.5840, 180),
    ],
)
def test_each_flavour_gives_its_published_values(
    name, parameter, points, first_hz, level_db, phase_deg
):
    frequencies_hz, values = read_parameter(shared_data(f"touchstone/{name}"), parameter)
    assert (len(values), frequencies_hz[0]) == (points, first_hz)
    assert level_db is None or to_db(values[0]) == pytest.approx(level_db, abs=6e-5)
    assert wrap_deg(np.angle(values[0], deg=True) - phase_deg) == pytest.approx(0, abs=6e-4)


@pytest.mark.parametrize(
    ("volts", "sample", "level_db", "phase_deg"),
    [
        (0, 0.382902 + 0.135118j, -7.853, 17.71),
        (5, 0.259590 + 0.306511j, -7.924, 48.19),
        (10, -0.290145 + 0.016693j, -10.763, 174.99),
        (15, -0.086323 - 0.371210j, -8.401, -105.05),
        (22, 0.091731 - 0.372271j, -8.331, -77.86),
    ],
)
def test_the_shifter_at_and_between_its_samples(volts, sample, level_db, phase_deg):
    path = shared_data(f"shifter-5g8/V{volts}.s2p")
    assert parameter_at(path, 5.79795e9) == pytest.approx(sample, abs=1e-6)
    value = parameter_at(path, 5.8e9)
    assert to_db(value) == pytest.approx(level_db, abs=6e-4)
    assert np.angle(value, deg=True) == pytest.approx(phase_deg, abs=6e-3)


def test_the_shifter_in_the_order_of_its_names():
    paths = sorted(shared_data("shifter-5g8").glob("*.s2p"), key=number_in_name)
    assert [number_in_name(p) for p in paths] == [k / 2 for k in range(45) if k != 15]
    values = np.array([parameter_at(path, 5.79795e9) for path in paths])
    steps_deg = np.angle(values[1:] / values[:-1], deg=True)
    assert steps_deg.min() > 0
    assert (steps_deg.sum(), np.ptp(to_db(values))) == pytest.approx((264.41, 3.21), abs=0.006)


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("az_-30.s2p", -30),
        ("state-12.s2p", 12),
        ("V7p5.s2p", 7.5),
        ("-2,5.ts", -2.5),
        ("thru.s2p", None),
    ],
)
def test_number_in_name(name, number):
    assert number_in_name(name) == number


@pytest.mark.parametrize(
    ("name", "text", "arguments", "message"),
    [
        ("a.s1p", "# GHz S RI R 50\n1 1 0\n", (1e9,), "has 1 port, so no S21"),
        ("a.s1p", "# GHz S RI R 50\n1 1 0\n2 0 1\n", (3e9, "S11"), "1 GHz to 2 GHz, not at 3 GHz"),
        ("a.s1p", "# GHz S RI R 50\n1 nan 0\n", (1e9, "S11"), "not finite"),
        ("a.s2p", "# GHz S RI R 50\n1 1 0 1\n", (1e9,), "not valid Touchstone"),
        ("a.s2p", "# GHz S RI R 50\n", (1e9,), "a.s2p"),
        ("a.s99999p", "1 1 0\n", (1e9,), "limit of 512"),
        ("a.csv", "1 1 0\n", (1e9,), "not named as a Touchstone"),
        ("a.s2p", "", (1e9, "gain"), "not an S-parameter"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, name, text, arguments, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        parameter_at(tmp_path / name, *arguments)


def test_a_pickle_is_not_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    (tmp_path / "a.s2p").write_bytes(pickle.dumps(Marker(), protocol=0))
    with pytest.raises(InputError):
        read_parameter(tmp_path / "a.s2p")
    assert not (tmp_path / "loaded").exists()
