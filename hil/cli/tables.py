"""`beamhil lut build`, `show`, `diff` and `check`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import beamhil
from beamhil.cli.coverage_view import (
    coverage_json,
    coverage_verdict,
    print_coverage,
    require_plottable,
)
from beamhil.cli.framework import command
from beamhil.cli.inputs import (
    PATH,
    allow_as,
    load_inputs,
    require_tolerance,
    require_writable,
    trials_option,
)
from beamhil.cli.monopulse_view import print_monopulse
from beamhil.cli.output import Output

if TYPE_CHECKING:
    from beamhil.lut.tables.table import Entry, Table

_MOST_ROWS = 2000
_MOST_NOTES = 20

_calibration_option = click.option(
    "--calibration", type=PATH, metavar="FILE", help="From `beamhil calibrate`."
)
_plot_option = click.option(
    "--plot", type=PATH, metavar="FILE", help="Draw the families' coverage: .png, .svg or .pdf."
)


@click.command()
@click.argument("project", type=PATH)
@click.option("-o", "--output", required=True, type=PATH, metavar="TABLE")
@_calibration_option
@_plot_option
@command
def build(
    out: Output, project: Path, output: Path, calibration: Path | None, plot: Path | None
) -> dict[str, Any]:
    """Choose integer codes for every beam.

    The table is written even if it misses a limit, and the exit status is then 1.

    JSON: the table's own fields, with met and unjudged in each entry, and missed, image_bytes,
    left_out, file, and out_of_reach, the entries that the firmware's look-up cannot return.
    """
    from beamhil.lut.exports.look_up import out_of_reach, warn_of_entries_out_of_reach

    loaded, _, measured = load_inputs(out, project, None, calibration)
    allow_as("table.json", output)
    require_writable(output)
    require_plottable(plot, loaded.codebooks(), output)
    table = beamhil.build_table(loaded, measured, out.progress)
    table.save(output)
    _print_figures(out, table.entries)
    print_monopulse(out, table.entries[:_MOST_ROWS])
    _print_yields(out, table.entries)
    _print_edge_prom(out, table, table.entries)
    print_coverage(out, table)
    if left_out := loaded.left_out:
        asked = left_out + len(loaded.beams)
        out.say(f"Left out {left_out} of {asked} beams, whose notch is too near the beam.")
    result = _result(table, table.entries) | {"file": str(output), "left_out": left_out}
    warn_of_entries_out_of_reach(table)
    result["out_of_reach"] = [table.entries[k].name for k in out_of_reach(table)]
    out.say(f"Wrote {output}: {_summary(table)}.")
    if plot:
        beamhil.plot_coverage(loaded, table, plot, measured)
        out.say(f"Wrote {plot}.")
    return result | _verdict(out, table.entries) | coverage_verdict(out, table)


@click.command()
@click.argument("table", type=PATH)
@click.argument("names", nargs=-1)
@click.option("--codes", is_flag=True, help="List the codes, as for named entries.")
@command
def show(out: Output, table: Path, names: tuple[str, ...], codes: bool) -> dict[str, Any]:
    """Show a table's figures, and the codes of the entries in NAMES."""
    from beamhil.lut.core.units import hz_text

    loaded = beamhil.load_table(table)
    entries = [loaded.entry(name) for name in names] or loaded.entries
    made_with = f"calibration {loaded.calibration}" if loaded.calibration else "nominal states"
    out.line(f"{_summary(loaded)}, at {hz_text(loaded.target.frequency_hz)}, from {made_with}.\n")
    _print_figures(out, entries)
    print_monopulse(out, entries[:_MOST_ROWS])
    _print_yields(out, entries)
    if codes or names or len(entries) == 1:
        _print_codes(out, loaded, entries)
    _print_edge_prom(out, loaded, entries)
    if not names:
        print_coverage(out, loaded)
    for entry in entries[:_MOST_ROWS]:
        for note in _notes(entry):
            out.line(f"{entry.name}: {note}")
    _say_unjudged(out, entries)
    return _result(loaded, entries)


