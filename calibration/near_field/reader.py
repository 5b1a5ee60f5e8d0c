"""Readings at places on a scanner's plane, with the bench's drift taken out.

After each row the probe returns to the middle, where one strong setting is read again. Every
reading is divided by those tie readings, interpolated in time. A row over which they jump is read
again. Rows all run one way, against backlash, so the middle is on the way back.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from beamhil.calibration.acquisition.sequences import random_sequence
from beamhil.drivers.protocols import CENTRE, BenchProtocol, Place
from beamhil.lut.core.errors import BenchError, DriftError
from beamhil.lut.core.units import ComplexArray, FloatArray, Progress
from beamhil.lut.hardware.states import Codes
from beamhil.lut.near_field.plane import Plane
from beamhil.lut.near_field.regridding import MOST_OFF_STEPS

TIE_READINGS, _MIXTURES = 8, 16
_NOISE_POWER = 4.0
"""The most that two readings' noise gives as the mean square of their difference, over σ²."""
_TRIES = 3
_UNSTEADY = 25.0
"""Times the earlier ties' variance."""
_CLEAR = 10.0
"""A tie's mean must be this many times its own noise."""
_DB_PER_NEPER = 20 / np.log(10)


class PlaneReadings(NamedTuple):
    values: ComplexArray
    """Frequencies × codes × places (V)."""
    places_mm: FloatArray
    """As the scanner reported them."""


