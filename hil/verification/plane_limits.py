"""What a planar scan cannot judge, what would let it, and what a verdict from it assumes."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import WIDE_KINDS, Limit
from beamhil.lut.core.units import FloatArray, wavelength_mm
from beamhil.lut.near_field.plane import Plane
from beamhil.measurement.plane_patterns import PlaneFacts
from beamhil.measurement.scan_plan import RegionGrid, ScanPlan
from beamhil.verification import advice
from beamhil.verification.advice import Remedy
from beamhil.verification.decision import unverified
from beamhil.verification.result import Assumption, Check
from beamhil.verification.scan_needs import widest_reach_deg

_MARGIN_WAVELENGTHS = 2.0
"""Both edges together. A direction at the very end of the valid ones has the largest error."""
_NEAR_DB = 6.0
_LARGEST_DISTANCES = 25
"""No plane is advised that is wider than this many of its own distances, beyond the aperture."""
_REMEDIES = {
    "truncation": (
        "the field that is cut off at the plane's edge",
        "Scan wider, such as with scanner.span_mm = {span}.",
    ),
    "stray": (
        "a field from outside the aperture, or noise",
        "Gate echoes with range.sweep_hz, cover the frame and any radiating feed with absorber, or "
        "raise the power.",
    ),
    "position": ("the probe's place", "State a better scanner.accuracy_mm, if the frame has it."),
    "probe": ("the waveguide's pattern", "Give the probe's own as scanner.probe_pattern."),
    "drift": ("drift during the scan", "Let the bench warm up, and steady the probe's cable."),
    "gate": ("the time gate", "Widen range.sweep_hz."),
    "model": ("the fill from a part of the plane", 'Set verify.method = "direct".'),
}


def valid_grids(
    plane: Plane, grids: dict[Limit, RegionGrid], frequency_hz: float
) -> dict[Limit, RegionGrid]:
    """The valid part of each zone. A violation there is one, whatever lies beyond."""
    return {
        limit: replace(own, directions=own.directions[plane.is_valid(own.directions, frequency_hz)])
        for limit, own in grids.items()
    }


def needed_deg(
    plan: ScanPlan, beam: Beam, limit: Limit | None, grids: dict[Limit, RegionGrid]
) -> FloatArray:
    """Every direction on which a limit's check rests."""
    parts = [np.array([[beam.steer_deg, beam.steer_elevation_deg]], dtype=float)]
    parts += [grids[limit].directions] if limit in grids else []
    # A floor is against the maximum, wherever that is.
    parts += [plan.coarse] if limit and limit.kind == "floor" else []
    return np.vstack(parts)


def beyond_the_plane(
    plane: Plane,
    directions_deg: FloatArray,
    frequency_hz: float,
    limit: Limit | None,
    is_own: bool = True,
) -> tuple[str, Remedy] | None:
    """Why these directions cannot be judged, and the remedy. A file's plane is not `is_own`."""
    if plane.is_valid(directions_deg, frequency_hz).all():
        return None
    why = f"The scan is valid {plane.text(frequency_hz)}, and the limit reaches beyond that."
    margin_mm = _MARGIN_WAVELENGTHS * wavelength_mm(frequency_hz)
    span_mm = np.maximum(plane.span_for_mm(directions_deg) + margin_mm, plane.span_mm)
    square_deg, narrower = plane.square_deg(frequency_hz), ""
    if limit and limit.kind in (*WIDE_KINDS, "floor") and square_deg > 0:
        narrower = (
            f"verify.span_deg = [{-square_deg}, {square_deg}] and verify.elevation_span_deg = "
            f"[{-square_deg}, {square_deg}] would judge what this one holds."
        )
    if (span_mm - np.ptp(plane.aperture_mm, axis=1)).max() > _LARGEST_DISTANCES * plane.distance_mm:
        width, height = np.ceil(plane.span_for_mm([[70, 0], [0, 70]]) + margin_mm)
        text = f"No plane reaches the horizon; one of {width:g} × {height:g} mm reaches 70°."
        key = ("verify.span_deg", [-square_deg, square_deg]) if narrower else ()
        return why, Remedy(f"{text} {narrower}".strip(), *key)
    wanted = [math.ceil(own) for own in span_mm]
    if max(plane.step_mm) > (half_mm := wavelength_mm(frequency_hz) / 2):
        narrower = f"Its step must be {half_mm:.3g} mm or less. {narrower}"
    if not is_own:
        return why, Remedy(f"It needs a scan of {wanted[0]} × {wanted[1]} mm. {narrower}".strip())
    remedy = advice.setting("scanner.span_mm", wanted, ", if the frame can go so far")
    return why, Remedy(f"{remedy.text} {narrower}".strip(), remedy.key, remedy.value)


