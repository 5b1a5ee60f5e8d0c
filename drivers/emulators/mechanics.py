"""The mechanics behind every emulated positioner."""

from contextlib import ExitStack
from typing import Any

from beamhil.drivers.emulators.motors import Motors
from beamhil.drivers.positioners.settings import PositionerSettings
from beamhil.drivers.protocols import Position
from beamhil.drivers.sim.world import SimulatedRange

QUICK: dict[str, Any] = {"settle_s": 0.0, "poll_s": 0.001}
"""The driver's keys that suit an emulated positioner at its default speed."""


class Mechanics(Motors):
    """Two axes, in positioner angles, each of which turns at the full speed.

    The array follows the motors within ±`backlash_deg`/2, and `world.position` follows the
    array. The simulated clock advances at the speed that `[sim]` gives.
    """

    def __init__(
        self, world: SimulatedRange, settings: PositionerSettings, stack: ExitStack
    ) -> None:
        self.speed_deg_per_s = 20_000.0
        self.backlash_deg = 0.0
        self._world = world
        self._axes = settings.axes
        motor_deg = [0.0, 0.0]
        start_deg = world.mount_on(settings.mounting)
        for n, axis in enumerate(self._axes):
            motor_deg[n] = axis.to_device(start_deg[n])
        super().__init__(motor_deg, stack)

    def _advance(self, elapsed_s: float) -> None:
        world, before_deg = self._world, self._motor
        step_deg = elapsed_s * self.speed_deg_per_s
        motor_deg = [
            min(max(goal, here - step_deg), here + step_deg)
            for here, goal in zip(before_deg, self._goal, strict=True)
        ]
        self._drive_to(motor_deg, self.backlash_deg)
        travel_deg = max(abs(a - b) for a, b in zip(before_deg, motor_deg, strict=True))
        world.clock.sleep(travel_deg / world.settings.turntable_deg_per_s)
        loads = zip(self._axes, self._load, strict=False)
        world.set_axes(Position(*(axis.to_array(deg) for axis, deg in loads)))
