"""Finite-range correction: readings from a nearby probe, as a distant one would have taken them.

F_far = F_read + c·(Σₙ wₙaₙ·e^{jψ} − Σₙ wₙaₙsₙ), where sₙ is element n's spherical wave over its
plane wave, ψ their common phase, and c the least-squares scale from the model to the readings.
Only that difference comes from the model. The fit's residual says how far the model can be
trusted, and goes into each level's uncertainty.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from beamhil.drivers.protocols import Position
from beamhil.lut.arrays.finite_range import spherical_wave
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.electronic_scan import resteering_uncertainty
from beamhil.measurement.interpolation import COVERAGE
from beamhil.project.unit import UnitUnderTest


def in_far_field(unit: UnitUnderTest, measurements: MeasurementSet) -> MeasurementSet:
    """The corrected measurements. The record keeps the readings as taken."""
    measurements, distance_m = _with_scan_uncertainty(unit, measurements), unit.probe_distance_m
    if distance_m is None:
        return measurements
    probe = unit.project.settings.bench.probe

    @cache
    def wave(frequency_hz: float, at: Position) -> ComplexArray:
        return spherical_wave(unit.project.array.at(frequency_hz), at, distance_m)

    patterns = dict(measurements.patterns)
    for entry in unit.entries:
        pattern = patterns.get(entry.name)
        if pattern is None or not len(pattern.values):
            continue
        model, directions_deg = unit.model(entry.beam), pattern.directions_deg
        weights = model.states.weights(entry.codes)
        places = [probe] if measurements.kind == "electronic" else directions_deg.tolist()
        values, uncertainty = pattern.values.copy(), np.zeros(pattern.values.shape)
        for k, frequency_hz in enumerate(pattern.frequencies_hz):
            values[:, k], uncertainty[:, k] = _corrected(
                values[:, k],
                model.array.at(frequency_hz).response(*directions_deg.T) * weights,
                np.array([wave(frequency_hz, Position(*at)) for at in places]),
                measurements.noise_rms[frequency_hz],
            )
        uncertainty += pattern.uncertainty
        patterns[entry.name] = replace(pattern, values=values, uncertainty=uncertainty)
    return replace(measurements, patterns=patterns, distance_m=distance_m)


def _with_scan_uncertainty(unit: UnitUnderTest, measurements: MeasurementSet) -> MeasurementSet:
    """An electronic scan that stored no uncertainty gets that of its rounded codes."""
    if measurements.kind != "electronic":
        return measurements
    patterns, probe = dict(measurements.patterns), unit.project.settings.bench.probe
    error = unit.calibration.state_error if unit.calibration else 0.0
    for entry in unit.entries:
        pattern = patterns.get(entry.name)
        if pattern is None or not len(pattern.values) or pattern.uncertainty.any():
            continue
        model, at_deg = unit.model(entry.beam), pattern.directions_deg
        relative = [
            resteering_uncertainty(model, entry.codes, at_deg, probe, frequency_hz, error)
            for frequency_hz in pattern.frequencies_hz
        ]
        peaks = np.nan_to_num(np.abs(pattern.values)).max(axis=0)
        patterns[entry.name] = replace(pattern, uncertainty=np.transpose(relative) * peaks)
    return replace(measurements, patterns=patterns)


def _corrected(
    read: ComplexArray, contributions: ComplexArray, waves: ComplexArray, noise_rms: float
) -> tuple[ComplexArray, FloatArray]:
    """One pattern in the far field, and the model's part of each point's uncertainty (V).

    That part is (k/√2)·residual·curvature: the model's error matters only as far as the wavefront
    is curved, which is the rms of e^{jψ} − sₙ over the elements, weighted by their power.
    """
    near = (contributions * waves).sum(axis=1)
    # A phase that all elements share changes no level, so take the one that changes least.
    power = np.abs(contributions) ** 2
    common = np.exp(1j * np.angle((power * waves).sum(axis=1)))
    change = contributions.sum(axis=1) * common - near
    changed_power = (power * np.abs(common[:, None] - waves) ** 2).sum(axis=1)
    curvature = np.sqrt(changed_power / np.maximum(power.sum(axis=1), 1e-300))

    scale, residual = _fit(near, read, noise_rms)
    scalar_scale, scalar_residual = _fit(np.abs(near) + 0j, np.abs(read) + 0j, noise_rms / 2**0.5)
    # A magnitude shows half of an error's power.
    scalar_residual *= np.sqrt(2)
    coverage = COVERAGE / np.sqrt(2)
    if residual <= 2 * scalar_residual:
        return read + scale * change, coverage * residual * curvature
    # The readings have no phase, or none that holds from angle to angle, so the model lends its
    # own. That is wrong by the unseen half of the model's error, or by twice the change at most.
    change *= scalar_scale
    unseen = np.minimum(coverage * scalar_residual, 2 * np.abs(change))
    values = np.abs(read) * np.exp(1j * np.angle(near)) + change
    return values, coverage * scalar_residual * curvature + unseen


def _fit(model: ComplexArray, read: ComplexArray, noise_rms: float) -> tuple[complex, float]:
    """The least-squares scale from the model to the readings, and the rms residual beyond noise."""
    known = np.isfinite(read)
    model, read = model[known], read[known]
    scale = complex(np.vdot(model, read) / max(float(np.vdot(model, model).real), 1e-300))
    square = np.sum(np.abs(read - scale * model) ** 2) / max(len(read), 1)
    return scale, float(np.sqrt(max(square - noise_rms**2, 0.01 * square)))
