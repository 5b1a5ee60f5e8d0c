"""Readings of real beams in given directions, guarded against dropouts and crosstalk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamhil.calibration.acquisition.pace import Pace
from beamhil.drivers.protocols import BenchProtocol
from beamhil.lut.core.errors import DriftError
from beamhil.lut.core.units import IntArray, Progress, to_db
from beamhil.measurement.crosstalk import crosstalk_in
from beamhil.measurement.measured_array import MeasuredArray
from beamhil.measurement.scan_plan import ScanPlan
from beamhil.measurement.spot_checks import contradicts
from beamhil.measurement.sweep import Pattern, ScanList, blank_pattern, read_towards, sweep
from beamhil.measurement.table_states import mixtures, stacked
from beamhil.project.project import Project

_IN_NOISE, _DETECTED = 3.0, 10.0
"""In units of the rms noise. Noise alone exceeds the first with probability exp(−9)."""
_SHORTEST_DROPOUT, _MOST_RETAKES = 3, 4
PHASE_REFERENCES, _DROPPED = 4, 0.05
"""Mixtures that are read at each stop, and the part of their level that shows a dead source."""


@dataclass(eq=False)
class DirectReader:
    project: Project
    bench: BenchProtocol
    plan: ScanPlan
    pace: Pace
    noise_rms: dict[float, float]
    quiet: Sequence[ScanList]
    """The search for crosstalk, which joins the first pass. An inference has its own bound."""
    progress: Progress
    _has_read: bool = False

    def read(self, lists: Sequence[ScanList], is_raster: bool) -> None:
        """Scattered directions take a short path, and so does a raster that is not the mount's."""
        is_plain = self.project.capabilities("positioner").mount.is_plain
        pace = None if is_raster and is_plain else self.pace
        averages = self.project.settings.verify.averages
        every, self._has_read = [*lists, *(() if self._has_read else self.quiet)], True
        order = sweep(
            self.bench, every, self.plan.elevation_step_deg, averages, self.progress, pace
        )
        order = order[order < sum(len(own.pattern.values) for own in lists)]
        _require_no_dropout(self.bench, lists, order, self.noise_rms, averages)

    def read_again(self, lists: Sequence[ScanList]) -> None:
        """Every row, whatever it held."""
        for own in lists:
            own.pattern.inferred[:] = False
        if lists:
            self.read(lists, is_raster=True)

    def replace_rows(
        self,
        lists: Sequence[ScanList],
        wanted: Mapping[str, IntArray],
        models: Mapping[float, MeasuredArray],
    ) -> dict[int, float]:
        """Put readings in the place of inferred rows. Gives the worst miss (dB) in each list
        that they contradict."""
        names = [own.pattern.name for own in lists]
        rows = {k: wanted[name] for k, name in enumerate(names) if name in wanted}
        parts = {k: replace(lists[k], pattern=_blank(lists[k].pattern, rows[k])) for k in rows}
        if parts:
            self._read_in_phase_with(models, [*parts.values()])
        found = {k: self._miss(part, lists[k].pattern, rows[k]) for k, part in parts.items()}
        for k, part in parts.items():
            whole, read = lists[k].pattern, part.pattern
            whole.values[rows[k]], whole.uncertainty[rows[k]] = read.values, read.uncertainty
            whole.reported_deg[rows[k]], whole.inferred[rows[k]] = read.reported_deg, False
        return {k: round(float(to_db(miss)), 1) for k, miss in found.items() if miss}

    def _read_in_phase_with(
        self, models: Mapping[float, MeasuredArray], parts: Sequence[ScanList]
    ) -> None:
        """The correction for a short range takes a pattern's phases for those of one scan. So
        each stop's own phase is found from a few mixtures of states, and is taken out."""
        if self.bench.power_only or next(iter(models.values())).calibration.power_only:
            self.read(parts, is_raster=False)
            for own in parts:
                own.pattern.values[:] = np.abs(own.pattern.values)
            return
        directions_deg = np.vstack([own.pattern.directions_deg for own in parts])
        stops_deg, which = np.unique(directions_deg, axis=0, return_inverse=True)
        codes = mixtures(
            self.bench.states, stacked([own.codes for own in parts]), PHASE_REFERENCES, 5
        )
        references = [
            ScanList(one, blank_pattern("", (*models,), stops_deg), parts[0].model)
            for one in codes.listed()
        ]
        self.read([*parts, *references], is_raster=False)
        reached_deg = references[0].pattern.reported_deg
        inferred = np.dstack(
            [own.fields(codes, own.manifold(reached_deg))[0] for own in models.values()]
        )
        read = np.array([own.pattern.values for own in references])
        seen, expected = (np.linalg.norm(own, axis=0) for own in (read, inferred))
        clear = expected > _DETECTED * np.array([self.noise_rms[hz] for hz in models])
        if (lost := clear & (seen < _DROPPED * expected)).any():
            raise DriftError(
                f"The signal dropped out near {stops_deg[lost.any(axis=1)][0, 0]:g}°. Check the "
                "source, the cables and the board's supply."
            )
        phasors = np.exp(-1j * np.angle(np.sum(read * inferred.conj(), axis=0)))
        ends = np.cumsum([len(own.pattern.values) for own in parts])
        for own, stops in zip(parts, np.split(which.ravel(), ends[:-1]), strict=True):
            columns = [[*models].index(hz) for hz in own.pattern.frequencies_hz]
            own.pattern.values[:] *= phasors[stops][:, columns]

    def crosstalk(self, peak: float) -> dict[float, float]:
        """Its magnitude (V) by frequency."""
        return crosstalk_in(self.bench, self.quiet, peak) if self._has_read else {}

    def _miss(self, part: ScanList, whole: Pattern, rows: IntArray) -> float:
        read, levels = part.pattern, np.abs(whole.values[rows])
        # A positioner that stopped elsewhere read another level, by the steepest slope at most.
        moved_rad = np.radians(np.abs(read.reported_deg - read.directions_deg).max(axis=1))
        steepest = (
            np.pi * self.project.array.aperture_wavelengths * np.abs(whole.values).max(axis=0)
        )
        bounds = whole.uncertainty[rows] + read.uncertainty + np.outer(moved_rad, steepest)
        noise_rms = np.array([self.noise_rms[hz] for hz in whole.frequencies_hz])
        misses = np.abs(np.abs(read.values) - levels)
        worst = misses.max(where=contradicts(misses, levels, bounds, noise_rms), initial=0)
        return float(worst / max(np.abs(whole.values).max(), 1e-300))


