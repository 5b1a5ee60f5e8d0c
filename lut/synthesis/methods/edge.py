"""Edge-element cancellation: remove one whole sidelobe by rewriting the two end channels.

The two ends alone make a cosine pattern whose lobes are about as wide as the array's sidelobes. On
an ideal uniform line of M elements d wavelengths apart, with end weights C·exp(∓jφ),

    F = sin((M − 2)·ψ/2)/sin(ψ/2) + 2C·cos((M − 1)·ψ/2 + φ)        ψ = 2π·d·(u − u₀)

Sidelobe m has its centre at ψ/2 = α = π·(2m + 1)/(2M). There C = 1/(2·sin α) and φ = π/2 − α make
the two terms cancel. On any other line the end weights are a least-squares fit over the lobe.

The cancelled lobe's peak falls by about 16 dB, others rise, and the beam moves. With 11 elements,
cancelling the first lobe raises its mirror image to −8.1 dB and squints the beam by 2°. `details`
has `cancelled`, `risen`, `elements`, `amplitudes`, `phases_deg`, `headroom_db` and
`main_beam_change_db`.

Background, on cancellation patterns from a few elements: Haupt, "Adaptive Nulling with Weight
Constraints", Progress In Electromagnetics Research B 26, 2010 (abstract and introduction).
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from beamhil.lut.arrays.array import Array, live_elements
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import grid_step_deg
from beamhil.lut.beams.zones import samples_deg
from beamhil.lut.core.errors import InputError, UnreachableError
from beamhil.lut.core.schema import Schema
from beamhil.lut.core.size_limits import MAX_ELEMENTS
from beamhil.lut.core.units import HALF_POWER_DB, ComplexArray, FloatArray, IntArray, to_db
from beamhil.lut.far_field.field import pattern
from beamhil.lut.far_field.main_lobe import designed_mainlobe_deg
from beamhil.lut.synthesis.methods.method import Solution, options_of
from beamhil.lut.synthesis.methods.uniform import steering_weights
from beamhil.lut.synthesis.solvers.aperture_taper import tapered
from beamhil.lut.synthesis.solvers.windows import Taper

_RISE_DB = 0.5
"""A lobe that rises by more than this is reported."""
_FIT_POINTS = 65


class EdgeOptions(Schema):
    lobe: Annotated[int, Field(ge=-MAX_ELEMENTS, le=MAX_ELEMENTS)] | None = None
    """Counted from the main lobe, negative to its left. Absent: the one that holds the null."""
    taper: Taper | None = None
    """The window that the interior holds. Absent: none."""


def lobe_of(elements: int, offset_u: float) -> int:
    """The signed number of the lobe that holds u − u0 on a uniform λ/2 line; 0 is the main lobe.

    Sidelobe m spans 2m/M ≤ |u − u0| ≤ (2m + 2)/M, and the pattern has a period of 2 in u.
    """
    wrapped = offset_u if abs(offset_u) <= 1 else (offset_u + 1) % 2 - 1
    lobe = min(int(abs(wrapped) * elements / 2), (elements - 1) // 2)
    return lobe if wrapped >= 0 else -lobe


def edge_row(elements: int, lobe: int) -> tuple[float, float]:
    """The amplitude C of both end weights, and the phase φ of the last one in degrees.

    The first element takes −φ and the interior stays at 1. A negative lobe swaps the sign of φ.
    """
    if not 1 <= abs(lobe) <= (elements - 1) // 2:
        raise InputError(
            f"{elements} elements have sidelobes 1 to {(elements - 1) // 2} on each side, "
            f"not {lobe}."
        )
    alpha = np.pi * (2 * abs(lobe) + 1) / (2 * elements)
    return float(0.5 / np.sin(alpha)), float(np.sign(lobe) * (90 - np.degrees(alpha)))


def solve(array: Array, beam: Beam) -> Solution:
    options = options_of(beam, EdgeOptions)
    live = live_elements(array)
    if array.is_planar or len(live) < 3:
        raise InputError(
            f'beam {beam.name!r}: method "edge" needs a line of at least 3 working elements. '
            'Use method = "convex".'
        )
    x = array.positions_wavelengths[:, 0]
    ends = live[[x[live].argmin(), x[live].argmax()]]
    before = tapered(array, beam, options.taper) if options.taper else steering_weights(array, beam)
    before = before / np.abs(before).max()
    lobes = _lobes(array, beam, before)
    targets = _targets(beam, options, lobes)

    after = before.copy()
    spacing = _uniform_spacing(array) if options.taper is None and len(targets) == 1 else None
    if spacing is None:
        after[ends] = _fitted_ends(array, before, ends, targets)
    else:
        offset_u = _sine(targets[0].peak_deg) - _sine(beam.steer_deg)
        row = lobe_of(array.elements, 2 * spacing * offset_u)
        amplitude, phase_deg = edge_row(array.elements, row)
        after[ends] *= amplitude * np.exp(1j * np.radians([-phase_deg, phase_deg]))

    details = _details(array, before, after, ends, lobes, targets)
    details["closed_form"] = spacing is not None
    width_deg = designed_mainlobe_deg(array, beam, after)
    return Solution(after, width_deg, notes=_notes(details), details=details)


@dataclass(frozen=True)
class _Lobe:
    """The stretch between two minima of the pattern before cancellation. The main lobe is 0."""

    number: int
    from_deg: float
    to_deg: float
    peak_deg: float
    level_db: float

    def angles_deg(self) -> FloatArray:
        """Even in u, as the lobe is."""
        u = np.linspace(_sine(self.from_deg), _sine(self.to_deg), _FIT_POINTS)
        return np.degrees(np.arcsin(u))


def _sine(angle_deg: float) -> float:
    return float(np.sin(np.radians(angle_deg)))


def _lobes(array: Array, beam: Beam, weights: ComplexArray) -> list[_Lobe]:
    angles_deg = samples_deg(*array.span_deg, grid_step_deg(array) / 8)
    levels = np.abs(pattern(array, weights, angles_deg))
    levels_db = to_db(levels / abs(pattern(array, weights, beam.steer_deg)))
    inner = levels_db[1:-1]
    minima = (inner < levels_db[:-2]) & (inner <= levels_db[2:]) & (inner < HALF_POWER_DB)
    edges = [0, *(np.flatnonzero(minima) + 1).tolist(), len(angles_deg) - 1]
    main = int(np.searchsorted(angles_deg[edges[1:-1]], beam.steer_deg))
    lobes = []
    for k, (low, high) in enumerate(pairwise(edges)):
        peak = low + int(levels_db[low : high + 1].argmax())
        from_deg, to_deg, peak_deg = angles_deg[[low, high, peak]].tolist()
        lobes.append(_Lobe(k - main, from_deg, to_deg, peak_deg, float(levels_db[peak])))
    return lobes


def _targets(beam: Beam, options: EdgeOptions, lobes: list[_Lobe]) -> list[_Lobe]:
    """The lobe that the options name, or those that hold a null or the middle of a notch."""
    if options.lobe is not None:
        found = [lobe for lobe in lobes if lobe.number == options.lobe != 0]
        if not found:
            raise InputError(
                f"beam {beam.name!r}: options.lobe runs from {lobes[0].number} to "
                f"{lobes[-1].number} on this beam, and 0 is the main lobe. Choose a sidelobe."
            )
    else:
        nulls_deg = [null.angle_deg for null in beam.nulls]
        nulls_deg += [(notch.from_deg + notch.to_deg) / 2 for notch in beam.notches]
        if not nulls_deg:
            raise InputError(
                f'beam {beam.name!r}: method "edge" cancels the lobe that holds a null. Give '
                "`nulls`, `notches` or options.lobe."
            )
        holding = np.searchsorted([lobe.to_deg for lobe in lobes[:-1]], nulls_deg)
        found = [lobes[k] for k in np.unique(holding)]
    for lobe in found:
        if lobe.number == 0 or lobe.level_db > -1:
            raise UnreachableError(
                f"beam {beam.name!r}: {lobe.from_deg:.1f}° to {lobe.to_deg:.1f}° is the main lobe "
                'or a grating lobe, and method "edge" cancels only sidelobes. Move the null, or '
                'use method = "convex".'
            )
    return found


def _uniform_spacing(array: Array) -> float | None:
    """The spacing in wavelengths, if the array is a whole, straight, ideal and even line."""
    x, _, z = array.positions_wavelengths.T
    gaps = np.diff(np.sort(x))
    is_uniform = array.patterns is None and not array.failed and max(np.ptp(gaps), np.ptp(z)) < 1e-9
    return float(gaps.mean()) if is_uniform else None


def _fitted_ends(
    array: Array, weights: ComplexArray, ends: IntArray, targets: list[_Lobe]
) -> ComplexArray:
    """The two end weights that minimise Σ|F|² over the lobes.

    A sliver of a lobe at the horizon leaves them ill-conditioned. Singular values under 5 % of the
    largest (empirical) are dropped, which gives the least change.
    """
    manifold = array.response(np.concatenate([lobe.angles_deg() for lobe in targets]))
    change = np.linalg.lstsq(manifold[:, ends], -manifold @ weights, rcond=0.05)[0]
    return weights[ends] + change


def _details(
    array: Array,
    before: ComplexArray,
    after: ComplexArray,
    ends: IntArray,
    lobes: list[_Lobe],
    targets: list[_Lobe],
) -> dict[str, Any]:
    angles_deg = np.array([lobe.angles_deg() for lobe in lobes])
    old_db, new_db = (to_db(pattern(array, w, angles_deg)) for w in (before, after))
    main = next(k for k, lobe in enumerate(lobes) if lobe.number == 0)
    change_db = float(new_db[main].max() - old_db[main].max())
    rows = [
        {
            "lobe": lobe.number,
            "from_deg": lobe.from_deg,
            "to_deg": lobe.to_deg,
            "before_db": float(old.max() - old_db[main].max()),
            "after_db": float(new.max() - new_db[main].max()),
        }
        for lobe, old, new in zip(lobes, old_db, new_db, strict=True)
    ]
    risen = [row for row in rows if row["after_db"] > row["before_db"] + _RISE_DB]
    return {
        "cancelled": [row for lobe, row in zip(lobes, rows, strict=True) if lobe in targets],
        "risen": sorted(risen, key=lambda row: -row["after_db"]),
        "elements": ends.tolist(),
        "amplitudes": np.abs(after[ends]).tolist(),
        "phases_deg": np.degrees(np.angle(after[ends] * before[ends].conj())).tolist(),
        "headroom_db": max(float(to_db(after[ends]).max()), 0.0),
        "main_beam_change_db": change_db,
    }


def _notes(details: dict[str, Any]) -> tuple[str, ...]:
    def change(row: dict[str, float]) -> str:
        where = f"{row['lobe']} ({row['from_deg']:.1f}° to {row['to_deg']:.1f}°)"
        return f"{where} goes from {row['before_db']:.1f} to {row['after_db']:.1f} dB"

    notes = [f"Lobe {change(row)}." for row in details["cancelled"]]
    if len(notes) > 1:
        notes.append("Two end weights can cancel only one lobe well, so this is a compromise.")
    if risen := details["risen"]:
        count = "One other lobe rises" if len(risen) == 1 else f"{len(risen)} other lobes rise"
        notes.append(f"{count}; the highest, lobe {change(risen[0])}.")
    if details["headroom_db"] > 0.005:
        notes.append(
            f"The end elements need {details['headroom_db']:.2f} dB of gain headroom over the "
            "interior. Without it the interior must be rewritten too."
        )
    return tuple(notes)
