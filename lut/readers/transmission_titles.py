"""What the titles of a sheet of gains and phases say, and the values that follow from them."""

import re
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.readers.delimited.cells import count_numbers
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.transmissions import Sense

ELEMENT = r"el|elem\w*|ant|antenna"
CHANNEL = rf"ch|chan\w*|[kc]anal|port|rx|tx|{ELEMENT}"
VALUE_ROLES = ("gain", "phase", "re", "im")
_LOSS = r"loss|il|att|atten\w*"
_AMPLITUDE = r"mag\w*|amp|ampl\w*|abs"
_GAIN = rf"gains?|gcal|level|power|{_AMPLITUDE}|{_LOSS}"
_PHASE = r"phases?|pcal|ph|phs|pha"
_CODE = r"codes?|states?|index|idx|word|setting|set|steps?|reg|register|cmd|dac|ctrl|control"
_DB, _LINEAR = r"db[a-z]{0,2}|decibels?", r"lin|linear|ratio|factor|gcal|m?v|volts?|counts|m?w"
_DEG, _RAD = r"deg|degs|degrees?|pcal", r"rad|rads|radians?"
_CORRECTION = r"corr|correct(ion|ions)?|comp|compensation|[gp]cal|weights?"
_NO_VALUE = r"std\w*|sigma|unc\w*|noise|snr|rms|ideal|nominal|target|return|s11|s22"
_MOST_RATIO, _MOST_DB = 2.0, 60.0
"""Positive gains up to the first may be ratios or dB, and those above the second are not dB."""


def role_of(column: Column) -> tuple[str, int] | None:
    """What a title names, and how plainly: 2 by the word itself, and 1 by a unit or a synonym."""
    says = column.says
    if says(r"freq\w*|f") and not says(f"{_GAIN}|{_PHASE}|{_DB}|{_DEG}"):
        return "frequency", 2
    if says(_NO_VALUE):
        return None
    if says(_CODE) and says(f"{_GAIN}|vga|g"):
        return "gain_code", 2
    if says(_CODE) and says(f"{_PHASE}|shifter|ps|p"):
        return "phase_code", 2
    for role, rank, words in (
        ("re", 2, r"re|real"),
        ("im", 2, r"im|imag\w*"),
        ("phase", 2, _PHASE),
        ("gain", 2, _GAIN),
        ("phase", 1, rf"ang|angle|arg|phi|{_DEG}|{_RAD}"),
        ("gain", 1, rf"{_DB}|lin|linear"),
        ("frequency", 1, r"[kmg]?hz"),
        ("channel", 2, CHANNEL),
        ("channel", 1, r"index|idx|no|nr|n|num|number|id|name"),
        ("code", 1, rf"{_CODE}|bias|voltage"),
        ("re", 1, "i"),
        ("im", 1, "q"),
    ):
        if says(words):
            return role, rank
    return None


def _is_correction(column: Column) -> bool:
    """ADI's scripts name their corrections `gcal` and `pcal`, or `gain_cal` and `phase_cal`."""
    return column.says(_CORRECTION) or column.words[:2] in (("gain", "cal"), ("phase", "cal"))


