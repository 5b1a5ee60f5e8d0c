"""Positions and amplitudes of a symmetric line array, by teaching-learning-based optimisation.

    cost = Σₖ max(|F(uₖ)| − Lₖ, 0)² + max |F(u)|²        with F = 1 in the steering direction

k runs over nulls, notches and masks with design levels Lₖ (voltage ratios), and u over the sidelobe
region. The `published` design has only the first term, which lets sidelobes rise. The default has
both, and polishes the best members by SLSQP. The population and sampling densities are empirical
(benchmarks/bench_tlbo.py). `tlbo_optimiser` has the search and its source.

The ends of the line stay fixed. `details.convergence_db` is the best cost of each generation.
"""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.conformal import is_curved
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import lobe_width_deg, mainlobe_deg, zones
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import FloatArray, to_db
from beamhil.lut.far_field.main_lobe import designed_mainlobe_deg
from beamhil.lut.synthesis.methods.method import Solution, Traits, design_margin_db, options_of
from beamhil.lut.synthesis.methods.uniform import steering_weights
from beamhil.lut.synthesis.solvers.symmetric import LineObjective, SymmetricLine
from beamhil.lut.synthesis.solvers.tlbo_optimiser import minimise

_MAX_ELEMENTS = 128
_MAX_APERTURE_WAVELENGTHS = 128
_MAX_EVALUATIONS = 2_000_000
_POLISHED_MEMBERS = 2
_POSITION_DIGITS = 7
_MAX_RATIO = 1000.0
"""Amplitudes stay above zero, or switching everything off would be the cheapest design."""

Gap = Annotated[float, Field(ge=0.01, le=100)]


class TlboOptions(Schema):
    design: Literal["polished", "published"] = "polished"
    min_gap_wavelengths: Gap | None = None
    """Absent: half the mean gap."""
    max_gap_wavelengths: Gap | None = None
    """Absent: one and a half times the mean gap."""
    min_centre_gap_wavelengths: Gap | None = None
    """Between the two middle elements of an even array. Absent: the mean gap."""
    amplitude_ratio: Annotated[float, Field(ge=1)] | None = None
    """The largest amplitude over the smallest. Absent: 1,000."""
    population: Annotated[int, Field(ge=4, le=1000)] = 50
    generations: Annotated[int, Field(ge=1, le=100_000)] = 200
    elite: Annotated[int, Field(ge=0)] = 2
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _search_is_possible(self) -> Self:
        if self.elite >= self.population:
            raise ValueError("elite must be below population")
        evaluations = 2 * self.population * self.generations
        check_size_limit(evaluations, _MAX_EVALUATIONS, "trial designs", "Use fewer generations")
        return self


def traits(beam: Beam) -> Traits:
    return Traits(moves_elements=True)


def solve(array: Array, beam: Beam) -> Solution:
    options = options_of(beam, TlboOptions)
    line = _design_space(array, beam, options)
    is_published = options.design == "published"
    if is_published and not (beam.nulls or beam.notches):
        raise InputError(f"beam {beam.name!r}: the published cost counts only nulls. Give `nulls`.")
    nearest_null_deg = min((abs(n.angle_deg - beam.steer_deg) for n in beam.nulls), default=180)
    width_deg = beam.mainlobe_deg or min(mainlobe_deg(array, beam), max(nearest_null_deg, 1e-3))
    request = beam.model_copy(update={"mainlobe_deg": width_deg})
    coarse = _objective(array, request, samples_per_lobe=5)

    def cost(designs: FloatArray) -> FloatArray:
        excess = np.maximum(np.abs(line.field(designs, coarse.rejected)) - coarse.ceilings, 0)
        if is_published:
            return np.sum(excess**2, axis=1)
        lobes = np.abs(line.field(designs, coarse.sidelobes)).max(axis=1, initial=0)
        return np.sum(excess**2, axis=1) + lobes**2

    search = options.model_dump(include={"population", "generations", "elite", "seed"})
    members, curve = minimise(cost, line.repair, (line.low, line.high), **search)
    best = members[0]
    if not is_published:
        rough = [line.polish(member, coarse) for member in members[:_POLISHED_MEMBERS]]
        best = min(rough, key=lambda design: line.merit(design, coarse))
        best = line.polish(best, _objective(array, request, samples_per_lobe=24))

    x, amplitudes = line.whole(best)
    given = array.positions_wavelengths[:, 0]
    x = np.round(x + (given.min() + given.max()) / 2, _POSITION_DIGITS) + 0.0
    moved = replace(array, positions_m=Array.from_wavelengths(x, array.frequency_hz).positions_m)
    weights = amplitudes * steering_weights(moved, beam)
    positions_toml = f"positions_wavelengths = {x.tolist()}"
    if beam.frequency_hz:
        # A project counts wavelengths at its own frequency, which is not known here.
        positions_toml = f"positions_mm = {np.round(moved.positions_m[:, 0] * 1e3, 9).tolist()}"
    details = {
        "design": options.design,
        "positions_toml": positions_toml,
        "amplitudes": (amplitudes / amplitudes.max()).tolist(),
        "convergence_db": (to_db(np.sqrt(curve))).tolist(),
    }
    note = (
        "These weights are for new positions. To build that array, put them in [array] in "
        'place of the spacing, and change the method to "convex".'
    )
    width_deg = designed_mainlobe_deg(moved, beam, weights) if is_published else width_deg
    return Solution(weights, width_deg, moved, (note,), details)


