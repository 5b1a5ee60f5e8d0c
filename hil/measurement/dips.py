"""How low a pattern may be between its samples.

|F| has a corner at a null, but the power |F|² is as smooth as the aperture makes it. So the power
is interpolated, by Lagrange's polynomial through six samples. Its error is taken as twice the most
that another choice of samples changes it, plus the noise that the polynomial passes on. Only
magnitudes are used, so a phase that is absent, or that wanders, does no harm.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.beams.zones import Box
from beamhil.lut.core.units import FloatArray
from beamhil.measurement.interpolation import Samples
from beamhil.measurement.lobe_fit import spaced

SAMPLES_PER_LOBE = 3
"""The power has up to one period to a lobe, so with two samples it can look flat across nulls."""
_POINTS = 6
_PARTS, _LEAST_PARTS = 32, 4
"""Into which each gap is divided: along a row, and at least, on a large raster."""
_MOST_ON_RASTER = 300
_EDGE_DEG = 1e-3


class Dip(NamedTuple):
    """Bounds on the lowest magnitude in a stretch, and where it may be."""

    low: float
    high: float
    direction_deg: tuple[float, float]
    gaps_deg: tuple[float, float]
    """The widest between the samples there, in azimuth and in elevation."""

    @property
    def magnitude(self) -> float:
        return (self.low + self.high) / 2


def magnitude_between(
    angle_deg: FloatArray, magnitude: FloatArray, at_deg: float
) -> tuple[float, float]:
    """The least and the most that |F| may be at an angle among ascending samples."""
    power, error = _power(angle_deg, magnitude**2, np.zeros(len(magnitude)), np.array([at_deg]))
    low, high = np.sqrt(np.maximum([power[0] - error[0], power[0] + error[0]], 0))
    return float(low), float(high)


def dip_of_cut(angle_deg: FloatArray, magnitude: FloatArray, span_deg: FloatArray) -> Dip | None:
    """Along ascending samples with no stated noise. The direction is (angle, 0)."""
    return _dip([(0.0, angle_deg, magnitude)], np.array([span_deg, [0, 0]]), 0.0)


def dip_of_scan(samples: Samples, box: Box, reach_deg: float, noise: float) -> Dip | None:
    """`noise` is a reading's expanded uncertainty (V), and `reach_deg` the raster's coarse step.

    `None` if the box is a point, or no rows of samples cross it.
    """
    spans_deg = np.reshape(box, (2, 2))
    along = int(box.low_deg == box.high_deg)
    spans_deg = spans_deg[[along, 1 - along]]
    across_deg = samples.directions_deg[:, 1 - along]
    levels_deg, (bottom_deg, top_deg) = np.unique(across_deg), spans_deg[1]
    margin_deg = _POINTS / 2 * reach_deg if top_deg > bottom_deg else reach_deg
    rows = []
    for level_deg in levels_deg[np.abs(levels_deg - levels_deg.clip(*spans_deg[1])) <= margin_deg]:
        own = np.flatnonzero(across_deg == level_deg)
        stops_deg = np.sort(samples.directions_deg[own, along])
        edges_deg = np.r_[stops_deg[0] - reach_deg / 2, stops_deg, stops_deg[-1] + reach_deg / 2]
        covers = edges_deg[0] <= spans_deg[0, 0] and spans_deg[0, 1] <= edges_deg[-1]
        if len(own) > 1 and covers and _widest(stops_deg, spans_deg[0]) <= 1.5 * reach_deg:
            own = own[np.argsort(samples.reported_deg[own, along])]
            at_deg = float(samples.reported_deg[own, 1 - along].mean())
            rows.append((at_deg, samples.reported_deg[own, along], samples.magnitude[own]))
    rows.sort(key=lambda row: row[0] if top_deg > bottom_deg else abs(row[0] - top_deg))
    dip = _dip(rows if top_deg > bottom_deg else rows[:1], spans_deg, noise) if rows else None
    if dip and along:
        return dip._replace(direction_deg=dip.direction_deg[::-1], gaps_deg=dip.gaps_deg[::-1])
    return dip


def _dip(
    rows: list[tuple[float, FloatArray, FloatArray]], spans_deg: FloatArray, noise: float
) -> Dip | None:
    """Along each row, and then across them."""
    rows_deg, is_raster = np.array([row[0] for row in rows]), len(rows) > 1
    reached_deg = max(row[1][0] for row in rows), min(row[1][-1] for row in rows)
    span_deg = spans_deg[0].clip(*reached_deg)
    if span_deg[0] >= span_deg[1]:
        return None
    angles_deg = _divided(max((row[1] for row in rows), key=len), span_deg, is_raster)
    found = np.array([_power(x, y**2, 2 * y * noise, angles_deg) for _, x, y in rows])
    power, error, elevations_deg = found[:, 0], found[:, 1], rows_deg
    if is_raster:
        elevations_deg = _divided(rows_deg, spans_deg[1].clip(*rows_deg[[0, -1]]), True)
        power, error = _power(rows_deg, power, error, elevations_deg)
    low = power - error
    for axis in (1, 0)[: 1 + is_raster]:
        # A parabola sags by an eighth of its second difference between two points.
        sag = np.maximum(np.diff(power, 2, axis), 0) / 8
        low -= np.pad(sag, [(1 - axis, 1 - axis), (axis, axis)], mode="edge")
    row, column = np.unravel_index(low.argmin(), low.shape)
    inside = [x for at, x, _ in rows if abs(at - np.clip(at, *spans_deg[1])) < _EDGE_DEG]
    gap_deg = max(_widest(x, span_deg) for x in inside or [row[1] for row in rows])
    return Dip(
        float(np.sqrt(max(low.min(), 0))),
        float(np.sqrt((np.maximum(power, 0) + error).min())),
        (float(angles_deg[column]), float(elevations_deg[row])),
        (gap_deg, _widest(rows_deg, spans_deg[1])),
    )


def _gaps(x: FloatArray, span: FloatArray) -> FloatArray:
    return np.diff(x)[(x[1:] > span[0] + _EDGE_DEG) & (x[:-1] < span[1] - _EDGE_DEG)]


def _widest(x: FloatArray, span: FloatArray) -> float:
    return float(_gaps(x, span).max(initial=0))


def _divided(x: FloatArray, span: FloatArray, is_raster: bool) -> FloatArray:
    gaps = max(len(_gaps(x, span)), 1)
    parts = np.clip(_MOST_ON_RASTER // gaps, _LEAST_PARTS, _PARTS) if is_raster else _PARTS
    return np.linspace(span[0], span[1], gaps * parts + 1)


def _power(
    x: FloatArray, power: FloatArray, noise: FloatArray, at: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The power at each of `at`, and its error. The samples run along the first axis."""
    after = np.searchsorted(x, at).clip(1, len(x) - 1)
    # Repeats, and samples that nearly coincide, would let noise bend the polynomial.
    kept = spaced(x.tolist(), float(np.median(x[after] - x[after - 1])) or 1e-9)
    x, power, noise = x[kept], power[kept], noise[kept]
    count, after = min(_POINTS, len(x)), np.searchsorted(x, at)

    def through(start: ArrayLike, count: int) -> tuple[FloatArray, FloatArray]:
        nodes = np.asarray(start, dtype=int).clip(0, len(x) - count)[:, None] + np.arange(count)
        own, others = x[nodes], ~np.eye(count, dtype=bool)
        apart = np.where(others, own[:, :, None] - own[:, None], 1)
        weights = np.prod((at[:, None] - own)[:, None] / apart, axis=2, where=others)
        variance = np.einsum("ij,ij...->i...", weights**2, noise[nodes] ** 2)
        return np.einsum("ij,ij...->i...", weights, power[nodes]), np.sqrt(variance)

    start, fewer = after - count / 2, max(count - 1, 1)
    found, passed_on = through(start, count)
    choices = (start - 1, count), (start + 1, count), (after - fewer / 2, fewer)
    changes = [np.abs(through(*choice)[0] - found) for choice in choices]
    return found, 2 * np.max(changes, axis=0) + passed_on
