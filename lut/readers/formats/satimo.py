"""Satimo's and MVG's text: `Frequency` in Hz, `Phi` and `Theta` in radians, with no units."""

import re
from dataclasses import replace

import numpy as np

from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.delimited.reader import parse_table
from beamhil.lut.readers.formats._file import SourceFile

_HEADER = re.compile(r"(?m)^Frequency\t+(?:Phi\t+Theta|Theta\t+Phi)\t")
_UNITS = {"Frequency": "Hz", "Phi": "rad", "Theta": "rad"}


def matches(file: SourceFile) -> bool:
    """Anybody may use these titles. The angles must be round in degrees, and not as written."""
    if not (header := _HEADER.search(file.head[:2000])):
        return False
    rows = re.findall(r"(?m)^\S+\t+(-?\d[.,]?\d*)\t+(-?\d[.,]?\d*)\t", file.head[header.end() :])
    angles = np.array([float(cell.replace(",", ".")) for row in rows for cell in row])

    def is_round(values: FloatArray) -> bool:
        return bool(np.allclose(values * 20, np.round(values * 20), rtol=0, atol=0.07))

    return is_round(np.degrees(angles)) and not is_round(angles)


def read(file: SourceFile) -> TextTable:
    table = parse_table(file.text, file.source, separator="\t")
    columns = tuple(
        replace(c, title=f"{c.title} ({_UNITS[c.title]})") if c.title in _UNITS else c
        for c in table.columns
    )
    note = "The angles have no unit. They are radians, as Satimo and MVG write them."
    return replace(table, columns=columns, notes=(*table.notes, note), basis="measured")
