"""The project keys of boards that are made of ADAR1000s."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from beamhil.drivers.boards.wiring import WiringSettings
from beamhil.drivers.links.iio import TimeoutS
from beamhil.lut.core.errors import InputError
from beamhil.lut.hardware.parts.adar1000 import PHASE_STEPS
from beamhil.lut.hardware.states import States

GateV = Annotated[float, Field(ge=-4.8, le=0)]
_GAIN_STEPS = 256


class BeamformerSettings(WiringSettings):
    """The keys of every board that is made of ADAR1000s."""

    address: str | None = None
    timeout_s: TimeoutS = 5.0
    beam_ram: bool = False
    """Keep the last 121 beams in the chips, so that one that comes again is only recalled."""
    read_back: bool = False
    """Check every beam against the chips' registers."""


class Adar1000Settings(BeamformerSettings):
    chips: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """Labels. Board channels 0 to 3 are on the first. Absent: in the order of their labels."""
    pa_bias_on_v: GateV | None = None
    pa_bias_off_v: GateV | None = None
    """The power amplifiers' gate voltages. Absent: they are left as they are."""
    lna_self_bias: bool = False
    """Let the LNA gates float while receiving, as an ADTR1107's must to come out of pinch-off."""
    has_amplifiers: bool = True
    """False if nothing is wired to the bias outputs, so that no gate voltage can do harm."""

    @property
    def bias_v(self) -> tuple[float, float] | None:
        on_v, off_v = self.pa_bias_on_v, self.pa_bias_off_v
        return None if on_v is None or off_v is None else (on_v, off_v)

    @model_validator(mode="after")
    def _whole_bias(self) -> Self:
        on_v, off_v = self.pa_bias_on_v, self.pa_bias_off_v
        if (on_v is None) != (off_v is None):
            raise ValueError("give both pa_bias_on_v and pa_bias_off_v, or neither")
        if on_v is not None and off_v is not None and off_v > on_v:
            raise ValueError("pa_bias_off_v must pinch the amplifiers off; is it swapped with on?")
        return self


def require_adar1000_states(states: States) -> None:
    if (states.gain_steps, states.phase_steps) != (_GAIN_STEPS, PHASE_STEPS):
        raise InputError(
            f"An ADAR1000 has {_GAIN_STEPS} gain codes and {PHASE_STEPS} phase codes, but the "
            f"project's part is {states.part}. Remove board.part and board.states."
        )
