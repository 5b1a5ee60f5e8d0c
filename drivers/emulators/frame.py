"""The mechanics behind every emulated scanner."""

import math
from contextlib import ExitStack
from typing import Any

from beamhil.drivers.emulators.motors import Motors
from beamhil.drivers.protocols import CENTRE, Place
from beamhil.drivers.scanners.settings import FrameSettings
from beamhil.drivers.sim.world import SimulatedRange

QUICK_SCAN: dict[str, Any] = {"boot_s": 0.0, "settle_s": 0.0, "poll_s": 1e-5}
"""The driver's keys that suit an emulated scanner at its default speed."""


class Frame(Motors):
    """Two steppers, in the frame's millimetres, that carry the probe in straight lines.

    The probe follows the motors within ±`backlash_mm`/2, and `world.place` follows the probe. The
    simulated clock advances at the speed that `[scanner]` gives.
    """

    def __init__(self, world: SimulatedRange, settings: FrameSettings, stack: ExitStack) -> None:
        self.speed_mm_per_s = 1e7
        self.backlash_mm = 0.0
        self._world = world
        self._settings = settings
        self._axes = settings.axes
        self._miscount_mm = [0.0, 0.0]
        """What the motors should read, less what they do."""
        world.place = world.place or CENTRE
        pairs = zip(self._axes, world.place, strict=True)
        super().__init__([axis.to_device(at_mm) for axis, at_mm in pairs], stack)

    def restart(self) -> None:
        """It stops, and counts from zero there."""
        with self._lock:
            self._recount([-at_mm for at_mm in self.where()])

    def home(self) -> None:
        """The count comes right. The trip to the switches is left out."""
        with self._lock:
            self._recount(self._miscount_mm)

    def _recount(self, change_mm: list[float]) -> None:
        self._motor = [at + by for at, by in zip(self._motor, change_mm, strict=True)]
        self._load = [at + by for at, by in zip(self._load, change_mm, strict=True)]
        self._miscount_mm = [at - by for at, by in zip(self._miscount_mm, change_mm, strict=True)]
        self._goal = list(self._motor)

    def _advance(self, elapsed_s: float) -> None:
        left_mm = math.dist(self._motor, self._goal)
        travel_mm = min(elapsed_s * self.speed_mm_per_s, left_mm)
        pairs = zip(self._motor, self._goal, strict=True)
        to_go = 1 - travel_mm / left_mm
        self._drive_to([goal + (here - goal) * to_go for here, goal in pairs], self.backlash_mm)
        self._world.clock.sleep(travel_mm / self._settings.speed_mm_per_s)
        truth = zip(self._axes, self._load, self._miscount_mm, strict=True)
        self._world.place = Place(*(axis.to_array(load + by) for axis, load, by in truth))
