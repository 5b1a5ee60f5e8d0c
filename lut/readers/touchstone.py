"""One S-parameter from a Touchstone file, through scikit-rf."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from beamhil.lut.arrays.element_patterns import frequency_weights
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.storage import PathLike, read_text
from beamhil.lut.core.units import ComplexArray, FloatArray

_SUFFIX = re.compile(r"\.(?:[syzgh](\d+)p|ts)", re.IGNORECASE)
_MOST_PORTS = 512


def is_touchstone(path: PathLike) -> bool:
    """True if the name ends in `.s2p`, `.ts` or the like."""
    return _SUFFIX.fullmatch(Path(path).suffix) is not None


def read_parameter(path: PathLike, parameter: str = "S21") -> tuple[FloatArray, ComplexArray]:
    """Ascending frequencies in hertz, and the parameter at each. Write `S10,2` past nine ports."""
    _ports(parameter)
    frequencies_hz, matrices = read_matrices(path)
    return frequencies_hz, parameter_in(frequencies_hz, matrices, parameter, path)


def _ports(parameter: str) -> list[int]:
    ports = re.fullmatch(r"S(\d)(\d)|S(\d{1,4})[,_](\d{1,4})", parameter.strip().upper())
    if ports is None:
        raise InputError(f"{parameter!r} is not an S-parameter. Write it like S21 or S10,2.")
    return [int(port) for port in ports.groups() if port]


def parameter_in(
    frequencies_hz: FloatArray, matrices: ComplexArray, parameter: str, path: PathLike
) -> ComplexArray:
    """One parameter of what `read_matrices` gave for `path`."""
    to_port, from_port = _ports(parameter)
    count = matrices.shape[1]
    if not (1 <= to_port <= count and 1 <= from_port <= count):
        raise InputError(
            f"{path}: has {count} port{'s' * (count > 1)}, so no {parameter}. "
            f"Choose a parameter such as {'S21' if count > 1 else 'S11'}."
        )
    values = matrices[:, to_port - 1, from_port - 1]
    if not (np.isfinite(values).all() and np.isfinite(frequencies_hz).all()):
        raise InputError(f"{path}: {parameter} is not finite at every point. Measure it again.")
    return values


def parameter_at(path: PathLike, frequencies_hz: list[float], parameter: str) -> list[complex]:
    """The parameter at frequencies within the data, linear in its real and imaginary parts."""
    known_hz, values = read_parameter(path, parameter)
    return [
        complex(sum(weight * values[k] for k, weight in frequency_weights(known_hz, hz, str(path))))
        for hz in frequencies_hz
    ]


def read_matrices(path: PathLike) -> tuple[FloatArray, ComplexArray]:
    """Ascending frequencies in hertz, and the S-matrix at each."""
    import skrf

    suffix = _SUFFIX.fullmatch(Path(path).suffix)
    if suffix is None:
        raise InputError(f"{path}: is not named as a Touchstone file. Give a .s2p, .sNp or .ts.")
    text = read_text(path)
    for ports in [suffix[1] or "0", *re.findall(r"(?i)\[number of ports\]\s*(\d+)", text)]:
        check_size_limit(float(ports), _MOST_PORTS, f"ports in {path}", "Is it the right file?")
    # `Network(path)` would try to unpickle the file.
    network = skrf.Network()
    file = io.StringIO(text)
    file.name = f"network{suffix[0].lower()}"
    try:
        with warnings.catch_warnings(action="ignore"):
            network.read_touchstone(file)
        frequencies_hz, matrices = network.f, network.s
    except Exception as error:  # scikit-rf has no error class of its own for a bad file.
        raise InputError(
            f"{path}: is not valid Touchstone ({error}). Check that it is whole, and that its "
            "extension gives the number of ports."
        ) from None
    if not len(frequencies_hz):
        raise InputError(f"{path}: has no data rows. Save it again from the instrument.")
    frequencies_hz, first = np.unique(np.asarray(frequencies_hz, dtype=float), return_index=True)
    return frequencies_hz, np.asarray(matrices, dtype=complex)[first]
