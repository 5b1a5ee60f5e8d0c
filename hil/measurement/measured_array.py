"""The measured model of the array: the pattern of any of the table's codes, and how far it holds.

If channel n gives xₙ (V) at the probe, and rₙ is its measured pattern over that at the probe,

    F = Σₙ xₙ·rₙ.

The expanded uncertainty is the sum of bounds on the patterns between their samples, on the
channels' drift while those were read, on a field that follows no codes and on an error that all
states share; and, at k = 4, of the random errors of the states and the samples.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.acquisition.sampler import CodeSequence
from beamhil.calibration.model.aperture_patterns import AperturePatterns
from beamhil.calibration.model.calibration import Calibration
from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.finite_range import spherical_wave
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.measurement.electronic_scan import as_divisor
from beamhil.measurement.interpolation import COVERAGE
from beamhil.measurement.table_states import ChannelFit

_UNKNOWN = 2.0
"""Times all channels in phase: so uncertain that a check there stays open, and is read."""


class Manifold(NamedTuple):
    """Directions × elements as the probe would see them, and each direction's √v."""

    steering: ComplexArray
    deviation: FloatArray
    is_known: NDArray[np.bool_]
    """False beyond the samples, where no bound holds."""


@dataclass(frozen=True, eq=False)
class MeasuredArray:
    """At the frequency of `array`, which the calibration has."""

    array: Array
    calibration: Calibration
    fit: ChannelFit
    probe: Position
    distance_m: float | None

    def manifold(self, directions_deg: FloatArray) -> Manifold:
        angles, elevations = directions_deg.T
        steering = self._patterns.exact_gain(angles, elevations, self._index)
        steering *= self.array.position_phase(angles, elevations)
        steering *= spherical_wave(self.array, (angles, elevations), self.distance_m)
        patterns = self._patterns
        return Manifold(
            steering, patterns.deviation(directions_deg), patterns.covers(directions_deg)
        )

    def fields(self, codes: CodeSequence, manifold: Manifold) -> tuple[ComplexArray, FloatArray]:
        """F and its expanded uncertainty (V), as codes × directions."""
        fit, at = self.fit, self.calibration.frequencies[self._index]
        steering, contributions = manifold.steering.T, fit.contributions(codes)
        # One stuck channel is the constant at the probe.
        contributions[:, self._stuck] += fit.response.offset
        weights = contributions / self._seen
        bound = np.outer(self._patterns.error_scale(weights, self._index), manifold.deviation)
        bound += np.abs((weights * self._drift) @ steering)
        bound += (at.pattern_residue or 0.0) * np.abs(fit.response.channels).sum()
        bound += fit.shared * np.abs(weights) @ np.abs(steering)
        bound += np.outer(_UNKNOWN * np.abs(contributions).sum(axis=1), ~manifold.is_known)
        stronger = np.maximum(np.linalg.norm(contributions, axis=1) / fit.norm, 1)
        turned = np.sqrt(np.mean(np.abs(manifold.steering / self._seen) ** 2, axis=1))
        # A sample is a ratio of two that have noise.
        sampled = np.sqrt(2) * self._patterns.noise * np.linalg.norm(weights, axis=1)
        random = np.hypot(fit.random * np.outer(stronger, turned), sampled[:, None])
        return weights @ steering, bound + COVERAGE / np.sqrt(2) * random

    def level_ratios(self, direction: Position) -> tuple[FloatArray, float]:
        """|rₙ|, and a bound on the relative error of a sum of them."""
        manifold = self.manifold(np.array([direction]))
        ratios = manifold.steering[0] / self._seen
        cophased = np.abs(self.fit.response.channels) * np.sign(ratios).conj() / self._seen
        error = self._patterns.error_scale(cophased[None], self._index)[0] * manifold.deviation[0]
        error += abs((cophased * self._drift) @ manifold.steering[0])
        error /= max(abs(cophased @ manifold.steering[0]), 1e-300)
        return np.abs(ratios), float(error if manifold.is_known[0] else 1)

    @cached_property
    def _patterns(self) -> AperturePatterns:
        patterns = self.calibration.samples(self.array)
        assert isinstance(patterns, AperturePatterns)
        return patterns

    @cached_property
    def _index(self) -> int:
        return int(np.abs(self.calibration.frequencies_hz - self.array.frequency_hz).argmin())

    @cached_property
    def _drift(self) -> ComplexArray:
        return np.asarray(self.calibration.frequencies[self._index].pattern_drift)

    @cached_property
    def _stuck(self) -> list[int]:
        return [n for n, own in enumerate(self.calibration.channels) if own.status == "stuck"]

    @cached_property
    def _seen(self) -> ComplexArray:
        return as_divisor(self.manifold(np.array([self.probe])).steering[0])
