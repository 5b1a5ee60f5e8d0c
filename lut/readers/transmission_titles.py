"""Which column of a sheet of gains and phases has which role."""

import re
from dataclasses import dataclass, field, replace
from typing import NoReturn

from beamhil.lut.arrays.array import FREQUENCY_TOLERANCE
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import hz_text
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.sheet_remarks import left_over, other_frequency_hz
from beamhil.lut.readers.title_words import VALUE_ROLES, is_correction, role_of
from beamhil.lut.readers.transmissions import Sense

Names = dict[Column, str]
"""For `columns`, where they differ from the roles that were found."""
_NAMES = (
    "channel, element, chip, gain_code, phase_code, gain_db, gain_linear, phase_deg, phase_rad, "
    "re, im, frequency_hz or skip"
)


@dataclass
class Titled:
    """A table whose columns are given their roles by `assign`."""

    table: TextTable
    sense: Sense | None = None
    """The user's choice."""
    roles: dict[str, Column] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def assign(self, frequency_hz: float) -> dict[str, list[Column]]:
        """Give each role its likeliest column. Returns the roles that several columns may have."""
        found: dict[str, list[Column]] = {}
        for column in self.table.columns:
            if (said := role_of(column)) and said != ("channel", 1):
                found.setdefault(said[0], []).append(column)
        values = [own for role, own in found.items() if role in VALUE_ROLES]
        # Beside what is titled as measured, an `offset` can only be asked for as a correction.
        corrections = [
            c
            for own in values
            for c in own
            if is_correction(c)
            or (words.is_either_sense(c) and any(other.says(words.MEASURED) for other in own))
        ]
        if any(len({c in corrections for c in own}) > 1 for own in values) or len(values) > 2:
            wanted = self.sense == "corrections"
            if any((c in corrections) == wanted for own in values for c in own):
                for own in values:
                    own[:] = [c for c in own if (c in corrections) == wanted]
                self._require_whole(found)
        rivals: dict[str, list[Column]] = {}
        for role, own in found.items():
            if own := self._likeliest(role, own, frequency_hz):
                self.roles[role] = own[0]
                rivals |= {role: own} if len(own) > 1 else {}
        polar = [self.roles[role] for role in ("gain", "phase") if role in self.roles]
        if not {"re", "im"} <= self.roles.keys():
            dropped: tuple[str, ...] = ("re", "im")
        elif len(polar) < 2 or any(map(words.may_be_setting, polar)):
            dropped = ("gain", "phase")
        else:
            dropped = ()
        for role in dropped:
            self.roles.pop(role, None)
        return {role: own for role, own in rivals.items() if role in self.roles}

    def _require_whole(self, found: dict[str, list[Column]]) -> None:
        """One kind of value is never made up with a column of the other kind."""
        lacking = [role for role in ("gain", "phase") if found.get(role) == []]
        if len(lacking) == 1 and not (found.get("re") and found.get("im")):
            sense = self.sense or "responses"
            raise InputError(
                f"{self.table.source}: has responses and corrections, and no {lacking[0]} among "
                f"its {sense}. Add that column, or choose the others with "
                f"{spelt('values', 'responses' if sense == 'corrections' else 'corrections')}."
            )

    def _likeliest(self, role: str, own: list[Column], frequency_hz: float) -> list[Column]:
        if role not in VALUE_ROLES:
            own = [c for c in own if role_of(c) == (role, 2)] or own
            return [c for c in own if role != "channel" or _varies(c)] or own
        stated = {c: words.hz_of(m) for c in own if (m := words.FREQUENCY.search(c.title))}
        there = [c for c in own if c not in stated or _is_near(stated[c], frequency_hz)]
        if own and not there:
            raise InputError(
                f"{self.table.source}: {own[0].label!r} is not for {hz_text(frequency_hz)}. Give "
                "values at that frequency, or a row for each frequency and a column that names it."
            )
        own = [c for c in there if not c.says(f"{words.ERROR}|{words.AFTER}")] or there
        read = [c for c in own if not _is_setting(c)]
        if any(_varies(c) and not words.unknown_words(c, role) for c in read):
            own = read
        if any(c.says(words.MEASURED) for c in own):
            own = [c for c in own if c.says(words.MEASURED) or _varies(c)]
            own = [c for c in own if not words.may_be_setting(c)]
        elif any(map(_varies, own)):
            own = [c for c in own if _varies(c) or not words.may_be_setting(c)]
        return sorted(own, key=lambda c: not c.says(words.MEASURED))

    def refuse_rivals(self, rivals: dict[str, list[Column]]) -> None:
        if self.roles.keys() & {"gain_code", "phase_code"}:
            rivals = {role: own for role, own in rivals.items() if role != "code"}
        for role, own in rivals.items():
            offers = [
                {self.roles[r]: "skip" for r in rivals}
                | {(c := cs[min(k, len(cs) - 1)]): name_of(r, c) for r, cs in rivals.items()}
                for k in range(min(len(own), 3))
            ]
            names = listing([repr(c.label) for c in own])
            self.refuse(f"has several columns for the {role.replace('_', ' ')}: {names}", *offers)

    @property
    def unused(self) -> list[Column]:
        return [c for c in self.table.columns if c not in self.roles.values()]

    @property
    def remarks(self) -> Column:
        """The words above the table that are in no title, as if they were one."""
        titles = {word for column in self.table.columns for word in column.words}
        said = words.title_of(self.table.preamble)
        return replace(said, title=" ".join(word for word in said.words if word not in titles))

    def refuse(self, problem: str, *changes: Names) -> NoReturn:
        """Offer `columns`, once for each of the `changes` to the roles that were found."""
        names = {c: "chip" for c in self.unused if c.says(words.CHIP) and _varies(c)}
        names |= {column: name_of(role, column) for role, column in self.roles.items()}
        offers = [
            ",".join((names | own).get(c, "skip") for c in self.table.columns) for own in changes
        ]
        fix = ": " + " or ".join(spelt("columns", offer) for offer in dict.fromkeys(offers))
        fix = fix if offers else f" with {spelt('columns')}, as one of {_NAMES}"
        raise InputError(
            f"{self.table.source}: {problem}. Title the columns, or name each in turn{fix}."
        )

    def require_frequency(self, frequency_hz: float) -> None:
        """A line such as `Frequency: 9.5 GHz` stands for a column of frequencies."""
        above = self.table.preamble
        for column in self.table.columns:
            above = above.replace(column.title, " ") if len(column.words) > 1 else above
        stated_hz = other_frequency_hz(above, frequency_hz)
        if stated_hz is not None:
            raise InputError(
                f"{self.table.source}: says that it is for {hz_text(stated_hz)}, not "
                f"{hz_text(frequency_hz)}. Give values at that frequency, or correct that line."
            )

    def require_uncorrected(self) -> None:
        if said := left_over(self.remarks.title):
            raise InputError(
                f"{self.table.source}: says {said!r} above the table. Give values with no "
                "correction applied, or remove those words if these are such."
            )

    def titled_sense(self, may_choose: bool) -> Sense | None:
        """`may_choose` is false for a part's table, where the user has no such option."""
        columns = [c for role, c in self.roles.items() if role in VALUE_ROLES]
        kinds, doubt = {*map(is_correction, columns)}, ""
        if len(kinds) > 1:
            raise InputError(
                f"{self.table.source}: has one column titled as a correction, and one not. Give "
                "both as responses or both as corrections, and title them alike."
            )
        has_codes = self.roles.keys() & {"gain_code", "phase_code"}
        if either := [c for c in columns if words.is_either_sense(c)]:
            doubt = f"{either[0].label!r} may be what the channels do, or what to apply"
        elif kinds == {False} and not has_codes and (either := [*filter(_may_be_applied, columns)]):
            doubt = f"{either[0].label!r} may be what the channels lose, or what to apply"
        elif kinds == {False} and self.remarks.says(rf"{words.CORRECTION}|offsets|coef\w*"):
            doubt = "speaks of corrections above the table, and its titles do not"
        if doubt and may_choose and self.sense is None:
            raise InputError(
                f"{self.table.source}: {doubt}. Add {spelt('values', 'responses')} or "
                f"{spelt('values', 'corrections')}, which holds for every value."
            )
        return "corrections" if kinds == {True} else None


