"""The VNAs whose traces have numbers: a Keysight ENA and a Copper Mountain."""

from typing import Any

from beamhil.drivers.emulators.scpi import Call, ScpiError, clamped, one_of, switch
from beamhil.drivers.emulators.vna import leftovers
from beamhil.drivers.emulators.vna.channel import ChannelEmulator
from beamhil.drivers.sim.world import SimulatedRange

_SEGMENT_HEAD = [5.0, 0.0, 0.0, 0.0, 0.0, 0.0]


class NumberedTraces(ChannelEmulator):
    def __init__(self, world: SimulatedRange, identity: str, fewest_points: int) -> None:
        super().__init__(world, identity, fewest_points)
        self.state |= {"traces": ["S11", "S22"], "selected": 2}
        self.on("[SENSe#:]FREQuency:DATA?", lambda _: self.x_axis())
        self.on("CALCulate#:PARameter:COUNt?", lambda _: str(len(self.state["traces"])))
        self.on("CALCulate#:PARameter#:DEFine", self._define)
        self.on("CALCulate#:PARameter#:DEFine?", lambda c: self.state["traces"][self._trace(c) - 1])
        self.on("CALCulate#:PARameter#:SELect", lambda c: self.change("selected", self._trace(c)))
        self.on("CALCulate#[:SELected]:DATA:SDATa?", self._data)

    def _trace(self, call: Call) -> int:
        if not 1 <= call.suffixes[-1] <= len(self.state["traces"]):
            raise ScpiError(-114)
        return call.suffixes[-1]

    def _define(self, call: Call) -> None:
        self.state["traces"][self._trace(call) - 1] = one_of("S11", "S12", "S21", "S22")(call)

    def _data(self, call: Call) -> str | bytes:
        return self.data(self.state["traces"][self.state["selected"] - 1])


class _EnaFamily(NumberedTraces):
    def __init__(self, world: SimulatedRange, identity: str) -> None:
        super().__init__(world, identity, fewest_points=2)
        self.state["segments"] = [[1e9, 2e9, 11.0]]
        types = one_of("LINear", "LOGarithmic", "SEGMent")
        sources = one_of("INTernal", "EXTernal", "MANual", "BUS")
        self.setting("[SENSe#:]SWEep:TYPE", "type", "LIN", types)
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", "INT", sources)
        self.setting("TRIGger[:SEQuence]:SCOPe", "scope", "ALL", one_of("ALL", "ACTive"))
        self.leftover("TRIGger[:SEQuence]:POINt", "point_trigger", True, False, switch)
        self.add_hold("INITiate#:CONTinuous", "continuous", True, False, switch)
        self.state["continuous"] = False
        self.add_leftovers(leftovers.ENA)
        self.setting("FORMat:DATA", "format", "REAL32", one_of("ASCii", "REAL", "REAL32"))
        self.setting("DISPlay:SPLit", "split", 1, clamped(1, 16))
        self.on("TRIGger[:SEQuence]:SINGle", self._trigger)
        # *OPC? does not wait for the sweep that a bare trigger starts.
        self.on("TRIGger[:SEQuence][:IMMediate]", lambda _: None)
        self.on("[SENSe#:]SEGMent:DATA", self._set_segments)
        self.on("[SENSe#:]SEGMent:DATA?", self._segments)
        self.on("DISPlay:WINDow#:ACTivate", lambda _: None)
        self.on("SERVice:CHANnel:COUNt?", lambda _: "16")
        self.on("SERVice:CHANnel:ACTive?", lambda _: "1")
        self.on("SERVice:CHANnel#:TRACe:ACTive?", lambda _: str(self.state["selected"]))

    @property
    def free_running(self) -> bool:
        return bool(self.state["continuous"] and self.state["trigger"] == "INT")

    @property
    def others_running(self) -> bool:
        return super().others_running and self.state["trigger"] == "INT"

    def _trigger(self, call: Call) -> None:
        if self.state["trigger"] != "BUS" or not self.state["continuous"]:
            raise ScpiError(-211)
        self.pending = self.sweep

    def _set_segments(self, call: Call) -> None:
        values = call.numbers()
        if values[:6] != _SEGMENT_HEAD or len(values) != 7 + 3 * call.number(6):
            raise ScpiError(-224)
        self.change("segments", [values[n : n + 3] for n in range(7, len(values), 3)])

    def _segments(self, call: Call) -> str:
        rows = self.state["segments"]
        values = [*_SEGMENT_HEAD, len(rows), *(value for row in rows for value in row)]
        return ",".join(map(self.show, values))


class EnaEmulator(_EnaFamily):
    def __init__(self, world: SimulatedRange) -> None:
        super().__init__(world, "Agilent Technologies,E5071C,EMULATED,B.13.30")
        self.add_sweep_time()
        self.add_generation()
        self.most_points = 1601


class CopperMountainEmulator(_EnaFamily):
    def __init__(self, world: SimulatedRange) -> None:
        super().__init__(world, "CMT, C4220, EMULATED, 25.3.1/2")
        self.add_leftovers(leftovers.COPPER_MOUNTAIN_TRACE)

    def change(self, name: str, value: Any) -> None:
        # The processing that is modelled is the first trace's, so a write to another misses it.
        if self.state["selected"] == 1 or not name.startswith("CALCulate#[:SELected]"):
            super().change(name, value)
