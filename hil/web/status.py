"""What the page says at all times: the task in hand, RF, motion, and what went wrong."""

import logging
import time
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, Literal

from beamhil.records.events import Incident, LeftUnsafe, RunEvent, StepStarted
from beamhil.web.hub import Hub

Rf = Literal["off", "on", "unknown"]
_PROGRESS_S, _KEPT_NOTICES = 0.1, 6


class Status(logging.Handler):
    """It also hears the log's warnings, such as a fault after which a reading was tried again."""

    def __init__(self, hub: Hub) -> None:
        super().__init__(logging.WARNING)
        self._hub, self._due_s, self._ids = hub, 0.0, count(1)
        self._notices: deque[dict[str, Any]] = deque(maxlen=_KEPT_NOTICES)
        self._state: dict[str, Any] = {"task": None, "rf": "off", "moves": False, "fault": None}
        self.is_unsafe = False
        """Whether a run has told of a device that did not close."""

    @property
    def rf(self) -> Rf:
        rf: Rf = self._state["rf"]
        return rf

    def set(self, **changes: Any) -> None:
        self._state = self._state | changes
        self._hub.publish("status", self._state | {"notices": [*self._notices]})

    def notice(self, text: str, kind: Literal["info", "warning", "error"] = "info") -> None:
        if self._notices and self._notices[-1]["text"] == text:
            self._notices.pop()
        at = time.strftime("%H:%M:%S")
        self._notices.append({"id": next(self._ids), "time": at, "kind": kind, "text": text})
        self.set()

    def progress(self, label: str, done: int, total: int) -> None:
        if (now_s := time.monotonic()) >= self._due_s:
            self._due_s = now_s + _PROGRESS_S
            self.set(progress={"label": label, "done": done, "total": total})

    def hear(self, event: RunEvent) -> None:
        match event:
            case StepStarted(step):
                self.set(step=step)
            case Incident(_, text):
                self.is_unsafe |= isinstance(event, LeftUnsafe)
                self.notice(text, "warning")

    def emit(self, record: logging.LogRecord) -> None:
        self.notice(record.getMessage(), "warning")

    @contextmanager
    def hearing_warnings(self) -> Iterator[None]:
        def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            if not issubclass(category, RuntimeWarning):
                self.notice(str(message), "warning")

        logger = logging.getLogger("beamhil.bench")
        logger.addHandler(self)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = show
                yield
        finally:
            logger.removeHandler(self)
