import numpy as np
import pytest

from beamhil.measurement.spot_checks import SpotChecks


def test_each_of_many_frequencies_is_widened_by_its_own_misses():
    """Beam 1 misses by 10 % at frequency 70, and beam 2 is contradicted at the last alone."""
    shape = 3, 150
    misses, zeros = np.zeros(shape), np.zeros(shape)
    misses[1, 70], misses[2, -1] = 0.1, 0.9
    checks = SpotChecks(
        np.arange(3), misses, np.ones(shape), np.full(shape, 0.1), zeros, zeros[0], False
    )
    least, parts, gate = checks.widening(np.ones(shape))
    assert checks.refuted().tolist() == [2]
    assert parts == pytest.approx(0.1 * (np.arange(150) == 70))
    assert least.shape == gate.shape == shape and not least.any()
