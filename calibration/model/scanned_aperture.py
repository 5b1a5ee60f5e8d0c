"""The aperture that a scanner's calibration shows."""

import numpy as np

from beamhil.calibration.model.calibration import Calibration
from beamhil.calibration.model.plane_patterns import PlanePatterns
from beamhil.lut.arrays.array import Array
from beamhil.lut.core.units import from_db
from beamhil.lut.near_field.aperture_map import ApertureMap


def scanned_aperture(calibration: Calibration | None, array: Array) -> ApertureMap | None:
    """With every channel at full gain, and their phases calibrated to boresight."""
    patterns = calibration and calibration.has_near_fields and calibration.samples(array)
    if not (calibration and isinstance(patterns, PlanePatterns)):
        return None
    k = int(np.abs(calibration.frequencies_hz - array.frequency_hz).argmin())
    transform, fields = patterns.transform(k), patterns.values[k]
    phasors = np.sign(transform.far_field(fields, np.zeros((1, 2)))[:, 0]).conj()
    weights = phasors * from_db([channel.gain_db for channel in calibration.channels])
    faults = {n: own.status for n, own in enumerate(calibration.channels) if own.status != "ok"}
    return ApertureMap.of(transform, np.tensordot(weights, fields, 1), (0, 0), array, {**faults})
