"""HFSS's `.ffd`: the θ and φ grids, then a block of r·Eθ and r·Eφ for each frequency, φ fastest."""

import re
from itertools import pairwise

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_GRID_POINTS, check_size_limit
from beamhil.lut.core.storage import PathLike, read_text
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.formats._far_field import (
    FarField,
    Line,
    far_field_table,
    field_columns,
    filled_lines,
    numbers_of,
)
from beamhil.lut.readers.formats._file import SourceFile

EXPORT_AGAIN = "Export it again from HFSS."
_FREQUENCY = re.compile(r"(?i)frequency\s")


def matches(file: SourceFile) -> bool:
    return file.suffix == ".ffd"


def read(file: SourceFile) -> TextTable:
    far = read_ffd(file.source)
    frequencies_hz = far.frequencies_hz if far.frequencies_hz.size else 0
    grid = np.meshgrid(frequencies_hz, far.theta_deg, far.phi_deg, indexing="ij")
    columns = dict(zip(("frequency_hz", "theta_deg", "phi_deg"), map(np.ravel, grid), strict=True))
    if not far.frequencies_hz.size:
        del columns["frequency_hz"]
    columns |= field_columns(far.fields.reshape(-1, 2), columns["phi_deg"])
    return far_field_table(file.source, columns, np.arange(grid[0].size) + 1)


def read_ffd(path: PathLike) -> FarField:
    """The file's own grid, which a set of many files takes without the cost of a table."""
    lines = filled_lines(read_text(path))
    head = [text for _, text in lines[:3]] + [""] * 3
    theta_deg, phi_deg = _axis(head[0], "θ", path), _axis(head[1], "φ", path)
    shape = len(theta_deg), len(phi_deg)
    check_size_limit(shape[0] * shape[1], MAX_GRID_POINTS, f"directions in {path}", "Use fewer.")
    starts = [k for k, (_, text) in enumerate(lines) if text[0] in "Ff" and _FREQUENCY.match(text)]
    promised = re.fullmatch(r"(?i)frequencies\s+(\d{1,9})", head[2])
    if promised and int(promised[1]) != len(starts):
        raise InputError(
            f"{path}: has {len(starts)} of its {promised[1]} frequencies. {EXPORT_AGAIN}"
        )
    frequencies_hz = [number(lines[k][1].split(None, 1)[1]) or 0.0 for k in starts]
    if not all(0 < f < np.inf for f in frequencies_hz) or len(set(frequencies_hz)) < len(starts):
        raise InputError(f"{path}: each `Frequency` line needs its own frequency, in hertz.")
    bounds = pairwise([*(starts or [1]), len(lines)])
    fields = np.array([_block(lines[start + 1 : end], shape, path) for start, end in bounds])
    order = np.ix_(np.argsort(frequencies_hz or [0]), theta_deg.argsort(), phi_deg.argsort())
    return FarField(
        str(path), np.sort(frequencies_hz), np.sort(theta_deg), np.sort(phi_deg), fields[order]
    )


def _axis(line: str, name: str, path: PathLike) -> FloatArray:
    parts = np.array([number(word) for word in line.split()], dtype=float)
    if len(parts) == 3 and (np.abs(parts[:2]) <= 720).all() and 1 <= parts[2] <= MAX_GRID_POINTS:
        start, stop, count = parts
        if count.is_integer() and (start != stop or count == 1):
            return np.linspace(start, stop, int(count))
    raise InputError(
        f"{path}: has {line[:40]!r} where an .ffd file has the start, stop and count of {name}. "
        + EXPORT_AGAIN
    )


def _block(rows: list[Line], shape: tuple[int, int], path: PathLike) -> ComplexArray:
    if len(rows) != shape[0] * shape[1]:
        raise InputError(
            f"{path}: has {len(rows):,} rows at a frequency, but its grid of {shape[0]} × "
            f"{shape[1]} needs {shape[0] * shape[1]:,}. {EXPORT_AGAIN}"
        )
    return numbers_of(rows, 4, str(path), EXPORT_AGAIN).view(complex).reshape(*shape, 2)
