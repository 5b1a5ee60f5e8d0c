"""A positioner that an operator sets by hand."""

from beamhil.drivers.context import Context
from beamhil.drivers.positioners.operator import ask_operator
from beamhil.drivers.positioners.settings import PositionerSettings
from beamhil.drivers.protocols import Position


class ManualPositioner:
    """Prompts on standard error. The angles that it returns are the ones that it asked for."""

    Settings = PositionerSettings
    identity = "turned by hand"
    measures_position = False

    def __init__(self, settings: PositionerSettings, context: Context) -> None:
        self._settings = settings

    def move(self, target: Position) -> Position:
        settings = self._settings
        names = "", "roll " if settings.mounting.rolls else "elevation "
        scale = [
            f"{name}{axis.to_device(deg) + 0.0:g}°"
            for name, axis, deg in zip(names, settings.axes, settings.check(target), strict=False)
        ]
        ask_operator(f"Turn the table to {', '.join(scale)}", "positioner")
        return target

    def stop(self) -> None:
        """Nothing moves by itself."""

    def close(self) -> None:
        """Nothing is open."""
