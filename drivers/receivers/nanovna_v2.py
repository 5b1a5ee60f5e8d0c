"""A NanoVNA V2 (S-A-A-2), by its binary protocol over USB serial.

See command_parser.cpp and the register map in main2.cpp, github.com/nanovna-v2/NanoVNA2-firmware.
"""

import struct
from collections.abc import Sequence

import numpy as np

from beamhil.drivers.context import Context
from beamhil.drivers.links.link import or_close, persistently, require_address
from beamhil.drivers.links.serial_port import SerialLink
from beamhil.drivers.receivers import sweeps
from beamhil.drivers.receivers.nanovna import NanoVna, put_back
from beamhil.drivers.receivers.sweeps import Frequencies, Sweep
from beamhil.lut.core.errors import TransientBenchError
from beamhil.lut.core.units import ComplexArray, hz_text

_INDICATE, _INDICATION = b"\x0d", b"2"
_READ, _READ_QUEUE = 0x10, 0x18
_WRITE = {1: 0x20, 2: 0x21, 8: 0x23}
_START, _STEP, _POINTS, _REPEATS, _MODE, _QUEUE = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30
_VARIANT, _HARDWARE, _FIRMWARE = 0xF0, 0xF2, 0xF3
_V2, _BOOTLOADER = b"\x02", 0xFF
_RATIOS, _OWN_SWEEP = 0, 2
# Zeros complete the longest command that was cut short, and then do nothing.
_PADDING = bytes(9)
_RECORD = np.dtype([("waves", "<i4", 6), ("index", "<u2"), ("spare", "V6")])
_MOST_RECORDS = 255
_FEWEST_MORE = 16
"""A point that was dropped may be a whole sweep away."""
_MOST_POINTS = 1001
_RANGE_HZ = (10_000, 6_400_000_000)
"""The firmware's lowest frequency, and about the highest of any unit with this protocol."""
_USUAL_POINT_S = 0.01
_SLOWEST_POINT_S = 0.1
_UNDER_WAY = 2
"""Records that may have been begun before the queue was emptied."""
_MOST_PASSES = 4


