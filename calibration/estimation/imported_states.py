"""The channels and their states' factors, from another tool's readings at any of their codes.

Unless every state was read, a reading over its nominal value is taken as h·γ(gain code)·η(phase
code), with γ = 1 at the highest gain that was read, and η about 1 on average. Between the codes
that were read, the factors are interpolated in dB and degrees. Beyond the last gain code they keep
its value.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from beamhil.calibration.model.learnt_part import LearntPart, as_curve
from beamhil.calibration.model.state_factors import FactoredTable, factor_table, part_of_table
from beamhil.lut.core.errors import InputError, spelt
from beamhil.lut.core.units import ComplexArray, FloatArray, IntArray, to_db
from beamhil.lut.hardware.factored_states import StateFactors
from beamhil.lut.hardware.states import States

_PASSES = 30
_MIN_COHERENCE, _MOST_SPREAD_DB = 0.8, 10.0
"""Beyond these the readings do not follow the codes, and say nothing of those between them."""
_NOTABLE_MISFIT = 0.01
_CHIP_ERROR = {"gain": 0.3, "phase": 3.0}
"""The rms dB and degrees by which any chip may miss its nominal steps. Empirical."""
_WIDE = 3.0
"""A sweep whose rms extent is so many chip errors shows which way the codes run."""
_SLOPE_ERROR = 0.25
"""Of its extent, by which a sweep of some phase codes may miss. Empirical."""
_LEAST_LEVEL = 0.01
"""Of the strongest gain code that was read. A weaker one may be leakage."""

Flags = NDArray[np.bool_]


class _Channel(NamedTuple):
    value: complex
    gain_states: ComplexArray
    phase_states: ComplexArray
    misfit: float
    """The rms part of the readings that the factors leave out."""
    coherence: float
    """1 if the phase follows the nominal one over the codes, and near 0 if it does not."""
    spread_db: float
    """Of γ, over the gain codes that were read."""
    misses: dict[str, tuple[float, float, float]]
    """For gain and phase, the rms of the factors, the nominal sweep and the one read: dB or °."""


@dataclass(frozen=True, eq=False)
class StatesRead:
    """The element and the codes of each reading, all in the project's own numbers."""

    source: str
    element: IntArray
    gain: IntArray
    phase: IntArray
    fixed: Mapping[str, str] = field(default_factory=dict)
    """`gain` or `phase`, with the fix, if readings that run backwards put the codes in doubt."""

    def __post_init__(self) -> None:
        states = np.array([self.element, self.gain, self.phase])
        if np.unique(states, axis=1).size < states.size:
            raise InputError(f"{self.source}: has one state twice, as at 0° and 360°. Keep one.")

    @cached_property
    def rows(self) -> list[IntArray]:
        """Each element's readings."""
        order = np.argsort(self.element, kind="stable")
        return np.split(order, np.bincount(self.element).cumsum()[:-1])

    @property
    def has_states(self) -> bool:
        return len(self.element) > len(self.rows)

    def part(self, values: ComplexArray, stated: States, live: Flags) -> LearntPart | None:
        """How the chips differ from the project's. Readings that follow no codes are refused."""
        if (table := self._table(values, stated)) is not None:
            part = part_of_table(table[live], stated)
        else:
            part = self._part_of_sweeps(values, stated, live)
        if part and part.phase_falls and "phase" in self.fixed:
            self._refuse("the phase", stated)
        if part and part.gain_curve is not None and "gain" in self.fixed:
            self._refuse("the gain", stated)
        for n, fit in self._fits(values, part.states(stated) if part else stated, live).items():
            miss, extent, _ = fit.misses["phase"]
            strays = miss > max(_WIDE * _CHIP_ERROR["phase"], extent / 2)
            if fit.coherence < _MIN_COHERENCE or (strays and self._lacks_phase_codes(stated)):
                self._refuse(f"channel {n}'s phase", stated)
            if self._lacks_gain_codes(n, stated) and fit.spread_db > _MOST_SPREAD_DB:
                self._refuse(f"channel {n}'s gain", stated)
        return part

    def _lacks_gain_codes(self, n: int, stated: States) -> bool:
        return len(set(self.gain[self.rows[n]])) < stated.gain_steps

    def _lacks_phase_codes(self, stated: States) -> bool:
        return len(set(self.phase)) < stated.phase_steps

    def _part_of_sweeps(
        self, values: ComplexArray, stated: States, live: Flags
    ) -> LearntPart | None:
        """Codes that were not read keep their nominal steps, so those read must bear them out.

        Each kind of code runs as stated, or clearly just the other way, or is refused.
        """
        curve = as_curve(np.abs(stated.of_channel(0)).mean(axis=1)[::-1] + 0j)
        others = {"gain": LearntPart(gain_curve=curve), "phase": LearntPart(phase_falls=True)}
        if "gain" not in self.fixed and not any(
            self._lacks_gain_codes(n, stated) for n in np.flatnonzero(live).tolist()
        ):
            del others["gain"]

        def misses_of(states: States) -> dict[str, FloatArray]:
            fits = self._fits(values, states, live).values()
            return {kind: np.median([fit.misses[kind] for fit in fits], axis=0) for kind in others}

        as_stated, backwards = misses_of(stated), set()
        for kind, other in others.items():
            miss, extent, moved = as_stated[kind]
            if miss < _CHIP_ERROR[kind] / 30:
                continue
            other_miss, other_extent, _ = misses_of(other.states(stated))[kind]
            is_close = other_miss < min(miss, other_extent) / 3
            if is_close and other_extent > _WIDE * _CHIP_ERROR[kind] and miss > _CHIP_ERROR[kind]:
                backwards.add(kind)
                continue
            share = _SLOPE_ERROR if kind == "phase" and self._lacks_phase_codes(stated) else 1 / 2
            # Readings that hardly move are repeats, however close their numbers are as codes.
            is_flat = moved < extent / 3
            if (
                is_flat
                or (is_close and miss > extent)
                or miss > max(_CHIP_ERROR[kind], share * extent)
            ):
                self._refuse(f"the {kind}", stated)
        if not backwards:
            return None
        gain_curve = curve if "gain" in backwards else None
        return LearntPart(gain_curve=gain_curve, phase_falls="phase" in backwards)

    def _refuse(self, what: str, stated: States) -> NoReturn:
        kind = what.rpartition(" ")[2]
        unit = "dB" if kind == "gain" else "degrees"
        fix = self.fixed.get(kind) or (
            f"Check that the numbers are {kind} codes, and not {unit}, repeats or serials; "
            f"{spelt('columns')} can name the other kind of code. "
            f"If they are, give readings at {'all' if kind == 'gain' else 'more'} of them."
        )
        raise InputError(
            f"{self.source}: {what} does not follow its codes, for a part of {stated.part}. Check "
            f"[board]. {fix}"
        )

    def factored(self, values: ComplexArray, nominal: States, live: Flags) -> FactoredTable:
        """What was read of a channel that is not `live` is noise, so it keeps nominal states."""
        if (table := self._table(values, nominal)) is not None:
            sizes = np.abs(table[~live]).max(axis=(1, 2), keepdims=True, initial=0)
            table[~live] = nominal.values[~live] * sizes
            return factor_table(table, nominal)
        channels = self.levels(values, nominal).astype(complex)
        gain, phase = (np.ones((len(live), steps), dtype=complex) for steps in nominal.shape[1:])
        fits = self._fits(values, nominal, live)
        for n, fit in fits.items():
            channels[n], gain[n], phase[n] = fit[:3]
        misfit = max(fit.misfit for fit in fits.values())
        return FactoredTable(channels, StateFactors(gain, phase), misfit)

    def levels(self, values: ComplexArray, nominal: States) -> FloatArray:
        """Each channel's rms reading over the nominal one, whichever way its codes run."""
        ideal = nominal.at(self.element, self.gain, self.phase)
        read, stated = (np.bincount(self.element, np.abs(own) ** 2) for own in (values, ideal))
        return np.sqrt(read / stated)

    def notes(self, states: States, misfit: float) -> list[str]:
        read, rest = [], ""
        for kind, codes, steps in (
            ("gain", self.gain, states.gain_steps),
            ("phase", self.phase, states.phase_steps),
        ):
            counts = [len(set(codes[rows])) for rows in self.rows]
            some = " to ".join(map(str, sorted({min(counts), max(counts)})))
            read.append(f"{some} of {steps} {kind} codes")
            how = "keep their nominal steps" if max(counts) == 1 else "are interpolated"
            rest += f" The other {kind} codes {how}." * (min(counts) < steps)
        notes = [f"Each channel was read at {' and '.join(read)}.{rest}"]
        if misfit > _NOTABLE_MISFIT:
            notes.append(f"The stored states miss the readings by {misfit:.0%} rms.")
        return notes

    def _table(self, values: ComplexArray, states: States) -> ComplexArray | None:
        """Channels × gain codes × phase codes, if every state was read."""
        if len(values) < states.channels * states.per_channel or not self.has_states:
            return None
        table = np.empty(states.shape, dtype=complex)
        table[self.element, self.gain, self.phase] = values
        return table

    def _fits(self, values: ComplexArray, nominal: States, live: Flags) -> dict[int, _Channel]:
        fits = {}
        for n in np.flatnonzero(live).tolist():
            own = self.rows[n]
            fit = _fit(nominal.of_channel(n), self.gain[own], self.phase[own], values[own])
            if fit is None:
                raise InputError(
                    f"{self.source}: some states of channel {n} share neither code with the "
                    "others, so the gain stage cannot be told from the shifter. Give a sweep of "
                    "one code at a fixed value of the other."
                )
            fits[n] = fit
        return fits


