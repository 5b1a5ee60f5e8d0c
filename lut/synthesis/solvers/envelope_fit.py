"""The taper that meets an envelope. Too mild a one leaves sidelobes above it, and too deep a one
widens the main lobe into it, so the margin rises with the depth and then falls.
"""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.beams.beam import Beam
from beamhil.lut.core.units import ComplexArray, to_db
from beamhil.lut.far_field.prediction import judge
from beamhil.lut.far_field.worst_case import find_extremes
from beamhil.lut.synthesis.solvers.windows import MARGIN_DB, SHALLOWEST_DB, Taper

_TOLERANCE_DB = 0.15
_STEPS_DB = (0.5, 6.0)
_WORSE_DB = 3.0
"""A deeper taper that loses this much of the best margin ends the search. Empirical."""


def fitted_to_envelope(
    array: Array, beam: Beam, tapers: Iterable[Taper], weights_of: Callable[[Taper], ComplexArray]
) -> Taper:
    """The first of `tapers` that can leave `MARGIN_DB`, at its mildest; else the best of all."""

    @cache
    def margin_db(taper: Taper) -> float:
        return _least_margin_db(array, beam, weights_of(taper))

    found = []
    for taper in tapers:
        found.append(_mildest(taper, margin_db) if taper.is_adjustable else taper)
        if margin_db(found[-1]) > MARGIN_DB - _TOLERANCE_DB:
            break
    return max(found, key=margin_db)


def _mildest(taper: Taper, margin_of: Callable[[Taper], float]) -> Taper:
    def short_db(design_db: float) -> float:
        return MARGIN_DB - margin_of(taper.at(design_db))

    # Sidelobes follow the design level one for one at most, so these steps skip no good level.
    tried = [float(SHALLOWEST_DB)]
    while (last_db := short_db(tried[-1])) > _TOLERANCE_DB:
        if last_db > min(map(short_db, tried)) + _WORSE_DB or tried[-1] <= taper.deepest_db:
            break
        tried.append(tried[-1] - float(np.clip(last_db, *_STEPS_DB)))
    else:
        return taper.at(tried[-1])

    from scipy.optimize import minimize_scalar

    def cost(design_db: float) -> float:
        # The slope breaks ties in favour of the milder taper, which has more gain.
        return short_db(design_db) - 0.02 * design_db

    best = int(np.argmin([cost(design_db) for design_db in tried]))
    near = tried[min(best + 1, len(tried) - 1)], tried[max(best - 1, 0)]
    refined = minimize_scalar(cost, bounds=near, options={"xatol": 0.05})
    return taper.at(min(tried[best], refined.x, key=cost))


def _least_margin_db(array: Array, beam: Beam, weights: ComplexArray) -> float:
    """Under the envelope and the sidelobe limit. A piece that is not judged counts too."""
    bare = beam.model_copy(update={"notches": (), "nulls": (), "masks": ()})
    views = find_extremes(array, bare, weights)
    margins_db = [
        zone.limit_db - float(to_db(view.worst_point(k)[2] / view.reference(k)))
        for view in views
        for k, zone in enumerate(view.zones)
        if zone.limit_db is not None
    ]
    if beam.tolerance:
        # The errors have been allowed for, so they need no margin on top.
        with_errors = [one for one in judge(views, bare, weights) if one.kind == "tolerance"]
        margins_db += [(one.margin or 0.0) + MARGIN_DB - 2 * _TOLERANCE_DB for one in with_errors]
    return min(margins_db, default=np.inf)
