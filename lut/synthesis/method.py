"""What a synthesis method is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from beamhil.lut.array import Array
from beamhil.lut.beam import Beam
from beamhil.lut.schema import S, validate
from beamhil.lut.units import ComplexArray


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's answer, before it is judged."""

    weights: ComplexArray
    mainlobe_deg: float | None = None
    """The half-width that the method designed for. Used only if the beam states none."""
    array: Array | None = None
    """The new geometry, if the method moves the elements."""
    notes: tuple[str, ...] = ()
    """Sentences for the user: lobes that rise, headroom, what is reachable."""
    details: dict[str, Any] = field(default_factory=dict)
    """The method's own figures, ready for JSON."""


Method = Callable[[Array, Beam], Solution]
"""The array is already at the beam's frequency."""


def options_of(beam: Beam, schema: type[S]) -> S:
    """The beam's `options`, checked against a method's own schema."""
    return validate(schema, beam.options, f"beam {beam.name!r}", "options")
