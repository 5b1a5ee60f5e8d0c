"""Schelkunoff's null placement: each null is a root of the array's polynomial.

    F = Σₙ wₙ·zⁿ = c·Πᵢ(z − zᵢ)        z = exp(j2π·d·u), with d in wavelengths

N − 1 roots fix the N weights. With fewer, the weights are the nearest to a steered taper that have
F = 0 at each null and d|F|/dθ = 0 at `steer_deg`. Those constraints are linear, so they also serve
uneven arrays, embedded patterns and planar arrays.

`details.roots` lists a straight line's roots as [re, im]. Uneven positions go on their common grid,
`grid_wavelengths`. If that polynomial's degree is too high, the roots are for positions rounded by
`grid_error_wavelengths`. The weights are always for the true positions.

Source: "Schelkunoff Polynomial Method", antenna-theory.com/arrays/weights/zeros.php.
"""

from collections import Counter
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from beamhil.lut.arrays.array import Array, live_elements, live_manifold
from beamhil.lut.arrays.conformal import is_curved
from beamhil.lut.arrays.polynomial import MAX_DEGREE, ArrayPolynomial, weights_from_roots
from beamhil.lut.arrays.sparse import common_grid
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import lobe_width_deg
from beamhil.lut.core.errors import InputError, UnreachableError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.size_limits import MAX_ELEMENTS
from beamhil.lut.core.units import ComplexArray, IntArray
from beamhil.lut.far_field.field import pattern
from beamhil.lut.far_field.main_lobe import designed_mainlobe_deg
from beamhil.lut.synthesis.methods.method import Solution, options_of
from beamhil.lut.synthesis.solvers.linear_constraints import distinct_nulls, nearest_weights, placed


class Root(Schema):
    """z = radius·exp(jψ). Off the unit circle it is a filled null. ψ may be in invisible space."""

    psi_deg: Annotated[float, Field(ge=-360, le=360)]
    radius: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0


class SchelkunoffOptions(Schema):
    roots: Annotated[tuple[Root, ...], Field(max_length=MAX_ELEMENTS)] = ()
    """Roots besides those of the beam's nulls. One that is listed twice is a double root."""


def solve(array: Array, beam: Beam) -> Solution:
    options = options_of(beam, SchelkunoffOptions)
    roots = [r.radius * np.exp(1j * np.radians(r.psi_deg % 360)) for r in options.roots]
    powers = _powers(array)
    if roots and powers is None:
        raise InputError(
            f"beam {beam.name!r}: options.roots need an evenly spaced straight line of working "
            "elements without patterns. On this array, give `nulls` instead."
        )
    nulls = distinct_nulls(array, beam)
    freedom = array.elements - len(array.failed) - 1
    spare = freedom - len(roots) - len(nulls)
    if spare < 0:
        raise UnreachableError(
            f"beam {beam.name!r}: {freedom - spare} nulls and roots are asked for, and "
            f"{freedom + 1} working elements can place at most {freedom}. Remove {-spare}."
        )
    if spare > 0:
        fixed = nulls[:0] if powers is None else _root_rows(roots, powers)
        weights = _with_pointing(array, beam, fixed, spare)
    elif powers is not None:
        first, second = np.argsort(powers)[:2] if freedom else (0, 0)
        weights = weights_from_roots([*roots, *(nulls[:, second] / nulls[:, first])])[powers]
    else:
        live = live_elements(array)
        weights = np.zeros(array.elements, dtype=complex)
        weights[live] = np.linalg.svd(nulls[:, live])[2][-1].conj()
    field = pattern(array, weights, beam.steer_deg, beam.steer_elevation_deg)
    weights = weights * np.exp(-1j * np.angle(field))
    width_deg = designed_mainlobe_deg(array, beam, weights)
    return Solution(weights, width_deg, details=_details(array, weights))


def _powers(array: Array) -> IntArray | None:
    """Each element's power of z, if the array is an ideal uniform line."""
    if array.is_planar or is_curved(array) or array.patterns or array.failed:
        return None
    grid = common_grid(array.positions_wavelengths[:, 0], array.elements - 1)
    return grid[1] if grid else None


def _root_rows(roots: list[complex], powers: IntArray) -> ComplexArray:
    """Conditions that the polynomial, and for a repeated root its derivatives, be zero."""
    centred = powers / powers.max() * 2 - 1
    rows = [np.empty((0, len(powers)), dtype=complex)]
    for root, times in Counter(roots).items():
        values = root ** (powers - powers.max() * (abs(root) > 1))
        rows.append(np.polynomial.legendre.legvander(centred, times - 1).T * values)
    return np.vstack(rows)


def _with_pointing(array: Array, beam: Beam, fixed: ComplexArray, spare: int) -> ComplexArray:
    """Weights with their nulls, and with a stationary |F| in the steering direction.

    F is made real there, so |F| is stationary if Re F is. At endfire it always is. The central
    difference spans ±10⁻⁴ of a lobe, and is scaled up to be comparable with the other rows.
    """
    steer = beam.steer_deg, beam.steer_elevation_deg
    a0 = live_manifold(array, *steer)
    step_deg = lobe_width_deg(array) * 1e-4 * np.array([-1, 1])
    sides = [live_manifold(array, np.clip(steer[0] + step_deg, *array.span_deg), steer[1])]
    if array.is_planar and spare > 1:
        elevations_deg = np.clip(steer[1] + step_deg, *array.elevation_span_deg)
        sides.append(live_manifold(array, steer[0], elevations_deg))
    slopes = [(side[1] - side[0]) * 1e3 for side in sides if abs(steer[0]) < 90]

    def place(start: ComplexArray, zeros: ComplexArray) -> ComplexArray:
        cancelled = np.vstack([fixed, zeros])
        rows = np.vstack([a0, -1j * a0, *slopes, cancelled, -1j * cancelled])
        desired = np.zeros(len(rows))
        # The magnitude that the beam has left once the nulls are in, which costs least to keep.
        projected = start - np.linalg.lstsq(cancelled, cancelled @ start)[0]
        desired[0] = max(abs(a0[0] @ projected), 1e-3 * abs(a0[0] @ start))
        return nearest_weights(beam, start, rows, desired)

    return placed(array, beam, place, spare - 1)


def _details(array: Array, weights: ComplexArray) -> dict[str, Any]:
    if array.is_planar or is_curved(array) or not 0 < array.elements - 1 <= MAX_DEGREE:
        return {}
    polynomial = ArrayPolynomial.of(array, weights)
    try:
        roots = polynomial.roots()
    except UnreachableError:
        # The weights do not depend on them.
        return {}
    return {
        "roots": np.column_stack([roots.real, roots.imag]).tolist(),
        "grid_wavelengths": polynomial.step_wavelengths,
        "grid_error_wavelengths": polynomial.position_error_wavelengths,
    }
