"""Real readings that test the measured model: every beam in its main lobe, and a random sample.

A state that is not as modelled changes its beam in every direction, so each beam is also read at
the probe and at some of the other stops. A stop has a phase of its own, which is fitted.

A miss that the uncertainty nearly explains widens it: in proportion to the level if it lies on a
main lobe, and all over if not. One of more than twice the uncertainty refutes the model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beamhil.calibration.acquisition.pace import Pace
from beamhil.calibration.acquisition.sampler import CodeSequence
from beamhil.calibration.acquisition.sequences import joined
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, Progress
from beamhil.measurement.interpolation import COVERAGE
from beamhil.measurement.measured_array import MeasuredArray
from beamhil.measurement.sweep import read_mean
from beamhil.measurement.table_states import mixtures

RANDOM_STOPS = 24, 48
"""In a cut, and over a half space. No direction is then much over 15° from a stop."""
READINGS_PER_BEAM = 7
"""At random stops. Magnitudes show half as much, and take twice as many."""
TIGHTEST = 10
"""The checks with the least margin are read at their worst points, even if they are settled."""
LEAST_PER_STOP = 12
"""Mixtures of the table's states fill up a stop, so that a small table tests the patterns too."""
_MAIN_LOBE = 0.55
"""From a beam's direction, in lobes of 1/(D + ½). A uniform beam is 5 dB down there."""
_STRONG = 0.25
"""Of a beam's peak."""
_REPEATABILITY = 0.02
"""Of a reading: what a positioner's error and drift may change without refuting anything."""
_REFUTED = 2.0
_BLOCK = 64
"""Frequencies at a time. With a bank at each of a thousand, one whole array is 64 MB."""


class Stop(NamedTuple):
    at: Position
    rows: IntArray
    """Of the table's codes, and past their end of the mixtures."""


def main_lobe_stops(
    aims_deg: FloatArray, offered_deg: FloatArray, lobes_deg: Sequence[float]
) -> list[tuple[Position, IntArray]]:
    """Few of the offered directions, each with the beams whose main lobe it is in: greedy cover."""
    from scipy.spatial import KDTree

    def in_lobes(directions_deg: FloatArray) -> FloatArray:
        # Depth counts little, and only keeps front and back apart.
        return unit_vectors(*directions_deg.T) / np.radians([*lobes_deg, 2 * max(lobes_deg)])

    aims, offered = in_lobes(aims_deg), KDTree(in_lobes(offered_deg))
    left, found = np.arange(len(aims)), []
    while len(left):
        # The outermost beam has the fewest partners, so it chooses first.
        first = left[np.linalg.norm(aims[left], axis=1).argmax()]
        places = offered.query_ball_point(aims[first], _MAIN_LOBE) or [
            offered.query(aims[first])[1]
        ]
        apart = np.linalg.norm(offered.data[places][:, None] - aims[left], axis=2)
        holds = (apart <= _MAIN_LOBE) | (left == first)
        best = int(np.argmax(holds.sum(axis=1) - 0.5 * apart.max(1, where=holds, initial=0)))
        found.append((Position(*offered_deg[places[best]].tolist()), left[holds[best]]))
        left = left[~holds[best]]
    return found


def plan_stops(
    lobes: list[tuple[Position, IntArray]],
    offered_deg: FloatArray,
    sampled_deg: FloatArray,
    beams: int,
    probe: Position,
    pace: Pace,
    power_only: bool,
    seed: int,
) -> list[Stop]:
    """The probe's, and then a short path through the main lobes' and the random ones."""
    random = np.random.default_rng(seed)
    count = RANDOM_STOPS[bool(np.ptp(offered_deg[:, 1]))]
    drawn = _spread(offered_deg, [probe, *(at for at, _ in lobes)], sampled_deg, count, random)
    wanted = {Position(*at): set[int]() for at in offered_deg[drawn].tolist()}
    for at, rows in lobes:
        wanted.setdefault(at, set()).update(rows.tolist())
    places = [*wanted]
    each = min(READINGS_PER_BEAM * (1 + power_only), len(places))
    for beam in range(beams):
        for k in random.choice(len(places), each, replace=False):
            wanted[places[k]].add(beam)
    path = [(places[k], wanted[places[k]]) for k in pace.tour(np.array(places), probe)]
    return [
        Stop(at, np.array([*sorted(rows), *range(beams, beams + LEAST_PER_STOP - len(rows))]))
        for at, rows in [(probe, set(range(beams))), *path]
    ]


def _spread(
    offered_deg: FloatArray,
    stops: Sequence[Position],
    sampled_deg: FloatArray,
    count: int,
    random: np.random.Generator,
) -> list[int]:
    """Each far from the other stops, and at random among those far from the patterns' samples."""
    from scipy.spatial import KDTree

    offered = unit_vectors(*offered_deg.T)
    gaps, apart = (
        KDTree(unit_vectors(*np.transpose(own))).query(offered)[0] for own in (sampled_deg, stops)
    )
    liking, drawn = (gaps / (gaps.max() + 1e-9) + 1) * random.uniform(0.8, 1, len(gaps)), []
    for _ in range(min(count, len(offered))):
        drawn.append(int(np.argmax(apart * liking)))
        apart = np.minimum(apart, np.linalg.norm(offered - offered[drawn[-1]], axis=1))
    return drawn


