"""REV, the rotating-element electric-field vector method (`rotating`), from power alone.

One channel of gain h steps its weight w round the phase circle while the others, which sum to R,
stay fixed. The power (V²) is a sinusoid in the phase of w:

    |y|² = m + 2·Re(p·w),    m = |R|² + |h·w|²,    p = h·R*.

So |R|² and |h·w|² are the two roots (m ± √(m² − 4·|p·w|²))/2, and power cannot tell which is
which. A first pass only brings the channels into phase, after which R is the larger. The second
pass's closed form is then refined by one joint fit (`power_fit`).

Source: for the method, and its sensitivity to errors of the states, Takahashi, Miyashita, Konishi
and Makino, "Theoretical study on measurement accuracy of rotating element electric field vector
(REV) method", 2006, doi:10.1002/ecja.20239 (abstract). The roots follow from the equation above.
"""

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.calibration.acquisition.sequences import in_phase, random_sequence
from beamhil.calibration.methods.method import LABEL, Estimate
from beamhil.calibration.methods.power_fit import fit
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.hardware.states import Codes, States

_MIN_STEPS = 3
"""A sweep has three real unknowns: m, Re p and Im p."""
_LEAST_STARTS = 2


def least_readings(channels: int) -> int:
    """Two passes, with one more step in the second so that its fit has a residual."""
    return (2 * _MIN_STEPS + 1) * channels


def measure(sampler: Sampler, readings: int) -> list[Estimate]:
    states = sampler.states
    if states.channels < 3:
        raise InputError("The 'rotating' calibration needs three channels or more. Use 'coded'.")
    # Where the channels nearly cancel, R is the smaller root. So spare readings pick the start.
    spare = readings - least_readings(states.channels)
    tried = min(spare, max(readings % states.channels, _LEAST_STARTS))
    starts, best = random_sequence(states, max(tried, 1), seed=2), 0
    if tried > 1:
        best = int(np.abs(sampler.read(starts, LABEL)).min(axis=1).argmax())
        readings -= tried
    first_pass = _rotations(states, Codes.of(starts.gain[best], starts.phase[best]), _MIN_STEPS)
    rough = np.abs(sampler.read(first_pass, LABEL))
    middle = len(sampler.nominal) // 2
    gains = _solve(first_pass.weights(sampler.nominal[middle]), rough[:, middle])
    aligned = in_phase(states, gains)
    sequence = _rotations(states, aligned, readings // states.channels - _MIN_STEPS)
    magnitudes = np.abs(sampler.read(sequence, LABEL))
    # While a channel rotates, the error of the state in which it otherwise rests is missing.
    groups = np.repeat(np.eye(states.channels), len(magnitudes) // states.channels, axis=0)
    sweeps = zip(map(sequence.weights, sampler.nominal), magnitudes.T, strict=True)
    return [fit(weights, own, _solve(weights, own), groups) for weights, own in sweeps]


def closed_form(weights: ComplexArray, powers: FloatArray, resting: ComplexArray) -> ComplexArray:
    """Each channel's h (V), taking R as the larger root. Phases are relative to the sum at rest.

    `weights` and `powers` (V²) are channels × steps. `resting` is each channel's weight while the
    others rotate; its magnitude stands for |w|.
    """
    gains = []
    for own, power, at_rest in zip(weights, powers, resting, strict=True):
        terms = np.column_stack([np.ones(len(own)), 2 * own.real, -2 * own.imag])
        mean, real, imag = np.linalg.lstsq(terms, power)[0]
        product = complex(real, imag)
        gap = np.sqrt(max(mean**2 - 4 * abs(product * at_rest) ** 2, 0))
        rest = np.sqrt(max((mean + gap) / 2, 1e-300))
        gains.append(product / rest * np.exp(-1j * np.angle(rest + product / rest * at_rest)))
    return np.array(gains)


def _rotations(states: States, rest: Codes, steps: int) -> CodeSequence:
    """Each channel in turn goes once round in `steps` readings, while the others rest."""
    phase = np.tile(rest.phase, (states.channels, steps, 1))
    offsets = (2 * np.arange(steps) + 1) * states.phase_steps // (2 * steps)
    for channel in range(states.channels):
        phase[channel, :, channel] = (rest.phase[channel] + offsets) % states.phase_steps
    phase = phase.reshape(-1, states.channels)
    return CodeSequence(np.tile(rest.gain, (len(phase), 1)), phase)


def _solve(weights: ComplexArray, magnitudes: FloatArray) -> ComplexArray:
    """`closed_form` for the readings of `_rotations`."""
    n = np.arange(weights.shape[1])
    sweeps = weights.reshape(len(n), -1, len(n))
    return closed_form(sweeps[n, :, n], magnitudes.reshape(len(n), -1) ** 2, sweeps[n - 1, -1, n])
