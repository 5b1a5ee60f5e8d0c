"""Sector loading: the highest directivity that keeps every sector under its limit.

    w = R⁻¹Cᴴ·(C·R⁻¹Cᴴ)⁻¹·e₁        R = A + δ·mean(Aₙₙ)·I + Σᵢ λᵢ·Qᵢ

This minimises wᴴRw with F = 1 in the steering direction and 0 at the nulls, whose steering vectors
are the rows of C. wᴴAw is the radiated power, wᴴQᵢw is the integral of |F|² over sector i in u (or
u and v), and δ is the diagonal loading. λᵢ is multiplied by 1 + α wherever sector i is too high,
and the solve repeated. With no sector this is the maximum-directivity beam.

A sector may want the pattern of some weights dᵢ. Its term is then (w − dᵢ)ᴴQᵢ(w − dᵢ), and

    w = w₀ + R⁻¹Cᴴ·(C·R⁻¹Cᴴ)⁻¹·(e₁ − C·w₀)        w₀ = R⁻¹·Σᵢ λᵢ·Qᵢ·dᵢ

A wanted `level_db` above `sidelobe_db` counts as main lobe. `details` has `sectors`, `updates`,
`converged`, `diagonal_loading` and `wanted_excess_db`; and for the plot `excess_db`, the worst
sector over its limit after each update, `kept_excess_db` and three `iterates`.

Source: K. Bell's script for figure 3.50 of "Optimum Array Processing", `fig3_50.m` in
github.com/777arc/optimum-array-processing-solutions-and-figures. It gives α = 0.3, λ = 1 at the
start, sectors 0.02 wide and the rule on mean power. The other constants are empirical.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from beamhil.lut.arrays.array import Array, live_elements
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import (
    close_sidelobe_zone,
    lobe_width_deg,
    off_beam_deg,
    shaped_boxes,
    span,
    zones,
)
from beamhil.lut.beams.zones import Box, Zone, raster
from beamhil.lut.core.errors import InputError, UnreachableError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray, IntArray, to_db
from beamhil.lut.far_field.field import pattern
from beamhil.lut.far_field.main_lobe import designed_mainlobe_deg
from beamhil.lut.far_field.worst_case import find_extremes
from beamhil.lut.synthesis.methods.method import Solution, Traits, options_of
from beamhil.lut.synthesis.methods.uniform import null_manifold, steering_weights
from beamhil.lut.synthesis.solvers.difference import Twins, in_antiphase
from beamhil.lut.synthesis.solvers.sector_power import Sectors, cut_sectors
from beamhil.lut.synthesis.solvers.wanted_pattern import (
    Wanted,
    WantedSector,
    wanted_in,
    wanted_over_floors,
    with_room_for,
)

_MAX_ELEMENTS = 1024
_MARGIN_FRACTIONS = (1, 1 / 3, 1 / 30)
"""Of the margin in dB, tried in turn."""
_MIN_EFFICIENCY_DB = -6.0
"""δ is doubled until ‖w‖ is within this of the least that meets the constraints."""
_MIN_LOADING = 1e-10
_MIN_PLANAR_LOADING = 0.03
"""Even at λ/2 a grid has modes that radiate nothing. This suppresses them for about 0.01 dB."""
_INITIAL_LOADS = {"peak": 0.01, "mean": 1.0}
_MAX_LOAD = 1e12
_ITERATES_KEPT = 3
_MOST_WIDENINGS = 4


class SectorOptions(Schema):
    hold: Literal["peak", "mean"] = "peak"
    """`mean` is the published rule: it holds each sector's mean power, with no margin."""
    sector_width_u: Annotated[float, Field(ge=1e-4, le=2)] | None = None
    """Absent: 0.02, or less on a long array."""
    initial_load: Annotated[float, Field(ge=1e-9, le=1e9)] | None = None
    """Absent: 0.01, or the published 1 when the mean is held."""
    growth: Annotated[float, Field(ge=0.01, le=10)] = 0.3
    """α."""
    max_updates: Annotated[int, Field(ge=0, le=10_000)] = 200
    diagonal_loading: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """Added to the diagonal of A. Absent: the least that keeps the beam from superdirectivity."""
    wanted: Annotated[tuple[WantedSector, ...], Field(max_length=1024)] = ()
    """Sectors that should have a pattern of their own."""


