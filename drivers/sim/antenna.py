"""The simulated antenna in free space: embedded patterns, mutual coupling and resonance."""

from dataclasses import replace

import numpy as np

from beamhil.drivers.sim.settings import SimSettings
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray, from_db

_DETUNING = 0.03
"""The rms spread of the elements' resonances, as a fraction of their bandwidth f₀/Q."""


class SimulatedAntenna:
    def __init__(
        self,
        settings: SimSettings,
        array: Array,
        coupling: np.random.Generator,
        tuning: np.random.Generator,
    ) -> None:
        self._settings = settings
        self.array = settings.applied_to(replace(array, failed=()))
        self._coupling = self._draw_coupling(coupling)
        self._detuning = tuning.normal(0, _DETUNING, array.elements)

    def manifold(
        self, angle_deg: FloatArray, elevation_deg: FloatArray | float, frequencies_hz: FloatArray
    ) -> ComplexArray:
        """Frequencies × directions × elements: a = 10^(path_db/20)·(a₀·C)∘h.

        a₀ is the array's manifold with the patterns of `[sim]`, and C the coupling matrix. With
        `element_q`, element n is a resonator: hₙ = 1/(1 + j·(Q·(f/f₀ − f₀/f) + 2·xₙ)), with a
        Gaussian detuning xₙ.
        """
        array = self.array
        response: ComplexArray
        if array.patterns is None and len(frequencies_hz) > 1:
            paths_m = unit_vectors(angle_deg, elevation_deg).reshape(-1, 3) @ array.positions_m.T
            response = np.exp(2j * np.pi / LIGHT_M_PER_S * frequencies_hz[:, None, None] * paths_m)
        else:
            response = np.array(
                [array.at(f).response(angle_deg, elevation_deg) for f in frequencies_hz.tolist()]
            )
        return self.embedded(response, frequencies_hz)

    def embedded(self, response: ComplexArray, frequencies_hz: FloatArray) -> ComplexArray:
        """a from a₀."""
        array, settings = self.array, self._settings
        if self._coupling is not None:
            response = response @ self._coupling
        if settings.element_q:
            ratio = frequencies_hz[:, None, None] / array.frequency_hz
            response /= 1 + 1j * (settings.element_q * (ratio - 1 / ratio) + 2 * self._detuning)
        return response * 10 ** (settings.path_db / 20)

    def _draw_coupling(self, random: np.random.Generator) -> ComplexArray | None:
        """The symmetric coupling matrix. Its diagonal is 1, and for elements d wavelengths apart

            Cₘₙ = 10^((coupling_db + xₘₙ)/20) · (d_min/d)² · exp(−j2π·d),

        with d at f₀, and a Gaussian spread xₘₙ of 1/√2 dB rms.
        """
        coupling_db = self._settings.coupling_db
        if coupling_db is None or self.array.elements < 2:
            return None
        positions = self.array.positions_wavelengths
        distance = np.linalg.norm(positions[:, None] - positions, axis=2)
        apart = distance > 0
        spread = random.normal(0, 1, distance.shape)
        coupling = from_db(coupling_db + (spread + spread.T) / 2, -360 * distance)
        decay = (distance[apart].min() / np.where(apart, distance, np.inf)) ** 2
        return np.eye(len(distance)) + coupling * decay
