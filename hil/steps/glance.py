"""Quick work at the bench, with no verdict: one reading, or a beam's pattern from a few."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.tracking.channel_values import channel_values
from beamhil.calibration.tracking.follower import monopulse_sides
from beamhil.calibration.tracking.listener import Setting
from beamhil.drivers.bench import Bench
from beamhil.lut.arrays.finite_range import probe_steering_vector
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import ComplexArray, Progress, no_progress, to_db
from beamhil.lut.hardware.states import Codes
from beamhil.project.project import Project
from beamhil.steps.listening import listener_of
from beamhil.steps.locate import Location, UnmatchedError, located

_LEAST_SEEN = 1e-3
"""An element's response to the source, against the strongest one's."""


class Level(Schema):
    """One reading, in the receiver's own units."""

    frequency_hz: float
    level_db: float
    phase_deg: float | None
    monopulse_error: float | None
    """Im(Δ/Σ) of a receiver's two halves: positive if the source is at a larger angle than the
    beam. It means this only under calibrated codes, and within the main lobe."""


def read_level(
    project: Project, bench: Bench, codes: Codes | None = None, frequency_hz: float | None = None
) -> Level:
    """Load the codes, or leave the board as it is, and read once. Nothing moves or is gated."""
    frequency_hz, error = frequency_hz or project.array.frequency_hz, None
    if codes is not None:
        bench.apply(codes)
    if (sides := monopulse_sides(project.array, bench.halves)) is None:
        value = bench.trigger([frequency_hz])[0]
    else:
        halves = bench.trigger_halves(frequency_hz)
        value = halves.sum()
        error = round(float((sides @ halves / (value or 1)).imag), 4)
    return Level(
        frequency_hz=frequency_hz,
        level_db=round(float(to_db(value)), 3),
        phase_deg=None if bench.power_only else round(float(np.angle(value, deg=True)), 2),
        monopulse_error=error,
    )


@dataclass(frozen=True, eq=False)
class Glance:
    """`beamhil.pattern(array, weights, …)` is the pattern, in the receiver's units."""

    basis: Literal["simulated", "measured"]
    weights: ComplexArray
    """What each channel gave under the codes, inferred, and referred to the source's direction."""
    floor: float
    """The rms error of that pattern in any direction, as the readings show it."""
    seen_from_deg: tuple[float, float]
    location: Location | None
    """With a calibration, unless the signal fits no direction."""
    notes: tuple[str, ...]
    readings: int

    __repr__ = brief_repr


def glance(
    project: Project,
    bench: Bench,
    codes: Codes,
    calibration: Calibration | None = None,
    frequency_hz: float | None = None,
    progress: Progress = no_progress,
) -> Glance:
    """An electronic scan for a running display: about 3 readings a channel, or 9 from power.

    With a calibration it first locates the source, so that may be anywhere. Without, the source is
    taken to be at `bench.probe_deg`. Nothing moves or is gated, and the codes stay loaded.
    """
    listener = listener_of(project, bench, calibration, Beam(frequency_hz=frequency_hz))
    first, location, notes = bench.readings, None, []
    probe = project.settings.bench.probe
    seen_from_deg, has_phase = (probe.angle_deg, probe.elevation_deg), not bench.power_only

    def read(setting: Setting) -> complex:
        progress("Scanning", bench.readings - first, 0)
        return listener.read(setting)

    with one_blas_thread():
        if calibration is not None:
            try:
                location, has_phase = located(listener, read, bench.basis, 2)
            except UnmatchedError as error:
                notes.append(str(error))
        if location and location.sources:
            source = location.sources[0]
            # A source that may be the probe is taken for it, so that a beam's squint shows.
            found_deg = source.angle_deg, source.elevation_deg or 0.0
            spreads_deg = source.uncertainty_deg, source.elevation_uncertainty_deg or 90
            most_deg = np.minimum(spreads_deg, listener.manifold.lobe_deg / 4)
            if (np.abs(np.subtract(found_deg, seen_from_deg)) > most_deg)[
                : listener.manifold.axes
            ].any():
                seen_from_deg = found_deg
            if len(location.sources) > 1:
                notes.append("Several sources are received, so the scan is no one pattern.")
        elif location:
            notes.append("No source is received, so the scan shows noise.")
        values, floor = channel_values(listener, listener.setting(codes), read, has_phase)
    bench.apply(codes)
    seen = probe_steering_vector(
        listener.model.array, seen_from_deg, project.settings.range.length_m
    )
    least = _LEAST_SEEN * np.abs(seen).max()
    weights = values * seen.conj() / np.maximum(np.abs(seen), least) ** 2
    floor /= float(np.sqrt(np.mean(np.abs(seen) ** 2)))
    readings = bench.readings - first
    return Glance(bench.basis, weights, floor, seen_from_deg, location, tuple(notes), readings)
