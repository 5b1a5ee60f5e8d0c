"""Embedded element patterns from a positioner, with all channels coded in each direction.

In direction u the readings follow y = Σₙ ρₙ(u)·hₙ·wₙ + const, where ρₙ is element n's response
over its response in the probe's direction u₀. ρ comes from Hadamard codes by least squares, or from
random codes by phase retrieval. With p the geometric term (spherical at a finite range), the
pattern is gₙ(u) = ρₙ(u)·gₙ(u₀)·pₙ(u₀)/pₙ(u), which has no unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.acquisition import sequences
from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.calibration.methods.phase_retrieval import polish, retrieve
from beamhil.calibration.model.response import Response
from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.finite_range import probe_steering_vector
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray

_POWER_READINGS_PER_CHANNEL = 5
"""Empirical: 2.5 for each real unknown."""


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


class PatternReadings(NamedTuple):
    sequence: CodeSequence
    taken: dict[Position, ComplexArray]
    """By the direction that the positioner reported: readings × frequencies."""


def read_patterns(sampler: Sampler, directions: Sequence[Position]) -> PatternReadings:
    """The first direction is the probe's, where the channels already account for everything."""
    states, frequencies_hz, power_only = sampler.states, sampler.frequencies_hz, sampler.power_only
    if power_only:
        count = _POWER_READINGS_PER_CHANNEL * (states.channels + 1)
        sequence = sequences.random_sequence(states, count, seed=3, vary_gain=states.channels <= 2)
    else:
        signs = sequences.hadamard(states.channels + 1)[:, 1 : states.channels + 1]
        sequence = sequences.signed(sequences.opposite_pairs(states, 1)[0], signs)
    taken: dict[Position, ComplexArray] = {}
    for done, direction in enumerate(directions):
        local = Sampler(sampler.bench, direction, frequencies_hz, sampler.nominal, power_only)
        readings = local.read(sequence, "")
        taken.setdefault(local.position, readings / sampler.drift)
        sampler.progress("Measuring element patterns", done + 1, len(directions))
    return PatternReadings(sequence, taken)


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
    frequencies_hz, power_only, (sequence, taken) = sampler.frequencies_hz, sampler.power_only, read
    live = np.flatnonzero(responses[0].channels)
    # One stuck channel shows as what does not change. Several cannot be told apart.
    measured = np.append(live, stuck) if len(stuck) == 1 else live
    angles, elevations = np.array(list(taken)).T
    patterns, noise, coherence, rise = [], 0.0, *np.zeros((2, array.elements))
    for k, (frequency_hz, response) in enumerate(zip(frequencies_hz, responses, strict=True)):
        tuned = array.at(frequency_hz)
        base = tuned.response(angles, elevations) / tuned.position_phase(angles, elevations)
        ideal = Array(tuned.positions_m, frequency_hz)
        paths = np.array([probe_steering_vector(ideal, position, distance_m) for position in taken])
        contributions = response.contributions(sequence)[:, live]
        constant = response.offset if len(stuck) == 1 else np.abs(contributions).mean()
        matrix = np.column_stack([contributions, np.full(len(contributions), constant)])
        readings = np.array([values[:, k] for values in taken.values()])
        scale = (paths[0] * base[0] / paths)[:, measured]
        if power_only:
            # Errors of states that were not measured act as noise here.
            ratios, residual = _from_power(matrix, np.abs(readings), base[:, measured] / scale)
            scatter = 2 * max(residual, sampler.noise_rms[k])
        else:
            # The same two states serve in every direction, so their errors cancel in the ratio.
            ratios = (readings @ np.linalg.pinv(matrix).T)[:, : len(measured)]
            ratios, scatter = ratios / ratios[0], sampler.noise_rms[k]
        found = ratios * scale
        voting = base[:, measured] * facing[measured]
        common = np.sum(found * voting.conj(), axis=1)
        common /= np.maximum(np.sum(np.abs(voting) ** 2, axis=1), 1e-300)
        expected = base * common[:, None]
        values = expected.copy()
        values[:, measured] = found
        patterns.append(values)
        coherence = np.maximum(coherence, np.abs(np.sign(values * expected.conj()).mean(axis=0)))
        strength = np.abs(values) / np.maximum(np.abs(expected).mean(axis=1, keepdims=True), 1e-30)
        rise = np.maximum(rise, np.quantile(strength, 0.9, axis=0) / (strength[0] + 1e-30))
        error = scatter / np.median(np.linalg.norm(contributions, axis=0))
        noise = max(noise, error * np.abs(base[0]).mean())
    return PatternScan(list(taken), np.array(patterns), float(noise), coherence, rise)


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
