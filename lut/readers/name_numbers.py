"""The numbers that differ between the names of files, or of a swept file's networks."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.file_names import number_of, varying_places

_WORDS = {
    "channel": rf"{words.CHANNEL}|c|e",
    "chip": words.CHIP,
    "gain_code": rf"g|gain|vga|{words.LOSS}",
    "phase_code": r"p|ph|ps|phase|shift\w*",
    "code": rf"{words.CODE}|s|st|",
}
_NO_KEY = rf"{words.SERIAL}|{words.NO_VALUE}|run|rep\w*|trial|try|take|rev|ver\w*|v|t"
"""What such a word numbers is neither a channel nor a setting of the board."""
_COUNTED = rf"{words.CHANNEL}|{words.CHIP}|code|state|index"
_DEG = r"deg(?:rees?|s)?|°"
_UNIT = rf"(?:{_DEG})(?:[ _]?[cfk](?![a-z\d]))?|db[a-z]?|m?v|m?rad|[kmg]hz|m[aw]|[pn]s|%"
# Only before a unit is `p` surely a point: `g3p12` has two codes.
_NUMBER = re.compile(
    r"(0x[\da-f]{1,8}(?![a-z\d])|0b[01]{2,32}(?![a-z\d])"
    r"|(?<==)-?\d+(?:\.\d+)?e[-+]\d\d"
    rf"|\d+p\d+(?=_?(?:{_UNIT})(?![a-z]))"
    r"|\d+(?:[.,]\d+)?)"
)
_MINUS = r"[-−]|(?<![a-z])(?:minus_?|neg_?|[mn])"
_SIGN = re.compile(rf"(?:{_MINUS}|\+|(?<![a-z])(?:plus_?|pos_?|p))$")
_REFERENCE = re.compile(
    r"(?<![a-z])(ref|reference|thru|through|line|baseline|bypass|fixture|cable|cal|calibration"
    r"|open|short|load|match|isolation|background|noise)(?![a-z])"
)
_ZERO_STATE = re.compile(r"(?<![a-z])(ref|reference|bypass)(?![a-z])")
_MARKED = re.compile(r"(?<=\d)([.,p_])(\d+)")
_LEAST_FILLED = 0.5
"""Of its places, if numbers that can be read in two ways are to be one series."""


@dataclass(frozen=True, eq=False)
class Varying:
    """One place in the names."""

    word: str
    """The one before the number."""
    touches_word: bool
    after: str
    numbers: FloatArray
    joint: str | None
    """What lies between it and the number before it, if that one varies too."""
    texts: tuple[str, ...]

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


class Series(NamedTuple):
    kept: list[int]
    """The places of the names that are no reference's."""
    varying: list[Varying]
    """Among the kept names. Empty if there are strays."""
    strays: list[int]
    """Kept names that are not worded like most."""
    notes: list[str]


def is_reference(name: str) -> bool:
    """Such as `thru`, with no number."""
    return bool(_REFERENCE.search(name.casefold())) and not re.search(r"\d", name)


def read_series(names: Sequence[str], one_part: bool = False) -> Series:
    """The names of `one_part` have no channel, so their `7p5` and `7_5` are each one number."""
    plain = [name.casefold() for name in names]
    suspects = _may_be_references(plain)
    usual = [k for k in range(len(names)) if k not in suspects]
    marked = _marked_fractions(_marked_hexadecimal([plain[k] for k in usual]), one_part)
    for k, name in zip(usual, marked, strict=True):
        plain[k] = name
    if one_part:
        plain = _with_points(plain, usual)
    pieces = [_NUMBER.split(name) for name in plain]
    ((wording, _),) = Counter(_wording(pieces[k]) for k in usual).most_common(1)
    # `00_ref` has a state's number, and may be that state.
    left_out = {k for k in suspects if len(_wording(pieces[k])) < len(wording)}
    kept, notes = [k for k in range(len(names)) if k not in left_out], []
    strays = [k for k in kept if _wording(pieces[k]) != wording]
    found = [] if strays else _varying([pieces[k] for k in kept])
    zeros = [k for k in left_out if _ZERO_STATE.search(plain[k])]
    if one_part and len(zeros) == len(found) == 1 and _lacks_only_zero(found[0]):
        place = int(np.searchsorted(kept, zeros[0]))
        kept.insert(place, zeros[0])
        left_out.remove(zeros[0])
        found = [replace(found[0], numbers=np.insert(found[0].numbers, place, 0))]
        notes.append(
            f"{names[zeros[0]]} was taken as the state numbered 0, which the series lacks. If it "
            "is no state, leave it out."
        )
    if left_out:
        notes.append(
            f"Left out as a reference: {listing([names[k] for k in sorted(left_out)])}. If that is "
            "a state, give its name a number, as the others have."
        )
    return Series(kept, found, strays, notes)


