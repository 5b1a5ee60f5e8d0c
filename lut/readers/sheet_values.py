"""A sheet's complex values, in the units that it states. A unit is guessed only if none is."""

import re
from dataclasses import replace

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.delimited.cells import count_numbers
from beamhil.lut.readers.delimited.columns import Column
from beamhil.lut.readers.title_words import AMPLITUDE, DB, DEG, LINEAR, LOSS, RAD, VALUE_ROLES
from beamhil.lut.readers.transmission_titles import Names, Titled, name_of

_MOST_RATIO, _MOST_DB = 2.0, 60.0
"""Positive gains up to the first may be ratios or dB, and those above the second are not dB."""
_MOST_CODE = 256
_SAME = 0.05
"""Two forms of the same values differ by less, however they were rounded."""
_CHANGES_SIGN = {"gain": LOSS, "phase": "lag|delay"}
_UNITS = {"gain": ("db", "linear"), "phase": ("deg", "rad")}


def numbers_of(titled: Titled, role: str) -> FloatArray:
    column = titled.roles[role]
    if not column.is_numeric:
        is_bad = np.array([count_numbers([cell]) == 0 for cell in column.values])
    else:
        # A dead channel may be written as -inf dB.
        is_bad = ~(np.abs(column.values) < 1e30) & ((role != "gain") | (column.values != -np.inf))
    if is_bad.any() or not column.is_numeric:
        dead = " A dead channel has -inf dB, and any phase." * (role in ("gain", "phase"))
        raise InputError(
            f"{titled.table.source}: line {titled.table.lines[is_bad.argmax()]} has no number for "
            f"{column.label!r}. Give a plain one.{dead}"
        )
    return column.values


def values_of(titled: Titled) -> ComplexArray:
    roles = titled.roles
    _require_understood(titled)
    if "re" not in roles:
        return _polar(titled)
    values = numbers_of(titled, "re") + 1j * numbers_of(titled, "im")
    if "gain" in roles:
        polar = _polar(titled)
        scale = np.vdot(polar, values) / max(float(np.vdot(polar, polar).real), 1e-300)
        if np.linalg.norm(values - scale * polar) > _SAME * np.linalg.norm(values):
            pairs = (("gain", "phase"), ("re", "im"))
            offers = [{roles[role]: "skip" for role in pair} for pair in pairs]
            titled.refuse("its gains and phases are not its real and imaginary parts", *offers)
    return values


def _require_understood(titled: Titled) -> None:
    for role, column in titled.roles.items():
        if role not in VALUE_ROLES or not (unknown := words.unknown_words(column, role)):
            continue
        if any(re.fullmatch(words.OTHER_UNIT, word) for word in unknown):
            raise _in_other_unit(titled, column, role)
        if column.says(words.AFTER):
            raise InputError(
                f"{titled.table.source}: {column.label!r} may be what a calibration left over. "
                f"Give the {role} with no correction applied, or the correction, and title it so."
            )
        problem = f"{unknown[0]!r} in {column.label!r} is not understood"
        if "squared" in unknown and not column.says(DB):
            titled.refuse(problem, {column: name_of(role, column, "power_linear")})
        if role in _UNITS and not column.says(f"{DB}|{LINEAR}|{DEG}|{RAD}"):
            titled.refuse(f"{problem}, and may be a unit", *_in_each_unit(role, column))
        titled.refuse(f"{problem}, so it may not be the channel's own {role}", {})


def _in_other_unit(titled: Titled, column: Column, role: str) -> InputError:
    units = "degrees or radians" if role == "phase" else "dB or a ratio"
    return InputError(
        f"{titled.table.source}: {column.label!r} is not in {units}. Convert it, and title it so."
    )


