"""What each column of a near-field scan holds, by its title or by the caller's list."""

import re
from dataclasses import dataclass, field

import numpy as np

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.readers import title_words as words
from beamhil.lut.readers.delimited.cells import number, unit_of
from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT, Column, TextTable, listing
from beamhil.lut.readers.positions_file import is_axis

LEVELS = ("db", "mag", "power", "level")
PHASES = ("deg", "rad", "phase")
UNSTATED = "?"
"""One of a pair of values, whose numbers must tell what it is."""
LEAST_HZ = 3e7
"""A number without a unit is in hertz from here on."""

_VALUES = ("re", "im", "complex", *LEVELS, *PHASES, UNSTATED)
_FREQUENCIES = ("freq", *HZ_PER_UNIT)
_ROLES = ("x", "y", "z", "re", "im", "complex", *LEVELS[:3], *PHASES, *_FREQUENCIES, "pol", "-")
_SYNONYMS = {"real": "re", "imag": "im", "lin": "mag", "f": "freq", "frequency": "freq", "": "-"}
_REAL, _IMAGINARY = "re|real", r"im|imag\w*"
_PHASE = rf"{words.PHASE}|arg|c?ang|angle"
_LEVEL = rf"{words.AMPLITUDE}|level|gain|power|pwr|logmag|linmag|mlog|mlin"
_DB = rf"{words.DB}|db\d\d|db[uµμ]v|logmag|mlog"
_LINEAR = r"lin|linear|linmag|mlin|[muµμ]?v|volts?"
_POLARISATION = r"pol|polari[sz]ation|component|comp"
_NO_VALUE = rf"{words.STATISTIC}|{words.STIMULUS}|{words.ERROR}|time\w*|rot\w*|roll"
_ANY_ROLE = (
    rf"{_REAL}|{_IMAGINARY}|{_PHASE}|{_LEVEL}|{_DB}|{words.DEG}|{words.RAD}|{words.WATTS}"
    r"|lin|linear|i|q|part|of|at|in|complex"
)
_VOLTS = re.compile(r"(?i)[(\[]\s*[muµμ]?[va](/m)?\s*[)\]]|\b[muµμ]?[va]/m\b")
_JOINED = re.compile(
    r"(?i)(?<![a-z])(?:(re|im|mag|abs)([eh][xyz]|s\d\d)"
    r"|([eh][xyz]|s\d\d)(re|im|real|imag|mag|db|phase))(?![a-z])"
)
_HERTZ = re.compile(r"(?i)(?<![\d.a-z])(\d+(?:\.\d+)?e\+?\d+|\d{8,}(?:\.\d+)?)(?: ?hz)?")


@dataclass(frozen=True, eq=False)
class Value:
    """A column of the field's values."""

    column: Column
    role: str
    component: str
    """The rest of its title, such as `ex` or `s21`."""
    frequency: float | None
    frequency_unit: str
    """`hz`, or `freq` where the title is a bare number."""


@dataclass(eq=False)
class Layout:
    table: TextTable
    roles: dict[Column, str]
    is_given: bool
    values: list[Value] = field(default_factory=list)

    def only(self, *roles: str) -> Column | None:
        found = [column for column, role in self.roles.items() if role in roles]
        if len(found) > 1:
            raise self.error(f"{listing([c.label for c in found])} could each be {roles[0]}")
        return found[0] if found else None

    def error(self, problem: str, *examples: str) -> InputError:
        labels = listing([column.label for column in self.table.columns])
        offers = " or ".join(spelt("columns", e) for e in examples or ("x,y,re,im", "-,x,y,db,deg"))
        return InputError(
            f"{self.table.source}: {problem}. Give the role of each column ({labels}), as in "
            f"{offers}."
        )

    def offer(self, changes: dict[Column, str]) -> str:
        """The `columns` that has these value columns alone, or these for every frequency."""
        roles = [
            changes.get(column, "-" if role in _VALUES else role)
            for column, role in self.roles.items()
        ]
        is_wide = len({value.frequency for value in self.values}) > 1
        last = max(k for k, column in enumerate(self.roles) if column in changes)
        return ",".join(roles[: last + 1] if is_wide and len(changes) == 2 else roles)


