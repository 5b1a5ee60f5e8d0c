"""Arrays of dipoles solved by nec2c: alone across a band, and whole with a probe and a wall.

The dipoles lie along y, in a row along x, and look towards +z. NEC's own z axis is the same.
"""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

SPACING_M, LENGTH_M, RADIUS_M, SEGMENTS = 0.014, 0.0134, 0.0001, 7
HEIGHT_M = 0.0073
"""A quarter of a wavelength at 10.3 GHz."""
LIGHT = 299_792_458.0
_FEED = SEGMENTS // 2 + 1


def wire(tag, centre_m, length_m=LENGTH_M):
    x, y, z = centre_m
    ends = f"{x:.6f} {y - length_m / 2:.6f} {z:.6f} {x:.6f} {y + length_m / 2:.6f} {z:.6f}"
    return f"GW {tag} {SEGMENTS} {ends} {RADIUS_M}"


def load(tag):
    """A port of 50 Ω."""
    return f"LD 4 {tag} {_FEED} {_FEED} 50 0"


def excite(tag):
    return f"EX 0 {tag} {_FEED} 0 1 0"


def across_m(elements):
    return (np.arange(elements) - (elements - 1) / 2) * SPACING_M


def solve(nec2c, cards):
    with tempfile.TemporaryDirectory() as folder:
        deck, listing = Path(folder) / "a.nec", Path(folder) / "a.out"
        deck.write_text("\n".join(["CE", *cards, "EN", ""]), encoding="ascii")
        subprocess.run([nec2c, "-ia.nec", "-oa.out"], cwd=folder, check=True)
        return listing.read_text(encoding="ascii")


def far_fields(listing):
    """E_φ of every pattern line in a listing, which in the xz plane is the field along y."""
    rows = re.findall(r"^ +-?\d+\.\d\d +\d+\.\d\d .* (\S+) +(\S+) *$", listing, re.MULTILINE)
    magnitude, phase_deg = np.array(rows, dtype=float).T
    return magnitude * np.exp(1j * np.radians(phase_deg))


def write_dipoles(nec2c, path, frequencies_hz, elements=8, step_deg=1):
    """Embedded patterns of dipoles over ground as a pattern CSV, with the position phase."""
    angles_deg = np.arange(-88, 89, step_deg)
    cards = [wire(n + 1, (x, 0, HEIGHT_M)) for n, x in enumerate(across_m(elements))]
    cards += ["GE 1", "GN 1", *(load(n + 1) for n in range(elements))]
    cut = f"RP 0 {len(angles_deg)} 1 1000 {angles_deg[0]} 0 {step_deg} 0"
    for frequency_hz in frequencies_hz:
        cards.append(f"FR 0 1 0 0 {frequency_hz / 1e6:.6f} 0")
        cards += [card for n in range(elements) for card in (excite(n + 1), cut)]
    fields = far_fields(solve(nec2c, cards)).reshape(len(frequencies_hz), elements, -1)
    lines = ["frequency_hz,angle_deg,element,real,imag"]
    for (k, n, a), field in np.ndenumerate(fields):
        lines.append(
            f"{frequencies_hz[k]:.0f},{angles_deg[a]},{n},{field.real:.7g},{field.imag:.7g}"
        )
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def _turned_array(elements, height_m, probe_deg):
    """Dipoles in free space, turned so that the direction +x lies at `probe_deg` from boresight.

    Lower directions lie at lower angles.
    """
    probe = np.radians(probe_deg)
    centres_m = np.outer(across_m(elements), [np.sin(probe), 0, np.cos(probe)])
    return [wire(n + 1, centre + np.array([0, 0, height_m])) for n, centre in enumerate(centres_m)]


