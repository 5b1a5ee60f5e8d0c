"""Each channel's own field at some places, with all channels toggled along a Hadamard matrix.

With signs s, a reading is y = c + Σₙ sₙ·Tₙ, where Tₙ is the field of half the step between channel
n's two states. c holds what follows no code: leakage, a stuck channel, and crosstalk.
"""

from typing import NamedTuple

import numpy as np

from beamhil.calibration.acquisition import sequences
from beamhil.calibration.acquisition.sampler import CodeSequence
from beamhil.calibration.near_field.reader import PlaneReader
from beamhil.drivers.protocols import CENTRE
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.hardware.states import States
from beamhil.lut.near_field.plane import Plane
from beamhil.lut.near_field.regridding import regridded

_MAX_STORED = 8_000_000


class ElementFields(NamedTuple):
    """Volts. The channels' T come first, and c last."""

    on_plane: ComplexArray
    """Frequencies × (channels + 1) × rows × columns."""
    at_centre: ComplexArray
    """Frequencies × (channels + 1)."""


def toggled_pair(states: States) -> CodeSequence:
    return sequences.opposite_pairs(states, 1)[0]


def readings_each(channels: int) -> int:
    return len(sequences.hadamard(channels + 1))


def coded_fields(
    reader: PlaneReader, places_mm: FloatArray, label: str
) -> tuple[ComplexArray, FloatArray]:
    """Frequencies × (channels + 1) × places, and the places that were reached."""
    states = reader.bench.states
    signs = np.roll(sequences.hadamard(states.channels + 1)[:, : states.channels + 1], -1, axis=1)
    sequence = sequences.signed(toggled_pair(states), signs[:, :-1])
    read = reader.read(places_mm, sequence.listed(), label)
    return (signs.T / len(signs)) @ read.values, read.places_mm


def require_storable(plane: Plane, channels: int, frequencies: int) -> None:
    cells = float(np.prod(plane.points)) * (channels + 1) * frequencies
    hint = "Use fewer frequencies, or a smaller scanner.span_mm or distance_mm."
    check_size_limit(cells, _MAX_STORED, "points × channels × frequencies", hint)


def scan_elements(reader: PlaneReader) -> ElementFields:
    plane, label = reader.plane, "Scanning every element"
    require_storable(plane, reader.bench.states.channels, len(reader.frequencies_hz))
    at_centre = coded_fields(reader, np.array([CENTRE]), label)[0][..., 0]
    fields, places_mm = coded_fields(reader, plane.places_mm.reshape(-1, 2), label)
    fields = fields.reshape(*fields.shape[:2], *plane.points[::-1])
    places_mm = places_mm.reshape(plane.places_mm.shape)
    return ElementFields(regridded(plane, places_mm, fields), at_centre)
