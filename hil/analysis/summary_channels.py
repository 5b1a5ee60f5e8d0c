"""Channels that are dead or unlike the same channel of other units, from the calibrations.

The gain of unit u's channel c is taken as x = aᵤ + b_c + r, and so is its phase. aᵤ is the bench's
level and cables, and b_c the design's own. Both are medians, so that a fault stays whole in r.
"""

import warnings
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from beamhil.analysis import process_statistics as statistics
from beamhil.analysis.summary_units import Unit
from beamhil.lut.core.units import FloatArray, wrap_deg

_SILENT = ("dead", "stuck")
"""Such a channel's gain and phase are not its response."""
_LEAST_DB, _LEAST_DEG = 0.3, 2.0
"""A smaller residual harms no beam, however alike the units are."""
_SWEEPS = 3
Rows = list[dict[str, Any]]


def describe_channels(units: list[Unit]) -> tuple[Rows, Rows]:
    """One object for each channel of each kind of hardware, and one for each faulty channel."""
    groups: dict[tuple[str, int], dict[int, FloatArray]] = defaultdict(dict)
    statuses: dict[tuple[str, int], dict[tuple[int, int], str]] = defaultdict(dict)
    seen = set()
    for k, unit in enumerate(units):
        for run in unit.runs:
            # Runs with no serial number may share a calibration, which is then one sample.
            if run.channels is None or (content := (run.serial, run.channels.tobytes())) in seen:
                continue
            seen.add(content)
            group = run.hardware, len(run.statuses)
            is_silent = np.isin(run.statuses, _SILENT)
            groups[group].setdefault(k, np.where(is_silent, np.nan, run.channels))
            for channel, status in enumerate(run.statuses):
                if status != "ok":
                    statuses[group].setdefault((k, channel), status)
    tests = 2 * sum(count * len(own) for (_, count), own in groups.items())
    channels: Rows = []
    faults: Rows = []
    for number, (group, own) in enumerate(groups.items(), 1):
        variant = {"variant": number if len(groups) > 1 else None}
        rows, found = _describe(own, statuses[group], units, tests)
        channels += [row | variant for row in rows]
        faults += [fault | variant for fault in found]
    return channels, faults


def _describe(
    measured: dict[int, FloatArray],
    statuses: dict[tuple[int, int], str],
    units: list[Unit],
    tests: int,
) -> tuple[Rows, Rows]:
    owners, rows_of = list(measured), {k: row for row, k in enumerate(measured)}
    gain_db, phase_deg = np.stack(list(measured.values()), axis=1)
    count = gain_db.shape[1]
    with warnings.catch_warnings():
        # A channel that is dead on every unit has no median.
        warnings.simplefilter("ignore", RuntimeWarning)
        gain_db, typical_db = _polished(gain_db, is_phase=False)
        phase_deg, _ = _polished(_aligned(phase_deg), is_phase=True)
    gain_out, sigma_db = _outlying(gain_db, _LEAST_DB, tests)
    phase_out, sigma_deg = _outlying(phase_deg, _LEAST_DEG, tests)
    found = dict(statuses)
    for row, channel in np.argwhere(gain_out | phase_out).tolist():
        names = ["gain"] * int(gain_out[row, channel]) + ["phase"] * int(phase_out[row, channel])
        found.setdefault((owners[row], channel), " and ".join(names))
    faults = [
        {
            "unit": units[k].name,
            "channel": channel,
            "fault": fault,
            "gain_db": _number(gain_db[rows_of[k], channel]),
            "phase_deg": _number(phase_deg[rows_of[k], channel]),
        }
        for (k, channel), fault in sorted(found.items())
    ]
    faulty = Counter(channel for _, channel in found)
    silent = Counter(channel for (_, channel), fault in found.items() if fault in _SILENT)
    is_offset = _offset(typical_db, sigma_db, len(owners))
    rows = [
        {
            "channel": channel,
            "units": len(owners),
            "gain_db": _number(typical_db[channel]),
            "sigma_db": _number(sigma_db[channel]),
            "sigma_deg": _number(sigma_deg[channel]),
            "dead": silent[channel],
            "faults": faulty[channel],
            "recurring": statistics.is_recurring(faulty[channel], len(found), count),
            "offset": bool(is_offset[channel]),
        }
        for channel in range(count)
    ]
    return rows, faults


def _aligned(phase_deg: FloatArray) -> FloatArray:
    """Less circular means by unit and by channel, so that no median is taken across ±180°."""
    phasors = np.nan_to_num(np.exp(1j * np.radians(phase_deg)))
    design = phasors[np.abs(phasors).sum(axis=1).argmax()]
    for _ in range(_SWEEPS):
        common = np.exp(1j * np.angle(phasors @ design.conj()))
        design = np.exp(1j * np.angle(common.conj() @ phasors))
    return wrap_deg(phase_deg - np.angle(np.outer(common, design), deg=True))


def _polished(table: FloatArray, is_phase: bool) -> tuple[FloatArray, FloatArray]:
    """Tukey's median polish of units × channels: r, and b about its own median."""
    typical = np.zeros(table.shape[1])
    for _ in range(_SWEEPS):
        table = table - np.nanmedian(table, axis=1, keepdims=True)
        step = np.nanmedian(table, axis=0)
        table, typical = table - step, typical + step
    return wrap_deg(table) if is_phase else table, typical - np.nanmedian(typical)


def _outlying(residuals: FloatArray, least: float, tests: int) -> tuple[Any, FloatArray]:
    """Which residuals are outliers, and each channel's σ."""
    units, channels = residuals.shape
    if units < statistics.FEWEST_UNITS:
        return np.zeros(residuals.shape, bool), np.full(channels, np.nan)
    fitted = units + channels - 1
    pooled = statistics.robust_sigma(residuals, fitted)
    own = np.array(
        [statistics.robust_sigma(column, 1 + units // channels) for column in residuals.T]
    )
    limit = statistics.outlier_limit(int(np.isfinite(residuals).sum()) - fitted, tests)
    # The pooled σ is the steadier, but a channel may scatter more by design.
    return np.abs(residuals) > np.maximum(limit * np.maximum(pooled, own), least), own


def _offset(typical_db: FloatArray, sigma_db: FloatArray, units: int) -> Any:
    """The channels whose gain is unlike the other channels' on most units."""
    if min(units, len(typical_db)) < statistics.FEWEST_UNITS:
        return np.zeros(len(typical_db), bool)
    limit = statistics.outlier_limit(len(typical_db) - 1, len(typical_db))
    least_db = np.maximum(_LEAST_DB, sigma_db)
    return np.abs(typical_db) > np.maximum(limit * statistics.robust_sigma(typical_db), least_db)


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
