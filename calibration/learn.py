"""A whole calibration: the channels, and then if need be their states and element patterns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamhil.calibration.health import Health, diagnose, require_signal
from beamhil.calibration.methods import METHODS
from beamhil.calibration.methods.method import LABEL, Estimate, coverage_factor
from beamhil.calibration.needs import deepest_limit_db, needs_patterns, pattern_directions
from beamhil.calibration.pattern_scan import scan_patterns
from beamhil.calibration.plans import joined, random_plan
from beamhil.calibration.probe import Plan, Probe, seen_by_probe
from beamhil.calibration.result import AtFrequency, Calibration, Channel
from beamhil.calibration.settings import CalibrationSettings
from beamhil.calibration.state_fit import Response, full_readings
from beamhil.drivers.protocols import Position, Rig
from beamhil.lut.array import Array
from beamhil.lut.beam import Beam
from beamhil.lut.caps import check_cap
from beamhil.lut.errors import InputError
from beamhil.lut.model import Target
from beamhil.lut.schema import suggest
from beamhil.lut.states import States
from beamhil.lut.units import ComplexArray, Progress, no_progress, to_db

_READINGS_PER_CHANNEL = 12
_LEAST_CHECKS = 3
_STATE_CHECKS = 24
_TREND_READINGS_PER_CHANNEL = 24
_HEADROOM_DB = 12.0
"""How far below the deepest limit the errors of the states should lie."""
_MOST_CELLS = 30_000_000
"""Readings × channels in one fit."""


@dataclass(frozen=True)
class _Check:
    """How a model does on readings that it was not fitted to, at one frequency."""

    miss_rms: float
    state_error: float
    clear_of_noise: bool


def learn(
    rig: Rig,
    array: Array,
    nominal: Mapping[float, States],
    target: Target,
    settings: CalibrationSettings,
    beams: Sequence[Beam] = (),
    progress: Progress = no_progress,
) -> Calibration:
    """Calibrate at each frequency of `nominal`, as deeply as `settings` and `beams` ask."""
    method, checks, references, budget = _shares(rig, settings)
    at = rig.fixed_at or Position(settings.angle_deg, settings.elevation_deg)
    directions = _pattern_plan(rig, array, beams, settings, at)
    frequencies_hz = sorted(nominal)
    for frequency_hz in frequencies_hz:
        # Directions and frequencies outside the patterns are refused before any bench time.
        array.at(frequency_hz).response(*at)
    own = frequencies_hz.index(array.frequency_hz)
    first_reading = rig.readings

    every = -(-(budget + checks) // references)
    states = [nominal[frequency_hz] for frequency_hz in frequencies_hz]
    probe = Probe(rig, at, frequencies_hz, states, not METHODS[method].needs_phase, every, progress)
    estimates = METHODS[method].measure(probe, budget)
    responses = [Response(s, e.values, e.offset) for s, e in zip(states, estimates, strict=True)]
    if not probe.noise_samples.all():
        probe.read_reference()
        probe.reference_every = 0
    found = _check(probe, responses, random_plan(rig.states, checks, seed=4), LABEL)
    for k, estimate in enumerate(estimates):
        require_signal(probe, k, estimate, found[k].state_error, settings)

    distance_m = settings.probe_distance_m
    seen = [seen_by_probe(array.at(f), probe.position, distance_m) for f in frequencies_hz]
    health = diagnose(estimates[own], seen[own], settings)
    channels = _channels(estimates[own], seen[own], health, found[own].state_error, checks)
    silent = np.isin(np.arange(array.elements), health.having("dead", "stuck"))
    responses = [replace(r, channels=np.where(silent, 0, r.channels)) for r in responses]
    if settings.states or (settings.states is None and deepest_limit_db(beams) < 0):
        responses, found = _learn_states(probe, responses, found, settings, beams)
    scan = None
    if directions:
        stuck = health.having("stuck")
        scan = scan_patterns(probe, array, responses, directions, distance_m, stuck)

    values = [_values(e, s, health) for e, s in zip(estimates, seen, strict=True)]
    dead = np.isin(np.arange(array.elements), health.having("dead"))
    return Calibration(
        target=target,
        basis=rig.basis,
        method=method,
        power_only=probe.power_only,
        readings=rig.readings - first_reading,
        probe_deg=probe.position,
        probe_distance_m=distance_m,
        noise_rms=probe.noise_rms[own],
        residual_db=float(to_db(found[own].miss_rms / np.abs(responses[own].channels).sum())),
        state_error=max(check.state_error for check in found),
        notes=health.notes,
        channels=channels,
        failed=health.failed,
        pattern_directions_deg=tuple(scan.positions) if scan else (),
        pattern_noise=scan.noise if scan else 0.0,
        frequencies=tuple(
            AtFrequency(
                frequency_hz=frequency_hz,
                noise_rms=probe.noise_rms[k],
                channels=np.where(dead, 1, values[k] / values[own]),
                gain_states=responses[k].gain_states,
                phase_states=responses[k].phase_states,
                patterns=scan.values[k] if scan else None,
            )
            for k, frequency_hz in enumerate(frequencies_hz)
        ),
    )


def _shares(rig: Rig, settings: CalibrationSettings) -> tuple[str, int, int, int]:
    """The method, and the readings for checks, for references and for the method itself."""
    name = settings.method or ("coded" if rig.power_only else "orthogonal")
    if name not in METHODS:
        raise InputError(f"calibration.method: unknown method {name!r}. {suggest(name, METHODS)}")
    if METHODS[name].needs_phase and rig.power_only:
        usable = " or ".join(repr(n) for n, method in METHODS.items() if not method.needs_phase)
        raise InputError(
            f"calibration.method: {name!r} needs phase, and the receiver reads only power. "
            f"Use {usable}."
        )
    states = rig.states
    if states.phase_steps < (1 if METHODS[name].needs_phase else 3) or states.values[0].size < 2:
        raise InputError(
            f"The {name!r} calibration cannot work on a board of {states.part}. Power alone needs "
            "three phase states or more, to tell a phase from its negative; a receiver that reads "
            "phase needs two states of any kind."
        )
    least = METHODS[name].least_readings(states.channels)
    total = settings.readings or max(_READINGS_PER_CHANNEL * states.channels, least + 8)
    if total < least + _LEAST_CHECKS + 1:
        raise InputError(
            f"calibration.readings is {total}, and the {name!r} method needs at least "
            f"{least + _LEAST_CHECKS + 1} for {states.channels} channels. Raise it."
        )
    check_cap(total * states.channels, 7 * _MOST_CELLS, "readings × channels", "Take fewer.")
    spare = total - least
    checks = min(max(spare // 12, _LEAST_CHECKS), 16)
    references = min(max(spare // 8, 1), 32)
    return name, checks, references, total - checks - references


def _pattern_plan(
    rig: Rig, array: Array, beams: Sequence[Beam], settings: CalibrationSettings, at: Position
) -> list[Position]:
    if settings.patterns and rig.fixed_at:
        raise InputError(
            "Element patterns need a turntable. Add a [positioner] to the project, or do "
            "without calibration.patterns."
        )
    wanted = settings.patterns
    if wanted is None:
        wanted = not rig.fixed_at and needs_patterns(array, beams)
    return pattern_directions(array, beams, settings, at) if wanted else []


def _check(probe: Probe, responses: Sequence[Response], plan: Plan, label: str) -> list[_Check]:
    readings = probe.read(plan, label)
    checks = []
    for k, response in enumerate(responses):
        miss = float(response.misses(plan, readings[:, k], probe.power_only).mean())
        power = float(np.mean(np.abs(response.weights(plan)) ** 2 @ np.abs(response.channels) ** 2))
        noise = float(probe.noise_rms[k]) ** 2
        error = np.sqrt(max(miss - noise, miss / 16) / max(power, 1e-300))
        checks.append(_Check(np.sqrt(miss), float(error), miss > 3 * noise))
    return checks


def _learn_states(
    probe: Probe,
    responses: list[Response],
    found: list[_Check],
    settings: CalibrationSettings,
    beams: Sequence[Beam],
) -> tuple[list[Response], list[_Check]]:
    """Unless told to learn everything: first the trends, and single states only if they matter."""
    label, states = "Measuring states", probe.states
    most = _MOST_CELLS // states.channels
    full = settings.state_readings or min(full_readings(states, probe.power_only), most)
    check_cap(full, most, "readings of states", "Lower calibration.state_readings.")
    trends = _TREND_READINGS_PER_CHANNEL * states.channels * (2 if probe.power_only else 1)
    live = np.count_nonzero(responses[0].channels)
    tolerable = 10 ** ((deepest_limit_db(beams) - _HEADROOM_DB) / 20) * np.sqrt(live) / 1.2
    checking = random_plan(states, _STATE_CHECKS, seed=5, vary_gain=True)
    probe.reference_every = max(16, full // 64)
    found = _check(probe, responses, checking, label)
    spread = max(0.005, 0.6 * max(check.state_error for check in found))

    plans: list[Plan] = []
    readings: list[ComplexArray] = []
    fitted = responses
    for count in (full,) if settings.states or full < 2 * trends else (trends, full - trends):
        worst = max(check.state_error * check.clear_of_noise for check in found)
        if worst <= tolerable and not settings.states:
            break
        if worst > 3 * tolerable and not plans:
            count = full
        plans.append(random_plan(states, count, seed=6 + len(plans), vary_gain=True))
        readings.append(probe.read(plans[-1], label))
        plan, values = joined(plans), np.vstack(readings)
        fitted = [
            response.fitted(plan, values[:, k], probe.noise_rms[k], spread, probe.power_only)
            for k, response in enumerate(responses)
        ]
        found = _check(probe, fitted, checking, label)
        if len(values) == full:
            break
    return fitted, found


def _values(estimate: Estimate, seen: ComplexArray, health: Health) -> ComplexArray:
    values = estimate.values.copy()
    stuck = health.having("stuck")
    values[stuck] = estimate.offset / max(len(stuck), 1)
    # Nothing is exactly zero, so that every channel has a gain in dB and an order of states.
    return np.where(np.abs(values) > 0, values, 1e-12 * np.abs(values).max()) / seen


def _channels(
    estimate: Estimate, seen: ComplexArray, health: Health, state_error: float, checks: int
) -> tuple[Channel, ...]:
    values = _values(estimate, seen, health)
    unseen = coverage_factor(2 * checks) * state_error * np.sqrt(estimate.unseen_share / 2)
    along, across = np.hypot(
        np.array([estimate.along, estimate.across]) / abs(values * seen), unseen
    )
    return tuple(
        Channel(
            gain_db=round(float(to_db(value)), 5),
            phase_deg=round(float(np.angle(value, deg=True)), 4) + 0.0,
            gain_uncertainty_db=round(float(to_db(1 + along[n])), 5),
            phase_uncertainty_deg=round(min(float(np.degrees(across[n])), 180.0), 4),
            status=health.statuses[n],
        )
        for n, value in enumerate(values)
    )
