"""The level of an RF source, and the user's limit on it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from beamhil.drivers.receivers.scpi import Instrument, InstrumentSettings
from beamhil.lut.core.errors import InputError

PowerDbm = Annotated[float, Field(ge=-150, le=50)]
_TOLERANCE_DB = 0.26
"""Lets a source round its level to steps of 0.5 dB."""


class SourceSettings(InstrumentSettings):
    power_dbm: PowerDbm | None = None
    """Absent, the source keeps the level that it has."""
    max_power_dbm: PowerDbm = 10.0
    """The source is never turned on above this."""
    keep: tuple[Annotated[str, Field(pattern=r"^[A-Za-z0-9:]{1,60}$")], ...] = ()
    """Settings to leave as they are, such as a frequency offset that the bench needs."""

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.power_dbm is not None and self.power_dbm > self.max_power_dbm:
            raise ValueError(
                f"power_dbm is {self.power_dbm:g}, above max_power_dbm of {self.max_power_dbm:g}. "
                "Lower it, or raise the limit if the array and receiver can take that"
            )
        return self

    def set_power(self, instrument: Instrument, header: str) -> float:
        """Set or read the level, refuse one above the limit, and return it in dBm."""
        if self.power_dbm is None:
            power_dbm = instrument.ask_number(f"{header}?")
        else:
            power_dbm = instrument.adjust(header, self.power_dbm, _TOLERANCE_DB)
        if power_dbm > self.max_power_dbm:
            raise InputError(
                f"receiver: the {instrument.link.name} is set to {power_dbm:g} dBm, above "
                f"max_power_dbm of {self.max_power_dbm:g}. Set a lower power_dbm, or raise the "
                "limit if the array and receiver can take that."
            )
        return power_dbm
