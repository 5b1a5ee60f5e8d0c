"""One design's predicted pattern with its limits: as a cut, in polar form and as a u-v map."""

from dataclasses import replace
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes
from numpy.typing import ArrayLike

from beamhil.lut.arrays.array import unit_vectors, uv_directions_deg
from beamhil.lut.beams import regions
from beamhil.lut.beams.beam import Sector
from beamhil.lut.beams.envelope import EnvelopeZone
from beamhil.lut.beams.zones import samples_deg
from beamhil.lut.core.units import FloatArray, hz_text, to_db
from beamhil.lut.far_field.directivity import factor_near, why_gain_is_unknown
from beamhil.lut.far_field.field import pattern
from beamhil.lut.far_field.outline import predicted_outline
from beamhil.lut.plots import canvas
from beamhil.lut.plots.canvas import COLOURS, LIMIT_COLOUR, MUTED_COLOUR
from beamhil.lut.synthesis.design import Design

LEVEL_LABEL = "predicted level (dB)"

_MAX_CUT_POINTS = 20_000
_ENVELOPE_POINTS = 3601


def levels_db(
    design: Design,
    angle_deg: ArrayLike,
    elevation_deg: ArrayLike,
    frequency_hz: float | None = None,
) -> FloatArray:
    """Relative to the main-beam peak at the same frequency, as the limits are."""
    array = design.array.at(frequency_hz)
    lobe = regions.mainlobe(array, design.beam)
    peak = np.abs(pattern(array, design.weights, lobe.angle_deg, lobe.elevation_deg)).max()
    return to_db(pattern(array, design.weights, angle_deg, elevation_deg)) - to_db(peak)


def cut_angles_deg(design: Design) -> FloatArray:
    """Fine enough for smooth lobes, and through each null so that its depth shows."""
    step_deg = max(min(regions.lobe_width_deg(design.array) / 24, 0.2), 180 / _MAX_CUT_POINTS)
    low, high = design.array.span_deg
    # A difference beam has one where it is steered.
    nulls = [design.beam.steer_deg, *(null.angle_deg for null in design.beam.all_nulls)]
    return np.union1d(samples_deg(low, high, step_deg), np.clip(nulls, low, high))


def bottom_db(design: Design) -> float:
    """A level axis that reaches well below every limit and the sidelobes."""
    flat = [p for p in design.predictions if p.unit == "dB" and p.off_beam_deg is None]
    levels = [p.limit for p in flat if p.limit is not None]
    levels += [zone.limit_db for zone in regions.envelope_zones(design.array, design.beam)]
    levels += [max(p.value, -80) for p in design.predictions if p.kind == "sidelobe"]
    return float(max(10 * np.floor((min([*levels, -30]) - 20) / 10), -200))


def style_cut(axes: Axes, design: Design, title: str) -> None:
    canvas.style_axes(axes, title, "angle (°)", LEVEL_LABEL)
    low, high = design.array.span_deg
    axes.set_xticks(np.arange(-90, 91, 30 if high - low > 90 else 10))
    axes.set(xlim=(low, high), ylim=(bottom_db(design), 3))


def draw_cut(axes: Axes, design: Design) -> None:
    array, beam = design.array, design.beam
    angles_deg, elevation_deg = cut_angles_deg(design), beam.steer_elevation_deg
    own_hz, *others_hz = regions.limit_frequencies_hz(array, beam)
    name = f"azimuth, at elevation {elevation_deg:g}°" if array.is_planar else hz_text(own_hz)
    levels = levels_db(design, angles_deg, elevation_deg)
    axes.plot(angles_deg, levels, COLOURS[0], lw=1.4, label=name)
    highest_db = round(float(levels.max()))
    ends_hz = sorted({min(others_hz), max(others_hz)}) if others_hz else []
    for hz, colour in zip(ends_hz, COLOURS[1:], strict=False):
        levels = levels_db(design, angles_deg, elevation_deg, hz)
        axes.plot(angles_deg, levels, colour, lw=0.8, zorder=1.5, label=hz_text(hz))
    if array.is_planar:
        elevations_deg = np.linspace(*array.elevation_span_deg, len(angles_deg))
        levels = levels_db(design, beam.steer_deg, elevations_deg)
        name = f"elevation, at azimuth {beam.steer_deg:g}°"
        axes.plot(elevations_deg, levels, MUTED_COLOUR, lw=0.9, ls="--", zorder=1.5, label=name)
    style_cut(axes, design, "Cut")
    # Given or shaped weights may have a lobe far above the beam.
    axes.set_ylim(top=max(highest_db, 0) + 3)
    _draw_iterates(axes, design, angles_deg)
    draw_limits(axes, design, angles_deg)
    canvas.legend(axes)


def _draw_iterates(axes: Axes, design: Design, angles_deg: FloatArray) -> None:
    """The patterns that an iterative method passed through."""
    for iterate, colour in zip(design.details.get("iterates", ()), COLOURS[3:], strict=False):
        then = replace(design, weights=np.array(iterate["weights"]) @ [1, 1j])
        levels = levels_db(then, angles_deg, design.beam.steer_elevation_deg)
        name = f"update {iterate['updates']}"
        axes.plot(angles_deg, levels, colour, lw=0.7, alpha=0.8, zorder=1.4, label=name)


