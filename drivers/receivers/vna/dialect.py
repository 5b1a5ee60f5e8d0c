"""What a VNA dialect must do, and the steps that the SCPI makers share."""

import warnings
from abc import ABC, abstractmethod
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from beamhil.drivers.receivers.scpi import Instrument, RefusedError, is_on
from beamhil.drivers.receivers.source import SourceSettings
from beamhil.drivers.receivers.sweeps import Frequencies, check_swept, evenly_spaced
from beamhil.lut.core.size_limits import MAX_FREQUENCIES
from beamhil.lut.core.units import ComplexArray, hz_text

TRACE = "beamhil"
# A corrected reading takes a sweep from each port, and the largest models have four.
_SWEEPS_PER_READING = 4
STEPPED = {"SENS{c}:SWE:GEN": "STEP"}
"""In a ramp, the receiver has moved on by the time that a long path's signal arrives."""


class VnaSettings(SourceSettings):
    dialect: Literal["pna", "ena", "cmt", "znb", "librevna"] | None = None
    """Absent, it follows from `*IDN?`. It also chooses the model that `sim serve` emulates."""
    parameter: Annotated[str, Field(pattern=r"^S[1-9][1-9]$")] = "S21"
    channel: Annotated[int, Field(ge=1, le=200)] = 1
    if_bandwidth_hz: Annotated[float, Field(ge=1, le=1e8)] = 1000.0
    averages: Annotated[int, Field(ge=1, le=10_000)] = 1
    """Sweeps per reading."""

    @property
    def point_s(self) -> float:
        """An IF filter of bandwidth B integrates for about 1/B."""
        return self.averages / self.if_bandwidth_hz


class Dialect(ABC):
    MODELS: ClassVar[str]
    """A pattern for the start of `maker,model`."""

    def __init__(self, instrument: Instrument, settings: VnaSettings) -> None:
        self.instrument = instrument
        self.settings = settings
        self.bandwidth_hz = settings.if_bandwidth_hz

    @abstractmethod
    def remember(self) -> None:
        """Turn the source off, and read the user's settings for `close`."""

    @abstractmethod
    def set_up(self) -> None:
        """Hold the sweep and define the trace. It may be called again at any time."""

    @abstractmethod
    def measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        """Tune if need be, trigger, wait and read."""

    def set_levels(self, power: str, bandwidth: str) -> float:
        """Set the source and the IF bandwidth by these headers, and return the power in dBm."""
        # Bandwidths come in steps, and the instrument takes the nearest or the next.
        wanted_hz = self.settings.if_bandwidth_hz
        self.bandwidth_hz = self.instrument.adjust(bandwidth, wanted_hz, tolerance=0.75 * wanted_hz)
        return self.settings.set_power(self.instrument, power)


