"""Park and probe: the probe stands in front of each element, and that channel alone is toggled.

Half the step between its two readings, over the path (λ/r)·exp(−jkr), is the far field that the
element sends to boresight. That holds as far as one element's wave is spherical at the distance r.
"""

import numpy as np

from beamhil.calibration.acquisition import sequences
from beamhil.calibration.near_field.coded import toggled_pair
from beamhil.calibration.near_field.reader import PlaneReader
from beamhil.lut.arrays.array import Array
from beamhil.lut.core.units import ComplexArray, FloatArray, wavelength_mm
from beamhil.lut.hardware.states import Codes

STATES = (0, 1, 1, 0)
"""In this order a steady drift cancels."""


def park_and_probe(reader: PlaneReader, array: Array) -> tuple[ComplexArray, FloatArray]:
    """Frequencies × channels: those far fields (V), and their rms noise."""
    states = reader.bench.states
    pair, quiet = toggled_pair(states), sequences.quiet(states, 1)

    def toggled(channel: int) -> list[Codes]:
        own = np.arange(states.channels) == channel
        gain, phase = (np.where(own, *both) for both in zip(pair, quiet, strict=True))
        return [Codes.of(gain[k], phase[k]) for k in STATES]

    places_mm = np.round(1e3 * array.positions_m[:, :2], 3)
    values = reader.read(places_mm, toggled, "Parking at each element").values
    lengths_mm = np.array([wavelength_mm(hz) for hz in reader.frequencies_hz])[:, None]
    r = (reader.plane.z_mm - 1e3 * array.positions_m[:, 2]) / lengths_mm
    half_steps = (1 - 2 * np.array(STATES)) @ values / len(STATES)
    noise = reader.noise_rms[:, None] / len(STATES) ** 0.5
    return half_steps * r * np.exp(2j * np.pi * r), noise * r
