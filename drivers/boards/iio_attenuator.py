"""Analog Devices' digital step attenuators behind one iiod, one device a channel."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from beamhil.drivers.boards.attenuator import AttenuatorBoard, AttenuatorSettings
from beamhil.drivers.context import Context
from beamhil.drivers.links.iio import IioLink, iio_uri, pick_devices
from beamhil.drivers.links.link import or_close, persistently

MODELS = {
    "hmc425a": (0.5, 31.5),
    "hmc540s": (1.0, 15.0),
    "hmc1119": (0.25, 31.75),
    "adrf5720": (0.5, 31.5),
    "adrf5730": (0.5, 31.5),
    "adrf5731": (2.0, 30.0),
    "adrf5740": (2.0, 22.0),
}
"""Each part's step and its maximum attenuation in dB, by its IIO name."""


class IioAttenuatorSettings(AttenuatorSettings):
    address: str | None = None
    devices: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """Labels, or ids such as `iio:device2` where there are none. Absent: in that order."""


class IioAttenuatorBoard(AttenuatorBoard):
    """Uses libiio alone: `adi.adrf5720` takes the first such part whatever it is asked for."""

    Settings = IioAttenuatorSettings

    def __init__(self, settings: IioAttenuatorSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._wanted = settings.devices
        self._devices: list[Any] = []
        uri = iio_uri(settings.address, "board.address")
        self._link = IioLink("attenuator", uri, context.log, settings.timeout_s, self._forget)
        self._models: list[str] = []
        with or_close(self.close):
            self.identity = persistently(self._identify)
            self._warn_of_spares({c: MODELS[name][1] for c, name in enumerate(self._models)})

    def _identify(self) -> str:
        with self._link.exchange() as iio_context:
            models = self._models = [device.name for device in self._found(iio_context)]
            for channel in self._channels:
                self._adopt(channel, models[channel], *MODELS[models[channel]])
        return f"Analog Devices,{len(models)} × {' '.join(dict.fromkeys(models))}"

    def _found(self, iio_context: Any) -> list[Any]:
        if not self._devices:
            parts = [device for device in iio_context.devices if device.name in MODELS]
            needed = max(self._channels) + 1
            self._devices = pick_devices(
                self._link, parts, self._wanted, needed, "board.devices", "step attenuators"
            )
        return self._devices

    def _write(self, settings_db: dict[int, float]) -> None:
        with self._link.exchange() as iio_context:
            for channel, attenuation_db in settings_db.items():
                device = self._found(iio_context)[channel]
                port = device.find_channel("voltage0", True)
                self._link.write(device, "hardwaregain", f"{0 - attenuation_db:.6f}", port)

    def _read(self, channels: Sequence[int]) -> dict[int, float]:
        held_db = {}
        with self._link.exchange() as iio_context:
            for channel in channels:
                device = self._found(iio_context)[channel]
                port = device.find_channel("voltage0", True)
                gain = self._link.read(device, "hardwaregain", port)
                held_db[channel] = -float(gain.removesuffix("dB"))
        return held_db

    def _forget(self) -> None:
        self._devices, self._held_db = [], {}

    def _disconnect(self) -> None:
        self._link.close()
