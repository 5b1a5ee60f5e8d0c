"""Ideal weights for a beam request. A method is one module and one line in `METHODS`."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import unpredicted_limits, why_unseen
from beamhil.lut.beams.regions import mainlobe_deg
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError, UnreachableError
from beamhil.lut.core.plugins import load
from beamhil.lut.core.schema import suggest
from beamhil.lut.core.units import ComplexArray, Progress, from_db, no_progress
from beamhil.lut.far_field.beam_phase import phase_error_deg
from beamhil.lut.far_field.main_lobe import main_lobe
from beamhil.lut.far_field.metrics import PatternMetrics, pattern_figures
from beamhil.lut.far_field.monte_carlo import YieldEstimate, estimate_yield, wants_yield
from beamhil.lut.far_field.prediction import Prediction, judge, unjudged_names
from beamhil.lut.far_field.worst_case import find_extremes
from beamhil.lut.synthesis import diagnostics
from beamhil.lut.synthesis.given_beams import GivenBeams
from beamhil.lut.synthesis.methods.method import Method, Solution, Traits

METHODS = {
    "uniform": "beamhil.lut.synthesis.methods.uniform:solve",
    "taper": "beamhil.lut.synthesis.methods.taper:solve",
    "edge": "beamhil.lut.synthesis.methods.edge:solve",
    "wls": "beamhil.lut.synthesis.methods.wls:solve",
    "schelkunoff": "beamhil.lut.synthesis.methods.schelkunoff:solve",
    "tlbo": "beamhil.lut.synthesis.methods.tlbo:solve",
    "sector": "beamhil.lut.synthesis.methods.sector_loading:solve",
    "sampling": "beamhil.lut.synthesis.methods.sampling:solve",
    "convex": "beamhil.lut.synthesis.methods.convex:solve",
    "given": "beamhil.lut.synthesis.methods.given:solve",
}
_MAX_RETRIED_ELEMENTS = 128
"""Above this, a convex design costs too much time to be made for a note alone."""


@dataclass(frozen=True, eq=False)
class Design:
    """Ideal weights, the largest of magnitude 1, and how they are predicted to meet the request."""

    beam: Beam
    """The request. If it states no `mainlobe_deg`, the method's own is filled in as a default."""
    method: str
    array: Array
    weights: ComplexArray
    predictions: tuple[Prediction, ...]
    notes: tuple[str, ...]
    details: dict[str, Any]
    yield_estimate: YieldEstimate | None = None
    """If the beam's `tolerance` has `trials` or `min_yield`."""
    _missed_option: str | None = None
    """Says that a bound in `options` is missed, or a limit unseen. It is among the notes too."""

    __repr__ = brief_repr

    @property
    def met(self) -> bool:
        return not self._missed_option and all(prediction.met for prediction in self.predictions)

    @property
    def unjudged(self) -> tuple[str, ...]:
        """The limits that only the bench can judge. `met` says nothing about them."""
        return unpredicted_limits(self.beam) + unjudged_names(self.predictions)

    @cached_property
    def figures(self) -> PatternMetrics:
        return pattern_figures(self.array, self.beam, self.weights)

    def to_json(self) -> dict[str, Any]:
        positions = self.array.positions_wavelengths
        axes = slice(3) if positions[:, 2].any() else slice(2) if positions[:, 1].any() else 0
        return {
            "name": self.beam.name,
            "method": self.method,
            "outcome": "pass" if self.met else "fail",
            "basis": "predicted",
            "frequency_hz": self.array.frequency_hz,
            "mainlobe_deg": self.beam.mainlobe_deg,
            "weights": np.column_stack([self.weights.real, self.weights.imag]).tolist(),
            "positions_wavelengths": positions[:, axes].tolist(),
            "checks": [
                found.model_dump() | {"margin": found.margin, "outcome": _outcome(found)}
                for found in self.predictions
            ],
            "unjudged": list(self.unjudged),
            "figures": self.figures.model_dump(mode="json"),
            "yield_estimate": self.yield_estimate and self.yield_estimate.model_dump(mode="json"),
            "notes": list(self.notes),
            "details": self.details,
        }


def missed_option(design: Design) -> str | None:
    """Why a design is not `met`, if none of its predictions says so."""
    return design._missed_option


def _outcome(prediction: Prediction) -> str | None:
    """`pass` or `fail`, or `None` for a figure that has no limit."""
    return None if prediction.limit is None else "pass" if prediction.met else "fail"


def default_method(beam: Beam) -> str:
    """The method that the beam names, or the one that fits its limits."""
    has_levels = beam.sidelobe_db or beam.notches or beam.nulls or beam.masks or beam.envelope
    has_levels = has_levels or beam.difference_null_db
    return beam.method or ("convex" if has_levels else "uniform")


def traits_of(method: str, beam: Beam) -> Traits:
    module = sys.modules[load(METHODS[method]).__module__]
    traits: Traits = module.traits(beam) if hasattr(module, "traits") else Traits()
    # Weights or samples that the user gives are a difference beam if the user says so.
    return (
        replace(traits, is_difference=True) if beam.difference and traits.states_phase else traits
    )


