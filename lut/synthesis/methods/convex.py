"""Convex mask synthesis: the best weights under every limit, as a second-order cone program.

F = a·w is linear in the weights, so with F = 1 in the steering direction each ceiling |F| ≤ L is a
cone, and a local optimum is global. `mask_program` states the program. This module picks its
objective and basis, and relaxes limits that are infeasible. The penalties and the counts of
unknowns are empirical (benchmarks/bench_synthesis.py compares the optimum and the time with cvxpy).

The beam's keys choose the objective. With `sidelobe_db`, or an envelope and no `mainlobe_deg`, it
keeps the design margins where they cost little gain, and the rest goes to gain and to low
sensitivity. With `mainlobe_deg` alone it is the lowest sidelobes. With neither, sidelobes are
traded against gain at about the uniform beamwidth. The peak squints only if a limit is otherwise
infeasible, or by about a tenth of a beamwidth for the lowest sidelobes.

Under a floor the pattern's phase is fixed, so a shaped beam is optimal for that phase only. Above
`_MAX_UNKNOWNS`, only smooth tapers with corrections for the notches are searched, and above
`_FEW_UNKNOWNS` they are tried first. An element is two unknowns, or one on a symmetric array.

Source: Lebret and Boyd, "Antenna Array Pattern Synthesis via Convex Optimization", IEEE
Transactions on Signal Processing 45(3), 1997 (abstract and introduction), and the CVX example
`ant_array_min_sidelobe.m` that follows it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import TWIN_LOBES, envelope_zones, mainlobe_deg, off_beam_deg
from beamhil.lut.core.errors import UnreachableError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.units import ComplexArray, to_db
from beamhil.lut.far_field.directivity import nominal_peak
from beamhil.lut.far_field.field import pattern
from beamhil.lut.far_field.prediction import predict
from beamhil.lut.synthesis.diagnostics import violations_text
from beamhil.lut.synthesis.methods.method import MarginDb, Solution, Traits, options_of
from beamhil.lut.synthesis.methods.phase_only import best_phases
from beamhil.lut.synthesis.methods.uniform import steering_weights
from beamhil.lut.synthesis.solvers.basis import Basis, full_basis, mirror_of, smooth_basis
from beamhil.lut.synthesis.solvers.constraints import DEEPEST_DB, UNSTATED_SIDELOBES, Constraints
from beamhil.lut.synthesis.solvers.mask_program import MaskProgram, Objective, Optimum
from beamhil.lut.synthesis.solvers.socp import SolverError

_FEW_UNKNOWNS = 160
_MAX_UNKNOWNS = 520
_MIN_SIDELOBES = Objective(
    ("sidelobe",), loss_penalty=0.002, margin_penalty=0.002, squint_penalty=0.02
)
_RELAXATION = Objective(loss_penalty=0.01, margin_penalty=0.01, squint_penalty=1.0, precision=0.004)
_WELL_SCALED_LEVEL = 1e-3
"""A level of −60 dB. A first estimate no deeper keeps the first solve well scaled."""
_GROUPS = (("sidelobe",), ("envelope",), ("notch", "null"), ("mask",), ("floor",), ("gain",))
_GAIN_ROUNDS, _GAIN_SETTLED_DB = 4, 0.5
_FLAT_NULL_DB = 8.0
"""A Bayliss taper of −40 dB loses 3 dB of slope against amplitudes in proportion to x."""
_TWIN_ROUNDS, _TWINS_SETTLED = 5, 0.9999
"""The most passes after the first, and the correlation of two in a row at which they end."""


class ConvexOptions(Schema):
    margin_db: MarginDb | None = None
    """How far beyond notches and nulls to design. Absent: 14 dB."""
    max_taper_loss_db: Annotated[float, Field(gt=0, le=100)] | None = None
    """Limits superdirectivity. Absent: 20 dB, or the loss down to one element if that is more."""


def traits(beam: Beam) -> Traits:
    return Traits(is_difference=beam.difference is not None)


def solve(array: Array, beam: Beam) -> Solution:
    first = _solve(array, beam, is_close=False)
    is_shaped = beam.min_beamwidth_deg or any(mask.min_db is not None for mask in beam.masks)
    if not is_shaped or beam.mainlobe_deg or beam.sidelobe_db is None or _meets(array, beam, first):
        return first
    # One half-width leaves a shaped beam most room, but may leave a sidelobe inside it.
    with suppress(UnreachableError):
        second = _solve(array, beam, is_close=True)
        return max(first, second, key=lambda one: _least_margin(array, beam, one))
    return first


def _meets(array: Array, beam: Beam, solution: Solution) -> bool:
    return all(found.met for found in predict(array, beam, solution.weights))


def _least_margin(array: Array, beam: Beam, solution: Solution) -> float:
    margins = [found.margin for found in predict(array, beam, solution.weights)]
    return min((margin for margin in margins if margin is not None), default=0.0)


def _solve(array: Array, beam: Beam, is_close: bool) -> Solution:
    """A ceiling in dBi is not convex, so it is held for the gain of the last weights, in turn."""
    if beam.difference:
        return _solve_difference(array, beam, is_close)
    zone = next((zone for zone in envelope_zones(array, beam) if zone.is_dbi), None)
    found = [_solve_for(array, beam, is_close, None)]
    if zone is None:
        return found[0]

    def gain_db(weights: ComplexArray) -> float:
        field = pattern(array, weights, beam.steer_deg, beam.steer_elevation_deg)
        return float(to_db(field / nominal_peak(zone, array, weights)))

    held_db = gain_db(steering_weights(array, beam))
    for _ in range(_GAIN_ROUNDS):
        change_db = gain_db(found[-1].weights) - held_db
        if abs(change_db) < _GAIN_SETTLED_DB and _meets(array, beam, found[-1]):
            return found[-1]
        if abs(change_db) < _GAIN_SETTLED_DB / 25:
            break
        held_db += change_db
        found.append(_solve_for(array, beam, is_close, found[-1].weights))
    return max(reversed(found), key=lambda one: min(_least_margin(array, beam, one), 0))


def _solve_difference(array: Array, beam: Beam, is_close: bool) -> Solution:
    """Each pass refers the levels to the last one's lobes and gain, until the weights settle."""
    found = [_solve_for(array, beam, is_close, None)]
    for _ in range(0 if beam.phase_only else _TWIN_ROUNDS):
        found.append(_solve_for(array, beam, is_close, found[-1].weights))
        old, new = (one.weights / np.linalg.norm(one.weights) for one in found[-2:])
        if abs(np.vdot(old, new)) > _TWINS_SETTLED:
            break
    return max(reversed(found), key=lambda one: round(min(_least_margin(array, beam, one), 0), 2))


