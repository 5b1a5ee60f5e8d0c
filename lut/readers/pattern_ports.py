"""The ports of a set of embedded patterns, element by element, and where each one's field is."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers import hfss
from beamhil.lut.readers.delimited.columns import TextTable, listing
from beamhil.lut.readers.delimited.stated import NAMED_FREQUENCY
from beamhil.lut.readers.far_field_grid import far_field_of, read_far_field
from beamhil.lut.readers.formats._far_field import FarField
from beamhil.lut.readers.title_words import FREQUENCY

_SUFFIXES = (".ffs", ".ffe", ".cut")
_CST_PORT = re.compile(r"\[\d+(\(\d+\))?\]")


class Port(NamedTuple):
    name: str
    read: Callable[[float], FarField]
    """It takes the project's frequency."""
    position_m: FloatArray | None = None
    is_hfss_source: bool = False


def indexed_ports(index: Path, elements: int) -> list[list[Port]]:
    """The first elements of an HFSS set. Sources at one position are ports of one element."""
    sources = hfss.read_index(index)
    places: dict[tuple[float, ...], list[hfss.Source]] = {}
    for source in sources:
        places.setdefault(tuple(source.position_m.round(7)), []).append(source)
    groups = [sorted(own, key=lambda source: _by_number(source.name)) for own in places.values()]
    # A design that is no HFSS array has every source at the origin.
    is_placed = len(groups) > 1 or elements == 1
    groups = groups if is_placed else [[source] for source in sources]
    if len(groups) < elements:
        ports = f" with {len(sources)} ports" if len(sources) > len(groups) else ""
        raise InputError(
            f"{index}: lists {len(groups)} elements{ports}, but the array has {elements}. Make "
            "them agree."
        )
    groups = groups[:elements]
    absent = [own[0].path.name for own in groups if not any(s.path.is_file() for s in own)]
    if absent:
        raise InputError(
            f"{index}: the array has {elements} elements, and {len(absent)} of their files are "
            f"missing: {listing(absent)}. Put them beside the index, or use fewer elements."
        )
    return [
        [
            Port(s.name, partial(read_far_field, s.path), s.position_m if is_placed else None, True)
            for s in own
        ]
        for own in groups
    ]


def port_files(folder: Path) -> list[Path]:
    """The far fields in a folder that has no index. CST's text exports go by their names."""
    return [
        path
        for path in sorted(folder.glob("[!.]*"))
        if path.suffix.lower() in _SUFFIXES
        or (path.suffix.lower() == ".txt" and _CST_PORT.search(path.name))
    ]


def folder_ports(folder: Path, elements: int) -> list[list[Port]]:
    """In the order of the numbers in their names. A port may have a file for each frequency."""
    paths = port_files(folder)
    if len(kinds := sorted({path.suffix.lower() for path in paths})) > 1:
        raise InputError(f"{folder}: holds {' and '.join(kinds)} far fields. Keep one kind in it.")
    files: dict[str, list[Path]] = {}
    for path in paths:
        name = FREQUENCY.sub("", NAMED_FREQUENCY.sub("", path.stem))
        files.setdefault(" ".join(name.split()), []).append(path)
    ports = [Port(name, partial(_joined, files[name])) for name in sorted(files, key=_by_number)]
    return _one_each(ports, elements, f"{folder}: has files for", "the folder")


def configuration_ports(table: TextTable, elements: int) -> list[list[Port]]:
    """One Feko file with a configuration for each port, in the file's order."""
    column = table.find("configuration")
    if column is None:
        raise InputError(
            f"{table.source}: is one element. Name a folder with such a file for each port, or "
            "give this one as `element_pattern`."
        )
    ports = [
        Port(name, partial(far_field_of, table.rows(column.values == name)))
        for name in dict.fromkeys(column.values)
    ]
    return _one_each(ports, elements, f"{table.source}: has configurations for", "the file")


def _one_each(ports: list[Port], elements: int, has: str, where: str) -> list[list[Port]]:
    """Without positions, nothing says which of too many ports are the array's."""
    if len(ports) != elements:
        raise InputError(
            f"{has} {len(ports)} ports ({listing([port.name for port in ports])}), but the array "
            f"has {elements} elements. Keep one port for each element in {where}."
        )
    return [[port] for port in ports]


def _by_number(name: str) -> list[str]:
    """Port 2 before port 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name.lower())]


def _joined(paths: Sequence[Path], frequency_hz: float) -> FarField:
    first, *others = fars = [read_far_field(path, frequency_hz) for path in paths]
    if not others:
        return first
    known_hz = np.concatenate([far.frequencies_hz for far in fars])
    if len(set(known_hz)) != sum(len(far.fields) for far in fars):
        raise InputError(
            f"{first.source}: its port has {len(fars)} files, and not each at a frequency of its "
            "own. Keep one for each frequency, named as in `farfield (f=5.8) [1]`."
        )
    for far in others:
        require_alike(far, first, "theta_deg", "phi_deg", "frame")
    order = known_hz.argsort()
    fields = np.concatenate([far.fields for far in fars])[order]
    return replace(first, frequencies_hz=known_hz[order], fields=fields)


def require_alike(far: FarField, first: FarField, *axes: str) -> None:
    if far.quantity != first.quantity:
        raise InputError(
            f"{far.source}: holds Abs({far.quantity}), and {Path(first.source).name} holds "
            f"Abs({first.quantity}). Export the same quantity for every port."
        )
    if not all(np.array_equal(getattr(far, axis), getattr(first, axis)) for axis in axes):
        raise InputError(
            f"{far.source}: has other angles or frequencies than {Path(first.source).name}. "
            "Export the whole set at once."
        )
