"""Three ways to keep a null on a source: all channels, an edge PROM's rows, and a notch table."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from beamhil.calibration.tracking.listener import Listener, Setting
from beamhil.lut.adaptive.null_steering import nulled, rounded_in_null
from beamhil.lut.adaptive.source_filter import SourceFilter
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import lobe_width_deg, mainlobe, regions
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray
from beamhil.lut.hardware.states import Codes
from beamhil.lut.quantisation.constellation import Constellation

_GOLDEN_RATIO = 0.618034
_STIFFNESS = 30.0
"""How much harder a null pulls than the beam's shape does."""
_KEPT = 0.3
"""And the beam's own nulls and notches, against an interferer's."""
_GAIN = 4.0
"""And its gain and phase, so that a null is made by phase where there is no gain to spare."""
_LARGEST_DITHER, _DEEPEST_DITHER = 0.6, 0.2
"""Of one channel's weight: its change, and the fall of its magnitude."""


class Nuller(Protocol):
    @property
    def quiescent(self) -> Setting:
        """The wanted beam, with no null."""

    @property
    def prepare(self) -> Callable[[], None]:
        """Called after a search, which loaded codes of its own."""

    def hold(self, belief: SourceFilter, sources: IntArray, held: Setting) -> Setting | None:
        """The best for these sources, strongest first. `None` if it has nothing for them."""

    def dither(
        self, belief: SourceFilter, source: int, held: Setting, size: float, count: int
    ) -> Setting:
        """Another than `held`, in which the source gives about `size` volts more."""


