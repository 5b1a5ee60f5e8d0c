"""The least change that places a null, against cvxpy and against the closed form."""

import cvxpy as cp
import numpy as np
import pytest

from beamhil.lut.adaptive.manifold import Manifold
from beamhil.lut.adaptive.null_steering import nulled
from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.finite_range import probe_steering_vector
from support.arrays import coupled, grid


@pytest.mark.parametrize("seed", range(4))
def test_it_is_the_optimum_within_each_channels_range(seed):
    random = np.random.default_rng(seed)
    rows = 30 * Array.line(10).response(random.uniform(15, 70, 2) * (1, -1))
    most, targets = random.uniform(1, 1.1, 10), np.zeros(2, dtype=complex)
    weights = cp.Variable(10, complex=True)
    cost = cp.sum_squares(weights - 1) + cp.sum_squares(rows @ weights)
    cp.Problem(cp.Minimize(cost), [cp.abs(weights) <= most]).solve(cp.CLARABEL)
    found = nulled(np.ones(10, dtype=complex), rows, targets, most, False)
    assert np.isclose(np.abs(found), most).any()
    assert found == pytest.approx(weights.value, abs=2e-3)


def test_with_room_to_spare_it_is_the_projection():
    (row,), quiescent = Array.line(8).response(22), np.ones(8, dtype=complex)
    found = nulled(quiescent, 1e3 * row[None], np.zeros(1, dtype=complex), np.full(8, 9.0), False)
    assert found == pytest.approx(quiescent - row.conj() * row.sum() / 8, abs=1e-5)


def test_by_phase_alone_the_magnitudes_stay():
    rows = 100 * Array.line(8).response(22)
    found = nulled(np.ones(8, dtype=complex), rows, np.zeros(1, dtype=complex), np.ones(8), True)
    assert np.abs(found) == pytest.approx(1)
    assert abs(rows[0] @ found) / 100 < 1e-3


@pytest.mark.parametrize("array", [coupled(8), grid(4, 3)], ids=["patterns", "plane"])
def test_the_quick_manifold_is_the_arrays_but_for_a_common_phase(array):
    manifold = Manifold(array, distance_m=0.5)
    for at_deg in np.random.default_rng(0).uniform(-70, 70, (20, 2)) * (1, array.is_planar):
        exact, (quick,) = (
            probe_steering_vector(array, at_deg, 0.5),
            manifold.at(manifold.row(*at_deg)[None]),
        )
        assert quick * np.exp(1j * np.angle(np.vdot(quick, exact))) == pytest.approx(
            exact, abs=0.01
        )
