"""Loading one entry of a table into the board."""

from collections.abc import Callable

from beamhil.drivers.links.link import persistently
from beamhil.lut.core.errors import InputError
from beamhil.lut.tables.table import Entry, Table
from beamhil.project.project import Project
from beamhil.station.session import open_board, require_drivers


def push(
    project: Project,
    table: Table,
    name: str | None = None,
    hold: Callable[[], object] | None = None,
    *,
    ram: bool = False,
) -> Entry:
    """Connect to the board alone, load an entry, and disconnect.

    A receive beam stays loaded. Transmit channels go off on disconnecting, so they are on only
    while `hold` runs. With `ram`, entry k of the table goes into position k of the board's beam
    RAM, and the named entry, or else the first, is recalled from there.
    """
    table.target.require(project.target, "The table")
    require_drivers(project, ("board",))
    if ram:
        _require_capacity(project, table)
    entry = table.entries[0] if ram and name is None else entry_to_load(table, name)
    with open_board(project) as board:

        def load() -> None:
            if ram:
                board.store_beams([stored.codes for stored in table.entries])
            board.apply(entry.codes)

        persistently(load)
        if hold is not None:
            hold()
    return entry


def entry_to_load(table: Table, name: str | None) -> Entry:
    if name is None and len(table.entries) > 1:
        names = ", ".join(repr(entry.name) for entry in table.entries[:5])
        raise InputError(f"The table has {len(table.entries)} entries ({names}). Add --beam NAME.")
    return table.entries[0] if name is None else table.entry(name)


def _require_capacity(project: Project, table: Table) -> None:
    choice, positions = project.drivers["board"], project.capabilities("board").beam_positions
    if not positions:
        raise InputError(
            f"{project.source}: board.driver {choice.name!r} has no beam RAM. Do without --ram."
        )
    if len(table.entries) > positions:
        raise InputError(
            f"The table has {len(table.entries)} entries, and the beam RAM holds {positions}. "
            "Build a table of fewer beams."
        )
