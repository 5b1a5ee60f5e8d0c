"""A probe's response P to a co-polar plane wave that travels along (u, v, w). It is 1 on axis.

An ideal probe along y reads E_y, which is √(1 − v²) of a wave whose field lies in the plane of y
and its direction. A probe along x is the same with u and v exchanged.

An open-ended a × b waveguide, with the propagation constant β of TE₁₀ in units of k, has

    P = cos(k·a·u/2)/(1 − (k·a·u/π)²) · sinc(b·v/λ) · (e·w·sin²φ + h·cos²φ)/√(1 − v²).

Its E-plane factor is e = (1 + β·w)/(1 + β). In the H plane, integrating the aperture's electric
field alone gives w, and both fields give (w + β)/(1 + β). h is their mean. A real guide's rim
carries currents that neither has, so P is given an uncertainty that holds them both.
"""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamhil.lut.arrays.array import ElementPatterns, normal_cosine
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.schema import ProjectPath, Schema
from beamhil.lut.core.units import ComplexArray, FloatArray, hz_text, wavelength_mm

_WAVEGUIDE_ERROR = 0.4
"""Relative, times 1 − w: 1 dB at 45°."""
_LEAST = 0.02
"""Keeps a direction in the probe's null finite. Its noise then says that nothing is known."""
SideMm = Annotated[float, Field(ge=0.01, le=2000)]


class ProbeSettings(Schema):
    """Keys of `[scanner]`, and options of `nearfield`. With neither probe, it is ideal."""

    polarisation: Literal["x", "y"] = "y"
    """The axis of the probe's electric field."""
    waveguide_mm: tuple[SideMm, SideMm] | None = None
    """An open-ended waveguide's broad and narrow inner sides, such as [22.86, 10.16] for WR-90."""
    probe_pattern: ProjectPath | None = None
    """Its far field as mounted, in its own axes: z towards the array, and y up."""
    accuracy_mm: Annotated[float, Field(ge=0, le=100)] = 0.03
    """How far the probe may ripple about its reported place, across the plane or out of it."""

    @model_validator(mode="after")
    def _one_probe(self) -> Self:
        if self.waveguide_mm and self.probe_pattern:
            raise ValueError("waveguide_mm and probe_pattern are two probes. Give one")
        if self.waveguide_mm and self.waveguide_mm[0] < self.waveguide_mm[1]:
            raise ValueError("waveguide_mm has the broad side first, such as [22.86, 10.16]")
        return self


@dataclass(frozen=True, eq=False)
class Probe:
    settings: ProbeSettings
    pattern: ElementPatterns | None = None
    """What `settings.probe_pattern` holds."""

    @property
    def text(self) -> str:
        kind = "an ideal point dipole"
        if sides_mm := self.settings.waveguide_mm:
            kind = f"an open-ended waveguide of {sides_mm[0]:g} × {sides_mm[1]:g} mm"
        elif path := self.settings.probe_pattern:
            kind = f"as in {path.name}"
        return f"{kind}, polarised along {self.settings.polarisation}"

    def gain(self, u: FloatArray, v: FloatArray, frequency_hz: float) -> ComplexArray:
        """P, for visible directions."""
        w = normal_cosine(u, v)
        found: ComplexArray | FloatArray
        if self.pattern is not None:
            found = self._from_pattern(self.pattern, u, v, w, frequency_hz)
        else:
            across, along = (u, v) if self.settings.polarisation == "y" else (v, u)
            found = np.sqrt(np.maximum(1 - along**2, 1e-12)) + 0 * w
            if sides_mm := self.settings.waveguide_mm:
                found = _waveguide(sides_mm, across, along, w, frequency_hz) / found
        return np.where(np.abs(found) > _LEAST, found, _LEAST) + 0j

    def relative_error(self, w: FloatArray) -> FloatArray:
        return _WAVEGUIDE_ERROR * (1 - w) * bool(self.settings.waveguide_mm)

    def require_covers(self, directions_deg: FloatArray, frequencies_hz: list[float]) -> None:
        """Refuse a probe that is not known in these directions, or at these frequencies."""
        for frequency_hz in frequencies_hz:
            self.gain(np.zeros(1), np.zeros(1), frequency_hz)
        if self.pattern is None or not len(directions_deg):
            return
        seen_deg = directions_deg * [1, -1]
        low, high = np.transpose([self.pattern.span_deg, self.pattern.elevation_span_deg])
        if (seen_deg < low - 1e-6).any() or (seen_deg > high + 1e-6).any():
            across, up = np.ceil(np.abs(seen_deg).max(axis=0))
            raise InputError(
                f"{self.settings.probe_pattern}: the scan needs the probe's pattern to "
                f"±{across:g}° in azimuth and ±{up:g}° in elevation. Give one that reaches so far."
            )

    @staticmethod
    def _from_pattern(
        pattern: ElementPatterns, u: FloatArray, v: FloatArray, w: FloatArray, frequency_hz: float
    ) -> ComplexArray:
        """The probe is half a turn about y from the array, so the wave comes from (u, −v, w)."""
        angles_deg = np.degrees(np.arctan2(u, w))
        elevations_deg = np.broadcast_to(-np.degrees(np.arcsin(v.clip(-1, 1))), w.shape)
        found = pattern.gain(
            np.append(angles_deg.clip(*pattern.span_deg), 0),
            np.append(elevations_deg.clip(*pattern.elevation_span_deg), 0),
            frequency_hz,
        )[:, 0]
        if abs(found[-1]) <= _LEAST * np.abs(found).max():
            raise InputError("The probe's pattern has a null on its axis. Give its co-polar field.")
        return (found[:-1] / found[-1]).reshape(w.shape)


def _waveguide(
    sides_mm: tuple[float, float],
    across: FloatArray,
    along: FloatArray,
    w: FloatArray,
    frequency_hz: float,
) -> FloatArray:
    broad, narrow = np.array(sides_mm) / wavelength_mm(frequency_hz)
    if broad <= 0.5:
        raise InputError(
            f"A waveguide {sides_mm[0]:g} mm wide is cut off at {hz_text(frequency_hz)}. Give its "
            "inner sides in millimetres, the broad one first."
        )
    beta = np.sqrt(1 - (0.5 / broad) ** 2)
    # The transform of a half cosine, with no pole.
    shape = np.pi / 4 * (np.sinc(broad * across + 0.5) + np.sinc(broad * across - 0.5))
    e_plane, h_plane = (1 + beta * w) / (1 + beta), (w + (w + beta) / (1 + beta)) / 2
    sine_squared = along**2 / np.maximum(across**2 + along**2, 1e-18)
    blend = e_plane * w * sine_squared + h_plane * (1 - sine_squared)
    return shape * np.sinc(narrow * along) * blend
