"""A calibration from another tool's readings.

Their level is on that tool's scale, and their noise is unknown, so `noise_rms` is stored as 0. The
state error and the uncertainties are assumed, and nothing in a file can widen them: they set the
limit by which a check judges it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamhil.calibration.estimation.channel_status import above_dead_level, classify
from beamhil.calibration.estimation.imported_states import StatesRead
from beamhil.calibration.methods.method import Estimate
from beamhil.calibration.model.calibration import AtFrequency, Calibration, Channel
from beamhil.calibration.settings import CalibrationSettings
from beamhil.drivers.protocols import Position
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, to_db
from beamhil.lut.hardware.identity import HardwareIdentity
from beamhil.lut.hardware.states import ASSUMED_STATE_ERROR, States
from beamhil.lut.readers.transmissions import Sense

_METHOD = "imported "
_LEAST = 1e-6
"""Of the strongest value. Nothing is zero, so that every state has a gain in dB once stored."""


def imported_sense(calibration: Calibration) -> str | None:
    """`responses` or `corrections` if the calibration was imported, and otherwise `None`."""
    method = calibration.method
    return method.removeprefix(_METHOD) if method.startswith(_METHOD) else None


@dataclass(frozen=True, eq=False)
class ElementReadings:
    """Responses, under the project's own element numbers and codes."""

    states: StatesRead
    frequencies_hz: Sequence[float]
    values: ComplexArray
    """Frequencies × readings."""
    sense: Sense
    notes: tuple[str, ...]


def calibration_from(
    read: ElementReadings,
    nominal: Sequence[States],
    steering: ComplexArray,
    target: HardwareIdentity,
    probe: Position,
    settings: CalibrationSettings,
    same_at_hz: Sequence[float] = (),
) -> Calibration:
    """`nominal` and `steering` have a row for each frequency that was read.

    `same_at_hz` are more frequencies, at which the project's own is taken to hold.
    """
    own, source = list(read.frequencies_hz).index(target.frequency_hz), read.states.source
    strongest = np.abs(read.values).max(axis=1, keepdims=True)
    if not 1e-15 < strongest.min() <= strongest.max() < 1e15:
        raise InputError(f"{source}: every gain is zero, or out of range. Check the file.")
    values = np.where(np.abs(read.values) > _LEAST * strongest, read.values, _LEAST * strongest)
    live = above_dead_level(to_db(read.states.levels(values[own], nominal[own]) / steering[own]))
    part = read.states.part(values[own], nominal[own], live)
    fits = [
        read.states.factored(at, part.states(stated) if part else stated, live)
        for stated, at in zip(nominal, values, strict=True)
    ]
    seen, exact = np.array([fit.channels for fit in fits]), np.zeros(len(live))
    health = classify(Estimate(seen[own], 0j, exact, exact), steering[own], settings)
    channels, notes = seen / steering, [*read.notes, *(part.notes if part else ())]
    if read.states.has_states:
        notes += read.states.notes(nominal[own], fits[own].error)

    def at_frequency(frequency_hz: float, k: int) -> AtFrequency:
        change = np.where(health.having("dead"), 1, channels[k] / channels[own])
        return AtFrequency(
            frequency_hz=frequency_hz,
            noise_rms=0.0,
            channels=np.where(np.abs(change) > _LEAST, change, _LEAST),
            **AtFrequency.fields_of(fits[k].factors if read.states.has_states else None),
        )

    sources = dict.fromkeys(same_at_hz, own) | {hz: k for k, hz in enumerate(read.frequencies_hz)}
    # Each of gain and phase has half of the error's power, and 95 % is two deviations.
    doubt, sizes = np.sqrt(2) * ASSUMED_STATE_ERROR, np.abs(seen[own])
    notes.append(
        "beamhil has not measured these values, nor seen that they are of this unit. Their level "
        "is on the other tool's scale, and the uncertainties and the residual are assumed."
    )
    return Calibration(
        target=target,
        basis="measured",
        method=_METHOD + read.sense,
        power_only=False,
        readings=0,
        probe_deg=probe,
        probe_distance_m=settings.probe_distance_m,
        noise_rms=0.0,
        residual_db=round(
            float(to_db(ASSUMED_STATE_ERROR * np.linalg.norm(sizes) / sizes.sum())), 1
        ),
        state_error=ASSUMED_STATE_ERROR,
        notes=(*notes, *health.notes),
        channels=tuple(
            Channel(
                gain_db=round(float(to_db(value)), 5) + 0.0,
                phase_deg=round(float(np.angle(value, deg=True)), 4) + 0.0,
                gain_uncertainty_db=round(float(to_db(1 + doubt)), 1),
                phase_uncertainty_deg=round(float(np.degrees(doubt))),
                status=status,
            )
            for value, status in zip(channels[own], health.statuses, strict=True)
        ),
        failed=health.failed,
        part=part,
        frequencies=tuple(at_frequency(hz, k) for hz, k in sorted(sources.items())),
    )
