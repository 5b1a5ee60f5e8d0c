"""A positioner that an operator sets by hand."""

import sys

from beamhil.drivers.context import Context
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
            f"{name}{axis.to_positioner(deg) + 0.0:g}°"
            for name, axis, deg in zip(names, settings.axes, settings.check(target), strict=False)
        ]
        _drop_typed_ahead()
        # A whole line, since a progress bar would write over an unfinished one.
        print(
            f"Turn the table to {', '.join(scale)}, then press Enter.", file=sys.stderr, flush=True
        )
        if not (sys.stdin and sys.stdin.readline()):
            stopped = KeyboardInterrupt()
            stopped.add_note("The input ended while the manual positioner was waiting for Enter.")
            raise stopped
        return target

    def stop(self) -> None:
        """Nothing moves by itself."""

    def close(self) -> None:
        """Nothing is open."""


def _drop_typed_ahead() -> None:
    """Enter pressed twice would otherwise take a reading before the positioner has been set."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
