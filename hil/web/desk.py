"""The bench's side of the live page: one task at a time, and what may be switched on for it.

A positioner or a scanner is opened only to calibrate, trim or run. After a fault, the next task
connects afresh.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import NoReturn

import beamhil
from beamhil.drivers.sim.settings import SimSource
from beamhil.lut.core.errors import BeamhilError, InputError
from beamhil.station.session import require_drivers
from beamhil.web.hub import Hub
from beamhil.web.requests import Choice, Job, Request
from beamhil.web.status import Status
from beamhil.web.stopping import Stopper
from beamhil.web.tasks import FRAME_S, Tasks

_log = logging.getLogger("beamhil.live")
_HEALTHY_S = 1.0
_SCAN = Job(task="scan")
_ON_THE_RANGE = ("calibrate", "trim", "run")
"""These need the one source at the probe's place, and may move the mount."""


class _Superseded(Exception):
    """The page has asked for another beam or another task."""


class Desk:
    """`request`, `stop` and `welcome` are for the server's thread."""

    def __init__(self, tasks: Tasks, hub: Hub, status: Status, stopper: Stopper) -> None:
        self._tasks, self._hub, self._status, self._stopper = tasks, hub, status, stopper
        project = self._project = tasks.beams.project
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
        self._polled_s = 0.0
        self._choice: Choice | None = None
        """Asked for, and not yet loaded."""
        self._bench: beamhil.Bench | None = None
        status.set(transmits=self._transmits, mount=self._mount)
        self._place_sources()

    def request(self, request: Request) -> None:
        if (job := request.job) and (what := self._unconfirmed(job)):
            raise InputError(f"That would {what}. Confirm it.")
        if (
            job
            and not self._tasks.beams.calibration
            and job.task not in ("scan", "calibrate", "run")
        ):
            raise InputError("That needs a calibration. Click Calibrate first.")
        if request.sources is not None and self._sources is None:
            raise InputError("Only the simulator's sources can be moved from here.")
        self._requests.put(request)

    def _unconfirmed(self, job: Job) -> str | None:
        """A task that shares the connection of one that was confirmed switches nothing on."""
        is_new = job.task in _ON_THE_RANGE or not self._status.is_powered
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
        self._hub.publish("stopping", True)
        self._stopper.stop(reason)

    def serve_forever(self) -> None:
        """Until a signal that no Stop sent. No fault of a task ends it."""
        stopper, status = self._stopper, self._status
        with status.hearing():
            while not stopper.must_quit():
                try:
                    stopper.is_armed = True
                    try:
                        self._work()
                    finally:
                        stopper.is_armed = False
                except KeyboardInterrupt:
                    pass
                except Exception as error:
                    _log.debug("The task failed", exc_info=True)
                    if stopper.must_quit():
                        raise
                    status.set(fault=_text_of(error))
                    status.notice(_text_of(error), "error")
                stopper.must_quit()
                reason, stopper.reason, was_busy = stopper.reason, None, self._job
                self._job, self._bench, status.is_powered = None, None, False
                status.set(task=None, step=None, progress=None, moves=False)
                self._hub.publish("stopping", False)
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
        self._polled_s = time.monotonic()
        job, deadline_s = self._job, self._polled_s + wait_s
        with suppress(Empty):
            while True:
                is_new = self._choice is not None or self._job is not job
                request = self._requests.get(
                    timeout=max(deadline_s - time.monotonic(), 0) * (not is_new)
                )
                self._choice, self._job = request.beam or self._choice, request.job or self._job
                if request.made_safe:
                    self._status.made_safe()
                if request.sources is not None:
                    self._sources = request.sources
                    self._place_sources()
        return self._choice is not None or self._job is not job

    def _yield(self, *progress: object) -> None:
        """As a `Progress`, it ends a scan or a loop that is out of date."""
        if self._poll():
            raise _Superseded

    def _place_sources(self) -> None:
        if (sources := self._sources) is not None:
            self._hub.publish("sources", [own.model_dump(mode="json") for own in sources])
            if self._bench:
                self._bench.receiver.place_sources(sources)  # type: ignore[attr-defined]

    @contextmanager
    def _powered(self, moves: bool) -> Iterator[None]:
        """Around all that has devices open."""
        self._status.is_powered = self._transmits
        self._status.set(moves=moves)
        try:
            yield
        finally:
            self._bench, self._status.is_powered = None, False
            self._status.set(moves=False)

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
                # The beam stays on a board that only listens, unless that has stopped answering.
                if not self._transmits and time.monotonic() - self._polled_s < _HEALTHY_S:
                    bench.apply(self._tasks.loaded.codes)
                raise

    def _load_choice(self) -> None:
        choice, self._choice = self._choice, None
        if choice is not None:
            self._tasks.load(choice)

    def _on_the_range(self, job: Job) -> None:
        with self._powered(self._mount is not None):
            self._tasks.on_the_range(job, self._progress)
        # RF and the mount stay off until the next click, unless a scan needs neither.
        self._job = None if self._transmits else _SCAN
        self._status.set(task=None, step=None, progress=None)

    def _listen_once(self, bench: beamhil.Bench, job: Job) -> None:
        due_s = time.monotonic() + FRAME_S
        self._tasks.listen(bench, job, self._yield)
        if job.task != "scan":
            self._job = _SCAN
        self._poll(due_s - time.monotonic())

    def _progress(self, label: str, done: int, total: int) -> None:
        self._stopper.check()
        self._status.progress(label, done, total)


def _text_of(error: Exception) -> str:
    known = isinstance(error, BeamhilError | OSError)
    return str(error) if known else f"Unexpected {type(error).__name__}: {error}"
