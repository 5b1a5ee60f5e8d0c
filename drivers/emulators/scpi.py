"""A strict SCPI parser, with the status commands and the error queue of every instrument."""

import functools
import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from beamhil.drivers.emulators.vxi11 import Vxi11Server
from beamhil.drivers.emulators.wire import Host, Listener, Peer
from beamhil.lut.core.errors import InputError

_QUEUE_LENGTH = 32
_VXI11_RESOURCE = re.compile(r"TCPIP\d*::[^:]+(::inst\d+)?(::INSTR)?", re.IGNORECASE)
_ERRORS = {
    104: "No measurement is selected",
    -104: "Data type error",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -214: "Trigger deadlock",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
}


class ScpiError(Exception):
    def __init__(self, code: int, detail: str = "") -> None:
        super().__init__(f'{code:+d},"{_ERRORS[code]}{detail and ";"}{detail}"')
        self.code = code


@dataclass(frozen=True)
class Call:
    """The arguments of one command, and the numbers in its header."""

    arguments: list[str]
    suffixes: list[int]

    def text(self, n: int = 0) -> str:
        if n >= len(self.arguments):
            raise ScpiError(-109)
        return self.arguments[n].strip("'\"")

    def number(self, n: int = 0) -> float:
        with suppress(ValueError):
            if math.isfinite(value := float(self.text(n))):
                return value
        raise ScpiError(-104)

    def numbers(self, start: int = 0) -> list[float]:
        return [self.number(n) for n in range(start, len(self.arguments))]


Handler = Callable[[Call], str | bytes | None]
Parser = Callable[[Call], Any]


def clamped(low: float, high: float) -> Parser:
    """A number that is moved into range without a word. It is whole if `low` is an `int`."""
    return lambda call: type(low)(min(max(call.number(), low), high))


def ranged(low: float, high: float) -> Parser:
    """A number that is refused outside its range."""

    def parse(call: Call) -> float:
        if not low <= call.number() <= high:
            raise ScpiError(-222)
        return call.number()

    return parse


def one_of(*words: str) -> Parser:
    """A keyword such as `LINear`, kept in its short form."""

    def parse(call: Call) -> str:
        for word in words:
            if call.text().upper() in (word.upper(), _short(word)):
                return _short(word)
        raise ScpiError(-224)

    return parse


def switch(call: Call) -> bool:
    return one_of("ON", "1", "OFF", "0")(call) in ("ON", "1")


def data_format(call: Call) -> str:
    if one_of("ASCii", "REAL")(call) == "ASC":
        return "ASC,0"
    if call.number(1) not in (32, 64):
        raise ScpiError(-224)
    return f"REAL,{call.number(1):.0f}"


