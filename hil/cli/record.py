"""`beamhil record`: what can be done with a run's folder, with no bench."""

from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.inputs import PATH
from beamhil.cli.output import Output
from beamhil.cli.verdict_view import show_verdict

_MOST_ROWS = 20


@click.group()
def record() -> None:
    """Judge again, compare, summarise and export finished runs."""


@record.command()
@click.argument("run", type=PATH)
@click.argument("project", type=PATH)
@click.option("-o", "--output", type=PATH, metavar="DIR", help="A folder for the new report.")
@click.option("--overwrite", is_flag=True, help="Replace another report in DIR.")
@command
def judge(
    out: Output, run: Path, project: Path, output: Path | None, overwrite: bool
) -> dict[str, Any]:
    """Judge the readings in RUN under the limits in PROJECT."""
    result = beamhil.judge_record(
        beamhil.load_project(project, out.progress), run, output, overwrite=overwrite
    )
    return show_verdict(out, result, output)


@record.command()
@click.argument("first", type=PATH)
@click.argument("second", type=PATH)
@command
def compare(out: Output, first: Path, second: Path) -> dict[str, Any]:
    """What changed from one run to another. Exits 1 if a check stopped passing."""
    found: dict[str, Any] = beamhil.compare_runs(first, second)
    for run in found["runs"]:
        unit = f", serial number {run['serial']}" if run["serial"] else ""
        out.line(f"{run['folder']}: {run['outcome']}, {run['basis']}, {run['started']}{unit}")
    checks = sorted(
        found["checks"],
        key=lambda c: (not c["regressed"], not c["significant"], -abs(c["change"] or 0)),
    )
    remarks = {True: "changed", False: "within uncertainty", None: "not in both"}
    out.line()
    out.table(
        ("beam", "check", "first", "second", "change", "unit", ""),
        [
            (
                *(c["beam"], c["name"], *c["values"], c["change"], c["unit"]),
                "stopped passing" if c["regressed"] else remarks[c["significant"]],
            )
            for c in checks[:_MOST_ROWS]
        ],
    )
    if len(checks) > _MOST_ROWS:
        out.line(f"These are the largest {_MOST_ROWS} of {len(checks)}; --json has them all.")
    if found["channels"]:
        gain_db, phase_deg = (
            max(abs(channel[key]) for channel in found["channels"])
            for key in ("gain_change_db", "phase_change_deg")
        )
        out.line(f"\nThe channels changed by at most {gain_db:.2f} dB and {phase_deg:.1f}°.")
    return found


@record.command()
@click.argument("runs", type=PATH, nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="DIR",
    help="A folder for the page and the CSV files, or one .html or .csv file.",
)
@command
def summary(out: Output, runs: tuple[Path, ...], output: Path | None) -> dict[str, Any]:
    """Yield, Cpk, trends and outliers of many units.

    RUNS are run folders, folders of them, or wildcards. Exits 1 if a unit fails, and else 3 if one
    has no verdict or a run is left out.
    """
    from beamhil.cli.summary_view import show_summary

    found: dict[str, Any] = beamhil.summarise_runs(runs, output, progress=out.progress)
    show_summary(out, found)
    return found


@record.command()
@click.argument("run", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="The CSV file.")
@command
def export(out: Output, run: Path, output: Path) -> dict[str, Any]:
    """Write every reading in RUN as CSV."""
    rows = beamhil.export_readings(run, output)
    out.line(f"Wrote {rows:,} rows to {output}.")
    return {"rows": rows, "output": str(output)}
