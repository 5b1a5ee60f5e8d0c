"""The fixed directions in which a search holds the sidelobes of a beam that states no width."""

import numpy as np
from numpy.typing import NDArray

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import Region, mainlobe_deg, off_beam_deg, span, zones
from beamhil.lut.beams.zones import Zone
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.far_field.field import pattern
from beamhil.lut.far_field.outline import predicted_outline

_ROUNDING = 1.01


class HeldSidelobes:
    """All beyond the default half-width, and the sidelobes that peak inside it.

    They are those of the weights that the search starts from, at each frequency. A skirt beyond the
    half-width is held too, so that the beam keeps its width, unless it is above the sidelobes.
    """

    def __init__(
        self, beam: Beam, zone: Zone, step_deg: float, starts: list[tuple[Array, ComplexArray]]
    ) -> None:
        assert zone.lobe_bound
        array, self._beam, self._starts = starts[0][0], beam, starts
        self._width_deg = mainlobe_deg(array, beam)
        self._outlines = [predicted_outline(own, beam, zone.lobe_bound, w) for own, w in starts]
        wide = [one.samples(step_deg) for one in zones(array, beam) if one.kind == "sidelobe"]
        points = np.hstack([*wide, np.empty((2, 0))])
        if (close := self._close_lobes(np.array(zone.samples(step_deg)), step_deg)).size:
            # In the order of azimuth along each row, so that neighbours show a lobe's top.
            points = np.unique(np.hstack([points, close])[::-1], axis=1)[::-1]
        if not points.size:
            points = np.array([[beam.steer_deg], [beam.steer_elevation_deg]])
        self.region = Region(zone.name, zone.kind, zone.limit_db, points[0], points[1])
        """Never empty, since a search needs a figure for every region."""

    def counted(self, angle_deg: FloatArray, elevation_deg: FloatArray) -> NDArray[np.bool_]:
        """Frequencies × directions: which of the region's directions count at each."""
        is_wide = off_beam_deg(self._beam, angle_deg, elevation_deg) >= self._width_deg - 1e-9
        counted = ~np.array([one.holds(angle_deg, elevation_deg) for one in self._outlines])
        for own, start in zip(counted, self._starts, strict=True):
            if (is_wide & ~own).any():
                level = np.abs(pattern(*start, angle_deg, elevation_deg))
                own |= is_wide & (level <= _ROUNDING * level.max(where=own, initial=0.0))
        return counted

    def _close_lobes(self, points: FloatArray, step_deg: float) -> FloatArray:
        """The points inside the half-width and past a minimum, if the level falls again there."""
        beam = self._beam
        off_deg = off_beam_deg(beam, *points)
        inside = (off_deg > 0) & (off_deg < self._width_deg)
        points, off_deg = points[:, inside], off_deg[inside]
        steer = np.array([[beam.steer_deg], [beam.steer_elevation_deg]])
        ends = np.reshape(span(self._starts[0][0]), (2, 2))
        farther = np.clip(points + (points - steer) * step_deg / off_deg, ends[:, :1], ends[:, 1:])
        beyond = ~np.array([one.holds(*points) for one in self._outlines])
        for own, start in zip(beyond, self._starts, strict=True):
            here, there = (np.abs(pattern(*start, *at[:, own])) for at in (points, farther))
            if (here >= there).any():
                return points[:, beyond.any(axis=0)]
        return points[:, :0]
