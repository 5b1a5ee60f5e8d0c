"""`beamhil push`, `read` and `scan`."""

import math
import time
from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.by_hand import by_hand_options, is_by_hand, table_for
from beamhil.cli.framework import command
from beamhil.cli.inputs import PATH, require_writable
from beamhil.cli.output import Output

_calibration = click.option("--calibration", type=PATH, help="For a beam that no table gives.")


@click.command()
@click.argument("project", type=PATH)
@click.argument("table", type=PATH, required=False)
@click.option("--beam", metavar="NAME", help="The entry to load, if there are several.")
@click.option(
    "--hold-s",
    type=click.FloatRange(0, 1e6),
    default=0.0,
    help="Stay connected this long. Transmit channels go off on leaving.",
)
@click.option("--ram", is_flag=True, help="Store every entry in the beam RAM, and recall one.")
@_calibration
@by_hand_options
@command
def push(
    out: Output,
    project: Path,
    table: Path | None,
    beam: str | None,
    hold_s: float,
    ram: bool,
    calibration: Path | None,
    **by_hand: Any,
) -> dict[str, Any]:
    """Load a beam into the board: a table's entry, the project's beam, or one given here.

    JSON: name, gain_codes, phase_codes, simulated, and ram, the names by their position there.
    """

    if math.isnan(hold_s):
        raise click.UsageError("--hold-s is not a number. Give seconds.")
    names = [beam] if beam and not ram else []
    loaded, stored, _ = table_for(out, project, table, calibration, names, by_hand)
    entry = beamhil.push(loaded, stored, beam, lambda: time.sleep(hold_s), ram=ram)
    in_ram = [one.name for one in stored.entries] if ram else []
    codes = zip(entry.gain_codes, entry.phase_codes, strict=True)
    out.table(("element", "gain code", "phase code"), [(n, *pair) for n, pair in enumerate(codes)])
    simulated = loaded.basis == "simulated"
    out.line(f"Loaded {entry.name!r} into the {'simulated ' * simulated}board.")
    if ram:
        out.line(f"The beam RAM holds the table's entries in positions 0 to {len(in_ram) - 1}.")
    if loaded.part.mode == "tx":
        now = "off again"
        if loaded.capabilities("board").idles_by_gain:
            now = "at the gain code that [board] states as the least, and not switched off"
        out.say(f"The transmit channels are {now}; --hold-s keeps them on for a time.")
    fields = entry.model_dump(mode="json", include={"name", "gain_codes", "phase_codes"})
    outcome = "pass" if table or entry.met else "fail"
    return {"outcome": outcome, "simulated": simulated, **fields, "ram": in_ram}


@click.command()
@click.argument("project", type=PATH)
@click.argument("table", type=PATH, required=False)
@click.option("--beam", metavar="NAME", help="The entry, or the project's beam, to load first.")
@click.option("--count", type=click.IntRange(1, 100_000), default=1, help="How many readings.")
@_calibration
@by_hand_options
@command
def read(
    out: Output,
    project: Path,
    table: Path | None,
    beam: str | None,
    count: int,
    calibration: Path | None,
    **by_hand: Any,
) -> dict[str, Any]:
    """Read the receiver, with the board as it is or with a beam. Nothing moves.

    JSON: basis, name and readings; and frequency_hz, level_db, phase_deg and a CN0566's
    monopulse_error, for the last reading and for each in levels[].
    """
    from beamhil.steps.load import entry_to_load

    entry = None
    if table or beam or is_by_hand(by_hand):
        loaded, stored, _ = table_for(
            out, project, table, calibration, [beam] if beam else [], by_hand
        )
        entry = entry_to_load(stored, beam)
    elif calibration:
        raise click.UsageError("--calibration is for a beam's codes. Add --steer-deg or --beam.")
    else:
        loaded = beamhil.load_project(project, out.progress)
        if loaded.part.mode == "tx" or loaded.capabilities("board").simulated:
            out.say("This board keeps no beam between commands. Add --steer-deg or --beam.")
    levels = []
    with beamhil.open_bench(loaded, moves=False) as bench:
        for done in range(count):
            codes = entry.codes if entry and not done else None
            frequency_hz = entry.beam.frequency_hz if entry else None
            levels.append(beamhil.read_level(loaded, bench, codes, frequency_hz))
            out.progress("Reading", done + 1, count)
    titles = {"level_db": "level dB", "phase_deg": "phase °", "monopulse_error": "monopulse error"}
    shown = [key for key in titles if getattr(levels[0], key) is not None]
    out.table(
        [titles[key] for key in shown], [[getattr(own, key) for key in shown] for own in levels]
    )
    out.line(f"{count:,} {bench.basis} reading{'s' * (count > 1)}, in the receiver's units.")
    listed = [own.model_dump() for own in levels]
    return {
        "basis": bench.basis,
        "name": entry and entry.name,
        "readings": count,
        **listed[-1],
        "levels": listed,
    }


