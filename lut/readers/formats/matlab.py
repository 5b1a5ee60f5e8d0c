"""MATLAB's `.mat` files up to version 7, with the variables' names as titles.

Arrays of one shape make a table, together with the vectors that are as long as their axes. A lone
matrix is a table as it stands. A complex variable gives `Re(name)` and `Im(name)`.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.readers.delimited.blocks import BLOCK, stacked
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.delimited.reader import MOST_CELLS
from beamhil.lut.readers.formats._file import SourceFile
from beamhil.lut.readers.mat_file import FEWER, mat_variables

_MOST_COLUMNS = 10_000

Arrays = dict[str, NDArray[Any]]


def matches(file: SourceFile) -> bool:
    return file.suffix == ".mat"


def read(file: SourceFile) -> TextTable:
    """Tables of different shapes are told apart by `block`, the name of each one's last array."""
    variables, left_out = _variables(file)
    scalars = {name: array for name, array in variables.items() if array.size == 1}
    arrays = {name: array for name, array in variables.items() if array.size > 1}
    tables, used = {}, set[str]()
    for shape in sorted(dict.fromkeys(a.shape for a in arrays.values()), key=len, reverse=True):
        own = {name: a for name, a in arrays.items() if a.shape == shape and name not in used}
        if len(shape) == 1 and len(own) < 2 and not any(map(np.iscomplexobj, own.values())):
            continue
        axes = {n: a for n, a in arrays.items() if a.ndim == 1 < len(shape) and len(a) in shape}
        # `x` says no more than the `X` that `meshgrid` made of it.
        grids = [np.unique(array) for array in own.values()]
        needed = {n: a for n, a in axes.items() if not _is_among(np.unique(a), grids)}
        tables[[*own][-1]] = _table(file.source, own, needed)
        used |= {*own, *axes}
    left_out += [name for name in arrays if name not in used]
    if not tables:
        raise InputError(
            f"{file.source}: has no matrix, and no vectors of one length, among its variables "
            f"({listing([*variables, *left_out]) or 'none'}). Save each column as a plain array; "
            "from a table T, use `S = table2struct(T, 'ToScalar', true); save FILE -struct S`."
        )
    parts = [({BLOCK: name} if len(tables) > 1 else {}, t) for name, t in tables.items()]
    return replace(
        stacked(file.source, parts),
        preamble="\n".join(f"{name} = {value.item():.12g}" for name, value in scalars.items()),
        notes=(f"Variables that were left out: {listing(left_out)}.",) if left_out else (),
    )


def _is_among(array: NDArray[Any], others: list[NDArray[Any]]) -> bool:
    return any(np.array_equal(array, other) for other in others)


def _table(source: str, arrays: Arrays, axes: Arrays) -> TextTable:
    shape = next(iter(arrays.values())).shape
    if twins := [name for name, axis in axes.items() if shape.count(len(axis)) > 1]:
        raise InputError(
            f"{source}: {listing(twins)} could run along either axis of {listing([*arrays])}. "
            "Save the coordinates as arrays of that same size too, as in `[Y, X] = ndgrid(y, x)` "
            "if y is the one that changes from row to row."
        )
    is_bare = [length not in map(len, axes.values()) for length in shape]
    if len(shape) == 2 and all(is_bare) and len(arrays) == 1:
        # The longer side of a lone matrix holds the rows.
        (matrix,) = arrays.values()
        matrix = matrix if shape[0] >= shape[1] else matrix.T
        return _columns(source, [("", own if own.imag.any() else own.real) for own in matrix.T])
    if len(shape) == 2 and sum(is_bare) == 1:
        named = list(axes.items())
        for name, matrix in arrays.items():
            vectors = matrix if is_bare[0] else matrix.T
            named += [(f"{name}_{k}", own) for k, own in enumerate(vectors, 1)]
        return _columns(source, named)
    cells = math.prod(shape) * (len(arrays) + len(axes) + len(shape))
    check_size_limit(cells, MOST_CELLS, f"cells in {source}", FEWER)
    places = np.indices(shape).reshape(len(shape), -1)
    named = [(name, axis[places[shape.index(len(axis))]]) for name, axis in axes.items()]
    if axes:
        named += [(f"index_{k + 1}", places[k] + 1) for k in np.flatnonzero(is_bare)]
    return _columns(source, named + [(name, array.ravel()) for name, array in arrays.items()])


def _columns(source: str, named: list[tuple[str, NDArray[Any]]]) -> TextTable:
    check_size_limit(len(named), _MOST_COLUMNS, f"columns in {source}", FEWER)
    columns: list[Column] = []
    for name, values in named:
        is_complex = np.iscomplexobj(values)
        own = {f"Re({name})": values.real, f"Im({name})": values.imag} if is_complex else None
        for title, part in (own or {name: values}).items():
            columns.append(Column(len(columns) + 1, title, part.astype(float)))
    return TextTable(source, tuple(columns), np.arange(len(named[0][1])) + 1)


def _variables(file: SourceFile) -> tuple[Arrays, list[str]]:
    """The numeric arrays, those in structures too, and the names of everything else."""
    found = list(_leaves(mat_variables(file.path, simplify_cells=True)))
    counts = Counter(path[-1] for path, _ in found)
    named = {path[-1] if counts[path[-1]] == 1 else ".".join(path): v for path, v in found}
    plain = {n: np.asarray(v) for n, v in named.items() if isinstance(v, np.ndarray | int | float)}
    numeric = {name: array for name, array in plain.items() if array.dtype.kind in "iufc"}
    return numeric, [name for name in named if name not in numeric]


def _leaves(fields: dict[str, Any], *path: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _leaves(value, *path, name)
        else:
            yield (*path, name), value
