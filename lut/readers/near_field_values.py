"""A near-field scan's complex values: of one component, from whichever pair of columns has them."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FLOOR_DB, ComplexArray, FloatArray, to_db
from beamhil.lut.readers.delimited.columns import Column, listing
from beamhil.lut.readers.near_field_columns import LEVELS, PHASES, UNSTATED, Layout, Value
from beamhil.lut.readers.title_words import LOSS, title_of

Flags = NDArray[np.bool_]

_LARGEST = 1e30
"""Below the 9.9e37 with which an instrument marks an overload."""
_MOST_DB = 300.0
_FORMS = (("complex",), ("re", "im"), *((a, b) for a in LEVELS for b in PHASES))
_CO = r"co ?(pol\w*)?|cp ?pol"
_CROSS = r"(cross|cx|xp|cr) ?(pol\w*)?|x ?pol\w*"
_TRANSVERSE = (
    rf"e ?[xyhv12]|[xyhv]|(hor|ver)\w*|[xyhv] ?pol\w*|pol ?\w?|[rl]hcp|-?\d+|{_CO}|{_CROSS}"
)
_NEVER = r"e ?z|z|h ?[xyz]|s11|s22"
"""What a planar transform is not made from, while there is anything else."""
_STATED_PARTS = re.compile(r"(?i)\breal\b.*\bimag")


@dataclass(frozen=True, eq=False)
class Field:
    values: ComplexArray
    """Rows × pairs of columns, with NaN for blanks."""
    heads: list[Value]
    """The first column of each pair."""


def read_field(layout: Layout, phase_unit: str | None, on_edge: Flags, notes: list[str]) -> Field:
    """`on_edge` marks the rows at the plane's rim, where a field is weak."""
    values = _with_roles(layout, on_edge, notes)
    if not values:
        raise layout.error("has no phase and level, nor real and imaginary parts, by its titles")
    components: dict[str, list[Value]] = defaultdict(list)
    for value in values:
        components[value.component].append(value)
    if len(components) == 2 and len(values) == 2 * len({value.frequency for value in values}):
        # `S21 (dB)` goes with `Phase`, and `Ex` not with `Ey`.
        names = list(components)
        is_pair = "complex" not in {value.role for value in values}
        if is_pair and not all(_says(name, rf"{_TRANSVERSE}|{_NEVER}|s\d\d") for name in names):
            components = {"": values}
    pairs = {name: _pairs(layout, own) for name, own in components.items()}
    whole = {name: found for name, found in pairs.items() if found}
    if not whole:
        raise _incomplete(layout, values)
    # A component that lacks a column must not lose to the other one by default.
    for name in pairs.keys() - whole.keys():
        if _says(name, _TRANSVERSE) or all(_says(other, _NEVER) for other in whole):
            raise _incomplete(layout, components[name])
    own_notes: dict[str, list[str]] = {name: [] for name in whole}
    wanted = {name: whole[name] for name in whole if not _says(name, _NEVER)} or whole
    fields = {
        name: _complex(layout, found, phase_unit, own_notes[name]) for name, found in wanted.items()
    }
    name = _chosen(layout, fields, notes, "columns", whole)
    notes += own_notes[name]
    used = {value.column for pair in whole[name] for value in pair}
    if len(wanted) == 1 and (unused := [v.column.label for v in values if v.column not in used]):
        read = " and ".join(value.column.label for value in whole[name][0])
        notes.append(f"The field is from {read}. These were left out: {listing(unused)}.")
    return Field(fields[name], [pair[0] for pair in whole[name]])


def one_polarisation(layout: Layout, values: ComplexArray, notes: list[str]) -> Flags:
    """The rows of one component, where a column says which each row is."""
    column = layout.only("pol")
    if column is None or len(column.distinct()) < 2:
        return np.ones(len(values), bool)
    rows = {
        f"{name:g}" if column.is_numeric else str(name): column.values == name
        for name in column.distinct()
    }
    fields = {name: values[keep] for name, keep in rows.items()}
    wanted = {name: own for name, own in fields.items() if not _says(name, _NEVER)} or fields
    return rows[_chosen(layout, wanted, notes, "rows")]


def _says(name: str, pattern: str) -> bool:
    return re.search(rf"(?<!\S)({pattern})(?!\S)", " ".join(title_of(name).words)) is not None


