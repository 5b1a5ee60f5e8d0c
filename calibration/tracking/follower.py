"""Keeping the beam on a source, by monopulse or by sequential lobing.

A receiver with an input for each half of the array gives the phase ψ between them in one reading,
and Im(Δ/Σ) = tan(ψ/2). Any other reads a beam on each side of the source, and takes the log of the
ratio of the two. Either figure, less the model's and over the model's slope, is the angle's error.
An alpha-beta filter smooths it, and leads a source that moves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamhil.calibration.tracking.listener import Budget, Listener, Setting
from beamhil.calibration.tracking.search import Search
from beamhil.lut.arrays.array import Array
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db
from beamhil.lut.hardware.states import Codes

_ALPHA, _BETA = 0.5, 0.1
_SQUINT_LOBES = 0.25
"""It costs a uniform beam 0.9 dB."""
_LOST, _MOST_MISSES = 10 ** (-9 / 20), 3
"""A source that is this much weaker than it was found, so many times in a row, is sought afresh."""
_CHECK_UPDATES, _DIFFERENCE = 16, 0.55
"""How often lobing reads a difference beam, and the most that it may give of the sum beam. At a
sidelobe's peak, and for crosstalk, it gives about 1."""
_LEAST_BASELINE = 0.25
"""Between the halves' centres, over the array's width."""


@dataclass(frozen=True)
class FollowStep:
    """One update, all inferred from its readings."""

    reading: int
    """How many have been taken."""
    angle_deg: float
    elevation_deg: float | None
    error_deg: float
    """How far the source was from the beam."""
    level_db: float
    """The source's, against the calibration's source."""
    codes: Codes
    """The beam on the source."""


def monopulse_sides(array: Array, halves: tuple[int, ...] | None) -> FloatArray | None:
    """For each input, +1 if its half lies towards +x, or else −1. `None` if they are mingled."""
    if not halves or len(set(halves)) < 2:
        return None
    x = array.positions_m[:, 0]
    baseline = np.mean(x, where=np.equal(halves, 1)) - np.mean(x, where=np.equal(halves, 0))
    is_apart = abs(baseline) > _LEAST_BASELINE * np.ptp(x)
    return np.sign(baseline) * np.array([-1.0, 1.0]) if is_apart else None


