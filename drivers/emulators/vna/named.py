"""The VNAs whose traces have names: a Keysight PNA and a Rohde & Schwarz ZNB."""

import re
from typing import Any

from beamhil.drivers.emulators.scpi import Call, ScpiError, clamped, data_format, one_of, switch
from beamhil.drivers.emulators.vna import leftovers
from beamhil.drivers.emulators.vna.channel import ChannelEmulator
from beamhil.drivers.sim.world import SimulatedRange

_PORTS = 4


class _NamedTraces(ChannelEmulator):
    def __init__(self, world: SimulatedRange, identity: str, quote: str, first_trace: str) -> None:
        super().__init__(world, identity, fewest_points=1)
        self._quote = quote
        self.state |= {"traces": {first_trace: "S11"}, "selected": first_trace}
        self.add_sweep_time()
        self.setting("[SENSe#:]FREQuency:CW", "cw_hz", 1e9, self.in_range)
        self.setting("FORMat[:DATA]", "format", "REAL,32", data_format)
        self.on("CALCulate#:PARameter:SELect", lambda c: self.change("selected", self.named(c)))
        self.on("CALCulate#:PARameter:SELect?", lambda _: quote + self.state["selected"] + quote)
        self.on("CALCulate#:PARameter:DELete", self._delete)
        self.on("CALCulate#:DATA?", self._data)
        self.on("[SENSe#:]SEGMent:COUNt?", lambda _: str(len(self.state["segments"])))
        self.on("[SENSe#:]SEGMent:DELete:ALL", lambda _: self.change("segments", []))

    def named(self, call: Call) -> str:
        if call.text() not in self.state["traces"]:
            raise ScpiError(-224)
        return call.text()

    def catalog(self, call: Call) -> str:
        pairs = ",".join(f"{name},{s}" for name, s in self.state["traces"].items())
        return self._quote + pairs + self._quote

    def channels(self, form: str) -> str:
        return self._quote + ",".join(map(form.format, [1, *self.state["others"]])) + self._quote

    def define(self, call: Call) -> None:
        if call.text() in self.state["traces"] or not re.fullmatch("S[1-4]{2}", call.text(1)):
            raise ScpiError(-224)
        self.state["traces"][call.text()] = call.text(1)

    def _delete(self, call: Call) -> None:
        del self.state["traces"][self.named(call)]
        if self.state["selected"] == call.text():
            self.state["selected"] = ""

    def _data(self, call: Call) -> str | bytes:
        one_of("SDATa")(call)
        if not self.state["selected"]:
            raise ScpiError(104)
        return self.data(self.state["traces"][self.state["selected"]])


class PnaEmulator(_NamedTraces):
    """It has both queries for its frequencies, of which an older or a newer model lacks one."""

    def __init__(self, world: SimulatedRange) -> None:
        identity = "Keysight Technologies,N5227B,EMULATED,A.13.95.09"
        super().__init__(world, identity, '"', "CH1_S11_1")
        sense = "[SENSe#:]"
        self.state["segments"] = [[1e9, 2e9, 21.0, 1e3, 0.0, *[-5.0] * _PORTS]]
        types = one_of("LINear", "LOGarithmic", "CW", "SEGMent")
        modes = one_of("HOLD", "CONTinuous", "GROups", "SINGle")
        self.setting(f"{sense}SWEep:TYPE", "type", "LIN", types)
        self.add_hold(f"{sense}SWEep:MODE", "mode", "CONT", "HOLD", modes)
        self.add_generation()
        self.add_leftovers(leftovers.PNA)
        self.setting("SOURce#:POWer#:COUPle", "coupled_ports", True, switch)
        self.setting(f"{sense}SWEep:GROups:COUNt", "groups", 1, clamped(1, 1000))
        self.setting(f"{sense}AVERage:MODE", "average_mode", "SWE", one_of("POINt", "SWEep"))
        self.setting(f"{sense}SEGMent:POWer:CONTrol", "segment_power", True, switch)
        self.setting(f"{sense}SEGMent:BWIDth:CONTrol", "segment_bandwidth", False, switch)
        sources = one_of("IMMediate", "EXTernal", "MANual")
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", "EXT", sources)
        self.on(f"{sense}SEGMent:LIST", self._set_segments)
        self.on(f"{sense}SEGMent:LIST?", self._segments)
        self.on(f"{sense}X?", lambda _: self.x_axis())
        self.on("CALCulate#:PARameter:MNUMber?", lambda _: str(self._number()))
        self.on("CALCulate#:MEASure#:X?", self._measurement_axis)
        self.on("CALCulate#:PARameter:CATalog:EXTended?", self.catalog)
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self.define)
        self.on("SYSTem:CHANnels:CATalog?", lambda _: self.channels("{0}"))
        self.on("SYSTem:ACTive:CHANnel?", lambda _: "1")
        self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda _: str(_PORTS))
        self.on("DISPlay:WINDow#:CATalog?", lambda _: '"1"')
        self.on("DISPlay:WINDow#:TRACe#:FEED", lambda call: self.named(call) and None)

    @property
    def free_running(self) -> bool:
        return bool(self.state["mode"] == "CONT" and self.state["trigger"] == "IMM")

    def change(self, name: str, value: Any) -> None:
        if name == "mode" and value in ("SING", "GRO"):
            value = "HOLD"
            if self.state["trigger"] == "IMM":
                self.pending = self.sweep
        super().change(name, value)

    def _number(self) -> int:
        if not self.state["selected"]:
            raise ScpiError(104)
        return list(self.state["traces"]).index(self.state["selected"]) + 1

    def _measurement_axis(self, call: Call) -> str | bytes:
        if not 1 <= call.suffixes[-1] <= len(self.state["traces"]):
            raise ScpiError(-114)
        return self.x_axis()

    def _set_segments(self, call: Call) -> None:
        one_of("SSTOP")(call)
        count, values = int(call.number(1)), call.numbers(2)
        width = len(values) // max(count, 1)
        by_port = self.state["segment_power"] and not self.state["coupled_ports"]
        if width not in (4, 5, 6, 6 + _PORTS if by_port else 7) or width * count != len(values):
            raise ScpiError(-224)
        rows = [values[n : n + width] for n in range(0, len(values), width)]
        rows = [row + [1e3, 0.0, self.state["power_dbm"]][width - 4 :] for row in rows]
        rows = [row + row[-1:] * (6 + _PORTS - len(row)) for row in rows]
        self.change("segments", [[*row[2:4], row[1], *row[4:]] for row in rows if row[0]])

    def _segments(self, call: Call) -> str:
        rows = [[1.0, row[2], *row[:2], *row[3:]] for row in self.state["segments"]]
        return ",".join(self.show(value) for row in rows for value in row)


