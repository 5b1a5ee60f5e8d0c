"""The motion routine that every motorised positioner shares."""

import math
import time
import warnings
from abc import ABC, abstractmethod
from contextlib import suppress

from beamhil.drivers.links.link import Link, or_close, persistently
from beamhil.drivers.positioners.settings import MotorSettings
from beamhil.drivers.protocols import Position
from beamhil.lut.core.errors import BenchError, InputError

Angles = tuple[float, ...]
"""Degrees, one for each axis in use."""

_RUNAWAY_DEG = 5.0
"""An error that grows by this much shows the long way round, or reversed wiring. Empirical."""


class Motor(ABC):
    """A protocol supplies `_open`, `_seek`, `_where` and `_halt`, all in positioner angles.

    Time here is always real, since a real positioner may share a bench with a simulated receiver.
    """

    measures_position = True
    step_deg = 0.01
    """The finest angle that the protocol can ask for."""
    travel_deg: tuple[tuple[float, float], ...] = ((-math.inf, math.inf),) * 2
    """The ends of each axis in positioner angles, as far as they are known."""

    def __init__(self, settings: MotorSettings, link: Link) -> None:
        self._motion = settings
        self._axes = settings.axes
        self._link = link
        self._approached: Angles | None = None
        """The last target, if it was reached from below and has not moved since."""
        self._closed = False
        with or_close(link.close):
            self.identity = persistently(self._open)
            # Its last user may have left it turning, or following a stored track.
            persistently(self._halt)

    @abstractmethod
    def _open(self) -> str:
        """Check the device without moving it, and return its identity."""

    @abstractmethod
    def _seek(self, positioner_deg: Angles) -> None:
        """Start a move."""

    @abstractmethod
    def _where(self) -> Angles:
        """The position now. Angles past the axes in use are ignored."""

    @abstractmethod
    def _halt(self) -> None:
        """Stop, and return only once the device has shown that it is listening."""

    def _put_back(self) -> None:  # noqa: B027
        """Undo what `_open` set, if anything."""

    def move(self, target: Position) -> Position:
        goal = self._quantised(self._motion.check(target))
        self._check_travel(goal)
        approached, self._approached = self._approached, None
        try:
            here = self._read()
            if (start := self._pre_position(here, goal, approached)) is not None:
                here = self._go(here, start, settle_s=0.0)
            here = self._go(here, goal, self._motion.settle_s)
        except BaseException:
            # If this fails too, `close` tries harder and reports it.
            with suppress(BenchError):
                self._halt()
            raise
        self._approached = goal
        return self._motion.mounting.direction(here, target)

    def stop(self) -> None:
        try:
            persistently(self._halt)
        except BenchError as error:
            raise BenchError(f"{error} It may still be turning. Stop it by hand.") from error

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

    def _read(self) -> Angles:
        return tuple(a.to_array(deg) for a, deg in zip(self._axes, self._where(), strict=False))

    def _quantised(self, angles_deg: Angles) -> Angles:
        """The nearest angles that the protocol can ask for within the soft limits."""
        quantised = []
        for axis, angle_deg in zip(self._axes, angles_deg, strict=True):
            steps = round(axis.to_positioner(angle_deg) / self.step_deg)
            near_deg = axis.to_array(steps * self.step_deg)
            inward = (near_deg < axis.min_deg) - (near_deg > axis.max_deg)
            quantised.append(near_deg + inward * self.step_deg)
        return tuple(quantised)

    def _check_travel(self, goal: Angles) -> None:
        for axis, angle_deg, (low, high) in zip(self._axes, goal, self.travel_deg, strict=False):
            if not low <= axis.to_positioner(angle_deg) <= high:
                raise InputError(
                    f"{angle_deg:g}° is {axis.to_positioner(angle_deg):g}° on the positioner, "
                    f"which turns from {low:g}° to {high:g}°. Put boresight in mid-range, and set "
                    f"positioner.{axis.infix}offset_deg to its reading there."
                )

    def _pre_position(self, here: Angles, goal: Angles, approached: Angles | None) -> Angles | None:
        """Where to go first, so that each axis arrives rising and with its backlash taken up."""
        motion = self._motion
        start = list(goal)
        for n, axis in enumerate(self._axes):
            loaded = (
                approached is not None
                and approached[n] <= goal[n]
                and abs(here[n] - approached[n]) <= motion.tolerance_deg
            )
            if not loaded and goal[n] - here[n] < motion.backlash_deg:
                end_deg = min(axis.to_array(deg) for deg in self.travel_deg[n])
                start[n] = max(goal[n] - motion.backlash_deg, axis.min_deg, end_deg)
        return None if tuple(start) == goal else self._quantised(tuple(start))

    def _go(self, here: Angles, goal: Angles, settle_s: float) -> Angles:
        """Move, and wait until the positioner is in tolerance and has settled for `settle_s`."""
        motion = self._motion
        self._seek(tuple(a.to_positioner(deg) for a, deg in zip(self._axes, goal, strict=True)))
        started_s = progressed_s = time.monotonic()
        nearest_deg = _distances(here, goal)
        readings_at_rest = 0
        while True:
            time.sleep(settle_s if readings_at_rest == 2 else motion.poll_s)
            before, here = here, self._read()
            errors_deg, now_s = _distances(here, goal), time.monotonic()
            if max(errors_deg) > motion.tolerance_deg:
                readings_at_rest = 0
            elif max(_distances(here, before)) > motion.tolerance_deg / 2:
                readings_at_rest = 1
            else:
                readings_at_rest += 1
            if readings_at_rest == (3 if settle_s else 2):
                return here
            progress_deg = [a - b for a, b in zip(nearest_deg, errors_deg, strict=True)]
            if max(progress_deg) >= motion.tolerance_deg / 2:
                nearest_deg, progressed_s = tuple(map(min, nearest_deg, errors_deg)), now_s
            if min(progress_deg) < -_RUNAWAY_DEG - motion.tolerance_deg:
                why = "is turning away. If it has no negative angles, set positioner.offset_deg"
            elif not readings_at_rest and now_s - progressed_s > motion.stall_s:
                why = "has stalled. Check its cables and end stops, or widen tolerance_deg"
            elif now_s - started_s > motion.move_timeout_s:
                why = f"took longer than move_timeout_s, {motion.move_timeout_s:g} s"
            else:
                continue
            raise self._link.failure(f"is at {_text(here)} on its way to {_text(goal)}, and {why}")


def _distances(first: Angles, second: Angles) -> Angles:
    return tuple(round(abs(a - b), 9) for a, b in zip(first, second, strict=True))


def _text(angles_deg: Angles) -> str:
    return ", ".join(f"{angle_deg:g}°" for angle_deg in angles_deg)
