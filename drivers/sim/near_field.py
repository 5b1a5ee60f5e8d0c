"""The simulated antenna as a scanner's probe sees it.

Elements that share one pattern g send rays, (z/r)·exp(−jkr)·g·P, which are then coupled. Embedded
patterns hold waves from the whole aperture, so for them the field is Weyl's integral

    b = (z/λ)/j · ∫∫ a(u, v)·P·exp(−jk·(x·u + y·v + z·w)) dφ dw,

over w from 1 to 0 and on down the imaginary axis, where a keeps its value at the horizon. Straight
in front of an element, either gives the level that it has on a far-field range.
"""

import numpy as np

from beamhil.drivers.protocols import Place
from beamhil.drivers.sim.antenna import SimulatedAntenna
from beamhil.drivers.sim.settings import SimSettings
from beamhil.lut.arrays.array import ElementPatterns, unit_vectors
from beamhil.lut.beams.zones import directions_of
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, FloatArray, wavelength_mm
from beamhil.lut.readers.element_pattern import read_element_pattern

_RIPPLE_PERIOD_MM = 61.0, 47.0
_EVANESCENT_NODES, _DECAYS = 6, 12.0
_KEPT_CELLS = 2**25


class SimulatedPlane:
    def __init__(self, settings: SimSettings, antenna: SimulatedAntenna) -> None:
        self._settings, self._antenna, array = settings, antenna, antenna.array
        self._positions_mm, path = 1e3 * array.positions_m, settings.scanner_probe_pattern
        self._distance_mm = settings.scanner_distance_mm or 3 * wavelength_mm(array.frequency_hz)
        self._pattern = path and read_element_pattern(path, array.frequency_hz, "auto", None)
        self._waves: dict[tuple[float, int], tuple[ComplexArray, ComplexArray]] = {}
        if array.patterns and not any(array.patterns.elevation_span_deg):
            raise InputError(
                "The simulated patterns are one cut, and a scanner's plane needs elevations too."
            )

    def at_probe(self, place: Place, frequencies_hz: FloatArray) -> ComplexArray:
        """Frequencies × elements: the direct path, and the bounce between probe and array."""
        settings, probe_mm = self._settings, self._true_mm(place)
        own = self._integral if self._antenna.array.has_embedded_patterns else self._rays
        found = own(probe_mm, frequencies_hz)
        if settings.probe_reflection_db is not None:
            probe_mm[2] += 2 * self._distance_mm
            found += 3 * 10 ** (settings.probe_reflection_db / 20) * own(probe_mm, frequencies_hz)
        return found

    def echo_phasors(self, place: Place, offsets_deg: FloatArray, hz: FloatArray) -> ComplexArray:
        """Frequencies × echoes. Each comes back from its wall as a plane wave."""
        paths_mm = -unit_vectors(*offsets_deg.T)[:, :2] @ self._true_mm(place)[:2]
        return np.exp(-2j * np.pi * np.outer(hz / wavelength_mm(1.0), paths_mm))

    def _true_mm(self, place: Place) -> FloatArray:
        """A lead screw ripples along x, and the rail in height."""
        ripples = np.sin(2 * np.pi * place.x_mm / np.array(_RIPPLE_PERIOD_MM))
        along_mm, out_mm = self._settings.scanner_ripple_mm * ripples / 2**0.5
        x_mm, y_mm = np.subtract(place, self._settings.scanner_offset_mm)
        z_mm = self._positions_mm[:, 2].max() + self._distance_mm
        return np.array([x_mm + along_mm, y_mm, z_mm + out_mm])

    def _probe(self, vectors: FloatArray, frequency_hz: float) -> ComplexArray:
        """A waveguide is a row of Huygens sources under a half cosine, and is summed as such."""
        settings = self._settings
        if self._pattern:
            with_axis = np.vstack([vectors * [1, -1, 1], [0, 0, 1]])
            angles, elevations = _within(self._pattern, with_axis)
            gains = self._pattern.gain(angles, elevations, frequency_hz)[:, 0]
            return gains[:-1] / gains[-1]
        across, along, w = vectors.T[
            [0, 1, 2] if settings.scanner_polarisation == "y" else [1, 0, 2]
        ]
        found = np.sqrt(np.maximum(1 - along**2, 0)) + 0j
        if settings.scanner_waveguide_mm:
            nodes = (np.arange(8) - 3.5) / 8
            broad, narrow = np.outer(settings.scanner_waveguide_mm, nodes) / wavelength_mm(
                frequency_hz
            )
            taper = np.cos(np.pi * nodes) / np.cos(np.pi * nodes).sum()
            found = np.cos(2 * np.pi * np.outer(across, broad)) @ taper * (1 + w) / 2 + 0j
            found *= np.cos(2 * np.pi * np.outer(along, narrow)).mean(axis=1)
        return found

    def _rays(self, probe_mm: FloatArray, frequencies_hz: FloatArray) -> ComplexArray:
        array, apart_mm = self._antenna.array, probe_mm - self._positions_mm
        r_mm = np.linalg.norm(apart_mm, axis=1)
        vectors = apart_mm / r_mm[:, None]
        waves = np.exp(-2j * np.pi * np.outer(frequencies_hz / wavelength_mm(1.0), r_mm))
        waves *= self._distance_mm / r_mm
        is_steady = not (self._pattern or self._settings.scanner_waveguide_mm)
        waves *= [self._probe(vectors, hz) for hz in frequencies_hz[: 1 if is_steady else None]]
        if patterns := array.patterns:
            angles, elevations = _within(patterns, vectors)
            waves *= np.array(
                [patterns.gain(angles, elevations, hz).diagonal() for hz in frequencies_hz.tolist()]
            )
        return self._antenna.embedded(waves[:, None], frequencies_hz)[:, 0]

    def _integral(self, probe_mm: FloatArray, frequencies_hz: FloatArray) -> ComplexArray:
        reach_mm = np.linalg.norm(probe_mm - self._positions_mm, axis=1).max()
        found = []
        for frequency_hz in frequencies_hz.tolist():
            # The phase turns this often over the hemisphere, rounded up so that it can be kept.
            turns = 8 * int(reach_mm / wavelength_mm(frequency_hz) / 8 + 1)
            if (frequency_hz, turns) not in self._waves:
                if sum(own.size for _, own in self._waves.values()) > _KEPT_CELLS:
                    self._waves.clear()
                self._waves[frequency_hz, turns] = self._plane_waves(frequency_hz, turns)
            wavevectors, amplitudes = self._waves[frequency_hz, turns]
            found.append(np.exp(-1j * (wavevectors @ probe_mm)) @ amplitudes)
        return np.array(found)

    def _plane_waves(self, frequency_hz: float, turns: int) -> tuple[ComplexArray, ComplexArray]:
        array, length_mm = self._antenna.array, wavelength_mm(frequency_hz)
        nodes, weights = np.polynomial.legendre.leggauss(3 * turns + 8)
        theta = np.pi / 4 * (nodes + 1)
        w, dw = np.cos(theta), np.pi / 4 * weights * np.sin(theta)
        nodes, weights = np.polynomial.legendre.leggauss(_EVANESCENT_NODES + turns // 2)
        half = _DECAYS * length_mm / (4 * np.pi * self._distance_mm)
        w, dw = np.append(w, -1j * half * (nodes + 1)), np.append(dw, 1j * half * weights)
        phi = 2 * np.pi * np.arange(count := 8 * turns + 24) / count
        sine = np.sqrt(1 - w**2)[:, None]
        parts = np.broadcast_arrays(sine * np.cos(phi), sine * np.sin(phi), w[:, None])
        vectors = np.stack(parts, axis=-1).reshape(-1, 3)
        visible = vectors.real / np.linalg.norm(vectors.real, axis=1, keepdims=True)
        assert array.patterns
        angles, elevations = _within(array.patterns, visible)
        gains = self._antenna.manifold(angles, elevations, np.array([frequency_hz]))[0]
        gains /= array.at(frequency_hz).position_phase(angles, elevations)
        wavevectors = 2 * np.pi / length_mm * vectors
        gains *= np.exp(1j * (wavevectors @ self._positions_mm.T))
        scale = np.repeat(dw, count) * 2 * np.pi / count * self._distance_mm / length_mm / 1j
        return wavevectors, gains * (scale * self._probe(visible, frequency_hz))[:, None]


def _within(patterns: ElementPatterns, vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Azimuths and elevations. Beyond a pattern's data, its edge is held."""
    angles_deg, elevations_deg = directions_of(vectors)
    return angles_deg.clip(*patterns.span_deg), elevations_deg.clip(*patterns.elevation_span_deg)
