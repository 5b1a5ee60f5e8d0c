"""Scanners for the contract suite, one module for each driver.

A module has `FIXTURES`: by name, a function that takes an `ExitStack` and any of the driver's keys,
starts an emulator on the stack, and returns a `ScannerFixture`.
"""

from dataclasses import dataclass

from beamhil.drivers.context import Context
from beamhil.drivers.emulators.frame import QUICK_SCAN, Frame
from beamhil.drivers.emulators.wire import Faults, Host
from beamhil.drivers.sim.world import SimulatedRange
from support.emulated import PATIENT_S, make_world


@dataclass
class ScannerFixture:
    driver: type
    keys: dict
    context: Context
    world: SimulatedRange
    frame: Frame | None = None
    """Without one, there is no motor and no link."""
    faults: Faults | None = None
    device: object = None

    def open(self, **keys):
        return self.driver(self.driver.Settings(**self.keys | keys), self.context)

    def watch(self, on_sent):
        """Call `on_sent` before each message goes out. It must come before `open`."""
        self.context.log = lambda _, way, message: way == ">" and on_sent(message)


def stage_fixture(driver, emulator, stack, keys):
    world, context = make_world()
    keys = QUICK_SCAN | {"timeout_s": PATIENT_S} | keys
    settings, faults = driver.Settings(**keys), Faults()
    frame = Frame(world, settings, stack)
    device = emulator(frame, settings)
    keys["address"] = Host(stack, faults).serve_serial(device.talk)
    return ScannerFixture(driver, keys, context, world, frame, faults, device)
