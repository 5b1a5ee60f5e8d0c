"""The columns of a sheet that tell its rows apart: the channel, the codes and the frequency."""

import itertools
import re
from dataclasses import replace
from typing import NoReturn

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import FloatArray, IntArray
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT, Column, listing
from beamhil.lut.readers.file_names import varying_places
from beamhil.lut.readers.sheet_values import numbers_of
from beamhil.lut.readers.title_words import role_of
from beamhil.lut.readers.transmission_titles import Titled
from beamhil.lut.readers.transmissions import KEYS, counted_by_chip, require_channel_count

_PLACE = rf"row|col|column|[xyz]|pos|position|{words.CHIP}"
_CHIP_AND_CHANNEL = re.compile(rf"(?i)(?:{words.CHIP})[\W_]*(\d{{1,9}})\D+(\d{{1,9}})")


def _numbers_in(column: Column) -> FloatArray | None:
    """Numbers, or the one number that differs between names such as `Ch1`, or `0x1F`."""
    if column.is_numeric:
        return column.values
    if all(re.fullmatch(r"(?i)0x[\da-f]{1,8}", name) for name in column.values):
        return np.array([int(name, 16) for name in column.values], dtype=float)
    pieces = [re.split(r"(\d{1,9})", name) for name in column.values]
    names = {tuple(re.sub(r"[\W_]", "", word.casefold()) for word in own[::2]) for own in pieces}
    if len(names) > 1 or len(pieces[0]) == 1 or len(varying := varying_places(pieces)) > 1:
        return None
    return np.array([own[varying[0] if varying else 1] for own in pieces], dtype=float)


def _chips_in_names(column: Column) -> FloatArray | None:
    """The chips and the channels of names such as `U2_RX1`, if one number does not tell them."""
    if _numbers_in(column) is not None:
        return None
    pairs = [found.groups() for found in map(_CHIP_AND_CHANNEL.fullmatch, column.values) if found]
    return np.array(pairs, dtype=float).T if len(pairs) == len(column.values) else None


def key_of(titled: Titled, key: str) -> FloatArray:
    column = titled.roles[key]
    if (numbers := numbers_of(titled, key) if column.is_numeric else _numbers_in(column)) is None:
        raise InputError(
            f"{titled.table.source}: the {key.replace('_', ' ')}s are named "
            f"{listing([repr(name) for name in dict.fromkeys(column.values)])}, which gives them "
            "no order. Number them, as in 1, 2, 3 or Ch1, Ch2, Ch3."
        )
    return numbers


def counts_up(column: Column) -> bool:
    numbers = np.unique(own) if (own := _numbers_in(column)) is not None else np.empty(0)
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _order(column: Column) -> IntArray:
    numbers = _numbers_in(column)
    return np.unique(column.values if numbers is None else numbers, return_inverse=True)[1]


def find_channel(titled: Titled, channels: int) -> None:
    """Where no title names the channel, every column that could must agree on their order."""
    free = [c for c in titled.unused if not c.says(f"skip|{words.STATISTIC}|{words.SERIAL}")]
    could = [
        c
        for c in free
        if len(set(c.values)) == channels > 1
        and (not c.is_numeric or (c.values == c.values.round()).all())
    ]
    counting = [c for c in could if counts_up(c) or _chips_in_names(c) is not None]
    orders = [_order(c) for c in could]
    if not counting and len(titled.table.lines) == channels:
        orders.append(np.arange(channels))
    if any(not np.array_equal(order, orders[0]) for order in orders):
        names = listing([repr(c.label) for c in could])
        problem = f"has no title for the channel, whose order may be that of {names}"
        problem += ". Number the channels, unless the rows are in their order" * (not counting)
        titled.refuse(problem, *[{c: "channel"} for c in reversed(counting)] or [{}])
    if not counting:
        _require_no_other_order(titled, free)
    # A wrong count of channels is better reported as that.
    named = [c for c in free if role_of(c) == ("channel", 1) or (c.number == 1 and counts_up(c))]
    if found := sorted(counting, key=lambda c: c.is_numeric) or named:
        titled.roles["channel"] = found[0]


def _require_no_other_order(titled: Titled, free: list[Column]) -> None:
    """Positions, or rows and columns, do not say from which corner the elements are counted."""
    places = [c for c in free if c.says(_PLACE) and len(c.distinct()) > 1]
    if any(not c.is_numeric or not (np.diff(c.values) > 0).all() for c in places):
        raise InputError(
            f"{titled.table.source}: has no column that numbers the channels, and "
            f"{listing([repr(c.label) for c in places])} may put them in another order than its "
            "rows. Add a column titled channel or element."
        )


