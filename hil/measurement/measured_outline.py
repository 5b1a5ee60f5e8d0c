"""Where a measured main lobe ends, for a beam that states no width."""

import math

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import lobe_bound, lobe_width_deg
from beamhil.lut.beams.zones import Cone
from beamhil.lut.core.units import FloatArray, from_db, to_db
from beamhil.lut.far_field.cut import Cut
from beamhil.lut.far_field.outline import Magnitude, Outline, lobe_sizes, plane, trace_outline
from beamhil.measurement.interpolation import COVERAGE

_ORDER = 6
"""At four samples to a lobe, a pattern's own differences of this order are 0.2 % of its peak."""
_TOP_DB = -12.0
_MEDIAN_OVER_SIGMA = 0.6745


def scan_outline(
    array: Array,
    beam: Beam,
    frequency_hz: float,
    directions_deg: FloatArray,
    magnitude: FloatArray,
    noise_rms: float,
    method_uncertainty: FloatArray,
) -> Outline | None:
    """From a scan's readings (V); `None` if there are none, or the beam states its width.

    Two readings differ by noise with the deviation `noise_rms`. Half of the method's uncertainty
    is allowed for too, because an electronic scan's error changes from one reading to the next.
    """
    tuned, known = array.at(frequency_hz), np.isfinite(magnitude)
    if (bound := lobe_bound(array, beam)) is None or not known.any():
        return None
    noise = COVERAGE * noise_rms / math.sqrt(2) + float(np.median(method_uncertainty[known])) / 2
    directions_deg, magnitude = directions_deg[known], magnitude[known]
    if array.is_planar and np.ptp(directions_deg[:, 1]) > lobe_width_deg(tuned) / 2:
        between = _on_triangles(tuned, bound, directions_deg, magnitude)
        return trace_outline(tuned, beam, bound, between, noise=noise)
    order = np.argsort(directions_deg[:, 0])

    def along(angle_deg: FloatArray, _: FloatArray) -> FloatArray:
        return np.interp(angle_deg, directions_deg[order, 0], magnitude[order], np.nan, np.nan)

    return trace_outline(tuned, beam, bound, along, axis=0, noise=noise)


def cut_outline(array: Array, beam: Beam, cut: Cut) -> Outline | None:
    """From a file's cut, at the array's frequency; `None` if the beam states its width.

    A file does not state its noise. White noise of deviation σ has n-th differences of deviation
    σ·√C(2n, n), so those of the beam's top show it.
    """
    if (bound := lobe_bound(array, beam)) is None:
        return None
    axis, levels_db = int(cut.along == "elevation"), cut.samples[1] - cut.samples[1].max()
    top = np.where(levels_db > _TOP_DB, from_db(levels_db).real, np.nan)
    rough = np.abs(np.diff(top, _ORDER)) / top[_ORDER // 2 : -_ORDER // 2]
    rough = rough[~np.isnan(rough)]
    scatter = np.median(rough) / _MEDIAN_OVER_SIGMA if len(rough) >= _ORDER else 0.0
    noise_db = float(to_db(1 + COVERAGE * scatter * math.sqrt(2 / math.comb(2 * _ORDER, _ORDER))))

    def along(*direction_deg: FloatArray) -> FloatArray:
        return 10 ** ((cut.level_at(direction_deg[axis]) - cut.samples[1].max()) / 20)

    return trace_outline(array, beam, bound, along, axis=axis, noise_db=noise_db)


def _on_triangles(
    array: Array, bound: Cone, directions_deg: FloatArray, magnitude: FloatArray
) -> Magnitude:
    """Linear between readings, in lobes along u and v. There a slanted ridge is a round hill."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    def in_lobes(angle_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        points = plane(angle_deg, elevation_deg)
        return np.stack([points.real, points.imag], axis=-1) / lobe_sizes(array)

    near = bound.offset_deg(*directions_deg.T) < bound.width_deg + 2 * lobe_width_deg(array)
    try:
        between = LinearNDInterpolator(in_lobes(*directions_deg[near].T), magnitude[near])
    except (QhullError, ValueError):
        return lambda angle_deg, _: np.full(angle_deg.shape, np.nan)
    return lambda angle_deg, elevation_deg: between(in_lobes(angle_deg, elevation_deg))