@dataclass(frozen=True, eq=False)
class _Outcome:
    weights: ComplexArray
    updates: int
    excess: float
    """The worst sector's power over its limit."""
    history: tuple["_Outcome", ...] = ()
    """Every solve of the same try, from the one before the first update."""


def traits(beam: Beam) -> Traits:
    return Traits(is_difference=beam.difference is not None)


def solve(array: Array, beam: Beam) -> Solution:
    if not beam.difference:
        return _solve(array, beam, array.response(beam.steer_deg, beam.steer_elevation_deg))
    if beam.options.get("wanted") or any(mask.min_db is not None for mask in beam.masks):
        raise InputError(
            f'beam {beam.name!r}: method "sector" does not shape a difference beam. State floors, '
            'with method = "convex".'
        )
    # F is 1 on a twin lobe: first of two uniform halves, and then of the answer.
    solution = Solution(in_antiphase(array, beam, steering_weights(array, beam)))
    for _ in range(2):
        twins = Twins.of(array, beam, solution.weights)
        rows = np.vstack([array.response(*twins.top_deg), twins.zeros, twins.balance])
        solution = _solve(array, beam, rows)
    return solution


def _solve(array: Array, beam: Beam, own_rows: ComplexArray) -> Solution:
    """F is 1 in the first of `own_rows`, and 0 in the others and at the nulls."""
    options = options_of(beam, SectorOptions)
    what = f"elements for sector loading (beam {beam.name!r})"
    check_size_limit(array.elements, _MAX_ELEMENTS, what, 'Use method = "taper".')
    live = live_elements(array)
    fixed = np.vstack([own_rows, null_manifold(array, beam)])[:, live]
    power = _power_matrix(array)[np.ix_(live, live)]
    diagonal = np.eye(len(live), dtype=complex) * power.diagonal().real.mean()

    notes = []
    loading = options.diagonal_loading
    if loading is None:
        least = _MIN_PLANAR_LOADING if array.is_planar else _MIN_LOADING
        loading = _least_loading(beam, power, diagonal, fixed, least)
        if loading > least:
            notes.append(
                "The highest directivity on this array is superdirective: large weights that "
                f"nearly cancel, which no hardware holds. Diagonal loading of {loading:.2g} keeps "
                "it realisable; set options.diagonal_loading to choose another."
            )
    power = power + loading * diagonal

    best = _Outcome(_lcmv(beam, power, fixed), 0, 0.0)
    wanted = [wanted_in(array, beam, own) for own in options.wanted]
    wanted += wanted_over_floors(array, beam)
    weights = np.zeros(array.elements, dtype=complex)
    for held in _zones_to_try(array, beam, wanted):
        for _ in range(_MOST_WIDENINGS):
            if sectors := cut_sectors(array, beam, held, live, options.sector_width_u, wanted):
                best = _iterate_loads(beam, power, fixed, sectors, options)
            weights[live] = best.weights
            if not wanted or best.excess > 1 or not (more := _free_lobes(array, beam, weights)):
                break
            held = [*held, *more]
        if best.excess <= 1:
            break

    details: dict[str, Any] = {
        "sectors": 0 if sectors is None else len(sectors.limits),
        "updates": best.updates,
        "converged": bool(best.excess <= 1),
        "diagonal_loading": loading,
    }
    if best.history:
        details |= _iterations(best, live, array.elements)
    missed = None
    if sectors and options.wanted:
        excess = sectors.excess(best.weights, options.hold)[sectors.has_wanted].max()
        details["wanted_excess_db"] = over_db = float(to_db(np.sqrt(excess)))
        if over_db > 0:
            missed = (
                f"The error from options.wanted is {over_db:.1f} dB above its error_db. Ease that, "
                "or leave more room between the sectors."
            )
    if not options.wanted:
        width_deg = None if beam.sidelobe_db else designed_mainlobe_deg(array, beam, weights)
        return Solution(weights, width_deg, None, tuple(notes), details)
    width_deg = _shaped_mainlobe_deg(array, beam, weights)
    return Solution(
        weights, width_deg, None, tuple(notes), details, is_shaped=True, missed_option=missed
    )


