"""A probe that an operator places by hand."""

from beamhil.drivers.context import Context
from beamhil.drivers.positioners.operator import ask_operator
from beamhil.drivers.protocols import Place
from beamhil.drivers.scanners.settings import FrameSettings


class ManualScanner:
    """Prompts on standard error. The places that it returns are the ones that it asked for."""

    Settings = FrameSettings
    identity = "moved by hand"
    measures_position = False

    def __init__(self, settings: FrameSettings, context: Context) -> None:
        self._settings = settings

    def move(self, target: Place) -> Place:
        self._settings.check(target)
        pairs = zip(self._settings.axes, target, strict=True)
        x_mm, y_mm = (round(axis.to_device(at_mm), 2) + 0.0 for axis, at_mm in pairs)
        ask_operator(f"Move the probe to x = {x_mm:.7g} mm, y = {y_mm:.7g} mm", "scanner")
        return target

    def stop(self) -> None:
        """Nothing moves by itself."""

    def close(self) -> None:
        """Nothing is open."""
