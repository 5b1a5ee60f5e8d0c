"""One beam at one frequency: the figures that its limits speak of, with their uncertainties."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.limits import GAIN, LOST_BEAM_DB, UNSEEN, Limit, is_difference, is_unseen
from beamhil.lut.beams.regions import mainlobe_deg
from beamhil.lut.core.units import FloatArray, to_db
from beamhil.lut.far_field.outline import Outline
from beamhil.measurement.dips import SAMPLES_PER_LOBE, Dip, dip_of_scan
from beamhil.measurement.interpolation import Samples
from beamhil.measurement.lobe_fit import Lobe, fit_lobe
from beamhil.measurement.measured_outline import highest_shoulder, scan_outline, scan_roughness
from beamhil.measurement.scan_plan import SLACK_DEG, RegionGrid, ScanPlan
from beamhil.verification import advice
from beamhil.verification.decision import ErrorBudget, Level, clear_margin, unverified
from beamhil.verification.envelope_checks import (
    deciding_check,
    ring_checks,
    ring_readings,
    unread_piece,
)
from beamhil.verification.result import Check, MeasuredMetrics, located

_LEAST_PEAK_SNR = 10.0
"""In voltage: 20 dB."""
_LOBE_TOP = 0.5
"""Pointing and beamwidth rest on the readings above this fraction of the peak."""
_SKIRT_FALL = 0.2
"""An ordinary skirt falls by about this part over a shoulder's length. In more noise than that,
every skirt looks level."""
_NEIGHBOURS = 6
_ON_BEAM = Limit("on the beam", "steering", -3.0, is_floor=True)
_ON_NULL = Limit("on the null", "null", -10.0)

Reference = tuple[float, float] | str
"""A level in dB with its uncertainty, or the reason why there is none."""


@dataclass(frozen=True, eq=False)
class LimitChecker:
    beam: Beam
    samples: Samples
    plan: ScanPlan
    grids: dict[Limit, RegionGrid]
    budget: ErrorBudget
    method_uncertainty: FloatArray
    """U_method of each sample, in volts."""
    inferred: NDArray[np.bool_]
    """The samples that are no readings of this beam in that direction."""

    @cached_property
    def peak(self) -> Level | None:
        """`None` if the main lobe was not scanned, or does not stand clear of the noise."""
        if (nearest := self._nearest(self._steer_deg, self.plan.reach_deg)) is None:
            return None
        inside = self.plan.in_mainlobe(self.beam, self.samples.directions_deg, self._outline)
        inside[nearest] = True
        peak = self._extreme(inside, inside)
        return peak if peak.magnitude > _LEAST_PEAK_SNR * self.budget.noise_rms else None

    @cached_property
    def along_envelope(self) -> dict[Limit, list[Check]]:
        """For each piece judged so far, the checks of all the directions that its own rests on."""
        return {}

    @cached_property
    def gain_level(self) -> Level | None:
        """The magnitude of which `gain` speaks."""
        return self.peak if is_difference(self.beam) else self._at_steer

    def in_zone(self, limit: Limit) -> NDArray[np.bool_]:
        """The samples in a limit's zone, those whose lobe's top is, and those that stand for it."""
        grid, samples, outline = self.grids[limit], self.samples, self._outline
        inside = self.plan.contains(self.beam, grid.zone, samples.directions_deg, outline)
        inside |= self.plan.contains(self.beam, grid.zone, samples.top_deg, outline)
        own = grid.directions[self.plan.contains(self.beam, grid.zone, grid.directions, outline)]
        inside[self._tree.query(own)[1]] = True
        return inside

    def unless_unseen(self, limit: Limit, check: Check) -> Check:
        is_blind = check.outcome == "pass" and is_unseen(self.plan.array, limit)
        return unverified(check, UNSEEN) if is_blind else check

    def level_check(self, limit: Limit) -> Check:
        level = self._levels[limit]
        check = self._relative_check(limit, level, self._top if limit.is_floor else self.peak)
        if limit.is_floor and check.outcome == "pass" and not self._is_span_scanned:
            why = "A floor is against the pattern's maximum, and not all of the span was scanned."
            return unverified(check, f"{why} Widen the positioner's limits to all of it.")
        if dip := self._dips.get(limit):
            check = self._unless_dipping(check, dip)
        if limit.kind == "sidelobe":
            check = self._unless_shouldered(check)
        if limit.kind == "sidelobe" and level and not level.magnitude and not check.note:
            check = check.model_copy(update={"note": "The main lobe fills the whole pattern."})
        if len(self.grids[limit].directions) == 1:
            return check
        return self._unless_coarse(check, 1 if limit.kind == "sidelobe" else 2)

    def envelope_check(self, limit: Limit, isotropic: Reference = (0.0, 0.0)) -> Check:
        """Against the peak, even for a piece in dBi. That needs what `isotropic` would read."""
        grid, zone, samples, plan = self.grids[limit], limit.zone, self.samples, self.plan
        assert isinstance(zone, EnvelopeZone)
        if isinstance(isotropic, str):
            return self.budget.unread(unread_piece(limit), isotropic)
        nearest = self._nearest(grid.directions, grid.reach_deg) if len(grid.directions) else None
        if nearest is None or self.peak is None:
            return self.budget.unread(unread_piece(limit), self._why_unseen)
        inside = plan.contains(self.beam, zone, samples.directions_deg)
        inside[nearest] = True
        offset_deg = np.linalg.norm(samples.reported_deg[nearest] - grid.directions, axis=1)
        slope = samples.slope_per_deg[nearest]
        if plan.array.is_planar:
            # A reading on a rim lies in no row or column, so its neighbours give the slope.
            around = self._tree.query(grid.directions, min(_NEIGHBOURS, len(inside)))[1]
            slope = samples.slope_per_deg[around].reshape(len(slope), -1).max(axis=1)
        displaced = np.zeros(len(inside))
        np.maximum.at(displaced, nearest, slope * offset_deg)
        uncertainty = self.budget.noise_uncertainty + displaced + self.method_uncertainty
        arcs = [self._tree.query(arc)[1] for arc in plan.rims(zone)]
        errors = uncertainty, self.method_uncertainty
        ring = ring_readings(zone, samples, inside, arcs, errors, plan.step_deg / 17)
        budget = replace(self.budget, drift_db=self.budget.drift_db + isotropic[1])
        gain_dbi = self.peak.db - isotropic[0] if zone.is_dbi else 0.0
        self.along_envelope[limit] = ring_checks(limit, ring, self.peak, budget, gain_dbi)
        return self._unless_coarse(deciding_check(self.along_envelope[limit]))

    def on_beam_check(self) -> Check:
        """For a beam with no limit of its own: the steering direction lies in the highest lobe."""
        return self._relative_check(_ON_BEAM, self.gain_level, self._top)

    def on_null_check(self) -> Check:
        """For a difference beam with no limit on its null: it has one where it is steered."""
        return self._relative_check(_ON_NULL, self._at_steer, self.peak)

    def gain_check(self, limit: Limit, reference: Reference) -> Check:
        """A floor on the gain over `reference`, or a ceiling on the loss against it."""
        level = self.gain_level if limit.name == GAIN else self.peak
        if isinstance(reference, str):
            return self.budget.unread(limit, reference)
        if level is None or self.peak is None:
            return self.budget.unread(limit, self._why_unseen)
        from_method = level.method_uncertainty + self.budget.reflection(self.peak)
        relative = np.array([level.uncertainty - level.method_uncertainty, 0]) + from_method
        own_db, method_db = to_db(1 + relative / max(level.magnitude, 1e-300)).tolist()
        check = self.budget.figure_check(
            limit,
            limit.sign * (reference[0] - level.db),
            own_db + reference[1] + self.budget.systematic_db,
            method_db,
            float(to_db(from_method)) - self.peak.db,
        )
        return located(check, level.direction_deg)

    def shape_check(self, limit: Limit) -> Check:
        """Pointing or beamwidth."""
        lobe, axis, budget = self._lobe, limit.axis, self.budget
        # On a planar array, one row does not show where the peak is.
        if lobe is None or self.peak is None or len(lobe.widths_deg) <= self.plan.array.is_planar:
            return budget.unread(limit, self._why_unseen)
        if lobe.is_cut_off:
            why = "The scan ends at the beam's highest reading. Scan beyond it."
            return budget.unread(limit, why)
        if limit.kind == "pointing":
            value_deg = limit.pointing_error_deg(self.beam, lobe.peak_deg)
            uncertainty_deg = partial(self._pointing_uncertainty_deg, lobe, axis)
        elif width_deg := lobe.widths_deg[axis]:
            value_deg = width_deg
            uncertainty_deg = partial(self._shape_uncertainty_deg, width_deg, axis)
        else:
            return budget.unread(limit, "The scan ends before the beam falls to half power.")
        on_top = self.samples.magnitude >= _LOBE_TOP * self.peak.magnitude
        error = budget.reflection(self.peak) + self.method_uncertainty.max(where=on_top, initial=0)
        whole_deg, error_db = uncertainty_deg(error), float(to_db(error)) - self.peak.db
        method_deg = whole_deg - uncertainty_deg(0.0)
        whole_deg += budget.settings.uncertainty_deg
        check = budget.figure_check(limit, value_deg, whole_deg, method_deg, error_db)
        return self._unless_coarse(located(check, lobe.peak_deg))

    def metrics(self, isotropic: Reference) -> MeasuredMetrics | None:
        if self.peak is None or self._top is None:
            return None
        lobe = self._lobe if self._lobe and not self._lobe.is_cut_off else None
        peaks_deg = (*(lobe.peak_deg[: len(lobe.widths_deg)] if lobe else ()), None, None)
        widths_deg = (*(lobe.widths_deg if lobe else ()), None, None)
        return MeasuredMetrics(
            frequency_hz=self.budget.frequency_hz,
            peak_db=self.peak.db,
            noise_floor_db=float(to_db(self.budget.noise_rms)) - self.peak.db,
            peak_deg=peaks_deg[0],
            hpbw_deg=widths_deg[0],
            peak_elevation_deg=peaks_deg[1],
            elevation_hpbw_deg=widths_deg[1],
            gain_dbi=None if isinstance(isotropic, str) else self.peak.db - isotropic[0],
            levels_db={
                limit.name: float(to_db(self.budget.claimed(level)))
                - (self._top if limit.is_floor else self.peak).db
                for limit, level in self._levels.items()
                if level is not None
            },
        )

    @property
    def _steer_deg(self) -> FloatArray:
        return np.array([[self.beam.steer_deg, self.beam.steer_elevation_deg]])

    @property
    def _why_unseen(self) -> str:
        if self._at_steer is not None and self.peak is None:
            return (
                "The main beam is less than 20 dB above the receiver's noise. Check the source "
                "and the cables, or raise the power."
            )
        if self.budget.project.plane:
            return "The scan's far field was not kept in all of its directions. Verify again."
        tilts = any(self.budget.project.capabilities("positioner").mount.second_span_deg)
        if any(self.plan.elevation_span) and not tilts:
            return (
                "Not all of it was scanned, since the positioner has one axis. "
                "verify.elevation_span_deg = [0, 0] would judge that cut alone."
            )
        return (
            "Not all of it was scanned. Make verify.span_deg cover it, within the positioner's "
            "limits, and measure again."
        )

    @cached_property
    def _outline(self) -> Outline | None:
        return scan_outline(
            self.plan.array,
            self.beam,
            self.budget.frequency_hz,
            self.samples.reported_deg,
            self.samples.magnitude,
            self.budget.noise_rms,
            self.method_uncertainty,
        )

    @cached_property
    def _top(self) -> Level | None:
        """The whole pattern's maximum, which may lie outside the main lobe."""
        everywhere = np.ones(len(self.samples.magnitude), dtype=bool)
        return self._extreme(everywhere, everywhere) if self.peak else None

    @property
    def _is_span_scanned(self) -> bool:
        return self._nearest(self.plan.coarse, self.plan.reach_deg) is not None

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.samples.directions_deg)

    @cached_property
    def _at_steer(self) -> Level | None:
        if (nearest := self._nearest(self._steer_deg, SLACK_DEG)) is None:
            return None
        from_method = float(self.method_uncertainty[nearest[0]])
        uncertainty = self.budget.noise_uncertainty + from_method
        magnitude = float(self.samples.magnitude[nearest[0]])
        return Level(magnitude, uncertainty, tuple(self._steer_deg[0]), from_method, from_method)

    @cached_property
    def _levels(self) -> dict[Limit, Level | None]:
        """Each zone's worst level, or `None` if part of it was not scanned."""
        flat = {limit: grid for limit, grid in self.grids.items() if limit.kind != "envelope"}
        return {limit: self._worst_of(limit, grid) for limit, grid in flat.items()}

    @cached_property
    def _dips(self) -> dict[Limit, Dip | None]:
        """How low the pattern may be between the samples under each floor."""
        step_deg = max(self.plan.step_deg, self.plan.elevation_step_deg * self.plan.array.is_planar)
        noise = self.budget.noise_uncertainty
        return {
            limit: dip_of_scan(self.samples, grid.zone.boxes[0], step_deg, noise)
            for limit, grid in self.grids.items()
            if limit.is_floor
        }

    @cached_property
    def _lobe(self) -> Lobe | None:
        if (top := self.peak) is None:
            return None
        samples, plan = self.samples, self.plan
        within = plan.in_span(samples.directions_deg)
        if within.any() and (highest := self._extreme(within, within)).db > top.db + LOST_BEAM_DB:
            top = highest
        rows = samples.rows(
            within, top.direction_deg[0], plan.step_deg, self.beam.steer_elevation_deg
        )
        return fit_lobe(rows, top.direction_deg, (plan.step_deg, plan.elevation_step_deg))

    def _worst_of(self, limit: Limit, grid: RegionGrid) -> Level | None:
        nearest = self._nearest(grid.directions, grid.reach_deg) if len(grid.directions) else None
        if nearest is None:
            return None
        samples, plan, outline = self.samples, self.plan, self._outline
        inside = plan.contains(self.beam, grid.zone, samples.directions_deg, outline)
        inside[nearest[plan.contains(self.beam, grid.zone, grid.directions, outline)]] = True
        if not inside.any():
            return None if plan.is_narrowed else Level(0.0, 0.0, tuple(self._steer_deg[0]))
        offset_deg = np.zeros(len(inside))
        offset_deg[nearest] = np.linalg.norm(
            samples.reported_deg[nearest] - grid.directions, axis=1
        )
        top_inside = plan.contains(self.beam, grid.zone, samples.top_deg, outline)
        level = self._extreme(inside, top_inside, offset_deg, limit.is_floor)
        dip = self._dips.get(limit)
        return self._lowered(level, dip) if dip else level

    def _lowered(self, level: Level, dip: Dip) -> Level:
        """The lowest of a floor's samples, or what lies between them."""
        from_method = float(self.method_uncertainty[self._tree.query(dip.direction_deg)[1]])
        lowest = min(level.magnitude - level.uncertainty, dip.low - from_method)
        if dip.magnitude < level.magnitude:
            level = Level(dip.magnitude, 0.0, dip.direction_deg, from_method, level.floor)
        return replace(level, uncertainty=level.magnitude - lowest)

    def _pointing_uncertainty_deg(self, lobe: Lobe, axis: int, error: float) -> float:
        across_deg = lobe.widths_deg[0] or 2 * mainlobe_deg(self.plan.array, self.beam)
        if len(lobe.widths_deg) == 1:
            return self._shape_uncertainty_deg(across_deg, 0, error)
        # A slanted ridge is as long as the array's height makes it, whatever a cut shows.
        azimuth, elevation = np.radians(lobe.peak_deg)
        length_deg = max(lobe.widths_deg[1] or 0, self.plan.lobes_deg[1] / np.cos(elevation))
        up_deg = self._shape_uncertainty_deg(length_deg, 1, error)
        slant_deg = up_deg * np.tan(azimuth) * np.sin(elevation)
        sideways_deg = self._shape_uncertainty_deg(across_deg, 0, error)
        return up_deg if axis else math.hypot(sideways_deg, up_deg, slant_deg)

    def _shape_uncertainty_deg(self, width_deg: float, axis: int, error: float) -> float:
        """HPBW·(L·noise + min(L, 3)·`error` + drift + 0.003), with volts relative to the peak.

        The top of a lobe is flat, so noise moves it by a lever L that grows as HPBW / step. The
        method's `error` and reflections are as smooth as the pattern, so theirs does not grow.
        L = max(1.5, 0.6·HPBW / step), and 0.003 for the spline, are empirical. A row is fitted at
        one elevation, so there the positioner's scatter about it adds to this.
        """
        assert self.peak
        step_deg = self.plan.elevation_step_deg if axis else self.plan.step_deg
        leverage = max(1.5, 0.6 * width_deg / step_deg)
        drift = 10 ** (self.budget.drift_db / 20) - 1
        scatter_deg = axis * np.ptp((self.samples.reported_deg - self.samples.directions_deg)[:, 1])
        levered = leverage * self.budget.noise_uncertainty + min(leverage, 3) * error
        return width_deg * (levered / self.peak.magnitude + drift + 0.003) + 2 * scatter_deg

    def _nearest(self, directions_deg: FloatArray, reach_deg: float) -> NDArray[np.intp] | None:
        distance_deg, nearest = self._tree.query(directions_deg)
        return nearest if distance_deg.max() <= reach_deg else None

    def _extreme(
        self,
        inside: NDArray[np.bool_],
        top_inside: NDArray[np.bool_],
        offset_deg: FloatArray | float = 0.0,
        is_floor: bool = False,
    ) -> Level:
        """The worst of the samples `inside`, and of the lobe tops that are `top_inside`."""
        samples, sign = self.samples, -1.0 if is_floor else 1.0
        corrected = top_inside & (not is_floor)
        magnitude = samples.magnitude + np.where(corrected, samples.peak_correction, 0)
        counted = inside | (corrected & (samples.peak_correction > 0))
        uncertainty = self.budget.noise_uncertainty + samples.interpolation_uncertainty()
        uncertainty += samples.slope_per_deg * offset_deg + self.method_uncertainty
        worst = int(np.argmax(np.where(counted, sign * magnitude, -np.inf)))
        # Another sample, a little better but less certain, may hide the true worst point.
        reach = np.max((sign * magnitude + uncertainty)[counted]) - sign * magnitude[worst]
        where = samples.top_deg[worst] if corrected[worst] else samples.reported_deg[worst]
        return Level(
            float(magnitude[worst]),
            float(reach),
            tuple(where.tolist()),
            float(self.method_uncertainty[worst]),
            float(self.method_uncertainty[counted].max()),
        )

    def _relative_check(self, limit: Limit, level: Level | None, peak: Level | None) -> Check:
        if level is None or peak is None:
            return self.budget.unread(limit, self._why_unseen)
        return self.budget.level_check(limit, level, peak)

    def _unless_dipping(self, check: Check, dip: Dip) -> Check:
        """A floor is not settled by samples between which the pattern may, or may not, cross it."""
        if check.limit_db is None or check.margin_db is None or self._top is None:
            return check
        bound = self._top.magnitude * 10 ** (check.limit_db / 20)
        spread_db = to_db(dip.high) - to_db(dip.low + self.budget.noise_uncertainty)
        is_open = dip.low < bound < dip.high and spread_db > 2 * clear_margin(check)
        is_coarse = any(np.array(dip.gaps_deg) > np.array(self.plan.lobes_deg) / SAMPLES_PER_LOBE)
        if not is_open and not (is_coarse and check.outcome == "pass"):
            return check
        step_deg = advice.round_down(min(self.plan.step_deg, min(self.plan.lobes_deg) / 2) / 2)
        remedy = advice.setting("verify.step_deg", step_deg, ", and raise the power if it is noisy")
        why = f"It may dip below the limit between the readings near {dip.direction_deg[0]:.1f}°."
        return check if check.note else unverified(check, f"{why} {remedy.text}")

    def _unless_shouldered(self, check: Check) -> Check:
        if check.outcome != "pass" or check.limit_db is None or not (self._outline and self.peak):
            return check
        array = self.plan.array.at(self.budget.frequency_hz)
        noise = scan_roughness(self.budget.noise_rms, self.method_uncertainty)
        if not (shoulder := highest_shoulder(array, self._outline, noise)):
            return check
        level_db = float(to_db(shoulder.magnitude)) - self.peak.db
        if level_db <= check.limit_db:
            return check
        if noise < _SKIRT_FALL * shoulder.magnitude:
            return unverified(check, shoulder.doubt(level_db))
        note = f"Noise could hide a minimum in the main lobe, at {level_db:.1f} dB."
        return check.model_copy(update={"note": note, "marginal": True})

    def _unless_coarse(self, check: Check, finer: int = 1) -> Check:
        """`finer` is how many times more densely than the coarse lattice the figure was sampled."""
        # A step of more than half the narrowest lobe can pass over its top.
        coarsest_deg = min(self.plan.lobes_deg) / 2
        is_fine = not self.budget.settings.step_deg or self.plan.step_deg / finer <= coarsest_deg
        if is_fine or check.outcome != "pass":
            return check
        note = (
            "The readings are too far apart to show every lobe. Remove verify.step_deg, or make "
            f"it at most {np.floor(100 * coarsest_deg) / 100:g}."
        )
        return unverified(check, note)
