"""Phase-only synthesis: every amplifier stays at full gain, as a transmit array needs.

The weights are uniform steering times exp(jφₙ), with φ in radians. The cost is

    Σₖ (30·vₖ/Lₖ)² + (5·squint)² + (1/N)·Σₙ 4·sin²(φₙ/2)

vₖ is how far |F|/|F₀| violates its design level in direction k, Lₖ is the limit there, and squint
is in lobe widths. The last term is about the fraction of power gain lost. The problem is not
convex, so Levenberg–Marquardt steps (JᵀJ + μI)·δ = −Jᵀr, with constraint exchange, run from several
seeded starts. All constants are empirical.

Background: Coleman and Dorsey, "Phase-only Beam Broadening in Large Transmit Arrays Using
Complex-Weight Gradient Descent", 2013 (abstract), which treats the same problem by another descent.
"""

import numpy as np

from beamhil.lut.core.size_limits import check_size_limit
from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.far_field.prediction import predict
from beamhil.lut.synthesis.methods.method import Solution
from beamhil.lut.synthesis.solvers.constraints import GUARD, Constraints

_MARGIN_FRACTIONS = (1.0, 0.5, 0.1)
_STARTS = 6
_ROUNDS = 6
_STEPS = 60
_VIOLATION_PENALTY = 30.0
"""A violation of 1/30 of a limit costs about as much as losing all the gain."""
_SQUINT_PENALTY = 5.0
_MIN_SCALE = 1e-4
_MAX_ELEMENTS = 1024


def best_phases(bounds: Constraints) -> Solution:
    """The first phases that meet every limit, with the most margin, or else the least violation."""
    beam, count = bounds.beam, len(bounds.live)
    check_size_limit(count, _MAX_ELEMENTS, "elements for phase-only nulling", "Remove phase_only.")
    random = np.random.default_rng(0)
    best: tuple[float, ComplexArray] = (-np.inf, bounds.start)
    starts = _STARTS if count <= 128 else 1
    for start in range(starts):
        # Uniform steering is a saddle point when the nulls are symmetric about the beam.
        phases = random.normal(scale=0.05 + 0.15 * start, size=count)
        if bounds.is_shaped:
            phases += _spoiling(bounds) * (1 + 0.15 * start * (-1) ** start)
        for fraction in _MARGIN_FRACTIONS:
            phases = _Descent(bounds, fraction).run(phases)
            weights = _weights(bounds, phases)
            margins = [found.margin for found in predict(bounds.array, beam, weights)]
            margin = min((m for m in margins if m is not None), default=0.0)
            best = max(best, (margin, weights), key=lambda option: option[0])
            if margin >= 0:
                return Solution(weights, details={"starts": start + 1})
    note = (
        "These are the best phases found, but a phase-only search cannot prove that none are "
        "better. Remove phase_only, or ease the limits."
    )
    return Solution(best[1], notes=(note,), details={"starts": starts})


def _weights(bounds: Constraints, phases: FloatArray) -> ComplexArray:
    weights = bounds.start.copy()
    weights[bounds.live] *= np.exp(1j * phases)
    return weights


def _spoiling(bounds: Constraints) -> FloatArray:
    """Beam spoiling: the quadratic phase π·x²·Δu/L (rad) that spreads a beam across its floors.

    x and the aperture L are in wavelengths, and the floors span Δu. The two axes add.
    """
    boxes = np.array([zone.boxes[0] for zone in bounds.zones if zone.kind == "floor"])
    widths = np.ptp(np.sin(np.radians(boxes)).reshape(-1, 2, 2), axis=(0, 2))
    positions = bounds.array.positions_wavelengths[bounds.live, :2]
    return np.pi * positions**2 @ (widths / (np.ptp(positions, axis=0) + 0.5))


