"""Files of embedded element patterns: the pattern CSV, and the way in to solvers' sets."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beamhil.lut.arrays.array import Array, ElementPatterns, unit_vectors
from beamhil.lut.arrays.element_patterns import SampledPatterns
from beamhil.lut.arrays.position_phase import without_position_phase
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_MATRIX_CELLS, check_size_limit
from beamhil.lut.core.storage import PathLike, replacing
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text
from beamhil.lut.readers.cuts.columns import is_other_quantity
from beamhil.lut.readers.cuts.scales import MOST_RADIANS, InDegrees, with_degrees
from beamhil.lut.readers.delimited.columns import Column, TextTable, listing
from beamhil.lut.readers.far_field_grid import is_far_field
from beamhil.lut.readers.formats import read_table
from beamhil.lut.readers.pattern_ports import configuration_ports
from beamhil.lut.readers.pattern_sets import SetChoice, is_pattern_set, read_set, set_patterns
from beamhil.lut.readers.pattern_values import has_values, values_of

HEADER = "frequency_hz,angle_deg,element,real,imag"
_COORDINATES = {
    "frequency_hz": "freq|frequency",
    "angle_deg": "angle|azimuth|az",
    "element": "element",
}


@dataclass(frozen=True, eq=False)
class PatternGrid:
    """A pattern CSV as written. `values` is frequencies × azimuths × elevations × elements."""

    source: str
    frequencies_hz: FloatArray
    angles_deg: FloatArray
    elevations_deg: FloatArray
    values: ComplexArray

    @property
    def directions(self) -> FloatArray:
        return unit_vectors(self.angles_deg[:, None], self.elevations_deg)

    def patterns(self, array: Array, include_position_phase: bool | None) -> ElementPatterns:
        """These patterns as those of `array`'s elements."""
        if self.values.shape[-1] != array.elements:
            raise InputError(
                f"{self.source}: has {self.values.shape[-1]} elements, but the array has "
                f"{array.elements}. Make them agree."
            )
        values = without_position_phase(
            self.values,
            self.frequencies_hz,
            self.directions,
            array.positions_m,
            stated=include_position_phase,
            usual=True,
            source=self.source,
        )
        axes = self.frequencies_hz, self.angles_deg
        if self.elevations_deg.any():
            return SampledPatterns(*axes, values, self.source, self.elevations_deg)
        return SampledPatterns(*axes, values[:, :, 0], self.source)


def read_patterns(
    path: PathLike,
    array: Array,
    include_position_phase: bool | None = None,
    polarisation: str = "auto",
    port: int | None = None,
) -> ElementPatterns:
    """The patterns of `array`'s elements, from a pattern CSV or a solver's set.

    Unless `include_position_phase` says otherwise, only a set that lists its elements' positions
    lacks that phase. The result never has it. `polarisation` and `port` choose within a set.
    """
    path, choice = Path(path), SetChoice(include_position_phase, polarisation, port)
    if path.is_dir() or is_pattern_set(path):
        return read_set(path, array, choice)
    if path.suffix.lower() == ".ffd":
        raise InputError(
            f"{path}: is one element. Name its set's index, such as exportelement.txt."
        )
    table = read_table(path, HEADER)
    if is_far_field(table):
        return set_patterns(configuration_ports(table, array.elements), str(path), array, choice)
    if polarisation != "auto":
        raise InputError(f"{path}: holds one polarisation. Remove `patterns_polarisation`.")
    if port is not None:
        raise InputError(f"{path}: holds one port for each element. Remove `patterns_port`.")
    return pattern_grid(table).patterns(array, include_position_phase)


def is_pattern_table(table: TextTable) -> bool:
    return all(table.find(pattern) for pattern in _COORDINATES.values()) and has_values(table)


