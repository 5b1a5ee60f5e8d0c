"""The `[array]` section of a project, and the array that it describes."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from beamhil.lut.arrays.array import Array, ElementPatterns
from beamhil.lut.arrays.conformal import bent, tilts_deg
from beamhil.lut.arrays.lattice import Lattice, Sites
from beamhil.lut.arrays.shared_patterns import CosinePattern, Polarisation, shared_patterns
from beamhil.lut.arrays.sparse import Coarray, layout_gaps
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import ProjectPath, Schema
from beamhil.lut.core.size_limits import MAX_ELEMENTS, check_size_limit
from beamhil.lut.core.units import LIGHT_M_PER_S, FloatArray, hz_text
from beamhil.lut.readers.positions_file import LengthUnit, read_positions

Count = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
Length = Annotated[float, Field(ge=-1e12, le=1e12)]
Positions = Annotated[
    tuple[float | tuple[float, ...], ...], Field(min_length=1, max_length=MAX_ELEMENTS)
]
Diameter = Positive | tuple[Positive, Positive]
Rotations = Literal["sequential", "none"] | tuple[float, ...] | tuple[tuple[float, ...], ...]

_SPACINGS = ("spacing_mm", "spacing_wavelengths")
_PLACEMENTS = (*_SPACINGS, "positions_mm", "positions_wavelengths", "positions_file")
_DIAMETERS = ("diameter_mm", "diameter_wavelengths")
_ROW_KEYS = ("rows", "layout", "gaps")
_GRID_KEYS = (*_ROW_KEYS, *_DIAMETERS, "row_spacing_mm", "row_spacing_wavelengths", "lattice")
_EXCLUSIVE_KEYS = (
    ("row_spacing_mm", "row_spacing_wavelengths"),
    ("bend_radius_mm", "bend_radius_wavelengths"),
    ("layout", "gaps"),
    _DIAMETERS,
    ("patterns", "element_pattern", "cos_power_exponent", "cos_field_exponent"),
)
_SEQUENTIAL_DEG = ((0.0, 90.0), (270.0, 180.0))
"""Each element of a 2 × 2 tile is a quarter turn on from the last, going round the same way."""
_LEAST_GAP_WAVELENGTHS = 1e-3
_MOST_APERTURE_WAVELENGTHS = 10_000
"""These two only catch mistaken units."""


class PatternSettings(Schema):
    """How to read a file of embedded patterns. `[array]` and `[sim]` share these keys."""

    patterns: ProjectPath | None = None
    patterns_include_position_phase: bool | None = None
    """Absent: false for a set whose index gives its elements' positions, and true for the rest."""
    patterns_polarisation: Literal["auto", "theta", "phi", "x", "y", "rhcp", "lhcp"] = "auto"
    patterns_port: Annotated[int, Field(ge=1)] | None = None
    """Which of each element's ports, from 1, where a set has several at one position."""

    def applied_to(self, array: Array) -> Array:
        """`array` with these embedded patterns, or with none."""
        if self.patterns is None:
            return replace(array, patterns=None) if array.has_embedded_patterns else array
        from beamhil.lut.readers.pattern_csv import read_patterns

        patterns = read_patterns(
            self.patterns,
            array,
            self.patterns_include_position_phase,
            self.patterns_polarisation,
            self.patterns_port,
        )
        return replace(array, patterns=patterns)


