"""MATLAB's `.mat` files up to version 7, with the variables' names as titles.

Arrays of one shape make a table, together with the vectors that are as long as their axes. A lone
matrix is a table as it stands. A complex variable gives `Re(name)` and `Im(name)`.
"""

import io
import math
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import read_bytes
from beamhil.lut.readers.delimited.blocks import BLOCK, stacked
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.delimited.reader import MOST_CELLS
from beamhil.lut.readers.formats._file import SourceFile

MAX_UNPACKED_BYTES = 256 * 2**20
_HEADER_BYTES = 128
_COMPRESSED = 15
_MOST_COLUMNS = 10_000
_FEWER = "Save only the variables that are needed."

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
        tables[[*own][-1]] = _table(file.source, own, axes)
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


def _table(source: str, arrays: Arrays, axes: Arrays) -> TextTable:
    shape = next(iter(arrays.values())).shape
    if twins := [name for name, axis in axes.items() if shape.count(len(axis)) > 1]:
        raise InputError(
            f"{source}: {listing(twins)} could run along either axis of {listing([*arrays])}. "
            "Save the coordinates as arrays of that same size, as `ndgrid` makes them."
        )
    is_bare = [length not in map(len, axes.values()) for length in shape]
    if len(shape) == 2 and all(is_bare) and len(arrays) == 1:
        # The longer side of a lone matrix holds the rows.
        (matrix,) = arrays.values()
        matrix = matrix if shape[0] >= shape[1] else matrix.T
        return _columns(source, [("", own) for own in matrix.T])
    if len(shape) == 2 and sum(is_bare) == 1:
        named = list(axes.items())
        for name, matrix in arrays.items():
            vectors = matrix if is_bare[0] else matrix.T
            named += [(f"{name}_{k}", own) for k, own in enumerate(vectors, 1)]
        return _columns(source, named)
    cells = math.prod(shape) * (len(arrays) + len(axes) + len(shape))
    check_size_limit(cells, MOST_CELLS, f"cells in {source}", _FEWER)
    places = np.indices(shape).reshape(len(shape), -1)
    named = [(name, axis[places[shape.index(len(axis))]]) for name, axis in axes.items()]
    if axes:
        named += [(f"index_{k + 1}", places[k] + 1) for k in np.flatnonzero(is_bare)]
    return _columns(source, named + [(name, array.ravel()) for name, array in arrays.items()])


def _columns(source: str, named: list[tuple[str, NDArray[Any]]]) -> TextTable:
    check_size_limit(len(named), _MOST_COLUMNS, f"columns in {source}", _FEWER)
    columns: list[Column] = []
    for name, values in named:
        is_complex = np.iscomplexobj(values)
        own = {f"Re({name})": values.real, f"Im({name})": values.imag} if is_complex else None
        for title, part in (own or {name: values}).items():
            columns.append(Column(len(columns) + 1, title, part.astype(float)))
    return TextTable(source, tuple(columns), np.arange(len(named[0][1])) + 1)


def _variables(file: SourceFile) -> tuple[Arrays, list[str]]:
    """The numeric arrays, those in structures too, and the names of everything else."""
    data = read_bytes(file.path, MAX_UNPACKED_BYTES)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(
            f"{file.source}: is a version 7.3 file, which is HDF5. Load it, and save it again "
            "with `save FILE -v7`."
        )
    from scipy.io import loadmat, whosmat

    try:
        _check_unpacked_size(data, file.source)
        with warnings.catch_warnings(action="ignore"):
            size = sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data)))
            check_size_limit(size, MOST_CELLS, f"numbers in {file.source}", _FEWER)
            found = list(_leaves(loadmat(io.BytesIO(data), simplify_cells=True)))
    except InputError:
        raise
    except Exception as error:  # scipy raises whatever the damage leads to.
        raise InputError(
            f"{file.source}: is not a readable MAT-file ({str(error)[:100]}). Save it again with "
            "`save FILE -v7`."
        ) from None
    counts = Counter(path[-1] for path, _ in found)
    named = {path[-1] if counts[path[-1]] == 1 else ".".join(path): v for path, v in found}
    plain = {n: np.asarray(v) for n, v in named.items() if isinstance(v, np.ndarray | int | float)}
    numeric = {name: array for name, array in plain.items() if array.dtype.kind in "iufc"}
    return numeric, [name for name in named if name not in numeric]


def _leaves(fields: dict[str, Any], *path: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _leaves(value, *path, name)
        elif not name.startswith("__"):
            yield (*path, name), value


def _check_unpacked_size(data: bytes, source: str) -> None:
    """After the header, each variable is a type, a length and its bytes, which may be deflated."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    start, size = _HEADER_BYTES, 0
    while order and start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        start += 8 + length
        size += length
        if kind != _COMPRESSED:
            continue
        stream = zlib.decompressobj()
        # Deflate grows a piece by at most 1032 times.
        for piece in range(start - length, min(start, len(data)), 2**14):
            size += len(stream.decompress(data[piece : min(piece + 2**14, start)]))
            check_size_limit(size, MAX_UNPACKED_BYTES, f"unpacked bytes in {source}", _FEWER)