class PlaneReader:
    """All its readings are on the scale of its first tie."""

    def __init__(
        self,
        bench: BenchProtocol,
        plane: Plane,
        frequencies_hz: Sequence[float],
        most_jump_db: float,
        progress: Progress,
    ) -> None:
        self.bench, self.plane, self.frequencies_hz = bench, plane, frequencies_hz
        self._most_jump_db, self._progress = most_jump_db, progress
        self._mixtures = random_sequence(bench.states, _MIXTURES, seed=11).listed()
        self._mixed = self._at(CENTRE, self._mixtures, 1)[1]
        self._reference = self._mixtures[int(np.abs(self._mixed).min(axis=1).argmax())]
        self._variances: list[FloatArray] = []
        self._bends: list[FloatArray] = []
        self._step: ComplexArray | None = None
        self._time_s, self._first = self._tie()
        self._last, self.jump_db = self._first, 0.0
        """The largest change of level over a row that was kept."""

    @property
    def noise_rms(self) -> FloatArray:
        """Of one reading (V), at each frequency."""
        # An instrument that rounds its replies can repeat exactly.
        return np.maximum(np.sqrt(np.mean(self._variances, axis=0)), 1e-7 * np.abs(self._first))

    @property
    def drift_error(self) -> FloatArray:
        """The rms relative error of a row, from how far each tie is from its neighbours' mean."""
        return np.sqrt(np.mean(np.square(self._bends or [0 * self.noise_rms]), axis=0))

    @property
    def seed(self) -> int:
        """From the noise of the readings: another in each run, and the same when one is resumed."""
        return int(100 * np.sum(np.abs(self._first) / self.noise_rms))

    def channel_change(self) -> FloatArray:
        """The channels' rms relative change since this was last asked, less what they all share."""
        before, self._mixed = self._mixed, self._at(CENTRE, self._mixtures, 1)[1]
        power = np.sum(np.abs(before) ** 2, axis=0)
        common = np.sum(self._mixed * before.conj(), axis=0) / power
        square = np.mean(np.abs(self._mixed / common - before) ** 2, axis=0)
        return np.sqrt(np.maximum(square - _NOISE_POWER * self.noise_rms**2, 0) * _MIXTURES / power)

    def level_now(self) -> FloatArray:
        """The source's level over that at the first tie."""
        return np.abs(self._tie()[1] / self._first)

    def read(
        self,
        places_mm: FloatArray,
        listed: Sequence[Codes] | Callable[[int], Sequence[Codes]],
        label: str,
        averages: int = 1,
    ) -> PlaneReadings:
        """The `listed` codes at each place. A function gives those for a place's index."""
        levels = np.round(places_mm[:, 1] / self.plane.step_mm[1] + 0.25)
        order = np.lexsort((places_mm[:, 0], levels))
        # Short rows share a tie.
        rows = np.array_split(order, -(-len(order) // self.plane.points[0]))
        reached_mm, found, done = places_mm.copy(), [], 0
        for row in rows:
            for tried in range(1, _TRIES + 1):
                taken = []
                for k in row.tolist():
                    own = listed(k) if callable(listed) else listed
                    times_s, values, reached_mm[k] = self._at(
                        Place(*places_mm[k].tolist()), own, averages
                    )
                    taken.append((times_s, values))
                    self._progress(label, done + len(taken), len(order))
                times_s, values = (np.array(part) for part in zip(*taken, strict=True))
                if (drift := self._drift_at(times_s)) is not None:
                    found.append(values / drift)
                    break
                if tried == _TRIES:
                    raise DriftError(
                        f"The reading in the middle of the plane jumped by more than "
                        f"verify.max_drift_db ({self._most_jump_db:g}), or as much in phase, over "
                        f"{_TRIES} tries of one row. Check the source, the probe's cable and the "
                        "board's supply, and that the scanner does not lose steps."
                    )
            done += len(row)
        return PlaneReadings(np.concatenate(found)[order.argsort()].T, reached_mm)

    def _at(
        self, place: Place, listed: Sequence[Codes], averages: int
    ) -> tuple[FloatArray, ComplexArray, Place]:
        read = [
            self.bench.read(codes, self.frequencies_hz, place)
            for codes in listed
            for _ in range(averages)
        ]
        reached = read[0].place or place
        if not (np.abs(np.subtract(reached, place)) / self.plane.step_mm <= MOST_OFF_STEPS).all():
            raise BenchError(
                f"The scanner was sent to x = {place.x_mm:g} mm, y = {place.y_mm:g} mm, and "
                f"reports x = {reached.x_mm:g} mm, y = {reached.y_mm:g} mm. Check its travel "
                "and its scale."
            )
        values = np.array([one.values for one in read]).reshape(len(listed), averages, -1)
        return np.array([one.time_s for one in read[::averages]]), values.mean(axis=1), reached

    def _tie(self) -> tuple[float, ComplexArray]:
        """One in which a reading dropped out is taken again."""
        usual = np.median(self._variances, axis=0) if self._variances else np.inf
        for left in reversed(range(_TRIES)):
            times_s, values, _ = self._at(CENTRE, [self._reference] * TIE_READINGS, 1)
            mean, variance = values.mean(axis=0), values.var(axis=0, ddof=1)
            is_clear = (np.abs(mean) > _CLEAR * np.sqrt(variance / TIE_READINGS)).all()
            is_usual = (variance <= _UNSTEADY * usual + (1e-3 * np.abs(mean)) ** 2).all()
            if is_clear and (is_usual or not left):
                self._variances.append(variance)
                return float(times_s.mean()), mean
        raise DriftError(
            "There is no steady signal with the probe in the middle of the plane. Check the "
            "source and the cables, and that the receiver is locked to the source."
        )

    def _drift_at(self, times_s: FloatArray) -> ComplexArray | None:
        """Take the next tie, and give the drift since the first. `None` if it jumped."""
        began_s, before = self._time_s, self._last
        self._time_s, self._last = self._tie()
        step = np.log(self._last / before)
        noise = 4 * self.noise_rms / np.abs(self._last) * (2 / TIE_READINGS) ** 0.5
        if (_DB_PER_NEPER * (np.abs(step) - noise) > self._most_jump_db).any():
            self._step = None
            return None
        if self._step is not None:
            self._bends.append(np.abs(step - self._step) / 2)
        self._step = step
        self.jump_db = max(self.jump_db, _DB_PER_NEPER * float((np.abs(step.real) - noise).max()))
        part = (times_s[..., None] - began_s) / max(self._time_s - began_s, 1e-9)
        return before / self._first * np.exp(part * step)
