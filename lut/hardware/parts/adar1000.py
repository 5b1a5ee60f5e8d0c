"""The ADAR1000's states, and the register values that select them.

A gain code is the gain register's byte: bits 6:0 set the amplifier, and bit 7 bypasses the
attenuator. So 255 is full gain and 0 the lowest. A phase code counts steps of 2.8125°.
"""

import numpy as np

from beamhil.lut.core.units import ComplexArray, from_db
from beamhil.lut.hardware.parts import PartSettings

# fmt: off
CHANNEL_MAPS = {
    # Analog Devices' rpi-cn0566-overlay.dts gives each chip its own select, at address 0. The
    # first four elements are on select 1.
    "cn0566": (18, 19, 16, 17, 2, 3, 0, 1),
    # Row by row, as in Analog Devices' `Stingray.m`. Each half of the board has one select.
    "stingray": (
        3, 2, 11, 10, 19, 18, 27, 26,
        0, 1, 8, 9, 16, 17, 24, 25,
        7, 6, 15, 14, 23, 22, 31, 30,
        4, 5, 12, 13, 20, 21, 28, 29,
    ),
}
"""Each channel of a known board, as 16 × chip select + 4 × chip address + the chip's channel."""
# fmt: on
PHASE_STEPS = 128
PHASE_STEP_DEG = 360 / PHASE_STEPS
ATTENUATOR_BYPASSED = 0x80
CHANNELS_PER_CHIP = 4
BEAM_POSITIONS = 121

# Typical gains, from Analog Devices' fits for its Stingray board. Each real board differs.
_KNOT_CODES = (0, 4, 8, 16, 24, 32, 48, 64, 80, 96, 112, 127)
_KNOT_GAINS_DB = {
    "rx": (-21.3, -18.0, -15.7, -12.7, -10.7, -9.2, -7.2, -5.6, -4.2, -2.9, -1.5, 0.0),
    "tx": (-26.0, -22.7, -19.6, -15.5, -12.6, -10.4, -7.4, -5.3, -3.6, -2.1, -0.9, 0.0),
}
_ATTENUATOR_DB = {"rx": 15.4, "tx": 15.1}

# The vector modulator's |I| and |Q| from 0° to 180°; the other half differs in sign alone.
# fmt: off
_I_MAGNITUDES = (
    31, 31, 31, 31, 31, 30, 30, 29, 29, 28, 28, 27, 26, 25, 24, 23,
    22, 21, 20, 19, 18, 16, 15, 14, 12, 11, 10, 8, 7, 5, 4, 2,
    1, 1, 3, 4, 6, 7, 8, 10, 11, 13, 14, 15, 17, 18, 19, 20,
    22, 23, 24, 25, 25, 26, 27, 28, 28, 29, 30, 30, 30, 31, 31, 31,
)
_Q_MAGNITUDES = (
    0, 1, 3, 4, 6, 7, 8, 10, 11, 13, 14, 15, 16, 17, 19, 20,
    21, 22, 23, 24, 24, 25, 26, 26, 27, 28, 28, 28, 29, 29, 29, 29,
    29, 29, 29, 29, 29, 28, 28, 28, 27, 26, 26, 25, 24, 24, 23, 22,
    21, 20, 19, 17, 16, 15, 14, 13, 11, 10, 8, 7, 6, 4, 3, 1,
)
# fmt: on
_POSITIVE = 0x20


def phase_registers(phase_code: int) -> tuple[int, int]:
    """The bytes of the I and Q registers for a phase code: the sign in bit 5, above the magnitude.

    They agree with Analog Devices' Linux driver, `adar1000.c`, after the data sheet's Tables 13–16.
    """
    i_sign = 0 if 32 < phase_code <= 96 else _POSITIVE
    q_sign = 0 if phase_code > 64 else _POSITIVE
    return i_sign | _I_MAGNITUDES[phase_code % 64], q_sign | _Q_MAGNITUDES[phase_code % 64]


def channel_states(settings: PartSettings, frequency_hz: float) -> tuple[str, ComplexArray]:
    amplifier_db = np.interp(np.arange(128), _KNOT_CODES, _KNOT_GAINS_DB[settings.mode])
    gain_db = np.concatenate([amplifier_db - _ATTENUATOR_DB[settings.mode], amplifier_db])
    phase_deg = PHASE_STEP_DEG * np.arange(PHASE_STEPS)
    return f"adar1000 ({settings.mode})", from_db(gain_db[:, None], phase_deg)
