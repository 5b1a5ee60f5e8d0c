"""A microcontroller that runs the firmware of `beamhil firmware`, over its UART.

`beamhil.h` in that firmware defines the protocol.
"""

import itertools
import re
import secrets
import struct
import time
import zlib
from collections.abc import Iterable
from enum import IntEnum
from typing import Annotated, NamedTuple

from pydantic import Field

from beamhil.drivers.boards.idling import IdleGainCode, Idling
from beamhil.drivers.boards.wiring import WiringSettings
from beamhil.drivers.context import Context
from beamhil.drivers.links.link import or_close, persistently, require_address
from beamhil.drivers.links.serial_port import SerialLink
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.core.units import FloatArray, Progress, no_progress
from beamhil.lut.exports.fixed_point import NONE, Hardware, Member, PartKind
from beamhil.lut.exports.image import image_of
from beamhil.lut.hardware.states import Codes
from beamhil.lut.tables.table import Table

_PROTOCOL = 1
_CHUNK_BYTES = 48
_REPLY = 0x80
_END, _ESC = b"\xc0", b"\xdb"
_ESCAPES = {_END: b"\xdb\xdc", _ESC: b"\xdb\xdd"}
_INFO = struct.Struct("<BBHHHIHII?")

_STATE, _NO_LOBE, _NO_MEMBER = 6, 7, 12
_REFUSALS = {
    1: "the image is incomplete. Upload it again",
    2: "it reads another image format. Build it again with this beamhil",
    3: "the image is damaged. Upload it again",
    4: "the image is for other hardware. Build the firmware with that table",
    5: "the index, angle or code is out of range. Check it against the table",
    _STATE: "it has no table, selected beam or codes yet. Upload, select or apply first",
    _NO_LOBE: "its edge PROM has no row for that. Steer with edge=True, and cancel a sidelobe",
    8: "its bus to the beamformer failed. Check the wiring and port.c",
    9: "the image is too large. Build it with a larger UPLOAD_BYTES",
    10: "it does not know the request. Build it again with this beamhil",
    _NO_MEMBER: "its table has no beam of that member of a monopulse set",
}
_MEMBERS = {member.name.lower(): member for member in Member if member is not Member.DEFAULT}
_REBUILD = "Build it again with `beamhil firmware`, from a table of this project."
_CALLERS_FAULTS = (5, _STATE, _NO_LOBE, _NO_MEMBER)


class _Command(IntEnum):
    INFO = 1
    SET = 2
    GET = 3
    SELECT = 4
    STEER = 5
    CANCEL = 6
    UPLOAD = 7
    COMMIT = 8
    MEMBER = 9


_PLAYING = (_Command.SET, _Command.SELECT, _Command.STEER, _Command.MEMBER, _Command.CANCEL)


class PlayerInfo(NamedTuple):
    hardware: Hardware
    upload_bytes: int
    """The largest image that can be uploaded."""
    beams: int
    image_crc: int
    map_hash: int
    mirror_phase: bool
    """The wiring that the firmware applies by itself."""


def map_hash(channels: Iterable[int]) -> int:
    """What the firmware calls a channel map: 32-bit FNV-1a, a channel at a time."""
    value = 2166136261
    for channel in channels:
        value = (value ^ channel) * 16777619 % 2**32
    return value


