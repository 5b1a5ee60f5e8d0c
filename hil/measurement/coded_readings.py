"""What each channel gives at a fixed probe in a few of its states, from randomly coded readings.

A reading is the sum y = Σₙ vₙ(sₙ) + noise, where channel n is in state sₙ. Each channel takes each
of its listed states equally often, in random order, and the values v (V) minimise Σ|y − ŷ|², or
Σ(|y| − |ŷ|)² from magnitudes. No value is assumed, and whatever is not additive stays in the
residual. A constant may move from one channel's values to another's, so only differences within a
channel, and sums over all channels, are measured.

With M readings, p unknowns and a residual of σ² a reading, a value that was read m times has the
variance σ²/m · M/(M − p), the mean of an inverse Wishart matrix. Magnitudes count as half.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from beamhil.calibration.methods.phase_retrieval import retrieve
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray
from beamhil.lut.hardware.states import ASSUMED_STATE_ERROR, Codes, States

_READINGS_PER_UNKNOWN = 2
"""A sum over the channels then has about the noise of one reading."""
_SPARE_READINGS = 16
_BLOCK = 16
"""Readings between two of the drift reference."""
_RETRIEVAL_READINGS_PER_CHANNEL = 16
_MOST_PASSES = 20
_STEADY_PHASE_RAD = 0.01

Read = Callable[[Codes], tuple[ComplexArray, FloatArray]]
"""One reading's values and their `Reading.uncertainty`, by frequency."""


@dataclass(frozen=True, eq=False)
class Design:
    """Which state each channel has in each reading. An unknown is one state of one channel."""

    states: States
    keys: IntArray
    """Each unknown's index into the flattened states, ascending."""
    unknowns: IntArray
    """Readings × channels."""
    power_only: bool

    @classmethod
    def of(cls, states: States, listed: Sequence[Codes], power_only: bool) -> Self:
        keys = np.unique([_keys(states, codes) for codes in listed])
        count = (_READINGS_PER_UNKNOWN * len(keys) + _SPARE_READINGS) * (1 + power_only)
        starts = np.searchsorted(keys, np.arange(states.channels + 1) * states.per_channel)
        turns = (starts[:-1] + np.arange(count)[:, None] % np.diff(starts)).astype(np.int32)
        return cls(states, keys, np.random.default_rng(0).permuted(turns, axis=0), power_only)

    def index(self, codes: Codes) -> IntArray:
        """The unknown of each channel under some listed codes."""
        return np.searchsorted(self.keys, _keys(self.states, codes))

    def codes(self, reading: int) -> Codes:
        keys = self.keys[self.unknowns[reading]]
        return Codes.of(*np.unravel_index(keys, self.states.shape)[1:])

    def listed(self, states: States) -> ComplexArray:
        """Each unknown's value in a model."""
        return states.at(*np.unravel_index(self.keys, states.shape))

    @cached_property
    def channel(self) -> IntArray:
        """Of each unknown."""
        return self.keys // self.states.per_channel

    @cached_property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        count, channels = self.unknowns.shape
        ends = np.arange(count + 1) * channels
        return csr_array((np.ones(self.unknowns.size), self.unknowns.ravel(), ends))


