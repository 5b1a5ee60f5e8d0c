"""Analog Devices' ADAR1000EVAL1Z "Stingray": 4 rows of 8 elements, each behind an ADTR1107.

The states are those of its user guide, "Recommended ADAR1000 Initialization Sequences":

| state    | 0x29 to 0x2C | 0x30 | 0x31 |
| idle     | 0x85         | 0x50 | 0x90 |
| receive  | 0x85         | 0x40 | 0xB0 |
| transmit | 0x38         | 0x50 | 0xD2 |

The rails are never touched. Their controls toggle at each pulse and cannot be read, so a pulse
that is repeated or out of turn leaves the power state unknown.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from beamhil.drivers.boards.adar1000 import Adar1000Board
from beamhil.drivers.boards.adar1000_chip import CURRENTS, Chip
from beamhil.drivers.boards.adar1000_settings import BeamformerSettings
from beamhil.drivers.boards.kit import KitLayout
from beamhil.drivers.context import Context
from beamhil.drivers.links.iio import label_of
from beamhil.lut.core.errors import BenchError, InputError
from beamhil.lut.hardware.parts.adar1000 import CHANNEL_MAPS

LAYOUT = KitLayout(
    "ADAR1000EVAL1Z",
    tuple(f"adar1000_csb_{select}_{chip}" for select in (1, 2) for chip in (1, 2, 3, 4)),
    CHANNEL_MAPS["stingray"],
)
COLUMNS = 8
_PA_OFF_V = -2.5
_LNA_OFF_CODE = 0x68
_POWER_UP = (
    "Go through the board's power-up sequence (`stingray_power.py up` on its computer, then "
    "restart iiod). beamhil never switches the rails."
)


class StingraySettings(BeamformerSettings):
    pa_bias_on_v: Annotated[float, Field(ge=-1.75, le=-1.05)] = -1.06
    """The gate voltage while transmitting: −1.06 for full power, or −1.25 for reduced power."""


class StingrayBoard(Adar1000Board):
    """Board channels 0 to 31 are the elements of Analog Devices' map, row by row."""

    Settings = StingraySettings
    _title = LAYOUT.title

    def __init__(self, settings: StingraySettings, context: Context) -> None:
        _require_whole_rows(settings, context)
        wired = LAYOUT.wired(settings, context.states.channels, pa_bias_off_v=_PA_OFF_V)
        super().__init__(wired, context)

    def _check_mode(self) -> None:
        """The power amplifiers are pinched off for receiving too."""

    def _find_chips(self, iio_context: Any) -> list[Chip]:
        labels = {label_of(device).lower() for device in iio_context.devices}
        if missing := [label for label in LAYOUT.chips if label not in labels]:
            raise BenchError(
                f"There is no {', '.join(missing)} at {self._link.uri}. Is that the address of an "
                f"{LAYOUT.title}'s computer, and has the board been powered up? {_POWER_UP}"
            )
        return super()._find_chips(iio_context)

    def _prepare(self, iio_context: Any, chip: Chip) -> None:
        # A reset clears both, and pinching off on the way out of this refusal sets neither.
        if not (chip.number("sw_drv_en_tr") and chip.number("lna_bias_off")):
            raise BenchError(
                f"The {LAYOUT.title} at {self._link.uri} has not been powered up, or {chip.label} "
                f"has been reset since. If its green LED is lit, switch it off now. {_POWER_UP}"
            )
        chip.gates.take_lnas(_LNA_OFF_CODE)
        chip.stop_transmitting()
        chip.configure(
            lna_bias_out_enable=int(self._mode == "tx"),
            rx_en=int(self._mode == "rx"),
            sequencer_enable=0,
            sw_drv_tr_mode_sel=0,
            sw_drv_tr_state=1,
            sw_drv_en_pol=0,
            pol=0,
            **CURRENTS[self._mode],
        )
        super()._prepare(iio_context, chip)


def _require_whole_rows(settings: StingraySettings, context: Context) -> None:
    heights = context.array.positions_wavelengths[:, 1]
    columns = int(np.isclose(heights, heights[0]).sum())
    if settings.channel_map is None and columns not in (COLUMNS, len(heights)):
        raise InputError(
            f"The {LAYOUT.title} has rows of {COLUMNS} elements, and the project's have {columns}. "
            "For the whole board write elements = 32 and rows = 4 in [array]. For any other "
            "shape give board.channel_map."
        )
