"""Keysight FieldFox, in its network analyser mode."""

from beamhil.drivers.receivers.guards import Guard, table
from beamhil.drivers.receivers.scpi import is_on
from beamhil.drivers.receivers.sweeps import Sweep, check_swept
from beamhil.drivers.receivers.vna.dialect import TRACE_PROCESSING, LinearDialect
from beamhil.lut.core.units import ComplexArray

_SWEEP = ("SENS:FREQ:STAR", "SENS:FREQ:STOP", "SENS:SWE:POIN")
_LEVELS = ("SOUR:POW", "SENS:BWID")
_PARAMETER = "CALC:PAR1:DEF"
# Its high and low settings ignore the level, so max_power_dbm could not be checked.
_REQUIRED = table({"FORM": "ASC,0", "SENS:AVER:COUN": "1", "SOUR:POW:ALC": "MAN"})
_WHERE_KNOWN = table({"SENS:CORR:EXT": "OFF", "CALC:SMO": "OFF"} | TRACE_PROCESSING)
_FEWEST_POINTS = 3


class FieldFox(LinearDialect):
    """It has no switch for its source that is known to work in this mode, so it stays held."""

    MODELS = r"(keysight|agilent).*,N99"

    def take_over(self) -> None:
        instrument, guards = self.instrument, self.guards
        # Going back to another mode could start a sweep over the whole range.
        guards.require([Guard("INST:SEL", '"NA"', is_mode=True)], put_back=False)
        instrument.rf_off = ("INIT:CONT 0", "INIT:CONT?")
        guards.require([Guard("INIT:CONT", "0")], put_back=False)
        guards.require(_REQUIRED)
        guards.run(lambda: instrument.ask("CALC:PAR1:SEL"))
        guards.require([Guard(_PARAMETER, self.settings.parameter)])
        guards.where_known(g._replace(header=g.header.format(c="")) for g in _WHERE_KNOWN)
        instrument.prepare(lambda: instrument.remember(*_LEVELS, *_SWEEP))
        guards.run(lambda: self.set_levels(*_LEVELS))

    def tune(self, sweep: Sweep) -> Sweep:
        instrument = self.instrument
        sweep = sweep._replace(points=max(sweep.points, _FEWEST_POINTS))
        found_hz, told_s = instrument.ask(
            *(f"{header} {value}" for header, value in zip(_SWEEP, sweep, strict=True)),
            "SENS:FREQ:DATA?",
            "SENS:SWE:TIME?",
        )
        self.check_points(len(points_hz := instrument.numbers(found_hz)), sweep)
        check_swept(instrument.link, sweep.frequencies_hz, points_hz)
        self.allow_for(sweep.points, instrument.numbers(told_s, 1)[0])
        correction = instrument.ask_if_known("SENS:CORR:USER?")
        self.corrected = None if correction is None else is_on(correction)
        return sweep

    def sweep(self, sweep: Sweep) -> ComplexArray:
        instrument = self.instrument
        instrument.ask("INIT:IMM", "*OPC?")
        (data,) = instrument.ask("CALC:DATA:SDATA?")
        return instrument.numbers(data, 2 * sweep.points).view(complex)
