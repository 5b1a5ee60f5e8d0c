"""Chips that are not as a project states, and how well a calibration knows their states."""

import numpy as np

from beamhil.lut.core.units import to_db

COUNTS = {"phase_bits": 8, "gain_steps": 256, "gain_step_db": None}
FEW_COUNTS = {"phase_bits": 6, "gain_steps": 64, "gain_step_db": None}


def modulator(**sim):
    """`[sim]` keys for the vector modulator, with none of the example's rough errors."""
    return {"chip": "vector_modulator", "state_error_db": None, "state_error_deg": None} | sim


class Tabled:
    """In place of the simulator's chip: the same gain codes × phase codes in every channel."""

    def __init__(self, world, table):
        self.table = np.asarray(table, dtype=complex)
        world._chip = self

    def states(self, gain, phase, detuning):
        return self.table[gain, phase] * np.ones_like(detuning)


def true_states(world, frequency_hz=None):
    """Channels × gain codes × phase codes."""
    channels, gains, phases = world.nominal.shape
    detuning = np.ones(channels) * (frequency_hz or world.array.frequency_hz)
    codes = np.arange(gains)[:, None, None], np.arange(phases)[:, None]
    values = world._chip.states(*codes, detuning / world.array.frequency_hz).transpose(2, 0, 1)
    values = values.conj() if world.settings.mirrored_phase else values
    return values * world.channel_errors[:, None, None]


def state_error_db(project, calibration, world, frequency_hz=None):
    """The rms relative error of the states in the top 20 dB."""
    found = calibration.model(project.array.at(frequency_hz), project.states).states.values
    truth = true_states(world, frequency_hz)
    top = np.abs(truth) > 0.1 * np.abs(truth).max(axis=(1, 2), keepdims=True)
    ratios = found[top] / truth[top]
    if calibration.power_only:
        ratios = ratios * np.exp(-1j * np.angle(ratios.mean()))
    return float(to_db(np.sqrt(np.mean(np.abs(ratios - 1) ** 2))))
