"""What each button does: one call of the Python API, whose result goes to the pages."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import beamhil
from beamhil.lut.core.errors import InputError, UnreachableError
from beamhil.lut.core.storage import CALIBRATION, REPORT, TABLE
from beamhil.lut.core.units import Progress
from beamhil.steps.listening import where
from beamhil.steps.locate import UnmatchedError
from beamhil.web import views
from beamhil.web.beams import Beams, Loaded
from beamhil.web.hub import Hub
from beamhil.web.requests import Choice, Job
from beamhil.web.status import Status

FRAME_S, _READING_S = 0.07, 0.005
"""The least time for a scan, and for a reading of a loop. Only a simulator is faster."""
_RECENT_STEPS = 400
_ENDLESS = 10**15
"""Readings. With none given, a loop would take Stop and Ctrl-C alike for its own end."""


class Tasks:
    """Calibrations and runs go into `folder`, each under a new name."""

    def __init__(self, beams: Beams, folder: Path, hub: Hub, status: Status) -> None:
        self.beams, self._folder, self._hub, self._status = beams, folder, hub, status
        self.report: Path | None = None
        self._verified: set[beamhil.Codes] | None = None
        """The codes that the last run judged, if it came that far."""
        self._scans = count(1)
        hub.publish("setup", views.setup(beams))
        self._show(beams.load(Choice(entry=next(iter(beams.names), None))))

    @property
    def loaded(self) -> Loaded:
        return self._drawing.loaded

    def load(self, choice: Choice) -> None:
        """A beam that cannot be made, or is stopped, leaves the last one loaded."""
        try:
            self._show(self.beams.load(choice))
        except BaseException as error:
            answer = self.loaded.choice.model_copy(update={"serial": choice.serial})
            self._show(replace(self.loaded, choice=answer))
            if not isinstance(error, InputError | UnreachableError):
                raise
            self._status.notice(str(error), "error")

    def listen(self, bench: beamhil.Bench, job: Job, progress: Progress) -> None:
        """One scan or one search; or a loop, until `progress` raises."""
        project, calibration, beam = (
            self.beams.project,
            self.beams.calibration,
            self.loaded.entry.beam,
        )
        if job.task == "scan" or calibration is None:
            found = beamhil.glance(
                project, bench, self.loaded.codes, calibration, beam.frequency_hz, progress
            )
            return self._hub.publish("scan", self._drawing.scan(found, next(self._scans)))
        given: dict[str, Any] = {"beam": beam, "watch": self._watcher(), "progress": progress}
        try:
            if job.task == "locate":
                self._tell_sources(beamhil.locate(project, bench, calibration, progress))
            elif job.task == "follow":
                beamhil.follow(project, bench, calibration, _ENDLESS, **given)
            else:
                if job.method != "all":
                    given["table"] = self.beams.whole_table(self._status.progress)
                    self._status.set(progress=None)
                beamhil.cancel(project, bench, calibration, _ENDLESS, method=job.method, **given)
        except (InputError, UnreachableError, UnmatchedError) as error:
            self._status.notice(str(error), "error")

    def on_the_range(self, job: Job, progress: Progress) -> None:
        # No earlier verdict may stand for a run that is stopped, or for another calibration.
        self._hub.publish("verdict", None)
        if job.task == "run":
            return self._run(progress)
        project = _with_probe(self.beams.project)
        with beamhil.open_bench(project) as bench:
            if job.task == "trim":
                self._show(self.beams.trimmed(self.loaded, bench, progress))
                return self._status.notice("Trimmed. That is no verdict: click Run for one.")
            calibration = beamhil.calibrate(project, bench, progress)
        self._adopt(calibration, None)
        calibration.save(path := self._free("calibration-{}.json"))
        self._status.notice(f"Calibrated in {calibration.readings:,} readings. Saved as {path}.")

    def _run(self, progress: Progress) -> None:
        """Of a beam by hand; or else of the project's beams, or with none, of the table."""
        loaded, project, folder = self.loaded, self.beams.project, self._free("run-{}")
        given: dict[str, Any] = {}
        if loaded.is_by_hand:
            project = project.with_beam(loaded.keys)
        elif not (project.beams or project.settings.edge_prom):
            given = {"table": self.beams.table, "calibration": self.beams.calibration}
        result = beamhil.run(_with_probe(project), folder, progress=progress, **given)
        self.report = folder / REPORT
        table = given.get("table")
        if table is None and result.outcome != "error" and (folder / TABLE).exists():
            table = beamhil.load_table(folder / TABLE)
            calibration = beamhil.load_calibration(folder / CALIBRATION)
            self._adopt(calibration, None if loaded.is_by_hand else table)
            if loaded.is_by_hand:
                self._show(
                    replace(self.loaded, entry=table.entries[0], codes=table.entries[0].codes)
                )
        self._verified = {entry.codes for entry in table.entries} if table else None
        self._show(self.loaded)
        self._hub.publish("verdict", views.verdict(result, str(folder), loaded))

    def _adopt(self, calibration: beamhil.Calibration, table: beamhil.Table | None) -> None:
        self.beams = replace(self.beams, calibration=calibration, table=table)
        self._hub.publish("setup", views.setup(self.beams))
        choice = self.loaded.choice
        # A stored table's entry goes with that table, and the beam stays as a hand would set it.
        by_hand = choice.model_copy(update={"entry": None, "hand": self.loaded.hand})
        self.load(choice if self.beams.has(choice.entry) else by_hand)
        for note in calibration.notes:
            self._status.notice(note, "warning")

    def _show(self, loaded: Loaded) -> None:
        drawing = views.Drawing(loaded)
        is_of_run = self._verified is None or loaded.codes in self._verified
        self._hub.publish("beam", drawing.beam() | {"is_of_run": is_of_run})
        self._drawing = drawing

    def _watcher(self) -> Callable[[Any], None]:
        steps: deque[Any] = deque(maxlen=_RECENT_STEPS)
        due_s = next_s = 0.0
        self._hub.publish("track", None)

        def watch(step: Any) -> None:
            nonlocal due_s, next_s
            steps.append(step)
            is_search = getattr(step, "state", "nulling") in ("searching", "main_lobe")
            if not is_search:
                time.sleep(max(next_s - time.monotonic(), 0))
                next_s = time.monotonic() + _READING_S
            if time.monotonic() >= due_s and (is_search or not getattr(step, "is_dither", False)):
                due_s = time.monotonic() + FRAME_S
                self._hub.publish("track", self._drawing.track(steps))

        return watch

    def _tell_sources(self, found: beamhil.Location) -> None:
        texts = [
            f"{where(own.angle_deg, own.elevation_deg)} ± {own.uncertainty_deg:.1f}°, "
            f"{own.level_db:z.1f} dB"
            + "".join(f", or in the grating lobe at {az:.0f}°" for az, _ in own.ambiguous_deg)
            for own in found.sources
        ]
        told = f"Located {'; and '.join(texts)}" if texts else "Found no source"
        self._status.notice(f"{told}, from {found.readings} {found.basis} readings.")

    def _free(self, name: str) -> Path:
        return next(path for k in count(1) if not (path := self._folder / name.format(k)).exists())


def _with_probe(project: beamhil.Project) -> beamhil.Project:
    """The simulator's sources give way to its probe, as a person would carry them away."""
    return (
        project.without_sim_sources()
        if project.capabilities("receiver").places_sources
        else project
    )
