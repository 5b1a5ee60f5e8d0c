"""The gain that no antenna of an array's size exceeds: G = 4π·A/λ², with every doubt in its favour.

Positions do not say how large an element is. Each is given the widest gap between neighbours, and
at least 2 λ. Across a line they say nothing, so there it may be a column or a reflector 30 λ tall.
A further 6 dB allows for elements that gain by their depth, as Yagis and helices do.
"""

import math

import numpy as np

from beamhil.lut.arrays.array import Array

_LEAST_ELEMENT_WAVELENGTHS = 2.0
_COLUMN_WAVELENGTHS = 30.0
_END_FIRE_DB = 6.0


def most_gain_dbi(array: Array) -> float:
    """Infinite for a single element, which may be a dish of any size."""
    positions = array.positions_wavelengths
    extents = np.ptp(positions, axis=0)
    if not extents.any():
        return math.inf
    element = max(np.diff(np.sort(positions, axis=0), axis=0).max(), _LEAST_ELEMENT_WAVELENGTHS)
    sides = np.hypot(extents[:2], extents[2]) + element
    sides = np.where(extents[:2] > 1e-9, sides, np.maximum(sides, _COLUMN_WAVELENGTHS))
    return 10 * math.log10(4 * math.pi * sides.prod()) + _END_FIRE_DB
