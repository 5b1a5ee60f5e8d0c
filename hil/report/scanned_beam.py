"""One beam's scan at one frequency, and cuts through it along azimuth or elevation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.limits import WIDE_KINDS, Limit
from beamhil.lut.beams.regions import within_span
from beamhil.lut.beams.zones import samples_deg
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db
from beamhil.lut.far_field.field import pattern as far_field
from beamhil.lut.far_field.outline import Outline
from beamhil.measurement.measured_outline import scan_outline
from beamhil.measurement.scan_plan import SLACK_DEG, RegionGrid, ScanPlan
from beamhil.measurement.sweep import Pattern
from beamhil.report.rounding import numbers
from beamhil.verification.result import Check, MeasuredMetrics

_ENVELOPE_POINTS = 80
_GAP_STEPS = 2.5
_BEYOND_DEG = 0.5
"""A positioner may report a direction just beyond the span."""


@dataclass(frozen=True, eq=False)
class ScannedBeam:
    """A cut runs along `axis`, 0 for azimuth and 1 for elevation, at `at_deg` on the other."""

    beam: Beam
    plan: ScanPlan
    grids: dict[Limit, RegionGrid]
    pattern: Pattern
    column: int
    noise_rms: float
    figures: MeasuredMetrics | None
    marks_deg: FloatArray
    """The levels' worst points at all frequencies. A null's may lie beyond the scan's span."""
    array: Array
    weights: ComplexArray | None
    """The model at this frequency, which gives the prediction. `None` if it is not known."""

    @cached_property
    def magnitude(self) -> FloatArray:
        return np.abs(self.pattern.values[:, self.column])

    @cached_property
    def peak_db(self) -> float:
        if self.figures:
            return self.figures.peak_db
        return float(to_db(np.fmax.reduce(self.magnitude, initial=0.0)))

    @cached_property
    def outline(self) -> Outline | None:
        """Where the verdict ends the main lobe, if the beam states no width."""
        own, k = self.pattern, self.column
        readings = own.reported_deg, self.magnitude, self.noise_rms, own.uncertainty[:, k]
        return scan_outline(self.plan.array, self.beam, own.frequencies_hz[k], *readings)

    @cached_property
    def lattice_db(self) -> FloatArray:
        """Elevations × azimuths of the coarse lattice, against the peak. NaN where not read."""
        directions_deg = self.pattern.directions_deg.T
        column, row = (
            np.searchsorted(axis_deg, own_deg - SLACK_DEG).clip(max=len(axis_deg) - 1)
            for axis_deg, own_deg in zip(self.plan.axes_deg, directions_deg, strict=True)
        )
        nearest_deg = np.array([self.plan.axes_deg[0][column], self.plan.axes_deg[1][row]])
        on = (np.abs(nearest_deg - directions_deg) <= SLACK_DEG).all(axis=0)
        levels_db = np.full([len(axis_deg) for axis_deg in self.plan.axes_deg[::-1]], np.nan)
        levels_db[row[on], column[on]] = to_db(self.magnitude[on]) - self.peak_db
        return levels_db

    def steering_cut(self) -> dict[str, Any]:
        at_deg = self.beam.steer_elevation_deg
        return self._cut(
            0, at_deg, azimuth_readings(self.pattern, self.column, at_deg, self.peak_db)
        )

    def cuts_through(self, check: Check) -> list[dict[str, Any]]:
        """Both cuts through a level's worst point."""
        point_deg = np.array([check.angle_deg, check.elevation_deg], dtype=float)
        for limit, own in self.grids.items():
            # The positioner may have stopped just beside a null, or a notch's edge.
            if limit.name == check.subject and limit.kind not in WIDE_KINDS:
                point_deg = point_deg.clip(*np.reshape(own.zone.boxes[0], (2, 2)).T)
        return [
            self._cut(axis, point_deg[1 - axis], self._through(axis, point_deg, check))
            for axis in (0, 1)
        ]

    def relative_db(self, check: Check) -> float | None:
        """A level's value against the peak. `None` for any other check."""
        if check.measured_db is None or not is_located_level(check):
            return None
        gain_dbi = self.figures.gain_dbi if self.figures and check.is_envelope_in_dbi else 0.0
        return check.measured_db - (gain_dbi or 0.0)

    def _cut(self, axis: int, at_deg: float, measured: dict[str, Any]) -> dict[str, Any]:
        return {
            "axis": axis,
            "at_deg": round(float(at_deg), 2),
            "span_deg": self._span(axis),
            "measured": self._with_gaps(axis, measured),
            "predicted_db": numbers(self._predicted_db(axis, at_deg) - self._predicted_peak_db, 1),
            "limits": self._limits(axis, at_deg),
        }

    def _span(self, axis: int) -> tuple[float, float]:
        ends_deg = self.plan.elevation_span if axis else self.plan.span
        marks_deg = np.round(self.marks_deg[:, axis], 2).tolist()
        return min(*ends_deg, *marks_deg), max(*ends_deg, *marks_deg)

    def _step_deg(self, axis: int) -> float:
        return self.plan.elevation_step_deg if axis else self.plan.step_deg

    def _with_gaps(self, axis: int, line: dict[str, Any]) -> dict[str, Any]:
        """No line is drawn across directions that were not read."""
        angles_deg, levels_db = (np.array(line[key], float) for key in ("angle_deg", "level_db"))
        at = np.flatnonzero(np.diff(angles_deg) > _GAP_STEPS * self._step_deg(axis)) + 1
        middles_deg = (angles_deg[at - 1] + angles_deg[at]) / 2
        return {
            "angle_deg": numbers(np.insert(angles_deg, at, middles_deg)),
            "level_db": numbers(np.insert(levels_db, at, np.nan)),
        }

    def _samples_deg(self, axis: int, finer: int) -> FloatArray:
        return samples_deg(*self._span(axis), self._step_deg(axis) / finer)

    def _predicted_db(self, axis: int, at_deg: float) -> FloatArray:
        if (axis, at_deg) in self._predicted:
            return self._predicted[axis, at_deg]
        directions_deg = _directions_deg(axis, at_deg, self._samples_deg(axis, 4))
        known = within_span(self.array, *directions_deg.T)
        levels_db = np.full(len(known), np.nan)
        if self.weights is not None and known.any():
            levels_db[known] = to_db(far_field(self.array, self.weights, *directions_deg[known].T))
        return self._predicted.setdefault((axis, at_deg), levels_db)

    @cached_property
    def _predicted(self) -> dict[tuple[int, float], FloatArray]:
        return {}

    @cached_property
    def _predicted_peak_db(self) -> float:
        """On the steering cut or, since a beam may squint or be split, at the peak's elevation."""
        peak_deg = self.pattern.directions_deg[np.nan_to_num(self.magnitude).argmax(), 1]
        rows_deg = {self.beam.steer_elevation_deg, float(peak_deg)}
        return float(np.fmax.reduce([self._predicted_db(0, at) for at in rows_deg], axis=None))

    def _through(self, axis: int, point_deg: FloatArray, check: Check) -> dict[str, Any]:
        """The lattice interpolated onto the cut, the readings on it, and the point as judged."""
        at_deg, directions_deg = point_deg[1 - axis], self.pattern.directions_deg
        rows_db = self.lattice_db.T if axis else self.lattice_db
        between_db = _between_rows_db(self.plan.axes_deg[1 - axis], rows_db, at_deg)
        low_deg, high_deg = self.plan.span if axis else self.plan.elevation_span
        if not low_deg - _BEYOND_DEG <= at_deg <= high_deg + _BEYOND_DEG:
            between_db[:] = np.nan
        levels_db = dict(zip(numbers(self.plan.axes_deg[axis]), between_db, strict=True))
        on = np.abs(directions_deg[:, 1 - axis] - at_deg) <= SLACK_DEG
        read_db = to_db(self.magnitude[on]) - self.peak_db
        levels_db |= dict(zip(numbers(directions_deg[on, axis]), read_db, strict=True))
        levels_db[numbers(point_deg[axis])] = self.relative_db(check)
        angles_deg = sorted(levels_db)
        return {"angle_deg": angles_deg, "level_db": numbers([levels_db[a] for a in angles_deg])}

    def _limits(self, axis: int, at_deg: float) -> list[dict[str, Any]]:
        """Each limit's stretches along a cut, against the peak. One in dBi needs the gain."""
        pieces, gain_dbi = [], self.figures and self.figures.gain_dbi
        for limit, own in self.grids.items():
            zone = own.zone
            is_dbi = isinstance(zone, EnvelopeZone) and zone.is_dbi
            if limit.bound is None or (is_dbi and gain_dbi is None):
                continue
            along_deg = np.union1d(self._samples_deg(axis, 8), own.directions[:, axis])
            cut = _directions_deg(axis, at_deg, along_deg)
            inside = np.pad(self.plan.contains(self.beam, zone, cut, self.outline), 1)
            edges = np.flatnonzero(np.diff(inside)).reshape(-1, 2) - np.array([0, 1])
            for low, high in along_deg[edges]:
                levels_db = np.full(2, limit.bound)
                if isinstance(zone, EnvelopeZone):
                    points = _directions_deg(axis, at_deg, np.linspace(low, high, _ENVELOPE_POINTS))
                    levels_db = zone.ceiling_db(*points.T) - is_dbi * (gain_dbi or 0.0)
                span, levels = numbers([low, high]), numbers(levels_db)
                pieces.append({"kind": limit.kind, "span_deg": span, "levels_db": levels})
        return pieces


