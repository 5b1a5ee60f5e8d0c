"""The survey of a room: find the antenna's path by switching codes, and choose the sweep.

Every channel toggles between two opposite states along a column of a Hadamard matrix, and each
setting is swept densely. That parts the sweeps into each channel's path and a rest, the crosstalk,
which no code moves. The direct path is the first arrival that follows the codes.
"""

from collections.abc import Sequence

import numpy as np

from beamhil.calibration.acquisition import sequences
from beamhil.calibration.gating import delay_profile
from beamhil.calibration.gating.direct_path import channel_delays_s, fit_equaliser, with_direct_path
from beamhil.calibration.gating.gate import phasors, require_in_band
from beamhil.calibration.gating.points import Sweeper, with_points
from beamhil.calibration.gating.room import Room
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.array import Array
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_FREQUENCIES
from beamhil.lut.core.units import (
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
_HEADROOM_DB = 20.0
"""More points are of no use once the gate's error is this far below the deepest limit."""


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
        flat_s=1 / span_hz,
        own_s=1 / span_hz,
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
    paths = sweeps @ (signs / len(signs)).astype(complex)

    delays_s, live = channel_delays_s(paths[:, 1:], span_hz, noise_rms**2 / len(signs))
    strongest = int(np.argmax(np.linalg.norm(sweeps[:, 1:] - sweeps[:, :1], axis=0))) + 1
    delays_s += _wrap_s(read, room, strongest, sweeps[:, strongest] - sweeps[:, 0], delays_s[live])
    equaliser, shift_s = fit_equaliser(room, paths[:, 1:][:, live], delays_s[live])
    delays_s += shift_s
    room = with_direct_path(
        room.model_copy(update={"equaliser": equaliser}), array, at, delays_s, live
    )
    room = _with_arrivals(room, paths, delays_s, live, noise_rms, len(signs))
    return with_points(room, read, frequencies_hz, 10 ** ((deepest_db - _HEADROOM_DB) / 20))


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
