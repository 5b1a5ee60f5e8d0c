"""Which limits a bench cannot settle, told before any of them is measured."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from beamhil.calibration.gating.gate import Gate
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.limits import GAIN_DBI, SCAN_LOSS, WIDE_KINDS, Limit, judged_limits
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.units import FloatArray, hz_text, to_db
from beamhil.lut.tables.table import Table
from beamhil.measurement.dips import SAMPLES_PER_LOBE
from beamhil.measurement.scan_plan import SLACK_DEG, ScanPlan, between, reachable
from beamhil.project.project import Project
from beamhil.verification import advice, plane_limits
from beamhil.verification.advice import Remedy
from beamhil.verification.decision import NOISE_REACH
from beamhil.verification.references import why_no_scan_loss, why_other_standard
from beamhil.verification.scan_needs import half_power_deg, reach_of, widest_reach_deg

_BEAM_LOSS_DB = 5.0
"""About how far a taper and the channels' spread put a beam below all channels in phase."""
_LEAST_PEAK_SNR_DB = 20.0
_SHAPE = ("pointing", "beamwidth")
_AXES = (
    ("span_deg", "min_deg", "max_deg"),
    ("elevation_span_deg", "min_elevation_deg", "max_elevation_deg"),
)

_Found = tuple[tuple[str, str], str, Remedy]
Obstacle = tuple[str, Remedy]
"""Why a limit cannot be settled, and what would settle it."""


class _Need(NamedTuple):
    """Directions that a check cannot do without, and those that serve it with room to spare."""

    check: tuple[str, str]
    least_deg: FloatArray
    ample_deg: FloatArray
    in_span: bool = False
    """They must lie within verify.span_deg too."""
    can_narrow: bool = False
    """The limit is judged within that span only, so a narrower one settles it."""


@dataclass(frozen=True)
class Unsettled:
    """Checks that will end as not verified for one reason. `key` and `value` would settle them."""

    checks: tuple[tuple[str, str], ...]
    """Pairs of a beam's name and a limit's."""
    reason: str
    key: str | None = None
    value: Any = None

    @property
    def text(self) -> str:
        (beam, check), more = self.checks[0], len(self.checks) - 1
        others = f" and {more} more" * bool(more)
        return f"Beam {beam!r}, {check}{others}: cannot be settled. {self.reason}"

    def as_dict(self) -> dict[str, Any]:
        checks = [{"beam": beam, "check": check} for beam, check in self.checks]
        return {"checks": checks, "text": self.text, "key": self.key, "value": self.value}


def beyond_the_scan(
    project: Project, beams: Sequence[Beam], table: Table | None = None
) -> list[Unsettled]:
    """The limits that the project's own keys rule out: travel, span, step and references."""
    plan, stray_db = ScanPlan.of(project, beams), project.settings.verify.stray_db
    needs = [need for beam in beams for need in _needs(project, plan, beam)]
    unsettled = grouped([*_beyond_span(project, needs), *_beyond_travel(project, needs)])
    unsettled += _beyond_plane(project, plan, beams)
    unsettled += grouped(
        ((beam.name, limit.name), *obstacle)
        for beam in beams
        for limit, obstacle in _scan_obstacles(project, plan, beam, beams, table)
    )
    if stray_db is None:
        return unsettled
    why = f"verify.stray_db states reflections of {stray_db:g} dB."
    return unsettled + _below(_levels(project, beams), stray_db, why, advice.against_stray)


def lowest_limit_db(noise_db: float) -> float:
    """That readings can settle on a usual beam, with this noise below all channels in phase."""
    return noise_db + _BEAM_LOSS_DB + float(to_db(NOISE_REACH))


def below_noise(project: Project, beams: Sequence[Beam], noise_db: float) -> list[Unsettled]:
    """`noise_db` is one reading's, relative to all channels in phase."""
    averages = 1 if project.power_only else project.settings.verify.averages
    lowest_db = lowest_limit_db(noise_db - 10 * math.log10(averages))
    # Every check needs the main beam well clear of the noise.
    peak_db = float(to_db(NOISE_REACH)) - _LEAST_PEAK_SNR_DB
    levels = [*_levels(project, beams), *(((beam.name, "main beam"), peak_db) for beam in beams)]
    why = f"The noise lets readings settle limits down to about {lowest_db:.0f} dB only."
    return _below(levels, lowest_db, why, lambda db: advice.against_noise(project, lowest_db - db))


def below_crosstalk(project: Project, beams: Sequence[Beam], level_db: float) -> list[Unsettled]:
    """`level_db` is relative to all channels in phase."""
    remedy = advice.against_crosstalk(project.settings.range.sweep_hz is not None)
    why = "A trim would cancel the crosstalk, and not the antenna's field."
    return _below(_levels(project, beams), level_db + _BEAM_LOSS_DB, why, lambda _: remedy)