def is_located_level(check: Check) -> bool:
    return check.measured_db is not None and check.angle_deg is not None and check.kind != "gain"


def azimuth_readings(
    pattern: Pattern, column: int, elevation_deg: float, peak_db: float | None = None
) -> dict[str, Any]:
    """One row of a scan, against `peak_db` or else its own highest level."""
    row = np.abs(pattern.directions_deg[:, 1] - elevation_deg) <= SLACK_DEG
    level_db = to_db(pattern.values[row, column])
    top_db = np.fmax.reduce(level_db, initial=-np.inf) if peak_db is None else peak_db
    return {
        "angle_deg": numbers(pattern.reported_deg[row, 0]),
        "level_db": numbers(level_db - top_db),
    }


def _directions_deg(axis: int, at_deg: float, along_deg: FloatArray) -> FloatArray:
    directions_deg = np.full((len(along_deg), 2), at_deg, dtype=float)
    directions_deg[:, axis] = along_deg
    return directions_deg


def _between_rows_db(rows_deg: FloatArray, levels_db: FloatArray, at_deg: float) -> FloatArray:
    """Power is band-limited, so it is fitted: by a cubic through the four nearest rows.

    That cannot resolve a null, so it goes no more than 10 dB below the two nearest.
    """
    nearest = np.abs(rows_deg - at_deg).argsort()[:4]
    power, known_deg = 10 ** (levels_db[nearest] / 10), rows_deg[nearest]
    weights = [
        np.prod([(at_deg - other) / (own - other) for other in known_deg if other != own])
        for own in known_deg
    ]
    return 10 * np.log10(np.maximum(np.array(weights) @ power, power[:2].min(axis=0) / 10))
