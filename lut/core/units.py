"""Shared type names and unit conversions."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamhil.lut.core.errors import InputError

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]

Basis = Literal["predicted", "simulated", "measured"]
"""Where a figure comes from. Every stored or printed figure carries one."""

Progress = Callable[[str, int, int], None]
"""Called with a label, the steps done and the steps in all."""

LIGHT_M_PER_S = 299_792_458.0
FLOOR_DB = -300.0
HALF_POWER_DB = -10 * float(np.log10(2))


def no_progress(label: str, done: int, total: int) -> None:
    """The `Progress` of a caller who is not watching."""


def finite(values: ArrayLike, name: str, dtype: type = float) -> NDArray[Any]:
    """A caller's numbers as an array, or an `InputError` that names the argument."""
    try:
        numbers: NDArray[Any] = np.asarray(values, dtype=dtype)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers, in rows of equal length.") from None
    if np.count_nonzero(np.isfinite(numbers)) < numbers.size:
        raise InputError(f"{name} must be finite, with no NaN, infinity or None.")
    return numbers


def to_db(field: ArrayLike) -> FloatArray:
    """20·log10 of a voltage. Zero gives `FLOOR_DB`, which JSON can hold and -inf is not."""
    return 20 * np.log10(np.maximum(np.abs(field), 10 ** (FLOOR_DB / 20)))


def from_db(gain_db: ArrayLike, phase_deg: ArrayLike = 0.0) -> ComplexArray:
    """The complex voltage with this gain and phase."""
    return 10 ** (np.asarray(gain_db) / 20) * np.exp(1j * np.radians(phase_deg))


def unit_phasors(values: ComplexArray) -> ComplexArray:
    """x/|x|, and 0 where x is."""
    return values / np.maximum(np.abs(values), 1e-300)


def wrap_deg(angle_deg: ArrayLike) -> FloatArray:
    """Angles brought into -180 … 180."""
    return (np.asarray(angle_deg, dtype=float) + 180) % 360 - 180


def wavelength_mm(frequency_hz: float) -> float:
    return 1e3 * LIGHT_M_PER_S / frequency_hz


def hz_text(frequency_hz: float) -> str:
    """A frequency as people write it, such as `10.3 GHz`."""
    for scale, unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if frequency_hz >= scale:
            return f"{frequency_hz / scale:.9g} {unit}"
    return f"{frequency_hz:.9g} Hz"
