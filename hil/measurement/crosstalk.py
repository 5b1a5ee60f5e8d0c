"""Crosstalk that no gate has removed: what reaches the receiver whatever the codes.

With every channel at its lowest gain, the mean of two opposite settings is the crosstalk plus the
board's own leakage. The antenna radiates that leakage, so it changes as the array turns, and a
part that stays is crosstalk. A trim would cancel it with a field of equal size.

It is found from about −47 dB of the beam on a board with 31 dB of gain range, or from −34 dB by
power alone, given the table's calibration. Anything less, or beside a channel that may be stuck,
falls under the `reflections` assumption.
"""

from collections.abc import Sequence

import numpy as np

from beamhil.calibration.acquisition import sequences
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.hardware.states import Codes, States
from beamhil.measurement.electronic_scan import LEAKAGE_DB
from beamhil.measurement.sweep import ScanList, blank_pattern
from beamhil.project.unit import UnitUnderTest

_PAIRS = 8
_STEADY = {False: 3.0, True: 5.0}
"""The mean over the rms scatter, with phase and by power. Rayleigh magnitudes have 1.9."""
_FEWEST_BY_POWER = 4
"""Channels, with fewer of which their own sum can be steady in magnitude."""
_UNOPPOSED = {False: 0.1, True: 1.5}
"""What a pair's mean may keep of the channels' rms sum: their states' errors, or by power all."""


def crosstalk_lists(
    unit: UnitUnderTest, bench: BenchProtocol, scanned: ScanList, frequencies_hz: Sequence[float]
) -> list[ScanList]:
    """Pairs of readings at some of a scan's directions, if those span half of the sine space."""
    array, directions_deg = unit.project.array, scanned.pattern.directions_deg
    channels = unit.calibration.channels if unit.calibration else ()
    # A stuck channel follows no codes either, and has much the same level in every direction.
    is_unknown = bench.power_only and unit.table.calibration and not channels
    is_unchecked = array.failed and (not channels or unit.is_imported)
    may_be_stuck = is_unknown or is_unchecked or any(own.status == "stuck" for own in channels)
    if bench.fixed_at is not None or may_be_stuck:
        return []
    longest = np.linalg.svd(array.positions_m - array.positions_m.mean(axis=0), False)[2][0]
    sines = unit_vectors(*directions_deg.T) @ longest
    if np.ptp(sines) < 1:
        return []
    wanted = np.linspace(sines.min(), sines.max(), _PAIRS)
    places_deg = directions_deg[np.abs(sines[:, None] - wanted).argmin(axis=0)]
    lists = []
    for k, codes in enumerate(_quiet_pairs(bench.states)):
        pattern = blank_pattern("", tuple(frequencies_hz), places_deg[[k // 2]])
        lists.append(ScanList(codes, pattern, scanned.model))
    return lists


def crosstalk_in(
    bench: BenchProtocol, lists: Sequence[ScanList], peak: float
) -> dict[float, float]:
    """Its magnitude (V) by frequency, from `crosstalk_lists` once they are read."""
    if not lists:
        return {}
    found = _steady(bench, np.vstack([own.pattern.values for own in lists]), peak)
    return dict(zip(lists[0].pattern.frequencies_hz, found.tolist(), strict=True))


def least_crosstalk(peak: float) -> float:
    """Below this (V), it cannot be told from an ordinary board's leakage."""
    return float(peak * 10 ** (LEAKAGE_DB / 20))


def unswitched(bench: BenchProtocol, frequency_hz: float, at: Position, peak: float) -> float:
    """What no code moves (V) in one direction, where it may be the board's own leakage too."""
    values = [bench.read(codes, [frequency_hz], at).values for codes in _quiet_pairs(bench.states)]
    return float(_steady(bench, np.array(values), peak)[0])


def _quiet_pairs(states: States) -> list[Codes]:
    """Each pair has other states and signs, so that the channels' own sum is not steady."""
    signs = np.random.default_rng(0).choice([-1, 1], (_PAIRS, 1, states.channels)) * [
        [1],
        [-1],
    ]
    pairs, gain = sequences.opposite_pairs(states, _PAIRS), sequences.lowest_gain(states)
    rows = sequences.joined([sequences.signed(*one) for one in zip(pairs, signs, strict=True)])
    return [Codes.of(gain, phase) for phase in rows.phase]


def _steady(bench: BenchProtocol, values: ComplexArray, peak: float) -> FloatArray:
    """By frequency, or zero where an ordinary board explains it and it stays an assumption."""
    states, power_only = bench.states, bench.power_only
    lowest = sequences.gain_magnitudes(states).min(axis=1).max()
    unopposed = _UNOPPOSED[power_only] / np.sqrt(states.channels) if states.phase_steps > 1 else 2.0
    pairs = values.reshape(_PAIRS, 2, -1)
    samples = np.sqrt(np.mean(np.abs(pairs) ** 2, axis=1)) if power_only else pairs.mean(axis=1)
    level, scatter = np.abs(samples.mean(axis=0)), samples.std(axis=0)
    least = np.maximum(
        _STEADY[power_only] * scatter, least_crosstalk(peak) + peak * unopposed * lowest
    )
    can_tell = not power_only or states.channels >= _FEWEST_BY_POWER
    return np.where((level > least) & can_tell, level + scatter / np.sqrt(_PAIRS), 0.0)
