from beamhil.drivers.emulators.marlin import MarlinEmulator
from beamhil.drivers.scanners.marlin import MarlinScanner
from support.scanner_fixtures import stage_fixture


def marlin(stack, **keys):
    return stage_fixture(MarlinScanner, MarlinEmulator, stack, keys)


FIXTURES = {"marlin": marlin}
