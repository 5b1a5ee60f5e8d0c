"""The trim of a table: it shares what it learns between beams, and reads only those in doubt."""

from collections.abc import Callable

from beamhil.calibration.result import Calibration
from beamhil.calibration.settings import TrimSettings
from beamhil.calibration.trimming.loop import BeamTrim
from beamhil.calibration.trimming.reader import Reader
from beamhil.calibration.trimming.watch import Watch
from beamhil.drivers.protocols import Rig
from beamhil.lut.array import Array
from beamhil.lut.limits import limit_frequencies_hz
from beamhil.lut.states import States
from beamhil.lut.table import Entry

_TRUSTED_AFTER = 2
"""Beams in a row that read as expected, after which the beliefs may stand in for readings."""


class Trimmer:
    def __init__(
        self,
        rig: Rig,
        array: Array,
        states_at: Callable[[float], States],
        calibration: Calibration,
        settings: TrimSettings,
    ) -> None:
        self._array, self._settings = array, settings
        self._reader = Reader(rig, array, states_at, calibration)
        self._agreed = 0

    def trimmed(self, entry: Entry) -> Entry:
        beam, reader = entry.beam, self._reader
        rejects = beam.notches or beam.nulls or beam.masks or beam.sidelobe_db
        if self._settings.readings == 0 or not rejects:
            return entry
        beliefs = [reader.belief(f) for f in limit_frequencies_hz(self._array, beam)]
        watch = Watch(beliefs, beam, entry.codes, self._settings.margin_db)
        trim = BeamTrim(reader, watch, self._settings.readings)
        if self._agreed < _TRUSTED_AFTER or not trim.infer():
            surprises = reader.surprises
            trim.run()
            if trim.steps:
                self._agreed = self._agreed + 1 if reader.surprises == surprises else 0
        return entry.model_copy(
            update={
                "gain_codes": trim.best.gain,
                "phase_codes": trim.best.phase,
                "trim": (*entry.trim, *trim.steps),
            }
        )
