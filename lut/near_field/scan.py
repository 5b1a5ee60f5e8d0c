"""A planar scan that another tool took."""

from dataclasses import dataclass

from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.units import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class NearFieldScan:
    """Make one with `read_near_field`. x and y are the array's axes."""

    source: str
    x_mm: FloatArray
    y_mm: FloatArray
    """The grid's two axes, even and ascending, in the file's own coordinates."""
    places_mm: FloatArray
    """Rows × columns × (x, y): where each value was taken, within a third of a step of the grid."""
    frequencies_hz: FloatArray
    """Ascending."""
    values: ComplexArray
    """Frequencies × rows × columns. A delay is a negative phase."""
    z_mm: float | None = None
    """The plane's distance, as far as the file tells it."""
    notes: tuple[str, ...] = ()
    """What was assumed or left out."""

    __repr__ = brief_repr
