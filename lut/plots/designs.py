"""A page of designs: a row for each, or for many an overview and the rows of the tightest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from beamhil.lut.beams.limits import UNSEEN
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.storage import PathLike
from beamhil.lut.plots import canvas, pattern
from beamhil.lut.plots.canvas import COLOURS, LIMIT_COLOUR
from beamhil.lut.plots.panels import draw_weights, method_panels
from beamhil.lut.synthesis.design import Design, missed_option

_MAX_ROWS = 6
_ROWS_OF_MANY = 3
_MAX_MAPPED = 200
_WIDTH_IN = 16.0
_ROW_IN = 3.8
_WIDTHS = (2.1, 1.05, 1.05, 1.15, 1.15)
_FRAME: dict[str, Any] = {
    "left": 0.045,
    "right": 0.955,
    "bottom": 0.15,
    "top": 0.81,
    "wspace": 0.27,
}


def plot_designs(designs: Sequence[Design] | Design, path: PathLike | None = None) -> Figure:
    """Draw predicted patterns with their limits. A path's suffix chooses PNG, SVG or PDF."""
    if path is not None:
        canvas.plot_format(path)
    listed = [designs] if isinstance(designs, Design) else designs
    return canvas.save_figure(designs_figure(listed), path)


def designs_figure(designs: Sequence[Design]) -> Figure:
    if not designs:
        raise InputError("There is no beam to plot.")
    are_many = len(designs) > _MAX_ROWS
    shown = sorted(designs, key=_tightness)[:_ROWS_OF_MANY] if are_many else designs
    figure = canvas.new_figure(_WIDTH_IN, _ROW_IN * (len(shown) + are_many))
    # Automatic layout gives up on rows whose columns differ.
    figure.set_layout_engine("none")
    rows = list(figure.subfigures(len(shown) + are_many, squeeze=False)[:, 0])
    if are_many:
        _draw_overview(rows.pop(0), designs)
    for row, design in zip(rows, shown, strict=True):
        _draw_design(row, design)
    return figure


def _margin_db(design: Design) -> float:
    """The least margin to a limit on level. NaN if the beam has none."""
    margins = [p.margin for p in design.predictions if p.unit == "dB" and p.margin is not None]
    return min(margins, default=np.nan)


def _tightness(design: Design) -> tuple[bool, float]:
    return design.met, float(np.nan_to_num(_margin_db(design), nan=np.inf))


def _head(row: SubFigure, text: str, met: bool) -> None:
    colour = "black" if met else LIMIT_COLOUR
    row.suptitle(text, x=0.008, y=0.96, ha="left", fontsize=12, fontweight="bold", color=colour)


def _draw_design(row: SubFigure, design: Design) -> None:
    violated = [p.name for p in design.predictions if not p.met]
    missed = missed_option(design)
    violated += ["what is unseen" if missed == UNSEEN else "its options"] * bool(missed)
    verdict = f"fails {canvas.label(', '.join(violated))}" if violated else "meets its limits"
    if design.met and all(p.limit is None for p in design.predictions):
        verdict = "no limits"
    title = f"{canvas.label(design.beam.name)}  ·  {design.method}  ·  predicted: {verdict}"
    _head(row, title, design.met)
    panels = method_panels(design)
    cells = row.add_gridspec(1, 3 + len(panels), width_ratios=_WIDTHS[: 3 + len(panels)], **_FRAME)
    pattern.draw_cut(row.add_subplot(cells[0]), design)
    if design.array.is_planar:
        pattern.draw_uv(row.add_subplot(cells[1]), design)
    else:
        pattern.draw_polar(row.add_subplot(cells[1], projection="polar"), design)
    draw_weights(row.add_subplot(cells[2]), design)
    for k, panel in enumerate(panels, 3):
        panel(row.add_subplot(cells[k]), design)


def _draw_overview(row: SubFigure, designs: Sequence[Design]) -> None:
    failing = sum(not design.met for design in designs)
    text = f"{len(designs)} beams  ·  predicted: {failing or 'none'} short of a limit"
    _head(row, f"{text}  ·  the {_ROWS_OF_MANY} with the least margin follow", not failing)
    left, right = row.subplots(1, 2, width_ratios=(1.3, 1), gridspec_kw=_FRAME)
    if designs[0].array.is_planar:
        where = [(d.beam.steer_deg, d.beam.steer_elevation_deg) for d in designs]
        _draw_verdicts(left, designs, *np.transpose(where))
        canvas.style_axes(left, "Steering directions", "azimuth (°)", "elevation (°)")
    else:
        _draw_map(left, designs)
    heights, text = np.array([_margin_db(design) for design in designs]), "Least margin"
    if np.isnan(heights).all():
        lobes = [[p.value for p in d.predictions if p.kind == "sidelobe"] for d in designs]
        heights, text = np.array([max(x, default=np.nan) for x in lobes]), "Highest sidelobe"
    else:
        right.axhline(0, color=LIMIT_COLOUR, lw=1)
    _draw_verdicts(right, designs, np.arange(len(designs)), heights)
    canvas.style_axes(right, text, "beam number", "predicted (dB)")
    right.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_verdicts(axes: Axes, designs: Sequence[Design], x: ArrayLike, y: ArrayLike) -> None:
    met = np.array([design.met for design in designs])
    points = np.array([x, y])
    axes.plot(*points[:, met], "o", color=COLOURS[0], ms=4)
    axes.plot(*points[:, ~met], "x", color=LIMIT_COLOUR, ms=6)


def _draw_map(axes: Axes, designs: Sequence[Design]) -> None:
    numbers = np.linspace(0, len(designs) - 1, min(len(designs), _MAX_MAPPED)).round().astype(int)
    low, high = designs[0].array.span_deg
    angles_deg = np.linspace(low, high, 901)
    image = axes.imshow(
        [pattern.levels_db(designs[number], angles_deg, 0.0) for number in numbers],
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(low, high, -0.5, len(designs) - 0.5),
        vmin=min(pattern.bottom_db(designs[number]) for number in numbers),
        vmax=0,
    )
    sampled = f", {len(numbers)} of them" if len(numbers) < len(designs) else ""
    canvas.style_axes(axes, f"Cuts{sampled}", "angle (°)", "beam number")
    axes.grid(False)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.colour_bar(axes, image, pattern.LEVEL_LABEL)
