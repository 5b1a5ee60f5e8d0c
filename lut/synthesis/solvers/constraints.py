"""A beam's limits as constraints on the field, in a working set of directions.

A mask holds at infinitely many directions, so it is met by constraint exchange: solve on a few
directions per lobe, add each lobe peak that violates the mask, and solve again. Levels here are
voltage ratios to the main-beam peak. The guard, the nominal levels and the sampling densities are
empirical.

Source: the adding and dropping of constraints in Zhang, Wu and López, "A New Exchange Method for
Convex Semi-Infinite Programming", SIAM Journal on Optimization 20(6), 2010 (abstract),
doi:10.1137/090767133.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.arrays.array import Array, live_elements, unit_vectors
from beamhil.lut.arrays.channel_dispersion import squints
from beamhil.lut.beams import regions
from beamhil.lut.beams.beam import Beam, Mask, Null
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.limits import WIDE_KINDS, limits_of
from beamhil.lut.beams.working_frequencies import spread_hz
from beamhil.lut.beams.zones import Box, Cone, Directions, Zone, raster
from beamhil.lut.core.size_limits import MAX_MATRIX_CELLS, check_size_limit
from beamhil.lut.core.units import HALF_POWER_DB, ComplexArray, FloatArray, IntArray
from beamhil.lut.far_field.directivity import nominal_peak
from beamhil.lut.far_field.envelope_peaks import envelope_peaks
from beamhil.lut.far_field.worst_case import SIGMAS, error_field, error_rms, find_extremes
from beamhil.lut.synthesis.methods.method import design_margin_db
from beamhil.lut.synthesis.methods.uniform import common_phase, steering_weights
from beamhil.lut.synthesis.solvers.difference import Twins, in_antiphase

GUARD = 2e-3
"""Constraints lie this fraction (0.017 dB) inside their limits, so that the exchange can end with a
lobe peak slightly above its neighbouring samples."""
DEEPEST_DB = -140.0
"""The deepest bound that solvers resolve. A deeper null is made exact instead."""

UNSTATED_SIDELOBES = 0.3
"""The nominal level of sidelobes with no limit, −10.5 dB. That of a null, below, is −30.5 dB."""
_UNSTATED_NULL = 0.03
_PIN_DB = -0.03
_ABOVE_TWIN = 1.4
"""A difference beam may peak this far above its reference, so that its lobes are free to move."""


class Constraints:
    """Zone 0 keeps the main lobe below its level in the steering direction; the beam's zones
    follow.

    Row k bounds |rows[k] @ w|, or the real part for a floor, by a fraction of the real part of
    references[tone[k]] @ w, which never exceeds the peak at that row's frequency. `owner[k]` is its
    zone, and `signs` is −1 for a floor. An envelope's rows are divided by its factor.
    """

    def __init__(
        self,
        array: Array,
        beam: Beam,
        margin_db: float | None = None,
        is_pinned: bool = False,
        is_close: bool = False,
        gain_of: ComplexArray | None = None,
    ) -> None:
        """`is_close` holds a shaped beam's sidelobes from its own outline, as a pencil's are.

        An envelope in dBi is held for the gain of the weights `gain_of`, or of uniform steering. A
        difference beam's reference is their higher lobe, in place of the steering direction.
        """
        self.live = live_elements(array)
        centroid_m = array.positions_m[self.live].mean(axis=0)
        if np.abs(centroid_m).max() > 1e-12:
            array = replace(array, positions_m=array.positions_m - centroid_m)
        self.array = array
        self.beam = beam
        self.zones = _design_zones(array, beam, is_close)
        self.zones += (_pin(array, beam),) if is_pinned else ()
        self._in_dbi = {
            z: zone
            for z, zone in enumerate(self.zones)
            if isinstance(zone, EnvelopeZone) and zone.is_dbi
        }
        self.zones = tuple(
            replace(self._in_dbi[z], is_dbi=False) if z in self._in_dbi else zone
            for z, zone in enumerate(self.zones)
        )
        self.kinds = np.array([zone.kind for zone in self.zones])
        self.signs = np.where(self.kinds == "floor", -1.0, 1.0)
        self.is_wide = np.isin(self.kinds, WIDE_KINDS)
        """Zones of many lobes, few of which bind."""
        self.is_shaped = bool((self.kinds == "floor").any())
        self.is_peak_bound = np.array([z.kind == "mainlobe" or z.limit_db == 0 for z in self.zones])
        """Zones that only have to stay below the peak."""
        self.start = steering_weights(array, beam)
        self.look_deg = beam.steer_deg, beam.steer_elevation_deg
        self.twins: Twins | None = None
        if beam.difference:
            self.start = in_antiphase(array, beam, self.start) if gain_of is None else gain_of
            self.twins = Twins.of(array, beam, self.start)
            self.look_deg = self.twins.top_deg
        self._gain_of = self.start if gain_of is None else gain_of
        self._gain_scales: dict[int, float] = {}
        self.limits = np.array([self._limit(zone) for zone in self.zones])
        self.limits[self.is_peak_bound] = 1 + 3 * GUARD
        if self.twins and not self.is_shaped:
            self.limits[0] = _ABOVE_TWIN
        targets_db = np.array([design_margin_db(zone, margin_db) for zone in self.zones])
        self.margins = self.limits * np.abs(1 - 10 ** (-self.signs * targets_db / 20))
        """The design margin inside each limit, which is kept where the array allows."""

        self.references: list[ComplexArray] = []
        self.steering_vectors: list[ComplexArray] = []
        """At each frequency, the steering vector, in phase for `start`."""
        self._tones: dict[float, tuple[int, complex]] = {}
        self.rows: ComplexArray = np.empty((0, array.elements), dtype=complex)
        self.owner: IntArray = np.empty(0, dtype=np.int64)
        self.tone: IntArray = np.empty(0, dtype=np.int64)
        stated_hz = regions.limit_frequencies_hz(array, beam, band_points=5)
        for k, frequency_hz in enumerate(spread_hz(stated_hz)):
            directions = {
                z: _seeds(array, zone)
                for z, zone in enumerate(self.zones)
                if zone.kind in ("notch", "null") or (k == 0 and (z > 0 or self.is_shaped))
            }
            self._add(array.at(frequency_hz), directions)
        self._seeds = self.rows, self.owner, self.tone

    @cached_property
    def uniform_sidelobes(self) -> float:
        """The highest sidelobe of uniform steering, which grating lobes make high."""
        if "sidelobe" not in self.kinds:
            return 0.0
        views = find_extremes(self.array, self.beam, self.start, all_zones=self.zones)
        looks = (abs(view.array.response(*self.look_deg)[0] @ self.start) for view in views)
        return max(v.worst_point(1)[2] / float(look) for v, look in zip(views, looks, strict=True))

    def restart(self) -> None:
        """Go back to the first working set."""
        self.rows, self.owner, self.tone = self._seeds

    def keep(self, which: NDArray[np.bool_]) -> None:
        self.rows, self.owner, self.tone = self.rows[which], self.owner[which], self.tone[which]

    def error_bound(self, rows: ComplexArray, weights: ComplexArray) -> FloatArray:
        """`SIGMAS` times the rms error field that the beam's `tolerance` adds in each row."""
        if self.beam.tolerance is None:
            return np.zeros(len(rows))
        return SIGMAS * error_field(rows, weights, self.beam.tolerance)

    def add_violations(
        self, weights: ComplexArray, fractions: FloatArray, offsets: FloatArray
    ) -> bool:
        """Add the lobe peaks beyond their zone's fraction · reference + offset. True if any."""
        views = find_extremes(self.array, self.beam, weights, 20, self.zones)
        views.sort(key=lambda view: view.array.frequency_hz)
        violations = []
        for view in views:
            tone, factor = self._tune(view.array)
            allowed = fractions * (self.references[tone] @ weights).real + offsets
            excess = []
            for z, (angles, elevations, levels) in enumerate(view.peaks):
                zone, tolerance = self.zones[z], self.beam.tolerance
                if tolerance and isinstance(zone, EnvelopeZone):
                    error = SIGMAS * error_rms(tolerance)
                    angles, elevations, levels = envelope_peaks(
                        view.array, zone, weights, 20, error
                    )
                    tolerance = None
                levels = levels / self._gain_scale(view.array, z)
                over = self.signs[z] * (abs(factor) * levels - allowed[z])
                if tolerance and not self.is_peak_bound[z]:
                    rows = factor * view.array.response(angles, elevations)
                    over += self.error_bound(rows, weights)
                excess.append((over, angles, elevations))
            violations.append(excess)
        worst = np.array([[over.max() for over, *_ in excess] for excess in violations])
        if not self.is_shaped:
            # Off its own frequency the peak may move; only floors need it held.
            worst[[view.array is not self.array for view in views], 0] = -np.inf
        # Neighbouring frequencies violate much the same limits, so only the worst of a run counts.
        padded = np.pad(worst, ((1, 1), (0, 0)), constant_values=-np.inf)
        counts = (worst > 0) & (worst >= padded[:-2]) & (worst >= padded[2:])
        for view, excess, counted in zip(views, violations, counts, strict=True):
            directions = {}
            for z in np.flatnonzero(counted).tolist():
                over, angles, elevations = excess[z]
                chosen = np.argsort(-over)[: min((over > 0).sum(), 400)]
                directions[z] = angles[chosen], elevations[chosen]
            self._add(view.array, directions)
        return bool(counts.any())

    def slopes(self) -> ComplexArray:
        """A row for each axis: its real part is about the squint of the peak, in lobe widths.

        Let σ be the standard deviation of the elements' phase changes between two nearby
        directions. A uniform beam whose peak is t such steps away changes by ΔF = σ²·t between
        them, and a lobe is 2π/(√12·σ) steps wide. So the squint is ΔF·6/(π·√12·σ).
        """
        array, beam = self.array, self.beam
        if self.twins:
            return self.rows[:0]
        axis, step_deg = Cone(beam.steer_deg, beam.steer_elevation_deg, 0), 1e-3
        factor = self._tune(array)[1]
        rows = []
        for bearing_deg in (0, 90) if array.is_planar else (0,):
            angles, elevations = axis.around(step_deg, np.array([bearing_deg, bearing_deg + 180]))
            pair = unit_vectors(angles, elevations)
            phases = 2 * np.pi * array.positions_wavelengths[self.live] @ (pair[0] - pair[1])
            if regions.span(array).holds(angles, elevations).all() and phases.std() > 1e-12:
                ahead, behind = factor * array.response(angles, elevations * array.is_planar)
                rows.append((ahead - behind) / (math.sqrt(12) * phases.std()) * 6 / np.pi)
        return np.reshape(rows, (-1, array.elements))

    def _limit(self, zone: Zone) -> float:
        if zone.limit_db is not None:
            return 10 ** (max(zone.limit_db, DEEPEST_DB) / 20)
        if zone.kind == "sidelobe":
            return max(UNSTATED_SIDELOBES, 1.05 * self.uniform_sidelobes)
        return _UNSTATED_NULL

    def _tune(self, tuned: Array) -> tuple[int, complex]:
        """A frequency's index, and the factor that makes its reference a unit vector in phase."""
        if tuned.frequency_hz not in self._tones:
            a0 = tuned.response(*self.look_deg)[0]
            stays = tuned is self.array or not squints(self.array)
            reference = a0 if stays else tuned.response(*self._squinted(tuned))[0]
            a0 = reference if self.twins else a0
            length = np.linalg.norm(reference[self.live])
            factor = np.exp(-1j * np.angle(reference @ self.start)) / length
            self._tones[tuned.frequency_hz] = len(self.references), complex(factor)
            self.references.append(factor * reference)
            self.steering_vectors.append(a0 * np.exp(-1j * np.angle(a0 @ self.start)) / length)
        return self._tones[tuned.frequency_hz]

    def _gain_scale(self, tuned: Array, z: int) -> float:
        """For a zone in dBi, the nominal peak over the reference's field; else 1."""
        if z not in self._in_dbi:
            return 1.0
        tone, factor = self._tune(tuned)
        if tone not in self._gain_scales:
            field = float(abs(self.references[tone] @ self._gain_of / factor))
            self._gain_scales[tone] = nominal_peak(self._in_dbi[z], tuned, self._gain_of) / field
        return self._gain_scales[tone]

    def _squinted(self, tuned: Array) -> tuple[float, float]:
        """Where phase steering points at another frequency: (u, v) scale as f₀/f."""
        direction = unit_vectors(*self.look_deg)
        u, v, _ = direction * self.array.frequency_hz / tuned.frequency_hz
        elevation = np.arcsin(np.clip(v, -1, 1))
        angle = np.arcsin(np.clip(u / np.cos(elevation), -1, 1))
        box = self.zones[0].boxes[0]
        return np.clip(np.degrees(angle), *box[:2]), np.clip(np.degrees(elevation), *box[2:])

    def _add(self, tuned: Array, directions: dict[int, Directions]) -> None:
        tone, factor = self._tune(tuned)
        if not directions:
            return
        angles, elevations = np.concatenate(list(directions.values()), axis=1)
        owner = np.repeat(list(directions), [len(where[0]) for where in directions.values()])
        cells = (len(self.rows) + len(owner)) * tuned.elements
        hint = "State fewer limits or frequencies."
        check_size_limit(cells, MAX_MATRIX_CELLS, "constraints × elements", hint)
        rows = abs(factor) * tuned.response(angles, elevations)
        for z, where in directions.items():
            if self.kinds[z] == "envelope":
                scales = self.zones[z].factor(*where) * self._gain_scale(tuned, z)
                rows[owner == z] /= scales[:, None]
        if (floors := self.signs[owner] < 0).any():
            # A floor is convex only once the phase of the field under it is fixed.
            phase = common_phase(tuned, self.beam, angles[floors], elevations[floors])
            if self.twins:
                phase = np.exp(1j * np.angle(factor * rows[floors] @ self.start))
            rows[floors] *= factor / abs(factor) * phase.conj()[:, None]
        self.rows = np.concatenate([self.rows, rows])
        self.owner = np.concatenate([self.owner, owner])
        self.tone = np.concatenate([self.tone, np.full(len(owner), tone)])


