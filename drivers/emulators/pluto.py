"""A two-channel Pluto: 12-bit samples, queued buffers, and an offset between its channels."""

from collections import deque
from collections.abc import Callable

import numpy as np

from beamhil.drivers.emulators.iiod import Attribute, Channel, Device, Stored, one_of, within
from beamhil.drivers.emulators.pluto_tdd import TddEngine
from beamhil.lut.core.units import ComplexArray, from_db

_FULL_SCALE = 2048
_IMAGE, _UNTRACKED_IMAGE = 10 ** (-55 / 20), 10 ** (-30 / 20)
_DC_COUNTS = 4 - 3j
_AGC_COUNTS = 1000
_DDS_NAMES = [f"TX{n}_{part}_F{tone}" for n in (1, 2) for part in "IQ" for tone in (1, 2)]
_LISTENING = {"loopback": 0, "ensm_mode": "fdd", "rf_port_select": "A_BALANCED", "powerdown": 0}
"""With any other value, the antenna does not reach the samples."""
_flag = within(int, 0, 1)
_hz = within(int, 70_000_000, 6_000_000_000)

Inputs = Callable[[int], tuple[float, ComplexArray, ComplexArray]]
"""For a count of samples: a tone's frequency, its voltage in each channel, and their noise.

Voltages are in units of full scale at a gain of 0 dB.
"""


