"""What Touchstone, MDIF, CITI and Keysight CSV all hold: S-parameters against frequency."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, from_db, to_db
from beamhil.lut.readers.delimited.columns import Column, TextTable

MOST_CELLS = 30_000_000
_S = r"S(\d)(\d)|S[\[(]?(\d{1,4})[,_] ?(\d{1,4})[\])]?"
_QUANTITY = re.compile(r"(?i)([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([a-z°µ%]*)")
_PARTS = {
    "db": r"(?:log ?mag)?\W*db|log ?mag",
    "mag": r"(?:lin ?)?mag(?:\W*u)?",
    "deg": r"(?:phase|ang|angle)?\W*(?:deg|°)|phase|ang|angle",
    "re": r"real\W*u?|re|(?<=\d)r",
    "im": r"imag\w*\W*u?|im|(?<=\d)i",
}
_PART_IN_TITLE = re.compile(
    r"(?i)(.+?)[ _(]*(?<![a-z])(?:{})\)?".format(
        "|".join(f"(?P<{k}>{v})" for k, v in _PARTS.items())
    )
)


@dataclass(frozen=True, eq=False)
class Block:
    """One sweep of frequency, in the file's order."""

    frequencies_hz: FloatArray
    parameters: dict[str, ComplexArray]
    """By `parameter_name`."""
    variables: dict[str, str] = field(default_factory=dict)
    """What else was swept, with its value as the file writes it."""
    line: int = 1
    phaseless: frozenset[str] = frozenset()
    """The parameters that were saved as magnitudes alone."""


def ports_of(name: str) -> tuple[int, int] | None:
    """The receiving port and the driven one, from `S21`, `S10,2` or `S[2,1]`."""
    if not (found := re.fullmatch(_S, name.strip().upper())):
        return None
    to_port, from_port = (int(port) for port in found.groups() if port)
    return to_port, from_port


def s_name(to_port: int, from_port: int) -> str:
    return f"S{to_port}{',' * (max(to_port, from_port) > 9)}{from_port}"


def parameter_name(name: str) -> str:
    """One spelling for each S-parameter. Another trace, such as `B/R1`, keeps its name."""
    return s_name(*ports) if (ports := ports_of(name)) else name.strip().upper()


def quantity(text: str) -> tuple[float, str] | None:
    """A variable's number and unit, as in `0.4mm`."""
    found = _QUANTITY.fullmatch(text)
    return (float(found[1]), found[2]) if found else None


def from_pairs(first: FloatArray, second: FloatArray, form: str) -> ComplexArray:
    """`form` is Touchstone's `ri`, `ma` or `db`. Angles are in degrees."""
    with np.errstate(over="ignore", invalid="ignore"):
        if form == "ri":
            return np.asarray(first + 1j * second)
        return from_db(first, second) if form == "db" else first * from_db(0, second)


def paired(
    columns: Iterable[tuple[str, FloatArray]],
) -> tuple[dict[str, ComplexArray], frozenset[str]]:
    """The parameters in columns such as `S21(DB)` and `S21(DEG)`, and those with no phase."""
    traces: dict[str, dict[str, FloatArray]] = {}
    for title, numbers in columns:
        if found := _PART_IN_TITLE.fullmatch(title.replace('"', "").strip()):
            traces.setdefault(parameter_name(found[1]), {}).setdefault(
                str(found.lastgroup), numbers
            )
    parameters, phaseless = {}, set()
    for name, parts in traces.items():
        size = "db" if "db" in parts else "mag"
        if {"re", "im"} <= parts.keys():
            parameters[name] = from_pairs(parts["re"], parts["im"], "ri")
        elif size in parts:
            parameters[name] = from_pairs(parts[size], parts.get("deg", np.zeros(1)), size[:2])
            phaseless |= set() if "deg" in parts else {name}
    return parameters, frozenset(phaseless)


def numbers_in(lines: Sequence[tuple[int, str]], source: str) -> FloatArray:
    """Every number on these numbered lines, which blanks or commas set apart."""
    numbers: list[float] = []
    for line, text in lines:
        try:
            numbers += map(float, text.replace(",", " ").split())
        except ValueError:
            raise InputError(
                f"{source}: line {line} has {text[:40]!r} where numbers belong. Fix that line."
            ) from None
    return np.array(numbers)


def cut_short(source: str, line: int) -> InputError:
    return InputError(
        f"{source}: the block from line {line} has no END, so the file is cut short. Save or copy "
        "it again."
    )


def require_parameters(blocks: list[Block], source: str) -> list[Block]:
    """Those that hold any. Others hold noise figures or the like."""
    if not (held := [block for block in blocks if block.parameters and block.frequencies_hz.size]):
        raise InputError(
            f"{source}: holds no S-parameters against frequency. Save them, as dB and degrees or "
            "as real and imaginary parts."
        )
    return held


def network_table(blocks: Sequence[Block], source: str, only: str | None = None) -> TextTable:
    """Each variable, `frequency_hz`, and each parameter (or `only` one) in dB and degrees."""
    counts = [len(block.frequencies_hz) for block in blocks]
    names = [only] if only else [*dict.fromkeys(n for block in blocks for n in block.parameters)]
    cells = 2 * len(names) * sum(counts)
    check_size_limit(cells, MOST_CELLS, f"cells in {source}", "Save fewer parameters.")
    titled = []
    for name in dict.fromkeys(name for block in blocks for name in block.variables):
        title, values = _variable_column(name, [block.variables.get(name, "") for block in blocks])
        titled.append((title, np.repeat(values, counts)))
    titled.append(("frequency_hz", np.concatenate([block.frequencies_hz for block in blocks])))
    for name in names:
        values = np.concatenate(
            [
                b.parameters.get(name, np.full(n, np.nan))
                for b, n in zip(blocks, counts, strict=True)
            ]
        )
        titled.append((f"{name} (dB)", to_db(values)))
        if not any(name in block.phaseless for block in blocks):
            titled.append((f"{name} phase (deg)", np.angle(values, deg=True)))
    columns = tuple(Column(k, *item) for k, item in enumerate(titled, 1))
    return TextTable(source, columns, np.repeat([block.line for block in blocks], counts))


def _variable_column(name: str, texts: list[str]) -> tuple[str, np.ndarray]:
    """Numbers, if all are in one unit, which joins the title."""
    found = [own for own in map(quantity, texts) if own]
    if len(found) < len(texts) or len({unit for _, unit in found}) > 1:
        return name, np.array(texts, dtype=object)
    unit = found[0][1]
    return name + f" ({unit})" * bool(unit), np.array([number for number, _ in found])
