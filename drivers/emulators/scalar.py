"""A scalar receiver and its generator, on the simulated bench."""

from beamhil.drivers.emulators.analyzer import AnalyzerEmulator
from beamhil.drivers.emulators.generator import GeneratorEmulator
from beamhil.drivers.emulators.power_meter import METERS
from beamhil.drivers.emulators.scpi import ScpiDevice
from beamhil.drivers.emulators.wire import Host
from beamhil.drivers.receivers.analyzer import AnalyzerSettings
from beamhil.drivers.receivers.scalar import ScalarSettings
from beamhil.drivers.sim.world import SimulatedRange


def serve(world: SimulatedRange, settings: ScalarSettings, host: Host) -> dict[str, object]:
    """A spectrum analyser or a power meter, by the kind of `settings`, and its generator."""
    keys, generator, dialect = {}, None, settings.dialect or "keysight"
    # A project that gives an address for its receiver alone has a source of its own.
    if settings.generator_address or not settings.address:
        generator = GeneratorEmulator(world, dialect)
        keys["generator_address"] = generator.listen(host, like=settings.generator_address)
    receiver: ScpiDevice
    if isinstance(settings, AnalyzerSettings):
        receiver = AnalyzerEmulator(world, generator, dialect)
    else:
        receiver = METERS[dialect](world, generator)
    return {"address": receiver.listen(host, like=settings.address), **keys}