class EmulatedPluto:
    """Starts as after boot: automatic gain, four kernel buffers, and tuned to 2.4 GHz."""

    def __init__(self, inputs: Inputs, random: np.random.Generator) -> None:
        self._inputs, self._random = inputs, random
        self._rate = Stored(30_720_000, within(int, 521_000, 61_440_000))
        self._bandwidth = Stored(18_000_000, within(int, 200_000, 56_000_000))
        self._tx_lo = Stored(2_450_000_000, _hz)
        self._modes = [Stored("slow_attack", one_of("manual", "slow_attack")) for _ in range(2)]
        self._rx_gain_db, self._tx_gain_db = [71.0, 71.0], [-10.0, -10.0]
        self._dds = {
            name: {
                "raw": Stored(0, _flag),
                "scale": Stored(0.0, within(float, 0, 1)),
                "frequency": Stored(0, within(float, 0, 30e6)),
                "phase": Stored(0, within(int, 0, 360_000)),
            }
            for name in _DDS_NAMES
        }
        self.tdd = TddEngine()
        self.modes = {
            "loopback": Stored(0, within(int, 0, 2)),
            "ensm_mode": Stored("fdd", one_of("fdd", "alert", "sleep")),
            "rf_port_select": Stored("A_BALANCED", one_of("A_BALANCED", "TX_MONITOR1")),
            "powerdown": Stored(0, _flag),
            "quadrature_tracking_en": Stored(1, _flag),
        }
        self.calibscales = [Stored(1.0, within(float, -2, 2)) for _ in range(4)]
        self.decimation = 1
        self.spurs: dict[float, float] = {}
        """Its own tones, by their frequency in the samples, in units of full scale."""
        self.matched = False
        """True for an ideal receiver, with no offset between its channels."""
        self.tune("2400000000")

    def leave_used(self) -> None:
        """As a radar lab that crashed leaves it, with what a few other programs forgot."""
        self.tdd.await_triggers()
        self._rate.value, self.decimation, self._tx_gain_db[1] = 4_000_000, 8, 0.0
        for name, value in (("raw", 1), ("scale", 0.9), ("frequency", 100e3)):
            self._dds["TX2_I_F1"][name].value = value
        left = {"loopback": 1, "ensm_mode": "alert", "rf_port_select": "TX_MONITOR1"}
        for name, setting in (left | {"powerdown": 1, "quadrature_tracking_en": 0}).items():
            self.modes[name].value = setting
        self.calibscales[2].value = self.calibscales[3].value = 0.5

    @property
    def sent(self) -> tuple[float, float]:
        """The frequency of the tone on the second output, and its voltage, from 0 to 1."""
        tone = self._dds["TX2_I_F1"]
        voltage = tone["raw"].value * tone["scale"].value * 10 ** (self._tx_gain_db[1] / 20)
        step = int(0xFFFF * tone["frequency"].value / self._rate.value) | 1
        return self._tx_lo.value + self._rate.value * step / 0x10000, voltage

    def devices(self) -> list[Device]:
        rx_lo = Attribute(lambda: self._rx_lo_hz, self.tune)
        channels = [
            Channel(
                "altvoltage0", True, {"frequency": rx_lo, "powerdown": self.modes["powerdown"]}
            ),
            Channel("altvoltage1", True, {"frequency": self._tx_lo}),
            Channel("out", False, {"voltage_filter_fir_en": Stored(0, _flag)}),
        ]
        for n in range(2):
            receive = {
                "hardwaregain": self._gain(self._rx_gain_db, n, -3, 71),
                "gain_control_mode": self._modes[n],
                "sampling_frequency": self._rate,
                "rf_bandwidth": self._bandwidth,
            } | {name: self.modes[name] for name in ("rf_port_select", "quadrature_tracking_en")}
            transmit = {
                "hardwaregain": self._gain(self._tx_gain_db, n, -89.75, 0),
                "rf_bandwidth": Stored(18_000_000, within(int, 200_000, 40_000_000)),
            }
            channels.append(Channel(f"voltage{n}", False, receive))
            channels.append(Channel(f"voltage{n}", True, transmit))
        tones = [
            Channel(f"altvoltage{n}", True, dict(self._dds[name]), name)
            for n, name in enumerate(_DDS_NAMES)
        ]
        outputs = [Channel(f"voltage{n}", True, scan=(n, "le:S16/16>>0")) for n in range(4)]
        rate = Attribute(lambda: self._rate.value // self.decimation, self._decimate)
        inputs = [
            Channel(
                f"voltage{n}",
                False,
                {"calibscale": scale, "sampling_frequency": rate},
                scan=(n, "le:S12/16>>0"),
            )
            for n, scale in enumerate(self.calibscales)
        ]
        own: dict[str, Attribute] = {"ensm_mode": self.modes["ensm_mode"]}
        own["filter_fir_config"] = Stored("")
        return [
            Device("ad9361-phy", None, own, channels, {"loopback": self.modes["loopback"]}),
            Device("cf-ad9361-dds-core-lpc", channels=outputs + tones),
            Device("cf-ad9361-lpc", channels=inputs, stream=self._stream),
            *self.tdd.devices(),
        ]

    def _decimate(self, text: str) -> None:
        self.decimation = (1, 8)[[self._rate.value, self._rate.value // 8].index(int(text))]

    def _gain(self, gains_db: list[float], n: int, least_db: float, most_db: float) -> Attribute:
        def write(text: str) -> None:
            if gains_db is self._rx_gain_db and self._modes[n].value != "manual":
                raise ValueError(text)
            gains_db[n] = within(float, least_db, most_db)(text)

        return Attribute(lambda: f"{gains_db[n]:.6f} dB", write)

    def tune(self, text: str) -> None:
        self._rx_lo_hz = _hz(text)
        gain_db, phase_deg = (0, 0) if self.matched else self._random.uniform((-2, 0), (2, 360))
        self.offsets = from_db([0, gain_db], [0, phase_deg])
        """Each channel's own gain. Every retuning draws it afresh."""

    def _stream(self, kernel_buffers: int, samples: int, mask: int) -> Callable[[], bytes]:
        """Each kernel buffer fills as soon as it is free, and then waits its turn."""
        columns = [n for n in range(4) if mask >> n & 1]
        filled = deque(self._capture(samples) for _ in range(kernel_buffers))

        def next_block() -> bytes:
            if self.tdd.blocks_captures:
                raise TimeoutError
            filled.append(self._capture(samples))
            return filled.popleft()[:, columns].tobytes()

        return next_block

    def _capture(self, count: int) -> np.ndarray:
        """Samples × (I0, Q0, I1, Q1). No capture starts at the same phase as another."""
        frequency_hz, voltages, noise = self._inputs(count)
        baseband_hz = frequency_hz - self._rx_lo_hz
        rate_hz, modes = self._rate.value / self.decimation, self.modes
        listening = all(modes[name].value == value for name, value in _LISTENING.items())
        passed = listening and abs(baseband_hz) < min(self._bandwidth.value, rate_hz) / 2

        def tone(tone_hz: float) -> ComplexArray:
            cycles = tone_hz / rate_hz * np.arange(count) + self._random.random()
            return np.exp(2j * np.pi * cycles)[:, None]

        signal = tone(baseband_hz) * voltages * self.offsets * passed
        image = _IMAGE if modes["quadrature_tracking_en"].value else _UNTRACKED_IMAGE
        signal = (signal + image * signal.conj() + noise) * _FULL_SCALE
        for n, mode in enumerate(self._modes):
            manual = 10 ** (self._rx_gain_db[n] / 20)
            levelled = _AGC_COUNTS / max(abs(signal[:, n]).max(), 1e-9)
            signal[:, n] *= manual if mode.value == "manual" else levelled
        for spur_hz, level in self.spurs.items():
            signal += _FULL_SCALE * level * tone(spur_hz)
        scales = [scale.value for scale in self.calibscales]
        counts = np.round((signal + _DC_COUNTS).view(float) * scales)
        return np.clip(counts, -_FULL_SCALE, _FULL_SCALE - 1).astype("<i2")
