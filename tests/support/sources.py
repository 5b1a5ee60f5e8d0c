"""Calibrated benches with sources in the room, and the truth about each reading."""

from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

import beamhil
from beamhil.drivers.sim.settings import SimSource
from beamhil.drivers.sim.sources import direction_of
from beamhil.lut.core.units import to_db
from support.benches import DRAWN, dipoles, simulated

READING_S = 0.011
TILE = {"array": {"elements": 16, "rows": 4}, "sim": {"coupling_db": -24, "patterns": None}}


def moving(from_deg, to_deg, deg_a_reading=0.05, **more):
    return {"angle_deg": from_deg, "to_deg": to_deg, "deg_per_s": deg_a_reading / READING_S, **more}


@dataclass
class Room:
    project: beamhil.Project
    bench: beamhil.Bench
    world: object
    calibration: beamhil.Calibration
    log: list = field(default_factory=list)
    """The codes and the time of each reading since `place`."""

    @property
    def inputs(self):
        return self.project, self.bench, self.calibration

    def place(self, *sources):
        self.world.sources = [SimSource(**source) for source in sources]
        self.world.clock._now_s = 0.0
        self.log.clear()

    def directions_deg(self, source=0):
        return np.array([direction_of(self.world.sources[source], at_s) for _, at_s in self.log])

    def true_db(self, directions_deg):
        """The true pattern at each reading, in one direction for all or in one for each."""
        rows_deg = np.broadcast_to(directions_deg, (len(self.log), 2))
        vectors = self.world.response(*rows_deg.T, self.project.array.frequency_hz)
        return to_db(
            [
                own @ self.world.weights(codes)
                for own, (codes, _) in zip(vectors, self.log, strict=True)
            ]
        )

    def rejection_db(self, source=0, steer_deg=(0.0, 0.0)):
        return self.true_db(self.directions_deg(source)) - self.true_db(steer_deg)


@contextmanager
def room(power_only=False, sim=None, **changes):
    """By default eight NEC2 dipoles, of which the controller knows only the places."""
    sim = {"snr_db": 60} | DRAWN | (sim or {})
    sim = sim if "patterns" in sim else sim | dipoles()
    keys = {
        "positioner": None,
        "receiver": {"power_only": power_only},
        "beam": [{"name": "wanted"}],
    }
    with simulated(sim=sim, **keys | changes) as (project, bench, world):
        found = Room(project, bench, world, beamhil.calibrate(project, bench))
        read = world.read

        def logged(frequencies_hz):
            values = read(frequencies_hz)
            found.log.append((world.codes, world.clock.now_s()))
            return values

        world.read = logged
        yield found