def synthesise(array: Array, beam: Beam, progress: Progress = no_progress) -> Design:
    """The best weights that the beam's method finds.

    A limit out of reach gives a design that is not `met`, whose notes say what is reachable. A
    request that has no sensible answer at all raises `UnreachableError`.
    """
    design = ideal_design(array, beam)
    if not wants_yield(beam):
        return design
    found = estimate_yield(design.array, design.beam, design.weights, progress=progress)
    return replace(
        design,
        predictions=design.predictions + found.judged(beam.tolerance),
        notes=design.notes + found.notes(beam.tolerance),
        yield_estimate=found,
    )


def ideal_design(array: Array, beam: Beam) -> Design:
    """`synthesise` without the yield, for a caller that needs only the weights."""
    if beam.method is not None and beam.method not in METHODS:
        hint = suggest(beam.method, METHODS)
        raise InputError(f"beam {beam.name!r}: unknown method {beam.method!r}. {hint}")
    array = array.at(beam.frequency_hz)
    beam = GivenBeams(array).whole(beam).with_default_mainlobe(None)
    name = default_method(beam)
    diagnostics.check_request(array, beam, traits_of(name, beam))
    design = _design(array, beam, name)
    if unseen := why_unseen(array, beam):
        return replace(design, notes=(*design.notes, unseen), _missed_option=unseen)
    # A convex design would not have a wanted pattern, so it says nothing of what is reachable.
    if design.met or design.method in ("convex", "given") or beam.options.get("wanted"):
        return design
    if beam.method is None:
        return _design(array, beam, "convex")
    return replace(design, notes=(*design.notes, *_feasibility_notes(design, beam)))


def _design(array: Array, beam: Beam, name: str) -> Design:
    method: Method = load(METHODS[name])
    # The weights are turned to their phase afterwards, so a method need not judge it.
    solution = method(array, beam.model_copy(update={"max_phase_error_deg": None}))
    array = solution.array or array
    traits = traits_of(name, beam)
    weights = diagnostics.checked_weights(array, beam, name, solution.weights)
    beam, weights = _with_known_phase(array, beam, traits, weights)
    width_deg = _judged_from_deg(array, beam, solution, weights)
    beam = beam.with_default_mainlobe(width_deg)
    extremes = find_extremes(array, beam, weights)
    predictions = judge(extremes, beam, weights)
    notes = [*diagnostics.request_notes(array, beam, traits, predictions), *solution.notes]
    notes += filter(None, [missed := solution.missed_option])
    if (violations := diagnostics.violations_text(predictions)) not in " ".join(notes):
        notes.append(f'Method "{name}" reaches only {violations}.')
    notes += diagnostics.pattern_notes(extremes, beam, traits, weights, solution.is_shaped)
    return Design(
        beam, name, array, weights, predictions, tuple(notes), solution.details, None, missed
    )


def _with_known_phase(
    array: Array, beam: Beam, traits: Traits, weights: ComplexArray
) -> tuple[Beam, ComplexArray]:
    """Weights turned to a phase of 0 in the steering direction, or a beam that says theirs."""
    if beam.ideal_phase_deg is not None:
        beam = beam.model_copy(update={"ideal_phase_deg": None})
    if abs(phase_deg := phase_error_deg(array, beam, weights)) < 1e-9:
        return beam, weights
    if traits.states_phase:
        return beam.model_copy(update={"ideal_phase_deg": round(phase_deg, 6)}), weights
    return beam, weights * from_db(0, -phase_deg)


def _judged_from_deg(array: Array, beam: Beam, solution: Solution, weights: ComplexArray) -> float:
    """The main lobe's half-width. One that was not stated hides no sidelobe above the limit."""
    if beam.mainlobe_deg:
        return beam.mainlobe_deg
    width_deg = solution.mainlobe_deg or mainlobe_deg(array, beam)
    if beam.sidelobe_db is None or solution.is_shaped or any(m.min_db for m in beam.masks):
        return width_deg
    lobe = main_lobe(array, beam, weights)
    if lobe.sidelobe_db > beam.sidelobe_db:
        return min(width_deg, round(lobe.sidelobe_deg, 3))
    return width_deg


def _feasibility_notes(design: Design, beam: Beam) -> list[str]:
    """What the convex optimum reaches, when the chosen method's weights violate a limit."""
    is_unstated = traits_of(design.method, beam).is_difference and beam.difference is None
    if design.array.elements > _MAX_RETRIED_ELEMENTS or is_unstated:
        return []
    try:
        best = _design(design.array, beam.model_copy(update={"options": {}}), "convex")
    except UnreachableError:
        return []
    if best.met:
        return [f'With method = "convex" every {"predicted " * bool(best.unjudged)}limit is met.']
    violations = diagnostics.violations_text(best.predictions)
    return [f'The best reachable, with method = "convex", is {violations}.']
