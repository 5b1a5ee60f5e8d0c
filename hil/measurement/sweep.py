"""Reading many beams in one pass: each direction is visited once, and beams are switched there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import count
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.acquisition.noise import mean_of_repeats
from beamhil.calibration.acquisition.pace import Pace
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.brief import brief_repr
from beamhil.lut.core.size_limits import MAX_MATRIX_CELLS, check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, Progress
from beamhil.lut.hardware.model import Model
from beamhil.lut.hardware.states import Codes
from beamhil.measurement.electronic_scan import ElectronicScan, most_sharing
from beamhil.measurement.resteering import resteered
from beamhil.project.unit import UnitUnderTest

ScanKind = Literal["mechanical", "electronic", "near_field"]


@dataclass(frozen=True, eq=False)
class Pattern:
    """One beam's readings: directions × frequencies of volts, NaN where none was taken."""

    name: str
    frequencies_hz: tuple[float, ...]
    directions_deg: FloatArray
    """Rows of azimuth and elevation."""
    reported_deg: FloatArray
    """Where the positioner said it was."""
    values: ComplexArray
    uncertainty: FloatArray = field(default_factory=lambda: np.zeros(0))
    """A bound (V) on what the method adds to each value. The receiver's noise is apart."""
    range_error: float = 0.0
    """After a correction with a borrowed phase: twice its largest change, over the peak. This
    falls as 1/R, whereas the uncertainty is capped by the model's error and at first does not."""
    inferred: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """The directions whose values come from the measured model of the array."""

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        if not self.uncertainty.size:
            object.__setattr__(self, "uncertainty", np.zeros(np.shape(self.values)))
        if not self.inferred.size:
            object.__setattr__(self, "inferred", np.zeros(len(self.values), dtype=bool))


def blank_pattern(name: str, frequencies_hz: tuple[float, ...], at_deg: FloatArray) -> Pattern:
    values = np.full((len(at_deg), len(frequencies_hz)), np.nan, dtype=complex)
    return Pattern(name, frequencies_hz, at_deg, at_deg.copy(), values)


class Sample(NamedTuple):
    """One row of a `Pattern`."""

    values: ComplexArray
    position: Position
    uncertainty: FloatArray


@dataclass(frozen=True, eq=False)
class ScanList:
    """One set of codes, and the pattern that its readings fill."""

    codes: Codes
    pattern: Pattern
    model: Callable[[], Model]
    """Used by an electronic scan only."""


def scan_lists(
    unit: UnitUnderTest, wanted: Sequence[tuple[Beam, Codes, FloatArray]]
) -> list[ScanList]:
    """A list with a blank pattern for each beam, its codes and its directions."""
    bands_hz = [limit_frequencies_hz(unit.project.array, beam) for beam, _, _ in wanted]
    cells = sum(len(own[2]) * len(band_hz) for own, band_hz in zip(wanted, bands_hz, strict=True))
    check_size_limit(cells, MAX_MATRIX_CELLS, "readings", "Use a larger step or fewer beams.")
    lists = []
    for (beam, codes, at), band_hz in zip(wanted, bands_hz, strict=True):
        pattern = blank_pattern(beam.name, band_hz, at)
        lists.append(ScanList(codes, pattern, cache(partial(unit.model, beam))))
    return lists


def scan_kind(bench: BenchProtocol) -> ScanKind:
    return "mechanical" if bench.fixed_at is None else "electronic"


def read_mean(
    bench: BenchProtocol, codes: Codes, frequencies_hz: Sequence[float], at: Position, averages: int
) -> Sample:
    """The mean of some readings: of volts if they have phase, and of power if not."""
    readings = [bench.read(codes, frequencies_hz, at) for _ in range(averages)]
    uncertainty = np.zeros(len(frequencies_hz)) + sum(r.uncertainty for r in readings) / averages
    if averages == 1:
        return Sample(readings[0].values, readings[0].position, uncertainty)
    values = np.array([reading.values for reading in readings])
    return Sample(mean_of_repeats(values, bench.power_only), readings[0].position, uncertainty)