def find_layout(
    table: TextTable, columns: str | None, frequency_hz: float | None, notes: list[str]
) -> Layout:
    layout = Layout(table, dict.fromkeys(table.columns, "-"), columns is not None)
    if columns is not None:
        _give_roles(layout, columns)
    elif any(is_axis(_worded(column), "x") for column in table.columns):
        _title_roles(layout)
    else:
        _place_roles(layout, frequency_hz, notes)
    if lacking := [axis for axis in "xy" if not layout.only(axis)]:
        raise layout.error(f"has no column {' or '.join(lacking)}")
    previous: tuple[float | None, str] = None, "hz"
    for column, role in layout.roles.items():
        if role != "-":
            _require_numbers(layout, column, role)
        if role in _VALUES:
            # A frequency may be written once, above both of its columns.
            previous = _frequency(column) if column.title else previous
            component = "" if layout.is_given else _component(column)
            layout.values.append(Value(column, role, component, *previous))
    return layout


def _require_numbers(layout: Layout, column: Column, role: str) -> None:
    kind = column.values.dtype.kind
    if role == "pol" or kind == "f" or (role == "complex" and kind == "c"):
        return
    what = "complex numbers" if kind == "c" else "text"
    raise layout.error(f"column {column.label} holds {what}, and cannot be {role}")


