"""A beam's level limits as regions of directions: one form for synthesis, codes and verdicts."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamhil.lut.array import Array, unit_vectors
from beamhil.lut.beam import Beam, Sector
from beamhil.lut.caps import MAX_GRID_POINTS, check_cap
from beamhil.lut.units import FloatArray

RegionKind = Literal["mainlobe", "sidelobe", "notch", "null", "mask", "floor"]
_SLACK_DEG = 1e-9


@dataclass(frozen=True, eq=False)
class Region:
    """Directions that share a limit. A `floor` is a lower limit, and all others are upper ones.

    Without `limit_db` the level is wanted low and is reported, but is not judged.
    """

    name: str
    kind: RegionKind
    limit_db: float | None
    angle_deg: FloatArray
    elevation_deg: FloatArray


def lobe_width_deg(array: Array) -> float:
    """The width of one sidelobe near broadside, which no feature of a pattern is much below."""
    return float(np.degrees(1 / max(array.aperture_wavelengths + 0.5, 1.0)))


def grid_step_deg(array: Array) -> float:
    """A step for which a lobe's top lies within about 0.01 dB of a sample (0.3 dB if planar)."""
    return lobe_width_deg(array) / (8 if array.is_planar else 40)


def mainlobe_deg(array: Array, beam: Beam) -> float:
    """The stated main-lobe half-width, or one with room for the stated sidelobe level."""
    if beam.mainlobe_deg is not None:
        return beam.mainlobe_deg
    extents = np.ptp(array.positions_wavelengths[:, :2], axis=0)
    length = max(float(extents.min() if array.is_planar and extents.min() else extents.max()), 0.5)
    # The first null of Taylor's ideal line source, for sidelobes 3 dB below the limit.
    a = np.arccosh(10 ** ((3 - min(beam.sidelobe_db or 0, -13)) / 20)) / np.pi
    width_u = max(float(np.hypot(a, 0.5)), 1.0) / length
    steer_u = float(np.hypot(*unit_vectors(beam.steer_deg, beam.steer_elevation_deg)[:2]))
    edges_deg = np.degrees(np.arcsin(np.clip([steer_u - width_u, steer_u + width_u], -1, 1)))
    return round(float(np.abs(edges_deg - np.degrees(np.arcsin(min(steer_u, 1)))).max()), 2)


def limit_frequencies_hz(array: Array, beam: Beam, band_points: int = 9) -> tuple[float, ...]:
    """Every frequency at which the limits must hold, the beam's own first."""
    band = np.linspace(*beam.band_hz, band_points).tolist() if beam.band_hz else []
    own_hz = beam.frequency_hz or array.frequency_hz
    return tuple(dict.fromkeys([own_hz, *beam.frequencies_hz, *band]))


def off_beam_deg(beam: Beam, angle_deg: ArrayLike, elevation_deg: ArrayLike) -> FloatArray:
    """The angle between each direction and the steering direction."""
    steer = unit_vectors(beam.steer_deg, beam.steer_elevation_deg)
    chord = np.linalg.norm(unit_vectors(angle_deg, elevation_deg) - steer, axis=-1)
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))


def mainlobe(array: Array, beam: Beam, step_deg: float | None = None) -> Region:
    """The directions in which the peak is sought."""
    step_deg = step_deg or grid_step_deg(array)
    width_deg = mainlobe_deg(array, beam)
    if array.is_planar:
        angles, elevations = _hemisphere(array, step_deg)
        inside = off_beam_deg(beam, angles, elevations) < width_deg
        angles, elevations = angles[inside], elevations[inside]
    else:
        low, high = array.span_deg
        angles = samples_deg(
            max(low, beam.steer_deg - width_deg), min(high, beam.steer_deg + width_deg), step_deg
        )
        elevations = np.zeros_like(angles)
    return Region(
        "main lobe",
        "mainlobe",
        None,
        np.append(beam.steer_deg, angles),
        np.append(beam.steer_elevation_deg, elevations),
    )


def regions(array: Array, beam: Beam, step_deg: float | None = None) -> list[Region]:
    """The beam's sidelobe region, notches, nulls and masks, sampled with their edges included."""
    step_deg = step_deg or grid_step_deg(array)
    found = []
    angles, elevations = _sidelobe_directions(array, beam, step_deg)
    if len(angles):
        found.append(Region("sidelobes", "sidelobe", beam.sidelobe_db, angles, elevations))
    for notch in beam.notches:
        name = f"notch {_sector_text(notch)}"
        found.append(Region(name, "notch", notch.depth_db, *_sector_grid(notch, step_deg)))
    for null in beam.nulls:
        name = f"null {null.angle_deg:g}°"
        name += f", elevation {null.elevation_deg:g}°" if null.elevation_deg else ""
        where = np.array([null.angle_deg]), np.array([null.elevation_deg])
        found.append(Region(name, "null", null.depth_db, *where))
    for mask in beam.masks:
        grid = _sector_grid(mask, step_deg)
        if mask.max_db is not None:
            found.append(Region(f"mask {_sector_text(mask)}", "mask", mask.max_db, *grid))
        if mask.min_db is not None:
            found.append(Region(f"floor {_sector_text(mask)}", "floor", mask.min_db, *grid))
    return found


