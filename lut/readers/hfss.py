"""The index of an HFSS set: `exportelement.txt`, or PyAEDT's `pyaedt_antenna_metadata.json`."""

import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import read_text
from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.formats.hfss_ffd import EXPORT_AGAIN

_INDEX_HEADER = re.compile(r"\s*source\s*name\s+file\s*name", re.IGNORECASE)
_METADATA = re.compile(r'\s*\{.*"element_pattern"\s*:\s*\{', re.DOTALL)


class Source(NamedTuple):
    name: str
    path: Path
    position_m: FloatArray


def is_index(text: str) -> bool:
    """True if this text is the index of a set."""
    return bool(_INDEX_HEADER.match(text) or _METADATA.match(text))


def indexes_in(folder: Path) -> list[Path]:
    """PyAEDT makes its JSON from HFSS's own index, so that one comes first."""
    for suffix in (".txt", ".json"):
        paths = [path for path in sorted(folder.glob("[!.]*")) if path.suffix.lower() == suffix]
        if found := [path for path in paths if is_index(read_text(path))]:
            return found
    return []


def find_index(folder: Path) -> Path:
    """The one index in a folder."""
    found = indexes_in(folder)
    if len(found) != 1:
        raise InputError(
            f"{folder}: holds {len(found) or 'no'} HFSS index files, such as exportelement.txt. "
            "Name the index file itself, a folder with a CST or Feko file for each port, or a "
            "pattern CSV."
        )
    return found[0]


def read_index(index: Path) -> list[Source]:
    text = read_text(index)
    sources = []
    rows = _rows(text) if _INDEX_HEADER.match(text) else _entries(text, index)
    for where, name, file, place in rows:
        position_m = np.array([number(str(x)) for x in place], dtype=float)
        if not (name and file) or len(place) != 3 or not (np.abs(position_m) < 1e9).all():
            raise InputError(
                f"{index}: {where} is not a source, a file name, and x, y and z in metres. "
                + EXPORT_AGAIN
            )
        # A full path is that of the machine which made the export.
        stem = re.split(r"[\\/]", file)[-1] if re.match(r"[A-Za-z]:[\\/]", file) else file
        sources.append(Source(name, index.parent / f"{stem.removesuffix('.ffd')}.ffd", position_m))
    return sources


def _rows(text: str) -> list[tuple[str, str, str, list[str]]]:
    rows = [(k, row.split()) for k, row in enumerate(text.split("\n"), 1) if row.strip()][1:]
    return [(f"line {k}", " ".join(w[:-4]), "".join(w[-4:-3]), w[-3:]) for k, w in rows]


def _entries(text: str, index: Path) -> list[tuple[str, str, str, list[str]]]:
    """JSON keeps no order, so they go by the numbers in their names, as in `A[row,column]`."""
    try:
        entries = [
            (repr(name), name, str(entry["file_name"]), list(entry["location"]))
            for name, entry in json.loads(text)["element_pattern"].items()
        ]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{index}: is not JSON whose `element_pattern` gives each source a `file_name` and a "
            "`location`. Export it again with PyAEDT."
        ) from None
    if not all(re.search(r"\d", name) for _, name, _, _ in entries):
        return entries
    return sorted(entries, key=lambda entry: [n.zfill(20) for n in re.findall(r"\d+", entry[1])])
