"""`beamhil states`."""

from pathlib import Path
from typing import Any

import click

from beamhil.cli.framework import command
from beamhil.cli.output import Output


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--frequency-hz",
    "frequencies_hz",
    required=True,
    multiple=True,
    type=float,
    metavar="F",
    help="Repeat it for frequency banks. The first one is reported.",
)
@click.option("-o", "--output", type=click.Path(path_type=Path), metavar="FILE")
@click.option("--parameter", default="S21", show_default=True, help="The path through the part.")
@click.option(
    "--role",
    type=click.Choice(["shifter", "attenuator"]),
    help="Whether the states are phase codes or gain codes.  [default: by what moves most]",
)
@click.option(
    "--columns",
    metavar="NAMES",
    help="A table's columns, as in gain_code,phase_code,re,im, or the numbers in the names, as in "
    "code,skip. `state` makes each file a state.",
)
@click.option(
    "--where",
    multiple=True,
    metavar="VARIABLE=VALUE",
    help="In a swept MDIF or CITI file, read only this, such as temp=25. Repeatable.",
)
@command
def states(
    out: Output,
    files: tuple[Path, ...],
    frequencies_hz: tuple[float, ...],
    output: Path | None,
    parameter: str,
    role: Any,
    columns: str | None,
    where: tuple[str, ...],
) -> dict[str, Any]:
    """Read a part's measured states from S-parameter files or a table.

    FILES are files, folders or wildcards: a Touchstone file or Keysight CSV for each state, a swept
    MDIF or CITI file, or one table of codes, gains and phases. Name the result in the project as
    `states` under [board].
    """
    import numpy as np

    from beamhil.lut.core.units import hz_text, to_db
    from beamhil.lut.hardware.parts.measured import by_codes
    from beamhil.lut.hardware.parts.state_files import states_and_notes
    from beamhil.lut.hardware.parts.state_summary import summarise
    from beamhil.lut.readers.formats.touchstone import is_touchstone

    if output and is_touchstone(output):
        raise click.UsageError(f"{output}: is named like a measurement. Give -o a .json name.")
    if not all("=" in pair for pair in where):
        raise click.UsageError("--where takes VARIABLE=VALUE, such as --where temp=25.")
    fixed = dict(pair.split("=", 1) for pair in where)
    part, notes = states_and_notes(
        files, frequencies_hz, parameter, role, out.progress, columns, fixed
    )
    for note in notes:
        out.say(f"Warning: {note}")
    summary = summarise(part)
    if part.gain_labels:
        values = by_codes(part)
        rows = zip(part.gain_labels, to_db(values), np.angle(values[:, 0], deg=True), strict=True)
        out.table(
            ["gain code", "label", "mean gain dB", "ripple dB", "first phase °"],
            [(k, name, db.mean(), np.ptp(db), deg) for k, (name, db, deg) in enumerate(rows)],
        )
        what = "part of {} gain codes and {} phase codes, at its highest gain and".format(
            *values.shape
        )
    else:
        out.table(
            ["code", "label", "gain dB", "phase °"],
            [(code, s.label, s.gain_db, s.phase_deg) for code, s in enumerate(part.states)],
        )
        what = f"{part.role}, {part.parameter}"
    out.line(
        f"\nMeasured {what} at {hz_text(part.frequency_hz)}: phase range "
        f"{summary.phase_range_deg:.1f}°, largest step {summary.largest_step_deg:.1f}°, gain range "
        f"{summary.gain_ripple_db:.2f} dB."
    )
    for note in summary.notes:
        out.say(note)
    if output:
        part.save(output)
        out.say(f"Wrote {output}.")
    return part.to_json() | summary.model_dump(mode="json") | {"notes": [*notes, *summary.notes]}
