"""A 3D printer or CNC frame on Marlin.

Marlin cannot slow to a stop in mid-move: M410 stops it dead and may lose steps, and without
EMERGENCY_PARSER it is not even read while the queue is full. So a move goes out in short segments,
one at a time, and stopping means sending no more. M410 is for a segment that does not end.
"""

import math
import re
import time
import warnings

from beamhil.drivers.context import Context
from beamhil.drivers.links.marlin import MarlinBoard
from beamhil.drivers.positioners.drive import Point, distances
from beamhil.drivers.scanners.motion import HOME_IT, Stage, serial_link
from beamhil.drivers.scanners.settings import ScannerSettings
from beamhil.lut.core.errors import TransientBenchError

_SEGMENT_S = 0.5
_READING = re.compile(r"([XYZ]): ?(-?\d{1,9}\.\d+)")
_FIRMWARE = re.compile(r"FIRMWARE_NAME: ?(.*?) *(?:\(|[A-Z_]{4,}:|$)", re.MULTILINE)


class MarlinScanner(Stage):
    """Its readings are those of M114, which is where the last move was planned to end."""

    def __init__(self, settings: ScannerSettings, context: Context) -> None:
        link = serial_link("Marlin", settings, context)
        self._board = MarlinBoard(link)
        self._opening = True
        self._counts_afresh = False
        self._stopped_dead = False
        self._unconfirmed: tuple[Point, Point] | None = None
        """The ends of a segment whose arrival has not been read."""
        super().__init__(settings, link)

    def _open(self) -> str:
        board, settings = self._board, self._settings
        if settings.boot_s and not board.restarted:
            board.await_banner(settings.boot_s)
        self._halt()
        board.start_count()
        firmware = _FIRMWARE.search("\n".join(board.run("M115")))
        if firmware is None:
            raise self._link.fault("did not name its firmware. Check scanner.driver and baud")
        if settings.home:
            self._home()
        # A build without inches or levelling may not know G21 or M420.
        for command in ("G21", "G90", "M220 S100", "M18 S0", "M420 S0"):
            board.run(command, optional=command in ("G21", "M420 S0"))
        if not settings.home and self._stopped_dead and not board.restarted:
            raise self._link.failure(
                f"was moving or busy, and had to be stopped dead, which may lose steps. {HOME_IT}"
            )
        self._counts_afresh |= board.restarted and not settings.home
        board.restarted = self._stopped_dead = False
        if self._counts_afresh:
            self._accept_fresh_count()
        self._opening = False
        return f"Marlin,{firmware[1].removeprefix('Marlin').strip()}"

    def _home(self) -> None:
        # R0 leaves out the lift of Z that comes first, which would change the probe's distance.
        command = f"G28 R0 {' '.join(self._settings.axis_names)}"
        try:
            self._board.run(command, self._settings.move_timeout_s)
        except BaseException:
            # A homing cycle is several moves, and M410 would end only one.
            if not self._board.in_step:
                self._board.kill()
            raise

    def _seek(self, readings: Point) -> None:
        """Return at the end of the move, since Marlin tells nothing true on the way."""
        settings, started_s = self._settings, time.monotonic()
        start = here = self._where()
        count = math.ceil(math.dist(start, readings) / (settings.speed_mm_per_s * _SEGMENT_S))
        for n in range(1, count + 1):
            if time.monotonic() - started_s > settings.move_timeout_s:
                why = f"took longer than move_timeout_s, {settings.move_timeout_s:g} s"
                raise self._short_of(self._placed(readings), self._placed(here), why)
            pairs = zip(start, readings, strict=True)
            end = tuple(round(a + (b - a) * n / count, 2) + 0.0 for a, b in pairs)
            here = self._segment(here, end)
            if max(distances(here, end)) > self._tolerance:
                why = "will go no further. Set the soft limits within its own soft end stops"
                raise self._short_of(self._placed(readings), self._placed(here), why)

    def _segment(self, start: Point, end: Point) -> Point:
        settings = self._settings
        pairs = zip(settings.axis_names, end, strict=True)
        words = " ".join(f"{letter}{at_mm:.2f}" for letter, at_mm in pairs)
        self._unconfirmed = start, end
        self._board.run(f"G1 {words} F{settings.speed_mm_per_s * 60:.1f}")
        try:
            self._board.run("M400", _SEGMENT_S + settings.stall_s)
        except TransientBenchError:
            # Only the reply was lost if the segment is over.
            if self._come_to_rest():
                raise
            raise self._link.failure(
                "has stalled, or is slower than scanner.speed_mm_per_s. Check its feed rate limits"
            ) from None
        here = self._position()
        self._unconfirmed = None
        return here

    def _where(self) -> Point:
        if self._unconfirmed or not self._board.in_step:
            self._halt()
        if self._stopped_dead:
            raise self._link.failure(f"stopped in mid-move and lost its position. {HOME_IT}")
        self._board.run("M400")
        return self._position()

    def _position(self) -> Point:
        said = self._board.run("M114")
        if self._board.restarted:
            raise self._link.failure(f"restarted and lost its position. {HOME_IT}")
        reports = [line.partition("Count")[0] for line in said if line.startswith("X:")]
        found = dict(_READING.findall(reports[-1])) if reports else {}
        if not found.keys() >= set(self._settings.axis_names):
            raise self._link.garbled(" ".join(said), "M114")
        return tuple(float(found[letter]) for letter in self._settings.axis_names)

    def _halt(self) -> None:
        if not self._board.halted:
            self._come_to_rest()

    def _come_to_rest(self) -> bool:
        """Let a segment end, or else stop it dead. Tell whether it ended by itself."""
        board = self._board
        rested = board.rest()
        # At rest M410 loses nothing, and M114 then shows a switch whose report was lost.
        if not rested or self._unconfirmed:
            # On opening, there is no place to show whether that cut a move short.
            self._stopped_dead |= self._opening
            board.quick_stop()
        if self._unconfirmed and not board.restarted:
            here = self._position()
            if min(max(distances(here, end)) for end in self._unconfirmed) > self._tolerance:
                self._stopped_dead = True
                warnings.warn(
                    f"Marlin stopped in mid-move, which may lose steps. {HOME_IT}.", stacklevel=1
                )
        self._unconfirmed = None
        return rested
