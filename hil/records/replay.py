"""A bench that stores each reading, and that replays stored ones when a run is resumed.

Every step is a function of its readings alone. Fed the stored ones, it asks for the same things
in the same order, and so arrives where it stopped without touching the bench.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from beamhil.drivers.bench import Bench
from beamhil.drivers.protocols import Place, Position, Reading
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.states import Codes
from beamhil.records.events import Incident, Publisher, ReadingTaken, RunEvent, StepStarted
from beamhil.records.store import Record, Row

_REFERENCE_READINGS = 4
_NOISE_READINGS = 8
_SAME_WITHIN = 0.15
"""Of the strongest reference reading: 1.2 dB, or 9° where phase counts."""


class RecordedBench:
    def __init__(self, bench: Bench, record: Record, events: Publisher) -> None:
        self.raw, self._record, self._events = bench, record, events
        self.states, self.basis = bench.states, bench.basis
        self.power_only, self.fixed_at = bench.power_only, bench.fixed_at
        self.readings = 0
        self._stored: Iterator[Row] = iter(())
        # A virtual clock starts again at zero, and time must not run backwards.
        span_s = record.time_span_s()
        self._offset_s = max(span_s[1] - bench.clock.now_s(), 0.0) if span_s else 0.0
        # Readings that an earlier release took say nothing of it, so the whole stays unknown.
        self._knows_correction = record.correction is not None or span_s is None
        bench.on_fault = lambda text: events.publish(Incident(events.step, f"Fault: {text}"))
        events.listeners.append(self._listen)

    def _listen(self, event: RunEvent) -> None:
        """A step starts with whatever readings an earlier attempt at it left."""
        if isinstance(event, StepStarted):
            self._stored = iter(()) if event.step == "resume" else self._record.rows(event.step)

    def read(self, codes: Codes, frequencies_hz: Sequence[float], at: Position | Place) -> Reading:
        self.readings += 1
        row, step = next(self._stored, None), self._events.step
        if row is not None:
            if (row.codes, row.frequencies_hz, row.target) == (codes, tuple(frequencies_hz), at):
                return row.reading
            self._record.set_aside(step, row.id)
            self._events.publish(Incident(step, f"Took another path from reading {row.id} on."))
            self._stored = iter(())
        reading = self.raw.read(codes, frequencies_hz, at)
        if self._offset_s:
            reading = replace(reading, time_s=reading.time_s + self._offset_s)
        if step != "resume":
            self._note_correction(step)
        self._events.publish(ReadingTaken(step, codes, tuple(frequencies_hz), at, reading))
        return reading

    def _note_correction(self, step: str) -> None:
        if not self._knows_correction or (corrected := self.raw.corrected) is None:
            return
        now, so_far = "on" if corrected else "off", self._record.correction
        if so_far is None:
            self._record.correction = now
        elif so_far not in (now, "mixed"):
            self._record.correction = "mixed"
            self._events.publish(Incident(step, f"The VNA's correction went {now}."))

    def require_same_response(self, phase_counts: bool) -> None:
        """Take a few stored readings again, since identities do not show a swapped unit."""
        used = (row for row in self._record.rows() if row.used and row.step != "resume")
        strong = heapq.nlargest(200, used, key=lambda row: abs(row.reading.values[0]))
        if not strong:
            return
        top = strong[0]
        here = {row.codes: row for row in strong if row.target == top.target}

        def change(row: Row) -> ComplexArray:
            then, now = row.reading.values, self.read(row.codes, row.frequencies_hz, row.target)
            return now.values - then if phase_counts else np.abs(now.values) - np.abs(then)

        # The stored readings may be no more than noise, and then they can show nothing.
        noise = np.std([change(top) for _ in range(_NOISE_READINGS)], axis=0, ddof=1).max()
        magnitude = np.abs(top.reading.values).max()
        for row in list(here.values())[:_REFERENCE_READINGS]:
            difference = np.abs(change(row)).max()
            if difference > _SAME_WITHIN * magnitude + 10 * noise:
                raise InputError(
                    f"{self._record.path.parent}: the bench is not as it was: reading {row.id} "
                    "differs when taken again. Put the unit and the cables back, or "
                    "start afresh with --overwrite."
                )
