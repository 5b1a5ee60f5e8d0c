"""Verification from the measured model: infer every pattern, and read real beams to test that.

A check is `inferred` if any direction that it covers is. A null that was read is not, though the
peak that it is referred to may be. A gain always is, and a phase never.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from beamhil.calibration.acquisition.pace import Pace
from beamhil.calibration.acquisition.sampler import CodeSequence, Sampler
from beamhil.calibration.acquisition.sequences import opposite_pairs
from beamhil.calibration.estimation.channel_status import UNUSABLE_DB, above_dead_level
from beamhil.calibration.estimation.planning import Requirements
from beamhil.calibration.model.calibration import Calibration, Status
from beamhil.calibration.model.response import Response
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.finite_range import probe_steering_vector
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.units import FloatArray, Progress, to_db
from beamhil.measurement import spot_checks
from beamhil.measurement.measured_array import Manifold, MeasuredArray
from beamhil.measurement.scan_plan import ScanPlan, reachable, strong_direction
from beamhil.measurement.sweep import ScanList
from beamhil.measurement.table_states import measure_states, stacked
from beamhil.project.unit import UnitUnderTest

_BELOW_LIMIT_DB = 26.0
"""An error this far below a limit moves a level at it by 0.4 dB."""
_SHALLOWEST_DB = -13.0
_MOST_REFUTED = 0.25
"""The part of the beams that may be refuted before the model is trusted for none."""

Count = Annotated[int, Field(ge=0)]


class InferenceFacts(Schema):
    """How the measured model was made, and how it stood up to real readings."""

    directions: Count = 0
    """In which the element patterns were read."""
    checks: Count = 0
    """Readings that tested it."""
    miss_db: float = 0.0
    """Their worst miss, over the strongest beam's peak."""
    refuted: tuple[str, ...] = ()
    """The beams that contradicted it, or all if it was given up. They were read directly."""
    strays: tuple[tuple[Count, Count, Count], ...] = ()
    """The channel, gain code and phase code of each state that is far from its calibration."""
    failure: str | None = None
    """Why there was no model at all."""
    statuses: tuple[Status, ...] = ()
    """Of each channel, as this verification found it."""


def can_infer(calibration: Calibration | None, frequencies_hz: Sequence[float]) -> bool:
    """Whether it has the whole aperture's patterns at these very frequencies."""
    if calibration is None or not calibration.pattern_margin_wavelengths:
        return False
    # Several stuck channels are one constant, whose pattern is not known.
    stuck = sum(own.status == "stuck" for own in calibration.channels)
    return stuck < 2 and {*frequencies_hz} <= {*calibration.frequencies_hz.tolist()}


def infer(
    unit: UnitUnderTest,
    bench: BenchProtocol,
    calibration: Calibration,
    plan: ScanPlan,
    pace: Pace,
    lists: Sequence[ScanList],
    compared: Sequence[ScanList],
    noise_rms: Mapping[float, float],
    progress: Progress,
) -> tuple[dict[float, MeasuredArray], InferenceFacts]:
    """Fill the patterns of `lists`, and those of `compared`, which are only drawn."""
    project, frequencies_hz = unit.project, [*noise_rms]
    table = stacked([own.codes for own in lists])
    beams = [unit.beams[own.pattern.name] for own in lists]
    probe = Position(*calibration.probe_deg)
    nominal = [calibration.nominal(project.states_at(hz)) for hz in frequencies_hz]
    power_only = bench.power_only or calibration.power_only
    sampler = Sampler(bench, probe, frequencies_hz, nominal, power_only, 0, progress)
    wide_db = min(Requirements(beams, pace, False, project.array.elements).wide_db, _SHALLOWEST_DB)
    expected = [_as_calibrated(unit, calibration, hz) for hz in frequencies_hz]
    fits = measure_states(sampler, expected, table, 10 ** ((wide_db - _BELOW_LIMIT_DB) / 20))
    distance_m = calibration.probe_distance_m
    models = {
        hz: MeasuredArray(project.array.at(hz), calibration, fit, sampler.position, distance_m)
        for hz, fit in zip(frequencies_hz, fits, strict=True)
    }
    coarse_deg = reachable(project, plan.coarse)
    peaks = np.transpose(
        [_fill(model, [*lists, *compared], coarse_deg, progress) for model in models.values()]
    )[: len(lists)]

    aims_deg = np.array([strong_direction(project.array, beam) for beam in beams])
    offered_deg = np.vstack([coarse_deg, reachable(project, aims_deg)])
    lobes = spot_checks.main_lobe_stops(aims_deg, offered_deg, plan.lobes_deg)
    noise, averages = np.array([*noise_rms.values()]), project.settings.verify.averages
    # A reading's noise is the seed, so each run looks elsewhere, and a resumed one does not.
    levels = np.abs(bench.read(lists[0].codes, frequencies_hz, probe).values)
    seed = int(np.sum(100 * levels / np.maximum(noise, 1e-6 * levels + 1e-300)))
    sampled_deg = np.array(calibration.pattern_directions_deg)
    stops = spot_checks.plan_stops(
        lobes, offered_deg, sampled_deg, len(lists), probe, pace, power_only, seed
    )
    checks = spot_checks.SpotChecks.take(
        bench, [*models.values()], table, stops, averages, noise, progress
    )
    least, parts, gate = checks.widening(np.where(peaks > 0, peaks, peaks.max(axis=1)[:, None]))
    for row, own in enumerate(own.pattern for own in lists):
        columns = [frequencies_hz.index(hz) for hz in own.frequencies_hz]
        own.uncertainty[:] = np.maximum(own.uncertainty, least[row, columns]) + gate[row, columns]
        own.uncertainty[:] += parts[columns] * np.abs(own.values)
        if power_only:
            # Then they are as such a bench reads them, and as the rows that it adds.
            own.values[:] = np.abs(own.values)
    miss_db = float(to_db(np.nan_to_num(checks.misses).max() / max(peaks.max(), 1e-300)))
    facts = InferenceFacts(
        directions=len(calibration.pattern_directions_deg),
        checks=len(checks.rows),
        strays=tuple(sorted({state for fit in fits for state in fit.strays})),
        miss_db=round(miss_db, 1),
        statuses=_statuses(calibration, expected[0], fits[0].response),
    )
    refuted = dict.fromkeys(checks.refuted().tolist(), facts.miss_db)
    return models, with_refuted(facts, lists, refuted)


