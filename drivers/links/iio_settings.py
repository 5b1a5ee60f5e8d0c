"""IIO attributes as a device's last user left them: changed where needed, and put back."""

import logging
import math
from typing import Any, NamedTuple

from beamhil.drivers.links.iio import IioLink, label_of
from beamhil.drivers.links.link import persistently
from beamhil.lut.core.errors import BenchError

_TOLERANCE = 1e-6
"""Relative. A synthesiser reports the frequency that it made, a few hertz from the request."""


class _Place(NamedTuple):
    """Where an attribute is, in terms that outlive a connection."""

    device: tuple[str, str]
    channel: tuple[str, bool] | None
    attribute: str


def holds(text: str, wanted: float | str) -> bool:
    """Whether an attribute that reads `text`, perhaps with a unit, has this value."""
    if isinstance(wanted, str):
        return text == wanted
    return math.isclose(float(text.removesuffix("dB")), wanted, rel_tol=_TOLERANCE)


def ensure(
    link: IioLink, device: Any, attribute: str, wanted: float | str, channel: Any = None
) -> None:
    """Write an attribute only if it differs, since a write may restart what it controls."""
    if not holds(link.read(device, attribute, channel), wanted):
        link.write(device, attribute, wanted, channel)


def output_pins(link: IioLink, gpio: Any) -> dict[str, Any]:
    """The outputs of a `one-bit-adc-dac`, by their labels in capitals."""
    return {link.read(gpio, "label", pin).upper(): pin for pin in gpio.channels if pin.output}


class FoundSettings:
    """The values that some attributes had before the driver first changed them."""

    def __init__(self, link: IioLink) -> None:
        self._link = link
        self._values: dict[_Place, str] = {}

    def note(self, device: Any, attribute: str, channel: Any = None) -> None:
        port = None if channel is None else (channel.id, channel.output)
        place = _Place((device.id, label_of(device)), port, attribute)
        if place not in self._values:
            self._values[place] = self._link.read(device, attribute, channel).removesuffix(" dB")

    def put_back(self) -> None:
        """Last noted, first restored. Nothing unsafe depends on it, so a failure is only logged."""
        try:
            if self._values:
                persistently(self._restore)
        except BenchError as error:
            logging.getLogger(__name__).warning("Its settings were not put back: %s", error)
        self._values = {}

    def _restore(self) -> None:
        with self._link.exchange() as iio_context:
            devices = {(device.id, label_of(device)): device for device in iio_context.devices}
            for place, value in reversed(list(self._values.items())):
                if (device := devices.get(place.device)) is not None:
                    channel = place.channel and device.find_channel(*place.channel)
                    self._link.write(device, place.attribute, value, channel)
                del self._values[place]
