"""The channel and the state of each file, from the numbers that differ between their names."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers.delimited.columns import Column, listing
from beamhil.lut.readers.file_names import number_of, varying_places
from beamhil.lut.readers.title_words import BOARD_CHANNEL, CHANNEL, CODE, LOSS, names_elements
from beamhil.lut.readers.transmissions import KEYS

_WORDS = {
    "channel": rf"{CHANNEL}|c|e",
    "group": r"chip|ic|tile|board|card|module|mod|bank",
    "gain_code": rf"g|gain|vga|{LOSS}",
    "phase_code": r"p|ph|ps|phase|shift\w*",
    "code": rf"{CODE}|s|st|",
}
_UNIT = r"(?:deg(?:rees?|s)?|°)(?![ _]?[cfk](?![a-z\d]))|db|m?v|m?rad|[kmg]hz"
# Only before a unit is `p` surely a point, and a hyphen a sign: `g3p12` has two codes.
_NUMBER = re.compile(
    rf"(0x[\da-f]{{1,8}}(?![a-z\d])|(?:(?<![^\W_])[-+])?\d+(?:[.,p]\d+)?(?=_?(?:{_UNIT})(?![a-z]))"
    r"|\d+(?:[.,]\d+)?)"
)


@dataclass(frozen=True, eq=False)
class _Varying:
    word: str
    """The one before the number."""
    after: str
    numbers: FloatArray

    @property
    def count(self) -> int:
        return len(set(self.numbers))

    @property
    def counts_up(self) -> bool:
        return bool((np.diff(np.unique(self.numbers)) == 1).all())

    @property
    def unit(self) -> str:
        """In `rx1_v` and `g3_v2`, the letter is no unit of the number before it."""
        gap = "" if re.fullmatch(CHANNEL, self.word) else "[ _]?"
        found = re.match(rf"({_UNIT})(?![a-z])|{gap}({_UNIT})(?![a-z\d])", self.after)
        unit = (found[1] or found[2]) if found else ""
        if unit == "db":
            return "gain_db" if self.word in ("g", "gain", "vga") else "attenuation_db"
        return "deg" if unit.startswith(("deg", "°")) else "other" * bool(unit)

    @property
    def key(self) -> str:
        """`skip` if the name does not say."""
        if self.unit:
            return {"deg": "phase_code", "other": "skip"}.get(self.unit, "gain_code")
        key = next((key for key, words in _WORDS.items() if re.fullmatch(words, self.word)), "skip")
        return "skip" if key == "code" and re.match(r"_?(deg|°)|[cfk]\b", self.after) else key


class NameKeys(NamedTuple):
    keys: dict[str, FloatArray]
    units: dict[str, str]
    by_element: bool | None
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
        words = re.findall(r"[a-z]+", re.sub(rf"^({_UNIT})(?![a-z])(?=.)", "", before))
        numbers = [int(own[k], 16) if "x" in own[k] else number_of(own[k]) for own in pieces]
        after = "".join(pieces[0][k + 1 :])
        found.append(_Varying(words[-1] if words else "", after, np.array(numbers, dtype=float)))
    return found


def channels_with_states(paths: Sequence[Path]) -> int:
    """How many channels the names plainly tell apart, if they tell states apart too. Else 0."""
    for own in _numbers_in_names(paths) or []:
        is_plain = re.fullmatch(rf"{BOARD_CHANNEL}|el|elem\w*", own.word) and not own.unit
        if is_plain and own.count < len(paths) and own.counts_up:
            return own.count
    return 0


def keys_in_names(paths: Sequence[Path], channels: int, columns: str | None) -> NameKeys:
    names, found = listing([path.name for path in paths]), _numbers_in_names(paths)
    if found is None or (len(paths) > 1 and not found):
        raise InputError(
            f"{names}: the names differ in more than their numbers. Name the files alike, such as "
            "ch3.s2p, or ch3_gain0_phase12.s2p for a state."
        )
    if not found:
        return NameKeys({"channel": np.zeros(1)}, {}, False, [])
    keys = _guessed(found, channels) if columns is None else [*map(str.strip, columns.split(","))]
    codes = [key for key in keys if key not in ("skip", "channel")]
    if (
        len(keys) != len(found)
        or "channel" not in keys
        or len({*codes} & {*KEYS}) < len(codes)
        or ("code" in codes and len(codes) > 1)
    ):
        _refuse(names, found, channels)
    named = {key: own for key, own in zip(keys, found, strict=True) if key in codes}
    numbers = {key: own.numbers for key, own in named.items()}
    parts = [own for key, own in zip(keys, found, strict=True) if key == "channel"]
    numbers["channel"], notes = parts[0].numbers, []
    if len(parts) > 1:
        pairs = np.array([own.numbers for own in parts])
        numbers["channel"] = np.unique(pairs, axis=1, return_inverse=True)[1].ravel().astype(float)
        order = ", and then by ".join(repr(own.word) for own in parts)
        notes.append(f"The channels were put in order by {order}.")
    return NameKeys(
        {key: numbers[key] for key in KEYS if key in numbers},
        {key: own.unit for key, own in named.items() if own.unit},
        names_elements(Column(0, parts[-1].word, np.empty(0))),
        notes,
    )


def _guessed(found: list[_Varying], channels: int) -> list[str]:
    """Empty where the names can be read in two ways."""
    keys, files = [own.key for own in found], len(found[0].numbers)
    if len(found) == 1:
        is_code = keys[0].endswith("_code") and found[0].word != "p"
        return [] if is_code or found[0].unit else ["channel"]
    if keys.count("channel") != 1:
        return []
    channel = found[keys.index("channel")]
    if "group" in keys:
        group = found[at := keys.index("group")]
        is_tiled = group.count * channel.count == channels and at < keys.index("channel")
        keys[at] = "channel" if is_tiled and group.counts_up and channel.counts_up else "skip"
    if files not in (channel.count, channels):
        return [] if "skip" in keys else keys
    # With one file for each channel, what else differs may be a date, and `p` a port.
    if any(own.word in ("p", "g") and not own.unit for own in found):
        return []
    return ["skip" if key == "code" else key for key in keys]


def _refuse(names: str, found: list[_Varying], channels: int) -> NoReturn:
    could = [own for own in found if own.count == channels and not own.unit]
    could = [own for own in could if own.key == "channel"] or could
    could = [own for own in could if own.counts_up] or could
    is_swept, offers = len(found[0].numbers) > channels, []
    for channel in could:
        for kind in ("phase_code", "gain_code") if is_swept else ("skip",):
            keys = [own.key if is_swept and own.key.endswith("_code") else kind for own in found]
            keys[found.index(channel)] = "channel"
            if keys.count(kind) == 1 or not is_swept:
                offers.append(",".join(keys))
    fix = " or ".join(spelt("columns", offer) for offer in dict.fromkeys(offers))
    raise InputError(
        f"{names}: it is not plain what the {len(found)} number{'s' * (len(found) > 1)} that "
        "differ between the names stand for. Give one file for each channel and state, and name "
        f"each number in turn as channel, gain_code, phase_code or skip: {fix or spelt('columns')}."
    )
