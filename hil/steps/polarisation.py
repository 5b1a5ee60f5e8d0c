"""A roll axis turns the array's polarisation too. A probe that stays behind would hide lobes."""

import numpy as np

from beamhil.calibration.acquisition.sequences import random_sequence
from beamhil.drivers.protocols import BenchProtocol, Position
from beamhil.lut.beams.regions import lobe_width_deg
from beamhil.lut.core.errors import BenchError
from beamhil.lut.core.units import to_db
from beamhil.project.project import Project

_READINGS = 16
_TILT_LOBES = 0.01
"""Off boresight, so that a direction has a roll. No pattern changes over so little."""
_MOST_CHANGE = 0.035
"""0.3 dB."""


def require_co_polar(project: Project, bench: BenchProtocol) -> None:
    """Boresight must read the same at every roll."""
    mount = project.capabilities("positioner").mount
    if not mount.rolls or bench.fixed_at:
        return
    low_deg, high_deg = mount.second_span_deg
    start_deg = max(low_deg, min(-89.0, high_deg - 178))
    rolls_deg = (
        np.linspace(start_deg, min(high_deg, start_deg + 178), 5).round().clip(low_deg, high_deg)
    )
    tilt_deg = float(np.clip(_TILT_LOBES * lobe_width_deg(project.array), *mount.span_deg))
    tilt_deg = tilt_deg or -_TILT_LOBES * lobe_width_deg(project.array)
    listed = random_sequence(bench.states, _READINGS, seed=8).listed()
    frequencies_hz = [project.array.frequency_hz]

    def magnitudes(roll_deg: float) -> np.ndarray:
        at = mount.direction((tilt_deg, roll_deg), Position(0.0))
        return np.abs([bench.read(codes, frequencies_hz, at).values[0] for codes in listed])

    read = np.array([magnitudes(roll_deg) for roll_deg in (rolls_deg[0], *rolls_deg)])
    levels = np.sqrt(np.mean(read**2, axis=1))
    noise = float(np.sqrt(np.mean((read[0] - read[1]) ** 2) / _READINGS))
    if np.ptp(levels) > _MOST_CHANGE * levels.max() + 4 * noise:
        raise BenchError(
            f"The level on boresight changes by {to_db(levels.max()) - to_db(levels.min()):.1f} dB "
            "as the array rolls, so the probe does not keep to its polarisation, and sidelobes "
            "would read too low. Make the probe roll with the array, or use a circularly polarised "
            "one."
        )
