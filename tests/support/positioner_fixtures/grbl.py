from beamhil.drivers.emulators.grbl import GrblEmulator
from beamhil.drivers.emulators.wire import Host
from beamhil.drivers.positioners.grbl import Grbl
from support.positioner_fixtures import motor_fixture


def grbl(stack, is_hal=False, **keys):
    fixture = motor_fixture(Grbl, stack, {"boot_s": 0, "units_per_deg": 2.5} | keys)
    fixture.device = GrblEmulator(fixture.mechanics, Grbl.Settings(**fixture.keys), is_hal)
    fixture.keys["address"] = Host(stack, fixture.faults).serve_serial(fixture.device.talk)
    return fixture


FIXTURES = {"grbl": grbl}
