"""MDIF, as ADS, Microwave Office and network analysers write it: a block for each `VAR` value.

scikit-rf's reader needs a whole S-matrix, and rows that wrap just as the titles do.
"""

import re

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.readers.delimited.cells import number
from beamhil.lut.readers.delimited.columns import HZ_PER_UNIT, TextTable
from beamhil.lut.readers.formats import _network
from beamhil.lut.readers.formats._file import SourceFile
from beamhil.lut.readers.formats._network import Block

_START = re.compile(r"(?im)^[ \t]*BEGIN\b.*\n(?:[ \t]*(?:(?:[!#]|VAR\b).*)?\n)*[ \t]*%")
_TYPE = r"\((real|int|integer|string|complex|[0-3])\)"
_VAR = re.compile(rf"(?i)VAR\s+(.+?)\s*(?:{_TYPE})?\s*=\s*(.*)")
_TYPED = re.compile(rf"(?i)(.+){_TYPE}")
_FREQUENCY = re.compile(r"(?i)(?:.*\.)?(?:f|freq|frequency)(?:[_(]([kmg]?hz)\)?)?")
_OPTION_LINE = re.compile(r"(?i)#(?:\s*\b(?:[kmg]?hz|[syzgh]|db|ma|ri|r\s*[\d.]+)\b)+")
"""Outside a block, it holds for those below that have none of their own."""
_FIRST_OF_PAIR = re.compile(r"(?i)[ns](\d\d|\d+_\d+)x")

Lines = list[tuple[int, str]]


def matches(file: SourceFile) -> bool:
    return file.suffix in (".mdf", ".mdif") or _START.search(file.head) is not None


def read(file: SourceFile) -> TextTable:
    return _network.network_table(blocks(file), file.source)


def blocks(file: SourceFile) -> list[Block]:
    found: list[Block] = []
    variables: dict[str, str] = {}
    begun, body, above = 0, Lines(), Lines()
    for line, whole in enumerate(file.text.split("\n"), 1):
        if not (text := whole.partition("!")[0].strip()):
            continue
        word = text.split(maxsplit=1)[0].upper()
        if word == "VAR" and (variable := _VAR.fullmatch(text)):
            variables[variable[1]] = variable[3].strip("\"'")
        elif word == "BEGIN":
            if begun:
                raise _network.cut_short(file.source, begun)
            begun, body = line, [*above]
        elif word == "END" and begun:
            found += _blocks_in(body, dict(variables), begun, file.source)
            begun = 0
        elif begun and word != "REM":
            body.append((line, text))
        elif _OPTION_LINE.fullmatch(text):
            above = [(line, text)]
    if begun:
        raise _network.cut_short(file.source, begun)
    return _network.require_parameters(found, file.source)


def _blocks_in(body: Lines, variables: dict[str, str], line: int, source: str) -> list[Block]:
    """One, or one for each row where the rows step through another variable than frequency."""
    titles, options, rows = _parts(body)
    forms = [word for word in options if word in ("ri", "ma", "db")]
    # An option line has Touchstone's defaults. Without one, ADS writes hertz and RI.
    form = forms[0] if forms else "ma" if options else "ri"
    if {*options} & {*"yzgh"}:
        return []
    if rows and not titles:
        raise InputError(
            f"{source}: the block from line {line} has no titles. Add them above its rows, as in "
            "`% F n11x n11y n21x n21y n12x n12y n22x n22y`."
        )
    if not options and any(_FIRST_OF_PAIR.fullmatch(title) for title in titles):
        raise InputError(
            f"{source}: the block from line {line} does not say what its pairs of numbers are. Add "
            "an option line below BEGIN, as in `# GHz S DB R 50`."
        )
    reals, parameters = _columns(titles, rows, form, line, source)
    more, phaseless = _network.paired(reals.items())
    parameters = {name: own for name, own in (more | parameters).items() if _network.ports_of(name)}
    if not parameters:
        return []
    is_frequency = {name: _FREQUENCY.fullmatch(name) for name in (*reals, *variables)}
    name, found = next(((n, own) for n, own in is_frequency.items() if own), ("", None))
    if found is None:
        return []
    units = [word for word in ((found[1] or "").lower(), *options) if word in HZ_PER_UNIT]
    scale = HZ_PER_UNIT[units[0] if units else "ghz" if options else "hz"]
    first = next(iter(reals), name)
    if name in reals:
        frequencies_hz = reals[name] * scale
    else:
        text = variables.pop(name)
        hz = (number(text) or np.nan) * (1 if text.lower().endswith("hz") else scale)
        frequencies_hz = np.full(len(next(iter(parameters.values()))), hz)
    if first == name:
        return [Block(frequencies_hz, parameters, variables, line, phaseless)]
    return [
        Block(
            frequencies_hz[k : k + 1],
            {own: values[k : k + 1] for own, values in parameters.items()},
            variables | {first: f"{value:.12g}"},
            line,
            phaseless,
        )
        for k, value in enumerate(reals[first])
    ]


def _parts(body: Lines) -> tuple[list[str], list[str], Lines]:
    """The titles, the words of the option line, and the rows."""
    titles: list[str] = []
    options: list[str] = []
    rows = Lines()
    for line, text in body:
        if text[0] == "#":
            options = re.findall(r"[a-z]+", text.lower()) or ["s"]
        elif text[0] == "%" or (titles and not rows and number(text.split()[0]) is None):
            titles += re.sub(r"(?<=\d), (?=\d)", ",", text.strip("%\\")).split()
        else:
            rows.append((line, text))
    return titles, options, rows


def _columns(
    titles: list[str], rows: Lines, form: str, line: int, source: str
) -> tuple[dict[str, FloatArray], dict[str, ComplexArray]]:
    """The real columns and the complex ones, which take two numbers each. Rows may wrap."""
    names, widths = [], []
    for title in titles:
        typed = _TYPED.fullmatch(title)
        name, kind = (typed[1], typed[2].lower()) if typed else (title, "")
        names.append(name)
        widths.append(
            2 if kind in ("complex", "3") or (not kind and _network.ports_of(name)) else 1
        )
    if not any(re.match(r"(?i)[ns]\W?\d", name) for name in names):
        return {}, {}
    numbers, width = _network.numbers_in(rows, source), sum(widths)
    # A row may take several lines, but never starts in the middle of one.
    ends = np.cumsum([len(text.replace(",", " ").split()) for _, text in rows])
    if len(numbers) % width or not np.isin(np.arange(width, len(numbers), width), ends).all():
        raise InputError(
            f"{source}: the rows of the block from line {line} do not each have the {width} "
            "numbers that its titles name. Save it again, with decimal points."
        )
    table = numbers.reshape(-1, width).T
    reals, parameters = {}, {}
    for name, own, end in zip(names, widths, np.cumsum(widths), strict=True):
        if own == 2:
            values = _network.from_pairs(table[end - 2], table[end - 1], form)
            parameters[_network.parameter_name(name)] = values
        elif (pair := _FIRST_OF_PAIR.fullmatch(name)) and end < width:
            values = _network.from_pairs(table[end - 1], table[end], form)
            parameters[_network.parameter_name(f"S{pair[1]}")] = values
        else:
            reals[name] = table[end - 1]
    return reals, parameters
