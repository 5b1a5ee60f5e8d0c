"""A cut passes only the limits of its own plane and band."""

import numpy as np
import pytest

from support import cli_json, write_project
from support.cuts import lines

ANGLES = np.arange(-90, 91)
NULL = {"name": "b", "nulls": [{"angle_deg": 30, "depth_db": -30}]}
STEERED = {"name": "b", "steer_deg": 20, "pointing_deg": 1}


def beam_db(steer_deg):
    """Eight elements at half a wavelength. At broadside they have a null at 30°."""
    u = np.sin(np.radians(ANGLES)) - np.sin(np.radians(steer_deg))
    return 20 * np.log10(np.abs(np.exp(1j * np.pi * np.outer(u, range(8))).mean(axis=1)) + 1e-4)


@pytest.fixture
def judged(tmp_path):
    def judge(text, beam, status, rows=1, name="c.csv"):
        array = {"elements": 8 * rows, "rows": rows, "spacing_wavelengths": 0.5}
        project = write_project(tmp_path, {"frequency_hz": 5.8e9, "array": array, "beam": [beam]})
        (tmp_path / name).write_text(text)
        return cli_json("analyze", tmp_path / name, "--project", project, status=status)

    return judge


def assumed(result):
    return [one["name"] for one in result["assumptions"]]


def at_phi(phi_deg, steer_deg=0):
    return "theta,phi,dB\n" + lines(ANGLES, phi_deg, beam_db(steer_deg))


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ("# Phi = 90\ntheta,dB", "c.csv"),
        ("angle,Elevation (dB)", "c.csv"),
        ("angle,dB", "elevation_cut.csv"),
        ("# Elevation: 30 deg\nazimuth,dB", "c.csv"),
    ],
)
def test_a_null_in_azimuth_is_not_passed_by_another_plane(judged, head, name):
    judged(f"{head}\n" + lines(ANGLES, beam_db(0)), NULL, 1, rows=2, name=name)


def test_phi_on_a_planar_array(judged):
    assert "cut_plane" in assumed(judged(at_phi(0), NULL, 0, rows=2))
    assert "outside the plane" in judged(at_phi(90), NULL, 1, rows=2)["checks"][0]["note"]
    assert "φ = 45°" in judged(at_phi(45), NULL, 2, rows=2)["error"]


def test_a_count_of_elements_in_a_name_is_no_elevation(judged):
    judged("angle,dB\n" + lines(ANGLES, beam_db(0)), NULL, 0, rows=2, name="16_el_array.csv")


def test_phi_on_a_line(judged):
    assert assumed(judged(at_phi(90, 20), STEERED, 0)) == ["cut_plane"]
    assert assumed(judged(at_phi(180, -20), STEERED, 0)) == []
    judged(at_phi(180, 20), STEERED, 1)


def test_a_cone_misses_a_beam_on_the_horizon(judged):
    for theta_deg, status in ((90, 0), (50, 1)):
        judged("phi,theta,dB\n" + lines(ANGLES, theta_deg, beam_db(20)), STEERED, status)


def test_another_frequency(judged):
    text = "# Frequency: {} GHz\nangle,dB\n" + lines(ANGLES, beam_db(20))
    assert assumed(judged(text.format(5.7), STEERED, 0)) == ["cut_frequency"]
    assert "limits apply at 5.8 GHz" in judged(text.format(2.4), STEERED, 2)["error"]
