"""The pattern of one element, which a whole array shares: a solver's far field or a pattern CSV."""

from pathlib import Path

import numpy as np

from beamhil.lut.arrays.array import Array, ElementPatterns
from beamhil.lut.arrays.element_patterns import SpherePatterns
from beamhil.lut.arrays.shared_patterns import Polarisation
from beamhil.lut.core.errors import InputError
from beamhil.lut.readers import pattern_sets
from beamhil.lut.readers.far_field_grid import far_field_of, frequencies_of, is_far_field
from beamhil.lut.readers.formats import read_table
from beamhil.lut.readers.formats._far_field import FarField
from beamhil.lut.readers.formats.hfss_ffd import read_ffd
from beamhil.lut.readers.pattern_csv import HEADER, pattern_grid


def read_element_pattern(
    path: Path, frequency_hz: float, component: str, polarisation: Polarisation | None
) -> ElementPatterns:
    """The element lies at the file's origin, unrotated. `component` is `patterns_polarisation`."""
    if pattern_sets.is_pattern_set(path):
        raise InputError(
            f"{path}: is a set, and element_pattern is for one. Name it in `patterns`."
        )
    if path.suffix.lower() == ".ffd":
        return _on_sphere(read_ffd(path), frequency_hz, component, polarisation)
    table = read_table(path, HEADER)
    if is_far_field(table):
        return _on_sphere(far_field_of(table, frequency_hz), frequency_hz, component, polarisation)
    if component != "auto":
        raise InputError(f"{path}: holds one polarisation. Remove `patterns_polarisation`.")
    grid = pattern_grid(table)
    if grid.values.shape[-1] > 1:
        raise InputError(
            f"{path}: has {grid.values.shape[-1]} elements, and element_pattern is for one. Name "
            "the file in `patterns`."
        )
    return grid.patterns(Array(np.zeros((1, 3)), frequency_hz), False)


def _on_sphere(
    far: FarField, frequency_hz: float, component: str, polarisation: Polarisation | None
) -> SpherePatterns:
    pattern_sets.require_sweep(far)
    fields, axes = far.ludwig()[..., None, :], np.eye(2)
    directions = pattern_sets.directions_of(far)
    name, vector = pattern_sets.component(component, axes, fields, directions, far.source)
    found = name if name in ("rhcp", "lhcp") else "linear"
    if polarisation not in (None, found):
        raise InputError(
            f'{far.source}: gives {found} fields, but array.polarisation is "{polarisation}". '
            "Make them agree."
        )
    grid = frequencies_of(far, frequency_hz), far.theta_deg, far.phi_deg
    return SpherePatterns(*grid, fields @ vector, axes, far.source, name)