def pattern_grid(table: TextTable) -> PatternGrid:
    """The rows of a pattern CSV, in any order, as a full grid."""
    coordinates, values = _pattern_columns(table)
    axes, places = zip(*(np.unique(c, return_inverse=True) for c in coordinates), strict=True)
    frequencies_hz, angles_deg, elevations_deg, elements = axes
    if frequencies_hz[0] < 1e3:
        raise InputError(
            f"{table.source}: has a frequency of {frequencies_hz[0]:g} Hz. Write hertz, or title "
            "the column `frequency_ghz` or `frequency_mhz`."
        )
    if elements[0] not in (0, 1) or (np.diff(elements) != 1).any():
        found = listing([f"{element:g}" for element in elements])
        raise InputError(
            f"{table.source}: has elements {found}. Number them from 0 or from 1, with no gaps."
        )
    if len(angles_deg) < 2:
        raise InputError(f"{table.source}: has a single angle. Give each element's whole cut.")
    shape = tuple(map(len, axes))
    check_size_limit(
        math.prod(shape), MAX_MATRIX_CELLS, f"grid points in {table.source}", "Use one grid."
    )
    cells, first, cell_of_row = np.unique(
        np.ravel_multi_index(places, shape), return_index=True, return_inverse=True
    )
    if len(cells) < math.prod(shape):
        gap = np.append(cells != np.arange(len(cells)), True).argmax()
        f, angle, elevation, element = (
            axis[k] for axis, k in zip(axes, np.unravel_index(gap, shape), strict=True)
        )
        where = f"{angle:g}°" + (f", elevation {elevation:g}°" if shape[2] > 1 else "")
        raise InputError(
            f"{table.source}: has no row for element {element:g} at {where} and {hz_text(f)}. "
            "Give every element the same angles at every frequency."
        )
    if not values.any():
        raise InputError(f"{table.source}: every value is zero. Export the fields again.")
    differs = np.abs(values - values[first][cell_of_row]) > 1e-3 * np.abs(values).max()
    if differs.any():
        row = int(differs.argmax())
        raise InputError(
            f"{table.source}: lines {table.lines[first[cell_of_row[row]]]} and {table.lines[row]} "
            "give different values for one element, direction and frequency. Remove one."
        )
    grid = values[first].reshape(shape)
    return PatternGrid(table.source, frequencies_hz, angles_deg, elevations_deg, grid)


def _pattern_columns(table: TextTable) -> tuple[list[FloatArray], ComplexArray]:
    """Frequency, azimuth within ±180°, elevation and element, all finite, and the values."""
    titles = HEADER.split(",")
    if len(table.columns) == len(titles) and not any(c.title for c in table.columns):
        _require_parts(table)
        named = (replace(c, title=title) for c, title in zip(table.columns, titles, strict=True))
        table = replace(table, columns=tuple(named))
    found = {title: table.find(pattern) for title, pattern in _COORDINATES.items()}
    if missing := [title for title, column in found.items() if column is None]:
        raise InputError(
            f"{table.source}: has no column {', '.join(missing)}. A pattern CSV has the header "
            f"{HEADER}."
        )
    columns = [column for column in found.values() if column]
    if elevation := table.find("elevation|el"):
        columns.insert(2, elevation)
    for column in columns:
        table.finite(column)
    frequency, *angles, element = columns
    angle_deg, *elevation_deg = (_degrees(table, column) for column in angles)
    return [
        frequency.in_hz(),
        (angle_deg - 360.0 * (angle_deg > 180)).round(9),
        elevation_deg[0] if elevation_deg else np.zeros(len(angle_deg)),
        element.values,
    ], values_of(table)


def _require_parts(table: TextTable) -> None:
    """Untitled values are real and imaginary parts, unless the second runs round a turn alone."""
    first, second = (table.finite(column) for column in table.columns[-2:])
    is_phase = any(0.8 * turn < np.ptp(second) < 1.01 * turn for turn in (360, 2 * np.pi))
    if is_phase and (first.min() * first.max() >= 0 or np.ptp(first) < np.ptp(second) / 2):
        raise InputError(
            f"{table.source}: has no header, and its last column looks like a phase. Add one such "
            f"as {HEADER}, or with `magnitude_db,phase_deg` at its end."
        )


def _degrees(table: TextTable, column: Column) -> FloatArray:
    (own,) = with_degrees(replace(table, columns=(column,)), None).columns
    is_small = 0 < np.abs(own.values).max() <= MOST_RADIANS
    has_unit = isinstance(own, InDegrees) or own.says("deg\\w*") or len(own.distinct()) < 2
    if is_other_quantity(own) or (is_small and not has_unit):
        raise InputError(
            f"{table.source}: column {own.label} may not be in degrees. Give angles, and end "
            "their title with `_deg` or `_rad`."
        )
    return own.values


def write_pattern_csv(
    path: PathLike,
    array: Array,
    frequencies_hz: ArrayLike,
    angles_deg: ArrayLike,
    elevations_deg: ArrayLike | None = None,
) -> None:
    """Write the array's response, position phase included, at elevation 0° or on a raster."""
    rows_deg = np.zeros(1) if elevations_deg is None else np.ravel(elevations_deg)
    at_deg = [own.ravel() for own in np.meshgrid(np.ravel(angles_deg), rows_deg)]
    columns, count = HEADER.split(","), 1 + (elevations_deg is not None)
    columns[2:2] = ["elevation_deg"] * (count - 1)
    places = [",".join(f"{x:.12g}" for x in at) for at in zip(*at_deg[:count], strict=True)]
    with replacing(path) as file:
        file.write(f"{','.join(columns)}\n".encode())
        for frequency_hz in np.ravel(frequencies_hz).tolist():
            for element, values in enumerate(array.at(frequency_hz).response(*at_deg).T):
                rows = (
                    f"{frequency_hz:.15g},{place},{element},{v.real:.9g},{v.imag:.9g}\n"
                    for place, v in zip(places, values.tolist(), strict=True)
                )
                file.write("".join(rows).encode())
