"""`beamhil live`."""

from pathlib import Path
from typing import Any

import click

from beamhil.cli.framework import command
from beamhil.cli.inputs import PATH, load_inputs, require_writable
from beamhil.cli.output import Output


@click.command()
@click.argument("project", type=PATH, required=False)
@click.option("--calibration", type=PATH, metavar="FILE", help="To start with.")
@click.option("--table", type=PATH, metavar="FILE", help="Its entries are offered as they are.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="[default: any free one]")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--open", "opens", is_flag=True, help="Open the page in your browser.")
@click.option(
    "-o",
    "--output",
    type=PATH,
    default="beamhil-live",
    show_default=True,
    metavar="DIR",
    help="Where calibrations and runs go.",
)
@command
def live(
    out: Output,
    project: Path | None,
    calibration: Path | None,
    table: Path | None,
    port: int,
    host: str,
    opens: bool,
    output: Path,
) -> dict[str, Any]:
    """The bench in a browser, until Ctrl-C. With no PROJECT it is simulated."""
    import webbrowser

    from beamhil.web.access import is_loopback
    from beamhil.web.live import demo_inputs, opened

    if project is None and (calibration or table):
        raise click.UsageError("--calibration and --table need their PROJECT.")
    loaded, stored, measured = (
        load_inputs(out, project, table, calibration, exactly=bool(table))
        if project
        else demo_inputs()
    )
    require_writable(output / "run-0")
    with opened(loaded, stored, measured, output, host, port) as (address, desk):
        out.idle()
        if not is_loopback(host):
            out.say("Other computers can reach this page, and its token travels unencrypted.")
        kind = "simulated" if loaded.basis == "simulated" else "real"
        out.say(f"The {kind} bench is at this address. Ctrl-C stops.")
        (out.say if out.as_json else out.line)(address)
        if opens:
            webbrowser.open(address)
        desk.serve_forever()
    out.say("Stopped serving.")
    return {"outcome": "aborted"}
