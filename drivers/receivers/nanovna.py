"""A NanoVNA with the text shell, over USB serial. The binary protocol of the V2 is another."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated

import numpy as np
from pydantic import Field

from beamhil.drivers.context import Context
from beamhil.drivers.links.link import or_close, persistently, require_address
from beamhil.drivers.links.serial_port import SerialLink
from beamhil.drivers.receivers import sweeps
from beamhil.drivers.receivers.scpi import InstrumentSettings
from beamhil.drivers.receivers.sweeps import Frequencies, Sweep
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text

_PROMPT = b"ch> "
_MOST_POINTS = 101
_PLAIN_S21 = 0b110101
"""The mask for frequency and S21, without the user's electrical delay or S21 offset."""
_NUMBER = re.compile(r"-?\d{1,12}(\.\d*)?")
_V2_REPLY, _QUIET_S = b"2", 0.3
_USUAL_BANDWIDTH_HZ = 1000.0
"""The firmware's `BANDWIDTH_1000`, at which a full scan takes 100 ms or more."""
_LEAST_BANDWIDTH_HZ = 10.0
_TOP_HZ = 2**32 - 1
"""The shell wraps a higher number, and would radiate somewhere else."""


class NanoVna:
    """Reads S21, in stepped scans.

    Its source cannot be turned off, and its own sweep may cover any band. So it is paused at the
    array's frequency on opening. Unless `resume` is set, it stays paused on closing.
    """

    power_only = False
    stays_on = True

    class Settings(InstrumentSettings):
        averages: Annotated[int, Field(ge=1, le=10_000)] = 1
        resume: bool = False
        """Start the unit's own sweep again on closing, which radiates over its whole band."""

        @property
        def point_s(self) -> float:
            return self.averages / _USUAL_BANDWIDTH_HZ

    def __init__(self, settings: Settings, context: Context) -> None:
        address = require_address(settings.address, "receiver.address", "/dev/ttyACM0")
        self._link = SerialLink("NanoVNA", address, context.log, settings.timeout_s)
        self._link.end = "\r"
        self._link.greet = self._resynchronise
        self._averages, self.point_s = settings.averages, settings.point_s
        self._greetings = 0
        self._scan_has_mask = True
        self._timeout_s = settings.timeout_s
        self._undo: list[Callable[[], object]] = []
        self._is_delayed = False
        self._ready = True
        self.corrected: bool | None = None
        with or_close(self.close):
            self.identity = persistently(self._identify)
            if (own_hz := round(context.array.frequency_hz)) <= _TOP_HZ:
                persistently(lambda: self._run(f"freq {own_hz}"))
            if settings.resume:
                self._undo.append(lambda: self._run("resume"))
            persistently(self._remember)
            persistently(self._set_up)

    def read(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        return sweeps.read_in_order(frequencies_hz, self._measure)

    def close(self) -> None:
        undo, self._undo = self._undo, []
        try:
            put_back(*reversed(undo))
        finally:
            self._link.close()

    def _remember(self) -> None:
        # Some firmware lacks either command, and answers with its name.
        own_sweep, delay_ps = " ".join(self._run("sweep")), " ".join(self._run("edelay"))
        if match := re.fullmatch(r"\d+ \d+ (\d+)", own_sweep):
            self._undo.append(lambda: self._restore_points(match[0], match[1]))
        self._is_delayed = bool(_NUMBER.fullmatch(delay_ps) and float(delay_ps))
        if self._is_delayed:
            self._undo.append(lambda: self._run(f"edelay {delay_ps}"))

    def _restore_points(self, own_sweep: str, points: str) -> None:
        """DiSlord's firmware keeps a scan's number of points. Zeros leave its band alone."""
        if self._run("sweep") != [own_sweep]:
            self._run(f"sweep 0 0 {points}")
            self._run("pause")

    def _set_up(self) -> None:
        # The first firmware applies its delay whatever the mask says.
        if self._is_delayed:
            self._run("edelay 0")
        status = self._run("cal")
        self.corrected = None if status == ["cal?"] else "cal'ed" in " ".join(status)

    def _identify(self) -> str:
        lines = self._run("info")
        # The oldest firmware has no `info`, and answers with the word and a question mark.
        return lines[0].removeprefix("Board: ") if lines and lines != ["info?"] else "NanoVNA"

    def _resynchronise(self) -> None:
        """Send a word that it does not know, and drop all that comes before its error."""
        self._greetings += 1
        word = f"beamhil{self._greetings}"
        self._link.send(f"\r{word}")
        if self._greetings == 1 and self._is_v2():
            raise InputError(
                f"receiver.driver: the unit at {self._link.address} is a NanoVNA V2, which has "
                'another protocol. Set driver = "nanovna_v2".'
            )
        self._link.read_until(f"{word}?\r\n".encode() + _PROMPT)

    def _is_v2(self) -> bool:
        """A V2 answers the first carriage return with one digit, and the rest with nothing."""
        if self._link.read(1) != _V2_REPLY:
            return False
        with suppress(TransientBenchError):
            self._link.read(1, _QUIET_S)
            return False
        return True

    def _run(self, command: str) -> list[str]:
        link = self._link
        with link.exchange():
            link.send(command)
            reply = link.read_until(_PROMPT).decode("latin-1")
        echo, *lines = (line.strip() for line in reply.strip().split("\n"))
        if echo != command:
            raise link.garbled(reply, command)
        return lines

    def _measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        if frequencies_hz[-1] > _TOP_HZ:
            raise self._link.failure(
                f"takes up to {hz_text(_TOP_HZ)}, and was asked for {hz_text(frequencies_hz[-1])}. "
                "Choose frequencies within its range"
            )
        ready, self._ready = self._ready, False
        if not ready:
            # The last reading failed, perhaps because the unit restarted.
            self._set_up()
        parts = []
        for sweep, wanted_hz in sweeps.linear_sweeps(frequencies_hz, _MOST_POINTS):
            values = np.mean([self._scan(sweep) for _ in range(self._averages)], axis=0)
            parts.append(sweep.pick(values, wanted_hz))
        self._ready = True
        return np.concatenate(parts)

    def _scan(self, sweep: Sweep) -> ComplexArray:
        # It reads both ports at each point, at whatever bandwidth the user left it with.
        self._link.timeout_s = self._timeout_s + 2 * sweep.points / _LEAST_BANDWIDTH_HZ
        scan = f"scan {sweep.start_hz} {sweep.stop_hz} {sweep.points}"
        if self._scan_has_mask:
            lines = self._run(f"{scan} {_PLAIN_S21}")
            self._scan_has_mask = not (lines and lines[0].startswith("usage:"))
        if not self._scan_has_mask:
            # `data` lists as many rows as the unit's own sweep has, of which ours are the first.
            lines = self._run(scan) or [
                " ".join(pair)
                for pair in zip(self._run("frequencies"), self._run("data 1"), strict=False)
            ]
        rows = self._table(lines, sweep.points, scan)
        sweeps.check_swept(self._link, sweep.frequencies_hz, rows[:, 0])
        return rows[:, 1] + 1j * rows[:, 2]

    def _table(self, lines: list[str], points: int, request: str) -> FloatArray:
        if len(lines) == 1 and lines[0][:1].isalpha():
            raise self._link.failure(f"refused {request}: {lines[0]:.80}")
        try:
            rows = np.array([line.split() for line in lines], dtype=float)
        except ValueError:
            rows = np.empty(0)
        if rows.shape != (points, 3) or not np.isfinite(rows).all():
            raise self._link.garbled(" | ".join(lines), request)
        return rows


def put_back(*steps: Callable[[], object]) -> None:
    try:
        for step in steps:
            persistently(step)
    except BenchError as error:
        warnings.warn(f"Not every setting was put back. {error}", stacklevel=1)
