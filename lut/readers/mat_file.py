"""The variables of a MATLAB file up to version 7, which may be damaged or unpack to any size."""

import io
import math
import struct
import subprocess
import sys
import warnings
import zlib
from contextlib import suppress
from typing import Any

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import PathLike, read_bytes
from beamhil.lut.readers.delimited.reader import MOST_CELLS

MAX_UNPACKED_BYTES = 256 * 2**20
FEWER = "Save only the variables that are needed."
_HEADER_BYTES = 128
_COMPRESSED = 15


def mat_variables(path: PathLike, *, simplify_cells: bool = False) -> dict[str, Any]:
    """As `scipy.io.loadmat` gives them, without its own entries."""
    data = read_bytes(path, MAX_UNPACKED_BYTES)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(
            f"{path}: is a version 7.3 file, which is HDF5. Load it, and save it again with "
            "`save FILE -v7`."
        )
    from scipy.io import loadmat, whosmat

    try:
        _check_unpacked_size(data, path)
        with warnings.catch_warnings(action="ignore"):
            size = sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data)))
            check_size_limit(size, MOST_CELLS, f"numbers in {path}", FEWER)
            _require_no_crash(data)
            loaded = loadmat(io.BytesIO(data), simplify_cells=simplify_cells)
    except InputError:
        raise
    except Exception as error:  # scipy raises whatever the damage leads to.
        raise InputError(
            f"{path}: is damaged, or not a readable MAT-file ({str(error)[:100]}). Save it again "
            "with `save FILE -v7`."
        ) from None
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _check_unpacked_size(data: bytes, path: PathLike) -> None:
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
            check_size_limit(size, MAX_UNPACKED_BYTES, f"unpacked bytes in {path}", FEWER)


def _require_no_crash(data: bytes) -> None:
    """A damaged file can crash scipy's compiled parser, so another process tries it first."""
    code = "import io, sys, scipy.io; scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))"
    with suppress(OSError):
        command = [sys.executable, "-P", "-c", code]
        tried = subprocess.run(command, input=data, capture_output=True, timeout=60)
        if tried.returncode not in (0, 1):
            raise ValueError("it crashes the parser")
