"""An ETS-Lindgren EMCenter with an EMControl positioner card."""

import re
from typing import Annotated

from pydantic import Field

from beamhil.drivers.context import Context
from beamhil.drivers.links.link import require_address
from beamhil.drivers.links.serial_port import SerialLink
from beamhil.drivers.links.tcp import TcpLink, split_address
from beamhil.drivers.positioners.motion import Angles, Motor
from beamhil.drivers.positioners.settings import NamedAxisSettings
from beamhil.lut.core.errors import BenchError

SlotAndAxis = Annotated[str, Field(pattern=r"^[1-7][AB]$")]
_NUMBER = re.compile(r"([+-]?\d{1,9}(?:\.\d*)?)\s*([A-Za-z]*)")


class EmCenterSettings(NamedAxisSettings):
    axis: SlotAndAxis = "2A"
    """The card's slot and the device on it."""
    elevation_axis: SlotAndAxis = "2B"


class EmCenter(Motor):
    Settings = EmCenterSettings
    _step = 0.1

    def __init__(self, settings: EmCenterSettings, context: Context) -> None:
        address = require_address(settings.address, "positioner.address", "/dev/ttyUSB0")
        self._prefixes = settings.axis_names
        kind = TcpLink if split_address(address) else SerialLink
        super().__init__(settings, kind("EMCenter", address, context.log, settings.timeout_s))

    def _open(self) -> str:
        request = f"{self._prefixes[0]}*IDN?"
        fields = [field.strip() for field in self._ask(request).split(",")]
        if len(fields) < 3:
            raise self._link.garbled(",".join(fields), f"{request}. Check positioner.axis")
        for prefix in self._prefixes:
            # A fault blocks every move until it has been read.
            self._ask(f"{prefix}ERR?")
        self._ends = tuple(
            (self._number(f"{prefix}CL?"), self._number(f"{prefix}WL?"))
            for prefix in self._prefixes
        )
        return ",".join(fields[:2])

    def _seek(self, positioner_deg: Angles) -> None:
        for prefix, here, goal in zip(self._prefixes, self._where(), positioner_deg, strict=True):
            # Plain SK takes the short way round a turntable, which winds up its cables.
            if abs(goal - here) >= self._step / 2:
                self._command(prefix, f"{'SKP' if goal > here else 'SKN'} {goal:.1f}")

    def _where(self) -> Angles:
        return tuple(self._number(f"{prefix}CP?") for prefix in self._prefixes)

    def _halt(self) -> None:
        errors = []
        for prefix in self._prefixes:
            try:
                self._command(prefix, "ST")
            except BenchError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def _ask(self, request: str) -> str:
        self._link.discard()
        reply = self._link.ask(request)
        if not reply.isprintable():
            raise self._link.garbled(reply, request)
        return reply

    def _number(self, request: str) -> float:
        reply = self._ask(request)
        if match := _NUMBER.fullmatch(reply):
            if match[2].upper() == "CM":
                raise self._link.failure(
                    f"has a mast at {request[:2]}, in centimetres. Check positioner.axis"
                )
            return float(match[1])
        raise self._link.garbled(reply, request)

    def _command(self, prefix: str, command: str) -> None:
        reply = self._ask(prefix + command)
        if reply.upper().startswith("ERR"):
            fault = self._ask(f"{prefix}ERR?")
            raise self._link.failure(
                f"refused {prefix}{command} with {reply}; its fault is {fault}"
            )
        if reply != "OK":
            raise self._link.garbled(reply, prefix + command)
