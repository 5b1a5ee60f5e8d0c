"""One ADAR1000 on one connection, driven through pyadi-iio.

Attribute names and their quirks follow Analog Devices' Linux driver, `adar1000.c`.
"""

from typing import Any, Literal

from beamhil.drivers.boards.adar1000_gates import Gates
from beamhil.drivers.links.iio import IioLink, iio_module, label_of
from beamhil.drivers.links.iio_settings import FoundSettings
from beamhil.lut.core.errors import BenchError, TransientBenchError
from beamhil.lut.hardware.parts.adar1000 import (
    ATTENUATOR_BYPASSED,
    CHANNELS_PER_CHIP,
    PHASE_STEP_DEG,
    PHASE_STEPS,
    phase_registers,
)

State = tuple[int, int]
"""A gain code and a phase code."""

_GAIN_REGISTER = {"rx": 0x10, "tx": 0x1C}
_PHASE_REGISTER = {"rx": 0x14, "tx": 0x20}
_RAM = {"rx": 0x1000, "tx": 0x1800}
_STAGES = {
    "rx": ("rx_lna_enable", "rx_vm_enable", "rx_vga_enable"),
    "tx": ("tx_drv_enable", "tx_vm_enable", "tx_vga_enable"),
}
# The chip's own amplifiers, at the nominal currents that pyadi-iio initialises them to.
CURRENTS = {
    "rx": {"bias_current_rx_lna": 0x08, "bias_current_rx": 0x55},
    "tx": {"bias_current_tx_drv": 0x06, "bias_current_tx": 0x2D},
}
_SAMPLED_PHASE_CODES = (11, 46, 83, 120)
_PHASE_CODES = {phase_registers(code): code for code in range(PHASE_STEPS)}


