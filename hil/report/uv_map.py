"""A planar array's pattern and its limits' regions. The page projects them onto u and v."""

import base64
import math
from typing import Any

import numpy as np

from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.regions import mainlobe_deg
from beamhil.lut.beams.zones import Box, Cone
from beamhil.lut.core.units import FloatArray
from beamhil.report.rounding import numbers
from beamhil.report.scanned_beam import ScannedBeam

_MOST_SIDE = 241
_UNREAD = -(2**15)
_BEARINGS_DEG = np.linspace(0, 360, 73)
_OFFSETS = 120


def map_data(scan: ScannedBeam) -> dict[str, Any]:
    """Levels are little-endian 16-bit tenths of a dB, row by row, in base64."""
    from scipy.ndimage import maximum_filter

    tenths = np.nan_to_num(np.round(10 * scan.lattice_db), nan=_UNREAD).astype("<i2")
    # Of a fine lattice, each sample that stays is the highest around it, so no lobe is lost.
    down, across = strides = [math.ceil(side / _MOST_SIDE) for side in tenths.shape]
    tenths = maximum_filter(tenths, [stride | 1 for stride in strides], mode="nearest")
    return {
        "angle_deg": numbers(scan.plan.axes_deg[0][::across]),
        "elevation_deg": numbers(scan.plan.axes_deg[1][::down]),
        "levels": base64.b64encode(tenths[::down, ::across].tobytes()).decode(),
        "mainlobe_deg": _mainlobe_deg(scan),
    }


def regions_data(scan: ScannedBeam) -> list[dict[str, Any]]:
    """Those that are the same at every frequency: boxes, and the rings of an envelope."""
    regions = []
    for limit, own in scan.grids.items():
        zone = own.zone
        region: dict[str, Any] = {"name": limit.name, "kind": limit.kind, "limit_db": limit.bound}
        if isinstance(zone, EnvelopeZone):
            rims = [_rim_deg(zone.axis, end_deg) for end_deg in zone.piece.ends_deg]
            region |= {"limit_db": None, "rims_deg": rims}
        elif limit.kind != "sidelobe":
            region["box_deg"] = list(zone.boxes[0])
        regions.append(region)
    return regions


def _mainlobe_deg(scan: ScannedBeam) -> Any:
    """The stated cone, or on each bearing the farthest direction that the measured lobe holds."""
    beam, outline = scan.beam, scan.outline
    if outline is None:
        axis = Cone(beam.steer_deg, beam.steer_elevation_deg, 0)
        return _rim_deg(axis, mainlobe_deg(scan.plan.array, beam))
    offsets_deg = np.linspace(0, outline.bound.width_deg, _OFFSETS)[:, None]
    angles_deg, elevations_deg = outline.bound.around(offsets_deg, _BEARINGS_DEG)
    scanned = Box(*scan.plan.span, *scan.plan.elevation_span)
    held = outline.holds(angles_deg, elevations_deg) & scanned.holds(angles_deg, elevations_deg)
    return _rim_deg(outline.bound, (offsets_deg * held).max(axis=0))


def _rim_deg(axis: Cone, offset_deg: float | FloatArray) -> Any:
    """Rows of azimuth and elevation."""
    return numbers(np.column_stack(axis.around(offset_deg, _BEARINGS_DEG)), 1)
