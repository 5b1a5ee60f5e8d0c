"""The predicted bench time of each way to verify, and the choice between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamhil.calibration.acquisition.pace import Pace
from beamhil.calibration.estimation.lattice import Lattice
from beamhil.calibration.estimation.pattern_scan import readings_each
from beamhil.calibration.gating.bench import GatedBench
from beamhil.drivers.protocols import BenchProtocol
from beamhil.lut.beams.beam import Beam
from beamhil.lut.beams.regions import limit_frequencies_hz
from beamhil.lut.core.errors import InputError
from beamhil.measurement import spot_checks, table_states
from beamhil.measurement.direct_reader import PHASE_REFERENCES
from beamhil.measurement.scan_plan import ScanPlan, distinct, reachable, strong_direction
from beamhil.project.project import Project

BY_HAND_S = 10.0
"""For a person to set one angle, or one place."""
_SAMPLED_BEAMS = 12
_MODEL_ERROR, _ERROR_PER_NOISE = 0.004, 17.0
"""The model's usual uncertainty over a beam's peak, and what the noise adds. Empirical."""
_REVISITS = 1.5
"""Open checks are read in rounds, which come back to some stops."""
_DESIGN_MARGIN, _TRIMMED_MARGIN = 0.22, 0.5
"""How far below its limit a level usually lies, as a part of it."""


class Effort(NamedTuple):
    readings: float
    moves: float
    moving_s: float

    def time_s(self, pace: Pace) -> float:
        return self.readings * pace.reading_s + self.moving_s

    def plus(self, other: "Effort") -> "Effort":
        return Effort(*np.add(self, other).tolist())


def stated_speeds(project: Project) -> dict[str, float]:
    """As keys of `[sim]`: each from the device's own section, unless `[sim]` writes it."""
    settings, positioner = project.settings, project.capabilities("positioner")
    writes = project.capabilities("board").writes_per_channel * project.array.elements
    speeds = {
        "turntable_deg_per_s": positioner.speed_deg_per_s,
        "turntable_settle_s": positioner.settle_s if positioner.measures_position else BY_HAND_S,
        "point_s": project.capabilities("receiver").point_s,
        "load_s": writes * settings.bench.write_s,
        "reading_s": None,
    }
    if positioner.simulated:
        speeds["turntable_settle_s"] = None
    written = settings.sim.model_fields_set
    return {
        key: getattr(settings.sim, key) if own is None or key in written else own
        for key, own in speeds.items()
    }


def pace_of(project: Project, points: int) -> Pace:
    """For sweeps of that many frequencies."""
    speeds = stated_speeds(project)
    sweep_s = speeds["reading_s"] + speeds["point_s"] * (points - 1)
    return Pace(
        project.capabilities("positioner").mount,
        speeds["load_s"] + project.settings.bench.settle_s + sweep_s,
        speeds["turntable_deg_per_s"],
        speeds["turntable_settle_s"],
    )


def pace_on(project: Project, bench: BenchProtocol, frequencies: int) -> Pace:
    return pace_of(
        project, len(bench.gate.sweep_hz) if isinstance(bench, GatedBench) else frequencies
    )


def require_method_suits(project: Project) -> None:
    if project.settings.verify.method == "direct" and not {"positioner", "scanner"} & {
        *project.drivers
    }:
        raise InputError(
            f'{project.source}: verify.method = "direct" needs a positioner, since a fixed probe '
            "reads one direction and infers the rest. Add a [positioner], or remove the key."
        )


def should_infer(
    project: Project, beams: Sequence[Beam], pace: Pace, has_patterns: bool, noise: float = 0.0
) -> bool:
    """`has_patterns`: those of the whole aperture are there, or will be measured anyway.

    `noise` is a reading's, over all channels in phase, if it is known yet.
    """
    settings = project.settings
    if "positioner" not in project.drivers or not beams or settings.verify.method == "direct":
        return False
    if settings.verify.method == "model":
        return True
    lattice = lattice_for(project, beams, pace)
    if project.states.phase_steps < 3 or not lattice.fits:
        return False
    inferred = model_effort(project, beams, pace, noise)
    if not has_patterns:
        if settings.calibration.patterns is False:
            return False
        inferred = inferred.plus(pattern_effort(project, lattice))
    return inferred.time_s(pace) < direct_effort(project, beams, pace).time_s(pace)


