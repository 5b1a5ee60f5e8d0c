"""The names under which a turntable's files are read, whichever network format they are in."""

from beamhil.lut.readers.networks import (
    is_one_network as is_touchstone,
    parameter_at,
    read_parameter,
)

__all__ = ["is_touchstone", "parameter_at", "read_parameter"]
