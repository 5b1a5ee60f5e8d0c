"""The motion routine that motorised positioners and scanners share, in either's unit."""

import math
import time
import warnings
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Protocol

from beamhil.drivers.links.link import Link, or_close, persistently
from beamhil.drivers.positioners.axis import Axis
from beamhil.lut.core.errors import BenchError

Point = tuple[float, ...]
"""Degrees or millimetres, one for each axis in use."""

_RUNAWAY = 5.0
"""An error that grows by this much shows the long way round, or reversed wiring. Empirical."""


class Timing(Protocol):
    @property
    def settle_s(self) -> float: ...
    @property
    def poll_s(self) -> float: ...
    @property
    def stall_s(self) -> float: ...
    @property
    def move_timeout_s(self) -> float: ...


class Drive(ABC):
    """A protocol supplies `_open`, `_seek`, `_where` and `_halt`, all in the device's readings.

    Time here is always real, since real motors may share a bench with a simulated receiver.
    """

    measures_position = True
    _step = 0.01
    """The finest change that the protocol can ask for."""
    _ends: tuple[tuple[float, float], ...] = ((-math.inf, math.inf),) * 2
    """The ends of each axis in the device's readings, as far as they are known."""

    # The words of its messages.
    _unit: str
    _moving: str
    _runaway: str
    _tolerance_key: str

    def __init__(
        self, link: Link, axes: tuple[Axis, ...], timing: Timing, tolerance: float, backlash: float
    ) -> None:
        self._link = link
        self._axes = axes
        self._timing = timing
        self._tolerance = tolerance
        self._backlash = backlash
        self._approached: Point | None = None
        """The last target, if it was reached from below and has not moved since."""
        self._closed = False
        with or_close(link.close):
            self.identity = persistently(self._open)
            # Its last user may have left it moving, or following a stored track.
            persistently(self._halt)

    @abstractmethod
    def _open(self) -> str:
        """Check the device, and return its identity. Only homing may move it."""

    @abstractmethod
    def _seek(self, readings: Point) -> None:
        """Start a move."""

    @abstractmethod
    def _where(self) -> Point:
        """The position now. Readings past the axes in use are ignored."""

    @abstractmethod
    def _halt(self) -> None:
        """Stop, and return only once the device has shown that it is listening."""

    def _put_back(self) -> None:  # noqa: B027
        """Undo what `_open` set, if anything."""

    def _check_start(self, here: Point, approached: Point | None) -> None:  # noqa: B027
        """Refuse to move on from `here`, where the last move was to `approached`."""

    def stop(self) -> None:
        try:
            persistently(self._halt)
        except BenchError as error:
            raise BenchError(f"{error} It may still be {self._moving}. Stop it by hand.") from error

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            try:
                self.stop()
                try:
                    persistently(self._put_back)
                except BenchError as error:
                    warnings.warn(f"Not every setting was put back. {error}", stacklevel=1)
            finally:
                self._link.close()

    def _approach(self, goal: Point) -> Point:
        """Arrive at a quantised goal from below, and return where the device says that it is."""
        approached, self._approached = self._approached, None
        try:
            here = self._read()
            self._check_start(here, approached)
            if (start := self._pre_position(here, goal, approached)) is not None:
                here = self._go(here, start, settle_s=0.0)
            here = self._go(here, goal, self._timing.settle_s)
        except BaseException:
            # If this fails too, `close` tries harder and reports it.
            with suppress(BenchError):
                self._halt()
            raise
        self._approached = goal
        return here

    def _read(self) -> Point:
        return self._placed(self._where())

    def _placed(self, readings: Point) -> Point:
        """In the array's coordinates."""
        return tuple(a.to_array(at) for a, at in zip(self._axes, readings, strict=False))

    def _quantised(self, point: Point) -> Point:
        """The nearest point that the protocol can ask for within the soft limits."""
        quantised = []
        for axis, at in zip(self._axes, point, strict=True):
            steps = round(axis.to_device(at) / self._step)
            near = axis.to_array(steps * self._step)
            inward = (near < axis.low) - (near > axis.high)
            quantised.append(near + inward * self._step)
        return tuple(quantised)

    def _pre_position(self, here: Point, goal: Point, approached: Point | None) -> Point | None:
        """Where to go first, so that each axis arrives rising and with its backlash taken up."""
        start = list(goal)
        for n, axis in enumerate(self._axes):
            loaded = (
                approached is not None
                and approached[n] <= goal[n]
                and abs(here[n] - approached[n]) <= self._tolerance
            )
            if not loaded and goal[n] - here[n] < self._backlash:
                end = min(axis.to_array(at) for at in self._ends[n])
                start[n] = max(goal[n] - self._backlash, axis.low, end)
        return None if tuple(start) == goal else self._quantised(tuple(start))

    def _go(self, here: Point, goal: Point, settle_s: float) -> Point:
        """Move, and wait until the device is in tolerance and has settled for `settle_s`."""
        timing = self._timing
        self._seek(tuple(a.to_device(at) for a, at in zip(self._axes, goal, strict=True)))
        started_s = progressed_s = time.monotonic()
        nearest = distances(here, goal)
        readings_at_rest = 0
        while True:
            time.sleep(settle_s if readings_at_rest == 2 else timing.poll_s)
            before, here = here, self._read()
            errors, now_s = distances(here, goal), time.monotonic()
            if max(errors) > self._tolerance:
                readings_at_rest = 0
            elif max(distances(here, before)) > self._tolerance / 2:
                readings_at_rest = 1
            else:
                readings_at_rest += 1
            if readings_at_rest == (3 if settle_s else 2):
                return here
            progress = [a - b for a, b in zip(nearest, errors, strict=True)]
            if max(progress) >= self._tolerance / 2:
                nearest, progressed_s = tuple(map(min, nearest, errors)), now_s
            if min(progress) < -_RUNAWAY - self._tolerance:
                why = self._runaway
            elif not readings_at_rest and now_s - progressed_s > timing.stall_s:
                why = f"has stalled. Check its cables and end stops, or widen {self._tolerance_key}"
            elif now_s - started_s > timing.move_timeout_s:
                why = f"took longer than move_timeout_s, {timing.move_timeout_s:g} s"
            else:
                continue
            raise self._short_of(goal, here, why)

    def _short_of(self, goal: Point, here: Point, why: str) -> BenchError:
        return self._link.failure(
            f"is at {self._text(here)} on its way to {self._text(goal)}, and {why}"
        )

    def _text(self, point: Point) -> str:
        return ", ".join(f"{at:g}{self._unit}" for at in point)


def distances(first: Point, second: Point) -> Point:
    return tuple(round(abs(a - b), 9) for a, b in zip(first, second, strict=True))
