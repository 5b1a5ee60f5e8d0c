"""Keeping the wanted beam, with a null on an interferer."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.tracking.canceller import Canceller, CancelStep, Finished
from beamhil.calibration.tracking.listener import Listener
from beamhil.calibration.tracking.nullers import AllChannels, Nuller
from beamhil.drivers.bench import Bench
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError, UnreachableError, spelt
from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.threads import one_blas_thread
from beamhil.lut.core.units import Progress, no_progress
from beamhil.lut.tables.table import Table
from beamhil.project.project import Project
from beamhil.project.unit import require_matching
from beamhil.steps.listening import KEPT_STEPS, entry_for, first_beam, listener_of, require_count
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
    """`pass` if an interferer was nulled for most of the readings in which one was known."""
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
    require_count(readings)
    if method not in get_args(Method):
        raise InputError(f"{spelt('method', method)} is unknown. Use all, edge or table.")
    channels = project.array.elements
    check_size_limit(channels, _MOST_CHANNELS, "channels", "Cancel on a part of the array.")
    require_matching(project, table, calibration)
    listener, wanted, nuller = _way(project, bench, calibration, method, table, beam, progress)
    history: deque[CancelStep] = deque(maxlen=KEPT_STEPS)

    def tell(step: CancelStep) -> None:
        history.append(step)
        if watch and watch(step):
            raise Finished

    def count(done: int) -> None:
        progress("Cancelling", done, readings or done + 1)

    canceller = Canceller(listener, wanted, nuller, readings, tell, count)
    try:
        with one_blas_thread(), suppress(Finished):
            canceller.run()
    except KeyboardInterrupt:
        if readings is not None:
            raise
    # Codes, since a search may have come between the player and its table.
    bench.apply(canceller.held.codes)
    levels = [(step.level_db, step.unnulled_db, step.loss_db) for step in history]
    medians = np.median(levels, axis=0).round(2).tolist() if levels else [None] * 3
    failure = _failure(canceller, [*history], method)
    return Cancelled(
        "fail" if failure else "pass",
        failure or f"Held a null on an interferer, last at {_where(history[-1])}.",
        bench.basis,
        method,
        wanted.name,
        canceller.readings,
        canceller.searches,
        medians[0],
        medians[1],
        medians[2],
        tuple(history),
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
    if listener.model.states.phase_steps < 2:
        raise InputError(f"{project.source}: a null needs phase shifters, and this board has none.")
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


def _failure(canceller: Canceller, history: list[CancelStep], method: Method) -> str | None:
    if not history:
        return f"Found no source in {canceller.readings:,} readings. The wanted beam is loaded."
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
    due = [s for s in history if s.state != "main_lobe" and s.level_db > _DEEP_DB - 10] or history
    due = [*{step.reading: step for step in (*due, *nulling)}.values()]
    level_db, unnulled_db = np.median([(s.level_db, s.unnulled_db) for s in due], axis=0)
    if level_db > max(unnulled_db - _LEAST_FALL_DB, _DEEP_DB):
        return (
            f"The null did not hold: a median of {level_db:.1f} dB, against {unnulled_db:.1f} dB "
            "with none. The interferer may be too fast or too weak, or the readings too few."
        )
    return None


def _where(step: CancelStep) -> str:
    up = "" if step.elevation_deg is None else f", elevation {step.elevation_deg:.1f}°"
    return f"{step.angle_deg:z.1f}°{up}"
