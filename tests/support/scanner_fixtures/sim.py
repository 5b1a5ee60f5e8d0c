from beamhil.drivers.registry import find_driver
from beamhil.drivers.sim.devices import world_of
from support.emulated import make_context
from support.scanner_fixtures import ScannerFixture


def sim(stack, **keys):
    context = make_context()
    return ScannerFixture(find_driver("scanner", "sim"), keys, context, world_of(context))


FIXTURES = {"sim": sim}