def _design_space(array: Array, beam: Beam, options: TlboOptions) -> SymmetricLine:
    who = f"beam {beam.name!r}"
    if array.is_planar or is_curved(array) or array.patterns or array.failed or array.elements < 3:
        raise InputError(
            f'{who}: method = "tlbo" moves the elements, so it needs a straight line of 3 or more, '
            'without patterns or failed elements. Use method = "convex" on this array.'
        )
    length = array.aperture_wavelengths
    check_size_limit(array.elements, _MAX_ELEMENTS, f"elements for tlbo ({who})", "Use fewer.")
    check_size_limit(
        length, _MAX_APERTURE_WAVELENGTHS, f"wavelengths for tlbo ({who})", "Shorten it."
    )
    mean = length / (array.elements - 1)
    min_gap = options.min_gap_wavelengths or mean / 2
    max_gap = options.max_gap_wavelengths or 1.5 * mean
    count = (array.elements + 1) // 2
    low, high, copies = np.full(count, min_gap), np.full(count, max_gap), np.full(count, 2.0)
    if array.elements % 2:
        low[0], high[0], copies[0] = 0, 0, 1
    else:
        low[0], high[0] = max(options.min_centre_gap_wavelengths or mean, min_gap) / 2, max_gap / 2
    if (low > high + 1e-9).any() or not low.sum() - 1e-9 <= length / 2 <= high.sum() + 1e-9:
        raise InputError(
            f"{who}: the ends stay {length:g} wavelengths apart, a mean gap of {mean:g}, and the "
            f"limits on gaps ({min_gap:g} to {max_gap:g}) do not allow that. Widen them."
        )
    weakest = 1 / min(options.amplitude_ratio or _MAX_RATIO, _MAX_RATIO)
    return SymmetricLine(
        length / 2,
        copies,
        np.append(np.minimum(low, high), np.full(count, weakest)),
        np.append(high, np.ones(count)),
    )


def _objective(array: Array, beam: Beam, samples_per_lobe: int) -> LineObjective:
    step_deg = lobe_width_deg(array) / samples_per_lobe
    steer_u = np.sin(np.radians(beam.steer_deg))
    sidelobes, rejected, ceilings = np.empty(0), np.empty(0), np.empty(0)
    for zone in zones(array, beam):
        offsets = np.abs(np.sin(np.radians(zone.samples(step_deg)[0])) - steer_u)
        if zone.kind == "sidelobe":
            # The pattern is even, so one sweep covers both sides.
            count = np.ceil(np.ptp(offsets) / np.radians(step_deg)) + 1
            sidelobes = np.linspace(offsets.min(), offsets.max(), int(count))
        elif zone.kind not in ("floor", "envelope"):
            margin_db = design_margin_db(zone)
            ceiling = 0 if zone.limit_db is None else 10 ** ((zone.limit_db - margin_db) / 20)
            rejected = np.append(rejected, offsets)
            ceilings = np.append(ceilings, np.full(len(offsets), ceiling))
    return LineObjective(sidelobes, rejected, ceilings)