def _may_be_applied(column: Column) -> bool:
    return column.says(words.ATTENUATION) and not column.says(words.MEASURED)


def _is_setting(column: Column) -> bool:
    return words.is_swept(column) and words.as_setting(column) is not None


def _varies(column: Column) -> bool:
    return len(column.distinct()) > 1


def _is_near(stated_hz: float, wanted_hz: float) -> bool:
    return abs(stated_hz - wanted_hz) <= FREQUENCY_TOLERANCE * wanted_hz


def name_of(role: str, column: Column, unit: str | None = None) -> str:
    """A name for `columns` that says as much of the title as is understood, or another `unit`."""
    kept = list(column.words)
    if role in VALUE_ROLES:
        unknown = words.unknown_words(column, role)
        kept = list(replace(column, title=words.FREQUENCY.sub(" ", column.title)).words)
        kept = [w for w in kept if w not in unknown or re.fullmatch(words.OTHER_UNIT, w)]
        if unknown and is_correction(column):
            # The word that is dropped may be what says that it is no correction.
            kept = [w for w in kept if not re.fullmatch(f"{words.CORRECTION}|cal", w)] + ["offset"]
    if unit:
        units = f"(?![gp]cal)({words.DB}|{words.LINEAR}|{words.DEG}|{words.RAD}|percent)"
        kept = [*(word for word in kept if not re.fullmatch(units, word)), unit]
    said = role_of(replace(column, title="_".join(kept)))
    if said and said[0] == role and said != ("channel", 1):
        return "_".join(kept)
    return "_".join([role, *kept]) if role in VALUE_ROLES else role


def retitled(table: TextTable, names: list[str]) -> TextTable:
    if len(names) != len(table.columns):
        raise InputError(
            f"{table.source}: has {len(table.columns)} columns, and {spelt('columns')} names "
            f"{len(names)}. Name each, with `skip` for one to leave out."
        )
    columns = [replace(c, title=name) for c, name in zip(table.columns, names, strict=True)]
    for column in columns:
        if not _is_named(column) and not re.fullmatch("skip|-|", column.title):
            raise InputError(f"{spelt('columns')}: {column.title!r} is not known. Use {_NAMES}.")
    return replace(table, columns=tuple(c if _is_named(c) else _skipped(c) for c in columns))


def _is_named(column: Column) -> bool:
    return role_of(column) is not None or column.title == "chip"


def _skipped(column: Column) -> Column:
    return replace(column, title="skip")
