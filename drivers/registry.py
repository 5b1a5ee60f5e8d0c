"""Drivers by name. A built-in driver is one line here; others come by entry point or path.

A driver is a class built as `Driver(settings, context)`. It may have these class attributes, and
those that `Capabilities` reads:
- `Settings`: a `Schema` of its own keys in the project. Without one it gets them as a dict.
- `default_part(settings)`, on a board: the `[board]` part keys that this hardware fixes.

A receiver may have `corrected`, true if its last reading went through its own calibration.

A board's `Settings` may have `with_chips(chips)`, which gives them with the part's described chips.
"""

from typing import Any, Literal

from beamhil.lut.core.errors import InputError
from beamhil.lut.core.plugins import load
from beamhil.lut.core.schema import suggest

Role = Literal["board", "receiver", "positioner", "scanner"]

DRIVERS: dict[Role, dict[str, str]] = {
    "board": {
        "sim": "beamhil.drivers.sim.devices:SimBoard",
        "adar1000": "beamhil.drivers.boards.adar1000:Adar1000Board",
        "cn0566": "beamhil.drivers.boards.cn0566:PhaserBoard",
        "stingray": "beamhil.drivers.boards.stingray:StingrayBoard",
        "iio_attenuator": "beamhil.drivers.boards.iio_attenuator:IioAttenuatorBoard",
        "minicircuits": "beamhil.drivers.boards.minicircuits:MiniCircuitsBoard",
        "paired": "beamhil.drivers.boards.paired:PairedBoard",
        "serial": "beamhil.drivers.boards.serial_player:SerialBoard",
        "spi": "beamhil.drivers.boards.spi:SpiBoard",
    },
    "receiver": {
        "sim": "beamhil.drivers.sim.devices:SimReceiver",
        "cn0566": "beamhil.drivers.receivers.cn0566:PhaserReceiver",
        "vna": "beamhil.drivers.receivers.vna:Vna",
        "nanovna": "beamhil.drivers.receivers.nanovna:NanoVna",
        "nanovna_v2": "beamhil.drivers.receivers.nanovna_v2:NanoVnaV2",
        "analyzer": "beamhil.drivers.receivers.analyzer:SpectrumAnalyzer",
        "power_meter": "beamhil.drivers.receivers.power_meter:PowerMeter",
    },
    "positioner": {
        "sim": "beamhil.drivers.sim.devices:SimPositioner",
        "rotctld": "beamhil.drivers.positioners.rotctld:Rotctld",
        "gs232": "beamhil.drivers.positioners.gs232:Gs232",
        "grbl": "beamhil.drivers.positioners.grbl:Grbl",
        "emcenter": "beamhil.drivers.positioners.emcenter:EmCenter",
        "manual": "beamhil.drivers.positioners.manual:ManualPositioner",
    },
    "scanner": {
        "sim": "beamhil.drivers.sim.devices:SimScanner",
        "grbl": "beamhil.drivers.scanners.grbl:GrblScanner",
        "marlin": "beamhil.drivers.scanners.marlin:MarlinScanner",
        "manual": "beamhil.drivers.scanners.manual:ManualScanner",
    },
}


def find_driver(role: Role, name: str) -> Any:
    """The class for a built-in name, a `beamhil.<role>s` entry point or `module:Class`."""
    if name in DRIVERS[role]:
        return load(DRIVERS[role][name])
    from importlib.metadata import entry_points

    installed = {point.name: point.value for point in entry_points(group=f"beamhil.{role}s")}
    reference = name if ":" in name else installed.get(name)
    if reference is None:
        known = [*DRIVERS[role], *installed]
        raise InputError(f"{role}.driver: unknown driver {name!r}. {suggest(name, known)}")
    try:
        return load(reference)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"{role}.driver: cannot load {reference!r}: {error}. Install its package, or put its "
            "folder on PYTHONPATH."
        ) from error
