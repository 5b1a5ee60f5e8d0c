"""An electronic scan: patterns from a fixed probe, by measuring each channel at the table's codes.

If channel n gives xₙ (V) at the probe, the field in another direction is

    F = Σₙ xₙ·rₙ,    rₙ = aₙ(direction, f) / aₙ(probe, f),

with the manifold a. Coded readings give xₙ against the channel's zero: the centre of some phase
states at its lowest gain. What the channel gives at that zero, such as its leakage, no code
changes. So only the sum L over all channels is measured. If each channel's part has the variance
τₙ², L is shared out in proportion to that, and leaves

    var F = Σₙ τₙ²·|rₙ − r̄|² + Σₙ |rₙ|²·var xₙ,    r̄ = Σₙ τₙ²·rₙ / Σₙ τₙ².

The probe's own direction is read directly with the table's codes, which also checks the sum.

One beam on 8 channels takes about 120 readings, or 310 by power. Each further beam that shares the
fit adds about 2 readings a channel, or 4 by power. Two stuck channels cannot be told apart, and
leave the levels unverified.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamhil.calibration.acquisition.sequences import gain_magnitudes
from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.array import Array
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.hardware.states import Codes, States
from beamhil.measurement.coded_readings import Design, Read, Readings, around, fit_lines, fit_values
from beamhil.measurement.interpolation import COVERAGE

LEAKAGE_DB = -50.0
"""A channel's leakage against its full gain, which is assumed unless L shows otherwise."""
_LEAKAGE_RANGE = 2.0, 10.0
"""The most by which the leakages' root sum of squares is taken to exceed |L|: if |L| is above the
assumed leakage, and if it is far below. They cancel to a tenth once in a hundred boards."""
_OFF = 0.1
"""A gain below this (−20 dB) shrinks the states' errors so much that four phases find the zero."""
_ZERO_STATES_OFF, _ZERO_STATES_ON = 4, 16
_SILENT, _STUCK = 0.1, 0.25
"""Of a typical channel: one that moves by less is silent, and a larger L is then put down to it."""
_UNSEEN_COVERAGE = 3.0
"""Less than `COVERAGE`, since this error is drawn once for a board, and not for each check."""
_MOST_SHARING, _SHARED_CELLS = 16, 2**18
"""Sets of codes in one scan: no more than this, and than this over the channels squared."""

_Estimate = tuple[ComplexArray, FloatArray]
"""Values (V) and their variances."""


