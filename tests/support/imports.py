"""Files such as other tools write, from the simulator's truth."""

import re

import numpy as np

from beamhil import parse_project
from support import EXAMPLE, example

GAINS_DB = np.array(EXAMPLE["sim"]["channel_gain_db"])
PHASES_DEG = np.array(EXAMPLE["sim"]["channel_phase_deg"], dtype=float)
TRUTH = 10 ** (GAINS_DB / 20) * np.exp(1j * np.radians(PHASES_DEG))


def project_of(**changes):
    return parse_project(example(**changes))


def write_sheet(path, values, header="channel,gain_db,phase_deg", keys=None):
    """One row for each value, after its keys: by default its place."""
    rows = [
        ",".join(map(str, [*key, 20 * np.log10(abs(value)), np.angle(value, deg=True)]))
        for key, value in zip(keys or [(n,) for n in range(len(values))], values, strict=True)
    ]
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


def write_network(path, frequencies_hz, matrices):
    """Touchstone 1, which lists a two-port by columns and any other by rows."""
    lines = ["# Hz S RI R 50"]
    for frequency_hz, matrix in zip(frequencies_hz, np.asarray(matrices, complex), strict=True):
        rows = [matrix.T.ravel()] if len(matrix) == 2 else matrix
        text = "\n".join(" ".join(f"{s.real} {s.imag}" for s in row) for row in rows)
        lines.append(f"{frequency_hz} {text}")
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
    return path


def write_s21(path, value, frequency_hz=10.3e9):
    return write_network(path, [frequency_hz], [[[0, 0], [value, 0]]])


def responses(calibration):
    gains_db, phases_deg = np.transpose([(c.gain_db, c.phase_deg) for c in calibration.channels])
    return 10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg))


def offers(refusal):
    """Each choice that an error spells out, as keyword arguments."""
    return [{key: value} for key, value in re.findall(r'`(\w+)="([^"]*)"`', str(refusal.value))]
