"""Files of embedded element patterns: the pattern CSV."""

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.array import Array, ElementPatterns
from beamhil.lut.errors import InputError
from beamhil.lut.patterns import CutPatterns
from beamhil.lut.storage import PathLike, read_text, write_file


def read_patterns(
    path: PathLike,
    array: Array,
    include_position_phase: bool | None = None,
    polarisation: str = "auto",
) -> ElementPatterns:
    """The patterns of `array`'s elements, with the position phase taken out."""
    rows = np.loadtxt(read_text(path).splitlines()[1:], delimiter=",")
    (frequencies, f), (angles, a), (elements, e) = (
        np.unique(column, return_inverse=True) for column in rows.T[:3]
    )
    if len(elements) != array.elements:
        raise InputError(f"{path}: has {len(elements)} elements, not {array.elements}.")
    values = np.zeros((len(frequencies), len(angles), len(elements)), dtype=complex)
    values[f, a, e] = rows[:, 3] + 1j * rows[:, 4]
    if include_position_phase is not False:
        values /= [array.at(frequency).position_phase(angles) for frequency in frequencies]
    return CutPatterns(frequencies, angles, values, str(path))


def write_pattern_csv(
    path: PathLike, array: Array, frequencies_hz: ArrayLike, angles_deg: ArrayLike
) -> None:
    """Write the array's response, position phase included, as a pattern CSV."""
    lines = ["frequency_hz,angle_deg,element,real,imag"]
    angles = np.asarray(angles_deg, dtype=float)
    for frequency_hz in np.atleast_1d(frequencies_hz):
        for element, values in enumerate(array.at(float(frequency_hz)).response(angles).T):
            lines += [
                f"{frequency_hz:.15g},{angle:.12g},{element},{value.real:.9g},{value.imag:.9g}"
                for angle, value in zip(angles, values, strict=True)
            ]
    write_file(path, "\n".join(lines) + "\n")
