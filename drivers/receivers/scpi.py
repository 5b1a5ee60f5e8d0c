"""A SCPI instrument: checked messages, and settings that are put back on leaving."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from beamhil.drivers.context import WireLog
from beamhil.drivers.links.link import or_close, persistently, require_address
from beamhil.drivers.links.visa import instrument_link
from beamhil.lut.core.errors import BenchError, TransientBenchError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.units import FloatArray

_FIELD = re.compile(r"""(?:[^;"']+|"[^"]*"|'[^']*'|["'])+""")
_STATUS = re.compile(r"([+-]?\d{1,9})\s*(,.*)?")
# A maker's own errors have positive numbers.
_QUEUED_ERROR = re.compile(r'[+-]?[1-9]\d*\s*,\s*"?[A-Za-z].*')
_ERROR_QUERY = "SYST:ERR?"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_MESSAGE_CHARS = 1000
_MOST_ERRORS = 20
_QUERY_INTERRUPTED = -410
# SCPI sends 9.91e37 for no data, and 9.9e37 for infinity.
_NOT_A_NUMBER = 9e37
_COMMAND_AND_EXECUTION_ERROR_BITS = 0x30
_SHORT_IDENTITIES = {"LibreVNA-GUI": "LibreVNA,LibreVNA-GUI,,1.4 or earlier"}

_Outcome = tuple[list[str], str | None]
"""The replies to one message, and the first error in the queue after it."""


class InstrumentSettings(Schema):
    address: str | None = None
    """A VISA resource string, or `host:port`."""
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 5.0
    """How long to wait for a reply, on top of the time that the measurement takes."""


class RefusedError(BenchError):
    """The instrument reported an error, so sending the same again will not help."""


class Instrument:
    """Each message ends with a query for errors, so each costs one round trip and is checked."""

    def __init__(
        self, name: str, address: str | None, key: str, log: WireLog, timeout_s: float
    ) -> None:
        address = require_address(address, key, "TCPIP0::192.0.2.7::5025::SOCKET")
        self.link = instrument_link(name, address, log, timeout_s)
        self.maker = self.model = self.firmware = self.identity = ""
        self.has_error_queue = True
        self.rf_off: tuple[str, str] | None = None
        """The command that turns its source off, and the query that is then false."""
        self.in_words: Callable[[str, str], str] = lambda header, reply: reply
        """A setting's value as it is written, for an instrument that answers with a code."""
        self._timeout_s = timeout_s
        self._greeting = ""
        self._voids_lines = False
        """Whether an unknown header may silence the queries ahead of it on its line."""
        self._undo: list[Callable[[], object]] = []
        self.link.greet = self._identify
        with or_close(self.link.close):
            persistently(self.link.connect)

    def made_by(self, *makers: str) -> bool:
        return self.maker.lower().startswith(makers)

    def allow(self, duration_s: float) -> None:
        """Wait this much longer for each reply, since any may queue behind a measurement."""
        self.link.timeout_s = self._timeout_s + duration_s

    def ask(self, *commands: str) -> list[str]:
        """Send commands, and return a reply for each query among them."""
        batches = _batches(commands)
        return [reply for batch in batches for reply in self._checked(batch, self._exchange)]

    def ask_number(self, *commands: str) -> float:
        """Send commands of which one is a query, for one number."""
        return float(self.numbers(self.ask(*commands)[0], 1)[0])

    def ask_if_known(self, query: str) -> str | None:
        """The reply to a query that some models lack."""
        apart = self._voids_lines or not self.has_error_queue
        try:
            replies = self._checked([query], self._probe_apart if apart else self._probe)
        except RefusedError:
            return None
        return replies[0] if replies else None

    def numbers(self, reply: str, count: int | None = None) -> FloatArray:
        """Parse a list of numbers, and refuse an overload or the wrong count."""
        try:
            values = np.array(reply.split(","), dtype=float)
        except ValueError:
            raise self.link.garbled(reply, "a query for numbers") from None
        if count not in (None, len(values)):
            raise self.link.garbled(reply, f"a query for {count} numbers")
        if not (np.abs(values) < _NOT_A_NUMBER).all():
            raise self.link.fault("is overloaded or has no data. Check the level at its input")
        return values

    def adjust(self, header: str, value: float, tolerance: float) -> float:
        """Set a number and read it back, since instruments clamp without a word."""
        found = self.ask_number(f"{header} {value:.12g}", f"{header}?")
        if abs(found - value) > tolerance:
            raise self.link.failure(
                f"took {header} {value:.12g} as {found:.12g}. Choose a value within its range"
            )
        return found

    def remember(self, *headers: str) -> None:
        """Read settings, to write them back in this order on closing."""
        values = self.ask(*(f"{header}?" for header in headers))
        self.on_close(*(f"{header} {value}" for header, value in zip(headers, values, strict=True)))

    def remember_if_known(self, *headers: str) -> None:
        found = {header: self.ask_if_known(f"{header}?") for header in headers}
        self.on_close(*(f"{header} {value}" for header, value in found.items() if value))

    def on_close(self, *steps: str | Callable[[], object]) -> None:
        """Add commands or calls for `close`, ahead of those that were added earlier."""
        self._undo[:0] = [partial(self.ask, s) if isinstance(s, str) else s for s in steps]

    def prepare(self, step: Callable[[], object]) -> None:
        """Run a step that reads settings, and after a brief fault run it again from its start."""
        undo = self._undo

        def attempt() -> None:
            self._undo = list(undo)
            self.ask("*CLS")
            step()

        persistently(attempt)

    def close(self) -> None:
        """Turn its source off, put its settings back and disconnect. Safe to call twice."""
        rf_off, self.rf_off = self.rf_off, None
        undo, self._undo = self._undo, []
        try:
            if rf_off:
                self._turn_off(*rf_off)
            elif undo:
                # An interrupted query may have left its error in the queue.
                undo.insert(0, partial(self.ask, "*CLS"))
            self._restore(undo)
        finally:
            self.link.close()

    def _turn_off(self, command: str, query: str) -> None:
        self.link.send_at_once(command)
        try:
            if is_on(persistently(lambda: self.ask("*CLS", command, query))[0]):
                raise self.link.failure(f"ignored {command}")
        except BenchError as error:
            raise BenchError(
                f"{error} Its RF output may still be on, and its settings were not put back. "
                "Turn it off by hand."
            ) from error

    def _restore(self, undo: list[Callable[[], object]]) -> None:
        problems = []
        for step in undo:
            try:
                persistently(step)
            except RefusedError as error:
                problems.append(str(error))
            except BenchError as error:
                problems.append(str(error))
                break
        if problems:
            warnings.warn(f"Not every setting was put back. {' '.join(problems)}", stacklevel=1)

    def _identify(self) -> None:
        reply = self.link.ask("*IDN?")
        fields = [field.strip() for field in _SHORT_IDENTITIES.get(reply, reply).split(",")]
        identity = ",".join(fields[:3])
        if len(fields) < 4 or _CONTROL.search(reply) or self.identity not in ("", identity):
            raise self.link.garbled(reply, "*IDN?")
        self.maker, self.model, _, self.firmware = fields[:4]
        self.identity, self._greeting = identity, reply

    def _checked(
        self, commands: Sequence[str], exchange: Callable[[Sequence[str]], _Outcome]
    ) -> list[str]:
        errors: list[str] = []
        try:
            replies, error = exchange(commands)
        except TransientBenchError:
            # A query that the instrument does not know gets silence; the queue says why.
            with suppress(TransientBenchError):
                errors = [error for error in self._errors() if not error.startswith("-4")]
            if not errors:
                raise
        else:
            if error is None:
                return replies
            errors = [error, *self._errors()]
        what = f"refused {'; '.join(commands):.200}: {'; '.join(errors):.300}"
        raise RefusedError(str(self.link.fault(what)))

    def _errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _MOST_ERRORS and (error := self._exchange(())[1]):
            errors.append(error)
        return errors

    def _probe(self, commands: Sequence[str]) -> _Outcome:
        """Ask behind a query that is sure of a reply, so that an unknown one costs no timeout."""
        message = f"{_ERROR_QUERY};:{commands[0]}"
        with self.link.exchange():
            self.link.send(message)
            try:
                before, *fields = self._fields(message)
            except TransientBenchError:
                self._voids_lines = True
                raise
            self.link.send(_ERROR_QUERY)
            fields += self._fields(message)
            # The value may have come on a line of its own.
            if len(fields) == 1 and not (fields[0] == before or _is_error(fields[0])):
                fields += self._fields(message)
            status = _STATUS.fullmatch(fields[-1])
            if len(fields) > 2 or status is None or not _STATUS.fullmatch(before):
                raise self.link.garbled(";".join([before, *fields]), message)
        return fields[:-1], self._error_in(status)

    def _probe_apart(self, commands: Sequence[str]) -> _Outcome:
        """Ask on a line of its own, and read up to the identity, which is sure to follow."""
        message = f"{self._status_query};*IDN?"
        with self.link.exchange():
            self.link.send(commands[0])
            self.link.send(message)
            fields: list[str] = []
            line = ""
            while not line.endswith(self._greeting) and len(fields) <= 2:
                line = self.link.line()
                fields += map(str.strip, _FIELD.findall(line.removesuffix(self._greeting)))
            status = _STATUS.fullmatch(fields[-1]) if 1 <= len(fields) <= 2 else None
            if status is None or _CONTROL.search("".join(fields)):
                raise self.link.garbled(";".join(fields), commands[0])
        if int(status[1]) == _QUERY_INTERRUPTED:
            # It knew the query. On a bus, the next message drops a reply that was not read.
            return self._exchange(commands)
        return fields[:-1], self._error_in(status)

    @property
    def _status_query(self) -> str:
        return _ERROR_QUERY if self.has_error_queue else "*ESR?"

    def _error_in(self, status: re.Match[str]) -> str | None:
        if self.has_error_queue:
            return status[0] if int(status[1]) else None
        failed = int(status[1]) & _COMMAND_AND_EXECUTION_ERROR_BITS
        return f"event status {status[1]}" if failed else None

    def _fields(self, message: str) -> list[str]:
        """The replies on the next line that has any."""
        while not (fields := _FIELD.findall(line := self.link.line())):
            pass
        if _CONTROL.search(line):
            raise self.link.garbled(line, message)
        return [field.strip() for field in fields]

    def _exchange(self, commands: Sequence[str]) -> _Outcome:
        commands = [*commands, self._status_query]
        expected = sum(command.split()[0].endswith("?") for command in commands)
        # After a semicolon, a header is relative to the one before unless it starts at the root.
        message = ";".join(c if c.startswith("*") else f":{c}" for c in commands).removeprefix(":")
        fields: list[str] = []
        with self.link.exchange():
            self.link.send(message)
            while len(fields) < expected:
                fields += self._fields(message)
                if _QUEUED_ERROR.fullmatch(fields[-1]):
                    return [], fields[-1]
            status = _STATUS.fullmatch(fields[-1])
            if len(fields) > expected or status is None:
                raise self.link.garbled(";".join(fields), message)
        return fields[:-1], self._error_in(status)


def is_on(reply: str) -> bool:
    return reply.upper().lstrip("+") not in ("0", "OFF", "FALSE")


def _is_error(reply: str) -> bool:
    """With its text, or a bare number of the class that an unknown header has."""
    return bool(_QUEUED_ERROR.fullmatch(reply) or re.fullmatch(r"-1\d\d", reply))


def _batches(commands: Sequence[str]) -> Iterator[list[str]]:
    """Split a long list, since input buffers are small."""
    batch: list[str] = []
    for command in commands:
        if batch and sum(map(len, batch)) + len(command) > _MESSAGE_CHARS:
            yield batch
            batch = []
        batch.append(command)
    yield batch
