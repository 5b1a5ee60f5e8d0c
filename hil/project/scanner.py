"""The `[scanner]` section, and the plane that a project's limits ask for."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field

from beamhil.drivers.protocols import Place
from beamhil.drivers.scanners.settings import Travel
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import WIDE_KINDS, judged_limits
from beamhil.lut.beams.regions import limit_frequencies_hz, mainlobe_deg
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import FloatArray, hz_text, wavelength_mm
from beamhil.lut.near_field.plane import MAX_SIDE, Plane, aperture_of
from beamhil.lut.near_field.probes import Probe, ProbeSettings
from beamhil.lut.readers.element_pattern import read_element_pattern

Mm = Annotated[float, Field(ge=0.01, le=1e5)]
STEP_WAVELENGTHS, USUAL_WAVELENGTHS = 0.48, 3.0
"""The step, and the distance, at which the probe is clear of the reactive field."""
_LEAST_WAVELENGTHS = 0.5
_LEAST_DEG, _WIDE_DEG, _MOST_DEG = 45.0, 55.0, 75.0
"""A chosen plane serves the first at least. It serves the second if a limit is past the third."""
_SPARE_DEG = (-50.0, -20.0), (20.0, 8.0)
"""How far the edge lies beyond the limits, by the deepest one in dB. Truncation is worst there."""
_MOST_POINTS = 250_000


class ScannerSection(ProbeSettings, Travel):
    """A driver's name, and the plane. The driver validates the section's other keys."""

    model_config = ConfigDict(extra="allow")
    driver: str | None = None
    distance_mm: Mm | None = None
    """From the elements to the probe."""
    span_mm: tuple[Mm, Mm] | None = None
    """The scan's width and height. Absent: what the limits need, within the soft limits."""
    step_mm: Mm | None = None
    """The largest. Absent: just under half the shortest wavelength."""


def probe_of(settings: ProbeSettings, frequency_hz: float) -> Probe:
    path = settings.probe_pattern
    return Probe(settings, read_element_pattern(path, frequency_hz, "auto", None) if path else None)


def distance_mm(section: ScannerSection, array: Array) -> float:
    return section.distance_mm or USUAL_WAVELENGTHS * wavelength_mm(array.frequency_hz)


def plane_of(
    section: ScannerSection, array: Array, top_hz: float, needed_deg: FloatArray, deepest_db: float
) -> Plane:
    """For frequencies up to `top_hz`, and limits in these directions and down to this level."""
    length_mm, aperture_mm = wavelength_mm(array.frequency_hz), aperture_of(array)
    if section.distance_mm is None and section.driver != "sim":
        raise InputError(
            "scanner.distance_mm is missing. Measure from the elements to the probe's mouth; "
            f"about {USUAL_WAVELENGTHS * length_mm:.0f} mm suits this frequency."
        )
    if (away_mm := distance_mm(section, array)) < _LEAST_WAVELENGTHS * length_mm:
        raise InputError(
            f"scanner.distance_mm is {away_mm:g}, where the probe would couple to the "
            f"elements. Stay a wavelength away at least, which is {length_mm:.3g} mm."
        )
    step_mm = section.step_mm or STEP_WAVELENGTHS * wavelength_mm(top_hz)
    require_fine_step(step_mm, top_hz)
    back_mm, front_mm = 1e3 * np.sort(array.positions_m[:, 2])[[0, -1]]
    plane = Plane(
        centre_mm=aperture_mm.mean(axis=1).round(3).tolist(),
        step_mm=(step_mm, step_mm),
        points=(4, 4),
        z_mm=front_mm + away_mm,
        distance_mm=front_mm + away_mm - back_mm,
        aperture_mm=aperture_mm.tolist(),
    )
    span_mm = np.array(section.span_mm or _chosen_mm(plane, section, needed_deg, deepest_db))
    if (span_mm <= np.ptp(aperture_mm, axis=1)).any():
        key = "scanner.span_mm" if section.span_mm else "The scanner's travel"
        width, height = np.ptp(aperture_mm, axis=1)
        raise InputError(
            f"{key} gives a scan of {span_mm[0]:g} × {span_mm[1]:g} mm, which does not cover the "
            f"aperture of {width:.0f} × {height:.0f} mm. Make it larger."
        )
    hint = "Make scanner.span_mm smaller, or check its unit."
    check_size_limit(span_mm.max() / step_mm + 2, MAX_SIDE, "points along the scan", hint)
    check_size_limit(np.prod(span_mm / step_mm + 1), _MOST_POINTS, "points in the scan", hint)
    return plane.spanning(span_mm, step_mm)


