"""What a page may ask of the bench."""

from typing import Annotated, Literal

from pydantic import Field

from beamhil.drivers.sim.settings import SimSource
from beamhil.lut.beams.by_hand import HandBeam
from beamhil.lut.core.schema import Schema

Task = Literal["scan", "locate", "cancel", "follow", "calibrate", "trim", "run"]


class Choice(Schema):
    """The beam to load: a named one, or else the one by hand."""

    entry: Annotated[str, Field(max_length=1000)] | None = None
    hand: HandBeam = HandBeam()
    off: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(max_length=4096)] = ()
    """Channels that are put in their weakest state, with no change to the others."""
    serial: int = 0
    """Comes back with the beam, so that a page knows which of its requests that answers."""


class Job(Schema):
    task: Task
    method: Literal["all", "edge", "table"] = "all"
    confirmed: bool = False
    """The user was told what would transmit or move, and clicked."""


class Request(Schema):
    beam: Choice | None = None
    job: Job | None = None
    made_safe: bool = False
    """The user has seen by hand to the devices that did not close."""
    sources: Annotated[tuple[SimSource, ...], Field(max_length=8)] | None = None
    """For the simulator."""
