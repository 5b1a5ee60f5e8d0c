"""The check of `max_phase_error_deg`, from what `measurement.phase_readings` found.

Its expanded uncertainty, in radians, is the reading's own, and then the error fields of crosstalk,
of a gate's aliasing and of stated reflections over the field. Each of those counts twice: once in
the beam, and once in its reference. `verify.uncertainty_deg` is the positioner's, which moves both
alike, and does not count.
"""

import math

import numpy as np

from beamhil.lut.arrays.finite_range import spherical_wave
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import Limit
from beamhil.lut.core.units import to_db
from beamhil.lut.far_field.beam_phase import phase_row
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.phase_readings import PhaseReading, lacks_its_model, request_of
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.decision import ErrorBudget, unverified
from beamhil.verification.result import Assumption, Check, located

_NO_CALIBRATION = (
    "The table's phases count from those of its calibration. Give --calibration, and on a scanner "
    "one that was made there."
)
_NOT_MEASURED = (
    "Its phase was not measured. That takes the steering direction within the positioner's limits, "
    "and a board that still follows its calibration. Measure again."
)
ASSUMPTION = Assumption(
    name="phase_reference",
    text=(
        "A beam's phase is against all channels at full gain, in the mean over their phase "
        "states, at the same position and time. What they share there is not seen: cables, their "
        "common drift, and the phase of the elements' mean pattern."
    ),
)
_LEAST_LIKENESS = 0.7
"""3 dB between the beam and its reference, or channels that are 48° rms from the model."""
_FAR_APERTURES = 1e5


class PhaseChecker:
    def __init__(self, unit: UnitUnderTest, measurements: MeasurementSet) -> None:
        self._unit, self._measurements = unit, measurements
        self._readings = {reading.name: reading for reading in measurements.phases}

    def check(self, beam: Beam, codes: Codes, limit: Limit, budget: ErrorBudget) -> Check:
        if lacks_its_model(self._unit):
            return budget.unread(limit, _NO_CALIBRATION)
        if (reading := self._reading(beam)) is None:
            return budget.unread(limit, _NOT_MEASURED)
        measurements, model = self._measurements, self._unit.model(beam)
        # A record may be judged again, with another length of the range.
        then_rad, now_rad = (
            _range_bias_rad(model, beam, codes, reading, distance_m)
            for distance_m in (reading.distance_m, measurements.distance_m)
        )
        error_deg = math.remainder(reading.error_deg + math.degrees(then_rad - now_rad), 360)
        fields = (measurements.crosstalk + measurements.aliasing) / max(reading.volts, 1e-100)
        method = reading.method + 2 * (fields + budget.stray)
        whole_deg, method_deg = (_angle_deg(part) for part in (reading.random + method, method))
        check = budget.figure_check(
            limit, abs(error_deg), whole_deg, method_deg, float(to_db(method))
        )
        check = located(check, (beam.steer_deg, beam.steer_elevation_deg))
        if reading.likeness < _LEAST_LIKENESS:
            why = "The channels are too far from the model for it to give a reference of phase."
            return unverified(check, f"{why} Calibrate on this bench, and build the table again.")
        return check

    def curvature_m(self, beam: Beam, codes: Codes) -> float:
        """Over the length of a range that is not stated, this is the error (rad) that it makes."""
        if (reading := self._reading(beam)) is None or self._measurements.distance_m:
            return 0.0
        model = self._unit.model(beam)
        far_m = _FAR_APERTURES * max(float(np.abs(model.array.positions_m).max()), 1e-3)
        return abs(_range_bias_rad(model, beam, codes, reading, far_m)) * far_m

    def _reading(self, beam: Beam) -> PhaseReading | None:
        reading, request = self._readings.get(beam.name), request_of(self._unit, beam)
        return reading if reading and reading.model_dump(include={*request}) == request else None


def _range_bias_rad(
    model: Model, beam: Beam, codes: Codes, reading: PhaseReading, distance_m: float | None
) -> float:
    """A curved wavefront lags most at the edges, which count less in a tapered beam."""
    wave = spherical_wave(model.array, reading.probe_deg, distance_m)
    terms = phase_row(model.array, beam) * model.states.weights(codes)
    shares = np.abs(model.array.response(*reading.probe_deg)[0]) * model.states.full_scale
    return float(np.angle((terms @ wave) * np.conj(terms.sum() * (shares @ wave))))


def _angle_deg(relative_error: float) -> float:
    """The most that an error field of this relative size turns a phasor."""
    return math.degrees(math.asin(relative_error)) if relative_error < 1 else 180.0
