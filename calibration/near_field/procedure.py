"""A calibration on a scanner.

The part and the states are measured with the probe in the middle, as on any fixed probe. Park and
probe gives the channels, and a coded scan of the plane their patterns. Volts are those of the far
field (`near_field.transform`), so they mean the same with and without the scan.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from beamhil.calibration.estimation.channel_status import Health, classify
from beamhil.calibration.estimation.part_survey import as_learnt
from beamhil.calibration.estimation.planning import Requirements, needs_patterns
from beamhil.calibration.estimation.procedure import estimate_calibration
from beamhil.calibration.methods.method import Estimate
from beamhil.calibration.model.calibration import AtFrequency, Calibration, Channel
from beamhil.calibration.model.plane_patterns import probe_raster
from beamhil.calibration.model.response import Response
from beamhil.calibration.near_field.coded import (
    coded_fields,
    require_storable,
    scan_elements,
    toggled_pair,
)
from beamhil.calibration.near_field.parking import park_and_probe
from beamhil.calibration.near_field.reader import PlaneReader
from beamhil.calibration.near_field.wiring import find_wiring
from beamhil.calibration.settings import CalibrationSettings
from beamhil.drivers.protocols import CENTRE, BenchProtocol
from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.element_names import element_name
from beamhil.lut.arrays.finite_range import spherical_wave
from beamhil.lut.core.errors import CalibrationRefusedError, InputError, UnreachableError
from beamhil.lut.core.units import ComplexArray, FloatArray, Progress, from_db, to_db
from beamhil.lut.hardware.identity import HardwareIdentity
from beamhil.lut.hardware.states import States
from beamhil.lut.near_field.plane import Plane
from beamhil.lut.near_field.probes import Probe

METHOD = "park and probe"
_PARKING_ERROR = 0.05
"""Relative and expanded: the neighbours' coupling is not yet as in the far field. Empirical."""


def wants_scan(array: Array, needs: Requirements, settings: CalibrationSettings) -> bool:
    return needs_patterns(array, needs) if settings.patterns is None else settings.patterns


def calibrate_on_plane(
    bench: BenchProtocol,
    array: Array,
    nominal: Mapping[float, States],
    target: HardwareIdentity,
    settings: CalibrationSettings,
    needs: Requirements,
    scanner: tuple[Plane, Probe, float],
    progress: Progress,
) -> Calibration:
    """`scanner` ends with the most that the drift's reference may jump, in dB."""
    (plane, probe, most_jump_db), frequencies_hz = scanner, sorted(nominal)
    if settings.method not in (None, "orthogonal", "single"):
        raise InputError("calibration.method: a scanner calibrates by park and probe. Remove it.")
    if scans := wants_scan(array, needs, settings):
        require_storable(plane, array.elements, len(frequencies_hz))
    first_reading, ideal = bench.readings, replace(array, patterns=None)
    # All the states take a small part of a scan's time, and no later reading can stand for them.
    states = True if settings.states is None and scans and needs.deepest_db < 0 else settings.states
    keys = {"patterns": False, "states": states, "probe_distance_m": plane.z_mm / 1e3}
    parked = settings.model_copy(update=keys)
    middle = estimate_calibration(bench, ideal, nominal, target, parked, needs, progress, True)
    reader = PlaneReader(
        as_learnt(bench, middle.part), plane, frequencies_hz, most_jump_db, progress
    )

    own, steps = frequencies_hz.index(array.frequency_hz), _half_steps(middle, nominal, reader)
    tuned = [array.at(hz) for hz in frequencies_hz]
    units = steps * [one.response(0, 0)[0] / one.position_phase(0, 0)[0] for one in tuned]
    if not units.all():
        raise InputError("The pattern under [array] is zero on boresight. Remove it.")
    values, noise = (part / units for part in park_and_probe(reader, array))
    noise = 2 * np.abs(noise[own])
    # Toggling cannot tell a stuck channel from a dead one, and the constant in the middle can.
    is_stuck = any(channel.status == "stuck" for channel in middle.channels)
    estimate = Estimate(values[own], np.inf if is_stuck else 0j, noise, noise)
    health = classify(estimate, np.ones(array.elements, dtype=complex), settings, array.failed)
    responds = health.having("ok", "weak")
    _require_wired(reader, array, responds)

    fields = scan_elements(reader) if scans else None
    centre = fields.at_centre if fields else coded_fields(reader, np.array([CENTRE]), "")[0][..., 0]
    values = np.where(np.abs(values) > 0, values, 1e-12 * np.abs(values).max())
    couplings = centre[:, :-1] / (steps * values)
    _fill_unresponsive(values, couplings, middle, ideal, health)
    frequencies = []
    for k, at in enumerate(middle.frequencies):
        changes = {
            "channels": np.where(health.having("dead"), 1, values[k] / values[own]),
            "parked": couplings[k],
        }
        if fields:
            scales = np.append(responds / (steps[k] * values[k]), 1 / np.abs(values[k]).sum())
            changes["near_fields"] = fields.on_plane[k] * scales[:, None, None]
            changes["probe"] = probe_raster(probe, at.frequency_hz)
        frequencies.append(AtFrequency(**dict(at) | changes))
    found = {
        "method": METHOD,
        "readings": bench.readings - first_reading,
        "probe_distance_m": None,
        "notes": (*(middle.part.notes if middle.part else ()), *_notes(array, health, values[own])),
        "channels": _channels(values[own], noise, health),
        "failed": health.failed,
        "plane": plane,
        "frequencies": tuple(frequencies),
    }
    return Calibration(**dict(middle.model_copy(update=found)))