class Follower:
    """The beam keeps the magnitudes of `taper`. Of several sources, it takes the one nearest to
    `wanted_deg`, and after that to where it last was."""

    def __init__(
        self,
        listener: Listener,
        taper: Setting,
        wanted_deg: FloatArray,
        budget: Budget,
        tell: Callable[[FollowStep], None],
    ) -> None:
        self._listener, self._budget, self._tell = listener, budget, tell
        self._sizes, self._direction_deg = np.abs(taper.weights), wanted_deg
        self.held, self.searches = taper, 0
        halves = listener.bench.halves
        has_halves = monopulse_sides(listener.model.array, halves) is not None
        self.method: Literal["monopulse", "lobing"] = (
            "monopulse" if has_halves and listener.manifold.axes == 1 else "lobing"
        )
        self._halves = np.equal(halves or (), [[0], [1]])
        self.is_locked = False

    def run(self) -> None:
        """Until `Finished`, or whatever `tell` raises."""
        listener, manifold = self._listener, self._listener.manifold
        while True:
            search = Search(
                listener, self._budget.read, not listener.bench.power_only, None, self.searches
            )
            self.searches += 1
            problem, fit = search.run(2)
            if search.is_matched(fit):
                fits = [fit, *(own for k in range(len(fit)) for own in problem.aliases(fit, k))]
                rows_deg = np.vstack([own.directions_deg for own in fits])
                nearest = manifold.lobes_apart(rows_deg, self._direction_deg).argmin()
                levels = np.abs(np.concatenate([own.voltages for own in fits]))
                self._track(rows_deg[nearest], levels[nearest])

    def _track(self, direction_deg: FloatArray, found_level: float) -> None:
        manifold, speed_deg = self._listener.manifold, 0 * direction_deg
        measure = self._monopulse if self.method == "monopulse" else self._lobing
        least, most_deg = max(found_level * _LOST, self._noise), manifold.lobe_deg / 2
        misses, updates = 0, 0
        while misses < _MOST_MISSES:
            direction_deg = np.clip(direction_deg + speed_deg, manifold.low_deg, manifold.high_deg)
            error_deg, level = measure(direction_deg)
            step_deg = np.clip(error_deg, -most_deg, most_deg)
            is_due = self.method == "lobing" and (misses or updates % _CHECK_UPDATES == 0)
            if level < least or (is_due and not self._is_in_null(direction_deg + step_deg, level)):
                misses, self.is_locked = misses + 1, False
                continue
            misses, updates, self.is_locked = 0, updates + 1, True
            self._direction_deg = direction_deg = direction_deg + _ALPHA * step_deg
            speed_deg = speed_deg + _BETA * step_deg
            self.held = self._beams(direction_deg[None])[0]
            angle_deg, *elevation_deg = direction_deg.round(3).tolist()
            error = error_deg[0] if manifold.axes == 1 else np.linalg.norm(error_deg)
            figures = round(float(error), 3), round(float(to_db(level)), 2)
            where = angle_deg, next(iter(elevation_deg), None)
            self._tell(FollowStep(self._budget.readings, *where, *figures, self.held.codes))

    def _is_in_null(self, direction_deg: FloatArray, level: float) -> bool:
        """Of each axis's difference beam. Lobing would as well hold a sidelobe on a source."""
        listener, (beam,) = self._listener, self._beams(direction_deg[None])
        positions = listener.model.array.positions_m[:, : listener.manifold.axes].T
        offsets_m = positions - np.average(positions, 1, self._sizes, keepdims=True)
        signs = np.sign(offsets_m) * (np.abs(offsets_m) > 0.02 * np.ptp(positions))
        peak = abs(listener.manifold.at(direction_deg[None])[0] @ beam.weights)
        sizes = (abs(self._budget.read(own)) for own in listener.nearest(beam.weights * signs))
        return all(size < _DIFFERENCE * level * peak for size in sizes)

    @property
    def _noise(self) -> float:
        """The level of a source that stands 10 dB out of the noise."""
        return 3 * self._listener.noise_rms / self._sizes.sum()

    def _beams(self, directions_deg: FloatArray) -> list[Setting]:
        vectors = self._listener.manifold.at(directions_deg)
        return self._listener.nearest(self._sizes * np.exp(-1j * np.angle(vectors)))

    def _expected(
        self, weights: ComplexArray, at_deg: FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """What rows of weights give for a unit source, and the slopes of its log: axes × rows."""
        (vector,), (slopes,) = self._listener.manifold.with_slopes(at_deg[None])
        given = weights @ vector + 1e-150
        return given, slopes @ weights.T / given

    def _monopulse(self, direction_deg: FloatArray) -> tuple[FloatArray, float]:
        (beam,) = self._beams(direction_deg[None])
        values = self._budget.read_halves(beam)
        given, slopes = self._expected(self._halves * beam.weights, direction_deg)
        first, second = values / given
        error_rad = np.angle(second * first.conjugate())
        level = abs(values.sum() / given.sum())
        return error_rad / (slopes[:, 1] - slopes[:, 0] + 1e-9j).imag, float(level)

    def _lobing(self, direction_deg: FloatArray) -> tuple[FloatArray, float]:
        manifold = self._listener.manifold
        squints_deg = np.diag(
            _SQUINT_LOBES * manifold.lobe_deg / np.maximum(np.cos(np.radians(direction_deg)), 0.3)
        )
        beams = self._beams(np.vstack([direction_deg + squints_deg, direction_deg - squints_deg]))
        values = np.abs([self._budget.read(beam) for beam in beams])
        given, slopes = self._expected(np.array([beam.weights for beam in beams]), direction_deg)
        logs, axes = np.log(values / np.abs(given) + 1e-150), manifold.axes
        matrix = (slopes[:, :axes] - slopes[:, axes:]).real.T
        return np.linalg.lstsq(matrix, logs[:axes] - logs[axes:])[0], math.exp(logs.mean())