def _solve_for(array: Array, beam: Beam, is_close: bool, gain_of: ComplexArray | None) -> Solution:
    options = options_of(beam, ConvexOptions)
    objective = _objective(array, beam)
    width_deg = mainlobe_deg(array, beam)
    bounds = Constraints(array, beam, options.margin_db, is_close=is_close, gain_of=gain_of)
    if beam.phase_only:
        return replace(best_phases(bounds), mainlobe_deg=width_deg)
    loss_db = options.max_taper_loss_db or max(20, 10 * np.log10(array.elements))
    search = _Search(bounds, 10 ** (loss_db / 20))
    is_optimum = beam.sidelobe_db is None and beam.mainlobe_deg is not None
    for basis in _bases(bounds, is_optimum):
        if optimum := search.attempt(basis, objective):
            break
    notes: list[str] = []
    if optimum is None:
        optimum, notes = _relax(search, basis, beam)
    elif beam.pointing_deg and not all(p.met for p in predict(array, beam, optimum.weights)):
        # Zero slope in the steering direction may be a saddle, with the peak elsewhere.
        pinned = Constraints(
            array, beam, options.margin_db, is_pinned=True, is_close=is_close, gain_of=gain_of
        )
        optimum = _Search(pinned, search.max_norm).attempt(basis, objective) or optimum
    if not basis.is_full and (notes or is_optimum):
        notes.append("On an array this large only smooth tapers are tried; others may do better.")
    notes += search.caveats(optimum)
    unknowns = basis.matrix.shape[1]
    details = {"unknowns": unknowns, "directions": optimum.directions, "rounds": optimum.rounds}
    return Solution(optimum.weights, width_deg, notes=tuple(notes), details=details)


def _objective(array: Array, beam: Beam) -> Objective:
    """The objective that the beam's limits imply.

    For the lowest sidelobes, the first estimate is the Chebyshev level 1/cosh(π·L·u) of an aperture
    of L wavelengths and a half-width of u.
    """
    if beam.sidelobe_db is not None or (beam.mainlobe_deg is None and envelope_zones(array, beam)):
        return Objective()
    if beam.mainlobe_deg is None:
        # With no width stated there is no one optimum, so sidelobes are weighed against gain.
        return Objective(("sidelobe",), level=0.5)
    width_u = np.sin(np.radians(min(beam.mainlobe_deg, 90))) * np.cos(np.radians(beam.steer_deg))
    lobes = width_u * array.aperture_wavelengths / (2 if array.is_planar else 1)
    lobes = max(lobes - TWIN_LOBES, 0) if beam.difference else lobes
    level = max(1 / UNSTATED_SIDELOBES / np.cosh(min(np.pi * lobes, 20)), 1e-3)
    # The lobe peaks of a planar array move along ridges, and take many more rounds to converge.
    return replace(_MIN_SIDELOBES, level=level, precision=0.005 if array.is_planar else 0.0001)


