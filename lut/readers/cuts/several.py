"""Whether rows hold several cuts, and which column tells them apart."""

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import FloatArray, IntArray
from beamhil.lut.far_field.cut_metrics import arc
from beamhil.lut.readers.cuts.columns import AXIS, is_angle, is_level, is_part
from beamhil.lut.readers.cuts.rows import texts
from beamhil.lut.readers.delimited.blocks import BLOCK
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing

PASS = "pass"
"""The title of the column that counts the sweeps of the angle, which no file needs to have."""

AGREE_DB = 3.0
"""How far readings of one cut may differ within `IN_BEAM_DB` of its peak. Both are empirical."""
IN_BEAM_DB = 10.0

_NAMES = ("name", "beam", "rp card", "request", "configuration", BLOCK)
_FEWEST_ROWS = 5
_MOST_GROUPS = 200


def require_one_name(table: TextTable) -> None:
    """Refuse rows of several beams or blocks, or of several of a solver's requests."""
    for column in table.columns:
        title = " ".join(column.words)
        is_name = title in _NAMES or (title == "set" and table.basis == "simulated")
        if is_name and 1 < len(column.distinct()) < len(table.lines):
            raise _several(table, column)


def passes_of(table: TextTable) -> Column | None:
    return next((column for column in table.columns if column.title.lower() == PASS), None)


def pass_numbers(angles: FloatArray) -> FloatArray:
    """From 1. A pass ends where the angle turns back by a tenth of its span, or has gone round."""
    known = np.flatnonzero(np.isfinite(angles))
    starts = np.zeros(len(angles))
    if len(known) < 2:
        return starts + 1
    steps = np.diff(angles[known], prepend=angles[known[0]])
    seams = np.where(np.abs(np.abs(steps) - 360) < 45, np.sign(steps), 0)
    turned = (angles[known] - 360 * np.cumsum(seams)).tolist()
    slack = np.ptp(angles[known]) / 10
    first = far = 0
    for k in range(1, len(turned)):
        reach, now = turned[far] - turned[first], turned[k] - turned[first]
        if abs(reach) > slack and (reach - now) * np.sign(reach) > slack:
            first, far = far + 1, k
        elif abs(now) > 360 + 1e-6 or (seams[k] and abs(now) > 360 - 1e-6 and k + 1 < len(turned)):
            first = far = k
        else:
            far = k if abs(now) > abs(reach) else far
            continue
        starts[known[first]] = 1
    return np.cumsum(starts) + 1


def require_one_cut(table: TextTable, angle: Column, level: Column, passes: Column) -> None:
    """Refuse rows of several cuts. Every row has its `angle` in degrees and its `level` in dB."""
    others = [
        (column, np.unique(column.values, return_inverse=True)[1].ravel())
        for column in table.columns
        if column.number not in (0, angle.number, level.number)
        if not (is_level(column) or is_part(column) or column.says("phase"))
        if len(column.distinct()) > 1
    ]
    angles_deg, levels_db = angle.values, level.values
    places = np.unique(angles_deg, return_inverse=True)[1]
    for column, groups in others:
        is_axis = is_angle(column) and column.says(AXIS)
        # A column that follows the angle, or varies at few repeats (empirical), names no cut.
        repeats = len(np.unique(places * (groups.max() + 1) + groups)) >= 1.3 * (places.max() + 1)
        if repeats and (is_axis or groups.max() < len(groups) / 2):
            raise _several(table, column)
    # A turntable that is read while it turns seldom repeats an angle.
    sweeps = np.unique(passes.values, return_inverse=True)[1]
    is_swept_again = _overlap(angles_deg, sweeps)
    for column, groups in others:
        if is_swept_again and _changes_between(groups, sweeps):
            raise _several(table, column)
        takes_turns = np.array_equal(groups[groups.max() + 1 :], groups[: -groups.max() - 1])
        if (takes_turns or not column.is_numeric) and _disagree(angles_deg, levels_db, groups):
            raise _several(table, column)
    if is_swept_again and (
        _disagree(angles_deg, levels_db, sweeps) or _is_jagged(angles_deg, levels_db, sweeps)
    ):
        raise _several(table, passes)


