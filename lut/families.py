"""Table families: many beams from a few lines of the project."""

from beamhil.lut.beam import Beam
from beamhil.lut.schema import Schema


class Family(Schema):
    """One `[[family]]` section."""

    def beams(self) -> list[Beam]:
        return []


class TableSettings(Schema):
    """The `[table]` section of a project."""
