"""Scanner benches: a small simulated tile, and a tile whose near field comes from nec2c."""

import warnings
from functools import cache

import numpy as np

import beamhil
from beamhil.drivers.sim.devices import SimScanner
from beamhil.lut.arrays.array import unit_vectors
from beamhil.lut.near_field.plane import Plane
from support import nec, tiles

FREQUENCY_HZ, WAVELENGTH_MM = tiles.FREQUENCY_HZ, 1e3 * tiles.WAVELENGTH_M
SPANS = {"span_deg": [-45, 45], "elevation_span_deg": [-45, 45]}
DISTANCE_MM, HALF_MM = 90, 210
HORN_WIDTHS_DEG = {
    "00": (14.88, 24.31),
    "05": (14.16, 23.10),
    "10": (14.30, 22.44),
    "19": (14.18, 22.23),
}
"""At 10.02 GHz, from the notes of the lens horn's four planes."""


def scanned_keys(**changes):
    """The coupled 4×4 tile, 50 mm from a scanner. A section is merged, and `None` removes it."""
    keys = {
        "positioner": None,
        "scanner": {"driver": "sim", "distance_mm": 50},
        "board": {"phase_bits": 5, "gain_steps": 16, "gain_step_db": 1.5},
        "verify": SPANS,
        "beam": tiles.beams(((0, 0), (10, 5)), mainlobe_deg=40),
    }
    for key, value in changes.items():
        keys[key] = (keys.get(key) or {}) | value if isinstance(value, dict) else value
    return tiles.tile_keys(**keys)


def scanned(**changes):
    return beamhil.parse_project(scanned_keys(**changes))


def write_scan(path, x_mm, y_mm, fields, frequencies_hz=(FREQUENCY_HZ,), z_mm=None):
    """`fields` is frequencies × rows × columns."""
    hz, y, x = np.meshgrid(frequencies_hz, y_mm, x_mm, indexing="ij")
    fields = np.reshape(fields, hz.shape)
    columns = {"frequency_hz": hz, "x_mm": x, "y_mm": y, "real": fields.real, "imag": fields.imag}
    columns |= {"z_mm": z_mm + 0 * x} if z_mm else {}
    table = np.transpose([own.ravel() for own in columns.values()])
    np.savetxt(path, table, "%.10g", ",", header=",".join(columns), comments="")
    return path


def dipole_field(places_mm, weights, x_mm, y_mm, z_mm, frequency_hz=FREQUENCY_HZ):
    """E_y of Hertzian dipoles along y over their images, in closed form. See `dipole_pattern`."""
    k, found = 2e-3 * np.pi * frequency_hz / nec.LIGHT, 0
    for sign in (1, -1):
        x, y = x_mm - places_mm[:, 0, None, None], y_mm - places_mm[:, 1, None, None]
        kr = k * np.sqrt(x**2 + y**2 + (z_mm - sign * 1e3 * nec.HEIGHT_M) ** 2)
        along, near = (k * y / kr) ** 2, 1 / (1j * kr) - 1 / kr**2
        wave = np.exp(-1j * kr) / kr * (1 - along + (1 - 3 * along) * near)
        found = found + sign * 2 * np.pi * np.tensordot(weights, wave, 1)
    return found


def dipole_pattern(places_mm, weights, directions_deg, frequency_hz=FREQUENCY_HZ):
    """Their far field, at one wavelength."""
    k = 2e-3 * np.pi * frequency_hz / nec.LIGHT
    u, v, w = unit_vectors(*np.transpose(directions_deg)).T
    element = np.sqrt(1 - v**2) * 2j * np.sin(k * 1e3 * nec.HEIGHT_M * w)
    return element * (np.exp(1j * k * np.column_stack([u, v]) @ places_mm.T) @ weights)


@cache
def nec_near_fields(side):
    """The axis (mm), and elements × rows × columns of E_y."""
    fields = nec.tile_near_fields("nec2c", FREQUENCY_HZ, HALF_MM, 61, DISTANCE_MM, side)
    return np.linspace(-HALF_MM, HALF_MM, 61), fields


@cache
def nec_far_fields(side, step_deg=2):
    """Directions, and directions × elements at one wavelength."""
    directions_deg, fields = nec.tile_far_fields("nec2c", FREQUENCY_HZ, side, step_deg)
    return directions_deg, fields / tiles.WAVELENGTH_M