def below_gate(project: Project, beams: Sequence[Beam], gate: Gate) -> list[Unsettled]:
    """The limits that lie below what the gate leaves of the room."""
    floor_db = cache(lambda frequency_hz: float(to_db(gate.floor(frequency_hz))))
    missed, frequencies_hz = [], set[float]()
    for beam in beams:
        own_hz = limit_frequencies_hz(project.array, beam)
        frequencies_hz.update(own_hz)
        missed += [one for one in _levels(project, [beam]) if one[1] <= max(map(floor_db, own_hz))]
    if not missed:
        return []
    worst_db, (low_hz, high_hz) = max(map(floor_db, frequencies_hz)), gate.room.sweep_hz
    why = (
        f"A sweep from {hz_text(low_hz)} to {hz_text(high_hz)} gates this room down to "
        f"{worst_db:.0f} dB only."
    )
    return _below(
        missed, worst_db, why, partial(advice.against_echoes, gate, sorted(frequencies_hz))
    )


def grouped(found: Iterable[_Found]) -> list[Unsettled]:
    """One entry for each reason and remedy."""
    groups: dict[str, tuple[Remedy, dict[tuple[str, str], None]]] = {}
    for check, why, remedy in found:
        groups.setdefault(f"{why} {remedy.text}".strip(), (remedy, {}))[1][check] = None
    return [
        Unsettled(tuple(checks), reason, remedy.key, remedy.value)
        for reason, (remedy, checks) in groups.items()
    ]


def _levels(project: Project, beams: Sequence[Beam]) -> list[tuple[tuple[str, str], float]]:
    return [
        ((beam.name, limit.name), limit.bound)
        for beam in beams
        for limit in judged_limits(project.array, beam)
        if limit.zone and limit.bound is not None
    ]


def _below(
    levels: list[tuple[tuple[str, str], float]],
    floor_db: float,
    why: str,
    remedy_for: Callable[[float], Remedy],
) -> list[Unsettled]:
    """The limits at or below a floor, deepest first, with the remedy that serves them all."""
    missed = sorted((one for one in levels if one[1] <= floor_db), key=lambda one: one[1])
    remedy = remedy_for(missed[0][1]) if missed else None
    return grouped((check, why, remedy) for check, _ in missed if remedy)


def _scan_obstacles(
    project: Project, plan: ScanPlan, beam: Beam, beams: Sequence[Beam], table: Table | None
) -> Iterator[tuple[Limit, Obstacle]]:
    settings, grids = project.settings.verify, plan.grids(beam)
    steer_deg = np.array([[beam.steer_deg, beam.steer_elevation_deg]])
    coarsest_deg = math.floor(100 * min(plan.lobes_deg) / 2) / 100
    for limit in judged_limits(project.array, beam):
        wanted_deg = grids[limit].directions if limit in grids else steer_deg
        if not len(wanted_deg):
            yield limit, ("The scan has none of it.", advice.setting("verify.span_deg", [-90, 90]))
            continue
        finer = 1 if limit.kind in WIDE_KINDS + _SHAPE else 2
        has_lobes = len(wanted_deg) > 1 or limit.kind in _SHAPE
        is_coarse = has_lobes and (settings.step_deg or 0) / finer > min(plan.lobes_deg) / 2
        if limit.kind == "floor":
            gaps_deg = np.array([np.diff(np.unique(own)).max(initial=0) for own in wanted_deg.T])
            is_coarse |= any(gaps_deg > np.array(plan.lobes_deg) / SAMPLES_PER_LOBE)
        if is_coarse:
            why = "The readings would be too far apart to show every lobe."
            yield limit, (why, advice.setting("verify.step_deg", coarsest_deg))
        if limit.name == SCAN_LOSS and (lack := why_no_scan_loss(project, beam, beams, table)):
            yield limit, (lack, Remedy(""))
        known_hz = [row.frequency_hz for row in settings.reference] or [math.nan]
        is_dbi = (
            limit.zone.is_dbi if isinstance(limit.zone, EnvelopeZone) else limit.name == GAIN_DBI
        )
        if is_dbi and (other := why_other_standard(settings.reference, bool(project.plane))):
            yield limit, (other, Remedy("", "verify.reference"))
        for frequency_hz in limit_frequencies_hz(project.array, beam) * is_dbi:
            if not min(known_hz) <= frequency_hz <= max(known_hz):
                text = f"Add a [[verify.reference]] at {hz_text(frequency_hz)}."
                remedy = Remedy(text, "verify.reference")
                yield limit, ("Absolute gain needs a reference antenna.", remedy)


