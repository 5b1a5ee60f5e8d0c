"""Ideal weights for a beam request. A method is one module and one line in `METHODS`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamhil.lut.array import Array
from beamhil.lut.beam import Beam
from beamhil.lut.errors import InputError
from beamhil.lut.limits import mainlobe_deg
from beamhil.lut.plugins import load
from beamhil.lut.prediction import Prediction, predict
from beamhil.lut.schema import suggest
from beamhil.lut.synthesis.method import Method
from beamhil.lut.units import ComplexArray

METHODS = {
    "uniform": "beamhil.lut.synthesis.uniform:solve",
    "taper": "beamhil.lut.synthesis.taper:solve",
    "edge": "beamhil.lut.synthesis.edge:solve",
    "wls": "beamhil.lut.synthesis.wls:solve",
    "schelkunoff": "beamhil.lut.synthesis.schelkunoff:solve",
    "tlbo": "beamhil.lut.synthesis.tlbo:solve",
    "sector": "beamhil.lut.synthesis.sector:solve",
    "sampling": "beamhil.lut.synthesis.sampling:solve",
    "convex": "beamhil.lut.synthesis.convex:solve",
}


@dataclass(frozen=True, eq=False)
class Design:
    """Ideal weights, the largest of size 1, and how they are predicted to meet the request."""

    beam: Beam
    """The request, with `mainlobe_deg` filled in, so that later steps judge the same region."""
    method: str
    array: Array
    weights: ComplexArray
    predictions: tuple[Prediction, ...]
    notes: tuple[str, ...]
    details: dict[str, Any]

    @property
    def met(self) -> bool:
        return all(prediction.met for prediction in self.predictions)


def synthesise(array: Array, beam: Beam) -> Design:
    """The best weights that the beam's method finds.

    A limit out of reach gives a design that is not `met`, whose notes say what is reachable. A
    request that has no sensible answer at all raises `UnreachableError`.
    """
    has_limits = beam.sidelobe_db or beam.notches or beam.nulls or beam.masks
    name = beam.method or ("convex" if has_limits else "uniform")
    if name not in METHODS:
        raise InputError(f"beam {beam.name!r}: unknown method {name!r}. {suggest(name, METHODS)}")
    method: Method = load(METHODS[name])
    array = array.at(beam.frequency_hz)
    solution = method(array, beam)
    array = solution.array or array
    width_deg = beam.mainlobe_deg or solution.mainlobe_deg or mainlobe_deg(array, beam)
    beam = beam.model_copy(update={"mainlobe_deg": width_deg})
    weights = solution.weights / np.abs(solution.weights).max()
    predictions = predict(array, beam, weights)
    return Design(beam, name, array, weights, predictions, solution.notes, solution.details)
