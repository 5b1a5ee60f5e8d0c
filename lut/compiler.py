"""From a beam request to a table entry."""

from dataclasses import replace

import numpy as np

from beamhil.lut.array import Array
from beamhil.lut.beam import Beam
from beamhil.lut.code_choice import choose
from beamhil.lut.code_choice.palette import Palette
from beamhil.lut.errors import InputError, UnreachableError
from beamhil.lut.limits import mainlobe_deg
from beamhil.lut.model import Model
from beamhil.lut.prediction import Prediction, predict
from beamhil.lut.synthesis import Design, synthesise
from beamhil.lut.synthesis.uniform import steering_weights
from beamhil.lut.table import Entry
from beamhil.lut.threads import one_blas_thread

_MOVED_WAVELENGTHS = 1e-4


def compile_entry(model: Model, beam: Beam) -> Entry:
    """Synthesise a beam and choose its codes.

    Limits that are out of reach still give the best entry, which is not `met` and has notes.
    """
    array = model.array.at(beam.frequency_hz)
    model = replace(model, array=array)
    unreachable = None
    with one_blas_thread():
        try:
            design = _design(model, beam)
        except UnreachableError as error:
            design, unreachable = _plain_steering(array, beam), str(error)
        _refuse_moved_elements(array, design)
        beam = beam.model_copy(update={"mainlobe_deg": design.beam.mainlobe_deg})
        choice = choose(model, beam, design.weights)
    pairs = zip(choice.chosen, design.predictions, strict=True)
    return Entry(
        name=beam.name,
        beam=beam,
        gain_codes=choice.codes.gain,
        phase_codes=choice.codes.phase,
        ideal=design.predictions,
        rounded=choice.rounded,
        chosen=choice.chosen,
        notes=(*design.notes, *(_shortfall(own, ideal) for own, ideal in pairs if not own.met)),
        unreachable=unreachable,
    )


def _design(model: Model, beam: Beam) -> Design:
    """The beam's design, without what the board lacks: dead or stuck channels, or gain control."""
    live = Palette.of(model.states, model.array.failed).live
    array = model.array
    if live.any() and not live.all():
        array = replace(array, failed=tuple(np.flatnonzero(~live).tolist()))
    return synthesise(array, beam)


def _plain_steering(array: Array, beam: Beam) -> Design:
    beam = beam.model_copy(update={"mainlobe_deg": mainlobe_deg(array, beam)})
    weights = steering_weights(replace(array, failed=()), beam)
    return Design(beam, "uniform", array, weights, predict(array, beam, weights), (), {})


def _refuse_moved_elements(array: Array, design: Design) -> None:
    moved = design.array.positions_wavelengths
    if np.abs(moved - array.positions_wavelengths).max() > _MOVED_WAVELENGTHS:
        listed = ", ".join(f"{x:.6f}" for x in moved[:, 0])
        raise InputError(
            f"beam {design.beam.name!r}: method {design.method!r} moves the elements, and a table "
            f"is for fixed ones. Under [array], write positions_wavelengths = [{listed}]. Then "
            "remove the beam's method and options, and state its limits."
        )


def _shortfall(chosen: Prediction, ideal: Prediction) -> str:
    unit = " dB" if chosen.unit == "dB" else "°"
    blame = "the board's states are the limit" if ideal.met else "the request is the limit"
    return (
        f"{chosen.name}: codes reach {chosen.value:.2f}{unit}, short of {chosen.limit:g}{unit}. "
        f"Ideal weights reach {ideal.value:.2f}{unit}, so {blame}."
    )
