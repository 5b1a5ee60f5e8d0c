"""Which directions a beam's limits need: coarse everywhere, fine at nulls, notches and edges.

Samples lie on lattices that all beams share, so that one stop of the positioner serves many.
Directions are rows of (azimuth, elevation) in degrees.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.limits import Limit, difference_axis, judged_limits, limits_of
from beamhil.lut.beams.regions import limit_frequencies_hz, mainlobe_deg, off_beam_deg
from beamhil.lut.beams.zones import Zone, raster
from beamhil.lut.core.units import FloatArray
from beamhil.lut.far_field.outline import Outline
from beamhil.project.project import Project

SLACK_DEG = 1e-4
_ROUND_STEPS_DEG = (4, 3, 2, 1.5, 1, 0.8, 0.5, 0.4, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.001)
_SAMPLES_PER_LOBE = 4
_SAMPLES_PER_NOTCH = 6
Span = tuple[float, float]


def distinct(*directions: FloatArray) -> FloatArray:
    """The directions with none repeated, in rows of equal elevation and ascending azimuth."""
    rounded = np.round(np.concatenate(directions), 4) + 0.0
    packed = np.unique(rounded[:, 1] + 1j * rounded[:, 0])
    return np.column_stack([packed.imag, packed.real])


def between(directions: FloatArray, span: Span, elevation_span: Span) -> NDArray[np.bool_]:
    low, high = np.array([span, elevation_span]).T
    return np.all((low - SLACK_DEG <= directions) & (directions <= high + SLACK_DEG), axis=1)


def reachable(project: Project, directions: FloatArray) -> FloatArray:
    """The directions within the positioner's soft limits, or those that a scanner's plane holds."""
    if project.plane:
        return directions[project.plane.is_valid(directions, project.array.frequency_hz)]
    return directions[project.capabilities("positioner").mount.reaches(directions)]


def strong_direction(array: Array, beam: Beam) -> FloatArray:
    """The steering direction, or the side of it for a difference beam."""
    aim = np.array([beam.steer_deg, beam.steer_elevation_deg], dtype=float)
    if (axis := difference_axis(beam)) is not None:
        aim[axis] -= np.copysign(mainlobe_deg(array, beam) / 2, aim[axis])
    return aim


def ladder_deg(span: Span, step_deg: float) -> FloatArray:
    """The span's two ends, and the multiples of the step between them."""
    multiples = np.arange(np.ceil(span[0] / step_deg), np.floor(span[1] / step_deg) + 1)
    return np.unique(np.round([*span, *(multiples * step_deg)], 4))


def grid(angles_deg: FloatArray, elevations_deg: FloatArray) -> FloatArray:
    hint = "Narrow verify.span_deg or verify.elevation_span_deg, or state a larger verify.step_deg."
    return np.column_stack(raster(angles_deg, elevations_deg, hint=hint))


@dataclass(frozen=True, eq=False)
class RegionGrid:
    """The directions that one zone needs, and how near a reading must be to stand for one."""

    zone: Zone
    directions: FloatArray
    reach_deg: float


