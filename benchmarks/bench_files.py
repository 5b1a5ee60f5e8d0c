"""Reading embedded patterns, beside numpy's readers on the same clean file."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Row, best_time_s, show

from beamhil.lut.arrays.array import Array
from beamhil.lut.readers.pattern_csv import read_patterns, write_pattern_csv


def _write_ports(folder: Path, array: Array) -> None:
    """Isotropic elements polarised along x, as CST's text for each port, in steps of 2°."""
    grid_deg = [own.ravel() for own in np.meshgrid(np.arange(0, 181, 2), np.arange(0, 360, 2))]
    theta, phi = np.radians(grid_deg)
    titles = (
        "Theta [deg.]  Phi [deg.]  Abs(E)[V/m]  Abs(Theta)[V/m]  Phase(Theta)[deg.]  "
        "Abs(Phi)[V/m]  Phase(Phi)[deg.]"
    )
    for port, x in enumerate(array.positions_wavelengths[:, 0], 1):
        field = np.exp(2j * np.pi * x * np.sin(theta) * np.cos(phi))
        columns = [*grid_deg, np.abs(field)]
        for part in (field * np.cos(phi), -field * np.sin(phi)):
            columns += [np.abs(part), np.angle(part, deg=True)]
        name = f"farfield (f={array.frequency_hz / 1e9:g}) [{port}].txt"
        rows = np.column_stack(columns)
        np.savetxt(folder / name, rows, "%12.4f", header=titles, comments="", encoding="utf-8")


def _port_set() -> Row:
    array = Array.line(8)
    with tempfile.TemporaryDirectory() as name:
        _write_ports(folder := Path(name), array)
        ours_s = best_time_s(lambda: read_patterns(folder, array))
        peer_s = best_time_s(lambda: [np.genfromtxt(p, skip_header=1) for p in folder.iterdir()])
    return Row(
        "read, place and check CST's text for each port: 8 ports × 16,380 directions",
        f"{ours_s / peer_s:.1f}× the time of numpy.genfromtxt ({ours_s:.2f} s)",
        "",
        None,
    )


def run() -> Iterator[Row]:
    array = Array.line(64)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "patterns.csv"
        write_pattern_csv(path, array, np.linspace(9e9, 11e9, 11), np.linspace(-90, 90, 181))
        ours_s = best_time_s(lambda: read_patterns(path, array))
        peer_s = best_time_s(lambda: np.genfromtxt(path, delimiter=",", names=True))
    yield Row(
        "read and check a pattern CSV: 64 elements × 181 angles × 11 frequencies",
        f"{ours_s / peer_s:.1f}× the time of numpy.genfromtxt ({ours_s:.2f} s)",
        "",
        None,
    )
    yield _port_set()


if __name__ == "__main__":
    show(run())
