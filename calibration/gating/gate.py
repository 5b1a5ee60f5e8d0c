"""A time gate: the weights across a sweep whose sum is the direct path at one frequency.

A sweep, freed of its common delay and ringing, is h = Σᵢ xᵢ·a(τᵢ) + ν, with a(τ) = exp(−j2π·f·τ) at
its frequencies f. The wanted value at f₀ is the same sum over the antenna's own delays only. If
the xᵢ are independent with powers pᵢ, the least mean square error has the Wiener weights

    g = R⁻¹·Σ_own pᵢ·a(τᵢ)·exp(+j2π·f₀·τᵢ),    R = Σᵢ pᵢ·a(τᵢ)·a(τᵢ)ᴴ + σ²·I.

The antenna's p is flat over the aperture's delays, which gives the gate the flat top that a null
needs. The room's p is what the survey saw, over a floor for echoes that only another direction
shows. An arrival then adds the error xᵢ·eᵢ, where e(τ) = gᴴ·a(τ), less exp(−j2π·f₀·τ) if it is the
antenna's own. So e holds both what the gate leaves and what it distorts.

The prior powers are empirical; benchmarks/bench_room.py exercises them.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from beamhil.calibration.gating.room import Room
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text

_CELLS_PER_RESOLUTION = 3
_RINGING_DB = (-30.0, -60.0)
"""The antenna's power in one cell, just outside the flat top and at the end of its own delays."""
_DETUNING_DB = -20.0
"""The most power with which resonant elements start to ring differently from one another."""
_UNSEEN = ((0.0, 1.5, 3.0, 8.0), (-80.0, -60.0, -35.0, -20.0))
"""Resolutions (1/span) after the antenna's own delays, and the power allowed for in each (dB)."""
_EARLY_STRETCH = 2.0
"""Only crosstalk and aliases come before the direct path, so the gate may open more slowly."""
_MOST_NOISE = 10 ** (-75 / 20)
"""Noise averages out and distortion does not, so a noisy bench is designed for as a quiet one."""
_TURNED = 2.0
"""How much stronger an echo may be when the array faces it than it was in the survey."""
_SHRUNK = 2.0
"""How far the estimate falls short of an echo that the survey did not see."""
_REPEATABILITY = 0.003
"""Of one reading, as a fraction: 0.03 dB or 0.2°."""


class _Design(NamedTuple):
    weights: ComplexArray
    errors: FloatArray
    """|e| at each delay."""
    gain: float
    """The direct path's level at this frequency, over that in the middle of the band."""


def own_prior(flat_s: float, own_s: float, span_hz: float) -> tuple[FloatArray, FloatArray]:
    """The antenna's delays and their powers."""
    count = 4 + int(np.ceil(_CELLS_PER_RESOLUTION * span_hz * flat_s))
    tail_s = np.linspace(flat_s, own_s, 5 + int(_CELLS_PER_RESOLUTION * span_hz * (own_s - flat_s)))
    tail = 10 ** (np.linspace(*_RINGING_DB, len(tail_s) - 1) / 10)
    delays_s = [-tail_s[:0:-1], np.linspace(-flat_s, flat_s, 2 * count + 1), tail_s[1:]]
    powers = [tail[::-1], np.full(2 * count + 1, 1 / (2 * count + 1)), tail]
    return np.concatenate(delays_s), np.concatenate(powers)


def phasors(frequencies_hz: FloatArray, delays_s: FloatArray) -> ComplexArray:
    """a(τ): frequencies × delays."""
    return np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s))


