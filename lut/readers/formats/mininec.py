"""MININEC's listing. Each `PATTERN DATA` table has zenith and azimuth angles, then gains in dBi."""

import re
from dataclasses import replace

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.delimited.blocks import BLOCK, stacked
from beamhil.lut.readers.delimited.columns import Column, TextTable
from beamhil.lut.readers.delimited.stated import stated_hz
from beamhil.lut.readers.formats._far_field import Line, filled_lines, numbers_of
from beamhil.lut.readers.formats._file import SourceFile

_HEADING = re.compile(r"\*+ +PATTERN DATA +\*+")
_ROW = re.compile(r"[-+]?\.?\d")
_TITLES = "zenith_deg", "azimuth_deg", "vertical_dbi", "horizontal_dbi", "total_dbi"
_FIX = "Copy the file again, or run MININEC again."


def matches(file: SourceFile) -> bool:
    return "MINI-NUMERICAL ELECTROMAGNETICS CODE" in file.head or bool(_HEADING.search(file.head))


def read(file: SourceFile) -> TextTable:
    patterns: list[tuple[dict[str, str | float], list[Line]]] = []
    keys: dict[str, str | float] = {}
    is_heading = in_table = False
    for line, text in filled_lines(file.text):
        if text.startswith("FREQUENCY") and (known_hz := stated_hz(text)):
            keys, in_table = {"frequency_hz": max(known_hz)}, False
        elif text.startswith("**"):
            is_heading, in_table = bool(_HEADING.match(text)), False
        elif is_heading and "PATTERN (DB)" in text:
            patterns.append((keys, []))
            is_heading, in_table = False, True
        elif in_table:
            patterns[-1][1].append((line, text))
    parts = []
    for keys, rows in patterns:
        while rows and not _ROW.match(rows[-1][1]):
            rows.pop()
        if rows:
            values = numbers_of(rows, len(_TITLES), file.source, _FIX).T
            columns = tuple(map(Column, range(1, 6), _TITLES, values))
            parts.append((keys, TextTable(file.source, columns, np.array([k for k, _ in rows]))))
    if not parts:
        raise InputError(
            f"{file.source}: has no pattern in dB. Run MININEC again, and ask for the far field "
            "in dBi."
        )
    if len({keys.get("frequency_hz") for keys, _ in parts}) < len(parts):
        parts = [({**keys, BLOCK: str(k)}, table) for k, (keys, table) in enumerate(parts, 1)]
    return replace(stacked(file.source, parts), basis="simulated")
