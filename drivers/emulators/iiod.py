"""The text protocol of libiio 0.x's server, iiod, in front of emulated IIO devices."""

import errno
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from beamhil.drivers.emulators.wire import Host, Peer

_MAX_WRITE_BYTES = 65_536
_MAX_SAMPLES = 2**20
_DOCTYPE = (
    '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context ['
    "<!ELEMENT context (device | context-attribute)*><!ELEMENT context-attribute EMPTY>"
    "<!ELEMENT device (channel | attribute | debug-attribute)*>"
    "<!ELEMENT channel (scan-element?, attribute*)><!ELEMENT scan-element EMPTY>"
    "<!ELEMENT attribute EMPTY><!ELEMENT debug-attribute EMPTY>"
    "<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>"
    "<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>"
    "<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED label CDATA #IMPLIED>"
    "<!ATTLIST channel id CDATA #REQUIRED type (input|output) #REQUIRED name CDATA #IMPLIED>"
    "<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>"
    "<!ATTLIST attribute name CDATA #REQUIRED><!ATTLIST debug-attribute name CDATA #REQUIRED>]>"
)


@dataclass
class Attribute:
    """A sysfs file. `write` raises `ValueError` for what the kernel refuses with EINVAL."""

    read: Callable[[], object] | None = None
    write: Callable[[str], object] | None = None


class Stored(Attribute):
    """An attribute that holds what was last written, if `parse` takes it."""

    def __init__(self, value: object, parse: Callable[[str], object] = str) -> None:
        super().__init__(lambda: self.value, lambda text: setattr(self, "value", parse(text)))
        self.value: Any = value


def constant(value: object) -> Attribute:
    return Attribute(lambda: value)


def within(kind: Callable[[str], float], least: float, most: float) -> Callable[[str], float]:
    """A parser for numbers in a range."""

    def parse(text: str) -> float:
        if not least <= (value := kind(text)) <= most:
            raise ValueError(text)
        return value

    return parse


def one_of(*words: str) -> Callable[[str], str]:
    """A parser for some words."""
    return lambda text: words[words.index(text)]


@dataclass
class Channel:
    id: str
    output: bool
    attributes: dict[str, Attribute] = field(default_factory=dict)
    name: str | None = None
    scan: tuple[int, str] | None = None
    """Its index in a buffer, and its sample format."""


Stream = Callable[[int, int, int], Callable[[], bytes]]
"""From the count of kernel buffers, the samples in each and a channel mask, a source of blocks."""


@dataclass
class Device:
    name: str
    label: str | None = None
    attributes: dict[str, Attribute] = field(default_factory=dict)
    channels: list[Channel] = field(default_factory=list)
    debug: dict[str, Attribute] = field(default_factory=dict)
    stream: Stream | None = None
    kernel_buffers: int = 4

    @cached_property
    def scopes(self) -> dict[tuple[str, ...], dict[str, Attribute]]:
        """Its attributes, by the words that select them in a request."""
        return {(): self.attributes, ("DEBUG",): self.debug} | {
            ("OUTPUT" if channel.output else "INPUT", channel.id): channel.attributes
            for channel in self.channels
        }


@dataclass
class _Buffer:
    next_block: Callable[[], bytes]
    mask: str
    unread: bytes = b""