def _lacks_only_zero(states: Varying) -> bool:
    """1 to 2ⁿ − 1 steps. Data sheets call a digital part's code 0 its reference state."""
    count, sizes = len(states.numbers), np.sort(np.abs(states.numbers))
    is_even = np.allclose(sizes * count / sizes[-1], np.arange(1, count + 1), rtol=0, atol=0.2)
    return is_even and bool(states.readings) and not count & (count + 1)


def _may_be_references(names: list[str]) -> set[int]:
    """Names with a word such as `thru` that most names lack."""
    said = [set(_REFERENCE.findall(name)) for name in names]
    counts = Counter(word for own in said for word in own)
    found = {k for k, own in enumerate(said) if any(2 * counts[w] < len(names) for w in own)}
    return found if len(found) < len(names) else set()


def _marked_hexadecimal(names: list[str]) -> list[str]:
    """With `0x` before each word that runs as `ps_09`, `ps_0a` … or `09h`, `0ah` … do."""
    tokens = [re.split(r"([^\W_]+)", name) for name in names]
    if len({len(own) for own in tokens}) > 1:
        return names
    for k in range(1, len(tokens[0]), 2):
        column = [own[k] for own in tokens]
        prefix = os.path.commonprefix(column).rstrip("0123456789")  # noqa: RUF071
        digits = [token[len(prefix) :].removesuffix("h") for token in column]
        if not prefix.endswith("0x") and _is_hexadecimal(digits):
            for own, word in zip(tokens, digits, strict=True):
                own[k] = f"{prefix}0x{word}"
    return ["".join(own) for own in tokens]


