"""Loading one entry of a table into the board."""

from collections.abc import Callable

from beamhil.bench import open_devices
from beamhil.lut.errors import InputError
from beamhil.lut.tables.table import Entry, Table
from beamhil.project import Project


def push(
    project: Project,
    table: Table,
    name: str | None = None,
    hold: Callable[[], object] | None = None,
) -> Entry:
    """Connect to the board alone, load an entry, and disconnect.

    A receive beam stays loaded. Transmit channels go off on disconnecting, so they are on only
    while `hold` runs.
    """
    table.target.require(project.target, "The table")
    if name is None and len(table.entries) > 1:
        names = ", ".join(repr(entry.name) for entry in table.entries[:5])
        raise InputError(f"The table has {len(table.entries)} entries ({names}). Add --beam NAME.")
    entry = table.entries[0] if name is None else table.entry(name)
    with open_devices(project, ("board",)) as (devices, _):
        devices["board"].apply(entry.codes)
        if hold is not None:
            hold()
    return entry
