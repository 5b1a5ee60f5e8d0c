"""A surveyed room in figures, for the result, the report and `doctor`."""

from collections.abc import Sequence

import numpy as np

from beamhil.calibration.gating.gate import Gate
from beamhil.lut.core.units import LIGHT_M_PER_S, FloatArray, to_db
from beamhil.verification.decision import NOISE_REACH
from beamhil.verification.result import Arrival, RoomSummary

_MOST_ARRIVALS = 8
_WEAKEST_DB = -70.0
_ABOVE_NOISE_DB = -6.0
"""Against one point's noise. The sweep's processing gain puts its own far below that."""


def summary_of(gate: Gate, frequencies_hz: Sequence[float], averages: int = 1) -> RoomSummary:
    """Each figure is the worst over the frequencies."""
    room, worst_hz = gate.room, max(frequencies_hz, key=gate.floor)
    noise = max(map(gate.noise, frequencies_hz)) / averages**0.5
    delays_s = np.linspace(-1, 1, 2001) * (room.end_s + 6 / room.span_hz)
    is_closed = np.abs(gate.response(worst_hz, delays_s)) < 0.5
    early, late = (
        int(np.append(side, True)[:-1].argmax()) or 1000
        for side in (is_closed[1000::-1], is_closed[1000:])
    )
    return RoomSummary(
        sweep_hz=room.sweep_hz,
        points=room.points[0],
        delay_ns=round(1e9 * room.delay_s, 2),
        gate_ns=tuple((1e9 * delays_s[[1000 - early, 1000 + late]]).round(2).tolist()),
        floor_db=round(float(to_db(gate.floor(worst_hz))), 1),
        deepest_db=round(float(to_db(max(gate.floor(worst_hz), NOISE_REACH * noise))), 1),
        arrivals=_arrivals(gate, worst_hz),
    )


def curves_of(gate: Gate, frequencies_hz: Sequence[float]) -> dict[str, list[float]]:
    """Levels against delay: of what follows the codes, of what does not, and of the gate."""
    delays_ns, antenna_db, crosstalk_db = _profile(gate)
    response = gate.response(max(frequencies_hz, key=gate.floor), 1e-9 * delays_ns)
    curves = {
        "delay_ns": delays_ns,
        "excess_m": 1e-9 * LIGHT_M_PER_S * delays_ns,
        "level_db": antenna_db,
        "crosstalk_db": crosstalk_db,
        "gate_db": to_db(response),
    }
    return {key: values.round(3).tolist() for key, values in curves.items()}


def _profile(gate: Gate) -> FloatArray:
    return np.reshape(gate.room.profile, (-1, 3)).T


def _arrivals(gate: Gate, frequency_hz: float) -> tuple[Arrival, ...]:
    """The highest peaks of the profile, other than the direct path."""
    (delays_ns, *levels_db), room = _profile(gate), gate.room
    least_db = max(_WEAKEST_DB, float(to_db(room.noise)) + _ABOVE_NOISE_DB)
    peaks = [
        (float(own[k]), float(delays_ns[k]), kind)
        for own, kind in zip(levels_db, ("echo", "crosstalk"), strict=True)
        for k in 1 + np.flatnonzero((own[1:-1] > own[:-2]) & (own[1:-1] >= own[2:]))
        if own[k] > max(least_db, *(other[k] - 1e-9 for other in levels_db))
        and abs(delays_ns[k]) > 1e9 * room.own_s
    ]
    return tuple(
        Arrival(
            kind=kind,
            delay_ns=round(delay_ns, 2),
            excess_m=round(1e-9 * LIGHT_M_PER_S * delay_ns, 2),
            level_db=level_db,
            gated_db=round(
                level_db
                + float(to_db(gate.response(frequency_hz, np.array([1e-9 * delay_ns]))[0])),
                1,
            ),
        )
        for level_db, delay_ns, kind in sorted(sorted(peaks)[-_MOST_ARRIVALS:], key=lambda p: p[1])
    )
