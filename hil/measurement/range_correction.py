"""Finite-range correction: readings from a nearby probe, as a distant one would have taken them.

F_far = F_read + Σₙ wₙaₙ·(e^{jψ} − sₙ), where sₙ is element n's spherical wave over its plane wave,
and ψ their common phase. Only that difference comes from the model. Its weights w are scaled to the
readings, or fitted one by one where nothing else can be wrong. The fit's residual says how far the
model can be trusted, and goes into each level's uncertainty.
"""

from dataclasses import replace

import numpy as np

from beamhil.lut.arrays.finite_range import spherical_wave
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.measurement.acquisition import MeasurementSet
from beamhil.measurement.interpolation import COVERAGE
from beamhil.measurement.resteering import resteering_uncertainty
from beamhil.project.unit import UnitUnderTest

_RIDGE_PASSES = 3
_LEAST_SPARE = 8
"""Readings beyond those that the fit uses up, for its residual to mean something."""


def in_far_field(unit: UnitUnderTest, measurements: MeasurementSet) -> MeasurementSet:
    """The corrected measurements. The record keeps the readings as taken."""
    if measurements.plane:
        return measurements
    measurements, distance_m = _with_scan_uncertainty(unit, measurements), unit.probe_distance_m
    if distance_m is None:
        return measurements
    probe, is_electronic = unit.project.settings.bench.probe, measurements.kind == "electronic"
    # A fit would take unknown coupling for errors of the weights, and hide it.
    knows_manifold = is_electronic or bool(unit.calibration and unit.calibration.has_patterns)
    # Magnitudes are the same under the opposite curvature, so cannot vouch for a file's phases.
    knows_phases = not unit.is_imported

    patterns = dict(measurements.patterns)
    for entry in unit.entries:
        pattern = patterns.get(entry.name)
        if pattern is None or not len(pattern.values):
            continue
        model, directions_deg = unit.model(entry.beam), pattern.directions_deg
        angles, elevations = (np.array([probe]) if is_electronic else directions_deg).T
        values, uncertainty = pattern.values.copy(), np.zeros(pattern.values.shape)
        errors = np.zeros(len(pattern.frequencies_hz))
        for k, frequency_hz in enumerate(pattern.frequencies_hz):
            values[:, k], uncertainty[:, k], errors[k] = _corrected(
                values[:, k],
                pattern.uncertainty[:, k],
                model.array.at(frequency_hz).response(*directions_deg.T),
                model.states.tuned(frequency_hz).weights(entry.codes),
                spherical_wave(model.array.at(frequency_hz), (angles, elevations), distance_m),
                measurements.noise_rms[frequency_hz],
                knows_manifold,
                knows_phases,
            )
        patterns[entry.name] = replace(
            pattern, values=values, uncertainty=uncertainty, range_error=float(errors.max())
        )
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
    read: ComplexArray,
    bounds: FloatArray,
    manifold: ComplexArray,
    weights: ComplexArray,
    waves: ComplexArray,
    noise_rms: float,
    knows_manifold: bool,
    knows_phases: bool,
) -> tuple[ComplexArray, FloatArray, float]:
    """One pattern in the far field, its uncertainty (V), and its `Pattern.range_error`.

    `bounds` is the readings' own uncertainty.
    The model adds (k/√2)·residual·curvature: its error matters only as far as the wavefront is
    curved, which is the rms of e^{jψ} − sₙ over the elements, weighted by their power.
    """
    # A phase that all elements share changes no level, so take the one that changes least.
    power = np.abs(manifold * weights) ** 2
    bends = np.exp(1j * np.angle((power * waves).sum(axis=1)))[:, None] - waves
    changed_power = (power * np.abs(bends) ** 2).sum(axis=1)
    curvature = np.sqrt(changed_power / np.maximum(power.sum(axis=1), 1e-300))
    # The correction mixes in the errors of other directions.
    bounds = np.maximum(bounds, curvature * np.sqrt(np.mean(bounds**2)))
    seen, changes = manifold * waves, manifold * bends
    near = seen @ weights

    scalar_scale, scalar_residual = _fit(np.abs(near) + 0j, np.abs(read) + 0j, noise_rms / 2**0.5)
    # A magnitude shows half of an error's power.
    scalar_residual *= np.sqrt(2)
    coverage = COVERAGE / np.sqrt(2)
    scale, residual = _fit(near, read, noise_rms)
    has_phase = residual <= 2 * scalar_residual and (knows_phases or read.imag.any())
    if knows_manifold and read.imag.any():
        errors, spread, left = _weight_errors(seen, read - scale * near, residual, noise_rms)
        if has_phase or 2 * left <= scalar_residual:
            doubt = np.hypot(np.linalg.norm(changes @ spread, axis=1), left * curvature)
            return read + changes @ (scale * weights + errors), bounds + coverage * doubt, 0.0
    if has_phase:
        return read + scale * (changes @ weights), bounds + coverage * residual * curvature, 0.0
    # The readings have no phase, or none that holds from angle to angle, so the model lends its
    # own. That is wrong by the unseen half of the model's error, or by twice the change at most.
    change = scalar_scale * (changes @ weights)
    unseen = np.minimum(coverage * scalar_residual if knows_phases else np.inf, 2 * np.abs(change))
    values = np.abs(read) * np.exp(1j * np.angle(near)) + change
    most = np.abs(change).max() / max(np.nan_to_num(np.abs(values)).max(), 1e-300)
    return values, bounds + coverage * scalar_residual * curvature + unseen, float(2 * most)


def _weight_errors(
    seen: ComplexArray, misses: ComplexArray, residual: float, noise_rms: float
) -> tuple[ComplexArray, ComplexArray, float]:
    """The most probable δ in misses = seen·δ + ν, a root of its covariance, and the rms left over.

    This is ridge regression, with a prior variance of δ that would explain the whole `residual`.
    What the readings do not determine keeps that variance.
    """
    known = np.isfinite(misses)
    seen, misses = seen[known], misses[known]
    powers, axes = np.linalg.eigh(seen.conj().T @ seen)
    powers, along = np.maximum(powers, 0), (misses.conj() @ seen @ axes).conj()
    prior = max(residual**2 * len(misses) / max(powers.sum(), 1e-100), 1e-100)
    left = residual**2
    for _ in range(_RIDGE_PASSES):
        variances = 1 / (powers / max(left + noise_rms**2, 1e-12 * residual**2, 1e-100) + 1 / prior)
        fitted = 1 - variances / prior
        errors = axes @ (fitted * along / np.maximum(powers, 1e-100))
        spare = len(misses) - fitted.sum()
        if spare < _LEAST_SPARE:
            break
        left = max(np.sum(np.abs(misses - seen @ errors) ** 2) / spare - noise_rms**2, 0)
    return errors, axes * np.sqrt(variances), float(np.sqrt(left))


def _fit(model: ComplexArray, read: ComplexArray, noise_rms: float) -> tuple[complex, float]:
    """The least-squares scale from the model to the readings, and the rms residual beyond noise."""
    known = np.isfinite(read)
    model, read = model[known], read[known]
    scale = complex(np.vdot(model, read) / max(float(np.vdot(model, model).real), 1e-300))
    square = np.sum(np.abs(read - scale * model) ** 2) / max(len(read), 1)
    return scale, float(np.sqrt(max(square - noise_rms**2, 0.01 * square)))
