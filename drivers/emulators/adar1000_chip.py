"""One ADAR1000 as its Linux driver shows it, modelled down to the registers."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from beamhil.drivers.emulators.front_end import FrontEnd
from beamhil.drivers.emulators.iiod import Attribute, Channel, Device, constant, within
from beamhil.lut.hardware.parts.adar1000 import (
    BEAM_POSITIONS,
    CHANNELS_PER_CHIP,
    PHASE_STEP_DEG,
    PHASE_STEPS,
    phase_registers,
)

RX, TX = 0, 1
_GAIN, _PHASE, _ENABLES, _RAM = (0x10, 0x1C), (0x14, 0x20), (0x2E, 0x2F), (0x1000, 0x1800)
_CURRENTS = ((0x34, 0x35), (0x36, 0x37))
_COMMON_POSITION, _OWN_POSITION = (0x39, 0x3A), (0x3D, 0x41)
_LATCH, _SWITCHES, _MEMORY = 0x28, 0x31, 0x38
_FETCH = 0x80
_BIAS_CONTROL, _BIAS_SET = 0x30, (0x51, 0x52)
# Each bias register, and its place in a set of the bias RAM.
_BIAS = (
    {0x4A: 0, 0x2D: 1, 0x35: 4, 0x34: 5},
    {0x46: 0, 0x47: 1, 0x48: 2, 0x29: 4, 0x2A: 5, 0x2B: 6, 0x49: 8, 0x2C: 9, 0x36: 12, 0x37: 13},
)
_CONTROLS = {_LATCH, _BIAS_CONTROL, _SWITCHES, _MEMORY, *_ENABLES, *_BIAS_SET, *_BIAS[0], *_BIAS[1]}

# Attribute: register, mask, and whether a set bit means 0.
_FIELDS = {
    "rx_lna_enable": (0x2E, 0x04, False),
    "rx_vm_enable": (0x2E, 0x02, False),
    "rx_vga_enable": (0x2E, 0x01, False),
    "tx_drv_enable": (0x2F, 0x04, False),
    "tx_vm_enable": (0x2F, 0x02, False),
    "tx_vga_enable": (0x2F, 0x01, False),
    "sw_drv_tr_mode_sel": (0x30, 0x80, False),
    "bias_ctrl": (0x30, 0x40, False),
    "bias_enable": (0x30, 0x20, True),
    "lna_bias_out_enable": (0x30, 0x10, False),
    "sw_drv_tr_state": (0x31, 0x80, False),
    "tx_en": (0x31, 0x40, False),
    "rx_en": (0x31, 0x20, False),
    "sw_drv_en_tr": (0x31, 0x10, False),
    "sw_drv_en_pol": (0x31, 0x08, False),
    "tr_source": (0x31, 0x04, False),
    "tr_spi": (0x31, 0x02, False),
    "pol": (0x31, 0x01, False),
    "beam_mem_enable": (0x38, 0x40, True),
    "bias_mem_enable": (0x38, 0x20, True),
    "sequencer_enable": (0x38, 0x0C, False),
    "common_mem_enable": (0x38, 0x03, True),
}
_NUMBERS = {
    "lna_bias_on": (0x2D, 0xFF),
    "lna_bias_off": (0x4A, 0xFF),
    "bias_current_rx_lna": (0x34, 0x0F),
    "bias_current_rx": (0x35, 0x7F),
    "bias_current_tx": (0x36, 0x7F),
    "bias_current_tx_drv": (0x37, 0x07),
}
_PAIRS = [phase_registers(code) for code in range(PHASE_STEPS)]
_CODES = {pair: code for code, pair in enumerate(_PAIRS)}
_SAVED = re.compile(r"(\d+), *(\d+), *(\d+), *(\d+)\.(\d+)")
_byte = within(int, 0, 255)

Output = Callable[[int, int, int, bool], None]
"""Called with a chip's channel, its gain code, its phase code and whether it passes RF."""


