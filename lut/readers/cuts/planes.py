"""A cut through a table of θ and φ, where (−θ, φ) and (θ, φ + 180°) are one direction."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.units import FloatArray, wrap_deg
from beamhil.lut.readers.cuts import rows
from beamhil.lut.readers.cuts.columns import polar_angles
from beamhil.lut.readers.cuts.several import PASS, pass_numbers, passes_of
from beamhil.lut.readers.delimited.columns import Column, TextTable

Flags = NDArray[np.bool_]


def is_polar(table: TextTable, name: str) -> bool:
    """Whether `name` means θ or φ of a table that has both."""
    angles = polar_angles(table)
    return all(angles) and rows.coordinate(table, name) in angles


def cut_at(table: TextTable, wanted: Mapping[str, str | float]) -> TextTable:
    """The rows at the θ or φ that is wanted, or in the only plane that the table has."""
    theta, phi = polar_angles(table)
    if theta is None or phi is None or len(wanted) > 1:
        return rows.where(table, wanted)
    for name, value in wanted.items():
        fixed = rows.coordinate(table, name)
        return _whole(table, theta, phi, fixed, rows.value_in(fixed, value), value)
    halves = phi.distinct()
    if len(halves) < 2 or len(theta.distinct()) < 2 or not np.isfinite(halves).all():
        return table
    if (np.abs(wrap_deg(2 * (halves - halves[0]))) > 2 * rows.TOLERANCE_DEG).any():
        return table
    front_deg = float(halves[np.abs(wrap_deg(halves - 45)).argmin()])
    return _whole(table, theta, phi, phi, front_deg, front_deg)


def _whole(
    table: TextTable, theta: Column, phi: Column, fixed: Column, at_deg: float, asked: str | float
) -> TextTable:
    """The rows at that angle, and those of the other name for it that lie beyond them."""
    is_plane = fixed is phi
    swept = theta if is_plane else phi
    other_deg = at_deg + 180 if is_plane else -at_deg
    own, other = _rows_at(fixed, swept, at_deg), _rows_at(fixed, swept, other_deg)
    with np.errstate(invalid="ignore"):
        mirrored = 0 - theta.values if is_plane else (phi.values + 180) % 360
    other &= ~own
    if own.any():
        other &= _beyond(mirrored, swept.values[own])
        # Half a turn of φ and both signs of θ make a sphere. Less may be any other raster.
        steps = np.diff(np.unique(swept.values[own]))
        other &= is_plane or (len(steps) > 0 and steps.sum() + steps.min() >= 180 - 0.01)
    elif not (theta.values[other] < 0).any():
        raise rows.no_row(table, fixed, asked)
    notes = list(table.notes)
    name, symbol = ("φ", "θ") if is_plane else ("θ", "φ")
    if other.any():
        source_deg = fixed.values[other][0]
        moved = "with θ negated" if is_plane else "with 180° added to φ"
        notes.append(
            f"The cut is at {name} = {at_deg:g}°. It takes {symbol} = {mirrored[other].min():g}° … "
            f"{mirrored[other].max():g}° from the rows at {name} = {source_deg:g}°, {moved}."
        )
    elif is_plane and _is_one_sided(theta.values[own]):
        notes.append(f"No row is at φ = {other_deg % 360:g}°, so the cut is half of a plane.")
    changed = {
        swept: np.where(other, mirrored, swept.values),
        fixed: np.full_like(fixed.values, at_deg),
    }
    columns = [replace(c, values=changed.get(c, c.values)) for c in table.columns]
    if other.any():
        # The halves are counted apart, so that a pass has both.
        passes = np.ones_like(mirrored)
        for half in (own, other):
            passes[half] = pass_numbers(swept.values[half])
        if passes_of(table) is None:
            columns.append(Column(0, PASS, passes))
    return replace(table, columns=tuple(columns), notes=tuple(notes)).rows(own | other)


def _rows_at(fixed: Column, swept: Column, at_deg: float) -> Flags:
    """φ = 360° counts only where it does not repeat φ = 0°."""
    keep = rows.equal(fixed, at_deg) & np.isfinite(swept.values)
    if not keep.any():
        return keep
    offsets = np.abs(fixed.values - at_deg)
    nearest_deg = fixed.values[keep][offsets[keep].argmin()]
    first = keep & (np.abs(fixed.values - nearest_deg) < 180)
    return first | (keep & _beyond(swept.values, swept.values[first]))


def _beyond(angles_deg: FloatArray, known_deg: FloatArray) -> Flags:
    """Outside the span of the known angles, on the circle."""
    margin = rows.TOLERANCE_DEG
    with np.errstate(invalid="ignore"):
        return (angles_deg - known_deg.min() + margin) % 360 > np.ptp(known_deg) + 2 * margin


def _is_one_sided(theta_deg: FloatArray) -> bool:
    return np.abs(theta_deg).max() <= 180 and theta_deg.min() * theta_deg.max() == 0
