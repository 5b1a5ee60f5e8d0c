"""What every motorised positioner shares."""

from beamhil.drivers.links.link import Link
from beamhil.drivers.positioners.drive import Drive, Point
from beamhil.drivers.positioners.settings import MotorSettings
from beamhil.drivers.protocols import Position
from beamhil.lut.core.errors import InputError

Angles = Point
"""Degrees, one for each axis in use."""


class Motor(Drive):
    """A drive whose readings are positioner angles."""

    _unit = "°"
    _moving = "turning"
    _runaway = "is turning away. If it has no negative angles, set positioner.offset_deg"
    _tolerance_key = "tolerance_deg"

    def __init__(self, settings: MotorSettings, link: Link) -> None:
        self._motion = settings
        super().__init__(
            link, settings.axes, settings, settings.tolerance_deg, settings.backlash_deg
        )

    def move(self, target: Position) -> Position:
        goal = self._quantised(self._motion.check(target))
        self._check_travel(goal)
        return self._motion.mounting.direction(self._approach(goal), target)

    def _check_travel(self, goal: Angles) -> None:
        for axis, angle_deg, (low, high) in zip(self._axes, goal, self._ends, strict=False):
            if not low <= axis.to_device(angle_deg) <= high:
                raise InputError(
                    f"{angle_deg:g}° is {axis.to_device(angle_deg):g}° on the positioner, "
                    f"which turns from {low:g}° to {high:g}°. Put boresight in mid-range, and set "
                    f"positioner.{axis.infix}offset_deg to its reading there."
                )
