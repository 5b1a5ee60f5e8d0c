"""Tables whose header is a row of numbers: the frequencies, or the angles, of their columns."""

import re
from dataclasses import replace

import numpy as np

from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers.cuts.columns import (
    AZIMUTH,
    ELEVATION,
    frequency_column,
    may_be_parts,
    steps_evenly,
)
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import Column, TextTable

_FEWEST_ROWS = 4
_APART_DB = 3.0
"""Readings of one direction that differ by more are not both readings. Empirical."""


def with_numeric_header(table: TextTable) -> TextTable:
    """The table with a first row of numbers made into titles, such as `level at 5.8`."""
    if len(table.lines) < _FEWEST_ROWS or not all(c.is_numeric for c in table.columns):
        return table
    top = np.array([column.values[0] for column in table.columns])
    corner = _corner(table, top)
    is_paired = len(top[corner:]) > 2 and np.array_equal(top[corner::2], top[corner + 1 :: 2])
    series = top[corner :: 1 + is_paired]
    if not (len(series) and np.isfinite(series).all() and _is_header(table, corner, series)):
        return table
    columns = list(table.columns)
    kinds = _kinds(table, corner) if is_paired else ["level"]
    for k in range(corner, len(columns)):
        own = columns[k].title.removesuffix("(hz)").strip()
        kind = kinds[(k - corner) % len(kinds)]
        columns[k] = replace(columns[k], title=f"{own or kind} at {top[k]:.12g}")
    note = f"Line {table.lines[0]} was read as the columns' titles."
    titled = replace(table, columns=tuple(columns), notes=(*table.notes, note))
    return titled.rows(np.arange(len(table.lines)) > 0)


def _kinds(table: TextTable, corner: int) -> list[str]:
    """What the two columns of each frequency hold. Where that is in doubt, neither is the level."""
    columns = table.rows(np.arange(len(table.lines)) > 0).columns[corner:]
    pairs = [*zip(columns[::2], columns[1::2], strict=True)]
    if any(may_be_parts(*pair) for pair in pairs):
        return ["first", "second"]
    # A phase that wraps spans more than any level does.
    first, second = (np.ptp(np.nan_to_num([c.values for c in columns[k::2]])) for k in (0, 1))
    return ["phase", "level"] if 300 < first <= 360 and second < 200 else ["level", "phase"]


def _corner(table: TextTable, top: FloatArray) -> int:
    """How many cells stand above the angles, and not above levels."""
    is_blank = np.isnan(top) | (top == 0)
    corner = int(np.argmin(np.append(is_blank[1:], False))) + 1
    first, last = table.columns[0], table.columns[corner - 1]
    count = len(last.distinct())
    # The first 0 of 0, 45, 90 is a title, with readings below it.
    has_readings = count > max(3, len(table.lines) / 5) and not steps_evenly(last)
    is_title = corner > 1 and top[corner - 1] == 0 and has_readings and len(first.distinct()) > 3
    return corner - is_title


def _is_even(series: FloatArray) -> bool:
    steps = np.diff(series)
    return len(steps) > 1 and bool(np.ptp(steps) < 0.02 * np.abs(steps).min())


def _is_header(table: TextTable, corner: int, series: FloatArray) -> bool:
    """The row has no angle, or else is unlike the readings at the angle that it seems to have."""
    titles = [column.title.removesuffix("(hz)") for column in table.columns[corner:]]
    # Only titles that are all alike, such as `Gain`, need a second row.
    may_title = not any(titles) or len(set(titles)) == 1 < len(titles)
    swept = max(table.columns[:corner], key=lambda column: len(column.distinct())).values
    if len(set(series)) < len(series) or not np.isfinite(swept[1:]).all():
        return False
    is_positive = bool((series > 0).all())
    if np.isnan(swept[0]):
        return _is_even(series) or (may_title and (is_positive or len(series) > 1))
    if not may_title:
        return False
    levels = np.array([column.values for column in table.columns[corner:]])
    levels = np.where(np.isfinite(levels), levels, 0)
    nearest = 1 + int(np.abs(swept[1:] - swept[0]).argmin())
    apart = np.abs(levels[:, 0] - levels[:, nearest]).max()
    is_apart = bool(apart > min(_APART_DB, np.ptp(levels[:, 1:]) / 4))
    if swept[nearest] == swept[0] == 0 and (swept == 0).sum() == 2:
        return is_apart and (is_positive or len(series) > 1)
    # No reading shares its angle, so it must also jump by far more than its neighbours do.
    step = np.abs(np.diff(levels[:, max(nearest - 2, 1) : nearest + 3])).max()
    ahead = np.diff(swept[:_FEWEST_ROWS])
    is_in_sweep = 0 < ahead[0] * ahead[1:].sum() < 3 * ahead[1:].sum() ** 2
    is_corner = swept[0] in (0, len(swept) - 1) and is_positive and not is_in_sweep
    return is_apart and apart > 2 * step and (is_corner or _is_even(series))


def unfolded(table: TextTable) -> TextTable:
    """A row for each value, if the titles are angles: beside frequencies, or under `theta\\phi`."""
    first, *rest = table.columns
    angles = np.array([number(re.sub(r".* at ", "", c.title) or "none") for c in rest], dtype=float)
    if len(rest) < 2 or not (
        np.isfinite(angles).all() and all(c.is_numeric for c in table.columns)
    ):
        return table
    axes = re.findall(rf"\b(?:theta|phi|{AZIMUTH}|{ELEVATION})\b", " ".join(first.words))
    unit = " (deg)" if first.says("deg\\w*") else " (rad)" if first.says("rad\\w*") else ""
    if len(set(axes)) == len(axes) == 2:
        down, across = axes[0] + unit, axes[1] + unit
    elif frequency_column(table) is first and (first.values > 0).all() and angles.min() <= 0:
        down, across = " ".join(["frequency", *re.findall(r"(?i)[kmg]?hz", first.title)]), "angle"
    elif first.says(r"freq\w*") and not first.values.min() > 0:
        # The corner names the titles.
        return replace(table, columns=(replace(first, title="angle"), *rest))
    else:
        return table
    columns = (
        Column(1, down, np.repeat(first.values, len(rest))),
        Column(2, across, np.tile(angles, len(first.values))),
        Column(3, "level", np.stack([column.values for column in rest], axis=1).ravel()),
    )
    note = f"The rows were read as {down}, and the columns as {across}."
    lines = np.repeat(table.lines, len(rest))
    return replace(table, columns=columns, lines=lines, notes=(*table.notes, note))
