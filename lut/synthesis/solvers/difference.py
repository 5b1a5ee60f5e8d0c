"""What the methods share of a monopulse difference beam: its null, its slope and its twin lobes.

With s the offset in u (or v) from the steering direction, F ≈ j2π·s·Σₙ xₙ·aₙ·wₙ beside the null.
So the steepest slope for weights of at most 1 comes from two halves in antiphase, and that for a
given power from amplitudes in proportion to xₙ.

A level is against the higher twin, whose place depends on the weights. So a solver is given the
twins of a first guess, and solves again with those of its answer. The level there is never above
the true peak, so the limits hold after every pass.

Behind phase shifters the null squints across a band, and holding it deep there flattens the slope.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from beamhil.lut.arrays.array import Array, live_elements, live_manifold, unit_vectors
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import difference_axis
from beamhil.lut.beams.regions import mainlobe_zone, span
from beamhil.lut.beams.zones import directions_of
from beamhil.lut.core.units import ComplexArray, FloatArray

_TWIN_LOBES = 1.5
"""The twins are sought within this many lobes of the null, as `far_field.outline` seeks them."""
_STEPS = 96


def lever_wavelengths(array: Array, axis: int) -> FloatArray:
    """Each element's offset along an axis from the middle of the working ones; 0 if it failed."""
    along = array.positions_wavelengths[:, axis]
    lever = along - along[live_elements(array)].mean()
    lever[list(array.failed)] = 0
    return np.where(np.abs(lever) > 1e-9, lever, 0)


def in_antiphase(array: Array, beam: Beam, steered: ComplexArray) -> ComplexArray:
    """Steered weights with one half turned by −90° and the other by +90°, so that F is real.

    An element in the middle is off, unless the beam is phase-only.
    """
    sides = np.sign(lever_wavelengths(array, difference_axis(beam) or 0))
    return steered * np.where(sides, -1j * sides, beam.phase_only)


@dataclass(frozen=True, eq=False)
class Twins:
    """The two lobes of some weights, and the linear conditions that keep them a difference beam."""

    top_deg: tuple[float, float]
    """The azimuth and elevation of the higher lobe."""
    slope: ComplexArray
    """A row of length 1. Its product with the weights is real, and in proportion to their slope."""
    zeros: ComplexArray
    """Rows whose product with the weights is 0: the null, and on a plane the slope across it."""
    balance: ComplexArray
    """A row, if both lobes are in view. Its real part is 0 if their array factors are equal."""

    @classmethod
    def of(cls, array: Array, beam: Beam, weights: ComplexArray) -> Self:
        axis = difference_axis(beam) or 0
        levers = [lever_wavelengths(array, own) for own in (axis, 1 - axis)]
        null = live_manifold(array, beam.steer_deg, beam.steer_elevation_deg)[0]
        slope = _unit(null * levers[0])
        zeros = [_unit(null * factor) for factor in (np.ones(1), levers[1]) if factor.any()]
        tops = [_top(array, beam, weights, axis, side) for side in (1, -1)]
        rows = [live_manifold(array, *top)[0] for top, _ in tops]
        # The first wins a tie, so that rounding does not choose the side.
        higher = int(abs(rows[1] @ weights) > 1.001 * abs(rows[0] @ weights))
        balance = _real_for(_unit(rows[0]), weights) - _real_for(_unit(rows[1]), weights)
        in_view = all(is_whole for _, is_whole in tops)
        return cls(
            tops[higher][0], _real_for(slope, weights), np.array(zeros), balance[None][:in_view]
        )


def _top(
    array: Array, beam: Beam, weights: ComplexArray, axis: int, side: int
) -> tuple[tuple[float, float], bool]:
    """The highest direction on one side of the null, and whether the view reaches beyond it."""
    lobe_u = 1 / (np.ptp(array.positions_wavelengths[:, axis]) + 0.5)
    vectors = np.tile(unit_vectors(beam.steer_deg, beam.steer_elevation_deg), (_STEPS + 1, 1))
    vectors[:, axis] += side * np.linspace(0, _TWIN_LOBES * lobe_u, _STEPS + 1)
    heights = 1 - np.sum(vectors[:, :2] ** 2, axis=1)
    vectors[:, 2] = np.sqrt(np.maximum(heights, 0))
    angles, elevations = directions_of(vectors)
    in_view = (heights >= 0) & span(array).holds(angles, elevations)
    is_near = in_view & mainlobe_zone(array, beam).holds(angles, elevations)
    is_near[0] = True
    levels = np.abs(live_manifold(array, angles[is_near], elevations[is_near]) @ weights)
    top = int(np.flatnonzero(is_near)[levels.argmax()])
    return (float(angles[top]), float(elevations[top])), bool(in_view[min(top + 1, _STEPS)])


def _unit(row: ComplexArray) -> ComplexArray:
    return row / max(float(np.linalg.norm(row)), 1e-300)


def _real_for(row: ComplexArray, weights: ComplexArray) -> ComplexArray:
    return row * np.exp(-1j * np.angle(row @ weights))
