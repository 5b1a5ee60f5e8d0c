"""`beamhil demo`, `run` and `verify`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.inputs import PATH, load_inputs
from beamhil.cli.output import Output
from beamhil.cli.verdict_view import duration_text, show_assumptions, show_verdict

_overwrite = click.option("--overwrite", is_flag=True, help="Discard an earlier run in DIR.")


def _recorded(body: Callable[..., None]) -> Callable[..., None]:
    """The options that `run` and `verify` share."""
    for option in (
        click.option("--dry-run", is_flag=True, help="Only predict the time, and what stays open."),
        _overwrite,
        click.option("--resume", is_flag=True, help="Go on with an interrupted run in DIR."),
        click.option("--serial", help="The unit's serial number, in place of board.serial."),
        click.option("--calibration", type=PATH, metavar="FILE", help="A stored calibration."),
        click.option("-o", "--output", type=PATH, metavar="DIR", help="Where the record goes."),
    ):
        body = option(body)
    return body


@click.command()
@click.option("-o", "--output", type=PATH, metavar="DIR", help="[default: a new beamhil-demo]")
@_overwrite
@command
def demo(out: Output, output: Path | None, overwrite: bool) -> dict[str, Any]:
    """The whole job on a built-in simulated bench."""
    from beamhil.runner.demo import run_demo

    result, folder = run_demo(output, overwrite, out.progress)
    return show_verdict(out, result, folder)


@click.command()
@click.argument("project", type=PATH)
@_recorded
@command
def run(out: Output, **options: Any) -> dict[str, Any]:
    """Calibrate, choose codes, trim and verify.

    A resumed run loses at most the reading in flight, and only the project's addresses may have
    changed. Resuming a finished run measures nothing: it repeats the verdict, and rewrites any
    damaged file. Two runs cannot share a folder, nor, on one computer, a device's address.

    A dry run tries a small job on the simulator, and estimates a large one from its plan. Its JSON
    has readings, moves, time_s, steps[], unsettled[] and assumptions[].
    """
    if options["output"] is None and not options["dry_run"]:
        raise click.UsageError("Missing option -o DIR, the folder for the table and the report.")
    return _measure(out, table=None, **options)


@click.command()
@click.argument("project", type=PATH)
@click.argument("table", type=PATH)
@_recorded
@command
def verify(out: Output, **options: Any) -> dict[str, Any]:
    """Measure a table as it is, and judge it."""
    if options["output"] is None and (options["resume"] or options["overwrite"]):
        raise click.UsageError("--resume and --overwrite need -o DIR.")
    return _measure(out, **options)


def _measure(
    out: Output,
    project: Path,
    table: Path | None,
    output: Path | None,
    calibration: Path | None,
    serial: str | None,
    resume: bool,
    overwrite: bool,
    dry_run: bool,
) -> dict[str, Any]:
    from dataclasses import asdict

    from beamhil.records.store import utc_now

    loaded, codes, measured = load_inputs(out, project, table, calibration, serial=serial)
    given: dict[str, Any] = {"table": codes, "calibration": measured, "progress": out.progress}
    if dry_run:
        from beamhil.runner.dry_run import rehearse_verdict

        rehearsal = rehearse_verdict(loaded, **given)
        costs = rehearsal.costs
        total = {
            key: sum(getattr(c, key) for c in costs) for key in ("readings", "moves", "time_s")
        }
        steps = [asdict(cost) for cost in costs]
        rows = [
            (row["step"], row["readings"], row["moves"], duration_text(row["time_s"]))
            for row in (*steps, {"step": "in all", **total})
        ]
        out.table(("step", "readings", "moves", "bench time"), rows)
        how = "from the plan" if rehearsal.is_estimate else "by a dry run on the simulator"
        out.line(f"Predicted {how}, at the speeds in [sim] and the devices' sections.")
        show_assumptions(out, rehearsal.assumptions, "A verdict will assume about this:")
        for unsettled in rehearsal.unsettled:
            out.say(unsettled.text)
        return {
            "basis": "predicted",
            "dry_run": True,
            **total,
            "steps": steps,
            "unsettled": [one.as_dict() for one in rehearsal.unsettled],
            "assumptions": [one.model_dump(mode="json") for one in rehearsal.assumptions],
        }
    if output is None:
        with beamhil.open_bench(loaded) as bench:
            result = beamhil.verify(loaded, bench, **given)
    else:
        began = utc_now()
        result = beamhil.run(loaded, output, resume=resume, overwrite=overwrite, **given)
        if result.finished and result.finished < began:
            out.say(f"Nothing was measured: {output} holds a run that ended at {result.finished}.")
    return show_verdict(out, result, output)
