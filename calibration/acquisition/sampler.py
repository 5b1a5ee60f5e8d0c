"""Batches of readings in one direction, with reference readings that cancel drift.

One strong setting is read again at intervals, and its change in amplitude and phase is divided
out of every reading. This is the return-to-peak correction of near-field ranges, with a setting
of the codes in place of a probe position. Source: Melson, Hess and Jones, "Spherical Near-Field
Thermal Drift Correction using a Return to Peak Technique", AMTA 1985 (abstract).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beamhil.drivers.protocols import BenchProtocol, Position, Reading
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, Progress, no_progress
from beamhil.lut.hardware.states import Codes, States

_REFERENCE_CANDIDATES = 8
"""The reference is the strongest of this many first readings. Empirical."""
_MAX_DRIFT_DEGREE = 8
"""Empirical."""
_DRIFT_TERM_PENALTY = 8.0
"""Empirical, and high, so that noise in the references is seldom taken for drift."""
_NOISE_FLOOR = 1e-7
"""Relative to the strongest candidate: about the resolution of a seven-digit reply."""

Reach = Callable[[Position], bool]
"""Whether the positioner may move to a direction."""


class CodeSequence(NamedTuple):
    """The codes of some readings, each readings × channels."""

    gain: IntArray
    phase: IntArray

    @classmethod
    def of(cls, codes: Codes) -> "CodeSequence":
        return cls(np.array([codes.gain]), np.array([codes.phase]))

    def listed(self) -> list[Codes]:
        return [Codes.of(*pair) for pair in zip(self.gain, self.phase, strict=True)]

    def weights(self, states: States) -> ComplexArray:
        return states.at(np.arange(states.channels), self.gain, self.phase)


@dataclass(eq=False)
class Sampler:
    """Drift-corrected readings (V) in one direction: a row per reading, a column per frequency.

    The reference is read after every `reference_every` readings, or never if that is 0. Its slow
    change is the drift, and its scatter about that is the noise.
    """

    bench: BenchProtocol
    at: Position
    frequencies_hz: Sequence[float]
    nominal: Sequence[States]
    """The nominal states at each frequency."""
    power_only: bool
    """True to use only the magnitude of readings, as some methods do with any receiver."""
    reference_every: int = 0
    progress: Progress = no_progress

    def __post_init__(self) -> None:
        self.position = self.at
        """The direction that the positioner reported."""
        self.drift: ComplexArray = np.ones(len(self.frequencies_hz), dtype=complex)
        """The factor by which readings have changed since the first."""
        self.history: list[tuple[CodeSequence, ComplexArray]] = []
        """What each call of `read` was given, and gave."""
        self._candidates: list[tuple[Codes, Reading]] = []
        self._references: list[Reading] = []
        self._since_reference = 0
        self._scatter = np.zeros((2, len(self.frequencies_hz)))
        self._other_scatter = np.zeros_like(self._scatter)

    @property
    def states(self) -> States:
        """The nominal states by which codes are chosen."""
        return self.bench.states

    def read(self, sequence: CodeSequence, label: str) -> ComplexArray:
        readings: list[Reading] = []
        for gain, phase in zip(*sequence, strict=True):
            codes = Codes.of(gain, phase)
            readings.append(self._take(codes))
            if not self._references and len(self._candidates) < _REFERENCE_CANDIDATES:
                self._candidates.append((codes, readings[-1]))
            self._since_reference += 1
            if self._since_reference == self.reference_every:
                self.read_reference()
            self.progress(label, len(readings), len(sequence.gain))
        self.position = readings[-1].position
        values = np.array([reading.values for reading in readings])
        values = values / self._fit_drift(np.array([reading.time_s for reading in readings]))
        self.history.append((sequence, values))
        return values

    def read_reference(self) -> None:
        codes, first = max(self._candidates, key=lambda pair: np.abs(pair[1].values).min())
        self._references = self._references or [first]
        self._references.append(self._take(codes))
        self._since_reference = 0

    def add_noise(self, samples: ComplexArray) -> None:
        """Count combinations of readings that hold one reading's noise and nothing else."""
        self._other_scatter[0] += np.sum(np.abs(samples) ** 2, axis=0)
        self._other_scatter[1] += len(samples)

    @property
    def noise_samples(self) -> FloatArray:
        """How many complex samples `noise_rms` rests on. A magnitude counts as half of one."""
        return (self._scatter + self._other_scatter)[1]

    @property
    def noise_rms(self) -> FloatArray:
        """σ (V) at each frequency: √(Σ|residual|² / `noise_samples`), pooled over both sources."""
        squares, samples = self._scatter + self._other_scatter
        # An instrument that rounds its replies can repeat exactly.
        floor = _NOISE_FLOOR * np.max([np.abs(r.values) for _, r in self._candidates], axis=0)
        return np.maximum(np.sqrt(squares / np.maximum(samples, 0.5)), np.maximum(floor, 1e-30))

    @property
    def phase_wanders(self) -> bool:
        """True if the references keep their magnitude but not their phase."""
        values = np.array([reading.values for reading in self._references])
        return len(values) > 2 and bool(np.std(values, 0).sum() > 5 * np.std(abs(values), 0).sum())

    def _take(self, codes: Codes) -> Reading:
        reading = self.bench.read(codes, self.frequencies_hz, self.at)
        return replace(reading, values=np.abs(reading.values) + 0j) if self.power_only else reading

    def _fit_drift(self, times_s: FloatArray) -> ComplexArray:
        """The complex drift factor d(t) = exp(P(t) − P(0)) at each time, and at each frequency.

        P is a Chebyshev series fitted by least squares to ln|r| + j·arg r of the K references r.
        Its degree p ≤ (K − 2)/2 minimises K·ln Σ|r − exp P|² + `_DRIFT_TERM_PENALTY`·p. Degree 0
        means no drift. The residuals, with K − 1 − p degrees of freedom, go to `noise_rms`.
        """
        drift = np.ones((len(times_s), len(self.frequencies_hz)), dtype=complex)
        if not self._references:
            return drift
        start_s = self._candidates[0][1].time_s
        reference_s = np.array([reading.time_s for reading in self._references]) - start_s
        span_s = float(np.abs(reference_s).max())
        count = len(reference_s)
        per_value = 0.5 if self.power_only else 1.0
        max_degree = min((count - 2) // 2, _MAX_DRIFT_DEGREE) if span_s else 0
        scaled = np.concatenate([reference_s, [0], times_s - start_s]) / (span_s or 1)
        # The higher the degree, the less far a polynomial can be extrapolated.
        scaled = np.clip(scaled, 0, 1 + 1 / (max_degree + 1))
        terms = np.polynomial.chebyshev.chebvander(2 * scaled - 1, max_degree)
        for k, values in enumerate(np.array([r.values for r in self._references]).T):
            fits = [np.full(len(scaled), values.mean())]
            if values.all():
                logs = np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values))
                for order in range(2, max_degree + 2):
                    coefficients = np.linalg.lstsq(terms[:count, :order], logs)[0]
                    fits.append(np.exp(terms[:, :order] @ coefficients))
            squares = np.array([np.sum(np.abs(values - fit[:count]) ** 2) for fit in fits])
            costs = count * np.log(squares + 1e-300) + _DRIFT_TERM_PENALTY * np.arange(len(fits))
            degree = int(costs.argmin())
            self._scatter[:, k] = squares[degree], (count - 1 - degree) * per_value
            if degree:
                drift[:, k] = fits[degree][count + 1 :] / fits[degree][count]
        self.drift = drift[-1]
        return drift