def _statuses(calibration: Calibration, expected: Response, found: Response) -> tuple[Status, ...]:
    """The calibration's, but for channels that have fallen far below the others since."""
    statuses = [own.status for own in calibration.channels]
    was_db = to_db(expected.channels)
    # A channel that the probe hardly sees is too uncertain to accuse.
    seen = np.flatnonzero(was_db > was_db.max() + UNUSABLE_DB)
    change_db = to_db(found.channels[seen]) - was_db[seen]
    fallen = change_db < np.median(change_db) + UNUSABLE_DB
    for n, is_alive in zip(seen[fallen], above_dead_level(change_db)[fallen], strict=True):
        if statuses[n] in ("ok", "weak"):
            statuses[n] = "weak" if is_alive else "dead"
    return tuple(statuses)


def with_refuted(
    facts: InferenceFacts, lists: Sequence[ScanList], misses_db: Mapping[int, float]
) -> InferenceFacts:
    """By row. One past the table's is a mixture of its states, which speaks for every beam."""
    names, rows = [own.pattern.name for own in lists], [*misses_db]
    refuted = {*facts.refuted, *(names[row] for row in rows if row < len(names))}
    if len(refuted) > _MOST_REFUTED * len(names) or any(row >= len(names) for row in rows):
        refuted = {*names}
    changes = {"refuted": tuple(name for name in names if name in refuted)}
    return facts.model_copy(update=changes | {"miss_db": max([facts.miss_db, *misses_db.values()])})


def _as_calibrated(unit: UnitUnderTest, calibration: Calibration, frequency_hz: float) -> Response:
    """Where the fit of the channels starts."""
    stated = unit.project.states_at(frequency_hz)
    model = calibration.model(unit.project.array.at(frequency_hz), stated)
    nominal, distance_m = calibration.nominal(stated), calibration.probe_distance_m
    steering = probe_steering_vector(model.array, calibration.probe_deg, distance_m)
    ones = np.ones(len(steering), dtype=complex)
    unit_gain = Response(nominal, ones, 0j, calibration.factors_at(frequency_hz))
    strong = opposite_pairs(nominal, 1)[0]
    (high, low), (first, second) = strong.weights(model.states), unit_gain.contributions(strong)
    return replace(unit_gain, channels=steering * (high - low) / (first - second))


def _fill(
    model: MeasuredArray, lists: Sequence[ScanList], shared_deg: FloatArray, progress: Progress
) -> list[float]:
    """The patterns' column at the model's frequency, and each one's peak (V), or 0 with none."""
    frequency_hz, peaks = model.array.frequency_hz, []
    keys = np.round(shared_deg @ [1, 1j], 4)
    shared = model.manifold(shared_deg[keys.argsort()])
    keys = np.append(np.sort(keys), np.inf)
    for done, own in enumerate(lists):
        pattern, codes = own.pattern, CodeSequence.of(own.codes)
        if frequency_hz not in pattern.frequencies_hz:
            peaks.append(0.0)
            continue
        column = pattern.frequencies_hz.index(frequency_hz)
        wanted = np.round(pattern.directions_deg @ [1, 1j], 4)
        places = np.searchsorted(keys, wanted)
        known = keys[places] == wanted
        parts = (
            Manifold(*(part[places[known]] for part in shared)),
            model.manifold(pattern.directions_deg[~known]),
        )
        for rows, manifold in zip((known, ~known), parts, strict=True):
            values, uncertainty = model.fields(codes, manifold)
            pattern.values[rows, column] = values[0]
            pattern.uncertainty[rows, column] = uncertainty[0]
        pattern.inferred[:] = True
        peaks.append(float(np.abs(pattern.values[:, column]).max(initial=0)))
        progress("Inferring patterns", done + 1, len(lists))
    return peaks
