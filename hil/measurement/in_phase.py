"""The reference of `min_gain_db`, all channels fully on and in phase, read during the scan.

It is Σₙ|hₙ|, where hₙ (V) is what channel n gives at its full scale in the beam's direction. Coded
readings give each channel's values in a few states, and hₙ is their slope against the model's. So
neither the source's level nor the elements' patterns are taken from a calibration. Nor is the code
of full gain: if the beam of all channels is stronger at another code, the levels rise by as much.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, NamedTuple, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from beamhil.calibration.acquisition.sequences import gain_magnitudes, in_phase
from beamhil.calibration.estimation.channel_status import UNUSABLE_DB, above_dead_level
from beamhil.calibration.model.calibration import Magnitude
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.arrays.array import Array, unit_vectors
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.limits import is_difference
from beamhil.lut.core.schema import AngleDeg, ElevationDeg, FrequencyHz, Schema
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, Progress, to_db
from beamhil.lut.hardware.states import Codes, States
from beamhil.measurement.coded_readings import (
    Design,
    Read,
    Readings,
    around,
    fit_lines,
    fit_values,
)
from beamhil.measurement.interpolation import COVERAGE
from beamhil.measurement.scan_plan import ScanPlan, reachable
from beamhil.measurement.sweep import Pattern, read_mean
from beamhil.project.unit import UnitUnderTest

_STATES = 4
"""Of each channel: two give its slope, and two more show how far its states scatter."""
_REFINING_CODES = 7
_IN_VIEW = 0.1
"""An element whose pattern is below this part of the best one's says nothing of its channel."""


class ChannelLevels(Schema):
    """Each channel's |hₙ| (V) as the probe saw it, in one direction and at one frequency."""

    direction_deg: tuple[AngleDeg, ElevationDeg]
    frequency_hz: FrequencyHz
    levels: Annotated[tuple[Magnitude, ...], Field(min_length=1)]
    deviations: tuple[Magnitude, ...]
    """The standard uncertainty of each."""
    bound: Magnitude
    """On the error (V) of their sum, from a time gate, an unsteady source and phase errors."""

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if len(self.levels) != len(self.deviations):
            raise ValueError("needs one deviation for each level")
        return self

    def in_phase(
        self, array: Array, factors: FloatArray, intact: FloatArray, seen: FloatArray
    ) -> tuple[float, float] | None:
        """Σₙ factorₙ·|hₙ| and its expanded uncertainty (V), or `None` if no channel responded.

        A channel that has failed, in `array` or in these readings, counts as the mean working one,
        or as it was read if that is more. That needs the elements' magnitudes: `intact` where the
        sum is wanted, and `seen` here.
        """
        levels, deviations = np.array(self.levels), np.array(self.deviations)
        in_use = ~np.isin(np.arange(len(levels)), array.failed)
        # A measured pattern is relative to the calibration's direction, where it may be in a null.
        intact = np.minimum(intact, intact.max(where=in_use, initial=0))
        gains_db = to_db(levels / np.maximum(seen, 1e-30))
        stands_out = levels > COVERAGE * deviations
        responds = in_use & stands_out & (seen > _IN_VIEW * seen.max(where=in_use, initial=0))
        if not responds.any():
            return None
        typical_db = np.median(gains_db[responds][above_dead_level(gains_db[responds])])
        usable = in_use & (gains_db > typical_db + UNUSABLE_DB)
        works = usable & stands_out
        mean = factors[works] @ levels[works] / max(intact[works].sum(), 1e-300)
        is_stronger = ~works & stands_out & (factors * levels > mean * intact)
        filled = intact[~is_stronger].sum() / max(intact[works].sum(), 1e-300)
        factors = factors * (works * filled + is_stronger)
        total = float(factors @ levels)
        random = COVERAGE * float(np.linalg.norm(factors * deviations))
        # A channel that is lost in the noise may be weak and not dead.
        unsure = usable & ~works
        if may_face_away(array):
            unsure = in_use & ~works
        doubt = intact[unsure].sum() / max(intact[~unsure].sum(), 1e-300)
        return total, random + total * (doubt + self.bound / levels[works].sum())


class LevelCarrier(Protocol):
    """Measured element patterns, at one frequency."""

    @property
    def probe(self) -> Position: ...

    def level_ratios(self, direction: Position) -> tuple[FloatArray, float]:
        """Each element's level there over that at the probe, and their sum's relative error."""


