"""The shape of a pattern's main lobe."""

import math

import numpy as np

from beamhil.lut.array import Array
from beamhil.lut.beam import Beam
from beamhil.lut.far_field.field import pattern
from beamhil.lut.far_field.zones import Box, Cone, samples_deg
from beamhil.lut.limits import lobe_width_deg, mainlobe_deg, span
from beamhil.lut.units import ComplexArray, FloatArray

_NEAR = 64
"""Samples, at eight to a lobe, within which all but shaped beams fall to half power."""


def beamwidth_deg(
    array: Array, weights: ComplexArray, peak_deg: tuple[float, float], in_elevation: bool = False
) -> float | None:
    """The half-power width of the cut through a peak; `None` if the cut ends before a crossing."""
    patterns = array.patterns
    known = Box(*patterns.span_deg, *patterns.elevation_span_deg) if patterns else None
    centre_deg = peak_deg[in_elevation]

    def power(cut_deg: FloatArray) -> FloatArray:
        where = (peak_deg[0], cut_deg) if in_elevation else (cut_deg, peak_deg[1])
        return np.abs(pattern(array, weights, *where)) ** 2

    half = power(np.array([centre_deg]))[0] / 2
    ends_deg = (
        (known[2:] if in_elevation else known[:2]) if known else centre_deg + np.array([-180, 180])
    )
    crossings_deg = []
    for end_deg in ends_deg:
        offsets_deg = samples_deg(0, abs(end_deg - centre_deg), lobe_width_deg(array) / 8)
        cut_deg = centre_deg + math.copysign(1, end_deg - centre_deg) * offsets_deg
        if (power(cut_deg[:_NEAR]) < half).any():
            cut_deg = cut_deg[:_NEAR]
        for _ in range(2):
            levels = power(cut_deg)
            past = int(np.argmax(levels < half))
            if not past:
                return None
            pair = [past, past - 1]
            crossing_deg = float(np.interp(half, levels[pair], cut_deg[pair]))
            cut_deg = np.linspace(cut_deg[past - 1], cut_deg[past], 33)
        crossings_deg.append(crossing_deg)
    return crossings_deg[1] - crossings_deg[0]


def designed_mainlobe_deg(
    array: Array, beam: Beam, weights: ComplexArray, top_deg: float = 0
) -> float:
    """A half-width beyond which the highest level is that of the highest true sidelobe.

    It is the offset of the nearest first minimum, or more if the main lobe is lopsided and still
    above the sidelobes there. Ripple within `top_deg` of the steering direction is main lobe.
    """
    planar = array.is_planar
    offsets_deg = samples_deg(0, 180, lobe_width_deg(array) / (8 if planar else 20))
    turns_deg = np.arange(0, 360, 10 if planar else 180)
    axis = Cone(beam.steer_deg, beam.steer_elevation_deg, 0)
    angles, elevations = axis.around(offsets_deg, turns_deg[:, None])
    seen = np.logical_and.accumulate(span(array).holds(angles, elevations), axis=1)
    levels = np.zeros(seen.shape)
    levels[seen] = np.abs(pattern(array, weights, angles[seen], elevations[seen] * planar))
    fallen = np.logical_or.accumulate(levels < levels[:, :1] / math.sqrt(2), axis=1)
    rising = (np.diff(levels, append=0) > 0) & (offsets_deg >= top_deg)
    beyond = np.logical_or.accumulate(fallen & rising, axis=1)
    if not beyond.any():
        return mainlobe_deg(array, beam)
    skirt = ~beyond & (levels > levels[beyond].max())
    first_minimum_deg = offsets_deg[beyond.any(axis=0).argmax()]
    skirt_deg = offsets_deg[skirt.any(axis=0)].max(initial=0) + offsets_deg[1]
    return min(math.ceil(100 * max(first_minimum_deg, skirt_deg)) / 100, 180.0)