def around(states: States, gain: Sequence[int], count: int, jitter: bool = False) -> list[Codes]:
    """Up to `count` phases at one gain: the first of each equal sector, or with `jitter` any one.

    Even steps alias a ripple of `count` cycles, alike in all channels. Stratified random ones show
    it as scatter, and make the channels' errors independent.
    """
    circle = states.circles(gain)
    by_phase = np.argsort(np.angle(circle * circle[:, :1].conj()) % (2 * np.pi), kind="stable")
    edges = np.unique(np.arange(count + 1) * states.phase_steps // count)[:, None]
    widths = np.diff(edges, axis=0) * np.ones(states.channels, dtype=int)
    picks = edges[:-1] + jitter * np.random.default_rng(0).integers(widths)
    return [Codes.of(gain, phase) for phase in np.take_along_axis(by_phase.T, picks, axis=0)]


def _keys(states: States, codes: Codes) -> IntArray:
    where = np.arange(states.channels), codes.gain, codes.phase
    return np.asarray(np.ravel_multi_index(where, states.shape))


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows of readings (V) with the drift divided out, and a column for each frequency."""

    values: ComplexArray
    uncertainty: FloatArray
    unsteady: FloatArray
    """The drift reference's largest relative step in magnitude, as when the source drops out."""
    phase_wanders: bool

    @classmethod
    def take(cls, read: Read, count: int, codes: Callable[[int], Codes]) -> Self:
        """The drift reference is the strongest of the first block, and is read after each."""
        taken = [read(codes(k)) for k in range(min(count, _BLOCK))]
        first = int(np.argmax([np.abs(values).min() for values, _ in taken]))
        places, references = [first + 0.0], [taken[first][0]]
        for start in range(_BLOCK, count + _BLOCK, _BLOCK):
            places.append(len(taken) - 0.5)
            references.append(read(codes(first))[0])
            taken += [read(codes(k)) for k in range(start, min(start + _BLOCK, count))]
        values, uncertainty = (np.array(part) for part in zip(*taken, strict=True))
        size, phase = np.abs(references) + 1e-150, np.unwrap(np.angle(references), axis=0)
        logs = np.log(size / size[0]) + 1j * (phase - phase[0])
        drift = np.exp([np.interp(np.arange(count), places, own) for own in logs.T]).T
        jitter = np.diff(logs, 2, axis=0)
        return cls(
            values / drift,
            uncertainty,
            np.abs(np.diff(size, axis=0)).max(axis=0) / size.max(axis=0),
            bool(np.std(jitter.imag) > max(5 * np.std(jitter.real), _STEADY_PHASE_RAD)),
        )


def fit_values(
    design: Design, readings: ComplexArray, expected: ComplexArray
) -> tuple[ComplexArray, FloatArray]:
    """Each unknown's value (V) and its variance, by Gauss-Newton.

    From magnitudes the fit starts at `expected`, times a gain for each channel by phase retrieval.
    """
    count, channels = design.unknowns.shape
    values = np.zeros(len(expected), dtype=complex)
    if design.power_only:
        some = design.unknowns[: _RETRIEVAL_READINGS_PER_CHANNEL * max(channels, 8)]
        matrix = np.column_stack([expected[some], np.ones(len(some))])
        gains = retrieve(matrix, np.abs(readings[: len(some)]))
        values = expected * gains[design.channel] + gains[-1] / channels
    square, trial = np.inf, values
    for _ in range(_MOST_PASSES):
        fitted = design.matrix @ trial
        phasors = np.exp(1j * np.angle(fitted)) if design.power_only else None
        residuals = (readings if phasors is None else np.abs(readings) * phasors) - fitted
        before, found = square, float(np.vdot(residuals, residuals).real)
        if found < before:
            values, square = trial, found
        if found >= 0.98 * before:
            break
        trial = values + _step(design, residuals, phasors)
    share = 1 + design.power_only
    spare = count / share - (len(values) - channels + 1)
    return values, square / spare * count / spare / np.bincount(design.unknowns.ravel())


def _step(design: Design, residuals: ComplexArray, phasors: ComplexArray | None) -> ComplexArray:
    """Conjugate gradients on the normal equations. With `phasors`, only radial parts count."""
    matrix, transposed = design.matrix, design.matrix.T
    remainder = transposed @ residuals
    step, direction = np.zeros_like(remainder), remainder
    first = size = np.vdot(remainder, remainder).real
    for _ in range(len(step)):
        if size <= 1e-6 * first:
            break
        change = matrix @ direction
        if phasors is not None:
            change = phasors * (change * phasors.conj()).real
        length = size / max(np.vdot(change, change).real, 1e-300)
        step, remainder = step + length * direction, remainder - length * (transposed @ change)
        before, size = size, np.vdot(remainder, remainder).real
        direction = remainder + size / before * direction
    return step


class Lines(NamedTuple):
    """y = α·x + β, for each channel."""

    slope: ComplexArray
    intercept: ComplexArray
    scatter: FloatArray
    """s², about the line."""
    spread: FloatArray
    """s² / var α."""
    leverage: FloatArray
    """var β / s²."""


def fit_lines(x: ComplexArray, y: ComplexArray) -> Lines:
    """Of states × channels. The channels are alike, so none scatters less than their mean."""
    count, dx, dy = len(x), x - x.mean(axis=0), y - y.mean(axis=0)
    spread = np.maximum(np.sum(np.abs(dx) ** 2, axis=0), 1e-100)
    slope = np.sum(dx.conj() * dy, axis=0) / spread
    scatter = np.mean(np.abs(ASSUMED_STATE_ERROR * slope * x) ** 2, axis=0)
    if count > 2:
        scatter = np.sum(np.abs(dy - slope * dx) ** 2, axis=0) / (count - 2)
    intercept = y.mean(axis=0) - slope * x.mean(axis=0)
    leverage = 1 / count + np.abs(x.mean(axis=0)) ** 2 / spread
    return Lines(slope, intercept, np.maximum(scatter, scatter.mean()), spread, leverage)
