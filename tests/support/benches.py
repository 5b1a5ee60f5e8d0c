"""Simulated benches whose truth is at hand, for judging a calibration or a trim."""

from contextlib import contextmanager

import numpy as np

from beamhil.bench import open_bench
from beamhil.calibrating import calibrate
from beamhil.lut.limits import limit_frequencies_hz, mainlobe, regions
from beamhil.lut.units import from_db, to_db
from beamhil.project import parse_project
from support import example

DRAWN = {"channel_gain_db": None, "channel_phase_deg": None}
IDEAL_STATES = {"state_error_db": 0, "state_error_deg": 0}


@contextmanager
def simulated(**changes):
    """The example project with some changes, its open bench, and the world behind that."""
    project = parse_project(example(**changes))
    with open_bench(project) as bench:
        yield project, bench, bench.board.world


def calibrated(for_beams=False, **changes):
    with simulated(**changes) as (project, bench, world):
        return calibrate(project, bench, for_beams=for_beams), world


def channel_values(calibration):
    channels = calibration.channels
    return from_db([c.gain_db for c in channels], [c.phase_deg for c in channels])


def rms_errors(found, truth):
    """Gain in dB and phase in degrees, after the factor that all channels share is taken out."""
    ratio = found / truth
    ratio = ratio / ratio.mean()
    return np.std(to_db(ratio)), np.std(np.angle(ratio, deg=True))


def true_margins_db(project, world, entry):
    """How far inside each of its limits the entry really is, at its worst frequency."""
    margins = {}
    for frequency_hz in limit_frequencies_hz(project.array, entry.beam):
        array = world.array.at(frequency_hz)

        def levels_db(region, frequency_hz=frequency_hz):
            return to_db(
                world.pattern(entry.codes, region.angle_deg, region.elevation_deg, frequency_hz)
            )

        peak_db = levels_db(mainlobe(array, entry.beam)).max()
        for region in regions(array, entry.beam):
            if region.limit_db is not None:
                inside = region.limit_db - (levels_db(region) - peak_db)
                margin = float((-inside if region.kind == "floor" else inside).min())
                margins[region.name] = min(margin, margins.get(region.name, margin))
    return margins
