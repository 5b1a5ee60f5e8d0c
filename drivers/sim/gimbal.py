"""Where the probe lies on two stacked axes: by rotations, and not by the drivers' formulas."""

import numpy as np

from beamhil.drivers.positioners.mounts import Mount
from beamhil.drivers.protocols import Position


def probe_direction(mount: Mount, azimuth_deg: float, upper_deg: float) -> Position:
    """The probe starts on the z axis. As the array sees it, the lower axis turns it first."""
    if mount.is_plain:
        return Position(azimuth_deg, upper_deg)
    from scipy.spatial.transform import Rotation

    axes, angles_deg = ("yz", upper_deg) if mount.rolls else ("yx", -upper_deg)
    x, y, z = Rotation.from_euler(axes, [azimuth_deg, angles_deg], degrees=True).apply([0, 0, 1.0])
    return Position(*np.round(np.degrees(np.arctan2([x, y], [z, np.hypot(x, z)])), 9).tolist())
