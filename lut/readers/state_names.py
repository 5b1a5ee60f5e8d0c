"""Which code of one part each network is, from the numbers that differ between their names."""

import fnmatch
import os
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import ComplexArray, to_db
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.name_numbers import Series, Varying
from beamhil.lut.readers.networks import Network
from beamhil.lut.readers.transmissions import KEYS

_CODES = KEYS[1:]
_POINT = r"_|(?:v|db|deg)_?"
"""What may stand for a decimal point, as in `0_5V` or `1V5`."""


def state_keys(
    series: Series, networks: Sequence[Network], values: ComplexArray, columns: str | None
) -> dict[str, Varying]:
    """`code`, or `gain_code` and `phase_code`. None where the names only list the states.

    `networks` and `values` are those that the series kept.
    """
    found, source = series.varying, _source(networks)
    if columns is not None:
        return _once_each(_named(found, columns, source), networks)
    if len(found) == 1 and (kind := _no_setting(found[0])):
        raise InputError(
            f"{source}: only {kind} differs between the names, so they are not the states of one "
            f"part. If they are, add {spelt('columns', 'state')}."
        )
    if len(found) < 2:
        return _once_each({"code": found[0]} if found else {}, networks)
    channel, is_sure = _channels(found)
    if not is_sure and (decimal := _as_decimal(found, values)):
        return {"code": decimal}
    if channel:
        raise several_channels(source, channel.count, _fixes(found, networks))
    if sorted(own.key for own in found) == ["gain_code", "phase_code"]:
        codes = _once_each({own.key: own for own in found}, networks)
        return codes if found[0].count * found[1].count == len(values) else {}
    if code := _only_series(found):
        return {"code": code}
    if _are_bits(found):
        return {}
    numbers = " and ".join(listing([f"{n:g}" for n in np.unique(own.numbers)]) for own in found[:2])
    raise InputError(
        f"{source}: {len(found)} numbers differ between the names ({numbers}), so they are not one "
        "series of states. Give one part's, at one temperature and supply."
        + _fixes(found, networks)
    )


def several_channels(source: str, count: int, other_fix: str = "") -> InputError:
    return InputError(
        f"{source}: holds the states of {count} channels, and a part is one channel's. Give one "
        f"channel's here, or all of them to {spelt('import_calibration')}.{other_fix}"
    )


def refuse_strays(series: Series, names: Sequence[str], networks: Sequence[Network]) -> None:
    if series.strays:
        usual = next(names[k] for k in series.kept if k not in series.strays)
        raise InputError(
            f"{_source(networks)}: {listing([names[k] for k in series.strays])} cannot be put in "
            f"one series with {usual}. Leave out what is no state, or name all alike. To take each "
            f"as a state, in the order of the names, add {spelt('columns', 'state')}."
        )


def _source(networks: Sequence[Network]) -> str:
    first = networks[0].path
    return str(first if first == networks[-1].path else first.parent)


def _named(found: list[Varying], columns: str, source: str) -> dict[str, Varying]:
    names = [name.strip() for name in columns.split(",")]
    codes = sorted(name for name in names if name != "skip")
    if len(names) != len(found) or codes not in (*([code] for code in _CODES), [*_CODES[:2]]):
        raise InputError(
            f"{source}: is not a table, and {len(found)} numbers differ between its names. Give "
            f"{spelt('columns', 'state')}, or code, gain_code, phase_code or skip for each."
        )
    return {name: own for name, own in zip(names, found, strict=True) if name != "skip"}


def _once_each(codes: dict[str, Varying], networks: Sequence[Network]) -> dict[str, Varying]:
    seen: dict[tuple[float, ...], Network] = {}
    for k, network in enumerate(networks if codes else ()):
        other = seen.setdefault(tuple(own.numbers[k] for own in codes.values()), network)
        if other is not network:
            raise InputError(f"{network.source}: has the same number as {other.source}. Keep one.")
    return codes


def _channels(found: list[Varying]) -> tuple[Varying | None, bool]:
    """The channel, if the names seem to tell channels and states apart.

    Also whether they are sure to, as `ch1_ph5` is. `ch_1_5V` may be one channel at 1.5 V.
    """
    # In `tx_0_5` the word is the part's mode, and in `tx0_ph5` it is not.
    has_codes = any(own.word and own.readings for own in found)
    plain = words.CHANNEL if has_codes else rf"{words.BOARD_CHANNEL}|el|elem\w*"
    for own in found:
        if re.fullmatch(plain, own.word) and not own.unit and own.count < len(own.numbers):
            return own, has_codes
    return None, False


def _as_decimal(found: list[Varying], values: ComplexArray) -> Varying | None:
    """Two numbers as one, if the values run on from each whole number to the next."""
    whole, part = found[0], found[-1]
    if len(found) > 2 or part.joint is None or not re.fullmatch(_POINT, part.joint):
        return None
    if not all(map(str.isdigit, whole.texts + part.texts)):
        return None
    sizes = [float(f"{a}.{b}") for a, b in zip(whole.texts, part.texts, strict=True)]
    numbers = np.copysign(sizes, whole.numbers)
    order = np.argsort(numbers)
    is_one = len(set(numbers)) == len(numbers)
    if not (is_one and _runs_on(values[order], np.diff(whole.numbers[order]) != 0)):
        return None
    return Varying(whole.word, whole.touches_word, part.after, numbers, None, ())


