"""The CN0566's LO: an ADF4159 that locks an HMC735 through a divider of 4."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from beamhil.drivers.boards.cn0566 import kit_device, set_pins
from beamhil.drivers.context import Context
from beamhil.drivers.links.iio import IioLink
from beamhil.drivers.links.iio_settings import FoundSettings
from beamhil.lut.core.units import hz_text

MOST_LO_HZ = 12.7e9
"""As specified. A unit may lock somewhat higher."""
_PRESCALER = 4
_LOCK_S = 0.005
_TUNING_RANGE_V = (1.0, 14.0)
"""The limits of the kit's production test."""
_LEAST_HEADROOM_V = 0.5
"""A loop that cannot lock runs into its amplifier's supply. That test warns below 1 V."""
_TUNING_AND_SUPPLY = ("voltage7", "voltage4")
_MONITOR_V_PER_MV = (1 + 69.8 / 10) / 1000
"""With the dividers in front of the kit's AD7291."""


class PhaserLo:
    """Its frequency and routing are put back by `close`. A ramp stays off, since it radiates."""

    def __init__(self, uri: str, context: Context, timeout_s: float, out1: bool) -> None:
        self._link = IioLink("LO", uri, context.log, timeout_s, self._forget)
        self._found, self._clock, self._out1 = FoundSettings(self._link), context.clock, out1
        self._routed = False
        self._locked_hz: float | None = None

    def open(self) -> None:
        with self._connected() as (iio_context, _, _):
            if _monitor(iio_context) is None:
                warnings.warn(
                    f"The CN0566 at {self._link.uri} does not show its LO's tuning voltage "
                    "(ad7291, voltage7), so the lock could not be checked. The LO is specified up "
                    f"to {hz_text(MOST_LO_HZ)}.",
                    stacklevel=1,
                )

    def tune(self, lo_hz: float) -> bool:
        """Whether it has locked. The kit shows that only by its tuning voltage, if at all."""
        if lo_hz == self._locked_hz:
            return True
        self._locked_hz = None
        with self._connected() as (iio_context, device, output):
            self._link.write(device, "frequency", round(lo_hz / _PRESCALER), output)
            self._link.write(device, "powerdown", 0, output)
            self._clock.sleep(_LOCK_S)
            monitor = _monitor(iio_context)
            if monitor is None or _is_locked(
                *(self._volts(monitor, n) for n in _TUNING_AND_SUPPLY)
            ):
                self._locked_hz = lo_hz
        return self._locked_hz is not None

    def close(self) -> None:
        try:
            self._found.put_back()
        finally:
            self._link.close()

    def _volts(self, monitor: Any, name: str) -> float:
        port = monitor.find_channel(name)
        raw, scale_mv = (float(self._link.read(monitor, key, port)) for key in ("raw", "scale"))
        return raw * scale_mv * _MONITOR_V_PER_MV

    @contextmanager
    def _connected(self) -> Iterator[tuple[Any, Any, Any]]:
        with self._link.exchange() as iio_context:
            device = kit_device(self._link, iio_context, "adf4159")
            output = device.find_channel("altvoltage0", True)
            if not self._routed:
                for attribute in ("powerdown", "frequency"):
                    self._found.note(device, attribute, output)
                pins = dict.fromkeys(("DIV_MR", "DIV_S0", "DIV_S1", "DIV_S2"), 0)
                pins |= {"VCTRL_1": 1, "VCTRL_2": 1, "TX_SW": int(self._out1)}
                set_pins(self._link, iio_context, self._found, **pins)
                self._link.write(device, "ramp_mode", "disabled", output)
                self._routed = True
            yield iio_context, device, output

    def _forget(self) -> None:
        self._routed, self._locked_hz = False, None


def _monitor(iio_context: Any) -> Any:
    """The kit's voltage monitor, if its Linux image shows the two voltages."""
    monitor = iio_context.find_device("ad7291")
    ports = [monitor and monitor.find_channel(name) for name in _TUNING_AND_SUPPLY]
    return monitor if all(port and "raw" in port.attrs for port in ports) else None


def _is_locked(tuning_v: float, supply_v: float) -> bool:
    in_range = _TUNING_RANGE_V[0] <= tuning_v <= _TUNING_RANGE_V[1]
    return in_range and abs(supply_v - tuning_v) >= _LEAST_HEADROOM_V