class ArraySettings(PatternSettings):
    """Where the elements are. Element 0 is at the most negative x; a grid counts row by row."""

    elements: Count | None = None
    rows: Count = 1
    spacing_mm: Positive | None = None
    spacing_wavelengths: Positive | None = None
    row_spacing_mm: Positive | None = None
    row_spacing_wavelengths: Positive | None = None
    lattice: Literal["rectangular", "triangular"] = "rectangular"
    """Triangular: odd rows lie half a spacing towards +x. By default it is equilateral."""
    diameter_mm: Diameter | None = None
    diameter_wavelengths: Diameter | None = None
    """A round outline, or an ellipse's [width, height], which holds the elements' centres."""
    centre: Literal["element", "gap"] | None = None
    """What lies at the middle of a round outline. Absent: an element."""
    positions_mm: Positions | None = None
    positions_wavelengths: Positions | None = None
    positions_file: ProjectPath | None = None
    positions_unit: LengthUnit | None = None
    layout: str | None = None
    """A sparse layout of each row, on a grid whose step is the spacing."""
    gaps: Annotated[tuple[Count, ...], Field(min_length=1, max_length=MAX_ELEMENTS)] | None = None
    """The gaps within each row, in steps of the spacing."""
    bend_radius_mm: Length | None = None
    bend_radius_wavelengths: Length | None = None
    failed_elements: tuple[Annotated[int, Field(ge=0)], ...] = ()
    rotations_deg: Rotations | None = None
    """From +x towards +y: one for each element, or a tile of rows that repeats over a lattice."""
    polarisation: Polarisation | None = None
    element_pattern: ProjectPath | None = None
    cos_power_exponent: Annotated[float, Field(ge=0, le=100)] | None = None
    cos_field_exponent: Annotated[float, Field(ge=0, le=50)] | None = None

    @field_validator(*_DIAMETERS, "rotations_deg", mode="wrap")
    @classmethod
    def _one_of_its_forms(
        cls, value: Any, parse: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        """One message, where pydantic has one for each form that the value is not."""
        try:
            return parse(value)
        except ValidationError:
            forms = "a length above 0, or [width, height]"
            if info.field_name == "rotations_deg":
                forms = '"sequential", "none", a list of angles, or a list of rows of angles'
            raise ValueError(f"should be {forms}, but is {value!r:.60}") from None

    def _given(self, keys: tuple[str, ...]) -> list[str]:
        fields = type(self).model_fields
        return [key for key in keys if getattr(self, key) != fields[key].default]

    @model_validator(mode="after")
    def _one_placement(self) -> Self:
        given = self._given(_PLACEMENTS)
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"give exactly one of {', '.join(_PLACEMENTS)}{found}")
        for keys in _EXCLUSIVE_KEYS:
            if len(both := self._given(keys)) > 1:
                raise ValueError(f"give {both[0]} or {both[1]}, not both")
        diameter = self._given(_DIAMETERS)
        if self.centre and not diameter:
            raise ValueError("centre is for a round outline; give diameter_mm, or remove it")
        if self.positions_unit and not self.positions_file:
            raise ValueError("positions_unit is for positions_file; remove it")
        if given[0] not in _SPACINGS:
            self._check_list(given[0])
        elif not diameter:
            self._check_grid(given[0])
        elif others := self._given(_ROW_KEYS):
            raise ValueError(f"{diameter[0]} sets the rows, so {others[0]} has no use; remove it")
        return self

    def _check_list(self, key: str) -> None:
        if listed := self.positions_mm or self.positions_wavelengths:
            if self.elements not in (None, len(listed)):
                raise ValueError(
                    f"elements is {self.elements}, but {key} lists {len(listed)}; make them agree"
                )
            if len({np.shape(position) for position in listed}) > 1:
                raise ValueError(f"{key} mixes forms; write all as x, [x, y] or [x, y, z]")
        if others := self._given(_GRID_KEYS):
            raise ValueError(f"{key} places every element, so {others[0]} has no use; remove it")

    def _check_grid(self, key: str) -> None:
        if self.gaps is not None:
            placed = (len(self.gaps) + 1) * self.rows
            if self.elements not in (None, placed):
                raise ValueError(
                    f"elements is {self.elements}, but gaps place {placed}; make them agree"
                )
            check_size_limit(placed, MAX_ELEMENTS, "elements", "Split the array.")
        elif self.elements is None:
            raise ValueError(
                f"{key} needs `elements`, the number of elements in all, or a diameter"
            )
        elif self.elements % self.rows:
            raise ValueError(f"{self.elements} elements do not fill {self.rows} equal rows")
        elif self.layout is not None:
            layout_gaps(self.layout, self.elements // self.rows)
        if self.lattice == "triangular" and self.rows == 1:
            raise ValueError("a triangular lattice needs `rows`, 2 or more, or a diameter")

    def build(self, frequency_hz: float) -> Array:
        per_mm = frequency_hz / LIGHT_M_PER_S / 1e3
        with np.errstate(over="ignore", invalid="ignore"):
            positions, rotations_deg = self._placed(per_mm)
            # Clipped, so that an absurd position is refused for its extent and does not overflow.
            flat = Array.from_wavelengths(np.clip(positions, -1e100, 1e100), frequency_hz)
            self._check_extent(flat)
        array, tilts, radius = flat, np.zeros(flat.elements), self.bend_radius_wavelengths
        if self.bend_radius_mm is not None:
            radius = self.bend_radius_mm * per_mm
        if radius is not None:
            array, tilts = bent(flat, radius), tilts_deg(flat, radius)
        failed = tuple(sorted(set(self.failed_elements)))
        if failed and failed[-1] >= array.elements:
            raise InputError(f"array.failed_elements count from 0 to {array.elements - 1}.")
        if len(failed) == array.elements:
            raise InputError("array.failed_elements lists every element. At least one must work.")
        if self.patterns and rotations_deg.any():
            raise InputError(
                "array.patterns: embedded patterns hold each element's rotation already, so it "
                'would count twice. Write rotations_deg = "none".'
            )
        shared = shared_patterns(
            self._element(frequency_hz), rotations_deg, tilts, self.polarisation
        )
        return self.applied_to(replace(array, patterns=shared, failed=failed))

    def _element(self, frequency_hz: float) -> ElementPatterns | None:
        if self.cos_power_exponent is not None:
            return CosinePattern(self.cos_power_exponent)
        if self.cos_field_exponent is not None:
            return CosinePattern(2 * self.cos_field_exponent)
        if self.element_pattern is None:
            return None
        from beamhil.lut.readers.element_pattern import read_element_pattern

        return read_element_pattern(
            self.element_pattern, frequency_hz, self.patterns_polarisation, self.polarisation
        )

    def _placed(self, per_mm: float) -> tuple[FloatArray, FloatArray]:
        """The flat board's positions in wavelengths, and the elements' rotations in degrees."""
        sites, from_file_deg = None, None
        if self.positions_file is not None:
            listed = read_positions(self.positions_file, self.positions_unit)
            positions, from_file_deg = listed.in_wavelengths(per_mm), listed.rotations_deg
        elif self.positions_wavelengths is not None:
            positions = np.array(self.positions_wavelengths)
        elif self.positions_mm is not None:
            positions = np.array(self.positions_mm) * per_mm
        else:
            sites = self._sites(per_mm)
            positions = sites.positions
        if not len(positions) or self.elements not in (None, len(positions)):
            key = self._given(("positions_file", *_DIAMETERS))[0]
            fix = f"elements is {self.elements}. Make them agree" if self.elements else "needs one"
            raise InputError(f"array.{key} holds {len(positions)} elements, but {fix}.")
        if from_file_deg is None or self.rotations_deg == "none":
            return positions, self._rotations_deg(len(positions), sites)
        if self.rotations_deg is not None:
            raise InputError(
                f"array.rotations_deg: {self.positions_file} has rotations too. Keep one of them."
            )
        return positions, from_file_deg

    def _sites(self, per_mm: float) -> Sites:
        is_triangular = self.lattice == "triangular"
        step = self.spacing_wavelengths or (self.spacing_mm or 0) * per_mm
        row_step = self.row_spacing_wavelengths or (self.row_spacing_mm or 0) * per_mm
        row_step = row_step or step * (3**0.5 / 2 if is_triangular else 1)
        lattice = Lattice(step, row_step, is_triangular)
        if diameter := self.diameter_wavelengths or self.diameter_mm:
            width, height = np.broadcast_to(diameter, 2) * (per_mm if self.diameter_mm else 1)
            return lattice.ellipse(width, height, self.centre != "gap")
        columns = (self.elements or 0) // self.rows
        gaps = layout_gaps(self.layout, columns) if self.layout else self.gaps
        marks = np.array(Coarray.of_gaps(gaps).marks) if gaps else np.arange(columns)
        return lattice.rectangle(marks, self.rows)

    def _rotations_deg(self, elements: int, sites: Sites | None) -> FloatArray:
        stated = self.rotations_deg
        if stated is None or stated == "none":
            return np.zeros(elements)
        if stated == "sequential":
            is_line = sites and not sites.rows.any()
            stated = ((0.0, 90.0, 180.0, 270.0),) if is_line else _SEQUENTIAL_DEG
        if len({np.shape(row) for row in stated}) != 1 or not np.size(stated):
            raise InputError("array.rotations_deg: give a list of angles, or equal rows of them.")
        angles_deg = np.array(stated)
        if angles_deg.ndim == 2 and sites:
            return sites.tiled(angles_deg)
        if angles_deg.shape != (elements,):
            tile = ", or rows such as [[0, 180]] to repeat them" if sites else ""
            raise InputError(
                f"array.rotations_deg: give one angle for each of the {elements} elements{tile}."
            )
        return angles_deg

    def _check_extent(self, array: Array) -> None:
        key = self._given(_PLACEMENTS)[0]
        at = f"at {hz_text(array.frequency_hz)}"
        if not array.aperture_wavelengths <= _MOST_APERTURE_WAVELENGTHS:
            raise InputError(
                f"array.{key}: the array is {array.aperture_wavelengths:,.6g} wavelengths across "
                f"{at}, and the limit is {_MOST_APERTURE_WAVELENGTHS:,}. Check the units."
            )
        positions = array.positions_wavelengths
        for first, position in enumerate(positions[:-1]):
            gaps = np.linalg.norm(positions[first + 1 :] - position, axis=1)
            if gaps.min() >= _LEAST_GAP_WAVELENGTHS:
                continue
            pair = f"array.{key}: elements {first} and {first + 1 + gaps.argmin()}"
            if not gaps.min():
                raise InputError(f"{pair} are in the same place. Give each its own position.")
            raise InputError(
                f"{pair} are only {gaps.min():.2g} wavelengths apart {at}. "
                f"Check the units of {key} and frequency_hz."
            )
