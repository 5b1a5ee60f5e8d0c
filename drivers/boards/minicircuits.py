"""Mini-Circuits programmable attenuators with Ethernet (RCDAT, RC4DAT, RC8DAT), over HTTP."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from beamhil.drivers.boards.attenuator import AttenuatorBoard, AttenuatorSettings
from beamhil.drivers.context import Context, WireLog
from beamhil.drivers.links.link import persistently, require_address
from beamhil.drivers.links.tcp import split_address
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError

STEP_DB = 0.25
_HTTP_PORT = 80
_MAX_REPLY_BYTES = 4096
_NUMBER = r"\d+(?:\.\d+)?"


class MiniCircuitsSettings(AttenuatorSettings):
    address: str | tuple[str, ...] | None = None
    """One unit, or several whose channels follow one another."""


class _Unit:
    """One box. Each command is the path of its own GET request, so no reply can fall behind."""

    def __init__(self, address: str, log: WireLog, timeout_s: float) -> None:
        peer = split_address(address.removeprefix("http://").rstrip("/"), _HTTP_PORT)
        if peer is None:
            raise InputError(f"board.address: {address!r} is not of the form http://HOST:PORT.")
        self._address, self._peer, self._log, self._timeout_s = address, peer, log, timeout_s
        # A model's name ends in its range: RCDAT-6000-90, RC4DAT-6G-95, RCDAT-6G-120H.
        named = persistently(partial(self._ask, ":MN?", rf"MN=([\w.]+-[\w.]+-({_NUMBER})[\w+-]*)"))
        self.model, self.max_db = named[1], float(named[2])
        self.serial = persistently(partial(self._ask, ":SN?", r"SN=(\w+)"))[1]
        self.channels = len(self._stop_sequences())

    def read(self) -> list[float]:
        return [float(n) for n in self._ask(":ATT?", rf"{_NUMBER}(?: +{_NUMBER})*")[0].split()]

    def write(self, channels: list[int], attenuation_db: float) -> None:
        """Set some channels, which count from 0, to one value."""
        command = f":SETATT={attenuation_db:g}"
        if self.channels > 1:
            command = f":CHAN:{':'.join(str(c + 1) for c in channels)}:SETATT:{attenuation_db:g}"
        status = self._ask(command, "[012]")[0]
        if status != "1":
            what = "refused" if status == "0" else "went only to its maximum for"
            raise BenchError(
                f"The {self.model} at {self._address} {what} {command}. Check "
                "board.gain_step_db and board.gain_steps against its data sheet."
            )

    def _stop_sequences(self) -> list[float]:
        """End a hop list or a sweep that the unit is running by itself, and give its settings."""
        for command in (":HOP:MODE:OFF", ":SWEEP:MODE:OFF"):
            # Firmware with no sequences may answer anything, or nothing.
            with suppress(TransientBenchError):
                persistently(partial(self._ask, command, "(?s).*"))
        if (held_db := persistently(self.read)) != persistently(self.read):
            raise BenchError(
                f"The {self.model} at {self._address} keeps changing its attenuation. Stop the "
                "program or the sequence that is setting it."
            )
        return held_db

    def _ask(self, command: str, expected: str) -> re.Match[str]:
        from http.client import HTTPConnection, HTTPException

        connection = HTTPConnection(*self._peer, timeout=self._timeout_s)
        self._log("attenuator", ">", command)
        try:
            connection.request("GET", f"/{command}")
            with connection.getresponse() as response:
                reply = response.read(_MAX_REPLY_BYTES).decode("ascii", "replace").strip()
        except (OSError, HTTPException) as error:
            raise TransientBenchError(
                f"The attenuator at {self._address} failed: {error!r:.80}. Check its address, "
                "power and cable."
            ) from error
        finally:
            connection.close()
        self._log("attenuator", "<", reply)
        if not (match := re.fullmatch(expected, reply)):
            raise TransientBenchError(
                f"The attenuator at {self._address} answered {reply!r:.80} to {command}. Is it a "
                "Mini-Circuits attenuator, with no password set?"
            )
        return match


class MiniCircuitsBoard(AttenuatorBoard):
    Settings = MiniCircuitsSettings

    def __init__(self, settings: MiniCircuitsSettings, context: Context) -> None:
        super().__init__(settings, context)
        given = settings.address
        listed = (given or ("",)) if isinstance(given, tuple) else (given or "",)
        addresses = [require_address(one, "board.address", "http://HOST") for one in listed]
        if len(set(addresses)) < len(addresses):
            raise InputError("board.address names a unit twice. List each once.")
        self._units = [_Unit(one, context.log, settings.timeout_s) for one in addresses]
        self._places = [(unit, c) for unit in self._units for c in range(unit.channels)]
        if max(self._channels) >= len(self._places):
            raise InputError(
                f"The attenuators at board.address have {len(self._places)} channels, and the "
                f"array needs {max(self._channels) + 1}. List more units there."
            )
        for channel in self._channels:
            unit, _ = self._places[channel]
            self._adopt(channel, unit.model, STEP_DB, unit.max_db)
        self._warn_of_spares({c: unit.max_db for c, (unit, _) in enumerate(self._places)})

    @property
    def identity(self) -> str:
        return "; ".join(f"Mini-Circuits,{unit.model},{unit.serial}" for unit in self._units)

    def _write(self, settings_db: dict[int, float]) -> None:
        alike = defaultdict(list)
        for channel, attenuation_db in settings_db.items():
            unit, c = self._places[channel]
            alike[unit, attenuation_db].append(c)
        for (unit, attenuation_db), channels in alike.items():
            unit.write(sorted(channels), attenuation_db)

    def _read(self, channels: Sequence[int]) -> dict[int, float]:
        held_db = [value for unit in self._units for value in unit.read()]
        if len(held_db) != len(self._places):
            raise TransientBenchError(f"The attenuators reported {len(held_db)} channels.")
        return {channel: held_db[channel] for channel in channels}

    def _disconnect(self) -> None:
        """No connection outlives its command."""
