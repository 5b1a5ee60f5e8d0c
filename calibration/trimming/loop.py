"""The trim of one beam: try codes, and keep them only once readings show that they are better.

The constants are empirical; benchmarks/bench_trim.py exercises them.
"""

from collections.abc import Iterable

import numpy as np

from beamhil.calibration.trimming.acquisition import TrimSampler
from beamhil.calibration.trimming.dither import Dither
from beamhil.calibration.trimming.objective import TrimObjective
from beamhil.calibration.trimming.search import Neighbourhood
from beamhil.lut.beams.limits import limits_of
from beamhil.lut.core.units import FloatArray
from beamhil.lut.hardware.states import Codes
from beamhil.lut.quantisation.choice import predict_codes
from beamhil.lut.tables.check import excess_name
from beamhil.lut.tables.table import TrimStep

LEAST_READINGS = 60
"""A beam's default budget is this and 12 for each measurement angle. It is tripled for a power-only
receiver, where the dither makes three readings of one."""
_COVERAGE = 2.5
"""The posterior standard deviations by which a level must clear its limit to go unread."""
_SHAPE = ("pointing", "beamwidth")
_MOST_SIDELOBES = 6
"""Uncertain sidelobes that are read for one set of codes."""
_LEAST_FALL_DB = 0.2
"""The least fall in cost for which codes are changed."""
_IMPROVEMENTS_DB = (30.0, 10.0, 4.0)
"""How much deeper a search aims. The next is taken after four failures, or if it finds nothing."""
_MOST_FAILURES = 40
"""Tries in a row that may fail before the trim gives up."""
_FAILURES_WITH_PHASE_HELD = 12
"""Tries in a row that may fail before the phase gives way to a limit that is still violated."""


