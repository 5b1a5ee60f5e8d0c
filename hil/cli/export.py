"""`beamhil lut export`."""

from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.framework import command
from beamhil.cli.output import Output

channel_map_option = click.option(
    "--channel-map",
    metavar="MAP",
    help="Each element's board channel, on ADAR1000s 16·select + 4·chip + channel: a list such as "
    "2,3,0,1, cn0566 or stingray.  [default: the table's]",
)
mirror_phase_option = click.option(
    "--mirror-phase/--no-mirror-phase",
    default=None,
    help="Negate phase codes, as board.mirror_phase does on the bench.  [default: the table's]",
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
@command
def export(
    out: Output, table: Path, format_name: str, output: Path, **options: Any
) -> dict[str, Any]:
    """Write a table for firmware, an FPGA, a PROM programmer or a spreadsheet."""

    loaded = beamhil.load_table(table)
    beamhil.export(loaded, format_name.lower(), output, **options)
    held = "the edge PROM" if options["edge_prom"] else f"{len(loaded.entries)} entries"
    out.say(f"Wrote {output}: {held} for {loaded.channels} channels of {loaded.part}.")
    return {
        "file": str(output),
        "format": format_name.lower(),
        "entries": [{"name": entry.name, "met": entry.met} for entry in loaded.entries],
    }
