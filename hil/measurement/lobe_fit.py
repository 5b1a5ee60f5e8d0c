"""A main lobe's peak and half-power widths, from sampled cuts or a raster of them.

Along a row of equal elevation, |F| is a cubic spline in azimuth. Between rows it is a Lagrange
polynomial in elevation at constant u = sin(azimuth)·cos(elevation). An aperture limits how fast the
pattern changes in u and v, and the raster's steps follow from that. At constant azimuth, an oblong
array's steered beam is a thin slanted ridge that moves by its own width from row to row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.core.units import FloatArray
from beamhil.lut.far_field.main_lobe import half_power_width_deg

LEAST_GAP = 0.45
"""In steps. Samples closer than this would let noise bend a spline or a parabola."""
ROWS_PER_POINT = 6
"""At four rows to a lobe, a quintic is right to about 1e-4 of the peak."""
_MOST_CLIMBS = 100


class Row(NamedTuple):
    """An azimuth cut's magnitudes, in ascending azimuth."""

    elevation_deg: float
    angle_deg: FloatArray
    magnitude: FloatArray


class Lobe(NamedTuple):
    peak_deg: tuple[float, float]
    """Azimuth and elevation."""
    widths_deg: tuple[float | None, ...]
    """The HPBW in azimuth and, from a raster, in elevation. `None` if the scan ends too soon."""
    is_cut_off: bool
    """The peak lies on the scan's edge, so the true one may be anywhere beyond it."""


def fit_lobe(
    rows: list[Row], start_deg: tuple[float, float], steps_deg: tuple[float, float]
) -> Lobe | None:
    """The lobe on which `start_deg` lies; `None` if there are too few samples around it."""
    from scipy.interpolate import CubicSpline

    rows = [rows[k] for k in spaced([row.elevation_deg for row in rows], steps_deg[1])]
    kept = [spaced(row.angle_deg.tolist(), steps_deg[0]) for row in rows]
    if min(map(len, kept), default=0) < 4:
        return None
    pairs = zip(rows, kept, strict=True)
    cuts = [CubicSpline(x[k], y[k], extrapolate=False) for (_, x, y), k in pairs]
    rows_deg, is_raster = np.array([row.elevation_deg for row in rows]), len(rows) > 1

    def magnitude(angle_deg: ArrayLike, elevation_deg: ArrayLike) -> FloatArray:
        """NaN where the samples do not surround the direction."""
        angles, elevations = np.broadcast_arrays(angle_deg, elevation_deg)
        if not is_raster:
            return cuts[0](angles)
        on_rows_deg = _same_u_deg(angles, elevations, rows_deg[:, None])
        along = np.array([cut(own_deg) for cut, own_deg in zip(cuts, on_rows_deg, strict=True)])
        return _across(along, (rows_deg[:, None] - elevations) / steps_deg[1])

    # Climb in steps that shrink once the best point is inside the window.
    peak_deg, reach = (start_deg[0], start_deg[1] if is_raster else rows[0].elevation_deg), 1.0
    across, up = np.mgrid[-8:9, -8 * is_raster : 8 * is_raster + 1].reshape(2, -1) / 8
    for _ in range(_MOST_CLIMBS):
        angles, elevations = (
            peak_deg[0] + reach * steps_deg[0] * across,
            peak_deg[1] + reach * steps_deg[1] * up,
        )
        angles = _same_u_deg(angles, peak_deg[1], elevations) if is_raster else angles
        if np.isnan(found := magnitude(angles, elevations)).all():
            return None
        best = np.nanargmax(found)
        peak_deg = float(angles[best]), float(elevations[best])
        reach /= 1 if max(abs(across[best]), abs(up[best])) == 1 else 8
        if reach < 1e-4:
            break
    azimuth_deg, elevation_deg = peak_deg
    through_peak = (lambda at: magnitude(at, elevation_deg), lambda at: magnitude(azimuth_deg, at))
    span_deg = (-90, 90) if is_raster else (rows[0].angle_deg[0], rows[0].angle_deg[-1])
    widths_deg = [
        half_power_width_deg(through_peak[k], peak_deg[k], span_deg, steps_deg[k] / 2)
        for k in range(1 + is_raster)
    ]
    # Beyond ±90° a flat array's pattern repeats in mirror image.
    is_cut_off = np.isnan(found).any() and abs(abs(azimuth_deg) - 90) > 0.5
    return Lobe(peak_deg, tuple(widths_deg), bool(is_cut_off))


def _same_u_deg(angle_deg: ArrayLike, from_deg: ArrayLike, to_deg: ArrayLike) -> FloatArray:
    """The azimuth that has the same u at another elevation; NaN if there is none."""
    u = np.sin(np.radians(angle_deg)) * np.cos(np.radians(from_deg))
    with np.errstate(invalid="ignore"):
        return np.degrees(np.arcsin(u / np.cos(np.radians(to_deg))))


def _across(values: FloatArray, offsets: FloatArray) -> FloatArray:
    """Lagrange interpolation to offset 0 from the nearest rows. Both are rows × points."""
    offsets = np.where(np.isnan(values), np.nan, offsets)
    nearest = np.argsort(np.abs(offsets), axis=0)[:ROWS_PER_POINT]
    x, y = np.take_along_axis(offsets, nearest, 0), np.take_along_axis(values, nearest, 0)
    others = ~np.eye(len(x), dtype=bool)[..., None]
    weights = np.prod(x / np.where(others, x - x[:, None], 1), axis=1, where=others)
    is_surrounded = (x.min(axis=0) <= 0) & (x.max(axis=0) >= 0) & (np.ptp(x, axis=0) <= len(x) + 1)
    return np.where(is_surrounded, (weights * y).sum(axis=0), np.nan)


def spaced(angles_deg: list[float], step_deg: float) -> list[int]:
    """The indices of ascending angles that lie at least `LEAST_GAP` steps apart."""
    kept: list[int] = []
    for k, angle_deg in enumerate(angles_deg):
        if not kept or angle_deg - angles_deg[kept[-1]] >= LEAST_GAP * step_deg:
            kept.append(k)
    return kept