def wanted_notes(array: Array, beam: Beam, weights: ComplexArray) -> list[str]:
    """For a table's codes, which are held to the beam's limits and not to `error_db`."""
    at_steer = pattern(array, weights, beam.steer_deg, beam.steer_elevation_deg)
    notes = []
    for sector in options_of(beam, SectorOptions).wanted:
        wanted = wanted_in(array, beam, sector)
        where = wanted.zone.samples(lobe_width_deg(array) / 8)
        errors = pattern(array, weights, *where) / (at_steer or 1) - wanted.field(*where)
        if (error_db := float(to_db(errors).max())) > sector.error_db:
            notes.append(
                f"From {wanted.zone.name} the codes' error from options.wanted is {error_db:.1f} "
                f"dB, above its error_db of {sector.error_db:g}. Only masks are judged in a table "
                "and on the bench, so state the shape that must hold as masks too."
            )
    return notes


def _shaped_mainlobe_deg(array: Array, beam: Beam, weights: ComplexArray) -> float:
    corners = [raster(*box.axes(180, 1)) for box in shaped_boxes(array, beam)]
    top_deg = max((float(off_beam_deg(beam, *own).max()) for own in corners), default=0)
    return designed_mainlobe_deg(array, beam, weights, top_deg)


def _free_lobes(array: Array, beam: Beam, weights: ComplexArray) -> list[Zone]:
    """Sidelobes that rose in the room that was left for a shaped beam's skirt."""
    if beam.sidelobe_db is None or beam.mainlobe_deg:
        return []
    judged = beam.with_default_mainlobe(_shaped_mainlobe_deg(array, beam, weights))
    view = find_extremes(array, judged, weights)[0]
    angles_deg, elevations_deg, levels = view.peaks[1]
    high, half_deg = to_db(levels / view.peak) > beam.sidelobe_db, lobe_width_deg(array) / 3
    reach = np.array([-1, 1, -array.is_planar, array.is_planar]) * half_deg
    whole = span(array)
    ends = np.repeat(np.reshape(whole, (2, 2)), 2, axis=0).T
    boxes = np.clip(np.repeat([angles_deg, elevations_deg], 2, axis=0).T[high] + reach, *ends)
    return [Zone("sidelobes", "sidelobe", beam.sidelobe_db, (Box(*b),)) for b in boxes.tolist()]


