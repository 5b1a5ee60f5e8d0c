"""Receivers for the contract suite, one module for each driver.

A module has `FIXTURES`: by name, a function that takes an `ExitStack`, starts an emulator on it,
and returns a `ReceiverFixture`. Give the driver a timeout of about `support.emulated.PATIENT_S`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from beamhil.drivers.context import Context
from beamhil.drivers.emulators.wire import Faults
from beamhil.drivers.sim.world import SimulatedRange


@dataclass
class ReceiverFixture:
    driver: type
    keys: dict
    """The driver's own keys, with its address."""
    context: Context
    world: SimulatedRange
    """The truth, with hardly any noise. The suite sets its `position`."""
    faults: Faults | None = None
    """The emulator's. Without them, the driver has no link."""
    radiating: Callable[[], bool] | None = None
    """Whether the source is on, if the driver can turn it off."""
    connections: Callable[[], int] | None = None
    """How many are open, if the emulator can tell."""
    apply: Callable | None = None
    """Loads codes, if that takes more than setting `world.codes`."""
    tolerance: float = 1e-4
    """Of the ratio between two readings."""
    scale: float | None = None
    """A reading over the truth, if the receiver's units are known."""
    device: object = None
    """The emulator, for the driver's own tests."""

    def open(self, **keys):
        return self.driver(self.driver.Settings(**self.keys | keys), self.context)
