"""A table's edge PROM or its notches as a way to cancel, by the firmware if the board runs it.

There the PROM is played by `beamhil_cancel`, and an entry by `beamhil_select`.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from beamhil.calibration.tracking.listener import Listener, Setting
from beamhil.calibration.tracking.nullers import Stored, in_lobes, nearest_of
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import off_beam_deg
from beamhil.lut.core.errors import InputError
from beamhil.lut.exports.fixed_point import NONE, Member, own_queries, require_edge_prom
from beamhil.lut.exports.image import image_of
from beamhil.lut.tables.edge_prom.rows import played_codes
from beamhil.lut.tables.table import Entry, Table
from beamhil.project.models import suits_bench
from beamhil.project.project import Project

_SAME_DEG = 0.011
"""The firmware's angles are in hundredths of a degree."""


class Player:
    """A board that holds the table, and is told only which part of it to play."""

    def __init__(self, board: Any, table: Table) -> None:
        self._board, self._table = board, table
        self._crc = int.from_bytes(image_of(table)[-4:], "little")
        self._selected: int | None = None

    def prepare(self) -> None:
        """It may have been reset since, to a table of its own."""
        self._selected = None
        if self._board.info().image_crc != self._crc:
            self._board.upload(self._table)
            warnings.warn("The board had another table. It has this one until reset.", stacklevel=1)

    def select(self, index: int) -> None:
        self._board.select(index)
        self._selected = index

    def cancel(self, index: int, interferer_deg: float) -> None:
        if self._selected != index:
            self.select(index)
        self._board.cancel(interferer_deg)


def edge_rows(
    listener: Listener, table: Table, wanted: Beam | None, player: Player | None
) -> tuple[Beam, Stored]:
    """The PROM's beam in the wanted beam's direction, or else its first, and that beam's rows."""
    prom = require_edge_prom(table)
    beams = [own for own in prom.beams if not wanted or _is_aimed(wanted, own.steer_deg, 0.0)]
    if not beams:
        assert wanted
        raise InputError(
            f"The edge PROM has no beam at {wanted.steer_deg:g}°, where {wanted.name!r} is "
            "steered. Add that to edge_prom.steer_deg."
        )
    entry = table.entry(beams[0].name)
    index = table.entries.index(entry)
    rows = [(row, item) for row, item in prom.in_order() if item.beam == entry.name]
    if not rows:
        raise InputError(
            f"The edge PROM has no rows for {entry.name!r}. Lower edge_prom.first_lobe."
        )
    settings = [
        listener.setting(played_codes(prom, entry, item))._replace(
            name=row.name_of(item),
            play=partial(player.cancel, index, (item.from_deg + item.to_deg) / 2)
            if player
            else None,
        )
        for row, item in rows
    ]
    choose = in_lobes(np.array([(item.from_deg, item.to_deg) for _, item in rows]))
    quiescent = _setting(listener, entry, index, player)
    return entry.beam, Stored(quiescent, settings, choose, _preparing(player))


def notch_entries(
    project: Project, listener: Listener, table: Table, wanted: Beam, player: Player | None
) -> tuple[Beam, Stored]:
    """The entries that are steered as the wanted beam is, and reject a direction."""
    settings, rejected_deg, own_hz = [], [], listener.model.array.frequency_hz
    for index, (entry, query) in enumerate(zip(table.entries, own_queries(table), strict=True)):
        beam = entry.beam
        if (
            _is_aimed(wanted, beam.steer_deg, beam.steer_elevation_deg)
            and query.reject_azimuth_cdeg != NONE
            and query.member == Member.of(wanted)
            and (beam.frequency_hz or table.target.frequency_hz) == own_hz
            and suits_bench(project, beam)
            and not entry.unreachable
        ):
            settings.append(_setting(listener, entry, index, player))
            rejected_deg.append(
                (query.reject_azimuth_cdeg / 100, query.reject_elevation_cdeg / 100)
            )
    if len(settings) < 2:
        raise InputError(
            f"The table has fewer than two entries with a notch or a null, steered as "
            f"{wanted.name!r} is. Add a [[family]] with notch_deg."
        )
    entry = table.entry(wanted.name)
    choose = nearest_of(np.array(rejected_deg), listener.manifold.lobe_deg / 2)
    quiescent = _setting(listener, entry, table.entries.index(entry), player)
    return entry.beam, Stored(quiescent, settings, choose, _preparing(player))


def _setting(listener: Listener, entry: Entry, index: int, player: Player | None) -> Setting:
    play = partial(player.select, index) if player else None
    return listener.setting(entry.codes)._replace(name=entry.name, play=play)


def _is_aimed(beam: Beam, angle_deg: float, elevation_deg: float) -> bool:
    return bool(off_beam_deg(beam, angle_deg, elevation_deg) < _SAME_DEG)


def _preparing(player: Player | None) -> Callable[[], None]:
    return player.prepare if player else lambda: None
