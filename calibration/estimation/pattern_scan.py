"""Embedded element patterns from a positioner, with all channels coded in each direction.

In direction u the readings follow y = Σₙ ρₙ(u)·hₙ·wₙ + const, where ρₙ is element n's response
over its response in the probe's direction u₀. ρ comes from Hadamard codes by least squares, or from
random codes by phase retrieval. With p the geometric term (spherical at a finite range), the
pattern is gₙ(u) = ρₙ(u)·gₙ(u₀)·pₙ(u₀)/pₙ(u), which has no unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.acquisition import sequences
from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.calibration.estimation.state_fit import fit_states
from beamhil.calibration.methods.phase_retrieval import polish, retrieve
from beamhil.calibration.model.response import Response
from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.finite_range import probe_steering_vector
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray
from beamhil.lut.hardware.states import States

_POWER_READINGS_PER_CHANNEL = 5
"""Empirical: 2.5 for each real unknown."""
_STATE_READINGS, _STATE_SPREAD = 32, 0.05
"""For each channel's four states by power, and their prior rms error."""
_NOISE_PEAK = 5.0
"""About the largest of some hundred readings of noise, in power over their mean."""


@dataclass(frozen=True, eq=False)
class PatternScan:
    positions: list[Position]
    """As the positioner reported them."""
    values: ComplexArray
    """Frequencies × directions × elements, without the geometric phase."""
    noise: float
    """The rms error of one value."""
    coherence: FloatArray
    """For each element, |mean exp(j·Δφ)| over the directions, where Δφ is its measured phase less
    that of its stated position. It is 1 for a perfect match, and the best over the frequencies."""
    rise: FloatArray
    """For each element, how much stronger against the others it gets than it is at the probe."""
    drift: ComplexArray
    residue: FloatArray
    """By frequency, as in `AtFrequency`. Only a closed scan measures these two."""


class PatternReadings:
    """Coded readings in each direction. The first is the probe's, where the channels were measured.

    A scan that `is_closed` also reads every channel at its lowest gain, and ends where it began.
    """

    def __init__(self, sampler: Sampler, is_closed: bool) -> None:
        self._sampler, self.is_closed, states = sampler, is_closed, sampler.states
        self._states: tuple[CodeSequence, ComplexArray] | None = None
        if sampler.power_only:
            count, few = readings_each(states.channels, True), states.channels <= 2
            self.sequence = sequences.random_sequence(states, count, seed=3, vary_gain=few)
            if is_closed and not few:
                self.sequence = _of_four_states(states, count, seed=3)
                extra = _of_four_states(states, _STATE_READINGS * states.channels, seed=9)
                self._states = extra, sampler.read(extra, "Measuring states")
        else:
            signs = sequences.hadamard(states.channels + 1)[:, 1 : states.channels + 1]
            self.sequence = sequences.signed(sequences.opposite_pairs(states, 1)[0], signs)
        self.quiet = sequences.quiet(states, 1)
        self.taken: dict[Position, ComplexArray] = {}
        """By the direction that the positioner reported: readings × frequencies."""
        self.again: list[ComplexArray] = []
        """The latest in the first direction."""

    def read(self, directions: Sequence[Position]) -> None:
        for done, direction in enumerate(directions):
            self.taken.setdefault(*self._at(direction))
            self._sampler.progress("Measuring element patterns", done + 1, len(directions))
        if self.is_closed:
            self.again = [self._at(self._sampler.at)[1]]

    def with_own_states(self, response: Response, k: int) -> Response:
        """By power, the states' errors would pass for the patterns', so those in use are fitted."""
        if self._states is None:
            return response
        sequence, readings = self._states
        noise_rms = self._sampler.noise_rms[k]
        return fit_states(response, sequence, readings[:, k], noise_rms, _STATE_SPREAD, True)

    def _at(self, direction: Position) -> tuple[Position, ComplexArray]:
        own = self._sampler
        local = Sampler(own.bench, direction, own.frequencies_hz, own.nominal, own.power_only)
        readings = local.read(sequences.joined([self.sequence, *[self.quiet] * self.is_closed]), "")
        return local.position, readings / own.drift


def _of_four_states(states: States, count: int, seed: int) -> CodeSequence:
    listed = sequences.joined(sequences.opposite_pairs(states, 2))
    return sequences.shuffled(listed, np.arange(count) % 4, np.random.default_rng(seed))


def readings_each(channels: int, power_only: bool) -> int:
    """The coded readings in one direction, about."""
    return _POWER_READINGS_PER_CHANNEL * (channels + 1) if power_only else channels + 4


