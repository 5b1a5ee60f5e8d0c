"""Planar tiles on the simulator, faults that no model of the controller has, and the truth."""

import numpy as np

import beamhil
from beamhil.lut.arrays.array import unit_vectors

FREQUENCY_HZ = 10.3e9
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
AIMS_DEG = ((0, 0), (20, 10), (-15, -20))


def beams(aims_deg=AIMS_DEG, **limits):
    limits = {"sidelobe_db": -15, "mainlobe_deg": 42} | limits
    return [
        {"name": f"b{k}", "steer_deg": angle_deg, "steer_elevation_deg": elevation_deg, **limits}
        for k, (angle_deg, elevation_deg) in enumerate(aims_deg)
    ]


def tile_keys(**changes):
    """A coupled 4×4 tile. A section is merged, and `None` removes it."""
    keys = {
        "frequency_hz": FREQUENCY_HZ,
        "array": {"elements": 16, "rows": 4, "spacing_mm": 14},
        **{role: {"driver": "sim"} for role in ("board", "receiver", "positioner")},
        "sim": {"coupling_db": -20},
        "verify": {"before_calibration": 0},
        "beam": beams(),
    }
    for key, value in changes.items():
        keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
    return {key: value for key, value in keys.items() if value is not None}


def tile(**changes):
    return beamhil.parse_project(tile_keys(**changes))


def prepared(project, bench):
    """The table and the calibration, as `run` makes them."""
    calibration = beamhil.calibrate(project, bench, for_beams=True)
    table = beamhil.build_table(project, calibration)
    return beamhil.trim(project, bench, table, calibration), calibration


def disturb(world, change):
    """`change(manifold, vectors)` gives the antenna's new manifold, directions × elements."""
    antenna = world._antenna
    before = antenna.manifold

    def manifold(angle_deg, elevation_deg, frequencies_hz):
        vectors = unit_vectors(angle_deg, elevation_deg).reshape(-1, 3)
        found = before(angle_deg, elevation_deg, frequencies_hz)
        return np.array([change(own, vectors) for own in found])

    antenna.manifold = manifold
    world._kept.clear()


def far_radiator(world, level_db, place_wavelengths=(4.0, 1.0, 0.0)):
    """A feed outside the aperture, which the broadside beam drives `level_db` below its peak."""
    fed = 10 ** (level_db / 20)

    def change(manifold, vectors):
        return manifold + fed * np.exp(2j * np.pi * vectors @ place_wavelengths)[:, None]

    disturb(world, change)


def ghost(world, level_db, shift=(0.7, 0.0, 0.0), place_wavelengths=(3.0, 2.0, 0.0)):
    """A copy of every beam in another direction, from a plate beside the array."""
    positions = world.array.positions_wavelengths

    def change(manifold, vectors):
        copy = np.exp(2j * np.pi * (vectors - shift) @ positions.T)
        delay = np.exp(2j * np.pi * vectors @ place_wavelengths)[:, None]
        return manifold + 10 ** (level_db / 20) * copy * delay

    disturb(world, change)


def break_state(world, codes, channel, factor):
    """One pair of a gain code and a phase code is wrong, and neither is with any other."""
    before, broken = world._weights, (codes.gain[channel], codes.phase[channel])

    def weights(own, frequencies_hz):
        found = before(own, frequencies_hz)
        found[..., channel] *= factor if (own.gain[channel], own.phase[channel]) == broken else 1
        return found

    world._weights = weights


def drift_channel(world, channel, deg_per_hour):
    world._drift_deg[channel], world._is_steady = deg_per_hour, False


class Truth:
    """A beam's true sidelobe level, on a raster and on the rim of its stated main lobe."""

    def __init__(self, world, span_deg=90, frequency_hz=FREQUENCY_HZ, step_deg=1.0):
        self.world, self.span_deg, self.frequency_hz = world, span_deg, frequency_hz
        axis_deg = np.arange(-span_deg, span_deg + step_deg / 2, step_deg)
        raster_deg = [own.ravel() for own in np.meshgrid(axis_deg, axis_deg)]
        self._vectors = unit_vectors(*raster_deg)
        self._manifold = world.response(*raster_deg, frequency_hz)

    def sidelobe_db(self, beam, codes):
        aim = unit_vectors(beam.steer_deg, beam.steer_elevation_deg)
        width = np.radians(beam.mainlobe_deg)
        across = np.cross([0, 1, 0], aim) / np.hypot(aim[0], aim[2])
        turns = np.linspace(0, 2 * np.pi, 360)[:, None]
        rim = np.cos(width) * aim + np.sin(width) * (
            np.cos(turns) * across + np.sin(turns) * np.cross(aim, across)
        )
        rim_deg = np.degrees([np.arctan2(rim[:, 0], rim[:, 2]), np.arcsin(rim[:, 1])])
        rim_deg = rim_deg[:, (np.abs(rim_deg) <= self.span_deg).all(axis=0)]
        weights = self.world.weights(codes, self.frequency_hz)
        field, inside = np.abs(self._manifold @ weights), self._vectors @ aim > np.cos(width)
        on_rim = np.abs(self.world.response(*rim_deg, self.frequency_hz) @ weights)
        return float(20 * np.log10(max(field[~inside].max(), on_rim.max()) / field[inside].max()))