@dataclass(frozen=True, eq=False)
class ScanPlan:
    array: Array
    span: Span
    elevation_span: Span
    step_deg: float
    elevation_step_deg: float
    lobes_deg: tuple[float, float]
    """The width of a lobe in azimuth and in elevation."""

    @classmethod
    def of(cls, project: Project, beams: Iterable[Beam]) -> Self:
        """A lobe is about 1/(D/λ + ½) rad wide for an aperture D, at the beams' top frequency."""
        array, settings = project.array, project.settings.verify
        top_hz = max((max(limit_frequencies_hz(array, b)) for b in beams), default=None)
        extents = np.ptp(array.at(top_hz).positions_wavelengths, axis=0)
        # Depth adds to the aperture that is seen from the side.
        lobes_deg = np.degrees(1 / (np.hypot(extents[:2], extents[2]) + 0.5))
        most_deg = 4 if array.is_planar else 2
        steps_deg = [
            settings.step_deg
            or next((s for s in _ROUND_STEPS_DEG if s <= min(wanted, most_deg)), 0.001)
            for wanted in lobes_deg / _SAMPLES_PER_LOBE
        ]
        return cls(
            array,
            _overlap(array.span_deg, settings.span_deg),
            _overlap(array.elevation_span_deg, settings.elevation_span_deg),
            steps_deg[0],
            steps_deg[1],
            tuple(lobes_deg.tolist()),
        )

    @property
    def axes_deg(self) -> tuple[FloatArray, FloatArray]:
        return (
            ladder_deg(self.span, self.step_deg),
            ladder_deg(self.elevation_span, self.elevation_step_deg),
        )

    @property
    def coarse(self) -> FloatArray:
        return grid(*self.axes_deg)

    @property
    def outline(self) -> FloatArray:
        """A few directions all over the spans."""
        return grid(ladder_deg(self.span, 10), ladder_deg(self.elevation_span, 10))

    @property
    def whole(self) -> Self:
        """The plan for every direction in which the array is judged."""
        return replace(self, span=self.array.span_deg, elevation_span=self.array.elevation_span_deg)

    @property
    def is_narrowed(self) -> bool:
        whole = self.whole
        return (self.span, self.elevation_span) != (whole.span, whole.elevation_span)

    def is_covered_by(self, directions: FloatArray) -> bool:
        from scipy.spatial import KDTree

        return bool(KDTree(directions).query(self.coarse)[0].max() <= self.reach_deg)

    @property
    def reach_deg(self) -> float:
        steps = [self.step_deg, self.elevation_step_deg if self.array.is_planar else 0.0]
        return 0.75 * float(np.linalg.norm(steps))

    def principal_cuts(self, beam: Beam) -> FloatArray:
        """The azimuth cut through the steering direction, and on a planar array its twin."""
        steer = np.array([[beam.steer_deg, beam.steer_elevation_deg]])
        across = grid(ladder_deg(self.span, self.step_deg), steer[:, 1])
        upright = grid(steer[:, 0], ladder_deg(self.elevation_span, self.elevation_step_deg))
        return distinct(steer, across, upright)

    def in_mainlobe(
        self, beam: Beam, directions: FloatArray, outline: Outline | None = None
    ) -> NDArray[np.bool_]:
        """`outline` is the measured main lobe of a beam that states no width."""
        if outline:
            return outline.holds(*directions.T)
        width_deg = mainlobe_deg(self.array, beam)
        return off_beam_deg(beam, *directions.T) < width_deg - SLACK_DEG

    def in_span(self, directions: FloatArray) -> NDArray[np.bool_]:
        return between(directions, self.span, self.elevation_span)

    def contains(
        self, beam: Beam, zone: Zone, directions: FloatArray, outline: Outline | None = None
    ) -> NDArray[np.bool_]:
        if zone.kind == "sidelobe":
            return self.in_span(directions) & ~self.in_mainlobe(beam, directions, outline)
        if zone.kind == "envelope":
            return self.in_span(directions) & zone.holds(*directions.T)
        return between(directions, zone.boxes[0][:2], zone.boxes[0][2:])

    def rims(self, zone: EnvelopeZone) -> list[FloatArray]:
        """The unbroken stretches of a ring's edges that lie within the span."""
        found = []
        for arc in map(np.column_stack, zone.rims(min(self.step_deg, self.elevation_step_deg))):
            within = self.in_span(arc)
            runs = np.split(np.arange(len(arc)), np.flatnonzero(np.diff(within)) + 1)
            found += [arc[run] for run in runs if within[run].all()]
        return found

    def grids(self, beam: Beam) -> dict[Limit, RegionGrid]:
        """One for each of the beam's levels."""
        return {x: self._grid(beam, x.zone) for x in limits_of(self.array, beam) if x.zone}

    def directions(self, beam: Beam, is_inferred: bool = False) -> FloatArray:
        """Everything to read for one beam.

        An inferred direction costs nothing, so the maximum is then sought beyond the span too.
        """
        parts = [self.coarse, self.principal_cuts(beam)]
        if is_inferred and self.is_narrowed:
            limits = judged_limits(self.array, beam)
            if not limits or any(limit.kind == "floor" for limit in limits):
                parts.append(self.whole.coarse)
        for own in self.grids(beam).values():
            parts.append(own.directions)
            if own.zone.kind == "null":
                # The flanks give the slope, which turns an error of position into one of level.
                flanks = own.directions + np.array([[-0.25, 0], [0.25, 0]]) * self.step_deg
                parts.append(flanks[between(flanks, self.span, (-90, 90))])
        return distinct(*parts)

    def _grid(self, beam: Beam, zone: Zone) -> RegionGrid:
        if zone.lobe_bound:
            # Only the readings show where the main lobe ends, so all of it is needed too.
            rim = np.column_stack(zone.bound_rim(self.step_deg))
            return RegionGrid(zone, distinct(self.coarse, rim[self.in_span(rim)]), self.reach_deg)
        if zone.kind == "sidelobe":
            own = np.column_stack((zone.cone.rim if zone.cone else zone.samples)(self.step_deg / 2))
            off_deg = off_beam_deg(beam, *own.T)
            rim = own[np.abs(off_deg - mainlobe_deg(self.array, beam)) < SLACK_DEG]
            wanted = distinct(self.coarse, rim)
            return RegionGrid(zone, wanted[self.contains(beam, zone, wanted)], self.reach_deg)
        if isinstance(zone, EnvelopeZone):
            inside = self.coarse[self.contains(beam, zone, self.coarse)]
            return RegionGrid(zone, distinct(inside, *self.rims(zone)), self.reach_deg)
        across, up = zone.boxes[0][:2], zone.boxes[0][2:]
        step_deg = _fine_step_deg(self.step_deg, across[1] - across[0])
        rise_deg = _fine_step_deg(self.elevation_step_deg, up[1] - up[0])
        wanted = grid(ladder_deg(across, step_deg), ladder_deg(up, rise_deg))
        return RegionGrid(zone, wanted, step_deg if len(wanted) > 1 else SLACK_DEG)


def _overlap(own: Span, allowed: Span) -> Span:
    low, high = np.clip(allowed, *own)
    return float(low), float(high)


def _fine_step_deg(coarse_deg: float, width_deg: float) -> float:
    """Halves of the coarse step, until a sector's own ripple is resolved."""
    step_deg = coarse_deg / 2
    while step_deg > width_deg / _SAMPLES_PER_NOTCH and step_deg > coarse_deg / 16:
        step_deg /= 2
    return step_deg
