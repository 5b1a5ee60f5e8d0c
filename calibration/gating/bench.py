"""A bench whose every reading is a sweep through a time gate."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from beamhil.calibration.gating.gate import Gate, aliasing
from beamhil.calibration.gating.room import Room
from beamhil.drivers.protocols import BenchProtocol, Place, Position, Reading
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray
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

    def read(self, codes: Codes, frequencies_hz: Sequence[float], at: Position | Place) -> Reading:
        return self._gated(codes, frequencies_hz, at)[0]

    def _gated(
        self, codes: Codes, frequencies_hz: Sequence[float], at: Position | Place
    ) -> tuple[Reading, ComplexArray]:
        weights = np.array([self.gate.weights(hz) for hz in frequencies_hz])
        sweep = self.raw.read(codes, self.gate.sweep_hz, at)
        values = sweep.values * self._advance(self.gate.sweep_hz, at)
        return replace(sweep, values=weights @ values / self._advance(frequencies_hz, at)), values

    def _advance(self, frequencies_hz: Sequence[float], at: Position | Place) -> ComplexArray | int:
        """What takes a place's extra path out of a sweep, so that the gate follows the probe."""
        if not (isinstance(at, Place) and (z_mm := self.room.plane_mm)):
            return 1
        delay_s = (math.hypot(*at, z_mm) - z_mm) / 1e3 / LIGHT_M_PER_S
        return np.exp(2j * np.pi * delay_s * np.array(frequencies_hz))


class CheckedBench(GatedBench):
    """For a scan: each reading has its uncertainty, and each direction is checked for aliasing.

    The survey looked one way, and the array may light other walls as it turns.
    """

    def __init__(self, gated: GatedBench, compared: Collection[Codes] = ()) -> None:
        super().__init__(gated.raw, gated.room)
        self.aliasing = 0.0
        """The most (V) by which two sweeps of one setting disagreed without a known cause."""
        self.ungated: dict[tuple[Codes, tuple[float, ...], Position | Place], ComplexArray] = {}
        """The `compared` codes, as they read with no gate."""
        self._compared, self._other = compared, Gate(self.room, self.room.points[1])
        self._checked: tuple[Position | Place, int] | None = None

    def read(self, codes: Codes, frequencies_hz: Sequence[float], at: Position | Place) -> Reading:
        reading, sweep = self._gated(codes, frequencies_hz, at)
        checked = self._checked
        if not checked or checked[0] != at or self.readings >= checked[1] + _CHECK_EVERY:
            other_hz = self._other.sweep_hz
            sweeps = sweep, self.raw.read(codes, other_hz, at).values * self._advance(other_hz, at)
            found = aliasing((self.gate, self._other), sweeps, frequencies_hz)
            self.aliasing, self._checked = max(self.aliasing, found), (at, self.readings)
        if (
            codes in self._compared
            and (key := (codes, tuple(frequencies_hz), at)) not in self.ungated
        ):
            self.ungated[key] = self.raw.read(codes, frequencies_hz, at).values
        drive = np.abs(self.states.weights(codes)).sum() / self.states.full_scale.sum()
        return replace(reading, uncertainty=self.gate.uncertainty(sweep, frequencies_hz, drive))