def _iterations(best: _Outcome, live: IntArray, elements: int) -> dict[str, Any]:
    """The worst sector after every update, and the weights after a few on the way to the best."""
    iterates = []
    for updates in sorted({k * best.updates // _ITERATES_KEPT for k in range(_ITERATES_KEPT)}):
        weights = np.zeros(elements, dtype=complex)
        weights[live] = best.history[updates].weights
        pairs = np.column_stack([weights.real, weights.imag]).tolist()
        iterates.append({"updates": updates, "weights": pairs})
    return {
        "excess_db": to_db(np.sqrt([seen.excess for seen in best.history])).tolist(),
        "kept_excess_db": float(to_db(np.sqrt(best.excess))),
        "iterates": iterates if best.updates else [],
    }


def _zones_to_try(array: Array, beam: Beam, wanted: list[Wanted]) -> list[list[Zone]]:
    """The judged zones, after those that also hold the near sidelobes of a steered line's beam."""
    judged = zones(array, beam)
    others = [zone for zone in judged if zone.kind != "sidelobe"]
    if beam.mainlobe_deg or not beam.sidelobe_db:
        return [judged]
    if wanted:
        close = close_sidelobe_zone(array, with_room_for(array, beam, wanted))
        only_floors = all(own.zone.kind == "floor" for own in wanted)
        return [[close, *others] if close else others, *[judged] * only_floors]
    if not beam.difference and (not beam.steer_deg or array.is_planar):
        return [judged]
    close = None if beam.masks else close_sidelobe_zone(array, beam)
    return [[close, *others], judged] if close else [judged]


def _power_matrix(array: Array) -> ComplexArray:
    """A: wᴴAw is the mean of |F|² over the sphere, or over as much as the patterns cover.

    For isotropic elements Aₘₙ = sin(k·rₘₙ)/(k·rₘₙ), where rₘₙ is the distance between them.
    """
    if array.patterns is None:
        from scipy.spatial.distance import cdist

        return np.sinc(2 * cdist(array.positions_wavelengths, array.positions_wavelengths)) + 0j
    step_deg = min(lobe_width_deg(array) / 4, 1)
    angles_deg, elevations_deg = raster(*span(array).axes(step_deg, 1))
    # A line's cut stands for the whole cone around the line, whose area goes as du.
    areas = np.cos(np.radians(elevations_deg if array.is_planar else angles_deg))
    areas, matrix = areas / areas.sum(), np.zeros((array.elements, array.elements), dtype=complex)
    for part in np.array_split(np.arange(len(areas)), len(areas) * array.elements // 2**21 + 1):
        manifold = array.response(angles_deg[part], elevations_deg[part])
        matrix += (manifold.conj().T * areas[part]) @ manifold
    return matrix


def _lcmv(
    beam: Beam, matrix: ComplexArray, fixed: ComplexArray, source: ComplexArray | None = None
) -> ComplexArray:
    """Minimise wᴴ·matrix·w − 2·Re(wᴴ·source), with 1 in the first row of `fixed`, 0 in the rest."""
    from scipy.linalg import cholesky, solve_triangular

    # Rounding can leave a heavily loaded matrix short of positive definite.
    upper = cholesky(matrix + 1e-15 * matrix.trace().real * np.eye(len(matrix)), check_finite=False)
    whitened = solve_triangular(upper, fixed.T, trans="T", check_finite=False).T
    desired = np.eye(len(fixed))[0]
    free = np.zeros(len(matrix), dtype=complex)
    if source is not None:
        free = solve_triangular(upper, source, trans="C", check_finite=False)
    held = free + np.linalg.lstsq(whitened, desired - whitened @ free)[0]
    weights = solve_triangular(upper, held, check_finite=False)
    if np.abs(fixed @ weights - desired).max() > 1e-4:
        raise UnreachableError(
            f"beam {beam.name!r}: no weights have these nulls and a beam at {beam.steer_deg:g}°. "
            "Remove a null, or move it away from the beam."
        )
    return weights


def _least_loading(
    beam: Beam, power: ComplexArray, diagonal: ComplexArray, fixed: ComplexArray, loading: float
) -> float:
    min_norm = np.linalg.norm(_lcmv(beam, diagonal, fixed))
    max_norm = min_norm * 10 ** (-_MIN_EFFICIENCY_DB / 20)
    while np.linalg.norm(_lcmv(beam, power + loading * diagonal, fixed)) > max_norm:
        loading *= 2
    return loading


def _iterate_loads(
    beam: Beam, power: ComplexArray, fixed: ComplexArray, sectors: Sectors, options: SectorOptions
) -> _Outcome:
    """The first weights that have every sector at its design level, or else the best seen."""
    weights = _lcmv(beam, power, fixed)
    excess = sectors.excess(weights, options.hold)
    best = _Outcome(weights, 0, excess.max())
    if (excess <= sectors.backoffs).all():
        return best
    has_source, best_history = sectors.wanted.any(), list[_Outcome]()
    for fraction in _MARGIN_FRACTIONS if options.hold == "peak" else (0,):
        loads = np.full(len(excess), options.initial_load or _INITIAL_LOADS[options.hold])
        matrix = power + sectors.matrix(loads)
        history: list[_Outcome] = []
        for updates in range(options.max_updates + 1):
            weights = _lcmv(beam, matrix, fixed, sectors.source(loads) if has_source else None)
            excess = sectors.excess(weights, options.hold)
            history.append(outcome := _Outcome(weights, updates, excess.max()))
            too_high = excess > sectors.backoffs**fraction
            if not too_high.any():
                return replace(outcome, history=tuple(history))
            if outcome.excess < best.excess:
                best, best_history = outcome, history
            if loads.max() > _MAX_LOAD:
                break
            increments = options.growth * loads * too_high
            loads += increments
            matrix += sectors.matrix(increments)
    return replace(best, history=tuple(best_history or history))