def channels_by_chip(titled: Titled, channels: int) -> FloatArray | None:
    """Each row's channel, if the sheet numbers them afresh on each chip, or as in `U2_RX1`."""
    column, source = titled.roles["channel"], titled.table.source
    chips = [c for c in titled.unused if c.says(words.CHIP) and len(c.distinct()) > 1]
    if (pairs := _chips_in_names(column)) is not None:
        chip, channel = pairs
    elif len(chips) == 1 and len(column.distinct()) < channels:
        titled.roles["chip"] = chips[0]
        chip, channel = key_of(titled, "chip"), key_of(titled, "channel")
    else:
        return None
    require_channel_count(source, len({*zip(chip, channel, strict=True)}), channels)
    if (places := counted_by_chip(chip, channel, channels)) is None:
        raise InputError(
            f"{source}: its chips, and the channels on each, are not numbered one after another, "
            "which leaves their order open. Number the channels through the whole board."
        )
    return places


def find_codes(titled: Titled, channels: int | None) -> None:
    """Settings that differ between the rows are neither left out nor guessed at."""
    roles = titled.roles
    if {"gain_code", "phase_code"} & roles.keys():
        roles.pop("code", None)
    offer = {}
    # Corrections have no states, and what stands beside them is what they correct.
    are_corrections = any(words.is_correction(roles[r]) for r in words.VALUE_ROLES if r in roles)
    for column in [] if are_corrections else titled.unused:
        setting = words.as_setting(column)
        if setting and setting[0] not in roles and len(column.distinct()) > 1:
            offer[column] = setting[1]
    # A number for each state leaves no room for one setting, but does not say what two would.
    if len(offer) > ("code" in roles):
        names = listing([repr(c.label) for c in offer])
        offer |= {roles["code"]: "skip"} if "code" in roles else {}
        titled.refuse(f"{names} may be the board's settings", offer, *[{}] * bool(channels))
    if not channels and not roles.keys() & {*KEYS[1:]}:
        # In a part's table, `index` or `name` can only count its states.
        counters = [c for c in titled.unused if role_of(c) == ("channel", 1)]
        roles.update({"code": counters[0]} if len(counters) == 1 else {})
    elif len(titled.table.lines) == channels and "code" in roles:
        column = roles["code"]
        offers = [{column: name} for name in ("skip", "phase_code", "gain_code")]
        if len(column.distinct()) > 1:
            titled.refuse(f"{column.label!r} may count the rows, or be a code", *offers)


def refuse_codeless(titled: Titled) -> NoReturn:
    """A part's table: offer the columns that no title explains as its codes."""
    free = [c for c in titled.unused if c.is_numeric and not c.says(f"skip|{words.NO_VALUE}")]
    free = [c for c in free if len(c.distinct()) > 1 and not c.says(words.SERIAL)]
    kinds = [("code",)] if len(free) == 1 else [*itertools.permutations(KEYS[1:3])]
    titled.refuse(
        "has no column that is titled as a gain code or a phase code",
        *(dict(zip(free, own, strict=True)) for own in kinds if len(own) == len(free)),
    )


def by_element(titled: Titled) -> bool | None:
    """From the title and from names such as `Element 1`. A title may have a line above it."""
    column = titled.roles["channel"]
    name = "" if column.is_numeric else re.sub(r"\d", " ", column.values[0])
    said = replace(column, title=f"{column.title} {name}")
    if not said.says(words.CHANNEL) and titled.remarks.says(words.ELEMENT):
        return None
    return words.names_elements(said)


def code_units(titled: Titled) -> dict[str, str]:
    units = {}
    for key in {*KEYS[1:]} & titled.roles.keys():
        column = titled.roles[key]
        if column.says(words.DEG) and key != "gain_code":
            units[key] = "deg"
        elif column.says(words.DB) and key == "gain_code":
            units[key] = "attenuation_db" if column.says(words.LOSS) else "gain_db"
        elif column.says(f"{words.DB}|{words.RAD}|m?v|volts?|voltage|bias|percent"):
            units[key] = "other"
    return units


def frequencies_hz(titled: Titled, near_hz: float) -> FloatArray:
    column, given = titled.roles["frequency"], numbers_of(titled, "frequency")
    if not column.says("[kmg]?hz"):
        middle = max(float(np.median(given)), 1e-9)
        unit = min(HZ_PER_UNIT, key=lambda u: abs(np.log(middle * HZ_PER_UNIT[u] / (near_hz or 1))))
        column = replace(column, title=unit)
        titled.notes.append(f"Frequencies were taken as {unit[:-2].upper().replace('K', 'k')}Hz.")
    return column.in_hz()
