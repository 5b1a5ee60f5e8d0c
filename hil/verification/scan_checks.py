"""A beam's limits, judged on a planar scan from a file. What it does not cover has not passed."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.limits import Limit, judged_limits
from beamhil.lut.core.units import ComplexArray, hz_text, to_db
from beamhil.lut.near_field.transform import Transform
from beamhil.lut.near_field.uncertainty import budget_of, noise_gain
from beamhil.measurement.interpolation import Samples
from beamhil.measurement.scan_plan import ScanPlan
from beamhil.project.project import Project
from beamhil.verification import plane_limits
from beamhil.verification.decision import ErrorBudget, unverified
from beamhil.verification.pattern_checks import LimitChecker
from beamhil.verification.result import Assumption, Check
from beamhil.verification.unscanned import about_envelopes, about_one_cut, about_the_maximum

_NO_REFERENCE = "One scan has no reference for it; use `beamhil verify`."


class Scanned(NamedTuple):
    """A field on a plane, at one frequency."""

    transform: Transform
    near: ComplexArray
    noise_rms: float
    """Of one point."""

    @property
    def edge_db(self) -> float:
        size = np.abs(self.near)
        return float(to_db(max(size[[0, -1]].max(), size[:, [0, -1]].max()) / size.max()))


def checks_of(
    project: Project,
    beam: Beam,
    frequency_hz: float,
    scanned: Scanned | None,
    names_frequency: bool,
    doubt: str,
) -> list[Check]:
    """With a `doubt`, nothing passes. A file has no bench at fault, so nothing is an `error`."""
    unread = Check(name="readings", kind="readings", outcome="error", frequency_hz=frequency_hz)
    found = [
        unverified(unread, "The beam has limits at a frequency that was not read from the file.")
    ]
    if scanned:
        found = _checks(project, beam, scanned, unread)
    at = f" at {hz_text(frequency_hz)}" * names_frequency
    found = [unverified(check, doubt) if doubt else check for check in found]
    return [
        check.model_copy(
            update={"name": check.name + at, "outcome": check.outcome.replace("error", "fail")}
        )
        for check in found
    ]


def assumptions_of(project: Project, beam: Beam, checks: Sequence[Check]) -> Iterator[Assumption]:
    plan = ScanPlan.of(project, [beam])
    yield from about_the_maximum(checks, "Outside the valid angles", "No plane can check that.")
    yield from about_one_cut(plan)
    yield from about_envelopes([beam], plan.span, plan.elevation_span)
    if plan.is_narrowed:
        (low, high), (bottom, top) = plan.span, plan.elevation_span
        text = (
            f"Sidelobes are judged from {low:g}° to {high:g}° only, at elevations from "
            f"{bottom:g}° to {top:g}°."
        )
        yield Assumption(name="span", text=text)


def _checks(project: Project, beam: Beam, scanned: Scanned, unread: Check) -> list[Check]:
    (transform, near, noise_rms), plan = scanned, ScanPlan.of(project, [beam])
    plane, hz, grids = transform.plane, transform.frequency_hz, plan.grids(beam)
    directions_deg, limits = plan.directions(beam, True), judged_limits(project.array, beam)
    if not len(directions_deg := directions_deg[plane.is_valid(directions_deg, hz)]):
        return [plane_limits.within(plane, plan, beam, None, grids, unread, False)]
    far = transform.far_field(near, directions_deg)
    errors = budget_of(transform, near, directions_deg, far)
    remedy = plane_limits.against_plane_errors(
        plane, {k: float(to_db(own.max())) for k, own in errors._asdict().items()}
    )
    noise_rms = max(
        noise_rms * float(noise_gain(transform, directions_deg).max()), 1e-9 * np.abs(far).max()
    )
    one = LimitChecker(
        beam,
        Samples.of(directions_deg, directions_deg, np.abs(far), plan.step_deg / 17),
        plan,
        plane_limits.valid_grids(plane, grids, hz),
        ErrorBudget(project, hz, noise_rms, 0.0, lambda *_: remedy),
        errors.total,
        np.zeros(len(far), dtype=bool),
    )
    found = [_check(one, limit) for limit in limits] or [one.on_beam_check()]
    return [
        plane_limits.within(plane, plan, beam, limit, grids, check, False)
        for limit, check in zip_longest(limits, found)
    ]


def _check(one: LimitChecker, limit: Limit) -> Check:
    if isinstance(zone := limit.zone, EnvelopeZone):
        check = one.envelope_check(limit, _NO_REFERENCE if zone.is_dbi else (0.0, 0.0))
    elif limit.kind in ("gain", "phase"):
        check = one.budget.unread(limit, _NO_REFERENCE)
    else:
        check = one.level_check(limit) if zone else one.shape_check(limit)
    return one.unless_unseen(limit, check)
