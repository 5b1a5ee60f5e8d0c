"""The survey of a room: find the antenna's path by switching codes, and choose the sweep.

Every channel toggles between two opposite states along a column of a Hadamard matrix, and each
setting is swept densely. That parts the sweeps into each channel's path and a rest, the crosstalk,
which no code moves. The direct path is the first arrival that follows the codes.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from beamhil.calibration.acquisition import sequences
from beamhil.calibration.gating import delay_profile
from beamhil.calibration.gating.gate import Gate, aliasing, phasors, require_in_band
from beamhil.calibration.gating.room import Room
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.core.errors import BenchError, InputError
from beamhil.lut.core.size_limits import MAX_FREQUENCIES
from beamhil.lut.core.units import (
    LIGHT_M_PER_S,
    ComplexArray,
    FloatArray,
    IntArray,
    Progress,
    to_db,
)
from beamhil.lut.hardware.states import Codes, States

_WINDOW_S = 400e-9
"""The delays that the dense sweep tells apart, if it has the points: 120 m of path."""
_WRAPS = np.arange(-8, 33)
"""The whole windows by which the direct path's delay is sought to differ from what it seems."""
_FIRST_WITHIN_DB = 12.0
"""An arrival that follows the codes is the direct path if it is the first one this strong."""
_DETECTION = 100.0
"""The power, over the noise's, from which a channel's delay is trusted."""
_FLAT_PERIODS, _OWN_PERIODS = 2.0, 4.0
"""What an element's ringing adds to the flat top, and then to the antenna's own delays, in periods
of the carrier. Empirical, from dipoles solved by NEC2."""
_RIPPLE = 1.3
"""A ratio of powers across the band that echoes can cause, and that is not taken for resonance."""
_EQUALISER_DEGREE = 4
"""A single resonance is undone by degree 1, so this serves the element, the probe and the board."""
_FLAT_ENOUGH = 0.03
"""The rms ripple that is left to the gate's flat top."""
_GROWTH = 1.12
"""From one number of points that is tried to the next."""
_HEADROOM_DB = 20.0
"""More points are of no use once the gate's error is this far below the deepest limit."""
_CHECKS, _MOST_TRIES = 3, 5

Sweeper = Callable[[int, FloatArray], ComplexArray]
"""Reads a row of the Hadamard matrix at some frequencies."""


class NoPathError(BenchError):
    """Nothing that the receiver reads follows the board's codes."""


def survey_room(
    bench: BenchProtocol,
    array: Array,
    sweep_hz: tuple[float, float],
    frequencies_hz: Sequence[float],
    at: Position,
    deepest_db: float,
    progress: Progress,
) -> Room:
    """The room, with a sweep that serves limits down to `deepest_db` if the band allows."""
    require_gateable(bench.power_only, bench.states, sweep_hz, frequencies_hz)
    states, span_hz = bench.states, sweep_hz[1] - sweep_hz[0]
    signs = sequences.hadamard(states.channels + 1)[:, : states.channels + 1]
    rows = sequences.signed(sequences.opposite_pairs(states, 1)[0], signs[:, 1:])

    def read(row: int, points_hz: FloatArray) -> ComplexArray:
        return bench.read(Codes.of(rows.gain[row], rows.phase[row]), points_hz.tolist(), at).values

    points = int(np.clip(span_hz * _WINDOW_S + 1, 101, MAX_FREQUENCIES))
    room = Room(
        sweep_hz=sweep_hz,
        delay_s=0,
        flat_s=1,
        own_s=1,
        equaliser=((1, 0),),
        peak=1,
        noise=1,
        arrivals=(),
        points=(points, points),
    )
    dense_hz, sweeps = room.sweep(points), np.empty((points, len(signs)), dtype=complex)
    for row in range(len(signs)):
        sweeps[:, row] = read(row, dense_hz)
        progress("Surveying the room", row + 1, len(signs))
    noise_rms = _noise_rms(sweeps[:, -1], read(len(signs) - 1, dense_hz), span_hz)
    paths = sweeps @ signs / len(signs)

    delays_s, live = _channel_delays_s(paths[:, 1:], span_hz, noise_rms**2 / len(signs))
    strongest = int(np.argmax(np.linalg.norm(sweeps[:, 1:] - sweeps[:, :1], axis=0))) + 1
    delays_s += _wrap_s(read, room, strongest, sweeps[:, strongest] - sweeps[:, 0], delays_s[live])
    equaliser, shift_s = _equaliser(room, paths[:, 1:][:, live], delays_s[live])
    delays_s += shift_s
    room = _with_direct_path(
        room.model_copy(update={"equaliser": equaliser}), array, at, delays_s, live
    )
    room = _with_arrivals(room, paths, delays_s, live, noise_rms, len(signs))
    return _with_points(room, read, frequencies_hz, 10 ** ((deepest_db - _HEADROOM_DB) / 20))


