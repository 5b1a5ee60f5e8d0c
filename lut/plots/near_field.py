"""The plots of a planar scan: its cuts, its u-v map and the aperture."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamhil.lut.arrays.array import uv_directions_deg
from beamhil.lut.arrays.element_names import element_name
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import to_db
from beamhil.lut.near_field.aperture_map import FLOOR_DB, ApertureMap
from beamhil.lut.near_field.figures import FarCut
from beamhil.lut.near_field.transform import Transform, UvMap
from beamhil.lut.plots.canvas import (
    COLOURS,
    LIMIT_COLOUR,
    MUTED_COLOUR,
    colour_bar,
    label,
    legend,
    new_figure,
    save_figure,
    style_axes,
)

_BOTTOM_DB = -50.0
_MOST_LABELLED = 8


def plot_near_field(
    path: PathLike | None,
    title: str,
    transform: Transform,
    cuts: Sequence[FarCut],
    uv: UvMap,
    aperture: ApertureMap,
) -> Figure:
    figure = new_figure(11, 9)
    figure.suptitle(label(title), fontsize=12)
    (cut_axes, uv_axes), lower = figure.subplots(2, 2)
    _draw_cuts(cut_axes, cuts)
    _draw_uv(uv_axes, transform, uv)
    _draw_aperture(lower, aperture)
    return save_figure(figure, path)


def plot_aperture_map(path: PathLike | None, title: str, aperture: ApertureMap) -> Figure:
    figure = new_figure(11, 5)
    figure.suptitle(title, fontsize=12)
    _draw_aperture(figure.subplots(1, 2), aperture)
    return save_figure(figure, path)


def _draw_cuts(axes: Axes, cuts: Sequence[FarCut]) -> None:
    style_axes(axes, "Cuts", "Angle, °", "Level, dB")
    for name, cut, colour in zip(("azimuth", "elevation"), cuts, COLOURS, strict=False):
        level_db, valid_deg = to_db(cut.magnitude), np.where(cut.is_valid, cut.angle_deg, np.nan)
        low_db, high_db = (
            to_db(np.maximum(cut.magnitude + x * cut.uncertainty, 0)) for x in (-1, 1)
        )
        axes.fill_between(valid_deg, low_db, high_db, color=colour, alpha=0.18, linewidth=0)
        axes.plot(cut.angle_deg, level_db, color=colour, linewidth=0.8, linestyle=":")
        axes.plot(valid_deg, level_db, color=colour, linewidth=1.6, label=name)
    axes.fill_between([], [], color=MUTED_COLOUR, alpha=0.3, linewidth=0, label="uncertainty")
    axes.plot([], [], color=MUTED_COLOUR, linestyle=":", label="not valid")
    axes.set(xlim=(-90, 90), ylim=(_BOTTOM_DB, 3), xticks=range(-90, 91, 30))
    legend(axes)


def _draw_uv(axes: Axes, transform: Transform, uv: UvMap) -> None:
    style_axes(axes, "Far field; valid within the line", "u", "v")
    level_db = np.where(uv.values != 0, to_db(uv.values / np.abs(uv.values).max()), np.nan)
    image = axes.pcolormesh(uv.u, uv.v, level_db, vmin=_BOTTOM_DB, vmax=0, rasterized=True)
    colour_bar(axes, image, "Level, dB")
    u, v = np.meshgrid(*[np.linspace(-1, 1, 401)] * 2)
    directions_deg = uv_directions_deg(u.ravel(), v.ravel()).T
    if (valid := transform.plane.is_valid(directions_deg, transform.frequency_hz)).any():
        axes.contour(u, v, valid.reshape(u.shape), [0.5], colors="white", linewidths=1.1)
    axes.set(xlim=(-1, 1), ylim=(-1, 1), aspect="equal")


def _draw_aperture(pair: Sequence[Axes], aperture: ApertureMap) -> None:
    panels = (
        ("Aperture amplitude", aperture.level_db, "viridis", FLOOR_DB, 0, "Level, dB"),
        (
            "Aperture phase, less the steering",
            aperture.phase_deg,
            "twilight_shifted",
            -180,
            180,
            "Phase, °",
        ),
    )
    for axes, (title, values, colours, low, high, unit) in zip(pair, panels, strict=True):
        style_axes(axes, title, "x, mm", "y, mm")
        image = axes.pcolormesh(
            aperture.x_mm, aperture.y_mm, values, cmap=colours, vmin=low, vmax=high, rasterized=True
        )
        colour_bar(axes, image, unit)
        axes.set_aspect("equal")
        if (array := aperture.array) is None:
            continue
        x_mm, y_mm, _ = 1e3 * array.positions_m.T
        size = float(np.clip(900 / array.elements, 1, 14))
        axes.scatter(x_mm, y_mm, size, facecolors="white", edgecolors="black", linewidths=0.4)
        bad = sorted(aperture.faults)
        axes.scatter(
            x_mm[bad], y_mm[bad], 150, facecolors="none", edgecolors=LIMIT_COLOUR, linewidths=2
        )
        for n in bad[:_MOST_LABELLED]:
            axes.annotate(
                f"{element_name(array, n)}: {aperture.faults[n]}",
                (x_mm[n], y_mm[n]),
                (0, 11),
                textcoords="offset points",
                ha="center",
                fontsize=8,
                color=LIMIT_COLOUR,
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.5, "alpha": 0.9},
            )
