"""A verdict on the terminal."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beamhil.cli.output import Output

if TYPE_CHECKING:
    from beamhil.verification.result import Assumption, Check, Result

_MOST_ROWS = 16


def duration_text(time_s: float) -> str:
    if time_s < 120:
        return f"{time_s:.0f} s"
    return f"{time_s / 60:.0f} min" if time_s < 7200 else f"{time_s / 3600:.1f} h"


def show_assumptions(out: Output, assumptions: Sequence["Assumption"], heading: str) -> None:
    for line in [heading, *(f"  - {one.text}" for one in assumptions)] * bool(assumptions):
        out.line(line)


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
        out.line()
        out.table(headers, [(c.title, *c.texts[:count], outcome(c)) for c in checks])
    out.line()
    for check in checks:
        if check.note:
            out.line(f"{check.name}: {check.note}")


def show_verdict(out: Output, result: "Result", folder: Path | None) -> dict[str, Any]:
    """Print the checks, the reasons and the outcome, and return the JSON object."""
    checks = [(beam.name, check) for beam in result.judged for check in beam.checks]
    shown = checks if len(checks) <= _MOST_ROWS else result.worst(_MOST_ROWS)
    if len(shown) < len(checks):
        out.line(f"The {len(shown)} worst of {len(checks)} checks:")
    if shown:
        rows = []
        for name, check in shown:
            outcome = "marginal" if check.marginal and check.outcome == "pass" else check.outcome
            rows.append((name, check.title, *check.texts, outcome, "inferred" * check.inferred))
        headers = ("beam", "check", "limit", result.basis, "margin", "uncertainty", "outcome")
        count = len(headers) + any(check.inferred for _, check in shown)
        out.table((*headers, "")[:count], [row[:count] for row in rows])
        out.line()
    for message in result.messages:
        out.say(message)
    if result.room:
        out.line(f"Room: {result.room.text}")
    show_assumptions(out, result.assumptions, "The bench did not check, and the verdict assumes:")
    passed = sum(beam.outcome == "pass" for beam in result.beams)
    tally = f"{passed} of {len(result.beams)} beams pass, " if result.beams else ""
    covered = sum(family.outcome == "pass" for family in result.families)
    tally += f"{covered} of {len(result.families)} crossovers pass, " if result.families else ""
    tally += f"{len(result.skipped)} skipped, " if result.skipped else ""
    out.line(
        f"{result.outcome.upper()}{' (marginal)' if result.passed and result.marginal else ''}: "
        f"{tally}{result.readings:,} {result.basis} readings."
    )
    if folder is not None:
        out.line(f"Report: {folder / 'report.html'}")
    return result.to_json()
