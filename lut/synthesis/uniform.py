"""Plain steering: equal amplitudes, all in phase in the look direction."""

import numpy as np

from beamhil.lut.array import Array
from beamhil.lut.beam import Beam
from beamhil.lut.schema import Schema
from beamhil.lut.synthesis.method import Solution, options_of
from beamhil.lut.units import ComplexArray


def steering_weights(array: Array, beam: Beam) -> ComplexArray:
    """Unit weights that undo each element's phase in the look direction; 0 for a failed one."""
    weights = np.exp(-1j * np.angle(array.response(beam.steer_deg, beam.steer_elevation_deg)[0]))
    weights[list(array.failed)] = 0
    return weights


def solve(array: Array, beam: Beam) -> Solution:
    options_of(beam, Schema)
    return Solution(steering_weights(array, beam))
