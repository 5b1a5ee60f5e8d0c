"""The registers and the queue of a NanoVNA V2."""

import struct
from collections import deque

import numpy as np

from beamhil.drivers.emulators.wire import Host, Peer
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.lut.core.errors import InputError

_NOTHING, _INDICATE, _READ_QUEUE = 0x00, 0x0D, 0x18
_READS = {0x10: 1, 0x11: 2, 0x12: 4, 0x13: 8}
_WRITES = {0x20: 1, 0x21: 2, 0x22: 4, 0x23: 8}
_START, _STEP, _POINTS, _REPEATS, _MODE, _QUEUE, _VERSION = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30, 0xF0
_RAW_SAMPLES, _OWN_SWEEP = 1, 2
_MOST_POINTS = 1024
_QUEUE_LENGTH = 127
_REFLECTION = 0.1
_REFERENCE = 2**24
_OWN_SWEEP_HZ = (100e6, 900e6)


class NanoVnaV2Emulator:
    """It sweeps without end, so its queue fills with old records and a read starts anywhere.

    The point that is under way when the queue is emptied is old too. It starts as a program left
    it, sending raw samples and repeating each point.
    """

    def __init__(self, world: SimulatedRange) -> None:
        self.world = world
        self.registers = bytearray(256 + 8)
        self.radiated_hz: set[float] = set()
        """Where a client has had its source go. That is never off."""
        struct.pack_into("<Q8xQ8xHH2xB", self.registers, 0, 10**8, 10**6, 11, 5000, _RAW_SAMPLES)
        self.registers[_VERSION : _VERSION + 5] = bytes([2, 1, 3, 1, 4])
        self._queue: deque[bytes] = deque()
        self._is_under_way = False
        self._count = 0
        self._written = False

    def talk(self, peer: Peer) -> None:
        while True:
            reply = self._command(peer)
            while peer.has_more:
                reply += self._command(peer)
            self._sweep_on()
            if reply:
                peer.reply(reply)

    def _command(self, peer: Peer) -> bytes:
        (opcode,) = peer.read(1)
        if opcode in (_NOTHING, _INDICATE):
            return b"2" if opcode else b""
        (address,) = peer.read(1)
        if opcode in _READS:
            return bytes(self.registers[address : address + _READS[opcode]])
        data = peer.read(_WRITES.get(opcode, 1))
        if opcode in _WRITES:
            self._write(address, data)
        elif (opcode, address) == (_READ_QUEUE, _QUEUE):
            old = [self._queue.popleft() for _ in range(min(data[0], len(self._queue)))]
            return b"".join(old + self._records(data[0] - len(old)))
        return b""

    def _write(self, address: int, data: bytes) -> None:
        self.registers[address : address + len(data)] = data
        self._written = True
        if address in (_START, _STEP, _POINTS, _REPEATS):
            self._count, self._is_under_way = 0, False
        elif address == _QUEUE:
            self._queue = deque(list(self._queue)[-1:] if self._is_under_way else [])

    def _sweep_on(self) -> None:
        """What it does while the host is busy with something else."""
        if not self._written:
            return
        own = self.registers[_MODE] == _OWN_SWEEP
        self.radiated_hz.update(_OWN_SWEEP_HZ if own else self._frequencies_hz())
        if not own and len(self._queue) < _QUEUE_LENGTH:
            self._queue.extend(self._records(3))
            self._is_under_way = True

    def _frequencies_hz(self) -> list[float]:
        start_hz, step_hz, points = struct.unpack_from("<Q8xQ8xH", self.registers)
        return [float(start_hz + n * step_hz) for n in range(min(max(points, 1), _MOST_POINTS))]

    def _records(self, count: int) -> list[bytes]:
        if not count:
            return []
        if self.registers[_MODE] == _RAW_SAMPLES:
            return [bytes(range(128, 160))] * count
        frequencies_hz = self._frequencies_hz()
        repeats = max(struct.unpack_from("<H", self.registers, _REPEATS)[0], 1)
        indices = (self._count + np.arange(count)) // repeats % len(frequencies_hz)
        self._count += count
        try:
            values = self.world.read([frequencies_hz[n] for n in indices])
        except InputError:
            values = np.zeros(count, dtype=complex)
        # The waves have the source's phase, which only their ratios are free of.
        reference = _REFERENCE * np.exp(1j * (self._count + np.arange(count)))
        waves = np.stack([reference, _REFLECTION * reference, values * reference], axis=1)
        numbers = np.rint(np.clip(waves.view(float), -(2**31), 2**31 - 1)).astype(int).tolist()
        return [struct.pack("<6iH6x", *row, n) for row, n in zip(numbers, indices, strict=True)]


def serve(world: SimulatedRange, settings: object, host: Host) -> dict[str, object]:
    return {"address": host.serve_serial(NanoVnaV2Emulator(world).talk)}
