"""The beamformer of Analog Devices' CN0566 "Phaser" kit: eight receive elements on two chips."""

from typing import Any

from beamhil.drivers.boards.adar1000 import Adar1000Board
from beamhil.drivers.boards.adar1000_chip import Chip
from beamhil.drivers.boards.adar1000_settings import BeamformerSettings
from beamhil.drivers.boards.kit import KitLayout
from beamhil.drivers.context import Context
from beamhil.drivers.links.iio import IioLink, iio_uri
from beamhil.drivers.links.iio_settings import FoundSettings, output_pins
from beamhil.lut.core.errors import BenchError, InputError

SHARED_URI = "cn0566"
"""The key in `Context.shared` under which the receiver finds the kit's address."""
SHARED_HALVES = "cn0566 halves"
"""And the Pluto's input that each element reaches: BEAM0's is the first."""
LAYOUT = KitLayout("CN0566", ("BEAM1", "BEAM0"), (2, 3, 0, 1, 6, 7, 4, 5))


def kit_device(link: IioLink, iio_context: Any, name: str) -> Any:
    device = iio_context.find_device(name)
    if device is None:
        raise BenchError(
            f"There is no {name} at {link.uri}. Give the address of the CN0566's Raspberry Pi, "
            "and check that its config.txt has dtoverlay=rpi-cn0566."
        )
    return device


def set_pins(
    link: IioLink, iio_context: Any, found: FoundSettings | None = None, **levels: int
) -> None:
    """Drive the kit's control pins, which are known by their labels."""
    gpio = kit_device(link, iio_context, "one-bit-adc-dac")
    pins = output_pins(link, gpio)
    if missing := [label for label in levels if label not in pins]:
        raise BenchError(f"The kit at {link.uri} has no pin {', '.join(missing)}. Is it a CN0566?")
    for label, level in levels.items():
        if found is not None:
            found.note(gpio, "raw", pins[label])
        link.write(gpio, "raw", level, pins[label])


class PhaserBoard(Adar1000Board):
    """Board channels 0 to 7 are the elements that the kit numbers 1 to 8."""

    Settings = BeamformerSettings
    _title = LAYOUT.title

    def __init__(self, settings: BeamformerSettings, context: Context) -> None:
        if context.mode != "rx":
            raise InputError("board.mode: the CN0566's array only receives. Remove that line.")
        wired = LAYOUT.wired(settings, context.states.channels, has_amplifiers=False)
        context.shared(SHARED_URI, lambda: iio_uri(settings.address, "board.address"))
        elements = settings.board_channels(context.states.channels)
        context.shared(SHARED_HALVES, lambda: tuple(int(element < 4) for element in elements))
        super().__init__(wired, context)

    def _find_chips(self, iio_context: Any) -> list[Chip]:
        kit_device(self._link, iio_context, "adf4159")
        return super()._find_chips(iio_context)

    def _prepare(self, iio_context: Any, chip: Chip) -> None:
        """As pyadi-iio's `configure("rx")`. The kit has no power amplifiers to harm."""
        if chip.label.upper() == LAYOUT.chips[0]:
            set_pins(self._link, iio_context, TR=0, RX_LOAD=0)
        chip.configure(
            # The LNAs' gates float before anything selects another code for them.
            lna_bias_out_enable=0,
            bias_mem_enable=0,
            bias_ctrl=0,
            bias_current_rx_lna=8,
            bias_current_rx=22,
            pol=0,
            sw_drv_en_pol=0,
            sw_drv_en_tr=1,
            sw_drv_tr_state=1,
        )
        super()._prepare(iio_context, chip)
