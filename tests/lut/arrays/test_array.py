from dataclasses import replace

import numpy as np
import pytest

from beamhil import Array


@pytest.mark.parametrize("failed", [(3, 1, 1), [1, 3, 3], np.array([3, 1, 3])])
def test_a_failed_element_counts_once(failed):
    assert replace(Array.line(4), failed=failed).failed == (1, 3)
