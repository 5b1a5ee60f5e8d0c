"""Where the antenna is, from the field on a plane alone.

A wave (u, v, w) that crosses the plane at x left the depth d at x − d·u/w. So the field's second
moment about its centroid is a parabola in d, and is least at the waist:

    d = (cov(x, u/w) + cov(y, v/w)) / (var(u/w) + var(v/w)).

For an aperture in phase, or steered, the waist is the aperture. A negative d shows a phase that
rises with distance.
"""

import numpy as np

from beamhil.lut.arrays.array import normal_cosine
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.near_field.transform import Transform

_LEAST_W, _NEARLY = 0.5, 0.98
_EDGE = 0.18
"""The aperture ends 15 dB below its peak."""


def waist_mm(transform: Transform, fields: ComplexArray) -> float:
    """d, over any leading axes too."""
    (u, v), (x_mm, y_mm) = transform.cosines, transform.plane.axes_mm
    w = normal_cosine(u, v[:, None])
    spectrum, counted = transform.spectrum(fields), w > _LEAST_W
    power = np.abs(spectrum) ** 2 * counted
    totals = np.maximum(power.sum(axis=(-2, -1), keepdims=True), 1e-300)
    covariance = variance = 0.0
    for cosine, at_mm in ((u, x_mm), (v[:, None], y_mm[:, None])):
        tangent = cosine / np.maximum(w, _LEAST_W)
        tangent = tangent - (power * tangent).sum(axis=(-2, -1), keepdims=True) / totals
        moment = (spectrum.conj() * transform.spectrum(fields * at_mm)).real
        covariance += float(np.sum(moment * tangent * counted))
        variance += float(np.sum(power * tangent**2))
    return covariance / max(variance, 1e-300)


def aperture_ends_mm(transform: Transform, field: ComplexArray) -> FloatArray:
    """Axes × (low, high): the box around the strong part of the back-projected field."""
    axes_mm = [np.linspace(own[0], own[-1], 2 * len(own) - 1) for own in transform.plane.axes_mm]
    face = np.abs(transform.aperture(field, *axes_mm))
    strong = face >= _EDGE * face.max()
    return np.array([own[strong.any(axis=k)][[0, -1]] for k, own in enumerate(axes_mm)])


def best_centre_mm(transform: Transform, field: ComplexArray, usual_mm: FloatArray) -> FloatArray:
    """Where a box of the aperture's size holds the most power. The first of `usual_mm` that does
    nearly as well is taken, since a taper leaves the box some play."""
    axes_mm = [np.linspace(own[0], own[-1], 4 * len(own) - 3) for own in transform.plane.axes_mm]
    power, found = np.abs(transform.aperture(field, *axes_mm)) ** 2, []
    for k, (along_mm, ends_mm) in enumerate(zip(axes_mm, transform.plane.aperture_mm, strict=True)):
        tried_mm, half_mm = np.append(usual_mm[:, k], along_mm), np.ptp(ends_mm) / 2
        sums = np.cumsum(power.sum(axis=k))
        held = np.interp(tried_mm + half_mm, along_mm, sums) - np.interp(
            tried_mm - half_mm, along_mm, sums
        )
        good = held >= _NEARLY * held.max()
        is_usual = good[: len(usual_mm)].any()
        found.append(tried_mm[good.argmax()] if is_usual else np.median(tried_mm[good]))
    return np.array(found)
