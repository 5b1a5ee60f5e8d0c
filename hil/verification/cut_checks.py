"""A beam's limits, judged on one cut. A limit that the cut does not cover has not passed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.limits import GAIN_DBI, LOST_BEAM_DB, WIDE_KINDS, Limit, judged_limits
from beamhil.lut.beams.regions import (
    Region,
    grid_step_deg,
    lobe_width_deg,
    mainlobe_deg,
    off_beam_deg,
)
from beamhil.lut.beams.zones import Zone, samples_deg
from beamhil.lut.core.units import FLOOR_DB, FloatArray, from_db, to_db
from beamhil.lut.far_field.cut import Cut
from beamhil.lut.far_field.outline import Outline
from beamhil.measurement.dips import SAMPLES_PER_LOBE, dip_of_cut, magnitude_between
from beamhil.measurement.interpolation import parabolic_peaks
from beamhil.measurement.lobe_fit import LEAST_GAP, Lobe, Row, fit_lobe
from beamhil.measurement.measured_outline import cut_outline, cut_roughness_db, highest_shoulder
from beamhil.project.settings import VerifySettings
from beamhil.verification.advice import round_down
from beamhil.verification.envelope_checks import unread_piece
from beamhil.verification.result import Assumption, Check, compared
from beamhil.verification.unscanned import about_envelopes, about_the_maximum

_NEAR_ENOUGH_DB = 0.4
"""A level between readings that is known within this range is judged by its middle."""
_IN_PLANE_DEG = 0.05
_MISSES_BEAM = "The cut does not pass through the steering direction."
_NOT_DBI = "The file's levels are not in dBi."
_OUTSIDE_PLANE = "The limit reaches outside the plane of this cut."


@dataclass(frozen=True, eq=False)
class CutChecker:
    """`array` is at the cut's frequency."""

    cut: Cut
    array: Array
    beam: Beam
    settings: VerifySettings

    @cached_property
    def reference_db(self) -> float | None:
        """The main beam's peak, if the cut passes through the steering direction."""
        angles, levels = self._refined.samples
        steer = self._along(
            np.array([self.beam.steer_deg]), np.array([self.beam.steer_elevation_deg])
        )
        inside = ~self._off_beam(angles)
        seen = inside.any() and not np.isnan(self.cut.level_at(steer)).any()
        return float(levels[inside].max()) if seen else None

    @cached_property
    def stretches(self) -> dict[Limit, tuple[Region, list[FloatArray]]]:
        """For each limit on a level: its region, and the runs of angles along the cut in it."""
        found = {}
        for limit in judged_limits(self.array, self.beam):
            if limit.zone:
                region = Region.of(limit.zone, grid_step_deg(self.array))
                found[limit] = region, [run for run in self._runs(limit.zone, region) if run.size]
        return found

    def checks(self) -> list[Check]:
        # Pointing in elevation is a part of the whole pointing error, which a cut cannot show.
        limits = judged_limits(self.array, self.beam)
        return [self._check(x) for x in limits if not (x.kind == "pointing" and x.axis)]

    def assumptions(self, checks: Iterable[Check]) -> tuple[Assumption, ...]:
        """What these checks assume of the directions that the cut does not show."""
        angles = samples_deg(*self.array.span_deg, self._widest_gap_deg)
        found = (*about_envelopes([self.beam], self._judged_span_deg, (0.0, 0.0)),)
        found = () if self.array.is_planar else found
        # A cut that stops within a step of the end leaves no room for a lobe.
        if not self.array.is_planar and not self._why_coarse(angles[1:-1], 2 * self._step_deg):
            return found
        return (
            *found,
            *about_the_maximum(checks, "Outside the cut", "One cut cannot check that."),
        )

    def _check(self, limit: Limit) -> Check:
        fields: dict[str, Any] = {"frequency_hz": self.array.frequency_hz}
        if limit.kind == "beamwidth":
            fields["name"] = limit.name.partition(" ")[2]
        if isinstance(limit.zone, EnvelopeZone):
            limit, value, note = self._under_envelope(limit, limit.zone, fields)
        elif self.reference_db is None:
            value, note = None, _MISSES_BEAM
        elif limit.zone:
            top_db = float(self._refined.samples[1].max())
            value, note = self._level_db(
                limit, top_db if limit.is_floor else self.reference_db, fields
            )
        elif limit.kind in ("pointing", "beamwidth"):
            value, note = self._shape_deg(limit)
        elif limit.name != GAIN_DBI:
            value, note = None, "One cut has no reference for it; use `beamhil verify`."
        elif self.cut.is_dbi:
            value, note = self.reference_db, ""
        else:
            value, note = None, _NOT_DBI
        # A file has no bench to be at fault, so what it cannot show fails, and is no `error`.
        fields |= {"outcome": "fail", "note": note} if note else {}
        return compared(limit, value, **fields)

    def _under_envelope(
        self, limit: Limit, zone: EnvelopeZone, fields: dict[str, Any]
    ) -> tuple[Limit, float | None, str]:
        """The limit and the level where the margin is least, with the slope taken out first."""
        if self.reference_db is None:
            return unread_piece(limit), None, _MISSES_BEAM
        if zone.is_dbi and not self.cut.is_dbi:
            return unread_piece(limit), None, _NOT_DBI
        angles, levels_db = self.cut.samples
        levels_db = levels_db - to_db(zone.factor(*self.cut.directions(angles)))
        flat = replace(self, cut=replace(self.cut, angle_deg=angles, level_db=levels_db))
        reference_db = zone.nominal_dbi if zone.is_dbi else self.reference_db
        figure_db, note = flat._level_db(limit, reference_db, fields)
        if figure_db is None:
            return unread_piece(limit), None, note
        worst = zone.worst(figure_db, fields["angle_deg"], fields["elevation_deg"])
        fields["off_beam_deg"] = worst.off_beam_deg
        return replace(limit, bound=worst.limit_db), worst.level_db, note

    def _level_db(
        self, limit: Limit, reference_db: float, fields: dict[str, Any]
    ) -> tuple[float | None, str]:
        """The worst level, and why it is not the whole truth. Its direction goes into `fields`."""
        region, runs = self.stretches[limit]
        angles = np.concatenate([*runs, []])
        low, high = self.cut.span_deg
        if np.isnan(self._along(region.angle_deg, region.elevation_deg)).any():
            note = _OUTSIDE_PLANE
        elif np.isnan(self.cut.level_at(angles)).any():
            note = (
                f"The limit reaches beyond the data, which cover {low:g}° to {high:g}°. Measure "
                "farther, or narrow the limit; verify.span_deg does so for sidelobes."
            )
        elif not angles.size and region.kind == "sidelobe" and self._has_no_sidelobes:
            return FLOOR_DB, self._why_shouldered(limit, reference_db)
        else:
            note = (
                self._why_coarse(angles)
                if angles.size
                else "None of it lies within verify.span_deg."
            )
        if region.kind == "sidelobe" and self._outline and not note:
            # A gap in what is taken for the main lobe may hide its minimum, and a sidelobe.
            whole = region.angle_deg[~self._off_beam(region.angle_deg)]
            note = self._why_coarse(whole[~np.isnan(self.cut.level_at(whole))])
        if region.kind == "sidelobe" and not note:
            note = self._why_shouldered(limit, reference_db)
        angles = angles[~np.isnan(self.cut.level_at(angles, self._widest_gap_deg))]
        if not angles.size:
            return None, note
        bound_db = reference_db + (limit.bound or 0.0)
        if limit.is_floor and not note:
            level_db, angle_deg, is_open = self._lowest(angles, bound_db)
        else:
            ends = [run[k] for run in runs for k in (0, -1)] * (not note)
            level_db, angle_deg, is_open = self._worst(limit, angles, ends, bound_db)
        at_deg = self.cut.directions(np.array([angle_deg]))
        (fields["angle_deg"],), (fields["elevation_deg"],) = at_deg
        if is_open:
            return None, self._why_open(angle_deg, bound_db)
        return level_db - reference_db, note

    def _worst(
        self, limit: Limit, angles: FloatArray, ends: list[float], bound_db: float
    ) -> tuple[float, float, bool]:
        """The level, its angle, and whether it misses only where no reading shows that.

        Within a run the readings and the lobes' tops are the worst. Its `ends` may lie between
        readings, where a straight line cuts below a lobe and bridges a null.
        """
        levels_db = self._refined.level_at(angles)
        sure_db = np.where(self._is_read(angles), levels_db, -np.inf)
        for k in np.flatnonzero(np.isin(angles, ends) & ~self._is_read(angles)):
            low, high = magnitude_between(self._row.angle_deg, self._row.magnitude, angles[k])
            sure_db[k], middle_db = to_db([low, (low + high) / 2]) + self.cut.samples[1].max()
            levels_db[k] = max(levels_db[k], middle_db)
        worst = np.argmax(limit.sign * levels_db)
        is_open = bool(ends) and sure_db.max() <= bound_db < levels_db[worst]
        return float(levels_db[worst]), float(angles[worst]), is_open

    def _lowest(self, angles: FloatArray, bound_db: float) -> tuple[float, float, bool]:
        """The level, its angle, and whether the readings leave open if it is below the bound."""
        _, read_deg, magnitude = self._row
        if dip := dip_of_cut(read_deg, magnitude, angles[[0, -1]]):
            low, high, angle_deg = dip.low, dip.high, dip.direction_deg[0]
        else:
            angle_deg = float(angles[0])
            low, high = magnitude_between(read_deg, magnitude, angle_deg)
        inside = np.flatnonzero((angles[0] <= read_deg) & (read_deg <= angles[-1]))
        level = (low + high) / 2
        if inside.size:
            least = inside[magnitude[inside].argmin()]
            high = min(high, magnitude[least])
            if magnitude[least] <= level:
                level, angle_deg = magnitude[least], float(read_deg[least])
        low_db, level_db, high_db = to_db([low, level, high]) + self.cut.samples[1].max()
        is_open = low_db < bound_db <= high_db and high_db - low_db > _NEAR_ENOUGH_DB
        return float(level_db), angle_deg, is_open

    def _is_read(self, angles_deg: FloatArray) -> NDArray[np.bool_]:
        return ~np.isnan(self._refined.level_at(angles_deg, 0))

    def _why_open(self, angle_deg: float, bound_db: float) -> str:
        """Beside a null |F| rises in proportion, so a step within which it stays low will do."""
        angles, levels_db = self.cut.samples
        after = int(np.searchsorted(angles, angle_deg).clip(1, len(angles) - 1))
        beside = slice(after - 1, after + 1)
        over_bound = from_db(levels_db[beside] - bound_db).real.sum()
        step_deg = round_down(np.ptp(angles[beside]) / max(over_bound, 2))
        return (
            f"The level near {angle_deg:.1f}° lies between readings that are too far apart to show "
            f"it; take one there, or take them at most {step_deg:g}° apart."
        )

    def _why_shouldered(self, limit: Limit, reference_db: float) -> str:
        noise_db = cut_roughness_db(self.cut)
        shoulder = self._outline and highest_shoulder(self.array, self._outline, 0.0, noise_db)
        if not shoulder:
            return ""
        level_db = float(to_db(shoulder.magnitude) + self.cut.samples[1].max()) - reference_db
        return shoulder.doubt(level_db) if level_db > limit.ceiling else ""

    def _shape_deg(self, limit: Limit) -> tuple[float | None, str]:
        if (lobe := self._lobe) is None:
            return None, "The cut has too few readings to show the beam's shape."
        peak_deg, width_deg = lobe.peak_deg[0], lobe.widths_deg[0]
        reach_deg = (width_deg or lobe_width_deg(self.array)) / 2
        low, high = np.clip([peak_deg - reach_deg, peak_deg + reach_deg], *self.cut.span_deg)
        note = self._why_coarse(np.linspace(low, high, 64), (width_deg or 0) / 2)
        if limit.kind == "beamwidth":
            if limit.axis != (self.cut.along == "elevation"):
                return None, _OUTSIDE_PLANE
            return (
                width_deg,
                note if width_deg else "The cut does not fall to half power on both sides.",
            )
        if self.array.is_planar or self.cut.along == "elevation":
            note = _OUTSIDE_PLANE
        elif lobe.is_cut_off:
            note = "The cut ends at its highest reading. Measure beyond it."
        (azimuth,), (elevation,) = self.cut.directions(np.array([peak_deg]))
        return limit.pointing_error_deg(self.beam, (azimuth, elevation)), note

    @cached_property
    def _outline(self) -> Outline | None:
        return cut_outline(self.array, self.beam, self.cut)

    @cached_property
    def _row(self) -> Row:
        angles, levels = self.cut.samples
        return Row(self.cut.other_deg, angles, from_db(levels - levels.max()).real)

    @property
    def _has_no_sidelobes(self) -> bool:
        """The main lobe fills the array's whole span, all of which the cut shows."""
        angles = samples_deg(*self.array.span_deg, self._widest_gap_deg)
        return bool(
            self._outline and not self._off_beam(angles).any() and not self._why_coarse(angles)
        )

    @cached_property
    def _step_deg(self) -> float:
        """The samples' step, but no finer than a fit needs: repeats lie close together."""
        lobe_deg = min(lobe_width_deg(self.array), self.cut.figures.hpbw_deg or 360)
        return max(float(np.median(np.diff(self._row.angle_deg).tolist() or [0])), lobe_deg / 4)

    @property
    def _widest_gap_deg(self) -> float:
        return lobe_width_deg(self.array) / SAMPLES_PER_LOBE

    @cached_property
    def _refined(self) -> Cut:
        """The cut with the top of each lobe added between its samples."""
        _, angles, magnitudes = self._row
        correction, shift_deg, _ = parabolic_peaks(angles, magnitudes, LEAST_GAP * self._step_deg)
        # Where a sample lies at the top already, it stands for itself.
        tops = np.isnan(self.cut.level_at(angles + shift_deg, self._step_deg / 8)) & (
            correction > 0
        )
        levels_db = self.cut.samples[1]
        tops_db = to_db(magnitudes + correction)[tops] + levels_db.max()
        angles = np.append(angles, (angles + shift_deg)[tops])
        return replace(self.cut, angle_deg=angles, level_db=np.append(levels_db, tops_db))

    @cached_property
    def _lobe(self) -> Lobe | None:
        assert self.reference_db is not None
        angles, levels = self._refined.samples
        if levels.max() <= self.reference_db + LOST_BEAM_DB:
            levels = np.where(self._off_beam(angles), -np.inf, levels)
        start_deg = float(angles[levels.argmax()]), self.cut.other_deg
        return fit_lobe([self._row], start_deg, (self._step_deg, self._step_deg))

    def _why_coarse(self, angles_deg: FloatArray, enough_deg: float = 0.0) -> str:
        """`enough_deg` is a gap that will do, however narrow the array's lobes are at broadside."""
        gap_deg = max(self._widest_gap_deg, enough_deg)
        unknown_deg = angles_deg[np.isnan(self.cut.level_at(angles_deg, gap_deg))]
        if not unknown_deg.size:
            return ""
        return (
            f"The readings near {unknown_deg[0]:.1f}° are too far apart to show it; take them at "
            f"most {self._widest_gap_deg:.1f}° apart."
        )

    def _along(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Directions as angles along the cut; NaN for those outside its plane."""
        along, other = azimuth_deg, elevation_deg
        if self.cut.along == "elevation":
            along, other = other, along
        return np.where(np.abs(other - self.cut.other_deg) < _IN_PLANE_DEG, along, np.nan)

    def _off_beam(self, angles_deg: FloatArray) -> NDArray[np.bool_]:
        if self._outline:
            return ~self._outline.holds(*self.cut.directions(angles_deg))
        off_deg = off_beam_deg(self.beam, *self.cut.directions(angles_deg))
        return off_deg >= mainlobe_deg(self.array, self.beam) - 1e-9

    @property
    def _judged_span_deg(self) -> tuple[float, float]:
        """Where along the cut sidelobes and envelopes are judged."""
        azimuth = self.cut.along == "azimuth"
        low, high = np.clip(
            self.settings.span_deg if azimuth else self.settings.elevation_span_deg,
            *(self.array.span_deg if azimuth else self.array.elevation_span_deg),
        )
        return float(low), float(high)

    def _runs(self, zone: Zone, region: Region) -> list[FloatArray]:
        """The region's own directions in the cut's plane, and the cut's samples among them."""
        samples = self._refined.samples[0]
        if region.kind in WIDE_KINDS:
            azimuth, (low, high) = self.cut.along == "azimuth", self._judged_span_deg
            steer_deg = self.beam.steer_deg if azimuth else self.beam.steer_elevation_deg
            angles = np.union1d(self._along(region.angle_deg, region.elevation_deg), samples)
            angles = np.union1d(angles, [low, high])
            angles = angles[(low <= angles) & (angles <= high)]
            is_ring = region.kind == "envelope"
            if is_ring or not self._outline:
                angles = np.union1d(angles, np.clip(steer_deg, low, high))
            beyond = zone.holds(*self.cut.directions(angles)) if is_ring else self._off_beam(angles)
            runs = np.split(np.arange(len(angles)), np.flatnonzero(np.diff(beyond)) + 1)
            return [angles[run] for run in runs if beyond[run].all()]
        along, other = region.angle_deg, region.elevation_deg
        if self.cut.along == "elevation":
            along, other = other, along
        if not other.min() - _IN_PLANE_DEG < self.cut.other_deg < other.max() + _IN_PLANE_DEG:
            return []
        return [np.union1d(along, samples[(along.min() < samples) & (samples < along.max())])]
