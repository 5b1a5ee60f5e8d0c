"""The conversation with Marlin: numbered lines, their replies, and getting back in step.

Each command carries a line number and a checksum. Marlin counts from 0 after a restart, so it
refuses the next command even if its banner was lost, and never moves on a wrong count. See
Marlin/src/gcode/queue.cpp in github.com/MarlinFirmware/Marlin.
"""

import operator
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce

from beamhil.drivers.links.link import Link
from beamhil.lut.core.errors import TransientBenchError

_FIRST_LINE = 1000
"""Far from the count of a board that has restarted."""
_QUICK_STOP_S = 1.0
"""Marlin plans no move for this long after M410."""
_BANNER = re.compile(r"(?<![ a-z])start$")
_OK = re.compile(r"ok( [NPB]\d+)*")
_RESEND = re.compile(r"Resend: ?(\d{1,9})")
_BAD_LINE = "Last Line:"
_UNKNOWN = "Unknown command"
_REFUSAL = re.compile(r"Error:|!!|Printer stopped|echo: ?(Home \w* ?first|endstops hit)", re.I)


class MarlinBoard:
    def __init__(self, link: Link) -> None:
        self.restarted = False
        self.halted = False
        """It has switched its motors off, and hears nothing until it is reset."""
        self.in_step = False
        """No reply is outstanding. If not, `rest` or `quick_stop` must come next."""
        self._link = link
        self._number = _FIRST_LINE

    def await_banner(self, timeout_s: float) -> None:
        with suppress(TransientBenchError):
            next(line for line in self._lines(timeout_s) if self.restarted)

    def start_count(self) -> None:
        self._number = _FIRST_LINE
        self.run(f"M110 N{_FIRST_LINE}")

    def run(self, command: str, timeout_s: float = 0.0, optional: bool = False) -> list[str]:
        """Send a line, and return what comes before its `ok`. A build may lack an optional one."""
        # The second try is for a line that was damaged, or that follows one that was lost.
        for _ in range(2):
            said = self._exchange(command, timeout_s or self._link.timeout_s)
            for line in said:
                lacks = _UNKNOWN in line and not optional
                if lacks or (_REFUSAL.match(line) and _BAD_LINE not in line):
                    raise self._link.failure(f"answered {command} with {line!r}{_hint(line)}")
            if not (wanted := [int(m[1]) for line in said if (m := _RESEND.fullmatch(line))]):
                return said
            if wanted[-1] <= _FIRST_LINE and not command.startswith("M110"):
                self.restarted = True
                raise self._link.failure("restarted and lost its position. Home it again")
            self._number = wanted[-1]
        raise self._link.fault(f"did not take {command}. Check its cable and scanner.baud")

    def rest(self) -> bool:
        """Get in step, and tell whether its moves ended within the link's timeout."""
        with suppress(TransientBenchError):
            self._catch_up("M400", self._link.timeout_s)
        return self.in_step

    def quick_stop(self) -> None:
        """Stop dead, which may lose steps. Marlin then takes its position from its step counts."""
        self._catch_up("M410\nM400", self._link.timeout_s + _QUICK_STOP_S)

    def kill(self) -> None:
        self.in_step = False
        with suppress(TransientBenchError):
            self._link.send("\nM112")

    def _catch_up(self, commands: str, timeout_s: float) -> None:
        """Drop replies up to the echo of a new word. These lines have no number to be refused."""
        self.in_step, word = False, f"beamhil{secrets.token_hex(4)}"
        with self._link.exchange():
            # The first line feed ends any command that was cut short.
            self._link.send(f"\n{commands}\nM118 {word}")
            lines = self._lines(timeout_s)
            # A build without M118 quotes the word too, as an unknown command.
            next(line for line in lines if word in line)
            next(line for line in lines if _OK.fullmatch(line))
        self.in_step = True

    def _exchange(self, command: str, timeout_s: float) -> list[str]:
        text = f"N{self._number} {command}"
        self._number += 1
        self.in_step, said = False, []
        with self._link.exchange():
            self._link.send(f"{text}*{reduce(operator.xor, text.encode())}")
            for line in self._lines(timeout_s):
                if _OK.fullmatch(line):
                    break
                if not line.isprintable():
                    raise self._link.garbled(line, command)
                said.append(line)
        self.in_step = True
        return said

    def _lines(self, timeout_s: float) -> Iterator[str]:
        """Keep-alives and temperature reports do not put off the deadline."""
        deadline_s = time.monotonic() + timeout_s
        while not self.halted and (left_s := deadline_s - time.monotonic()) > 0:
            try:
                line = self._link.line(left_s)
            except TransientBenchError:
                if time.monotonic() < deadline_s:
                    raise
                break
            self.restarted |= bool(_BANNER.search(line))
            self.halted |= "Printer halted" in line
            yield line
        if self.halted:
            raise self._link.failure("has halted. Clear the cause, reset it and home it")
        raise self._link.fault(f"did not answer within {timeout_s:g} s")


def _hint(line: str) -> str:
    if "endstops hit" in line:
        return ". Home it, and set the soft limits within its switches"
    return ". Set scanner.home = true" if "Home " in line else ""