def _chosen(
    layout: Layout,
    fields: dict[str, ComplexArray],
    notes: list[str],
    where: str,
    pairs: dict[str, list[tuple[Value, ...]]] | None = None,
) -> str:
    """The co-polar component, or else the stronger."""
    if len(fields) == 1:
        return next(iter(fields))
    labels = {name: pairs[name][0][0].column.label if pairs else name for name in fields}
    co = [name for name in fields if _says(name, _CO)]
    is_plain = len(co) == 1 or (len(fields) == 2 and all(_says(n, _TRANSVERSE) for n in fields))
    if pairs and not is_plain:
        offers = [layout.offer({v.column: v.role for v in pairs[name][0]}) for name in fields]
        raise layout.error(f"has several fields ({listing([*labels.values()])})", *offers[:2])
    levels_db = {name: float(to_db(_rms(own))) for name, own in fields.items()}
    name = co[0] if len(co) == 1 else max(fields, key=levels_db.__getitem__)
    others = [
        f"{labels[other]} ({levels_db[other] - levels_db[name]:+.1f} dB)"
        for other in fields
        if other != name
    ]
    notes.append(
        f"Only the {'co-polar' if co else 'stronger'} component was read, from the {where} of "
        f"{labels[name]}, and not {listing(others)}. "
        + (f"{spelt('columns')} chooses another." if pairs else "Remove its rows to read another.")
    )
    return name


def _rms(values: ComplexArray | FloatArray) -> float:
    return float(np.sqrt(np.nansum(np.abs(values) ** 2) / max(values.size, 1)))


def _pairs(layout: Layout, values: list[Value]) -> list[tuple[Value, ...]]:
    """One component's columns at each frequency, in the first form that all of them have."""
    by_frequency: dict[float | None, dict[str, Value]] = defaultdict(dict)
    for value in values:
        if value.role in (own := by_frequency[value.frequency]):
            raise layout.error(
                f"columns {own[value.role].column.number} and {value.column.number} both hold "
                f"{value.role}, and no frequency in their titles tells them apart"
            )
        own[value.role] = value
    if None in by_frequency and len(by_frequency) > 1:
        label = next(iter(by_frequency[None].values())).column.label
        raise layout.error(f"column {label} names no frequency, though others do")
    for form in _FORMS:
        if all(role in own for own in by_frequency.values() for role in form):
            return [tuple(own[role] for role in form) for own in by_frequency.values()]
    return []


def _incomplete(layout: Layout, values: list[Value]) -> InputError:
    labels = listing([value.column.label for value in values])
    if {value.role for value in values} & {"im", *PHASES}:
        return layout.error(f"its values ({labels}) do not pair up into complex numbers")
    return layout.error(
        f"has no phase or imaginary part beside {labels}, and the far field needs one. Export it, "
        "or say where it is"
    )


def _numbers(layout: Layout, columns: list[Column], may_be_db: bool = False) -> FloatArray:
    """Rows × columns. Minus infinity is a zero in dB."""
    numbers = np.column_stack([column.values for column in columns])
    is_bad = np.abs(numbers) >= _LARGEST
    if may_be_db:
        is_bad &= numbers != -np.inf
    if is_bad.any():
        row, k = np.argwhere(is_bad)[0]
        raise InputError(
            f"{layout.table.source}: line {layout.table.lines[row]} has {numbers[row, k]:g} in "
            f"column {columns[k].label}, which is infinite or an overload. Take that point again."
        )
    return numbers


def _complex(
    layout: Layout, pairs: list[tuple[Value, ...]], phase_unit: str | None, notes: list[str]
) -> ComplexArray:
    head, tail = pairs[0][0], pairs[0][-1]
    first = _numbers(layout, [pair[0].column for pair in pairs], head.role in ("db", "level"))
    if head.role == "complex":
        return first.astype(complex)
    second = _numbers(layout, [pair[1].column for pair in pairs])
    if head.role == "re":
        return first + 1j * second
    size = _size(layout, pairs[0], first, notes)
    return size * np.exp(1j * _phase_rad(layout, tail, second, phase_unit, notes))


def _size(
    layout: Layout, pair: tuple[Value, ...], numbers: FloatArray, notes: list[str]
) -> FloatArray:
    column, role = pair[0].column, pair[0].role
    if role == "db" and column.says(LOSS):
        notes.append(f"Column {column.label} is a loss, so its sign was changed.")
        numbers = -numbers
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    problem = f"the levels in column {column.label} run from {low:.4g} to {high:.4g}"
    if role == "level":
        role = _level_role(numbers)
        if role == "mag" and column.says("power|pwr"):
            role = "power"
        if role != "level":
            unit = {"db": "in dB", "mag": "linear in voltage", "power": "linear in power"}[role]
            notes.append(f"With no unit, {problem}, so they were read as {unit}.")
    if role == "level" or (high > _MOST_DB if role == "db" else low < 0):
        offers = [
            layout.offer({column: other, pair[1].column: pair[1].role})
            for other in ("db", "mag")
            if other != role
        ]
        why = "which may be dB or linear" if role == "level" else f"which cannot be {role}"
        raise layout.error(f"{problem}, {why}", *offers)
    if role == "db":
        return np.where(numbers <= FLOOR_DB, 0, 10 ** (numbers / 20))
    return np.sqrt(numbers) if role == "power" else numbers


def _level_role(numbers: FloatArray) -> str:
    """Levels in dB that stay above 0 span several dB, and do not crowd at 0 as a field does."""
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    if low < 0:
        return "db" if low < -1 and (high <= 0 or np.nanmedian(np.abs(numbers)) > 1) else "level"
    is_linear = high <= 2 or high > _MOST_DB or np.nanmedian(numbers) < high / 5
    return "mag" if is_linear else "level"