def draw_limits(axes: Axes, design: Design, angles_deg: FloatArray) -> None:
    beam, (bottom, top) = design.beam, axes.get_ylim()
    elevation_deg = beam.steer_elevation_deg

    def bar(where_deg: ArrayLike, level_db: float, barred_to_db: float) -> None:
        axes.plot(where_deg, np.full_like(where_deg, level_db), LIMIT_COLOUR, lw=1.3, label="limit")
        axes.fill_between(where_deg, level_db, barred_to_db, color=LIMIT_COLOUR, alpha=0.07, lw=0)

    def on_cut(sector: Sector) -> bool:
        return sector.elevation_from_deg <= elevation_deg <= sector.elevation_to_deg

    if beam.sidelobe_db is not None:
        outside = regions.off_beam_deg(beam, angles_deg, elevation_deg) >= (beam.mainlobe_deg or 0)
        if bound := regions.lobe_bound(design.array, beam):
            outline = predicted_outline(design.array, beam, bound, design.weights)
            outside = ~outline.holds(angles_deg, elevation_deg)
        bar(np.where(outside, angles_deg, np.nan), beam.sidelobe_db, top)
    for zone in regions.envelope_zones(design.array, beam):
        _draw_envelope(axes, design, zone)
    for notch in filter(on_cut, beam.notches):
        bar([notch.from_deg, notch.to_deg], notch.depth_db, top)
    for mask in filter(on_cut, beam.masks):
        for level_db, barred_to_db in ((mask.max_db, top), (mask.min_db, bottom)):
            if level_db is not None:
                bar([mask.from_deg, mask.to_deg], level_db, barred_to_db)
    for null in beam.all_nulls:
        if null.elevation_deg == elevation_deg:
            depth_db = null.depth_db or bottom + 0.02 * (top - bottom)
            axes.plot(null.angle_deg, depth_db, "v", color=LIMIT_COLOUR, ms=5, label="null")


def _draw_envelope(axes: Axes, design: Design, zone: EnvelopeZone) -> None:
    """A piece against the peak, over the azimuth cut and, dashed, over the elevation cut."""
    array, beam = design.array, design.beam
    is_guess = zone.is_dbi and why_gain_is_unknown(array)
    name = "limit" + " at a guessed gain" * bool(is_guess)
    for axis, span_deg in enumerate(
        (array.span_deg, array.elevation_span_deg)[: 1 + array.is_planar]
    ):
        along_deg = np.linspace(*span_deg, _ENVELOPE_POINTS)
        steer_deg = np.array([[beam.steer_deg], [beam.steer_elevation_deg]])
        cut = np.where(np.arange(2)[:, None] == axis, along_deg, steer_deg)
        factor = factor_near(zone, array, beam, design.weights, *cut)
        levels = np.where(zone.holds(*cut), zone.limit_db + to_db(factor), np.nan)
        if axis:
            axes.plot(
                along_deg, levels, LIMIT_COLOUR, lw=0.8, ls="--", label=f"{name}, in elevation"
            )
        else:
            axes.plot(along_deg, levels, LIMIT_COLOUR, lw=1.3, label=name)
            top = axes.get_ylim()[1]
            axes.fill_between(along_deg, levels, top, color=LIMIT_COLOUR, alpha=0.07, lw=0)


def draw_polar(axes: Axes, design: Design) -> None:
    polar = cast(PolarAxes, axes)
    angles_deg, bottom = cut_angles_deg(design), max(bottom_db(design), -60)
    levels = np.maximum(levels_db(design, angles_deg, 0.0), bottom)
    polar.plot(np.radians(angles_deg), levels, COLOURS[0], lw=1.1)
    polar.fill_between(np.radians(angles_deg), bottom, levels, color=COLOURS[0], alpha=0.15, lw=0)
    canvas.style_axes(polar, "Polar (dB)")
    polar.set_theta_zero_location("N")
    polar.set_theta_direction(-1)
    polar.set_thetagrids(np.arange(-90, 91, 30))
    polar.set_thetalim(-np.pi / 2, np.pi / 2)
    polar.set_anchor("N")
    polar.set(yticks=np.arange(0, bottom, -20), ylim=(bottom, max(levels.max(), 0) + 1))


def draw_uv(axes: Axes, design: Design) -> None:
    array, beam = design.array, design.beam
    pixels = int(np.clip(16 * array.aperture_wavelengths, 201, 401))
    u, v = np.meshgrid(*[np.linspace(-1, 1, pixels)] * 2)
    angles, elevations = uv_directions_deg(u, v)
    visible = (np.hypot(u, v) <= 1) & regions.within_span(array, angles, elevations)
    levels = np.full(u.shape, np.nan)
    levels[visible] = levels_db(design, angles[visible], elevations[visible])
    image = axes.imshow(
        levels, origin="lower", extent=(-1, 1, -1, 1), vmin=bottom_db(design), vmax=0
    )
    for sector in (*beam.notches, *beam.masks):
        azimuths_deg = np.linspace(sector.from_deg, sector.to_deg, 30)
        elevations_deg = np.linspace(sector.elevation_from_deg, sector.elevation_to_deg, 30)
        grid = unit_vectors(azimuths_deg, elevations_deg[:, None])
        rim = np.vstack([grid[0], grid[:, -1], grid[-1, ::-1], grid[::-1, 0]])
        axes.plot(rim[:, 0], rim[:, 1], "white", lw=1.1)
    for zone in regions.envelope_zones(array, beam):
        for arc in zone.rims(1.0):
            axes.plot(*unit_vectors(*arc).T[:2], "white", lw=0.7, ls=":")
    for null in beam.all_nulls:
        axes.plot(*unit_vectors(null.angle_deg, null.elevation_deg)[:2], "wx", ms=6)
    canvas.style_axes(axes, "u-v map", "u", "v")
    axes.grid(False)
    axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    canvas.colour_bar(axes, image, LEVEL_LABEL)
