"""What each channel gives at the probe in the table's own states, as the board is now.

In each reading every channel takes its state from another entry, or a quiet or a strong one. First
only a gain for each channel is fitted, on top of the calibration's states. If readings that were
kept out of the fit then miss by too much, every gain code and phase code of the table is fitted.

Their residual r has two uses. Beyond the noise σ it is an error that adds at random. Beyond what
the fit's own noise explains, it may be an error that all channels share, and so adds in phase.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamhil.calibration.acquisition import sequences
from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.calibration.estimation.state_fit import fit_states
from beamhil.calibration.estimation.state_scan import MAX_CELLS
from beamhil.calibration.methods.phase_retrieval import retrieve
from beamhil.calibration.model.response import Response, residual
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.states import Codes, States

HELD_OUT = 96
_LABEL = "Measuring the table's states"
_GAIN_READINGS_PER_CHANNEL = 4
_READINGS_PER_UNKNOWN = 1.6
_OTHER_SHARE = 0.2
"""The least part of the draws that are quiet or strong. Those fix each channel's zero."""
_FIT_NOISE = 4.5
"""r²/σ² that a fit's own noise gives at most. At 1.6 readings an unknown its mean is 2.7."""


class ChannelFit(NamedTuple):
    """At one frequency."""

    response: Response
    random: float
    """The rms error (V) of a sum over the channels, at the probe."""
    shared: float
    """A bound on each channel's error, as a fraction of its value."""
    norm: float
    """The rms of √Σ|xₙ|² (V) under the codes that gave those two."""


def stacked(entries: Sequence[Codes]) -> CodeSequence:
    return sequences.joined([CodeSequence.of(codes) for codes in entries])


def mixtures(states: States, table: CodeSequence, count: int, seed: int) -> CodeSequence:
    """Each channel takes every listed state about equally often, in an order of its own."""
    others = [sequences.quiet(states, 2), *sequences.opposite_pairs(states, 2)]
    repeats = max(round(_OTHER_SHARE * len(table.gain) / 6), 1)
    gain, phase = sequences.joined([table, *others * repeats])
    random = np.random.default_rng(seed)
    turns = np.resize(random.permutation(len(gain)), count)
    rows = random.permuted(np.tile(turns[:, None], states.channels), axis=0)
    return CodeSequence(*(np.take_along_axis(own, rows, axis=0) for own in (gain, phase)))


def readings_for(unknowns: float, channels: int, power_only: bool) -> tuple[int, int]:
    """To fit the channels' gains, and in all to fit that many factors of states."""
    scale = 2 if power_only else 1
    first = _GAIN_READINGS_PER_CHANNEL * (channels + 4) * scale
    most = min(
        int(_READINGS_PER_UNKNOWN * scale * (unknowns + 6 * channels)), MAX_CELLS // channels
    )
    return first, max(most, 2 * first)


def measure_states(
    sampler: Sampler, expected: Sequence[Response], table: CodeSequence, tolerable: float
) -> list[ChannelFit]:
    """`tolerable` is the `ChannelFit.shared` at which the calibration's states will do."""
    states, power_only = sampler.states, sampler.power_only
    first, total = readings_for(_unknowns(table), states.channels, power_only)
    sampler.reference_every = max(first // 32, 2)
    held_out = mixtures(states, table, HELD_OUT, seed=1)
    sequence = mixtures(states, table, first, seed=2)
    readings, checked = sampler.read(sequence, _LABEL), sampler.read(held_out, _LABEL)
    fits = [
        _judged(
            sampler, k, _with_gains(own, sequence, readings[:, k], power_only), held_out, checked
        )
        for k, own in enumerate(expected)
    ]
    if max(fit.shared for fit in fits) <= tolerable:
        return fits
    sampler.reference_every = max(total // 64, 16)
    more = mixtures(states, table, total - first, seed=3)
    sequence, readings = (
        sequences.joined([sequence, more]),
        np.vstack([readings, sampler.read(more, _LABEL)]),
    )
    # Read again, so that a channel which has drifted meanwhile shows.
    checked = sampler.read(held_out, _LABEL)
    for k, fit in enumerate(fits):
        spread = max(0.003, 0.7 * fit.random / fit.norm)
        data = sequence, readings[:, k], sampler.noise_rms[k]
        tried = fit.response, fit_states(fit.response, *data, spread, power_only)
        judged = [_judged(sampler, k, own, held_out, checked) for own in tried]
        fits[k] = min(judged, key=lambda own: np.nan_to_num(own.random, nan=np.inf))
        sampler.progress("Fitting states", k + 1, len(fits))
    return fits


def _unknowns(table: CodeSequence) -> int:
    def distinct(codes: np.ndarray) -> np.ndarray:
        return 1 + np.count_nonzero(np.diff(np.sort(codes, axis=0), axis=0), axis=0)

    pairs = distinct(table.gain * (table.phase.max() + 1) + table.phase)
    return int(np.minimum(pairs, distinct(table.gain) + distinct(table.phase)).sum())


def _with_gains(
    expected: Response, sequence: CodeSequence, readings: ComplexArray, power_only: bool
) -> Response:
    ones = replace(expected, channels=np.ones(len(expected.channels), dtype=complex))
    matrix = np.column_stack([ones.contributions(sequence), np.ones(len(readings))])
    if power_only:
        start = np.append(expected.channels, expected.offset)
        start *= np.linalg.norm(readings) / max(float(np.linalg.norm(matrix @ start)), 1e-300)
        found = retrieve(matrix, np.abs(readings), start[:, None])
    else:
        found = np.linalg.lstsq(matrix, readings)[0].astype(complex)
    return replace(expected, channels=found[:-1], offset=complex(found[-1]))


def _judged(
    sampler: Sampler, k: int, response: Response, held_out: CodeSequence, checked: ComplexArray
) -> ChannelFit:
    square = residual(sampler, k, response, held_out, checked[:, k]).rms ** 2
    norm = max(float(np.linalg.norm(response.contributions(held_out))) / HELD_OUT**0.5, 1e-150)
    noise = float(sampler.noise_rms[k]) ** 2
    shared = max(square - _FIT_NOISE * noise, 0) ** 0.5 / norm
    return ChannelFit(response, max(square - noise, square / 2) ** 0.5, shared, norm)
