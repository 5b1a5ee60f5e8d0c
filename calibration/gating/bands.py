"""Which band would gate a surveyed room deeply enough."""

from collections.abc import Sequence

import numpy as np

from beamhil.calibration.gating.gate import Gate
from beamhil.calibration.gating.room import Room
from beamhil.lut.core.size_limits import MAX_FREQUENCIES

_GROWTH = 1.25
_SPARE_DB = 10.0
"""A narrow sweep places close echoes only roughly, so a band is advised with this to spare."""
_FINE = 0.2
"""The fractional bandwidth whose resolution is about as short as an element's own response."""
_RESOLVED = 1.0
"""Resolutions (1/span) beyond the antenna's own delays from which an arrival's place is sure."""
_NEAR = 16
"""Resolutions (1/span) within which an arrival can limit a band. Later ones only need points."""


def is_resolved(room: Room, delay_s: float) -> bool:
    """Whether an arrival there is a path of its own, and not some of what lies closer."""
    return abs(delay_s) > room.end_s + _RESOLVED / room.span_hz


def band_for(
    room: Room, frequencies_hz: Sequence[float], level_db: float
) -> tuple[float, float] | None:
    """The narrowest band about the frequencies whose floor is predicted to be below `level_db`.

    `None` if not even one as wide as its centre frequency is. A narrow sweep cannot tell what lies
    close to the direct path, so after one the band is wide enough to show that.
    """
    low_hz, high_hz = min(frequencies_hz), max(frequencies_hz)
    centre_hz, span_hz = (low_hz + high_hz) / 2, max(room.span_hz, high_hz - low_hz)
    arrivals = room.arrivals
    if _GROWTH * room.span_hz < _FINE * centre_hz:
        span_hz = high_hz - low_hz + _FINE * centre_hz
        arrivals = tuple(row for row in arrivals if is_resolved(room, row[0]))
    while span_hz <= _GROWTH * centre_hz:
        unit_hz = 10 ** np.floor(np.log10(span_hz) - 1)
        ends = (
            np.floor(centre_hz / unit_hz - span_hz / unit_hz / 2),
            np.ceil(centre_hz / unit_hz + span_hz / unit_hz / 2),
        )
        band_hz = float(ends[0] * unit_hz), float(ends[1] * unit_hz)
        reach_s = room.end_s + _NEAR / span_hz
        changes = {
            "sweep_hz": band_hz,
            "equaliser": ((1.0, 0.0),),
            "aliasing": 0.0,
            "arrivals": tuple(row for row in arrivals if abs(row[0]) < reach_s),
        }
        points = min(int(3 * reach_s * span_hz), MAX_FREQUENCIES)
        gate = Gate(room.model_copy(update=changes), points)
        floor = max(gate.floor(low_hz), gate.floor(high_hz))
        if band_hz != room.sweep_hz and floor <= 10 ** ((level_db - _SPARE_DB) / 20):
            return band_hz
        span_hz *= _GROWTH
    return None
