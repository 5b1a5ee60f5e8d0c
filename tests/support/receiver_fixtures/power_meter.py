from functools import partial

from beamhil.drivers.emulators.power_meter import METERS, NrpZEmulator
from beamhil.drivers.receivers.power_meter import PowerMeter
from support.receiver_fixtures.analyzer import scalar


def meter_emulator(world, generator, dialect):
    return METERS[dialect](world, generator)


FIXTURES = {
    f"meter-{dialect}": partial(scalar, PowerMeter, meter_emulator, dialect, averages=1)
    for dialect in ("keysight", "rs")
}
FIXTURES["meter-nrp-z"] = partial(
    scalar, PowerMeter, lambda world, generator, _: NrpZEmulator(world, generator), "rs", averages=1
)
