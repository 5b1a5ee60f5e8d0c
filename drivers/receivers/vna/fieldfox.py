"""Keysight FieldFox, in its network analyser mode."""

from beamhil.drivers.links.link import persistently
from beamhil.drivers.receivers.guards import Guard, of_bench, table
from beamhil.drivers.receivers.sweeps import Sweep, check_swept
from beamhil.drivers.receivers.vna.dialect import TRACE_PROCESSING, LinearDialect
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray

_SWEEP = ("SENS:FREQ:STAR", "SENS:FREQ:STOP", "SENS:SWE:POIN")
_POWER, _BANDWIDTH = "SOUR:POW", "SENS:BWID"
_PARAMETER, _CORRECTION = "CALC:PAR1:DEF", "SENS:CORR:USER"
# Its high and low settings ignore the level, so max_power_dbm could not be checked.
_MANUAL, _LOW = (Guard("SOUR:POW:ALC", value) for value in ("MAN", "LOW"))
_REQUIRED = table({"FORM": "ASC,0", "SENS:AVER:COUN": "1"})
_WHERE_KNOWN = table({"CALC:SMO": "OFF"}, *of_bench({"SENS:CORR:EXT": "OFF"}), *TRACE_PROCESSING)
_FEWEST_POINTS = 3


class FieldFox(LinearDialect):
    """It has no switch for its source that is known to work in this mode, so it stays held."""

    MODELS = r"(keysight|agilent).*,N99"

    def take_over(self) -> None:
        instrument, guards = self.instrument, self.guards
        # Entering the mode starts a sweep, so the hold is due from here on.
        instrument.rf_off = ("INIT:CONT 0", "INIT:CONT?")
        # Going back to another mode could start a sweep over the whole range.
        guards.require([Guard("INST:SEL", '"NA"', is_mode=True)], put_back=False)
        guards.require([Guard("INIT:CONT", "0")], put_back=False)
        instrument.prepare(lambda: self.remember_correction(_CORRECTION))
        guards.require(_REQUIRED)
        guards.run(lambda: instrument.ask("CALC:PAR1:SEL"))
        guards.require([Guard(_PARAMETER, self.settings.parameter)])
        guards.where_known(g._replace(header=g.header.format(c="")) for g in _WHERE_KNOWN)
        instrument.prepare(lambda: instrument.remember(_BANDWIDTH, *_SWEEP))
        guards.run(lambda: self.set_bandwidth(_BANDWIDTH))
        self._take_source()

    def _take_source(self) -> None:
        """The source may be on throughout, so it never passes a level that nobody asked for."""
        instrument, guards, settings = self.instrument, self.guards, self.settings
        is_low = _LOW.allows(persistently(lambda: instrument.ask(f"{_LOW.header}?"))[0])
        if is_low and settings.power_dbm is None:
            if "max_power_dbm" in settings.model_fields_set:
                raise InputError(
                    "receiver: the FieldFox is at its low setting, whose level it does not tell, "
                    "so max_power_dbm cannot be checked. Set power_dbm too."
                )
            guards.require([_LOW])
            return
        if is_low:
            # Its manual level stays the project's, in case writing a level also selects it.
            instrument.on_close(f"{_LOW.header} {_LOW.value}")
            guards.run(lambda: instrument.ask(f"{_POWER} {settings.power_dbm:.12g}"))
        guards.require([_MANUAL], put_back=not is_low)
        if not is_low:
            instrument.prepare(lambda: instrument.remember(_POWER))
        guards.run(lambda: settings.set_power(instrument, _POWER))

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
        self.check_correction(_CORRECTION, sweep.start_hz, sweep.stop_hz)
        return sweep

    def sweep(self, sweep: Sweep) -> ComplexArray:
        instrument = self.instrument
        instrument.ask("INIT:IMM", "*OPC?")
        (data,) = instrument.ask("CALC:DATA:SDATA?")
        return instrument.numbers(data, 2 * sweep.points).view(complex)