def _wrapped_unit(numbers: FloatArray) -> str | None:
    """The unit in which these fill most of one turn, and no more."""
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    for unit, turn in (("rad", 2 * np.pi), ("deg", 360)):
        slack = 1.003 * turn
        starts = (-turn / 2, 0, -turn)
        if high - low > 0.75 * turn and any(
            low >= start + turn - slack and high <= start + slack for start in starts
        ):
            return unit
    return None


def _phase_rad(
    layout: Layout, value: Value, numbers: FloatArray, given: str | None, notes: list[str]
) -> FloatArray:
    source, label = layout.table.source, value.column.label
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    span = f"phases in column {label} run from {low:.4g} to {high:.4g}"
    stated = value.role if value.role != "phase" else _titled_phase_unit(value.column)
    if stated and given and stated != given:
        raise InputError(
            f"{source}: column {label} is in {stated}, but {spelt('phase_unit', given)} was given. "
            f"Leave it out, or overrule the title with {spelt('columns')}."
        )
    unit, seen = stated or given, _wrapped_unit(numbers)
    if unit and seen and seen != unit:
        notes.append(f"The {span}, as if in {seen}, but were read in {unit} as stated. Check that.")
    if not unit and low < high:
        # Unwrapped radians also pass 2π, though hardly half a turn's worth of degrees.
        unit = seen or ("deg" if high - low > 180 else None)
        if not unit:
            raise InputError(
                f"{source}: the {span}, so they could be degrees or radians. Add "
                f"{spelt('phase_unit', 'deg')} or {spelt('phase_unit', 'rad')}."
            )
        name = "degrees" if unit == "deg" else "radians"
        notes.append(f"With no unit, the {span}, so they were read as {name}.")
    if value.column.says("lag|delay"):
        notes.append(f"Column {label} is a lag, so its sign was changed.")
        numbers = -numbers
    return np.radians(numbers) if unit == "deg" else numbers


def _titled_phase_unit(column: Column) -> str | None:
    return "deg" if column.says(r"deg\w*") else "rad" if column.says("rads?|radians?") else None


def _with_roles(layout: Layout, on_edge: Flags, notes: list[str]) -> list[Value]:
    """The value columns, with a role for those whose titles give none."""
    unstated = [value for value in layout.values if value.role == UNSTATED]
    stated = [value for value in layout.values if value.role != UNSTATED]
    if not unstated:
        return stated
    firsts, seconds = unstated[::2], unstated[1::2]
    if [value.frequency for value in firsts] != [value.frequency for value in seconds]:
        raise layout.error(
            "has not two columns for each frequency, so it has no phase or is cut short"
        )
    a, b = (_numbers(layout, [v.column for v in own], True) for own in (firsts, seconds))
    roles = _pair_roles(a, b, on_edge)
    if any(role == "x" and c.number > firsts[0].column.number for c, role in layout.roles.items()):
        # With the columns rearranged, nothing says which of a pair comes first.
        roles = None
    elif _STATED_PARTS.search(layout.table.preamble) and roles in (None, ("re", "im")):
        roles = "re", "im"
    elif roles:
        what = "real and imaginary parts" if roles[0] == "re" else "levels and phases"
        notes.append(f"No title says what the values are. Their numbers show {what}.")
    if not roles:
        offers = [
            layout.offer({firsts[0].column: first, seconds[0].column: second})
            for first, second in (("re", "im"), ("db", "deg"), ("mag", "deg"))
        ]
        labels = f"columns {firsts[0].column.number} and {seconds[0].column.number}"
        problem = f"{labels} could be real and imaginary parts, or a level and a phase"
        if not np.nanmax(b) > np.nanmin(b):
            problem = f"column {seconds[0].column.number} never changes, so it may have no phase"
        raise layout.error(problem, *offers)
    return stated + [replace(value, role=roles[k % 2]) for k, value in enumerate(unstated)]


def _pair_roles(a: FloatArray, b: FloatArray, on_edge: Flags) -> tuple[str, str] | None:
    """Both parts of a field fade towards the rim. A phase does not, and dB fall away from 0."""
    a = np.maximum(a, FLOOR_DB)
    fades = [_rms(own[on_edge]) < 0.6 * _rms(own) for own in (a, b)]
    is_phase = _wrapped_unit(b) is not None
    if all(fades) and not is_phase and np.nanmin(a) < 0:
        return "re", "im"
    is_weak_at_rim = np.nansum(a[on_edge]) / a[on_edge].size < np.nansum(a) / a.size
    if is_phase and not fades[1] and is_weak_at_rim:
        role = _level_role(a)
        # Parts of either sign cancel, where dB fall by much of their spread.
        fall = np.nanmean(a) - np.nansum(a[on_edge]) / a[on_edge].size
        if role == "mag" or (role == "db" and fall > max(3, 0.5 * np.nanstd(a))):
            return "level", "phase"
    return None
