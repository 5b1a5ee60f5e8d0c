"""A beam's figures against frequency, and against the readings of its trim."""

from typing import Any

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import is_difference, judged_limits
from beamhil.lut.tables.check import excess_name
from beamhil.lut.tables.table import Entry
from beamhil.report.rounding import numbers
from beamhil.verification.result import BeamResult, Check


def band_data(judged: BeamResult, beam: Beam) -> dict[str, Any] | None:
    """`None` for a beam of one frequency."""
    frequencies_hz = sorted({check.frequency_hz for check in judged.checks})
    if len(frequencies_hz) < 2:
        return None
    figures = {own.frequency_hz: own for own in judged.figures}

    def series(key: str, less: float = 0.0) -> Any:
        found = [getattr(figures.get(hz), key, None) for hz in frequencies_hz]
        return numbers([None if own is None else own - less for own in found])

    by_subject: dict[str, list[Check]] = {}
    # Worst first, since a long legend is cut short.
    for check in sorted(judged.checks, key=lambda check: check.urgency):
        by_subject.setdefault(check.subject, []).append(check)
    for checks in by_subject.values():
        checks.sort(key=lambda check: check.frequency_hz)
    place = {hz: k for k, hz in enumerate(frequencies_hz)}
    is_dbi = bool(figures) and all(own.gain_dbi is not None for own in figures.values())
    highest_db = max((own.peak_db for own in figures.values()), default=0.0)
    return {
        "frequencies_hz": frequencies_hz,
        "is_dbi": is_dbi,
        "gain": series("gain_dbi") if is_dbi else series("peak_db", highest_db),
        "pointing_deg": [
            series("peak_deg", beam.steer_deg),
            series("peak_elevation_deg", beam.steer_elevation_deg),
        ],
        "is_difference": is_difference(beam),
        "pointing_limit_deg": beam.pointing_deg,
        "margins": [
            {
                "name": subject,
                "unit": checks[0].unit.strip(),
                "at": [place[check.frequency_hz] for check in checks],
                "margins": numbers([check.numbers[2] for check in checks]),
                "outcomes": [check.outcome for check in checks],
            }
            for subject, checks in by_subject.items()
        ],
    }


def trim_data(judged: BeamResult, entry: Entry, array: Array) -> dict[str, Any] | None:
    """The trim reads only what it doubts, so each region ends with what the verdict found."""
    if not entry.trim:
        return None
    names = dict.fromkeys(name for step in entry.trim for name in step.levels_db)
    # The limits that the trim worked to, which a later judgement may have changed.
    limits_db: dict[str, float | None] = {}
    for limit in judged_limits(array, entry.judged_beam):
        limits_db |= {limit.name: limit.bound, excess_name(limit.name): 0.0}
    verified: dict[str, dict[str, Any]] = {}
    for check in sorted(judged.checks, key=lambda check: check.urgency):
        if check.measured_db is not None and check.margin_db is not None:
            name, level_db = check.subject, check.measured_db
            if check.kind == "envelope":
                name, level_db = excess_name(name), -check.margin_db
            verified.setdefault(name, {"level_db": round(level_db, 2), "outcome": check.outcome})
    note = entry.trim[-1].note
    if note.startswith("Reached") and judged.outcome != "pass":
        note += " That was the trim's own view. The beam did not pass verification."
    return {
        "note": note,
        "readings": max(step.readings for step in entry.trim),
        "regions": [
            {
                "name": name,
                "limit_db": limits_db.get(name),
                "verified": verified.get(name),
                "steps": [
                    {"readings": step.readings, "level_db": step.levels_db[name], "kept": step.kept}
                    for step in entry.trim
                    if name in step.levels_db
                ],
            }
            for name in names
        ],
    }