def may_face_away(array: Array) -> bool:
    """Whether an element can be weak in one direction and sound, unknown to the model."""
    is_curved = bool(np.ptp(array.positions_m @ unit_vectors(0, 0).T) > 1e-9)
    return is_curved and not array.has_embedded_patterns


def measure_in_phase(
    unit: UnitUnderTest,
    bench: BenchProtocol,
    plan: ScanPlan,
    patterns: Mapping[str, Pattern],
    progress: Progress,
    models: Mapping[float, LevelCarrier] | None = None,
) -> tuple[ChannelLevels, ...]:
    """For the beams that have a `min_gain_db`. Those in one direction share their readings.

    With `models`, all share the probe's, and the measured patterns carry them to each direction.
    """
    states = bench.states
    # Magnitudes cannot tell a lone channel from its leakage.
    if states.per_channel < 2 or (bench.power_only and states.channels < 2):
        return ()
    wanted: dict[Position, tuple[Beam, set[float]]] = {}
    for name, beam in unit.beams.items():
        if beam.min_gain_db is not None:
            for at, frequency_hz in _places(unit, plan, beam, patterns[name]):
                place = at if models else bench.fixed_at or at
                wanted.setdefault(place, (beam, set()))[1].add(frequency_hz)
    if models and wanted:
        probe, beam = next(iter(models.values())).probe, next(iter(wanted.values()))[0]
        every_hz = {hz for _, own_hz in wanted.values() for hz in own_hz}
        read = {
            own.frequency_hz: own
            for own in _measure(unit, bench, {probe: (beam, every_hz)}, progress)
        }
        return tuple(
            _turned(read[hz], models[hz], at)
            for hz in sorted(read)
            for at in wanted
            if hz in wanted[at][1]
        )
    return _measure(unit, bench, wanted, progress)


def _turned(read: ChannelLevels, model: LevelCarrier, at: Position) -> ChannelLevels:
    ratios, error = model.level_ratios(at)
    levels = ratios * read.levels
    return ChannelLevels(
        direction_deg=at,
        frequency_hz=read.frequency_hz,
        levels=levels.tolist(),
        deviations=(ratios * read.deviations).tolist(),
        bound=(read.bound / max(sum(read.levels), 1e-300) + error) * levels.sum(),
    )


def _measure(
    unit: UnitUnderTest,
    bench: BenchProtocol,
    wanted: Mapping[Position, tuple[Beam, set[float]]],
    progress: Progress,
) -> tuple[ChannelLevels, ...]:
    found: list[ChannelLevels] = []
    headrooms: dict[tuple[float | None, float], float] = {}
    # Azimuth ascends in each row, as in the scan, against backlash.
    for done, at in enumerate(sorted(wanted, key=lambda at: at[::-1]), 1):
        beam, frequencies_hz = wanted[at][0], sorted(wanted[at][1])
        read = partial(_read, unit, bench, at, frequencies_hz)
        model = unit.model(beam).states
        fits = _fit(read, frequencies_hz, bench.states, model, bench.power_only)
        for frequency_hz, fit in zip(frequencies_hz, fits, strict=True):
            # The gain curve is the same in every direction.
            if (key := (beam.frequency_hz, frequency_hz)) not in headrooms:
                read_one = partial(_read, unit, bench, at, [frequency_hz])
                headrooms[key] = _headroom(read_one, model, fit.opposite)
            found.append(
                ChannelLevels(
                    direction_deg=at,
                    frequency_hz=frequency_hz,
                    levels=(headrooms[key] * fit.levels).tolist(),
                    deviations=(headrooms[key] * fit.deviations).tolist(),
                    bound=headrooms[key] * fit.bound,
                )
            )
        progress("Measuring all channels in phase", done, len(wanted))
    return tuple(found)


def _places(
    unit: UnitUnderTest, plan: ScanPlan, beam: Beam, pattern: Pattern
) -> Iterator[tuple[Position, float]]:
    """Where the gain is taken at each frequency, if the positioner can go there."""
    if not is_difference(beam):
        steer_deg = np.array([[beam.steer_deg, beam.steer_elevation_deg]], dtype=float)
        for at in reachable(unit.project, steer_deg).tolist():
            yield from ((Position(*at), frequency_hz) for frequency_hz in pattern.frequencies_hz)
        return
    inside = plan.in_mainlobe(beam, pattern.directions_deg)
    for frequency_hz, values in zip(pattern.frequencies_hz, pattern.values.T, strict=True):
        places_deg = pattern.directions_deg[inside][np.argsort(np.abs(values[inside]))[-1:]]
        yield from ((Position(*at), frequency_hz) for at in places_deg.tolist())


