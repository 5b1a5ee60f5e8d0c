"""Finding the design level at which a taper meets the sidelobe limit.

The margin, the tolerance and the steps of the search are empirical.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.units import FLOOR_DB, ComplexArray
from beamhil.lut.far_field.main_lobe import designed_mainlobe_deg
from beamhil.lut.far_field.prediction import predict
from beamhil.lut.synthesis.solvers.windows import MARGIN_DB, SHALLOWEST_DB, Taper

_TOLERANCE_DB = 0.15
_SCAN_STEP_DB = 3.0


def sidelobes_db(array: Array, beam: Beam, weights: ComplexArray) -> float:
    """The level that the verdict will find."""
    bare = beam.model_copy(update={"notches": (), "nulls": ()})
    bare = bare.with_default_mainlobe(designed_mainlobe_deg(array, beam, weights))
    levels = [found.value for found in predict(array, bare, weights) if found.kind == "sidelobe"]
    return max(levels, default=FLOOR_DB)


def fitted(
    array: Array, beam: Beam, taper: Taper, weights_of: Callable[[Taper], ComplexArray]
) -> Taper:
    """`taper` at the mildest design level that leaves `MARGIN_DB`, or else at its best.

    With `mainlobe_deg` and no `sidelobe_db`, that is the lowest sidelobes for the width.
    """
    if not taper.is_adjustable or (beam.sidelobe_db is None and beam.mainlobe_deg is None):
        return taper
    target_db = max((beam.sidelobe_db or FLOOR_DB) - MARGIN_DB, taper.deepest_db)

    @cache
    def level_db(candidate: Taper) -> float:
        return sidelobes_db(array, beam, weights_of(candidate))

    # On a regular array the level follows the depth one for one, and a few corrections suffice.
    guess = taper.at(target_db)
    for _ in range(4):
        if abs(level_db(guess) - target_db) < _TOLERANCE_DB:
            return guess
        guess = taper.at(guess.level_db + target_db - level_db(guess))

    from scipy.optimize import minimize_scalar

    def shortfall_db(design_db: float) -> float:
        # The slope breaks ties in favour of the milder taper, which has more gain.
        return max(level_db(taper.at(design_db)), target_db) - 0.02 * design_db

    # Only a stated main lobe is a reason to taper less than the limit asks.
    mildest_db = taper.at(
        SHALLOWEST_DB if beam.mainlobe_deg else target_db + 2 * MARGIN_DB
    ).level_db
    scan_db = np.arange(mildest_db, max(target_db - 20, taper.deepest_db) - 1, -_SCAN_STEP_DB)
    best_db = min(scan_db, key=shortfall_db)
    near = best_db - _SCAN_STEP_DB, min(best_db + _SCAN_STEP_DB, mildest_db)
    refined = minimize_scalar(shortfall_db, bounds=near, options={"xatol": 0.05})
    return taper.at(min(best_db, refined.x, key=shortfall_db))