class Gate:
    """For sweeps of `points` frequencies in one room, by default those of its readings."""

    def __init__(self, room: Room, points: int | None = None) -> None:
        from scipy.linalg import cho_factor, toeplitz

        points = points or room.points[0]
        self.room, sweep_hz = room, room.sweep(points)
        self.sweep_hz = tuple(sweep_hz.tolist())
        self._centre_hz = sum(room.sweep_hz) / 2
        self._correction = room.correction(sweep_hz)
        prior = _prior(room, (points - 1) / room.span_hz)
        self._delays_s, self._powers, self._in_null, self._is_own = prior
        even_hz = np.linspace(sweep_hz[0], sweep_hz[-1], points) - self._centre_hz
        self._phasors = phasors(even_hz, self._delays_s)
        covariance = toeplitz(self._phasors @ (self._powers * self._phasors[0].conj()))
        noise = np.clip(room.noise, 1e-5, _MOST_NOISE) * np.abs(self._correction)
        self._factor = cho_factor(covariance + np.diag(noise**2), check_finite=False)
        self._designs: dict[float, _Design] = {}

    def weights(self, frequency_hz: float) -> ComplexArray:
        """What multiplies the raw sweep."""
        return self._design(frequency_hz).weights

    def floor(self, frequency_hz: float) -> float:
        """The error in a null, over the beam's peak, when the beam lights the worst echo."""
        errors = self._design(frequency_hz).errors
        return _TURNED * float(np.sqrt(self._in_null @ errors**2)) + self.room.aliasing

    def worst_delay_s(self, frequency_hz: float) -> float:
        """Of the arrival that adds the most to `floor`."""
        return float(
            self._delays_s[np.argmax(self._in_null * self._design(frequency_hz).errors ** 2)]
        )

    def noise(self, frequency_hz: float) -> float:
        """The rms noise of a gated reading, over all channels in phase."""
        design = self._design(frequency_hz)
        return self.room.noise * float(np.linalg.norm(design.weights)) / design.gain

    def uncertainty(
        self, sweep: ComplexArray, frequencies_hz: Sequence[float], drive: float = 1.0
    ) -> FloatArray:
        """Σᵢ |x̂ᵢ|·|eᵢ| (V), with the estimate x̂ᵢ = pᵢ·a(τᵢ)ᴴ·R⁻¹·h of this very sweep's arrivals.

        It is never less than the floor, for codes whose magnitudes sum to `drive` of full scale.
        What is far above the floor is an echo that the survey did not see, and is underestimated.
        """
        arrivals = np.abs(self._estimator @ sweep)
        designs = [self._design(hz) for hz in frequencies_hz]
        floors = drive * self.room.peak * np.array([self.floor(hz) for hz in frequencies_hz])
        found = np.array([arrivals @ design.errors for design in designs])
        bounds = np.max([floors, found, _SHRUNK * (found - floors)], axis=0)
        return bounds * [design.gain for design in designs]

    def response(self, frequency_hz: float, delays_s: FloatArray) -> ComplexArray:
        """What the gate makes of a path like the direct one, but later by each delay."""
        offsets_hz = np.array(self.sweep_hz) - frequency_hz
        own = self.room.correction(np.array([frequency_hz])) / self._correction
        return (self.weights(frequency_hz) * own) @ phasors(offsets_hz, delays_s)

    @cached_property
    def _estimator(self) -> ComplexArray:
        return self._solve(self._phasors * self._powers).conj().T * self._correction

    def _design(self, frequency_hz: float) -> _Design:
        if frequency_hz not in self._designs:
            require_in_band(self.room.sweep_hz, frequency_hz)
            offset_hz = np.array([frequency_hz - self._centre_hz])
            wanted = phasors(offset_hz, self._delays_s)[0] * self._is_own
            weights = self._solve(self._phasors @ (self._powers * wanted.conj())).conj()
            restore = 1 / self.room.correction(np.array([frequency_hz]))[0]
            errors = np.abs(weights @ self._phasors - wanted)
            raw = weights * self._correction * restore
            self._designs[frequency_hz] = _Design(raw, errors, float(abs(restore)))
        return self._designs[frequency_hz]

    def _solve(self, right: ComplexArray) -> ComplexArray:
        from scipy.linalg import cho_solve

        return cho_solve(self._factor, right, check_finite=False)


def aliasing(
    gates: Sequence[Gate], sweeps: Sequence[ComplexArray], frequencies_hz: Sequence[float]
) -> float:
    """The difference (V) between two sweeps of one setting, unless their errors explain it.

    An echo that aliases into the gate at one step does not at another.
    """
    room = gates[0].room
    weights = [np.array([gate.weights(hz) for hz in frequencies_hz]) for gate in gates]
    first, second = (own @ sweep for own, sweep in zip(weights, sweeps, strict=True))
    noise = room.peak * room.noise * np.linalg.norm(np.hstack(weights), axis=1)
    explained = 4 * noise + _REPEATABILITY * np.abs(first)
    explained += [room.peak * sum(gate.floor(hz) for gate in gates) for hz in frequencies_hz]
    differences = np.abs(first - second)
    return float(differences.max(where=differences > explained, initial=0.0))


def require_in_band(sweep_hz: tuple[float, float], frequency_hz: float) -> None:
    if not sweep_hz[0] <= frequency_hz <= sweep_hz[1]:
        raise InputError(
            f"range.sweep_hz runs from {hz_text(sweep_hz[0])} to {hz_text(sweep_hz[1])}, and a "
            f"reading is needed at {hz_text(frequency_hz)}. Give a band with that well inside."
        )


def _prior(room: Room, period_s: float) -> FloatArray:
    """Rows: delays, powers to design for, powers seen in a null, and 1 for the antenna's own."""

    def cells(delays_s: FloatArray, powers: FloatArray, in_null: Any, is_own: bool) -> FloatArray:
        found = np.array(np.broadcast_arrays(delays_s, powers, in_null, is_own))
        return found[:, powers > 0]

    seen_s, seen, in_null = np.reshape(room.arrivals, (-1, 3)).T
    # While the elements ring, what is stronger than their ringing could be is an echo.
    decay = np.exp(-2 * np.abs(seen_s - room.flat_s) / max(room.decay_s, 1e-15))
    ringing = 10 ** (_DETUNING_DB / 10) * decay * (seen_s > 0) * (seen_s <= room.end_s)
    own = np.where(np.abs(seen_s) <= room.own_s, seen, np.minimum(seen, ringing))
    own_in_null = np.minimum(in_null, own)
    parts = [
        cells(*own_prior(room.flat_s, room.end_s, room.span_hz), 0.0, True),
        cells(seen_s, own, own_in_null, True),
        cells(seen_s, seen - own, in_null - own_in_null, False),
    ]
    # As the array turns, an echo reaches each element up to the aperture's delay sooner or later.
    for shifted_s in (seen_s - 0.4 * room.flat_s, seen_s + 0.4 * room.flat_s):
        is_near = (room.own_s < abs(shifted_s)) & (abs(shifted_s) < room.end_s + 8 / room.span_hz)
        parts.append(cells(shifted_s, (seen - own) * is_near, 0.0, False))
    step = 1 / _CELLS_PER_RESOLUTION
    later = np.arange(step / 2, (period_s / 2 - room.end_s) * room.span_hz, step)
    for sign, stretch in ((1, 1), (-1, _EARLY_STRETCH)):
        unseen = step * 10 ** (np.interp(later / stretch, *_UNSEEN) / 10)
        parts.append(cells(sign * (room.end_s + later / room.span_hz), unseen, 0.0, False))
    return np.hstack(parts)
