"""A Keysight power meter or USB sensor, or a Rohde & Schwarz NRP sensor."""

import time
from typing import Annotated

from pydantic import Field

from beamhil.drivers.context import Context
from beamhil.drivers.receivers.guards import by_choice, of_bench, table
from beamhil.drivers.receivers.scalar import ScalarReceiver, ScalarSettings
from beamhil.drivers.receivers.sweeps import Frequencies
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray, hz_text

_HOLD = table({"INIT:CONT": "OFF", "TRIG:SOUR": "IMM"})
_FILTER = {"SENS:AVER:STAT": "ON", "SENS:AVER:COUN:AUTO": "OFF"}
_PLAIN = (*of_bench({"SENS:CORR:DCYC:STAT": "OFF"}), *table({"TRIG:COUN": "1"}))
# Both read in watts, since in a null the noise can be negative, and that has no value in dBm.
# Both fill their averaging filter anew for each reading.
_KEYSIGHT = table({"UNIT:POW": "W", "TRIG:DEL:AUTO": "ON"} | _FILTER)
_KEYSIGHT_WHERE_KNOWN = (
    *_PLAIN,
    # The fast rate has no averaging.
    *table({"SENS:MRAT": "NORM|DOUB", "CALC:MATH": '"(SENS1)"|(SENS)', "CALC:REL:STAT": "OFF"}),
    *of_bench({f"{x}:STAT": "OFF" for x in ("CALC:GAIN", "SENS:CORR:GAIN2", "SENS:CORR:CSET2")}),
    *by_choice({"SENS:POW:AC:RANG:AUTO": "ON"}),
)
_ROHDE = table({"SENS:FUNC": '"POW:AVG"', "SENS:AVER:TCON": "REP"} | _FILTER)
# A sensor with no unit to choose reads in watts.
_ROHDE_WHERE_KNOWN = (
    *_PLAIN,
    *table({"UNIT:POW": "W", "FORM": "ASC", "SENS:POW:AVG:BUFF:STAT": "OFF"}),
    *of_bench({"SENS:CORR:OFFS:STAT": "OFF"}),
    *by_choice({"SENS:RANG:AUTO": "ON"}),
)
# An NRP-Z sensor answers with 1 for the first choice, 2 for the second, 4 for the third.
_NRP_Z_CHOICES = {
    "SENS:FUNC": ('"POW:AVG"', '"POW:TSL:AVG"', '"POW:BURS:AVG"', '"XTIM:POW"'),
    "SENS:AVER:TCON": ("MOV", "REP"),
    "TRIG:SOUR": ("HOLD", "IMM", "INT", "BUS", "EXT"),
    "TRIG:COUN": (),
}
_LEAST_W = -1.0
"""No noise is as large, so a reading below this is a level in decibels."""
_MEASURING_BIT = 16
_SLOWEST_SAMPLE_S = 0.1
_POLL_S = 0.005


class PowerMeterSettings(ScalarSettings):
    averages: Annotated[int, Field(ge=1, le=65_536)] = 4


class PowerMeter(ScalarReceiver):
    Settings = PowerMeterSettings
    NAME = "power meter"
    FREQUENCY = "SENS:FREQ"

    def __init__(self, settings: PowerMeterSettings, context: Context) -> None:
        self._averages = settings.averages
        self._source_hz: Frequencies = ()
        super().__init__(settings, context)

    def _take_over(self) -> None:
        instrument, guards, is_rohde = self._instrument, self._guards, self._dialect == "rs"
        if instrument.model.upper().startswith("NRP-Z"):
            instrument.in_words = _nrp_z_words
        guards.require(_HOLD)
        guards.where_known(_ROHDE_WHERE_KNOWN if is_rohde else _KEYSIGHT_WHERE_KNOWN)
        guards.require(_ROHDE if is_rohde else _KEYSIGHT)
        instrument.prepare(lambda: instrument.remember("SENS:FREQ", "SENS:AVER:COUN"))
        guards.run(self._set_averages)

    def _set_averages(self) -> None:
        instrument = self._instrument
        # Some round the count to a power of two.
        count = instrument.adjust("SENS:AVER:COUN", self._averages, tolerance=self._averages / 2)
        instrument.allow(count * _SLOWEST_SAMPLE_S)

    def _measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        if self._generator is None:
            seen_hz = tuple(sorted({*self._source_hz, *frequencies_hz}))
            if len(seen_hz) > 1:
                raise InputError(
                    f"A power meter cannot tell {hz_text(seen_hz[0])} from {hz_text(seen_hz[-1])}. "
                    "Set receiver.generator_address so that beamhil tunes the source, or measure "
                    "at one frequency."
                )
            self._source_hz = seen_hz
        return super()._measure(frequencies_hz)

    def _power_mw(self) -> float:
        power_w = self._fetch_w() if self._dialect == "rs" else self._instrument.ask_number("READ?")
        if power_w < _LEAST_W:
            raise self._instrument.link.failure(
                f"reads {power_w:g}, which is not in watts. Set its unit to watts by hand"
            )
        # A negative reading is noise of that magnitude. Zero would claim an infinitely deep null.
        return abs(power_w) * 1e3

    def _fetch_w(self) -> float:
        instrument = self._instrument
        deadline_s = time.monotonic() + instrument.link.timeout_s
        condition = instrument.ask_number("INIT:IMM", "STAT:OPER:COND?")
        while int(condition) & _MEASURING_BIT:
            if time.monotonic() > deadline_s:
                raise instrument.link.fault("did not finish its measurement")
            time.sleep(_POLL_S)
            condition = instrument.ask_number("STAT:OPER:COND?")
        return float(instrument.numbers(instrument.ask("FETCH?")[0].split(",")[0])[0])


def _nrp_z_words(header: str, reply: str) -> str:
    choices = _NRP_Z_CHOICES.get(header, ("OFF", "ON"))
    return {str(2**n): word for n, word in enumerate(choices)}.get(reply, reply)
