"""The worst points of a pattern in some zones: found on a grid, then refined off it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.regions import lobe_width_deg
from beamhil.lut.beams.zones import Box, Zone
from beamhil.lut.core.size_limits import MAX_GRID_POINTS, check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.far_field.field import pattern, sampler

_MOST_FLAT_SAMPLES = 40_000_000
_MOST_TALL_SAMPLES = 1_000_000_000
"""A finder keeps about 50 bytes for a sample of a flat zone, and one byte for any other."""
_MOST_PEAKS = 4096
"""Of one zone with height. A pattern that is flat there would otherwise make every sample one."""


class Peaks(NamedTuple):
    """A zone's local maxima of |F|, edges included. For a floor they are the minima."""

    angle_deg: FloatArray
    elevation_deg: FloatArray
    level: FloatArray


Held = Callable[[FloatArray, FloatArray], NDArray[np.bool_]]
"""Whether the main lobe holds each of some azimuths and elevations."""


def vertex(before: FloatArray, at: FloatArray, after: FloatArray) -> FloatArray:
    """(y₊ − y₋) / 2(2y₀ − y₋ − y₊): a parabola's top, in steps from -1 to 1; 0 if it has none."""
    bend = 2 * at - before - after
    offset = np.divide(after - before, 2 * bend, out=np.zeros_like(bend), where=bend > 0)
    return np.minimum(np.maximum(offset, -1), 1)


def _is_tall(zone: Zone) -> bool:
    return bool(zone.cone) or zone.boxes[0].top_deg > zone.boxes[0].bottom_deg


def check_size(array: Array, zones: Sequence[Zone], frequencies: int) -> None:
    """Refuse finders at so many frequencies, the array's being the highest, if they are huge."""
    lobe_deg, flat, tall = lobe_width_deg(array), 0.0, 0.0
    for zone in zones:
        for low_deg, high_deg, bottom_deg, top_deg in zone.boxes:
            across, up = (high_deg - low_deg) / lobe_deg, (top_deg - bottom_deg) / lobe_deg
            if _is_tall(zone):
                tall += max(4 * across, 24) * max(4 * up, 24)
            else:
                flat += max(16 * across, 48) if across else 1
    hint = "State fewer frequencies or limits, or a narrower band."
    check_size_limit(flat, MAX_GRID_POINTS, "grid points in a beam's limits", hint)
    check_size_limit(flat * frequencies, _MOST_FLAT_SAMPLES, "grid points × frequencies", hint)
    check_size_limit(tall * frequencies, _MOST_TALL_SAMPLES, "grid points × frequencies", hint)


