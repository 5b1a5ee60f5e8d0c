"""Where a main lobe ends if the beam states no width: at the first minimum, all round.

Rays run outwards in direction cosines, where a lobe keeps its shape as it is steered. They start
from the steering direction, from each twin of a difference beam, and from the middle of each
stretch that the beam is shaped to fill. A dip is ripple, and no minimum, if it stays above half
power or lies in such a stretch. Predicted and measured patterns go through the same rule.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamhil.lut.arrays.array import Array, normal_cosine
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import is_difference
from beamhil.lut.beams.regions import shaped_boxes, span
from beamhil.lut.beams.zones import Box, Cone, directions_of, raster
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.far_field.field import Magnitude, magnitude_of

LEAST_RISE_DB = 0.1
"""A smaller rise is the roughness of tabulated element patterns, and no lobe. Empirical."""

_STEPS_PER_LOBE = 16
"""The first sidelobe of a −60 dB Chebyshev taper peaks only 0.15 lobes past its null."""
_RAYS, _MOST_RAYS = 48, 240
_TWIN_LOBES = 1.5
"""The twins of a difference beam peak within this many lobes of the steering direction."""


class _Rays(NamedTuple):
    """Rays × steps. A point of the plane is u + jv."""

    centre: complex
    stretch: complex
    """What a distance of 1 is along u and along v. It is 0 along an axis that is not followed."""
    bearings: FloatArray
    distances: FloatArray
    points: ComplexArray
    level: FloatArray


@dataclass(eq=False)
class Outline:
    """A pattern's main lobe. It never reaches beyond `bound`, even if it has no minimum there."""

    bound: Cone
    boxes: tuple[Box, ...]
    _parts: list[tuple[_Rays, FloatArray]] = field(default_factory=list)

    def holds(self, angle_deg: ArrayLike, elevation_deg: ArrayLike) -> NDArray[np.bool_]:
        points = plane(angle_deg, elevation_deg)
        held = np.zeros(points.shape, dtype=bool)
        for box in self.boxes:
            held |= box.holds(angle_deg, elevation_deg)
        for rays, ends in self._parts:
            offsets, (across, up) = points - rays.centre, (rays.stretch.real, rays.stretch.imag)
            x, y = offsets.real / (across or np.inf), offsets.imag / (up or np.inf)
            place = (np.arctan2(y, x) - rays.bearings[0]) / (2 * np.pi) * len(ends) % len(ends)
            if len(ends) == 2:
                end = ends[np.round(place).astype(int) % 2]
            else:
                before, after = (ends[(place.astype(int) + k) % len(ends)] for k in (0, 1))
                nearer = np.minimum(before, after)
                is_open = np.isinf(before + after)
                before, after = np.where(is_open, 0, before), np.where(is_open, 0, after)
                end = np.where(is_open, nearer, before + place % 1 * (after - before))
            held |= np.hypot(x, y) <= end
        return held & (
            self.bound.offset_deg(angle_deg, elevation_deg) < self.bound.width_deg - 1e-4
        )

    def seen(
        self, within: float = -np.inf, beyond: float = -np.inf
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The azimuth, elevation and |F| of the points on the rays.

        Only levels above `within` count before a ray's own minimum, and above `beyond` past it.
        """
        points, levels = [], []
        for rays, ends in self._parts:
            least = np.where(rays.distances <= ends[:, None], within, min(within, beyond))
            points.append(rays.points[rays.level > least])
            levels.append(rays.level[rays.level > least])
        return *_directions(np.concatenate(points)), np.concatenate(levels)

    def descending(self) -> NDArray[np.bool_]:
        """Which of all the points `seen` lie before their own ray's minimum."""
        return np.concatenate(
            [(rays.distances <= ends[:, None])[rays.level > -np.inf] for rays, ends in self._parts]
        )


def plane(angle_deg: ArrayLike, elevation_deg: ArrayLike) -> ComplexArray:
    """u + jv."""
    elevation = np.radians(elevation_deg)
    return np.asarray(np.sin(np.radians(angle_deg)) * np.cos(elevation) + 1j * np.sin(elevation))


def lobe_sizes(array: Array) -> FloatArray:
    """A lobe's width in u and in v: 1 / (D/λ + ½), with the array's depth counted in D."""
    extents = np.ptp(array.positions_wavelengths, axis=0)
    return 1 / np.maximum(np.hypot(extents[:2], extents[2]) + 0.5, 1)


def predicted_outline(array: Array, beam: Beam, bound: Cone, weights: ComplexArray) -> Outline:
    return trace_outline(array, beam, bound, magnitude_of(array, weights))


def trace_outline(
    array: Array,
    beam: Beam,
    bound: Cone,
    magnitude: Magnitude,
    *,
    axis: int | None = None,
    noise: float = 0.0,
    noise_db: float = 0.0,
) -> Outline:
    """`axis` is that of a single cut: 0 for azimuth, and 1 for elevation.

    A minimum counts once |F| has risen from it by more than `noise` (V) and `noise_db` explain.
    """
    axis = axis if array.is_planar else 0
    lobes, whole = lobe_sizes(array), span(array)
    steer = complex(plane(beam.steer_deg, beam.steer_elevation_deg))
    outline = Outline(bound, shaped_boxes(array, beam))
    rippled = [_with_height(box, lobes) for box in outline.boxes]

    def cast(centre: complex, half: complex = 0j) -> _Rays:
        """Rays from the middle of a stretch with these half-widths."""
        if axis is not None:
            centre = complex(steer.real, centre.imag) if axis else complex(centre.real, steer.imag)
        sizes = np.add(lobes, [half.real, half.imag]) * [axis != 1, axis != 0]
        most_lobes = float((sizes / lobes).max())
        count = min(4 * int(_RAYS * most_lobes / 4), _MOST_RAYS) if axis is None else 2
        bearings = np.linspace(0, 2 * np.pi, count, endpoint=False) + (axis or 0) * np.pi / 2
        ways = sizes[0] * np.cos(bearings) + 1j * sizes[1] * np.sin(bearings)
        lengths = np.abs(ways)
        ahead = (centre * ways.conj()).real / lengths
        horizon = np.sqrt(np.maximum(ahead**2 + 1 - abs(centre) ** 2, 0)) - ahead
        farthest = 2 * np.sin(np.radians(bound.width_deg) / 2) + abs(centre - steer)
        reach = (np.minimum(horizon, farthest) / lengths)[:, None]
        step = 1 / (_STEPS_PER_LOBE * most_lobes)
        distances = step * np.arange(int(reach.max() / step) + 3, dtype=np.float64)
        wanted, distances = distances < reach + step, np.minimum(distances, reach)
        points = centre + distances * ways[:, None]
        angles, elevations = _directions(points)
        wanted &= whole.holds(angles, elevations) & bound.holds(angles, elevations)
        level = np.full(points.shape, np.nan)
        level[wanted] = magnitude(angles[wanted], elevations[wanted])
        return _Rays(centre, complex(*sizes), bearings, distances, points, level)

    def add(rays: _Rays) -> None:
        level = rays.level
        dips = level < np.fmax.accumulate(level, axis=1) / 10 ** (LEAST_RISE_DB / 20) - noise
        dips[:, 1:] &= level[:, 1:] <= level[:, :-1]
        dips &= level < np.fmax.reduce(level, axis=None) / np.sqrt(2)
        if rippled:
            where = _directions(rays.points)
            dips &= ~np.any([box.holds(*where) for box in rippled], axis=0)
        lowest = np.minimum.accumulate(np.where(dips, level, np.inf), axis=1)
        risen = level > lowest * 10 ** ((LEAST_RISE_DB + noise_db) / 20) + noise
        each = np.arange(len(level))
        bottom = lowest[each, risen.argmax(axis=1)]
        # Nearly a step more, so that the end is never short of the minimum and on the skirt.
        after = np.minimum((lowest <= bottom[:, None]).argmax(axis=1) + 1, level.shape[1] - 1)
        ends = rays.distances[each, after] - 1e-6
        outline._parts.append((rays, np.where(risen.any(axis=1), ends, np.inf)))

    def is_reached(points: ComplexArray) -> bool:
        return bool(Outline(bound, (), outline._parts).holds(*_directions(points)).all())

    corners = [plane(*raster(*np.reshape(box, (2, 2)))) for box in outline.boxes]
    for own in sorted(corners, key=lambda own: -abs(own[-1] - own[0])):
        if not is_reached(own):
            add(cast(complex(own.mean()), complex(np.ptp(own.real), np.ptp(own.imag)) / 2))
    for centre in _twins(cast(steer)) if is_difference(beam) else [steer]:
        if not outline._parts or not is_reached(np.array(centre)):
            add(cast(centre))
    return outline


def _directions(points: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """The inverse of `plane`."""
    u, v = points.real, points.imag
    return directions_of(np.stack([u, v, normal_cosine(u, v)], axis=-1))


def _twins(rays: _Rays) -> list[complex]:
    """The highest point near the centre, and the highest on the other side of it."""
    near = np.where(rays.distances <= _TWIN_LOBES, np.nan_to_num(rays.level), 0)
    ray, step = np.unravel_index(near.argmax(), near.shape)
    opposite = (ray + len(near) // 2) % len(near)
    return [
        complex(rays.points[ray, step]),
        complex(rays.points[opposite, near[opposite].argmax()]),
    ]


def _with_height(box: Box, lobes: FloatArray) -> Box:
    """A stretch along one axis ripples across the beam's whole width on the other."""
    across, up = box.high_deg > box.low_deg, box.top_deg > box.bottom_deg
    wider_deg, taller_deg = np.degrees(lobes) / 2 * [up and not across, across and not up]
    return Box(*np.add(box, [-wider_deg, wider_deg, -taller_deg, taller_deg]).tolist())
