"""One axis of a positioner or a scanner."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    """Device's reading = offset + direction × array's coordinate, in degrees or millimetres."""

    infix: str
    """What sets its keys apart, such as `elevation_`."""
    low: float
    """The soft limits, as the array's coordinates."""
    high: float
    offset: float
    direction: int

    def to_device(self, coordinate: float) -> float:
        return self.offset + self.direction * coordinate

    def to_array(self, reading: float) -> float:
        # Rounding hides the offset's floating-point error, and adding 0 turns -0 into 0.
        return round(self.direction * (reading - self.offset), 9) + 0.0
