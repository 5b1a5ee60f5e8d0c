"""The output listing of NEC-2, as nec2c, 4nec2 and the original Fortran write it."""

import re
from dataclasses import replace

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.formats._file import SourceFile

_BANNER = re.compile(r"(?<!MINI-)NUMERICAL ELECTROMAGNETICS CODE")
_FREQUENCY = re.compile(r"FREQUENCY\s*[:=]\s*(\d+\.?\d*(?:E[-+]\d+)?)\s*MHZ", re.IGNORECASE)
_TITLES = re.compile(r"\s*THETA\s+PHI\s+(\S+)\s+(\S+)\s+TOTAL")
# Fixed-width fields touch when a number fills one.
_ROW = re.compile(r"\s*(-?\d*\.\d\d)" * 5)
_HEADING = re.compile(r"^[ -]*- RADIATION PATTERNS -[ -]*$", re.MULTILINE)
_NAMES = {"VERT": "vertical", "HOR": "horizontal", "MAJOR": "major", "MINOR": "minor"}


def matches(file: SourceFile) -> bool:
    if _BANNER.search(file.head[:5000]):
        return True
    return "- RADIATION PATTERNS -" in file.text and bool(_HEADING.search(file.text))


def read(file: SourceFile) -> TextTable:
    """Every radiation pattern of a NEC2 listing. `rp_card` counts them at each frequency."""
    rows: list[list[float]] = []
    frequency_hz, pattern, names, inside = np.nan, 0, ["vertical", "horizontal"], False
    last_line = 0
    for number, line in enumerate(file.text.split("\n"), 1):
        if not inside and last_line == number - 2 > 0 and _ROW.match(line):
            raise InputError(
                f"{file.source}: line {number - 1} is not a row of the pattern. Copy the file "
                "again, or run NEC again."
            )
        if inside and (row := _ROW.match(line)):
            rows.append([frequency_hz, pattern, *map(float, row.groups())])
            last_line = number
        elif found := _FREQUENCY.search(line):
            frequency_hz, pattern, inside = float(found[1]) * 1e6, 0, False
        elif titles := _TITLES.match(line):
            pattern, inside, last_line = pattern + 1, True, number
            names = [
                next((name for start, name in _NAMES.items() if title.startswith(start)), title)
                for title in titles.groups()
            ]
        elif inside and "DEGREES" in line:
            last_line = number
        elif line.strip():
            inside = False
    if not rows:
        raise InputError(
            f"{file.source}: has no radiation pattern. Add an RP card and run NEC again."
        )
    labels = ["frequency_hz", "rp_card", "theta_deg", "phi_deg", *(f"{n}_dbi" for n in names)]
    columns = dict(zip([*labels, "total_dbi"], np.array(rows).T, strict=True))
    if np.isnan(frequency_hz):
        del columns["frequency_hz"]
    return replace(TextTable.of(file.source, columns), basis="simulated")
