"""Emulated ADAR1000s whose registers, amplifiers and round trips a test can see."""

from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

from beamhil.drivers.emulators.adar1000 import chips_for
from beamhil.drivers.emulators.iiod import Iiod
from beamhil.drivers.emulators.wire import Faults, Host
from beamhil.drivers.sim.world import SimulatedRange
from beamhil.project.project import parse_project
from support.served import changed, keys


@contextmanager
def chips(elements=8, alter=None, **board):
    project = parse_project(keys({"driver": "adar1000", **board}, elements))
    world = SimulatedRange(project.settings.sim, project.array, project.states)
    emulated = chips_for(world, project.drivers["board"].settings)
    devices = [chip.device("adar1000") for chip in emulated]
    if alter:
        alter(devices)
    server, faults = Iiod(devices), Faults()
    with ExitStack() as stack:
        yield SimpleNamespace(
            project=changed(project, board={"address": server.serve(Host(stack, faults))}),
            world=world,
            chips=emulated,
            devices=devices,
            server=server,
            faults=faults,
        )


def damage(emulated):
    return [cause for chip in emulated for cause in chip.front_end.damage.values()]