def _runs_on(values: ComplexArray, is_joint: NDArray[np.bool_]) -> bool:
    """True if the steps at the joints go on as the others do, and no stretch turns half round."""
    turns = np.angle(values[1:] * values[:-1].conj())
    steps = np.diff(to_db(values)) * np.log(10) / 20 + 1j * turns
    joints, within = steps[is_joint], steps[~is_joint]
    if not within.size or abs(within.imag.sum()) >= np.pi * (len(joints) + 1):
        return False
    go_on = ((joints * within.sum().conj()).real > 0) & (abs(joints) < 4 * abs(within).max())
    return bool(go_on.mean() > 2 / 3)


def _only_series(found: list[Varying]) -> Varying | None:
    """The state, where the other numbers only go with it, as in `state3_33.75deg` or a date."""
    each = [own for own in found if own.count == len(own.numbers)]
    if any((own.word or own.unit) and own not in each for own in found):
        return None
    settings = [own for own in each if (own.word or own.unit) and own.readings]
    first = found[0]
    is_index = first in each and first.counts_up and first.numbers.min() in (0, 1)
    # In `03_-67.5deg` the index gives the order, and the degrees say what that state does.
    is_index = is_index and not first.unit and not _agree([first, *(settings or each)])
    for likeliest in (
        [own for own in settings if not own.unit],
        [first] * (is_index and all(own.unit for own in each if own is not first)),
        settings,
        each,
    ):
        if likeliest:
            return likeliest[0] if _agree(likeliest) else None
    return None


def _agree(found: list[Varying]) -> bool:
    return len({tuple(np.argsort(own.numbers)) for own in found}) == 1


def _are_bits(found: list[Varying]) -> bool:
    """Every word of three or more bits that are written apart, as in `1_0_1`."""
    are_bits = all({*own.texts} == {"0", "1"} and not own.unit for own in found)
    are_one_word = all(own.joint in ("_", "-", " ") for own in found[1:])
    return are_bits and are_one_word and 2 ** len(found) == len(found[0].numbers) > 4


def order_notes(series: Series, codes: dict[str, Varying]) -> list[str]:
    """Where a setting in the names would put the states in another order than a bare index does."""
    code = codes.get("code")
    if code is None or code not in series.varying[:1] or (code.word and code.readings):
        return []
    for own in series.varying:
        if own.unit and own.count == code.count and not _agree([own, code]):
            other = ",".join("code" if each is own else "skip" for each in series.varying)
            return [
                "The states are in the order of the first number that differs between the names. "
                f"For the setting's, add {spelt('columns', other)}."
            ]
    return []


def _fixes(found: list[Varying], networks: Sequence[Network]) -> str:
    """Each way in which the names can be one part's states, as a sentence."""
    if each := [own for own in found if own.count == len(networks) and own.key != "channel"]:
        offers = [",".join("code" if own is code else "skip" for own in found) for code in each]
        return f" Or say which is the state: {' or '.join(spelt('columns', o) for o in offers)}."
    code = max(
        found,
        key=lambda own: (
            not _is_condition(own) and own.key != "channel",
            bool(own.readings and (own.word or own.unit)),
            own.count,
        ),
    )
    others = np.array([own.numbers for own in found if own is not code])
    choice = _choice(networks, (others == others[:, :1]).all(axis=0))
    listed = f" If each is a state of one part, add {spelt('columns', 'state')}."
    # No board is set to a temperature, a serial number or a run.
    is_condition = any(_is_condition(own) for own in found)
    return f" For one series, give {choice}." * bool(choice) + listed * (
        not (choice and is_condition)
    )


def _is_condition(own: Varying) -> bool:
    return _is_temperature(own) or (own.is_no_key and own.word != "v")


def _is_temperature(own: Varying) -> bool:
    return own.word.startswith("temp") or bool(
        re.match(r"(_?(deg|°)_?[cfk]|c)(?![^\W_])", own.after)
    )


def _no_setting(own: Varying) -> str | None:
    if _is_temperature(own):
        return "the temperature"
    if re.fullmatch(words.SERIAL, own.word) and own.touches_word and not own.unit:
        return "the serial number"
    is_channel = re.fullmatch(r"ch|chan\w*|elem\w*", own.word) and own.counts_up
    return "the channel" if is_channel and not own.unit else None


def _choice(networks: Sequence[Network], is_wanted: NDArray[np.bool_]) -> str:
    """What selects just these, if anything does."""
    wanted = [networks[k] for k in np.flatnonzero(is_wanted).tolist()]
    if networks[0].swept:
        fixed = [
            {name: text}
            for name, text in wanted[0].swept.items()
            if all(own.swept.get(name) == text for own in wanted)
        ]
        return " ".join(spelt("where", own) for own in fixed)
    names = [str(own.path) for own in wanted]
    start = os.path.commonprefix(names)  # noqa: RUF071
    end = os.path.commonprefix([name[len(start) :][::-1] for name in names])[::-1]  # noqa: RUF071
    wildcard = f"{start}*{end}"
    matched = fnmatch.filter((str(own.path) for own in networks), wildcard)
    return f'the wildcard "{wildcard}"' if len(wanted) > 1 and matched == names else ""
