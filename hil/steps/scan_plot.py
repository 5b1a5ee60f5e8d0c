"""A picture of a scan, with each beam's prediction and limits."""

from typing import TYPE_CHECKING, Any

import numpy as np

from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import lobe_width_deg, mainlobe, off_beam_deg, within_span
from beamhil.lut.core.storage import PathLike
from beamhil.lut.core.units import hz_text, to_db
from beamhil.lut.far_field.field import pattern as field_of
from beamhil.lut.far_field.limit_levels import limit_levels_db
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes
from beamhil.lut.plots import canvas
from beamhil.lut.tables.table import Table
from beamhil.measurement.sweep import Pattern
from beamhil.project.project import Project
from beamhil.project.unit import UnitUnderTest, built_beam
from beamhil.steps.pattern_scan import Scan

if TYPE_CHECKING:
    from beamhil.calibration.model.calibration import Calibration

_MOST_BEAMS = 8
_RANGE_DB = 60.0


def plot_scan(
    project: Project,
    scan: Scan,
    table: Table,
    calibration: "Calibration | None" = None,
    path: PathLike | None = None,
) -> Any:
    """A matplotlib figure of the first eight beams: a cut, and for a raster a map too."""
    unit, shown = UnitUnderTest.checked(project, table, calibration), scan.patterns[:_MOST_BEAMS]
    figure = canvas.new_figure(10, 0.4 + 3.3 * len(shown))
    more = f", first {len(shown)} of {len(scan.patterns):,} beams" * (
        len(shown) < len(scan.patterns)
    )
    title = f"{scan.basis.capitalize()} {scan.kind.replace('_', '-')} scan{more}. It is no verdict."
    figure.suptitle(title, x=0.01, ha="left", fontsize=10, color=canvas.MUTED_COLOUR)
    rows = figure.subfigures(len(shown), 1, squeeze=False)[:, 0]
    for row, own in zip(rows, shown, strict=True):
        entry = unit.rows.get(own.name) or table.entry(own.name)
        is_raster = min(len(set(axis)) for axis in own.directions_deg.T) > 1
        axes = row.subplots(1, 1 + is_raster, squeeze=False, width_ratios=[3, 2][: 1 + is_raster])[
            0
        ]
        # Without the calibration that chose them, codes say nothing of the pattern.
        model = unit.model(entry.beam) if calibration or not table.calibration else None
        _draw_cut(axes[0], own, built_beam(entry), entry.codes, model)
        if is_raster:
            _draw_map(axes[1], own)
    return canvas.save_figure(figure, path)


def _draw_cut(axes: Any, own: Pattern, beam: Beam, codes: Codes, model: Model | None) -> None:
    """Through the highest level. Limits are against the peak, so they need it in the scan."""
    sizes = np.nan_to_num(np.abs(own.values))
    elevation_deg = own.directions_deg[sizes[:, 0].argmax(), 1]
    row = own.directions_deg[:, 1] == elevation_deg
    where_deg = own.directions_deg[row].T
    by_frequency = np.argsort(own.frequencies_hz)
    columns = dict.fromkeys([0, by_frequency[0], by_frequency[-1]])
    for k, colour in zip(columns, canvas.COLOURS, strict=False):
        levels_db = to_db(own.values[row, k]) - to_db(sizes[:, k].max())
        axes.plot(
            own.reported_deg[row, 0],
            levels_db,
            colour,
            lw=1.5,
            label=hz_text(own.frequencies_hz[k]),
        )
    bottom_db = -_RANGE_DB
    if model and off_beam_deg(beam, *where_deg).min() < lobe_width_deg(model.array) / 4:
        array, weights = model.array, model.states.weights(codes)
        where_deg, lobe = where_deg[:, within_span(array, *where_deg)], mainlobe(array, beam)
        peak_db = to_db(field_of(array, weights, lobe.angle_deg, lobe.elevation_deg)).max()
        predicted_db = to_db(field_of(array, weights, *where_deg)) - peak_db
        axes.plot(where_deg[0], predicted_db, canvas.MUTED_COLOUR, lw=1, ls="--", label="predicted")
        for limit_db in limit_levels_db(array, beam, weights, *where_deg):
            if np.isfinite(limit_db).any():
                axes.plot(where_deg[0], limit_db, canvas.LIMIT_COLOUR, lw=1.2, label="limit")
                bottom_db = min(bottom_db, np.nanmin(limit_db) - 15)
        for null in (null for null in beam.nulls if null.elevation_deg == elevation_deg):
            bottom_db = min(bottom_db, (null.depth_db or 0) - 15)
            depth_db = null.depth_db or bottom_db + 2
            axes.plot(null.angle_deg, depth_db, "v", color=canvas.LIMIT_COLOUR, ms=5, label="null")
    title = canvas.label(own.name) + f", at elevation {elevation_deg:g}°" * bool(elevation_deg)
    canvas.style_axes(axes, title, "angle (°)", "against the highest level (dB)")
    axes.set_ylim(bottom_db, 3)
    axes.margins(x=0)
    canvas.legend(axes)


def _draw_map(axes: Any, own: Pattern) -> None:
    (across_deg, columns), (up_deg, rows) = (
        np.unique(axis, return_inverse=True) for axis in own.directions_deg.T
    )
    levels_db = np.full((len(up_deg), len(across_deg)), np.nan)
    levels_db[rows, columns] = to_db(own.values[:, 0])
    levels_db -= np.nanmax(levels_db)
    image = axes.pcolormesh(across_deg, up_deg, levels_db, vmin=-_RANGE_DB, vmax=0)
    canvas.style_axes(axes, hz_text(own.frequencies_hz[0]), "angle (°)", "elevation (°)")
    canvas.colour_bar(axes, image, "dB")