def _give_roles(layout: Layout, listed: str) -> None:
    roles = [_SYNONYMS.get(role, role) for role in map(str.strip, listed.lower().split(","))]
    if unknown := [role for role in roles if role not in _ROLES]:
        raise InputError(
            f"{spelt('columns')} has the unknown role {unknown[0]!r}. Choose from "
            f"{', '.join(_ROLES[:-1])}, and - for a column to leave out."
        )
    columns = layout.table.columns
    rest = columns[len(roles) :]
    repeated = roles[-1:] if roles[-1] == "complex" else roles[-2:]
    is_wide = all(_frequency(c)[0] or not c.title for c in rest) and any(c.title for c in rest)
    if is_wide and set(repeated) <= set(_VALUES) and not len(rest) % len(repeated):
        roles += repeated * (len(rest) // len(repeated))
    if len(roles) == columns[-1].number:
        # The table leaves out the columns that are empty.
        roles = [roles[column.number - 1] for column in columns]
    if len(roles) != len(columns):
        raise layout.error(f"has {len(columns)} columns, but {spelt('columns')} lists {len(roles)}")
    layout.roles.update(zip(columns, roles, strict=True))


def _title_roles(layout: Layout) -> None:
    roles = layout.roles
    for column in roles:
        roles[column] = _role(column)
    for axis in "xyz":
        found = [column for column, role in roles.items() if role == axis]
        actual = [c for c in found if c.says("actual|act|measured|meas|encoder|enc|readback")]
        if len(actual) == 1:
            roles.update({column: "-" for column in found if column not in actual})
    # The second cell under a frequency is blank where a spreadsheet had merged the two.
    for column, role in zip(list(roles)[1:], list(roles.values()), strict=False):
        if role == UNSTATED and not column.title:
            roles[column] = UNSTATED
    if "re" not in roles.values() and "im" not in roles.values():
        pair = [[c for c in roles if c.says(word) and roles[c] == "-"] for word in "iq"]
        if len(pair[0]) == len(pair[1]):
            roles.update(dict.fromkeys(pair[0], "re") | dict.fromkeys(pair[1], "im"))


def _role(plain: Column) -> str:
    column = _worded(plain)
    says = column.says
    if plain.values.dtype.kind == "c":
        return "complex"
    if says(_POLARISATION) and all(
        re.fullmatch(f"{_POLARISATION}|probe|angle|{words.DEG}", word) for word in column.words
    ):
        return "pol"
    if not plain.is_numeric or (says(_NO_VALUE) and not says("s11|s22")):
        return "-"
    if role := _value_role(column):
        return role
    if _frequency(plain)[0] and not column.words:
        return UNSTATED
    if says(r"freq\w*") or re.fullmatch("f|(f )?[kmg]?hz", " ".join(column.words)):
        return next((word for word in column.words if word in HZ_PER_UNIT), "freq")
    axes = [axis for axis in "xyz" if is_axis(column, axis) and not says("[eh]|pol")]
    return axes[0] if len(axes) == 1 else "-"


def _value_role(column: Column) -> str | None:
    says = column.says
    if says(_REAL) or says(_IMAGINARY):
        return "re" if says(_REAL) else "im"
    if says(f"{_PHASE}|{words.DEG}|{words.RAD}"):
        if says("mrad|[mc]deg|turns?|cycles?"):
            return None
        return "deg" if says(words.DEG) else "rad" if says(words.RAD) else "phase"
    if says(_DB):
        return "db"
    if says(words.WATTS) and not says(words.AMPLITUDE):
        return "power"
    if not says(_LEVEL) and not says("lin|linear"):
        return None
    if says("squared") or (says("power|pwr") and says(_LINEAR)):
        return "power"
    is_linear = says("lin|linear|linmag|mlin|volts?") or _VOLTS.search(column.title)
    return "mag" if is_linear else "level"


def _worded(column: Column) -> Column:
    """With `ExRe` and `S21dB` as two words, and without its frequency."""
    title = _HERTZ.sub(" ", words.FREQUENCY.sub(" ", column.title))
    title = _JOINED.sub(lambda found: " ".join(filter(None, found.groups())), title)
    title = re.sub(r"\|(.+)\|", r"abs \1", title)
    return words.title_of("" if number(column.title) is not None else title)


def _component(column: Column) -> str:
    rest = words.title_of(_VOLTS.sub(" ", _worded(column).title)).words
    return " ".join(word for word in rest if not re.fullmatch(_ANY_ROLE, word))


def _frequency(column: Column) -> tuple[float | None, str]:
    """The frequency that a title names, and its unit."""
    if (bare := number(column.title)) is not None:
        return bare if 0 < bare < np.inf else None, unit_of(column.title) or "freq"
    if (found := _HERTZ.search(column.title)) and float(found[1]) >= LEAST_HZ:
        return float(found[1]), "hz"
    found = words.FREQUENCY.search(column.title)
    return words.hz_of(found) if found else None, "hz"


def _place_roles(layout: Layout, frequency_hz: float | None, notes: list[str]) -> None:
    """Without titles: x, y, perhaps z or the frequency, and the values."""
    columns = [column for column in layout.roles if column.values.dtype.kind in "fc"]
    # The table gives a column the unit of its cells as a title.
    if any(not re.fullmatch(r"(\(\w*°?\))?", column.title) for column in columns):
        titles = [column.title for column in columns]
        text = [title for title in titles if number(title) is None]
        if len(text) == 1 and len(titles) > 2:
            raise InputError(
                f"{layout.table.source}: line {layout.table.lines[0] - 1} has {text[0][:40]!r} "
                "where a number belongs. Fix that line."
            )
        raise layout.error("has no column x")
    if len(columns) > 3 and (np.diff(columns[0].values) == 1).all():
        columns = columns[1:]
    values = ["complex"] if columns[-1].values.dtype.kind == "c" else [UNSTATED] * 2
    if len(columns) == 3 and values != ["complex"]:
        raise InputError(
            f"{layout.table.source}: has x, y and one value, so it has no phase. The far field "
            "needs both: export real and imaginary parts, or the level and the phase."
        )
    if len(values) == 2 and all(column.title for column in columns[-2:]):
        values = [_role(column) for column in columns[-2:]]
    roles = ["x", "y", *(_third_role(c, frequency_hz) for c in columns[2 : -len(values)]), *values]
    if len(roles) != len(columns) or "-" in roles or roles.count("z") > 1:
        example = ",".join([*["x", "y", "z", "freq"][: max(len(columns) - 2, 2)], "re", "im"])
        raise layout.error("has no titles to say what its columns are", example)
    layout.roles.update(zip(columns, roles, strict=True))
    named = ", ".join(role for role in roles if role != UNSTATED)
    notes.append(f"The columns have no titles, and were read as starting with {named}.")


def _third_role(column: Column, frequency_hz: float | None) -> str:
    """A constant may be z or the frequency in any unit."""
    if not column.is_numeric:
        return "-"
    low, high = np.nanmin(column.values), np.nanmax(column.values)
    if low >= LEAST_HZ:
        return "hz"
    if frequency_hz is None or not high - low <= 0.01 * abs(high):
        return "z" if low == high == 0 else "-"
    may_be_frequency = any(abs(high * u / frequency_hz - 1) < 0.1 for u in HZ_PER_UNIT.values())
    return "-" if may_be_frequency else "z"