def within(
    plane: Plane,
    plan: ScanPlan,
    beam: Beam,
    limit: Limit | None,
    grids: dict[Limit, RegionGrid],
    check: Check,
    is_own: bool = True,
) -> Check:
    """The check, unless it reaches beyond the valid directions and has not failed within them."""
    directions_deg, is_unread = needed_deg(plan, beam, limit, grids), check.numbers[1] is None
    if limit and limit.kind in ("pointing", "beamwidth") and is_unread:
        directions_deg = np.vstack([directions_deg, widest_reach_deg(plan, beam)])
    beyond = beyond_the_plane(plane, directions_deg, check.frequency_hz, limit, is_own)
    if beyond is None or (check.outcome == "fail" and not check.is_floor):
        return check
    return unverified(check, f"{beyond[0]} {beyond[1].text}")


def against_plane_errors(plane: Plane, errors_db: dict[str, float]) -> str:
    """The remedies for the largest part of a scan's uncertainty, and for one that is near it."""
    first, *others = sorted(_REMEDIES, key=lambda name: -errors_db.get(name, -math.inf))
    near = errors_db.get(others[0], -math.inf) > errors_db.get(first, 0.0) - _NEAR_DB
    causes, remedies = zip(*(_REMEDIES[name] for name in (first, *others[:near])), strict=True)
    width, height = np.ceil(2 * plane.span_mm - np.ptp(plane.aperture_mm, axis=1))
    remedy = " ".join(remedies).format(span=f"[{width:g}, {height:g}]")
    return f"Most of that comes from {', and from '.join(causes)}. {remedy}"


def about_the_scan(facts: PlaneFacts, frequency_hz: float) -> str:
    plane = facts.plane
    (width, height), (columns, rows) = plane.span_mm, plane.points
    worst = sorted(facts.errors_db.items(), key=lambda pair: -pair[1])[:3]
    return (
        f"Near-field scan: {columns} × {rows} points over {width:.0f} × {height:.0f} mm, "
        f"{plane.distance_mm:.4g} mm from the elements. It is valid {plane.text(frequency_hz)}. "
        f"Its largest errors: {', '.join(f'{name} {level_db:.0f} dB' for name, level_db in worst)}."
    )


def about_a_plane(probe: str, accuracy_mm: float) -> Iterator[Assumption]:
    texts = {
        "probe": (
            f"The probe is {probe}. One with a narrower pattern makes levels off boresight read "
            "low. Only that polarisation is judged."
        ),
        "scanner_accuracy": (
            f"The probe is within {accuracy_mm:g} mm of where the scanner says, and its cable "
            "keeps its phase as it moves. A frame that counts steps cannot show that."
        ),
        "aperture": (
            "The array radiates from its aperture alone. What a feed or a bracket beside it sends "
            "past the plane's edge is not seen."
        ),
        "alignment": (
            "The plane is parallel to the array, and its axes run as the array's do. A tilt turns "
            "every beam by as much, and a reversed axis mirrors it."
        ),
        "probe_reflections": (
            "The wave that bounces between the probe and the array is within the level of the "
            "reflections. No gate removes it; a second scan a quarter of a wavelength farther "
            "away shows it."
        ),
    }
    return (Assumption(name=name, text=text) for name, text in texts.items())