def _require_one_stimulus(titled: Titled, gain: Column) -> None:
    """A level is a channel's gain only if every channel was driven alike."""
    if gain.says("gain") or not gain.says(f"power|level|dbm|output|out|{words.WATTS}"):
        return
    for column in titled.unused:
        is_level = column.says(words.STIMULUS) and column.says(f"{words.GAIN}|{DB}|{LINEAR}")
        if is_level and len(column.distinct()) > 1:
            raise InputError(
                f"{titled.table.source}: {column.label!r} differs between the rows, so "
                f"{gain.label!r} is not the gain. Give the output over the input."
            )


def _in_each_unit(role: str, column: Column) -> list[Names]:
    return [{column: name_of(role, column, unit)} for unit in _UNITS[role]]


def _polar(titled: Titled) -> ComplexArray:
    roles = titled.roles
    lacking = [role for role in ("gain", "phase") if role not in roles]
    others = [
        c
        for c in titled.unused
        if (c.is_numeric or c.says(words.MEASURED)) and not c.says(f"skip|{words.STATISTIC}")
    ]
    # An empty column leaves only its title.
    is_meant = any(titled.remarks.says(f"{role}s?") for role in lacking) or others
    offers = []
    if len(lacking) == len(others) == 1:
        if others[0].says(words.OTHER_UNIT):
            raise _in_other_unit(titled, others[0], lacking[0])
        offers = [{others[0]: f"{lacking[0]}_{unit}"} for unit in _UNITS[lacking[0]]]
    if len(lacking) == 2 or (lacking and is_meant):
        problem = f"has no column of numbers titled as the {' or the '.join(lacking)}"
        titled.refuse(problem, *offers)
    for role in lacking:
        if (codes := roles.get(f"{role}_code")) and len(codes.distinct()) > 1:
            raise InputError(
                f"{titled.table.source}: has {role} codes, and no {role}s that were read at them. "
                "Add that column."
            )
    if not lacking:
        _require_no_codes(titled)
    titled.notes += [f"The sheet has no {role}s, so all were taken as equal." for role in lacking]
    magnitudes = _magnitudes(titled) if "gain" in roles else 1.0
    phases_rad = _phases_rad(titled) if "phase" in roles else 0.0
    return np.asarray(magnitudes * np.exp(1j * phases_rad), dtype=complex)


def _require_no_codes(titled: Titled) -> None:
    """A board's registers are often titled just `Gain` and `Phase`."""
    columns = [titled.roles[role] for role in _UNITS]
    numbers = np.array([numbers_of(titled, role) for role in _UNITS])
    has_unit = any(c.says(f"{DB}|{LINEAR}|{DEG}|{RAD}|{words.MEASURED}") for c in columns)
    are_whole = ((numbers == numbers.round()) & (numbers >= 0)).all()
    if are_whole and not has_unit and np.ptp(numbers[1]) and numbers[1].max() < _MOST_CODE:
        raise InputError(
            f"{titled.table.source}: its gains and phases are whole numbers with no units, so they "
            "may be the board's codes. Give dB and degrees, and title them so."
        )


def _with_unit_row(titled: Titled, role: str, units: str) -> Column:
    """Blanks between cells leave a row of units too short to be matched to the titles."""
    column = titled.roles[role]
    titles = {word for c in titled.table.columns for word in c.words}
    lines = [words.title_of(line).words for line in titled.table.preamble.split("\n")]
    said: list[tuple[str, ...]] = [(), (), *filter(None, lines)]
    header, row = said[-2:]
    # A row of units with an unknown one in it passes for the titles, and hides the real ones.
    if all(re.fullmatch(units, word) for word in column.words) and (
        hidden := [word for word in header if re.fullmatch(_CHANGES_SIGN[role], word)]
    ):
        problem = f"{hidden[0]!r} above the titles may belong to {column.label!r}"
        titled.refuse(
            problem, *({column: f"{w}_{name_of(role, column)}"} for w in (hidden[0], role))
        )
    if column.says(units) or not titles & {*header} or titles & {*row}:
        return column
    own = [word for word in row if re.fullmatch(units, word)]
    if len(own) != 1:
        problem = f"the line below the titles gives no known unit for {column.label!r}"
        titled.refuse(problem, *_in_each_unit(role, column))
    return replace(column, title=f"{column.title} {own[0]}")


