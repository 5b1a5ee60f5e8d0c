"""The conversation with GRBL 1.1, for a turntable or a scanner.

It moves by jogging. A jog leaves the G-code state alone, and can be cancelled with no reset, which
would clear a zero that was set with G92. See "Grbl v1.1 Jogging", doc/markdown/jogging.md in
github.com/gnea/grbl.
"""

import logging
import re
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal, Protocol

from beamhil.drivers.links.link import Link
from beamhil.lut.core.errors import BenchError, TransientBenchError

_LOGGER = logging.getLogger(__name__)
_LETTERS = "XYZ"
_CANCEL_JOG = b"\x85"
_BANNER = "Grbl"
# The plane for arcs does not touch a jog, and a restart forgets it, so it shows one whose banner
# was lost. So does a tool, but grblHAL shows that only after a tool change.
_MARKS = ("G19", "T1")
_DIAMETER, _RADIUS = "G7", "G8"
"""In grblHAL's G7, X is a diameter and goes half as far."""
_PUT_BACK = ("G17", "G18", _DIAMETER)
_STATUS = re.compile(r"<([A-Za-z]+)(?::\d+)?\|(.*)>")
_VECTOR = re.compile(r"(MPos|WPos|WCO):((?:-?\d{1,9}\.\d+,?){3,})")
# The work offset is in one status report of every 30 at least.
_REPORTS_FOR_OFFSET = 31
_AT_REST = ("Idle", "Alarm", "Sleep")


class GrblKeys(Protocol):
    @property
    def axis_names(self) -> tuple[str, ...]: ...
    @property
    def home(self) -> bool: ...
    @property
    def boot_s(self) -> float: ...
    @property
    def poll_s(self) -> float: ...
    @property
    def stall_s(self) -> float: ...
    @property
    def move_timeout_s(self) -> float: ...


