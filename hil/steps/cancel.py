"""Keeping the wanted beam, with a null on an interferer."""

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
"""A null is deep enough if its median is at the first level, or the second below the beam's own."""
_FEWEST_NULLED, _LAST_SEARCHES = 8, 2
"""A run may end in a search. But after this many rounds of one, the null has been lost."""


@dataclass(frozen=True, eq=False)
class Cancelled:
    """The medians are of `history`, with its searches and dithers."""

    outcome: Literal["pass", "fail"]
    """`pass` if a null was deep enough, for most of the time since the first, and to the end."""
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
    wanted_source: bool = False,
    watch: Callable[[CancelStep], object] | None = None,
    progress: Progress = no_progress,
) -> Cancelled:
    """Keep a beam, by default the project's first, with a null on whatever arrives beside it.

    It takes this many readings. With `None` it goes on until Ctrl-C, or until `watch`, which gets
    each step, returns true. `edge` plays the rows of the table's edge PROM, and `table` its entry
    with the nearest notch; the table is built if none is given. The last null stays on the board.
    With `wanted_source` it allows for a signal in the beam that is too weak for it to find.
    """
    require_phase(project)
    if method not in get_args(Method):
        raise InputError(f"{spelt('method', method)} is unknown. Use all, edge or table.")
    channels = project.array.elements
    check_size_limit(channels, _MOST_CHANNELS, "channels", "Cancel on a part of the array.")
    require_matching(project, table, calibration)
    listener, wanted, nuller = _way(project, bench, calibration, method, table, beam, progress)
    run = Run(listener, readings, watch, "Cancelling", progress)
    canceller = Canceller(listener, wanted, nuller, run.budget, run.tell, wanted_source)
    history = run.to_its_end(canceller)
    levels = [(step.level_db, step.unnulled_db, step.loss_db) for step in history]
    medians = np.median(levels, axis=0).round(2).tolist() if levels else [None] * 3
    failure = (
        _failure(history, method, canceller.round_readings)
        if history
        else _nothing(canceller, run.budget.readings)
    )
    return Cancelled(
        "fail" if failure else "pass",
        failure or _success(history, canceller),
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


def _nothing(canceller: Canceller, readings: int) -> str:
    if canceller.has_signal:
        return (
            f"A signal arrives, and {readings:,} readings found no direction for it. It may be "
            "pulsed, or hidden by the wanted one, or the readings too few. Try `beamhil locate`."
        )
    return f"Found no source in {readings:,} readings. The wanted beam is loaded."


def _failure(history: tuple[CancelStep, ...], method: Method, round_readings: int) -> str | None:
    nulling = [step for step in history if step.state == "nulling"]
    since = [step for step in history if nulling and step.reading >= nulling[0].reading]
    last = next((step for step in reversed(history) if step.state != "searching"), history[-1])
    before = f"A null was held for {len(nulling):,} readings, and none is now. " * bool(nulling)
    if last.state == "main_lobe":
        return (
            f"{before}Refused to null the source at {_where(last)}: it is in the wanted beam's "
            "main lobe, or in a grating lobe. Found no other."
        )
    if last.state == "out_of_reach":
        part = "row of the edge PROM" if method == "edge" else "entry of the table"
        return f"{before}No {part} rejects {_where(last)}, where the interferer is."
    if len(nulling) < _FEWEST_NULLED:
        return f"Found an interferer at {_where(last)}, and had too few readings left to null it."
    is_lost = history[-1].reading - last.reading > _LAST_SEARCHES * round_readings
    if is_lost or 2 * len(nulling) < len(since):
        return (
            f"A null was held for only {len(nulling):,} of {len(since):,} readings, last at "
            f"{_where(last)}. The interferer has gone, or is pulsed or too fast."
        )
    level_db, unnulled_db = np.median([(s.level_db, s.unnulled_db) for s in since], axis=0)
    if level_db > max(unnulled_db - _LEAST_FALL_DB, _DEEP_DB):
        return (
            f"The null did not hold: a median of {level_db:.1f} dB, against {unnulled_db:.1f} dB "
            "with none. The interferer may be too fast or too weak, or the readings too few."
        )
    return None


def _success(history: tuple[CancelStep, ...], canceller: Canceller) -> str:
    nulling = [step for step in history if step.state == "nulling"]
    told = f"Held a null for {len(nulling):,} readings, last at {_where(nulling[-1])}."
    if canceller.unseen_db is None:
        return f"{told} A wanted source was allowed for, so the levels are inferred."
    return (
        f"{told} A wanted signal that is locked to the interferer, and {-canceller.unseen_db:.0f} "
        "dB or more below it, would be cancelled too: if there is one, add "
        f"{spelt('wanted_source=True')}."
    )


def _where(step: CancelStep) -> str:
    return where(step.angle_deg, step.elevation_deg)
