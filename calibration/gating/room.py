"""What a survey found in the room. Every gate follows from this alone, so a record can hold it."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from beamhil.lut.core.schema import FrequencyHz, Schema
from beamhil.lut.core.size_limits import MAX_FREQUENCIES
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray

Points = Annotated[int, Field(ge=2, le=MAX_FREQUENCIES)]
Positive = Annotated[float, Field(gt=0)]
Power = Annotated[float, Field(ge=0)]
MOST_RESOLUTIONS = 100
"""How long the antenna's own response may last, in units of 1/span."""
_DECAYS = 6.0
"""Time constants in which ringing falls by 52 dB."""


class Room(Schema):
    """Delays count from the direct path. Levels are relative to all channels in phase there."""

    sweep_hz: tuple[FrequencyHz, FrequencyHz]
    delay_s: float
    """Of the direct path, with the cables."""
    flat_s: Positive
    """The aperture and the channels spread the direct path by this much, either way."""
    own_s: Positive
    """What arrives within this of it is the antenna's own. The rest is the room."""
    decay_s: Power = 0.0
    """The time constant of the elements' resonance, whose ringing is the antenna's own too."""
    equaliser: Annotated[tuple[tuple[float, float], ...], Field(min_length=1)]
    """Chebyshev coefficients, as [re, im], that flatten the response common to all channels."""
    peak: Positive
    """All channels in phase, in volts, in the middle of the band."""
    noise: Positive
    """The rms noise of one point."""
    arrivals: tuple[tuple[float, Power, Power], ...]
    """Each one's delay (s), its power, and the part of that which a null does not share."""
    points: tuple[Points, Points]
    """Of a gated reading, and of the sweep that checks it for aliasing."""
    aliasing: Power = 0.0
    """By how much those two sweeps disagreed, if by more than the arrivals explain."""
    precursor: tuple[float, float] | None = None
    """The delay (s) and level (dB) of an earlier arrival that follows the codes."""
    profile: tuple[tuple[float, float, float], ...] = ()
    """For plots: delay (ns), and the levels (dB) that follow the codes and that do not."""
    plane_mm: Positive | None = None
    """On a scanner, the plane's distance. The direct path grows as the probe leaves the middle."""

    @model_validator(mode="after")
    def _can_be_gated(self) -> Self:
        if not (0 < self.end_s * self.span_hz <= MOST_RESOLUTIONS and self.flat_s <= self.own_s):
            raise ValueError("its band and its delays do not fit each other")
        return self

    @property
    def span_hz(self) -> float:
        return self.sweep_hz[1] - self.sweep_hz[0]

    @property
    def end_s(self) -> float:
        """When the antenna's response has died away."""
        return max(self.own_s, self.flat_s + _DECAYS * self.decay_s)

    @property
    def blind_m(self) -> float:
        """The excess path within which an echo may go unseen and ungated."""
        return LIGHT_M_PER_S * (self.end_s + self.flat_s + 1 / self.span_hz)

    def sweep(self, points: int) -> FloatArray:
        """In whole hertz, as instruments take them, and never outside the band."""
        return np.rint(np.linspace(np.ceil(self.sweep_hz[0]), np.floor(self.sweep_hz[1]), points))

    def correction(self, frequencies_hz: FloatArray) -> ComplexArray:
        """The factor that takes the common delay and ringing out of a sweep."""
        offsets_hz = frequencies_hz - sum(self.sweep_hz) / 2
        terms = np.array(self.equaliser) @ np.array([1, 1j])
        flat = np.polynomial.chebyshev.chebval(2 * offsets_hz / self.span_hz, terms)
        return flat * np.exp(2j * np.pi * offsets_hz * self.delay_s)
