"""Marlin 2, as far as a scanner needs it: the command queue, line numbers, moves and stops.

The behaviour is that of gcode/queue.cpp and the commands' own files in
github.com/MarlinFirmware/Marlin. Its planner holds one move.
"""

import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from beamhil.drivers.emulators.frame import QUICK_SCAN, Frame
from beamhil.drivers.emulators.wire import Host, Peer
from beamhil.drivers.scanners.settings import ScannerSettings
from beamhil.drivers.sim.world import SimulatedRange

_QUEUE_LINES = 4
_STEPS_PER_MM = 80
_MM_PER_INCH = 25.4
_POLL_S = 2e-4
_REPLIES_PER_TEMPERATURE = 7
_TEMPERATURES = " T:21.48 /0.00 B:21.09 /0.00 @:0 B@:0"
_BANNER = ["start", "echo:Marlin 2.1.2", "echo: Free Memory: 2891  PlannerBufferBytes: 1232"]

Words = dict[str, float]


class MarlinEmulator:
    """It starts in inches and relative moves, with levelling and temperature reports on."""

    def __init__(self, mechanics: Frame, settings: ScannerSettings) -> None:
        self.mechanics = mechanics
        self.inches = self.relative = self.levelling = True
        self.feed_percent = 10.0
        self.idle_s = 120.0
        """How long its motors hold after a move. 0 is for ever."""
        self.emergency_parser = False
        self.advanced_ok = False
        self.keepalive_s = 2.0
        self.unknown_commands: set[str] = set()
        """What this build lacks."""
        self.needs_homing = False
        self.halted = False
        self.soft_ends_mm = dict.fromkeys("XYZ", (-math.inf, math.inf))
        self.switch_mm = math.inf
        """Where a switch on the first axis ends a move, which the planner never learns."""
        self._letters = settings.axis_names
        self._planned_mm = dict.fromkeys("XYZ", 0.0)
        self._plan_from_steppers()
        self._last_line = 4711
        self._received: deque[str] = deque()
        self._queue: deque[str] = deque()
        self._unsaid: list[str] = []
        self._replies = 0
        self._turn = threading.Condition()
        self._peer: Peer | None = None

    def restart(self, banner: bool = True) -> None:
        """Start afresh. The banner comes before the next reply, unless it is lost."""
        with self._turn:
            self.mechanics.restart()
            self._plan_from_steppers()
            self.inches = self.relative = self.halted = False
            self._last_line = 0
            self._received.clear()
            self._queue = deque()
            self._unsaid = _BANNER * banner

    def kill(self) -> None:
        """Stop, say so, and answer nothing more."""
        with self._turn:
            self.mechanics.stop()
            self._say(["Error:Printer halted. kill() called!"])
            self.halted = True

    def talk(self, peer: Peer) -> None:
        self._peer = peer
        threading.Thread(target=self._work, args=(peer,), daemon=True).start()
        try:
            while True:
                line = peer.read_until().decode("latin-1").strip()
                with self._turn:
                    if self.emergency_parser:
                        self._act_early(line)
                    self._received.append(line)
                    self._admit()
                    self._turn.notify_all()
        finally:
            with self._turn:
                self._peer = None
                self._turn.notify_all()

    def _admit(self) -> None:
        """Lines are looked at only while the queue has room."""
        while self._received and len(self._queue) < _QUEUE_LINES:
            line = self._received.popleft()
            if line.startswith("N") and (error := self._take_number(line)):
                self._received.clear()
                last = self._last_line
                self._say([f"Error:{error}, Last Line: {last}", f"Resend: {last + 1}", "ok"])
            elif line:
                if not self.emergency_parser:
                    self._act_early(line)
                self._queue.append(re.sub(r"^N\d+ *|\*\d*$", "", line))

    def _take_number(self, line: str) -> str | None:
        """Count a numbered line, or say what is wrong with it."""
        number = int((re.findall(r"N(\d+)", line) or ["0"])[-1 if "M110" in line else 0])
        if number != self._last_line + 1 and "M110" not in line:
            return "Line Number is not Last Line Number+1"
        if "*" not in line:
            return "No Checksum with line number"
        text, _, stated = line.rpartition("*")
        checksum = 0
        for character in text:
            checksum ^= ord(character)
        if stated != str(checksum):
            return "checksum mismatch"
        self._last_line = number
        return None

    def _act_early(self, line: str) -> None:
        if line == "M112":
            self.kill()
        elif line == "M410" and not self.halted:
            self.mechanics.stop()
            self._plan_from_steppers()

    def _work(self, peer: Peer) -> None:
        with self._turn, suppress(EOFError, OSError):
            while self._peer is peer:
                if not self._queue or self.halted:
                    self._turn.wait()
                    continue
                queue = self._queue
                said = self._execute(queue[0])
                # A restart during the command leaves a new queue, and no `ok`.
                if queue is self._queue:
                    queue.popleft()
                    self._say([*said, "ok P15 B3" if self.advanced_ok else "ok"])
                    self._admit()

    def _say(self, lines: list[str]) -> None:
        self._replies += 1
        chatter = [_TEMPERATURES] * (self._replies % _REPLIES_PER_TEMPERATURE == 0)
        lines, self._unsaid = self._unsaid + chatter + lines, []
        if self._peer and not self.halted:
            self._peer.reply("".join(f"{line}\n" for line in lines).encode("latin-1"))

    def _execute(self, command: str) -> list[str]:
        code, _, rest = command.partition(" ")
        found = re.findall(r"([A-Z])(-?[\d.]*\d)?", rest if code != "M118" else "")
        words = {letter: float(number or "nan") for letter, number in found}
        settings: dict[str, tuple[str, object]] = {
            "G20": ("inches", True),
            "G21": ("inches", False),
            "G90": ("relative", False),
            "G91": ("relative", True),
            "M18": ("idle_s", words.get("S", self.idle_s)),
            "M84": ("idle_s", words.get("S", self.idle_s)),
            "M220": ("feed_percent", words.get("S", self.feed_percent)),
            "M420": ("levelling", bool(words.get("S", self.levelling))),
        }
        actions: dict[str, Callable[[], list[str]]] = {
            "G0": lambda: self._move(words),
            "G1": lambda: self._move(words),
            "G28": self._home,
            "M110": list,
            "M114": self._position,
            "M115": self._firmware,
            "M118": lambda: [rest],
            "M400": self._finish_moves,
            "M410": list,
        }
        if code in self.unknown_commands or code not in settings.keys() | actions.keys():
            return [f'echo:Unknown command: "{command}"']
        if code in actions:
            return actions[code]()
        setattr(self, *settings[code])
        return []

    def _finish_moves(self) -> list[str]:
        spoke_s = time.monotonic()
        while self.mechanics.moving and self._peer:
            self._turn.wait(_POLL_S)
            if time.monotonic() - spoke_s > self.keepalive_s:
                spoke_s = time.monotonic()
                self._say(["echo:busy: processing"])
        return []

    def _move(self, words: Words) -> list[str]:
        if self.needs_homing:
            return [f"echo:Home {''.join(sorted(self._letters))} First"]
        self._finish_moves()
        for letter in words.keys() & self._planned_mm.keys():
            goal_mm = words[letter] * (_MM_PER_INCH if self.inches else 1)
            goal_mm += self._planned_mm[letter] if self.relative else 0
            low_mm, high_mm = self.soft_ends_mm[letter]
            self._planned_mm[letter] = min(max(goal_mm, low_mm), high_mm)
        first_mm, second_mm = (self._planned_mm[letter] for letter in self._letters)
        self.mechanics.seek([min(first_mm, self.switch_mm), second_mm])
        if first_mm > self.switch_mm:
            return [f"echo:endstops hit:  {self._letters[0]}:{self.switch_mm:.2f}"]
        return []

    def _home(self) -> list[str]:
        self._finish_moves()
        self.mechanics.home()
        self.needs_homing = False
        self._plan_from_steppers()
        return self._position()

    def _plan_from_steppers(self) -> None:
        self._planned_mm.update(zip(self._letters, self.mechanics.where(), strict=True))

    def _position(self) -> list[str]:
        """Where the last move will end, in millimetres whatever the unit, and then in steps."""
        planned = self._planned_mm.items()
        logical = " ".join(f"{letter}:{at_mm:.2f}" for letter, at_mm in planned)
        steps = " ".join(f"{letter}:{round(at_mm * _STEPS_PER_MM)}" for letter, at_mm in planned)
        return [f"{logical} E:0.00 Count {steps}"]

    def _firmware(self) -> list[str]:
        return [
            "FIRMWARE_NAME:Marlin 2.1.2 (Jan  1 2024 12:00:00) SOURCE_CODE_URL:"
            "github.com/MarlinFirmware/Marlin PROTOCOL_VERSION:1.0 MACHINE_TYPE:3D Printer "
            "EXTRUDER_COUNT:1",
            "Cap:AUTOREPORT_TEMP:1",
            f"Cap:EMERGENCY_PARSER:{self.emergency_parser:d}",
        ]


def serve(world: SimulatedRange, settings: ScannerSettings, host: Host) -> dict[str, object]:
    device = MarlinEmulator(Frame(world, settings, host.stack), settings)
    return {"address": host.serve_serial(device.talk), **QUICK_SCAN}
