"""The finite-range manifold: the steering vector of a probe at distance R from the origin.

    aₙ(r̂, R) = aₙ(r̂)·(R/Rₙ)·exp(−jk·(Rₙ − R + rₙ·r̂))        Rₙ = |R·r̂ − rₙ|

The factor is a spherical wave exp(−jkRₙ)/Rₙ over the plane wave that it tends to as R grows. Each
element's pattern is still taken at r̂, with no parallax.

Source: the spherical-wavefront model in MathWorks, "Examine the Response of a Focused Phased
Array", mathworks.com/help/phased/ug/examine-the-response-of-a-focused-array.html.
"""

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray


def spherical_wave(
    array: Array, at: tuple[ArrayLike, ArrayLike], distance_m: float | None
) -> ComplexArray:
    """aₙ(r̂, R)/aₙ(r̂) along a last axis, for probes `at` (azimuth, elevation) in degrees.

    `None` is the far field.
    """
    if distance_m is None:
        return np.ones(array.elements, dtype=complex)
    direction = unit_vectors(*at)
    distance = distance_m * array.frequency_hz / LIGHT_M_PER_S
    positions = array.positions_wavelengths
    plane_paths = distance - direction @ positions.T
    paths = np.sqrt(
        np.maximum(distance * (2 * plane_paths - distance) + np.sum(positions**2, 1), 0)
    )
    return distance / paths * np.exp(-2j * np.pi * (paths - plane_paths))


def probe_steering_vector(
    array: Array, at: tuple[float, float], distance_m: float | None
) -> ComplexArray:
    """The probe's steering vector aₙ(r̂, R)."""
    return array.response(*at)[0] * spherical_wave(array, at, distance_m)
