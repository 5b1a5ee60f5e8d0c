"""Where the antenna was in a scan from a file: as stated, or else as the field itself shows."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from beamhil.lut.arrays.array import FREQUENCY_TOLERANCE, Array
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.schema import FrequencyHz, validate
from beamhil.lut.core.units import hz_text, wavelength_mm
from beamhil.lut.near_field import focus
from beamhil.lut.near_field.plane import Plane, aperture_of
from beamhil.lut.near_field.probes import ProbeSettings
from beamhil.lut.near_field.regridding import regridded
from beamhil.lut.near_field.scan import NearFieldScan
from beamhil.lut.near_field.transform import Transform
from beamhil.lut.near_field.uncertainty import noise_of
from beamhil.project.scanner import Mm, ScannerSection, probe_of
from beamhil.verification.scan_checks import Scanned

_CUT_OFF_DB = -30.0
_ALIASED = 0.55
"""The step, in wavelengths, above which a main beam may fold over."""
_FARTHER = 1.5
"""An array's waist this many times as deep as the stated distance contradicts that."""


class Setup(ProbeSettings):
    frequency_hz: FrequencyHz | None = None
    distance_mm: Mm | None = None
    aperture_mm: tuple[Mm, Mm] | None = None

    @classmethod
    def of(cls, scanner: ScannerSection | None, keys: dict[str, Any]) -> Self:
        """`keys` override the project's, and either kind of probe replaces the other."""
        keys = {key: value for key, value in keys.items() if value is not None}
        probes = {"waveguide_mm", "probe_pattern"}
        kept = {*cls.model_fields} - (probes if probes & keys.keys() else set())
        stated = scanner.model_dump(include=kept, exclude_unset=True) if scanner else {}
        return validate(cls, stated | keys, "Options")

    @staticmethod
    def index_of(scan: NearFieldScan, frequency_hz: float | None) -> int | None:
        if frequency_hz is None:
            return None
        errors = np.abs(scan.frequencies_hz / frequency_hz - 1)
        return int(errors.argmin()) if errors.min() <= FREQUENCY_TOLERANCE else None

    def scanned(
        self, scan: NearFieldScan, k: int, array: Array | None, notes: list[str]
    ) -> tuple[Scanned, str]:
        """At the k-th frequency, and why no limit may pass on it, if so. Adds to `notes`."""
        hz, axes_mm = float(scan.frequencies_hz[k]), (scan.x_mm, scan.y_mm)
        plane = Plane(
            centre_mm=[own.mean() for own in axes_mm],
            step_mm=[own[1] - own[0] for own in axes_mm],
            points=[len(own) for own in axes_mm],
            z_mm=1.0,
            distance_mm=1.0,
            aperture_mm=[own[[0, -1]].tolist() for own in axes_mm],
        )
        notes += _about_the_step(scan, plane, hz)
        near = regridded(plane, scan.places_mm, scan.values[k])
        if not near.any():
            raise InputError(f"{scan.source}: is zero everywhere at {hz_text(hz)}.")
        transform = Transform(plane, hz, probe_of(self, hz), continues=False)
        distance_mm, doubt = self._distance_mm(
            scan, focus.waist_mm(transform, near), hz, array, notes
        )
        transform = _with(transform, z_mm=distance_mm, distance_mm=distance_mm)
        transform = self._with_aperture(transform, near, array, notes)
        transform.probe.require_covers(transform.plane.valid_deg(hz).T, [hz])
        found = Scanned(transform, near, noise_of(transform, near))
        if found.edge_db > _CUT_OFF_DB:
            notes.append(
                f"The field is cut off at the edge of the scan, where it is only "
                f"{-found.edge_db:z.0f} dB below its peak. That truncation is in the uncertainty. "
                f"A wider or a nearer plane should bring the edge {-_CUT_OFF_DB:g} dB down."
            )
        notes.append(f"The far field is valid {transform.plane.text(hz)}.")
        notes.append(f"The probe is taken as {transform.probe.text}.")
        return found, doubt

    def _distance_mm(
        self, scan: NearFieldScan, waist_mm: float, hz: float, array: Array | None, notes: list[str]
    ) -> tuple[float, str]:
        length_mm, option = wavelength_mm(hz), spelt("distance_mm")
        distance_mm, doubt = self.distance_mm or scan.z_mm, ""
        if (
            max(np.ptp(own[:2]) for own in (scan.x_mm, scan.y_mm)) > _ALIASED * length_mm
            and waist_mm < 0
        ):
            doubt = "The field does not focus on the antenna, so a strong lobe may be an alias."
        elif waist_mm < -length_mm / 2:
            doubt = (
                "The field converges beyond the plane, as behind a lens. If the antenna does not "
                "focus, the file's phase rises with distance and the pattern is mirrored: add "
                f"{spelt('conjugate')}."
            )
        elif distance_mm and array and waist_mm > _FARTHER * distance_mm + length_mm:
            doubt = (
                f"The field comes from about {waist_mm:.0f} mm away, not {distance_mm:g} mm. "
                f"Check {option}."
            )
        notes += [doubt] * bool(doubt)
        if distance_mm is None:
            distance_mm = max(waist_mm, length_mm)
            notes.append(
                f"The distance is inferred from where the field is narrowest, as {distance_mm:.0f} "
                f"mm. The valid angles and the aperture rest on that; state it with {option}."
            )
        elif self.distance_mm is None:
            notes.append(
                f"The distance is the file's, {distance_mm:.4g} mm. {option} overrides it."
            )
        return distance_mm, doubt

    def _with_aperture(
        self, transform: Transform, near: np.ndarray, array: Array | None, notes: list[str]
    ) -> Transform:
        """Only a known aperture is continued beyond the edge. An array's axes become the scan's."""
        if array is None and self.aperture_mm is None:
            ends_mm = focus.aperture_ends_mm(transform, near)
            width, height = np.ptp(ends_mm, axis=1)
            notes.append(
                f"The aperture is inferred as {width:.0f} × {height:.0f} mm. With "
                f"{spelt('aperture_mm')} or a project, the field is continued beyond the edge."
            )
            return _with(transform, aperture_mm=ends_mm.tolist())
        own_mm = aperture_of(array) if array else np.zeros((2, 2))
        middle_mm, plane = own_mm.mean(axis=1), transform.plane
        if self.aperture_mm:
            own_mm = middle_mm[:, None] + np.outer(self.aperture_mm, [-0.5, 0.5])
        sized = _with(transform, aperture_mm=own_mm.tolist())
        found_mm = focus.best_centre_mm(sized, near, np.array([plane.centre_mm, middle_mm]))
        if np.abs(found_mm - plane.centre_mm).max() > 1e-6:
            x_mm, y_mm = found_mm
            notes.append(
                f"The antenna's middle is taken at x = {x_mm:z.0f} mm, y = {y_mm:z.0f} mm "
                "of the file."
            )
        front_mm = 1e3 * array.positions_m[:, 2].max() if array else 0.0
        depth_mm = 1e3 * np.ptp(array.positions_m[:, 2]) if array else 0.0
        moved = _with(
            sized,
            centre_mm=(plane.centre_mm - found_mm + middle_mm).tolist(),
            z_mm=plane.z_mm + front_mm,
            distance_mm=plane.distance_mm + depth_mm,
        )
        return replace(moved, continues=True)


def _with(transform: Transform, **keys: object) -> Transform:
    return replace(transform, plane=Plane.model_validate(dict(transform.plane) | keys))


def _about_the_step(scan: NearFieldScan, plane: Plane, frequency_hz: float) -> list[str]:
    step_mm, length_mm = max(plane.step_mm), wavelength_mm(frequency_hz)
    if step_mm <= length_mm / 2 * (1 + FREQUENCY_TOLERANCE):
        return []
    text = (
        f"The step of {step_mm:.4g} mm is above half a wavelength (λ/2), which is "
        f"{length_mm / 2:.4g} mm at {hz_text(frequency_hz)}"
    )
    if step_mm >= length_mm:
        raise InputError(
            f"{scan.source}: {text}, and even a whole one, so every direction is aliased. Scan in "
            f"finer steps, or check the frequency and {spelt('length_unit')}."
        )
    clear_deg = np.degrees(np.arcsin(length_mm / step_mm - 1))
    return [f"{text}. Directions beyond ±{clear_deg:.0f}° are aliased, and are not valid."]
