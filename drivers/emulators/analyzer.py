"""A spectrum analyser: a Keysight X-series, or an R&S."""

from functools import partial
from typing import Any

import numpy as np

from beamhil.drivers.emulators.generator import ScalarEmulator, Source
from beamhil.drivers.emulators.scpi import Call, ScpiError, clamped, one_of, ranged, switch
from beamhil.drivers.emulators.vna.channel import top_hz
from beamhil.drivers.sim.world import SimulatedRange

_TRACE_POINTS = 11
_LEVEL = "DISPlay:WINDow:TRACe:Y[:SCALe]:RLEVel"
_IN_EVERY_MODE = ("*", "SYST", "INST", "CONF")
_OLD_TRACE_DBM = -12.0
_STOPS_THE_TRACE = ("trigger", "gate", "updating")
# Roughly what the user's tables, reference traces and detectors do to a level.
_ERRORS_DB = {"corrections": 4.0, "normalised": 31.0, "maths": 17.0}
_ERRORS_DB |= {"detector": 1.0, "average_type": -0.5}
_PEAK_DETECTORS, _MISSED_PEAK_DB = ("POS", "NORM", "APE"), 6.0
_BAND_MARKER_DB = 2.0


class AnalyzerEmulator(ScalarEmulator):
    def __init__(self, world: SimulatedRange, generator: Source, dialect: str) -> None:
        maker = "Rohde&Schwarz,FSW-43" if dialect == "rs" else "Keysight Technologies,N9030B"
        super().__init__(f"{maker},EMULATED,1.0", world, generator)
        self._trace_dbm = [_OLD_TRACE_DBM] * _TRACE_POINTS
        self._peak_hz = self._marker_hz = self._marker_dbm = 0.0
        sense, in_range = "[SENSe:]", clamped(0.0, top_hz(world))
        self.setting(f"{sense}FREQuency:CENTer", "centre_hz", 2e9, in_range)
        self.setting(f"{sense}FREQuency:SPAN", "span_hz", 1e9, in_range)
        self.setting(f"{sense}BANDwidth[:RESolution]", "bandwidth_hz", 3e6, clamped(1.0, 8e6))
        self.setting(f"{sense}BANDwidth[:RESolution]:AUTO", "bandwidth_hz_auto", True, switch)
        self.setting(f"{sense}SWEep:TIME", "sweep_s", 0.002, clamped(1e-6, 6e3))
        self.setting(f"{sense}SWEep:TIME:AUTO", "sweep_s_auto", True, switch)
        self.setting(f"{sense}AVERage[:STATe]", "averaging", True, switch)
        self.setting(_LEVEL, "top_dbm", -10.0, clamped(-170.0, 30))
        self.setting("UNIT:POWer", "unit", "DBMV", one_of("DBM", "DBMV"))
        self.setting("FORMat[:DATA]", "format", "REAL", one_of("ASCii", "REAL"))
        self.setting("CALCulate#:MARKer#:STATe", "marker", False, switch)
        self.setting(f"{sense}BANDwidth:VIDeo", "video_hz", 10.0, clamped(1.0, 5e7))
        self.leftover(f"{sense}BANDwidth:VIDeo:AUTO", "video_hz_auto", False, True, switch)
        self.leftover("TRIGger:SOURce", "trigger", "EXT", "IMM", one_of("IMMediate", "EXTernal"))
        self.leftover(f"{sense}SWEep:EGATe[:STATe]", "gate", True, False, switch)
        self.leftover(f"{sense}FREQuency:OFFSet", "offset_hz", 7e6, 0.0, ranged(-1e11, 1e11))
        self.leftover(f"{_LEVEL}:OFFSet", "offset_db", -10.0, 0.0, ranged(-200, 200))
        self.leftover("CALCulate#:MARKer#:TRACe", "marker_trace", 2, 1, clamped(1, 6))
        if dialect == "rs":
            self._add_rohde(sense)
        else:
            self._add_keysight(sense)
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("TRACe[:DATA]?", self._trace)
        self.on("CALCulate#:MARKer#:MAXimum", self._find_peak)
        self.on("CALCulate#:MARKer#:X?", lambda _: self.show(self._marker_hz))
        self.on("CALCulate#:MARKer#:Y?", lambda _: self._level(self._marker_dbm))

    def _add_rohde(self, sense: str) -> None:
        modes = one_of("WRITe", "VIEW", "MAXHold")
        detectors = one_of("APEak", "POSitive", "NEGative", "SAMPle", "RMS")
        self.leftover("INSTrument[:SELect]", "mode", "IQ", "SAN", one_of("SANalyzer", "IQ"))
        self.leftover("DISPlay[:WINDow]:TRACe#:MODE", "trace", "VIEW", "WRIT", modes)
        self.leftover("CALCulate:MATH:STATe", "maths", True, False, switch)
        self.leftover(f"{sense}DETector", "detector", "NEG", "RMS", detectors)
        for name, word in (("marker_function", "NOISe"), ("band_marker", "BPOWer")):
            header = f"CALCulate#:MARKer#:FUNCtion:{word}[:STATe]"
            self.leftover(header, name, True, False, switch)

    def _add_keysight(self, sense: str) -> None:
        self.leftover("INSTrument[:SELect]", "mode", "BASIC", "SA", one_of("SA", "BASIC"))
        self.leftover("CONFigure", "measurement", "CHP", "SAN", one_of())
        for name in ("SAN", "CHP"):
            self.on(f"CONFigure:{name}:NDEFault", partial(self._configure, name))
        self.leftover("TRACe#:TYPE", "trace", "MAXH", "WRIT", one_of("WRITe", "MAXHold"))
        self.leftover("TRACe#:UPDate[:STATe]", "updating", False, True, switch)
        self.leftover("CALCulate:NTData[:STATe]", "normalised", True, False, switch)
        maths = "PDIF,TRACE2,TRACE3,0,0", "OFF,TRACE5,TRACE6,0,0"
        self.leftover("CALCulate:MATH", "maths", *maths, lambda c: ",".join(c.arguments[1:]))
        self.leftover(f"{sense}CORRection:SA[:RF]:GAIN", "gain_db", 20.0, 0.0, ranged(-120, 120))
        self.leftover(f"{sense}CORRection:CSET:ALL[:STATe]", "corrections", True, False, switch)
        detectors = one_of("NORMal", "POSitive", "NEGative", "SAMPle", "AVERage")
        types = one_of("LOG", "RMS")
        self.leftover(f"{sense}DETector:TRACe", "detector", "NEG", "AVER", detectors)
        self.leftover(f"{sense}AVERage:TYPE", "average_type", "LOG", "RMS", types)
        modes, functions = one_of("POSition", "DELTa"), one_of("OFF", "NOISe")
        self.leftover("CALCulate#:MARKer#:MODE", "marker_mode", "DELT", "POS", modes)
        self.leftover("CALCulate#:MARKer#:FUNCtion", "marker_function", "NOIS", "OFF", functions)

    def _configure(self, measurement: str, call: Call) -> None:
        self.change("measurement", measurement)

    def _execute(self, header: str, arguments: list[str]) -> str | bytes | None:
        is_elsewhere = self.is_left("mode") or self.is_left("measurement")
        if is_elsewhere and not header.startswith(_IN_EVERY_MODE):
            raise ScpiError(-113)
        return super()._execute(header, arguments)

    def change(self, name: str, value: Any) -> None:
        super().change(name, value)
        if f"{name}_auto" in self.state:
            self.state[f"{name}_auto"] = False
        if name == "trace" and "updating" in self.state:
            self.state["updating"] = True

    def _initiate(self, call: Call) -> None:
        if self.state["continuous"]:
            raise ScpiError(-213)
        self.pending = self._sweep

    def _sweep(self) -> None:
        state = self.state
        if any(map(self.is_left, _STOPS_THE_TRACE)) or state["trace"] == "VIEW":
            return
        tone_hz, source_dbm = self.tone(state["centre_hz"])
        shown_hz = tone_hz + state["offset_hz"]
        half_span_hz = state["span_hz"] / 2
        off_hz = np.clip(shown_hz - state["centre_hz"], -half_span_hz, half_span_hz)
        self._peak_hz = float(state["centre_hz"] + off_hz)
        # A Gaussian filter, 3 dB down at half its bandwidth.
        source_dbm -= 3 * (2 * (shown_hz - self._peak_hz) / state["bandwidth_hz"]) ** 2
        level_dbm = 10 * float(np.log10(self.received_mw(tone_hz, source_dbm)))
        level_dbm += state["offset_db"] - state.get("gain_db", 0.0)
        is_peak = state["span_hz"] and state["detector"] in _PEAK_DETECTORS
        spared = ("detector", "average_type") if state["span_hz"] else ()
        # Across a span, only a peak detector is sure to catch a tone between two points.
        level_dbm -= _MISSED_PEAK_DB * bool(state["span_hz"] and not is_peak)
        level_dbm += sum(
            db for name, db in _ERRORS_DB.items() if self.is_left(name) and name not in spared
        )
        if state["averaging"] or self.is_left("video_hz_auto"):
            level_dbm = (level_dbm + self._trace_dbm[0]) / 2
        if state["trace"] == "MAXH":
            level_dbm = max(level_dbm, self._trace_dbm[0])
        self._trace_dbm = [level_dbm] * _TRACE_POINTS

    def _trace(self, call: Call) -> str | bytes:
        one_of("TRACE1")(call)
        if self.state["format"] == "ASC":
            return ",".join(map(self._level, self._trace_dbm))
        return f"#2{4 * _TRACE_POINTS}".encode() + np.array(self._trace_dbm, ">f4").tobytes()

    def _find_peak(self, call: Call) -> None:
        if not self.state["marker"]:
            raise ScpiError(-221)
        self._marker_hz, self._marker_dbm = self._peak_hz, max(self._trace_dbm)
        if self.is_left("marker_trace"):
            self._marker_dbm = _OLD_TRACE_DBM
        if self.is_left("marker_mode"):
            self._marker_dbm -= _OLD_TRACE_DBM
        self._marker_dbm += _BAND_MARKER_DB * self.is_left("band_marker")
        if self.is_left("marker_function"):
            self._marker_dbm -= 10 * float(np.log10(self.state["bandwidth_hz"]))

    def _level(self, level_dbm: float) -> str:
        """In the chosen unit. 1 mW in 50 Ω is 223.6 mV, or 46.99 dBmV."""
        return self.show(level_dbm + (46.99 if self.state["unit"] == "DBMV" else 0))
