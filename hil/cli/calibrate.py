"""`calibrate` and `trim`."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.inputs import allow_as, load_inputs, require_writable
from beamhil.cli.output import Output
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.inputs import allow_renewal, is_same_file

if TYPE_CHECKING:
    from beamhil.calibration.model.calibration import Calibration
    from beamhil.project.project import Project

_IMPORT_KEYS = (
    "values", "columns", "numbering", "via", "gain_code", "phase_code", "parameter", "probe_port"
)  # fmt: skip


@click.command()
@click.argument("project_path", metavar="PROJECT")
# An option takes a fixed number of words, so the rest of a wildcard's files arrive as arguments.
@click.argument("more_files", nargs=-1, metavar="")
@click.option("-o", "--output", metavar="FILE", help="Where to write the calibration.")
@click.option("--method", help="orthogonal, single, coded or rotating. Default: by the receiver.")
@click.option("--readings", type=int, help="The most readings for the channels. Default: 12 each.")
@click.option("--for-beams", is_flag=True, help="Also measure what the beams need, like run.")
@click.option("--states/--no-states", default=None, help="Measure the gain and phase states.")
@click.option("--patterns/--no-patterns", default=None, help="Measure element patterns.")
@click.option("--patterns-csv", metavar="FILE", help="Measure element patterns, and save them.")
@click.option("--plot", metavar="FILE", help="On a scanner: scan the plane, and draw the aperture.")
@click.option("--check", metavar="FILE", help="Only tell whether this calibration still holds.")
@click.option(
    "--from",
    "files",
    multiple=True,
    metavar="FILES...",
    help="Use no bench: import a sheet or S-parameter files. The options below are for this.",
)
@click.option(
    "--values",
    type=click.Choice(["responses", "corrections"]),
    help="What the channels do, or what to apply. Default: by the titles, or responses.",
)
@click.option("--columns", metavar="NAMES", help="Each column, as in channel,gain_db,phase_rad.")
@click.option(
    "--numbering",
    type=click.Choice(["board", "element"]),
    help="Whose numbers the channels have. Default: by the titles, or the board's.",
)
@click.option(
    "--via",
    type=click.Choice(["probe", "cable"]),
    help="How the channels were read. Default: by the project's probe.",
)
@click.option("--gain-code", type=int, help="During the readings. Default: full gain.")
@click.option("--phase-code", type=int, help="During the readings. Default: 0.")
@click.option(
    "--parameter", help="The path through a channel's file. Default: S21, or a far stronger S12."
)
@click.option("--probe-port", type=int, help="In a multiport file, counted from 1.")
@command
def calibrate(
    out: Output,
    project_path: str,
    output: str | None,
    for_beams: bool,
    patterns_csv: str | None,
    plot: str | None,
    check: str | None,
    files: tuple[str, ...],
    more_files: tuple[str, ...],
    **keys: Any,
) -> dict[str, Any]:
    """Measure each channel's gain and phase, or import them.

    The options override the project's [calibration] keys.
    """
    from beamhil.calibration.estimation.imported import imported_sense

    keys = {key: value for key, value in keys.items() if value is not None}
    choices = {key: keys.pop(key) for key in _IMPORT_KEYS if key in keys}
    if not files and (more_files or choices):
        stray = more_files[0] if more_files else "--" + next(iter(choices)).replace("_", "-")
        raise click.UsageError(f"{stray}: is unexpected without --from.")
    if files and (check or for_beams or patterns_csv or plot or keys):
        raise click.UsageError("--from measures nothing, so it takes no option of the bench's.")
    if check and (output or for_beams or patterns_csv or keys):
        raise click.UsageError("--check measures nothing new, so it takes no other option.")
    if (patterns_csv or (plot and not check)) and not keys.setdefault("patterns", True):
        needing = "--patterns-csv" if patterns_csv else "--plot"
        raise click.UsageError(f"{needing} needs patterns. Drop --no-patterns.")
    project, _, stored = load_inputs(out, project_path, None, check)
    project = _overridden(project, "calibration", keys)
    if plot:
        _require_plottable(project, plot)
    if check:
        if plot:
            beamhil.plot_aperture(project, stored, plot)
        with beamhil.open_bench(project) as bench:
            result = beamhil.check_calibration(project, bench, stored)
        out.line(f"{result.message} ({result.readings} {result.basis} readings)")
        return {"outcome": "pass" if result.holds else "fail", **asdict(result)}

    if output:
        _allow_for_bench_bank(project, output)
        allow_as("calibration.json", output)
    require_writable(output, patterns_csv)
    if files:
        calibration = beamhil.import_calibration(
            project, (*files, *more_files), progress=out.progress, **choices
        )
    else:
        with beamhil.open_bench(project) as bench:
            calibration = beamhil.calibrate(project, bench, out.progress, for_beams=for_beams)
    if output:
        calibration.save(output)
    if patterns_csv:
        beamhil.save_patterns(patterns_csv, project, calibration)
    if plot:
        beamhil.plot_aperture(project, calibration, plot)
    sense = imported_sense(calibration)
    _show(out, calibration, sense)
    written = " and ".join(path for path in (output, patterns_csv, plot) if path)
    out.line(f"Wrote {written}" if written else "Nothing was saved. Add -o FILE to keep it.")
    summary = calibration.to_json() | ({"values": sense} if sense else {})
    return {key: value for key, value in summary.items() if key != "frequencies"} | {
        "frequencies_hz": calibration.frequencies_hz.tolist(),
        "has_states": calibration.has_states,
        "has_patterns": calibration.has_patterns,
    }


def _require_plottable(project: "Project", plot: str) -> None:
    from beamhil.lut.plots.canvas import plot_format

    if project.plane is None:
        raise InputError(f"{project.source}: --plot draws a near-field scan. Add a [scanner].")
    plot_format(plot)
    require_writable(plot)


def _overridden(project: "Project", section: str, keys: dict[str, Any]) -> "Project":
    from beamhil.lut.core.schema import validate

    written = getattr(project.settings, section)
    merged = validate(type(written), written.model_dump() | keys, "The command line", section)
    return replace(project, settings=project.settings.model_copy(update={section: merged}))


def _allow_for_bench_bank(project: "Project", output: str) -> None:
    """A bank's calibration is renewed at that bank's temperature, and at no other."""
    from beamhil.project.models import bench_temperature_c

    banks, bench_c = project.settings.table.temperatures, bench_temperature_c(project)
    own_c = [
        b.temperature_c for b in banks if b.calibration and is_same_file(b.calibration, output)
    ]
    if own_c and bench_c not in own_c:
        raise InputError(
            f"{output}: is the calibration for {own_c[0]:g} °C, and the bench is at "
            f"{bench_c:g} °C. Set verify.temperature_c = {own_c[0]:g} if the unit is there, or "
            "name another file."
        )
    if own_c:
        allow_renewal(output)


def _show(out: Output, calibration: "Calibration", sense: str | None) -> None:
    doubt = "± assumed" if sense else "± 95 %"
    out.table(
        ["channel", "gain dB", doubt, "phase °", doubt, "status"],
        [
            [n, c.gain_db, c.gain_uncertainty_db, c.phase_deg, c.phase_uncertainty_deg, c.status]
            for n, c in enumerate(calibration.channels)
        ],
    )
    measured = ["channels"]
    measured += ["states"] * calibration.has_states + ["patterns"] * calibration.has_patterns
    if sense:
        out.line(f"Imported as {sense}: {', '.join(measured)}. The table shows the responses.")
    else:
        out.line(
            f"{calibration.readings} {calibration.basis} readings by the {calibration.method} "
            f"method: {', '.join(measured)}. Residual {calibration.residual_db:.1f} dB."
        )
    for note in calibration.notes:
        out.say(note)


@click.command()
@click.argument("project_path", metavar="PROJECT")
@click.argument("table_path", metavar="TABLE")
@click.option(
    "--calibration",
    "calibration_path",
    metavar="FILE",
    required=True,
    help="The calibration that the table, or its bank for the bench, was built with.",
)
@click.option("-o", "--output", metavar="FILE", required=True, help="Where to write the table.")
@click.option("--readings", type=int, help="The most readings for one beam.")
@click.option("--margin-db", type=float, help="Stop this far inside the limits. Default: 6.")
@command
def trim(
    out: Output, project_path: str, table_path: str, calibration_path: str, output: str, **keys: Any
) -> dict[str, Any]:
    """Deepen a table's nulls and notches from readings.

    The levels shown come from the readings that chose the codes. For a verdict, run verify.
    """
    from beamhil.project.models import require_trimmable

    keys = {key: value for key, value in keys.items() if value is not None}
    project, table, _ = load_inputs(out, project_path, table_path)
    calibration = beamhil.load_calibration(calibration_path)
    require_trimmable(project, table, calibration, table_path, calibration_path)
    project = _overridden(project, "trim", keys)
    allow_renewal(table_path)
    allow_as("table.json", output)
    require_writable(output)
    with beamhil.open_bench(project) as bench:
        trimmed = beamhil.trim(project, bench, table, calibration, out.progress)
    trimmed.save(output)

    entries, rows = [], []
    for before, entry in zip(table.entries, trimmed.entries, strict=True):
        steps = entry.trim[len(before.trim) :]
        kept = [step for step in steps if step.kept]
        first, last = (kept[0].levels_db, kept[-1].levels_db) if kept else ({}, {})
        note = steps[-1].note if steps else ""
        spent = steps[-1].readings if steps else 0
        rows += [[entry.name, name, first.get(name), last[name], spent, note] for name in last]
        entries.append(
            {
                "name": entry.name,
                "readings": spent,
                "changed": entry.codes != before.codes,
                "before_db": first,
                "after_db": last,
                "note": note,
            }
        )
    if rows:
        out.table(["beam", "region", "before dB", "after dB", "readings", "stopped"], rows)
    changed = sum(bool(entry["changed"]) for entry in entries)
    out.line(
        f"Changed {changed} of {len(entries)} beams in {bench.readings} {bench.basis} readings "
        f"and {bench.moves} moves. Wrote {output}"
    )
    return {
        "basis": bench.basis,
        "readings": bench.readings,
        "moves": bench.moves,
        "entries": entries,
    }