def _design_zones(array: Array, beam: Beam, is_close: bool) -> tuple[Zone, ...]:
    beam = beam.model_copy(update={"masks": beam.masks + _beamwidth_masks(array, beam)})
    if beam.difference and beam.phase_only and beam.difference_null_db is None:
        # A search of phases has no equalities to place the null with.
        steer = Null(angle_deg=beam.steer_deg, elevation_deg=beam.steer_elevation_deg)
        beam = beam.model_copy(update={"nulls": (*beam.nulls, steer)})
    found = regions.zones(array, beam)
    is_pencil = all(zone.kind != "floor" for zone in found)
    width_is_free = (is_pencil or is_close) and beam.mainlobe_deg is None
    if width_is_free and (close := regions.close_sidelobe_zone(array, beam)):
        # The outline of a very wide beam can reach beyond the cone that is judged.
        rim = close.cone.rim(1.0) if close.cone else None
        width_deg = regions.mainlobe_deg(array, beam)
        covers = rim is None or (regions.off_beam_deg(beam, *rim) <= width_deg).all()
        found = [close, *(zone for zone in found if zone.kind != "sidelobe" or not covers)]
    return regions.mainlobe_zone(array, beam), *found


def _pin(array: Array, beam: Beam) -> Zone:
    """A ceiling just under the steering direction's level, so that no other maximum is higher."""
    radius_deg = max(beam.pointing_deg or 0, regions.lobe_width_deg(array) / 4)
    outside = Cone(beam.steer_deg, beam.steer_elevation_deg, radius_deg, inside=False)
    return Zone("beyond the peak", "mask", _PIN_DB, (regions.span(array),), outside)


