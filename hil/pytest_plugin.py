"""Fixtures for a team's own hardware tests: `pytest --beamhil-project project.toml`.

pytest loads this module in every session, so it imports the rest of beamhil only on use.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

import beamhil

if TYPE_CHECKING:
    from beamhil import Bench, Calibration, Project, Table


def pytest_addoption(parser: pytest.Parser) -> None:
    meaning = "The project file whose bench the `bench` fixture opens."
    parser.getgroup("beamhil").addoption("--beamhil-project", metavar="FILE", help=meaning)
    parser.addini("beamhil_project", meaning, type="paths")


@pytest.fixture(scope="session")
def beamhil_project(pytestconfig: pytest.Config) -> "Project":
    """The project. There is no default bench, so without one a hardware test is an error."""
    given = pytestconfig.getoption("beamhil_project")
    path = given or next(iter(pytestconfig.getini("beamhil_project")), None)
    if path is None:
        pytest.fail("Name the bench with --beamhil-project FILE.", pytrace=False)
    return beamhil.load_project(path)


@pytest.fixture(scope="session")
def bench(beamhil_project: "Project") -> Iterator["Bench"]:
    """The open bench. It is left safe when the session ends, however it ends."""
    with beamhil.open_bench(beamhil_project) as opened:
        yield opened


@pytest.fixture(scope="session")
def beamhil_calibration(beamhil_project: "Project", bench: "Bench") -> "Calibration":
    """A fresh calibration, deep enough for the project's beams."""
    return beamhil.calibrate(beamhil_project, bench, for_beams=True)


@pytest.fixture(scope="session")
def beamhil_table(
    beamhil_project: "Project", bench: "Bench", beamhil_calibration: "Calibration"
) -> "Table":
    """The project's table, built on that calibration and trimmed."""
    table = beamhil.build_table(beamhil_project, beamhil_calibration)
    return beamhil.trim(beamhil_project, bench, table, beamhil_calibration)
