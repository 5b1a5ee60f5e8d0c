"""A verdict on the terminal."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beamhil.cli.output import Output

if TYPE_CHECKING:
    from beamhil.verification.result import Assumption, Check, Result

_MOST_ROWS = 16
_MOST_CHANNELS = 8


def duration_text(time_s: float) -> str:
    if time_s < 120:
        return f"{time_s:.0f} s"
    return f"{time_s / 60:.0f} min" if time_s < 7200 else f"{time_s / 3600:.1f} h"


def show_assumptions(out: Output, assumptions: Sequence["Assumption"], heading: str) -> None:
    for line in [heading, *(f"  - {one.text}" for one in assumptions)] * bool(assumptions):
        out.line(line)


def _has_elevation(checks: Iterable["Check"]) -> bool:
    return any(round(check.elevation_deg or 0, 1) for check in checks)


def show_file_checks(out: Output, checks: Sequence["Check"]) -> None:
    """A file's checks fail where a bench's would be an error, and their notes say why."""

    def outcome(check: "Check") -> str:
        missed = (check.numbers[2] or 0) < 0
        if check.marginal and check.outcome == "pass":
            return "marginal"
        return (
            "not verified"
            if check.note and not missed and check.outcome != "pass"
            else check.outcome
        )

    if checks:
        count = 3 + any(check.numbers[3] for check in checks)
        headers = ["check", *("limit", "found", "margin", "uncertainty")[:count], "outcome"]
        is_tilted = _has_elevation(checks)
        rows = [
            (c.title, *c.texts[:count], outcome(c), c.direction_text(is_tilted)) for c in checks
        ]
        headers += ["where"] * any(row[-1] for row in rows)
        out.line()
        out.table(headers, [row[: len(headers)] for row in rows])
    out.line()
    for check in checks:
        if check.note:
            out.line(f"{check.name}: {check.note}")


def show_verdict(out: Output, result: "Result", folder: Path | None) -> dict[str, Any]:
    """Print the checks, the reasons and the outcome, and return the JSON object."""
    from beamhil.lut.core.units import hz_text

    checks = [(beam.name, check) for beam in result.judged for check in beam.checks]
    shown = checks if len(checks) <= _MOST_ROWS else result.worst(_MOST_ROWS)
    if len(shown) < len(checks):
        out.line(f"The {len(shown)} worst of {len(checks)} checks:")
    if shown:
        rows = []
        is_planar = _has_elevation(check for _, check in checks) or any(
            one.peak_elevation_deg is not None for beam in result.beams for one in beam.figures
        )
        for name, check in shown:
            outcome = "marginal" if check.marginal and check.outcome == "pass" else check.outcome
            parts = check.direction_text(is_planar), hz_text(check.frequency_hz)
            where, basis = " at ".join(filter(None, parts)), "inferred" * check.inferred
            rows.append((name, check.label, where, *check.texts, outcome, basis))
        headers = (
            "beam",
            "check",
            "where",
            "limit",
            result.basis,
            "margin",
            "uncertainty",
            "outcome",
        )
        count = len(headers) + any(check.inferred for _, check in shown)
        out.table((*headers, "")[:count], [row[:count] for row in rows])
        out.line()
    for message in result.messages:
        out.say(message)
    if result.room:
        out.line(f"Room: {result.room.text}")
    show_assumptions(out, result.assumptions, "The bench did not check, and the verdict assumes:")
    if bad := result.bad_channels:
        out.line("Bad channels, with rows, columns and chips counted from 0:")
        for one in bad[:_MOST_CHANNELS]:
            out.line(f"  - {one.channel}: {one.status}, at {one.place}")
        if len(bad) > _MOST_CHANNELS:
            out.line(f"  - and {len(bad) - _MOST_CHANNELS} more, which --json lists")
    passed = sum(beam.outcome == "pass" for beam in result.beams)
    tally = f"{passed} of {len(result.beams)} beams pass, " if result.beams else ""
    covered = sum(family.outcome == "pass" for family in result.families)
    tally += f"{covered} of {len(result.families)} crossovers pass, " if result.families else ""
    tally += f"{len(result.skipped)} skipped, " if result.skipped else ""
    out.line(
        f"{result.outcome.upper()}{' (marginal)' if result.passed and result.marginal else ''}: "
        f"{tally}{result.readings:,} {result.basis} readings."
        + f" The unit has {result.channels_text}."
        * bool(bad)
    )
    if folder is not None:
        out.line(f"Report: {folder / 'report.html'}")
    return result.to_json()
