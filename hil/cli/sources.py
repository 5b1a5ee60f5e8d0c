"""`beamhil locate`, `cancel` and `follow`."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.inputs import PATH, load_inputs
from beamhil.cli.output import Output

_LINE_S = 1.0
_calibration = click.option(
    "--calibration", type=PATH, required=True, metavar="FILE", help="From `beamhil calibrate`."
)
_readings = click.option(
    "--readings", type=click.IntRange(1), metavar="N", help="[default: until Ctrl-C]"
)
_beam = click.option("--beam", metavar="NAME", help="The wanted beam. [default: the first]")


@click.command()
@click.argument("project", type=PATH)
@_calibration
@command
def locate(out: Output, project: Path, calibration: Path) -> dict[str, Any]:
    """Find where the sources are. Nothing moves."""
    from beamhil.steps.listening import where

    loaded, _, measured = load_inputs(out, project, None, calibration)
    with beamhil.open_bench(loaded, moves=False) as bench:
        found = beamhil.locate(loaded, bench, measured, out.progress)
    titles = {"angle_deg": "angle °", "uncertainty_deg": "±", "elevation_deg": "elevation °"}
    titles |= {"elevation_uncertainty_deg": "±", "level_db": "level dB", "uncertainty_db": "±"}
    if found.sources:
        keys = [key for key in titles if getattr(found.sources[0], key) is not None]
        out.table([titles[k] for k in keys], [[getattr(s, k) for k in keys] for s in found.sources])
    for source in found.sources:
        if source.ambiguous_deg:
            is_planar = source.elevation_deg is not None
            others = (where(az, el if is_planar else None) for az, el in source.ambiguous_deg)
            out.line(
                f"Ambiguous: the source at {where(source.angle_deg, source.elevation_deg)} may as "
                f"well be in a grating lobe, at {' or '.join(others)}."
            )
    count = len(found.sources)
    out.line(
        f"{count or 'No'} source{'s' * (count > 1)}, inferred from {found.readings} {found.basis} "
        f"readings. Levels are against the calibration's source, and one below about "
        f"{found.weakest_db:.0f} dB would not show."
    )
    for note in found.notes:
        out.line(note)
    return found.model_dump(mode="json")


@click.command()
@click.argument("project", type=PATH)
@_calibration
@_readings
@click.option(
    "--method",
    type=click.Choice(["all", "edge", "table"]),
    default="all",
    show_default=True,
    help="All channels, the edge PROM's rows, or the entry with the nearest notch.",
)
@click.option("--table", type=PATH, metavar="FILE", help="[default: built from the project]")
@_beam
@click.option("--wanted-source", is_flag=True, help="The beam receives a signal, however weak.")
@command
def cancel(
    out: Output,
    project: Path,
    calibration: Path,
    readings: int | None,
    method: Any,
    table: Path | None,
    beam: str | None,
    wanted_source: bool,
) -> dict[str, Any]:
    """Keep the wanted beam, with a null that follows an interferer."""
    loaded, stored, measured = load_inputs(out, project, table, calibration)
    wanted = _named(loaded, stored, beam)
    watching = _watching(
        out, lambda step: f"{step.state.replace('_', ' ')}, {step.level_db:.0f} dB"
    )
    with beamhil.open_bench(loaded, moves=False) as bench:
        given: dict[str, Any] = {"method": method, "table": stored, "beam": wanted, **watching}
        found = beamhil.cancel(
            loaded, bench, measured, readings, wanted_source=wanted_source, **given
        )
    out.line(found.message)
    if found.history:
        out.line(
            f"Median of {len(found.history):,} {found.basis} readings, with searches and dithers: "
            f"{found.median_level_db:.1f} dB, against {found.median_unnulled_db:.1f} dB with no "
            f"null (inferred). Beam {found.beam!r} lost {found.median_loss_db:z.2f} dB (predicted)."
        )
    return _as_json(found)


@click.command()
@click.argument("project", type=PATH)
@_calibration
@_readings
@_beam
@command
def follow(
    out: Output, project: Path, calibration: Path, readings: int | None, beam: str | None
) -> dict[str, Any]:
    """Steer the beam after a source: by monopulse on a CN0566, and else by sequential lobing."""
    loaded, _, measured = load_inputs(out, project, None, calibration)
    wanted = _named(loaded, None, beam)
    watching = _watching(out, lambda step: f"error {step.error_deg:+.2f}°, {step.level_db:z.1f} dB")
    with beamhil.open_bench(loaded, moves=False) as bench:
        found = beamhil.follow(loaded, bench, measured, readings, beam=wanted, **watching)
    out.line(f"{found.message} {found.readings:,} {found.basis} readings, by {found.method}.")
    return _as_json(found)


def _named(
    project: "beamhil.Project", table: "beamhil.Table | None", name: str | None
) -> "beamhil.Beam | None":
    from beamhil.lut.core.schema import suggest
    from beamhil.project.unit import built_beam

    if name is None:
        return None
    if table is not None:
        return built_beam(table.entry(name))
    beams = {beam.name: beam for beam in project.beams}
    if name not in beams:
        raise click.UsageError(f"--beam: there is no beam {name!r}. {suggest(name, [*beams][:50])}")
    return beams[name]


def _watching(out: Output, figures: Callable[[Any], str]) -> dict[str, Any]:
    """A loop's `watch` and `progress`: a line a second, in place of a bar."""
    from beamhil.steps.listening import where

    due_s, last = time.monotonic() + _LINE_S, deque[Any](maxlen=1)

    def progress(label: str, done: int, total: int) -> None:
        nonlocal due_s
        if label not in ("Cancelling", "Following"):
            out.progress(label, done, total)
        elif time.monotonic() >= due_s:
            out.idle()
            due_s, step = time.monotonic() + _LINE_S, last.pop() if last else None
            told = step and f"{where(step.angle_deg, step.elevation_deg)}, {figures(step)}"
            out.say(f"Reading {done:,}: {told or 'searching'}")

    return {"watch": last.append, "progress": progress}


def _as_json(found: Any) -> dict[str, Any]:
    from beamhil.steps.listening import step_fields

    history = [*map(step_fields, found.history)]
    return {own.name: getattr(found, own.name) for own in fields(found)} | {"history": history}
