"""What a surveyed room adds to the reading of a gain standard, which no gate can follow."""

import numpy as np

from beamhil.calibration.gating.room import Room
from beamhil.lut.core.units import from_db

_UNRESOLVED = 2**0.5
"""A bump may be two paths, which add in amplitude at some frequency."""


def stray_fraction(room: Room, level_db: float) -> float:
    """The summed amplitude of the other paths, over a direct one that read `level_db`.

    Echoes scale with the antenna. Crosstalk does not, so it counts for more on a weaker one.
    """
    delays_s, powers, _ = np.reshape(sorted(room.arrivals), (-1, 3)).T
    is_room = np.abs(delays_s) > room.own_s
    delays_s, powers = delays_s[is_room], powers[is_room]
    # The survey spreads one path over a bump of cells, whose powers add.
    steps = np.diff(powers, prepend=powers[:1])
    starts = (steps > 0) & (np.roll(steps, 1) < 0)
    starts |= np.diff(delays_s, prepend=delays_s[:1]) > 1 / room.span_hz
    echoes = _UNRESOLVED * float(np.sqrt(np.bincount(np.cumsum(starts), powers)).sum())
    delays_ns, antenna_db, rest_db = np.reshape(room.profile, (-1, 3)).T
    # What follows the codes leaves a trace in the rest too, through the channels' leakage.
    is_crosstalk = (rest_db > antenna_db) & (np.abs(1e-9 * delays_ns) > room.own_s)
    is_crosstalk[1:-1] &= (rest_db[1:-1] > rest_db[:-2]) & (rest_db[1:-1] >= rest_db[2:])
    crosstalk = float(np.abs(from_db(rest_db[is_crosstalk])).sum())
    # The arrivals hold the crosstalk already, against all channels in phase.
    return echoes + crosstalk * max(room.peak / 10 ** (level_db / 20) - 1, 0)
