"""Complex transmissions by channel and code, as another tool measured them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from beamhil.lut.arrays.array import FREQUENCY_TOLERANCE
from beamhil.lut.arrays.element_patterns import frequency_weights
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text

Sense = Literal["responses", "corrections"]
KEYS = ("channel", "gain_code", "phase_code", "code")
"""What tells values apart. `code` is one whose kind the file does not give."""
MOST_VALUES = 10_000_000
_STRONG = 0.1
"""Of the strongest value. The phase of a weaker one may be noise."""
_MOST_TURN_DEG = 90.0


@dataclass(frozen=True, eq=False)
class Transmissions:
    source: str
    keys: dict[str, FloatArray]
    """Those of `KEYS` that the files give, as they number them."""
    values: ComplexArray
    """Wanted frequencies × values. One row, if the files name no frequency."""
    notes: tuple[str, ...]
    """What was taken where the files do not say."""
    sense: Sense | None = None
    """What the titles call the values."""
    by_element: bool | None = False
    """The files call the channels elements. `None` if they can be read either way."""
    by_chip: bool = False
    """The files number the channels within chips, and they were counted chip by chip."""
    is_numbered: bool = True
    """False if the channels only come in an order, as rows or ports."""
    phase_is_setting: bool = False
    """The phases are added to the board's phase setting, whichever way that turns the signal."""
    units: dict[str, str] = field(default_factory=dict)
    """Of the keys that are settings and not codes: `deg`, `attenuation_db`, `gain_db`, `other`."""


def require_channel_count(source: str, found: int, elements: int, what: str = "channel") -> None:
    if found != elements:
        raise InputError(
            f"{source}: has {found} {what}{'s' * (found != 1)}, and the array has {elements} "
            "elements. Give one for each element, or check [array]."
        )


def counted_by_chip(chip: FloatArray, channel: FloatArray, channels: int) -> FloatArray | None:
    """Each channel's place from 0, if both kinds of number count up and just fill the array."""
    chips, each = np.unique(chip), np.unique(channel)
    if len(chips) * len(each) != channels or any((np.diff(n) != 1).any() for n in (chips, each)):
        return None
    return np.asarray((chip - chips[0]) * len(each) + channel - each[0])


def at_frequencies(
    keys: dict[str, FloatArray],
    known_hz: FloatArray | None,
    values: ComplexArray,
    wanted_hz: Sequence[float],
    place: Callable[[int], str],
) -> tuple[dict[str, FloatArray], ComplexArray, list[str]]:
    """Rows in any order, as sorted distinct keys, their values at each frequency, and notes.

    Gain and phase are interpolated, since a cable turns the phase too fast for the real and
    imaginary parts to be. `place` says where a row came from.
    """
    hz = np.zeros(len(values)) if known_hz is None else known_hz
    order = np.lexsort([hz, *reversed(keys.values())])
    table, hz, values = np.array([*keys.values()])[:, order], hz[order], values[order]
    is_new = np.append(True, np.diff(table).any(axis=0))
    if (twice := np.flatnonzero(~is_new[1:] & (np.diff(hz) == 0))).size:
        named = zip(keys, table[:, twice[0]], strict=True)
        what = ", ".join(f"{key.replace('_', ' ')} {number:g}" for key, number in named)
        raise InputError(f"{place(order[twice[0] + 1])}: has {what} a second time. Keep one.")
    first = np.flatnonzero(is_new)
    last = np.append(first[1:], len(hz)) - 1
    distinct = dict(zip(keys, table[:, first], strict=True))
    if known_hz is None:
        return distinct, values[None], []
    check_size_limit(len(first) * len(wanted_hz), MOST_VALUES, "values", "Use fewer frequencies.")
    rows, between = [], []
    for wanted in wanted_hz:
        for k in (hz[first].argmax(), hz[last].argmin()):
            covered_hz = hz[[first[k], last[k]]]
            frequency_weights(covered_hz, wanted, place(order[first[k]]), FREQUENCY_TOLERANCE)
        below, above = (np.add.reduceat(hz <= wanted * (1 + e), first) for e in (1e-6, -1e-6))
        low, high = (np.clip(first + n, first, last) for n in (below - 1, above))
        high = np.maximum(low, high)
        weight = np.where(high > low, (wanted - hz[low]) / np.maximum(hz[high] - hz[low], 1e-9), 0)
        start, end = values[low], values[high]
        steps = end * start.conj()
        # All may turn together by any amount, if they are read at the same place between points.
        common = np.angle(steps.sum()) if np.ptp(weight) < 1e-6 else 0.0
        turns = np.angle(steps * np.exp(-1j * common))
        doubt = np.abs(turns) * (np.abs(start) > _STRONG * np.abs(start).max())
        if np.degrees(doubt[k := doubt.argmax()]) > _MOST_TURN_DEG:
            raise InputError(
                f"{place(order[low[k]])}: the phase moves too far from {hz_text(hz[low[k]])} to "
                f"{hz_text(hz[high[k]])} to be interpolated. Measure at {hz_text(wanted)}."
            )
        magnitudes = np.abs(start) + weight * (np.abs(end) - np.abs(start))
        rows.append(magnitudes * np.exp(1j * (np.angle(start) + weight * (common + turns))))
        between += [hz_text(wanted)] * bool(weight.any())
    notes = [f"Gain and phase were interpolated to {between[0]}."] if between else []
    if len(between) > 1:
        notes = [f"Gain and phase were interpolated to {len(between)} frequencies."]
    return distinct, np.array(rows), notes
