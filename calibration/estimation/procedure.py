"""A whole calibration: the channels, and then if need be their states and element patterns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from beamhil.calibration.acquisition.sampler import Sampler
from beamhil.calibration.acquisition.sequences import random_sequence
from beamhil.calibration.estimation import channel_status
from beamhil.calibration.estimation.channel_status import Health
from beamhil.calibration.estimation.part_survey import SCREEN_READINGS, as_learnt, learn_part
from beamhil.calibration.estimation.planning import (
    PatternPlan,
    Requirements,
    needs_patterns,
    plan_patterns,
)
from beamhil.calibration.estimation.state_scan import require_storable, scan_states
from beamhil.calibration.estimation.turning import sense_doubts, turn_array
from beamhil.calibration.methods import METHODS
from beamhil.calibration.methods.method import LABEL, Estimate, coverage_factor
from beamhil.calibration.model.calibration import AtFrequency, Calibration, Channel
from beamhil.calibration.model.learnt_part import LearntPart
from beamhil.calibration.model.response import Residual, Response, residual
from beamhil.calibration.settings import CalibrationSettings
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.finite_range import probe_steering_vector
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import suggest
from beamhil.lut.core.size_limits import MAX_MATRIX_CELLS, check_size_limit
from beamhil.lut.core.units import ComplexArray, Progress, to_db
from beamhil.lut.hardware.identity import HardwareIdentity
from beamhil.lut.hardware.states import States

_READINGS_PER_CHANNEL = 12
"""Empirical: benchmarks/bench_calibration.py holds it to 0.2 dB and 1.2° rms at 8 channels."""
_MIN_CHECKS = 3
"""Readings that are held out of the fit, to give its residual."""


def estimate_calibration(
    bench: BenchProtocol,
    array: Array,
    nominal: Mapping[float, States],
    target: HardwareIdentity,
    settings: CalibrationSettings,
    needs: Requirements,
    progress: Progress,
    trusts_receiver: bool = False,
) -> Calibration:
    """Calibrate at each frequency of `nominal`, as deeply as `settings` and `needs` ask.

    With `trusts_receiver`, the sense of its phase is checked elsewhere.
    """
    method, checks, references, budget = _budget(bench, settings)
    at = bench.fixed_at or Position(settings.angle_deg, settings.elevation_deg)
    frequencies_hz, plan = sorted(nominal), PatternPlan()
    if _wants_patterns(bench, array, needs, settings):
        plan = plan_patterns(array, frequencies_hz[-1], needs, settings, at)
    for frequency_hz in frequencies_hz:
        # Directions and frequencies outside the patterns are refused before any bench time.
        _require_in_view(array.at(frequency_hz), at)
    if settings.states:
        require_storable(bench.states, len(frequencies_hz))
    own = frequencies_hz.index(array.frequency_hz)
    first_reading = bench.readings

    power_only, part = not METHODS[method].needs_phase, None
    spare = budget - METHODS[method].least_readings(array.elements)
    if spare >= SCREEN_READINGS:
        # More readings than usual are asked for against noise, which would hide the part too.
        averages = max(min(budget // _usual_readings(bench), spare // SCREEN_READINGS), 1)
        part = learn_part(bench, array.frequency_hz, at, averages)
        part = _learnable(part, bench, trusts_receiver or not bench.fixed_at)
        # Learning a chip is extra, and a second look at one that is as stated is not.
        budget -= min(bench.readings - first_reading, averages * SCREEN_READINGS if part else spare)
    bench = as_learnt(bench, part)
    states = [part.states(nominal[hz]) if part else nominal[hz] for hz in frequencies_hz]
    every = -(-(budget + checks) // references)
    sampler = Sampler(bench, at, frequencies_hz, states, power_only, every, progress)
    estimates = METHODS[method].measure(sampler, budget)
    responses = [Response(s, e.values, e.offset) for s, e in zip(states, estimates, strict=True)]
    if not sampler.noise_samples.all():
        sampler.read_reference()
        sampler.reference_every = 0
    held_out = random_sequence(bench.states, checks, seed=4)
    checked = sampler.read(held_out, LABEL).T
    fits = [residual(sampler, k, own, held_out, checked[k]) for k, own in enumerate(responses)]
    for k, estimate in enumerate(estimates):
        channel_status.require_signal(sampler, k, estimate, fits[k].state_error, settings)

    distance_m = settings.probe_distance_m
    steering = [
        probe_steering_vector(array.at(f), sampler.position, distance_m) for f in frequencies_hz
    ]
    health = channel_status.classify(estimates[own], steering[own], settings, array.failed)
    responds, first_fit = health.having("ok", "weak"), fits[own]
    responses = [replace(r, channels=np.where(responds, r.channels, 0)) for r in responses]
    shared: dict[int, dict[str, Any]] = {}
    if settings.states or (settings.states is None and needs.deepest_db < 0):
        found = scan_states(sampler, responses, settings, needs, bench.readings - first_reading)
        responses, fits = [fit.response for fit in found], [fit.residual for fit in found]
        for k, fit in enumerate(found):
            if fit.source is not None:
                shared[k] = {"states_of_hz": frequencies_hz[fit.source]}
    turned = turn_array(sampler, array, responses, part, health, plan, needs, distance_m)

    values = np.array([_values(e, health) for e in estimates])
    values = (values.conj() if turned.part is not part else values) / steering
    if power_only:
        # The reference is the channel whose phase is exact by definition.
        values *= np.exp(-1j * np.angle(values[:, [estimates[own].tangential.argmin()]]))
    channels = _channels(values[own], estimates[own], health, first_fit, checks)
    part, responses, scan, remarks, lattice = turned
    noise_rms = sampler.noise_rms
    doubts = sense_doubts(bench, part, has_patterns=scan is not None)
    return Calibration(
        target=target,
        basis=bench.basis,
        method=method,
        power_only=power_only,
        readings=bench.readings - first_reading,
        probe_deg=sampler.position,
        probe_distance_m=distance_m,
        noise_rms=noise_rms[own],
        residual_db=float(to_db(fits[own].rms / np.abs(responses[own].channels).sum())),
        state_error=max(one.state_error for one in fits),
        notes=(*(part.notes if part else ()), *doubts, *health.notes, *remarks),
        part=part,
        channels=channels,
        failed=health.failed,
        pattern_directions_deg=tuple(scan.positions) if scan else (),
        pattern_noise=scan.noise if scan else 0.0,
        pattern_margin_wavelengths=lattice.margin_wavelengths if lattice else None,
        frequencies=tuple(
            AtFrequency(
                frequency_hz=frequency_hz,
                noise_rms=noise_rms[k],
                channels=np.where(health.having("dead"), 1, values[k] / values[own]),
                **(shared.get(k) or AtFrequency.fields_of(responses[k].factors)),
                patterns=scan.values[k] if scan else None,
                pattern_drift=scan.drift[k] if scan and lattice else None,
                pattern_residue=scan.residue[k] if scan and lattice else None,
            )
            for k, frequency_hz in enumerate(frequencies_hz)
        ),
    )


def _require_in_view(array: Array, at: Position) -> None:
    if len(hidden := np.flatnonzero(array.response(*at)[0] == 0)):
        raise InputError(
            f"The pattern under [array] is zero towards the probe for element {hidden[0]}, so its "
            "channel cannot be calibrated from there. Calibrate from a direction that every "
            "element faces, or remove the pattern and let the calibration measure it."
        )


def _learnable(part: LearntPart | None, bench: BenchProtocol, can_tell: bool) -> LearntPart | None:
    """Without a falling phase that may be the receiver's, so that the channels' method refuses it.

    A named part's sense is known. A fixed probe cannot tell, so the receiver's word is taken only
    for a chip that is known not to be as stated.
    """
    if part is None:
        return None
    if part.gain_curve is None:
        return part if bench.states.is_generic and can_tell else None
    return part if bench.states.is_generic else LearntPart(gain_curve=part.gain_curve)


def _usual_readings(bench: BenchProtocol) -> int:
    return _READINGS_PER_CHANNEL * max(bench.states.channels, 4)


def _budget(bench: BenchProtocol, settings: CalibrationSettings) -> tuple[str, int, int, int]:
    """The method, and the readings for checks, for references and for the method itself."""
    name = settings.method or ("coded" if bench.power_only else "orthogonal")
    if name not in METHODS:
        raise InputError(f"calibration.method: unknown method {name!r}. {suggest(name, METHODS)}")
    if METHODS[name].needs_phase and bench.power_only:
        usable = " or ".join(repr(n) for n, method in METHODS.items() if not method.needs_phase)
        raise InputError(
            f"calibration.method: {name!r} needs phase, and the receiver reads only power. "
            f"Use {usable}."
        )
    states = bench.states
    if states.phase_steps < (1 if METHODS[name].needs_phase else 3) or states.per_channel < 2:
        raise InputError(
            f"The {name!r} calibration cannot work on a board of {states.part}. Power alone needs "
            "three phase states or more, to tell a phase from its negative; a receiver that reads "
            "phase needs two states of any kind."
        )
    least = METHODS[name].least_readings(states.channels)
    total = settings.readings or min(_usual_readings(bench), MAX_MATRIX_CELLS // states.channels)
    if total < least + _MIN_CHECKS + 1:
        raise InputError(
            f"calibration.readings is {total}, and the {name!r} method needs at least "
            f"{least + _MIN_CHECKS + 1} for {states.channels} channels. Raise it."
        )
    hint = "Lower calibration.readings."
    check_size_limit(total * states.channels, MAX_MATRIX_CELLS, "readings × channels", hint)
    spare = total - least
    checks = min(max(spare // 12, _MIN_CHECKS), 16)
    references = min(max(spare // 8, 1), 32)
    return name, checks, references, total - checks - references


def _wants_patterns(
    bench: BenchProtocol, array: Array, needs: Requirements, settings: CalibrationSettings
) -> bool:
    if settings.patterns is None:
        return not bench.fixed_at and needs_patterns(array, needs)
    if settings.patterns and bench.fixed_at:
        raise InputError(
            "Element patterns need a positioner. Add a [positioner] to the project, or do "
            "without calibration.patterns."
        )
    return settings.patterns


def _values(estimate: Estimate, health: Health) -> ComplexArray:
    values = estimate.values.copy()
    stuck = health.having("stuck")
    values[stuck] = estimate.offset / max(int(stuck.sum()), 1)
    # Nothing is exactly zero, so that every channel has a gain in dB and an order of states.
    return np.where(np.abs(values) > 0, values, 1e-12 * np.abs(values).max())


def _channels(
    values: ComplexArray, estimate: Estimate, health: Health, residual: Residual, checks: int
) -> tuple[Channel, ...]:
    """The stored channels. State error that the method left out is added root-sum-square."""
    state_error = residual.significant_state_error * np.sqrt(estimate.omitted_variance / 2)
    relative = np.array([estimate.radial, estimate.tangential]) / np.abs(_values(estimate, health))
    amplitude, phase_rad = np.hypot(relative, coverage_factor(2 * checks) * state_error)
    return tuple(map(Channel.of, values, amplitude, phase_rad, health.statuses))
