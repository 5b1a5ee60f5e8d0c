"""The channel and the state of each network, from the numbers that differ between their names."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.name_numbers import Varying, read_series
from beamhil.lut.readers.transmissions import KEYS, counted_by_chip

_MOST_KEYS = 8


class NameKeys(NamedTuple):
    kept: list[int]
    """The places of the names that `keys` are for."""
    keys: dict[str, FloatArray]
    units: dict[str, str]
    by_element: bool | None
    by_chip: bool
    notes: list[str]


def keys_in_names(given: Sequence[str], channels: int, columns: str | None) -> NameKeys:
    kept, found, strays, notes = read_series(given)
    names = listing([given[k] for k in kept])
    if strays or (len(kept) > 1 and not found):
        odd = f", as {given[strays[0]]} does" if strays else ""
        raise InputError(
            f"{names}: the names differ in more than their numbers{odd}. Name the files alike, "
            "such as ch3.s2p, or ch3_gain0_phase12.s2p for a state."
        )
    if not found:
        return NameKeys(kept, {"channel": np.zeros(1)}, {}, False, False, notes)
    keys = _guessed(found, channels) if columns is None else [*map(str.strip, columns.split(","))]
    codes = [key for key in keys if key not in ("skip", "chip", "channel")]
    if (
        len(keys) != len(found)
        or keys.count("channel") != 1
        or keys.count("chip") > 1
        or len({*codes} & {*KEYS}) < len(codes)
        or ("code" in codes and len(codes) > 1)
    ):
        _refuse(names, found, channels)
    named = {key: own for key, own in zip(keys, found, strict=True) if key in codes}
    numbers = {key: own.numbers for key, own in named.items()}
    channel = found[keys.index("channel")]
    numbers["channel"] = channel.numbers
    if "chip" in keys:
        places = counted_by_chip(found[keys.index("chip")].numbers, channel.numbers, channels)
        if places is None:
            _refuse(names, found, channels)
        numbers["channel"] = places
    if "skip" in keys and columns is None:
        notes.append("Other numbers that differ between the names were left out.")
    return NameKeys(
        kept,
        {key: numbers[key] for key in KEYS if key in numbers},
        {key: own.unit for key, own in named.items() if own.unit},
        words.names_elements(words.title_of(channel.word)),
        "chip" in keys,
        notes,
    )


def _guessed(found: list[Varying], channels: int) -> list[str]:
    """Empty where the names can be read in two ways."""
    keys, files = [own.key for own in found], len(found[0].numbers)
    if len(found) == 1:
        is_code = keys[0].endswith("_code") and found[0].word != "p"
        return [] if is_code or found[0].unit or found[0].is_no_key else ["channel"]
    if keys.count("channel") != 1:
        return []
    channel = found[keys.index("channel")]
    for k, own in enumerate(found):
        if keys[k] == "chip" and counted_by_chip(own.numbers, channel.numbers, channels) is None:
            keys[k] = "skip"
    if files not in (channel.count, channels):
        return [] if "skip" in keys else keys
    # With one file for each channel, no sweep can bear a code out. What else differs may be a date,
    # `p` a port, and `45deg` the probe's angle.
    for own in found:
        is_plain = own.named == own.key != "code" and len(own.word) > 1
        if own.readings and (own.word or own.unit) and not is_plain:
            return []
    return ["skip" if key == "code" else key for key in keys]


def _offers(found: list[Varying], channels: int) -> list[str]:
    """Each `columns` that the names allow. No serial number or temperature is made a key."""
    could = [own for own in found if own.count == channels and not (own.unit or own.is_no_key)]
    could = [own for own in could if own.key == "channel"] or could
    could = [own for own in could if own.counts_up and own.numbers.min() in (0, 1)] or could
    is_swept, offers = len(found[0].numbers) > channels, []
    for channel in could:
        each = [["channel"] if own is channel else _could_be(own, is_swept) for own in found]
        for keys in itertools.product(*each) if len(found) <= _MOST_KEYS else ():
            if max(keys.count("phase_code"), keys.count("gain_code")) < 2:
                offers.append(",".join(keys))
    return offers


def _could_be(own: Varying, is_swept: bool) -> list[str]:
    if is_swept:
        return own.readings
    return ["skip", *(own.readings if own.word or own.unit else [])]


def _refuse(names: str, found: list[Varying], channels: int) -> NoReturn:
    what = "number that differs" if len(found) == 1 else f"{len(found)} numbers that differ"
    fix = " or ".join(spelt("columns", offer) for offer in _offers(found, channels))
    raise InputError(
        f"{names}: it is not plain what to make of the {what} between the names. "
        + (
            f"Name each in turn as channel, gain_code, phase_code or skip: {fix}."
            if fix
            else "Give one board's files, from one run at one temperature, and name them for the "
            "channel and the codes, such as ch3.s2p or ch3_gain0_phase12.s2p."
        )
    )