@dataclass(frozen=True, eq=False)
class SpotChecks:
    """Each array has a row for each reading, and but for `rows` a column for each frequency."""

    rows: IntArray
    misses: FloatArray
    """|read − inferred| (V)."""
    levels: FloatArray
    """|inferred| (V)."""
    uncertainty: FloatArray
    """The model's (V)."""
    gate: FloatArray
    """The readings' own (V)."""
    noise_rms: FloatArray
    power_only: bool

    @classmethod
    def take(
        cls,
        bench: BenchProtocol,
        models: Sequence[MeasuredArray],
        table: CodeSequence,
        stops: Sequence[Stop],
        averages: int,
        noise_rms: FloatArray,
        progress: Progress,
    ) -> "SpotChecks":
        codes = joined([table, mixtures(bench.states, table, LEAST_PER_STOP, seed=4)])
        frequencies_hz = [model.array.frequency_hz for model in models]
        power_only = bench.power_only or models[0].calibration.power_only
        all_rows, end = np.concatenate([stop.rows for stop in stops]), 0
        found = np.empty((4, len(all_rows), len(models)))
        for done, (at, rows) in enumerate(stops):
            own = CodeSequence(codes.gain[rows], codes.phase[rows])
            read = [read_mean(bench, one, frequencies_hz, at, averages) for one in own.listed()]
            where = np.array([read[0].position])
            fields = [model.fields(own, model.manifold(where)) for model in models]
            inferred, bounds = (np.hstack(part) for part in zip(*fields, strict=True))
            misses = _misses(np.array([one.values for one in read]), inferred, power_only)
            gate = np.array([one.uncertainty for one in read])
            start, end = end, end + len(rows)
            found[:, start:end] = misses, np.abs(inferred), bounds, gate
            progress("Checking the model", done + 1, len(stops))
        misses, levels, bounds, gate = found
        return cls(all_rows, misses, levels, bounds, gate, noise_rms, power_only)

    def refuted(self) -> IntArray:
        """The rows of codes that some reading contradicts."""
        wrong = [
            contradicts(own.misses, own.levels, own.uncertainty + own.gate, own.noise_rms).any(1)
            for _, own in self._blocks()
        ]
        return np.unique(self.rows[np.any(wrong, axis=0)])

    def widening(self, peaks: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The least uncertainty (V) that each beam has, a part of its level, and the gate's (V).

        `peaks` is beams × frequencies. The sample's rms counts for all beams, and twice a beam's
        own worst miss for itself.
        """
        trusted = ~np.isin(self.rows, self.refuted())[:, None]
        blocks = [own._widening(peaks[:, columns], trusted) for columns, own in self._blocks()]
        least, parts, gate = (np.concatenate(own, axis=-1) for own in zip(*blocks, strict=True))
        return least, parts, gate

    def _blocks(self) -> Iterator[tuple[slice, "SpotChecks"]]:
        keys = "misses", "levels", "uncertainty", "gate", "noise_rms"
        for first in range(0, len(self.noise_rms), _BLOCK):
            columns = slice(first, first + _BLOCK)
            yield columns, replace(self, **{key: getattr(self, key)[..., columns] for key in keys})

    def _widening(
        self, peaks: FloatArray, trusted: np.ndarray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        is_beam = self.rows < len(peaks)
        own_peaks = peaks[np.minimum(self.rows, len(peaks) - 1)]
        strong = self.levels > _STRONG * own_peaks
        beyond = np.maximum(self.misses - COVERAGE / np.sqrt(2) * self.noise_rms, 0)
        parts = (beyond / np.maximum(self.levels, 1e-300)).max(0, where=strong & trusted, initial=0)
        weak = ~strong & trusted
        square = np.sum(self.misses**2, axis=0, where=weak) / np.maximum(weak.sum(axis=0), 1)
        square = np.maximum(square * (1 + self.power_only) - self.noise_rms**2, 0)
        least = np.tile(COVERAGE * np.sqrt(square / 2), (len(peaks), 1))
        gate = np.zeros(peaks.shape)
        np.maximum.at(least, self.rows[is_beam], (2 * beyond * weak)[is_beam])
        np.maximum.at(gate, self.rows[is_beam], self.gate[is_beam])
        return least, parts, gate


def contradicts(
    misses: FloatArray, levels: FloatArray, uncertainty: FloatArray, noise_rms: FloatArray
) -> np.ndarray:
    allowed = _REFUTED * uncertainty + COVERAGE * noise_rms + _REPEATABILITY * levels
    return ~(misses <= allowed)


def _misses(read: ComplexArray, inferred: ComplexArray, power_only: bool) -> FloatArray:
    """Readings × frequencies, at one stop. Its phase is the median's, which one bad beam leaves."""
    if power_only:
        return np.abs(np.abs(read) - np.abs(inferred))
    products, weights = read * inferred.conj(), np.ones(read.shape)
    for _ in range(8):
        misses = np.abs(read - inferred * np.exp(1j * np.angle((weights * products).sum(axis=0))))
        weights = 1 / np.maximum(misses, np.median(misses, axis=0) + 1e-150)
    return misses
