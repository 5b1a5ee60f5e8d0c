"""`beamhil firmware`."""

from pathlib import Path
from typing import Any

import click

import beamhil
from beamhil.cli.export import channel_map_option, mirror_phase_option
from beamhil.cli.framework import command
from beamhil.cli.output import Output
from beamhil.lut.core.inputs import allow_renewal


@click.command()
@click.argument("table", required=False, type=click.Path(path_type=Path))
@click.option("-o", "--output", type=click.Path(path_type=Path), metavar="DIR", help="The folder.")
@channel_map_option
@mirror_phase_option
@click.option(
    "--upload",
    type=click.Path(path_type=Path),
    metavar="PROJECT",
    help="Send TABLE to this project's serial board, which plays it until it is reset.",
)
@command
def firmware(
    out: Output,
    table: Path | None,
    output: Path | None,
    channel_map: str | None,
    mirror_phase: bool | None,
    upload: Path | None,
) -> dict[str, Any]:
    """Write C sources that play a table, for make or CMake, and its look-up in Verilog.

    With no TABLE they play a small example. Run it again to change the table: files that you may
    have edited are kept.

    JSON: folder, written, kept, example, image_bytes and, after an upload, uploaded.
    """
    from beamhil.lut.exports.image import image_size
    from beamhil.steps.firmware import TABLE_FILE, upload_table, write_firmware

    if output is None and (upload is None or channel_map or mirror_phase is not None):
        raise click.UsageError("Give -o DIR, the folder for the sources.")
    loaded = beamhil.load_table(table) if table else None
    if upload and loaded is None:
        raise click.UsageError("--upload needs a table: beamhil firmware TABLE --upload PROJECT.")
    result: dict[str, Any] = {}
    if output:
        allow_renewal(output / "wiring.h")
        files = write_firmware(output, loaded, channel_map, mirror_phase)
        is_example = loaded is None and files.table is not None
        result |= {"folder": str(output), "written": files.written, "kept": files.kept}
        result["example"] = is_example
        if is_example:
            out.say(
                f"No table was given, so {TABLE_FILE} holds an example. For your own, run: "
                f"beamhil firmware TABLE -o {output}"
            )
        if files.table:
            result["image_bytes"] = image_size(files.table)
            out.line(
                f"Table: {len(files.table.entries)} entries for {files.table.target.board}, "
                f"{result['image_bytes']} bytes."
            )
        if files.kept:
            out.line(f"Kept as they were: {', '.join(files.kept)}.")
        out.line(f"Wrote {len(files.written)} files. Build them with: make -C {output}")
        out.line(f"With CMake: add_subdirectory({output}), and link beamhil::player.")
        if files.table:
            out.line(f"For an FPGA: beamhil_lookup.v. Simulate it with: make -C {output} verilog")
        out.line("Then fit port.c to your microcontroller. Check wiring.h too.")
    if upload and loaded:
        upload_table(beamhil.load_project(upload, out.progress), loaded, out.progress, str(table))
        result |= {"uploaded": True, "image_bytes": image_size(loaded)}
        out.line(f"Uploaded {len(loaded.entries)} entries, {result['image_bytes']} bytes.")
    return result
