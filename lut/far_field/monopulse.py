"""What a monopulse tracker gets from a sum beam Σ and a difference beam Δ of the same direction.

    r = Δ/Σ,    dr/dθ = (Δ′·Σ − Δ·Σ′)/Σ²

θ is the azimuth or the elevation, in degrees. Both beams are the voltages that their codes give,
so neither is scaled to its own peak. Two uniform halves of N elements, d wavelengths apart, give
r = j·tan(π·N·d·(u − u₀)/2).

Their slope is about 1.39 for each half-power width of Σ.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import difference_axis
from beamhil.lut.beams.regions import lobe_width_deg
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.far_field.main_lobe import beamwidth_deg

Field = Callable[[FloatArray, FloatArray], ComplexArray]
"""F at azimuths and elevations."""

_STEP_LOBES = 1e-3
_NEWTON_STEPS = 4


class Monopulse(Schema):
    """A difference beam against its sum beam, in their steering direction.

    All is predicted, but that after a trim `null_offset_deg` is inferred from its readings.
    """

    sum: str
    """The name of the sum beam's entry."""
    axis: Literal["azimuth", "elevation"]
    slope_per_deg: float
    """Of Im(Δ/Σ), a voltage ratio, for each degree along `axis`."""
    slope_per_beamwidth: float | None = None
    """The same for each half-power width of Σ, which radar books call kₘ."""
    phase_deg: float
    """arg(Δ/Σ) just right of the null, or above it. It is 90° for ideal weights."""
    null_offset_deg: float
    """From the steering direction to the least |Δ|: the tracker's boresight error."""


def monopulse_of(
    array: Array, beam: Beam, weights: ComplexArray, sum_name: str, sum_weights: ComplexArray
) -> Monopulse:
    """`beam` and `weights` are the difference beam's, and `array` is at its frequency."""

    def field(own: ComplexArray) -> Field:
        return lambda angle_deg, elevation_deg: array.response(angle_deg, elevation_deg) @ own

    axis = difference_axis(beam) or 0
    delta, delta_slope = _with_slope(array, beam, field(weights))
    sigma, sigma_slope = _with_slope(array, beam, field(sum_weights))
    slope = (delta_slope * sigma - delta * sigma_slope) / sigma**2 if abs(sigma) > 1e-150 else 0j
    width_deg = beamwidth_deg(array, sum_weights, (beam.steer_deg, beam.steer_elevation_deg), axis)
    return Monopulse(
        sum=sum_name,
        axis="elevation" if axis else "azimuth",
        slope_per_deg=float(f"{slope.imag:.6g}"),
        slope_per_beamwidth=width_deg and round(slope.imag * width_deg, 4),
        phase_deg=round(float(np.angle(slope, deg=True)), 3),
        null_offset_deg=null_offset_deg(array, beam, field(weights)),
    )


def null_offset_deg(array: Array, beam: Beam, field: Field) -> float:
    """By Gauss-Newton steps of −Re(Δ/Δ′) on |Δ|², each of a quarter of a lobe at most."""
    offset_deg, most_deg = 0.0, lobe_width_deg(array) / 4
    for _ in range(_NEWTON_STEPS):
        value, slope = _with_slope(array, beam, field, offset_deg)
        if not slope:
            break
        offset_deg -= float(np.clip((value / slope).real, -most_deg, most_deg))
    return round(offset_deg, 4) + 0.0


def _with_slope(
    array: Array, beam: Beam, field: Field, offset_deg: float = 0.0
) -> tuple[complex, complex]:
    """F and dF/dθ near the steering direction, within the directions that the array covers."""
    axis, step_deg = difference_axis(beam) or 0, _STEP_LOBES * lobe_width_deg(array)
    at_deg = np.tile([[float(beam.steer_deg)], [beam.steer_elevation_deg]], 3)
    low_deg, high_deg = array.elevation_span_deg if axis else array.span_deg
    middle_deg = np.clip(at_deg[axis] + offset_deg, low_deg + step_deg, high_deg - step_deg)
    at_deg[axis] = middle_deg + step_deg * np.array([-1, 0, 1])
    before, value, after = field(*at_deg).tolist()
    return value, (after - before) / (2 * step_deg)
