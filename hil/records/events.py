"""What happens in a run. Each event is published once; the record, the log and the page listen."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from beamhil.drivers.protocols import Place, Position, Reading
from beamhil.lut.core.units import Progress
from beamhil.lut.hardware.states import Codes
from beamhil.verification.result import Check

_log = logging.getLogger("beamhil.run")


@dataclass(frozen=True)
class RunEvent:
    step: str


class StepStarted(RunEvent):
    """In order: `resume`, `survey`, `calibrate`, `build`, `trim` and `verify`."""


@dataclass(frozen=True)
class Progressed(RunEvent):
    label: str
    done: int
    total: int


@dataclass(frozen=True)
class ReadingTaken(RunEvent):
    """A new reading. Those that a resumed run replays are not published again."""

    codes: Codes
    frequencies_hz: tuple[float, ...]
    target: Position | Place
    reading: Reading


@dataclass(frozen=True)
class Incident(RunEvent):
    """A fault, an interruption or a resumption. The result lists these as its `events`."""

    text: str


@dataclass(frozen=True)
class Checked(RunEvent):
    beam: str
    check: Check


Listener = Callable[[RunEvent], None]
_OUTSIDE: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Hear every run that starts within this context."""
    token = _OUTSIDE.set((*_OUTSIDE.get(), listener))
    try:
        yield
    finally:
        _OUTSIDE.reset(token)


class Publisher:
    """Gives each event to its listeners in order, and knows which step is under way."""

    def __init__(self, progress: Progress, *listeners: Listener) -> None:
        def show(event: RunEvent) -> None:
            if isinstance(event, Progressed):
                progress(event.label, event.done, event.total)

        self.listeners = [*listeners, *_OUTSIDE.get(), _write_log, show]
        self.step = "start"

    def publish(self, event: RunEvent) -> None:
        for listener in self.listeners:
            listener(event)

    def begin(self, step: str) -> None:
        self.step = step
        self.publish(StepStarted(step))

    def progress(self, label: str, done: int, total: int) -> None:
        self.publish(Progressed(self.step, label, done, total))


def _write_log(event: RunEvent) -> None:
    match event:
        case StepStarted(step):
            _log.info("%s: started", step)
        case Incident(step, text):
            _log.warning("%s: %s", step, text)
        case ReadingTaken(step, codes, _, _, reading):
            _log.debug(
                "%s: %s V at %s with %s",
                step,
                reading.values,
                reading.place or reading.position,
                codes,
            )
        case Checked(_, beam, check):
            _log.info("Beam %r, %s: %s %s", beam, check.name, check.outcome, check.texts[1])