class GrblBoard:
    """Positions are work coordinates. GRBL counts steps, so it cannot see a motor that slips."""

    def __init__(
        self, link: Link, settings: GrblKeys, role: Literal["positioner", "scanner"]
    ) -> None:
        self.stored: list[str] = []
        """Its `$` settings, as lines such as `$1=255`."""
        self.counts_afresh = False
        """It restarted on opening and was not homed, so it counts from where it stood."""
        self._link = link
        self._settings = settings
        self._role = role
        self._readings = "angles" if role == "positioner" else "places"
        self._letters = settings.axis_names
        self._vectors: dict[str, list[float]] = {}
        self._restarted = False
        self._mark: str | None = None
        self._modes: list[str] = []
        self._found: list[str] = []
        self._replaced: list[str] = []

    def open(self) -> str:
        """Check the board, home it if asked to, and return its identity."""
        link, settings = self._link, self._settings
        if settings.boot_s and not self._restarted:
            with suppress(TransientBenchError):
                link.read_until(_BANNER.encode(), settings.boot_s)
                self._restarted = True
                link.line()
        link.greet = self._resynchronise
        link.abandon()
        if (state := self._state()) != "Idle" and not (state == "Alarm" and settings.home):
            unlock = f"Set {self._role}.home = true, or unlock it"
            hint = unlock if state == "Alarm" else "Stop it"
            raise self._link.failure(f"is in its {state} state. {hint}")
        self.stored = self._run("$$")
        if "$13=1" in self.stored:
            raise self._link.failure("reports in inches. Set $13=0")
        version = "".join(line for line in self._run("$I") if line.startswith("[VER:"))
        if settings.home:
            self._home()
        self.counts_afresh |= self._restarted and not settings.home
        if any(mode.startswith("G51") for mode in self._modes):
            raise self._link.failure("scales its moves. Send it G50")
        # A second try sees the modes that the first one set.
        self._replaced = self._found = self._found or [m for m in self._modes if m in _PUT_BACK]
        if _DIAMETER in self._found:
            self._run(_RADIUS)
        mark = self._leave_mark()
        self._replaced = [mode for mode in self._found if mode not in self._modes]
        for _ in range(_REPORTS_FOR_OFFSET):
            if self._vectors.keys() & {"WCO", "WPos"}:
                self._restarted, self._mark = False, mark
                return f"GRBL,{version[5:].rstrip(':]')}"
            self._state()
        raise self._link.failure("never told its work offset. It must be version 1.1 or later")

    def _leave_mark(self) -> str | None:
        """The first of `_MARKS` that this firmware takes and shows."""
        for mark in _MARKS:
            try:
                self._run(mark)
            except TransientBenchError:
                raise
            except BenchError as error:
                _LOGGER.info("%s", error)
            with self._link.exchange():
                self._resynchronise()
            if mark in self._modes:
                return mark
        warnings.warn(
            f"GRBL shows neither {' nor '.join(_MARKS)} among its modes, so a restart whose banner "
            f"is lost may go unnoticed, and the {self._readings} would then be wrong.",
            stacklevel=1,
        )
        return None

    def put_back(self) -> None:
        # After a restart it has its own modes again, and in an alarm it takes no G-code.
        if self._replaced and self._state() == "Idle" and not self._restarted:
            self._mark = None
            self._run(" ".join(self._replaced))

    def _home(self) -> None:
        try:
            self._run("$H", self._settings.move_timeout_s)
        except BaseException:
            # Only a reset ends a homing cycle.
            with suppress(TransientBenchError):
                self._link.greet = None
                self._link.write(b"\x18")
            raise

    def jog(self, work_mm: Sequence[float], speed_mm_per_s: float) -> None:
        pairs = zip(self._letters, work_mm, strict=True)
        words = " ".join(f"{letter}{at_mm:.4f}" for letter, at_mm in pairs)
        self._run(f"$J=G21 G90 {words} F{speed_mm_per_s * 60:.4f}")

    def where_mm(self) -> tuple[float, ...]:
        state = self._state()
        if self._restarted:
            raise self._link.failure("restarted and lost its position. Set its zero again")
        if state not in ("Idle", "Jog"):
            raise self._link.failure(f"is in its {state} state. Check its limit switches")
        vectors = self._vectors
        work = vectors.get("WPos") or [
            at - zero for at, zero in zip(vectors["MPos"], vectors["WCO"], strict=False)
        ]
        return tuple(work[_LETTERS.index(letter)] for letter in self._letters)

    def halt(self) -> None:
        deadline_s = time.monotonic() + self._settings.stall_s
        # A cancel is ignored until its jog has begun, so it is repeated until the board is idle.
        while (state := self._state(_CANCEL_JOG)) not in _AT_REST:
            if time.monotonic() > deadline_s:
                raise self._link.failure(f"is still in its {state} state")
            time.sleep(self._settings.poll_s)

    def _resynchronise(self) -> None:
        """Cancel any jog before waiting for anything, and then drop old replies."""
        self._link.write(_CANCEL_JOG + b"\n$G\n")
        lines = self._lines()
        self._modes = next(line for line in lines if line.startswith("[GC:"))[4:-1].split()
        self._restarted |= self._mark is not None and self._mark not in self._modes
        next(lines)

    def _lines(self, timeout_s: float | None = None) -> Iterator[str]:
        deadline_s = time.monotonic() + (timeout_s or self._link.timeout_s)
        while time.monotonic() < deadline_s:
            line = self._link.line(timeout_s)
            self._restarted |= line.startswith(_BANNER)
            yield line
        raise self._link.fault("keeps talking without answering")

    def _run(self, command: str, timeout_s: float | None = None) -> list[str]:
        """Send a line, and return what comes before its `ok`."""
        said = []
        with self._link.exchange():
            self._link.send(command)
            for line in self._lines(timeout_s):
                if line == "ok":
                    break
                if line.startswith(("error:", "ALARM:")):
                    raise self._link.failure(f"refused {command} with {line}")
                if not line.isprintable():
                    raise self._link.garbled(line, command)
                said.append(line)
        return said

    def _state(self, first: bytes = b"") -> str:
        """Ask for a status report, and keep the positions in it."""
        link = self._link
        with link.exchange():
            link.write(first + b"?")
            line = next(line for line in self._lines() if line[:1] == "<" or not line.isprintable())
        status = _STATUS.fullmatch(line)
        found = dict(_VECTOR.findall(line))
        if status is None or not found.keys() & {"MPos", "WPos"}:
            raise link.garbled(line, "?")
        for name, text in found.items():
            self._vectors[name] = [float(number) for number in re.findall(r"-?\d+\.\d+", text)]
        return status[1]