def _read(
    unit: UnitUnderTest,
    bench: BenchProtocol,
    at: Position,
    frequencies_hz: list[float],
    codes: Codes,
) -> tuple[ComplexArray, FloatArray]:
    sample = read_mean(bench, codes, frequencies_hz, at, unit.project.settings.verify.averages)
    return sample.values, sample.uncertainty


class _Fit(NamedTuple):
    levels: FloatArray
    deviations: FloatArray
    bound: float
    opposite: IntArray
    """Two rows of phase codes: the channels in phase, and the same with the other sign."""


def _fit(
    read: Read, frequencies_hz: list[float], states: States, believed: States, power_only: bool
) -> list[_Fit]:
    """One for each frequency that `read` gives."""
    listed = strong_states(states)
    design = Design.of(states, listed, power_only)
    readings = Readings.take(read, len(design.unknowns), design.codes)
    if readings.phase_wanders and not power_only:
        return _fit(read, frequencies_hz, states, believed, True)
    own = np.array([design.index(codes) for codes in listed])
    found = []
    for k, column in enumerate(readings.values.T):
        stated, model = states.tuned(frequencies_hz[k]), believed.tuned(frequencies_hz[k])
        nominal, modelled = design.listed(stated), design.listed(model)[own]
        # The model of a stuck channel has one value, and the channel may have been mended.
        moves = (modelled != modelled[0]).any(axis=0)
        modelled = np.where(moves, modelled, nominal[own])
        modelled /= np.maximum(np.where(moves, model.full_scale, stated.full_scale), 1e-300)
        values, variance = fit_values(design, column, nominal)
        lines = fit_lines(modelled, values[own])
        levels, noise = np.abs(lines.slope), variance[own].mean(axis=0)
        # A magnitude shows half of an error's power.
        deviations = np.sqrt(np.maximum(lines.scatter, noise) / 2 / lines.spread)
        # Phase errors of σ rms shorten a slope by σ²/2, however many channels there are.
        shortened = max(np.sum(lines.scatter - noise), 0) / max(2 * levels @ levels, 1e-300)
        bound = (readings.unsteady[k] + shortened) * levels.sum()
        response = fit_lines(nominal[own], values[own]).slope
        opposite = np.array([in_phase(stated, sign * response).phase for sign in (1, -1)])
        found.append(_Fit(levels, deviations, bound + readings.uncertainty[:, k].mean(), opposite))
    return found


def _headroom(read: Read, model: States, opposite: IntArray) -> float:
    """The true full gain over the model's, from its 2nd, 3rd, 5th, 9th… and last gain codes.

    The powers of two opposite beams add to one that rises with the gain, beside any constant field.
    """
    last = model.gain_steps - 1
    if model.phase_steps < 2 or last < 1:
        return 1.0
    by_gain = np.argsort(-model.gain_levels, axis=1, kind="stable")

    def size(rank: int) -> float:
        beams = [read(Codes.of(by_gain[:, rank], phase))[0] for phase in opposite]
        return float(np.linalg.norm(beams))

    ranks = {0, *(2**k for k in range(last.bit_length())), last}
    sizes = {rank: size(rank) for rank in sorted(ranks)}
    if not (best := max(sizes, key=sizes.__getitem__)):
        return 1.0
    between = np.linspace(best // 2, min(2 * best, last), _REFINING_CODES).round().astype(int)
    sizes |= {rank: size(rank) for rank in sorted({*between.tolist()} - {*sizes})}
    # Read again, so that one dip of the source raises nothing.
    return max(max(sizes.values()) / max(sizes[0], size(0), 1e-300), 1.0)


def strong_states(states: States) -> list[Codes]:
    """Phases at full gain or, on a board that has no shifter, gains from the highest down."""
    if states.phase_steps > 1:
        return around(states, states.top_gain, _STATES, jitter=True)
    by_gain = np.argsort(-gain_magnitudes(states), axis=1, kind="stable")
    picks = np.unique((np.linspace(0, 1, _STATES) ** 2 * (states.gain_steps - 1)).astype(int))
    return [Codes.of(gain, np.zeros_like(gain)) for gain in by_gain.T[picks]]
