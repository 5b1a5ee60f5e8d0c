"""The text shell of a NanoVNA."""

import re

import numpy as np

from beamhil.drivers.emulators.wire import Host, Peer
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.lut.core.errors import InputError

_LINE_CHARS = 47
_POINTS = 101
_OWN_SWEEP_HZ = (50e3, 900e6)
_NO_DELAY, _NO_OFFSET = 16, 32


class NanoVnaEmulator:
    """With `has_mask` it follows DiSlord's firmware, and without it the first one.

    It starts with an electrical delay, and DiSlord's with an offset too. Its frequencies are 32-bit
    numbers, so they wrap above 4.29 GHz.
    """

    def __init__(self, world: SimulatedRange, has_mask: bool = True) -> None:
        self.world = world
        self.paused = False
        self.points = _POINTS
        self.delay_ps = 1234.0
        self.offset_db = 6.0 * has_mask
        self.corrected = True
        self.sweeps = 0
        self.radiated_hz: set[float] = set()
        """Where a client has had its source go. That is never off."""
        self._has_mask = has_mask
        self._frequencies_hz = np.empty(0)
        self._s21 = np.zeros(_POINTS, dtype=complex)

    def talk(self, peer: Peer) -> None:
        while True:
            line = peer.read_until(b"\r").decode("latin-1").replace("\n", "")[:_LINE_CHARS]
            lines = [line, *self._answer(line.split())]
            peer.reply("".join(f"{text}\r\n" for text in lines).encode("latin-1") + b"ch> ")

    def _answer(self, words: list[str]) -> list[str]:
        match words:
            case []:
                return []
            case ["info"]:
                return ["NanoVNA", "Platform: emulated"]
            case ["version"]:
                return ["0.8.0"]
            case ["pause" | "resume" as word]:
                self.paused = word == "pause"
                if not self.paused:
                    self.radiated_hz.update(_OWN_SWEEP_HZ)
                return []
            case ["freq", hz] if hz.isdecimal():
                self.paused = True
                self.radiated_hz.add(int(hz) % 2**32)
                return []
            case ["cal"]:
                return ["Es Er Et " + "cal'ed " * self.corrected]
            case ["edelay"]:
                # DiSlord's gives that of S11, and S21 has its own.
                return [f"{0 if self._has_mask else self.delay_ps:.9f}"]
            case ["edelay", delay_ps] if re.fullmatch(r"-?\d+(\.\d*)?", delay_ps):
                self.delay_ps = self.delay_ps if self._has_mask else float(delay_ps)
                return []
            case ["sweep"]:
                return [f"{_OWN_SWEEP_HZ[0]:.0f} {_OWN_SWEEP_HZ[1]:.0f} {self.points}"]
            case ["sweep", "0", "0", points] if points.isdecimal():
                self.points = min(max(int(points), 2), _POINTS)
                return []
            case ["scan", *arguments]:
                return self._scan(arguments)
            case ["frequencies"]:
                return [f"{hz:.0f}" for hz in self._frequencies_hz]
            case ["data", "1"]:
                return [f"{s.real:.9f} {s.imag:.9f}" for s in self._s21]
        return [f"{words[0]}?"]

    def _scan(self, arguments: list[str]) -> list[str]:
        if not 2 <= len(arguments) <= 3 + self._has_mask:
            return ["usage: scan {start(Hz)} {stop(Hz)} [points]"]
        numbers = [int(text) % 2**32 if text.isdecimal() else 0 for text in arguments]
        start_hz, stop_hz, points, mask = numbers + [_POINTS, 0][len(numbers) - 2 :]
        if not 0 < start_hz <= stop_hz:
            return ["frequency range is invalid"]
        if not 2 <= points <= _POINTS:
            return [f"sweep points exceeds range {_POINTS}"]
        self._frequencies_hz = np.rint(np.linspace(start_hz, stop_hz, points))
        try:
            self._s21[:points] = self.world.read(self._frequencies_hz.tolist())
        except InputError:
            return ["frequency range is invalid"]
        if not mask & _NO_DELAY:
            self._s21[:points] *= np.exp(2e-12j * np.pi * self.delay_ps * self._frequencies_hz)
        if not mask & _NO_OFFSET:
            self._s21[:points] *= 10 ** (self.offset_db / 20)
        if self._has_mask:
            self.points = points
        self.paused = True
        self.sweeps += 1
        self.radiated_hz.update(self._frequencies_hz.tolist())
        rows = [
            (f"{hz:.0f} ", "0.100000000 0.000000000 ", f"{s.real:.9f} {s.imag:.9f} ")
            for hz, s in zip(self._frequencies_hz, self._s21, strict=False)
        ]
        return ["".join(row[n] for n in range(3) if mask >> n & 1) for row in rows if mask]


def serve(world: SimulatedRange, settings: object, host: Host) -> dict[str, object]:
    return {"address": host.serve_serial(NanoVnaEmulator(world).talk)}