class ZnbEmulator(_NamedTraces):
    def __init__(self, world: SimulatedRange) -> None:
        super().__init__(world, "Rohde-Schwarz,ZNB40-4Port,EMULATED,3.45", "'", "Trc1")
        sense = "[SENSe#:]"
        self.state["segments"] = [[1e9, 2e9, 51.0, "-10", "AUTO", "0", "10000"]]
        types = one_of("LINear", "LOGarithmic", "CW", "POINt", "SEGMent")
        self.setting(f"{sense}SWEep:TYPE", "type", "LIN", types)
        self.setting(f"{sense}SWEep:COUNt", "count", 4, clamped(1, 999))
        self.add_hold("INITiate#:CONTinuous", "continuous", True, False, switch)
        self.add_generation()
        self.add_leftovers(leftovers.ZNB)
        sources = one_of("IMMediate", "EXTernal", "MANual")
        self.setting("TRIGger#[:SEQuence]:SOURce", "trigger", "EXT", sources)
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.on(f"{sense}SEGMent#:DEFine", self._define_segment)
        self.on(f"{sense}SEGMent#:DEFine?", self._segment)
        self.on("CALCulate#:DATA:STIMulus?", lambda _: self.x_axis())
        self.on("CALCulate#:PARameter:CATalog?", self.catalog)
        self.on("CALCulate#:PARameter:SDEFine", self.define)
        self.on("CONFigure:CHANnel#:CATalog?", lambda _: self.channels("{0},Ch{0}"))
        self.on("INSTrument:NSELect?", lambda _: "1")
        self.on("DISPlay[:WINDow#]:TRACe#:EFEed", lambda call: self.named(call) and None)

    @property
    def free_running(self) -> bool:
        return bool(self.state["continuous"] and self.state["trigger"] == "IMM")

    def _initiate(self, call: Call) -> None:
        if self.state["continuous"]:
            raise ScpiError(-213)
        if self.state["trigger"] == "IMM":
            self.pending = self._sweeps

    def _sweeps(self) -> None:
        for _ in range(self.state["count"]):
            self.sweep()

    def _define_segment(self, call: Call) -> None:
        rows, n = list(self.state["segments"]), call.suffixes[-1] - 1
        if not 0 <= n <= len(rows):
            raise ScpiError(-114)
        rows[n : n + 1] = [[*map(call.number, range(3)), *map(call.text, range(3, 7))]]
        self.change("segments", rows)

    def _segment(self, call: Call) -> str:
        if not 1 <= call.suffixes[-1] <= len(self.state["segments"]):
            raise ScpiError(-114)
        return ",".join(map(self.show, self.state["segments"][call.suffixes[-1] - 1]))