def _beamwidth_masks(array: Array, beam: Beam) -> tuple[Mask, ...]:
    """Beamwidth limits as masks at half power, on edges evenly about the beam in u or v."""
    steer_deg, masks = (beam.steer_deg, beam.steer_elevation_deg), []
    for limit in limits_of(array, beam):
        if limit.kind != "beamwidth" or limit.bound is None:
            continue
        half_deg = limit.bound / 2
        sine = math.sin(math.radians(steer_deg[limit.axis])) / math.cos(math.radians(half_deg))
        middle_deg = math.degrees(math.asin(min(max(sine, -1), 1)))
        low, high = np.clip([middle_deg - half_deg, middle_deg + half_deg], -90, 90)
        spans = [(low, high)] if limit.is_floor else [(x, x) for x in (low, high) if abs(x) < 90]
        for span in spans:
            across, up = ([steer_deg[0]] * 2, span) if limit.axis else (span, [steer_deg[1]] * 2)
            keys = {"min_db" if limit.is_floor else "max_db": HALF_POWER_DB}
            keys |= {"elevation_from_deg": up[0], "elevation_to_deg": up[1]}
            masks.append(Mask(from_deg=across[0], to_deg=across[1], **keys))
    return tuple(masks)


def _seeds(array: Array, zone: Zone) -> Directions:
    """The first working set: a few directions per lobe, with the zone's edges."""
    lengths = np.ptp(array.positions_wavelengths, axis=0) + np.array([0.5, 0.5, 1e-9])
    per_lobe = 1.0 if array.is_planar else 1.5
    if zone.kind not in WIDE_KINDS:
        return _clustered(zone, 2 * per_lobe * np.hypot(lengths[:2], lengths[2]))
    step_deg = regions.lobe_width_deg(array) / (3 if array.is_planar else 16)
    angles, elevations = zone.samples(step_deg)
    # Lobes are evenly spaced in direction cosines, not in angle.
    cells = np.floor(unit_vectors(angles, elevations) * lengths * per_lobe + 0.5).astype(np.int64)
    first = np.unique(cells @ [1, 2**20, 2**40], return_index=True)[1]
    if isinstance(zone, EnvelopeZone):
        edges = np.hstack([*zone.rims(2 * step_deg), np.empty((2, 0))])
    elif zone.cone:
        edges = np.array(zone.cone.rim(step_deg))
        edges = edges[:, zone.holds(*edges)]
    else:
        edges = np.array([[box.high_deg for box in zone.boxes], [0] * len(zone.boxes)])
        ends = np.flatnonzero(np.isin(angles, [box.low_deg for box in zone.boxes[1:]]))
        first = np.union1d(first, ends)
    return np.append(angles[first], edges[0]), np.append(elevations[first], edges[1])


def _clustered(zone: Zone, per_radian: FloatArray) -> Directions:
    """Chebyshev points, closer towards the edges, as the ripple of a notch is."""

    def axis(low_deg: float, high_deg: float, density: float) -> FloatArray:
        if low_deg == high_deg:
            return np.array([low_deg], dtype=float)
        nodes = np.linspace(0, np.pi, int(math.radians(high_deg - low_deg) * density) + 6)
        return low_deg + (high_deg - low_deg) * (1 - np.cos(nodes)) / 2

    box: Box = zone.boxes[0]
    angles, elevations = raster(axis(*box[:2], per_radian[0]), axis(*box[2:], per_radian[1]))
    held = zone.holds(angles, elevations) if zone.cone else slice(None)
    return angles[held], elevations[held]
