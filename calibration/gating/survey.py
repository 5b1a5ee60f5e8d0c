"""The survey of a room: find the antenna's path by switching codes, and choose the sweep.

Every channel toggles between two opposite states along a column of a Hadamard matrix, and each
setting is swept densely. That parts the sweeps into each channel's path and a rest, the crosstalk,
which no code moves. The direct path is the first arrival that follows the codes.

That takes about N + 15 sweeps for N channels, at the calibration's angle.
"""

from collections.abc import Sequence

import numpy as np

from beamhil.calibration.acquisition import sequences
from beamhil.calibration.gating import delay_profile, direct_path
from beamhil.calibration.gating.gate import phasors, require_in_band
from beamhil.calibration.gating.points import with_points
from beamhil.calibration.gating.room import Room
from beamhil.calibration.gating.unwrapping import TrueDelays, true_delays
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
_DRIFT = 0.05
"""This much of the crosstalk can seem to follow the codes, if the bench drifts between sweeps."""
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

    least = direct_path.least_power(points, noise_rms**2 / len(signs))
    aliases_s, powers = delay_profile.periodogram(paths, span_hz)
    live = direct_path.live_channels(powers[:, 1:], least)
    # One setting has all the noise that the codes share out.
    true = true_delays(read, room, sweeps, aliases_s, powers, least * len(signs))
    delays_s = direct_path.channel_delays_s(true.of(aliases_s), powers[:, 1:], live)
    equaliser, shift_s = direct_path.fit_equaliser(room, paths[:, 1:][:, live], delays_s[live])
    delays_s += shift_s
    room = direct_path.with_direct_path(
        room.model_copy(update={"equaliser": equaliser}), array, at, delays_s, live
    )
    room = _with_arrivals(room, true, paths, delays_s, live, noise_rms, len(signs))
    return with_points(room, read, frequencies_hz, 10 ** ((deepest_db - _HEADROOM_DB) / 20))


def require_gateable(
    power_only: bool, states: States, sweep_hz: tuple[float, float], frequencies_hz: Sequence[float]
) -> None:
    if power_only:
        raise InputError(
            "range.sweep_hz: a time gate needs phase, and the receiver reads only power. Remove "
            "it, or use a VNA."
        )
    if states.per_channel < 2:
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


def _with_arrivals(
    room: Room,
    true: TrueDelays,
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
        sweeps, (in_null, sweeps[:, 1:]), room.span_hz, noise_power, room.flat_s, room.end_s
    )
    found[:, 0] = _after_direct_s(room, true, found[:, 0])
    changes = {
        "peak": peak,
        "noise": noise_rms / peak,
        "arrivals": tuple(map(tuple, found[:, :3].tolist())),
        "profile": _profile(room, true, sweeps, found[:, 0]),
    }
    following = found[:, 3] * (found[:, 3] > _DRIFT**2 * found[:, 1])
    return direct_path.with_precursor(room.model_copy(update=changes), found[:, 0], following)


def _after_direct_s(room: Room, true: TrueDelays, aliases_s: FloatArray) -> FloatArray:
    return true.of(aliases_s + room.delay_s, room.delay_s) - room.delay_s


def _profile(
    room: Room, true: TrueDelays, sweeps: ComplexArray, seen_s: FloatArray
) -> tuple[tuple[float, ...], ...]:
    aliases_s, powers = delay_profile.periodogram(sweeps, room.span_hz)
    delays_s, margin_s = _after_direct_s(room, true, aliases_s), 10 / room.span_hz
    low_s, high_s = seen_s.min(initial=0) - margin_s, seen_s.max(initial=0) + margin_s
    levels_db = to_db(np.sqrt([powers[:, 1:].sum(axis=1), powers[:, 0]])).round(1)
    rows = np.column_stack([(1e9 * delays_s).round(3), *levels_db])
    return tuple(sorted(map(tuple, rows[(low_s <= delays_s) & (delays_s <= high_s)].tolist())))