def whole_room(nec2c, frequencies_hz, probe_deg, length_m, wall_m, elements=8):
    """Frequencies × elements: the current in each port when a probe dipole transmits.

    The array and the probe are both `wall_m` from a plasterboard wall, NEC's finite ground.
    """
    probe = elements + 1
    cards = [*_turned_array(elements, wall_m, probe_deg), wire(probe, (length_m, 0, wall_m))]
    cards += ["GE 1", "GN 0 0 0 0 2.2 0.01", *(load(n + 1) for n in range(probe)), excite(probe)]
    for frequency_hz in frequencies_hz:
        cards += [f"FR 0 1 0 0 {frequency_hz / 1e6:.6f} 0", "XQ"]
    currents = np.array(
        [
            [line.split()[-4:-2] for line in block.splitlines()[5 : 5 + elements * SEGMENTS]]
            for block in solve(nec2c, cards).split("CURRENTS AND LOCATION")[1:]
        ],
        dtype=float,
    )
    return (currents @ [1, 1j])[:, _FEED - 1 :: SEGMENTS]


def free_space(nec2c, frequency_hz, angles_deg, elements=8):
    """Angles × elements: the far field of the same dipoles, with no probe and no wall."""
    cards = [wire(n + 1, (x, 0, 0)) for n, x in enumerate(across_m(elements))]
    cards += ["GE 0", *(load(n + 1) for n in range(elements)), f"FR 0 1 0 0 {frequency_hz / 1e6} 0"]
    for n in range(elements):
        cards += [excite(n + 1), *(f"RP 0 1 1 1000 {angle} 0 0 0" for angle in angles_deg)]
    return far_fields(solve(nec2c, cards)).reshape(elements, -1).T


def tile_fields(nec2c, frequency_hz, side=8, step_deg=3):
    """θ, φ, and elements × θ × φ: the co-polar field (Ludwig 3) of a square tile over ground.

    Rows are 16 mm apart. Elements count along x first, and the position phase is taken out.
    """
    theta_deg, phi_deg = np.arange(0, 91, step_deg), np.arange(0, 360, step_deg)
    e_theta, e_phi = _sphere(nec2c, frequency_hz, side, theta_deg, phi_deg)
    phi, places_m = np.radians(phi_deg)[:, None], tile_places_m(side)
    own = _mirrored(e_theta * np.sin(phi) + e_phi * np.cos(phi))
    across = np.sin(np.radians(theta_deg))[:, None] * np.stack([np.cos(phi), np.sin(phi)], -1)
    paths_m = np.einsum("nc,ptc->npt", places_m, across)
    return theta_deg, phi_deg, (own * np.exp(-2j * np.pi * frequency_hz / LIGHT * paths_m)).mT


def write_tile(nec2c, path, frequencies_hz, side=8, step_deg=3):
    """The tile's embedded patterns as a pattern CSV on a raster, without the position phase."""
    from scipy.interpolate import RectBivariateSpline

    raster_deg = np.arange(-90, 91, step_deg)
    up, across = np.radians(np.meshgrid(raster_deg, raster_deg, indexing="ij")).reshape(2, -1)
    u, v = np.cos(up) * np.sin(across), np.sin(up)
    at_deg = np.degrees([np.arcsin(np.hypot(u, v).clip(max=1)), np.arctan2(v, u) % (2 * np.pi)])
    with Path(path).open("w", encoding="utf-8") as file:
        file.write("frequency_hz,angle_deg,elevation_deg,element,real,imag\n")
        for frequency_hz in frequencies_hz:
            theta_deg, phi_deg, fields = tile_fields(nec2c, frequency_hz, side, step_deg)
            turns_deg = np.concatenate([phi_deg - 360, phi_deg, phi_deg + 360])
            for n, field in enumerate(np.tile(fields, 3)):
                parts = (
                    RectBivariateSpline(theta_deg, turns_deg, part).ev(*at_deg)
                    for part in (field.real, field.imag)
                )
                table = np.broadcast_arrays(frequency_hz, *np.degrees([across, up]), n, *parts)
                np.savetxt(file, np.transpose(table), "%.0f,%.0f,%.0f,%d,%.6g,%.6g")
    return path


def tile_places_m(side):
    y_m, x_m = np.meshgrid(across_m(side) * 16 / 14, across_m(side), indexing="ij")
    return np.column_stack([x_m.ravel(), y_m.ravel()])


