"""The code search for states that change with frequency, and for very many frequencies.

`choose` works on one value for each code. So each round folds the last codes' change with frequency
into the array, and searches at a few frequencies. Its codes are then judged at all of them with
their own values, and the frequencies that prove worst join the next round.

On a delay line each channel keeps within half a cycle of its own delay, even for a beam of one
frequency. The common delay is the shortest that holds the beam's phase, so it steps by whole cycles
between entries. A line that is long enough only at another phase wraps, unless a limit needs that
phase.
"""

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.working_frequencies import spread_hz
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.far_field.prediction import Prediction
from beamhil.lut.hardware.band_figures import (
    figures_by_frequency,
    worst_figures,
    worst_frequencies_hz,
)
from beamhil.lut.hardware.delay_line import DelayPlan, Untuned
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes, States
from beamhil.lut.quantisation.choice import Choice
from beamhil.lut.quantisation.choose import choose, round_codes

_ROUNDS = 4
_ROOM_CYCLES = 0.25
"""At the ends of a delay line, so that a search can move every channel both ways."""

Chooser = Callable[[Model, Beam, ComplexArray], Choice]

_HELD: WeakKeyDictionary[States, States] = WeakKeyDictionary()


def choose_across_band(
    model: Model, beam: Beam, weights: ComplexArray, chooser: Chooser = choose
) -> Choice:
    """As `chooser`, with each code's own value at each of the beam's frequencies."""
    is_plain = _only_steers(beam, weights)
    plan = DelayPlan.of(model, beam, weights, 0 if is_plain else _ROOM_CYCLES)
    if plan is None:
        if spread_hz(beam.frequencies_hz) == beam.frequencies_hz and not model.is_dispersive(beam):
            return chooser(model, beam, weights)
        return _search(model, beam, weights, None, chooser)
    choice = _search(model, beam, weights, plan, chooser)
    if not plan.wraps:
        return choice
    may_turn = not choice.met and not beam.max_phase_error_deg and plan.span <= plan.line.max()
    free = _with_phase_free(model, beam, weights, choice, chooser) if may_turn else None
    return free or _noting(choice, plan.note())


def _with_phase_free(
    model: Model, beam: Beam, weights: ComplexArray, held: Choice, chooser: Chooser
) -> Choice | None:
    """At the nearest common phase at which no channel wraps, if that meets every limit."""
    for turn_deg in sorted(range(-175, 181, 5), key=abs):
        turned = weights * np.exp(1j * np.radians(turn_deg))
        if (other := DelayPlan.of(model, beam, turned)) and not other.wraps:
            if not (free := _search(model, beam, turned, other, chooser)).met:
                return None
            missed = ", ".join(one.name for one in held.chosen if not one.met)
            note = (
                f"The beam's phase is about {turn_deg:+d}° from its ideal weights', so that no "
                f"delay wraps: it gave way to the limit on {missed}. max_phase_error_deg makes it "
                "a limit."
            )
            return _noting(replace(free, rounded=held.rounded), note)
    return None


def _search(
    model: Model, beam: Beam, weights: ComplexArray, plan: DelayPlan | None, chooser: Chooser
) -> Choice:
    states = _held(plan.states if plan else model.states)

    def translated(own: Codes) -> Codes:
        return plan.codes(own) if plan else own

    start = weights * np.exp(-2j * np.pi * plan.overhang) if plan else weights
    codes = translated(round_codes(Model(model.array, states), beam, start))
    rounded = worst_figures(figures_by_frequency(model, beam, codes))
    best = Choice(codes, rounded, rounded)
    if plan and best.met and _only_steers(beam, weights):
        return best
    working_hz, tried = {*spread_hz(beam.frequencies_hz)}, {codes}
    for _ in range(_ROUNDS):
        listed_hz = tuple(hz for hz in beam.frequencies_hz if hz in working_hz)
        few = beam.model_copy(update={"frequencies_hz": listed_hz})
        found = chooser(Model(model.array_for(beam, codes), states), few, weights)
        if (codes := translated(found.codes)) in tried:
            break
        tried.add(codes)
        figures = figures_by_frequency(model, beam, codes)
        if _rank(chosen := worst_figures(figures)) <= _rank(best.chosen):
            best = Choice(codes, chosen, rounded, found.notes)
        unseen_hz = (worst_frequencies_hz(figures) & {*beam.frequencies_hz}) - working_hz
        # A search that misses by more than its model's error gains nothing from a better model.
        misled = _rank(chosen) - _rank(found.chosen) > _rank(found.chosen)
        if best.met or not (misled and (unseen_hz or model.is_dispersive(beam))):
            break
        working_hz |= unseen_hz
    return best


def _held(states: States) -> States:
    """The same values, taken to hold at every frequency. Kept, since a search indexes them."""
    if states not in _HELD:
        cycles = states.delay_cycles
        _HELD[states] = states.with_tuning(None if cycles is None else Untuned(cycles))
    return _HELD[states]


def _only_steers(beam: Beam, weights: ComplexArray) -> bool:
    has_levels = beam.sidelobe_db or beam.notches or beam.nulls or beam.masks or beam.envelope
    return not has_levels and bool(np.ptp(np.abs(weights)) <= 1e-9 * np.abs(weights).max())


def _rank(figures: tuple[Prediction, ...]) -> float:
    """The most by which a limit is violated or, if none is, minus the tightest margin in dB."""
    margins = [one.margin for one in figures if one.unit == "dB" or not one.met]
    return -min((margin for margin in margins if margin is not None), default=0.0)


def _noting(choice: Choice, note: str) -> Choice:
    return replace(choice, notes=(*choice.notes, note))
