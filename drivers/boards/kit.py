"""Evaluation kits, whose ADAR1000s are wired to their elements in a known order."""

from dataclasses import dataclass
from typing import Any

from beamhil.drivers.boards.adar1000_settings import Adar1000Settings, BeamformerSettings
from beamhil.lut.core.errors import InputError


@dataclass(frozen=True)
class KitLayout:
    title: str
    chips: tuple[str, ...]
    chip_channels: tuple[int, ...]
    """Where each of the kit's elements is, counting the channels of `chips` in turn."""

    def elements(self, settings: BeamformerSettings, count: int) -> tuple[int, ...]:
        """The kit's element, from 0, that stands for each element of the project."""
        channels = settings.board_channels(count)
        if max(channels) >= len(self.chip_channels):
            raise InputError(
                f"The {self.title} has {len(self.chip_channels)} elements, which count from 0. "
                "Check array.elements and board.channel_map."
            )
        return channels

    def wired(self, settings: BeamformerSettings, count: int, **fixed: Any) -> Adar1000Settings:
        """The kit as plain chips. All of them are listed, so that unused ones are switched off."""
        places = tuple(self.chip_channels[n] for n in self.elements(settings, count))
        layout = {"chips": self.chips, "channel_map": places}
        return Adar1000Settings(**(settings.model_dump() | layout | fixed))
