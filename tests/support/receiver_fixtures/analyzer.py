from functools import partial

from beamhil.drivers.emulators.analyzer import AnalyzerEmulator
from beamhil.drivers.emulators.generator import GeneratorEmulator
from beamhil.drivers.emulators.wire import Faults, Host
from beamhil.drivers.receivers.analyzer import SpectrumAnalyzer
from support.emulated import PATIENT_S, make_world
from support.receiver_fixtures import ReceiverFixture


def scalar(driver, emulator, dialect, stack, **keys):
    world, context = make_world()
    generator, faults = GeneratorEmulator(world, dialect), Faults()
    device = emulator(world, generator, dialect)
    for key, served in (("address", device), ("generator_address", generator)):
        served.listen(Host(stack, faults))
        keys[key] = f"127.0.0.1:{served.listener.port}"
    return ReceiverFixture(
        driver,
        keys | {"timeout_s": PATIENT_S},
        context,
        world,
        faults,
        radiating=lambda: generator.radiating,
        connections=lambda: len(device.listener.clients | generator.listener.clients),
        # The generator gives -20 dBm, and the path loses 20 dB with all the elements in phase.
        scale=0.01 / world.array.elements,
        device=device,
    )


analyzer = partial(scalar, SpectrumAnalyzer, AnalyzerEmulator)
FIXTURES = {
    "analyzer-keysight": partial(analyzer, "keysight"),
    "analyzer-rs": partial(analyzer, "rs"),
    "analyzer-marker": partial(analyzer, "keysight", span_hz=1e6),
}
