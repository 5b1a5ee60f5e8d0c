"""An element's place in words. Rows count from 0 at the bottom, and columns from the lowest x."""

import numpy as np

from beamhil.lut.arrays.array import Array

_SAME_WAVELENGTHS = 0.05


def row_and_column(array: Array, element: int) -> tuple[int, int]:
    x, y, _ = array.positions_wavelengths.T
    heights = np.unique(y)
    starts = heights[1:][np.diff(heights) > _SAME_WAVELENGTHS]
    rows = np.searchsorted(starts, y, side="right")
    return int(rows[element]), int(np.sum(x[rows == rows[element]] < x[element]))


def element_name(array: Array, element: int) -> str:
    row, column = row_and_column(array, element)
    return f"row {row}, column {column}"
