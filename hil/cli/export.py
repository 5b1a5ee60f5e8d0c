"""`beamhil lut export`."""

from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.inputs import PATH, load_inputs
from beamhil.cli.output import Output

channel_map_option = click.option(
    "--channel-map",
    metavar="MAP",
    help="Each element's board channel: a list such as 2,3,0,1, or for ADAR1000s cn0566 or "
    "stingray.  [default: the table's]",
)
mirror_phase_option = click.option(
    "--mirror-phase/--no-mirror-phase",
    default=None,
    help="Negate phase codes, as board.mirror_phase does on the bench.  [default: the table's]",
)
sources_option = click.option(
    "--sources",
    metavar="NAMES",
    help="HFSS's name for each element: a pattern such as Port{n}:1, or a source list or "
    "exportelement.txt that has them.  [default: {n}:1]",
)


class _FormatOption(click.Option):
    """Lists the registered formats, which are imported only when the help is shown."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        from beamhil.lut.exports import FORMATS

        self.help = f"One of: {', '.join(FORMATS)}."
        return super().get_help_record(ctx)


def _integer(text: str) -> int:
    try:
        return int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        raise click.BadParameter(f"write {text!r} as a number, such as 0x08004000.") from None


@click.command()
@click.argument("table", type=click.Path(path_type=Path))
@click.option("--format", "format_name", cls=_FormatOption, required=True, metavar="FORMAT")
@click.option("-o", "--output", required=True, type=click.Path(path_type=Path), metavar="FILE")
@click.option("--edge-prom", is_flag=True, help="Write the edge PROM's rows (csv, mem, coe, mif).")
@click.option("--address", type=_integer, metavar="N", help="The load address (ihex, srec).")
@click.option("--prefix", metavar="NAME", help="Starts every C name.  [default: beamhil_table]")
@channel_map_option
@mirror_phase_option
@click.option(
    "--by-channel", is_flag=True, help="List codes as the board takes them, not by element."
)
@click.option("--beam", metavar="NAME", help="Only this entry (weights, hfss).")
@sources_option
@click.option(
    "--project", type=PATH, metavar="FILE", help="Work the weights out anew (weights, hfss)."
)
@click.option("--calibration", type=PATH, metavar="FILE", help="The table's, with --project.")
@command
def export(
    out: Output,
    table: Path,
    format_name: str,
    output: Path,
    project: Path | None,
    calibration: Path | None,
    **options: Any,
) -> dict[str, Any]:
    """Write a table for firmware, an FPGA, a PROM programmer or a spreadsheet.

    The same table and options give the same bytes. With --format c, an output that ends in .c is a
    source file and any other a header. With --format weights, one that ends in .mat is for MATLAB.

    JSON: file, format, and entries[] with name and met.
    """

    if calibration and not project:
        raise click.UsageError("--calibration needs --project. Add it.")
    if project and format_name.lower() not in ("weights", "hfss"):
        raise click.UsageError("--project is for the formats weights and hfss. Leave it out.")
    if project:
        from beamhil.lut.readers.hfss_sources import sources_of_patterns
        from beamhil.steps.table import with_weights

        inputs = load_inputs(out, project, table, calibration, exactly=True)
        loaded = with_weights(*inputs)
        if format_name.lower() == "hfss" and not options["sources"]:
            options["sources"] = sources_of_patterns(inputs[0].array) or None
    else:
        loaded = beamhil.load_table(table)
    beamhil.export(loaded, format_name.lower(), output, **options)
    held = "the edge PROM" if options["edge_prom"] else f"{len(loaded.entries)} entries"
    held = repr(options["beam"]) if options["beam"] else held
    out.say(f"Wrote {output}: {held} for {loaded.channels} channels of {loaded.part}.")
    if format_name.lower() in ("weights", "hfss"):
        states = f"calibration {loaded.calibration}" if loaded.calibration else "nominal states"
        out.say(f"The weights are predicted from {states}.")
    return {
        "file": str(output),
        "format": format_name.lower(),
        "entries": [{"name": entry.name, "met": entry.met} for entry in loaded.entries],
    }
