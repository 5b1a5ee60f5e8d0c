"""The numbers that the report's plots draw, ready for JSON."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamhil.calibration.model.calibration import Calibration
from beamhil.lut.arrays.element_names import element_name
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.zones import samples_deg
from beamhil.lut.core.units import hz_text, to_db
from beamhil.lut.far_field.field import pattern as far_field
from beamhil.lut.hardware.states import Codes
from beamhil.lut.near_field.aperture_map import FLOOR_DB, ApertureMap
from beamhil.lut.tables.table import Entry
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.measured_outline import scan_outline
from beamhil.measurement.scan_plan import SLACK_DEG, ScanPlan, ladder_deg
from beamhil.measurement.sweep import Pattern
from beamhil.project.unit import UnitUnderTest
from beamhil.verification.result import BeamResult, MeasuredMetrics, Result

_MOST_CUTS = 1200
"""Beams × frequencies that get plots, worst first. More would make the page slow."""
_ENVELOPE_POINTS = 80

Measured = tuple[UnitUnderTest, MeasurementSet]


def plot_data(
    result: Result, calibration: Calibration | None, measured: Measured | None
) -> dict[str, Any]:
    channels = calibration.channels if calibration else ()
    return {
        "basis": result.basis,
        "channels": [channel.model_dump() for channel in channels],
        "beams": _beams(result, *measured) if measured else [],
    }


def aperture_data(aperture: ApertureMap | None) -> dict[str, Any] | None:
    if aperture is None or (array := aperture.array) is None:
        return None
    phases = _numbers(aperture.phase_deg, 0)
    return {
        "x_mm": _numbers(aperture.x_mm),
        "y_mm": _numbers(aperture.y_mm),
        "level_db": _numbers(aperture.level_db, 1),
        "floor_db": FLOOR_DB,
        "phase_deg": [[None if math.isnan(one) else one for one in row] for row in phases],
        "elements": [
            {"at_mm": at_mm, "name": element_name(array, n), "fault": aperture.faults.get(n)}
            for n, at_mm in enumerate(_numbers(1e3 * array.positions_m[:, :2]))
        ],
        "faults": aperture.fault_texts,
    }


def _numbers(values: ArrayLike, decimals: int = 2) -> list[Any]:
    return np.round(np.asarray(values, dtype=float), decimals).tolist()


def _beams(
    result: Result, unit: UnitUnderTest, measurements: MeasurementSet
) -> list[dict[str, Any]]:
    plan = ScanPlan.of(unit.project, unit.beams.values())
    entries = {entry.name: entry for entry in unit.entries}
    drawn, room = {}, _MOST_CUTS
    for judged in sorted(result.beams, key=lambda b: min(check.urgency for check in b.checks)):
        if room <= 0:
            break
        if judged.name not in measurements.patterns:
            continue
        drawn[judged.name] = _beam(judged, entries[judged.name], unit, plan, measurements)
        drawn[judged.name]["rank"] = len(drawn)
        room -= len(drawn[judged.name]["cuts"])
    return [drawn[judged.name] for judged in result.beams if judged.name in drawn]


def _beam(
    judged: BeamResult,
    entry: Entry,
    unit: UnitUnderTest,
    plan: ScanPlan,
    measurements: MeasurementSet,
) -> dict[str, Any]:
    beam, model = unit.beams[entry.name], unit.model(entry.beam)
    pattern, before = measurements.patterns[entry.name], measurements.uncalibrated.get(entry.name)
    ungated = measurements.ungated.get(entry.name)
    # The trim corrects what the model cannot see, so the model predicts the codes before it.
    built = (
        Codes(entry.trim[0].gain_codes, entry.trim[0].phase_codes) if entry.trim else entry.codes
    )
    smooth_deg = samples_deg(*plan.span, plan.step_deg / 4)
    figures = {found.frequency_hz: found for found in judged.figures}
    cuts, is_inferred = [], pattern.inferred.any() or measurements.kind == "electronic"
    for k, frequency_hz in enumerate(pattern.frequencies_hz[:_MOST_CUTS]):
        found = figures.get(frequency_hz)
        peak_db = found.peak_db if found else float(to_db(pattern.values[:, k]).max())
        tuned = model.array.at(frequency_hz)
        weights = model.states.tuned(frequency_hz).weights(built)
        field = far_field(tuned, weights, smooth_deg, beam.steer_elevation_deg)
        cuts.append(
            {
                "frequency": hz_text(frequency_hz),
                "frequency_hz": frequency_hz,
                "measured": _cut(pattern, k, beam, peak_db),
                "before": _cut(before, k, beam, None) if before else None,
                "ungated": _cut(ungated, k, beam, None) if ungated else None,
                "predicted_db": _numbers(to_db(field) - to_db(field).max(), 1),
                "floor_db": round(float(to_db(measurements.noise_rms[frequency_hz])) - peak_db, 1),
                "map": _map(pattern, k, plan, peak_db) if tuned.is_planar else None,
                "figures": _figure_texts(found),
                "gain_dbi": found.gain_dbi if found else None,
            }
        )
    return {
        "name": judged.name,
        "outcome": judged.outcome,
        "basis": "inferred" if is_inferred else None,
        "span_deg": plan.span,
        "elevation_deg": beam.steer_elevation_deg,
        "limits": _limits(beam, plan, pattern, measurements),
        "cuts": cuts,
        "checks": [
            {
                **check.model_dump(
                    include={"outcome", "marginal", "frequency_hz", "note", "inferred"}
                ),
                **check.model_dump(include={"angle_deg", "elevation_deg", "measured_db"}),
                "texts": check.texts,
                "name": check.title,
                "is_dbi": check.is_envelope_in_dbi,
            }
            for check in judged.checks
        ],
        "trim": [step.model_dump(include={"readings", "levels_db", "kept"}) for step in entry.trim],
        "notes": [*entry.notes, *(f"Trim: {step.note}" for step in entry.trim[-1:] if step.note)],
    }


def _cut(pattern: Pattern, k: int, beam: Beam, peak_db: float | None) -> dict[str, Any]:
    row = np.abs(pattern.directions_deg[:, 1] - beam.steer_elevation_deg) <= SLACK_DEG
    level_db = to_db(pattern.values[row, k])
    top_db = level_db.max(initial=-np.inf) if peak_db is None else peak_db
    return {
        "angle_deg": _numbers(pattern.reported_deg[row, 0]),
        "level_db": _numbers(level_db - top_db),
    }


def _map(pattern: Pattern, k: int, plan: ScanPlan, peak_db: float) -> dict[str, Any]:
    angles_deg = ladder_deg(plan.span, plan.step_deg).tolist()
    elevations_deg = ladder_deg(plan.elevation_span, plan.elevation_step_deg).tolist()
    levels_db = _numbers(to_db(pattern.values[:, k]) - peak_db, 1)
    known = dict(zip(map(tuple, pattern.directions_deg.tolist()), levels_db, strict=True))
    return {
        "angle_deg": angles_deg,
        "elevation_deg": elevations_deg,
        "level_db": [[known.get((a, e)) for a in angles_deg] for e in elevations_deg],
    }


def _limits(
    beam: Beam, plan: ScanPlan, pattern: Pattern, measurements: MeasurementSet
) -> list[dict[str, Any]]:
    """Each limit's stretches along the azimuth cut through the steering direction.

    With no stated width, the sidelobes begin where they were judged at the first frequency.
    """
    own_hz, magnitude = pattern.frequencies_hz[0], np.abs(pattern.values[:, 0])
    noise = measurements.noise_rms[own_hz], pattern.uncertainty[:, 0]
    outline = scan_outline(plan.array, beam, own_hz, pattern.reported_deg, magnitude, *noise)
    pieces = []
    for limit, own in plan.grids(beam).items():
        if limit.bound is None:
            continue
        angles_deg = np.union1d(samples_deg(*plan.span, plan.step_deg / 8), own.directions[:, 0])
        cut = np.column_stack([angles_deg, np.full(len(angles_deg), beam.steer_elevation_deg)])
        inside = np.pad(plan.contains(beam, own.zone, cut, outline), 1)
        edges = np.flatnonzero(np.diff(inside)).reshape(-1, 2) - np.array([0, 1])
        for span in _numbers(angles_deg[edges]):
            piece: dict[str, Any] = {
                "name": limit.name,
                "kind": limit.kind,
                "limit_db": limit.bound,
            }
            if isinstance(zone := own.zone, EnvelopeZone):
                along_deg = np.linspace(span[0], span[1], _ENVELOPE_POINTS)
                levels_db = zone.ceiling_db(along_deg, beam.steer_elevation_deg)
                piece |= {"levels_db": _numbers(levels_db), "is_dbi": zone.is_dbi}
            pieces.append(piece | {"span_deg": span})
    return pieces


def _figure_texts(figures: MeasuredMetrics | None) -> list[tuple[str, str]]:
    if figures is None:
        return []
    rows = (
        ("Peak", figures.peak_deg, "°"),
        ("Half-power width", figures.hpbw_deg, "°"),
        ("Peak elevation", figures.peak_elevation_deg, "°"),
        ("Width in elevation", figures.elevation_hpbw_deg, "°"),
        ("Worst sidelobe", figures.levels_db.get("sidelobes"), " dB"),
        ("Gain", figures.gain_dbi, " dBi"),
        ("Noise floor", figures.noise_floor_db, " dB"),
    )
    return [(name, f"{value:z.1f}{unit}") for name, value, unit in rows if value is not None]
