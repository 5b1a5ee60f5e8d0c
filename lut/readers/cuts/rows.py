"""The rows of a table that `where` asks for."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import wrap_deg
from beamhil.lut.readers.cuts.columns import is_angle, polar_angles
from beamhil.lut.readers.cuts.scales import MOST_RADIANS, InDegrees
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing

TOLERANCE_DEG = 1e-3


def where(table: TextTable, wanted: Mapping[str, str | float]) -> TextTable:
    """The rows with these values, without the columns that only other rows fill."""
    for name, value in wanted.items():
        if varied := _varied(table, name, value):
            table = varied
            continue
        column = coordinate(table, name)
        if not (keep := equal(column, value)).any():
            raise no_row(table, column, value)
        table = table.rows(keep)
        table = replace(table, columns=tuple(c for c in table.columns if len(c.distinct())))
    return table


def _varied(table: TextTable, name: str, value: str | float) -> TextTable | None:
    """The columns at this value of a variable that HFSS puts in their titles: `Phi='90deg'`."""
    pattern = re.compile(rf"(?i)(?<!\S){re.escape(name)}='(([-+.\de]*)[^']*)'")
    found = {column: own for column in table.columns if (own := pattern.search(column.title))}
    if not found:
        return None
    wanted = number(str(value))
    kept = [
        column
        for column, own in found.items()
        if own[1] == value or (wanted is not None and number(own[2]) == wanted)
    ]
    if not kept:
        known = listing([*dict.fromkeys(own[1] for own in found.values())])
        raise InputError(
            f"{table.source}: no column is at {name} = {value}. "
            f"Give {spelt('where')} one of: {known}."
        )
    return replace(table, columns=tuple(c for c in table.columns if c in kept or c not in found))


def coordinate(table: TextTable, name: str) -> Column:
    theta, phi = polar_angles(table)
    return {"theta": theta, "phi": phi}.get(name.lower()) or table.column(name, spelt("where"))


def equal(column: Column, value: str | float) -> NDArray[np.bool_]:
    if not column.is_numeric:
        if (exact := column.values == str(value)).any():
            return exact
        alike = [text for text in column.distinct() if text.casefold() == str(value).casefold()]
        return column.values == alike[0] if len(alike) == 1 else exact
    with np.errstate(invalid="ignore"):
        offsets = column.values - value_in(column, value)
        if is_angle(column):
            return np.abs(wrap_deg(offsets)) < TOLERANCE_DEG
        return np.abs(offsets) <= 1e-9 * np.abs(column.values)


def value_in(column: Column, value: str | float) -> float:
    """The number that is meant. Where the file has radians, it may be in degrees or as written."""
    target = number(str(value))
    if target is None or not np.isfinite(target):
        return np.nan
    if isinstance(column, InDegrees) and not (abs(column.values - target) < TOLERANCE_DEG).any():
        near = column.values[np.abs(column.values - np.degrees(target)) < 10 * TOLERANCE_DEG]
        return float(near[0]) if len(near) else target
    return target


def no_row(table: TextTable, column: Column, value: str | float) -> InputError:
    has_unit = not is_angle(column) or column.says(r"deg\w*|rad\w*")
    advice = f"Give {spelt('where')} one of: {listing(texts(column))}."
    if not has_unit and np.abs(column.distinct()).max(initial=0) <= MOST_RADIANS:
        advice += f" If those are radians, add {spelt('angle_unit', 'rad')}."
    return InputError(f"{table.source}: no row has {value!r} in column {column.label}. {advice}")


def texts(column: Column, nearest: float | None = None) -> list[str]:
    """A column's values as `where` takes them."""
    values = column.distinct()
    if not column.is_numeric:
        return [str(value)[:200] for value in values]
    if nearest is not None:
        values = values[np.argsort(np.abs(values - nearest), kind="stable")]
    return [f"{value:.12g}" for value in values]