def _half_steps(
    middle: Calibration, nominal: Mapping[float, States], reader: PlaneReader
) -> ComplexArray:
    """Frequencies × channels: half the step of the weight between the two toggled states."""
    pair, ones = toggled_pair(reader.bench.states), np.ones(len(middle.channels), dtype=complex)
    weights = [
        Response(middle.nominal(nominal[hz]), ones, 0j, middle.factors_at(hz)).contributions(pair)
        for hz in reader.frequencies_hz
    ]
    return np.array([(first - second) / 2 for first, second in weights])


def _require_wired(reader: PlaneReader, array: Array, responds: np.ndarray) -> None:
    wiring = find_wiring(reader, array, responds)
    if why := wiring.misplaced(reader.plane, array.frequency_hz):
        raise CalibrationRefusedError(f"The calibration is refused. {why}")
    if wiring.moved:
        raise UnreachableError(
            f"The calibration is refused. {wiring.swaps(array)} `beamhil doctor` says how "
            "to correct the order."
        )


def _fill_unresponsive(
    values: ComplexArray, couplings: ComplexArray, middle: Calibration, ideal: Array, health: Health
) -> None:
    """Toggling shows nothing of these. A stuck one has the value that it gave in the middle."""
    responds, stuck = health.having("ok", "weak"), health.having("stuck")
    seen = from_db(*np.transpose([(c.gain_db, c.phase_deg) for c in middle.channels]))
    for k, at in enumerate(middle.frequencies):
        tuned = ideal.at(at.frequency_hz)
        wave = (
            spherical_wave(tuned, (0, 0), middle.probe_distance_m) * tuned.position_phase(0, 0)[0]
        )
        couplings[k, ~responds] = (wave * np.mean((couplings[k] / wave)[responds]))[~responds]
        values[k, stuck] = (seen * at.channels * wave / couplings[k])[stuck]


def _notes(array: Array, health: Health, values: ComplexArray) -> list[str]:
    median_db = np.median(to_db(values[health.having("ok", "weak")]))
    notes = []
    for n, status in enumerate(health.statuses):
        state = {
            "weak": f"is weak, {median_db - to_db(values[n]):.1f} dB below the median",
            "stuck": "ignores its codes, and may be stuck on",
        }.get(status, "is dead")
        use = "are designed without it" if n in health.failed else "allow for that"
        if status != "ok":
            notes.append(f"Channel {n}, at {element_name(array, n)}, {state}. Beams {use}.")
    return notes


def _channels(values: ComplexArray, noise: FloatArray, health: Health) -> tuple[Channel, ...]:
    errors = np.hypot(noise / np.abs(values), _PARKING_ERROR)
    return tuple(
        Channel.of(*own) for own in zip(values, errors, errors, health.statuses, strict=True)
    )
