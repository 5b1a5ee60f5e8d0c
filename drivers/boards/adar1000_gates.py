"""The gate voltages that one ADAR1000 gives its four power amplifiers and its LNAs.

Each gate has an "on" code and an "off" code. Code 0, which a reset leaves, is 0 V and turns a
depletion-mode amplifier fully on. By the data sheet (Rev. B, "PA Bias Setup for SPI Control"):
- with `bias_ctrl` = 0 a gate always follows "on";
- with `bias_ctrl` = 1 it follows "on" while `tx_en` is set, or the TR pin if `tr_source` is set;
- the codes come from the registers only while `bias_mem_enable` = 0, and else from the bias RAM.

So a write to any of those four selects a voltage, and follows a read of the codes that it selects.

No register shows what the bias RAM last gave the gates: the choice of a set may have been cleared
since, or the set overwritten. So the RAM is left only for codes that are known to suit.
That a chip ignores its current registers while it follows the RAM is inferred from the data sheet's
set-up examples.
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
# Where each gate's "on" and "off" code are in a set.
_LNA_OFFSETS, _PA_OFFSETS = ((1, 0),), ((4, 0), (5, 1), (6, 2), (9, 8))
LEAVE_RAM = (
    "Set the gate codes and then bias_mem_enable = 0 in the board's power-up sequence. If nothing "
    "is wired to the chips' bias outputs, add has_amplifiers = false to [board]."
)


def gate_code(gate_v: float) -> int:
    return round(gate_v / VOLTS_PER_CODE)


def gate_text(code: int) -> str:
    return f"{code * VOLTS_PER_CODE:.2f} V" if code else "0 V"


class Gates:
    def __init__(self, link: IioLink, device: Any) -> None:
        self._link, self._device, self._label = link, device, label_of(device)
        self._ports = [device.find_channel(f"voltage{c}", True) for c in _ALL]
        self.have_amplifiers = True
        self.trusts_registers = False
        """Whether leaving the bias RAM is known to harm nothing."""

    @property
    def shows_registers(self) -> bool:
        """False if the chip's Linux has no debugfs, or iiod does not run as root."""
        return "direct_reg_access" in self._device.debug_attrs

    @property
    def follow_ram(self) -> bool:
        return bool(self._number("bias_mem_enable"))

    @property
    def are_as_reset(self) -> bool:
        """Whether nothing has set them since a reset, so that they are at 0 V already."""
        if any(map(self._number, ("bias_ctrl", "lna_bias_out_enable", "sw_drv_en_tr"))):
            return False
        return self.shows_registers and not any(
            self._register(register) for register, _ in (_RX_SETS, _TX_SETS)
        )

    def codes(self, attribute: str) -> list[int]:
        return [self._number(attribute, port) for port in self._ports]

    def pinch_off(self, off_v: float) -> None:
        """Hold all four gates at `off_v`, whatever the T/R state."""
        for attribute in ("pa_bias_on", "pa_bias_off"):
            self._hold_gates(attribute, gate_code(off_v), _ALL)
        if self.follow_ram and self._drives_lnas and not self.trusts_registers:
            raise BenchError(
                f"{self._label} takes its LNAs' gate voltage from its bias RAM, and would lose it "
                f"if the power amplifiers' were set. {LEAVE_RAM}"
            )
        self._cover_lnas()
        self._hold("bias_mem_enable", 0)
        self._hold("bias_ctrl", 1)
        # This one reads back inverted in some versions of the Linux driver.
        self._link.write(self._device, "bias_enable", 1)

    def arm(self, on_v: float, off_v: float, used: list[int]) -> None:
        """Make `tx_en` bias the used channels, and only those."""
        self.pinch_off(off_v)
        self._hold_gates("pa_bias_on", gate_code(on_v), used)

    def take_lnas(self, code: int) -> None:
        """Give the LNAs a kit's code, after which the bias RAM may be left."""
        for attribute in ("lna_bias_on", "lna_bias_off"):
            self._hold(attribute, code)
        self.trusts_registers = True

    def keep(self) -> None:
        """Take the board's own codes. The bias RAM is left only if that is harmless."""
        self._cover_lnas()
        if self.trusts_registers:
            self._hold("bias_mem_enable", 0)

    def require_safe(self, will_transmit: bool) -> None:
        """With the board's own codes, refuse a switch to one that was evidently never set."""
        if not (self.have_amplifiers and self._number("bias_ctrl")):
            return
        if not (will_transmit or self._number("tx_en") or self._number("tr_source")):
            return
        if self.follow_ram:
            self._require_safe_in_ram(will_transmit)
            return
        pairs = zip(self.codes("pa_bias_on"), self.codes("pa_bias_off"), strict=True)
        for c, (on, off) in enumerate(pairs):
            if _is_unset(on, off, will_transmit):
                raise BenchError(
                    f"Channel {c} of {self._label} has a gate voltage of {gate_text(on)} for on "
                    f"and {gate_text(off)} for off, so switching could destroy its power "
                    "amplifier. Set both in the board's power-up sequence, or give "
                    'board.pa_bias_on_v and board.pa_bias_off_v with mode = "tx".'
                )

    @property
    def _drives_lnas(self) -> bool:
        return bool(self._number("lna_bias_out_enable"))

    def _cover_lnas(self) -> None:
        """Make switching the LNAs off never move their gates towards 0 V."""
        if self._drives_lnas and (on := self._number("lna_bias_on")) > self._number("lna_bias_off"):
            self._hold("lna_bias_off", on)

    def _require_safe_in_ram(self, will_transmit: bool) -> None:
        pas = self._fetched_pairs(*_TX_SETS, _PA_OFFSETS)
        lnas = self._fetched_pairs(*_RX_SETS, _LNA_OFFSETS) if self._drives_lnas else []
        if pas is None or lnas is None:
            what = "and the set in use cannot be read"
        elif any(_is_unset(*p, will_transmit) for p in pas) or any(off < on for on, off in lnas):
            what = "whose set lacks an on or an off voltage"
        else:
            return
        raise BenchError(
            f"{self._label} follows its bias RAM, {what}, so switching could destroy its "
            f"amplifiers. {LEAVE_RAM}"
        )

    def _fetched_pairs(
        self, register: int, first_at: int, offsets: Iterable[tuple[int, int]]
    ) -> list[tuple[int, int]] | None:
        """Each gate's on and off code in the chosen set, if the chip shows which that is."""
        if not self.shows_registers:
            return None
        if not (choice := self._register(register)) & _FETCHED:
            return None
        at = first_at + _SET_BYTES * (choice & _SET_NUMBER)
        return [(self._register(at + on), self._register(at + off)) for on, off in offsets]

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


def _is_unset(on: int, off: int, will_transmit: bool) -> bool:
    return off < on or (will_transmit and on == 0 < off)
