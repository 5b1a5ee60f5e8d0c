"""Keeping a beam while an interferer is found, nulled, followed and found again.

Every second power reading, or fourth complex one, is a dither.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from beamhil.calibration.tracking.listener import Budget, Listener, Setting
from beamhil.calibration.tracking.nullers import Nuller, peak_vector
from beamhil.calibration.tracking.search import Search
from beamhil.lut.adaptive.likelihood import SourceFit
from beamhil.lut.adaptive.source_filter import OUTLIER, SourceFilter
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import mainlobe_deg, off_beam_deg
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray
from beamhil.lut.hardware.states import Codes

State = Literal["searching", "nulling", "main_lobe", "out_of_reach"]

_ROUNDS, _REPLAYED = 3, 12
_OVER_NOISE = 10.0
_WANTED_SPREADS, _MOST_ERROR = {True: 1.4, False: 2.8}, 0.125
"""What a sidelobe's error may be: in its rms, with phase and without; and against the beam's peak.
Coupled dipoles with no patterns calibrated stay just within both."""
_MAIN_LOBE, _GRATING_LOBE = 10 ** (-10 / 20), 10 ** (-6 / 20)
"""No null is placed where the beam is stronger than the first within its main lobe, or than the
second anywhere. It would cost more than about 1 dB, and move the beam."""
_CHECK_READINGS, _CHECK_SPREADS = 8, 5.0
"""How often a dither is so many standard deviations large, to show that the source is there."""
_DITHER_SPREADS = 1.2
_LEAST_CHECK, _LEAST_DITHER = 0.04, 0.003
"""Against the beam's peak."""
_MOST_STRIKES, _FORGIVEN = 3.0, 0.9
_FADED = 3.0
_MOST_LOBES = 0.3
"""A source whose level changes by the first factor, or whose direction is this unsure, is lost."""
_BRIEF_READINGS, _MOST_BRIEF = 48, 3
"""After so many tracks in a row that are this short, the phases are taken to wander."""


@dataclass(frozen=True)
class CancelStep:
    """One reading. Levels are against what the interferer would give in the beam's peak."""

    reading: int
    """Counted from 1."""
    state: State
    angle_deg: float
    elevation_deg: float | None
    """The strongest interferer's, inferred. While it is sought, the nearest that is known."""
    level_db: float
    """As read; or as inferred, where a source in the main lobe is read with it."""
    unnulled_db: float
    """Inferred, of the wanted beam with no null."""
    loss_db: float
    """Predicted, of the wanted beam's gain."""
    is_dither: bool
    entry: str | None
    """The table's entry or the PROM's row."""
    codes: Codes


