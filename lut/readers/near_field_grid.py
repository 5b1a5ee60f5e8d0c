"""The even grid that a scan's positions lie on, and its values on that grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, to_db
from beamhil.lut.near_field.plane import MAX_SIDE, MIN_SIDE
from beamhil.lut.near_field.regridding import MOST_OFF_STEPS
from beamhil.lut.readers.delimited.columns import listing

_MOST_LINE_OFF = 0.1
"""In steps, for a whole row or column beyond what its scatter explains."""
_MOST_DISAGREEMENT = 0.3
"""Between repeats, as a part of the peak: a drift of 17° or 2.3 dB there is no longer one scan."""


@dataclass(frozen=True, eq=False)
class Axis:
    points: FloatArray
    """Even and ascending."""
    index: IntArray
    """The point that each row of the file is at."""


def fit_grid(x: FloatArray, y: FloatArray, lines: IntArray, source: str) -> tuple[Axis, Axis]:
    for name, own, other in (("x", x, y), ("y", y, x)):
        if np.ptp(own) <= _usual_gap(other) / 4:
            raise InputError(
                f"{source}: is a single {'row' if name == 'y' else 'column'} of points, at {name} "
                f"= {np.median(own):g}. A planar scan needs at least {MIN_SIDE} points in both "
                "x and y. If the plane lies along z, call its two axes x and y."
            )
    axes = _fit_axis(x, "x", lines, source), _fit_axis(y, "y", lines, source)
    counts = [len(axis.points) for axis in axes]
    if min(counts) < MIN_SIDE:
        raise InputError(
            f"{source}: has {counts[0]} × {counts[1]} points. A planar scan needs at least "
            f"{MIN_SIDE} on each side."
        )
    return axes


def _usual_gap(positions: FloatArray) -> float:
    """The gap that half of the span is made of: a step, less the jitter. Strays are left out."""
    ordered = np.sort(positions)
    trim = len(ordered) // 20
    for own in (ordered[trim : len(ordered) - trim], ordered):
        if own[-1] > own[0]:
            gaps = np.sort(np.diff(own))
            return float(gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)])
    return 0.0


def _fit_axis(positions: FloatArray, name: str, lines: IntArray, source: str) -> Axis:
    ordered = np.sort(positions)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _usual_gap(positions) / 2)
    counts = np.diff(starts, append=len(ordered))
    centres = ordered[starts + counts // 2]
    # A stray point must not set the step.
    if (is_full := counts >= np.median(counts) / 2).sum() > 1:
        centres = centres[is_full]
    gaps = np.diff(centres)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    step, start = np.polyfit(np.append(0, np.cumsum(np.rint(gaps / usual))), centres, 1)
    index = np.rint((positions - start) / step)
    index -= index.min()

    def uneven(why: str) -> InputError:
        return InputError(
            f"{source}: its grid is uneven in {name}: {why}. Scan on a rectangular grid with one "
            "step along each axis, or resample the field on one."
        )

    steps = f"the steps run from {gaps.min():.4g} to {gaps.max():.4g}"
    if len(centres) > len(positions) / 2:
        raise uneven("the points do not line up in rows and columns")
    filled, index_of_row, per_line = np.unique(index, return_inverse=True, return_counts=True)
    if (holes := np.diff(filled) > 1).any():
        k = int(holes.argmax())
        before, after = (np.median(positions[index == filled[j]]) for j in (k, k + 1))
        why = f"nothing lies between {before:g} and {after:g}, though the step is {step:.4g}"
        if per_line[k : k + 2].min() == 1:
            stray = filled[k + int(per_line[k + 1] == 1)]
            raise uneven(f"{why} (see line {lines[index == stray][0]})")
        absent = int(filled[-1]) + 1 - len(filled)
        kind = "column" if name == "x" else "row"
        raise uneven(f"{why}, so {absent} {kind}{'s are' if absent > 1 else ' is'} missing")
    check_size_limit(len(filled), MAX_SIDE, f"points along {name} in {source}", "Use fewer.")
    means = np.bincount(index_of_row, positions) / per_line
    step, start = np.polyfit(filled, means, 1, w=np.sqrt(per_line))
    # The fit's own rounding must not show in a grid that is exact.
    points = np.round(start + step * filled, 11 - int(np.log10(step))) + 0.0
    off = np.abs(positions - points[index_of_row]) / step
    scatter = np.std(positions - means[index_of_row]) / np.sqrt(per_line)
    if (np.abs(means - points) > _MOST_LINE_OFF * step + 3 * scatter).any():
        raise uneven(steps)
    if off.max() > MOST_OFF_STEPS:
        row = int(off.argmax())
        raise uneven(
            f"line {lines[row]} has {name} = {positions[row]:g}, which is {off[row]:.2f} of a step "
            f"from {points[index_of_row[row]]:.6g}"
        )
    return Axis(points, index_of_row)


def gather(
    values: ComplexArray,
    cells: IntArray,
    lines: IntArray,
    shape: tuple[int, int, int],
    where: Callable[[int], str],
    source: str,
    notes: list[str],
) -> ComplexArray:
    """Each value in its flat cell of frequencies × rows × columns, with repeats averaged."""
    size, plane = int(np.prod(shape)), shape[1] * shape[2]
    is_blank = np.isnan(values)
    counts = np.bincount(cells[~is_blank], minlength=size)
    if not counts.all():
        raise _missing(counts.reshape(-1, plane), cells, lines, where, source)
    values, cells, lines = values[~is_blank], cells[~is_blank], lines[~is_blank]
    grid = (
        np.bincount(cells, values.real, size) + 1j * np.bincount(cells, values.imag, size)
    ) / counts
    if counts.max() > 1:
        peaks = np.zeros(shape[0])
        np.maximum.at(peaks, cells // plane, np.abs(values))
        first = np.empty(size, int)
        first[cells[::-1]] = np.arange(len(cells))[::-1]
        apart = np.abs(values - values[first[cells]]) / np.maximum(peaks, 1e-300)[cells // plane]
        k = int(apart.argmax())
        level = f"{to_db(apart[k]):.0f} dB of the peak"
        if apart[k] > _MOST_DISAGREEMENT:
            raise InputError(
                f"{source}: lines {lines[first[cells[k]]]} and {lines[k]} are both at "
                f"{where(cells[k])}, and disagree by {level}. If the file holds several beams, "
                "frequencies or polarisations, keep one or give them a column. If the bench "
                "drifted, scan again."
            )
        repeated = int((counts.reshape(-1, plane) > 1).any(axis=0).sum())
        notes.append(
            f"Repeated readings at {_points(repeated)} were averaged. "
            + (f"They differ by up to {level}." if apart[k] else "They are equal.")
        )
    return np.asarray(grid, complex).reshape(shape)


def _points(count: int) -> str:
    return f"{count:,} point{'s' * (count != 1)}"


def _missing(
    counts: IntArray, cells: IntArray, lines: IntArray, where: Callable[[int], str], source: str
) -> InputError:
    empty = np.flatnonzero(counts == 0)
    plane = counts.shape[1]
    points, firsts = np.unique(empty % plane, return_index=True)
    shown = [where(cell) for cell in empty[firsts[:3]]] + ["…"] * (len(points) > 3)
    blank_lines = np.unique(lines[np.isin(cells, empty)])
    if len(blank_lines):
        listed = listing([str(line) for line in blank_lines[:1000]])
        fix = f"A value is blank or not a number in line {listed}. Take those again."
    elif len(points) > plane / 3:
        fix = "The points must fill a rectangular grid, the same at every frequency."
    else:
        fix = "Take those again, or check that the file is not cut short."
    return InputError(
        f"{source}: {_points(len(points))} of {plane:,} {'are' if len(points) > 1 else 'is'} "
        f"missing: {'; '.join(shown)}. {fix}"
    )