def _tile_cards(frequency_hz, side):
    cards = [wire(n + 1, (x, y, HEIGHT_M)) for n, (x, y) in enumerate(tile_places_m(side))]
    cards += ["GE 1", "GN 1", *(load(n + 1) for n in range(side**2))]
    return [*cards, f"FR 0 1 0 0 {frequency_hz / 1e6:.6f} 0"]


def _quarter(side):
    """One quarter of a tile is solved, and mirrors give the rest."""
    return [row * side + column for row in range(side // 2) for column in range(side // 2)]


def _sphere(nec2c, frequency_hz, side, theta_deg, phi_deg):
    """E_θ and E_φ, each the quarter's rows × columns × φ × θ."""
    step_deg = phi_deg[1]
    sphere = f"RP 0 {len(theta_deg)} {len(phi_deg)} 1000 0 0 {step_deg} {step_deg}"
    cards = [card for n in _quarter(side) for card in (excite(n + 1), sphere)]
    listing = solve(nec2c, _tile_cards(frequency_hz, side) + cards)
    line = r"^ +\d+\.\d\d +\d+\.\d\d .* (\S+) +(\S+) +(\S+) +(\S+) *$"
    rows = np.array(re.findall(line, listing, re.MULTILINE), dtype=float)
    fields = (rows[:, ::2] * np.exp(1j * np.radians(rows[:, 1::2]))).T
    return fields.reshape(2, side // 2, side // 2, len(phi_deg), len(theta_deg))


def _mirrored(own):
    """Elements × φ × θ, from the quarter's co-polar fields."""
    steps = np.arange(own.shape[2])
    own = np.concatenate([own, own[:, ::-1][:, :, (len(steps) // 2 - steps) % len(steps)]], 1)
    return np.concatenate([own, own[::-1][:, :, -steps]]).reshape(-1, *own.shape[2:])


def tile_near_fields(nec2c, frequency_hz, half_mm, points, distance_mm, side=8):
    """Elements × rows × columns: E_y by the NE card, on a square `distance_mm` over the dipoles."""
    step_m, first_m, half = 2e-3 * half_mm / (points - 1), -1e-3 * half_mm, side // 2
    corner = f"{first_m:.6f} {first_m:.6f} {HEIGHT_M + 1e-3 * distance_mm:.6f}"
    plane = f"NE 0 {points} {points} 1 {corner} {step_m:.8f} {step_m:.8f} 0"
    cards = [card for n in _quarter(side) for card in (excite(n + 1), plane)]
    blocks = solve(nec2c, _tile_cards(frequency_hz, side) + cards).split("NEAR ELECTRIC FIELDS")
    lines = [line.split() for block in blocks[1:] for line in block.splitlines()[4 : 4 + points**2]]
    magnitude, phase_deg = np.array(lines, dtype=float)[:, 5:7].T
    own = (magnitude * np.exp(1j * np.radians(phase_deg))).reshape(half, half, points, points)
    own = np.concatenate([own, own[:, ::-1, :, ::-1]], 1)
    return np.concatenate([own, own[::-1, :, ::-1]]).reshape(side**2, points, points)


def tile_far_fields(nec2c, frequency_hz, side=8, step_deg=2, most_deg=90):
    """Rows of azimuth and elevation, and directions × elements of the field by the RP card.

    It is the part in the plane of y and the direction, with its phase from the dipoles' plane.
    """
    theta_deg, phi_deg = np.arange(0, most_deg + 1, step_deg), np.arange(0, 360, step_deg)
    fields = _sphere(nec2c, frequency_hz, side, theta_deg, phi_deg)
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)[:, None]
    u, v, w = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta) + 0 * phi
    own = (fields[0] * w * np.sin(phi) + fields[1] * np.cos(phi)) / np.sqrt(1.0000001 - v**2)
    own = _mirrored(own * np.exp(-2j * np.pi * frequency_hz / LIGHT * HEIGHT_M * w))
    directions_deg = np.degrees([np.arctan2(u, w).ravel(), np.arcsin(v).ravel()]).T
    return directions_deg, own.reshape(side**2, -1).T
