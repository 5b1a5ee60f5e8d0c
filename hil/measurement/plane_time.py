"""The predicted bench time of each pass over a scanner's plane, and the choice of a method."""

from collections.abc import Sequence

import numpy as np

from beamhil.calibration.near_field import coded, parking, reader
from beamhil.calibration.near_field.wiring import places_for_wiring
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.units import FloatArray
from beamhil.measurement.bench_time import BY_HAND_S, Effort
from beamhil.measurement.plane_fill import places_for
from beamhil.project.project import Project

_USUAL_SETTLE_S = 0.2
_FILLED_PART = 0.7
"""Of the width and the height, where a fill's places lie."""


def settle_s(project: Project) -> float:
    scanner = project.capabilities("scanner")
    if not scanner.measures_position:
        return BY_HAND_S
    return _USUAL_SETTLE_S if scanner.settle_s is None else scanner.settle_s


def parking_effort(project: Project) -> Effort:
    """With the search for each channel's place."""
    assert project.plane
    channels, places_mm = project.array.elements, places_for_wiring(project.plane)
    parked = _pass(
        project, channels, len(parking.STATES), np.ptp(project.plane.aperture_mm, axis=1)
    )
    each = coded.readings_each(channels)
    return parked.plus(_pass(project, len(places_mm), each, np.ptp(places_mm, axis=0)))


def whole_effort(project: Project, readings: float) -> Effort:
    """For that many readings at each point."""
    assert project.plane
    return _pass(project, int(np.prod(project.plane.points)), readings, project.plane.span_mm)


def elements_effort(project: Project) -> Effort:
    return whole_effort(project, coded.readings_each(project.array.elements))


def verification_effort(project: Project, beams: Sequence[Beam], infers: bool) -> Effort:
    assert project.plane
    settings = project.settings.verify
    readings = (len(beams) + min(settings.before_calibration, len(beams))) * settings.averages
    if any(beam.min_gain_db is not None for beam in beams):
        readings += coded.readings_each(project.array.elements)
    if not infers:
        return whole_effort(project, readings)
    places = min(places_for(project.array.elements), int(np.prod(project.plane.points)))
    return _pass(project, places, readings, project.plane.span_mm * _FILLED_PART)


def _pass(project: Project, places: int, readings: float, box_mm: FloatArray) -> Effort:
    """Over a box. Each row is crossed, and the way back leads through the middle."""
    assert project.plane
    (width_mm, height_mm), ties = box_mm, -(-places // project.plane.points[0])
    rows = min(places / 3, height_mm / project.plane.step_mm[1] + 1)
    travel_mm = (2 * rows - ties) * width_mm + ties * np.hypot(width_mm, height_mm / 2)
    moves, moving_s = places + ties, travel_mm / project.settings.scanner.speed_mm_per_s
    moving_s += moves * settle_s(project)
    return Effort(places * readings + ties * reader.TIE_READINGS, moves, moving_s)
