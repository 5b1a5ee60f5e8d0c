"""EZNEC's far-field table: a block for each azimuth or elevation slice."""

import re
from dataclasses import replace

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.delimited.blocks import BLOCK, stacked
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import Column, TextTable
from beamhil.lut.readers.delimited.stated import stated_hz
from beamhil.lut.readers.formats._far_field import Line, filled_lines, numbers_of
from beamhil.lut.readers.formats._file import SourceFile

_SLICE = re.compile(r"(Azimuth|Elevation) Pattern\b[^=\n]{0,60}=\s*([-+]?\d+(?:[.,]\d+)?)\s*deg")
_REFERENCE = re.compile(r"Reference\s*=\s*([-+]?\d+(?:[.,]\d+)?)\s*dBi")
_TITLE = re.compile(r"\S+(?:\s+(?:dB|Pha)\b)?")
_FIX = "Save the table from EZNEC again."


def matches(file: SourceFile) -> bool:
    return "Tot dB" in file.head and bool(_SLICE.search(file.head))


def read(file: SourceFile) -> TextTable:
    slices: list[tuple[dict[str, str | float], str, list[Line]]] = []
    keys: dict[str, str | float] = {}
    rows: list[Line] = []
    for line, text in filled_lines(file.text):
        if found := _SLICE.match(text):
            fixed = "Elevation (°)" if found[1] == "Azimuth" else "Azimuth (°)"
            rows = []
            slices.append(({**keys, fixed: float(found[2].replace(",", "."))}, found[1], rows))
        elif text.startswith("Frequency") and (known_hz := stated_hz(text)):
            keys, rows = {"frequency_hz": max(known_hz)}, []
        else:
            rows.append((line, text))
    if not slices:
        raise InputError(f"{file.source}: no line starts with `Azimuth Pattern`. {_FIX}")
    reference = _REFERENCE.search(file.head)
    reference_dbi = number(reference[1]) if reference else None
    parts = [(keys, _slice(file.source, swept, own, reference_dbi)) for keys, swept, own in slices]
    if len({swept for _, swept, _ in slices}) > 1:
        parts = [({**keys, BLOCK: str(k)}, table) for k, (keys, table) in enumerate(parts, 1)]
    return replace(stacked(file.source, parts), basis="simulated")


def _slice(source: str, swept: str, lines: list[Line], reference_dbi: float | None) -> TextTable:
    while lines and not re.match(r"[-+]?\d", lines[-1][1]):
        lines.pop()
    if len(lines) < 2 or "Tot dB" not in lines[0][1]:
        raise InputError(f"{source}: has a slice with no titles or no rows. {_FIX}")
    titles = [" ".join(title.split()) for title in _TITLE.findall(lines[0][1])]
    values = numbers_of(lines[1:], len(titles), source, _FIX).T
    columns = [Column(1, f"{swept} {titles[0]}", values[0])]
    for title, own in zip(titles[1:], values[1:], strict=True):
        if title.endswith("Pha"):
            columns.append(Column(len(columns) + 1, f"{title}se (°)", own))
        elif title.endswith("dB") and reference_dbi is not None and not title.startswith("Ax"):
            columns.append(Column(len(columns) + 1, f"{title}i", own + reference_dbi))
        else:
            columns.append(Column(len(columns) + 1, title, own))
    return TextTable(source, tuple(columns), np.array([k for k, _ in lines[1:]]))