def require_gateable(
    power_only: bool, states: States, sweep_hz: tuple[float, float], frequencies_hz: Sequence[float]
) -> None:
    if power_only:
        raise InputError(
            "range.sweep_hz: a time gate needs phase, and the receiver reads only power. Remove "
            "it, or use a VNA."
        )
    if states.values[0].size < 2:
        raise InputError(
            "range.sweep_hz: the antenna's path is found by switching codes, and the board has "
            "one state. Remove it."
        )
    for frequency_hz in frequencies_hz:
        require_in_band(sweep_hz, frequency_hz)


def _noise_rms(first: ComplexArray, again: ComplexArray, span_hz: float) -> float:
    """From a repeat. Drift shows at a few delays only, so the median passes it by."""
    powers = delay_profile.periodogram((first - again)[:, None], span_hz)[1]
    noise_power = np.median(powers) / np.log(2) / delay_profile.noise_gain(len(first)) / 2
    # An instrument that rounds its replies can repeat exactly.
    return max(float(np.sqrt(noise_power)), 1e-7 * float(np.abs(first).max()), 1e-30)


def _channel_delays_s(
    paths: ComplexArray, span_hz: float, noise_power: float
) -> tuple[FloatArray, IntArray]:
    """Each channel's first arrival, and the channels that are strong enough to have one."""
    delays_s, powers = delay_profile.periodogram(paths, span_hz)
    tops, least = (
        powers.max(axis=0),
        _DETECTION * noise_power * delay_profile.noise_gain(len(paths)),
    )
    live = np.flatnonzero(tops > max(least, 10 ** (-25 / 10) * tops.max()))
    if not len(live):
        raise NoPathError(
            "Nothing in the sweep follows the board's codes, so the antenna's path was not found. "
            "Check the source, the cables and the board's supply, and that the probe faces the "
            "array."
        )
    common_s = delay_profile.first_arrival_s(delays_s, powers.sum(axis=1), _FIRST_WITHIN_DB)
    own_s = np.array(
        [delay_profile.first_arrival_s(delays_s, p, _FIRST_WITHIN_DB) for p in powers.T]
    )
    window_s = (len(paths) - 1) / span_hz
    own_s = common_s + (own_s - common_s + window_s / 2) % window_s - window_s / 2
    return np.where(np.isin(np.arange(len(own_s)), live), own_s, common_s), live