def _members(groups: IntArray) -> list[IntArray]:
    """The rows of each group that is large enough to be a cut, if most rows are in such groups."""
    counts = np.bincount(groups)
    large = np.flatnonzero(counts >= _FEWEST_ROWS)
    if counts[large].sum() < 0.9 * len(groups):
        return []
    return [np.flatnonzero(groups == k) for k in large[:_MOST_GROUPS]]


def _covered(angles_deg: FloatArray, known_deg: FloatArray) -> NDArray[np.bool_]:
    """Which angles lie among the known ones, and not in a gap or beyond them."""
    known = np.unique(known_deg)
    if len(known) < 2:
        return np.zeros(len(angles_deg), dtype=bool)
    above = np.searchsorted(known, angles_deg).clip(1, len(known) - 1)
    is_close = known[above] - known[above - 1] <= 3 * np.median(np.diff(known))
    return is_close & (known[0] <= angles_deg) & (angles_deg <= known[-1])


def _overlap(angles_deg: FloatArray, groups: IntArray) -> bool:
    members = _members(groups)
    return any(
        _covered(angles_deg[own], angles_deg[np.concatenate(members[:k])]).mean() > 0.3
        for k, own in enumerate(members)
        if k
    )


def _changes_between(groups: IntArray, sweeps: IntArray) -> bool:
    """Each sweep has one value, but for a few rows at its ends, and not all have the same."""
    counts = [np.bincount(groups[own]) for own in _members(sweeps)]
    is_steady = all(own.max() >= 0.8 * own.sum() for own in counts)
    return is_steady and len({int(own.argmax()) for own in counts}) > 1


def _disagree(angles_deg: FloatArray, levels_db: FloatArray, groups: IntArray) -> bool:
    """Some group is far from the strongest one at over a quarter of its angles in the beam."""
    members = sorted(_members(groups), key=lambda own: -levels_db[own].max())
    for own in members[1:]:
        best = members[0][np.argsort(angles_deg[members[0]])]
        expected_db = np.interp(angles_deg[own], angles_deg[best], levels_db[best])
        in_beam = np.maximum(expected_db, levels_db[own]) > levels_db.max() - IN_BEAM_DB
        in_beam &= _covered(angles_deg[own], angles_deg[best])
        if (np.abs(levels_db[own] - expected_db)[in_beam] > AGREE_DB).sum() > in_beam.sum() / 4:
            return True
    return False


def _is_jagged(angles_deg: FloatArray, levels_db: FloatArray, groups: IntArray) -> bool:
    """Merged, the groups zigzag down the main lobe, whose flank would pass for a sidelobe."""

    def dips(own: IntArray) -> int:
        levels = arc(angles_deg[own], levels_db[own])[1]
        is_dip = (levels[1:-1] < levels[:-2]) & (levels[1:-1] < levels[2:])
        return int((is_dip & (levels[1:-1] > levels_db.max() - IN_BEAM_DB)).sum())

    return dips(np.arange(len(groups))) > sum(map(dips, _members(groups))) + 1


def _several(table: TextTable, column: Column) -> InputError:
    word = column.label
    if is_angle(column) and not word.isidentifier():
        short = next((own for own in column.words if own in AXIS.split("|")), word)
        alike = [c for c in table.columns if short in c.title.lower() and is_angle(c)]
        is_start = [c for c in table.columns if c.title.lower().startswith(short)] == [column]
        word = short if is_start or (alike == [column] and short in ("theta", "phi")) else word
    if sum(c.label == word for c in table.columns) > 1:
        word = str(column.number)
    return InputError(
        f"{table.source}: holds several cuts, with {column.label} = {listing(texts(column))}. "
        f"Choose one, as in {spelt('where', {word: texts(column, 0)[0]})}."
    )
