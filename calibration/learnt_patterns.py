"""Element patterns as a calibration knows them: the project's own, corrected by readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamhil.lut.array import ElementPatterns, unit_vectors
from beamhil.lut.patterns import frequency_shares
from beamhil.lut.storage import fingerprint
from beamhil.lut.units import ComplexArray, FloatArray

PATTERN_SPREAD = 0.3
"""How far an embedded pattern typically is from an ideal element's."""
_SMOOTH_OVER_RAD = np.radians(25)


def likeness(first: FloatArray, second: FloatArray) -> FloatArray:
    """The correlation of an element's pattern between two sets of unit vectors (Matérn 5/2)."""
    apart = np.sqrt(5 * np.maximum(2 - 2 * first @ second.T, 0)) / _SMOOTH_OVER_RAD
    return (1 + apart + apart**2 / 3) * np.exp(-apart)


@dataclass(frozen=True, eq=False)
class PatternSamples:
    """`values` is frequencies × directions × elements, without the position phase.

    Between samples, the difference from `base` is interpolated as a Gaussian process.
    """

    base: ElementPatterns | None
    frequencies_hz: FloatArray
    directions_deg: FloatArray
    """Rows of azimuth and elevation."""
    values: ComplexArray
    noise: float

    def gain(self, angle_deg: FloatArray, elevation_deg: FloatArray, k: int) -> ComplexArray:
        """Directions × elements at the k-th frequency."""
        near = likeness(unit_vectors(angle_deg, elevation_deg), self._vectors)
        turn, difference = self._coefficients[k]
        base = _gain(self.base, angle_deg, elevation_deg, self.frequencies_hz[k])
        return (base + near @ difference) * np.exp(1j * np.angle(1 + near @ turn))[:, None]

    def doubt(self, angle_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """The rms error of one element's pattern in each direction."""
        near = likeness(unit_vectors(angle_deg, elevation_deg), self._vectors)
        explained = np.sum(near @ self._inverse * near, axis=1)
        return PATTERN_SPREAD * np.sqrt(np.maximum(1 - explained, 0))

    @cached_property
    def _vectors(self) -> FloatArray:
        return unit_vectors(*self.directions_deg.T)

    @cached_property
    def _inverse(self) -> FloatArray:
        nugget = max((self.noise / PATTERN_SPREAD) ** 2, 1e-8) * np.eye(len(self._vectors))
        return np.linalg.inv(likeness(self._vectors, self._vectors) + nugget)

    @cached_property
    def _coefficients(self) -> list[tuple[ComplexArray, ComplexArray]]:
        # An array mounted off the turntable's axis has a common phase that turns faster than the
        # samples can follow. It changes no level, so it is kept apart from what does.
        found = []
        angles, elevations = self.directions_deg.T
        for frequency_hz, values in zip(self.frequencies_hz, self.values, strict=True):
            base = _gain(self.base, angles, elevations, frequency_hz)
            turn = np.exp(1j * np.angle(np.sum(values * base.conj(), axis=1)))
            difference = values / turn[:, None] - base
            found.append((self._inverse @ (turn - 1), self._inverse @ difference))
        return found


@dataclass(frozen=True, eq=False)
class LearntPatterns:
    """`changes` is frequencies × channels: how each differs from the frequency of the states."""

    base: ElementPatterns | None
    frequencies_hz: FloatArray
    changes: ComplexArray
    samples: PatternSamples | None

    @cached_property
    def fingerprint(self) -> str:
        learnt = fingerprint(self.changes, self.samples.values if self.samples else 0)
        return f"{self.base.fingerprint}+{learnt}" if self.base else learnt

    @property
    def span_deg(self) -> tuple[float, float]:
        return self.base.span_deg if self.base else (-180.0, 180.0)

    @property
    def elevation_span_deg(self) -> tuple[float, float]:
        return self.base.elevation_span_deg if self.base else (-90.0, 90.0)

    def gain(
        self, angle_deg: FloatArray, elevation_deg: FloatArray, frequency_hz: float
    ) -> ComplexArray:
        change = change_at(self.frequencies_hz, self.changes, frequency_hz)
        if self.samples is None:
            return _gain(self.base, angle_deg, elevation_deg, frequency_hz) * change
        shares = frequency_shares(self.frequencies_hz, frequency_hz, "The calibration")
        gains = [share * self.samples.gain(angle_deg, elevation_deg, k) for k, share in shares]
        return sum(gains[1:], gains[0]) * change


def change_at(known_hz: FloatArray, changes: ComplexArray, frequency_hz: float) -> ComplexArray:
    """Each channel's value between two frequencies, interpolated in gain and phase."""
    (low, _), *above = frequency_shares(known_hz, frequency_hz, "The calibration")
    if not above:
        return changes[low]
    [(high, share)] = above
    step = changes[high] / changes[low]
    # Cables turn all channels alike, by any amount. Only the differences need be under 180°.
    common = np.exp(1j * np.angle(step.sum()))
    return changes[low] * common**share * (step / common) ** share


def _gain(
    base: ElementPatterns | None,
    angle_deg: FloatArray,
    elevation_deg: FloatArray,
    frequency_hz: float,
) -> ComplexArray:
    if base is None:
        return np.ones((len(angle_deg), 1), dtype=complex)
    return base.gain(angle_deg, elevation_deg, frequency_hz)
