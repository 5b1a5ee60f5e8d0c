"""What a set of beams requires of a calibration, and in which directions.

The constants are empirical; benchmarks/bench_trim.py calibrates with them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamhil.calibration.acquisition.pace import Pace
from beamhil.calibration.estimation.lattice import Lattice
from beamhil.calibration.model.calibration import MAX_DIRECTIONS
from beamhil.calibration.settings import CalibrationSettings
from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.beams.beam import Beam, Sector
from beamhil.lut.beams.regions import lobe_width_deg, off_beam_deg, within_span
from beamhil.lut.beams.zones import raster, samples_deg
from beamhil.lut.core.size_limits import check_size_limit

_DEFAULT_NULL_DB = -40.0
"""The depth for which to prepare when a null states none."""
_PATTERNS_FROM_DB = -10.0
"""A limit at or below this needs the embedded element patterns."""
_DEEP_DB = -25.0
"""A limit at or below this needs them every `_STEP_DEG`; others, at twice that step."""
_STEP_DEG = 7.5
_NOTCH_PER_POINT_DEG = 10.0
TRIM_TRAVEL_DEG, _LOBE_MOVES = 25.0, 6
_MOST_DEEP_DIRECTIONS = 32
"""On a lattice, nulls and notches get directions of their own only if they are this few."""


class PatternPlan(NamedTuple):
    directions: Sequence[Position] = ()
    """The probe's, and then the others in scanning order."""
    lattice: Lattice | None = None
    """Set if they sample the whole aperture."""


@dataclass(frozen=True)
class Requirements:
    """The beams to prepare for, and what the bench can still do for them afterwards."""

    beams: Sequence[Beam]
    pace: Pace
    relies_on_trim: bool
    """Whether a trim will follow that has the readings and the moves to make up for the states."""
    elements: int = 1
    """They set the gain against which an envelope in dBi is taken."""
    infers: bool = False
    """Whether the verdict will be inferred from the element patterns."""

    def reach(self, at: Position) -> bool:
        return bool(self.pace.mount.reaches(at)[0])

    @property
    def wide_db(self) -> float:
        """The deepest limit on sidelobes, a mask or an envelope; 0 if there is none."""
        return min((db for beam in self.beams for db in _wide_db(beam, self.elements)), default=0.0)

    @property
    def deepest_db(self) -> float:
        return deepest_limit_db(self.beams, self.elements)

    @property
    def lobes_s(self) -> float:
        """About what a trim spends on reading sidelobes that the calibration leaves in doubt."""
        beams = sum(bool(_wide_db(beam, self.elements)) for beam in self.beams)
        return beams * _LOBE_MOVES * self.pace.move_s(TRIM_TRAVEL_DEG)

    @property
    def trim_points(self) -> int:
        """About how many directions a trim would have to work on, over all the beams."""
        widths_deg = [n.to_deg - n.from_deg for beam in self.beams for n in beam.notches]
        nulls = sum(len(beam.all_nulls) for beam in self.beams)
        return nulls + sum(max(1, math.ceil(w / _NOTCH_PER_POINT_DEG)) for w in widths_deg)

    def untrimmed_db(self, fixed_at: Position | None) -> float:
        """The deepest of the limits that are too wide for a trim, or away from a fixed probe."""
        if not self.relies_on_trim:
            return self.deepest_db
        levels_db = [0.0]
        for beam in self.beams:
            levels_db += _wide_db(beam, self.elements)
            if fixed_at:
                levels_db += [db for db, at in _narrow(beam) if at != fixed_at]
        return min(levels_db)


def deepest_limit_db(beams: Sequence[Beam], elements: int) -> float:
    """The lowest level that any beam must keep to; 0 if there is none."""
    wide_db = [db for beam in beams for db in _wide_db(beam, elements)]
    return min([*wide_db, *(db for beam in beams for db, _ in _narrow(beam))], default=0.0)


def _wide_db(beam: Beam, elements: int) -> list[float]:
    farthest_deg = 90 + float(off_beam_deg(beam, 0, 0))
    sloped = [piece.lowest_db(elements, farthest_deg) for piece in beam.envelope or ()]
    return [db for db in (beam.sidelobe_db, *(mask.max_db for mask in beam.masks), *sloped) if db]