def read_towards(bench: BenchProtocol, own: ScanList, row: int, averages: int) -> Sample:
    """The field in one of a list's directions, by the positioner or else, roughly, re-steered."""
    probe, direction = bench.fixed_at, Position(*own.pattern.directions_deg[row].tolist())
    if probe is None:
        return read_mean(bench, own.codes, own.pattern.frequencies_hz, direction, averages)
    values, uncertainties = [], []
    for frequency_hz in own.pattern.frequencies_hz:
        codes, _, scale = resteered(own.model(), own.codes, direction, probe, frequency_hz)
        sample = read_mean(bench, codes, (frequency_hz,), probe, averages)
        values.append(sample.values / scale)
        uncertainties.append(sample.uncertainty / scale)
    return Sample(np.concatenate(values), direction, np.concatenate(uncertainties))


def sweep(
    bench: BenchProtocol,
    lists: Sequence[ScanList],
    row_step_deg: float,
    averages: int,
    progress: Progress,
    pace: Pace | None = None,
) -> IntArray:
    """Fill the patterns as readings arrive: by a short path if there is a `pace`, or else row by
    row with the azimuth ascending, against backlash.

    Gives the order of the readings, as indices into all the lists' directions laid end to end.
    An electronic scan reads no direction on its own, and gives none.
    """
    if bench.fixed_at is not None:
        _scan_electronically(bench, bench.fixed_at, lists, averages, progress)
        return np.zeros(0, dtype=int)
    parts = [own.pattern.directions_deg for own in lists]
    directions = np.concatenate(parts)
    owner = np.repeat(np.arange(len(lists)), [len(part) for part in parts])
    row = np.concatenate([np.arange(len(part)) for part in parts])
    # Odd elevations join the nearest raster row, or each would cost a pass of its own.
    band = np.round(directions[:, 1] / row_step_deg)
    order = np.lexsort((directions[:, 1], directions[:, 0], band))
    if pace:
        stops, which = np.unique(directions, axis=0, return_inverse=True)
        order = np.argsort(np.argsort(pace.tour(stops, (0.0, 0.0)))[which.ravel()], kind="stable")
    for done, k in enumerate(order):
        if done % 16 == 0:
            progress("Scanning", done, len(order))
        own, at = lists[owner[k]], row[k]
        sample, pattern = read_towards(bench, own, at, averages), own.pattern
        pattern.values[at], pattern.reported_deg[at], pattern.uncertainty[at] = sample
    progress("Scanning", len(order), len(order))
    return order


def _scan_electronically(
    bench: BenchProtocol,
    probe: Position,
    lists: Sequence[ScanList],
    averages: int,
    progress: Progress,
) -> None:
    alike: dict[tuple[Model, tuple[float, ...]], list[ScanList]] = {}
    for own in lists:
        if (own.pattern.directions_deg != probe).any():
            alike.setdefault((own.model(), own.pattern.frequencies_hz), []).append(own)
        elif len(own.pattern.values):
            own.pattern.values[:], _, own.pattern.uncertainty[:] = read_towards(
                bench, own, 0, averages
            )
    most = most_sharing(bench.states.channels)
    groups = [same[k : k + most] for same in alike.values() for k in range(0, len(same), most)]
    for done, group in enumerate(groups):
        _scan_group(bench, probe, group, averages, partial(_part, progress, done, len(groups)))
    progress("Scanning", 1, 1)


def _part(progress: Progress, part: int, parts: int, done: int, total: int) -> None:
    progress("Scanning", part * total + min(done, total - 1), parts * total)


def _scan_group(
    bench: BenchProtocol,
    probe: Position,
    group: Sequence[ScanList],
    averages: int,
    tell: Callable[[int, int], None],
) -> None:
    model, frequencies_hz = group[0].model(), group[0].pattern.frequencies_hz
    entries = [own.codes for own in group]
    scan = ElectronicScan(bench.states, model.states, entries, bench.power_only, frequencies_hz)
    taken = count()

    def read(codes: Codes) -> tuple[ComplexArray, FloatArray]:
        if (done := next(taken)) % 16 == 0:
            tell(done, scan.readings)
        sample = read_mean(bench, codes, frequencies_hz, probe, averages)
        return sample.values, sample.uncertainty

    for k, found in enumerate(scan.measure(read)):
        array = model.array.at(frequencies_hz[k])
        for pattern, channels in zip((own.pattern for own in group), found, strict=True):
            field = channels.pattern(array, pattern.directions_deg, probe)
            pattern.values[:, k], pattern.uncertainty[:, k] = field
