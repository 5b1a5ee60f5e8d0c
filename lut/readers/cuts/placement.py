"""Where a cut lies, going by its fixed angles and by what the file calls it."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from beamhil.lut.far_field.cut import Cut
from beamhil.lut.readers.cuts.columns import AZIMUTH, ELEVATION, is_angle, polar_angles
from beamhil.lut.readers.delimited.columns import Column, TextTable
from beamhil.lut.readers.formats.msi import MsiTable

# After a word, as in `Steer phi = 90`, the angle is not the cut's.
_STATED = re.compile(
    r"(?i)(?:(?<!\w)(?<!\w )|(?<=\bat )|(?<=\bcut )|(?<=hz ))"
    r"(theta|phi|elevation|azimuth) ?[=:] ?'?"
    r"([-+]?\d{1,4}+(?!\d)(?:[.,]\d++)?+) ?(deg[a-z]*+|°)?+(?! ?(?:-|–|to\b|\.\.|…|:|rad))"
)
_ELEVATION_CUT = re.compile(
    r"\b(elev|elevation|(?<!\d )el)\b(?! (at |of )?\d)|\b(vertical|v) (cut|plane|pattern)\b"
)


def placed(cut: Cut, table: TextTable, angle: Column, level: Column, names: Iterable[str]) -> Cut:
    """`names` are those of the file, the worksheet and the rows that were chosen."""
    plane = table.find("plane")
    if isinstance(table, MsiTable) and plane and plane.only() == "vertical":
        note = "The angle runs downwards from the horizon."
        return replace(cut, along="elevation", is_downward=True, notes=(*cut.notes, note))
    stated = _stated_deg(table.preamble) | _stated_deg(level.title)
    fixed = [
        c for c in table.columns if is_angle(c) and c.only() is not None and np.isfinite(c.only())
    ]

    def fixed_deg(name: str, column: Column | None) -> float | None:
        return float(column.only()) if column and column in fixed else stated.get(name)

    theta, phi = polar_angles(table)
    if angle.says(ELEVATION):
        azimuth = next((c for c in fixed if c.says(f"angle|{AZIMUTH}")), None)
        return replace(cut, along="elevation", other_deg=fixed_deg("azimuth", azimuth) or 0.0)
    if phi and phi.number == angle.number and (theta_deg := fixed_deg("theta", theta)):
        # Only with z upwards does a sweep of φ pass through a beam.
        return replace(cut, other_deg=90 - abs(theta_deg))
    elevation = next((c for c in fixed if c.says(ELEVATION)), None)
    if elevation_deg := fixed_deg("elevation", elevation):
        return replace(cut, other_deg=elevation_deg)
    if (phi_deg := fixed_deg("phi", phi)) is not None and not angle.says("phi"):
        return replace(cut, phi_deg=phi_deg)
    texts = [str(c.only()) for c in table.columns if not c.is_numeric and c.only()]
    if elevation is None and any(map(_names_elevation, [*names, level.title, *texts])):
        return replace(cut, along="elevation")
    return cut


def _stated_deg(text: str) -> dict[str, float]:
    """From `Phi='90deg'` and the like. An elevation with no unit may be the site's height."""
    found = {
        (name.lower(), float(value.replace(",", ".")))
        for name, value, unit in _STATED.findall(text)
        if unit or name.lower() != "elevation"
    }
    names = [name for name, _ in found]
    return {name: value for name, value in found if names.count(name) == 1}


def _names_elevation(text: str) -> bool:
    """As `Elevation cut` does, and `el_30`, `az_el` or `8_el_array` does not."""
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", text.lower()))
    return bool(_ELEVATION_CUT.search(words)) and not re.search(rf"\b({AZIMUTH})\b", words)