class Canceller:
    """`tell` gets each reading as soon as its level is known: a search's when that ends."""

    def __init__(
        self,
        listener: Listener,
        beam: Beam,
        nuller: Nuller,
        budget: Budget,
        tell: Callable[[CancelStep], None],
        has_wanted: bool,
    ) -> None:
        self._listener, self._beam, self._nuller, self._tell = listener, beam, nuller, tell
        self._budget, self.searches, self.round_readings = budget, 0, 0
        self.has_phase = not listener.bench.power_only
        self.held = nuller.quiescent
        """What the board should be left with."""
        array, quiescent = listener.model.array, nuller.quiescent.weights
        self._peak_vector = peak_vector(array, beam, quiescent)
        self._peak = float(abs(self._peak_vector @ quiescent))
        self._mainlobe_deg = mainlobe_deg(array, beam)
        self._last: tuple[FloatArray, ComplexArray, float] | None = None
        """The interferer's direction, its voltage at each element, and its size."""
        self._is_alone = True
        self._has_wanted = has_wanted
        """Whether a wanted source is always allowed for: one was stated, or has been located."""
        self.unseen_db: float | None = None
        """If none is allowed for now, the level against the interferer's that would not show."""
        self.has_signal = False
        """Whether anything has stood out of the calibration's noise."""

    def run(self) -> None:
        """Until `Finished`, or whatever `tell` raises."""
        brief = 0
        while True:
            self.held = self._nuller.quiescent
            if belief := self._search():
                first = self._budget.readings
                self._track(belief)
                brief = (brief + 1) * (self._budget.readings - first < _BRIEF_READINGS)
                self.has_phase &= brief < _MOST_BRIEF

    def _search(self) -> SourceFilter | None:
        """A filter that has seen the search's last readings, if it found a source to null."""
        listener, taken = self._listener, []

        def read(setting: Setting) -> complex:
            taken.append((setting, value := self._budget.read(setting)))
            return value

        search = Search(listener, read, self.has_phase, self._nuller.quiescent, self.searches)
        self.searches, self.round_readings = self.searches + 1, search.round_readings
        state: State = "searching"
        try:
            problem, fit = search.run(_ROUNDS)
            self.has_signal |= np.abs(search.values).max() > _OVER_NOISE * listener.noise_rms
            if not search.is_matched(fit):
                return None
            belief = self._replayed(search, fit, problem.last_offset(fit))
            has_interferer, self.unseen_db = self._note_sources(belief).size, None
            self._has_wanted |= not self._is_alone
            if has_interferer and self._is_alone:
                belief = self._with_wanted(search, fit, belief)
            if not self._note_sources(belief).size:
                state = "main_lobe"
                return None
            return belief
        finally:
            for k, (setting, value) in enumerate(taken, self._budget.readings - len(taken) + 1):
                self._report(k, state, setting, value, is_dither=True)

    def _with_wanted(self, search: Search, fit: SourceFit, belief: SourceFilter) -> SourceFilter:
        """A weak wanted source is much like an error of the interferer's sidelobe, and would be
        cancelled as one. It is taken to be there if that error is more than the others suggest."""
        extra, expected = belief.beyond_model(self._nuller.quiescent.weights)
        in_peak = abs(fit.voltages[0]) * self._peak
        most = min(_WANTED_SPREADS[fit.kind == "complex"] * expected, _MOST_ERROR * in_peak)
        if not self._has_wanted and abs(extra) < most:
            self.unseen_db = _db(most, in_peak)
            return belief
        steer_deg = belief.manifold.row(self._beam.steer_deg, self._beam.steer_elevation_deg)
        (given,) = belief.manifold.at(steer_deg[None]) @ self._nuller.quiescent.weights
        if abs(given) < _GRATING_LOBE * self._peak:
            return belief
        directions_deg = np.vstack([fit.directions_deg, steer_deg])
        voltages = np.append(fit.voltages, extra / given)
        both = replace(fit, directions_deg=directions_deg, voltages=voltages)
        return self._replayed(search, both, 0, pinned=1)

    def _replayed(
        self, search: Search, fit: SourceFit, offset: complex, pinned: int = 0
    ) -> SourceFilter:
        listener = self._listener
        # What the fit left is noise, if it is more than the errors of the states explain.
        sizes = np.linalg.norm(fit.voltages) * np.linalg.norm(self._nuller.quiescent.weights)
        white = math.sqrt(max(2 * fit.white**2 - (2 * listener.state_error * sizes) ** 2, 0))
        noise_rms = max(listener.noise_rms, white, 1e-5 * sizes)
        belief = SourceFilter(
            listener.manifold, fit, noise_rms, max(listener.state_error, 1e-3), pinned
        )
        belief.explain(self._nuller.quiescent.weights, offset)
        for setting, value in [*zip(search.settings, search.values, strict=True)][-_REPLAYED:]:
            belief.step()
            belief.update(setting.weights, value)
        return belief

    def _note_sources(self, belief: SourceFilter) -> IntArray:
        """The sources that may be nulled. The strongest of them, or else of all, is noted."""
        rows_deg, arriving = belief.directions_deg, belief.arriving()
        vectors = np.abs(belief.vectors @ self._nuller.quiescent.weights) / self._peak
        elevation_deg = rows_deg[:, -1] * (belief.manifold.axes - 1)
        is_near = off_beam_deg(self._beam, rows_deg[:, 0], elevation_deg) < self._mainlobe_deg
        is_strong = vectors > (0 if self._beam.stated_mainlobe_deg else _MAIN_LOBE)
        is_refused = (is_near & is_strong) | (vectors > _GRATING_LOBE)
        sources = np.flatnonzero(~is_refused)
        self._is_alone = not (sources.size and is_refused.any())
        first = sources[0] if sources.size else 0
        self._last = rows_deg[first].copy(), arriving[first], abs(belief.voltages[first])
        return sources

    def _track(self, belief: SourceFilter) -> None:
        """Until the interferer is lost, or enters the main lobe."""
        nuller, manifold = self._nuller, belief.manifold
        nuller.prepare()
        levels = np.abs(belief.voltages) + 1e-150
        strikes, count, dithers, is_suspect = 0.0, 0, 0, False
        while True:
            belief.step()
            if not (sources := self._note_sources(belief)).size:
                return
            chosen = nuller.hold(belief, sources, self.held)
            self.held = setting = chosen or nuller.quiescent
            belief.hold(setting.weights)
            count += 1
            is_check = is_suspect or count % _CHECK_READINGS == 0
            if is_dither := is_check or self._needs_dither(belief, count):
                dithers += 1
                source = int(sources[dithers // 2 % len(sources)])
                spread = belief.resolution(setting.weights, source)
                size = spread * (_CHECK_SPREADS if is_check else _DITHER_SPREADS)
                least = (
                    abs(belief.voltages[source])
                    * self._peak
                    * (_LEAST_CHECK if is_check else _LEAST_DITHER)
                )
                setting = nuller.dither(belief, source, setting, max(size, least), dithers)
            value = self._budget.read(setting)
            if is_suspect := belief.update(setting.weights, value) > OUTLIER:
                belief.widen_speeds()
            strikes = _FORGIVEN * strikes + is_suspect
            if not self._is_alone:
                value = belief.received(setting.weights, sources)
            self._report(
                self._budget.readings,
                "nulling" if chosen else "out_of_reach",
                setting,
                value,
                is_dither,
            )
            fading = abs(math.log(abs(belief.voltages[sources[0]]) / levels[sources[0]] + 1e-150))
            rows_deg = belief.directions_deg
            spreads_deg = belief.spreads_deg * np.cos(np.radians(rows_deg))
            if (
                strikes > _MOST_STRIKES
                or fading > math.log(_FADED)
                or spreads_deg[sources[0]].max() > _MOST_LOBES * manifold.lobe_deg
                or np.abs(rows_deg[sources[0]]).max() > 90
            ):
                return

    def _needs_dither(self, belief: SourceFilter, count: int) -> bool:
        return count % (4 if belief.kind == "complex" else 2) == 0

    def _report(
        self, reading: int, state: State, setting: Setting, value: complex, is_dither: bool
    ) -> None:
        if self._last is None:
            return
        direction_deg, arriving, size = self._last
        if not self._is_alone and state in ("searching", "main_lobe"):
            value = complex(arriving @ setting.weights)
        angle_deg, *elevation_deg = direction_deg.round(3).tolist()
        unnulled = complex(arriving @ self._nuller.quiescent.weights)
        self._tell(
            CancelStep(
                reading,
                state,
                angle_deg,
                next(iter(elevation_deg), None),
                _db(value, size * self._peak),
                _db(unnulled, size * self._peak),
                _db(self._peak, complex(self._peak_vector @ setting.weights)),
                is_dither,
                setting.name,
                setting.codes,
            )
        )


def _db(value: complex, reference: complex) -> float:
    return round(20 * math.log10((abs(value) + 1e-150) / (abs(reference) + 1e-150)), 2) + 0.0
