"""Whether the chips take their codes as stated and, if not, their gain curve and phase sense.

No channel is calibrated yet, so all have the same gain code g and some fixed signs. They then sum
to an unknown S, and two readings with opposite signs give

    y± = ±γ(g)·S + c,    so that    γ(g)·S = (y⁺ − y⁻)/2,    |γ(g)·S|² + |c|² = (|y⁺|² + |y⁻|²)/2.

Three gain codes are held against the stated curve, in a ratio in which S and c cancel. One more
reading, with every phase a quarter turn on, gives the sense; power alone cannot. Only if those
disagree is more read: a stronger S, the noise, and then γ at codes that are found by bisection,
wherever interpolation between the known ones fails.

By power, a stuck channel or crosstalk leaves |c|² in every level. Over two patterns of signs, the
power at the weakest gain is linear in that at the strongest, and the two are equal at |c|².
That difference of powers fails where |γS| < |c|, so there it gives way to the beat of the two. With
yₖ a quarter turn on from yₖ₋₁,

    4·|γS|·|c| = |(|y₀|² − |y₂|²) + j·(|y₁|² − |y₃|²)|.

The method is this project's own, and its constants are empirical; benchmarks/bench_chips.py
exercises them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from beamhil.calibration.acquisition.noise import mean_of_repeats, noise_of_repeats
from beamhil.calibration.acquisition.sequences import gain_magnitudes
from beamhil.calibration.model.learnt_part import CURVE_TOLERANCE_DB, LearntPart, as_curve
from beamhil.drivers.protocols import BenchProtocol, Place, Position, Reading, tell_gain_curve
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, to_db
from beamhil.lut.hardware.states import Codes, States

SCREEN_READINGS = 7
"""The most that a board takes, for each average, if it is plainly as stated."""
_MIDDLE_GAIN = 10 ** (-10 / 20)
_SIGN_PATTERNS, _REPEATS = 3, 3
_SIGNIFICANCE = 5.0
"""In units of one reading's noise, which a few repeats give only roughly."""
_DISTINCT = 0.2
"""Two powers differ, or one adds to another, from this fraction on."""
_FIRST_INTERVALS = 4
_MOST_KNOTS, _MOST_TURNS = 256, 2
_CLOSE = 0.035, 0.003
"""Interpolation will do within this fraction of the value, plus this of the highest gain."""


@dataclass(eq=False)
class Restated:
    """A bench whose codes are chosen by other states than the project's."""

    raw: BenchProtocol
    states: States

    def __post_init__(self) -> None:
        raw = self.raw
        self.basis, self.power_only, self.fixed_at = raw.basis, raw.power_only, raw.fixed_at
        if self.states is not raw.states:
            tell_gain_curve(raw, to_db(gain_magnitudes(self.states)[0]))

    @property
    def readings(self) -> int:
        return self.raw.readings

    def read(self, codes: Codes, frequencies_hz: Sequence[float], at: Position | Place) -> Reading:
        return self.raw.read(codes, frequencies_hz, at)


def as_learnt(bench: BenchProtocol, part: LearntPart | None) -> BenchProtocol:
    return Restated(bench, part.states(bench.states)) if part else bench


def learn_part(
    bench: BenchProtocol, frequency_hz: float, at: Position, averages: int = 1
) -> LearntPart | None:
    """`None` if the board is as `bench.states` has it, or if noise hides whether it is."""
    sums = _Sums(bench, frequency_hz, at, bench.power_only, averages)
    if not any(sums.contradictions()):
        return None
    sums = sums.strongest()
    curve_differs, falls = sums.contradictions()
    if not ((curve_differs or falls) and sums.stands_out):
        return None
    return LearntPart(gain_curve=sums.curve() if curve_differs else None, phase_falls=falls)


