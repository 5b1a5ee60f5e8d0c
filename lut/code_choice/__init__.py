"""Joint code choice: the codes of all channels together, under all of a beam's limits."""

import numpy as np

from beamhil.lut.beam import Beam
from beamhil.lut.limits import regions
from beamhil.lut.model import Model
from beamhil.lut.prediction import Prediction, predict
from beamhil.lut.states import Codes
from beamhil.lut.units import ComplexArray


def _scaled(model: Model, weights: ComplexArray) -> ComplexArray:
    live = np.abs(weights) > 1e-9 * np.abs(weights).max()
    live[list(model.array.failed)] = False
    return weights * np.min(model.states.full_scale[live] / np.abs(weights[live]))


def round_codes(model: Model, beam: Beam, weights: ComplexArray) -> Codes:
    """Each channel's nearest state, with the weights as large as the board allows."""
    return model.states.nearest(_scaled(model, weights))


def predict_codes(model: Model, beam: Beam, codes: Codes) -> tuple[Prediction, ...]:
    """What some codes are predicted to do against the beam's limits."""
    return predict(model.array, beam, model.states.weights(codes), model.states.full_scale)


def choose_codes(model: Model, beam: Beam, weights: ComplexArray) -> Codes:
    """The codes that best meet the beam's limits, starting from its ideal weights."""
    states, count = model.states, model.states.channels
    gram = np.eye(count, dtype=complex) * 1e-3
    for region in regions(model.array, beam):
        if region.kind in ("notch", "null"):
            rows = model.array.response(region.angle_deg, region.elevation_deg)
            gram += rows.conj().T @ rows / np.sum(np.abs(rows) ** 2) * count
    upper = np.linalg.cholesky(gram).conj().T
    found = [round_codes(model, beam, weights)]
    for k in range(16):
        aim = _scaled(model, weights) * 0.99 ** (k % 8) * np.exp(2.4j * k)
        error, picks = np.zeros(count, complex), np.zeros(count, int)
        for n in reversed(range(count)):
            values = states.values[n].ravel()
            picks[n] = np.abs(values - aim[n] + upper[n] @ error / upper[n, n]).argmin()
            error[n] = values[picks[n]] - aim[n]
        found.append(Codes.of(*np.divmod(picks, states.phase_steps)))

    def worst(codes: Codes) -> float:
        margins = [p.margin for p in predict_codes(model, beam, codes) if p.margin is not None]
        return min(margins, default=0.0)

    return max(found, key=worst)
