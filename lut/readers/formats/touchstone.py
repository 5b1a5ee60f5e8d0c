"""Touchstone, through scikit-rf, after undoing what editors and locales do to it."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.formats._file import SourceFile
from beamhil.lut.readers.formats._network import Block, network_table, s_name

MOST_PORTS = 512
_SUFFIX = re.compile(r"\.(?:[syzgh](\d+)p|ts)", re.IGNORECASE)
_OPTION_LINE = re.compile(r"(?m)^[ \t]*#([^!\n]*)")
_OPTIONS = {"[kmg]?hz": "ghz", "[syzgh]": "s", "db|ma|ri": "ma"}
"""In scikit-rf's order, with the format's defaults."""
_DATA = re.compile(r"(?m)^[ \t]*[-+.\d][^!\n]*")
_NETWORK_ROW, _NOISE_ROW = 9, 5
"""The numbers in a two-port's rows."""


def is_touchstone(path: PathLike) -> bool:
    """True if the name ends in `.s2p`, `.ts` or the like."""
    return _SUFFIX.fullmatch(Path(path).suffix) is not None


def matches(file: SourceFile) -> bool:
    return is_touchstone(file.path)


def read(file: SourceFile) -> TextTable:
    return network_table(blocks(file), file.source)


def blocks(file: SourceFile) -> list[Block]:
    text, stated = file.text, file.suffix[2:-1]
    for ports in [stated or "0", *re.findall(r"(?i)\[number of ports\]\s*(\d+)", text)]:
        check_size_limit(
            float(ports), MOST_PORTS, f"ports in {file.source}", "Is it the right file?"
        )
    text = _plain_numbers(text)
    if stated == "2":
        text = _ascending(text)
    found = _OPTION_LINE.search(text)
    given = found[1].lower() if found else ""
    unit, kind, form, impedances = _options(given, file.source)

    def parsed(form: str, kind: str) -> tuple[FloatArray, ComplexArray]:
        line = f"# {unit} {kind} {form} r {impedances} "
        return _parsed(text.replace(found[0], line, 1) if found else f"{line}\n{text}", file)

    frequencies_hz, matrices = parsed(form, kind)
    if not len(frequencies_hz):
        raise InputError(f"{file.source}: has no data rows. Save it again from the instrument.")
    # Read as RI, the real parts are the numbers that the default takes for magnitudes.
    if form not in given.split() and (parsed("ri", "s")[1].real < 0).any():
        raise InputError(
            f"{file.source}: names no format, which means MA, and has negative magnitudes. Put DB "
            "or RI in its option line, as in `# GHz S DB R 50`."
        )
    places = np.ndindex(matrices.shape[1:])
    return [Block(frequencies_hz, {s_name(m + 1, n + 1): matrices[:, m, n] for m, n in places})]


def _options(given: str, source: str) -> list[str]:
    """The format lets them come in any order, and any be left out."""
    words, chosen = given.replace(",", ".").split(), []
    for pattern, default in _OPTIONS.items():
        own = next((word for word in words if re.fullmatch(pattern, word)), None)
        chosen.append(own or default)
        if own:
            words.remove(own)
    if not (rest := re.fullmatch(r"|r ?([\d(][-+\d.ej() ]*)?", " ".join(words))):
        raise InputError(
            f"{source}: is not valid Touchstone, with {' '.join(words)[:40]!r} in its option line. "
            "Write that line like `# GHz S DB R 50`, and start comments with `!`."
        )
    return [*chosen, rest[1] or "50"]


def _plain_numbers(text: str) -> str:
    """Commas are decimal marks where blanks or semicolons set the numbers apart."""
    text = text.replace("−", "-")
    if "," not in text and ";" not in text:
        return text
    data = "\n".join(row.strip() for row in _DATA.findall(text))
    is_separator = not re.search(r"[^,\s][ \t;]+[^,\s]", data)
    if not is_separator and "." in data:
        return _DATA.sub(lambda row: row[0].replace(";", " "), text)
    marks = str.maketrans(",;", "  " if is_separator else ". ")
    return _DATA.sub(lambda row: row[0].translate(marks), text)


def _ascending(text: str) -> str:
    """A two-port's falling frequency starts its noise data, whose rows are shorter than these."""
    rows = [row.split() for row in _DATA.findall(text)]
    network = [row for row in rows if len(row) == _NETWORK_ROW]
    if any(len(row) != _NOISE_ROW for row in rows[len(network) :]):
        return text
    try:
        frequencies = [float(row[0]) for row in network]
    except ValueError:
        return text
    if frequencies == sorted(frequencies):
        return text
    ordered = iter(" ".join(network[k]) for k in np.argsort(frequencies, kind="stable"))
    return _DATA.sub(lambda _: next(ordered, ""), text)


def _parsed(text: str, file: SourceFile) -> tuple[FloatArray, ComplexArray]:
    import skrf

    # `Network(path)` would try to unpickle the file.
    network = skrf.Network()
    stream = io.StringIO(text)
    stream.name = f"network{file.suffix}"
    try:
        with warnings.catch_warnings(action="ignore"):
            network.read_touchstone(stream)
        return np.asarray(network.f, dtype=float), np.asarray(network.s, dtype=complex)
    except Exception as error:  # scikit-rf has no error class of its own for a bad file.
        raise InputError(
            f"{file.source}: is not valid Touchstone ({error}). Check that it is whole, and that "
            "its extension gives the number of ports."
        ) from None