@click.command()
@click.argument("project", type=PATH)
@click.argument("table", type=PATH, required=False)
@click.option("-o", "--output", type=PATH, help="The CSV file for the readings.")
@click.option("--beam", multiple=True, metavar="NAME", help="An entry to scan. [default: all]")
@click.option("--from-deg", type=float, help="[default: the array's front half]")
@click.option("--to-deg", type=float)
@click.option("--step-deg", type=float, help="[default: 1, or less on a long array]")
@click.option("--elevation-from-deg", type=float, help="Makes the scan a raster.")
@click.option("--elevation-to-deg", type=float)
@click.option("--calibration", type=PATH, help="Makes an electronic scan more exact.")
@click.option("--plot", type=PATH, metavar="FILE", help="A picture: .png, .svg or .pdf.")
@by_hand_options
@command
def scan(
    out: Output,
    project: Path,
    table: Path | None,
    output: Path | None,
    beam: tuple[str, ...],
    calibration: Path | None,
    plot: Path | None,
    **grid: Any,
) -> dict[str, Any]:
    """Measure the patterns of a table's beams, of the project's, or of one that is given here.

    A scan that breaks off leaves what it read beside the output, as .partial.csv.

    JSON: basis, scan, readings, and each cut's metrics in beams[].
    """

    if output is not None and output.is_dir():
        raise click.UsageError(f"{output}: is a folder. Give -o the name of a CSV file.")
    if plot is not None:
        from beamhil.lut.plots.canvas import plot_format

        plot_format(plot)
    loaded, codes, stored = table_for(out, project, table, calibration, beam, grid)
    require_writable(output, plot)
    rows = grid["elevation_from_deg"], grid["elevation_to_deg"]
    with beamhil.open_bench(loaded) as bench:
        found = beamhil.scan(
            loaded,
            bench,
            codes,
            beam,
            span_deg=(grid["from_deg"], grid["to_deg"]),
            elevation_span_deg=None if rows == (None, None) else rows,
            step_deg=grid["step_deg"],
            calibration=stored,
            rescue=output and output.with_name(f"{output.stem}.partial.csv"),
            progress=out.progress,
        )
        if output is not None:
            found.save(output)
    if plot is not None:
        beamhil.plot_scan(loaded, found, codes, stored, plot)
    cuts = found.cuts()
    keys = ("name", "frequency_hz", "peak_deg", "peak_db", "hpbw_deg", "sidelobe_db")
    out.table(
        ("beam", "GHz", "peak °", "peak dB", "width °", "sidelobe dB"),
        [[cut[k] / 1e9 if k == "frequency_hz" else cut[k] for k in keys] for cut in cuts],
    )
    where = f"Written to {output}." if output else "Add -o FILE to keep them."
    where += f" The plot is {plot}." * bool(plot)
    out.line(f"{bench.readings:,} {found.basis} readings, {found.kind} scan. {where}")
    return {"basis": found.basis, "scan": found.kind, "readings": bench.readings, "beams": cuts}
