"""Check a bench before trusting it: each device on its own, then the path through all of them."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from beamhil.calibration.estimation.part_survey import as_learnt, learn_part
from beamhil.calibration.estimation.planning import deepest_limit_db
from beamhil.calibration.gating.bench import GatedBench
from beamhil.calibration.gating.direct_path import NoPathError
from beamhil.calibration.model.learnt_part import LearntPart
from beamhil.drivers.bench import Bench
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.drivers.registry import Role
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import BenchError, InputError
from beamhil.lut.core.units import Basis, Progress, no_progress, to_db
from beamhil.measurement.crosstalk import unswitched
from beamhil.project.project import ROLES, Project
from beamhil.station.plane_path import check_on_plane
from beamhil.station.session import open_bench, open_devices
from beamhil.station.signal_path import Finding, check_signal_path, gain_curve_finding
from beamhil.steps.room import bench_beams, frequencies_read_hz, survey
from beamhil.verification import foresight
from beamhil.verification.advice import BELOW_LIMIT_DB
from beamhil.verification.assumptions import about_a_fixed_probe, about_the_room, about_the_scanner
from beamhil.verification.foresight import Unsettled
from beamhil.verification.result import Assumption, RoomSummary
from beamhil.verification.room_summary import curves_of, summary_of


@dataclass(frozen=True)
class Diagnosis:
    findings: tuple[Finding, ...]
    basis: Basis
    readings: int
    room: RoomSummary | None = None
    assumptions: tuple[Assumption, ...] = ()
    """What a verdict would rest on. Its own numbers are stricter where a margin is thin."""

    __repr__ = brief_repr

    @property
    def outcome(self) -> str:
        """`error` if the bench failed, `fail` if it works but has a fault, and else `pass`."""
        outcomes = {finding.outcome for finding in self.findings}
        return next((worst for worst in ("error", "fail") if worst in outcomes), "pass")

    def as_dict(self) -> dict[str, Any]:
        summary = {"outcome": self.outcome, "basis": self.basis, "readings": self.readings}
        return summary | {
            "checks": [asdict(finding) for finding in self.findings],
            "room": self.room and self.room.model_dump(mode="json"),
            "assumptions": [one.model_dump(mode="json") for one in self.assumptions],
        }


def diagnose(project: Project, progress: Progress = no_progress) -> Diagnosis:
    """Every check that the bench allows. A fault is a finding, and is not raised."""
    if not project.drivers:
        raise InputError(f"{project.source}: names no device. Add `driver` to [board].")
    findings: list[Finding] = []
    # A scanner takes the positioner's place.
    for role in (*ROLES[:2], "scanner" if project.settings.scanner.driver else ROLES[2]):
        findings.append(_identify(project, role, findings))
    examination = _Examination(project, progress)
    if all(finding.outcome == "pass" for finding in findings[:2]):
        # The rest of the bench can still be checked wherever the positioner stands.
        roles = ROLES[:2] if findings[2].outcome == "error" else project.drivers
        working = replace(project, drivers={role: project.drivers[role] for role in roles})
        try:
            if findings[2].name == "scanner" and findings[2].outcome == "error":
                return Diagnosis(
                    (*findings, Finding("signal", "skipped", "Needs the scanner.")),
                    project.basis,
                    0,
                )
            with open_bench(working) as bench:
                findings.extend(examination.findings(working, bench))
        except (BenchError, InputError) as error:
            findings.append(_fault("readings", error))
    else:
        findings.append(Finding("signal", "skipped", "Needs a working board and receiver."))
    for unsettled in foresight.beyond_the_scan(project, examination.beams):
        findings.append(_warned(Finding("limits", "pass", ""), [unsettled]))
    return Diagnosis(
        tuple(findings), project.basis, examination.readings, *examination.about_the_range()
    )


class _Examination:
    """The checks that take readings."""

    def __init__(self, project: Project, progress: Progress) -> None:
        self._project, self._progress = project, progress
        self._gated: GatedBench | None = None
        self.beams, self.readings = bench_beams(project), 0

    def findings(self, project: Project, bench: Bench) -> Iterator[Finding]:
        if project.settings.range.sweep_hz:
            yield self._survey(bench)
        reader: BenchProtocol = self._gated or bench
        part = learn_part(reader, project.array.frequency_hz, bench.fixed_at or Position(0.0))
        if part and part.gain_curve is not None:
            # The phase sense is checked below, with the wiring.
            part = LearntPart(gain_curve=part.gain_curve)
            reader = as_learnt(reader, part)
            yield gain_curve_finding(part)
        found = {}
        check = check_on_plane if project.plane else check_signal_path
        for finding in check(project, bench, reader, self._progress):
            self.readings = bench.readings
            if (noise_db := finding.details.get("noise_floor_db")) is not None:
                finding = _warned(finding, foresight.below_noise(project, self.beams, noise_db))
            yield finding
            found[finding.name] = finding
        # A stuck channel follows no codes either, and has been named.
        if "channels" in found and not (
            project.plane or found["channels"].details["dead"] or project.array.failed
        ):
            yield from self._crosstalk(reader, found["noise_floor"].details["peak_db"])
            self.readings = bench.readings

    def _crosstalk(self, bench: BenchProtocol, peak_db: float) -> Iterator[Finding]:
        at, peak = bench.fixed_at or Position(0.0), 10 ** (peak_db / 20)
        if level := unswitched(bench, self._project.array.frequency_hz, at, peak):
            level_db = round(float(to_db(level / peak)), 1)
            message = (
                f"{level_db:.0f} dB of the beam arrives whatever the codes. If it stays with the "
                "array's feed terminated, it is crosstalk and not the board's own leakage."
            )
            finding = Finding("crosstalk", "marginal", message, {"level_db": level_db})
            yield _warned(finding, foresight.below_crosstalk(self._project, self.beams, level_db))

    def about_the_range(self) -> tuple[RoomSummary | None, tuple[Assumption, ...]]:
        project, gated = self._project, self._gated
        room = gated.room if gated else None
        needed_db = deepest_limit_db(self.beams, project.array.elements) - BELOW_LIMIT_DB
        # A verdict would be gated, and what a gate leaves is unknown without its survey.
        is_known = gated is not None or not project.settings.range.sweep_hz
        matters = is_known and needed_db < -BELOW_LIMIT_DB
        assumptions = [*about_the_room(project, room, needed_db)] * matters
        assumptions += about_the_scanner(project)
        if "positioner" not in project.drivers and not project.plane:
            assumptions += about_a_fixed_probe(project)
        return self._summary(gated) if gated else None, tuple(assumptions)

    def _survey(self, bench: Bench) -> Finding:
        project = self._project
        try:
            self._gated = GatedBench(bench, survey(project, bench, (), self._progress))
        except NoPathError as error:
            return Finding("room", "fail", str(error))
        gate = self._gated.gate
        curves = curves_of(gate, frequencies_read_hz(project))
        finding = Finding("room", "pass", self._summary(self._gated).text, {"profile": curves})
        return _warned(finding, foresight.below_gate(project, self.beams, gate))

    def _summary(self, gated: GatedBench) -> RoomSummary:
        project = self._project
        return summary_of(
            gated.gate, frequencies_read_hz(project), project.settings.verify.averages
        )


def _warned(finding: Finding, unsettled: list[Unsettled]) -> Finding:
    if not unsettled:
        return finding
    message = " ".join([finding.message, *(one.text for one in unsettled)]).strip()
    details = finding.details | {"unsettled": [one.as_dict() for one in unsettled]}
    return Finding(finding.name, "marginal", message, details)


def _identify(project: Project, role: Role, earlier: list[Finding]) -> Finding:
    if role not in project.drivers:
        return Finding(role, "skipped", f"The project has no {role}.driver.")
    roles: tuple[Role, ...] = (role,)
    if project.capabilities(role).needs_board:
        if earlier[0].outcome != "pass":
            return Finding(role, "skipped", "It is reached through the board.")
        roles = ("board", role)
    try:
        with open_devices(project, roles) as (devices, _):
            return Finding(role, "pass", devices[role].identity)
    except (BenchError, InputError) as error:
        return _fault(role, error)


def _fault(name: str, error: Exception) -> Finding:
    return Finding(name, "error", str(error), {"bad_input": isinstance(error, InputError)})