class ChannelDialect(Dialect):
    """A VNA with numbered channels and a segment table. `{c}` in a command is the channel.

    The source is off while the sweep is changed, and until its frequencies have been read back.
    """

    BANDWIDTH = "SENS{c}:BAND"
    POWER = "SOUR{c}:POW"
    FORMAT = ("FORM", "ASC,0")
    SWEEP_TIME: ClassVar[str | None] = "SENS{c}:SWE:TIME?"
    HOLD: ClassVar[dict[str, str]]
    """The trigger settings under which only `TRIGGER` starts a sweep."""
    WHERE_KNOWN: ClassVar[dict[str, str]]
    """Settings that only some models have, with the values that a reading needs."""
    CW_TYPE: ClassVar[str | None]
    """The sweep type for one frequency. Without one, that is two points with no span."""
    TRIGGER: ClassVar[str]
    DATA: ClassVar[tuple[str, ...]]
    STIMULUS: ClassVar[str]

    def __init__(self, instrument: Instrument, settings: VnaSettings) -> None:
        super().__init__(instrument, settings)
        self.power_dbm = 0.0
        self._tuned: Frequencies = ()
        self._corrected = False
        self._has_segments: bool | None = None
        self._most_points = MAX_FREQUENCIES
        self._known: dict[str, str] = {}

    @abstractmethod
    def remember_trace(self) -> None: ...

    @abstractmethod
    def define_trace(self) -> None: ...

    @abstractmethod
    def remember_segments(self) -> None: ...

    @abstractmethod
    def segments(self, frequencies_hz: Frequencies) -> list[str]:
        """Commands that make the segment table one point at each frequency."""

    def other_channels(self) -> dict[str, str]:
        """Settings that keep the user's other channels from sweeping. They share the source."""
        return {}

    def spell(self, *commands: str) -> list[str]:
        port = self.settings.parameter[2]
        return [c.format(c=self.settings.channel, port=port) for c in commands]

    def ask(self, *commands: str) -> list[str]:
        return self.instrument.ask(*self.spell(*commands))

    def remember(self) -> None:
        instrument = self.instrument
        instrument.rf_off = ("OUTP OFF", "OUTP?")
        self.ask("OUTP OFF")
        # Each group is put back before the one above it, so the trigger mode comes last.
        instrument.remember(*self.spell(*self.HOLD))
        for header, value in (self.WHERE_KNOWN | self.other_channels()).items():
            (header,) = self.spell(header)
            if found := instrument.ask_if_known(f"{header}?"):
                instrument.on_close(f"{header} {found}")
                self._known[header] = value
        (correction,) = self.spell("SENS{c}:CORR:STAT")
        self._corrected = is_on(instrument.ask_if_known(f"{correction}?") or "0")
        if self._corrected:
            instrument.on_close(f"{correction} ON")
        kept = ["FREQ:STAR", "FREQ:STOP", "SWE:POIN", "AVER:STAT", "SWE:TYPE"]
        kept = ["SENS{c}:" + header for header in (["FREQ:CW"] if self.CW_TYPE else []) + kept]
        instrument.remember(*self.spell(self.FORMAT[0], self.POWER, self.BANDWIDTH, *kept))
        instrument.on_close(*self.spell("SENS{c}:SWE:TYPE LIN"))
        self.remember_trace()

    def set_up(self) -> None:
        self._tuned = ()
        hold = [f"{header} {value}" for header, value in self.HOLD.items()]
        # The instrument's own averaging would mix in sweeps from before the board changed.
        self.ask("OUTP OFF", *hold, "SENS{c}:AVER:STAT OFF", " ".join(self.FORMAT))
        for header, value in self._known.items():
            (found,) = self.ask(f"{header} {value}", f"{header}?")
            if not found.upper().lstrip("+").startswith(value):
                raise self.instrument.link.failure(
                    f"took {header} {value} as {found:.20}. Set that on its front panel"
                )
        self.define_trace()
        self.power_dbm = self.set_levels(*self.spell(self.POWER, self.BANDWIDTH))

    def measure(self, frequencies_hz: Frequencies) -> ComplexArray:
        if (count := len(frequencies_hz)) > (most := self._most_points):
            parts = [frequencies_hz[first : first + most] for first in range(0, count, most)]
            return np.concatenate([self.measure(part) for part in parts])
        is_ready = frequencies_hz == self._tuned or evenly_spaced(frequencies_hz)
        if is_ready or self._borrow_segments():
            return self._sweep(frequencies_hz)
        return np.concatenate([self._sweep((hz,)) for hz in frequencies_hz])

    def _borrow_segments(self) -> bool:
        """Whether the user's segment table could be read, so that it may be overwritten."""
        if self._has_segments is None:
            try:
                self.instrument.prepare(self.remember_segments)
            except RefusedError:
                self._has_segments = False
            else:
                self.instrument.on_close(*self.spell("SENS{c}:SWE:TYPE LIN"))
                self._has_segments = True
        return self._has_segments

    def _sweep(self, frequencies_hz: Frequencies) -> ComplexArray:
        if frequencies_hz != self._tuned and not self._tune(frequencies_hz):
            return self.measure(frequencies_hz)
        # The data are asked for apart, since *OPC? need not hold back the rest of its line.
        self.ask(self.TRIGGER, "*OPC?")
        count = len(self._points(frequencies_hz))
        values = self.instrument.numbers(self.ask(*self.DATA)[0], 2 * count).view(complex)
        return values.reshape(len(frequencies_hz), -1).mean(axis=1)

    def _points(self, frequencies_hz: Frequencies) -> Frequencies:
        lone = len(frequencies_hz) == 1 and not self.CW_TYPE
        return frequencies_hz * 2 if lone else frequencies_hz

    def _tune(self, frequencies_hz: Frequencies) -> bool:
        """False if they are more points than it takes, which `_most_points` then gives."""
        first, self._tuned = not self._tuned, ()
        points_hz = self._points(frequencies_hz)
        instrument = self.instrument
        (reply,) = self.ask("OUTP OFF", *self._stimulus(points_hz))
        found_hz = instrument.numbers(reply)
        if 1 < len(found_hz) < len(points_hz):
            self._most_points = len(found_hz)
            return False
        if len(found_hz) != len(points_hz):
            raise instrument.link.failure(
                f"set {len(found_hz)} points when asked for {len(points_hz)}. Use fewer frequencies"
            )
        check_swept(instrument.link, points_hz, found_hz)
        sweep_s = len(points_hz) / self.bandwidth_hz
        if self.SWEEP_TIME and (told := instrument.ask_if_known(*self.spell(self.SWEEP_TIME))):
            sweep_s = max(sweep_s, instrument.numbers(told, 1)[0])
        instrument.allow(_SWEEPS_PER_READING * sweep_s)
        if self._corrected and not is_on(self.ask("SENS{c}:CORR:STAT?")[0]):
            self._corrected = False
            warnings.warn(
                f"The VNA turned its calibration off for {hz_text(points_hz[0])} to "
                f"{hz_text(points_hz[-1])}. Calibrate it over that range to keep it on.",
                stacklevel=1,
            )
        if first:
            # A held source may rest where it last swept, which was the user's own band.
            self.ask(self.TRIGGER, "*OPC?")
        if not is_on(self.ask("OUTP ON", "OUTP?")[0]):
            raise instrument.link.failure("did not turn its source on")
        self._tuned = frequencies_hz
        return True

    def _stimulus(self, points_hz: Frequencies) -> list[str]:
        """Commands that set the sweep, and one query that reads its frequencies back."""
        if len(points_hz) == 1:
            # The type comes second, since a leftover frequency could turn the calibration off.
            sweep = [f"FREQ:CW {points_hz[0]}", f"SWE:TYPE {self.CW_TYPE}", "SWE:POIN 1"]
            return ["SENS{c}:" + command for command in [*sweep, "FREQ:CW?"]]
        if evenly_spaced(points_hz):
            ends = [f"FREQ:STAR {points_hz[0]}", f"FREQ:STOP {points_hz[-1]}"]
            sweep = ["SWE:TYPE LIN", *ends, f"SWE:POIN {len(points_hz)}"]
            return [*("SENS{c}:" + command for command in sweep), self.STIMULUS]
        table = self.segments(points_hz)
        return ["SENS{c}:SWE:TYPE LIN", *table, "SENS{c}:SWE:TYPE SEGM", self.STIMULUS]


