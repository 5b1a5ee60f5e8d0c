"""The simulated vector modulator against figures that were measured on an NXP MMW9003KC."""

import numpy as np
import pytest

from beamhil.lut.core.units import to_db
from beamhil.lut.hardware.states import Codes
from support.benches import simulated
from support.real_chips import COUNTS, modulator, true_states


def test_the_chip_has_the_measured_figures():
    with simulated(board=COUNTS, sim=modulator()) as (_, _, world):
        states = true_states(world)
    unwound = states * np.exp(-2j * np.pi * np.arange(256) / 256)
    curve = (unwound.mean(axis=2) / unwound[:, -1:].mean(axis=2)).mean(axis=0)[
        [0, 32, 64, 128, 192]
    ]
    assert to_db(curve) == pytest.approx([-45.9, -20.3, -14.1, -8.1, -3.7], abs=0.3)
    assert np.angle(curve, deg=True) == pytest.approx([64, 20.7, 12.9, 2.2, -2.5], abs=1)
    errors = np.log(unwound[:, 200] / unwound[:, 200].mean(axis=1, keepdims=True))
    assert 8.686 * errors.real.std() == pytest.approx(0.77, abs=0.08)
    assert np.degrees(errors.imag.std()) == pytest.approx(2.9, abs=0.3)
    power = np.abs(np.fft.fft(errors)) ** 2
    assert 0.985 < power[:, [1, 2, 3, 4, -1, -2, -3, -4]].sum() / power[:, 1:].sum() < 0.998
    assert np.abs(np.corrcoef(errors))[np.triu_indices(8, 1)].mean() == pytest.approx(
        0.992, abs=5e-3
    )
    singular = np.linalg.svd(states[0], compute_uv=False)
    assert to_db(np.linalg.norm(singular[1:]) / singular[0]) == pytest.approx(-38, abs=1)


def test_its_states_move_with_frequency():
    with simulated(board=COUNTS, sim=modulator()) as (_, _, world):
        steps = [
            world.weights(Codes((255,) * 8, (64,) * 8), hz)
            / world.weights(Codes((255,) * 8, (0,) * 8), hz)
            for hz in (10.3e9, 1.1 * 10.3e9)
        ]
    # Q rises as f, by 0.83 dB, and is most of the state at 90°.
    assert to_db(steps[1] / steps[0]) == pytest.approx(0.83, abs=0.25)