@click.command()
@click.argument("before", type=PATH)
@click.argument("after", type=PATH)
@command
def diff(out: Output, before: Path, after: Path) -> dict[str, Any]:
    """Compare two tables. The exit status is 1 if they differ.

    It compares the hardware, the calibration, each entry's request, codes and place, each family's
    crossover and the edge PROM's rows.

    JSON: same, header, added, removed, moved, changed[] and edge_prom.
    """

    found = beamhil.diff_tables(beamhil.load_table(before), beamhil.load_table(after))
    for key, (old, new) in found.header.items():
        out.line(f"{key}: {old or 'none'} → {new or 'none'}")
    for what in ("added", "removed", "moved"):
        if names := getattr(found, what):
            more = f" and {len(names) - _MOST_NOTES} more" if len(names) > _MOST_NOTES else ""
            out.line(f"{what}: {', '.join(names[:_MOST_NOTES])}{more}")
    for change in found.changed:
        out.line(f"changed: {change.name}")
        if change.request:
            out.line(f"  request: {', '.join(change.request)}")
        for own in change.codes:
            pairs = ("gain", own.gain_code), ("phase", own.phase_code)
            moves = [f"{what} code {old} → {new}" for what, (old, new) in pairs if old != new]
            out.line(f"  element {own.element}: {', '.join(moves)}")
        for name, (old, new) in change.figures.items():
            out.line(f"  {name}, predicted: {old:.2f} → {new:.2f}")
    for row in found.edge_prom:
        out.line(f"edge PROM: {row}")
    if found.same:
        out.line("The tables have the same hardware, requests and codes.")
    outcome = {"outcome": "pass" if found.same else "fail", "same": found.same}
    return outcome | {"basis": "predicted"} | found.model_dump(mode="json")


@click.command()
@click.argument("table", type=PATH)
@click.argument("project", type=PATH, required=False)
@_calibration_option
@click.option("--memory-bytes", type=click.IntRange(min=1), metavar="N", help="Room for the image.")
@_plot_option
@trials_option
@command
def check(
    out: Output,
    table: Path,
    project: Path | None,
    calibration: Path | None,
    memory_bytes: int | None,
    plot: Path | None,
    trials: int | None,
) -> dict[str, Any]:
    """Check that a table is whole, fits its memory and meets its limits.

    With PROJECT, the figures are predicted again from the codes, against the project's present
    limits. Without it, they are the stored ones.

    The exit status is 1 for a violation, and 2 for a table that is damaged, too large, or made for
    other hardware or another calibration. JSON: as for `lut build`, with problems.
    """
    from beamhil.lut.exports.image import require_fit
    from beamhil.lut.tables.check import edge_prom_problems

    loaded = beamhil.load_table(table)
    if project is None:
        if calibration or trials or plot:
            flag = "--calibration" if calibration else "--trials" if trials else "--plot"
            raise click.UsageError(f"{flag} needs the project. Give it after the table.")
        require_fit(loaded, memory_bytes, None, str(table))
        problems = edge_prom_problems(loaded)
        problems += [f"Entry {e.name!r} has no figures." for e in loaded.entries if not e.chosen]
        out.say("These are the stored figures. Give the project to predict them from the codes.")
    else:
        wanted, _, measured = load_inputs(out, project, None, calibration)
        limits = wanted.settings.table
        require_fit(loaded, memory_bytes or limits.memory_bytes, limits.max_entries, str(table))
        require_plottable(plot, wanted.codebooks(loaded.coverage or ()), table)
        loaded, problems = beamhil.check_table(
            wanted, loaded, measured, out.progress, str(table), trials
        )
        require_tolerance((entry.beam for entry in loaded.entries), trials)
        if plot:
            beamhil.plot_coverage(wanted, loaded, plot, measured)
            out.say(f"Wrote {plot}.")
    if missed := [entry for entry in loaded.entries if not entry.met]:
        _print_figures(out, missed)
    _print_yields(out, loaded.entries, with_notes=True)
    print_coverage(out, loaded)
    out.line(f"{_summary(loaded)}.")
    verdict = _verdict(out, loaded.entries, with_notes=False) | coverage_verdict(out, loaded)
    _say_some(out, problems, "problems; --json lists them all")
    verdict |= {"outcome": "fail"} if problems else {}
    return _result(loaded, loaded.entries) | verdict | {"problems": problems}


def _say_some(out: Output, messages: list[str], rest: str) -> None:
    for message in messages[:_MOST_NOTES]:
        out.say(message)
    if len(messages) > _MOST_NOTES:
        out.say(f"There are {len(messages) - _MOST_NOTES} more {rest}.")


def _summary(table: "Table") -> str:
    from beamhil.lut.exports.image import image_size

    entries = f"{len(table.entries)} {'entry' if len(table.entries) == 1 else 'entries'}"
    prom = f" and {len(table.edge_prom.rows)} edge PROM rows" if table.edge_prom else ""
    return f"{entries}{prom} for {table.target.board}, {image_size(table)} bytes as an image"


def _result(table: "Table", entries: Sequence["Entry"]) -> dict[str, Any]:
    from beamhil.lut.exports.image import image_size

    header = table.model_dump(mode="json", exclude_none=True, exclude={"entries", "kind", "format"})
    listed = [
        e.model_dump(mode="json", exclude_none=True) | {"met": e.met, "unjudged": list(e.unjudged)}
        for e in entries
    ]
    header |= {"basis": "predicted", "image_bytes": image_size(table)} | coverage_json(table)
    return header | {"entries": listed, "unjudged": _unjudged(entries)}


