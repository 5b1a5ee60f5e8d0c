import copy
from functools import partial

from beamhil.drivers.emulators.vna import MODELS
from beamhil.drivers.emulators.wire import Faults, Host
from beamhil.drivers.receivers.vna import Vna
from support.emulated import PATIENT_S, make_world
from support.receiver_fixtures import ReceiverFixture


def as_left(device):
    """The state that a VNA is to be left in: its user's, with the source off or held."""
    state = copy.deepcopy(device.state)
    if isinstance(device, MODELS["fieldfox"]):
        return state | {"mode": '"NA"', "continuous": False, "selected": 1}
    return state | ({"output": False} if "output" in state else {})


def vna(dialect, stack, like=None):
    world, context = make_world(frequency_hz=5.8e9)
    device, faults = MODELS[dialect](world), Faults()
    address = device.listen(Host(stack, faults), like)
    # pyvisa spins on a closed socket until it times out, so one dialect pays for that.
    if dialect != "pna" and not like:
        address = f"127.0.0.1:{device.listener.port}"
    return ReceiverFixture(
        Vna,
        {"address": address, "timeout_s": PATIENT_S},
        context,
        world,
        faults,
        radiating=lambda: device.radiating,
        connections=lambda: len(device.listener.clients),
        scale=1.0,
        device=device,
    )


FIXTURES = {dialect: partial(vna, dialect) for dialect in MODELS}
FIXTURES["znb-vxi11"] = partial(vna, "znb", like="TCPIP0::192.0.2.7::inst0::INSTR")
