"""What a calibration measured, its file, and the model of the hardware that it gives."""

import hashlib
import json
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamhil.calibration.model.aperture_patterns import AperturePatterns
from beamhil.calibration.model.calibrated_tuning import CalibratedTuning
from beamhil.calibration.model.element_patterns import MeasuredPatterns, PatternSamples, change_at
from beamhil.calibration.model.learnt_part import LearntPart
from beamhil.calibration.model.plane_patterns import PROBE_AXIS_DEG, PlanePatterns
from beamhil.calibration.model.stored_arrays import Factors
from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.finite_range import probe_steering_vector
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import AngleDeg, ElevationDeg, FrequencyHz, Schema, validate
from beamhil.lut.core.size_limits import MAX_ELEMENTS, MAX_FREQUENCIES
from beamhil.lut.core.storage import Document, PathLike, read_document
from beamhil.lut.core.units import ComplexArray, FloatArray, from_db, to_db
from beamhil.lut.hardware.factored_states import FactoredStates, StateFactors
from beamhil.lut.hardware.identity import HardwareIdentity
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import States
from beamhil.lut.near_field.plane import Plane

MAX_DIRECTIONS = 2000
_CACHED_MODELS, _CACHED_STATES = 16, 2**23
"""Over all cached models, since quantisation keeps an index of every state of each."""
Status = Literal["ok", "weak", "dead", "stuck"]
Magnitude = Annotated[float, Field(ge=0, le=1e30)]


class Channel(Schema):
    """One channel's response over its nominal one. Uncertainties are expanded, for 95 %.

    A stuck channel's figures are those of the value at which it is stuck.
    """

    gain_db: Annotated[float, Field(ge=-600, le=600)]
    phase_deg: float
    gain_uncertainty_db: Magnitude
    phase_uncertainty_deg: Magnitude
    status: Status = "ok"

    @classmethod
    def of(cls, value: complex, amplitude: float, phase_rad: float, status: Status) -> Self:
        """From a response and its relative uncertainties."""
        return cls(
            gain_db=round(float(to_db(value)), 5),
            phase_deg=round(float(np.angle(value, deg=True)), 4) + 0.0,
            gain_uncertainty_db=round(float(to_db(1 + amplitude)), 5),
            phase_uncertainty_deg=round(min(float(np.degrees(phase_rad)), 180.0), 4),
            status=status,
        )


class AtFrequency(Schema):
    """The factors that multiply `Calibration.channels` at one frequency."""

    frequency_hz: FrequencyHz
    noise_rms: Magnitude
    channels: Factors
    gain_states: Factors | None = None
    """Channels × gain codes."""
    phase_states: Factors | None = None
    """Channels × phase codes."""
    cross_gain: Factors | None = None
    cross_phase: Factors | None = None
    """What does not separate, as in `StateFactors`: terms × gain codes, and channels × terms ×
    phase codes."""
    states_of_hz: FrequencyHz | None = None
    """In place of those four: the frequency whose factors of states hold here too."""
    patterns: Factors | None = None
    """Directions × elements, without the geometric phase. They replace the project's."""
    pattern_drift: Factors | None = None
    """Each channel's relative change over the pattern scan, less the phase that all share."""
    pattern_residue: Magnitude | None = None
    """The most field in any direction that followed no codes, over all channels in phase."""
    parked: Factors | None = None
    """What a scanner's probe reads in the middle of its plane, for each channel's unit weight."""
    near_fields: Factors | None = None
    """The same over the plane, as channels × rows × columns. One more field follows the channels':
    what follows no codes, over the sum of the channels' gains."""
    probe: Factors | None = None
    """The pattern of the probe that read those, as azimuths × elevations from −90° to 90°."""

    @staticmethod
    def fields_of(factors: StateFactors | None) -> dict[str, Any]:
        """The keywords that store these factors."""
        names = ("gain_states", "phase_states", "cross_gain", "cross_phase")
        return dict(zip(names, vars(factors).values(), strict=True)) if factors else {}

    @property
    def factors(self) -> StateFactors | None:
        if self.gain_states is None or self.phase_states is None:
            return None
        return StateFactors(self.gain_states, self.phase_states, self.cross_gain, self.cross_phase)

    def fits_states(self, channels: int) -> bool:
        shapes = [
            None if own is None else own.shape
            for own in (self.gain_states, self.phase_states, self.cross_gain, self.cross_phase)
        ]
        gains, phases, by_gain, _ = shapes
        if gains is None or phases is None:
            return not any(shapes)
        cross = (
            by_gain and (by_gain[0], gains[-1]),
            by_gain and (channels, by_gain[0], phases[-1]),
        )
        return shapes == [(channels, gains[-1]), (channels, phases[-1]), *cross]