def lattice_for(project: Project, beams: Sequence[Beam], pace: Pace) -> Lattice:
    top_hz = max(max(limit_frequencies_hz(project.array, beam, 2)) for beam in beams)
    return Lattice.of(project.array.at(top_hz), pace, project.settings.calibration)


def pattern_effort(project: Project, lattice: Lattice) -> Effort:
    whole_deg = reachable(project, ScanPlan.of(project, ()).whole.outline)
    each = readings_each(project.array.elements, project.power_only) + 1
    moving_s = lattice.pace.tour_s(lattice.count, _widths_deg(whole_deg))
    return Effort(lattice.count * each, lattice.count, moving_s)


def direct_effort(project: Project, beams: Sequence[Beam], pace: Pace) -> Effort:
    plan, (sample, scale) = ScanPlan.of(project, beams), _sampled(beams)
    coarse_deg = reachable(project, plan.coarse)
    own = [reachable(project, plan.directions(beam)) for beam in sample]
    stops = len(coarse_deg) + scale * (len(distinct(coarse_deg, *own)) - len(coarse_deg))
    # Each row of the raster is turned through upwards, and then back.
    across_deg, up_deg = _widths_deg(coarse_deg)
    travel_deg = 2 * across_deg * len(np.unique(coarse_deg[:, 1])) + 2 * up_deg
    readings = scale * sum(map(len, own)) * project.settings.verify.averages
    return Effort(readings, stops, travel_deg / pace.speed_deg_per_s + stops * pace.settle_s)


def model_effort(project: Project, beams: Sequence[Beam], pace: Pace, noise: float) -> Effort:
    """With the table's states measured, and the limits read that lie near the model's error."""
    plan, (sample, scale) = ScanPlan.of(project, beams), _sampled(beams)
    states, power_only = project.states, project.power_only
    coarse_deg = reachable(project, plan.coarse)
    widths_deg = _widths_deg(coarse_deg)
    aims_deg = np.array([strong_direction(project.array, beam) for beam in beams])
    stops = len(spot_checks.main_lobe_stops(aims_deg, plan.coarse, plan.lobes_deg))
    stops += spot_checks.RANDOM_STOPS[bool(widths_deg[1])] + 3
    checks = len(beams) * (2.0 + spot_checks.READINGS_PER_BEAM * (1 + power_only))
    checks = max(checks, stops * spot_checks.LEAST_PER_STOP)
    error, deep, unread, rims = _MODEL_ERROR + _ERROR_PER_NOISE * noise, [], 1.0, 0.0
    for limit, grid in (pair for beam in sample for pair in plan.grids(beam).items()):
        over_limit = error / 10 ** ((limit.bound or 0) / 20)
        if limit.kind in ("null", "notch") and over_limit > _TRIMMED_MARGIN:
            deep.append(reachable(project, grid.directions))
        elif limit.kind in ("sidelobe", "mask"):
            share = float(np.clip(over_limit - _DESIGN_MARGIN, 0, 1))
            checks += scale * share * len(grid.directions)
            rims += scale * share * len(distinct(plan.coarse, grid.directions)[len(plan.coarse) :])
            unread *= (1 - share * min(len(grid.directions) / len(plan.coarse), 1)) ** scale
    checks += scale * sum(map(len, deep))
    # Those, and the tightest points, take a second tour.
    later = scale * len(distinct(np.empty((0, 2)), *deep))
    later += _REVISITS * ((1 - unread) * len(coarse_deg) + rims)
    later += min(spot_checks.TIGHTEST, len(beams))
    checks += PHASE_REFERENCES * later
    # A table uses about a third of the gain codes.
    unknowns = states.channels * min(len(beams), states.phase_steps + states.gain_steps / 3)
    coded = table_states.readings_for(unknowns, states.channels, power_only)[1]
    readings = coded + 2 * table_states.HELD_OUT + checks * project.settings.verify.averages
    moving_s = pace.tour_s(stops, widths_deg) + pace.tour_s(later, widths_deg)
    return Effort(readings, stops + later, moving_s)


def _sampled(beams: Sequence[Beam]) -> tuple[Sequence[Beam], float]:
    """Some beams, and how many each stands for."""
    sample = beams[:: -(-len(beams) // _SAMPLED_BEAMS)]
    return sample, len(beams) / len(sample)


def _widths_deg(directions_deg: np.ndarray) -> np.ndarray:
    return np.ptp(directions_deg, axis=0) if len(directions_deg) else np.zeros(2)
