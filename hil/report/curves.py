"""The beams and frequencies that get plots, and their numbers, ready for JSON."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from beamhil.lut.core.units import hz_text, to_db
from beamhil.lut.hardware.states import Codes
from beamhil.lut.tables.table import Entry
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.scan_plan import ScanPlan
from beamhil.project.unit import UnitUnderTest
from beamhil.report.rounding import numbers
from beamhil.report.scanned_beam import ScannedBeam, azimuth_readings, is_located_level
from beamhil.report.trends import band_data, trim_data
from beamhil.report.uv_map import map_data, regions_data
from beamhil.verification.channels import lacks_calibration
from beamhil.verification.result import BeamResult, Check, MeasuredMetrics, Result

_MOST_CUTS, _MOST_BYTES = 1200, 12_000_000
"""Beams × frequencies that get plots, and the size of their numbers. The beams share both, worst
first. More would make the page slow."""
_LEAST_FREQUENCIES = 3
_MOST_WORST_POINTS = 8
"""Those with cuts through them, at each frequency of a beam."""

Measured = tuple[UnitUnderTest, MeasurementSet]


def beams_data(
    result: Result, unit: UnitUnderTest, measurements: MeasurementSet
) -> list[dict[str, Any]]:
    """In the table's order. A beam's `rank` is 1 for the worst, and its first cut is its worst."""
    plan = ScanPlan.of(unit.project, unit.beams.values())
    entries = {entry.name: entry for entry in unit.entries}
    scanned = [judged for judged in result.beams if judged.name in measurements.patterns]
    drawn: dict[str, dict[str, Any]] = {}
    predicts = not lacks_calibration(unit)
    cuts_left, bytes_left = _MOST_CUTS, _MOST_BYTES
    for judged in sorted(scanned, key=lambda one: min(check.urgency for check in one.checks)):
        if min(cuts_left, bytes_left) <= 0:
            break
        waiting = len(scanned) - len(drawn)
        share = cuts_left // waiting, bytes_left // waiting
        beam = _beam(judged, entries[judged.name], unit, plan, measurements, share, predicts)
        drawn[judged.name] = beam | {"rank": len(drawn) + 1}
        cuts_left, bytes_left = cuts_left - len(beam["cuts"]), bytes_left - _size(beam)
    return [drawn[judged.name] for judged in scanned if judged.name in drawn]


def crossovers_data(result: Result, is_planar: bool) -> list[dict[str, Any]]:
    """Worst first. They belong to no one beam, so the plot of all beams shows them."""
    found = [(family.name, check) for family in result.families for check in family.checks]
    return [
        check.model_dump(include={"frequency_hz", "outcome"})
        | {
            "family": name,
            "value": check.texts[1],
            "where": check.direction_text(is_planar),
            # On a planar array it lies on none of the beams' cuts.
            "angle_deg": None if is_planar else check.angle_deg,
        }
        for name, check in sorted(found, key=lambda pair: pair[1].urgency)
    ]


def _size(data: dict[str, Any]) -> int:
    return len(json.dumps(data, separators=(",", ":")))


def _by_priority(judged: BeamResult, frequencies_hz: tuple[float, ...]) -> Iterator[float]:
    """The worst frequencies, in turn with the beam's own, the band's ends, and ever finer steps."""
    worst = [check.frequency_hz for check in sorted(judged.checks, key=lambda c: c.urgency)]
    band, read = sorted(frequencies_hz), set(frequencies_hz)
    strides = (2**power for power in range(len(band).bit_length(), -1, -1))
    even = dict.fromkeys(chain(frequencies_hz[:1], band[-1:], *(band[::n] for n in strides)))
    urgent = dict.fromkeys(hz for hz in chain(worst, band) if hz in read)
    return iter(dict.fromkeys(chain(*zip(urgent, even, strict=True))))


def _beam(
    judged: BeamResult,
    entry: Entry,
    unit: UnitUnderTest,
    plan: ScanPlan,
    measurements: MeasurementSet,
    share: tuple[int, int],
    predicts: bool,
) -> dict[str, Any]:
    beam, model = unit.beams[entry.name], unit.model(entry.beam)
    pattern, grids = measurements.patterns[entry.name], plan.grids(beam)
    # The trim corrects what the model cannot see, so the model predicts the codes before it.
    built = (
        Codes(entry.trim[0].gain_codes, entry.trim[0].phase_codes) if entry.trim else entry.codes
    )
    figures = {found.frequency_hz: found for found in judged.figures}
    checks: dict[float, list[Check]] = {}
    for check in judged.checks:
        checks.setdefault(check.frequency_hz, []).append(check)
    cuts: list[dict[str, Any]] = []
    regions: list[dict[str, Any]] = []
    size = 0
    marks = [(c.angle_deg, c.elevation_deg or 0.0) for c in judged.checks if is_located_level(c)]
    marks_deg = np.array(marks, dtype=float).reshape(-1, 2)
    for hz in _by_priority(judged, pattern.frequencies_hz):
        if len(cuts) >= _LEAST_FREQUENCIES and (len(cuts) >= share[0] or size >= share[1]):
            break
        read = pattern, pattern.frequencies_hz.index(hz), measurements.noise_rms[hz]
        predicted = model.array.at(hz), model.states.tuned(hz).weights(built) if predicts else None
        scan = ScannedBeam(beam, plan, grids, *read, figures.get(hz), marks_deg, *predicted)
        cuts.append(_at_frequency(scan, checks.get(hz, []), measurements))
        size += _size(cuts[-1])
        regions = regions or (regions_data(scan) if cuts[-1]["map"] else [])
    worst = min(judged.checks, key=lambda check: check.urgency)
    is_inferred = pattern.inferred.any() or measurements.kind == "electronic"
    return {
        "name": judged.name,
        "outcome": judged.outcome,
        "worst": f"{worst.label} at {hz_text(worst.frequency_hz)}",
        "basis": "inferred" if is_inferred else None,
        "steer_deg": [beam.steer_deg, beam.steer_elevation_deg],
        "regions": regions,
        "cuts": cuts,
        "unplotted": len(checks.keys() - {cut["frequency_hz"] for cut in cuts}),
        "band": band_data(judged, beam),
        "trim": trim_data(judged, entry, unit.project.array),
        "notes": entry.notes,
    }


def _at_frequency(
    scan: ScannedBeam, checks: list[Check], measurements: MeasurementSet
) -> dict[str, Any]:
    hz, name = scan.pattern.frequencies_hz[scan.column], scan.pattern.name
    is_planar = scan.array.is_planar
    has_map = is_planar and len(scan.plan.axes_deg[1]) > 1
    ranked = sorted(checks, key=lambda check: check.urgency)
    levels = [check for check in ranked if is_located_level(check)]
    pointed = levels[: _MOST_WORST_POINTS * has_map]
    cut = scan.steering_cut()
    for key, others in (("before", measurements.uncalibrated), ("ungated", measurements.ungated)):
        if name in others:
            cut[key] = azimuth_readings(others[name], scan.column, scan.beam.steer_elevation_deg)
    return cut | {
        "frequency": hz_text(hz),
        "frequency_hz": hz,
        "floor_db": round(float(to_db(scan.noise_rms)) - scan.peak_db, 1),
        "map": map_data(scan) if has_map else None,
        "figures": _figure_texts(scan.figures),
        "checks": [
            {
                **check.model_dump(include={"kind", "outcome", "marginal", "note", "inferred"}),
                "name": check.subject,
                "label": check.label,
                "rank": ranked.index(check),
                "where": check.direction_text(is_planar),
                "at_deg": numbers([check.angle_deg, check.elevation_deg]),
                "level_db": numbers(scan.relative_db(check)),
                "texts": check.texts,
                "cuts": scan.cuts_through(check) if check in pointed else None,
            }
            for check in checks
        ],
    }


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
