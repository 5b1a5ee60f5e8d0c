"""A bench whose every reading is a sweep through a time gate."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from beamhil.calibration.gating.gate import Gate, aliasing
from beamhil.calibration.gating.room import Room
from beamhil.drivers.protocols import BenchProtocol, Position, Reading
from beamhil.lut.core.units import ComplexArray
from beamhil.lut.hardware.states import Codes

_CHECK_EVERY = 32
"""Readings after which the sweep is checked for aliasing, if the positioner has not moved."""


class GatedBench:
    """The bench below takes and counts the raw sweeps, so a record holds and replays those."""

    def __init__(self, raw: BenchProtocol, room: Room) -> None:
        self.raw, self.room = raw, room
        self.states, self.basis = raw.states, raw.basis
        self.power_only, self.fixed_at = raw.power_only, raw.fixed_at
        self.gate = Gate(room)

    @property
    def readings(self) -> int:
        return self.raw.readings

    def read(self, codes: Codes, frequencies_hz: Sequence[float], at: Position) -> Reading:
        return self._gated(codes, frequencies_hz, at)[0]

    def _gated(
        self, codes: Codes, frequencies_hz: Sequence[float], at: Position
    ) -> tuple[Reading, ComplexArray]:
        weights = np.array([self.gate.weights(hz) for hz in frequencies_hz])
        sweep = self.raw.read(codes, self.gate.sweep_hz, at)
        return replace(sweep, values=weights @ sweep.values), sweep.values


class CheckedBench(GatedBench):
    """For a scan: each reading has its uncertainty, and each direction is checked for aliasing.

    The survey looked one way, and the array may light other walls as it turns.
    """

    def __init__(self, gated: GatedBench, compared: Collection[Codes] = ()) -> None:
        super().__init__(gated.raw, gated.room)
        self.aliasing = 0.0
        """The most (V) by which two sweeps of one setting disagreed without a known cause."""
        self.ungated: dict[tuple[Codes, tuple[float, ...], Position], ComplexArray] = {}
        """The `compared` codes, as they read with no gate."""
        self._compared, self._other = compared, Gate(self.room, self.room.points[1])
        self._checked: tuple[Position, int] | None = None

    def read(self, codes: Codes, frequencies_hz: Sequence[float], at: Position) -> Reading:
        reading, sweep = self._gated(codes, frequencies_hz, at)
        checked = self._checked
        if not checked or checked[0] != at or self.readings >= checked[1] + _CHECK_EVERY:
            sweeps = sweep, self.raw.read(codes, self._other.sweep_hz, at).values
            found = aliasing((self.gate, self._other), sweeps, frequencies_hz)
            self.aliasing, self._checked = max(self.aliasing, found), (at, self.readings)
        if (
            codes in self._compared
            and (key := (codes, tuple(frequencies_hz), at)) not in self.ungated
        ):
            self.ungated[key] = self.raw.read(codes, frequencies_hz, at).values
        drive = np.abs(self.states.weights(codes)).sum() / self.states.full_scale.sum()
        return replace(reading, uncertainty=self.gate.uncertainty(sweep, frequencies_hz, drive))
