"""A cut, and the choices that pick one out of a file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.schema import FrequencyHz, Schema
from beamhil.lut.core.units import Basis, FloatArray, from_db, to_db
from beamhil.lut.far_field.cut_metrics import CutFigures, arc, cut_figures

_TOLERANCE_DEG = 1e-6


class CutChoice(Schema):
    """What settles an ambiguous file. An error from `read_cut` names the field to set."""

    angle: str | None = None
    """A column's title, or its number from 1."""
    level: str | None = None
    """Likewise, or a real and an imaginary column as in `2+j3`."""
    angle_unit: Literal["deg", "rad"] | None = None
    level_unit: Literal["db", "voltage", "power"] | None = None
    where: dict[str, str | float] = Field(default_factory=dict)
    """Only rows with these values in these columns are read."""
    frequency_hz: FrequencyHz | None = None
    parameter: str = "S21"
    """For network files, and tables with a column for each S-parameter."""
    steer_deg: float | None = Field(None, ge=-90, le=90)
    """This and the next two are for the sum of a file's embedded patterns."""
    spacing_mm: float | None = Field(None, gt=0, le=1e6)
    position_phase: bool | None = None


@dataclass(frozen=True, eq=False)
class Cut:
    """Levels along one angle, in any order and with any reference."""

    angle_deg: FloatArray
    level_db: FloatArray
    source: str = "cut"
    basis: Basis | Literal["unknown"] = "unknown"
    name: str | None = None
    """The beam's name, if the file gives it."""
    frequency_hz: float | None = None
    is_dbi: bool = False
    along: Literal["azimuth", "elevation"] = "azimuth"
    other_deg: float = 0.0
    """The angle that stays fixed: the elevation of a cut along azimuth."""
    notes: tuple[str, ...] = ()
    """Everything that was assumed in reading it."""
    is_downward: bool = False
    """The angle is the negative of the elevation, as a downtilt is."""
    phi_deg: float | None = None
    """The plane of a cut along θ, if the file gives it."""

    __repr__ = brief_repr

    @cached_property
    def figures(self) -> CutFigures:
        return cut_figures(self.angle_deg, self.level_db)

    @cached_property
    def samples(self) -> tuple[FloatArray, FloatArray]:
        """Angles that ascend around 0°, and their levels. A full circle reaches past ±180°."""
        angles, levels, closed = arc(self.angle_deg, self.level_db)
        if not closed:
            return angles - 360 * round((angles[0] + angles[-1]) / 720), levels
        angles = (angles + 180) % 360 - 180
        order = np.argsort(angles)
        angles = np.concatenate([[angles.max() - 360], angles[order], [angles.min() + 360]])
        return angles, np.pad(levels[order], 1, mode="wrap")

    @property
    def span_deg(self) -> tuple[float, float]:
        low, high = self.samples[0][[0, -1]].tolist()
        return (-180.0, 180.0) if high - low > 360 else (low, high)

    def directions(self, angle_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The azimuths and elevations of these angles along the cut."""
        other = np.full_like(angle_deg, self.other_deg)
        return (angle_deg, other) if self.along == "azimuth" else (other, angle_deg)

    def level_at(self, angle_deg: ArrayLike, widest_gap_deg: float = 360) -> FloatArray:
        """Levels between the samples, and NaN beyond them or within a wider gap.

        The voltage is interpolated, which never makes a null deeper than dB would.
        """
        angles, levels = self.samples
        wanted = np.asarray(angle_deg, dtype=float)
        above = np.searchsorted(angles, wanted).clip(1, len(angles) - 1)
        low, high = angles[above - 1], angles[above]
        known = (low <= wanted) & (wanted <= high) & (high - low <= widest_gap_deg)
        known |= np.minimum(np.abs(wanted - low), np.abs(wanted - high)) < _TOLERANCE_DEG
        peak_db = levels.max()
        voltage = np.interp(wanted, angles, from_db(levels - peak_db).real)
        return np.where(known, peak_db + to_db(voltage), np.nan)
