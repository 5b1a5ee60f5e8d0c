"""What the power-only methods share: one least-squares fit to all their readings."""

import numpy as np

from beamhil.calibration.methods.method import Estimate, coverage_factor
from beamhil.calibration.retrieval import jacobian, retrieve
from beamhil.lut.errors import InputError
from beamhil.lut.units import ComplexArray, FloatArray


def fit(weights: ComplexArray, sizes: FloatArray, starts: ComplexArray | None = None) -> Estimate:
    """Phases are relative to the first channel that has at least half the median size."""
    if abs(np.mean(weights**2)) > 0.98 * np.mean(np.abs(weights) ** 2):
        raise InputError(
            "Power alone cannot tell a phase from its negative on a board whose phases are only "
            "0° and 180°. Use a receiver that reads phase."
        )
    matrix = np.column_stack([weights, np.ones(len(weights))])
    found = retrieve(matrix, sizes, None if starts is None else np.pad(starts, ((0, 1), (0, 0))))
    count = weights.shape[1]
    reference = int(np.argmax(np.abs(found[:count]) >= np.median(np.abs(found[:count])) / 2))
    found = found * np.exp(-1j * np.angle(found[reference]))

    # Slopes along and across each value. The reference has no freedom across.
    slopes = jacobian(matrix * np.exp(1j * np.angle(found)), np.abs(found).astype(complex))
    slopes[:, count + 1 + reference] = 0
    spare = max(len(sizes) - 2 * count - 1, 1)
    variance = np.sum((sizes - np.abs(matrix @ found)) ** 2) / spare
    spread = np.diag(np.linalg.pinv(slopes.T @ slopes, hermitian=True))
    along, across = coverage_factor(spare) * np.sqrt(variance * np.abs(spread)).reshape(2, -1)
    return Estimate(found[:count], complex(found[count]), along[:count], across[:count])
