"""A beam's phase on the bench (`far_field.beam_phase`), against a reference at the same position.

A reading is y = c·F, where the range's factor c is unknown, drifts, and turns with a positioner
whose axis misses the array's origin. So c is read too, with no move in between, as the slope of the
readings against the model's field while all channels go round their phase states at full gain. The
errors of those states average out, and their scatter gives the slope's uncertainty. Then

    φ = φ_model + arg(y / (c·F_model)).

The reference shares no codes with the entry, so it does not hide the errors of the entry's states.
A field that ignores the codes, and that the model lacks, may be crosstalk, so it counts as error.

That takes a complex reading of a beam that faces the probe. For a difference beam, a fixed probe or
a power-only receiver, coded readings give each channel's value xₙ instead (`electronic_scan`), and
Σₙ pₙ·xₙ/aₙ(probe), with the phase row p, stands for y.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from beamhil.calibration.acquisition.sequences import in_phase
from beamhil.calibration.model.calibration import Magnitude
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.finite_range import probe_steering_vector
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import difference_axis, is_difference
from beamhil.lut.core.schema import AngleDeg, ElevationDeg, FrequencyHz, Schema
from beamhil.lut.core.units import ComplexArray, FloatArray, Progress
from beamhil.lut.far_field.beam_phase import phase_row
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes
from beamhil.measurement.coded_readings import Read, Readings, around, fit_lines
from beamhil.measurement.electronic_scan import ElectronicScan, most_sharing
from beamhil.measurement.in_phase import strong_states
from beamhil.measurement.interpolation import COVERAGE
from beamhil.measurement.scan_plan import reachable
from beamhil.measurement.sweep import read_mean
from beamhil.project.unit import UnitUnderTest

_TURNS = 16
"""Common phases of the reference beam. Their scatter then has 14 degrees of freedom."""
_REPEATS = 4
_MOST_SCATTER = 0.1
"""Of the reference, rms. Empirical."""
_CODED_STATES = 8
_FEW_CHANNELS = 16
"""More channels average their states' errors well enough with half as many."""

_Wanted = tuple[Beam, Codes]


class PhaseReading(Schema):
    """One entry's phase. The fields before `error_deg` say what was measured."""

    name: str
    look_deg: tuple[AngleDeg, ElevationDeg]
    axis: Annotated[int, Field(ge=0, le=1)] | None = None
    """That of a difference beam."""
    frequency_hz: FrequencyHz
    probe_deg: tuple[AngleDeg, ElevationDeg]
    distance_m: Annotated[float, Field(gt=0)] | None = None
    """The range's length, for which `error_deg` is corrected."""
    error_deg: AngleDeg
    """Positive for a lead."""
    random: Magnitude
    """The expanded uncertainty (rad) from noise and from the reference's states."""
    method: Magnitude
    """A bound (rad) from a gate, crosstalk, an unsteady source, and any inference."""
    volts: Magnitude
    """The magnitude of the field that has this phase."""
    likeness: Annotated[float, Field(ge=0, le=1)]
    """1 if the readings have the model's proportions, without which it gives no reference."""


def request_of(unit: UnitUnderTest, beam: Beam) -> dict[str, object]:
    """The fields by which a `PhaseReading` is known to be of this beam."""
    return {
        "name": beam.name,
        "look_deg": (beam.steer_deg, beam.steer_elevation_deg),
        "axis": difference_axis(beam),
        "frequency_hz": beam.frequency_hz or unit.project.array.frequency_hz,
    }


def lacks_its_model(unit: UnitUnderTest) -> bool:
    """A calibrated table's phases count from its calibration's, which no other model has."""
    has_none = unit.calibration is None or unit.found_states is not None
    if plane := unit.project.plane:
        # Nothing else says how the probe in the middle of a plane sees each element.
        own = unit.calibration and unit.calibration.plane
        return has_none or not own or own.z_mm != plane.z_mm
    return has_none and unit.table.calibration is not None


