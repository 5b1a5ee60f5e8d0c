"""What the page says at all times: the task in hand, RF, motion, and what went wrong."""

import logging
import time
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, Literal

from beamhil.drivers.registry import Role
from beamhil.records.events import Incident, RunEvent, StepStarted, listening
from beamhil.station.session import Left, hearing_closes
from beamhil.web.hub import Hub

_PROGRESS_S, _KEPT_NOTICES = 0.1, 6


class Status(logging.Handler):
    """It also hears the log's warnings, such as a fault after which a reading was tried again."""

    def __init__(self, hub: Hub) -> None:
        super().__init__(logging.WARNING)
        self._hub, self._due_s, self._ids = hub, 0.0, count(1)
        self._notices: deque[dict[str, Any]] = deque(maxlen=_KEPT_NOTICES)
        self._state: dict[str, Any] = {"task": None, "moves": False, "fault": None}
        self._left: dict[Role, Left] = {}
        self.is_powered = False
        """Whether devices are open that may transmit."""

    def _note_left(self, role: Role, left: Left) -> None:
        """This holds until the device closes again, or the user has seen to it."""
        self._left = self._left | {role: left}
        self.set()

    def made_safe(self) -> None:
        self._left = {role: left for role, left in self._left.items() if left != "unknown"}
        self.set()

    def set(self, **changes: Any) -> None:
        self._state = self._state | changes
        transmits = self._state.get("transmits")
        sources = [self._left.get(role) for role in ("board", "receiver")] if transmits else []
        rf = next((own for own in ("unknown", "radiating") if own in sources), "off")
        unsafe = [
            role
            for role, left in self._left.items()
            if left == "unknown" and (transmits or role not in ("board", "receiver"))
        ]
        told = {
            "rf": "on" if self.is_powered else rf,
            "unsafe": unsafe,
            "notices": [*self._notices],
        }
        self._hub.publish("status", self._state | told)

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

    def _hear(self, event: RunEvent) -> None:
        match event:
            case StepStarted(step):
                self.set(step=step)
            case Incident(_, text):
                self.notice(text, "warning")

    def emit(self, record: logging.LogRecord) -> None:
        self.notice(record.getMessage(), "warning")

    @contextmanager
    def hearing(self) -> Iterator[None]:
        def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            if not issubclass(category, RuntimeWarning):
                self.notice(str(message), "warning")

        logger = logging.getLogger("beamhil.bench")
        logger.addHandler(self)
        try:
            with warnings.catch_warnings(), listening(self._hear), hearing_closes(self._note_left):
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = show
                yield
        finally:
            logger.removeHandler(self)