class SerialBoard:
    """Connecting writes nothing, and the firmware never enables or biases a channel.

    The project's wiring is applied once: by the firmware if it was built with it, or else here.
    """

    class Settings(WiringSettings):
        address: str | None = None
        """A serial port, such as `/dev/ttyACM0` or `COM3`, or a pyserial URL."""
        baud: Annotated[int, Field(ge=50, le=50_000_000)] = 115_200
        timeout_s: Annotated[float, Field(gt=0, le=600)] = 1.0
        idle_gain_code: IdleGainCode = None

    def __init__(self, settings: Settings, context: Context) -> None:
        address = require_address(settings.address, "board.address", "/dev/ttyACM0")
        self._states = context.states
        self._hardware = Hardware.of(context.states)
        settings.board_channels(context.states.channels)
        self._settings = settings
        self._idling = Idling(context.states, settings.idle_gain_code)
        self._wiring = WiringSettings()
        """What the firmware leaves to this driver."""
        self._transmits, self._has_played = context.mode == "tx", False
        self._channels_at_once = _CHUNK_BYTES // self._hardware.channel_bytes
        # A reply that an earlier program left unread must not pass for one of ours.
        self._tags = itertools.count(secrets.randbelow(256))
        self._link = SerialLink(
            "serial board", address, context.log, settings.timeout_s, baud=settings.baud
        )
        self._link.greet = self._check_hardware
        with or_close(self.close):
            persistently(self._link.connect)

    @property
    def identity(self) -> str:
        return f"beamhil player, protocol {_PROTOCOL}, {self._hardware}"

    def apply(self, codes: Codes) -> None:
        self._states.check(codes)
        # Connecting again may find firmware with other wiring.
        self._link.connect()
        wired = sorted(self._wiring.by_channel(codes, self._states).items())
        gain, phase = zip(*(state for _, state in wired), strict=True)
        packed, size = self._hardware.pack(Codes(gain, phase)), self._hardware.channel_bytes
        for first in range(0, self._hardware.channels, self._channels_at_once):
            piece = packed[first * size :][:_CHUNK_BYTES]
            self._ask(_Command.SET, struct.pack("<H", first) + piece)

    def idle_by(self, levels_db: FloatArray) -> None:
        """Leave a transmit beam at the least of these levels, one for each gain code."""
        if self._transmits:
            self._idling.follow(levels_db)

    def close(self) -> None:
        """Keep a receive beam. Put a transmit beam that was set through here at its least gain."""
        try:
            if self._transmits and self._has_played:
                persistently(lambda: self.apply(self._idling.codes))
        except BenchError as error:
            raise BenchError(f"{error} It may still be transmitting: switch it off.") from error
        finally:
            self._has_played = False
            self._link.close()

    def info(self) -> PlayerInfo:
        """What the firmware was built for, and the table that it plays."""
        return persistently(self._info)

    def read_codes(self) -> Codes:
        """The codes that the firmware last latched."""
        firsts = range(0, self._hardware.channels, self._channels_at_once)
        packed = b"".join(self._request(_Command.GET, "H", first) for first in firsts)
        held, wiring = self._hardware.unpack(packed), self._wiring
        channels = wiring.board_channels(self._hardware.channels)
        phase = (wiring.mirrored(held.phase[n], self._hardware.phase_steps) for n in channels)
        return Codes(tuple(held.gain[n] for n in channels), tuple(phase))

    def select(self, index: int) -> None:
        """Play an entry of the firmware's table, by its place in that table."""
        self._require_wired_firmware()
        self._request(_Command.SELECT, "H", index)

    def steer(
        self,
        steer_deg: float,
        elevation_deg: float = 0.0,
        *,
        reject_deg: float | None = None,
        reject_elevation_deg: float = 0.0,
        frequency_hz: float | None = None,
        temperature_c: float | None = None,
        edge: bool = False,
        member: str | None = None,
    ) -> int:
        """Play the nearest entry and return its index. `edge` asks for one that can `cancel`.

        `member` is `sum`, `azimuth_difference` or `elevation_difference`, of a monopulse set.
        """
        if member is not None and member not in _MEMBERS:
            raise InputError(f"member is {member!r}. Use one of: {', '.join(_MEMBERS)}.")
        self._require_wired_firmware()
        directions = (steer_deg, elevation_deg, reject_deg, reject_elevation_deg)
        query = [_scaled(angle_deg, 100) for angle_deg in directions]
        query += [_scaled(frequency_hz or 0, 1e-3), _scaled(temperature_c, 100), edge]
        if member is None:
            return int.from_bytes(self._request(_Command.STEER, "hhhhIh?", *query), "little")
        index = self._request(_Command.MEMBER, "hhhhIh?B", *query, _MEMBERS[member])
        return int.from_bytes(index, "little")

    def cancel(self, interferer_deg: float) -> None:
        """Cancel the selected beam's sidelobe in that direction. Only the edge channels change."""
        self._request(_Command.CANCEL, "h", _scaled(interferer_deg, 100))

    def upload(self, table: Table, progress: Progress = no_progress) -> None:
        """Replace the firmware's table until its next reset. A failure leaves the old one."""
        if Hardware.of(table) != self._hardware:
            raise InputError(
                f"The table is for {Hardware.of(table)}, and the board has {self._hardware}. "
                "Build it again for this project."
            )
        self._require_wired_firmware()
        image, room = image_of(table), self.info().upload_bytes
        if len(image) > room:
            raise InputError(
                f"The table takes {len(image)} bytes, and the firmware has room for {room}. Build "
                f"the firmware with this table, or with `make -B UPLOAD_BYTES={len(image)}`."
            )
        for offset in range(0, len(image), _CHUNK_BYTES):
            piece = image[offset : offset + _CHUNK_BYTES]
            self._request(_Command.UPLOAD, f"I{len(piece)}s", offset, piece)
            progress("Uploading", offset + len(piece), len(image))
        self._request(_Command.COMMIT, "4s", image[-4:])

    def _check_hardware(self) -> None:
        info = self._info()
        if (found := info.hardware) != self._hardware:
            raise InputError(
                f"The firmware at {self._link.address} was built for {found}, and the project has "
                f"{self._hardware}. Make the project's [array] and [board] part agree with it, or "
                "build the firmware from this project's table."
            )
        self._wiring = self._left_to_wire(info)

    def _left_to_wire(self, info: PlayerInfo) -> WiringSettings:
        """A key that the project leaves out is as the firmware has it."""
        settings, in_order = self._settings, list(range(self._hardware.channels))
        channels = settings.channel_map
        if channels is None or map_hash(channels) == info.map_hash:
            channels = None
        elif info.map_hash != map_hash(in_order) or sorted(channels) != in_order:
            raise InputError(
                f"The firmware at {self._link.address} was built with other channels than "
                f"board.channel_map. {_REBUILD}"
            )
        is_stated = "mirror_phase" in settings.model_fields_set
        mirror = is_stated and settings.mirror_phase != info.mirror_phase
        return WiringSettings(channel_map=channels, mirror_phase=mirror)

    def _require_wired_firmware(self) -> None:
        if self._wiring != WiringSettings():
            raise InputError(
                f"The firmware at {self._link.address} lacks the project's board.channel_map or "
                f"board.mirror_phase, so it would play its own table wrongly. {_REBUILD}"
            )

    def _info(self) -> PlayerInfo:
        results = self._ask(_Command.INFO, b"")
        if len(results) != _INFO.size or results[0] != _PROTOCOL or results[1] > max(PartKind):
            raise BenchError(
                f"The firmware at {self._link.address} does not speak protocol {_PROTOCOL}. Build "
                "it again with this beamhil."
            )
        _, part, channels, top_gain, top_phase, *rest = _INFO.unpack(results)
        return PlayerInfo(Hardware(PartKind(part), channels, top_gain + 1, top_phase + 1), *rest)

    def _request(self, command: _Command, layout: str, *arguments: object) -> bytes:
        try:
            packed = struct.pack(f"<{layout}", *arguments)
        except struct.error:
            raise InputError(f"Cannot {command.name.lower()}: {_REFUSALS[5]}.") from None
        return persistently(lambda: self._ask(command, packed))

    def _ask(self, command: _Command, arguments: bytes) -> bytes:
        with self._link.exchange():
            self._has_played |= command in _PLAYING
            tag = next(self._tags) % 256
            body = bytes([tag, command]) + arguments
            body += struct.pack("<I", zlib.crc32(body))
            self._link.write(_END + re.sub(b"[\xc0\xdb]", lambda m: _ESCAPES[m[0]], body) + _END)
            reply = self._reply_to(bytes([tag, command | _REPLY]))
        status, results = reply[0], reply[1:]
        if not status:
            return results
        kind: type[Exception] = InputError if status in _CALLERS_FAULTS else BenchError
        if (command, status) == (_Command.SET, _STATE):
            # The board was reset between two pieces of the codes.
            kind = TransientBenchError
        reason = _REFUSALS.get(status, f"error {status}")
        raise kind(f"The firmware at {self._link.address} refused {command.name}: {reason}.")

    def _reply_to(self, head: bytes) -> bytes:
        """The status and results. Late replies, echoes and boot messages are passed over."""
        deadline_s = time.monotonic() + self._link.timeout_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            try:
                frame = self._link.read_until(_END, left_s)
            except TransientBenchError:
                if time.monotonic() < deadline_s:
                    raise
                break
            frame = frame.replace(_ESCAPES[_END], _END).replace(_ESCAPES[_ESC], _ESC)
            body, crc = frame[:-4], int.from_bytes(frame[-4:], "little")
            if len(body) > len(head) and body.startswith(head) and zlib.crc32(body) == crc:
                return body[len(head) :]
        raise self._link.fault(
            f"gave no sound reply within {self._link.timeout_s:g} s. Check that it runs the "
            "firmware, and board.baud"
        )


def _scaled(value: float | None, scale: float) -> int | float:
    """A value in the protocol's units. One that is not finite stays a float, which is refused."""
    if value is None:
        return NONE
    return round(value * scale) if abs(value) < float("inf") else value
