"""`report.html`: one file that opens offline."""

import warnings
from typing import Any

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.model.scanned_aperture import scanned_aperture
from beamhil.lut.core.storage import PathLike, write_file
from beamhil.lut.core.units import hz_text
from beamhil.project.project import Project
from beamhil.report.array_view import aperture_data, array_data
from beamhil.report.curves import Measured, beams_data, crossovers_data
from beamhil.report.templates import page_file, template
from beamhil.verification.result import Result

_WORST_CHECKS = 6
_MOST_EVENTS = 200
_MOST_ROWS = 5000
_PLOT_SCRIPTS = ("plots", "cuts", "map", "trends", "array", "overview", "sheets", "page")


def write_report(
    path: PathLike,
    result: Result,
    project: Project,
    calibration: Calibration | None,
    measured: Measured | None,
    room_curves: dict[str, list[float]] | None = None,
) -> None:
    """A fault in drawing must not cost the verdict, so the page then has its tables alone."""
    try:
        page = _page(result, project, calibration, measured, room_curves)
    except Exception as error:
        note = f"The report has no plots: unexpected {type(error).__name__}: {error}."
        warnings.warn(f"{note} The verdict stands. Please report this.", stacklevel=2)
        result = result.model_copy(update={"messages": (*result.messages, note)})
        page = _page(result, project, calibration, None, None, may_plot=False)
    write_file(path, page)


def _page(
    result: Result,
    project: Project,
    calibration: Calibration | None,
    measured: Measured | None,
    room_curves: dict[str, list[float]] | None,
    may_plot: bool = True,
) -> str:
    """Everything in the page is escaped, except our own script and style, and Plotly."""
    import tomli_w

    has_array = may_plot and bool(calibration or result.bad_channels)
    has_plots = may_plot and bool(result.beams or has_array or room_curves)
    inference = measured and measured[1].inference
    is_unchecked = result.passed and not (calibration or (inference and inference.statuses))
    room = (
        result.room and room_curves and result.room.model_dump(exclude={"arrivals"}) | room_curves
    )
    data = {
        "basis": result.basis,
        "unit": result.serial,
        "verdict": verdict_text(result) + ", channels not checked" * is_unchecked,
        "outcomes": [(beam.name, beam.outcome) for beam in result.beams],
        "beams": beams_data(result, *measured) if measured else [],
        "crossovers": crossovers_data(result, project.array.is_planar),
        "array": array_data(project, calibration, result.bad_channels) if has_array else None,
        "aperture": has_array and aperture_data(scanned_aperture(calibration, project.array)),
        "calibrated": hz_text((calibration or result).target.frequency_hz),
        "room": room,
    }
    rows = [(beam.name, check) for beam in result.judged for check in beam.checks]
    return template("page.html", hz=hz_text).render(
        result=result,
        checks=[check for _, check in rows],
        rows=rows if len(rows) <= _MOST_ROWS else result.worst(_MOST_ROWS),
        worst=result.worst(_WORST_CHECKS),
        events=result.events[-_MOST_EVENTS:],
        project=project,
        project_text=tomli_w.dumps(_stated(project.data)),
        calibration=calibration,
        is_unchecked=is_unchecked,
        measurements=measured and measured[1],
        data=data,
        style=page_file("page.css"),
        script="".join(page_file(f"{name}.js") for name in ("print", *_PLOT_SCRIPTS * has_plots)),
        plotly=_plotly() if has_plots else "",
    )


def verdict_text(result: Result) -> str:
    """Such as `PASS (marginal), with 2 dead channels`."""
    text = result.outcome.upper() + " (marginal)" * (result.passed and result.marginal)
    return text + f", with {result.channels_text}" * bool(result.bad_channels)


def _stated(keys: Any) -> Any:
    """Keys that a program set to `None` are absent, and TOML has no word for that."""
    if isinstance(keys, dict):
        return {key: _stated(value) for key, value in keys.items() if value is not None}
    return [*map(_stated, keys)] if isinstance(keys, list | tuple) else keys


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()