def _magnitudes(titled: Titled) -> FloatArray:
    given, offers = numbers_of(titled, "gain"), _in_each_unit("gain", titled.roles["gain"])
    column = _with_unit_row(titled, "gain", f"{DB}|{LINEAR}|percent")
    _require_one_stimulus(titled, column)
    in_db: bool | None = column.says(DB)
    if column.says("percent") and (in_db or not column.says(f"{AMPLITUDE}|voltage|power")):
        power = {titled.roles["gain"]: name_of("gain", column, "power_linear")}
        titled.refuse(
            f"{column.label!r} may be a share of the voltage or the power", offers[1], power
        )
    if not in_db and not column.says(f"{LINEAR}|percent"):
        in_db = _looks_like_db(column, given)
        other = r"lin|linear|ratio|volts?|percent" if in_db else DB
        if in_db is None or titled.remarks.says(other):
            span = f"{given.min():g} to {given.max():g}"
            codes = ". Codes must be converted first" * bool((given == given.round()).all())
            titled.refuse(f"the gains, {span}, may be dB or voltage ratios{codes}", *offers)
        titled.notes.append(f"Gains were taken as {'dB' if in_db else 'voltage ratios'}.")
    as_gain = [{titled.roles["gain"]: f"gain_{unit}"} for unit in _UNITS["gain"]]
    if column.says(LOSS):
        if not in_db or np.median(given) < 0:
            titled.refuse(f"{column.label!r} does not hold losses in positive dB", *as_gain)
        titled.notes.append(f"{column.label!r} was taken as the negative of the gain.")
        given = -given
    if given.max() > 200 if in_db else given.min() < 0:
        problem = f"{column.label!r} is out of range for {'dB' if in_db else 'a ratio'}"
        titled.refuse(problem)
    if in_db:
        return 10 ** (given / 20)
    is_power = column.says(f"power|{words.WATTS}") and not column.says(r"[muµμ]?v(pp|pk|p|rms)?")
    return np.sqrt(given) if is_power else given


def _looks_like_db(column: Column, given: FloatArray) -> bool | None:
    most, is_amplitude = given.max(), column.says(AMPLITUDE)
    if given.min() < 0 or most == 0 or column.says(f"{LOSS}|log"):
        return True
    if is_amplitude and not _MOST_RATIO < most <= _MOST_DB:
        # A zero is a dead channel, or the one that the others' dB are against.
        return False if given.all() or most > _MOST_DB else None
    if not np.ptp(given) or (not is_amplitude and _MOST_RATIO < most <= _MOST_DB):
        return bool(most != 1)
    return None


def _phases_rad(titled: Titled) -> FloatArray:
    given, offers = numbers_of(titled, "phase"), _in_each_unit("phase", titled.roles["phase"])
    column = _with_unit_row(titled, "phase", f"{DEG}|{RAD}")
    if column.says(_CHANGES_SIGN["phase"]):
        if not column.says(f"{DEG}|{RAD}"):
            titled.refuse(f"{column.label!r} is not in degrees or radians", *offers)
        titled.notes.append(f"{column.label!r} was taken as the negative of the phase.")
        given = -given
    if column.says(RAD):
        return given / 1000 if column.says("mrad") else given
    if not column.says(DEG) and np.ptp(given):
        if titled.remarks.says(f"{RAD}|lsbs?"):
            titled.refuse("the text above the table may give the phases another unit", *offers)
        if np.abs(given).max() < 6.3:
            titled.refuse(
                "the phases are all within ±2π, so they may be degrees or radians", *offers
            )
        titled.notes.append("Phases were taken as degrees.")
    return np.radians(given)