def _narrow(beam: Beam) -> list[tuple[float, Position | None]]:
    """The depth of each notch and null, and its direction if it has only one."""
    nulls = [
        (null.depth_db or _DEFAULT_NULL_DB, Position(null.angle_deg, null.elevation_deg))
        for null in beam.all_nulls
    ]
    return [*((notch.depth_db, None) for notch in beam.notches if notch.depth_db), *nulls]


def needs_patterns(array: Array, needs: Requirements) -> bool:
    shaped = any(mask.min_db is not None for beam in needs.beams for mask in beam.masks)
    is_deep = shaped or needs.deepest_db <= _PATTERNS_FROM_DB
    return needs.infers or (is_deep and not array.has_embedded_patterns)


def samples_aperture(lattice: Lattice, needs: Requirements) -> bool:
    """Whether to read its lattice. On a long line a coarse cut is quicker, and the trim."""
    if not lattice.fits:
        return False
    if lattice.array.is_planar or needs.infers:
        return True
    each_s = lattice.array.elements * needs.pace.reading_s + needs.pace.settle_s
    extra_s = (lattice.count - 1 - 180 / _STEP_DEG) * each_s
    return not lattice.settings.pattern_step_deg and extra_s <= needs.lobes_s


def plan_patterns(
    array: Array, top_hz: float, needs: Requirements, settings: CalibrationSettings, first: Position
) -> PatternPlan:
    """Every null and notch, and around them the aperture's lattice or a coarse cut."""
    lattice = Lattice.of(array.at(top_hz), needs.pace, settings)
    is_whole = samples_aperture(lattice, needs)
    beams = needs.beams
    deep = not beams or needs.deepest_db <= _DEEP_DB
    step_deg = settings.pattern_step_deg or (_STEP_DEG if deep else 2 * _STEP_DEG)
    # Coupling reaches across the array, so a pattern can ripple as finely as the sidelobes do.
    fine_step_deg = min(lobe_width_deg(array), step_deg) / 2
    low, high = settings.pattern_span_deg or array.span_deg
    cut = [Position(angle_deg) for angle_deg in samples_deg(low, high, step_deg).tolist()]

    chosen, vectors = [first], unit_vectors(*first)[None]
    for candidates, separation_deg in (
        (_deep_directions(beams, fine_step_deg), fine_step_deg / 2),
        ([] if is_whole else cut, step_deg / 3),
    ):
        for position in dict.fromkeys(candidates):
            vector = unit_vectors(*position)
            if (
                np.degrees(np.linalg.norm(vectors - vector, axis=1).min()) > separation_deg
                and (not settings.pattern_span_deg or low <= position.angle_deg <= high)
                and (array.patterns is None or within_span(array, *np.array(position)))
                and needs.reach(position)
            ):
                chosen.append(position)
                vectors = np.vstack([vectors, vector])
                if is_whole and len(chosen) > _MOST_DEEP_DIRECTIONS:
                    return PatternPlan([first, *lattice.directions([first], ())], lattice)
                hint = "Raise calibration.pattern_step_deg, or set calibration.patterns = false."
                check_size_limit(len(chosen), MAX_DIRECTIONS, "pattern directions", hint)
    if is_whole:
        return PatternPlan([first, *lattice.directions([first], chosen[1:])], lattice)
    return PatternPlan([first, *sorted(chosen[1:], key=lambda at: at[::-1])])


def _deep_directions(beams: Sequence[Beam], step_deg: float) -> Iterator[Position]:
    for beam in beams:
        yield from (Position(null.angle_deg, null.elevation_deg) for null in beam.all_nulls)
    sectors: list[Sector] = [notch for beam in beams for notch in beam.notches]
    sectors += [mask for beam in beams for mask in beam.masks if (mask.max_db or 0) <= _DEEP_DB]
    for sector in dict.fromkeys(sectors):
        angles, elevations = raster(
            samples_deg(sector.from_deg, sector.to_deg, step_deg),
            samples_deg(sector.elevation_from_deg, sector.elevation_to_deg, step_deg),
        )
        yield from map(Position, angles.tolist(), elevations.tolist())
