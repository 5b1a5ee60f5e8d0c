"""One simulated bench behind the wire protocols of the drivers that a project names."""

import copy
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from beamhil.drivers.emulators import EMULATORS
from beamhil.drivers.emulators.wire import Faults, Host
from beamhil.drivers.registry import Role
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.plugins import load
from beamhil.lut.core.storage import PathLike, write_file
from beamhil.project.project import Project, parse_project
from beamhil.project.scanner import distance_mm
from beamhil.station.session import require_sim_suits

# These have no wire, and would not see the served range, so a standard protocol replaces them.
_WIRELESS = ("sim", "manual")
_STAND_INS: dict[Role, str] = {
    "board": "serial",
    "receiver": "vna",
    "positioner": "rotctld",
    "scanner": "grbl",
}
_LIMIT_KEYS = ("min_deg", "max_deg", "min_elevation_deg", "max_elevation_deg")
_MOTION_KEYS = (*_LIMIT_KEYS, "mount", "speed_deg_per_s")
_WIRING_KEYS = ("channel_map", "mirror_phase")
_ADAR1000S = ("adar1000 (rx)", "adar1000 (tx)")
_BOTH_AXES = {"min_elevation_deg": -90, "max_elevation_deg": 90}
_HEADING = "# Written by `beamhil sim serve`. Its addresses hold while that command runs.\n\n"


@dataclass(frozen=True, eq=False)
class Served:
    """A running set of emulators."""

    project: Project
    """The project, pointed at the emulators."""
    world: SimulatedRange
    """The truth behind them."""
    addresses: dict[Role, dict[str, Any]]
    """The keys that were set in each section."""

    __repr__ = brief_repr

    def write(self, path: PathLike) -> None:
        """Save the pointed project. In another folder, its relative paths are made absolute."""
        data = copy.deepcopy(self.project.data)
        if Path(path).parent.resolve() != self.project.folder.resolve():
            _anchor_paths(data, self.project.settings)
            for role, choice in self.project.drivers.items():
                _anchor_paths(data[role], choice.settings)
        write_file(path, _HEADING + tomli_w.dumps(data))


@contextmanager
def serve(project: Project, faults: Faults | None = None) -> Iterator[Served]:
    """Run the emulators on loopback until the block ends. They all share `faults`."""
    require_sim_suits(project)
    project = _with_stand_ins(project)
    world = SimulatedRange(project.settings.sim, project.array, project.states)
    with ExitStack() as stack:
        host = Host(stack, faults or Faults())
        addresses = {
            role: load(EMULATORS[role][choice.name])(world, choice.settings, host)
            for role, choice in project.drivers.items()
        }
        data = _merged(project.data, {**addresses, "bench": {"simulated": True}})
        yield Served(parse_project(data, project.folder, project.source), world, addresses)


def _with_stand_ins(project: Project) -> Project:
    if not project.drivers:
        raise InputError(f"{project.source}: names no driver to serve. Add `driver` to [board].")
    data = dict(project.data)
    for role, choice in project.drivers.items():
        if choice.name in _WIRELESS:
            kept = (
                *type(getattr(project.settings, role)).model_fields,
                *_MOTION_KEYS,
                *_WIRING_KEYS,
            )
            data[role] = {key: value for key, value in data[role].items() if key in kept}
            if (role, choice.name) == ("positioner", "sim"):
                data[role] = _BOTH_AXES | data[role]
            if project.plane and role == "scanner":
                # The simulator needs no distance, and a driver does.
                data[role].setdefault(
                    "distance_mm", distance_mm(project.settings.scanner, project.array)
                )
            is_adar1000 = role == "board" and project.states.part in _ADAR1000S
            data[role]["driver"] = "adar1000" if is_adar1000 else _STAND_INS[role]
        elif choice.name not in EMULATORS[role]:
            raise InputError(
                f"{project.source}: {role}.driver: {choice.name!r} has no emulator. Serve one of "
                f"{', '.join(EMULATORS[role])} in its place."
            )
    return project if data == project.data else parse_project(data, project.folder, project.source)


def _merged(data: dict[str, Any], changes: dict[Any, Any]) -> dict[str, Any]:
    return data | {
        key: _merged(data.get(key, {}), change) if isinstance(change, dict) else change
        for key, change in changes.items()
    }


def _anchor_paths(written: Any, parsed: Any) -> Any:
    """Replace, in place, each written value that was parsed as a path by its absolute form."""
    if isinstance(parsed, Path):
        return str(parsed.absolute())
    if isinstance(written, str) and isinstance(parsed, tuple) and len(parsed) == 1:
        return _anchor_paths(written, parsed[0])
    if isinstance(written, dict) and isinstance(parsed, BaseModel):
        for key in written.keys() & type(parsed).model_fields.keys():
            written[key] = _anchor_paths(written[key], getattr(parsed, key))
    elif isinstance(written, list) and isinstance(parsed, tuple | list):
        written[:] = map(_anchor_paths, written, parsed)
    return written
