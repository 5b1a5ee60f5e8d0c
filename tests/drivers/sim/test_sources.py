"""Simulated sources, against the closed form of an ideal line."""

import numpy as np
import pytest

import beamhil
from support import example
from support.benches import IDEAL_STATES, simulated

PLAIN = IDEAL_STATES | {"snr_db": 300, "channel_gain_db": [0] * 8, "channel_phase_deg": [0] * 8}
UNIFORM = beamhil.Codes((0,) * 8, (0,) * 8)


def factor(angle_deg):
    psi = 2 * np.pi * 0.014 * 10.3e9 / 299_792_458 * np.sin(np.radians(angle_deg))
    return np.sin(8 * psi / 2) / np.sin(psi / 2)


def readings(sources, count=1, at=0, **changes):
    with simulated(sim=PLAIN | {"sources": sources}, **changes) as (_, bench, _):
        return [bench.read(UNIFORM, [10.3e9], beamhil.Position(at)) for _ in range(count)]


def test_sources_add_with_their_own_levels_and_phases():
    sources = [{"angle_deg": 5}, {"angle_deg": -22, "level_db": -6, "phase_deg": 90}]
    expected = factor(5) + 1j * 10 ** (-6 / 20) * factor(-22)
    assert readings(sources)[0].values[0] == pytest.approx(expected)


def test_they_turn_with_the_positioner():
    assert readings([{"angle_deg": 5}], at=20)[0].values[0] == pytest.approx(factor(25))


def test_one_goes_to_and_fro_and_is_switched():
    found = readings([{"angle_deg": 1, "to_deg": 11, "deg_per_s": 100, "on_s": [0.05, 0.19]}], 20)
    for reading in found:
        angle_deg = 11 - abs(10 - 100 * reading.time_s)
        expected = factor(angle_deg) * (0.05 <= reading.time_s < 0.19)
        assert reading.values[0] == pytest.approx(expected, abs=1e-9)


def test_a_free_running_one_keeps_only_its_magnitude():
    values = np.array([own.values[0] for own in readings([{"angle_deg": 5, "locked": False}], 50)])
    assert np.abs(values) == pytest.approx(factor(5))
    assert abs(values.mean()) < 0.3 * factor(5)


def test_its_power_adds_to_the_others():
    found = readings([{"angle_deg": 5, "locked": False}, {"angle_deg": -9}], 3)
    assert [abs(own.values[0]) for own in found] == pytest.approx(
        [np.hypot(factor(5), factor(9))] * 3
    )


@pytest.mark.parametrize(
    ("keys", "told"),
    [({"deg_per_s": 3}, "needs deg_per_s"), ({"to_deg": 3}, "needs"), ({"on_s": [2, 1]}, "on_s")],
)
def test_a_path_that_is_half_stated_is_refused(keys, told):
    with pytest.raises(beamhil.InputError, match=told):
        beamhil.parse_project(example(sim={"sources": [{"angle_deg": 0, **keys}]}))