def fit_patterns(
    sampler: Sampler,
    array: Array,
    responses: Sequence[Response],
    read: PatternReadings,
    distance_m: float | None,
    stuck: IntArray,
    facing: NDArray[np.bool_],
) -> PatternScan:
    """Only the elements that are `facing` the probe set the phase that all have in common."""
    frequencies_hz, power_only, sequence = sampler.frequencies_hz, sampler.power_only, read.sequence
    places, count = [*read.taken, *[*read.taken][: len(read.again)]], len(read.taken)
    taken, coded = [*read.taken.values(), *read.again], len(sequence.gain)
    live = np.flatnonzero(responses[0].channels)
    # One stuck channel shows as what does not change. Several cannot be told apart.
    measured = np.append(live, stuck) if len(stuck) == 1 else live
    angles, elevations = np.array(places).T
    drift, residue = np.zeros((len(responses), array.elements), complex), np.zeros(len(responses))
    patterns, noise, coherence, rise = [], 0.0, *np.zeros((2, array.elements))
    for k, (frequency_hz, given) in enumerate(zip(frequencies_hz, responses, strict=True)):
        tuned, response = array.at(frequency_hz), read.with_own_states(given, k)
        base = tuned.response(angles, elevations) / tuned.position_phase(angles, elevations)
        ideal = Array(tuned.positions_m, frequency_hz)
        paths = np.array(
            [probe_steering_vector(ideal, position, distance_m) for position in places]
        )
        contributions = response.contributions(sequence)[:, live]
        constant = response.offset if len(stuck) == 1 else np.abs(contributions).mean()
        matrix = np.column_stack([contributions, np.full(len(contributions), constant)])
        readings = np.array([values[:coded, k] for values in taken])
        scale = (paths[0] * base[0] / paths)[:, measured]
        if power_only:
            # Errors of states that were not measured act as noise here.
            ratios, residual = _from_power(matrix, np.abs(readings), base[:, measured] / scale)
            scatter = 2 * max(residual, sampler.noise_rms[k])
        else:
            # The same two states serve in every direction, so their errors cancel in the ratio.
            ratios = (readings @ np.linalg.pinv(matrix).T)[:, : len(measured)]
            if read.is_closed and len(stuck) == 1:
                # With the others quiet, their states' errors do not hide the stuck channel.
                others = response.contributions(read.quiet)[0, live]
                ratios[:, -1] = [own[coded, k] for own in taken] - ratios[:, :-1] @ others
            ratios, scatter = ratios / ratios[0], sampler.noise_rms[k]
        found = ratios * scale
        voting = base[:, measured] * facing[measured]
        common = np.sum(found * voting.conj(), axis=1)
        common /= np.maximum(np.sum(np.abs(voting) ** 2, axis=1), 1e-300)
        expected = base * common[:, None]
        values = expected.copy()
        values[:, measured] = found
        patterns.append(values[:count])
        if read.is_closed:
            change = ratios[-1] / ratios[0]
            drift[k, measured] = change * np.exp(-1j * np.angle(change.sum())) - 1
            others = response.contributions(read.quiet)[0, live]
            fixed = response.offset if power_only else taken[0][coded, k] - others.sum()
            quiet = ratios @ np.append(others, [fixed] * (len(stuck) == 1))
            left = _unexplained([own[coded, k] for own in taken], quiet, power_only)
            beyond_noise = max(left**2 - _NOISE_PEAK * sampler.noise_rms[k] ** 2, 0) ** 0.5
            residue[k] = beyond_noise / np.abs(response.channels).sum()
        coherence = np.maximum(coherence, np.abs(np.sign(values * expected.conj()).mean(axis=0)))
        strength = np.abs(values) / np.maximum(np.abs(expected).mean(axis=1, keepdims=True), 1e-30)
        rise = np.maximum(rise, np.quantile(strength, 0.9, axis=0) / (strength[0] + 1e-30))
        error = scatter / np.median(np.linalg.norm(contributions, axis=0))
        noise = max(noise, error * np.abs(base[0]).mean())
    found = np.array(patterns)
    return PatternScan(places[:count], found, float(noise), coherence, rise, drift, residue)


def _unexplained(readings: list[complex], expected: ComplexArray, power_only: bool) -> float:
    """The worst miss. Among many directions, even a magnitude shows most of it somewhere."""
    return float(np.abs(readings - (np.abs(expected) if power_only else expected)).max())


def _from_power(
    matrix: ComplexArray, readings: FloatArray, expected: ComplexArray
) -> tuple[ComplexArray, float]:
    """Each direction's ρ, in the common phase of `expected`, and the rms complex residual (V).

    A fit that leaves over a tenth of the readings is taken for a local minimum, and restarted.
    """
    found, squares = np.empty_like(expected), 0.0
    for k, guess in enumerate(expected):
        start = np.pad(guess, (0, matrix.shape[1] - len(guess)))
        start *= np.linalg.norm(readings[k]) / max(float(np.linalg.norm(matrix @ start)), 1e-300)
        best = polish(matrix, readings[k], start)
        if np.linalg.norm(np.abs(matrix @ best) - readings[k]) > 0.1 * np.linalg.norm(readings[k]):
            best = retrieve(matrix, readings[k], np.column_stack([best, start]))
        squares += np.sum((np.abs(matrix @ best) - readings[k]) ** 2)
        found[k] = best[: len(guess)] * np.exp(-1j * np.angle(np.vdot(guess, best[: len(guess)])))
    dof = len(readings) * (len(matrix) - 2 * matrix.shape[1] + 1)
    return found, float(np.sqrt(2 * squares / dof))
