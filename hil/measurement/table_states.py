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
from numpy.typing import NDArray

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


_STRAY, _STRAY_SIGMAS, _MOST_STRAYS = 0.25, 8.0, 16
"""A state that misses by this part of a channel's full scale is given a value of its own."""

Strays = dict[tuple[int, int, int], complex]
"""Volts, by channel, gain code and phase code."""


class ChannelFit(NamedTuple):
    """At one frequency."""

    response: Response
    random: float
    """The rms error (V) of a sum over the channels, at the probe."""
    shared: float
    """A bound on each channel's error, as a fraction of its value."""
    norm: float
    """The rms of √Σ|xₙ|² (V) under the codes that gave those two."""
    strays: Strays
    """What to add to the response for the states that are far from it."""

    def contributions(self, codes: CodeSequence) -> ComplexArray:
        return self.response.contributions(codes) + _added(self.strays, codes)


def stacked(entries: Sequence[Codes]) -> CodeSequence:
    return sequences.joined([CodeSequence.of(codes) for codes in entries])


def mixtures(states: States, table: CodeSequence, count: int, seed: int) -> CodeSequence:
    """Each channel takes every listed state about equally often, in an order of its own."""
    others = [sequences.quiet(states, 2), *sequences.opposite_pairs(states, 2)]
    repeats = max(round(_OTHER_SHARE * len(table.gain) / 6), 1)
    listed, random = sequences.joined([table, *others * repeats]), np.random.default_rng(seed)
    return sequences.shuffled(
        listed, np.resize(random.permutation(len(listed.gain)), count), random
    )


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
            sampler,
            k,
            _with_gains(own, sequence, readings[:, k], power_only),
            {},
            held_out,
            checked,
        )
        for k, own in enumerate(expected)
    ]
    if max(fit.shared for fit in fits) <= tolerable:
        return fits
    sampler.reference_every = max(total // 64, 16)
    more = mixtures(states, table, total - first, seed=3)
    sequence = sequences.joined([sequence, more])
    readings = np.vstack([readings, sampler.read(more, _LABEL)])
    # Read again, so that a channel which has drifted meanwhile shows.
    checked = sampler.read(held_out, _LABEL)
    for k, fit in enumerate(fits):
        response, strays = _with_states(sampler, k, fit, sequence, readings[:, k])
        tried = (fit.response, Strays()), (response, strays)
        judged = [_judged(sampler, k, *own, held_out, checked) for own in tried]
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


def _with_states(
    sampler: Sampler, k: int, first: ChannelFit, sequence: CodeSequence, readings: ComplexArray
) -> tuple[Response, Strays]:
    """Bad states are taken out first, since the factors cannot follow them. That needs phase."""
    response, strays, power_only = first.response, Strays(), sampler.power_only
    error = first.random
    if not power_only and (strays := _find_strays(response, sequence, readings)):
        readings = readings - _added(strays, sequence).sum(axis=1)
        response = _with_gains(response, sequence, readings, False)
        error = float(np.std(_left(response, sequence, readings)))
    spread = max(0.003, 0.7 * error / first.norm)
    response = fit_states(response, sequence, readings, sampler.noise_rms[k], spread, power_only)
    left = _left(response, sequence, readings)
    for state in strays:
        strays[state] += left[_uses(state, sequence)].mean()
    return response, strays


def _find_strays(response: Response, sequence: CodeSequence, readings: ComplexArray) -> Strays:
    """Matching pursuit: the state whose readings share the largest residual, again and again."""
    shape, strays = response.nominal.shape, Strays()
    keys = np.ravel_multi_index((np.arange(shape[0]), *sequence), shape)
    listed, which, counts = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    left, least = _left(response, sequence, readings), _STRAY * np.median(np.abs(response.channels))
    for _ in range(_MOST_STRAYS):
        spread = np.repeat(left - left.mean(), shape[0])
        means = (np.bincount(which, spread.real) + 1j * np.bincount(which, spread.imag)) / counts
        sigmas = np.abs(means) * np.sqrt(counts) / max(float(left.std()), 1e-300)
        worst = int(np.argmax(sigmas * (np.abs(means) > least)))
        if sigmas[worst] < _STRAY_SIGMAS or abs(means[worst]) <= least:
            break
        channel, gain, phase = map(int, np.unravel_index(listed[worst], shape))
        uses = _uses((channel, gain, phase), sequence)
        step = complex(means[worst]) / max(1 - uses.mean(), 0.1)
        strays[channel, gain, phase] = strays.get((channel, gain, phase), 0) + step
        left = left - step * uses
    return strays


def _left(response: Response, sequence: CodeSequence, readings: ComplexArray) -> ComplexArray:
    return readings - response.contributions(sequence).sum(axis=1) - response.offset


def _uses(state: tuple[int, int, int], codes: CodeSequence) -> NDArray[np.bool_]:
    channel, gain, phase = state
    return (codes.gain[:, channel] == gain) & (codes.phase[:, channel] == phase)


def _added(strays: Strays, codes: CodeSequence) -> ComplexArray:
    found = np.zeros(codes.gain.shape, dtype=complex)
    for state, volts in strays.items():
        found[:, state[0]] += volts * _uses(state, codes)
    return found


def _judged(
    sampler: Sampler,
    k: int,
    response: Response,
    strays: Strays,
    held_out: CodeSequence,
    checked: ComplexArray,
) -> ChannelFit:
    read = checked[:, k] - _added(strays, held_out).sum(axis=1)
    square = residual(sampler, k, response, held_out, read).rms ** 2
    norm = max(float(np.linalg.norm(response.contributions(held_out))) / HELD_OUT**0.5, 1e-150)
    noise = float(sampler.noise_rms[k]) ** 2
    shared = max(square - _FIT_NOISE * noise, 0) ** 0.5 / norm
    return ChannelFit(response, max(square - noise, square / 2) ** 0.5, shared, norm, strays)
