"""What the controller believes about the hardware, and what stored files were made for."""

from dataclasses import dataclass

from beamhil.lut.array import Array
from beamhil.lut.errors import InputError
from beamhil.lut.schema import Schema
from beamhil.lut.states import Codes, States
from beamhil.lut.units import ComplexArray, FloatArray, hz_text


@dataclass(frozen=True, eq=False)
class Model:
    """The array and the board at one frequency, nominal or calibrated.

    `states` holds the channels' responses at `array.frequency_hz`. How they differ at other
    frequencies is part of the array's patterns, so `array.at(f)` predicts those too.
    """

    array: Array
    states: States

    def field(
        self, codes: Codes, angle_deg: FloatArray, elevation_deg: FloatArray | float = 0.0
    ) -> ComplexArray:
        """The predicted pattern of some codes."""
        return self.array.response(angle_deg, elevation_deg) @ self.states.weights(codes)


class Target(Schema):
    """The hardware that a table, a calibration or a result was made for."""

    array: str
    board: str
    frequency_hz: float
    unit: str | None = None
    """The driver and serial number. Absent on a nominal table, which suits every such board."""

    def require(self, project: "Target", source: str) -> None:
        """Refuse a stored file on other hardware."""
        for what, made_for, found in (
            ("board", self.board, project.board),
            ("frequency", hz_text(self.frequency_hz), hz_text(project.frequency_hz)),
            ("array", self.array, project.array),
            ("unit", self.unit or project.unit, project.unit),
        ):
            if made_for != found:
                raise InputError(
                    f"{source}: was made for another {what} ({made_for}), and the project has "
                    f"{found}. Make it again for this project."
                )
