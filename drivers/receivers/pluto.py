"""The two-channel Pluto behind a CN0566's mixers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from beamhil.drivers.context import WireLog
from beamhil.drivers.links.iio import IioLink, destroy, iio_module
from beamhil.drivers.links.iio_settings import FoundSettings
from beamhil.drivers.links.link import persistently
from beamhil.drivers.receivers.pluto_modes import set_plain_modes, stop_tdd
from beamhil.drivers.receivers.pluto_spectrum import (
    BANDWIDTH_HZ,
    FULL_SCALE,
    SAMPLE_RATE_HZ,
    Spectrum,
)
from beamhil.lut.core.errors import BenchError, TransientBenchError

TONE_HZ = 3_750_000
"""Where the source is put in the samples: clear of DC, with room to drift either way."""
OWN_TONE_HZ = SAMPLE_RATE_HZ * (0xFFFF * TONE_HZ // SAMPLE_RATE_HZ | 1) / 0x10000
"""What the tone generator makes of `TONE_HZ`: its Linux driver forces the 16-bit step to be odd."""
_TX_OFF_DB = -88.0
_TONE_SCALE = 0.9
_SETTING_TOLERANCE = 1e-6


class Pluto:
    """Set up through `adi.ad9361`, as in the kit's own examples.

    The buffer is held here: one that `rx()` made could outlive its context in a traceback, and
    freeing it then crashes the process.
    """

    def __init__(
        self, uri: str, log: WireLog, timeout_s: float, gain_db: int, samples: int
    ) -> None:
        self._link = IioLink("Pluto", uri, log, timeout_s, self._forget)
        self._found = FoundSettings(self._link)
        self._gain_db, self._samples = gain_db, samples
        self._if_hz: int | None = None
        self._sdr: Any = None
        self._buffer: Any = None
        self._transmitting = self._may_radiate = False

    def open(self) -> str:
        """Set it up, and return its serial number."""
        with self._connected() as sdr:
            return sdr.ctx.attrs.get("hw_serial", "")

    def tuned_hz(self) -> float:
        with self._connected() as sdr:
            return float(self._link.get(sdr, "sdr", "rx_lo"))

    def tune(self, if_hz: int) -> None:
        """Receive and send at this frequency from now on, over any later connection too."""
        self._if_hz = if_hz
        with self._connected() as sdr:
            self._ensure(sdr, rx_lo=if_hz, **({"tx_lo": if_hz} if self._transmitting else {}))

    def capture(self) -> Spectrum:
        with self._connected() as sdr:
            if self._buffer is None:
                converter = sdr.ctx.find_device("cf-ad9361-lpc")
                self._buffer = iio_module("iio").Buffer(converter, self._samples)
            # The one kernel buffer may have filled before the board changed.
            for _ in range(2):
                self._link.call("sdr", self._buffer.refill)
            counts = np.frombuffer(self._buffer.read(), "<i2").astype(float)
            samples = counts.view(complex).reshape(self._samples, 2).T
        if abs(counts).max() >= FULL_SCALE - 1:
            raise BenchError(
                f"The Pluto at {self._link.uri} is overloaded at receiver.gain_db = "
                f"{self._gain_db}. Lower that, or move the source farther away."
            )
        return Spectrum(samples)

    def transmit(self, gain_db: float) -> None:
        """Send a tone from the second output, which feeds the kit's transmit mixer."""
        with self._connected() as sdr:
            if not self._transmitting:
                self._may_radiate = True
                assert self._if_hz is not None
                self._ensure(sdr, tx_lo=self._if_hz)
                self._open_transmit_filter(sdr)
                self._link.call("sdr", sdr.dds_single_tone, TONE_HZ, _TONE_SCALE, 1)
                self._link.set(sdr, "sdr", "tx_hardwaregain_chan1", float(gain_db))
                self._transmitting = True

    def close(self) -> None:
        must_stop, self._may_radiate = self._may_radiate, False
        try:
            if must_stop:
                persistently(self._stop_transmitting)
            self._found.put_back()
        except TransientBenchError as error:
            raise BenchError(f"The Pluto MAY STILL BE TRANSMITTING: unplug it. {error}") from error
        finally:
            self._link.close()

    def _open_transmit_filter(self, sdr: Any) -> None:
        port = sdr.ctx.find_device("ad9361-phy").find_channel("voltage0", True)
        if "rf_bandwidth" in port.attrs:
            self._ensure(sdr, tx_rf_bandwidth=BANDWIDTH_HZ)
        else:
            warnings.warn(
                f"The Pluto at {self._link.uri} does not show its transmit bandwidth, so that "
                "could not be checked. A narrow one weakens the source.",
                stacklevel=1,
            )

    def _stop_transmitting(self) -> None:
        with self._connected() as sdr:
            self._mute(sdr)

    def _mute(self, sdr: Any) -> None:
        for channel in ("chan0", "chan1"):
            self._link.set(sdr, "sdr", f"tx_hardwaregain_{channel}", _TX_OFF_DB)
        self._link.call("sdr", sdr.disable_dds)

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        with self._link.exchange() as iio_context:
            if self._sdr is None:
                self._set_up(iio_context)
            yield self._sdr

    def _set_up(self, iio_context: Any) -> None:
        converter = iio_context.find_device("cf-ad9361-lpc")
        if converter is None:
            raise BenchError(
                f"There is no Pluto at {self._link.uri}. Check its USB cable to the Raspberry Pi, "
                "or give its own receiver.address."
            )
        if converter.find_channel("voltage2") is None:
            raise BenchError(
                f"The Pluto at {self._link.uri} has one receive channel, and the CN0566 needs "
                "two. Put it in 2r2t mode, as the kit's quick start guide describes."
            )
        sdr = self._sdr = iio_module("adi").ad9361(iio_context)
        self._mute(sdr)
        stop_tdd(self._link, iio_context)
        self._link.call("sdr", converter.set_kernel_buffers_count, 1)
        self._ensure(sdr, sample_rate=SAMPLE_RATE_HZ, rx_rf_bandwidth=BANDWIDTH_HZ)
        if self._if_hz is not None:
            self._ensure(sdr, rx_lo=self._if_hz)
        set_plain_modes(self._link, iio_context, self._found, SAMPLE_RATE_HZ)
        phy = iio_context.find_device("ad9361-phy")
        for n in range(2):
            port = phy.find_channel(f"voltage{n}", False)
            for name, value in (("gain_control_mode", "manual"), ("hardwaregain", self._gain_db)):
                self._found.note(phy, name, port)
                self._link.write(phy, name, value, port)
        for n in range(4):
            converter.find_channel(f"voltage{n}").enabled = True

    def _ensure(self, sdr: Any, **settings: int) -> None:
        # Retuning may move the phase between the channels, which would spoil a calibration.
        for name, value in settings.items():
            if abs(self._link.get(sdr, "sdr", name) - value) > _SETTING_TOLERANCE * value:
                self._link.set(sdr, "sdr", name, value)

    def _forget(self) -> None:
        if self._buffer is not None:
            destroy(self._buffer, "_buffer")
        self._sdr, self._buffer, self._transmitting = None, None, False