class BeamTrim:
    """After `run` or `infer`, `best` holds the codes and `steps` their history."""

    def __init__(self, sampler: TrimSampler, objective: TrimObjective, budget: int | None) -> None:
        self._sampler, self._objective = sampler, objective
        self.best = objective.start
        self.steps: list[TrimStep] = []
        self._points = [point for point in objective.points if self._reachable(point)]
        usual = (LEAST_READINGS + 12 * len(self._points)) * (3 if sampler.power_only else 1)
        self._budget, self._first_reading = budget or usual, sampler.bench.readings
        self._dither: Dither | None = None
        self._tried = {objective.start}
        self._visited: dict[Codes, set[int]] = {}

    def infer(self) -> bool:
        """Settle the beam with no reading, if the posterior shows that its levels are met."""
        objective = self._objective
        if self._surely_met(self.best):
            return True
        bounds_db = objective.bounds_db()
        codes = self._candidate(bounds_db, _IMPROVEMENTS_DB[0]) if objective.points else None
        most_loss_db = max(objective.limits_db[-1], bounds_db[-1])
        if not (codes and self._surely_met(codes) and objective.seen_db(codes)[-1] <= most_loss_db):
            self._tried = {objective.start}
            return False
        self._note(self.best, True)
        self.best = codes
        self._note(codes, True, "Changed from what other beams' readings showed; not read itself.")
        return True

    def run(self) -> None:
        if not self._points and self._uncertain_sidelobe(self.best) is None:
            return
        if self._budget < (least := 2 * len(self._points) + 1):
            self._note(self.best, True, f"Not trimmed: this beam needs trim.readings ≥ {least}.")
            return
        self._sampler.read_reference(self._objective.error_models)
        if self._objective.lacks_peak() and self._reachable(0) and self._left > len(self._points):
            self._read(self.best, 0)
        self._examine(self.best, None)
        self._note(self.best, True)
        note = self._improve()
        # The history ends with the codes that stay, as all their readings show them.
        if self.steps[-1].kept:
            self.steps.pop()
        self._note(self.best, True, note + self._about_the_unread())

    def _about_the_unread(self) -> str:
        """A region's history stops at its last reading, which may be of codes that were dropped."""
        levels_db = self._levels_db(self.best, range(len(self._objective.regions)))
        read = self._levels_db(self.best, self._read_regions(self.best))
        earlier = {name for step in self.steps for name in step.levels_db} - set(read)
        texts = [f"{name} {db:.1f} dB" for name, db in levels_db.items() if name in earlier]
        return f" Inferred for the final codes, and not read: {'; '.join(texts)}." * bool(texts)

    def _improve(self) -> str:
        """Try codes until there is a reason to stop, and give that reason."""
        objective, count = self._objective, len(_IMPROVEMENTS_DB)
        failures = stalls = 0
        while True:
            bounds_db = objective.bounds_db()
            cost = float(objective.cost(objective.seen_db(self.best), bounds_db))
            if cost <= _LEAST_FALL_DB:
                point = objective.remeasure_point(self.best)
                if point is not None and self._left > 0:
                    self._read(self.best, point)
                    continue
                # A margin cannot lower a target that the noise floor sets.
                is_over = objective.seen_db(self.best) > objective.limits_db
                if (is_over & (objective.targets_db > objective.floor_db)).any():
                    return "Stopped just short of a limit. Raise trim.margin_db."
                on_floor = (objective.targets_db[objective.is_null] <= objective.floor_db).any()
                return "Reached the noise floor." if on_floor else "Reached the margin."
            if self._left < max(len(self._points), 1):
                return "Used all its readings."
            is_stuck = stalls == 2 * count or failures >= _FAILURES_WITH_PHASE_HELD
            if not self._violates(self.best):
                objective.phase.gives_way = False
            elif is_stuck and not objective.phase.gives_way:
                objective.phase.gives_way, stalls = True, 0
            if stalls == 2 * count or failures == _MOST_FAILURES:
                return "Found no better codes."
            improvement_db = _IMPROVEMENTS_DB[(stalls + failures // 4) % count]
            codes = self._candidate(bounds_db, improvement_db, cost, explore=stalls >= count)
            if codes is None:
                stalls += 1
                continue
            kept = self._examine(codes, self.best)
            self._note(codes, kept)
            stalls, failures = 0, 0 if kept else failures + 1
            self.best = codes if kept else self.best

    def _candidate(
        self, bounds_db: FloatArray, deeper_db: float, cost: float = np.inf, explore: bool = False
    ) -> Codes | None:
        """The most promising codes not yet tried, if any could cost less than `cost`.

        They are ranked by the cost of their expected power, plus a tenth of that of their posterior
        mean. Only the latter must beat `cost`, so that uncertain codes still get their turn.
        """
        objective = self._objective
        excess_db = objective.seen_db(self.best) - objective.targets_db
        points = self._points or objective.points or [objective.slices[1].start]
        worst = max(points, key=lambda point: excess_db[objective.region_of(point)])
        found = self._neighbourhood().proposals(bounds_db, worst, deeper_db, explore)
        of_mean, expected = objective.cost(objective.figures_db(found, [0.0, 1.0]), bounds_db)
        of_mean[~objective.phase.allows(found, self.best)] = np.inf
        for k in np.argsort(expected + 0.1 * of_mean, kind="stable"):
            codes = Codes.of(found.gain[k], found.phase[k])
            if codes not in self._tried and of_mean[k] < cost - _LEAST_FALL_DB:
                self._tried.add(codes)
                if self._keeps_shape(codes):
                    return codes
        return None

    def _examine(self, codes: Codes, incumbent: Codes | None) -> bool:
        """Read `codes` at every measurement angle, nearest first, and at uncertain sidelobes.

        Give up as soon as they cannot beat `incumbent`, so most failures cost no positioner move.
        """
        points, sidelobes = list(self._points), _MOST_SIDELOBES
        while True:
            if points:
                here = np.array(self._sampler.at)
                points.sort(key=lambda k: np.abs(self._objective.directions_deg[k] - here).max())
                direction: int | None = points.pop(0)
            else:
                direction = self._uncertain_sidelobe(codes) if sidelobes else None
                sidelobes -= 1
            if direction is None:
                return incumbent is None or self._beats(codes, incumbent)
            if self._left <= 0:
                return False
            self._read(codes, direction)
            if self._sampler.power_only and direction in self._points:
                self._read_dithered(codes, direction, reserve=len(points))
            if incumbent is not None and not self._beats(codes, incumbent):
                return False

    def _violates(self, codes: Codes) -> bool:
        """True if a stated limit is missed by more than the noise floor explains."""
        objective = self._objective
        most_db = np.maximum(objective.limits_db, objective.targets_db)
        return bool((objective.seen_db(codes) > most_db).any())

    def _beats(self, codes: Codes, incumbent: Codes) -> bool:
        objective = self._objective
        # Half the rms noise counts against new codes, so that noise alone seldom gets them in.
        bounds_db, figures_db = objective.bounds_db(), objective.seen_db(codes, 0.5)
        to_beat = objective.cost(objective.seen_db(incumbent), bounds_db) - _LEAST_FALL_DB
        within = (objective.seen_db(codes) <= bounds_db + 1e-6).all()
        return bool(within and objective.cost(figures_db, bounds_db) < to_beat)

    def _read_dithered(self, codes: Codes, point: int, reserve: int) -> None:
        """A power reading does not say which way to correct. Two more, with the dither, do."""
        if self._left >= 2 + reserve and self._objective.lacks_phase(codes, point):
            self._dither = self._dither or Dither(self._objective.model, codes)
            for dithered in self._dither.applied_to(codes):
                self._read(dithered, point)

    def _uncertain_sidelobe(self, codes: Codes) -> int | None:
        """The worst unread direction, outside nulls and notches, that may violate its limit."""
        objective = self._objective
        uncertain = [
            (figure_db - objective.limits_db[region], direction)
            for region, direction, figure_db, sigma_db in objective.worst_cases(codes, _COVERAGE)
            if not objective.is_null[region]
            and figure_db > objective.limits_db[region]
            and sigma_db > objective.floor_db
            and direction not in self._visited.get(codes, ())
            and self._reachable(direction)
        ]
        return max(uncertain)[1] if uncertain else None

    def _surely_met(self, codes: Codes) -> bool:
        objective = self._objective
        # A null with no limit is wanted as deep as readings can show.
        most_db = np.where(np.isinf(objective.limits_db), objective.targets_db, objective.limits_db)
        cases = objective.worst_cases(codes, _COVERAGE)
        return all(case.figure_db <= most_db[case.region] for case in cases)

    def _keeps_shape(self, codes: Codes) -> bool:
        """Pointing and beamwidth change too little to read, so the model judges them."""
        beam, model = self._objective.beam, self._objective.model
        if all(limit.kind not in _SHAPE for limit in limits_of(model.array, beam)):
            return True
        pairs = zip(*(predict_codes(model, beam, c) for c in (codes, self.best)), strict=True)
        return all(
            new.met or (new.margin or 0) >= (old.margin or 0)
            for new, old in pairs
            if new.kind in _SHAPE
        )

    def _neighbourhood(self) -> Neighbourhood:
        states, held = self._sampler.bench.states, self._objective.model.array.failed
        if self._dither and states.channels - len(held) > 3:
            # Dithered readings say nothing of that channel's other states.
            held = (*held, self._dither.channel)
        return Neighbourhood(self._objective, states, self.best, held)

    def _read(self, codes: Codes, direction: int) -> None:
        objective = self._objective
        at = self._sampler.bench.fixed_at or objective.position(direction)
        values = self._sampler.read(objective.error_models, codes, at, objective.lobe_deg / 1000)
        self._visited.setdefault(codes, set()).add(direction)
        if values is not None:
            objective.readings.setdefault(codes, {}).setdefault(direction, []).append(values)

    def _reachable(self, direction: int) -> bool:
        return self._sampler.can_read(self._objective.position(direction))

    @property
    def _left(self) -> int:
        """What remains of the budget of readings."""
        return self._budget - (self._sampler.bench.readings - self._first_reading)

    def _read_regions(self, codes: Codes) -> list[int]:
        return sorted({self._objective.region_of(at) for at in self._visited.get(codes, ())} - {-1})

    def _levels_db(self, codes: Codes, regions: Iterable[int]) -> dict[str, float]:
        objective, found = self._objective, {}
        levels_db = objective.signs * objective.seen_db(codes)
        for k in regions:
            name, level_db = objective.regions[k].name, levels_db[k]
            if objective.regions[k].kind == "envelope":
                name, level_db = excess_name(name), level_db - objective.limits_db[k]
            found[name] = round(float(level_db), 2)
        return found

    def _note(self, codes: Codes, kept: bool, note: str = "") -> None:
        step = TrimStep(
            basis=self._sampler.bench.basis,
            readings=self._budget - self._left,
            levels_db=self._levels_db(codes, self._read_regions(codes)),
            gain_codes=codes.gain,
            phase_codes=codes.phase,
            kept=kept,
            note=note,
        )
        self.steps.append(step)
