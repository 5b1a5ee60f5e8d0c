"""Small protocols for devices, and one for the bench that they make together.

A driver raises `InputError` for a request that it will not send, `TransientBenchError` for a
fault after which the same call may be made again (it reconnects by itself), and `BenchError` for
any other fault.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.hardware.states import Codes, States


class Position(NamedTuple):
    """The direction of the probe as the array sees it."""

    angle_deg: float
    elevation_deg: float = 0.0


class Place(NamedTuple):
    """Where the probe is on a scanner's plane: in the array's axes, from its origin."""

    x_mm: float
    y_mm: float


CENTRE = Place(0.0, 0.0)


class Device(Protocol):
    @property
    def identity(self) -> str:
        """Maker, model and serial number, as far as the device tells them."""

    def close(self) -> None:
        """Leave RF off and motion stopped, and disconnect. Safe to call twice."""


class Board(Device, Protocol):
    """Channels count from 0; only the driver knows the chip's numbering."""

    def apply(self, codes: Codes) -> None:
        """Check every code, then write and latch. Bad codes write nothing."""


class Receiver(Device, Protocol):
    @property
    def power_only(self) -> bool: ...

    def read(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        """One fresh voltage per frequency, in the order given; √power if `power_only`."""


class Positioner(Device, Protocol):
    def move(self, target: Position) -> Position:
        """Return once the positioner has arrived and settled, with the position that it reports."""

    def stop(self) -> None:
        """Halt any motion."""


class Scanner(Device, Protocol):
    def move(self, target: Place) -> Place:
        """Return once the probe has arrived and settled, with the place that was reached."""

    def stop(self) -> None:
        """Halt any motion."""


@dataclass(frozen=True, eq=False)
class Reading:
    """One trigger of the receiver: a voltage per frequency, and where and when it was taken."""

    values: ComplexArray
    position: Position
    time_s: float
    uncertainty: FloatArray | float = 0.0
    """A bound (V) on what processing, such as a time gate, added to each value. Noise is apart."""
    place: Place | None = None
    """Where a scanner had the probe. `position` then says nothing."""

    __repr__ = brief_repr


class BenchProtocol(Protocol):
    """A bench as calibration, trim and verification see it.

    A resumed run replays its stored readings through this protocol. So what a user of it asks
    for next may depend on readings and fixed seeds, but never on the wall clock or on chance.
    """

    @property
    def states(self) -> States:
        """The board's nominal states."""

    @property
    def power_only(self) -> bool: ...

    @property
    def basis(self) -> Literal["simulated", "measured"]: ...

    @property
    def fixed_at(self) -> Position | None:
        """The probe's direction on a bench with no positioner; else `None`.

        On a scanner it is boresight, and stands for the middle of the plane.
        """

    @property
    def readings(self) -> int:
        """How many readings have been taken."""

    def read(self, codes: Codes, frequencies_hz: Sequence[float], at: Position | Place) -> Reading:
        """Move if need be, apply the codes, let them settle, and take one reading."""


def tell_gain_curve(bench: BenchProtocol, levels_db: FloatArray) -> None:
    """Tell a board that has `idle_by` what the readings showed each gain code to give.

    A bench that wraps another holds it as `raw`.
    """
    while hasattr(bench, "raw"):
        bench = bench.raw
    if idle_by := getattr(getattr(bench, "board", None), "idle_by", None):
        idle_by(levels_db)
