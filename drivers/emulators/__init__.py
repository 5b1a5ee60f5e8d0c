"""The simulated bench behind each driver's wire protocol, on loopback or a pty.

An emulator is registered as a function `serve(world, settings, host)`. It starts serving `world`
on `host`, and returns the project keys (`address` and the like) that point the driver at it.
`settings` is the driver's own validated `Settings`.
"""

from beamhil.drivers.registry import Role

EMULATORS: dict[Role, dict[str, str]] = {
    "board": {
        "adar1000": "beamhil.drivers.emulators.adar1000:serve",
        "cn0566": "beamhil.drivers.emulators.cn0566:serve_board",
        "stingray": "beamhil.drivers.emulators.stingray:serve",
        "iio_attenuator": "beamhil.drivers.emulators.iio_attenuator:serve",
        "minicircuits": "beamhil.drivers.emulators.minicircuits:serve",
        "paired": "beamhil.drivers.emulators.paired:serve",
        "serial": "beamhil.drivers.emulators.serial_player:serve",
        "spi": "beamhil.drivers.emulators.spi:serve",
    },
    "receiver": {
        "cn0566": "beamhil.drivers.emulators.cn0566:serve_receiver",
        "vna": "beamhil.drivers.emulators.vna:serve",
        "nanovna": "beamhil.drivers.emulators.nanovna:serve",
        "nanovna_v2": "beamhil.drivers.emulators.nanovna_v2:serve",
        "analyzer": "beamhil.drivers.emulators.scalar:serve",
        "power_meter": "beamhil.drivers.emulators.scalar:serve",
    },
    "positioner": {
        "rotctld": "beamhil.drivers.emulators.rotctld:serve",
        "gs232": "beamhil.drivers.emulators.gs232:serve",
        "grbl": "beamhil.drivers.emulators.grbl:serve",
        "emcenter": "beamhil.drivers.emulators.emcenter:serve",
    },
    "scanner": {
        "grbl": "beamhil.drivers.emulators.grbl:serve_scanner",
        "marlin": "beamhil.drivers.emulators.marlin:serve",
    },
}
