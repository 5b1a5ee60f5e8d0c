"""A surveyed room in figures, for the result, the report and `doctor`."""

from collections.abc import Iterator, Sequence

import numpy as np

from beamhil.calibration.gating.gate import Gate
from beamhil.lut.core.units import LIGHT_M_PER_S, FloatArray, to_db
from beamhil.verification.foresight import lowest_limit_db
from beamhil.verification.result import Arrival, RoomSummary

_MOST_ARRIVALS = 8
_WEAKEST_DB, _WEAKEST_ON_SKIRT_DB = -70.0, -50.0
_SKIRT = 3.7
"""Resolutions (1/span) within which the direct path hides an echo of ordinary strength."""
_ABOVE_NOISE_DB = -6.0
"""Against one point's noise. The sweep's processing gain puts its own far below that."""


def summary_of(gate: Gate, frequencies_hz: Sequence[float], averages: int = 1) -> RoomSummary:
    """Each figure is the worst over the frequencies."""
    room, worst_hz = gate.room, max(frequencies_hz, key=gate.floor)
    noise = max(map(gate.noise, frequencies_hz)) / averages**0.5
    floor_db = float(to_db(gate.floor(worst_hz)))
    delays_s = np.linspace(-1, 1, 2001) * (room.end_s + 6 / room.span_hz)
    is_closed = np.abs(gate.response(worst_hz, delays_s)) < 0.5
    early, late = (int(side.argmax()) or 1000 for side in (is_closed[1000::-1], is_closed[1000:]))
    return RoomSummary(
        sweep_hz=room.sweep_hz,
        points=room.points[0],
        delay_ns=round(1e9 * room.delay_s, 2),
        gate_ns=tuple((1e9 * delays_s[[1000 - early, 1000 + late]]).round(2).tolist()),
        floor_db=round(floor_db, 1),
        deepest_db=round(max(floor_db, lowest_limit_db(float(to_db(noise)))), 1),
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
    """The strongest paths other than the direct one, in the order in which they arrive."""
    found = []
    for kind, delays_s, powers in _paths(gate):
        delay_s = float(np.average(delays_s, weights=powers))
        kept = powers @ np.abs(gate.response(frequency_hz, delays_s)) ** 2
        level_db, gated_db = to_db(np.sqrt([powers.sum(), kept])).round(1).tolist()
        delay_ns, excess_m = round(1e9 * delay_s, 2), round(LIGHT_M_PER_S * delay_s, 2)
        found.append(
            Arrival(
                kind=kind,
                delay_ns=delay_ns,
                excess_m=excess_m,
                level_db=level_db,
                gated_db=gated_db,
            )
        )
    strongest = sorted(found, key=lambda one: one.level_db)[-_MOST_ARRIVALS:]
    return tuple(sorted(strongest, key=lambda one: one.delay_ns))


def _paths(gate: Gate) -> Iterator[tuple[str, FloatArray, FloatArray]]:
    """Each one's kind, and the delays (s) and powers that make it up."""
    (delays_ns, *levels_db), room = _profile(gate), gate.room
    least_db = max(_WEAKEST_DB, float(to_db(room.noise)) + _ABOVE_NOISE_DB)
    nearest_s = _SKIRT / room.span_hz
    for own, kind in zip(levels_db, ("echo", "crosstalk"), strict=True):
        for k in 1 + np.flatnonzero((own[1:-1] > own[:-2]) & (own[1:-1] >= own[2:])):
            delay_s, is_higher = 1e-9 * delays_ns[k], own[k] == max(both[k] for both in levels_db)
            if own[k] > least_db and is_higher and abs(delay_s) > room.own_s:
                nearest_s = min(nearest_s, delay_s - 1 / room.span_hz) if delay_s > 0 else nearest_s
                yield kind, np.array([delay_s]), np.array([10 ** (own[k] / 10)])
    # The profile shows no peak on the direct path's skirt, where the survey resolved more.
    seen_s, powers, _ = np.reshape(sorted(room.arrivals), (-1, 3)).T
    near = np.flatnonzero((room.own_s < seen_s) & (seen_s < nearest_s) & (powers > 1e-7))
    for group in np.split(near, 1 + np.flatnonzero(np.diff(seen_s[near]) > 0.5 / room.span_hz)):
        if powers[group].sum() > 10 ** (_WEAKEST_ON_SKIRT_DB / 10):
            yield "echo", seen_s[group], powers[group]
