"""Where the sources are, from a few coded readings and the calibrated manifold."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.tracking.listener import Listener, Setting
from beamhil.calibration.tracking.search import Search
from beamhil.drivers.bench import Bench
from beamhil.lut.adaptive.likelihood import SourceFit
from beamhil.lut.adaptive.source_fit import SourceProblem
from beamhil.lut.core.errors import BenchError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import Progress, no_progress, to_db
from beamhil.project.project import Project
from beamhil.steps.listening import listener_of

_ROUNDS = 4
_COVERAGE = 2.0
_PATTERN_UNCERTAINTY = 0.1
"""Of the level that all elements share, where no pattern is measured. Empirical."""


class Source(Schema):
    """Inferred from readings and the model of the array. Uncertainties are expanded, for 95 %."""

    angle_deg: float
    elevation_deg: float | None
    """`None` where the array tells no elevation."""
    level_db: float
    """Against the calibration's source."""
    uncertainty_deg: float
    elevation_uncertainty_deg: float | None
    uncertainty_db: float
    ambiguous_deg: tuple[tuple[float, float], ...] = ()
    """The azimuth and elevation of each grating lobe in which it might be just as well."""


class Location(Schema):
    """The sources at one frequency, strongest first."""

    basis: Literal["simulated", "measured"]
    frequency_hz: float
    readings: int
    sources: tuple[Source, ...]
    weakest_db: float
    """About the `level_db` below which a source would have gone unseen."""
    notes: tuple[str, ...] = ()


class UnmatchedError(BenchError):
    """Something is received, and no direction explains it."""


def locate(
    project: Project, bench: Bench, calibration: Calibration, progress: Progress = no_progress
) -> Location:
    """Find the sources at the project's frequency. Nothing moves, and no time gate is used.

    It leaves the board with its last test codes. A signal that fits no direction is a `BenchError`.
    """
    listener, first = listener_of(project, bench, calibration), bench.readings

    def read(setting: Setting) -> complex:
        progress("Listening", bench.readings - first, bench.readings - first + 1)
        return listener.read(setting)

    with one_blas_thread():
        location, _ = located(listener, read, bench.basis, _ROUNDS)
    progress("Listening", 1, 1)
    return location


def located(
    listener: Listener,
    read: Callable[[Setting], complex],
    basis: Literal["simulated", "measured"],
    rounds: int,
) -> tuple[Location, bool]:
    """The sources, and whether their readings have a steady phase."""
    search = Search(listener, read, not listener.bench.power_only)
    problem, fit = search.run(rounds)
    if not search.is_matched(fit):
        has_signal, noise_rms = search.repeated()
        if (has_signal or len(fit)) and not search.is_matched(fit, noise_rms):
            raise UnmatchedError(
                "A signal arrives, and it fits no direction. Either the calibration no longer "
                "holds, or the sources are too many, too near, too weak or too fast. Try "
                "`beamhil calibrate --check`."
            )
    location = Location(
        basis=basis,
        frequency_hz=listener.model.array.frequency_hz,
        readings=search.readings,
        sources=tuple(_source(listener, problem, fit, k) for k in range(len(fit))),
        weakest_db=round(float(to_db(problem.weakest(fit))), 1),
        notes=_notes(listener, problem, fit),
    )
    return location, search.has_phase


def _source(listener: Listener, problem: SourceProblem, fit: SourceFit, k: int) -> Source:
    """Of its grating lobes, the one nearest to boresight is named first."""
    fits = [fit, *problem.aliases(fit, k)]
    # Not where the other sources would have to change with it.
    if all(_agree_beside(fit, own, k) for own in fits):
        fits.sort(key=lambda own: float(np.linalg.norm(own.directions_deg[k])))
    fit, *others = fits
    deviations_deg, deviations = problem.deviations(fit)
    angle_deg, *elevation_deg = fit.directions_deg[k].round(3).tolist()
    spread_deg, *up_deg = np.minimum(_COVERAGE * deviations_deg[k], 90).round(3).tolist()
    shared = 0 if listener.model.array.has_embedded_patterns else _PATTERN_UNCERTAINTY
    aliases = ([*own.directions_deg[k].round(2).tolist(), 0.0][:2] for own in others)
    return Source(
        angle_deg=angle_deg,
        elevation_deg=next(iter(elevation_deg), None),
        level_db=round(float(to_db(fit.voltages[k])), 2),
        uncertainty_deg=spread_deg,
        elevation_uncertainty_deg=next(iter(up_deg), None),
        uncertainty_db=round(float(to_db(1 + _COVERAGE * np.hypot(deviations[k], shared))), 2),
        ambiguous_deg=tuple((azimuth, elevation) for azimuth, elevation in aliases),
    )


def _agree_beside(first: SourceFit, second: SourceFit, k: int) -> bool:
    ratios = np.delete(np.abs(first.voltages / second.voltages), k)
    return bool((np.abs(ratios - 1) < 0.05).all())


def _notes(listener: Listener, problem: SourceProblem, fit: SourceFit) -> tuple[str, ...]:
    array, manifold, notes = listener.model.array, listener.manifold, []
    if len(fit) and array.patterns is None:
        notes.append("The elements are taken as isotropic, so a level includes their pattern.")
    if array.is_planar and manifold.axes == 1:
        notes.append("The patterns are one cut, so only sources at elevation 0° are found.")
    if len(fit) and not (listener.bench.power_only or problem.has_phase):
        notes.append("The readings' phases wander, so their magnitudes alone were used.")
    at_end = (fit.directions_deg <= manifold.low_deg) | (fit.directions_deg >= manifold.high_deg)
    if at_end.any():
        notes.append("A source is at the end of the known directions, and may lie beyond it.")
    return tuple(notes)
