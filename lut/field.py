"""The far field of some weights, in bounded memory."""

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.array import Array
from beamhil.lut.caps import MAX_GRID_POINTS, check_cap
from beamhil.lut.units import ComplexArray

_BLOCK_CELLS = 2**18


def pattern(
    array: Array, weights: ArrayLike, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
) -> ComplexArray:
    """F = response @ weights, in the shape to which the two angles broadcast."""
    angles, elevations = np.broadcast_arrays(angle_deg, elevation_deg)
    check_cap(angles.size, MAX_GRID_POINTS, "grid points", "Use a larger step.")
    field = np.empty(angles.size, dtype=complex)
    flat_angles, flat_elevations = angles.ravel(), elevations.ravel()
    block = max(_BLOCK_CELLS // array.elements, 1)
    for start in range(0, field.size, block):
        part = slice(start, start + block)
        field[part] = array.response(flat_angles[part], flat_elevations[part]) @ weights
    return field.reshape(angles.shape)