class Calibration(Document):
    """The hardware as readings showed it. Gains are in the receiver's units."""

    kind: Literal["calibration"] = "calibration"
    format: Literal[1, 2, 3, 4, 5] = 1
    """2 only with a `part` or cross terms, 3 with `states_of_hz`, 4 with a pattern margin, and 5
    with a `plane`."""
    target: HardwareIdentity
    basis: Literal["simulated", "measured"]
    method: str
    power_only: bool
    readings: Annotated[int, Field(ge=0)]
    probe_deg: tuple[AngleDeg, ElevationDeg]
    """The direction in which the channels were measured."""
    probe_distance_m: Annotated[float, Field(gt=0)] | None = None
    noise_rms: Magnitude
    """Of one reading, at the project's frequency."""
    residual_db: float
    """The rms residual on readings held out of the fit, relative to all channels in phase."""
    state_error: Magnitude
    """The rms error of one channel's state that the model does not explain, as a fraction."""
    notes: tuple[str, ...] = ()
    channels: Annotated[tuple[Channel, ...], Field(min_length=1, max_length=MAX_ELEMENTS)]
    failed: tuple[Annotated[int, Field(ge=0)], ...] = ()
    """The channels that beams must do without."""
    part: LearntPart | None = None
    """Present if the chips are not as the project states. All factors then multiply its states."""
    pattern_directions_deg: Annotated[
        tuple[tuple[AngleDeg, ElevationDeg], ...], Field(max_length=MAX_DIRECTIONS)
    ] = ()
    pattern_noise: Magnitude = 0.0
    pattern_margin_wavelengths: Annotated[float, Field(ge=0.5, le=1000)] | None = None
    """Present if the directions sample the whole aperture, and this much more."""
    plane: Plane | None = None
    """Present if it was made on a scanner. Gains are then of the far field at one wavelength."""
    frequencies: Annotated[tuple[AtFrequency, ...], Field(min_length=1, max_length=MAX_FREQUENCIES)]

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        count, directions = len(self.channels), len(self.pattern_directions_deg)
        if any(channel >= count for channel in self.failed):
            raise ValueError(f"failed: channels count from 0 to {count - 1}")
        if (np.diff([at.frequency_hz for at in self.frequencies]) <= 0).any():
            raise ValueError("frequencies must ascend; calibrate again")
        for k, at in enumerate(self.frequencies):
            patterns = None if at.patterns is None else at.patterns.shape
            if (
                at.channels.shape != (count,)
                or not at.channels.all()
                or not at.fits_states(count)
                or patterns != ((directions, count) if directions else None)
            ):
                raise ValueError(f"frequencies[{k}] does not fit {count} channels; calibrate again")
        if self.part or any(at.cross_gain is not None for at in self.frequencies):
            self.__dict__["format"] = 2
        fitted_hz = {at.frequency_hz for at in self.frequencies if at.factors}
        for k, at in enumerate(self.frequencies):
            if at.states_of_hz is not None:
                if at.factors or at.states_of_hz not in fitted_hz:
                    raise ValueError(
                        f"frequencies[{k}].states_of_hz must name another frequency, one that has "
                        "states; calibrate again"
                    )
                self.__dict__["format"] = 3
        if self.pattern_margin_wavelengths:
            for k, at in enumerate(self.frequencies):
                drift = np.shape(() if at.pattern_drift is None else at.pattern_drift)
                if not directions or at.pattern_residue is None or drift != (count,):
                    raise ValueError(
                        f"frequencies[{k}] lacks a part of its patterns; calibrate again"
                    )
            self.__dict__["format"] = 4
        if self.plane:
            self._require_whole_plane(self.plane)
            self.__dict__["format"] = 5
        return self

    def _require_whole_plane(self, plane: Plane) -> None:
        count, side = len(self.channels), len(PROBE_AXIS_DEG)
        scanned = [(count + 1, *plane.points[::-1]), (side, side)]
        wanted = [(count,), *(scanned if self.has_near_fields else [(), ()])]
        for k, at in enumerate(self.frequencies):
            parts = at.parked, at.near_fields, at.probe
            if [() if own is None else own.shape for own in parts] != wanted:
                raise ValueError(f"frequencies[{k}] does not fit the plane; calibrate again")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)

    @cached_property
    def id(self) -> str:
        """A short name for the content, by which tables and results refer to it."""
        content = json.dumps(self.model_dump(mode="json", exclude_none=True), sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:12]

    @cached_property
    def frequencies_hz(self) -> FloatArray:
        return np.array([at.frequency_hz for at in self.frequencies])

    @property
    def has_states(self) -> bool:
        return self.factors_at(self.frequencies[0].frequency_hz) is not None

    @property
    def has_patterns(self) -> bool:
        return bool(self.pattern_directions_deg) or self.has_near_fields

    @property
    def has_near_fields(self) -> bool:
        return bool(self.plane) and self.frequencies[0].near_fields is not None

    def probe_vector(self, array: Array, at: tuple[float, float]) -> ComplexArray:
        """What its own bench's probe reads for a unit weight on each channel of a model's array."""
        if self.plane is None:
            return probe_steering_vector(array, at, self.probe_distance_m)
        return np.asarray(self.nearest(array.frequency_hz).parked)

    @property
    def relative_noise(self) -> float:
        """A reading's, over all channels in phase."""
        return self.noise_rms / sum(10 ** (channel.gain_db / 20) for channel in self.channels)

    def nearest(self, frequency_hz: float) -> AtFrequency:
        """What was measured at the nearest calibrated frequency."""
        return self.frequencies[int(np.abs(self.frequencies_hz - frequency_hz).argmin())]

    def factors_at(self, frequency_hz: float) -> StateFactors | None:
        """The factors of states that hold at the nearest calibrated frequency."""
        at = self.nearest(frequency_hz)
        return (at if at.states_of_hz is None else self.nearest(at.states_of_hz)).factors

    def nominal(self, stated: States) -> States:
        """The states by which to choose codes: the project's, unless the chips are otherwise."""
        return self.part.states(stated) if self.part else stated

    def model(self, array: Array, nominal_states: States) -> Model:
        """The hardware at `array.frequency_hz`, given the project's array and nominal states there.

        Its field predicts readings in the far field, up to a common phase if `power_only`.
        """
        for model, (old_array, old_states) in self._models.items():
            if _same_array(array, old_array) and _same_states(nominal_states, old_states):
                return model
        model = self._model(array, nominal_states)
        self._models[model] = array, nominal_states
        room = _CACHED_STATES // (len(self.channels) * nominal_states.per_channel)
        if len(self._models) > min(max(room, 1), _CACHED_MODELS):
            del self._models[next(iter(self._models))]
        return model

    @cached_property
    def _models(self) -> dict[Model, tuple[Array, States]]:
        """Cached, because a table's beams share one model, and quantisation indexes its states."""
        return {}

    def _model(self, array: Array, nominal_states: States) -> Model:
        if not len(self.channels) == array.elements == nominal_states.channels:
            raise InputError(
                f"The calibration has {len(self.channels)} channels, and the array has "
                f"{array.elements} elements. Calibrate again."
            )
        known_hz, changes = self.frequencies_hz, self._changes
        change = change_at(known_hz, changes, array.frequency_hz)
        patterns = array.patterns
        if self.has_patterns or len(known_hz) > 1:
            patterns = MeasuredPatterns(patterns, known_hz, changes, self.samples(array), change)
        failed = tuple(sorted({*array.failed, *self.failed}))
        states = self._states(self.nominal(nominal_states), array.frequency_hz, change)
        return Model(replace(array, patterns=patterns, failed=failed), states)

    def samples(self, array: Array) -> PatternSamples | None:
        """The measured element patterns, if there are any, over those of the project's array."""
        if not self.has_patterns:
            return None
        is_stale = not self._samples or self._samples[0].base is not array.patterns
        if is_stale and self.plane and self.has_near_fields:
            fields = np.array([np.asarray(at.near_fields)[:-1] for at in self.frequencies])
            probes = np.array([at.probe for at in self.frequencies])
            ends_deg = self.plane.valid_deg(self.frequencies_hz[-1]).T
            scanned = array.patterns, self.frequencies_hz, ends_deg, fields, 0.0
            self._samples[:] = [PlanePatterns(*scanned, array.positions_m, self.plane, probes)]
        elif is_stale:
            values = np.array([at.patterns for at in self.frequencies])
            at = self.frequencies_hz, np.array(self.pattern_directions_deg)
            read = array.patterns, *at, values, self.pattern_noise
            if margin := self.pattern_margin_wavelengths:
                self._samples[:] = [AperturePatterns(*read, array.positions_m, margin)]
            else:
                self._samples[:] = [PatternSamples(*read)]
        return self._samples[0]

    @cached_property
    def _samples(self) -> list[PatternSamples]:
        """The last that was asked for, which the models of all frequencies share."""
        return []

    @cached_property
    def _changes(self) -> ComplexArray:
        return np.array([at.channels for at in self.frequencies])

    def to_json(self) -> dict[str, Any]:
        return {"kind": self.kind, "format": self.format, "id": self.id, **super().to_json()}

    def _states(self, nominal: States, frequency_hz: float, change: ComplexArray) -> States:
        own = change * from_db(*np.transpose([(c.gain_db, c.phase_deg) for c in self.channels]))
        factors = self.factors_at(frequency_hz)
        if factors and (factors.gain.shape[1], factors.phase.shape[1]) != nominal.shape[1:]:
            raise InputError("The calibration has another part's states. Calibrate again.")
        statuses = np.array([channel.status for channel in self.channels])
        # What was measured of a dead channel is noise. Its states only keep their order.
        scale = own * np.select([statuses == "stuck", statuses == "dead"], [0, 1e-6], 1)
        constant = own * (statuses == "stuck")
        tuning = CalibratedTuning(
            nominal, factors, self.factors_at, scale, constant, self.state_error
        )
        states = FactoredStates(nominal.part, nominal.values, factors, scale, constant)
        return states.with_tuning(tuning)


def _same_array(first: Array, second: Array) -> bool:
    return (
        first.positions_m is second.positions_m
        and first.patterns is second.patterns
        and (first.frequency_hz, first.failed) == (second.frequency_hz, second.failed)
    )


def _same_states(first: States, second: States) -> bool:
    return first is second or (
        first.channels_alike
        and second.channels_alike
        and first.identity == second.identity
        and np.array_equal(first.values[0], second.values[0])
    )


def load_calibration(path: PathLike) -> Calibration:
    """Read a `calibration.json`."""
    document = read_document(path, "calibration", newest_format=5)
    document.pop("id", None)
    return validate(Calibration, document, str(path))