class Chip:
    """Remembers what it has written, so it must not outlive a fault."""

    def __init__(
        self,
        link: IioLink,
        device: Any,
        mode: Literal["rx", "tx"],
        used: list[int],
        bias_v: tuple[float, float] | None,
    ) -> None:
        """`bias_v` is the gates' on and off voltage. Without it they keep the board's own."""
        self.label, self.used, self.gates = label_of(device), used, Gates(link, device)
        self._link, self._device, self._mode, self._bias_v = link, device, mode, bias_v
        self._ports = [
            device.find_channel(f"voltage{c}", mode == "tx") for c in range(CHANNELS_PER_CHIP)
        ]
        if not self.label:
            raise BenchError(
                f"The ADAR1000 {device.id} at {link.uri} has no label. Give each chip a `label` "
                "in the board's device tree."
            )
        if "attenuation" not in self._ports[0].attrs:
            raise BenchError(
                f"{self.label} at {link.uri} has an early Linux driver, which takes gain in dB. "
                "Update the board's Linux image."
            )
        numbers = list(range(1, CHANNELS_PER_CHIP + 1))
        self._adi = iio_module("adi").adar1000(
            link.uri, device.ctx, self.label, 1, [numbers], numbers
        )
        self._written: dict[tuple[int, str], object] = {}
        self._ram: dict[tuple[int, int], State] = {}
        self._from_ram: bool | None = None
        self._position: int | None = None
        self._unlatched = False

    def configure(self, **attributes: int) -> None:
        """Write device attributes by their IIO names, some of which pyadi-iio gets wrong."""
        for name, value in attributes.items():
            self._link.write(self._device, name, value)

    def number(self, attribute: str) -> int:
        return int(self._link.read(self._device, attribute))

    def bring_up(self, found: FoundSettings) -> None:
        """Make the chosen direction work, short of transmitting. It is never reset."""
        if self._bias_v is None:
            self.gates.keep()
            self.gates.require_safe(self._mode == "tx")
        self.stop_transmitting()
        stages, currents = _STAGES[self._mode], CURRENTS[self._mode]
        # A receive beam needs all of these to stay loaded.
        for name in ("rx_en", "sequencer_enable", *stages, *currents) if self._mode == "tx" else ():
            found.note(self._device, name)
        if not self.number("sw_drv_en_tr"):
            # Its output floats after a reset. One that is enabled has the board's own polarity.
            self.configure(sw_drv_tr_state=1, sw_drv_en_tr=1)
        self.configure(**{name: code for name, code in currents.items() if not self.number(name)})
        self.configure(sequencer_enable=0, **dict.fromkeys(stages, 1))
        self.configure(rx_en=int(self._mode == "rx"))
        if self._mode == "rx":
            self._power(self.used)

    def is_up(self) -> bool:
        """True if the chip answers as `bring_up` left it. An absent one reads all 0 or all 1."""
        return bool(self.number(_STAGES[self._mode][-1]) and not self.number("sequencer_enable"))

    def has_other_phase_table(self) -> bool:
        """Try some phases in the other direction's registers, which are put back unlatched."""
        if not self.gates.shows_registers:
            return False
        port = self._device.find_channel("voltage0", self._mode == "rx")
        i_at = _PHASE_REGISTER["tx" if self._mode == "rx" else "rx"]
        echoed, held = self._link.read(self._device, "phase", port), self._registers(i_at, i_at + 1)
        differs = False
        for code in _SAMPLED_PHASE_CODES:
            self._link.write(self._device, "phase", _degrees(code), port)
            differs |= self._registers(i_at, i_at + 1) != phase_registers(code)
        self._link.write(self._device, "phase", echoed, port)
        for register, value in enumerate(held, i_at):
            self._link.call(self.label, self._device.reg_write, register, value)
        return differs

    def start_transmitting(self) -> None:
        if not self.used:
            return
        if self._bias_v is None:
            self.gates.require_safe(will_transmit=True)
        else:
            self.gates.arm(*self._bias_v, self.used)
        self._power(self.used)
        self.configure(tr_spi=1, tx_en=1)

    def stop_transmitting(self) -> None:
        if self._mode == "tx":
            self._power([])
        # Clearing `tx_en` selects the "off" codes, so those come first.
        if self._bias_v is None:
            self.gates.require_safe(will_transmit=False)
        else:
            self.gates.pinch_off(self._bias_v[1])
        self.configure(tx_en=0)
        # Leaving the TR pin with `tx_en` still set would select the "on" codes.
        if self.number("tx_en"):
            raise TransientBenchError(
                f"{self.label} does not keep what is written to it: tx_en stays set. Check that "
                "the chip has power, and check its SPI cable and address pins."
            )
        self.configure(tr_spi=0, tr_source=0)

    def mute(self) -> None:
        """Power down the transmit channels if they may be sending. That selects no gate voltage."""
        if self.number("tx_en") or self.number("tr_source"):
            for c in range(CHANNELS_PER_CHIP):
                port = self._device.find_channel(f"voltage{c}", True)
                self._link.write(self._device, "powerdown", 1, port)

    def write(self, states: dict[int, State]) -> None:
        """Put what differs into the registers. Nothing changes before `latch`."""
        self.use_ram(False)
        for c, (gain, phase) in states.items():
            for name, value in (
                ("gain", gain & ~ATTENUATOR_BYPASSED),
                ("attenuator", not gain & ATTENUATOR_BYPASSED),
                ("phase", _degrees(phase)),
            ):
                if self._written.get((c, name)) != value:
                    channel, where = self._adi.channels[c], f"{self.label} channel {c}"
                    self._link.set(channel, where, f"{self._mode}_{name}", value)
                    self._written[c, name] = value
                    self._unlatched = True

    def store(self, position: int, states: dict[int, State]) -> None:
        """Put what differs into a position of the beam RAM."""
        for c, (gain, phase) in states.items():
            if self._ram.get((position, c)) != (gain, phase):
                self._link.call(
                    f"{self.label} channel {c}",
                    getattr(self._adi.channels[c], f"save_{self._mode}_beam"),
                    position,
                    not gain & ATTENUATOR_BYPASSED,
                    gain & ~ATTENUATOR_BYPASSED,
                    _degrees(phase),
                )
                self._ram[position, c] = gain, phase
                if position == self._position:
                    self._position = None

    def recall(self, position: int) -> None:
        """Fetch a position of the beam RAM. Nothing changes before `latch`."""
        self.use_ram(True)
        if position != self._position:
            self._link.set(self._adi, self.label, f"common_{self._mode}_beam_state", position)
            # The fetch takes six more SPI clocks.
            self._link.call(self.label, self._adi.generate_clocks)
            self._position, self._unlatched = position, True

    def latch(self) -> None:
        if self._unlatched:
            self._link.call(self.label, getattr(self._adi, f"latch_{self._mode}_settings"))
            self._unlatched = False

    def read_back(self, c: int) -> State:
        """A channel's codes from the chip itself. The `phase` attribute only echoes a write."""
        gain_at, i_at = _GAIN_REGISTER[self._mode] + c, _PHASE_REGISTER[self._mode] + 2 * c
        if self._from_ram:
            position = self.number(f"static_{self._mode}_beam_pos_load")
            gain_at = _RAM[self._mode] + 16 * position + 4 * c
            i_at = gain_at + 1
        gain, i, q = self._registers(gain_at, i_at, i_at + 1)
        if (i, q) not in _PHASE_CODES:
            raise TransientBenchError(
                f"Channel {c} of {self.label} holds I = {i:#04x} and Q = {q:#04x}, which is no "
                "phase state. Has a beam been loaded? If so, check the SPI wiring."
            )
        return gain, _PHASE_CODES[i, q]

    def use_ram(self, wanted: bool) -> None:
        """Choose what the latch loads. After boot it is the RAM, so registers have no effect."""
        if wanted != self._from_ram:
            self.configure(beam_mem_enable=int(wanted))
            if wanted:
                self.configure(common_mem_enable=1)
            self._from_ram, self._position, self._unlatched = wanted, None, True

    def _power(self, on: list[int]) -> None:
        for c, port in enumerate(self._ports):
            self._link.write(self._device, "powerdown", int(c not in on), port)

    def _registers(self, *addresses: int) -> tuple[int, ...]:
        return tuple(self._link.call(self.label, self._device.reg_read, at) for at in addresses)


def _degrees(phase_code: int) -> str:
    # `beam_pos_save` reads the digits after the point as millionths.
    return f"{phase_code * PHASE_STEP_DEG:.6f}"
