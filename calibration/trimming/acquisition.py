"""The trim's readings, brought to the calibration's scale and passed on to the error models."""

from collections.abc import Callable

import numpy as np

from beamhil.calibration.acquisition.sampler import CodeSequence, Reach
from beamhil.calibration.acquisition.sequences import in_phase
from beamhil.calibration.estimation.part_survey import as_learnt
from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.trimming.error_model import ErrorModel
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.beams.working_frequencies import spread_hz
from beamhil.lut.core.errors import BenchError
from beamhil.lut.core.units import ComplexArray, hz_text, to_db
from beamhil.lut.hardware.band_figures import figures_by_frequency, worst_frequencies_hz
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes, States

_REFERENCE_EVERY = 256
"""Readings after which the next beam begins with a new reference reading. Empirical."""
_KEPT_MODELS = 64
"""Each takes up to 2 MB. The beams of a bank come together, so an old one is seldom missed."""
_MOST_LEVEL_CHANGE_DB = 6.0
"""A factor of two in voltage. Beyond it, a failing source could pass for a deep null."""


class TrimSampler:
    """The bench, and an error model for each frequency. The models last from beam to beam."""

    def __init__(
        self,
        bench: BenchProtocol,
        array: Array,
        states_at: Callable[[float], States],
        calibration: Calibration,
        reach: Reach,
    ) -> None:
        self.bench = as_learnt(bench, calibration.part)
        self.power_only = bench.power_only or calibration.power_only
        self.at = bench.fixed_at or Position(*calibration.probe_deg)
        """Where the positioner was last sent."""
        self.outliers = 0
        """Values so far that fell outside the innovation gate."""
        self._home, self._array, self._states_at = self.at, array, states_at
        self.calibration, self._reach = calibration, reach
        self._models: dict[float, ErrorModel] = {}
        self._scales: dict[float, complex] = {}
        self._referenced_at = bench.readings

    def can_read(self, at: Position) -> bool:
        fixed_at = self.bench.fixed_at
        return self._reach(at) if fixed_at is None else bool(np.allclose(at, fixed_at))

    def model(self, beam: Beam) -> Model:
        own_hz = beam.frequency_hz or self._array.frequency_hz
        return self.calibration.model(self._array.at(own_hz), self._states_at(own_hz))

    def error_models(self, beam: Beam, codes: Codes | None = None) -> list[ErrorModel]:
        """One for each of the beam's frequencies.

        Of many, for an even spread and for those at which the codes are predicted to be worst.
        """
        stated_hz = limit_frequencies_hz(self._array, beam)
        frequencies_hz = spread_hz(stated_hz)
        if codes and len(frequencies_hz) < len(stated_hz):
            worst_hz = worst_frequencies_hz(figures_by_frequency(self.model(beam), beam, codes))
            frequencies_hz += tuple(hz for hz in stated_hz if hz in worst_hz - {*frequencies_hz})
        for hz in frequencies_hz:
            if hz in self._models:
                self._models[hz] = self._models.pop(hz)
            else:
                array, nominal = self._array.at(hz), self._states_at(hz)
                self._models[hz] = ErrorModel(self.calibration, array, nominal, self.power_only)
        for hz in [*self._models][: -max(_KEPT_MODELS, len(frequencies_hz))]:
            del self._models[hz]
        return [self._models[hz] for hz in frequencies_hz]

    def read_reference(self, models: list[ErrorModel]) -> None:
        """If it is due, read all channels in phase, to cancel the receiver's drift.

        Later readings are divided by this one over its prediction.
        """
        if self.bench.readings - self._referenced_at > _REFERENCE_EVERY:
            self._scales.clear()
        frequencies_hz = [gp.model.array.frequency_hz for gp in models]
        if all(hz in self._scales for hz in frequencies_hz):
            return
        codes = in_phase(models[0].model.states, models[0].probe_manifold(self._home).steering[0])
        reading = self.bench.read(codes, frequencies_hz, self._home)
        self.at, self._referenced_at = self._home, self.bench.readings
        for gp, hz, value in zip(models, frequencies_hz, reading.values, strict=True):
            expected = gp.fields(gp.probe_manifold(reading.position), CodeSequence.of(codes)).item()
            scale = abs(value / expected) if self.power_only else value / expected
            if abs(to_db(scale)) > _MOST_LEVEL_CHANGE_DB:
                raise BenchError(
                    f"The beam at {hz_text(hz)} reads {to_db(scale):+.1f} dB from where "
                    "the calibration has it, so nothing was trimmed. Check the source and the "
                    "cables, or calibrate again."
                )
            self._scales[hz] = scale

    def read(
        self, models: list[ErrorModel], codes: Codes, at: Position, within_deg: float
    ) -> ComplexArray | None:
        """The value at each frequency, if it is of the far field and within `within_deg` of `at`.

        The error models take every reading, at the angle and the range where it was really made.
        """
        frequencies_hz = [gp.model.array.frequency_hz for gp in models]
        reading = self.bench.read(codes, frequencies_hz, at)
        self.at = at
        values = reading.values / np.array([self._scales[hz] for hz in frequencies_hz])
        for gp, value in zip(models, values.tolist(), strict=True):
            self.outliers += not gp.observe(codes, reading.position, value)
        there = np.abs(np.subtract(reading.position, at)).max() <= within_deg
        values = np.abs(values) + 0j if self.power_only else values
        is_near = self.calibration.probe_distance_m or self.calibration.plane
        return values if there and not is_near else None