class NecScanner(SimScanner):
    """An outside driver whose probe reads nec2c's field, behind the simulator's channels."""

    last = None

    def __init__(self, settings, context):

        super().__init__(settings, context)
        side, world = round(context.array.elements**0.5), self.world
        (axis_mm, fields), places_mm = nec_near_fields(side), 1e3 * nec.tile_places_m(side)

        def wave(at_mm):
            r_mm = np.sqrt(np.sum((at_mm[..., None, :] - places_mm) ** 2, -1) + DISTANCE_MM**2)
            return np.exp(-2j * np.pi * r_mm / WAVELENGTH_MM) / r_mm

        # Without each element's own wave, the field is smooth enough for a spline.
        smooth = fields.T / wave(np.stack(np.meshgrid(axis_mm, axis_mm, indexing="ij"), -1))
        spline = _spline(axis_mm, smooth / np.abs(fields).max())
        plane = world._room._plane

        def at_probe(place, frequencies_hz):
            at_mm = np.array(place)
            return (spline(at_mm) * wave(at_mm))[None]

        plane.at_probe, NecScanner.last = at_probe, world


def _spline(axis_mm, values):
    from scipy.interpolate import NdBSpline, make_interp_spline

    first = make_interp_spline(axis_mm, values, 5)
    second = make_interp_spline(axis_mm, first.c, 5, axis=1)
    return NdBSpline((first.t, second.t), np.moveaxis(second.c, 0, 1), 5)


def nec_keys(side=8, **changes):
    keys = {
        "array": {"elements": side**2, "rows": side, "row_spacing_mm": 16},
        "board": {"phase_bits": 6, "gain_steps": 64, "gain_step_db": 0.5},
        "sim": {"coupling_db": None},
        "scanner": {
            "driver": "support.scanned:NecScanner",
            "distance_mm": DISTANCE_MM,
            "span_mm": [400, 400],
        },
    }
    for key, value in changes.items():
        keys[key] = keys.get(key, {}) | value if isinstance(value, dict) else value
    return scanned_keys(**keys)


def nec_sidelobe_db(world, beam, codes, span_deg=45):
    """The true level beyond the beam's stated main lobe, by the RP card."""
    directions_deg, fields = nec_far_fields(round(world.array.elements**0.5))
    field = np.abs(fields @ world.weights(codes))
    aim = unit_vectors(beam.steer_deg, beam.steer_elevation_deg)
    beyond = unit_vectors(*directions_deg.T) @ aim <= np.cos(np.radians(beam.mainlobe_deg))
    within = (np.abs(directions_deg) <= span_deg).all(axis=1)
    return float(20 * np.log10(field[beyond & within].max() / field.max()))


def tile_plane(points, distance_mm=DISTANCE_MM, step_mm=14):
    """Over the 8×8 tile."""
    sizes = {"z_mm": distance_mm, "distance_mm": distance_mm, "aperture_mm": ((-56, 56), (-64, 64))}
    return Plane(centre_mm=(0, 0), step_mm=(step_mm,) * 2, points=(points,) * 2, **sizes)


def tile_weights(taper_db, aim_deg, side=8):
    """Chebyshev, or uniform for 0 dB."""
    from scipy.signal.windows import chebwin

    with warnings.catch_warnings(action="ignore"):
        taper = chebwin(side, taper_db) if taper_db else np.ones(side)
    paths_m = nec.tile_places_m(side) @ unit_vectors(*aim_deg)[:2]
    return np.outer(taper, taper).ravel() * np.exp(-2j * np.pi * paths_m / tiles.WAVELENGTH_M)


def cut_differences(first, second):
    """Of two results of `nearfield`, within ±20° and over the first's peak: how the magnitudes of
    their cuts differ, and the second's own uncertainty."""

    def field(found, key):
        cuts, angles_deg = found["cuts"].values(), np.linspace(-20, 20, 161)
        own = [np.interp(angles_deg, c["angle_deg"], 10 ** (np.array(c[key]) / 20)) for c in cuts]
        return np.concatenate(own) * 10 ** ((found["peak_db"] - first["peak_db"]) / 20)

    return np.abs(field(first, "level_db") - field(second, "level_db")), field(second, "error_db")
