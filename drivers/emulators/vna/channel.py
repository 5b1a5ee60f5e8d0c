"""One channel of a VNA: its stimulus, its last sweep and its data formats."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from beamhil.drivers.emulators.scpi import (
    Call,
    Parser,
    ScpiDevice,
    ScpiError,
    clamped,
    one_of,
    switch,
)
from beamhil.drivers.emulators.vna.leftovers import Leftover
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.lut.core.units import ComplexArray, FloatArray

_REFLECTION = 0.1
_STIMULUS = ("start_hz", "stop_hz", "cw_hz", "points", "type", "segments")


def top_hz(world: SimulatedRange) -> float:
    """The top of an emulated instrument's range: a model that reaches the project's frequency."""
    return max(26.5e9, 2 * world.array.frequency_hz)


def ramped(values: ComplexArray) -> ComplexArray:
    """What a ramp reads: each point is the mean over the step Δf that leads up to it.

    That lags by Δf/2, and leaves cos(π·Δf·τ) of a path with the delay τ.
    """
    return (values + np.append(values[0], values[:-1])) / 2


def couple_ends(state: dict[str, Any], changed: str) -> None:
    """A start above the stop pushes the stop along, and the other way round."""
    if changed in ("start_hz", "stop_hz") and state["start_hz"] > state["stop_hz"]:
        state["start_hz"] = state["stop_hz"] = state[changed]


class ChannelEmulator(ScpiDevice):
    """It starts as a user left it: calibrated, averaging, de-embedding, with the source on.

    Every channel number reaches the same channel, but for those in `state["others"]`, which sweep
    the instrument's whole range while they run.
    """

    def __init__(self, world: SimulatedRange, identity: str, fewest_points: int) -> None:
        super().__init__(identity)
        self.world = world
        self.overloaded = False
        self.sweeps = 0
        """Those with the source on."""
        self.radiated_hz: set[float] = set()
        """Where the source has been on, since the first setting that a client changed."""
        self.most_points = 20_001
        centre_hz = world.array.frequency_hz
        self.calibrated_hz = (0.5 * centre_hz, 1.5 * centre_hz)
        self.in_range = clamped(1e5, top_hz(world))
        self._held: ComplexArray | None = None
        self._resting_hz = 1.25 * centre_hz
        self._leftovers: list[Leftover] = []
        self.state["others"] = {2: True}
        """By its number, whether each of the user's other channels runs."""
        self.state["segments"] = []
        """Rows that begin with start, stop and points."""
        sense = "[SENSe#:]"

        def points(call: Call) -> int:
            return clamped(fewest_points, self.most_points)(call)

        self.setting(f"{sense}FREQuency:STARt", "start_hz", 0.75 * centre_hz, self.in_range)
        self.setting(f"{sense}FREQuency:STOP", "stop_hz", 1.25 * centre_hz, self.in_range)
        self.setting(f"{sense}SWEep:POINts", "points", 21, points)
        self.setting(f"{sense}BWIDth[:RESolution]", "bandwidth_hz", 1e4, clamped(1.0, 1e6))
        self.leftover(f"{sense}AVERage[:STATe]", "averaging", True, False, switch)
        self.setting(f"{sense}AVERage:COUNt", "averages", 4, clamped(1, 999))
        self.setting(f"{sense}CORRection[:STATe]", "corrected", True, switch)
        self.setting("SOURce#:POWer#", "power_dbm", -10.0, clamped(-60.0, 20.0))
        self.setting("OUTPut#[:STATe]", "output", True, switch)
        self.setting("FORMat:BORDer", "byte_order", "NORM", one_of("NORMal", "SWAPped"))
        self.on(f"{sense}AVERage:CLEar", lambda _: self._forget())

    @property
    def radiating(self) -> bool:
        return bool(self.state["output"])

    @property
    def free_running(self) -> bool:
        raise NotImplementedError

    def add_sweep_time(self) -> None:
        self.setting("[SENSe#:]SWEep:TIME", "sweep_s", 0.01, clamped(0.0, 1e5))
        self.setting("[SENSe#:]BANDwidth[:RESolution]", "bandwidth_hz", 1e4, clamped(1.0, 1e6))

    @property
    def others_running(self) -> bool:
        return any(self.state.get("others", {}).values())

    def add_generation(self) -> None:
        modes = one_of("STEPped", "ANALog")
        self.leftover("[SENSe#:]SWEep:GENeration", "generation", "ANAL", "STEP", modes)

    def add_leftovers(self, leftovers: Iterable[Leftover]) -> None:
        for one in leftovers:
            self.leftover(one.header, one.header, one.left, one.neutral, one.parse)
            self._leftovers.append(one)

    def add_hold(self, header: str, name: str, running: Any, held: Any, parse: Parser) -> None:
        """The setting that holds a channel, of which each of the others has its own."""

        def put(call: Call) -> None:
            if call.suffixes[0] in self.state["others"]:
                self.change(
                    "others", self.state["others"] | {call.suffixes[0]: parse(call) != held}
                )
            else:
                self.change(name, parse(call))

        def get(call: Call) -> str:
            runs = self.state["others"].get(call.suffixes[0])
            return self.show(self.state[name] if runs is None else running if runs else held)

        self.state[name] = running
        self.on(header, put)
        self.on(f"{header}?", get)

    def change(self, name: str, value: Any) -> None:
        if name == "type" and value == "SEGM" and not self.state["segments"]:
            raise ScpiError(-221)
        changed = self.state[name] != value
        super().change(name, value)
        couple_ends(self.state, name)
        if changed and name in _STIMULUS:
            self._forget()
        low_hz, high_hz = self.calibrated_hz
        if not all(low_hz <= hz <= high_hz for hz in self.stimulus_hz()):
            self.state["corrected"] = False
        self._radiate(self.free_running, self.others_running)

    def stimulus_hz(self) -> FloatArray:
        state = self.state
        if state["type"] == "SEGM":
            rows = [np.linspace(row[0], row[1], int(row[2])) for row in state["segments"]]
            return np.clip(np.concatenate([[], *rows]), 1e5, top_hz(self.world))
        if state["type"] in ("CW", "POIN"):
            return np.full(state["points"], state["cw_hz"])
        spacing = np.geomspace if state["type"] == "LOG" else np.linspace
        return spacing(state["start_hz"], state["stop_hz"], state["points"])

    def x_axis(self) -> str | bytes:
        """What the screen's axis shows, which at one frequency is not the frequency."""
        stimulus_hz = self.stimulus_hz()
        fixed = self.state["type"] in ("CW", "POIN")
        return self.block(np.arange(len(stimulus_hz), dtype=float) if fixed else stimulus_hz)

    def sweep(self) -> None:
        self.sweeps += self.radiating
        self._radiate(True, self.state.get("scope") == "ALL" and any(self.state["others"].values()))
        if not self.radiating:
            self._held = None
            return
        fresh = self.world.read(self.stimulus_hz().tolist())
        if self.state.get("generation") == "ANAL" and self.state["type"] in ("LIN", "LOG"):
            fresh = ramped(fresh)
        if self.is_left("point_trigger"):
            fresh[1:] = 0 if self._held is None else self._held[1:]
        if self.state["averaging"] and self._held is not None:
            fresh = self._held + (fresh - self._held) / self.state["averages"]
        self._held = fresh

    def data(self, parameter: str) -> str | bytes:
        """The last whole sweep. When it runs freely, that began before the question was asked."""
        values = self._held
        if values is None:
            values = np.zeros(len(self.stimulus_hz()), dtype=complex)
        if self.free_running:
            self.sweep()
        if parameter[1] == parameter[2]:
            values = np.full_like(values, _REFLECTION)
        for one in self._leftovers:
            if self.is_left(one.header):
                values = one.effect(values, self.stimulus_hz())
        if self.overloaded:
            values = np.full_like(values, 9.9e37)
        return self.block(values.view(float))

    def block(self, values: FloatArray) -> str | bytes:
        width = {"REAL,64": 8, "REAL": 8, "REAL,32": 4, "REAL32": 4}.get(self.state["format"])
        if width is None:
            return ",".join(f"{value:+.11E}" for value in values)
        order = "<" if self.state["byte_order"] == "SWAP" else ">"
        raw = values.astype(f"{order}f{width}").tobytes()
        return f"#{len(str(len(raw)))}{len(raw)}".encode() + raw

    def _radiate(self, own_sweep: bool, other_sweeps: bool) -> None:
        """Between sweeps, the source rests at the last frequency that it swept."""
        swept_hz = [1e5, top_hz(self.world)] if other_sweeps else []
        swept_hz += self.stimulus_hz().tolist() if own_sweep else []
        self._resting_hz = swept_hz[-1] if swept_hz else self._resting_hz
        if self.radiating:
            self.radiated_hz.update(swept_hz, [self._resting_hz])

    def _forget(self) -> None:
        self._held = None
