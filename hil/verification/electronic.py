"""An electronic scan: turning a beam past a fixed probe, and what that costs in certainty."""

import numpy as np

from beamhil.drivers.protocols import Position
from beamhil.lut.model import Model
from beamhil.lut.states import Codes
from beamhil.lut.units import FloatArray
from beamhil.verification.levels import COVERAGE

_COMMON_PHASES = 32


def turned(model: Model, codes: Codes, direction: Position, probe: Position) -> tuple[Codes, float]:
    """Codes that show the probe what `codes` send in `direction`, and their predicted miss.

    Rounding the turned phases would fill a null. The common phase is free, so take the one whose
    rounding errors cancel best at the probe.
    """
    if direction == probe:
        return codes, 0.0
    array, states = model.array, model.states
    channels = np.arange(states.channels)
    turn = (array.position_phase(*direction) / array.position_phase(*probe))[0]
    common = np.exp(2j * np.pi * 0.618034 * np.arange(_COMMON_PHASES))
    wanted = common[:, None] * states.weights(codes) * turn
    reachable = states.values[channels, codes.gain]
    phases = np.abs(reachable - wanted[:, :, None]).argmin(axis=2)
    misses = np.abs((reachable[channels, phases] - wanted) @ array.response(*probe)[0])
    return Codes.of(codes.gain, phases[misses.argmin()]), float(misses.min())


def turning_doubt(
    model: Model, codes: Codes, directions_deg: FloatArray, probe: Position, state_error: float
) -> FloatArray:
    """How far each direction's reading may be off, as a share of the predicted peak.

    Turned codes select other states, whose unknown errors are not those of the table's own.
    """
    shares = model.states.weights(codes) * model.array.response(*probe)[0]
    # The two sets of errors add in power, and a level shows half of that.
    unknown = COVERAGE * state_error * float(np.linalg.norm(shares))
    directions = [Position(*at) for at in directions_deg.tolist()]
    doubts = [turned(model, codes, at, probe)[1] + unknown * (at != probe) for at in directions]
    turns = model.array.position_phase(*directions_deg.T) / model.array.position_phase(*probe)
    return np.array(doubts) / max(float(np.abs(turns @ shares).max()), 1e-300)
