"""What a verdict assumes about the directions that were not scanned."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.zones import Box, Cone
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.scan_plan import ScanPlan, Span
from beamhil.verification.result import Assumption, BeamResult, Check

_ON_THE_MAXIMUM = ("floor", "steering", "pointing", "beamwidth")
"""The kinds of check that a higher lobe, anywhere, would change."""


def about_the_unscanned(
    plan: ScanPlan, measurements: MeasurementSet, beams: Sequence[BeamResult]
) -> Iterator[Assumption]:
    resting = []
    for beam in beams:
        if checks := _resting(beam.checks):
            pattern = measurements.patterns[beam.name]
            read_deg = pattern.directions_deg[np.isfinite(pattern.values).any(axis=1)]
            if plan.whole.is_covered_by(read_deg):
                # A lobe is fitted within the span only.
                checks = [c for c in checks if c.limit_deg is not None and plan.is_narrowed]
            resting += checks
    yield from about_the_maximum(
        resting,
        "Outside the scan",
        "A scan of every direction would check that: see verify.span_deg and the positioner's "
        "limits."
        if not measurements.plane
        else "No plane shows every direction.",
    )


def about_one_cut(plan: ScanPlan) -> Iterator[Assumption]:
    if plan.array.is_planar and not any(plan.elevation_span):
        text = (
            "The planar array was judged in one cut, at elevation 0°. Nothing is known of its "
            "lobes above or below that."
        )
        yield Assumption(name="one_cut", text=text)


def about_the_maximum(checks: Iterable[Check], where: str, remedy: str) -> Iterator[Assumption]:
    """For checks whose pattern was seen in part. The level is the most that keeps them passing."""
    if not (resting := _resting(checks)):
        return
    level_db = math.floor(10 * min(check.margin_db or 0.0 for check in resting)) / 10
    higher = f"more than {level_db:g} dB above" if level_db else "above"
    others = f" and {len(resting) - 1} more" * (len(resting) > 1)
    text = (
        f"{where}, no lobe is {higher} the highest one that was read. The pass of "
        f"{resting[0].name!r}{others} rests on that. {remedy}"
    )
    yield Assumption(name="unscanned", text=text, level_db=level_db)


def about_envelopes(
    beams: Iterable[Beam], span: Span, elevation_span: Span
) -> Iterator[Assumption]:
    """An envelope goes all round the beam, and a scan seldom does."""
    seen = Box(*span, *elevation_span)
    rims = (
        Cone(beam.steer_deg, beam.steer_elevation_deg, piece.to_deg).rim(1.0)
        for beam in beams
        for piece in beam.envelope or ()
    )
    if all(seen.holds(*rim).all() for rim in rims):
        return
    up = f"elevations {seen.bottom_deg:g}° to {seen.top_deg:g}°"
    where = f"azimuths {span[0]:g}° to {span[1]:g}°, at "
    where += up if seen.top_deg > seen.bottom_deg else f"elevation {seen.top_deg:g}°"
    text = f"The pattern keeps to its envelope where that was not judged: outside {where}."
    yield Assumption(name="envelope_span", text=text)


def _resting(checks: Iterable[Check]) -> list[Check]:
    return [c for c in checks if c.kind in _ON_THE_MAXIMUM and c.outcome == "pass"]
