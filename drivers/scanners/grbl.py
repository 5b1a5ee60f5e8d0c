"""A CNC frame on GRBL 1.1."""

import warnings

from beamhil.drivers.context import Context
from beamhil.drivers.links.grbl import GrblBoard
from beamhil.drivers.positioners.drive import Point
from beamhil.drivers.scanners.motion import Stage, serial_link
from beamhil.drivers.scanners.settings import ScannerSettings


class GrblScanner(Stage):
    """Its readings are work coordinates."""

    _step = 0.001

    def __init__(self, settings: ScannerSettings, context: Context) -> None:
        link = serial_link("GRBL", settings, context)
        self._board = GrblBoard(link, settings, "scanner")
        super().__init__(settings, link)

    def _open(self) -> str:
        identity = self._board.open()
        if self._board.counts_afresh:
            self._accept_fresh_count()
        if "$1=255" not in self._board.stored:
            warnings.warn(
                "GRBL switches its motors off at rest, so the probe may shift unnoticed at each "
                "place. Set $1=255.",
                stacklevel=1,
            )
        return identity

    def _seek(self, readings: Point) -> None:
        self._board.jog(readings, self._settings.speed_mm_per_s)

    def _where(self) -> Point:
        return self._board.where_mm()

    def _halt(self) -> None:
        self._board.halt()

    def _put_back(self) -> None:
        self._board.put_back()