def _unjudged(entries: Sequence["Entry"]) -> dict[str, list[str]]:
    return {entry.name: list(entry.unjudged) for entry in entries if entry.unjudged}


def _say_unjudged(out: Output, entries: Sequence["Entry"]) -> None:
    from beamhil.lut.beams.limits import unjudged_text

    if unjudged := _unjudged(entries):
        out.say(unjudged_text(unjudged))


def _notes(entry: "Entry") -> tuple[str, ...]:
    notes = (entry.unreachable, *entry.notes) if entry.unreachable else entry.notes
    if step := entry.last_read:
        levels = "; ".join(f"{name} {level:.2f} dB" for name, level in step.levels_db.items())
        notes += (f"Predicted levels are from before the trim. After it, {step.basis}: {levels}.",)
    return notes


def _verdict(out: Output, entries: Sequence["Entry"], with_notes: bool = True) -> dict[str, Any]:
    missed = [entry for entry in entries if not entry.met]
    notes = [f"{entry.name}: {note}" for entry in missed or entries for note in _notes(entry)]
    if with_notes:
        _say_some(out, notes, "notes; `lut show` lists them")
    if missed:
        out.say(f"Predicted to miss a limit: {len(missed)} of {len(entries)} entries.")
    elif _unjudged(entries):
        out.say("No entry is predicted to miss a limit, but some limits cannot be predicted.")
    else:
        out.say("Every entry is predicted to meet its limits.")
    _say_unjudged(out, entries)
    return {"outcome": "fail" if missed else "pass", "missed": [entry.name for entry in missed]}


def _print_figures(out: Output, entries: Sequence["Entry"]) -> None:
    if out.as_json:
        return
    is_long = sum(len(entry.chosen) for entry in entries) > _MOST_ROWS
    rows: list[tuple[object, ...]] = []
    for entry in sorted(entries, key=lambda entry: entry.met) if is_long else entries:
        if len(rows) >= _MOST_ROWS:
            break
        ideal, rounded = ({p.name: p for p in own} for own in (entry.ideal, entry.rounded))
        for k, own in enumerate(entry.chosen):
            outcome = None if own.limit is None else "pass" if own.met else "fail"
            before = (one.get(own.name) for one in (ideal, rounded))
            values = own.limit, *(one and one.value_beside(own) for one in before), own.value
            name = own.name + (f", worst {own.off_beam_deg:.1f}° off" if own.off_beam_deg else "")
            rows.append(("" if k else entry.name, name, *values, own.unit, outcome))
        rows += [("", name, *[None] * 5, "not judged") for name in entry.unjudged]
    out.table(["entry", "predicted", "limit", "ideal", "rounded", "chosen", "", ""], rows)
    if is_long:
        out.line("That is only the start, with misses first. Name entries to `lut show` the rest.")
    out.line()


def _print_yields(out: Output, entries: Sequence["Entry"], with_notes: bool = False) -> None:
    found = [(entry, entry.yield_estimate) for entry in entries if entry.yield_estimate]
    for entry, own in sorted(found, key=lambda pair: pair[1].overall.fraction)[:_MOST_NOTES]:
        notes = own.notes(entry.beam.tolerance) if with_notes else ()
        out.line(" ".join([f"{entry.name}: {own.text}", *notes]))
    if len(found) > _MOST_NOTES:
        out.line(f"Those are the lowest of {len(found)} yields; --json lists them all.")


def _print_codes(out: Output, table: "Table", entries: Sequence["Entry"]) -> None:
    def text(code: int, labels: tuple[str, ...] | None) -> object:
        return f"{code} ({labels[code]})" if labels else code

    rows = [
        ("" if n else e.name, n, text(gain, table.gain_labels), text(phase, table.phase_labels))
        for e in entries
        for n, (gain, phase) in enumerate(zip(e.gain_codes, e.phase_codes, strict=True))
    ]
    out.table(["entry", "element", "gain code", "phase code"], rows)
    out.line()


def _print_edge_prom(out: Output, table: "Table", entries: Sequence["Entry"]) -> None:
    names = {entry.name for entry in entries}
    pairs = table.edge_prom.in_order() if table.edge_prom else []
    rows = [
        (
            *(item.beam, row.lobe, row.c, -row.phi_deg if item.mirror else row.phi_deg),
            *(item.from_deg, item.to_deg, "{}, {}".format(*item.gain_codes)),
            *("{}, {}".format(*item.phase_codes), item.before_db, item.after_db),
            item.highest_sidelobe_db,
        )
        for row, item in pairs
        if item.beam in names
    ]
    if rows:
        out.line(
            "Edge PROM. Codes are the first element's and the last's; levels are predicted dB."
        )
        headers = "beam,row,C,φ °,from °,to °,gain,phase,before,after,highest".split(",")  # noqa: SIM905
        out.table(headers, rows[:_MOST_ROWS])
        out.line()
