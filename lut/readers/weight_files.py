"""Files of weights: a table of dB and degrees, MATLAB's, HFSS's source list and `synth`'s JSON."""

import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_BEAMS, check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.readers.delimited.columns import listing
from beamhil.lut.readers.hfss_sources import is_source_list, read_sources
from beamhil.lut.readers.mat_file import mat_variables
from beamhil.lut.readers.single_table import single_table, small_file
from beamhil.lut.readers.title_words import DB, DEG, PHASE, RAD, title_of
from beamhil.lut.readers.weight_sheet import looks_like_db, sheet_weights, table_weights

_MOVED_WAVELENGTHS = 1e-4

Named = dict[str, ComplexArray]


def read_weights(path: PathLike, array: Array, sources: Sequence[str] = ()) -> Named:
    """Each beam's weights, by its name or else by its number from 1.

    `sources` is HFSS's name for each element, where that is known.
    """
    if Path(path).suffix.lower() == ".mat":
        found = _from_mat(path, array.elements)
    elif table := single_table(file := small_file(path), names=r"(?i)(?!sheet\d).+"):
        found = table_weights(table, array)
    elif (text := file.text).lstrip().startswith("{"):
        found = _from_json(text, path, array)
    elif is_source_list(text):
        found = {"1": np.array(list(read_sources(text, path, sources).values()))}
    elif re.search(r"(?im)^.*\bsource\b.*\n.*\d[WV]\b", text[:2000]):
        raise InputError(f"{path}: an HFSS source list has the header Source,Magnitude,Phase.")
    else:
        found = sheet_weights(text, str(path), array)
    if not found:
        raise InputError(f"{path}: holds no weights. Is it the right file?")
    check_size_limit(len(found), MAX_BEAMS, f"beams in {path}", "Keep fewer.")
    for name, weights in found.items():
        what = f"{path}: beam {name!r}" if len(found) > 1 else f"{path}:"
        if weights.shape != (array.elements,):
            raise InputError(
                f"{what} has {weights.size} weights, and the array has {array.elements} elements. "
                "Give one for each."
            )
        if not np.isfinite(weights).all() or not 1e-30 < np.abs(weights).max() < 1e30:
            raise InputError(f"{what} needs weights that are all finite, and not all 0.")
    return {name: weights / np.abs(weights).max() for name, weights in found.items()}


def _from_json(text: str, path: PathLike, array: Array) -> Named:
    try:
        document = json.loads(text)
        beams = [beam for beam in document.get("beams", [document]) if beam["weights"]]
        found = {str(b["name"]): np.array(b["weights"], dtype=float) @ [1, 1j] for b in beams}
        for beam in beams:
            _warn_if_moved(beam, path, array)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            f"{path}: is not the JSON of designs, whose beams each have a name and weights "
            "as [re, im] pairs. Export a table's in the format `weights`."
        ) from None
    if len(found) < len(beams):
        raise InputError(f"{path}: two beams have the same name. Rename one.")
    return found


def _warn_if_moved(beam: dict[str, Any], path: PathLike, array: Array) -> None:
    then = np.array(beam.get("positions_wavelengths", ()), dtype=float)
    if len(then) == array.elements:
        then = then.reshape(len(then), -1)
        now = array.at(beam.get("frequency_hz")).positions_wavelengths[:, : then.shape[1]]
        if np.abs(then - now).max() > _MOVED_WAVELENGTHS:
            warnings.warn(f"{path}: was made for other element positions.", stacklevel=1)


def _from_mat(path: PathLike, elements: int) -> Named:
    variables = mat_variables(path)
    numeric = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.ndim == 2
    }
    fitting = [name for name, value in numeric.items() if elements in (*value.shape, value.size)]
    chosen = ["weights"] if "weights" in numeric else fitting
    if len(chosen) != 1:
        raise InputError(
            f"{path}: has {len(chosen) or 'no'} variables with {elements} weights, among: "
            f"{listing(list(variables))}. Save the one that is meant as `weights`."
        )
    weights, names = numeric[chosen[0]].astype(complex), _mat_names(variables.get("names"))
    what = f"{path}: `{chosen[0]}` is {weights.shape[0]} × {weights.shape[1]}"
    if elements not in weights.shape:
        raise InputError(
            f"{what}, and the array has {elements} elements. Give each beam as one row, in the "
            "elements' order, which on a grid is row by row."
        )
    if weights.shape == (elements, elements) and elements > 1 and not names:
        raise InputError(
            f"{what}, so its beams could be rows or columns. Make them rows, and add `names`, a "
            "cell array with the name of each."
        )
    weights = weights if weights.shape[1] == elements else weights.T
    if not names and not weights.imag.any():
        _require_voltages(weights.real, chosen[0], fitting, path)
    names = names or [str(k + 1) for k in range(len(weights))]
    if not len(set(names)) == len(names) == len(weights):
        raise InputError(
            f"{path}: `names` needs {len(weights)} different names, one for each beam."
        )
    return dict(zip(names, weights, strict=True))


def _require_voltages(rows: FloatArray, name: str, fitting: list[str], path: PathLike) -> None:
    """Real numbers may be only half of the weights, or their dB and degrees."""
    parts = [own for own in fitting if title_of(own).says(f"{DB}|{PHASE}|{DEG}|{RAD}")]
    sizes = np.abs(rows).max(axis=1)
    if parts or any(map(looks_like_db, rows)) or (len(rows) == 2 and sizes[1] > 2 * sizes[0]):
        raise InputError(
            f"{path}: `{(parts or [name])[0]}` looks like dB or phases. Save complex numbers as "
            "`weights`, such as 10.^(gain_db/20) .* exp(1j*deg2rad(phase_deg))."
        )


def _mat_names(variable: Any) -> list[str]:
    """From a cell array, or from the padded rows of a character array."""
    if not isinstance(variable, np.ndarray):
        return []
    if variable.dtype.kind == "U":
        return [name.rstrip() for name in variable.ravel().tolist()]
    return ["".join(map(str, np.ravel(cell))) for cell in variable.ravel()]
