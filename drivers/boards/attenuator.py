"""What the boards that are made of step attenuators share."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from beamhil.drivers.boards.wiring import ChannelMapSettings
from beamhil.drivers.context import Context
from beamhil.drivers.links.iio import TimeoutS
from beamhil.drivers.links.link import persistently
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.core.units import to_db
from beamhil.lut.hardware.states import Codes, States

_SAME_DB = 1e-6


class AttenuatorSettings(ChannelMapSettings):
    timeout_s: TimeoutS = 5.0
    read_back: bool = False
    """Ask for every setting after making it."""


def code_step_db(states: States, own_step_db: float) -> float:
    """The attenuation that one gain code asks for. Measured states count the part's own steps."""
    levels_db = -to_db(states.values[0, :, 0])
    if len(levels_db) < 2 or not np.allclose(levels_db, levels_db[1] * np.arange(len(levels_db))):
        return own_step_db
    return round(float(levels_db[1]), 6)


def can_make(states: States, own_step_db: float, max_db: float) -> bool:
    """True if a part with this step and range has a setting for every gain code."""
    step_db = code_step_db(states, own_step_db)
    on_steps = abs(step_db - own_step_db * round(step_db / own_step_db)) < _SAME_DB
    return on_steps and step_db * (states.gain_steps - 1) <= max_db + _SAME_DB


class AttenuatorBoard(ABC):
    """Gain codes only. Attenuators have no latch, so channels change one after another.

    They cannot switch RF off either. In transmit mode `close` sets their maximum attenuation.
    """

    @staticmethod
    def default_part(settings: AttenuatorSettings) -> dict[str, Any]:
        return {"phase_bits": 0}

    def __init__(self, settings: AttenuatorSettings, context: Context) -> None:
        if context.states.phase_steps != 1:
            raise InputError(
                f"An attenuator has no phase codes, but the project's part is "
                f'{context.states.part}. Remove board.part, or use driver = "paired".'
            )
        self._wiring, self._states = settings, context.states
        self._channels = settings.board_channels(context.states.channels)
        self._step_db: dict[int, float] = {}
        self._max_db: dict[int, float] = {}
        self._held_db: dict[int, float] = {}
        self._transmits = context.mode == "tx"
        self._passing = False

    @abstractmethod
    def _write(self, settings_db: dict[int, float]) -> None:
        """Set some board channels."""

    @abstractmethod
    def _read(self, channels: Sequence[int]) -> dict[int, float]:
        """The attenuation that each of these board channels reports."""

    @abstractmethod
    def _disconnect(self) -> None: ...

    def apply(self, codes: Codes) -> None:
        wanted_db = {
            channel: gain * self._step_db[channel]
            for channel, (gain, _) in self._wiring.by_channel(codes, self._states).items()
        }
        changed_db = {c: db for c, db in wanted_db.items() if self._held_db.get(c) != db}
        self._held_db, self._passing = {}, True
        self._write(changed_db)
        if self._wiring.read_back and (held := self.read_back()) != codes:
            raise TransientBenchError(
                f"The attenuators were sent gain codes {list(codes.gain)}, but report "
                f"{list(held.gain)}. Is another program setting them?"
            )
        self._held_db = wanted_db

    def read_back(self) -> Codes:
        """The codes that the attenuators report."""
        held_db = self._read(self._channels)
        gain = [round(held_db[channel] / self._step_db[channel]) for channel in self._channels]
        return Codes.of(gain, [0] * len(gain))

    def close(self) -> None:
        must_block, self._passing, self._held_db = self._transmits and self._passing, False, {}
        try:
            if must_block:
                persistently(lambda: self._write(self._max_db))
        except TransientBenchError as error:
            raise BenchError(f"The attenuators MAY STILL PASS RF: check them. {error}") from error
        finally:
            self._disconnect()

    def _warn_of_spares(self, most_db: dict[int, float]) -> None:
        """Those channels may pad something else, such as the source, so they are not changed."""
        spares = [c for c in most_db if c not in self._channels]
        held_db = persistently(lambda: self._read(spares)) if spares else {}
        if passing := [c for c in spares if held_db[c] < most_db[c]]:
            warnings.warn(
                f"The project does not use attenuator channels {passing}, and they pass RF. If "
                "they feed the array's combiner, set them to their maximum attenuation.",
                stacklevel=1,
            )

    def _adopt(self, channel: int, model: str, own_step_db: float, max_db: float) -> None:
        """Note a channel's part, which must have a setting for each of the project's codes."""
        if not can_make(self._states, own_step_db, max_db):
            raise InputError(
                f"The {model} has steps of {own_step_db:g} dB up to {max_db:g} dB, which cannot "
                f"make {self._states.part}. In [board], write gain_step_db = {own_step_db:g} and "
                f"gain_steps = {round(max_db / own_step_db) + 1}."
            )
        self._step_db[channel] = code_step_db(self._states, own_step_db)
        self._max_db[channel] = max_db
