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
    to_db,
)

_FIRST_WITHIN_DB = 12.0
"""An arrival that follows the codes is the direct path if it is the first one this strong."""
_DOUBTFUL_DB, _FAINT_DB = -25.0, -50.0
"""An earlier one is refused above the first level, and named as an assumption above the second."""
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
    """No arrival can be taken for the antenna's direct path."""


def least_power(points: int, noise_power: float) -> float:
    """Of a path in the periodogram whose delay is trusted."""
    return _DETECTION * noise_power * delay_profile.noise_gain(points)


def live_channels(powers: FloatArray, least: float) -> IntArray:
    """Those whose periodograms are strong enough to show a delay."""
    tops = powers.max(axis=0)
    live = np.flatnonzero(tops > max(least, 10 ** (-25 / 10) * tops.max()))
    if not len(live):
        raise NoPathError(
            "Nothing in the sweep follows the board's codes, so the antenna's path was not found. "
            "Check the source, the cables and the board's supply, and that the probe faces the "
            "array. A gain standard follows no codes: read it with no range.sweep_hz."
        )
    return live


def channel_delays_s(delays_s: FloatArray, powers: FloatArray, live: IntArray) -> FloatArray:
    """Each channel's first arrival, from its periodogram against the true delays."""
    common_s = delay_profile.first_arrival_s(delays_s, powers.sum(axis=1), _FIRST_WITHIN_DB)
    found_s = np.full(powers.shape[1], common_s)
    found_s[live] = [
        delay_profile.first_arrival_s(delays_s, own, _FIRST_WITHIN_DB) for own in powers.T[live]
    ]
    return found_s


def with_precursor(room: Room, delays_s: FloatArray, powers: FloatArray) -> Room:
    """The strongest arrival that follows the codes and comes before the direct path.

    It may be a cable's leak into the array. It may also be the true direct path, blocked or seen
    from the probe's side, and then every beam would be aimed along an echo.
    """
    is_early = delays_s < -room.blind_m / LIGHT_M_PER_S
    if not is_early.any():
        return room
    delay_s = float(delays_s[np.where(is_early, powers, -1).argmax()])
    is_its = is_early & (np.abs(delays_s - delay_s) < 3 / room.span_hz)
    level_db = float(to_db(np.sqrt(powers[is_its].sum())))
    if level_db > _DOUBTFUL_DB:
        raise NoPathError(
            f"A path that follows the codes is {-LIGHT_M_PER_S * delay_s:.2g} m shorter than the "
            f"strongest and {-level_db:.0f} dB weaker, so it is not clear which is the direct one. "
            "Aim the probe at the array, clear the line between them, and check the cables for "
            "leaks."
        )
    if level_db > _FAINT_DB:
        return room.model_copy(update={"precursor": (delay_s, level_db)})
    return room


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
