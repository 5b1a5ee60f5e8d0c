"""A search for sources: rounds of coded readings, until plane waves explain them.

With phase, a round is a Hadamard matrix of signs, with one row more than there are channels. From
power it is twice as long: random phases, then a beam at each likely direction, then beams on the
flanks of each source. About a beam that must stay, the signs turn each channel by only a little,
and half of the channels are lowered by a little, which tells a source from its mirror image.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from beamhil.calibration.acquisition.sequences import hadamard
from beamhil.calibration.tracking.listener import Listener, Setting
from beamhil.lut.adaptive.likelihood import SourceFit
from beamhil.lut.adaptive.source_fit import SourceProblem
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray

_FEWEST_ROWS = 12
_AIMED, _FLANKS = 4, 6
"""Readings at likely directions, and on the flanks of the sources."""
_FLANK_LOBES = {1: [[0.55], [0.45], [0.65]], 2: [[0.7, 0], [0, 0.7], [0.5, 0.5]]}
_DITHER_RAD, _DITHER_GAIN = math.radians(15), 0.9
"""Together they cost a beam 0.75 dB."""
_EXPLAINED, _MATCHED = 0.04, 0.15
"""`SourceFit.unexplained` at which a search ends, and at which it counts. Dithers are nearer to
the errors of the states, so they may leave twice as much. Empirical."""
_REPEATS = 4


@dataclass(eq=False)
class Search:
    """With `around`, every reading keeps that beam. Another `seed` gives other codes."""

    listener: Listener
    read: Callable[[Setting], complex]
    has_phase: bool
    """It ends if the readings' phases wander, as when a source is not locked to the receiver."""
    around: Setting | None = None
    seed: int = 0
    readings: int = 0
    settings: list[Setting] = field(default_factory=list)
    values: list[complex] = field(default_factory=list)

    @property
    def round_readings(self) -> int:
        return len(self._signs) * (2 - self.has_phase)

    def run(self, rounds: int) -> tuple[SourceProblem, SourceFit]:
        """Up to this many rounds. The fit may be a poor one: see `is_matched`."""
        random = np.random.default_rng([self.seed, 17])
        for _ in range(rounds):
            self._round(random)
            problem = self._problem()
            fit = problem.solve()
            is_pinned = self.has_phase or len(self.values) >= len(fit) * self.round_readings
            if len(fit) and fit.unexplained < self._slack * _EXPLAINED and is_pinned:
                break
            if self.has_phase and self._phase_wanders():
                self.has_phase = False
        return problem, fit

    def is_matched(self, fit: SourceFit, noise_rms: float = 0.0) -> bool:
        """Whether there are sources, and they are most of what stands out of this noise."""
        noise = max(noise_rms, self.listener.noise_rms) ** 2
        return len(fit) > 0 and (fit.unexplained - self._slack * _MATCHED) * fit.power < 1.5 * noise

    def repeated(self) -> tuple[bool, float]:
        """Read some codes again: whether anything comes through the array, and the noise."""
        order, listener = np.argsort(np.abs(self.values)), self.listener
        settings = [self.settings[k] for k in order[[-1, len(order) // 2, 0]]]
        settings += listener.nearest(np.zeros((1, listener.model.states.channels), complex))
        again = np.abs([[self._read(own) for own in settings] for _ in range(_REPEATS)])
        (high, _, low, off), variance = again.mean(axis=0), again.var(axis=0, ddof=1)
        # Student's t with 6 degrees of freedom: noise exceeds it once in 5,000 times.
        follows_codes = high - low > 7 * np.sqrt((variance[0] + variance[2]) / _REPEATS)
        follows_gain = np.abs(self.values).max() > 10 * max(off, listener.noise_rms)
        return bool(follows_codes or follows_gain), float(np.sqrt(2 * variance[:3].mean()))

    def _read(self, setting: Setting) -> complex:
        self.readings += 1
        return self.read(setting)

    @property
    def _slack(self) -> int:
        return 1 if self.around is None else 2

    def _phase_wanders(self) -> bool:
        strongest = int(np.abs(self.values).argmax())
        first = self.values[strongest]
        change = max(abs(self._read(self.settings[strongest]) - first) for _ in range(2))
        return change > max(0.3 * abs(first), 5 * self.listener.noise_rms)

    def _problem(self) -> SourceProblem:
        weights = np.array([setting.weights for setting in self.settings])
        listener, values = self.listener, np.array(self.values)
        known = self.has_phase, listener.noise_rms, listener.state_error, self.around is not None
        return SourceProblem(listener.manifold, weights, values, *known)

    @cached_property
    def _signs(self) -> IntArray:
        channels = self.listener.model.states.channels
        return hadamard(max(channels + 1, _FEWEST_ROWS))[:, 1 : channels + 1]

    def _take(self, weights: ComplexArray) -> None:
        for setting in self.listener.nearest(weights):
            self.values.append(self._read(setting))
            self.settings.append(setting)

    def _round(self, random: np.random.Generator) -> None:
        states, full_scale = self.listener.model.states, self.listener.constellation.full_scale
        signs = np.vstack([random.permutation(self._signs, 1) for _ in range(2 - self.has_phase)])
        if self.around is not None:
            self._take(self.around.weights * self._dithers(signs, random))
        elif states.phase_steps == 1:
            self._take(states.circles(states.top_gain)[:, 0] * (signs > 0))
        elif self.has_phase:
            self._take(full_scale * signs * np.exp(2j * np.pi * random.random(states.channels)))
        else:
            turns = random.random((len(signs) - _AIMED - _FLANKS, states.channels))
            self._take(full_scale * np.exp(2j * np.pi * turns))
            self._aim(self._problem().likely_deg(_AIMED))
            self._aim(self._flanks_deg(self._problem().solve()))

    def _aim(self, directions_deg: FloatArray) -> None:
        vectors = self.listener.manifold.at(directions_deg)
        self._take(self.listener.constellation.full_scale * np.exp(-1j * np.angle(vectors)))

    def _flanks_deg(self, fit: SourceFit) -> FloatArray:
        """Beside the sources, where a beam's level changes fastest with their direction."""
        manifold = self.listener.manifold
        centres_deg = fit.directions_deg if len(fit) else self._problem().likely_deg(2)
        steps = np.array(_FLANK_LOBES[manifold.axes])
        flanks_deg = [
            own_deg + side * step * manifold.lobe_deg / np.maximum(np.cos(np.radians(own_deg)), 0.4)
            for step in steps
            for own_deg in centres_deg
            for side in (-1, 1)
        ]
        return np.clip(flanks_deg[:_FLANKS], manifold.low_deg, manifold.high_deg)

    def _dithers(self, signs: IntArray, random: np.random.Generator) -> ComplexArray:
        """A coarse shifter turns fewer channels, by a whole step."""
        count = signs.shape[1]
        step_rad = min(2 * np.pi / self.listener.model.states.phase_steps, np.pi)
        depth_rad = max(_DITHER_RAD, step_rad)
        turned = max(count * (1 - math.cos(_DITHER_RAD)) / (1 - math.cos(depth_rad)), 1)
        ranks = random.permuted(np.tile(np.arange(count), (2, len(signs), 1)), axis=2)
        gains = np.where(ranks[0] < count // 2, _DITHER_GAIN, 1)
        return gains * np.exp(1j * depth_rad * signs * (ranks[1] < turned))
