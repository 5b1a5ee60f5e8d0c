"""A part that is known by measurement, and its file.

A measured shifter's states are the phase codes, and a measured attenuator's the gain codes, both in
the file's order. The other half of the channel is an ideal one, if `[board]` states it. A part
that was measured over both codes is the whole channel.
"""

import warnings
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, WrapValidator, model_validator

from beamhil.lut.arrays.array import FREQUENCY_TOLERANCE
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.schema import FrequencyHz, Schema, validate
from beamhil.lut.core.size_limits import MAX_FREQUENCIES, MAX_STATES, check_size_limit
from beamhil.lut.core.storage import Document, PathLike, fingerprint, read_document
from beamhil.lut.core.units import ComplexArray, from_db, hz_text
from beamhil.lut.hardware.parts import PartSettings, generic

Role = Literal["shifter", "attenuator"]
Label = Annotated[str, Field(min_length=1, max_length=255)]
GainDb = Annotated[float, Field(ge=-300, le=300)]
PhaseDeg = Annotated[float, Field(ge=-1e6, le=1e6)]
MeasuredHz = Annotated[FrequencyHz, WrapValidator(lambda hz, check: 0.0 if hz == 0 else check(hz))]
"""Solvers' files may hold a point at DC."""


class State(Schema):
    """One state's transmission at the file's first frequency. Its code is its place in the list."""

    label: Label
    value: float | None = None
    """The number in the label, such as the control voltage."""
    gain_db: GainDb
    phase_deg: PhaseDeg


class OtherFrequency(Schema):
    frequency_hz: MeasuredHz
    gain_db: tuple[GainDb, ...]
    phase_deg: tuple[PhaseDeg, ...]


class MeasuredPart(Document):
    """A part's measured states, as `read_states` gives them."""

    kind: Literal["states"] = "states"
    format: Literal[1, 2] = 1
    """2 only where `role` is `both`."""
    basis: Literal["measured"] = "measured"
    role: Literal[Role, "both"] = "shifter"
    parameter: str = "S21"
    frequency_hz: MeasuredHz
    gain_labels: tuple[Label, ...] | None = None
    phase_labels: tuple[Label, ...] | None = None
    """If `role` is `both`. `states` then has each gain code's phase codes in turn."""
    states: Annotated[tuple[State, ...], Field(min_length=1, max_length=MAX_STATES)]
    other_frequencies: Annotated[tuple[OtherFrequency, ...], Field(max_length=MAX_FREQUENCIES)] = ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(set(self.labels)) < len(self.states):
            raise ValueError("two states have the same label; give each its own")
        gains, phases = self.gain_labels or (), self.phase_labels or ()
        if not (self.role == "both") == (self.format == 2) == bool(gains or phases):
            raise ValueError('role "both", format 2, gain_labels and phase_labels go together')
        if self.role == "both" and len(set(gains)) * len(set(phases)) != len(self.states):
            raise ValueError("needs one state for each pair of a gain label and a phase label")
        if len(gains) * len(phases) > len(self.states):
            raise ValueError("two codes have the same label; give each its own")
        for other in self.other_frequencies:
            if not len(other.gain_db) == len(other.phase_deg) == len(self.states):
                raise ValueError(
                    f"{hz_text(other.frequency_hz)} needs {len(self.states)} gains and phases; "
                    f"run {spelt('read_states')} again"
                )
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(state.label for state in self.states)

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        return (self.frequency_hz, *(other.frequency_hz for other in self.other_frequencies))

    @property
    def values(self) -> ComplexArray:
        """Frequencies × states."""
        first = from_db([s.gain_db for s in self.states], [s.phase_deg for s in self.states])
        return np.array([first, *(from_db(o.gain_db, o.phase_deg) for o in self.other_frequencies)])


def by_codes(part: MeasuredPart, frequency: int = 0) -> ComplexArray:
    """Gain codes × phase codes, at the part's frequency of this index."""
    gains = len(part.gain_labels) if part.gain_labels else -1 if part.role == "attenuator" else 1
    return part.values[frequency].reshape(gains, 1 if part.role == "attenuator" else -1)


def load_states(path: PathLike) -> MeasuredPart:
    """Read a file that `MeasuredPart.save` wrote."""
    return validate(MeasuredPart, read_document(path, "states", newest_format=2), str(path))


def channel_states(settings: PartSettings, frequency_hz: float) -> tuple[str, ComplexArray]:
    if settings.states is None:
        reader = spelt("read_states")
        raise InputError(f'board.part = "measured" needs `states`, a file from {reader}.')
    part = load_states(settings.states)
    offsets = np.abs(np.array(part.frequencies_hz) / frequency_hz - 1)
    if offsets.min() > FREQUENCY_TOLERANCE:
        # A state's phase changes too fast with frequency to be interpolated from so few points.
        raise InputError(
            f"{settings.states}: holds states at {', '.join(map(hz_text, part.frequencies_hz))}, "
            f"not at {hz_text(frequency_hz)}. Run {spelt('read_states')} again, adding "
            f"{spelt(f'frequency_hz={frequency_hz:.12g}')}."
        )
    values = by_codes(part, int(offsets.argmin()))
    values = values / np.abs(values).max()
    kind = "part" if part.role == "both" else part.role
    count = "{} x {}".format(*values.shape) if part.role == "both" else values.size
    title = f"measured {kind} ({count} states, {fingerprint(part.values)})"
    other_title, other = _other_half(settings, part.role, frequency_hz)
    check_size_limit(values.size * other.size, MAX_STATES, "states per channel", "Use fewer codes.")
    return title + other_title, other * values


def code_labels(settings: PartSettings) -> dict[str, tuple[str, ...]]:
    """The `gain_labels` or `phase_labels` of a table for this part, if it is a measured one."""
    if settings.states is None or settings.part not in (None, "measured"):
        return {}
    part = load_states(settings.states)
    if part.gain_labels and part.phase_labels:
        return {"gain_labels": part.gain_labels, "phase_labels": part.phase_labels}
    return {"phase_labels" if part.role == "shifter" else "gain_labels": part.labels}


def _other_half(settings: PartSettings, role: str, frequency_hz: float) -> tuple[str, ComplexArray]:
    gain_keys, phase_keys = {"gain_steps", "gain_step_db"}, {"phase_bits"}
    used, replaced = (gain_keys, phase_keys) if role == "shifter" else (phase_keys, gain_keys)
    if role == "both":
        role, used, replaced = "part", set(), gain_keys | phase_keys
    if ignored := sorted(replaced & settings.model_fields_set):
        warnings.warn(
            f"board.{', '.join(ignored)}: ignored; the measured {role} fixes that.", stacklevel=1
        )
    if not used & settings.model_fields_set:
        return "", np.ones((1, 1), complex)
    if role == "shifter":
        title = f" with {settings.gain_steps} gain steps of {settings.gain_step_db:g} dB"
        ideal = settings.model_copy(update={"phase_bits": 0})
    else:
        title = f" with {settings.phase_bits}-bit phase"
        ideal = settings.model_copy(update={"gain_steps": 1})
    return title, generic.channel_states(ideal, frequency_hz)[1]