@dataclass
class Titled:
    """A table whose columns have been given their roles."""

    table: TextTable
    sense: Sense | None = None
    """The user's choice."""
    roles: dict[str, Column] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        found = [(*said, c) for c in self.table.columns if (said := role_of(c))]
        for role in dict.fromkeys(role for role, _, _ in found):
            ranks = {
                c: (rank, _is_correction(c) == (self.sense == "corrections"))
                for own, rank, c in found
                if own == role
            }
            best = [c for c, rank in ranks.items() if rank == max(ranks.values())]
            if len(best) > 1:
                names = listing([repr(c.label) for c in best])
                self.refuse(f"has several columns for the {role.replace('_', ' ')}: {names}")
            self.roles[role] = best[0]
        is_polar = {"gain", "phase"} <= self.roles.keys() or not {"re", "im"} <= self.roles.keys()
        for role in ("re", "im") if is_polar else ("gain", "phase"):
            self.roles.pop(role, None)

    @property
    def unused(self) -> list[Column]:
        return [c for c in self.table.columns if c not in self.roles.values()]

    def refuse(self, problem: str, *changes: tuple[Column, str]) -> NoReturn:
        """Offer `columns`, once for each of the `changes` to the roles that were found."""
        names = {column: _canonical(role, column) for role, column in self.roles.items()}
        offers = [
            ",".join((names | {column: name}).get(c, "skip") for c in self.table.columns)
            for column, name in changes
        ]
        fix = " or ".join(spelt("columns", offer) for offer in offers)
        fix = fix or f"such as {spelt('columns', 'channel,gain_db,phase_deg,skip')}"
        raise InputError(
            f"{self.table.source}: {problem}. Title the columns, or name each in turn: {fix}."
        )

    def titled_sense(self) -> Sense | None:
        kinds = {_is_correction(c) for role, c in self.roles.items() if role in VALUE_ROLES}
        if len(kinds) > 1 and self.sense is None:
            raise InputError(
                f"{self.table.source}: has one column titled as a correction, and one not. Add "
                f"{spelt('values', 'responses')} or {spelt('values', 'corrections')} for both."
            )
        return "corrections" if kinds == {True} else None

    def numbers(self, role: str) -> FloatArray:
        column = self.roles[role]
        if not column.is_numeric:
            is_bad = np.array([count_numbers([cell]) == 0 for cell in column.values])
        else:
            # A dead channel may be written as -inf dB.
            is_bad = ~(np.abs(column.values) < 1e30) & (
                (role != "gain") | (column.values != -np.inf)
            )
        if is_bad.any() or not column.is_numeric:
            dead = " A dead channel has -inf dB, and any phase." * (role in ("gain", "phase"))
            raise InputError(
                f"{self.table.source}: line {self.table.lines[is_bad.argmax()]} has no number for "
                f"{column.label!r}. Give a plain one.{dead}"
            )
        return column.values

    def values(self) -> ComplexArray:
        if "re" in self.roles:
            return self.numbers("re") + 1j * self.numbers("im")
        lacking = [role for role in ("gain", "phase") if role not in self.roles]
        # An empty column leaves only its title.
        is_meant = any(role in self.table.preamble.lower() for role in lacking)
        is_meant = is_meant or any(c.is_numeric and c.title != "skip" for c in self.unused)
        if len(lacking) == 2 or (lacking and is_meant):
            self.refuse(f"has no column of numbers titled as the {' or the '.join(lacking)}")
        self.notes += [f"The sheet has no {role}s, so all were taken as equal." for role in lacking]
        magnitudes = self._magnitudes() if "gain" in self.roles else 1.0
        phases_rad = self._phases_rad() if "phase" in self.roles else 0.0
        return np.asarray(magnitudes * np.exp(1j * phases_rad), dtype=complex)

    def _magnitudes(self) -> FloatArray:
        column, given = self.roles["gain"], self.numbers("gain")
        in_db = column.says(_DB)
        if not in_db and not column.says(_LINEAR):
            in_db = self._looks_like_db(column, given)
            self.notes.append(f"Gains were taken as {'dB' if in_db else 'voltage ratios'}.")
        if column.says(_LOSS):
            if not in_db or np.median(given) < 0:
                problem = f"{column.label!r} does not hold losses in positive dB"
                self.refuse(problem, (column, "gain_db"), (column, "gain_linear"))
            self.notes.append(f"{column.label!r} was taken as the negative of the gain.")
            given = -given
        if given.max() > 200 if in_db else given.min() < 0:
            problem = f"{column.label!r} is out of range for {'dB' if in_db else 'a ratio'}"
            self.refuse(problem, (column, "gain_linear" if in_db else "gain_db"))
        if in_db:
            return 10 ** (given / 20)
        return np.sqrt(given) if column.says("power|m?w") else given

    def _looks_like_db(self, column: Column, given: FloatArray) -> bool:
        most = given.max()
        if given.min() < 0 or most == 0 or column.says(_LOSS):
            return True
        if column.says(_AMPLITUDE) and not _MOST_RATIO < most <= _MOST_DB:
            return False
        if not np.ptp(given) or (not column.says(_AMPLITUDE) and _MOST_RATIO < most <= _MOST_DB):
            return bool(most != 1)
        problem = f"the gains, {given.min():g} to {most:g}, may be dB or voltage ratios"
        self.refuse(problem, (column, "gain_db"), (column, "gain_linear"))

    def _phases_rad(self) -> FloatArray:
        column, given = self.roles["phase"], self.numbers("phase")
        if column.says("lag|delay"):
            if not column.says(f"{_DEG}|{_RAD}"):
                self.refuse(f"{column.label!r} is not in degrees or radians")
            self.notes.append(f"{column.label!r} was taken as the negative of the phase.")
            given = -given
        if column.says(_RAD):
            return given
        if not column.says(_DEG) and np.ptp(given):
            if np.abs(given).max() < 6.3:
                problem = "the phases are all within ±2π, so they may be degrees or radians"
                self.refuse(problem, (column, "phase_deg"), (column, "phase_rad"))
            self.notes.append("Phases were taken as degrees.")
        return np.radians(given)


def _canonical(role: str, column: Column) -> str:
    """A name for `columns` that says as much as the title."""
    word = "_".join(column.words)
    return word if role_of(replace(column, title=word)) == role_of(column) and word else role


def retitled(table: TextTable, names: list[str]) -> TextTable:
    if len(names) != len(table.columns):
        raise InputError(
            f"{table.source}: has {len(table.columns)} columns, and {spelt('columns')} names "
            f"{len(names)}. Name each, with `skip` for one to leave out."
        )
    columns = [replace(c, title=name) for c, name in zip(table.columns, names, strict=True)]
    for column in columns:
        if role_of(column) is None and not re.fullmatch("skip|-|", column.title):
            raise InputError(
                f"{spelt('columns')}: {column.title!r} is not known. Use channel, element, "
                "gain_db, gain_linear, phase_deg, phase_rad, re, im, gain_code, phase_code, "
                "frequency_hz or skip."
            )
    return replace(table, columns=tuple(columns), preamble="")
