"""Every reading that a verdict rests on: the patterns, the noise, and the drift over the scan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from beamhil.calibration.result import Calibration
from beamhil.drivers.protocols import Position, Rig
from beamhil.lut.beam import Beam
from beamhil.lut.errors import BenchError, InputError, UnreachableError
from beamhil.lut.limits import limit_frequencies_hz
from beamhil.lut.states import Codes
from beamhil.lut.tables.compiler import compile_entry
from beamhil.lut.tables.table import Entry, Table
from beamhil.lut.units import FloatArray, Progress, no_progress, to_db
from beamhil.project import Project
from beamhil.tables import model_for
from beamhil.verification.levels import COVERAGE
from beamhil.verification.measuring import (
    Pattern,
    ScanKind,
    Track,
    blank_patterns,
    read_mean,
    read_towards,
    scan_kind,
    sweep,
)
from beamhil.verification.sampling import Sampler, between

_NOISE_READINGS = 32


class DriftError(BenchError):
    """The bench changed during the scan, so none of the scan's readings can be used."""


@dataclass(frozen=True, eq=False)
class Survey:
    kind: ScanKind
    patterns: dict[str, Pattern]
    uncalibrated: dict[str, Pattern]
    """The same beams with nominal codes, for comparison only."""
    noise_rms: dict[float, float]
    """Of one point of a pattern, in volts, by frequency."""
    drift_db: float


def beams_to_judge(project: Project, table: Table) -> dict[str, Beam]:
    """Each entry's limits: the project's beam of that name, or else those that it was built for."""
    beams = {entry.name: entry.beam for entry in table.entries}
    for beam in project.beams:
        if beam.name not in beams:
            raise InputError(
                f"{project.source}: beam {beam.name!r} is not in the table. Build the table again."
            )
        width_deg = beam.mainlobe_deg or beams[beam.name].mainlobe_deg
        beams[beam.name] = beam.model_copy(update={"mainlobe_deg": width_deg})
    return beams


def sampler_for(project: Project, beams: Sequence[Beam]) -> Sampler:
    top_hz = max(max(limit_frequencies_hz(project.array, beam)) for beam in beams)
    return Sampler.of(project.array, top_hz, project.settings.verify)


def reachable(project: Project, directions_deg: FloatArray) -> FloatArray:
    """The directions within the mount's soft limits."""
    mount = getattr(project.drivers.get("positioner"), "settings", None)

    def limit(key: str, default_deg: float) -> float:
        stated = getattr(mount, key, None)
        return default_deg if stated is None else stated

    span = limit("min_deg", -np.inf), limit("max_deg", np.inf)
    elevation_span = limit("min_elevation_deg", -np.inf), limit("max_elevation_deg", np.inf)
    return directions_deg[between(directions_deg, span, elevation_span)]


def track_of(
    project: Project, calibration: Calibration | None, entry: Entry, beam: Beam, at: FloatArray
) -> Track:
    model = cache(partial(model_for, project, calibration, beam))
    return Track(entry.name, entry.codes, limit_frequencies_hz(project.array, beam), at, model)


def take_survey(
    project: Project,
    rig: Rig,
    table: Table,
    calibration: Calibration | None,
    progress: Progress = no_progress,
) -> Survey:
    """Measure every entry of the table afresh."""
    settings = project.settings.verify
    beams = beams_to_judge(project, table)
    sampler = sampler_for(project, list(beams.values()))
    tracks = []
    for entry in table.entries:
        at = reachable(project, sampler.directions(beams[entry.name]))
        tracks.append(track_of(project, calibration, entry, beams[entry.name], at))
    compared = tracks[: settings.before_calibration if table.calibration else 0]
    nominal = [t for track in compared if (t := _nominal(project, sampler, track, beams))]
    patterns = blank_patterns([*tracks, *nominal])

    witness = min(tracks, key=lambda track: abs(beams[track.name].steer_deg))
    aim = np.array([beams[witness.name].steer_deg, beams[witness.name].steer_elevation_deg])
    if not len(witness.directions_deg):
        raise InputError("The positioner's soft limits leave nothing to scan. Widen them.")
    nearest = np.linalg.norm(witness.directions_deg - aim, axis=1).argmin()
    peak = Position(*witness.directions_deg[nearest].tolist())
    frequencies_hz = sorted({f for track in tracks for f in track.frequencies_hz})
    noise_rms = _noise_rms(rig, frequencies_hz, rig.fixed_at or peak, settings.averages)

    first = np.abs(read_towards(rig, witness, peak, settings.averages)[0][0])
    sweep(
        rig, [*tracks, *nominal], patterns, sampler.elevation_step_deg, settings.averages, progress
    )
    last = np.abs(read_towards(rig, witness, peak, settings.averages)[0][0])
    # A source that dies in the night makes every notch look perfect. This reading shows it.
    explained = COVERAGE * noise_rms[witness.frequencies_hz[0]]
    drift_db = float(abs(to_db(last) - to_db(first)))
    if drift_db > settings.max_drift_db and abs(last - first) > explained:
        raise DriftError(
            f"The peak of beam {witness.name!r} changed by {drift_db:.1f} dB during the scan, more "
            f"than verify.max_drift_db ({settings.max_drift_db:g}). Check the source, the cables "
            "and the board's supply."
        )
    return Survey(
        scan_kind(rig),
        {pattern.name: pattern for pattern in patterns[: len(tracks)]},
        {pattern.name: pattern for pattern in patterns[len(tracks) :]},
        noise_rms,
        drift_db,
    )


def _nominal(
    project: Project, sampler: Sampler, track: Track, beams: dict[str, Beam]
) -> Track | None:
    beam = beams[track.name]
    try:
        codes = compile_entry(model_for(project, None, beam), beam).codes
    except UnreachableError:
        return None
    directions_deg = reachable(project, sampler.principal_cuts(beam))
    return replace(track, codes=codes, directions_deg=directions_deg)


def _noise_rms(
    rig: Rig, frequencies_hz: Sequence[float], at: Position, averages: int
) -> dict[float, float]:
    """From repeated readings with every channel at its lowest gain."""
    values = np.abs(rig.states.values[:, :, 0])
    # Alternate signs keep the sum low on a board that has no attenuator.
    signs = np.arange(rig.states.channels) % 2 * (rig.states.phase_steps // 2)
    quiet = Codes.of(values.argmin(axis=1), signs)
    count = _NOISE_READINGS * (2 if rig.power_only else 1)
    readings = np.array([read_mean(rig, quiet, frequencies_hz, at, 1)[0] for _ in range(count)])
    if rig.power_only:
        # For a tone of power s in noise of power n, the mean is s + n and the variance n² + 2sn.
        power = np.abs(readings) ** 2
        mean = power.mean(axis=0)
        noise = mean - np.sqrt(np.maximum(mean**2 - power.var(axis=0, ddof=1), 0))
    else:
        noise = readings.var(axis=0, ddof=1) / averages
    return dict(zip(frequencies_hz, np.sqrt(noise).tolist(), strict=True))
