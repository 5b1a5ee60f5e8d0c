from functools import partial

from beamhil.drivers.emulators.nanovna import NanoVnaEmulator
from beamhil.drivers.emulators.nanovna_v2 import NanoVnaV2Emulator
from beamhil.drivers.emulators.wire import Faults, Host
from beamhil.drivers.receivers.nanovna import NanoVna
from beamhil.drivers.receivers.nanovna_v2 import NanoVnaV2
from support.emulated import PATIENT_S, make_world
from support.receiver_fixtures import ReceiverFixture


def on_a_pty(driver, emulator, stack):
    world, context = make_world(frequency_hz=2.4e9, array={"spacing_mm": 60})
    device, faults = emulator(world), Faults()
    keys = {"address": Host(stack, faults).serve_serial(device.talk), "timeout_s": PATIENT_S}
    return ReceiverFixture(driver, keys, context, world, faults, scale=1.0, device=device)


FIXTURES = {
    "nanovna": partial(on_a_pty, NanoVna, NanoVnaEmulator),
    "nanovna-old": partial(on_a_pty, NanoVna, partial(NanoVnaEmulator, has_mask=False)),
    "nanovna-v2": partial(on_a_pty, NanoVnaV2, NanoVnaV2Emulator),
}
