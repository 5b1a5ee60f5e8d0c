"""The core channel of VXI-11: ONC RPC (RFC 5531) on TCP, at a port of its own.

There is no port mapper, so the resource names the port, which pyvisa-py allows.
"""

import queue
import struct
import threading
from contextlib import suppress

from beamhil.drivers.emulators.wire import Faults, Host, Listener, Peer, Session

_CORE_PROGRAM = (0x0607AF, 1)
_CREATE_LINK, _WRITE, _READ, _CLEAR, _DESTROY_LINK = 10, 11, 12, 15, 23
_PROGRAM_UNAVAILABLE, _PROCEDURE_UNAVAILABLE, _GARBAGE_ARGUMENTS = 1, 3, 4
_NOT_ACCESSIBLE, _IO_TIMEOUT = 3, 15
_COUNT_REACHED, _CHARACTER_SEEN, _END = 1, 2, 4
_CHARACTER_IS_SET = 0x80
_LAST_FRAGMENT = 2**31
_BLOCK_BYTES = 4096
_MOST_RECORD_BYTES = 2 * _BLOCK_BYTES


class _Queues:
    """An instrument's input and output, which outlast a link and end only at a device clear."""

    def __init__(self, session: Session, faults: Faults) -> None:
        self.input: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self.output: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.unread = b""
        peer = Peer(self._receive, self.output.put, faults, can_hang_up=False)
        threading.Thread(target=self._talk, args=(session, peer), daemon=True).start()

    def _talk(self, session: Session, peer: Peer) -> None:
        with suppress(EOFError):
            session(peer)

    def _receive(self) -> bytes:
        if (data := self.input.get()) is None:
            raise EOFError
        return data


class Vxi11Server:
    """Serves `session` as the device `inst0`, until the host's stack closes."""

    def __init__(self, session: Session, host: Host) -> None:
        self.clears = 0
        self._session, self._faults = session, host.faults
        self._queues = _Queues(session, host.faults)
        host.stack.callback(lambda: self._queues.input.put(None))
        self.listener: Listener = host.serve_tcp(self._talk)
        self.address = f"TCPIP0::127.0.0.1,{self.listener.port}::inst0::INSTR"

    def clear(self) -> None:
        """Drop every reply, and any that is still to come."""
        self.clears += 1
        old, self._queues = self._queues, _Queues(self._session, self._faults)
        old.input.put(None)

    def _talk(self, peer: Peer) -> None:
        while True:
            record = _record(peer)
            try:
                _, _, _, program, version, procedure = struct.unpack_from(">6I", record)
                # Past the credentials and the verifier.
                arguments = _opaque(_opaque(record[28:])[1][4:])[1]
                known = (program, version) == _CORE_PROGRAM
                result = self._call(procedure, arguments) if known else _words(_PROGRAM_UNAVAILABLE)
            except struct.error:
                result = _words(_GARBAGE_ARGUMENTS)
            # The call's own number, then: a reply, accepted, with an empty verifier.
            reply = record[:4] + _words(1, 0, 0, 0) + result
            peer.send(_words(_LAST_FRAGMENT + len(reply)) + reply)

    def _call(self, procedure: int, arguments: bytes) -> bytes:
        """RPC's status, the device's error, and the procedure's results."""
        if procedure == _CREATE_LINK:
            error = 0 if _opaque(arguments[12:])[0].lower() == b"inst0" else _NOT_ACCESSIBLE
            return _words(0, error, 1, 0, _BLOCK_BYTES)
        if procedure == _WRITE:
            data = _opaque(arguments[16:])[0]
            self._queues.input.put(data)
            return _words(0, 0, len(data))
        if procedure == _READ:
            _, count, timeout_ms, _, flags, character = struct.unpack_from(">6I", arguments)
            end = bytes([character % 256]) if flags & _CHARACTER_IS_SET else None
            return self._read(count, timeout_ms / 1000, end)
        if procedure == _CLEAR:
            self.clear()
        elif procedure != _DESTROY_LINK:
            return _words(_PROCEDURE_UNAVAILABLE)
        return _words(0, 0)

    def _read(self, count: int, timeout_s: float, end: bytes | None) -> bytes:
        queues = self._queues
        try:
            message = queues.unread or queues.output.get(timeout=timeout_s)
        except queue.Empty:
            return _words(0, _IO_TIMEOUT, 0, 0)
        data = message[:count]
        if seen := bool(end and end in data):
            data = data[: data.index(end or b"") + 1]
        queues.unread = message[len(data) :]
        reason = _COUNT_REACHED * (len(data) == count) + _CHARACTER_SEEN * seen
        reason += _END * (not queues.unread)
        return _words(0, 0, reason, len(data)) + data + bytes(-len(data) % 4)


def _record(peer: Peer) -> bytes:
    record, is_last = b"", 0
    while not is_last:
        is_last, length = divmod(int.from_bytes(peer.read(4)), _LAST_FRAGMENT)
        if len(record) + length > _MOST_RECORD_BYTES:
            raise EOFError
        record += peer.read(length)
    return record


def _words(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}I", *numbers)


def _opaque(data: bytes) -> tuple[bytes, bytes]:
    """XDR's counted bytes, and what follows their padding."""
    (length,) = struct.unpack_from(">I", data)
    return data[4 : 4 + length], data[4 + length + -length % 4 :]