@dataclass(frozen=True, eq=False)
class ChannelValues:
    """One set of codes at one frequency."""

    values: ComplexArray
    """xₙ (V), with its share of L."""
    variance: FloatArray
    unseen_variance: FloatArray
    """τₙ²."""
    direct: complex
    """The reading with these very codes."""
    direct_uncertainty: float
    floor: float
    """A bound (V) in every direction, from the readings' own uncertainty."""
    relative: float
    """A bound as a fraction of |F|."""

    def pattern(
        self, array: Array, directions_deg: FloatArray, probe: Position
    ) -> tuple[ComplexArray, FloatArray]:
        """F and its expanded uncertainty (V). `array` is at the readings' frequency."""
        field, uncertainty = self.combined(manifold_ratio(array, directions_deg, probe))
        at_probe = (directions_deg == probe).all(axis=1)
        field[at_probe] = self.direct
        uncertainty[at_probe] = self.direct_uncertainty + self.relative * abs(self.direct)
        return field, uncertainty

    def combined(self, ratio: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        """Σₙ xₙ·rₙ for each row of `ratio`, and its expanded uncertainty (V)."""
        unseen = self.unseen_variance
        field, power = ratio @ self.values, np.abs(ratio) ** 2
        shared = np.abs(ratio @ unseen) ** 2 / max(unseen.sum(), 1e-300)
        square = _UNSEEN_COVERAGE**2 * np.maximum(power @ unseen - shared, 0)
        square += COVERAGE**2 * (power @ self.variance)
        # A magnitude shows half of an error's power.
        uncertainty = np.sqrt(square / 2) + self.relative * np.abs(field)
        uncertainty += self.floor * np.sqrt(np.maximum(power.mean(axis=1), 1))
        # A sum that misses the direct reading is wrong: in proportion, or else all over.
        summed = abs(self.values.sum())
        explained = COVERAGE * np.sqrt(self.variance.sum()) + self.direct_uncertainty + self.floor
        misfit = max(abs(abs(self.direct) - summed) - explained, 0)
        uncertainty += misfit * np.minimum(np.abs(field) / max(summed, 1e-300), 1)
        return field, uncertainty


def most_sharing(channels: int) -> int:
    return int(np.clip(_SHARED_CELLS // channels**2, 1, _MOST_SHARING))


def manifold_ratio(array: Array, directions_deg: FloatArray, probe: Position) -> ComplexArray:
    """rₙ, directions × elements. It is huge for an element that the probe cannot see."""
    return array.response(*directions_deg.T) / as_divisor(array.response(*probe)[0])


def as_divisor(seen: ComplexArray) -> ComplexArray:
    """What the probe sees of each element, kept clear of zero."""
    least = max(1e-6 * float(np.abs(seen).max()), 1e-30)
    return np.where(np.abs(seen) > least, seen, least)


@dataclass(frozen=True, eq=False)
class ElectronicScan:
    """The readings for some sets of codes, which share the states that find each channel's zero."""

    nominal: States
    modelled: States
    entries: Sequence[Codes]
    power_only: bool
    frequencies_hz: Sequence[float] = ()
    """Those that `measure` reads, unless it is the states' own alone."""

    @property
    def readings(self) -> int:
        """Without the drift references."""
        return len(self._design.unknowns) + len(self.entries)

    def measure(self, read: Read) -> list[list[ChannelValues]]:
        """For each frequency, the values of each entry."""
        design, coded = self._design, len(self._design.unknowns)
        readings = Readings.take(
            read, self.readings, lambda k: design.codes(k) if k < coded else self.entries[k - coded]
        )
        if readings.phase_wanders and not self.power_only:
            return replace(self, power_only=True).measure(read)
        fits, zeros = [], []
        for k, column in enumerate(readings.values.T):
            nominal = self._listed(self.nominal, k)
            fits.append(fit_values(design, column[:coded], nominal))
            zeros.append(self._zeros(*fits[-1], k))
        in_band = float(np.sqrt(np.mean([abs(zero.sum()) ** 2 for zero, _ in zeros])))
        return [
            list(self._values(readings, k, fits[k], zeros[k], in_band)) for k in range(len(fits))
        ]

    @cached_property
    def _zero_codes(self) -> list[Codes]:
        states, gains = self.nominal, gain_magnitudes(self.nominal)
        if states.phase_steps == 1:
            lowest = np.argsort(gains, axis=1, kind="stable")[:, : max(states.gain_steps // 2, 2)]
            picks = np.unique(np.linspace(0, lowest.shape[1] - 1, _ZERO_STATES_OFF).astype(int))
            return [Codes.of(own, np.zeros_like(own)) for own in lowest.T[picks]]
        count = _ZERO_STATES_OFF if gains.min(axis=1).max() < _OFF else _ZERO_STATES_ON
        return around(states, gains.argmin(axis=1).tolist(), count)

    @cached_property
    def _design(self) -> Design:
        # Strong states show which channels respond, and are the phase reference of magnitudes.
        strong = around(self.nominal, self.nominal.top_gain, 3 if self.power_only else 1)
        return Design.of(self.nominal, [*self.entries, *self._zero_codes, *strong], self.power_only)

    def _listed(self, states: States, column: int) -> ComplexArray:
        tuned = states.tuned(self.frequencies_hz[column]) if self.frequencies_hz else states
        return self._design.listed(tuned)

    def _values(
        self, readings: Readings, column: int, fit: _Estimate, zeros: _Estimate, in_band: float
    ) -> Iterator[ChannelValues]:
        design, coded = self._design, len(self._design.unknowns)
        read, bounds = readings.values[:, column], readings.uncertainty[:, column]
        nominal = self._listed(self.nominal, column)
        (fitted, variance), (zero, zero_variance) = fit, zeros
        values, full_scale = fitted - zero[design.channel], np.zeros(len(zero))
        np.maximum.at(full_scale, design.channel, np.abs(values))
        unseen = zero_variance + _leakage_variance(abs(zero.sum()), in_band, full_scale)
        share = zero.sum() * unseen / max(unseen.sum(), 1e-300)
        # The part of the readings' bound that changes with the codes, as an echo's does, may add
        # in phase in some direction.
        echo = np.sqrt(np.std(bounds[:coded] ** 2) / (np.mean(np.abs(read[:coded]) ** 2) + 1e-300))
        floor = np.sqrt(np.mean(bounds[:coded] ** 2))
        # Magnitudes cannot tell a phase from its negative, if all states lie on one line.
        is_blind = self.power_only and abs(np.sum(nominal**2)) > 0.98 * np.sum(np.abs(nominal) ** 2)
        for codes, direct, bound in zip(self.entries, read[coded:], bounds[coded:], strict=True):
            own = design.index(codes)
            if self.power_only:
                direct = abs(direct) * np.exp(1j * np.angle(fitted[own].sum()))
            yield ChannelValues(
                values[own] + share,
                variance[own],
                unseen,
                complex(direct),
                float(bound),
                float(floor + (echo + is_blind) * np.abs(values[own]).sum()),
                float(readings.unsteady[column]),
            )

    def _zeros(self, fitted: ComplexArray, variance: FloatArray, column: int) -> _Estimate:
        """Each channel's zero and its variance: the intercept of its values against the model's.

        A calibration cannot see the mean of a channel's state errors either, so that counts too.
        """
        design = self._design
        own = np.array([design.index(codes) for codes in self._zero_codes])
        nominal = self._listed(self.nominal, column)[own]
        modelled = self._listed(self.modelled, column)[own]
        # The model of a stuck channel has one value.
        modelled = np.where(np.ptp(modelled.real, axis=0) > 0, modelled, nominal)
        lines = fit_lines(modelled, fitted[own])
        scatter = np.maximum(lines.scatter, variance[own].mean(axis=0))
        state_errors = fit_lines(nominal, fitted[own]).scatter / self.nominal.phase_steps
        return lines.intercept, scatter * lines.leverage + state_errors


def _leakage_variance(total: float, in_band: float, full_scale: FloatArray) -> FloatArray:
    """What each channel may give whatever its codes, if all together give |L| = `total`.

    `in_band` is the rms of |L| over the frequencies, which is less often small by chance.
    """
    typical, root = float(np.sqrt(np.mean(full_scale**2))), np.sqrt(len(full_scale))
    silent = full_scale < _SILENT * typical
    assumed = 10 ** (LEAKAGE_DB / 20) * typical
    if silent.any() and total > _STUCK * typical:
        return np.where(silent, max(typical, total), assumed) ** 2
    seen = max(total, in_band) / root
    least = seen * min(seen / max(2 * assumed, 1e-300), _LEAKAGE_RANGE[0])
    most = _LEAKAGE_RANGE[1] * in_band / root
    return np.full(len(full_scale), max(min(assumed, most), least) ** 2)