class Iiod:
    """Serves some devices to any number of clients, one request at a time."""

    def __init__(self, devices: list[Device], **context_attributes: str) -> None:
        self.requests = 0
        """Round trips so far, over all connections."""
        self._devices = {f"iio:device{n}": device for n, device in enumerate(devices)}
        self._xml = _describe(self._devices, context_attributes)
        self._lock = threading.Lock()

    def serve(self, host: Host) -> str:
        """Listen on `host`, and return the URI."""
        return f"ip:127.0.0.1:{host.serve_tcp(self._session).port}"

    def _session(self, peer: Peer) -> None:
        buffers: dict[str, _Buffer] = {}
        while (words := peer.read_until().decode("ascii", "replace").split()) != ["EXIT"]:
            if not words:
                continue
            try:
                payload = b""
                if words[0] == "WRITE":
                    payload = peer.read(int(within(int, 0, _MAX_WRITE_BYTES)(words.pop())))
                with self._lock:
                    self.requests += 1
                    reply = self._answer(words, payload, buffers)
            except ValueError:
                reply = _status(-errno.EINVAL)
            except TimeoutError:
                reply = _status(-errno.ETIMEDOUT)
            except _Refused as refusal:
                reply = _status(-refusal.args[0])
            peer.reply(reply)

    def _answer(self, words: list[str], payload: bytes, buffers: dict[str, _Buffer]) -> bytes:
        match words:
            case ["PRINT"]:
                return _block(self._xml)
            case ["VERSION"]:
                return b"0.25.emulate\n"
            case ["TIMEOUT", _]:
                return _status(0)
            case ["GETTRIG", _]:
                raise _Refused(errno.ENOENT)
            case ["READ", device, *scope, name]:
                read = self._attribute(device, scope, name).read
                if read is None:
                    raise _Refused(errno.EACCES)
                return _block(f"{read()}\0".encode())
            case ["WRITE", device, *scope, name]:
                write = self._attribute(device, scope, name).write
                if write is None:
                    raise _Refused(errno.EACCES)
                write(payload.rstrip(b"\0\n").decode("ascii"))
                return _status(len(payload))
            case ["SET", device, "BUFFERS_COUNT", count]:
                self._device(device).kernel_buffers = int(within(int, 1, 64)(count))
                return _status(0)
            case ["OPEN", device, samples, mask]:
                found = self._device(device)
                if found.stream is None:
                    raise ValueError(device)
                size = int(within(int, 1, _MAX_SAMPLES)(samples))
                buffers[device] = _Buffer(
                    found.stream(found.kernel_buffers, size, int(mask, 16)), mask
                )
                return _status(0)
            case ["READBUF", device, count] if device in buffers:
                buffer = buffers[device]
                block, size = buffer.unread or buffer.next_block(), int(count)
                block, buffer.unread = block[:size], block[size:]
                return _status(len(block)) + f"{buffer.mask}\n".encode() + block
            case ["CLOSE", device] if device in buffers:
                del buffers[device]
                return _status(0)
        raise ValueError(words)

    def _device(self, name: str) -> Device:
        if name not in self._devices:
            raise _Refused(errno.ENODEV)
        return self._devices[name]

    def _attribute(self, device: str, scope: list[str], name: str) -> Attribute:
        attribute = self._device(device).scopes.get(tuple(scope), {}).get(name)
        if attribute is None:
            raise _Refused(errno.ENOENT)
        return attribute


class _Refused(Exception):
    """Carries the error number of the reply."""


def _status(number: int) -> bytes:
    return b"%d\n" % number


def _block(data: bytes) -> bytes:
    return _status(len(data)) + data + b"\n"


def _describe(devices: dict[str, Device], context_attributes: dict[str, str]) -> bytes:
    def add(parent: ElementTree.Element, tag: str, **keys: str | None) -> ElementTree.Element:
        return ElementTree.SubElement(parent, tag, {k: v for k, v in keys.items() if v is not None})

    root = ElementTree.Element("context", name="network", description="beamhil emulator")
    for name, value in context_attributes.items():
        add(root, "context-attribute", name=name, value=value)
    for device_id, device in devices.items():
        node = add(root, "device", id=device_id, name=device.name, label=device.label)
        for channel in device.channels:
            kind = "output" if channel.output else "input"
            port = add(node, "channel", id=channel.id, type=kind, name=channel.name)
            if channel.scan:
                add(port, "scan-element", index=str(channel.scan[0]), format=channel.scan[1])
            for name in channel.attributes:
                add(port, "attribute", name=name)
        for tag, names in (("attribute", device.attributes), ("debug-attribute", device.debug)):
            for name in names:
                add(node, tag, name=name)
    return (_DOCTYPE + ElementTree.tostring(root, "unicode")).encode()
