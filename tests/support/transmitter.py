"""A bench that transmits and turns, behind its real drivers."""

from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import beamhil
from beamhil.drivers.emulators import adar1000
from beamhil.drivers.emulators.mechanics import QUICK, Mechanics
from beamhil.drivers.emulators.rotctld import RotctldEmulator
from beamhil.drivers.emulators.vna import MODELS
from beamhil.drivers.emulators.wire import Faults, Host
from beamhil.drivers.sim.world import SimulatedRange
from support.emulated import TIMEOUT_S
from support.served import changed, keys

CRAWL_DEG_PER_S = 0.1
TRANSMITTER = keys(
    {"driver": "adar1000", "mode": "tx"},
    receiver={"driver": "vna"},
    positioner={"driver": "rotctld", **QUICK},
    bench={"retries": 0, "simulated": True},
    beam=[{"name": "ahead", "steer_deg": 0}],
)


@contextmanager
def transmitting_lab():
    """A transmitting ADAR1000, a PNA and rotctld, each with faults of its own."""
    project = beamhil.parse_project(TRANSMITTER)
    world = SimulatedRange(project.settings.sim, project.array, project.states)
    settings = {role: choice.settings for role, choice in project.drivers.items()}
    faults = {role: Faults(delay_s=2 * TIMEOUT_S) for role in settings}
    with ExitStack() as stack:
        vna, mount = MODELS["pna"](world), Mechanics(world, settings["positioner"], stack)
        rotator = Host(stack, faults["positioner"]).serve_tcp(RotctldEmulator(mount).talk)
        project = changed(
            project,
            board=adar1000.serve(world, settings["board"], Host(stack, faults["board"])),
            receiver={"address": vna.listen(Host(stack, faults["receiver"]))},
            positioner={"address": f"127.0.0.1:{rotator.port}"},
        )
        yield SimpleNamespace(
            project=project,
            table=beamhil.build_table(project),
            faults=faults,
            vna=vna,
            mount=mount,
            live=lambda: {
                "turntable": mount.moving,
                "source": vna.radiating,
                "channels": bool(world.powered.any()),
            },
        )