def samples_deg(low_deg: float, high_deg: float, step_deg: float) -> FloatArray:
    """Even samples no more than a step apart, with both ends. Empty if the range is reversed."""
    if high_deg < low_deg:
        return np.empty(0)
    steps = np.ceil((high_deg - low_deg) / step_deg - _SLACK_DEG)
    check_cap(steps, MAX_GRID_POINTS, "grid points", "Use a larger step.")
    return np.linspace(low_deg, high_deg, int(steps) + 1)


def raster(angles_deg: FloatArray, elevations_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Every pair of an azimuth and an elevation, flat, with azimuth running fastest."""
    points = len(angles_deg) * len(elevations_deg)
    check_cap(points, MAX_GRID_POINTS, "grid points", "Use a larger step.")
    return np.tile(angles_deg, len(elevations_deg)), np.repeat(elevations_deg, len(angles_deg))


def within_span(
    array: Array, angle_deg: FloatArray, elevation_deg: FloatArray
) -> NDArray[np.bool_]:
    """Which directions lie where the array is judged."""
    (low, high), (bottom, top) = array.span_deg, array.elevation_span_deg
    across = (low - _SLACK_DEG <= angle_deg) & (angle_deg <= high + _SLACK_DEG)
    return across & (bottom - _SLACK_DEG <= elevation_deg) & (elevation_deg <= top + _SLACK_DEG)


def _sector_text(sector: Sector) -> str:
    text = f"{sector.from_deg:g}° to {sector.to_deg:g}°"
    if sector.elevation_from_deg or sector.elevation_to_deg:
        text += f", elevation {sector.elevation_from_deg:g}° to {sector.elevation_to_deg:g}°"
    return text


def _sector_grid(sector: Sector, step_deg: float) -> tuple[FloatArray, FloatArray]:
    # A deep notch holds several nulls close together, so its ripple is finer than a sidelobe.
    def axis(low_deg: float, high_deg: float) -> FloatArray:
        return samples_deg(low_deg, high_deg, min(step_deg, (high_deg - low_deg) / 8 or step_deg))

    return raster(
        axis(sector.from_deg, sector.to_deg),
        axis(sector.elevation_from_deg, sector.elevation_to_deg),
    )


def _hemisphere(array: Array, step_deg: float) -> tuple[FloatArray, FloatArray]:
    return raster(
        samples_deg(*array.span_deg, step_deg), samples_deg(*array.elevation_span_deg, step_deg)
    )


def _sidelobe_directions(
    array: Array, beam: Beam, step_deg: float
) -> tuple[FloatArray, FloatArray]:
    width_deg = mainlobe_deg(array, beam)
    if not array.is_planar:
        low, high = array.span_deg
        angles = np.concatenate(
            [
                samples_deg(low, beam.steer_deg - width_deg, step_deg),
                samples_deg(beam.steer_deg + width_deg, high, step_deg),
            ]
        )
        return angles, np.zeros_like(angles)
    angles, elevations = _hemisphere(array, step_deg)
    outside = off_beam_deg(beam, angles, elevations) >= width_deg
    rim_angles, rim_elevations = _cone(beam, width_deg, step_deg)
    seen = within_span(array, rim_angles, rim_elevations)
    return (
        np.concatenate([angles[outside], rim_angles[seen]]),
        np.concatenate([elevations[outside], rim_elevations[seen]]),
    )


def _cone(beam: Beam, width_deg: float, step_deg: float) -> tuple[FloatArray, FloatArray]:
    """The rim of the main lobe, where the level is often highest and a raster has no sample."""
    axis = unit_vectors(beam.steer_deg, beam.steer_elevation_deg)
    across = unit_vectors(beam.steer_deg + 90)
    width = np.radians(width_deg)
    turn = np.radians(samples_deg(0, 360, min(step_deg / np.sin(width), 10)))[:, None]
    rim = np.cos(width) * axis + np.sin(width) * (
        np.cos(turn) * across + np.sin(turn) * np.cross(axis, across)
    )
    return np.degrees(np.arctan2(rim[:, 0], rim[:, 2])), np.degrees(np.arcsin(rim[:, 1]))