class EmulatedChip:
    """Starts as after boot: everything off, both RAMs selected, and noise in them."""

    def __init__(self, label: str, output: Output, front_end: FrontEnd | None = None) -> None:
        self.label, self.front_end = label, front_end or FrontEnd()
        self.registers = bytearray(np.random.default_rng(0).bytes(0x2000))
        self.phase_table = list(_PAIRS)
        """The Linux driver's, which its user may replace."""
        self.tr_pin, self.pa_on_pin, self.has_power = False, True, True
        self._output = output
        self._debug_address = 0
        self.reset()

    def reset(self) -> None:
        self.registers[: _RAM[RX]] = bytes(_RAM[RX])
        self._working = [[bytes(3)] * CHANNELS_PER_CHIP for _ in (RX, TX)]
        self._fetched = [[bytes(3)] * CHANNELS_PER_CHIP for _ in (RX, TX)]
        self._fetched_bias: dict[int, int] = {}
        self._echoed_deg = np.zeros((2, CHANNELS_PER_CHIP))
        self.settle()

    def write(self, register: int, value: int, mask: int = 0xFF) -> None:
        if not self.has_power:
            return
        self.registers[register] = self.registers[register] & ~mask | value & mask
        if register == 0 and value == 0x81:
            self.reset()
        for direction in (RX, TX):
            if register == _LATCH and value & 1 << direction:
                self._latch(direction)
            if register == _BIAS_SET[direction] and value & 0x08:
                at = _RAM[direction] + 0x790 + 16 * (value & 0x07)
                places = _BIAS[direction].items()
                self._fetched_bias |= {own: self.registers[at + offset] for own, offset in places}
        if register in _CONTROLS:
            self.settle()

    def load(self, values: dict[int, int]) -> None:
        """Write registers in turn, as another program would."""
        for register, value in values.items():
            self.write(register, value)

    @property
    def pa_gates(self) -> list[int]:
        """The codes on the four gates. Disabled DACs are taken to give 0 V."""
        control = self.registers[_BIAS_CONTROL]
        by_pin = self.registers[_SWITCHES] & 0x04
        is_on = self._is_enabled(TX) and (self.pa_on_pin or not by_pin)
        first = 0x29 if is_on or not control & 0x40 else 0x46
        return [0 if control & 0x20 else self._bias(first + c) for c in range(CHANNELS_PER_CHIP)]

    @property
    def lna_gate(self) -> int | None:
        """The code on the LNAs' gates, or `None` while they float."""
        control = self.registers[_BIAS_CONTROL]
        is_on = self._is_enabled(RX) or not control & 0x40
        return self._bias(0x2D if is_on else 0x4A) if control & 0x10 else None

    def settle(self) -> None:
        """Let the amplifiers and the array see the registers, the pins and the supply."""
        switches, gates, front_end = self.registers[_SWITCHES], self.pa_gates, self.front_end
        front_end.bias(self.label, gates)
        direction = int(self.tr_pin if switches & 0x04 else bool(switches & 0x02))
        enables = self.registers[_ENABLES[direction]]
        alive = self._is_enabled(direction) and enables & 0x07 == 0x07
        alive &= all(map(self._bias, _CURRENTS[direction]))
        # The switch is on the positive driver, at the polarity of Analog Devices' boards.
        is_driven = switches & 0x90 == 0x90 and not self.registers[_BIAS_CONTROL] & 0x80
        alive &= is_driven or not front_end.has_switch
        for c, (gain, i, q) in enumerate(self._working[direction]):
            passes = (
                front_end.sends(c, gates[c]) if direction else front_end.hears(c, self.lna_gate)
            )
            on = alive and passes and (i, q) in _CODES and enables & 0x40 >> c
            self._output(c, gain, _CODES.get((i, q), 0), bool(on))

    def device(self, name: str) -> Device:
        attributes = {key: self._flag(*field) for key, field in _FIELDS.items()}
        attributes |= {key: self._number(*field) for key, field in _NUMBERS.items()}
        # The driver inverts this one when it is written, but not when it is read.
        attributes["bias_enable"].read = self._flag(0x30, 0x20, False).read
        attributes["reset"] = Attribute(write=lambda text: self.reset())
        attributes["gen_clk_cycles"] = Attribute(write=lambda text: self._fetch())
        channels = [Channel("temp0", False, {"raw": constant(148)})]
        for direction, side in enumerate(("rx", "tx")):
            attributes[f"{side}_load_spi"] = Attribute(write=partial(self._load, direction))
            attributes[f"static_{side}_beam_pos_load"] = self._position(_COMMON_POSITION[direction])
            channels += [
                Channel(f"voltage{c}", direction == TX, self._port(direction, c), side.upper())
                for c in range(CHANNELS_PER_CHIP)
            ]
        access = Attribute(lambda: f"0x{self.registers[self._debug_address]:X}", self._access)
        return Device(name, self.label, attributes, channels, {"direct_reg_access": access})

    def _port(self, direction: int, c: int) -> dict[str, Attribute]:
        gain = _GAIN[direction] + c
        port = {
            # The driver keeps the whole part of a gain, and reads it back in thousandths.
            "hardwaregain": Attribute(
                lambda: f"{-(self.registers[gain] & 0x7F) / 1000:.6f}",
                lambda text: self.write(gain, int(within(float, -1e6, 1e6)(text)), 0x7F),
            ),
            "attenuation": self._flag(gain, 0x80, False),
            "phase": Attribute(
                lambda: f"{self._echoed_deg[direction, c]:.6f}",
                partial(self._set_phase, direction, c),
            ),
            "powerdown": self._flag(_ENABLES[direction], 0x40 >> c, True),
            "beam_pos_load": self._position(_OWN_POSITION[direction] + c),
            "beam_pos_save": Attribute(write=partial(self._save, direction, c)),
        }
        if direction == TX:
            port["pa_bias_on"] = self._number(0x29 + c, 0xFF)
            port["pa_bias_off"] = self._number(0x46 + c, 0xFF)
        return port

    def _flag(self, register: int, mask: int, inverted: bool) -> Attribute:
        return Attribute(
            lambda: int(bool(self.registers[register] & mask) != inverted),
            lambda text: self.write(register, mask * (_boolean(text) != inverted), mask),
        )

    def _number(self, register: int, mask: int) -> Attribute:
        return Attribute(
            lambda: self.registers[register],
            lambda text: self.write(register, int(_byte(text)) & mask),
        )

    def _position(self, register: int) -> Attribute:
        parse = within(int, 0, BEAM_POSITIONS - 1)
        return Attribute(
            lambda: self.registers[register] & ~_FETCH,
            lambda text: self.write(register, _FETCH | int(parse(text))),
        )

    def _load(self, direction: int, text: str) -> None:
        if _boolean(text):
            self.write(_LATCH, 1 << direction)

    def _access(self, text: str) -> None:
        address, *value = (int(word, 0) for word in text.split())
        if not 0 <= address < len(self.registers):
            raise ValueError(text)
        self._debug_address = address
        if value:
            self.write(address, value[0] & 0xFF)

    def _set_phase(self, direction: int, c: int, text: str) -> None:
        degrees = within(float, -1e6, 1e6)(text)
        # Only the whole degrees carry the sign, so -10.5 means 350.5.
        code = _nearest_code(int(degrees) % 360 + abs(degrees) % 1)
        self._echoed_deg[direction, c] = code * PHASE_STEP_DEG
        at = _PHASE[direction] + 2 * c
        self.load(dict(enumerate(self.phase_table[code], at)))

    def _save(self, direction: int, c: int, text: str) -> None:
        if not (match := _SAVED.fullmatch(text)) or int(match[1]) >= BEAM_POSITIONS:
            raise ValueError(text)
        position, bypassed, gain, degrees, millionths = map(int, match.groups())
        at = _RAM[direction] + 16 * position + 4 * c
        pair = self.phase_table[_nearest_code(degrees % 360 + millionths / 1e6)]
        self.registers[at : at + 3] = (gain & 0xFF | 0x80 * bool(bypassed), *pair)

    def _fetch(self) -> None:
        """A position is only copied out of the RAM by the SPI clocks that follow its choice."""
        for direction in (RX, TX):
            own = self.registers[_MEMORY] & 1 << direction
            for c in range(CHANNELS_PER_CHIP):
                choice = _OWN_POSITION[direction] + c if own else _COMMON_POSITION[direction]
                if self.registers[choice] & _FETCH:
                    at = _RAM[direction] + 16 * (self.registers[choice] & ~_FETCH) + 4 * c
                    self._fetched[direction][c] = bytes(self.registers[at : at + 3])

    def _latch(self, direction: int) -> None:
        if self.registers[_MEMORY] & 0x04 << direction:
            # The sequencer loads its next position, of which the first stands for all.
            places = range(_RAM[direction], _RAM[direction] + 16, 4)
            self._working[direction] = [bytes(self.registers[at : at + 3]) for at in places]
            return
        if not self.registers[_MEMORY] & 0x40:
            self._working[direction] = list(self._fetched[direction])
            return
        for c in range(CHANNELS_PER_CHIP):
            at = _PHASE[direction] + 2 * c
            gain = self.registers[_GAIN[direction] + c]
            self._working[direction][c] = bytes([gain, *self.registers[at : at + 2]])

    def _is_enabled(self, direction: int) -> bool:
        switches = self.registers[_SWITCHES]
        return self.tr_pin == direction if switches & 0x04 else bool(switches & 0x20 << direction)

    def _bias(self, register: int) -> int:
        bypassed = self.registers[_MEMORY] & 0x20
        return self.registers[register] if bypassed else self._fetched_bias.get(register, 0)


def _boolean(text: str) -> bool:
    return "0n1y".index(text[:1].lower() or "?") > 1


def _nearest_code(degrees: float) -> int:
    return min(round(degrees / PHASE_STEP_DEG), PHASE_STEPS - 1)
