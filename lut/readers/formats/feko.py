"""Feko's `.ffe`: a block for each configuration, request and frequency, under its `#` keys.

See "Far Fields (.FFE)" in the Feko User Guide:
https://help.altair.com/feko/topics/feko/user_guide/appendix/files_native_ffe_format_feko_r.htm
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import FLOOR_DB, FloatArray
from beamhil.lut.readers.delimited.cells import number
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

_FILE_TYPE = re.compile(r"(?im)^\s*##\s*File Type:\s*Far ?field")
_FIELDS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_GAIN = re.compile(r"((?:reali[sz]ed)?gain|directivity)\(total\)")
_NAMES = {
    "configurationname": "configuration",
    "requestname": "request",
    "characteristicmodeindex": "mode",
    "incidentwavedirection": "incidence",
}
_EXPORT_AGAIN = "Export it again from Feko."


@dataclass
class _Block:
    source: str
    line: int
    keys: dict[str, str] = field(default_factory=dict)
    """By their letters alone, in lower case."""
    titles: list[str] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)

    def refusal(self, fault: str, fix: str = _EXPORT_AGAIN) -> InputError:
        return InputError(f"{self.source}: the block at line {self.line} {fault}. {fix}")

    @property
    def frequency_hz(self) -> float:
        frequency_hz = number(self.keys.get("frequency", ""))
        if frequency_hz is None or not 0 < frequency_hz < math.inf:
            raise self.refusal("has no `#Frequency:` in hertz")
        return frequency_hz

    @property
    def gain(self) -> str | None:
        """What its columns in dBi are called, if it has any."""
        return next((found[1] for t in self.titles if (found := _GAIN.fullmatch(t))), None)

    def frame(self) -> FloatArray:
        def vector(key: str, default: str) -> FloatArray:
            text = self.keys.get(key, default).strip("()").replace(",", " ") or default
            return numbers_of([(self.line, text)], 3, self.source, _EXPORT_AGAIN)[0]

        u, v = vector("uvector", "1 0 0"), vector("vvector", "0 1 0")
        return frame_of(vector("origin", "0 0 0"), u, np.cross(u, v), self.source)

    def columns(self) -> dict[str, FloatArray]:
        if missing := [title for title in _FIELDS if title not in self.titles]:
            raise self.refusal(
                f"has no column {missing[0]}", "Request the far field in spherical coordinates."
            )
        counts = [number(self.keys.get(f"noof{axis}samples", "")) for axis in ("theta", "phi")]
        if math.prod(count or 0 for count in counts) != len(self.rows) or not self.rows:
            raise self.refusal(f"has {len(self.rows):,} rows, which is not its θ × φ samples")
        values = numbers_of(self.rows, len(self.titles), self.source, _EXPORT_AGAIN)
        return dict(zip(self.titles, values.T, strict=True))


def matches(file: SourceFile) -> bool:
    return file.suffix == ".ffe" or _FILE_TYPE.search(file.head) is not None


def read(file: SourceFile) -> TextTable:
    blocks = _blocks(file)
    values = [block.columns() for block in blocks]
    counts = [len(block.rows) for block in blocks]
    columns: dict[str, NDArray[Any]] = {
        "frequency_hz": np.repeat([block.frequency_hz for block in blocks], counts)
    }
    for title, names in _names(blocks).items():
        columns[title] = np.repeat(names, counts)
    numbers = np.vstack([np.column_stack([own[title] for title in _FIELDS]) for own in values])
    columns |= {"theta_deg": numbers[:, 0], "phi_deg": numbers[:, 1]}
    levels, notes = field_columns(complex_pairs(numbers[:, 2:]), numbers[:, 1]), []
    if all(block.gain for block in blocks):
        del levels["total_db"]
        for part in ("total", "theta", "phi"):
            found = [own.get(f"{b.gain}({part})") for b, own in zip(blocks, values, strict=True)]
            if len(known := [own for own in found if own is not None]) == len(blocks):
                title = "total_dbi" if part == "total" else f"gain_{part}_dbi"
                columns[title] = np.maximum(np.concatenate(known), FLOOR_DB)
        kinds = " or ".join(
            sorted({str(block.gain).replace("dgain", "d gain") for block in blocks})
        )
        notes.append(f"Levels in dBi are Feko's {kinds}, and those in dB are r·E in volts.")
    lines = np.array([line for block in blocks for line, _ in block.rows])
    frames = [(block.line, block.frame()) for block in blocks]
    return far_field_table(file.source, columns | levels, lines, notes, frames)


def _blocks(file: SourceFile) -> list[_Block]:
    blocks: list[_Block] = []
    for line, text in filled_lines(file.text):
        if text.startswith(("**", "##")):
            continue
        if text[0] == "#" and (not blocks or blocks[-1].rows):
            blocks.append(_Block(file.source, line))
        if not blocks:
            break
        key, colon, value = text.partition(":")
        if text[0] == "#" and colon:
            blocks[-1].keys[re.sub("[^a-z]", "", key.lower())] = value.strip()
        elif text[0] in '#"':
            # Further header lines hold units.
            titles = re.findall(r'"([^"]*)"', text.lower().replace(" ", "").replace("'", ""))
            blocks[-1].titles = blocks[-1].titles or titles
        else:
            blocks[-1].rows.append((line, text))
    if not blocks:
        raise InputError(
            f"{file.source}: does not start with the `#` keys of a far field. {_EXPORT_AGAIN}"
        )
    return blocks


def _names(blocks: list[_Block]) -> dict[str, NDArray[Any]]:
    """What tells apart the blocks of one frequency. `set` counts those that nothing does."""
    names: dict[str, NDArray[Any]] = {}
    keys = [(block.frequency_hz,) for block in blocks]
    for key, title in _NAMES.items():
        own = [block.keys.get(key) or "unnamed" for block in blocks]
        finer: list[Any] = [(*before, name) for before, name in zip(keys, own, strict=True)]
        if len(set(finer)) > len(set(keys)):
            names[title], keys = np.array(own, dtype=object), finer
    seen: dict[Any, int] = {}
    sets = []
    for found in keys:
        seen[found] = seen.get(found, 0) + 1
        sets.append(seen[found])
    return names | ({"set": np.array(sets, dtype=float)} if max(sets) > 1 else {})
