"""`report.html`: one file that opens offline."""

from importlib.resources import files
from typing import Any

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.model.scanned_aperture import scanned_aperture
from beamhil.lut.core.storage import PathLike, write_file
from beamhil.lut.core.units import hz_text
from beamhil.project.project import Project
from beamhil.report.curves import Measured, aperture_data, plot_data
from beamhil.verification.result import Result

_WORST_CHECKS = 6
_MOST_EVENTS = 200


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
    template, style, script = (
        (own / name).read_text(encoding="utf-8") for name in ("page.html", "page.css", "page.js")
    )
    has_plots = bool(result.beams or calibration or room_curves)
    room = (
        result.room and room_curves and result.room.model_dump(exclude={"arrivals"}) | room_curves
    )
    aperture = aperture_data(scanned_aperture(calibration, project.array))
    page = environment.from_string(template).render(
        result=result,
        checks=[check for beam in result.judged for check in beam.checks],
        worst=result.worst(_WORST_CHECKS),
        events=result.events[-_MOST_EVENTS:],
        project=project,
        project_text=tomli_w.dumps(_stated(project.data)),
        calibration=calibration,
        measurements=measured and measured[1],
        data=plot_data(result, calibration, measured) | {"room": room, "aperture": aperture},
        style=style,
        script=script,
        plotly=_plotly() if has_plots else "",
    )
    write_file(path, page)


def _stated(keys: Any) -> Any:
    """Keys that a program set to `None` are absent, and TOML has no word for that."""
    if isinstance(keys, dict):
        return {key: _stated(value) for key, value in keys.items() if value is not None}
    return [*map(_stated, keys)] if isinstance(keys, list | tuple) else keys


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()
