"""A spectrum analyser: the mean power with no span, or the peak marker across one."""

import warnings
from typing import Annotated

import numpy as np
from pydantic import Field

from beamhil.drivers.context import Context
from beamhil.drivers.receivers.guards import Guard, by_choice, of_bench, table
from beamhil.drivers.receivers.scalar import ScalarReceiver, ScalarSettings
from beamhil.drivers.receivers.source import PowerDbm
from beamhil.lut.core.units import hz_text

_RMS_DETECTOR = {"keysight": {"DET:TRAC": "AVER", "AVER:TYPE": "RMS"}, "rs": {"DET": "RMS"}}
_REFERENCE = "DISP:WIND:TRAC:Y:SCAL:RLEV"
# The application is chosen before its measurement, since each has its own.
_MODES = {
    "keysight": (
        Guard("INST:SEL", "SA", is_mode=True),
        Guard("CONF", "SAN", command="CONF:{word}:NDEF", is_mode=True),
    ),
    "rs": (Guard("INST:SEL", "SAN", is_mode=True),),
}
# The instrument's own averaging would mix in sweeps from before the board changed.
_REQUIRED = {"UNIT:POW": "DBM", "FORM": "ASC", "AVER:STAT": "OFF"}
_ANY_MAKER = (
    *of_bench({"TRIG:SOUR": "IMM", "SWE:EGAT": "OFF", "FREQ:OFFS": "0", f"{_REFERENCE}:OFFS": "0"}),
    *by_choice({"BAND:VID:AUTO": "ON"}),
)
_OWN = {
    "keysight": table(
        # Choosing a trace type ends View, so the update is put back after it.
        {"TRAC1:TYPE": "WRIT", "TRAC1:UPD": "ON", "CALC:NTD": "OFF"},
        *of_bench({"CORR:SA:GAIN": "0", "CORR:CSET:ALL": "OFF"}),
        Guard("CALC:MATH", "OFF,TRACE5,TRACE6,0,0", "{header}? TRACE1", "{header} TRACE1,{value}"),
    ),
    "rs": table({"DISP:WIND:TRAC1:MODE": "WRIT", "CALC:MATH:STAT": "OFF"}),
}
_OLDER_TRACE_MODE = table({"TRAC1:MODE": "WRIT"})
# Only a detector that shows each point's highest level catches a tone between two points. It comes
# after the marker's functions, which choose a detector of their own.
_ANY_PEAK = {"DET": "POS|NORM|APE"}
_PEAK = {
    "keysight": {"CALC1:MARK1:MODE": "POS", "CALC1:MARK1:FUNC": "OFF", "DET:TRAC": "POS|NORM"},
    "rs": {"CALC1:MARK1:FUNC:NOIS": "OFF", "CALC1:MARK1:FUNC:BPOW:STAT": "OFF"} | _ANY_PEAK,
}
_DETECTOR_COUPLING = {"keysight": ("DET:TRAC:AUTO",), "rs": ("DET:AUTO",)}
_EDGE_OF_SPAN = 0.498
"""An offset from the centre, in spans, beyond which a peak may lie outside the sweep."""


class AnalyzerSettings(ScalarSettings):
    span_hz: Annotated[float, Field(ge=0, le=1e11)] = 0.0
    """Give a span for a source that may be off frequency by more than the bandwidth allows."""
    bandwidth_hz: Annotated[float, Field(ge=1, le=1e8)] = 100e3
    sweep_s: Annotated[float, Field(ge=1e-6, le=1000)] = 0.01
    """With no span, the time over which power is averaged."""
    reference_dbm: PowerDbm = 0.0
    """The reference level. A reading above it is refused as an overload."""


class SpectrumAnalyzer(ScalarReceiver):
    Settings = AnalyzerSettings
    NAME = "analyser"
    FREQUENCY = "FREQ:CENT"

    def __init__(self, settings: AnalyzerSettings, context: Context) -> None:
        self._settings = settings
        self._strongest_dbm = -np.inf
        super().__init__(settings, context)

    def _take_over(self) -> None:
        guards, maker = self._guards, self._dialect
        for mode in _MODES.get(maker, ()):
            guards.where_known([mode])
        guards.require(table({"INIT:CONT": "OFF"}))
        self._instrument.prepare(self._remember)
        guarded = guards.where_known([*_ANY_MAKER, *_OWN.get(maker, ())])
        if not guarded & {"TRAC:TYPE", "DISP:WIND:TRAC:MODE"}:
            guards.where_known(_OLDER_TRACE_MODE)
        if self._settings.span_hz:
            guards.require(table(_REQUIRED | {"CALC1:MARK1:STAT": "ON"}))
            guards.where_known(table(_PEAK.get(maker, _ANY_PEAK) | {"CALC1:MARK1:TRAC": "1"}))
        else:
            guards.require(table(_REQUIRED | _RMS_DETECTOR.get(maker, {})))
        guards.run(self._set_sweep)

    def _remember(self) -> None:
        instrument = self._instrument
        # Writing a value turns its coupling off, so the couplings go back after the values.
        couplings = ("SWE:TIME:AUTO", "BAND:RES:AUTO", "BAND:VID:AUTO")
        instrument.remember_if_known(
            "BAND:VID", *couplings, *_DETECTOR_COUPLING.get(self._dialect, ())
        )
        # These are read and written in the user's own unit, and with their offsets.
        instrument.remember(_REFERENCE, "FREQ:CENT", "FREQ:SPAN", "BAND:RES", "SWE:TIME")
        instrument.on_close("FREQ:SPAN 0")

    def _set_sweep(self) -> None:
        instrument, settings = self._instrument, self._settings
        instrument.adjust("FREQ:SPAN", settings.span_hz, 0.05 * settings.span_hz)
        instrument.adjust("BAND:RES", settings.bandwidth_hz, 0.75 * settings.bandwidth_hz)
        instrument.adjust(_REFERENCE, settings.reference_dbm, tolerance=0.5)
        timing = "SWE:TIME:AUTO ON" if settings.span_hz else f"SWE:TIME {settings.sweep_s:g}"
        instrument.allow(2 * instrument.ask_number(timing, "SWE:TIME?"))

    def _power_mw(self) -> float:
        instrument, settings = self._instrument, self._settings
        instrument.ask("INIT:IMM", "*OPC?")
        if settings.span_hz:
            levels_dbm = np.array([self._peak_dbm()])
        else:
            levels_dbm = instrument.numbers(instrument.ask("TRAC? TRACE1")[0])
        if levels_dbm.max() > settings.reference_dbm:
            raise instrument.link.failure(
                f"reads {levels_dbm.max():.1f} dBm, above its reference level, so it may be "
                "overloaded. Raise receiver.reference_dbm, or lower the source's power"
            )
        return float(np.mean(10 ** (levels_dbm / 10)))

    def _peak_dbm(self) -> float:
        """In a null the peak is noise, which is an upper bound on the tone."""
        instrument = self._instrument
        replies = instrument.ask("CALC1:MARK1:MAX", "CALC1:MARK1:X?", "CALC1:MARK1:Y?")
        peak_hz, peak_dbm = instrument.numbers(",".join(replies), 2)
        if peak_dbm > self._strongest_dbm:
            self._strongest_dbm = peak_dbm
            if abs(peak_hz - self._tuned_hz) > _EDGE_OF_SPAN * self._settings.span_hz:
                self._strongest_dbm = np.inf
                warnings.warn(
                    f"The analyser's strongest peak is at the edge of its span, {hz_text(peak_hz)}."
                    " If the source is off frequency, widen receiver.span_hz.",
                    stacklevel=1,
                )
        return float(peak_dbm)
