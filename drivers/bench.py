"""A board, a receiver and a positioner or a scanner, working as one `BenchProtocol`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import Field

from beamhil.drivers.context import Clock
from beamhil.drivers.protocols import (
    CENTRE,
    Board,
    Device,
    Place,
    Position,
    Positioner,
    Reading,
    Receiver,
    Scanner,
)
from beamhil.drivers.scanners.settings import Travel
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.errors import BenchError, InputError, TransientBenchError
from beamhil.lut.core.schema import AngleDeg, ElevationDeg, ProjectPath, Schema
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.states import Codes, States

T = TypeVar("T")


class BenchSettings(Schema):
    """The `[bench]` section of a project."""

    settle_s: Annotated[float, Field(ge=0, le=60)] = 0.001
    """The wait between latching codes and triggering the receiver."""
    write_s: Annotated[float, Field(ge=0, le=60)] = 0.001
    """One write to the board, with its reply. For the plan of a run, and its predicted time."""
    retries: Annotated[int, Field(ge=0, le=100)] = 4
    retry_wait_s: Annotated[float, Field(ge=0, le=600)] = 0.2
    """The first wait after a brief fault. Each further one is twice as long."""
    probe_deg: AngleDeg = 0.0
    probe_elevation_deg: ElevationDeg = 0.0
    """Where the probe is, on a bench with no positioner."""
    wire_log: ProjectPath | None = None
    simulated: bool = False
    """Label readings as simulated although the drivers are real ones, as behind `sim serve`."""

    @property
    def probe(self) -> Position:
        return Position(self.probe_deg, self.probe_elevation_deg)


@dataclass(eq=False)
class Bench:
    """Moves only when it must, and tries a step again after a brief fault."""

    board: Board
    receiver: Receiver
    positioner: Positioner | None
    states: States
    clock: Clock
    settings: BenchSettings
    basis: Literal["simulated", "measured"]
    power_only: bool
    on_fault: Callable[[str], None] | None = None
    readings: int = 0
    moves: int = 0
    _target: Position | None = None
    _arrived: Position | None = None
    scanner: Scanner | None = None
    travel: Travel | None = None
    """The scanner's soft limits, which hold for anyone's driver."""
    _placed: tuple[Place, Place] | None = None

    __repr__ = brief_repr

    @property
    def fixed_at(self) -> Position | None:
        return self.settings.probe if self.positioner is None else None

    @property
    def identities(self) -> dict[str, str]:
        devices: dict[str, Device | None] = {
            "board": self.board,
            "receiver": self.receiver,
            "positioner": self.positioner,
        }
        devices["scanner"] = self.scanner
        return {role: device.identity for role, device in devices.items() if device is not None}

    @property
    def corrected(self) -> bool | None:
        """Whether the last reading went through the receiver's own calibration, if it tells."""
        told = getattr(self.receiver, "corrected", None)
        return told if isinstance(told, bool) else None

    def apply(self, codes: Codes) -> None:
        """Load the board, and wait for it to settle."""
        self.load(lambda: self.board.apply(codes))

    def load(self, write: Callable[[], object]) -> None:
        """The same by one of the board's own commands, such as a firmware player's `select`."""
        self._retrying(write)
        self.clock.sleep(self.settings.settle_s)

    def move(self, target: Position) -> Position:
        """Turn to a direction, and return the one that the positioner reports."""
        positioner = self.positioner
        if positioner is None:
            if target != self.fixed_at:
                raise InputError(
                    f"A reading at {target.angle_deg:g}° needs a turntable, and the probe is fixed "
                    f"at {self.settings.probe_deg:g}°. Add a [positioner] to the project."
                )
            return target
        if target != self._target or self._arrived is None:
            self._target = self._arrived = None
            self._arrived = self._retrying(lambda: positioner.move(target))
            self._target = target
            self.moves += 1
        return self._arrived

    def place(self, target: Place) -> Place:
        """Move the probe on the scanner's plane, and return the place that was reached."""
        if (scanner := self.scanner) is None:
            raise InputError(
                "A reading at a place needs a scanner. Add a [scanner] to the project."
            )
        if self._placed is None or self._placed[0] != target:
            (self.travel or Travel()).check(target)
            self._placed = None
            self._placed = target, _as_place(self._retrying(lambda: scanner.move(target)))
            self.moves += 1
        return self._placed[1]

    def read(self, codes: Codes, frequencies_hz: Sequence[float], at: Position | Place) -> Reading:
        position = self.settings.probe if isinstance(at, Place) else self.move(at)
        target = at if isinstance(at, Place) else CENTRE if self.scanner else None
        place = target and self.place(target)
        self.apply(codes)
        return Reading(self.trigger(frequencies_hz), position, self.clock.now_s(), place=place)

    def trigger(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        """One reading, with the board and the positioner as they are."""
        values = self._retrying(lambda: self._trigger(frequencies_hz))
        self.readings += 1
        return values

    @property
    def halves(self) -> tuple[int, ...] | None:
        """If the receiver has an input for each half of the array: each element's, 0 or 1."""
        return (
            getattr(self.receiver, "halves", None)
            if hasattr(self.receiver, "read_halves")
            else None
        )

    def trigger_halves(self, frequency_hz: float) -> ComplexArray:
        """One reading of both `halves` at once. Their sum is what `trigger` gives, and the phase
        that they share means nothing."""
        values = self._retrying(lambda: self.receiver.read_halves(frequency_hz))  # type: ignore[attr-defined]
        self.readings += 1
        return np.asarray(values, dtype=complex)

    def _trigger(self, frequencies_hz: Sequence[float]) -> ComplexArray:
        values = np.asarray(self.receiver.read(frequencies_hz), dtype=complex)
        if values.shape != (len(frequencies_hz),) or not np.isfinite(values).all():
            raise TransientBenchError(
                f"The receiver gave {values!r:.80} for {len(frequencies_hz)} frequencies."
            )
        return np.abs(values).astype(complex) if self.power_only else values

    def _retrying(self, step: Callable[[], T]) -> T:
        attempt = 0
        while True:
            try:
                return step()
            except TransientBenchError as error:
                if self.on_fault:
                    self.on_fault(str(error))
                if attempt == self.settings.retries:
                    raise BenchError(f"{error} Gave up after {attempt + 1} tries.") from error
                self.clock.sleep(min(self.settings.retry_wait_s * 2**attempt, 600))
                attempt += 1


def _as_place(reached: Place) -> Place:
    try:
        place = Place(float(reached.x_mm), float(reached.y_mm))
    except (AttributeError, TypeError, ValueError):
        place = None
    if place is None or not all(map(math.isfinite, place)):
        raise BenchError(
            f"The scanner's driver gave {reached!r:.80} for the place that it reached. Its `move` "
            "must return one with finite x_mm and y_mm."
        )
    return place
