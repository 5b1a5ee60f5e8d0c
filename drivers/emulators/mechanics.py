"""The mechanics behind every emulated positioner."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from beamhil.drivers.positioners.settings import PositionerSettings
from beamhil.drivers.protocols import Position
from beamhil.drivers.sim.world import SimulatedRange

QUICK: dict[str, Any] = {"settle_s": 0.0, "poll_s": 0.001}
"""The driver's keys that suit an emulated positioner at its default speed."""

_TICK_S = 0.01


class Mechanics:
    """Two axes, in positioner angles, that move in real time until they arrive or are stopped.

    The array follows the motors within ±`backlash_deg`/2, and `world.position` follows the
    array. The simulated clock advances at the speed that `[sim]` gives.
    """

    def __init__(
        self, world: SimulatedRange, settings: PositionerSettings, stack: ExitStack
    ) -> None:
        self.speed_deg_per_s = 20_000.0
        self.backlash_deg = 0.0
        self.goals: list[tuple[float, ...]] = []
        """Every goal that it was given."""
        self._world = world
        self._axes = settings.axes
        self._motor_deg = [0.0, 0.0]
        start_deg = world.mount_on(settings.mounting)
        for n, axis in enumerate(self._axes):
            self._motor_deg[n] = axis.to_positioner(start_deg[n])
        self._load_deg = list(self._motor_deg)
        self._goal_deg = list(self._motor_deg)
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
            return self.where() != tuple(self._goal_deg)

    def seek(self, goal_deg: Sequence[float | None]) -> None:
        """Start towards a goal. An axis with `None` keeps the goal that it has."""
        with self._lock:
            self.where()
            for n, angle_deg in enumerate(goal_deg):
                if angle_deg is not None:
                    self._goal_deg[n] = angle_deg
            self.goals.append(tuple(self._goal_deg))

    def stop(self, axes: Sequence[int] = (0, 1)) -> None:
        with self._lock:
            here_deg = self.where()
            for n in axes:
                self._goal_deg[n] = here_deg[n]

    def where(self) -> tuple[float, ...]:
        """What the encoders on the motors read now."""
        with self._lock:
            now_s = time.monotonic()
            step_deg = (now_s - self._then_s) * self.speed_deg_per_s
            self._then_s = now_s
            if self._motor_deg != self._goal_deg:
                self._advance(step_deg)
            return tuple(self._motor_deg)

    def _advance(self, step_deg: float) -> None:
        world, play_deg = self._world, self.backlash_deg / 2
        before_deg = self._motor_deg
        self._motor_deg = [
            min(max(goal, here - step_deg), here + step_deg)
            for here, goal in zip(before_deg, self._goal_deg, strict=True)
        ]
        self._load_deg = [
            min(max(load, motor - play_deg), motor + play_deg)
            for load, motor in zip(self._load_deg, self._motor_deg, strict=True)
        ]
        travel_deg = max(abs(a - b) for a, b in zip(before_deg, self._motor_deg, strict=True))
        world.clock.sleep(travel_deg / world.settings.turntable_deg_per_s)
        loads = zip(self._axes, self._load_deg, strict=False)
        world.set_axes(Position(*(axis.to_array(deg) for axis, deg in loads)))
