"""The simulated room: the paths between the antenna and the probe, and the one that misses both."""

from functools import cached_property

import numpy as np

from beamhil.drivers.protocols import Place, Position
from beamhil.drivers.sim.antenna import SimulatedAntenna
from beamhil.drivers.sim.near_field import SimulatedPlane
from beamhil.drivers.sim.settings import Echo, SimSettings
from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray, from_db

_REFLECTION_EXCESS_M = 1.5
"""Of the one echo that `reflection_db` makes."""


class SimulatedRoom:
    """Delays are counted from the design frequency f₀, so that they leave its phases alone."""

    def __init__(
        self, settings: SimSettings, antenna: SimulatedAntenna, random: np.random.Generator
    ) -> None:
        self._settings, self._antenna = settings, antenna
        echoes = list(settings.echoes)
        if settings.reflection_db is not None:
            level_db, offset_deg = settings.reflection_db, settings.reflection_offset_deg
            echoes.insert(
                0, Echo(level_db=level_db, excess_m=_REFLECTION_EXCESS_M, offset_deg=offset_deg)
            )
        *phases_deg, self._crosstalk_deg = random.uniform(-180, 180, len(echoes) + 1)
        self._gains = from_db([0.0, *(echo.level_db for echo in echoes)], [0.0, *phases_deg])
        excess_m = np.array([0.0, *(echo.excess_m for echo in echoes)])
        self._delays_s = settings.cable_delay_ns * 1e-9 + excess_m / LIGHT_M_PER_S
        self._offsets_deg = np.array(
            [(0.0, 0.0), *((echo.offset_deg, echo.elevation_offset_deg) for echo in echoes)]
        )

    def at_probe(self, position: Position | Place, frequencies_hz: FloatArray) -> ComplexArray:
        """Frequencies × elements: the direct path, spherical from the range R, and the echoes.

            bₙ = aₙ(u)·(R/rₙ)·exp(−jk·(rₙ − R + pₙ·u))·d(τ) + Σᵢ ρᵢ·aₙ(uᵢ)·d(τ + ℓᵢ/c)

        pₙ is the element's position in metres, rₙ = |R·u − pₙ| and k = 2πf/c. R − pₙ·u is the
        plane wave's path, which aₙ holds already. d(τ) = exp(−j2π·(f − f₀)·τ), with the cables'
        delay τ. Echo i leaves in the direction uᵢ, which turns with the positioner, travels ℓᵢ
        further, and has a random, fixed phase. On a scanner the direct path is the near field.
        """
        array, distance_m = self._antenna.array, self._settings.probe_distance_m
        angles_deg, elevations_deg = (
            self._offsets_deg + (0 if isinstance(position, Place) else position)
        ).T
        if array.patterns is not None:
            # A positioner can point beyond the pattern data, where the edge value is held.
            angles_deg = np.clip(angles_deg, *array.patterns.span_deg)
            elevations_deg = np.clip(elevations_deg, *array.patterns.elevation_span_deg)
        paths = self._antenna.manifold(angles_deg, elevations_deg, frequencies_hz)
        if isinstance(position, Place):
            paths *= self._plane.echo_phasors(position, self._offsets_deg, frequencies_hz)[
                ..., None
            ]
            paths[:, 0] = self._plane.at_probe(position, frequencies_hz)
        elif distance_m is not None:
            direction = unit_vectors(*position)
            range_m = np.linalg.norm(distance_m * direction - array.positions_m, axis=1)
            excess_m = range_m - (distance_m - array.positions_m @ direction)
            cycles = np.outer(frequencies_hz, excess_m) / LIGHT_M_PER_S
            paths[:, 0] *= distance_m / range_m * np.exp(-2j * np.pi * cycles)
        delayed = self._gains * self._delayed(frequencies_hz[:, None], self._delays_s)
        return np.einsum("fp,fpn->fn", delayed, paths)

    def crosstalk(self, frequencies_hz: FloatArray) -> ComplexArray:
        """The leakage from the source to the receiver, over the beam of all channels in phase."""
        settings = self._settings
        if settings.crosstalk_db is None:
            return np.zeros(len(frequencies_hz), dtype=complex)
        delayed = self._delayed(frequencies_hz, settings.crosstalk_delay_ns * 1e-9)
        return from_db(settings.crosstalk_db, self._crosstalk_deg) * delayed

    @cached_property
    def _plane(self) -> SimulatedPlane:
        return SimulatedPlane(self._settings, self._antenna)

    def _delayed(self, frequencies_hz: FloatArray, delay_s: FloatArray | float) -> ComplexArray:
        return np.exp(-2j * np.pi * (frequencies_hz - self._antenna.array.frequency_hz) * delay_s)
