"""HFSS's source list: the CSV that its Edit Sources dialog saves and loads.

    Source,Magnitude,Phase
    Port1:1,0.25W,90deg

A modal source is a port and its mode, and its magnitude is a power. A terminal's is a voltage, and
its list may add `Terminated,Resistance,Reactance`. Names and units are those of `Hfss.edit_sources`
in PyAEDT 1.9. Both programs take a positive phase as a lead.
"""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.element_patterns import SpherePatterns
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import PathLike, read_text
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.readers.delimited.cells import number, split_rows
from beamhil.lut.readers.hfss import is_index, read_index

_HEADER = re.compile(r'(?im)^[ \t,;]*"?source"? *([,;\t|]) *"?magnitude"? *\1 *"?phase"? *(\1.*)?$')
_QUANTITY = re.compile(r"(.*?[\d.])\s*([a-zA-Zµμ°]*)")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_RAD_PER_UNIT = {"deg": np.pi / 180, "°": np.pi / 180, "rad": 1.0}
_DB_OVER_A_WATT = {"dBW": 0, "dBm": -30}


def is_source_list(text: str) -> bool:
    return _HEADER.search(text[:10_000]) is not None


def is_modal(source: str) -> bool:
    return re.search(r":\d+$", source) is not None


def read_sources(text: str, path: PathLike, order: Sequence[str] = ()) -> dict[str, ComplexArray]:
    """Each source's voltage or √power, in the elements' order. `order` names them, if known."""
    header = _HEADER.search(text)
    assert header
    start = text.count("\n", 0, header.end())
    (_, titles), *rows = split_rows(text[header.start() :], header[1])
    first = [title.lower() for title in titles].index("source")
    weights, kinds = {}, set()
    for line, cells in rows:
        name, magnitude, phase, *rest = [*cells[first:], "", "", ""]
        if name.startswith("#") or cells == titles:
            continue
        where, name = f"{path}: line {start + line}", name.removeprefix("'")
        if any(cells[len(titles) :]):
            raise InputError(f"{where} has more cells than the header. Use decimal points.")
        if name in weights or not name:
            raise InputError(f"{where} needs a source name of its own. Keep one row for each.")
        if "terminated" in map(str.lower, titles) and rest[0].lower() in ("1", "true"):
            weights[name] = np.array(0j)
            continue
        amplitude, kind = _amplitude(magnitude, where)
        weights[name] = amplitude * np.exp(1j * _phase_rad(phase, where))
        kinds |= {kind} if amplitude else set()
    if len(kinds) > 1:
        raise InputError(f"{path}: mixes powers and voltages. Give every source the same kind.")
    return {name: weights[name] for name in _in_order(list(weights), order, path)}


def _split(cell: str) -> tuple[float, str]:
    found = _QUANTITY.fullmatch(cell.strip())
    value = number(found[1]) if found else None
    return (np.nan, "") if value is None or not found else (value, found[2])


def _amplitude(cell: str, where: str) -> tuple[float, str]:
    value, unit = _split(cell)
    if unit in _DB_OVER_A_WATT and abs(value) < 600:
        return 10 ** ((value + _DB_OVER_A_WATT[unit]) / 20), "W"
    kind = unit[-1:].upper()
    if value == 0 or (kind in ("W", "V") and unit[:-1] in _PREFIXES and 0 < value < 1e30):
        value *= _PREFIXES.get(unit[:-1], 1)
        return value**0.5 if kind == "W" else value, kind
    raise InputError(
        f"{where} has the magnitude {cell[:40]!r}. Give a number with its unit, such as 0.25W or "
        "0.5V, and no variable."
    )


def _phase_rad(cell: str, where: str) -> float:
    value, unit = _split(cell)
    if value == 0 or (unit.lower() in _RAD_PER_UNIT and np.isfinite(value)):
        return value * _RAD_PER_UNIT.get(unit.lower(), 0)
    raise InputError(
        f"{where} has the phase {cell[:40]!r}. Give a number with its unit, such as 90deg, and no "
        "variable."
    )


def _in_order(names: list[str], order: Sequence[str], path: PathLike) -> Sequence[str]:
    """A list may be sorted as text, with port 10 before port 2."""
    if sorted(names) == sorted(order):
        return order
    if len({re.sub(r"\d+", "0", name) for name in names}) > 1:
        return names
    numbered = sorted(names, key=lambda name: [int(n[:18]) for n in re.findall(r"\d+", name)])
    if numbered != names:
        warnings.warn(
            f"{path}: its sources are not in the order of their numbers. They were taken by "
            f"number, so element 0 is {numbered[0]} and element 1 is {numbered[1]}.",
            stacklevel=1,
        )
    return numbered


def source_names(path: PathLike) -> list[str]:
    """Those of a source list or of the index of a far-field set, in the elements' order."""
    text = read_text(path)
    if is_index(text):
        return [source.name for source in read_index(Path(path))]
    if header := _HEADER.search(text):
        rows = [cells for _, cells in split_rows(text[header.start() :], header[1])[1:]]
        return list(_in_order([cells[0] for cells in rows], (), path))
    raise InputError(
        f"{path}: is neither a source list that HFSS saved nor the index of a far-field set."
    )


def sources_of_patterns(array: Array) -> tuple[str, ...]:
    """The sources that the elements' patterns came from, if those are an HFSS set."""
    return array.patterns.hfss_sources if isinstance(array.patterns, SpherePatterns) else ()
