"""The live page's parts, put together."""

import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import beamhil
from beamhil.web.beams import Beams
from beamhil.web.desk import Desk
from beamhil.web.hub import Hub
from beamhil.web.server import serving
from beamhil.web.status import Status
from beamhil.web.stopping import Stopper
from beamhil.web.tasks import Tasks


def demo_inputs() -> tuple[beamhil.Project, None, beamhil.Calibration]:
    """The built-in project, already calibrated, so that its first picture is a beam."""
    text = (files(__package__) / "demo.toml").read_text(encoding="utf-8")
    project = beamhil.parse_project(tomllib.loads(text), source="Built-in simulator")
    with beamhil.open_bench(on_range := project.without_sim_sources()) as bench:
        return project, None, beamhil.calibrate(on_range, bench, for_beams=True)


@contextmanager
def opened(
    project: beamhil.Project,
    table: beamhil.Table | None,
    calibration: beamhil.Calibration | None,
    folder: Path,
    host: str,
    port: int,
) -> Iterator[tuple[str, Desk]]:
    """The page's address, and the desk that the main thread must then serve."""
    # The server's thread needs several turns for a message, and would wait 5 ms for each.
    sys.setswitchinterval(5e-4)
    hub, stopper = Hub(), Stopper()
    status = Status(hub)
    tasks = Tasks(Beams(project, calibration, table), folder, hub, status)
    desk = Desk(tasks, hub, status, stopper)
    hub.on_request, hub.on_stop, hub.on_first_page = desk.request, desk.stop, desk.welcome
    with stopper.installed(), serving(hub, host, port, lambda: tasks.report) as address:
        yield address, desk
