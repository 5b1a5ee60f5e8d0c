"""The channel and the state of each file, from the numbers that differ between their names."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.file_names import number_of, varying_places
from beamhil.lut.readers.transmissions import KEYS, counted_by_chip

_WORDS = {
    "channel": rf"{words.CHANNEL}|c|e",
    "chip": words.CHIP,
    "gain_code": rf"g|gain|vga|{words.LOSS}",
    "phase_code": r"p|ph|ps|phase|shift\w*",
    "code": rf"{words.CODE}|s|st|",
}
_NO_KEY = rf"{words.SERIAL}|{words.NO_VALUE}|run|rep\w*|trial|try|take|rev|ver\w*|v|t"
"""What such a word numbers is neither a channel nor a setting of the board."""
_MOST_KEYS = 8
_DEG = r"deg(?:rees?|s)?|°"
_UNIT = rf"(?:{_DEG})(?:[ _]?[cfk](?![a-z\d]))?|db[a-z]?|m?v|m?rad|[kmg]hz|m[aw]|[pn]s|%"
# Only before a unit is `p` surely a point, and a hyphen a sign: `g3p12` has two codes.
_NUMBER = re.compile(
    r"(0x[\da-f]{1,8}(?![a-z\d])"
    rf"|(?:(?<![^\W_])[-+])?\d+(?:[.,p]\d+)?(?=_?(?:{_UNIT})(?![a-z]))"
    r"|\d+(?:[.,]\d+)?)"
)


@dataclass(frozen=True, eq=False)
class _Varying:
    word: str
    """The one before the number."""
    touches_word: bool
    after: str
    numbers: FloatArray

    @property
    def count(self) -> int:
        return len(set(self.numbers))

    @property
    def counts_up(self) -> bool:
        return bool((np.diff(np.unique(self.numbers)) == 1).all())

    @property
    def named(self) -> str:
        """The key that the word names, or `skip`."""
        return next((key for key, own in _WORDS.items() if re.fullmatch(own, self.word)), "skip")

    @property
    def is_no_key(self) -> bool:
        return bool(re.fullmatch(_NO_KEY, self.word))

    @property
    def unit(self) -> str:
        """`other` unless it is one in which a board is set.

        Any letters that touch the number are a unit, unless they begin the next number's word, as
        in `g3v2`. In `rx1_v` and `rx1v`, the letter is a polarisation.
        """
        found = re.match(rf"({_UNIT})(?![a-z])|[ _]({_UNIT})(?![a-z\d])", self.after)
        found = found or re.match(r"([^\W\d_]+)(?![^\W_])", self.after)
        if not found:
            return ""
        unit = found[found.lastindex or 0]
        kind = "phase_code" if re.fullmatch(_DEG, unit) else "gain_code" * (unit == "db")
        if self.named == "channel" and self.counts_up and not (kind and found[1]):
            return "" if self.touches_word or not found[1] else "other"
        is_other = self.named != kind and (self.touches_word or self.named.endswith("_code"))
        if not kind or self.is_no_key or (is_other and self.named not in ("code", "channel")):
            return "other"
        if kind == "phase_code":
            return "deg"
        return "gain_db" if self.word in ("g", "gain", "vga") else "attenuation_db"

    @property
    def key(self) -> str:
        """`skip` if the name does not say."""
        if self.unit:
            return {"deg": "phase_code", "other": "skip"}.get(self.unit, "gain_code")
        return self.named

    @property
    def readings(self) -> list[str]:
        """The codes that it may be."""
        if self.key == "code":
            return ["phase_code", "gain_code"]
        return [self.key] * self.key.endswith("_code")


class NameKeys(NamedTuple):
    keys: dict[str, FloatArray]
    units: dict[str, str]
    by_element: bool | None
    by_chip: bool
    notes: list[str]


def _numbers_in_names(paths: Sequence[Path]) -> list[_Varying] | None:
    """Folders count, as in `ch3/ph12.s2p`. `None` if the names are not of one pattern."""
    whole = [os.path.abspath(path.with_suffix("")) for path in paths]  # noqa: PTH100
    start = os.path.commonprefix(whole).rfind(os.sep) + 1  # noqa: RUF071
    pieces = [_NUMBER.split(name[start:].casefold()) for name in whole]
    if len({tuple(own[::2]) for own in pieces}) > 1:
        return None
    found = []
    for k in varying_places(pieces):
        before = re.sub(r"(?<=[a-z])[\W_]*(code|state)", "", pieces[0][k - 1])
        said = re.findall(r"[a-z]+", re.sub(rf"^({_UNIT})(?![a-z])(?=.)", "", before))
        numbers = [int(own[k], 16) if "x" in own[k] else number_of(own[k]) for own in pieces]
        after = "".join(pieces[0][k + 1 :])
        word, touches = (said[-1], before[-1].isalpha()) if said else ("", False)
        found.append(_Varying(word, touches, after, np.array(numbers, dtype=float)))
    return found


def channels_with_states(paths: Sequence[Path]) -> tuple[FloatArray, bool] | None:
    """Each file's channel, if the names seem to tell channels and states apart.

    Also whether they are sure to, as `ch1_ph5` is. `ch_1_5V` may be one channel at 1.5 V.
    """
    found = _numbers_in_names(paths) or []
    # In `tx_0_5` the word is the part's mode, and in `tx0_ph5` it is not.
    has_codes = any(own.word and own.readings for own in found)
    plain = words.CHANNEL if has_codes else rf"{words.BOARD_CHANNEL}|el|elem\w*"
    for own in found:
        # A part's `tx_0p5` is a bias of 0.5.
        is_plain = re.fullmatch(plain, own.word) and not (own.unit or re.match(r"p\d", own.after))
        if is_plain and own.count < len(paths) and own.counts_up:
            return own.numbers, has_codes
    return None


def keys_in_names(paths: Sequence[Path], channels: int, columns: str | None) -> NameKeys:
    names, found = listing([path.name for path in paths]), _numbers_in_names(paths)
    if found is None or (len(paths) > 1 and not found):
        raise InputError(
            f"{names}: the names differ in more than their numbers. Name the files alike, such as "
            "ch3.s2p, or ch3_gain0_phase12.s2p for a state."
        )
    if not found:
        return NameKeys({"channel": np.zeros(1)}, {}, False, False, [])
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
    channel, notes = found[keys.index("channel")], []
    numbers["channel"] = channel.numbers
    if "chip" in keys:
        places = counted_by_chip(found[keys.index("chip")].numbers, channel.numbers, channels)
        if places is None:
            _refuse(names, found, channels)
        numbers["channel"] = places
    if "skip" in keys and columns is None:
        notes.append("Other numbers that differ between the names were left out.")
    return NameKeys(
        {key: numbers[key] for key in KEYS if key in numbers},
        {key: own.unit for key, own in named.items() if own.unit},
        words.names_elements(words.title_of(channel.word)),
        "chip" in keys,
        notes,
    )


def _guessed(found: list[_Varying], channels: int) -> list[str]:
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


def _offers(found: list[_Varying], channels: int) -> list[str]:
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


def _could_be(own: _Varying, is_swept: bool) -> list[str]:
    if is_swept:
        return own.readings
    return ["skip", *(own.readings if own.word or own.unit else [])]


def _refuse(names: str, found: list[_Varying], channels: int) -> NoReturn:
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