def _is_hexadecimal(texts: list[str]) -> bool:
    """Unlike `25c` and `85c`, or `1a`, `1b` and `2a`, they fill a series or set one bit each."""
    if not all(re.fullmatch(r"[\da-f]{1,8}", text) for text in texts):
        return False
    if len({re.sub(r"\d+", "0", text) for text in texts}) < 2 or not any(map(str.isdigit, texts)):
        return False
    numbers = np.unique([int(text, 16) for text in texts])
    if len(numbers) < 2:
        return False
    if len(numbers) > 3 and not (numbers & (numbers - 1))[:-1].any():
        return True
    step = np.gcd.reduce(np.diff(numbers))
    if len(numbers) < _LEAST_FILLED * (np.ptp(numbers) // step + 1):
        return False
    # A decimal series with one retake, such as `5a`, has too few letters.
    lettered = [n for n in range(numbers[0], numbers[-1] + 1, step) if not f"{n:x}".isdigit()]
    return bool(np.isin(lettered, numbers).sum() >= _LEAST_FILLED * len(lettered))


def _marked_fractions(names: list[str], one_part: bool) -> list[str]:
    """`b1.9`, `b1.10` … are whole numbers, and `0_25`, `0_5` … fractions, by which step evenly."""
    pieces = [_MARKED.split(name) for name in names]
    if len({len(own) for own in pieces}) > 1:
        return names
    for k in range(2, len(pieces[0]), 3):
        digits = {own[k] for own in pieces}
        if len(digits) < 3 or len({*map(len, digits)}) < 2 or max(map(len, digits)) > 8:
            continue
        if any(text != str(int(text)) for text in digits):
            continue
        whole, part = (_filled([float(point + own) for own in digits]) for point in ("", "."))
        for own in pieces:
            if whole > max(part, _LEAST_FILLED):
                own[k - 1] = "_p" if own[k - 1] == "p" else "_"
            elif one_part and part > max(whole, _LEAST_FILLED):
                own[k - 1] = "."
    return ["".join(own) for own in pieces]


def _filled(numbers: list[float]) -> float:
    """Their share of the places in a series with their least step. 0 if two are equal."""
    step = np.diff(np.sort(numbers)).min()
    return len(numbers) / (round(np.ptp(numbers) / step) + 1) if step else 0.0


def _with_points(names: list[str], usual: list[int]) -> list[str]:
    two_keys = re.compile(rf"(?<![a-z])(?:g|{words.BOARD_CHANNEL})\d+p\d")
    names = [n if two_keys.search(n) else re.sub(r"(?<=\d)p(?=\d)", ".", n) for n in names]
    # Half steps make many names longer, and a second try at one state only that one.
    pieces = {k: _NUMBER.split(names[k]) for k in usual}
    fewest = min(map(len, pieces.values()))
    longer = [k for k in usual if len(pieces[k]) > fewest]
    if len(longer) < 2 or 3 * len(longer) < len(usual) or fewest < 3:
        return names
    at = max(varying_places([own for own in pieces.values() if len(own) == fewest]) or [fewest - 2])
    for k in longer:
        before, (whole, joint, part, *after) = pieces[k][:at], pieces[k][at:]
        if joint in ("_", "-", "v"):
            names[k] = "".join([*before, whole, ".", part, joint.strip("_-"), *after])
    return names


def _wording(pieces: list[str]) -> tuple[str, ...]:
    """A split name without its numbers and their signs."""
    return *(_SIGN.sub("", text) for text in pieces[:-1:2]), pieces[-1]


def _varying(pieces: list[list[str]]) -> list[Varying]:
    found: list[Varying] = []
    last_place = None
    for k in range(1, len(pieces[0]), 2):
        befores, texts = [own[k - 1] for own in pieces], tuple(own[k] for own in pieces)
        signs = _signs(befores, follows_number=k > 1)
        if not np.ptp(numbers := _numbers(texts) * signs + 0.0):
            continue
        before = befores[0] if len(set(befores)) == 1 else _SIGN.sub("", befores[0])
        before = re.sub(r"(?<=[a-z])[\W_]*(code|state)", "", before)
        said = re.findall(r"[a-z]+", re.sub(rf"^({_UNIT})(?![a-z])(?=.)", "", before))
        word, touches = (said[-1], before[-1].isalpha()) if said else ("", False)
        joint = befores[0] if last_place == k - 2 else None
        own = Varying(word, touches, "".join(pieces[0][k + 1 :]), numbers, joint, texts)
        # No channel and no code is negative, so the hyphen of `Element -1` joins words.
        if (signs < 0).all() and re.fullmatch(_COUNTED, word) and not own.unit:
            own = replace(own, numbers=abs(numbers))
        found.append(own)
        last_place = k
    return found


def _numbers(texts: tuple[str, ...]) -> FloatArray:
    """Four or more words of one length, all of 0s and 1s, are binary."""
    distinct = set(texts)
    if len(distinct) > 3 and all(re.fullmatch(f"[01]{{{len(texts[0])}}}", t) for t in distinct):
        return np.array([int(text, 2) for text in texts], dtype=float)
    return np.array([int(t, 0) if t[1:2] in ("x", "b") else number_of(t) for t in texts], float)


def _signs(befores: list[str], follows_number: bool) -> FloatArray:
    """What every name has there joins words, unless it is a hyphen that follows no word."""
    marked = np.array([bool(re.search(f"(?:{_MINUS})$", before)) for before in befores])
    if marked.all():
        start = "0" * follows_number
        marked = np.array([bool(re.search(r"(?<![^\W_])[-−]$", start + b)) for b in befores])
    return np.where(marked, -1.0, 1.0)