def _wrap_s(
    read: Sweeper, room: Room, row: int, change: ComplexArray, delays_s: FloatArray
) -> float:
    """A step Δf repeats every 1/Δf. Only the true delay fits a sweep with another step as well."""
    points = len(change)
    other_hz = room.sweep(points - max(points // 47, 1))
    other = read(row, other_hz) - read(0, other_hz)
    centre_hz, wraps_s = sum(room.sweep_hz) / 2, _WRAPS * (points - 1) / room.span_hz
    near_s = np.arange(delays_s.min(), delays_s.max() + 0.5 / room.span_hz, 0.5 / room.span_hz)

    def spectrum(values: ComplexArray, sweep_hz: FloatArray, wrap_s: float) -> ComplexArray:
        window = np.hanning(len(values))
        return values * window @ phasors(sweep_hz - centre_hz, -near_s - wrap_s) / window.sum()

    misfits = np.array(
        [
            np.linalg.norm(spectrum(other, other_hz, s) - spectrum(change, room.sweep(points), s))
            for s in wraps_s
        ]
    )
    # With few points the second step repeats too, and then the least delay is the likeliest.
    fitting = wraps_s[misfits <= 2 * misfits.min()]
    return float(fitting[np.abs(fitting + delays_s.mean()).argmin()])


def _equaliser(
    room: Room, paths: ComplexArray, delays_s: FloatArray
) -> tuple[tuple[tuple[float, float], ...], float]:
    """The polynomial E and the delay δ that minimise ‖E·C·exp(j2π·f·δ) − 1‖.

    C is the mean of the channels' paths, each freed of its own delay and phase. Ringing makes a
    path peak after it starts, hence δ. The simplest fit that serves is taken, since a freer one
    would also follow close echoes.
    """
    offsets_hz = room.sweep(len(paths)) - sum(room.sweep_hz) / 2
    aligned = paths * phasors(offsets_hz, -delays_s)
    common = aligned @ aligned.mean(axis=0).conj()
    terms = np.polynomial.chebyshev.chebvander(2 * offsets_hz / room.span_hz, _EQUALISER_DEGREE)
    shifts_s = np.linspace(0, -1.5, 31) / room.span_hz
    shifted = common[:, None] * phasors(offsets_hz, -shifts_s)
    fits = []
    for degree in range(_EQUALISER_DEGREE + 1):
        own = []
        for shift_s, values in zip(shifts_s.tolist(), shifted.T, strict=True):
            matrix = terms[:, : degree + 1] * values[:, None]
            found = np.linalg.lstsq(matrix, np.ones(len(common)))[0]
            own.append((float(np.sqrt(np.mean(np.abs(matrix @ found - 1) ** 2))), shift_s, found))
        fits.append(next(fit for fit in own if fit[0] <= 1.05 * min(fit[0] for fit in own)))
    _, shift_s, found = next(fit for fit in fits if fit[0] <= max(2 * fits[-1][0], _FLAT_ENOUGH))
    found /= np.polynomial.chebyshev.chebval(0, found)
    return tuple((term.real, term.imag) for term in found.tolist()), shift_s


def _with_direct_path(
    room: Room, array: Array, at: Position, delays_s: FloatArray, live: IntArray
) -> Room:
    """The middle and the widths of the direct path, in any direction.

    Elements never ring quite alike, so the gate must stay open while they do. A resonance with the
    time constant T has fallen by the power ratio 1 + (2π·Δf·T)² at Δf from its top.
    """
    centre_hz, sweep_hz = sum(room.sweep_hz) / 2, room.sweep(101)
    cables_s = (delays_s + array.positions_m @ unit_vectors(*at) / LIGHT_M_PER_S)[live]
    radius_s = np.linalg.norm(array.positions_m, axis=1).max() / LIGHT_M_PER_S
    flat_s = float(np.ptp(cables_s) / 2 + radius_s + _FLAT_PERIODS / centre_hz)
    loss = np.abs(room.correction(sweep_hz)) ** 2
    apart_hz = max(abs(sweep_hz[loss.argmax()] - sweep_hz[loss.argmin()]), room.span_hz / 4)
    decay_s = np.sqrt(max(loss.max() / loss.min() / _RIPPLE - 1, 0)) / (2 * np.pi * apart_hz)
    found = {
        "delay_s": float(cables_s.max() + cables_s.min()) / 2,
        "flat_s": flat_s,
        "own_s": flat_s + _OWN_PERIODS / centre_hz,
        "decay_s": float(decay_s),
    }
    return room.model_copy(update=found)


def _with_arrivals(
    room: Room,
    paths: ComplexArray,
    delays_s: FloatArray,
    live: IntArray,
    noise_rms: float,
    settings: int,
) -> Room:
    """The arrivals and the noise, and the level of all channels in phase that they refer to.

    A beam that lights an echo adds N channels in phase, which is N times the sum of their powers.
    """
    dense_hz = room.sweep(len(paths))
    correction = room.correction(dense_hz)
    rest, channels = paths[:, :1] * correction[:, None], paths[:, 1:] * correction[:, None]
    shifts = phasors(dense_hz - sum(room.sweep_hz) / 2, delays_s - room.delay_s)
    window = np.hanning(len(paths))
    direct = window @ (channels / shifts) / window.sum()
    peak = float(np.abs(direct[live]).sum())
    # What all channels have alike, such as the probe's ringing, vanishes in a null with them.
    common = (channels / shifts) @ direct.conj() / np.sum(np.abs(direct) ** 2)
    scale = np.sqrt(len(live)) / peak
    sweeps = np.column_stack([rest / peak, channels * scale])
    in_null = np.column_stack([rest / peak, (channels - np.outer(common, direct) * shifts) * scale])
    noise_power = np.mean(np.abs(noise_rms * correction) ** 2) / settings * scale**2 * len(direct)
    found = delay_profile.arrivals(
        sweeps, in_null, room.span_hz, noise_power, room.flat_s, room.end_s
    )
    changes = {
        "peak": peak,
        "noise": noise_rms / peak,
        "arrivals": tuple(map(tuple, found.tolist())),
        "profile": _profile(sweeps, room.span_hz, found[:, 0]),
    }
    return room.model_copy(update=changes)


def _profile(
    sweeps: ComplexArray, span_hz: float, seen_s: FloatArray
) -> tuple[tuple[float, ...], ...]:
    delays_s, powers = delay_profile.periodogram(sweeps, span_hz)
    margin_s = 10 / span_hz
    low_s, high_s = seen_s.min(initial=0) - margin_s, seen_s.max(initial=0) + margin_s
    levels_db = to_db(np.sqrt([powers[:, 1:].sum(axis=1), powers[:, 0]])).round(1)
    rows = np.column_stack([(1e9 * delays_s).round(3), *levels_db])
    return tuple(map(tuple, rows[(low_s <= delays_s) & (delays_s <= high_s)].tolist()))


def _with_points(room: Room, read: Sweeper, frequencies_hz: Sequence[float], enough: float) -> Room:
    """The fewest points that gate well, and that agree on the bench with a few points more."""
    ends_hz = min(frequencies_hz), max(frequencies_hz)
    tried = []
    for gates in _pairs_of_gates(room, ends_hz, enough):
        worst = max(
            aliasing(gates, [read(row, np.array(gate.sweep_hz)) for gate in gates], ends_hz)
            for row in range(_CHECKS)
        )
        tried.append((worst / room.peak, tuple(len(gate.sweep_hz) for gate in gates)))
        if tried[-1][0] <= enough or len(tried) == _MOST_TRIES:
            break
    return room.model_copy(update=dict(zip(("aliasing", "points"), min(tried), strict=True)))


def _pairs_of_gates(
    room: Room, ends_hz: tuple[float, float], enough: float
) -> Iterator[tuple[Gate, Gate]]:
    """Pairs with ever more points, each with an error near the least that the band allows."""

    def error(gate: Gate) -> float:
        return max(gate.floor(hz) for hz in ends_hz)

    # Without the far arrivals nothing aliases, so this is what the band itself allows.
    fewest = min(int(2 * room.end_s * room.span_hz) + 32, MAX_FREQUENCIES - 1)
    near = tuple(row for row in room.arrivals if abs(row[0]) < fewest / 4 / room.span_hz)
    wanted = max(enough, 1.5 * error(Gate(room.model_copy(update={"arrivals": near}), fewest + 1)))
    good: list[Gate] = []
    best: list[Gate] = []
    points = fewest + 1
    while True:
        gate = Gate(room, min(points, MAX_FREQUENCIES))
        best = sorted([*best, gate], key=error)[:2]
        good += [gate] * (error(gate) <= wanted)
        if len(good) == 2:
            yield good[0], good[1]
            good = []
        if points >= MAX_FREQUENCIES:
            yield best[0], best[-1]
            return
        points = int(points * _GROWTH)
