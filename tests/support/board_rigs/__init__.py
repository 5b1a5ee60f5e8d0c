"""Boards for the contract suite. Each module here has `RIGS`, a dict of `BoardRig`s by name.

The suite serves a rig's `[board]` section with `beamhil.serving.serve`, opens the driver on it,
and watches what the emulator decodes from the wire. So a new driver costs one small file.
"""

import pkgutil
from dataclasses import dataclass
from importlib import import_module


@dataclass(frozen=True)
class BoardRig:
    board: dict
    """The `[board]` section, without an address, and with a timeout of about `TIMEOUT_S`."""
    elements: int = 8
    wired: bool = True
    """False for a board with no link, which is opened as it is."""


TIMEOUT_S = 0.4


def discover():
    modules = [
        import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    return {name: rig for module in modules for name, rig in module.RIGS.items()}