class NamedTraceDialect(ChannelDialect):
    """A VNA whose traces have names, so that one can be added beside the user's."""

    WHERE_KNOWN = STEPPED
    CATALOG: ClassVar[str]
    DEFINE: ClassVar[str]
    """Followed by the trace's name and the parameter."""
    DATA = (f"CALC{{c}}:PAR:SEL '{TRACE}'", "CALC{c}:DATA? SDATA")

    def others_among(self, numbers: list[str]) -> list[int]:
        found = self.instrument.numbers(",".join(numbers))
        return [round(number) for number in found if number != self.settings.channel]

    def remember_trace(self) -> None:
        (select,) = self.spell("CALC{c}:PAR:SEL")
        selected = self.instrument.ask_if_known(f"{select}?") or ""
        if selected.strip("'\"") not in ("", TRACE):
            self.instrument.on_close(f"{select} {selected}")
        self.instrument.on_close(self._delete_trace)

    def define_trace(self) -> None:
        self._delete_trace()
        self.ask(f"{self.DEFINE} '{TRACE}','{self.settings.parameter}'", self.DATA[0])

    def _delete_trace(self) -> None:
        names = self.ask(self.CATALOG)[0].strip("'\"").split(",")[::2]
        if TRACE in (name.lower() for name in names):
            self.ask(f"CALC{{c}}:PAR:DEL '{TRACE}'")
