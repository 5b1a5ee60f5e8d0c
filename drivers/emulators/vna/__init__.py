"""The simulated bench behind each VNA dialect."""

from collections.abc import Callable

from beamhil.drivers.emulators.scpi import ScpiDevice
from beamhil.drivers.emulators.vna.ena import CopperMountainEmulator, EnaEmulator
from beamhil.drivers.emulators.vna.fieldfox import FieldFoxEmulator
from beamhil.drivers.emulators.vna.librevna import LibreVnaEmulator
from beamhil.drivers.emulators.vna.named import PnaEmulator, ZnbEmulator
from beamhil.drivers.emulators.wire import Host
from beamhil.drivers.receivers.vna.dialect import VnaSettings
from beamhil.drivers.sim.world import SimulatedRange

MODELS: dict[str, Callable[[SimulatedRange], ScpiDevice]] = {
    "pna": PnaEmulator,
    "ena": EnaEmulator,
    "cmt": CopperMountainEmulator,
    "znb": ZnbEmulator,
    "librevna": LibreVnaEmulator,
    "fieldfox": FieldFoxEmulator,
}


def serve(world: SimulatedRange, settings: VnaSettings, host: Host) -> dict[str, object]:
    device = MODELS[settings.dialect or "pna"](world)
    if "others" in device.state:
        device.state["others"] = {settings.channel + 1: True}
    return {"address": device.listen(host, like=settings.address)}
