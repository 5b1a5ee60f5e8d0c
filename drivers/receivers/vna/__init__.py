"""A vector network analyser, in whichever dialect its `*IDN?` calls for."""

import re
from collections.abc import Sequence

import numpy as np

from beamhil.drivers.context import Context
from beamhil.drivers.links.link import or_close, persistently
from beamhil.drivers.receivers.guards import finish_set_up
from beamhil.drivers.receivers.scpi import Instrument
from beamhil.drivers.receivers.sweeps import Frequencies, read_in_order
from beamhil.drivers.receivers.vna.dialect import Dialect, VnaSettings
from beamhil.drivers.receivers.vna.ena import CopperMountain, Ena
from beamhil.drivers.receivers.vna.fieldfox import FieldFox
from beamhil.drivers.receivers.vna.librevna import LibreVna
from beamhil.drivers.receivers.vna.pna import Pna
from beamhil.drivers.receivers.vna.znb import Znb
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray

DIALECTS: dict[str, type[Dialect]] = {
    "pna": Pna,
    "ena": Ena,
    "cmt": CopperMountain,
    "znb": Znb,
    "librevna": LibreVna,
    "fieldfox": FieldFox,
}


class Vna:
    """Reads one S-parameter, through the user's own calibration. It never sends a preset."""

    Settings = VnaSettings
    power_only = False

    def __init__(self, settings: VnaSettings, context: Context) -> None:
        self._averages, self.point_s = settings.averages, settings.point_s
        self._instrument = Instrument(
            "VNA", settings.address, "receiver.address", context.log, settings.timeout_s
        )
        self.identity = self._instrument.identity
        with or_close(self.close):
            name = settings.dialect or dialect_of(self._instrument.maker, self._instrument.model)
            self.stays_on = name == "fieldfox"
            self._dialect = DIALECTS[name](self._instrument, settings)
            persistently(lambda: self._instrument.ask("*CLS"))
            self._dialect.take_over()
            finish_set_up(settings.keep, self._dialect.guards)
        self._ready = True

    @property
    def corrected(self) -> bool | None:
        return self._dialect.corrected

    def read(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        return read_in_order(frequencies_hz, self._measure)

    def close(self) -> None:
        self._instrument.close()

    def _measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        ready, self._ready = self._ready, False
        if not ready:
            # The last reading failed, perhaps because the instrument restarted.
            self._dialect.set_up_again()
        sweeps = [self._dialect.measure(frequencies_hz) for _ in range(self._averages)]
        self._ready = True
        return np.mean(sweeps, axis=0)


def dialect_of(maker: str, model: str) -> str:
    for name, dialect in DIALECTS.items():
        if re.match(dialect.MODELS, f"{maker},{model}", re.IGNORECASE):
            return name
    raise InputError(
        f"receiver: {maker} {model} is not a VNA that beamhil knows. Check the address, or set "
        f"`dialect` to the one that it speaks: {', '.join(DIALECTS)}."
    )