class PeakFinder:
    """Finds the lobe peaks of any weights on one array. It may keep `max_cells` of responses."""

    def __init__(self, array: Array, zones: Sequence[Zone], max_cells: int = 0) -> None:
        tall = [_is_tall(zone) for zone in zones]
        flat = [zone for zone, is_tall in zip(zones, tall, strict=True) if not is_tall]
        self._zones = zones
        self._strips = _Strips(array, flat, max_cells) if flat else None
        self._sheets = [
            _Sheet(array, zone, max_cells // (1 if zone.kind == "sidelobe" else sum(tall)))
            if is_tall
            else None
            for zone, is_tall in zip(zones, tall, strict=True)
        ]

    def find(
        self, weights: ComplexArray, within_db: float = 4.0, in_lobe: Held | None = None
    ) -> list[Peaks]:
        """Each zone's lobe peaks. Those more than `within_db` from its worst may be left out.

        A zone with a `lobe_bound` keeps those on its own side of the main lobe, which may be none.
        """
        flat = iter(self._strips.find(weights) if self._strips else ())
        return [
            sheet.find(weights, within_db, in_lobe)
            if sheet
            else own_part(zone, next(flat), in_lobe)
            for zone, sheet in zip(self._zones, self._sheets, strict=True)
        ]


def own_part(zone: Zone, peaks: Peaks, in_lobe: Held | None) -> Peaks:
    if in_lobe is None or zone.lobe_bound is None:
        return peaks
    kept = in_lobe(peaks.angle_deg, peaks.elevation_deg) == (zone.kind == "mainlobe")
    return Peaks(*(column[kept] for column in peaks))


class _Strips:
    """All zones without height, end to end in one vector, so that few calls serve them all."""

    def __init__(self, array: Array, zones: Sequence[Zone], max_cells: int) -> None:
        step_deg = lobe_width_deg(array) / 16
        boxes = [(k, box) for k, zone in enumerate(zones) for box in zone.boxes]
        axes = [box.axes(step_deg, 48)[0] for _, box in boxes]
        counts = np.array([len(axis) for axis in axes])
        owners = np.repeat([k for k, _ in boxes], counts)
        last = np.repeat(np.cumsum(counts) - 1, counts)
        first, index = last - np.repeat(counts - 1, counts), np.arange(len(last))
        self._array = array
        self._angles = np.concatenate(axes)
        self._elevations = np.repeat([float(box.bottom_deg) for _, box in boxes], counts)
        self._signs = np.array([-1.0 if zone.kind == "floor" else 1.0 for zone in zones])[owners]
        self._starts = np.searchsorted(owners, np.arange(len(zones) + 1))
        self._left, self._right = np.maximum(index - 1, first), np.minimum(index + 1, last)
        self._inner = np.maximum(np.minimum(np.maximum(index, first + 1), last - 1), first)
        self._sample = sampler(array, self._angles, self._elevations, max_cells)

    def find(self, weights: ComplexArray) -> list[Peaks]:
        height = self._signs * np.abs(self._sample(weights)) ** 2
        tops = np.flatnonzero(~((height < height[self._left]) | (height < height[self._right])))
        inner = self._inner[tops]
        left, right = self._left[inner], self._right[inner]
        offset = vertex(height[left], height[inner], height[right])
        angles = self._angles[inner] + offset * (self._angles[right] - self._angles[inner])
        elevations = self._elevations[tops]
        refined = self._signs[tops] * np.abs(pattern(self._array, weights, angles, elevations)) ** 2
        angles = np.where(refined > height[tops], angles, self._angles[tops])
        levels = np.sqrt(np.abs(np.maximum(refined, height[tops])))
        cuts = np.searchsorted(tops, self._starts).tolist()
        parts = map(slice, cuts, cuts[1:])
        return [Peaks(angles[part], elevations[part], levels[part]) for part in parts]


class _Sheet:
    """One zone with height: a raster, and the rim of its cone."""

    def __init__(self, array: Array, zone: Zone, max_cells: int) -> None:
        step_deg = lobe_width_deg(array) / 4
        self._array, self._zone = array, zone
        self._box: Box = zone.boxes[0]
        self._sign = -1.0 if zone.kind == "floor" else 1.0
        self._angles, self._elevations = self._box.axes(step_deg, 24)
        self._steps_deg = [np.ptp(a) / max(len(a) - 1, 1) for a in (self._angles, self._elevations)]
        self._sample = sampler(array, self._angles, self._elevations[:, None], max_cells)
        self._held = zone.holds(self._angles, self._elevations[:, None])
        rim = np.array(zone.cone.rim(step_deg) if zone.cone else [[], []])
        self._rim = rim[:, self._box.holds(*rim)]

    def find(self, weights: ComplexArray, within_db: float, in_lobe: Held | None) -> Peaks:
        height = np.where(self._held, self._sign * np.abs(self._sample(weights)), -np.inf)
        rows, columns = np.nonzero(_tops(height) & self._held)
        rim = self._sign * np.abs(pattern(self._array, weights, *self._rim))
        on_rim = _tops(rim[None])[0]
        angles = np.append(self._angles[columns], self._rim[0, on_rim])
        elevations = np.append(self._elevations[rows], self._rim[1, on_rim])
        heights = np.append(height[rows, columns], rim[on_rim])
        angles, elevations, heights = own_part(
            self._zone, Peaks(angles, elevations, heights), in_lobe
        )
        if not len(heights):
            return Peaks(angles, elevations, heights)
        kept = np.argsort(-heights, kind="stable")[:_MOST_PEAKS]
        kept = kept[~(heights[kept] < heights[kept[0]] * 10 ** (-self._sign * within_db / 20))]
        return self._climb(weights, angles[kept], elevations[kept], heights[kept])

    def _climb(
        self, weights: ComplexArray, angles: FloatArray, elevations: FloatArray, heights: FloatArray
    ) -> Peaks:
        """Move each point to the best of its eight neighbours, in shrinking steps."""
        box, cone = self._box, self._zone.cone
        across, up = np.delete(np.mgrid[-1:2, -1:2].reshape(2, -1), 4, axis=1)
        each = np.arange(len(angles))
        for fraction in 0.7 * 0.5 ** np.arange(8):
            tried = (
                np.clip(angles[:, None] + fraction * self._steps_deg[0] * across, *box[:2]),
                np.clip(elevations[:, None] + fraction * self._steps_deg[1] * up, *box[2:]),
            )
            if cone:
                moved = cone.nearest(*tried)
                held = box.holds(*moved)
                tried = (
                    np.where(held, moved[0], angles[:, None]),
                    np.where(held, moved[1], elevations[:, None]),
                )
            found = self._sign * np.abs(pattern(self._array, weights, *tried))
            best = each, found.argmax(axis=1)
            better = found[best] > heights
            angles = np.where(better, tried[0][best], angles)
            elevations = np.where(better, tried[1][best], elevations)
            heights = np.maximum(found[best], heights)
        return Peaks(angles, elevations, np.abs(heights))


def _tops(height: FloatArray) -> NDArray[np.bool_]:
    """The samples that none of their four neighbours exceeds."""
    padded = np.pad(height, 1, constant_values=-np.inf)
    beside = np.maximum(padded[1:-1, :-2], padded[1:-1, 2:])
    return ~(height < np.maximum(beside, np.maximum(padded[:-2, 1:-1], padded[2:, 1:-1])))
