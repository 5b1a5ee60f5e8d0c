"""The gate voltages that one ADAR1000 gives its four power amplifiers.

Each gate has an "on" code and an "off" code. Code 0, which a reset leaves, is 0 V and turns a
depletion-mode amplifier fully on. By the data sheet (Rev. B, "PA Bias Setup for SPI Control"):
- with `bias_ctrl` = 0 a gate always follows "on";
- with `bias_ctrl` = 1 it follows "on" while `tx_en` is set, or the TR pin if `tr_source` is set;
- the codes come from the registers only while `bias_mem_enable` = 0, and else from the bias RAM.

So a write to any of those four selects a voltage, and follows a read of the codes that it selects.
"""

from collections.abc import Iterable
from typing import Any

from beamhil.drivers.links.iio import IioLink, label_of
from beamhil.lut.core.errors import BenchError, TransientBenchError
from beamhil.lut.hardware.parts.adar1000 import CHANNELS_PER_CHIP

VOLTS_PER_CODE = -0.018824
"""−4.8 V over the 255 steps of a bias DAC."""
_ALL = range(CHANNELS_PER_CHIP)

# The register that chooses a set of the bias RAM, and the address of set 0, as in `adar1000.c`.
_RX_SETS, _TX_SETS = (0x51, 0x1790), (0x52, 0x1F90)
_FETCHED, _SET_NUMBER, _SET_BYTES = 0x08, 0x07, 16
_LNA_OFFSETS = {"lna_bias_off": 0, "lna_bias_on": 1}
_PA_OFFSETS = {"pa_bias_off": (0, 1, 2, 8), "pa_bias_on": (4, 5, 6, 9)}


def gate_code(gate_v: float) -> int:
    return round(gate_v / VOLTS_PER_CODE)


def gate_text(code: int) -> str:
    return f"{code * VOLTS_PER_CODE:.2f} V" if code else "0 V"


class Gates:
    def __init__(self, link: IioLink, device: Any) -> None:
        self._link, self._device, self._label = link, device, label_of(device)
        self._ports = [device.find_channel(f"voltage{c}", True) for c in _ALL]

    def codes(self, attribute: str) -> list[int]:
        return [self._number(attribute, port) for port in self._ports]

    def pinch_off(self, off_v: float) -> None:
        """Hold all four gates at `off_v`, whatever the T/R state."""
        for attribute in ("pa_bias_on", "pa_bias_off"):
            self._hold_gates(attribute, gate_code(off_v), _ALL)
        self._hold("bias_mem_enable", 0)
        self._hold("bias_ctrl", 1)
        # This one reads back inverted in some versions of the Linux driver.
        self._link.write(self._device, "bias_enable", 1)

    def arm(self, on_v: float, off_v: float, used: list[int]) -> None:
        """Make `tx_en` bias the used channels, and only those."""
        self.pinch_off(off_v)
        self._hold_gates("pa_bias_on", gate_code(on_v), used)

    def leave_ram(self) -> None:
        """Let the registers set the bias, and move no gate towards 0 V by that.

        If no set was ever fetched, the gates are still at the 0 V of a reset.
        """
        if not self._number("bias_mem_enable"):
            return
        if "direct_reg_access" not in self._device.debug_attrs:
            raise BenchError(
                f"{self._label} follows its bias RAM, which cannot be read without debugfs. Run "
                "iiod as root, or set bias_mem_enable to 0 in the board's power-up sequence."
            )
        if (at := self._fetched_set(*_RX_SETS)) is not None:
            for attribute, offset in _LNA_OFFSETS.items():
                self._hold(attribute, self._register(at + offset))
        if (at := self._fetched_set(*_TX_SETS)) is not None:
            for attribute, offsets in _PA_OFFSETS.items():
                for port, offset in zip(self._ports, offsets, strict=True):
                    self._hold(attribute, self._register(at + offset), port)
        self._hold("bias_mem_enable", 0)

    def require_safe(self, will_transmit: bool) -> None:
        """With the board's own codes, refuse a switch to one that was evidently never set."""
        if not self._number("bias_ctrl"):
            return
        will_switch_off = will_transmit or self._number("tx_en") or self._number("tr_source")
        pairs = zip(self.codes("pa_bias_on"), self.codes("pa_bias_off"), strict=True)
        for c, (on, off) in enumerate(pairs):
            if (will_transmit and on == 0 < off) or (will_switch_off and off < on):
                raise BenchError(
                    f"Channel {c} of {self._label} has a gate voltage of {gate_text(on)} for on "
                    f"and {gate_text(off)} for off, so switching could destroy its power "
                    "amplifier. Set both in the board's power-up sequence, or give "
                    'board.pa_bias_on_v and board.pa_bias_off_v with mode = "tx".'
                )

    def _fetched_set(self, register: int, first_at: int) -> int | None:
        choice = self._register(register)
        return first_at + _SET_BYTES * (choice & _SET_NUMBER) if choice & _FETCHED else None

    def _hold_gates(self, attribute: str, code: int, channels: Iterable[int]) -> None:
        for c in channels:
            self._hold(attribute, code, self._ports[c])

    def _hold(self, attribute: str, value: int, port: Any = None) -> None:
        """Return only once the chip has been read to hold this value."""
        if self._number(attribute, port) == value:
            return
        self._link.write(self._device, attribute, value, port)
        if (held := self._number(attribute, port)) != value:
            raise TransientBenchError(
                f"{self._label} does not keep what is written to it: {attribute} is {held}, not "
                f"{value}. Switch its amplifiers' supply off, then check that the chip has power, "
                "and check its SPI cable and address pins."
            )

    def _number(self, attribute: str, port: Any = None) -> int:
        return int(self._link.read(self._device, attribute, port))

    def _register(self, address: int) -> int:
        return self._link.call(self._label, self._device.reg_read, address)
