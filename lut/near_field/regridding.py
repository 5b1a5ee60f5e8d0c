"""Values on the even grid, from readings that were taken a little beside it.

The field is band-limited, so readings y at known places are S·E, where S interpolates the grid by
a windowed sinc. S is nearly orthogonal, and Landweber's iteration E ← E + μ·Sᵀ·(y − S·E) solves it.
"""

import numpy as np

from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.near_field.plane import Plane

MOST_OFF_STEPS = 1 / 3
LEFT_OVER = 0.3
"""The part of a correction that may be wrong: waves near the Nyquist limit, and the edges."""
_ON_THE_GRID = 1e-3
"""In steps. That is −50 dB at the worst, and it does not add up over a plane."""
_TAPS, _PASSES, _RATE = 5, 24, 0.6


def regridded(plane: Plane, places_mm: FloatArray, fields: ComplexArray) -> ComplexArray:
    """`places_mm` is rows × columns × (x, y). The fields may have leading axes."""
    from scipy.sparse import csr_array

    offsets = ((places_mm - plane.places_mm) / plane.step_mm).reshape(-1, 2)
    if np.abs(offsets).max() < _ON_THE_GRID:
        return fields
    (width, height), taps = plane.points, np.arange(-_TAPS, _TAPS + 1)
    rows, columns = np.divmod(np.arange(len(offsets)), width)
    weights, sources = [], []
    for own, offset, count in zip((columns, rows), offsets.T, plane.points, strict=True):
        apart = offset[:, None] - taps
        source = own[:, None] + taps
        inside = (source >= 0) & (source < count)
        weights.append(np.sinc(apart) * np.sinc(apart / (_TAPS + 1)) * inside)
        sources.append(source.clip(0, count - 1))
    cells = (weights[1][:, :, None] * weights[0][:, None]).ravel()
    indices = (sources[1][:, :, None] * width + sources[0][:, None]).ravel()
    starts = np.arange(len(offsets) + 1) * len(taps) ** 2
    matrix = csr_array((cells, indices, starts), (len(offsets), len(offsets)))
    read = np.ascontiguousarray(fields.reshape(-1, width * height).T).view(float)
    found = read.copy()
    for _ in range(_PASSES):
        found += _RATE * (matrix.T @ (read - matrix @ found))
    return found.view(complex).T.reshape(fields.shape)