def _bases(bounds: Constraints, is_optimum: bool) -> list[Basis]:
    """The spaces to search in turn, until one holds an answer."""
    mirror = mirror_of(bounds)
    unknowns = len(bounds.live) * (2 if mirror is None else 1)
    if unknowns > _MAX_UNKNOWNS:
        return [smooth_basis(bounds, mirror)]
    full = full_basis(bounds, mirror)
    if unknowns <= _FEW_UNKNOWNS or is_optimum:
        return [full]
    return [smooth_basis(bounds, mirror), full]


class _Search:
    def __init__(self, bounds: Constraints, max_norm: float) -> None:
        self.bounds, self.max_norm = bounds, max_norm
        self.failure = ""

    def attempt(self, basis: Basis, objective: Objective) -> Optimum | None:
        try:
            return MaskProgram(self.bounds, basis, objective, self.max_norm).solve()
        except SolverError as error:
            self.failure = str(error)
            return None

    def caveats(self, optimum: Optimum) -> Iterator[str]:
        """Why better weights than these may exist."""
        if self.failure:
            yield f"The solver gave up once ({self.failure}), so better weights may exist."
        if optimum.norm > 0.98 * self.max_norm:
            yield (
                f"The taper loss is at its limit of {to_db(self.max_norm):.0f} dB. Lower levels "
                "need superdirective weights, which options.max_taper_loss_db can allow."
            )
        if twins := self.bounds.twins:
            loss_db = -float(to_db(twins.slope @ optimum.weights / optimum.norm))
            if loss_db > _FLAT_NULL_DB:
                yield (
                    f"The slope at the null is {loss_db:.0f} dB below the steepest for this power, "
                    "so a tracker gets little from it. Ease the limits near the null or across "
                    "the band."
                )
        if any(notch.depth_db < DEEPEST_DB for notch in self.bounds.beam.notches):
            yield f'This method resolves notches to {DEEPEST_DB:g} dB; method = "wls" goes deeper.'


def _relax(search: _Search, basis: Basis, beam: Beam) -> tuple[Optimum, list[str]]:
    """Relax one kind of limit and hold the rest or, failing that, relax all by the same factor."""
    bounds = search.bounds
    stated = {*bounds.kinds.tolist(), *(["gain"] if beam.min_gain_db is not None else [])}
    found = []
    for group in _GROUPS:
        is_new = group != ("sidelobe",) or beam.sidelobe_db is not None
        if is_new and stated & set(group):
            deepest = bounds.limits[np.isin(bounds.kinds, group)].min(initial=1)
            level = max(2, _WELL_SCALED_LEVEL / deepest)
            if optimum := search.attempt(basis, replace(_RELAXATION, free=group, level=level)):
                found.append((optimum, _reachable(bounds, optimum, group)))
    if found:
        found.sort(key=lambda option: option[0].level)
        optimum, note = found[0]
        others = [other.replace("The best reachable is", "Or else") for _, other in found[1:]]
        return optimum, [note, *filter(None, others)] if note else []
    everything = tuple(kind for group in _GROUPS for kind in group)
    objective = replace(_RELAXATION, free=everything, level=2, deepest=_WELL_SCALED_LEVEL)
    optimum = search.attempt(basis, objective)
    if optimum is None:
        cause = f"the solver gave up ({search.failure})" if search.failure else "no weights do"
        raise UnreachableError(
            f"beam {beam.name!r}: the {'null' if beam.difference else 'peak'} must lie at "
            f"{beam.steer_deg:g}°, and {cause}. Steer nearer to broadside, or use more elements."
        )
    violations = violations_text(predict(bounds.array, beam, optimum.weights))
    note = f"The best reachable, with all limits eased alike, is {violations}. Use more elements."
    return optimum, [note] if violations else []


def _reachable(bounds: Constraints, optimum: Optimum, group: tuple[str, ...]) -> str:
    beam = bounds.beam
    predictions = predict(bounds.array, beam, optimum.weights)
    if all(p.met for p in predictions):
        return ""
    held = any(p.limit is not None and p.met for p in predictions)
    text = f"The best reachable is {violations_text(predictions)}{', with the rest held' * held}."
    if group == ("sidelobe",):
        width_deg = mainlobe_deg(bounds.array, beam)
        reaches_horizon = width_deg + float(off_beam_deg(beam, 0, 0)) >= 90
        wider = f"try a mainlobe_deg wider than {width_deg:g}°"
        text += f" Ease sidelobe_db, or {'use more elements' if reaches_horizon else wider}."
    if group == ("envelope",):
        text += " Begin the envelope farther from the beam, steer less, or use a larger array."
    return text
