"""Keeping the wanted beam, with a null on an interferer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.tracking.canceller import Canceller, CancelStep
from beamhil.calibration.tracking.listener import Listener
from beamhil.calibration.tracking.nullers import AllChannels, Nuller
from beamhil.drivers.bench import Bench
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError, UnreachableError, spelt
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import Progress, no_progress
from beamhil.lut.tables.table import Table
from beamhil.project.project import Project
from beamhil.project.unit import require_matching
from beamhil.steps.listening import Run, entry_for, first_beam, listener_of, require_phase, where
from beamhil.steps.stored_nulls import Player, edge_rows, notch_entries
from beamhil.steps.table import build_table

Method = Literal["all", "edge", "table"]
_MOST_CHANNELS = 256
_DEEP_DB, _LEAST_FALL_DB = -30.0, 3.0
"""A null counts as held if its median is at the first level, or the second below the beam's own."""


@dataclass(frozen=True, eq=False)
class Cancelled:
    """The medians are of `history`, with its searches and dithers."""

    outcome: Literal["pass", "fail"]
    """`pass` if a null was held: a median of −30 dB, or of 3 dB below the beam's own level."""
    message: str
    basis: Literal["simulated", "measured"]
    method: Method
    beam: str
    readings: int
    searches: int
    median_level_db: float | None
    median_unnulled_db: float | None
    median_loss_db: float | None
    history: tuple[CancelStep, ...]
    """From the search that first found a source; the last 100,000 at most."""

    __repr__ = brief_repr


def cancel(
    project: Project,
    bench: Bench,
    calibration: Calibration,
    readings: int | None = None,
    *,
    method: Method = "all",
    table: Table | None = None,
    beam: Beam | None = None,
    watch: Callable[[CancelStep], object] | None = None,
    progress: Progress = no_progress,
) -> Cancelled:
    """Keep a beam, by default the project's first, with a null on whatever arrives beside it.

    It takes this many readings. With `None` it goes on until Ctrl-C, or until `watch`, which gets
    each step, returns true. `edge` plays the rows of the table's edge PROM, and `table` its entry
    with the nearest notch; the table is built if none is given. The last null stays on the board.
    """
    require_phase(project)
    if method not in get_args(Method):
        raise InputError(f"{spelt('method', method)} is unknown. Use all, edge or table.")
    channels = project.array.elements
    check_size_limit(channels, _MOST_CHANNELS, "channels", "Cancel on a part of the array.")
    require_matching(project, table, calibration)
    listener, wanted, nuller = _way(project, bench, calibration, method, table, beam, progress)
    run = Run(listener, readings, watch, "Cancelling", progress)
    canceller = Canceller(listener, wanted, nuller, run.budget, run.tell)
    history = run.to_its_end(canceller)
    levels = [(step.level_db, step.unnulled_db, step.loss_db) for step in history]
    medians = np.median(levels, axis=0).round(2).tolist() if levels else [None] * 3
    failure = _failure(history, run.budget.readings, method)
    return Cancelled(
        "fail" if failure else "pass",
        failure or f"Held a null on an interferer, last at {_where(history[-1])}.",
        bench.basis,
        method,
        wanted.name,
        run.budget.readings,
        canceller.searches,
        medians[0],
        medians[1],
        medians[2],
        history,
    )


def _way(
    project: Project,
    bench: Bench,
    calibration: Calibration,
    method: Method,
    table: Table | None,
    beam: Beam | None,
    progress: Progress,
) -> tuple[Listener, Beam, Nuller]:
    wanted = beam or first_beam(project, table)
    listener = listener_of(project, bench, calibration, None if method == "edge" else wanted)
    if method == "all":
        entry = entry_for(project, calibration, wanted, table)
        if entry.unreachable:
            raise UnreachableError(f"Beam {entry.name!r} cannot be made. {entry.unreachable}")
        return (
            listener,
            entry.beam,
            AllChannels(listener, entry.beam, listener.setting(entry.codes)),
        )
    if method == "edge" and not (table or project.settings.edge_prom):
        raise InputError(f"{project.source}: has no [edge_prom], whose rows `edge` plays. Add it.")
    table = table or build_table(project, calibration, progress)
    player = Player(bench.board, table) if project.capabilities("board").plays_tables else None
    if method == "edge":
        stated = wanted if beam or project.beams else None
        return listener, *edge_rows(listener, table, stated, player)
    return listener, *notch_entries(project, listener, table, wanted, player)


def _failure(history: tuple[CancelStep, ...], readings: int, method: Method) -> str | None:
    if not history:
        return f"Found no source in {readings:,} readings. The wanted beam is loaded."
    nulling = [step for step in history if step.state == "nulling"]
    if refused := [step for step in history if step.state == "main_lobe"] * (not nulling):
        return (
            f"Refused to null the source at {_where(refused[-1])}: it is in the wanted beam's "
            "main lobe, or in a grating lobe. Found no other."
        )
    if beyond := [step for step in history if step.state == "out_of_reach"] * (not nulling):
        part = "row of the edge PROM" if method == "edge" else "entry of the table"
        return f"No {part} rejects {_where(beyond[-1])}, where the interferer is."
    if not nulling:
        return f"Found an interferer at {_where(history[-1])}, and had no readings left to null it."
    # While a source crosses the main lobe, or is silent, there is nothing to null.
    least_db = {"searching": _DEEP_DB - 10, "main_lobe": math.inf}
    due = [step for step in history if step.level_db > least_db.get(step.state, -math.inf)]
    level_db, unnulled_db = np.median([(s.level_db, s.unnulled_db) for s in due], axis=0)
    if level_db > max(unnulled_db - _LEAST_FALL_DB, _DEEP_DB):
        return (
            f"The null did not hold: a median of {level_db:.1f} dB, against {unnulled_db:.1f} dB "
            "with none. The interferer may be too fast or too weak, or the readings too few."
        )
    return None


def _where(step: CancelStep) -> str:
    return where(step.angle_deg, step.elevation_deg)
