"""CITIfile: packages of `VAR` lists and `DATA` arrays, in which the last variable runs fastest.

scikit-rf's reader needs a whole S-matrix, takes no `SEG_LIST`, and mixes up the values of two
swept variables.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import FloatArray
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.formats import _network
from beamhil.lut.readers.formats._file import SourceFile
from beamhil.lut.readers.formats._network import Block

_START = re.compile(r"(?im)^[ \t]*CITIFILE\s+A\.")
_FORMS = {"RI": "ri", "MAGANGLE": "ma", "MA": "ma", "DBANGLE": "db", "DB": "db"}
_ENDS = {"BEGIN": "END", "VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END"}
_MOST_POINTS = 5_000_000

Lines = list[tuple[int, str]]


@dataclass
class _Package:
    line: int
    name: str = ""
    variables: list[list[str]] = field(default_factory=list)
    """The words after each `VAR`: a name, a format and a count."""
    data: list[list[str]] = field(default_factory=list)
    """The words after each `DATA`: a name and a format."""
    lists: list[FloatArray] = field(default_factory=list)
    arrays: list[Lines] = field(default_factory=list)


def matches(file: SourceFile) -> bool:
    return _START.search(file.head) is not None


def read(file: SourceFile) -> TextTable:
    return _network.network_table(blocks(file), file.source)


def blocks(file: SourceFile) -> list[Block]:
    packages = _packages(file.text, file.source)
    are_named = len({package.name for package in packages}) > 1
    found = [block for own in packages for block in _blocks_in(own, are_named, file.source)]
    return _network.require_parameters(found, file.source)


def _packages(text: str, source: str) -> list[_Package]:
    packages: list[_Package] = []
    lines = ((k, own) for k, whole in enumerate(text.split("\n"), 1) if (own := whole.strip()))
    for line, own in lines:
        word, *rest = re.sub(r"(?<=\d), (?=\d)", ",", own).split()
        word = word.upper()
        if word == "CITIFILE":
            packages.append(_Package(line))
        elif not packages:
            continue
        elif word == "NAME":
            packages[-1].name = " ".join(rest)
        elif word in ("VAR", "DATA"):
            (packages[-1].variables if word == "VAR" else packages[-1].data).append(rest)
        elif word in _ENDS:
            body = _until(_ENDS[word], lines, line, source)
            if word == "BEGIN":
                packages[-1].arrays.append(body)
            else:
                listed = _segments if word == "SEG_LIST_BEGIN" else _network.numbers_in
                packages[-1].lists.append(listed(body, source))
    return packages


def _until(end: str, lines: Iterator[tuple[int, str]], begun: int, source: str) -> Lines:
    body = Lines()
    for line, text in lines:
        if text.upper() == end:
            return body
        if text[0] not in "#!":
            body.append((line, text))
    raise _network.cut_short(source, begun)


def _segments(body: Lines, source: str) -> FloatArray:
    """From lines of `SEG start stop count`."""
    found = [np.empty(0)]
    for line, text in body:
        numbers = _network.numbers_in([(line, text.upper().removeprefix("SEG"))], source)
        if len(numbers) != 3 or not numbers[2] >= 1:
            raise InputError(f"{source}: line {line} is not `SEG start stop count`. Fix that line.")
        count = numbers[2] + sum(map(len, found))
        check_size_limit(count, _MOST_POINTS, f"points in {source}", "Is it the right file?")
        found.append(np.linspace(numbers[0], numbers[1], int(numbers[2])))
    return np.concatenate(found)


def _blocks_in(package: _Package, is_named: bool, source: str) -> list[Block]:
    """One for each combination of the variables other than frequency."""
    if not any(words and _network.ports_of(words[0]) for words in package.data):
        return []
    shape = [len(values) for values in package.lists]

    def damaged(what: str) -> InputError:
        return InputError(
            f"{source}: in the package from line {package.line}, {what}. Save or copy it again."
        )

    if [words[2:] for words in package.variables] != [[str(count)] for count in shape]:
        raise damaged("the lists of values are not those that the VAR lines name")
    if len(package.arrays) != len(package.data):
        raise damaged(f"{len(package.data)} DATA lines have {len(package.arrays)} arrays")
    names = [words[0] for words in package.variables]
    axis = next((k for k, name in enumerate(names) if name.lower().startswith("freq")), None)
    if axis is None or not all(shape):
        return []
    parameters = {}
    for words, rows in zip(package.data, package.arrays, strict=True):
        if not (words and _network.ports_of(words[0])):
            continue
        numbers, form = _network.numbers_in(rows, source), _FORMS.get(words[-1].upper())
        if form is None or not len(numbers) == 2 * len(rows) == 2 * math.prod(shape):
            raise damaged(f"{words[0]} is not {math.prod(shape)} pairs in RI, MAGANGLE or DBANGLE")
        if package.name.upper() == "FORMATTED" and not numbers[1::2].any():
            raise InputError(
                f"{source}: holds {words[0]} as the screen showed it, with no unit and no phase. "
                "Save the corrected data array, and not the formatted one."
            )
        values = _network.from_pairs(numbers[::2], numbers[1::2], form).reshape(shape)
        parameters[_network.parameter_name(words[0])] = np.moveaxis(values, axis, -1)
    others = [(name, package.lists[k]) for k, name in enumerate(names) if k != axis]
    return [
        Block(
            package.lists[axis],
            {name: values[place] for name, values in parameters.items()},
            ({"package": package.name} if is_named else {})
            | {name: f"{own[k]:.12g}" for (name, own), k in zip(others, place, strict=True)},
            package.line,
        )
        for place in np.ndindex(*(len(own) for _, own in others))
    ]