def _needs(project: Project, plan: ScanPlan, beam: Beam) -> Iterator[_Need]:
    grids, edges_deg = plan.grids(beam), cache(partial(half_power_deg, plan, beam))
    steer_deg = np.array([[beam.steer_deg, beam.steer_elevation_deg]])
    widest_deg = widest_reach_deg(plan, beam)
    is_clear = (
        len(reachable(project, widest_deg[between(widest_deg, plan.span, plan.elevation_span)]))
        == 2
    )
    for limit in judged_limits(project.array, beam):
        check = beam.name, limit.name
        if limit.kind in _SHAPE and not is_clear:
            yield _Need(check, *reach_of(plan, beam, limit, edges_deg()), in_span=True)
        yield _Need(check, steer_deg, steer_deg)
        if limit in grids and len(own_deg := grids[limit].directions):
            yield _Need(check, own_deg, own_deg, can_narrow=limit.kind in WIDE_KINDS)
        if limit.kind == "floor":
            # It is against the maximum, which a narrower span would hide.
            yield _Need(check, plan.coarse, plan.coarse)


def _beyond_travel(project: Project, needs: list[_Need]) -> Iterator[_Found]:
    """Each key gets one value, which serves every check."""
    mount = project.capabilities("positioner").mount
    needs = [
        need._replace(
            least_deg=mount.axes_deg(need.least_deg), ample_deg=mount.axes_deg(need.ample_deg)
        )
        for need in needs
    ]
    why = "The positioner's soft limits keep it from part of that."
    for axis, travel in enumerate((mount.span_deg, mount.second_span_deg)):
        span_key, *end_keys = _AXES[axis]
        wider = [
            (f"positioner.{key}", end_deg, short)
            for key, (end_deg, short) in zip(end_keys, _beyond(needs, axis, travel), strict=True)
            if short
        ]
        stopped = [need for *_, short in wider for need in short]
        span_deg = np.clip(getattr(project.settings.verify, span_key), *travel).tolist()
        is_span = span_deg[0] < span_deg[1] or (axis and not any(span_deg))
        if all(need.can_narrow for need in stopped) and is_span and mount.is_plain:
            others = " and ".join(f"{key} = {end_deg}" for key, end_deg, _ in wider)
            after = f" to judge what it reaches, or {others} if it can go there"
            remedy = advice.setting(f"verify.{span_key}", span_deg, after)
            yield from ((need.check, why, remedy) for need in stopped)
            continue
        for key, end_deg, short in wider:
            remedy = advice.setting(key, end_deg, ", if it can go there")
            yield from ((need.check, why, remedy) for need in short)


def _beyond_plane(project: Project, plan: ScanPlan, beams: Sequence[Beam]) -> list[Unsettled]:
    """One remedy for the limits that a span could narrow, and one for the rest."""
    groups: dict[bool, list[tuple[tuple[str, str], Limit, FloatArray]]] = {}
    for beam in beams if project.plane else ():
        grids = plan.grids(beam)
        for limit in judged_limits(project.array, beam):
            own_deg = plane_limits.needed_deg(plan, beam, limit, grids)
            if len(reachable(project, own_deg)) < len(own_deg):
                groups.setdefault(limit.kind in WIDE_KINDS, []).append(
                    ((beam.name, limit.name), limit, own_deg)
                )
    found = []
    for checks, limits, directions_deg in (zip(*own, strict=True) for own in groups.values()):
        assert project.plane
        hz = project.array.frequency_hz
        if beyond := plane_limits.beyond_the_plane(
            project.plane, np.vstack(directions_deg), hz, limits[0]
        ):
            found += [(check, *beyond) for check in checks]
    return grouped(found)


def _beyond_span(project: Project, needs: list[_Need]) -> Iterator[_Found]:
    lobes = [need for need in needs if need.in_span]
    for axis, (key, *_) in enumerate(_AXES[: 1 + project.array.is_planar]):
        ends = _beyond(lobes, axis, getattr(project.settings.verify, key))
        remedy = advice.setting(f"verify.{key}", [end_deg for end_deg, _ in ends])
        why = "The scan ends within the main lobe."
        yield from ((need.check, why, remedy) for _, short in ends for need in short)


def _beyond(
    needs: list[_Need], axis: int, span_deg: tuple[float, float]
) -> list[tuple[float, list[_Need]]]:
    """For each end of a span: where it should be, and the needs that it cuts short."""
    found = []
    for side, end_deg in zip((-1, 1), span_deg, strict=True):
        short = [n for n in needs if (side * (n.least_deg[:, axis] - end_deg)).max() > SLACK_DEG]
        ample_deg = [math.ceil((side * need.ample_deg[:, axis]).max()) for need in short]
        found.append((side * max(ample_deg) if short else end_deg, short))
    return found
