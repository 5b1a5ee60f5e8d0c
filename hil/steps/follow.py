"""Keeping the beam on a source that moves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.tracking.follower import Follower, FollowStep
from beamhil.drivers.bench import Bench
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import is_difference
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import Progress, no_progress
from beamhil.project.project import Project
from beamhil.steps.listening import Run, entry_for, first_beam, listener_of, require_phase, where


@dataclass(frozen=True, eq=False)
class Followed:
    outcome: Literal["pass", "fail"]
    """`pass` if the beam was on a source at the end."""
    message: str
    basis: Literal["simulated", "measured"]
    method: Literal["monopulse", "lobing"]
    readings: int
    searches: int
    history: tuple[FollowStep, ...]
    """The last 100,000 at most."""

    __repr__ = brief_repr


def follow(
    project: Project,
    bench: Bench,
    calibration: Calibration,
    readings: int | None = None,
    *,
    beam: Beam | None = None,
    watch: Callable[[FollowStep], object] | None = None,
    progress: Progress = no_progress,
) -> Followed:
    """Find the source nearest to a beam, by default the project's first, and steer after it.

    The beam keeps its taper, but not its nulls. It ends as `cancel` does, on the source.
    """
    wanted = beam or first_beam(project)
    if is_difference(wanted):
        raise InputError(f"Beam {wanted.name!r} is a difference beam. Follow with a sum beam.")
    listener = listener_of(project, bench, calibration, wanted)
    require_phase(project)
    run = Run(listener, readings, watch, "Following", progress)
    taper = listener.setting(entry_for(project, calibration, wanted).codes)
    wanted_deg = listener.manifold.row(wanted.steer_deg, wanted.steer_elevation_deg)
    follower = Follower(listener, taper, wanted_deg, run.budget, run.tell)
    history = run.to_its_end(follower)
    message = f"Found no source in {run.budget.readings:,} readings."
    if history:
        how = "The beam is on a source at" if follower.is_locked else "Lost the source at"
        message = f"{how} {where(history[-1].angle_deg, history[-1].elevation_deg)}."
    return Followed(
        "pass" if follower.is_locked else "fail",
        message,
        bench.basis,
        follower.method,
        run.budget.readings,
        follower.searches,
        history,
    )
