"""`report.html`: one file that opens offline."""

from importlib.resources import files
from typing import Any

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.model.scanned_aperture import scanned_aperture
from beamhil.lut.core.storage import PathLike, write_file
from beamhil.lut.core.units import hz_text
from beamhil.project.project import Project
from beamhil.report.array_view import aperture_data, array_data
from beamhil.report.curves import Measured, beams_data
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
    """Everything in the page is escaped, except our own script and style, and Plotly."""
    import jinja2
    import tomli_w

    own = files(__name__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["hz"] = hz_text
    has_plots = bool(result.beams or calibration or room_curves)
    names = "page.html", "page.css", "print.js", *(f"{n}.js" for n in _PLOT_SCRIPTS * has_plots)
    template, style, *scripts = ((own / name).read_text(encoding="utf-8") for name in names)
    room = (
        result.room and room_curves and result.room.model_dump(exclude={"arrivals"}) | room_curves
    )
    data = {
        "basis": result.basis,
        "unit": result.serial,
        "verdict": verdict_text(result),
        "outcomes": [(beam.name, beam.outcome) for beam in result.beams],
        "beams": beams_data(result, *measured) if measured else [],
        "array": array_data(project, calibration) if calibration or result.bad_channels else None,
        "aperture": aperture_data(scanned_aperture(calibration, project.array)),
        "calibrated": hz_text((calibration or result).target.frequency_hz),
        "room": room,
    }
    rows = [(beam.name, check) for beam in result.judged for check in beam.checks]
    page = environment.from_string(template).render(
        result=result,
        checks=[check for _, check in rows],
        rows=rows if len(rows) <= _MOST_ROWS else result.worst(_MOST_ROWS),
        worst=result.worst(_WORST_CHECKS),
        events=result.events[-_MOST_EVENTS:],
        project=project,
        project_text=tomli_w.dumps(_stated(project.data)),
        calibration=calibration,
        measurements=measured and measured[1],
        data=data,
        style=style,
        script="".join(scripts),
        plotly=_plotly() if has_plots else "",
    )
    write_file(path, page)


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
