"""The edge-element PROM: interior codes per steering angle, and one row per sidelobe."""

from beamhil.lut.schema import Schema


class EdgePromSettings(Schema):
    """The `[edge_prom]` section of a project."""


class EdgeProm(Schema):
    """The rows that cancel one sidelobe each."""
