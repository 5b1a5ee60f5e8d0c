"""What each channel gives under some codes, from as few readings as a running display can take.

Each reading has a channel in its own state, or in another. The model's values, times one gain for
each channel, are fitted to them. With phase the other state is the weakest, so that the own one is
measured as it is. From power, two states in quadrature join them, and their errors count.
"""

from collections.abc import Callable

import numpy as np

from beamhil.calibration.acquisition.sequences import hadamard
from beamhil.calibration.methods.phase_retrieval import retrieve
from beamhil.calibration.tracking.listener import Listener, Setting
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.states import Codes

_POWER_READINGS_PER_CHANNEL = 6
_WEAK = 0.1
"""Of full scale. The other state of so weak a channel is a strong one."""


def channel_values(
    listener: Listener, own: Setting, read: Callable[[Setting], complex], has_phase: bool
) -> tuple[ComplexArray, float]:
    """Each channel's voltage at the receiver, and the rms error of any sum of them all."""
    channels, full_scale = len(own.weights), listener.constellation.full_scale
    is_weak = np.abs(own.weights) < _WEAK * full_scale
    base = np.where(is_weak, full_scale, own.weights)
    lowest = is_weak if listener.model.states.gain_steps > 1 else -1
    choices = [
        own,
        *listener.nearest(base * np.array(np.broadcast_arrays(lowest, 1j, -1j, base)[:3])),
    ]
    if has_phase:
        picks = (hadamard(channels + 2)[:, 1 : channels + 1] < 0).astype(int)
    else:
        turns = np.resize(
            [0, 1, 2, 0, 3, 0], (channels, _POWER_READINGS_PER_CHANNEL * max(channels, 6))
        )
        picks = np.random.default_rng(0).permuted(turns, axis=1).T
    gain, phase, matrix = (
        np.take_along_axis(np.array(part), picks, axis=0)
        for part in zip(*((s.codes.gain, s.codes.phase, s.weights) for s in choices), strict=True)
    )
    values = np.array(
        [read(Setting(Codes.of(*row[:2]), row[2])) for row in zip(gain, phase, matrix, strict=True)]
    )
    # A dead channel's column is all but 0, and must not take up the noise.
    usable = np.abs(matrix).max(axis=0) > 1e-3 * np.median(np.abs(matrix).max(axis=0))
    matrix, gains = matrix[:, usable], np.zeros(channels, dtype=complex)
    if has_phase:
        gains[usable] = np.linalg.lstsq(matrix, values)[0]
        residuals = values - matrix @ gains[usable]
    else:
        gains[usable] = retrieve(matrix, np.abs(values))
        residuals = np.sqrt(2) * (np.abs(values) - np.abs(matrix @ gains[usable]))
    spare = len(values) - usable.sum() * (2 - has_phase)
    square = np.sum(np.abs(residuals) ** 2) / spare
    return gains * own.weights, float(np.sqrt(square * (3 if has_phase else 1)))
