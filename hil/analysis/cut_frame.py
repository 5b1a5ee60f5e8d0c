"""A file's cut in a project's axes and band, with whatever that assumes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import hz_text, wrap_deg
from beamhil.lut.far_field.cut import Cut
from beamhil.lut.readers.delimited.columns import listing
from beamhil.verification.result import Assumption

_IN_PLANE_DEG = 0.05
_MOST_DETUNING = 1.25
"""Beyond this ratio of frequencies, a cut is of another band. Empirical."""


def in_array_axes(cut: Cut, array: Array, notes: list[str]) -> tuple[Cut, list[Assumption]]:
    """φ turns from growing azimuth to growing elevation. A line may lie in any plane of a file."""
    quarters = round((cut.phi_deg or 0) / 90)
    is_principal = abs((cut.phi_deg or 0) - 90 * quarters) < _IN_PLANE_DEG
    quarters %= 4
    if array.is_planar and not is_principal:
        raise InputError(
            f"{cut.source}: is at φ = {cut.phi_deg:g}°, and a planar array's limits are judged "
            "along azimuth or elevation. Give the cut at φ = 0° or 90°, or leave out --project."
        )
    is_across = cut.along == "elevation" or quarters % 2 == 1 or not is_principal
    is_opposite = is_principal and (quarters == 2 or (quarters == 3 and array.is_planar))
    if cut.is_downward or is_opposite:
        cut = replace(cut, angle_deg=0 - wrap_deg(cut.angle_deg), is_downward=False)
        notes.append("The angle's sign was changed, to compare the cut with the beam.")
    is_elevation = is_across and (array.is_planar or bool(cut.other_deg))
    plane = "this elevation cut" if cut.phi_deg is None else f"the cut at φ = {cut.phi_deg:g}°"
    cut = replace(cut, along="elevation" if is_elevation else "azimuth")
    other = "azimuth" if is_elevation else "elevation"
    notes.append(f"The angle is taken as the array's {cut.along}, at {other} {cut.other_deg:g}°.")
    if array.is_planar and cut.phi_deg is not None:
        text = "The file's φ = 0° lies along the array's rows, and its φ = 90° along the columns."
    elif array.is_planar:
        line = "columns" if is_elevation else "rows"
        text = f"The array was mounted so that the cut runs along its {line}."
    elif is_across and not is_elevation:
        text = f"The line of elements lies in the plane of {plane}, with azimuth growing alike."
    else:
        return cut, []
    return cut, [Assumption(name="cut_plane", text=text)]


def in_band(
    cut: Cut, limits_hz: Sequence[float], notes: list[str]
) -> tuple[float, list[Assumption]]:
    """The cut's frequency. `limits_hz` are those at which the beam's limits apply."""
    frequency_hz = cut.frequency_hz or limits_hz[0]
    if cut.frequency_hz is None:
        notes.append(f"The file names no frequency, so it is taken as {hz_text(frequency_hz)}.")
    others = [hz_text(f) for f in limits_hz if not np.isclose(f, frequency_hz, rtol=1e-4)]
    if not min(limits_hz) / _MOST_DETUNING <= frequency_hz <= max(limits_hz) * _MOST_DETUNING:
        raise InputError(
            f"{cut.source}: is at {hz_text(frequency_hz)}, and the beam's limits apply at "
            f"{listing(others)}. Give a cut in that band, or leave out --project."
        )
    text = (
        f"The beam's limits apply at {listing(others)}, about which this cut at "
        f"{hz_text(frequency_hz)} says nothing."
    )
    return frequency_hz, [Assumption(name="cut_frequency", text=text)] if others else []
