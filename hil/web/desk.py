"""The bench's side of the live page: one task at a time, in the main thread, by the Python API."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NoReturn

import beamhil
from beamhil.drivers.sim.settings import SimSource
from beamhil.lut.core.errors import BeamhilError, InputError, UnreachableError, UnsafeError
from beamhil.lut.core.storage import CALIBRATION, REPORT, TABLE
from beamhil.records.events import listening
from beamhil.station.session import require_drivers
from beamhil.steps.listening import where
from beamhil.steps.locate import UnmatchedError
from beamhil.web import views
from beamhil.web.beams import Beams, Loaded
from beamhil.web.hub import Hub
from beamhil.web.requests import Choice, Job, Request
from beamhil.web.status import Status
from beamhil.web.stopping import Stopper

_log = logging.getLogger("beamhil.live")
_FRAME_S, _READING_S = 0.05, 0.005
"""The least time for a scan, and for a reading of a loop. Only a simulator is faster."""
_RECENT_STEPS = 400
_ENDLESS = 10**15
_SCAN = Job(task="scan")
_ON_THE_RANGE = ("calibrate", "trim", "run")
"""These need the one source at the probe's place, and may move the mount."""


class _Superseded(Exception):
    """The page has asked for another beam or another task."""


class Desk:
    """`request`, `stop` and `welcome` are for the server's thread."""

    def __init__(self, beams: Beams, folder: Path, hub: Hub, stopper: Stopper) -> None:
        self._beams, self._folder, self._hub, self._stopper = beams, folder, hub, stopper
        project = self._project = beams.project
        require_drivers(project, ("board", "receiver"))
        receiver = project.capabilities("receiver")
        self._transmits = project.part.mode == "tx" or receiver.radiates
        self._mount = next((r for r in ("positioner", "scanner") if r in project.drivers), None)
        self._sources: tuple[SimSource, ...] | None = None
        """The simulator's, where the page may move them."""
        if receiver.places_sources:
            at = dict(
                zip(("angle_deg", "elevation_deg"), project.settings.bench.probe, strict=True)
            )
            stated = project.settings.sim.sources
            self._sources = (SimSource(**at),) if stated is None else stated
        self._requests: SimpleQueue[Request] = SimpleQueue()
        self._job: Job | None = None
        self._choice: Choice | None = None
        """Asked for, and not yet loaded."""
        self._bench: beamhil.Bench | None = None
        self._scans = count(1)
        self.report: Path | None = None
        self._status = Status(hub)
        self._status.set(transmits=self._transmits, mount=self._mount)
        self._show(beams.load(Choice(entry=next(iter(beams.names), None))))
        self._show_setup()

    def request(self, request: Request) -> None:
        if (job := request.job) and (what := self._unconfirmed(job)):
            raise InputError(f"That would {what}. Confirm it.")
        if job and not self._beams.calibration and job.task not in ("scan", "calibrate", "run"):
            raise InputError("That needs a calibration. Click Calibrate first.")
        if request.sources is not None and self._sources is None:
            raise InputError("Only the simulator's sources can be moved from here.")
        self._requests.put(request)

    def _unconfirmed(self, job: Job) -> str | None:
        """A task that shares the connection of one that was confirmed switches nothing on."""
        is_new = job.task in _ON_THE_RANGE or self._status.rf != "on"
        if self._mount and job.task in _ON_THE_RANGE and not job.confirmed:
            return f"move the {self._mount}"
        return "switch RF on" if self._transmits and is_new and not job.confirmed else None

    def welcome(self) -> None:
        """A bench that only listens starts to scan as soon as somebody looks."""
        if not self._transmits:
            self._requests.put(Request(job=_SCAN))

    def stop(self, reason: str) -> None:
        # What was asked for before the Stop must not start after it.
        waiting = []
        with suppress(Empty):
            while True:
                waiting.append(self._requests.get_nowait())
        for request in waiting:
            self._requests.put(request.model_copy(update={"job": None}))
        self._stopper.stop(reason)

    def serve_forever(self) -> NoReturn:
        """Until Ctrl-C or SIGTERM. No fault of a task ends it."""
        stopper, status = self._stopper, self._status
        with status.hearing_warnings(), listening(status.hear):
            while True:
                try:
                    stopper.arm(True)
                    try:
                        self._work()
                    finally:
                        stopper.arm(False)
                except KeyboardInterrupt as interruption:
                    if not stopper.is_own(interruption):
                        raise
                except Exception as error:
                    _log.debug("The task failed", exc_info=True)
                    status.set(fault=_text_of(error))
                    status.notice(_text_of(error), "error")
                reason, stopper.reason, was_busy = stopper.reason, None, self._job
                self._job = self._bench = None
                status.set(task=None, step=None, progress=None, moves=False)
                if reason and was_busy:
                    status.notice(reason)

    def _work(self) -> NoReturn:
        while True:
            self._poll(0.2 * (self._job is None))
            self._load_choice()
            # A fault may have switched RF off since the page asked.
            if (job := self._job) is None or self._unconfirmed(job):
                self._job = None
                continue
            self._status.set(task=job.task, method=job.method, fault=None, progress=None, step=None)
            if job.task in _ON_THE_RANGE:
                self._on_the_range(job)
            else:
                self._listen()

    def _poll(self, wait_s: float = 0.0) -> bool:
        """Take in the pages' requests. True if there is a new beam or a new task."""
        self._stopper.check()
        job, deadline_s = self._job, time.monotonic() + wait_s
        with suppress(Empty):
            while True:
                is_new = self._choice is not None or self._job is not job
                request = self._requests.get(
                    timeout=max(deadline_s - time.monotonic(), 0) * (not is_new)
                )
                self._choice, self._job = request.beam or self._choice, request.job or self._job
                if request.sources is not None:
                    self._sources = request.sources
                    self._place_sources()
        return self._choice is not None or self._job is not job

    def _yield(self, *progress: object) -> None:
        """As a `Progress`, it ends a scan or a loop that is out of date."""
        if self._poll():
            raise _Superseded

    def _load_choice(self) -> None:
        choice, self._choice = self._choice, None
        if choice is None:
            return
        try:
            self._show(self._beams.load(choice))
        except (InputError, UnreachableError) as error:
            self._status.notice(str(error), "error")
            loaded = self._drawing.loaded
            self._show(
                replace(loaded, choice=loaded.choice.model_copy(update={"serial": choice.serial}))
            )

    def _show(self, loaded: Loaded) -> None:
        drawing = views.Drawing(loaded)
        self._hub.publish("beam", drawing.beam())
        self._drawing = drawing

    def _show_setup(self) -> None:
        self._hub.publish("setup", views.setup(self._beams))
        self._place_sources()

    def _place_sources(self) -> None:
        if (sources := self._sources) is not None:
            self._hub.publish("sources", [own.model_dump(mode="json") for own in sources])
            if self._bench:
                self._bench.receiver.place_sources(sources)  # type: ignore[attr-defined]

    @contextmanager
    def _powered(self, moves: bool) -> Iterator[None]:
        """Around all that has devices open. RF is off only if they closed with no fault."""
        self._status.set(rf="on" if self._transmits else "off", moves=moves)
        is_safe, self._status.is_unsafe = True, False
        try:
            yield
        except UnsafeError:
            is_safe = False
            raise
        finally:
            self._bench = None
            self._status.set(rf="off" if is_safe or not self._transmits else "unknown", moves=False)

    def _listen(self) -> None:
        """The tasks that need no motion share one connection."""
        with self._powered(False), beamhil.open_bench(self._project, moves=False) as bench:
            self._bench = bench
            self._place_sources()
            try:
                while (job := self._job) and job.task not in _ON_THE_RANGE:
                    with suppress(_Superseded):
                        self._listen_once(bench, job)
                    self._load_choice()
                    if self._job and self._job is not job:
                        self._status.set(task=self._job.task, method=self._job.method)
            except KeyboardInterrupt:
                if not self._transmits:
                    bench.apply(self._drawing.loaded.codes)
                raise

    def _listen_once(self, bench: beamhil.Bench, job: Job) -> None:
        project, calibration, loaded = self._project, self._beams.calibration, self._drawing.loaded
        started_s, beam = time.monotonic(), loaded.entry.beam
        if job.task == "scan" or calibration is None:
            found = beamhil.glance(
                project, bench, loaded.codes, calibration, beam.frequency_hz, self._yield
            )
            self._hub.publish("scan", self._drawing.scan(found, next(self._scans)))
            self._poll(started_s + _FRAME_S - time.monotonic())
            return
        given: dict[str, Any] = {"beam": beam, "watch": self._watcher(), "progress": self._yield}
        try:
            if job.task == "locate":
                self._tell_sources(beamhil.locate(project, bench, calibration, self._yield))
            elif job.task == "follow":
                beamhil.follow(project, bench, calibration, _ENDLESS, **given)
            else:
                if job.method != "all":
                    given |= {"table": self._beams.whole_table(self._status.progress)}
                    self._status.set(progress=None)
                beamhil.cancel(project, bench, calibration, _ENDLESS, method=job.method, **given)
        except (InputError, UnreachableError, UnmatchedError) as error:
            self._status.notice(str(error), "error")
        self._job = _SCAN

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
                due_s = time.monotonic() + _FRAME_S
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

    def _on_the_range(self, job: Job) -> None:
        """The simulator's sources give way to its probe, as a person would carry them away."""
        beams, loaded, progress = self._beams, self._drawing.loaded, self._progress
        # A run that is stopped says so in its own folder; an earlier verdict must not stand for it.
        self._hub.publish("verdict", None)
        with self._powered(self._mount is not None):
            if job.task == "run":
                self._run()
            else:
                project = self._with_probe(self._project)
                with beamhil.open_bench(project) as bench:
                    if job.task == "trim":
                        self._show(beams.trimmed(loaded, bench, progress))
                        self._status.notice("Trimmed. That is no verdict: click Run for one.")
                    else:
                        self._adopt(beamhil.calibrate(project, bench, progress), None)
        # RF and the mount stay off until the next click, unless a scan needs neither.
        self._job = None if self._transmits else _SCAN
        self._status.set(task=None, step=None, progress=None)

    def _progress(self, label: str, done: int, total: int) -> None:
        self._stopper.check()
        self._status.progress(label, done, total)

    def _with_probe(self, project: beamhil.Project) -> beamhil.Project:
        return project if self._sources is None else project.without_sim_sources()

    def _run(self) -> None:
        loaded, folder = self._drawing.loaded, self._free("run-{}")
        is_own = loaded.choice.entry is None or bool(loaded.choice.off)
        project = self._project.with_beam(loaded.keys) if is_own else self._project
        table = None if is_own or project.beams or project.settings.edge_prom else self._beams.table
        given = {"table": table, "calibration": table and self._beams.calibration}
        result = beamhil.run(self._with_probe(project), folder, progress=self._progress, **given)  # type: ignore[arg-type]
        self.report = folder / REPORT
        self._hub.publish("verdict", views.verdict(result, str(folder)))
        if self._status.is_unsafe:
            raise UnsafeError(result.messages[0])
        if result.outcome != "error" and (folder / TABLE).exists() and table is None:
            calibration, made = (
                beamhil.load_calibration(folder / CALIBRATION),
                beamhil.load_table(folder / TABLE),
            )
            self._adopt(calibration, None if is_own else made, is_saved=True)

    def _adopt(
        self, calibration: beamhil.Calibration, table: beamhil.Table | None, is_saved: bool = False
    ) -> None:
        self._beams = replace(self._beams, calibration=calibration, table=table)
        self._show_setup()
        self._choice = self._choice or self._drawing.loaded.choice
        if not is_saved:
            calibration.save(path := self._free("calibration-{}.json"))
            self._status.notice(
                f"Calibrated in {calibration.readings:,} readings. Saved as {path}."
            )
        for note in calibration.notes:
            self._status.notice(note, "warning")

    def _free(self, name: str) -> Path:
        return next(path for k in count(1) if not (path := self._folder / name.format(k)).exists())


def _text_of(error: Exception) -> str:
    known = isinstance(error, BeamhilError | OSError)
    return str(error) if known else f"Unexpected {type(error).__name__}: {error}"
