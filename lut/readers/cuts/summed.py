"""The cut of a whole array, as the sum of a file's embedded patterns."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.element_patterns import SpherePatterns
from beamhil.lut.arrays.position_phase import lacks_position_phase
from beamhil.lut.beams.regions import lobe_width_deg
from beamhil.lut.beams.zones import samples_deg
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray, to_db
from beamhil.lut.far_field.cut import Cut, CutChoice
from beamhil.lut.readers.delimited.columns import TextTable
from beamhil.lut.readers.pattern_csv import pattern_grid
from beamhil.lut.readers.pattern_sets import SetChoice, located, read_set


def csv_sum(table: TextTable, choice: CutChoice, array: Array | None) -> Cut:
    """The sum at the file's own angles. `table` is a pattern CSV's rows at one frequency."""
    grid = pattern_grid(table)
    frequency_hz, elements = float(grid.frequencies_hz[0]), grid.values.shape[-1]
    if len(grid.elevations_deg) > 1:
        raise InputError(
            f"{table.source}: holds several elevations. Choose one, as in "
            f"{spelt('where', {'elevation': '0'})}."
        )
    if choice.spacing_mm:
        spacing_wavelengths = choice.spacing_mm / 1e3 * frequency_hz / LIGHT_M_PER_S
        array = Array.line(elements, spacing_wavelengths, frequency_hz)
    if array and array.elements != elements:
        raise InputError(
            f"{table.source}: has {elements} elements, but the project has {array.elements}."
        )
    numbers = table.find("element")
    first = numbers.distinct()[0] if numbers else 0
    geometry = f"{spelt('spacing_mm')} or {spelt('array')}"
    if choice.position_phase is None and lacks_position_phase(grid.values, grid.directions):
        raise InputError(
            f"{table.source}: the elements' phases show that the position phase is left out. Add "
            f"{spelt('position_phase=False')} with {geometry}, or see one with "
            f"{spelt('where', {'element': f'{first:g}'})}."
        )
    if array is None and (choice.steer_deg or choice.position_phase is False):
        raise InputError(f"{table.source}: this sum needs the elements' positions. Add {geometry}.")
    elevation_deg, response = float(grid.elevations_deg[0]), grid.values[0, :, 0]
    array = array.at(frequency_hz) if array else None
    if array and choice.position_phase is False:
        response = response * array.position_phase(grid.angles_deg, elevation_deg)
    cut = _steered(table.source, grid.angles_deg, response, array, choice.steer_deg)
    return replace(cut, frequency_hz=frequency_hz, other_deg=elevation_deg)


def set_sum(path: Path, choice: CutChoice, array: Array | None) -> Cut:
    """The azimuth cut of the set with this index or folder, placed as in a project."""
    index = located(path)
    if array is None:
        raise InputError(
            f"{index}: is a set of embedded patterns. Add {spelt('array')} to sum its array, or "
            "name one port's file."
        )
    array = array.at(choice.frequency_hz)
    own = array.patterns
    # A project that names this set has said which polarisation and port it means.
    if not (isinstance(own, SpherePatterns) and index.samefile(own.source)):
        own = read_set(index, array, SetChoice(choice.position_phase))
        array = replace(array, patterns=own)
    angles_deg = samples_deg(*array.span_deg, min(0.1, lobe_width_deg(array) / 40))
    cut = _steered(str(index), angles_deg, array.response(angles_deg), array, choice.steer_deg)
    note = (
        f"The level is that of the {own.polarisation} polarisation, interpolated between the "
        "solver's angles."
    )
    return replace(
        cut, basis="simulated", frequency_hz=array.frequency_hz, notes=(*cut.notes, note)
    )


def _steered(
    source: str,
    angles_deg: FloatArray,
    response: ComplexArray,
    array: Array | None,
    steer_deg: float | None,
) -> Cut:
    """F(θ) = Σₙ wₙ·aₙ(θ), where wₙ is 1, or the conjugate geometric phase towards `steer_deg`."""
    elements = response.shape[1]
    if array and steer_deg:
        weights = array.position_phase(steer_deg)[0].conj()
        note = f"The {elements} elements were summed with equal gains, steered to {steer_deg:g}°."
    else:
        weights = np.ones(elements, dtype=complex)
        note = f"The {elements} elements were summed with equal weights; see {spelt('steer_deg')}."
    return Cut(angles_deg, to_db(response @ weights), source, notes=(note,))
