"""Calibrating a project's hardware, checking a calibration, and trimming a table."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import ParamSpec, TypeVar

import numpy as np

from beamhil.calibration.acquisition.pace import Pace
from beamhil.calibration.acquisition.sampler import Reach
from beamhil.calibration.estimation.anchoring import anchored
from beamhil.calibration.estimation.planning import Requirements, needs_patterns, samples_aperture
from beamhil.calibration.estimation.procedure import estimate_calibration
from beamhil.calibration.estimation.recheck import CalibrationCheck, check
from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.model.element_patterns import MeasuredPatterns
from beamhil.calibration.settings import CalibrationSettings
from beamhil.calibration.trimming.acquisition import TrimSampler
from beamhil.calibration.trimming.loop import LEAST_READINGS
from beamhil.calibration.trimming.trimmer import Trimmer
from beamhil.drivers.protocols import BenchProtocol
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import lobe_width_deg
from beamhil.lut.beams.zones import samples_deg
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import MAX_FREQUENCIES, check_size_limit
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import Progress, no_progress
from beamhil.lut.tables.edge_prom.rows import needs_of
from beamhil.lut.tables.monopulse import with_monopulse
from beamhil.lut.tables.table import Table
from beamhil.measurement.bench_time import lattice_for, pace_on, should_infer
from beamhil.measurement.scan_plan import reachable
from beamhil.project.models import Banks, bench_temperature_c, is_made_for_bench, require_trimmable
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest
from beamhil.steps.coverage import after_trim
from beamhil.steps.polarisation import require_co_polar
from beamhil.steps.room import bench_beams, frequencies_read_hz, gated
from beamhil.steps.scanner import (
    calibrate_with_scanner,
    plane_requirements,
    require_same_probe,
    why_other_probe,
)

P = ParamSpec("P")
R = TypeVar("R")


def _also_as_rig(step: Callable[P, R]) -> Callable[P, R]:
    """`rig=` is a released name of the argument `bench`."""

    @wraps(step)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if "rig" in kwargs and "bench" not in kwargs:
            kwargs["bench"] = kwargs.pop("rig")
        return step(*args, **kwargs)

    return call


@_also_as_rig
def calibrate(
    project: Project,
    bench: BenchProtocol,
    progress: Progress = no_progress,
    *,
    for_beams: bool = False,
) -> Calibration:
    """Measure each channel, at every frequency of the project and its beams.

    With `for_beams`, also measure the states and the element patterns, as far as the beams' limits
    need them. `[calibration]` keys override that choice either way.
    """
    beams = (*project.beams, *needs_of(project.settings.edge_prom, project.array.elements))
    frequencies_hz = frequencies_read_hz(project)
    check_size_limit(len(frequencies_hz), MAX_FREQUENCIES, "frequencies", "Split the project.")
    bench = gated(project, bench, (), progress)
    require_co_polar(project, bench)
    pace = pace_on(project, bench, len(frequencies_hz))
    needs = requirements(project, beams if for_beams else (), pace)
    settings = project.settings.calibration
    return _estimate(project, bench, frequencies_hz, settings, needs, progress)


def requirements(project: Project, beams: Sequence[Beam], pace: Pace) -> Requirements:
    if project.plane:
        return plane_requirements(project, beams, pace)
    needs = Requirements(beams, pace, _relies_on_trim(project), project.array.elements)
    settings, array = project.settings.calibration, project.array
    judged = bench_beams(project) if beams and settings.patterns is not False else []
    anyway = bool(judged) and (settings.patterns or needs_patterns(array, needs))
    anyway = anyway and samples_aperture(lattice_for(project, judged, pace), needs)
    return replace(needs, infers=should_infer(project, judged, pace, anyway))


def calibrate_for_inference(
    unit: UnitUnderTest, bench: BenchProtocol, progress: Progress
) -> Calibration:
    """The channels and their patterns, for a verdict on a table that came without those."""
    project, beams = unit.project, [*unit.beams.values()]
    frequencies_hz = frequencies_read_hz(project, beams)
    pace = pace_on(project, bench, len(frequencies_hz))
    needs = Requirements(beams, pace, False, project.array.elements, infers=True)
    keys: dict[str, object] = {"patterns": True, "states": False, "pattern_span_deg": None}
    keys |= {"probe_distance_m": unit.probe_distance_m}
    settings = project.settings.calibration.model_copy(update=keys)
    return _estimate(project, bench, frequencies_hz, settings, needs, progress)


def _estimate(
    project: Project,
    bench: BenchProtocol,
    frequencies_hz: Sequence[float],
    settings: CalibrationSettings,
    needs: Requirements,
    progress: Progress,
) -> Calibration:
    nominal = {frequency_hz: project.states_at(frequency_hz) for frequency_hz in frequencies_hz}
    with one_blas_thread():
        if project.plane:
            return calibrate_with_scanner(project, bench, nominal, settings, needs, progress)
        return estimate_calibration(
            bench, project.array, nominal, project.target, settings, needs, progress
        )


@_also_as_rig
def check_calibration(
    project: Project, bench: BenchProtocol, calibration: Calibration
) -> CalibrationCheck:
    """Tell from a few readings whether a stored calibration still holds."""
    calibration.target.require(project.target, "The calibration")
    require_same_probe(project, calibration)
    return check(gated(project, bench), project.array, calibration)


def save_patterns(path: PathLike, project: Project, calibration: Calibration) -> None:
    """Write the measured element patterns as a pattern CSV, for `array.patterns` to name."""
    from beamhil.lut.readers.pattern_csv import write_pattern_csv

    samples = calibration.samples(project.array)
    if samples is None:
        raise InputError(
            "The calibration has no element patterns. Set calibration.patterns = true."
        )
    known_hz = calibration.frequencies_hz
    unchanged = np.ones((len(known_hz), project.array.elements), dtype=complex)
    patterns = MeasuredPatterns(project.array.patterns, known_hz, unchanged, samples)
    low_deg, high_deg = samples.directions_deg.min(axis=0), samples.directions_deg.max(axis=0)
    is_raster = project.array.is_planar and (
        calibration.pattern_margin_wavelengths or calibration.plane
    )
    is_raster = is_raster and low_deg[1] < high_deg[1]
    step_deg = min(
        3.0 if is_raster else 1.0, lobe_width_deg(project.array) / (3 if is_raster else 4)
    )
    if calibration.plane and is_raster:
        # The corners of the two cuts' ranges lie beyond the plane.
        high_deg = np.full(2, max(calibration.plane.square_deg(known_hz[-1]), 1))
        low_deg = -high_deg
    axes_deg = [samples_deg(*ends, step_deg) for ends in zip(low_deg, high_deg, strict=True)]
    measured = replace(project.array, patterns=patterns)
    write_pattern_csv(path, measured, known_hz.tolist(), *axes_deg[: 1 + bool(is_raster)])


@_also_as_rig
def trim(
    project: Project,
    bench: BenchProtocol,
    table: Table,
    calibration: Calibration,
    progress: Progress = no_progress,
) -> Table:
    """Deepen the table's nulls and notches from readings, and keep its phases and limits.

    Each entry that was read or changed gains `trim` steps. They are no verdict: verify afresh.

    Only the bank for the bench's temperature is trimmed, with the calibration that built it.
    `calibration` is the table's, or that bank's own.
    """
    require_trimmable(project, table, calibration)
    if why := why_other_probe(project, calibration):
        warnings.warn(f"{why} So nothing was trimmed.", stacklevel=1)
        return table
    bench = gated(project, bench, [entry.beam for entry in table.entries], progress)
    banks = Banks.of(project, calibration)
    trimmers: dict[float | None, Trimmer] = {}
    # The rows of an edge PROM are made for its beams' codes as they are.
    fixed = {beam.name for beam in table.edge_prom.beams} if table.edge_prom else set()
    entries = []
    for entry in table.entries:
        beam = entry.beam
        # To meet a limit that given weights miss themselves, the trim would have to reshape them.
        is_fixed = entry.name in fixed or (beam.weights and not all(p.met for p in entry.ideal))
        if is_fixed or entry.unreachable or not is_made_for_bench(project, beam):
            entries.append(entry)
        else:
            if beam.temperature_c not in trimmers:
                own = banks.calibration_at(beam.temperature_c) or calibration
                if project.settings.trim.readings != 0:
                    own = anchored(bench, project.array, own)
                states_at = partial(banks.states_at, beam)
                reader = TrimSampler(bench, project.array, states_at, own, _reach(project))
                trimmers[beam.temperature_c] = Trimmer(reader, project.settings.trim)
            trimmed = trimmers[beam.temperature_c].trimmed(entry)
            if trimmed.codes != entry.codes:
                trimmed = trimmed.with_weights_on(banks.model(beam).states)
            entries.append(trimmed)
        progress("Trimming", len(entries), len(table.entries))
    if not any(is_made_for_bench(project, entry.beam) for entry in entries):
        warnings.warn(
            f"No entry is for the bench's {bench_temperature_c(project):g} °C, so none was "
            "trimmed. Check verify.temperature_c.",
            stacklevel=1,
        )
    after = table.model_copy(update={"entries": with_monopulse(entries, banks.model, progress)})
    return after_trim(table, after, banks, progress)


def _relies_on_trim(project: Project) -> bool:
    """Not if the trim is short of readings, or a person would have to make its many moves."""
    # By power, a short range is corrected with the model's phases, which no trim improves.
    if project.power_only and project.settings.calibration.probe_distance_m:
        return False
    readings = project.settings.trim.readings
    is_motorised = project.capabilities("positioner").measures_position
    return is_motorised and (readings is None or readings >= LEAST_READINGS)


def _reach(project: Project) -> Reach:
    return lambda at: bool(len(reachable(project, np.array([at]))))
