"""What a calibration learns by turning the array: the element patterns, and a phase sense.

A board and its conjugate give the same powers in one direction. As the array turns, only one of
them has phases that follow the elements' positions. A positioner that counts backwards looks the
same as the other, so its word is taken only for a chip that is known not to be as stated.
"""

from typing import NamedTuple

import numpy as np

from beamhil.calibration.acquisition.sampler import Sampler
from beamhil.calibration.estimation.channel_status import Health, facing_away, require_geometry
from beamhil.calibration.estimation.lattice import Lattice
from beamhil.calibration.estimation.pattern_scan import PatternReadings, PatternScan, fit_patterns
from beamhil.calibration.estimation.planning import PatternPlan, Requirements
from beamhil.calibration.estimation.refinement import refined
from beamhil.calibration.model.learnt_part import LearntPart
from beamhil.calibration.model.response import Response
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.regions import lobe_width_deg, within_span

_CLEARLY_BETTER = 0.1
"""In the mean of `PatternScan.coherence`. Empirical."""


class Turned(NamedTuple):
    part: LearntPart | None
    responses: list[Response]
    scan: PatternScan | None
    notes: tuple[str, ...]
    lattice: Lattice | None = None


def turn_array(
    sampler: Sampler,
    array: Array,
    responses: list[Response],
    part: LearntPart | None,
    health: Health,
    plan: PatternPlan,
    needs: Requirements,
    distance_m: float | None,
) -> Turned:
    """Measure the patterns that `plan` has, if any. The part is a new one if it was mirrored."""
    directions, lattice = plan
    bench, generic = sampler.bench, sampler.states.is_generic
    is_open = part is not None and generic and bench.power_only and not bench.fixed_at
    visited = directions or (_either_side(array, sampler.at, needs) if is_open else ())
    if not visited:
        return Turned(part, responses, None, ())
    read, stuck = PatternReadings(sampler, bool(lattice)), np.flatnonzero(health.having("stuck"))
    read.read(visited)

    def fitted(own: list[Response]) -> PatternScan:
        return fit_patterns(sampler, array, own, read, distance_m, stuck, health.facing)

    scan = fitted(responses)
    if part and is_open:
        conjugate = LearntPart(phase_falls=True).states(sampler.states)
        mirrored = [response.mirrored(conjugate) for response in responses]
        other = fitted(mirrored)
        if (other.coherence - scan.coherence)[health.facing].mean() > _CLEARLY_BETTER:
            part = part.model_copy(update={"phase_falls": True})
            responses, scan = mirrored, other
    if not directions:
        return Turned(part, responses, None, ())
    doubt = ""
    if bench.power_only and not is_open:
        doubt = " By power alone, a board whose phase falls with its code looks the same."
    elif part and part.phase_falls and not bench.power_only:
        doubt = " The phase fell as its code rose, so the receiver may invert the spectrum."
    require_geometry(scan, health, doubt)
    notes = facing_away(scan, health)
    if lattice:
        scan, lattice, more = refined(sampler, lattice, needs, read, lambda: fitted(responses))
        notes = more + notes
    return Turned(part, responses, scan, notes, lattice)


def sense_doubts(
    bench: BenchProtocol, part: LearntPart | None, has_patterns: bool
) -> tuple[str, ...]:
    """What the phase sense of a chip that is not as stated rests on."""
    if part is None or not bench.states.is_generic:
        return ()
    if not bench.power_only:
        if has_patterns:
            return ()
        rests_on = "the receiver does not invert the spectrum"
    elif bench.fixed_at:
        rests_on = "it is as [board] states, which power alone cannot show from one direction"
    else:
        rests_on = "a positive angle has the probe on the last element's side"
    return (f"The phase sense assumes that {rests_on}. If not, every beam is mirrored.",)


def _either_side(array: Array, at: Position, needs: Requirements) -> list[Position]:
    """The probe's direction and one about a lobe away on each side, in each axis of the array."""
    step_deg = float(np.clip(round(lobe_width_deg(array)), 1, 30))
    steps = [(1, 0), (-1, 0), *[(0, 1), (0, -1)] * array.is_planar]
    places = [Position(*(np.array(at) + step_deg * np.array(step)).tolist()) for step in steps]
    usable = [
        place
        for place in places
        if needs.reach(place) and (array.patterns is None or within_span(array, *np.array(place)))
    ]
    return [at, *usable] if usable else []
