"""A beam's limited regions, cut into narrow sectors whose power can be weighed one by one."""

from dataclasses import dataclass

import numpy as np

from beamhil.lut.array import Array, unit_vectors
from beamhil.lut.beam import Beam
from beamhil.lut.caps import check_cap
from beamhil.lut.limits import Region, lobe_width_deg, regions
from beamhil.lut.units import ComplexArray, FloatArray, IntArray

_MOST_CELLS = 20_000_000
_WIDEST_U = 0.02


@dataclass(frozen=True, eq=False)
class Sectors:
    """Samples of the pattern, grouped by sector and in order of it."""

    response: ComplexArray
    """Samples × elements."""
    measure: FloatArray
    """The length in u, or area in u and v, that each sample stands for."""
    sector: IntArray
    limits: FloatArray
    """Each sector's limit, as power."""

    def matrix(self, loads: FloatArray) -> ComplexArray:
        """Σ λ_i Q_i."""
        weights = loads[self.sector] * self.measure
        rows = self.response[weights > 0]
        return (rows.conj().T * weights[weights > 0]) @ rows

    def excess(self, weights: ComplexArray, hold: str) -> FloatArray:
        """Each sector's `peak` or `mean` power over its limit."""
        power = np.abs(self.response @ weights) ** 2
        starts = np.flatnonzero(np.diff(self.sector, prepend=-1))
        if hold == "peak":
            return np.maximum.reduceat(power, starts) / self.limits
        integrals = np.add.reduceat(power * self.measure, starts)
        return integrals / np.add.reduceat(self.measure, starts) / self.limits


@dataclass(frozen=True, eq=False)
class _Piece:
    angle_deg: FloatArray
    elevation_deg: FloatArray
    measure: FloatArray
    limit_db: float


def cut_sectors(array: Array, beam: Beam, kept: IntArray, width_u: float | None) -> Sectors | None:
    """The sectors of the sidelobes, notches and mask ceilings, as the `kept` elements see them."""
    lobe_u = float(np.radians(lobe_width_deg(array)))
    pieces = []
    for region in regions(array, beam, lobe_width_deg(array) / 4):
        if region.limit_db is None or region.kind in ("null", "floor"):
            continue
        if array.is_planar or region.elevation_deg.any():
            pieces += _patches(region, region.limit_db, width_u or lobe_u / 2)
            continue
        cut_u = width_u or min(_WIDEST_U, lobe_u / 6)
        right = region.angle_deg > (beam.steer_deg if region.kind == "sidelobe" else np.inf)
        for side in filter(len, (region.angle_deg[~right], region.angle_deg[right])):
            pieces += _strips(side, region.limit_db, cut_u, lobe_u)
    if not pieces:
        return None
    counts = [len(piece.measure) for piece in pieces]
    what = f"samples × elements for sector loading (beam {beam.name!r})"
    check_cap(sum(counts) * array.elements, _MOST_CELLS, what, 'Use method = "taper" or "convex".')
    angles_deg = np.concatenate([piece.angle_deg for piece in pieces])
    elevations_deg = np.concatenate([piece.elevation_deg for piece in pieces])
    return Sectors(
        array.response(angles_deg, elevations_deg)[:, kept],
        np.concatenate([piece.measure for piece in pieces]),
        np.repeat(np.arange(len(pieces)), counts),
        10 ** (np.array([piece.limit_db for piece in pieces]) / 10),
    )


def _strips(angles_deg: FloatArray, limit_db: float, width_u: float, lobe_u: float) -> list[_Piece]:
    """Equal sectors across a range of azimuths, each sampled for Simpson's rule."""
    u = np.sin(np.radians(angles_deg))
    edges = np.linspace(u.min(), u.max(), max(int(np.ceil(np.ptp(u) / width_u - 0.01)), 1) + 1)
    length_u = max(edges[1] - edges[0], 1e-6)
    rule = np.array([1, *[4, 2] * int(np.ceil(12 * length_u / lobe_u)), 4, 1], dtype=float)
    nodes_deg = np.degrees(np.arcsin(np.linspace(edges[:-1], edges[1:], len(rule), axis=1)))
    return [_Piece(nodes, 0 * nodes, rule * length_u / rule.sum(), limit_db) for nodes in nodes_deg]


def _patches(region: Region, limit_db: float, width_u: float) -> list[_Piece]:
    """The region's samples, grouped into squares in u and v."""
    cells = np.floor(unit_vectors(region.angle_deg, region.elevation_deg)[:, :2] / width_u)
    _, which, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    return [
        _Piece(
            region.angle_deg[members],
            region.elevation_deg[members],
            np.full(len(members), width_u**2 / len(members)),
            limit_db,
        )
        for members in np.split(np.argsort(which.ravel()), np.cumsum(counts)[:-1])
    ]
