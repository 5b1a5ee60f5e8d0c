"""Small changes to one or two channels."""

import numpy as np

from beamhil.lut.code_choice.palette import Palette
from beamhil.lut.units import ComplexArray

_MOST_MOVES = 256


def best_moves(
    palette: Palette, weights: ComplexArray, gram: ComplexArray, count: int
) -> ComplexArray:
    """The `count` changes of one or two channels that give the lowest wᴴ·gram·w."""
    options = palette.neighbours(weights, max(9, 128 // len(weights)))[:, 1:]
    channel = np.repeat(np.arange(len(weights)), options.shape[1])
    options = options.ravel()
    step = options - weights[channel]
    alone = 2 * (step.conj() * (gram @ weights)[channel]).real
    alone += np.abs(step) ** 2 * gram.diagonal().real[channel]
    few = np.argsort(alone, kind="stable")[:_MOST_MOVES]
    channel, options, step, alone = channel[few], options[few], step[few], alone[few]
    both = 2 * (step.conj()[:, None] * gram[np.ix_(channel, channel)] * step).real
    both += alone[:, None] + alone
    both[channel[:, None] >= channel] = np.inf
    np.fill_diagonal(both, alone)
    count = min(count, int(np.isfinite(both).sum()))
    first, second = np.divmod(
        np.sort(np.argpartition(both, count - 1, axis=None)[:count]), len(few)
    )
    moved = np.tile(weights, (count, 1))
    moved[np.arange(count), channel[first]] = options[first]
    moved[np.arange(count), channel[second]] = options[second]
    return moved
