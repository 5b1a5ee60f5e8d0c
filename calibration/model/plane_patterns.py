"""Embedded patterns from each element's field on a scanner's plane.

A design needs every direction, so a little beyond the valid ones each pattern keeps its last
value. Real elements fall off there, so that errs towards lower sidelobes. No verdict uses it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamhil.calibration.model.element_patterns import PatternInterpolator, PatternSamples
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.arrays.element_patterns import SampledPatterns
from beamhil.lut.beams.zones import directions_of, raster
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.near_field.plane import Plane
from beamhil.lut.near_field.probes import Probe, ProbeSettings
from beamhil.lut.near_field.transform import Transform

PROBE_AXIS_DEG = np.linspace(-90, 90, 31)
_TRUSTED = 1.25
"""Times the valid tangents. The continued field holds about so far."""
_RASTER_PER_LOBE = 3
_USUAL_ERROR = 0.005
"""Of a pattern, for the trim."""


def probe_raster(probe: Probe, frequency_hz: float) -> ComplexArray:
    """Azimuths × elevations of the probe's own pattern, so that a calibration needs no file."""
    u, v, _ = np.moveaxis(unit_vectors(PROBE_AXIS_DEG[:, None], PROBE_AXIS_DEG), -1, 0)
    return probe.gain(u, -v, frequency_hz)


@dataclass(frozen=True, eq=False)
class PlanePatterns(PatternSamples):
    """`values` is frequencies × elements × rows × columns, and zero for a channel that is dead.

    `directions_deg` are two corners of the valid directions.
    """

    positions_m: FloatArray
    plane: Plane
    probes: ComplexArray
    """Each frequency's `probe_raster`."""

    def transform(self, k: int) -> Transform:
        own_hz, own = self.frequencies_hz[[k]], self.probes[k][None, :, :, None]
        pattern = SampledPatterns(own_hz, PROBE_AXIS_DEG, own, elevations_deg=PROBE_AXIS_DEG)
        return Transform(self.plane, float(own_hz[0]), Probe(ProbeSettings(), pattern))

    def gain(self, angle_deg: FloatArray, elevation_deg: FloatArray, k: int) -> ComplexArray:
        return self._raster(k).gain(angle_deg.clip(-90, 90), elevation_deg, self.frequencies_hz[k])

    def shared_phasor(self, angle_deg: float, elevation_deg: float, k: int) -> complex:
        at = np.array([angle_deg]), np.array([elevation_deg])
        products = self.gain(*at, k) * self.base_gain(*at, self.frequencies_hz[k]).conj()
        return complex(np.exp(1j * np.angle(products.sum())))

    @cached_property
    def interpolator(self) -> PatternInterpolator:
        level = float(np.abs(self.gain(np.zeros(1), np.zeros(1), 0)).mean())
        return PatternInterpolator(unit_vectors([0.0], 0.0), _USUAL_ERROR * level, 0.0)

    def _raster(self, k: int) -> SampledPatterns:
        if k not in self._rasters:
            array = Array(self.positions_m, float(self.frequencies_hz[k]))
            width = np.ptp(array.positions_wavelengths, axis=0).max() + 2
            axis_deg = np.linspace(
                -90, 90, 2 * max(int(_RASTER_PER_LOBE * np.pi * width / 2), 30) + 1
            )
            u, v, w = unit_vectors(*raster(axis_deg, axis_deg)).T
            tangents = np.column_stack([u, v]) / np.maximum(w, 1e-9)[:, None]
            ends = _TRUSTED * np.maximum(self.plane.tangents * [-1, 1], 0.01)
            tangents /= np.max(
                [-tangents / ends[:, 0], tangents / ends[:, 1]], axis=(0, 2), initial=1
            )[:, None]
            held_deg = np.column_stack(directions_of(np.column_stack([tangents, 1 + 0 * w])))
            gains = self.transform(k).far_field(self.values[k], held_deg).T
            gains /= array.position_phase(*held_deg.T)
            if not (live := self.values[k].any(axis=(1, 2))).all():
                gains[:, ~live] = gains[:, live].mean(axis=1, keepdims=True)
            self._keep_raster(
                k, axis_deg, gains.reshape(len(axis_deg), len(axis_deg), -1).swapaxes(0, 1)
            )
        return self._rasters[k]
