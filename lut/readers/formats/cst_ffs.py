"""CST's far-field source, `.ffs`: `//` lines name the values that follow. Fields are r·E in volts.

See "Farfield Source File Format" in the help of CST Microwave Studio 2013.
"""

import re

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.formats._far_field import (
    Line,
    complex_pairs,
    far_field_table,
    field_columns,
    filled_lines,
    frame_of,
    numbers_of,
)
from beamhil.lut.readers.formats._file import SourceFile

_TITLE = re.compile(r"(?im)^\s*//\s*CST Farfield Source File")
_HEAD_LINES = 6
"""The version, the data type, the number of frequencies, the position, and the z and x axes."""
_EXPORT_AGAIN = "Export it again from CST, as a far-field source of version 3."


def matches(file: SourceFile) -> bool:
    return file.suffix == ".ffs" or _TITLE.search(file.head) is not None


def read(file: SourceFile) -> TextTable:
    source = file.source
    lines = [line for line in filled_lines(file.text) if not line[1].startswith("//")]

    def take(start: int, count: float, width: int, what: str) -> FloatArray:
        if not 1 <= count <= len(lines) - start or count % 1:
            raise InputError(f"{source}: lacks some of its {what}. {_EXPORT_AGAIN}")
        return numbers_of(lines[start : start + int(count)], width, source, _EXPORT_AGAIN)

    _require_far_field(lines, source)
    count = take(2, 1, 1, "header")[0, 0]
    origin_m, z, x = take(3, 3, 3, "header")
    # Three powers stand before each frequency.
    frequencies_hz = take(_HEAD_LINES, 4 * count, 1, "frequencies")[3::4, 0]
    if count % 1 or frequencies_hz.min() <= 0 or len(set(frequencies_hz)) < count:
        raise InputError(f"{source}: each block needs its own frequency, in hertz. {_EXPORT_AGAIN}")
    start, blocks, numbers = _HEAD_LINES + 4 * len(frequencies_hz), [], []
    for _ in frequencies_hz:
        samples = take(start, 1, 2, "frequencies").prod()
        blocks.append(take(start + 1, samples, 6, f"{samples:,.0f} rows at a frequency"))
        numbers += [line for line, _ in lines[start + 1 : start + 1 + len(blocks[-1])]]
        start += 1 + len(blocks[-1])
    if start < len(lines):
        raise InputError(
            f"{source}: line {lines[start][0]} is past the samples that the file promises. "
            + _EXPORT_AGAIN
        )
    rows = np.vstack(blocks)
    columns = {
        "frequency_hz": np.repeat(frequencies_hz, [len(block) for block in blocks]),
        "theta_deg": rows[:, 1],
        "phi_deg": rows[:, 0],
    } | field_columns(complex_pairs(rows[:, 2:]), rows[:, 0])
    frames = [(0, frame_of(origin_m, x, z, source))]
    notes = ["The levels are r·E in volts, in dB."]
    return far_field_table(source, columns, np.array(numbers), notes, frames)


def _require_far_field(lines: list[Line], source: str) -> None:
    kind = lines[1][1] if len(lines) > 1 else ""
    if kind.lower() != "farfield":
        raise InputError(
            f"{source}: has {kind[:40]!r} where the data type `Farfield` belongs. {_EXPORT_AGAIN}"
        )
