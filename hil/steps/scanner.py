"""Calibration and verification on a bench that has a scanner."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from beamhil.calibration.acquisition.pace import Pace
from beamhil.calibration.estimation.planning import Requirements
from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.near_field.procedure import calibrate_on_plane
from beamhil.calibration.settings import CalibrationSettings
from beamhil.drivers.protocols import BenchProtocol
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import Progress
from beamhil.lut.hardware.states import States
from beamhil.measurement import plane_time
from beamhil.project.project import Project
from beamhil.project.scanner import require_fine_step


def plane_requirements(project: Project, beams: Sequence[Beam], pace: Pace) -> Requirements:
    """No reading on a plane is of one direction, so the states must serve without a trim."""
    infers = bool(beams) and project.settings.verify.method != "direct"
    infers &= project.settings.calibration.patterns is not False
    needs = Requirements(beams, pace, False, project.array.elements)
    return replace(needs, infers=infers and needs.deepest_db < 0)


def calibrate_with_scanner(
    project: Project,
    bench: BenchProtocol,
    nominal: Mapping[float, States],
    settings: CalibrationSettings,
    needs: Requirements,
    progress: Progress,
) -> Calibration:
    assert project.plane
    require_fine_step(max(project.plane.step_mm), max(nominal))
    scanner = project.plane, project.probe, project.settings.verify.max_drift_db
    return calibrate_on_plane(
        bench, project.array, nominal, project.target, settings, needs, scanner, progress
    )


def has_plane_fields(
    project: Project, calibration: Calibration | None, frequencies_hz: Sequence[float]
) -> bool:
    """Whether it has the elements' fields on the project's own plane, at these frequencies."""
    if not (calibration and calibration.has_near_fields and calibration.plane == project.plane):
        return False
    return {*frequencies_hz} <= {*calibration.frequencies_hz.tolist()}


def fills_plane(project: Project, beams: Sequence[Beam], pace: Pace, has_fields: bool) -> bool:
    """Whether to read a part of the plane, after a scan of the elements if there is none."""
    if (method := project.settings.verify.method) != "auto":
        return method == "model"
    part, whole = (
        plane_time.verification_effort(project, beams, infers) for infers in (True, False)
    )
    if not has_fields:
        part = part.plus(plane_time.elements_effort(project)).plus(
            plane_time.parking_effort(project)
        )
    return part.time_s(pace) < whole.time_s(pace)


def why_other_probe(project: Project, calibration: Calibration) -> str | None:
    """Why the calibration cannot predict what this bench's probe reads."""
    own, used = (plane and plane.z_mm for plane in (project.plane, calibration.plane))
    if own == used:
        return None
    where = [f"a scanner at {z_mm:g} mm" if z_mm else "a far-field range" for z_mm in (used, own)]
    return f"The calibration was made on {where[0]}, and this bench is {where[1]}."


def require_same_probe(project: Project, calibration: Calibration) -> None:
    if why := why_other_probe(project, calibration):
        raise InputError(f"{project.source}: {why} Calibrate on this bench.")