def _fit(
    nominal: ComplexArray, gain: IntArray, phase: IntArray, values: ComplexArray
) -> _Channel | None:
    """By alternating least squares. `None` if some readings share no code with the others."""
    gains, g = np.unique(gain, return_inverse=True)
    phases, p = np.unique(phase, return_inverse=True)
    ideal, by_gain = nominal[gain, phase], np.zeros(len(gains), complex)
    # Zero marks a factor that is not yet known, so what is known spreads from the fullest row.
    by_gain[np.bincount(g).argmax()] = 1
    for _ in range(_PASSES):
        by_phase = _slopes(p, ideal * by_gain[g], values)
        before, by_gain = by_gain, _slopes(g, ideal * by_phase[p], values)
        if np.allclose(before, by_gain, rtol=1e-9, atol=0):
            break
    if not (by_gain.all() and by_phase.all()):
        return None
    misses = values - ideal * by_gain[g] * by_phase[p]
    top = by_gain[np.abs(nominal[gains]).mean(axis=1).argmax()]
    mean = np.abs(by_phase).mean() * np.exp(1j * np.angle(by_phase.sum()))
    gain_logs = np.log(np.abs(by_gain / top)) + 1j * np.unwrap(np.angle(by_gain / top))
    turns_rad = np.angle(nominal[gains[0]])
    phase_logs = np.interp(turns_rad, turns_rad[phases], np.log(by_phase / mean), period=2 * np.pi)
    # Two codes of a measured part may have the same nominal phase.
    phase_logs[phases] = np.log(by_phase / mean)
    levels = np.abs(nominal[gains]).mean(axis=1)
    strong = levels * np.abs(by_gain) >= _LEAST_LEVEL * (levels * np.abs(by_gain)).max()
    circle = nominal[gains[levels.argmax()], phases]
    factors, steps = by_gain[strong], levels[strong]
    return _Channel(
        complex(top * mean),
        np.exp(np.interp(np.arange(len(nominal)), gains, gain_logs)).astype(complex),
        np.exp(phase_logs).astype(complex),
        float(np.linalg.norm(misses) / np.linalg.norm(values)),
        float(abs(np.mean(by_phase / np.abs(by_phase)))),
        float(np.ptp(to_db(by_gain))),
        {
            "gain": (_rms_db(factors), _rms_db(steps), _rms_db(factors * steps)),
            "phase": (_rms_deg(by_phase), _rms_deg(circle), _rms_deg(by_phase * circle)),
        },
    )


def _rms_db(values: ComplexArray | FloatArray) -> float:
    return float(to_db(values).std())


def _rms_deg(values: ComplexArray) -> float:
    """Of the phases about their circular mean."""
    middle_rad = np.angle(np.exp(1j * np.angle(values)).sum())
    return float(np.sqrt(np.mean(np.angle(values * np.exp(-1j * middle_rad), deg=True) ** 2)))


def _slopes(code: IntArray, model: ComplexArray, values: ComplexArray) -> ComplexArray:
    """For each code, the least-squares factor from the model to the values."""
    products = values * model.conj()
    sums = np.bincount(code, products.real) + 1j * np.bincount(code, products.imag)
    return sums.astype(complex) / np.maximum(np.bincount(code, np.abs(model) ** 2), 1e-300)