def measure_phases(
    unit: UnitUnderTest, bench: BenchProtocol, progress: Progress
) -> tuple[PhaseReading, ...]:
    """For the beams that have a `max_phase_error_deg`. Those at one place share the reference."""
    # Magnitudes cannot tell a lone channel from its leakage.
    is_blind = bench.states.per_channel < 2 or (bench.power_only and bench.states.channels < 2)
    places: dict[tuple[Position, Model], list[_Wanted]] = defaultdict(list)
    for entry in () if is_blind or lacks_its_model(unit) else unit.entries:
        if (beam := unit.beams.get(entry.name)) and beam.max_phase_error_deg is not None:
            look = Position(beam.steer_deg, beam.steer_elevation_deg)
            if bench.fixed_at or len(reachable(unit.project, np.array([look]))):
                places[bench.fixed_at or look, unit.model(beam)].append((beam, entry.codes))
    most = most_sharing(bench.states.channels)
    # Azimuth ascends in each row, as in the scan, against backlash.
    groups = [
        (_Place(unit, bench, *place), places[place][k : k + most])
        for place in sorted(places, key=lambda place: place[0][::-1])
        for k in range(0, len(places[place]), most)
    ]
    found: list[PhaseReading] = []
    for done, (place, wanted) in enumerate(groups):
        progress("Measuring phases", done, len(groups))
        found += place.measure(wanted)
        progress("Measuring phases", done + 1, len(groups))
    return tuple(found)


