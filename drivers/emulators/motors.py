"""The motors of an emulated positioner or scanner."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack

_TICK_S = 0.01


class Motors(ABC):
    """Two axes, in the device's readings, that move in real time until they arrive or stop."""

    def __init__(self, start: Sequence[float], stack: ExitStack) -> None:
        self.goals: list[tuple[float, ...]] = []
        """Every goal that it was given."""
        self._motor = list(start)
        self._load = list(start)
        self._goal = list(start)
        self._then_s = time.monotonic()
        self._lock = threading.RLock()
        done = threading.Event()

        def tick() -> None:
            while not done.wait(_TICK_S):
                self.where()

        threading.Thread(target=tick, daemon=True).start()
        stack.callback(done.set)

    @property
    def moving(self) -> bool:
        with self._lock:
            return self.where() != tuple(self._goal)

    def seek(self, goal: Sequence[float | None]) -> None:
        """Start towards a goal. An axis with `None` keeps the goal that it has."""
        with self._lock:
            self.where()
            for n, at in enumerate(goal):
                if at is not None:
                    self._goal[n] = at
            self.goals.append(tuple(self._goal))

    def stop(self, axes: Sequence[int] = (0, 1)) -> None:
        with self._lock:
            here = self.where()
            for n in axes:
                self._goal[n] = here[n]

    def where(self) -> tuple[float, ...]:
        """What the encoders on the motors read now."""
        with self._lock:
            now_s = time.monotonic()
            elapsed_s, self._then_s = now_s - self._then_s, now_s
            if self._motor != self._goal:
                self._advance(elapsed_s)
            return tuple(self._motor)

    def restart(self) -> None:
        """What a restart of the controller does to the motors."""
        self.stop()

    def home(self) -> None:  # noqa: B027
        """What a homing cycle does to them."""

    @abstractmethod
    def _advance(self, elapsed_s: float) -> None:
        """Move towards the goal by `_drive_to`, and tell the world."""

    def _drive_to(self, motor: list[float], backlash: float) -> None:
        """The load follows the motors within ±`backlash`/2."""
        self._motor = motor
        self._load = [
            min(max(load, at - backlash / 2), at + backlash / 2)
            for load, at in zip(self._load, motor, strict=True)
        ]
