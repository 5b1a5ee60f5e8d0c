"""Settings that a VNA's last user left on, and roughly what each does to the data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beamhil.drivers.emulators.scpi import Parser, clamped, one_of, switch
from beamhil.lut.core.units import ComplexArray, FloatArray

Effect = Callable[[ComplexArray, FloatArray], ComplexArray]
"""From the values and their frequencies in hertz."""

_DELAY_S = 1.23e-9
_PHASE_DEG = 40.0


class Leftover(NamedTuple):
    header: str
    left: Any
    neutral: Any
    parse: Parser
    effect: Effect


def _scaled(factor: complex) -> Effect:
    return lambda values, _: values * factor


def _advanced(values: ComplexArray, frequencies_hz: FloatArray) -> ComplexArray:
    return values * np.exp(2j * np.pi * frequencies_hz * _DELAY_S)


def _smoothed(values: ComplexArray, _: FloatArray) -> ComplexArray:
    padded = np.pad(values, 1, mode="edge")
    return (padded[:-2] + values + padded[2:]) / 3


def _switch(header: str, effect: Effect) -> Leftover:
    return Leftover(header, True, False, switch, effect)


_TRACE = "CALCulate#[:SELected]:"
# A receiver that is tuned away from the source sees only what leaks through its IF filter.
_OFF_TUNE = _scaled(1e-4)
# A fixture's loss and phase are divided out.
_DE_EMBEDDED = _scaled(1.4 * np.exp(0.5j))

EXTENSION = _switch("[SENSe#:]CORRection:EXTension[:STATe]", _advanced)
FIXTURE = _switch("CALCulate#:FSIMulator:STATe", _DE_EMBEDDED)
PNA = (
    EXTENSION,
    FIXTURE,
    _switch("[SENSe#:]FOM[:STATe]", _OFF_TUNE),
    # The driver ends pulses only if the project states a power, so they start off.
    Leftover("[SENSe#:]SWEep:PULSe:MODE", "OFF", "OFF", one_of("OFF", "STD"), _scaled(0.1)),
    Leftover("SOURce#:POWer#:MODE", "OFF", "AUTO", one_of("AUTO", "ON", "OFF"), _scaled(0)),
)
ZNB = (
    _switch("CALCulate#:TRANsform:VNETworks:FSIMulator[:STATe]", _DE_EMBEDDED),
    # The driver refuses this one, so it starts off.
    Leftover(
        "[SENSe#:]FREQuency:CONVersion",
        "FUND",
        "FUND",
        one_of("FUNDamental", "ARBitrary"),
        _OFF_TUNE,
    ),
)
ENA = (EXTENSION, FIXTURE, _switch("[SENSe#:]OFFSet[:STATe]", _OFF_TUNE))
_PROCESSING = (
    # Data over memory.
    Leftover(f"{_TRACE}MATH:FUNCtion", "DIV", "NORM", one_of("NORMal", "DIVide"), _scaled(0.3j)),
    # The gate is about another path's delay, and passes only its sidelobes.
    _switch(f"{_TRACE}FILTer[:GATE]:TIME[:STATe]", _scaled(0.01)),
    _switch(f"{_TRACE}TRANsform:TIME[:STATe]", lambda values, _: np.fft.ifft(values)),
    Leftover(f"{_TRACE}CORRection:EDELay:TIME", _DELAY_S, 0.0, clamped(-10.0, 10.0), _advanced),
)
COPPER_MOUNTAIN_TRACE = (
    *_PROCESSING,
    Leftover(
        f"{_TRACE}CORRection:OFFSet:PHASe",
        _PHASE_DEG,
        0.0,
        clamped(-360.0, 360.0),
        _scaled(np.exp(1j * np.radians(_PHASE_DEG))),
    ),
    # To the impedance of a series element in 50 Ω.
    _switch(f"{_TRACE}CONVersion[:STATe]", lambda values, _: 100 * (1 - values) / (values + 1e-30)),
)
FIELDFOX = (EXTENSION, *_PROCESSING, _switch(f"{_TRACE}SMOothing[:STATe]", _smoothed))