class AllChannels:
    """It keeps the beam's own nulls and notches as far as its channels allow."""

    def __init__(self, listener: Listener, beam: Beam, quiescent: Setting) -> None:
        model, self._listener, self.quiescent = listener.model, listener, quiescent
        self._constellation = Constellation.of(model.states, model.array.failed, beam.phase_only)
        self._phase_only = beam.phase_only or model.states.gain_steps == 1
        self._live = np.flatnonzero(self._constellation.live)
        size = np.abs(quiescent.weights)
        self._most = size if self._phase_only else np.maximum(self._constellation.full_scale, size)
        self._random = np.random.default_rng(0)
        self._kept = _KEPT * _own_nulls(listener, beam)
        main = peak_vector(model.array, beam, quiescent.weights)
        self._main = _GAIN * main / np.linalg.norm(main)

    def prepare(self) -> None:
        """Nothing but codes is sent."""

    def hold(self, belief: SourceFilter, sources: IntArray, held: Setting) -> Setting:
        arriving, live, quiescent = belief.arriving()[sources], self._live, self.quiescent.weights
        rows = np.vstack([arriving / np.sqrt(np.mean(np.abs(arriving[0]) ** 2)), self._kept])
        targets: ComplexArray = np.append(np.zeros(len(arriving), complex), self._kept @ quiescent)
        ideal = quiescent.copy()
        stiff = np.vstack([_STIFFNESS * rows, self._main])
        wanted = np.append(_STIFFNESS * targets, self._main @ quiescent)
        # What dead and stuck channels give is there whatever the others do.
        wanted -= stiff @ quiescent - stiff[:, live] @ quiescent[live]
        limits = self._most[live], self._phase_only
        ideal[live] = nulled(quiescent[live], stiff[:, live], wanted, *limits)
        known = held.weights, belief.held_errors(), self._listener.state_error
        weights = rounded_in_null(self._constellation, ideal, rows, targets, *known)
        return self._changed(held, weights, np.flatnonzero(weights != held.weights))

    def dither(
        self, belief: SourceFilter, source: int, held: Setting, size: float, count: int
    ) -> Setting:
        """A large one takes several channels, in quadrature, so that it tells the direction too."""
        weights, arriving = held.weights.copy(), belief.arriving()[source]
        usable = self._live[np.abs(weights[self._live]) > 0.2 * np.abs(weights).max()]
        each = _DEEPEST_DITHER * np.abs(arriving * weights)[usable].mean()
        number = min(math.ceil(size / each), max(len(usable) // 4, 2))
        moved = self._random.permutation(usable)[:number]
        for k, n in enumerate(moved):
            turns = _GOLDEN_RATIO * count + k % 2 / 4
            wanted = size / len(moved) * math.sqrt(min(number, 2)) * np.exp(2j * np.pi * turns)
            change = wanted / (arriving[n] * weights[n] + 1e-300)
            # Outwards there may be no state left.
            change *= (-1 if change.real > 0 else 1) * min(1, _LARGEST_DITHER / abs(change))
            change = complex(max(change.real, -_DEEPEST_DITHER), change.imag)
            near = self._constellation.channels[n].nearest(weights[[n]] * np.exp(change), 2)[0]
            weights[n] = near[-1] if near[0] == weights[n] else near[0]
        return self._changed(held, weights, moved)

    def _changed(self, held: Setting, weights: ComplexArray, channels: IntArray) -> Setting:
        """The weights are the states' own values, so that an unchanged one compares as equal."""
        gain, phase = list(held.codes.gain), list(held.codes.phase)
        for n in channels:
            index = int(self._constellation.channels[n].index(weights[[n]])[0])
            gain[n], phase[n] = divmod(index, self._constellation.phase_steps)
        return Setting(Codes(tuple(gain), tuple(phase)), weights)


def peak_vector(array: Array, beam: Beam, weights: ComplexArray) -> ComplexArray:
    """The steering vector of the main lobe's peak."""
    lobe = mainlobe(array, beam)
    vectors = array.response(lobe.angle_deg, lobe.elevation_deg)
    return vectors[np.abs(vectors @ weights).argmax()]


def _own_nulls(listener: Listener, beam: Beam) -> ComplexArray:
    """Rows that span the steering vectors of the beam's nulls and notches, to −30 dB."""
    array = listener.model.array
    found = [
        r for r in regions(array, beam, lobe_width_deg(array) / 4) if r.kind in ("null", "notch")
    ]
    if not found:
        return np.zeros((0, array.elements), dtype=complex)
    vectors = np.vstack([array.response(own.angle_deg, own.elevation_deg) for own in found])
    vectors /= np.sqrt(np.mean(np.abs(vectors) ** 2, axis=1, keepdims=True))
    _, values, rows = np.linalg.svd(vectors, full_matrices=False)
    return (values[:, None] * rows)[values > 0.03 * values[0]]


@dataclass(frozen=True, eq=False)
class Stored:
    """Settings that a table holds. `choose` gives the place of the one for a direction, if any."""

    quiescent: Setting
    settings: Sequence[Setting]
    choose: Callable[[FloatArray], int | None]
    prepare: Callable[[], None]

    @cached_property
    def weights(self) -> ComplexArray:
        """Those of `settings` and then of `quiescent`, as rows."""
        return np.array([own.weights for own in (*self.settings, self.quiescent)])

    def hold(self, belief: SourceFilter, sources: IntArray, held: Setting) -> Setting | None:
        place = self.choose(belief.directions_deg[sources[0]])
        return None if place is None else self.settings[place]

    def dither(
        self, belief: SourceFilter, source: int, held: Setting, size: float, count: int
    ) -> Setting:
        """One of the few that come nearest to that size, each in its turn."""
        changes = np.abs((self.weights - held.weights) @ belief.arriving()[source])
        misses = np.abs(np.log(changes / size + 1e-300))
        few = np.argsort(misses, kind="stable")[: min(3, len(misses) - 1)]
        place = few[count % len(few)]
        return self.settings[place] if place < len(self.settings) else self.quiescent


def in_lobes(lobes_deg: FloatArray) -> Callable[[FloatArray], int | None]:
    """The first of some rows of a low and a high azimuth that holds a direction, as in firmware."""

    def choose(direction_deg: FloatArray) -> int | None:
        holds = (lobes_deg[:, 0] <= direction_deg[0]) & (direction_deg[0] <= lobes_deg[:, 1])
        return int(holds.argmax()) if holds.any() else None

    return choose


def nearest_of(rejected_deg: FloatArray, reach_deg: float) -> Callable[[FloatArray], int | None]:
    """The nearest of some rows of an azimuth and an elevation, if it is within reach."""
    vectors, least = unit_vectors(*rejected_deg.T), np.cos(np.radians(reach_deg))

    def choose(direction_deg: FloatArray) -> int | None:
        cosines = vectors @ unit_vectors(*direction_deg)
        return int(cosines.argmax()) if cosines.max() >= least else None

    return choose
