"""Code sequences: orthogonal ones, random ones, and all channels in phase."""

import math

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray
from beamhil.lut.hardware.states import Codes, States


def hadamard(least: int) -> IntArray:
    """A Hadamard matrix (±1, HᵀH = M·I) of order M ≥ `least`, whose first column is all +1.

    M is the smallest order given by Paley's first construction (M − 1 a prime ≡ 3 mod 4) and by
    doubling. `scipy.linalg.hadamard` has only powers of two, which take up to twice the readings.
    Source: `PaleyI` in the HadamardR manual, after Paley, 1933.
    """
    order = max(4, 4 * math.ceil(least / 4))
    while (matrix := _hadamard_of(order)) is None:
        order += 4
    return matrix * matrix[:, :1]


def _hadamard_of(order: int) -> IntArray | None:
    prime = order - 1
    if prime % 4 == 3 and all(prime % k for k in range(2, math.isqrt(prime) + 1)):
        steps = np.arange(prime)
        is_square = np.isin(steps, steps**2 % prime)
        core = np.where(is_square, -1, 1)[(steps[:, None] - steps) % prime]
        return np.pad(core, (1, 0), constant_values=1)
    half = _hadamard_of(order // 2) if order % 8 == 0 else None
    return None if half is None else np.kron([[1, 1], [1, -1]], half)


def opposite_pairs(states: States, count: int) -> list[CodeSequence]:
    """Two-row sequences of antipodal states at full gain, spread evenly over the phase circle.

    A board with no phase shifter toggles between its highest and lowest gains instead.
    """
    top = np.array(states.top_gain)
    if states.phase_steps == 1:
        gain = np.array([top, lowest_gain(states)])
        return [CodeSequence(gain, np.zeros_like(gain))] * count
    circle = states.circles(top)
    by_phase = np.argsort(np.angle(circle[0] / circle[0, 0]) % (2 * np.pi), kind="stable")
    pairs = []
    for first in by_phase[np.arange(count) * states.phase_steps // (2 * count)]:
        apart = np.abs(circle - circle[:, first, None])
        if (cycles := states.delay_cycles) is not None:
            # States that are several cycles apart would coincide at some other frequency.
            apart = apart * (np.abs(cycles - cycles[first]) < 1)
        second = apart.argmax(axis=1)
        phase = np.array([np.full_like(second, first), second])
        pairs.append(CodeSequence(np.array([top, top]), phase))
    return pairs


def signed(pair: CodeSequence, signs: IntArray) -> CodeSequence:
    """The first state of the pair where `signs`, readings × channels, is +1; else the second."""
    return CodeSequence(*(np.where(signs > 0, codes[0], codes[1]) for codes in pair))


def joined(sequences: list[CodeSequence]) -> CodeSequence:
    return CodeSequence(*(np.vstack(codes) for codes in zip(*sequences, strict=True)))


def gain_magnitudes(states: States) -> FloatArray:
    """Channels × gain codes: each gain's magnitude as a fraction of the channel's highest."""
    magnitudes = states.gain_levels
    return magnitudes / np.maximum(magnitudes.max(axis=1, keepdims=True), 1e-300)


def lowest_gain(states: States) -> IntArray:
    return gain_magnitudes(states).argmin(axis=1)


def random_sequence(states: States, count: int, seed: int, vary_gain: bool = False) -> CodeSequence:
    """Stratified random codes: all phases equally often, at full gain.

    With `vary_gain`, or with no phase shifter, each gain is used in proportion to √magnitude.
    """
    random = np.random.default_rng(seed)
    quantiles = (np.arange(count) + random.random((states.channels, 1))) / count
    phase = random.permuted((quantiles * states.phase_steps).astype(np.int64), axis=1)
    if not vary_gain and states.phase_steps > 1:
        return CodeSequence(np.tile(states.top_gain, (count, 1)), phase.T)
    cdf = np.cumsum(np.sqrt(gain_magnitudes(states)), axis=1)
    gain = [np.searchsorted(own, q * own[-1]) for own, q in zip(cdf, quantiles, strict=True)]
    return CodeSequence(random.permuted(np.array(gain), axis=1).T, phase.T)


def in_phase(states: States, response: ComplexArray) -> Codes:
    """Full gain, with the phases that maximise Re(wₙ·responseₙ): the conjugate match."""
    top = states.top_gain
    match = (states.circles(top) * response[:, None]).real
    if (cycles := states.delay_cycles) is not None:
        # Within one cycle of delay, the channels stay near to in phase at other frequencies.
        match = np.where(cycles < 1, match, -np.inf)
    return Codes.of(top, match.argmax(axis=1))


def quiet(states: States, count: int) -> CodeSequence:
    """Every channel at its lowest gain, with random phases so that they form no beam."""
    phase = np.random.default_rng(7).integers(states.phase_steps, size=(count, states.channels))
    return CodeSequence(np.tile(lowest_gain(states), (count, 1)), phase)


def shuffled(listed: CodeSequence, turns: IntArray, random: np.random.Generator) -> CodeSequence:
    """Each channel takes its states from the rows `turns`, in an order of its own."""
    rows = random.permuted(np.tile(turns[:, None], listed.gain.shape[1]), axis=0)
    return CodeSequence(*(np.take_along_axis(own, rows, axis=0) for own in listed))