class NanoVnaV2:
    """Reads S21 without the unit's own calibration, which it does not apply over USB.

    Its source cannot be turned off, so it is moved to the array's frequency on opening.
    """

    power_only = False
    stays_on = True
    corrected = False

    class Settings(NanoVna.Settings):
        @property
        def point_s(self) -> float:
            return self.averages * _USUAL_POINT_S

    def __init__(self, settings: Settings, context: Context) -> None:
        address = require_address(settings.address, "receiver.address", "/dev/ttyACM0")
        self._link = SerialLink("NanoVNA V2", address, context.log, settings.timeout_s)
        self._link.greet = self._resynchronise
        self._settings, self.point_s = settings, settings.point_s
        self._greetings = 0
        self._tuned: Sweep | None = None
        self._resting_hz: int | None = None
        with or_close(self.close):
            self.identity = self._identify()
            if _RANGE_HZ[0] <= (own_hz := round(context.array.frequency_hz)) <= _RANGE_HZ[1]:
                persistently(lambda: self._tune(Sweep(own_hz, own_hz, 2)))

    def read(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        return sweeps.read_in_order(frequencies_hz, self._measure)

    def close(self) -> None:
        resting_hz, self._resting_hz = self._resting_hz, None
        try:
            if resting_hz and self._settings.resume:
                put_back(lambda: self._ask(_write(_MODE, 1, _OWN_SWEEP)))
            elif resting_hz:
                put_back(lambda: self._ask(_sweep_registers(Sweep(resting_hz, resting_hz, 2))))
        finally:
            self._link.close()

    def _identify(self) -> str:
        request = bytes([_READ, _HARDWARE, _READ, _FIRMWARE])
        try:
            hardware, firmware = persistently(lambda: self._ask(request, 2))
        except TransientBenchError as error:
            raise TransientBenchError(
                f'{error} For a NanoVNA with the text shell, set receiver.driver = "nanovna".'
            ) from error
        if firmware == _BOOTLOADER:
            raise self._link.failure("is waiting for a firmware update. Turn it off and on")
        return f"NanoVNA V2,hardware {hardware}"

    def _resynchronise(self) -> None:
        """Ask for a reply that no recent request had, and drop all that comes before it."""
        self._tuned = None
        self._greetings += 1
        count, variant = 8 + self._greetings % 32, bytes([_READ, _VARIANT])
        self._link.write(_PADDING + variant + _INDICATE * count + variant)
        self._link.read_until(_V2 + _INDICATION * count + _V2)

    def _ask(self, request: bytes, count: int = 0, duration_s: float = 0.0) -> bytes:
        """Replies have no frame, so each request ends with one whose answer is known."""
        link = self._link
        with link.exchange():
            link.write(request + _INDICATE)
            reply = link.read(count + 1, link.timeout_s + duration_s)
        if not reply.endswith(_INDICATION):
            raise link.garbled(reply, request.hex(" "))
        return reply[:-1]

    def _measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        for hz in (frequencies_hz[0], frequencies_hz[-1]):
            if not _RANGE_HZ[0] <= hz <= _RANGE_HZ[1]:
                raise self._link.failure(
                    f"was asked for {hz_text(hz)}. Choose frequencies within its range"
                )
        plan = sweeps.linear_sweeps(frequencies_hz, _MOST_POINTS)
        return np.concatenate([sweep.pick(self._sweep(sweep), wanted) for sweep, wanted in plan])

    def _tune(self, sweep: Sweep) -> None:
        self._resting_hz = sweep.start_hz
        self._ask(_sweep_registers(sweep))
        self._tuned = sweep

    def _sweep(self, sweep: Sweep) -> ComplexArray:
        # A new connection forgets the tuning, since the unit may have restarted.
        self._link.connect()
        if sweep != self._tuned:
            self._tune(sweep)
        averages = self._settings.averages
        sums, counts = np.zeros(sweep.points, dtype=complex), np.zeros(sweep.points)
        first, old = _write(_QUEUE, 1, 0), _UNDER_WAY
        # It sweeps on by itself, and drops records while its queue is full.
        while missing := int(np.maximum(averages - counts, 0).sum()):
            if counts.sum() > _MOST_PASSES * (averages * sweep.points + _FEWEST_MORE):
                self._link.abandon()
                raise self._link.fault("keeps leaving points out of its sweep")
            count = min(missing + old if first else max(missing, _FEWEST_MORE), _MOST_RECORDS)
            request = first + bytes([_READ_QUEUE, _QUEUE, count])
            reply = self._ask(request, count * _RECORD.itemsize, count * _SLOWEST_POINT_S)
            records = np.frombuffer(reply, _RECORD)[old:]
            reference, _, transmitted = records["waves"].astype(float).view(complex).T
            if records["index"].max() >= sweep.points or not reference.all():
                raise self._link.garbled(reply, "a read of its queue")
            np.add.at(sums, records["index"], transmitted / reference)
            np.add.at(counts, records["index"], 1)
            first, old = b"", 0
        return (sums / counts).astype(complex)


def _write(register: int, size: int, value: int) -> bytes:
    return struct.pack("BB", _WRITE[size], register) + value.to_bytes(size, "little")


def _sweep_registers(sweep: Sweep) -> bytes:
    """The step is whole hertz. It is rounded down, so that the sweep ends inside the band."""
    step_hz = (sweep.stop_hz - sweep.start_hz) // (sweep.points - 1)
    values = (_START, 8, sweep.start_hz), (_STEP, 8, step_hz), (_POINTS, 2, sweep.points)
    return b"".join(_write(*one) for one in (*values, (_REPEATS, 2, 1), (_MODE, 1, _RATIOS)))
