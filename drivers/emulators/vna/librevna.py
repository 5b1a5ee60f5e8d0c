"""The SCPI server of LibreVNA's desktop program, version 1.6."""

from typing import Any

import numpy as np

from beamhil.drivers.emulators.scpi import Call, ScpiDevice, ScpiError, clamped, one_of
from beamhil.drivers.emulators.vna.channel import couple_ends
from beamhil.drivers.emulators.wire import Peer
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.lut.core.units import ComplexArray, FloatArray

_COMMAND_ERROR_BIT = 32
_TRACES = ("S11", "S12", "S21", "S22")


class LibreVnaEmulator(ScpiDevice):
    """It has no error queue, answers each query on its own line, and stops at 6 GHz.

    The user's traces are left paused, so they keep old data.
    """

    def __init__(self, world: SimulatedRange, version: str = "1.6.5") -> None:
        is_named = version >= "1.5"
        super().__init__(
            f"LibreVNA,LibreVNA-GUI,EMULATED,{version}" if is_named else "LibreVNA-GUI"
        )
        self.state |= {"traces": {name: name for name in _TRACES}, "corrected": True}
        self.world = world
        self.paused: tuple[str, ...] = _TRACES
        self.device = "EMULATED"
        self.radiating = True
        self.overloaded = False
        self.sweeps = 0
        self.radiated_hz: set[float] = set()
        """Where the source has been on, since the first setting that a client changed."""
        self._x: FloatArray = np.empty(0)
        self._held: ComplexArray | None = None
        self._owes_completion = False
        self._client: Peer | None = None
        in_range = clamped(1e5, 6e9)
        self.setting("DEVice:MODE", "mode", "VNA", one_of("VNA", "SA", "SG"))
        self.setting("VNA:SWEEP", "sweep", "POWER", one_of("FREQUENCY", "POWER"))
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
        self.on("VNA:TRACe:LIST?", lambda _: ",".join(self.state["traces"]))
        self.on("VNA:TRACe:NEW", lambda call: self.state["traces"].update({call.text(): "S11"}))
        self.on("VNA:TRACe:PARAMeter", self._set_parameter)
        self.on("VNA:TRACe:DELete", self._delete)
        self.on("VNA:TRACe:DATA?", self._data)
        self.on("VNA:CALibration:ACTIVE?", self._calibration)
        self.on("DEVice:CONNect?", lambda _: self.device)
        self.on("DEVice:STAtus:ADCOVERload?", lambda _: self.show(self.overloaded))
        self.on("DEVice:STAtus:UNLOcked?", lambda _: "FALSE")
        self.on("*ESR?", self._event_status)
        self.on("*OPC?", self._note_wait)
        self.forget("SYSTem:ERRor[:NEXT]")
        if version < "1.6.1":
            self.forget("VNA:SWEEPTYPE", "VNA:TRACe:DELete")

    def show(self, value: Any) -> str:
        return str(value).upper()

    def change(self, name: str, value: Any) -> None:
        # A second SINGLE starts nothing while a sweep is under way.
        if name == "single" and value and not (self.state["single"] and self.radiating):
            self.radiating, self.pending = True, self._sweep
        super().change(name, value)
        couple_ends(self.state, name)
        if name in ("start_hz", "stop_hz", "points"):
            self._held = None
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

    def _calibration(self, call: Call) -> str:
        return "SOLT_12" if self.state["corrected"] else "None"

    def _trace(self, call: Call) -> str:
        if (name := call.text().split()[0]) not in self.state["traces"]:
            raise ScpiError(-224)
        return name

    def _set_parameter(self, call: Call) -> None:
        self.state["traces"][self._trace(call)] = call.text().split()[-1]

    def _delete(self, call: Call) -> None:
        del self.state["traces"][self._trace(call)]

    def _data(self, call: Call) -> str:
        if self._held is None:
            return "EMPTY"
        name = self._trace(call)
        is_live = name not in self.paused and self.state["traces"][name] in ("S21", "S12")
        rows = zip(self._x, self._held if is_live else np.full_like(self._held, 0.1), strict=True)
        return ",".join(f"[{at:.0f},{s.real:.6g},{s.imag:.6g}]" for at, s in rows)

    def _stop(self, call: Call) -> None:
        self.radiating, self.pending = False, None

    def _stimulus_hz(self) -> FloatArray:
        state = self.state
        if state["sweep"] == "POWER":
            return np.full(state["points"], self.world.array.frequency_hz)
        spacing = np.geomspace if state["type"] == "LOG" else np.linspace
        return spacing(state["start_hz"], state["stop_hz"], state["points"])

    def _sweep(self) -> None:
        self.sweeps += 1
        self.radiating = False
        frequencies_hz = self._stimulus_hz()
        values = self.world.read(frequencies_hz.tolist())
        if self._held is not None:
            values = self._held + (values - self._held) / self.state["averages"]
        # With no span, the first column is time.
        self._x = frequencies_hz if np.ptp(frequencies_hz) else np.zeros(len(values))
        self._held = values


def _truth(call: Call) -> bool:
    return one_of("TRUE", "ON", "1", "FALSE", "OFF", "0")(call) in ("TRUE", "ON", "1")
