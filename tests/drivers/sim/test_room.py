"""The simulated room against closed forms."""

import numpy as np
import pytest

import beamhil
from support.ranges import perfect

SWEEP_HZ = np.linspace(9.3e9, 11.3e9, 401)[:-1]


def swept(angle_deg=0, **sim):
    project = beamhil.parse_project(perfect([], sim=sim | {"snr_db": 200}))
    with beamhil.open_bench(project) as bench:
        codes = beamhil.Codes((0,) * 8, (0,) * 8)
        return bench.read(codes, SWEEP_HZ.tolist(), beamhil.Position(angle_deg))


def test_each_path_arrives_at_its_own_delay_and_level():
    echo = {"level_db": -20, "excess_m": 10e-9 * 299_792_458.0}
    reading = swept(echoes=[echo], cable_delay_ns=30, crosstalk_db=6, crosstalk_delay_ns=2)
    # Each bin is half a nanosecond.
    impulses = np.abs(np.fft.ifft(reading.values)) / 8
    assert np.flatnonzero(impulses > 1e-6).tolist() == [4, 60, 80]
    assert impulses[[4, 60, 80]] == pytest.approx([10 ** (6 / 20), 1, 0.1])


def test_an_echo_turns_with_the_positioner():
    echo = {"level_db": -20, "excess_m": 3, "offset_deg": -30}
    # At 30° the uniform half-wave line has a null, and its beam is on the wall.
    assert abs(swept(30, echoes=[echo]).values[200]) == pytest.approx(0.8)


def test_an_element_is_half_its_power_down_at_the_edge_of_its_bandwidth():
    levels = np.abs(swept(element_q=10.3).values) / 8
    assert levels[[100, 200, 300]] ** 2 == pytest.approx([0.5, 1, 0.5], abs=0.04)


def test_a_sweep_takes_its_points_time():
    assert swept().time_s == pytest.approx(0.001 + 0.01 + 399e-4)