class ScpiDevice:
    """Headers are written as manuals do: `[SENSe#:]FREQuency:STARt`, where `#` is a suffix.

    A measurement is overlapped: it ends at `*OPC?` or `*WAI`, and until then the data are old.
    """

    def __init__(self, identity: str) -> None:
        self.state: dict[str, Any] = {}
        """The front panel's settings."""
        self.neutral: dict[str, Any] = {}
        """The values at which the settings that a user left would not change a reading."""
        self.errors: list[str] = []
        self.messages: list[str] = []
        """The latest messages that it received."""
        self.pending: Callable[[], None] | None = None
        self.voids_lines = False
        """An unknown header also drops the replies to the queries ahead of it."""
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._lock = threading.Lock()
        self.on("*IDN?", lambda _: identity)
        self.on("*CLS", lambda _: self.errors.clear())
        self.on("*WAI", lambda _: self.finish())
        self.on("*OPC?", self._when_complete)
        self.on("SYSTem:ERRor[:NEXT]?", self._next_error)

    def on(self, header: str, handler: Handler) -> None:
        """Answer a header, in place of any earlier handler."""
        self._handlers.insert(0, (_pattern(header), handler))

    def forget(self, *headers: str) -> None:
        """Be a model that has neither these commands nor their queries."""
        for header in headers:
            self.on(header, _unknown)
            self.on(f"{header}?", _unknown)

    def setting(self, header: str, name: str, value: Any, parse: Parser) -> None:
        """A value in `state` that a command sets and a query reads."""
        self.state[name] = value
        self.on(header, lambda call: self.change(name, parse(call)))
        self.on(f"{header}?", lambda _: self.show(self.state[name]))

    def leftover(self, header: str, name: str, left: Any, neutral: Any, parse: Parser) -> None:
        """A setting that starts at a value which spoils a reading."""
        self.setting(header, name, left, parse)
        self.neutral[name] = neutral

    def is_left(self, name: str) -> bool:
        return name in self.neutral and self.state[name] != self.neutral[name]

    def change(self, name: str, value: Any) -> None:
        self.state[name] = value

    def show(self, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:+.11E}"
        return str(int(value) if isinstance(value, bool) else value)

    def finish(self) -> None:
        pending, self.pending = self.pending, None
        if pending:
            pending()

    def respond(self, message: str) -> list[bytes]:
        """The replies to one message. A header that it does not know ends the message."""
        replies: list[bytes] = []
        with self._lock:
            self.messages[:] = [*self.messages[-999:], message]
            for header, arguments in _commands(message):
                try:
                    reply = self._execute(header, arguments)
                except ScpiError as error:
                    self.errors[:] = [*self.errors, str(error)][:_QUEUE_LENGTH]
                    if -200 < error.code < 0:
                        return [] if self.voids_lines else replies
                else:
                    if reply is not None:
                        replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
        return replies

    def talk(self, peer: Peer) -> None:
        while True:
            if replies := self.respond(peer.read_until().decode("latin-1")):
                peer.reply(b";".join(replies) + b"\n")

    def listen(self, host: Host, like: str | None = None) -> str:
        """Serve on loopback, by VXI-11 if the address `like` does. Gives the VISA resource."""
        self.listener: Listener
        if like and _VXI11_RESOURCE.fullmatch(like):
            server = Vxi11Server(self.talk, host)
            self.listener = server.listener
            return server.address
        self.listener = host.serve_tcp(self.talk)
        return f"TCPIP0::127.0.0.1::{self.listener.port}::SOCKET"

    def _execute(self, header: str, arguments: list[str]) -> str | bytes | None:
        for pattern, handler in self._handlers:
            if match := pattern.fullmatch(header):
                try:
                    return handler(Call(arguments, [int(n or 1) for n in match.groups()]))
                except InputError as error:
                    # The simulation has no data for this, such as a pattern at a frequency.
                    raise ScpiError(-221, ascii(str(error))[1:-1].replace('"', "'")) from error
        raise ScpiError(-113)

    def _when_complete(self, call: Call) -> str | None:
        self.finish()
        return "1"

    def _next_error(self, call: Call) -> str:
        return self.errors.pop(0) if self.errors else '+0,"No error"'


def _unknown(call: Call) -> None:
    raise ScpiError(-113)


@functools.cache
def _pattern(header: str) -> re.Pattern[str]:
    pattern = re.sub(r"[A-Z]+[a-z]+", lambda m: f"(?:{_short(m[0])}|{m[0].upper()})", header)
    pattern = re.sub(r"\?$", r"\\?", pattern).replace("*", r"\*").replace("#", r"(\d{0,4})")
    return re.compile(pattern.replace("[", "(?:").replace("]", ")?"))


def _short(word: str) -> str:
    return word.rstrip("abcdefghijklmnopqrstuvwxyz")


def _split(text: str, separator: str) -> list[str]:
    parts = re.findall(rf"""(?:"[^"]*"|'[^']*'|[^{separator}])+""", text)
    return [part.strip() for part in parts if part.strip()]


def _commands(message: str) -> Iterator[tuple[str, list[str]]]:
    """Each command's whole header. One with no leading colon continues the path before it."""
    path = ""
    for command in _split(message, ";"):
        header, _, arguments = command.partition(" ")
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else path + header
            path = header[: header.rfind(":") + 1]
        yield header.upper(), _split(arguments, ",")
