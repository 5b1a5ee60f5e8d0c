"""A beam's limits as levels in each direction, to draw beside a pattern."""

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import judged_zones
from beamhil.lut.core.units import ComplexArray, FloatArray, to_db
from beamhil.lut.far_field.directivity import factor_near
from beamhil.lut.far_field.outline import predicted_outline


def limit_levels_db(
    array: Array,
    beam: Beam,
    weights: ComplexArray,
    angle_deg: FloatArray,
    elevation_deg: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The ceiling and the floor against the peak, NaN where there is none. Nulls are left out."""
    ceiling_db, floor_db = np.full((2, len(angle_deg)), np.nan)
    for zone in judged_zones(array, beam):
        if zone.limit_db is None or zone.kind == "null":
            continue
        holds = zone.holds(angle_deg, elevation_deg)
        if zone.lobe_bound:
            outline = predicted_outline(array, beam, zone.lobe_bound, weights)
            holds &= ~outline.holds(angle_deg, elevation_deg)
        factor = factor_near(zone, array, beam, weights, angle_deg, elevation_deg)
        own_db = np.where(holds, zone.limit_db + to_db(factor), np.nan)
        if zone.kind == "floor":
            floor_db = np.fmax(floor_db, own_db)
        else:
            ceiling_db = np.fmin(ceiling_db, own_db)
    return ceiling_db, floor_db