class _Descent:
    def __init__(self, bounds: Constraints, margin_fraction: float) -> None:
        self._bounds = bounds
        unstated = np.array([zone.limit_db is None for zone in bounds.zones])
        inside = margin_fraction * bounds.margins + 2 * GUARD * bounds.limits
        self._targets = bounds.limits - bounds.signs * inside
        self._scales = np.maximum(bounds.limits, _MIN_SCALE)
        nulls = unstated & (bounds.kinds == "null")
        self._targets[nulls], self._scales[nulls] = 0, _MIN_SCALE
        # With no stated level the sidelobes are left alone, since lowering them costs gain. But
        # floors are against the highest lobe, wherever it is.
        self._targets[0] = 1 + (GUARD if bounds.is_shaped else 0.05)
        free = unstated & (bounds.kinds == "sidelobe")
        self._targets[free] = self._targets[0] if bounds.is_shaped else 10
        self._scales[free] = 1 if bounds.is_shaped else self._scales[free]
        self._leeway = bounds.signs * np.where(nulls, bounds.limits, 0.5 * inside)
        self._slopes = bounds.slopes()[:, bounds.live]

    def run(self, phases: FloatArray) -> FloatArray:
        bounds = self._bounds
        bounds.restart()
        holds_sidelobes = bool(bounds.beam.sidelobe_db) or bounds.is_shaped
        bounds.keep((bounds.kinds[bounds.owner] != "sidelobe") | holds_sidelobes)
        for _ in range(_ROUNDS):
            phases = self._minimise(phases)
            weights = _weights(bounds, phases)
            weights *= np.exp(-1j * np.angle(bounds.references[0] @ weights))
            if not bounds.add_violations(weights, self._targets + self._leeway, 0 * self._targets):
                break
        return phases

    def _minimise(self, phases: FloatArray) -> FloatArray:
        damping = 1.0
        residuals, slopes = self._residuals(phases)
        for _ in range(_STEPS):
            normal, gradient = slopes.T @ slopes, slopes.T @ residuals
            cost = residuals @ residuals
            damping = max(damping, 1e-13 * normal.trace())
            while True:
                step = np.linalg.solve(normal + damping * np.eye(len(phases)), -gradient)
                tried = self._residuals(phases + step)
                if tried[0] @ tried[0] < cost:
                    break
                damping *= 5
                if np.abs(step).max() < 1e-9:
                    return phases
            phases, (residuals, slopes), damping = phases + step, tried, damping / 4
            if residuals @ residuals > cost * (1 - 1e-4):
                break
        return phases

    def _residuals(self, phases: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Residuals whose squares are the cost, and their derivatives by each phase."""
        bounds, count = self._bounds, len(phases)
        weights = _weights(bounds, phases)
        references = np.array(bounds.references)
        peaks = references @ weights
        fields = bounds.rows @ weights / peaks[bounds.tone]
        signs = bounds.signs[bounds.owner]
        error_bound = bounds.error_bound(bounds.rows, weights) / np.abs(peaks[bounds.tone])
        error_bound *= ~bounds.is_peak_bound[bounds.owner]
        targets = np.maximum(self._targets[bounds.owner] - signs * error_bound, 0)
        active = np.flatnonzero(signs * (np.abs(fields) - targets) > 0)
        fields, targets, tone = fields[active], targets[active], bounds.tone[active]
        magnitudes = np.maximum(np.abs(fields), 1e-15)
        # The derivative of each field, rotated so that its real part lies along the field.
        rotated = (bounds.rows[active] - fields[:, None] * references[tone]) * 1j * weights
        rotated = rotated[:, bounds.live] * (fields.conj() / magnitudes / peaks[tone])[:, None]
        penalty = _VIOLATION_PENALTY / self._scales[bounds.owner[active]]
        curvature = np.sqrt(np.maximum(1 - targets / magnitudes, 0))

        live = weights[bounds.live]
        squints = self._slopes @ live / peaks[0]
        squint_slopes = self._slopes - squints[:, None] * references[0, bounds.live]
        squint_slopes = squint_slopes * 1j * live / peaks[0]
        pointing = 0 if bounds.is_shaped else _SQUINT_PENALTY
        losses = 2 * np.sin(phases / 2) / np.sqrt(count)
        violations = penalty * (magnitudes - targets)
        residuals = [violations, 0 * violations, pointing * squints.real, losses]
        slopes = [
            penalty[:, None] * rotated.real,
            (penalty * curvature)[:, None] * rotated.imag,
            pointing * squint_slopes.real,
            np.diag(np.cos(phases / 2) / np.sqrt(count)),
        ]
        return np.concatenate(residuals), np.concatenate(slopes)