def _blank(pattern: Pattern, rows: IntArray) -> Pattern:
    return blank_pattern(pattern.name, pattern.frequencies_hz, pattern.directions_deg[rows])


def _require_no_dropout(
    bench: BenchProtocol,
    lists: Sequence[ScanList],
    order: IntArray,
    noise_rms: dict[float, float],
    averages: int,
) -> None:
    """Read again in the longest runs below the noise floor: a dead source looks like a notch."""
    floors = [np.array([noise_rms[f] for f in own.pattern.frequencies_hz]) for own in lists]
    in_noise = [
        (np.abs(own.pattern.values) <= _IN_NOISE * floor).all(axis=1)
        for own, floor in zip(lists, floors, strict=True)
    ]
    starts = np.cumsum([0, *map(len, in_noise)])
    runs = np.flatnonzero(np.diff(np.pad(np.concatenate(in_noise)[order], 1))).reshape(-1, 2)
    for begin, end in sorted(runs.tolist(), key=lambda run: run[0] - run[1])[:_MOST_RETAKES]:
        if end - begin < _SHORTEST_DROPOUT:
            break
        index = order[(begin + end) // 2]
        k = int(np.searchsorted(starts, index, side="right")) - 1
        pattern, row = lists[k].pattern, index - starts[k]
        values, reached, _ = read_towards(bench, lists[k], row, averages)
        # In a sharp null, a positioner that stops a little elsewhere reads much more.
        same_place = np.abs(pattern.reported_deg[row] - reached).max() < 0.05
        if same_place and (np.abs(values) > _DETECTED * floors[k]).any():
            raise DriftError(
                f"The signal dropped out for about {end - begin} readings near "
                f"{pattern.directions_deg[row, 0]:g}°, and came back. Check the source, the "
                "cables and the board's supply."
            )
