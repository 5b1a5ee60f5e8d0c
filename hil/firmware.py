"""Firmware that plays a table: its sources, and uploads to a board that runs it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from beamhil.bench import open_devices
from beamhil.lut.errors import InputError
from beamhil.lut.exports import export, warn_of_missed_limits
from beamhil.lut.exports.adar1000 import channel_places
from beamhil.lut.exports.records import PartKind
from beamhil.lut.storage import PathLike, read_bytes, write_file
from beamhil.lut.tables.table import Table
from beamhil.lut.units import Progress, no_progress
from beamhil.project import Project, parse_project
from beamhil.tables import build_table

TABLE_FILE = "beamhil_table.h"
_WIRING_FILE = "wiring.h"
_SUFFIXES = (".c", ".h", ".ld", "Makefile")

_EXAMPLE = {
    "frequency_hz": 10.3e9,
    "array": {"elements": 8, "spacing_mm": 14},
    "board": {"part": "adar1000"},
    "beam": [
        {"name": f"steer{steer_deg:+}", "steer_deg": steer_deg, "method": "uniform"}
        for steer_deg in range(-45, 46, 15)
    ],
    "edge_prom": {"steer_deg": [-15, 0, 15]},
}


@dataclass(frozen=True)
class FirmwareFiles:
    """The names of the files that were written, and of those that were there and left alone."""

    written: tuple[str, ...]
    kept: tuple[str, ...]
    table: Table | None
    """The table that was written, which may be the example."""


def write_firmware(
    folder: PathLike,
    table: Table | None = None,
    channel_map: str | Sequence[int] | None = None,
    mirror_phase: bool = False,
) -> FirmwareFiles:
    """Write the player, a table, the ports and a Makefile.

    Files named `beamhil*` are replaced, and all others are the user's once they exist. With no
    `table`, a folder keeps the one it has, or else gets a small example.
    """
    folder = Path(folder)
    if table is None and not (folder / TABLE_FILE).exists():
        table = build_table(parse_project(_EXAMPLE))
    if table is None and (channel_map is not None or mirror_phase):
        raise InputError("The wiring is checked against the table. Give the table too.")
    if table and mirror_phase and not PartKind.of(table.part):
        raise InputError(f"--mirror-phase is for the ADAR1000, not {table.part}. Leave it out.")
    sources = {
        item.name: item.read_bytes()
        for item in resources.files("beamhil.firmware_stubs").iterdir()
        if item.name.endswith(_SUFFIXES)
    }
    fresh = {
        name: content
        for name, content in sources.items()
        if name.startswith("beamhil") or not (folder / name).exists()
    }
    if table is not None:
        wiring = before = fresh.get(_WIRING_FILE) or read_bytes(folder / _WIRING_FILE)
        places = channel_places(table, channel_map)
        # A map that follows from the table never displaces one that the user has set.
        if places and (channel_map is not None or b"\n#define CHANNEL_MAP" not in wiring):
            wiring = _define(wiring, "CHANNEL_MAP", ", ".join(map(str, places)))
        if mirror_phase:
            wiring = _define(wiring, "MIRROR_PHASE")
        if wiring != before:
            fresh[_WIRING_FILE] = wiring
        export(table, "c", folder / TABLE_FILE)
    for name, content in fresh.items():
        write_file(folder / name, content)
    written = {*fresh, TABLE_FILE} if table else set(fresh)
    kept = {*sources, TABLE_FILE} - written
    return FirmwareFiles(tuple(sorted(written)), tuple(sorted(kept)), table)


def _define(text: bytes, macro: str, value: str = "") -> bytes:
    """The header with this macro's line set. The line may be a comment, or absent."""
    line = f"#define {macro} {value}".strip().encode()
    pattern = rb"(?m)^(/\* )?#define %s\b(.*\\\r?\n)*[^\r\n]*" % macro.encode()
    changed, count = re.subn(pattern, line, text)
    return changed if count else b"%s\n%s\n" % (text, line)


def upload_table(project: Project, table: Table, progress: Progress = no_progress) -> None:
    """Send a table to the project's `serial` board. It is played until the board is reset."""
    choice = project.drivers.get("board")
    if choice is None or not hasattr(choice.driver, "upload"):
        raise InputError(
            f'{project.source}: its board takes no tables. Give [board] driver = "serial" and the '
            "address of a board that runs this firmware."
        )
    table.target.require(project.target, "The table")
    warn_of_missed_limits(table)
    with open_devices(project, ("board",)) as (devices, _):
        devices["board"].upload(table, progress)
