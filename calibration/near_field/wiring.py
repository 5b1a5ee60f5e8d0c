"""Where each channel radiates from, by focusing its field from a few places on the plane.

Channel n's field Tₙ is matched with the spherical wave of a source at every point of a grid over
the array. The best match is its place, and the best depth of all is the plane's distance. A
negative depth fits a receiver whose phase rises with distance.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.near_field.coded import coded_fields
from beamhil.calibration.near_field.reader import PlaneReader
from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.element_names import element_name
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, wavelength_mm
from beamhil.lut.near_field.plane import Plane

_PLACES = 24, 96
_OVERHANG = 0.6
"""Of the distance: how far beyond the aperture the places reach."""
_DEPTHS = np.array([-1.0, *np.geomspace(0.5, 2, 21)])
_SEARCHED_WAVELENGTHS, _PER_WAVELENGTH, _SAMPLED_CHANNELS = 2.5, 8, 16
_LEAST_MATCH = 0.6
_SURELY_MOVED = 0.65
"""Of the way to another element. Coupling pulls a phase centre about a fifth of that."""
_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class Wiring:
    feeds: IntArray
    """The element that each channel feeds. One that is not usable gets one that is left over."""
    offset_mm: FloatArray
    """Of the array from where the scanner's origin has it."""
    depth: float
    """The plane's distance over the stated one."""
    match: float
    """The median correlation with a point source, 1 at best."""

    @property
    def moved(self) -> list[int]:
        return np.flatnonzero(self.feeds != np.arange(len(self.feeds))).tolist()

    def misplaced(self, plane: Plane, frequency_hz: float) -> str | None:
        """What is wrong with the frame, if the channels' order cannot be the cause."""
        slack_mm = wavelength_mm(frequency_hz) / 2
        if self.match < _LEAST_MATCH:
            return (
                "The channels' fields do not focus on the array. Check scanner.distance_mm, the "
                "scanner's scale and offsets, the probe's polarisation, and that the probe's "
                "cable keeps its phase as it moves. Echoes need range.sweep_hz."
            )
        if self.depth < 0:
            return (
                "The receiver's phase rises with distance, so it inverts the spectrum, and every "
                "beam would be mirrored. Conjugate its readings in its driver."
            )
        if abs(self.depth - 1) > 0.15 + slack_mm / plane.distance_mm:
            return (
                f"The channels' fields focus about {self.depth * plane.distance_mm:.0f} mm behind "
                f"the probe, not {plane.distance_mm:g} mm. Check scanner.distance_mm, and the "
                "scanner's scale."
            )
        if np.abs(self.offset_mm).max() > slack_mm:
            x_mm, y_mm = self.offset_mm
            return (
                f"The array's origin lies at x = {x_mm:z.0f} mm, y = {y_mm:z.0f} mm of the scan. "
                "Move the array, or set the scanner's x_offset_mm and y_offset_mm to what it reads "
                "there."
            )
        return None

    def swaps(self, array: Array) -> str:
        """The wrong order in words, with the scanner's key if that explains all of it."""
        listed = [f"{n} feeds {element_name(array, self.feeds[n])}" for n in self.moved]
        more = len(listed) - _MOST_LISTED
        text = f"Channels are swapped: {'; '.join(listed[:_MOST_LISTED])}"
        text += f"; and {more} more." if more > 0 else "."
        own = array.positions_m[:, :2] - array.positions_m[:, :2].mean(axis=0)
        for signs, keys in (([-1, 1], "x"), ([1, -1], "y"), ([-1, -1], "x_direction and y")):
            if np.allclose(own[self.feeds], own * signs, atol=1e-6) and more + _MOST_LISTED > 2:
                return f"{text} If the scanner counts the other way, negate its {keys}_direction."
        return text


def places_for_wiring(plane: Plane) -> FloatArray:
    """A low-discrepancy set, since a lattice would focus in several places."""
    ends_mm = np.array([own[[0, -1]] for own in plane.axes_mm])
    wanted_mm = plane.aperture_mm + _OVERHANG * plane.distance_mm * np.array([-1, 1])
    low, high = np.clip(wanted_mm, ends_mm[:, :1], ends_mm[:, 1:]).T
    count = int(np.clip(np.prod(high - low) / (plane.distance_mm / 2) ** 2, *_PLACES))
    # The powers of the plastic number.
    parts = (0.5 + np.outer(np.arange(count), [0.7548776662, 0.5698402910])) % 1
    return np.round(low + (high - low) * parts, 2)


def find_wiring(reader: PlaneReader, array: Array, usable: NDArray[np.bool_]) -> Wiring:
    """At the array's frequency, which is one of the reader's."""
    plane, k = reader.plane, [*reader.frequencies_hz].index(array.frequency_hz)
    fields, places_mm = coded_fields(reader, places_for_wiring(plane), "Locating the channels")
    fields = fields[k, :-1][usable]
    fields /= np.maximum(np.linalg.norm(fields, axis=1, keepdims=True), 1e-300)
    length_mm, stated_mm = wavelength_mm(array.frequency_hz), 1e3 * array.positions_m[:, :2]
    reach_mm = _SEARCHED_WAVELENGTHS * length_mm
    axes_mm = [
        np.arange(low - reach_mm, high + reach_mm, length_mm / _PER_WAVELENGTH)
        for low, high in plane.aperture_mm
    ]
    grid_mm = np.stack(np.meshgrid(*axes_mm), axis=-1).reshape(-1, 2)
    apart_mm2 = np.sum((grid_mm[:, None] - places_mm) ** 2, axis=2)
    typical_mm = plane.z_mm - 1e3 * float(np.median(array.positions_m[:, 2]))

    def focused(own: ComplexArray, depth: float) -> tuple[IntArray, FloatArray]:
        r_mm = np.sqrt(apart_mm2 + (depth * typical_mm) ** 2)
        waves = np.exp(np.sign(depth) * 2j * np.pi * r_mm / length_mm) / r_mm**2
        matches = np.abs(own @ (waves / np.linalg.norm(waves, axis=1, keepdims=True)).T)
        return matches.argmax(axis=1), matches.max(axis=1)

    few = fields[:: -(-len(fields) // _SAMPLED_CHANNELS)]
    depth = float(max(_DEPTHS, key=lambda depth: np.median(focused(few, depth)[1])))
    best, matches = focused(fields, depth)
    found_mm = grid_mm[best]
    offset_mm = found_mm.mean(axis=0) - stated_mm[usable].mean(axis=0)
    for _ in range(2):
        feeds = _assigned(found_mm - offset_mm, stated_mm, usable, matches > _LEAST_MATCH)
        offset_mm = np.median(found_mm - stated_mm[feeds[usable]], axis=0)
    return Wiring(feeds, offset_mm, depth, float(np.median(matches)))


def _assigned(
    found_mm: FloatArray, stated_mm: FloatArray, usable: NDArray[np.bool_], sharp: NDArray[np.bool_]
) -> IntArray:
    from scipy.optimize import linear_sum_assignment

    costs = np.zeros((len(usable), len(usable)))
    costs[usable] = np.linalg.norm(found_mm[:, None] - stated_mm, axis=2) * sharp[:, None]
    # Where there is doubt, a channel keeps its own element.
    costs[np.diag_indices_from(costs)] *= (1 - _SURELY_MOVED) / _SURELY_MOVED
    return linear_sum_assignment(costs - 1e-6 * np.eye(len(costs)))[1]
