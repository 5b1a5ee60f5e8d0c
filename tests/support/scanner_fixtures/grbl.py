from functools import partial

from beamhil.drivers.emulators.grbl import GrblEmulator
from beamhil.drivers.scanners.grbl import GrblScanner
from support.scanner_fixtures import stage_fixture


def grbl(stack, is_hal=False, **keys):
    return stage_fixture(GrblScanner, partial(GrblEmulator, is_hal=is_hal), stack, keys)


FIXTURES = {"grbl": grbl}
