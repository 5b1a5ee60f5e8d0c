"""A planar scan from a file: its far field, its aperture, and its verdict under a beam's limits."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from beamhil.analysis.cut import choose_beam, design_of
from beamhil.analysis.near_field_setup import Setup
from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError, UnreachableError, spelt
from beamhil.lut.core.storage import PathLike, write_file
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text, to_db, wavelength_mm
from beamhil.lut.exports.csv_file import csv_text
from beamhil.lut.near_field.aperture_map import ApertureMap
from beamhil.lut.near_field.bad_elements import bad_elements
from beamhil.lut.near_field.figures import FarCut, peak_direction_deg
from beamhil.lut.near_field.scan import NearFieldScan
from beamhil.lut.near_field.transform import UvMap
from beamhil.lut.readers.delimited.columns import listing
from beamhil.verification import scan_checks
from beamhil.verification.plane_limits import about_a_plane
from beamhil.verification.result import Assumption, Check
from beamhil.verification.scan_checks import Scanned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from beamhil.calibration.model.calibration import Calibration
    from beamhil.lut.tables.table import Table
    from beamhil.project.project import Project

FILE_NAMES = ("cuts.csv", "uv.csv", "aperture.csv")
_AXES = ("azimuth", "elevation")


@dataclass(frozen=True, eq=False)
class NearFieldAnalysis:
    """Make one with `analyze_near_field`. `to_json` has its figures."""

    source: str
    _scanned: Scanned
    peak_deg: tuple[float, float]
    """Azimuth and elevation."""
    _cuts: tuple[FarCut, ...]
    """Through the peak, in azimuth and in elevation."""
    _uv: UvMap
    _aperture: ApertureMap
    notes: tuple[str, ...]
    beam: str | None = None
    checks: tuple[Check, ...] = ()
    assumptions: tuple[Assumption, ...] = ()

    __repr__ = brief_repr

    @property
    def outcome(self) -> Literal["pass", "fail"]:
        return "pass" if all(check.outcome == "pass" for check in self.checks) else "fail"

    def to_json(self) -> dict[str, Any]:
        transform, near, _ = self._scanned
        plane, hz = transform.plane, transform.frequency_hz
        error = self._cuts[0].uncertainty[self._cuts[0].top]
        found: dict[str, Any] = {
            "outcome": self.outcome,
            "basis": "unknown",
            "frequency_hz": hz,
            "peak_db": float(to_db(transform.far_field(near, np.array([self.peak_deg])))[0]),
            "peak_uncertainty_db": float(to_db(1 + error)),
        }
        for infix, peak_deg, valid_deg, cut in zip(
            ("", "_elevation"), self.peak_deg, plane.valid_deg(hz), self._cuts, strict=True
        ):
            found |= {
                f"peak{infix}_deg": peak_deg,
                f"peak{infix}_uncertainty_deg": cut.peak_uncertainty_deg,
                f"hpbw{infix}_deg": cut.hpbw_deg,
                f"hpbw{infix}_uncertainty_deg": cut.hpbw_uncertainty_deg,
                f"sidelobe{infix}_db": cut.sidelobe_db,
                f"valid{infix}_deg": valid_deg.tolist() if valid_deg[0] < valid_deg[1] else None,
            }
        return found | {
            "points": list(plane.points),
            "step_mm": list(plane.step_mm),
            "distance_mm": plane.distance_mm,
            "aperture_mm": np.ptp(plane.aperture_mm, axis=1).tolist(),
            "edge_db": self._scanned.edge_db,
            "cuts": {
                name: {
                    "angle_deg": cut.angle_deg.round(4).tolist(),
                    "level_db": to_db(cut.magnitude).round(3).tolist(),
                    "error_db": to_db(cut.uncertainty).round(2).tolist(),
                    "is_valid": cut.is_valid.tolist(),
                }
                for name, cut in zip(_AXES, self._cuts, strict=True)
            },
            "bad_elements": sorted(self._aperture.faults),
            "notes": list(self.notes),
            "beam": self.beam,
            "checks": [check.model_dump(mode="json") for check in self.checks],
            "assumptions": [one.model_dump(mode="json") for one in self.assumptions],
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the cuts, the u-v map and the aperture. A path's suffix chooses PNG, SVG or PDF."""
        from beamhil.lut.plots.near_field import plot_near_field

        transform = self._scanned.transform
        title = f"{Path(self.source).name} at {hz_text(transform.frequency_hz)}"
        return plot_near_field(path, title, transform, self._cuts, self._uv, self._aperture)

    def save(self, folder: PathLike) -> None:
        """Write the cuts, the u-v map and the aperture as `FILE_NAMES`. Peaks are at 0 dB."""
        cuts = (
            (name, *np.round(row, 4).tolist(), int(is_valid))
            for name, cut in zip(_AXES, self._cuts, strict=True)
            for *row, is_valid in zip(
                cut.angle_deg,
                to_db(cut.magnitude),
                to_db(cut.uncertainty),
                cut.is_valid,
                strict=True,
            )
        )
        face, uv = self._aperture, self._uv
        texts = (
            csv_text("cut,angle_deg,level_db,error_db,is_valid", cuts),
            csv_text("u,v,level_db,phase_deg", _rows(uv.u, uv.v, uv.values)),
            csv_text("x_mm,y_mm,level_db,phase_deg", _rows(face.x_mm, face.y_mm, face.values)),
        )
        for name, text in zip(FILE_NAMES, texts, strict=True):
            write_file(Path(folder, name), text)


