"""The SCPI server of LibreVNA's desktop program, version 1.6."""

from typing import Any

import numpy as np

from beamhil.drivers.emulators.scpi import Call, ScpiDevice, ScpiError, clamped, one_of
from beamhil.drivers.emulators.vna.channel import couple_ends
from beamhil.drivers.emulators.wire import Peer
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.lut.core.units import FloatArray

_COMMAND_ERROR_BIT = 32
_TRACES = ("S11", "S12", "S21", "S22")


class LibreVnaEmulator(ScpiDevice):
    """It has no error queue, answers each query on its own line, and stops at 6 GHz."""

    def __init__(self, world: SimulatedRange, version: str = "1.6.0") -> None:
        super().__init__(f"LibreVNA,LibreVNA-GUI,EMULATED,{version}")
        self.world = world
        self.device = "EMULATED"
        self.radiating = True
        self.overloaded = False
        self.sweeps = 0
        self.radiated_hz: set[float] = set()
        """Where the source has been on, since the first setting that a client changed."""
        self._held = "EMPTY"
        self._owes_completion = False
        self._client: Peer | None = None
        in_range = clamped(1e5, 6e9)
        self.setting("DEVice:MODE", "mode", "VNA", one_of("VNA", "SA", "SG"))
        self.setting("VNA:SWEEP", "sweep", "FREQUENCY", one_of("FREQUENCY", "POWER"))
        self.setting("VNA:SWEEPTYPE", "type", "LOG", one_of("LIN", "LOG"))
        self.setting("VNA:FREQuency:START", "start_hz", 1e6, in_range)
        self.setting("VNA:FREQuency:STOP", "stop_hz", 6e9, in_range)
        self.setting("VNA:ACQuisition:POINTS", "points", 501, clamped(2, 4501))
        self.setting("VNA:ACQuisition:IFBW", "bandwidth_hz", 1e4, clamped(6.0, 5e4))
        self.setting("VNA:ACQuisition:AVG", "averages", 4, clamped(1, 99))
        self.setting("VNA:ACQuisition:SINGLE", "single", False, _truth)
        self.setting("VNA:STIMulus:LVL", "power_dbm", -10.0, clamped(-42.0, -10.0))
        self.on("VNA:ACQuisition:STOP", self._stop)
        self.on("VNA:ACQuisition:RUN?", lambda _: self.show(self.radiating))
        self.on("VNA:TRACe:LIST?", lambda _: ",".join(_TRACES))
        self.on("VNA:TRACe:DATA?", lambda call: one_of(*_TRACES)(call) and self._held)
        self.on("DEVice:CONNect?", lambda _: self.device)
        self.on("DEVice:STAtus:ADCOVERload?", lambda _: self.show(self.overloaded))
        self.on("DEVice:STAtus:UNLOcked?", lambda _: "FALSE")
        self.on("*ESR?", self._event_status)
        self.on("*OPC?", self._note_wait)
        self.on("SYSTem:ERRor[:NEXT]?", _unknown)

    def show(self, value: Any) -> str:
        return str(value).upper()

    def change(self, name: str, value: Any) -> None:
        # A second SINGLE starts nothing while a sweep is under way.
        if name == "single" and value and not (self.state["single"] and self.radiating):
            self.radiating, self.pending = True, self._sweep
        super().change(name, value)
        couple_ends(self.state, name)
        if self.radiating:
            self.radiated_hz.update(self._stimulus_hz().tolist())

    def talk(self, peer: Peer) -> None:
        self._client = peer
        while True:
            message = peer.read_until().decode("latin-1")
            if self._client is not peer:
                raise EOFError
            replies = self.respond(message)
            if self._owes_completion:
                self._owes_completion = False
                replies += self.respond("*WAI") or [b"1"]
            if replies:
                peer.reply(b"".join(reply + b"\n" for reply in replies))

    def _note_wait(self, call: Call) -> str | None:
        """The rest of the line runs at once, and the answer comes when the sweep ends."""
        self._owes_completion = self.pending is not None
        return None if self._owes_completion else "1"

    def _event_status(self, call: Call) -> str:
        failed = bool(self.errors)
        self.errors.clear()
        return str(_COMMAND_ERROR_BIT * failed)

    def _stop(self, call: Call) -> None:
        self.radiating, self.pending = False, None

    def _stimulus_hz(self) -> FloatArray:
        state = self.state
        spacing = np.geomspace if state["type"] == "LOG" else np.linspace
        return spacing(state["start_hz"], state["stop_hz"], state["points"])

    def _sweep(self) -> None:
        self.sweeps += 1
        self.radiating = False
        frequencies_hz = self._stimulus_hz()
        values = self.world.read(frequencies_hz.tolist())
        # With no span, the first column is time.
        x = frequencies_hz if np.ptp(frequencies_hz) else np.zeros(len(values))
        rows = zip(x, values, strict=True)
        self._held = ",".join(f"[{at:.0f},{s.real:.6g},{s.imag:.6g}]" for at, s in rows)


def _truth(call: Call) -> bool:
    return one_of("TRUE", "ON", "1", "FALSE", "OFF", "0")(call) in ("TRUE", "ON", "1")


def _unknown(call: Call) -> None:
    raise ScpiError(-113)
