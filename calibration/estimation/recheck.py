"""Whether a stored calibration still holds, from a few readings."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.calibration.acquisition.sequences import in_phase, joined, random_sequence
from beamhil.calibration.estimation.anchoring import anchored
from beamhil.calibration.estimation.imported import imported_sense
from beamhil.calibration.estimation.part_survey import as_learnt
from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.array import Array
from beamhil.lut.core.units import to_db

_RANDOM_READINGS = 7
_TOLERANCE = 2.5
"""The factor by which the residual may exceed that of the calibration itself. Empirical."""
_MIN_STATE_ERROR = 0.01
"""A relative change in each channel (0.09 dB or 0.6°) too small to make a calibration stale."""
_LEVEL_TOLERANCE_DB = 3.0


@dataclass(frozen=True)
class CalibrationCheck:
    """Levels are relative to all channels in phase."""

    holds: bool
    message: str
    basis: Literal["simulated", "measured"]
    readings: int
    residual_db: float
    limit_db: float
    level_change_db: float
    """What all channels have gained together. It moves no beam, so it is allowed for."""


def check(bench: BenchProtocol, array: Array, calibration: Calibration) -> CalibrationCheck:
    """Read the beam and some random codes at the project's frequency, against the model.

    One complex factor g, common to all channels, is fitted first. Over K random readings and the
    beam, the residual is √(Σ|y/g − ŷ|²/K), with the sum doubled for magnitudes. Its limit is
    `_TOLERANCE`·√(σ² + ε²·Σₙ|hₙ·wₙ|²), for the calibration's noise σ and state error ε.
    """
    first_reading, is_imported = bench.readings, imported_sense(calibration) is not None
    calibration = anchored(bench, array, calibration)
    model = calibration.model(array, bench.states)
    bench = as_learnt(bench, calibration.part)
    at = bench.fixed_at or Position(*calibration.probe_deg)
    beam = in_phase(model.states, calibration.probe_vector(model.array, at))
    power_only = bench.power_only or calibration.power_only
    count = _RANDOM_READINGS * (2 if power_only else 1)
    sequence = joined([CodeSequence.of(beam), random_sequence(bench.states, count, 9)])
    sampler = Sampler(bench, at, [array.frequency_hz], [bench.states], power_only)
    readings = sampler.read(sequence, "")[:, 0]

    steering = calibration.probe_vector(model.array, sampler.position)
    contributions = sequence.weights(model.states) * steering
    expected = np.abs(contributions.sum(axis=1)) if power_only else contributions.sum(axis=1)
    common = np.vdot(expected, readings) / np.vdot(expected, expected)
    squares = np.abs(readings / (common or 1) - expected) ** 2 * (2 if power_only else 1)
    peak = np.abs(contributions[0]).sum()
    residual_db = float(to_db(np.sqrt(squares.sum() / count) / peak))
    error = max(calibration.state_error, _MIN_STATE_ERROR) * np.linalg.norm(contributions[0])
    limit_db = float(to_db(_TOLERANCE * np.hypot(calibration.noise_rms, error) / peak))
    change_db = 0.0 if is_imported else float(to_db(common))

    summary = f"the residual is {residual_db:.1f} dB, where {limit_db:.1f} dB is allowed"
    holds = residual_db <= limit_db and abs(change_db) <= _LEVEL_TOLERANCE_DB
    if holds and is_imported:
        message = f"The calibration holds: {summary}. It was imported, so its level is not judged."
    elif holds:
        message = f"The calibration holds: {summary}. The level has moved {change_db:+.2f} dB."
    elif residual_db > limit_db:
        message = f"The calibration does not hold: {summary}. Calibrate again."
    else:
        message = (
            f"The calibration does not hold: the level has moved {change_db:+.1f} dB. Check the "
            "source and the cables, and calibrate again."
        )
    return CalibrationCheck(
        holds,
        message,
        bench.basis,
        bench.readings - first_reading,
        residual_db,
        limit_db,
        change_db,
    )
