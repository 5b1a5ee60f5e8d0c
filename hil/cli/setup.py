"""`beamhil init` and `beamhil doctor`: setting up a bench."""

from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.output import Output
from beamhil.cli.room_view import show_room
from beamhil.cli.verdict_view import show_assumptions


@click.command()
@click.option(
    "-o",
    "--output",
    type=Path,
    default="project.toml",
    show_default=True,
    help="The file to write.",
)
@click.option("--board", default="sim", show_default=True, help="Such as adar1000, cn0566, serial.")
@click.option("--receiver", help="Such as vna, analyzer, power_meter. [default: the board's own]")
@click.option("--positioner", help="Such as rotctld, grbl, manual, none. [default: sim or none]")
@click.option("--scanner", help="grbl, marlin, manual or sim, in place of a positioner.")
@click.option("--board-address", help="Such as ip:HOST or a serial port.")
@click.option("--receiver-address", help="Such as TCPIP0::HOST::5025::SOCKET.")
@click.option("--positioner-address", help="Such as HOST:4533 or a serial port.")
@click.option("--scanner-address", help="A serial port.")
@click.option("--frequency-hz", type=float, help="[default: 10.3e9, or what suits the hardware]")
@click.option("--elements", type=int, help="Elements in a line. [default: 8, or all of a kit's]")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@command
def init(out: Output, output: Path, force: bool, **choices: Any) -> dict[str, Any]:
    """Write a commented project for your bench.

    With no options it is for the simulator, and runs as written.

    JSON: project, and missing, the address keys that are still to be filled in.
    """
    from beamhil.project.template import write_template

    missing = write_template(output, force=force, **choices)
    out.line(f"Wrote {output}.")
    if missing:
        out.line(f"Fill in {', '.join(missing)}, or try it with `beamhil sim serve`.")
    out.line(f"Next: `beamhil doctor {output}`, then `beamhil run {output} -o run`.")
    return {"project": str(output), "missing": missing}


@click.command()
@click.argument("project", type=Path)
@command
def doctor(out: Output, project: Path) -> dict[str, Any]:
    """Check the bench, and say how to fix what is wrong.

    It steps every channel through a few states, and turns the positioner by up to 30°, or
    moves the scanner over the array. A board in transmit mode transmits.

    Swapped channels show only with a positioner or a scanner, and swaps between the rows of a
    planar array need a second axis. From power alone the phase sign needs a positioner too, and on
    a symmetric array a mirrored sign then looks like reversed channels. A weak channel is marginal
    from 6 dB below the median, and fails from 20 dB.

    JSON: outcome, basis, readings, room, assumptions[], and checks[] with name, outcome, message
    and details. A check that stands in a limit's way is marginal, and its details have unsettled[]:
    text, the key to change with its value, and the checks[] that it concerns.
    """
    import textwrap

    diagnosis = beamhil.diagnose(beamhil.load_project(project, out.progress), out.progress)
    wrapped = textwrap.TextWrapper(72, break_on_hyphens=False).fill
    rows = [(f.name, f.outcome, wrapped(f.message)) for f in diagnosis.findings]
    out.table(("check", "outcome", "finding"), rows)
    if diagnosis.room:
        show_room(out, diagnosis.room)
    show_assumptions(out, diagnosis.assumptions, "A verdict will assume:")
    but = ", but some limits cannot be settled" * any(
        "unsettled" in f.details for f in diagnosis.findings
    )
    out.line(f"{diagnosis.outcome}: {diagnosis.readings} {diagnosis.basis} readings{but}")
    if mistakes := [f.message for f in diagnosis.findings if f.details.get("bad_input")]:
        raise beamhil.InputError("\n".join(f"{project}: {message}" for message in mistakes))
    return diagnosis.as_dict()
