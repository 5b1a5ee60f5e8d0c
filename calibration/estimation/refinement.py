"""More directions, where those kept out of the fit show patterns that are rougher than it.

A wider box of sources resolves one that lies some wavelengths outside the aperture. One farther
out, or a radome's ripple, stays in the error's bound.
"""

from collections.abc import Callable

import numpy as np

from beamhil.calibration.acquisition.sampler import Sampler
from beamhil.calibration.estimation.lattice import Lattice
from beamhil.calibration.estimation.pattern_scan import PatternReadings, PatternScan
from beamhil.calibration.estimation.planning import Requirements
from beamhil.calibration.model.aperture_patterns import AperturePatterns
from beamhil.lut.core.units import to_db

_ROUNDS = 2
_BELOW_LIMIT_DB = 12.0
_WANTED_DB = (-40.0, -30.0)
"""The range of the error that is aimed for. Deeper limits are trimmed and read."""
_MOST_BEAMS, _MOST_FREQUENCIES = 64, 3
_NOISE_ALONE = 14.0
"""The bound that noise alone gives, over the rms noise of a beam. Empirical."""


def refined(
    sampler: Sampler,
    lattice: Lattice,
    needs: Requirements,
    read: PatternReadings,
    fit: Callable[[], PatternScan],
) -> tuple[PatternScan, Lattice, tuple[str, ...]]:
    """The scan, the lattice whose margin explains it best, and what to tell of that."""
    wanted = 10 ** (np.clip(needs.wide_db - _BELOW_LIMIT_DB, *_WANTED_DB) / 20)
    scan, tried = fit(), [lattice]
    first = len(scan.positions)
    wanted = max(wanted, _NOISE_ALONE * _noise(scan, lattice))
    error = _error(sampler, scan, lattice, needs)
    while error > wanted and len(tried) <= _ROUNDS and tried[-1].wider.fits:
        tried.append(tried[-1].wider)
        read.read(tried[-1].directions(scan.positions, ()))
        scan = fit()
        errors = [_error(sampler, scan, own, needs) for own in tried]
        error, lattice = min(errors), tried[int(np.argmin(errors))]
    if len(tried) == 1 and error <= wanted:
        return scan, lattice, ()
    note = (
        f"The element patterns are rougher than the aperture explains, so {len(scan.positions)} "
        f"directions were read in place of {first}. Between them a beam is known to "
        f"{to_db(error):.0f} dB. Look for echoes, a radiating feed or an unsteady source."
    )
    return scan, lattice, (note,)


def _noise(scan: PatternScan, lattice: Lattice) -> float:
    """In a uniform beam, over its peak."""
    return scan.noise / np.abs(scan.values[0, 0]).mean() / np.sqrt(lattice.array.elements)


def _error(sampler: Sampler, scan: PatternScan, lattice: Lattice, needs: Requirements) -> float:
    """The bound in a usual direction, over the peak, for the worst of some uniform beams."""
    array, places_deg = lattice.array, np.array(scan.positions)
    known_hz = np.array(sampler.frequencies_hz)
    read = known_hz, places_deg, scan.values, scan.noise
    patterns = AperturePatterns(
        array.patterns, *read, array.positions_m, lattice.margin_wavelengths
    )
    steered_deg = np.array([(0, 0), *((b.steer_deg, b.steer_elevation_deg) for b in needs.beams)])
    steered_deg = steered_deg[:: len(steered_deg) // _MOST_BEAMS + 1]
    errors = []
    for k in np.unique(np.linspace(0, len(known_hz) - 1, _MOST_FREQUENCIES).astype(int)):
        weights = array.at(known_hz[k]).position_phase(*steered_deg.T).conj()
        # A pattern is relative to its value at the probe, from which the element may face away.
        sizes = np.abs(scan.values[k]).max(axis=0)
        weights /= np.maximum(sizes / np.quantile(sizes, 0.1) / 1.5, 1)
        errors.append(patterns.error_scale(weights, k).max() / np.abs(scan.values[k, 0]).sum())
    return float(patterns.least_deviation * max(errors))
