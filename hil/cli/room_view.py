"""A surveyed room on the terminal."""

from typing import TYPE_CHECKING

from beamhil.cli.output import Output

if TYPE_CHECKING:
    from beamhil.verification.result import RoomSummary

_BOTTOM_DB, _DB_PER_MARK = -90.0, 3.0


def show_room(out: Output, room: "RoomSummary") -> None:
    """Each arrival's level against its delay, with a bar for what the gate keeps and removes."""
    paths = [
        (one.delay_ns, one.kind, one.excess_m, one.level_db, one.gated_db) for one in room.arrivals
    ]
    rows = []
    for delay_ns, kind, excess_m, *levels_db in sorted([(0.0, "direct", 0.0, 0.0, 0.0), *paths]):
        whole, kept = (max(round((db - _BOTTOM_DB) / _DB_PER_MARK), 0) for db in levels_db)
        rows.append((kind, delay_ns, excess_m, *levels_db, "#" * kept + "." * (whole - kept)))
    out.line()
    out.table(("path", "delay ns", "excess m", "level dB", "gated dB", "# kept, . removed"), rows)
    out.line()
