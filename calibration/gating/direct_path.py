"""The direct path in a survey's sweeps: when it arrives, how long it lasts, and how it rings."""

import numpy as np

from beamhil.calibration.gating import delay_profile
from beamhil.calibration.gating.gate import phasors
from beamhil.calibration.gating.room import MOST_RESOLUTIONS, Room
from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.core.errors import BenchError
from beamhil.lut.core.units import (
    LIGHT_M_PER_S,
    ComplexArray,
    FloatArray,
    IntArray,
)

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


class NoPathError(BenchError):
    """Nothing that the receiver reads follows the board's codes."""


def channel_delays_s(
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
            "array. A gain standard follows no codes: read it with no range.sweep_hz."
        )
    common_s = delay_profile.first_arrival_s(delays_s, powers.sum(axis=1), _FIRST_WITHIN_DB)
    own_s = np.array(
        [delay_profile.first_arrival_s(delays_s, p, _FIRST_WITHIN_DB) for p in powers.T]
    )
    window_s = (len(paths) - 1) / span_hz
    own_s = common_s + (own_s - common_s + window_s / 2) % window_s - window_s / 2
    return np.where(np.isin(np.arange(len(own_s)), live), own_s, common_s), live


def fit_equaliser(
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


def with_direct_path(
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
    room = room.model_copy(update=found)
    if room.end_s * room.span_hz > MOST_RESOLUTIONS:
        raise BenchError(
            f"The channels' paths are spread over {2e9 * room.end_s:.3g} ns, which is too long to "
            "gate with this band. Match the channels' cables, or narrow range.sweep_hz."
        )
    return room
