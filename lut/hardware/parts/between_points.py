"""A measured part between its frequencies: linear in dB and in phase, where that is safe.

What all states share does not count, nor what a true delay explains. An interval Δ is safe if the
states move apart by little over it, or if the points beside it show a small error of the line:

    error = |s[f₁, f₂, f₃]|·Δ²/4,  with the second divided difference of ln s.

The three limits are empirical. The tests hold them to a varactor shifter's own points: at 5 to
6 GHz, points 40 MHz apart give the others to 3 % rms, and points 250 MHz apart are refused.
"""

import numpy as np

from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.hardware.state_change import apart_from_common, log_change

_SMALL_MOVE, _MOST_MOVE = np.radians(4), np.radians(20)
_MOST_ERROR = np.radians(2)
"""In radians or nepers: 2° or 0.3 dB."""


def interpolated(known_hz: FloatArray, tables: ComplexArray, frequency_hz: float) -> ComplexArray:
    """`known_hz` ascends and spans the frequency. `tables` is frequencies × gains × phases."""
    low = _interval(known_hz, frequency_hz)
    part = (frequency_hz - known_hz[low]) / (known_hz[low + 1] - known_hz[low])
    return np.asarray(tables[low] * np.exp(part * log_change(tables[low], tables[low + 1])))


def is_safe(known_hz: FloatArray, tables: ComplexArray, frequency_hz: float) -> bool:
    """Whether `interpolated` may be relied on."""
    if not known_hz[0] < frequency_hz < known_hz[-1]:
        return False
    low = _interval(known_hz, frequency_hz)
    if not known_hz[low]:
        return False

    def slope(k: int) -> ComplexArray:
        change = apart_from_common(log_change(tables[k], tables[k + 1]), tables[low])
        return np.asarray(change / (known_hz[k + 1] - known_hz[k]))

    step_hz = known_hz[low + 1] - known_hz[low]
    as_delay = apart_from_common(1j * np.unwrap(np.angle(tables[low]), axis=1), tables[low])
    # Two points of a few states may fit a delay by chance.
    laws = (0, as_delay / known_hz[low]) if len(tables) > 2 or tables.shape[2] > 7 else (0,)
    move = step_hz * min(np.abs(slope(low) - law).max() for law in laws)
    bends = [
        np.abs(slope(k + 1) - slope(k)).max() / (known_hz[k + 2] - known_hz[k])
        for k in (low - 1, low)
        if 0 <= k < len(known_hz) - 2
    ]
    is_straight = bool(bends) and max(bends) * step_hz**2 / 4 <= _MOST_ERROR
    return bool(move <= _SMALL_MOVE or (move <= _MOST_MOVE and is_straight))


def _interval(known_hz: FloatArray, frequency_hz: float) -> int:
    return int(np.clip(np.searchsorted(known_hz, frequency_hz) - 1, 0, len(known_hz) - 2))
