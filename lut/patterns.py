"""Embedded element patterns along one cut, interpolated with the position phase taken out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamhil.lut.errors import InputError
from beamhil.lut.storage import fingerprint
from beamhil.lut.units import ComplexArray, FloatArray, hz_text

_SLACK_DEG = 1e-6


def frequency_shares(
    known_hz: FloatArray, frequency_hz: float, source: str
) -> list[tuple[int, float]]:
    """The samples, and their shares, that interpolate linearly to a frequency within them."""
    nearest = int(np.argmin(np.abs(known_hz - frequency_hz)))
    if abs(known_hz[nearest] - frequency_hz) <= 1e-6 * frequency_hz:
        return [(nearest, 1.0)]
    if not known_hz[0] < frequency_hz < known_hz[-1]:
        covered = " to ".join(dict.fromkeys(hz_text(f) for f in known_hz[[0, -1]]))
        raise InputError(
            f"{source}: has data at {covered}, not at {hz_text(frequency_hz)}. "
            "Change the frequency, or give data that cover it."
        )
    above = int(np.searchsorted(known_hz, frequency_hz))
    share = float((frequency_hz - known_hz[above - 1]) / (known_hz[above] - known_hz[above - 1]))
    return [(above - 1, 1 - share), (above, share)]


@dataclass(frozen=True, eq=False)
class CutPatterns:
    """`values` is frequencies × angles × elements, without the position phase. Axes ascend."""

    frequencies_hz: FloatArray
    angles_deg: FloatArray
    values: ComplexArray
    source: str = "patterns"

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.frequencies_hz, self.angles_deg, self.values)

    @property
    def span_deg(self) -> tuple[float, float]:
        return float(self.angles_deg[0]), float(self.angles_deg[-1])

    @property
    def elevation_span_deg(self) -> tuple[float, float]:
        return 0.0, 0.0

    @cached_property
    def _splines(self) -> list[Any]:
        from scipy.interpolate import CubicSpline

        return [CubicSpline(self.angles_deg, values) for values in self.values]

    def gain(
        self, angle_deg: FloatArray, elevation_deg: FloatArray, frequency_hz: float
    ) -> ComplexArray:
        low, high = self.span_deg
        outside = (angle_deg < low - _SLACK_DEG) | (angle_deg > high + _SLACK_DEG)
        if outside.any():
            raise InputError(
                f"{self.source}: covers {low:g}° to {high:g}°, not {angle_deg[outside][0]:g}°. "
                "Keep beams and limits within the data, or give data that cover them."
            )
        if np.any(np.abs(elevation_deg) > _SLACK_DEG):
            raise InputError(
                f"{self.source}: is one cut at elevation 0°, so it says nothing about other "
                "elevations. Give patterns over the sphere, such as an HFSS .ffd set."
            )
        shares = frequency_shares(self.frequencies_hz, frequency_hz, self.source)
        return np.sum([share * self._splines[k](angle_deg) for k, share in shares], axis=0)