@dataclass(eq=False)
class _Sums:
    """Readings with one pattern of signs. None is taken twice."""

    bench: BenchProtocol
    frequency_hz: float
    at: Position
    power_only: bool
    averages: int
    seed: int = 0
    noise_rms: float = 0.0
    _weakest: "_Sums | None" = field(default=None, init=False)
    """The pattern with the least sum, of those that were tried."""
    _taken: dict[tuple[int, int], complex] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        states = self.bench.states
        self._levels = levels = gain_magnitudes(states)[0]
        middle = np.abs(levels - max(_MIDDLE_GAIN, np.sqrt(levels.min())))
        self._trial = [states.top_gain[0], int(middle.argmin()), int(levels.argmin())]
        circle = states.of_channel(0)[states.top_gain[0]]
        turns = np.angle(circle[:, None] / (circle[0] or 1) / 1j ** np.arange(4))
        self._quadrants: IntArray = np.abs(turns).argmin(axis=0)
        self._errors_rad = np.abs(turns).min(axis=0)
        self._has_signs = bool(self._errors_rad[2] < np.pi / 4)
        self._has_quadrants = bool(self._errors_rad.max() < np.pi / 6)
        start = np.random.default_rng(self.seed).integers(0, 4, states.channels)
        self._start = start if self._has_quadrants else start // 2 * 2

    def contradictions(self) -> tuple[bool, bool]:
        """Whether the gain curve, and whether the phase sense, are not the stated ones."""
        return self._curve_differs(), self._falls()

    def strongest(self) -> "_Sums":
        """Of a few other patterns, the one with the largest sum, and with its noise measured.

        Its readings are all new, so that one glitch decides nothing.
        """
        gain = self._strongest_gain()
        seeds = range(1, 1 + (_SIGN_PATTERNS if self._has_signs else 1))
        others = [replace(self, seed=seed) for seed in seeds]
        best = max(others, key=lambda own: abs(own._swing(gain)))
        best._weakest = min([self, *others], key=lambda own: abs(own._swing(gain)))
        more = [best._read(gain, 0) for _ in range(_REPEATS * (1 + self.power_only))]
        repeats = np.array([best._reading(gain, 0), *more])
        # An instrument that rounds its replies can repeat exactly.
        best.noise_rms = max(float(noise_of_repeats(repeats, self.power_only)), 1e-300)
        return best

    @property
    def stands_out(self) -> bool:
        return abs(self._swing(self._strongest_gain())) > 2 * _SIGNIFICANCE * self.noise_rms

    def curve(self) -> ComplexArray:
        """γ at every gain code."""
        last = self.bench.states.gain_steps - 1
        knots = {*np.linspace(0, last, _FIRST_INTERVALS + 1).round().astype(int).tolist()}
        first = sorted({*knots, *self._trial}, key=lambda gain: abs(self._swing(gain)))
        constant = self._constant(first[0], first[-1])
        known = {gain: self._level(gain, constant) for gain in first}
        doubtful = list(zip(sorted(known), sorted(known)[1:], strict=False))
        while doubtful and len(known) < _MOST_KNOTS:
            low, high = doubtful.pop(0)
            if high - low < 2:
                continue
            # Off centre, so that a wrong order of bits does not look smooth.
            between = (low + high) // 2 - (high - low > 8)
            expected = _interpolated(known, np.array([between]))[0]
            known[between] = self._level(between, constant)
            if abs(known[between] - expected) > self._allowed(abs(expected), known):
                doubtful += [(low, between), (between, high)]
        # Between the teeth of coarse and fine steps, interpolation is right only by chance.
        sizes = np.abs([known[gain] for gain in sorted(known)])
        steps = np.diff(sizes)[np.abs(np.diff(sizes)) > self._allowed(sizes[1:], known)]
        if last < _MOST_KNOTS and np.count_nonzero(np.diff(np.sign(steps))) > _MOST_TURNS:
            known = {gain: self._level(gain, constant) for gain in range(last + 1)}
        return as_curve(_interpolated(known, np.arange(last + 1)))

    def _allowed(self, size: ArrayLike, known: dict[int, complex]) -> FloatArray:
        """The difference between two levels of this size that means nothing."""
        floor = _CLOSE[1] * max(map(abs, known.values())) + _SIGNIFICANCE * self.noise_rms
        return _CLOSE[0] * np.asarray(size) + floor

    def _constant(self, weak: int, strong: int) -> float:
        """|c| where `_swing` keeps it and it matters at the `weak` gain code; else 0."""
        if not (self.power_only and self._has_signs and self._weakest):
            return 0.0
        (low, high), (other_low, other_high) = (
            [abs(own._swing(gain)) ** 2 for gain in (weak, strong)] for own in (self, self._weakest)
        )
        if high - other_high <= _DISTINCT * (high - low):
            return 0.0
        slope = np.clip((low - other_low) / (high - other_high), 0, 0.99 * low / high)
        power = (low - slope * high) / (1 - slope)
        matters = power > max(_DISTINCT * low, (_SIGNIFICANCE * self.noise_rms) ** 2)
        return float(np.sqrt(power)) if matters else 0.0

    def _level(self, gain: int, constant: float) -> complex:
        """γ·S without the |c| of `_constant`."""
        if not constant:
            return self._swing(gain)
        if not self._has_quadrants:
            return complex(np.sqrt(max(abs(self._swing(gain)) ** 2 - constant**2, 0)))
        powers = np.abs([self._reading(gain, turns) for turns in range(4)]) ** 2
        excess = max(powers.mean() - constant**2, 0)
        beat = abs(powers @ 1j ** np.arange(4)) / 4 / constant
        share = excess / (excess + constant**2)
        return complex(share * np.sqrt(excess) + (1 - share) * beat)

    def _curve_differs(self) -> bool:
        top, middle, lowest = self._levels[self._trial]
        if len(self._levels) == 1:
            return False
        found = np.array([self._swing(gain) for gain in self._trial])
        slack, tolerance = _SIGNIFICANCE * self.noise_rms, 10 ** (CURVE_TOLERANCE_DB / 20)
        first, _, last = np.abs(found)
        is_reversed = last > max(1, tolerance * lowest) * first + slack
        is_wider = self._has_signs and lowest > 0.1 and tolerance * last + slack < lowest * first
        # A narrow range of gains shows nothing of its shape.
        if is_reversed or is_wider or lowest > tolerance**-0.5:
            return bool(is_reversed or is_wider)
        if self._has_signs and not self.power_only:
            sizes, floor = np.abs(found), 0.0
        elif self.power_only:
            sizes, floor = np.sqrt(np.abs(np.abs(found) ** 2 - abs(found[2]) ** 2)), lowest
        else:
            sizes, floor = np.abs(found - found[2]), lowest
        power = 2 if self.power_only else 1
        above = (np.array([top, middle, lowest]) ** power - floor**power) ** (1 / power)
        expected = sizes[0] * above / above[0]
        is_low = sizes[1] < expected[1] / tolerance - slack
        is_high = sizes > tolerance * np.maximum(expected, 0.1 * sizes[0]) + slack
        return bool(is_low or is_high.any())

    def _falls(self) -> bool:
        if self.power_only or not self._has_quadrants:
            return False
        gain = self._strongest_gain()
        swing, centre = self._swing(gain), (self._reading(gain, 0) + self._reading(gain, 2)) / 2
        # Before the noise is known, anything but a clear rise asks for a closer look.
        across = ((self._reading(gain, 1) - centre) * np.exp(-1j * np.angle(swing))).imag
        if not self.noise_rms:
            return across < abs(swing) / 2
        return across < -max(abs(swing) / 2, _SIGNIFICANCE * self.noise_rms)

    def _strongest_gain(self) -> int:
        read = [gain for gain in self._trial if (gain, 0) in self._taken] or self._trial[:1]
        return max(read, key=lambda gain: abs(self._swing(gain)))

    def _swing(self, gain: int) -> complex:
        """γ·S. By power, or with no opposite signs, it keeps c."""
        if not self._has_signs:
            return self._reading(gain, 0)
        plus, minus = self._reading(gain, 0), self._reading(gain, 2)
        return np.hypot(abs(plus), abs(minus)) / 2**0.5 if self.power_only else (plus - minus) / 2

    def _reading(self, gain: int, quarter_turns: int) -> complex:
        if (gain, quarter_turns) not in self._taken:
            self._taken[gain, quarter_turns] = self._read(gain, quarter_turns)
        return self._taken[gain, quarter_turns]

    def _read(self, gain: int, quarter_turns: int) -> complex:
        phase = self._quadrants[(self._start + quarter_turns) % 4]
        codes = Codes.of(np.full(len(phase), gain), phase)
        read = partial(self.bench.read, codes, [self.frequency_hz], self.at)
        values = np.array([read().values[0] for _ in range(self.averages)])
        return complex(mean_of_repeats(values, self.power_only))


def _interpolated(known: dict[int, complex], codes: IntArray) -> ComplexArray:
    """Monotone cubics in √|γ|, which suit a curve that is even in volts and one even in dB."""
    from scipy.interpolate import PchipInterpolator

    knots = sorted(known)
    values = np.array([known[code] for code in knots], dtype=complex)
    roots = values / np.sqrt(np.maximum(np.abs(values), 1e-300))
    parts = PchipInterpolator(knots, np.column_stack([np.abs(roots), roots.real, roots.imag]))
    size, real, imag = parts(codes).T
    return size**2 * np.exp(1j * np.arctan2(imag, real))