def require_fine_step(step_mm: float, frequency_hz: float) -> None:
    if step_mm > (half_mm := wavelength_mm(frequency_hz) / 2):
        raise InputError(
            f"The scanner's step of {step_mm:g} mm is above half a wavelength at "
            f"{hz_text(frequency_hz)}, and would alias. Set scanner.step_mm = "
            f"{np.floor(100 * half_mm) / 100:g}, or less."
        )


def require_within_travel(section: ScannerSection, plane: Plane) -> None:
    """Every place of a run lies within the plane's corners, but for the origin."""
    for corner_mm in plane.places_mm[[0, -1], [0, -1]].round(6).tolist():
        section.check(Place(*corner_mm))


def needed_directions_deg(
    array: Array, beams: Sequence[Beam], spans_deg: Sequence[tuple[float, float]]
) -> FloatArray:
    """The corners of each main lobe and of each limit. Wide limits end at `spans_deg`."""
    own_deg = array.span_deg, array.elevation_span_deg
    whole = np.concatenate(
        [np.clip(span, *own) for span, own in zip(spans_deg, own_deg, strict=True)]
    )
    boxes = {(0.0, 0.0, 0.0, 0.0)}
    for beam in beams:
        across = min(mainlobe_deg(array, beam), _LEAST_DEG) / 2
        up, (x, y) = across * array.is_planar, (beam.steer_deg, beam.steer_elevation_deg)
        boxes.add((x - across, x + across, y - up, y + up))
        for limit in judged_limits(array, beam):
            is_wide = limit.kind in WIDE_KINDS
            if is_wide or limit.kind == "floor":
                boxes.add(tuple(whole))
            if limit.zone and not is_wide:
                boxes.update(limit.zone.boxes)
    return np.array([*boxes])[:, [[0, 2], [0, 3], [1, 2], [1, 3]]].reshape(-1, 2)


def top_frequency_hz(array: Array, beams: Sequence[Beam], others_hz: Sequence[float]) -> float:
    own_hz = (max(limit_frequencies_hz(array, beam, 2)) for beam in beams)
    return max(array.frequency_hz, *others_hz, *own_hz, 0.0)


def _chosen_mm(
    plane: Plane, travel: Travel, needed_deg: FloatArray, deepest_db: float
) -> FloatArray:
    vectors = unit_vectors(*needed_deg.T)
    angles_deg = np.degrees(np.arctan2(np.abs(vectors[:, :2]), vectors[:, 2:]))
    angles_deg[(angles_deg > _MOST_DEG).any(axis=1)] = _WIDE_DEG
    needed_deg = angles_deg.max(axis=0, initial=_LEAST_DEG)
    edges_deg = np.maximum(
        np.minimum(needed_deg + np.interp(deepest_db, *_SPARE_DEG), _MOST_DEG), needed_deg + 1
    )
    reach_mm = plane.distance_mm * np.tan(np.radians(edges_deg))
    room_mm = (np.subtract(travel.limits_mm, np.array(plane.centre_mm)[:, None]) * [-1, 1]).min(1)
    return np.minimum(np.ceil(np.ptp(plane.aperture_mm, axis=1) + 2 * reach_mm), 2 * room_mm)