def _rows(across: FloatArray, up: FloatArray, values: np.ndarray) -> list[list[float]]:
    levels_db = to_db(values / np.abs(values).max())
    table = np.stack([*np.meshgrid(across, up), levels_db, np.angle(values, deg=True)], axis=-1)
    return table[values != 0].round(4).tolist()


def analyze_near_field(
    scan: NearFieldScan,
    project: "Project | None" = None,
    beam: str | None = None,
    table: "Table | None" = None,
    calibration: "Calibration | None" = None,
    **keys: Any,
) -> NearFieldAnalysis:
    """A scan alone, or beside one of a project's beams, whose limits it judges.

    `keys` are `frequency_hz`, of a scan that has several; `distance_mm` and `aperture_mm`, the
    antenna's width and height; and the probe's keys of `[scanner]`, which override the project's.
    """
    if project is None and (beam or table or calibration):
        raise InputError(f"A beam, a table and a calibration need {spelt('project')}. Add it.")
    setup = Setup.of(project.settings.scanner if project else None, keys)
    request = choose_beam(project, beam) if project and (project.beams or beam) else None
    array, notes = project.array if project else None, list(scan.notes)
    own_hz = limit_frequencies_hz(project.array, request) if project and request else ()
    wanted_hz = setup.frequency_hz or next(iter(own_hz), array.frequency_hz if array else None)
    if (k := setup.index_of(scan, wanted_hz)) is None:
        if len(scan.frequencies_hz) > 1 or setup.frequency_hz:
            known = listing([hz_text(hz) for hz in scan.frequencies_hz.tolist()])
            raise InputError(
                f"{scan.source}: has {known}. Choose one with {spelt('frequency_hz')}."
            )
        k = 0
    scanned, doubt = setup.scanned(scan, k, array, notes)
    transform, near, noise_rms = scanned
    uv = transform.uv_map(near)
    peak_deg = peak_direction_deg(transform, near, uv)
    cuts = tuple(FarCut.of(transform, near, peak_deg, axis, noise_rms) for axis in (0, 1))
    notes += _about_the_cuts(cuts)
    faults, checks, assumptions = {}, [], []
    if project and request:
        try:
            request, model, weights = design_of(
                project, request, table, calibration, transform.frequency_hz, []
            )
            if k in (setup.index_of(scan, hz) for hz in own_hz):
                faults = _faults(scanned, model.at(transform.frequency_hz), weights, notes)
        except UnreachableError as error:
            notes.append(f"Bad elements were not sought, as the beam has no weights. {error}")
        # The scan's own frequency is judged too, though the beam may not name it.
        indices = {hz: setup.index_of(scan, hz) for hz in own_hz}
        indices |= {} if k in indices.values() else {transform.frequency_hz: k}
        for hz, own in indices.items():
            other = scanned if own == k else None
            if own is not None and own != k:
                other = setup.scanned(scan, own, array, [])[0]
            checks += scan_checks.checks_of(project, request, hz, other, len(indices) > 1, doubt)
        assumptions = [
            *about_a_plane(transform.probe.text, setup.accuracy_mm),
            *scan_checks.assumptions_of(project, request, checks),
        ]
    aim_deg = (request.steer_deg, request.steer_elevation_deg) if request else peak_deg
    aperture = ApertureMap.of(transform, near, aim_deg, array, faults)
    found_at = scan.source, scanned, peak_deg, cuts, uv, aperture, (*notes, *aperture.fault_texts)
    return NearFieldAnalysis(
        *found_at, request.name if request else None, tuple(checks), tuple(assumptions)
    )


def _faults(
    scanned: Scanned, array: Array, weights: ComplexArray, notes: list[str]
) -> dict[int, str]:
    transform, stated_mm = scanned.transform, scanned.transform.plane.distance_mm
    if (found := bad_elements(transform, scanned.near, array, weights)) is None:
        notes.append("The scan is too large to search for bad elements.")
        return {}
    if abs(found.distance_mm - stated_mm) > wavelength_mm(transform.frequency_hz):
        notes.append(
            f"The beam's weights fit the field best from about {found.distance_mm:.0f} mm, not "
            f"{stated_mm:.0f} mm. Check {spelt('distance_mm')}."
        )
    if not found.is_whole:
        notes.append(
            "Much of the aperture differs from the beam's weights, so no element is named. Check "
            "that this is the beam that was scanned, and look at the aperture's map."
        )
    return found.faults if found.is_whole else {}


def _about_the_cuts(cuts: tuple[FarCut, ...]) -> list[str]:
    if not cuts[0].is_valid[cuts[0].top]:
        return [
            "The peak lies beyond the valid angles, so no figure is reliable. Scan a "
            "wider plane, or in finer steps."
        ]
    return [
        f"The half-power width in {name} reaches beyond the valid angles, and is not reliable."
        for name, cut in zip(_AXES, cuts, strict=True)
        if cut.edges_deg is not None
        and np.interp(cut.edges_deg, cut.angle_deg, cut.is_valid).min() < 1
    ]