class _Place:
    """The probe in one direction, with the model for one frequency and temperature."""

    def __init__(
        self, unit: UnitUnderTest, bench: BenchProtocol, at: Position, model: Model
    ) -> None:
        self._unit, self._bench, self._at, self._model = unit, bench, at, model
        self._seen = probe_steering_vector(model.array, at, unit.probe_distance_m)
        if unit.project.plane and unit.calibration:
            self._seen = unit.calibration.probe_vector(model.array, at)

    def measure(self, wanted: Sequence[_Wanted]) -> list[PhaseReading]:
        bench, read = self._bench, partial(self._read, self._model.array.frequency_hz)
        facing = [
            (beam, codes)
            for beam, codes in wanted
            if not is_difference(beam) and (beam.steer_deg, beam.steer_elevation_deg) == self._at
        ]
        has_phase = not bench.power_only and bench.states.phase_steps > 2
        is_far = self._unit.project.plane is None
        found = self._directly(read, facing) if facing and has_phase and is_far else []
        rest = [one for one in wanted if not found or one not in facing]
        return found + (self._by_coded_readings(read, rest) if rest else [])

    def _read(self, frequency_hz: float, codes: Codes) -> tuple[ComplexArray, FloatArray]:
        averages = self._unit.project.settings.verify.averages
        sample = read_mean(self._bench, codes, (frequency_hz,), self._at, averages)
        return sample.values, sample.uncertainty

    def _directly(self, read: Read, wanted: Sequence[_Wanted]) -> list[PhaseReading]:
        """None, if the reference scatters too much, as when the receiver's phase wanders."""
        states, seen = self._model.states, self._seen
        turns = np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)
        references = [in_phase(states, seen * turn) for turn in turns]
        listed = [*references, *(codes for _, codes in wanted for _ in range(_REPEATS))]
        # Shuffled, so that what is left of a drift shows as scatter, and not as the entry's phase.
        order = np.random.default_rng(0).permutation(len(listed))
        readings = Readings.take(read, len(listed), lambda k: listed[order[k]])
        values, bounds = readings.values[order.argsort(), 0], readings.uncertainty.max()
        modelled = np.array([states.weights(codes) @ seen for codes in listed])
        line = fit_lines(modelled[:_TURNS, None], values[:_TURNS, None])
        factor, scatter = complex(line.slope[0]), float(line.scatter[0])
        reference = max(abs(factor) * float(np.abs(modelled[:_TURNS]).mean()), 1e-100)
        if scatter > (_MOST_SCATTER * reference) ** 2:
            return []
        repeats = values[_TURNS:].reshape(-1, _REPEATS)
        # A few repeats may agree by chance. The reference's scatter holds the same noise.
        noise = np.maximum(repeats.var(axis=1, ddof=1), min(scatter, 4 * repeats.var(axis=1).max()))
        unmodelled, found = abs(line.intercept[0]), []
        for k, (beam, codes) in enumerate(wanted):
            value, expected = repeats[k].mean(), factor * modelled[_TURNS + k * _REPEATS]
            volts = max(abs(value), 1e-100)
            variance = noise[k] / _REPEATS / volts**2 + scatter / _TURNS / reference**2
            method = (bounds + unmodelled) / volts + bounds / reference + readings.unsteady[0]
            found.append(self._reading(beam, codes, value, expected, variance, method, 1.0))
        return found

    def _by_coded_readings(self, read: Read, wanted: Sequence[_Wanted]) -> list[PhaseReading]:
        stated, states, seen = self._bench.states, self._model.states, self._seen
        references = strong_states(stated)
        if stated.phase_steps > 1 and stated.channels <= _FEW_CHANNELS:
            references = around(stated, stated.top_gain, _CODED_STATES, jitter=True)
        listed = [*references, *(codes for _, codes in wanted)]
        own_hz = [self._model.array.frequency_hz]
        (channels,) = ElectronicScan(
            stated, states, listed, self._bench.power_only, own_hz
        ).measure(read)
        modelled = np.array([states.weights(codes) * seen for codes in references])
        lines = fit_lines(modelled, np.array([own.values for own in channels[: len(references)]]))
        # Each channel counts as it does in a beam. A dead or stuck one does not move in the model.
        shares = np.sqrt(lines.spread) * (lines.spread > 1e-6 * lines.spread.max())
        shares /= shares.sum()
        factor = complex(shares @ lines.slope)
        size = max(abs(factor), 1e-100)
        of_factor = float(shares**2 @ (lines.scatter / lines.spread)) / size**2
        coherence = size / max(float(shares @ np.abs(lines.slope)), 1e-100)
        in_phase_volts = max(size * float(np.abs(modelled).sum(axis=1).mean()), 1e-100)
        least = max(1e-6 * float(np.abs(seen).max()), 1e-30)
        found = []
        for (beam, codes), own in zip(wanted, channels[len(references) :], strict=True):
            row = phase_row(self._model.array, beam)
            ratio = row / np.where(np.abs(seen) > least, seen, least)
            scale = np.sqrt(max(np.mean(np.abs(ratio) ** 2), 1e-200))
            (value,), (uncertainty,) = own.combined(ratio[None] / scale)
            expected = factor * (row @ states.weights(codes)) / scale
            uncertainty += abs(lines.intercept.sum() * ratio.mean()) / scale
            method = uncertainty / max(abs(value), 1e-100) + own.floor / in_phase_volts
            if self._unit.project.plane:
                # Channels that have turned look like a unit that has moved under so near a probe.
                terms = row * states.weights(codes)
                method += abs(np.angle(terms @ lines.slope * np.conj(factor * terms.sum())))
            found.append(self._reading(beam, codes, value, expected, of_factor, method, coherence))
        return found

    def _reading(
        self,
        beam: Beam,
        codes: Codes,
        value: complex,
        expected: complex,
        variance: float,
        method: float,
        coherence: float,
    ) -> PhaseReading:
        """`variance` is relative, and is not halved: states err more in phase than in gain."""
        model, sizes = self._model, (abs(value), abs(expected), 1e-100)
        predicted = phase_row(model.array, beam) @ model.states.weights(codes)
        return PhaseReading(
            **request_of(self._unit, beam),
            probe_deg=self._at,
            distance_m=self._unit.probe_distance_m,
            error_deg=float(np.angle(predicted * value * np.conj(expected), deg=True)),
            random=min(COVERAGE * float(np.sqrt(variance)), np.pi),
            method=min(float(method), np.pi),
            volts=abs(value),
            likeness=min(min(sizes[:2]) / max(sizes), coherence, 1.0),
        )
