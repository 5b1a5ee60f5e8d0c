"""LibreVNA, through the SCPI server of its desktop program."""

import re
import warnings

import numpy as np

from beamhil.drivers.receivers.guards import Guard, table
from beamhil.drivers.receivers.scpi import Instrument, is_on
from beamhil.drivers.receivers.sweeps import Sweep, check_swept
from beamhil.drivers.receivers.vna.dialect import TRACE, LinearDialect, VnaSettings
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray

_OLDEST = (1, 6)
_WITH_DELETE = (1, 6, 1)
_STOP = "VNA:ACQ:STOP"
_SWEEP = ("VNA:FREQ:START", "VNA:FREQ:STOP", "VNA:ACQ:POINTS")
_REQUIRED = {"VNA:SWEEP": "FREQUENCY", "VNA:ACQ:AVG": "1"}
_LINEAR = Guard("VNA:SWEEPTYPE", "LIN")
_LEVELS = ("VNA:STIM:LVL", "VNA:ACQ:IFBW")
# The program turns its arguments into capitals.
_TRACE = TRACE.upper()


class LibreVna(LinearDialect):
    """Every sweep is stepped, and a stopped unit takes new settings with its source off.

    It reads a trace of its own, since the user's may be paused, held, de-embedded or gated, and
    no command shows a gate.
    """

    MODELS = r"librevna"

    def __init__(self, instrument: Instrument, settings: VnaSettings) -> None:
        super().__init__(instrument, settings)
        instrument.has_error_queue = False
        version = tuple(map(int, re.findall(r"\d{1,9}", instrument.firmware)[:3]))
        if version < _OLDEST:
            raise instrument.link.failure(
                f"runs LibreVNA-GUI {instrument.firmware}, which cannot report errors. "
                "Install 1.6.0 or later"
            )
        self._can_delete = version >= _WITH_DELETE
        self._is_linear = False
        self._trace = _TRACE

    def take_over(self) -> None:
        instrument, guards = self.instrument, self.guards
        instrument.prepare(self._remember)
        guards.run(lambda: instrument.ask("DEV:MODE VNA", _STOP))
        # Without that setting, a sweep's own frequencies show its type.
        self._is_linear = bool(guards.probe(_LINEAR))
        guards.require(table(_REQUIRED, *[_LINEAR] * self._is_linear))
        instrument.on_close(self._delete_trace)
        guards.run(self._define_trace)
        guards.run(lambda: self.set_levels(*_LEVELS))

    def _remember(self) -> None:
        instrument = self.instrument
        if instrument.ask("DEV:CONN?") == ["Not connected"]:
            raise instrument.link.failure("has no device. Connect one in LibreVNA-GUI")
        instrument.rf_off = (_STOP, "VNA:ACQ:RUN?")
        instrument.ask(_STOP)
        instrument.remember(*_LEVELS, *_SWEEP)
        # Writing TRUE back would start a sweep.
        if not is_on(instrument.ask("VNA:ACQ:SINGLE?")[0]):
            instrument.on_close("VNA:ACQ:SINGLE FALSE")

    def _traces(self) -> list[str]:
        return self.instrument.ask("VNA:TRAC:LIST?")[0].split(",")

    def _define_trace(self) -> None:
        parameter = self.settings.parameter
        self._delete_trace()
        traces = self._traces()
        # Only several units that are joined into one have more than two ports.
        has_ports = max(parameter[1:]) <= "2" or parameter in traces
        if has_ports and _TRACE not in traces:
            self.instrument.ask_if_known(f"VNA:TRAC:NEW {_TRACE}")
            traces = self._traces()
        if has_ports and _TRACE in traces:
            self._trace = _TRACE
            self.instrument.ask(f"VNA:TRAC:PARAM {_TRACE} {parameter}")
            return
        if parameter not in traces:
            raise InputError(
                f"receiver.parameter: LibreVNA-GUI has no trace named {parameter}, "
                f"only {','.join(traces)}. Add one there."
            )
        self._trace = parameter
        warnings.warn(
            f"LibreVNA-GUI does not take VNA:TRAC:NEW, so your trace {parameter} is read. Whether "
            "it is paused, held, de-embedded or gated could not be checked.",
            stacklevel=1,
        )

    def _delete_trace(self) -> None:
        if self._can_delete and _TRACE in self._traces():
            self.instrument.ask(f"VNA:TRAC:DEL {_TRACE}")

    def sweep(self, sweep: Sweep) -> ComplexArray:
        instrument, link = self.instrument, self.instrument.link
        # SINGLE is ignored while a sweep runs, and *OPC? does not hold back the rest of its line.
        trigger = f"{_STOP};:VNA:ACQ:SINGLE TRUE;*OPC?"
        if (done := link.ask(trigger)) != "1":
            raise link.garbled(done, trigger)
        data, overloaded, unlocked = instrument.ask(
            f"VNA:TRAC:DATA? {self._trace}", "DEV:STA:ADCOVER?", "DEV:STA:UNLO?"
        )
        if is_on(overloaded):
            raise link.fault("is overloaded. Lower receiver.power_dbm, or add an attenuator")
        if is_on(unlocked):
            raise link.fault("has an unlocked synthesiser. Check its reference")
        rows = instrument.numbers(re.sub(r"[\[\]]", "", data), 3 * sweep.points).reshape(-1, 3)
        # With no span, the first column is time.
        may_be_log = not self._is_linear and sweep.start_hz < sweep.stop_hz
        if may_be_log and not np.allclose(rows[:, 0], sweep.frequencies_hz, rtol=1e-7):
            raise link.failure("has a logarithmic sweep. Turn that off in LibreVNA-GUI")
        return rows[:, 1] + 1j * rows[:, 2]

    def tune(self, sweep: Sweep) -> Sweep:
        instrument = self.instrument
        replies = instrument.ask(
            *(f"{header} {value}" for header, value in zip(_SWEEP, sweep, strict=True)),
            *(f"{header}?" for header in _SWEEP),
        )
        found = instrument.numbers(",".join(replies), 3)
        check_swept(instrument.link, sweep[:2], found[:2])
        self.check_points(round(found[2]), sweep)
        self.allow_for(sweep.points)
        calibration = instrument.ask_if_known("VNA:CAL:ACTIVE?")
        self.corrected = not calibration.upper().startswith("NONE") if calibration else None
        return sweep
