"""The rotating-element method: power readings while one channel at a time turns its phase.

The power is |R|² + |h|² + 2·Re(h·R̄·w), for a channel h at weight w and the rest R. That gives
|h| and |R| but not which is which. So a first pass only brings the channels into phase, after
which the rest is the larger, and a fit to both passes settles any doubt that remains.
"""

import numpy as np

from beamhil.calibration.methods.method import LABEL, Estimate
from beamhil.calibration.methods.power_fit import fit
from beamhil.calibration.plans import in_phase, joined, random_plan
from beamhil.calibration.probe import Plan, Probe
from beamhil.lut.states import Codes, States
from beamhil.lut.units import ComplexArray, FloatArray

_LEAST_STEPS = 3


def least_readings(channels: int) -> int:
    return 2 * _LEAST_STEPS * channels


def measure(probe: Probe, readings: int) -> list[Estimate]:
    states = probe.states
    start = random_plan(states, 1, seed=2)
    rough_plan = _turning(states, Codes.of(start.gain[0], start.phase[0]), _LEAST_STEPS)
    rough = np.abs(probe.read(rough_plan, LABEL))
    middle = len(probe.nominal) // 2
    aligned = in_phase(states, _solve(rough_plan.weights(probe.nominal[middle]), rough[:, middle]))

    plan = _turning(states, aligned, readings // states.channels - _LEAST_STEPS)
    sizes = np.abs(probe.read(plan, LABEL))
    both, all_sizes = joined([rough_plan, plan]), np.vstack([rough, sizes])
    return [
        fit(both.weights(own), all_sizes[:, k], _solve(plan.weights(own), sizes[:, k])[:, None])
        for k, own in enumerate(probe.nominal)
    ]


def _turning(states: States, rest: Codes, steps: int) -> Plan:
    """Each channel in turn goes once round in `steps` readings, from where it rests."""
    phase = np.tile(rest.phase, (states.channels, steps, 1))
    turn = np.arange(steps) * states.phase_steps // steps
    for channel in range(states.channels):
        phase[channel, :, channel] = (rest.phase[channel] + turn) % states.phase_steps
    phase = phase.reshape(-1, states.channels)
    return Plan(np.tile(rest.gain, (len(phase), 1)), phase)


def _solve(weights: ComplexArray, sizes: FloatArray) -> ComplexArray:
    """The closed form, taking the rest to be the larger. Phases are relative to the sum at rest."""
    channels = weights.shape[1]
    found = np.zeros(channels, dtype=complex)
    for channel, rows in enumerate(np.arange(len(sizes)).reshape(channels, -1)):
        own = weights[rows, channel]
        terms = np.column_stack([np.ones(len(own)), 2 * own.real, -2 * own.imag])
        mean, real, imag = np.linalg.lstsq(terms, sizes[rows] ** 2)[0]
        product = complex(real, imag)
        gap = np.sqrt(max(mean**2 - 4 * abs(product * own[0]) ** 2, 0))
        rest = np.sqrt(max((mean + gap) / 2, 1e-300))
        found[channel] = product / rest * np.exp(-1j * np.angle(rest + product / rest * own[0]))
    return found
