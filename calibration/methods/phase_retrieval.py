"""Phase retrieval: the complex x that minimises ‖|A·x| − b‖², for measured magnitudes b (V).

x is found up to a common phase. Rows of A that are complex, not just ±1, tell x from its conjugate.

1. Start from random vectors, and from the leading eigenvector of Aᴴ·diag(T(z))·A, where
   z = b²/mean(b²) and T(z) = (z − 1)/(z + √δ − 1). δ, the readings per unknown, is fixed at 4.
2. Iterate the Gerchberg-Saxton projection x ← A⁺·(b·exp(j·arg A·x)) on every start.
3. Refine the start of least residual by Gauss-Newton.

Source: PhasePack (Chandra and others, 2017), https://github.com/tomgoldstein/phasepack-matlab:
solveGerchbergSaxton.m, and initOptimalSpectral.m, after Mondelli and Montanari. The numbers of
starts and iterations are empirical; benchmarks/bench_calibration.py exercises them at 8 channels.
"""

import numpy as np

from beamhil.lut.core.units import ComplexArray, FloatArray, unit_phasors

_PROJECTIONS = 60
_NEWTON_STEPS = 20


def retrieve(
    matrix: ComplexArray, magnitudes: FloatArray, starts: ComplexArray | None = None
) -> ComplexArray:
    """The best fit from `starts` (one per column), a spectral guess and some random ones."""
    count, unknowns = matrix.shape
    inverse = np.linalg.pinv(matrix)
    # Few readings for each unknown leave local minima, which only many starts avoid.
    restarts = 200 if unknowns <= 12 else 40 if count < 8 * unknowns else 6
    guesses = np.random.default_rng(0).normal(size=(unknowns, restarts, 2)) @ np.array([1, 1j])
    power = magnitudes**2 / max(float(np.mean(magnitudes**2)), 1e-300)
    spectral = (matrix.conj().T * ((power - 1) / (power + 1))) @ matrix
    guesses[:, 0] = np.linalg.eigh(spectral)[1][:, -1]
    if starts is not None:
        guesses = np.column_stack([starts, guesses])
    for _ in range(_PROJECTIONS):
        guesses = inverse @ (magnitudes[:, None] * unit_phasors(matrix @ guesses))
    residuals = np.linalg.norm(np.abs(matrix @ guesses) - magnitudes[:, None], axis=0)
    return polish(matrix, magnitudes, guesses[:, residuals.argmin()])


def polish(matrix: ComplexArray, magnitudes: FloatArray, start: ComplexArray) -> ComplexArray:
    """Gauss-Newton from a nearby start, until a step lowers the residual by less than 0.1 %.

    A ridge of 10⁻⁹ of the mean diagonal makes JᵀJ regular, which the free common phase does not.
    """
    # Not scipy's least_squares: it doubles the time of a 64-channel pattern scan's fits.
    best, residual = start, np.linalg.norm(magnitudes - np.abs(matrix @ start))
    for _ in range(_NEWTON_STEPS):
        jac = jacobian(matrix, best)
        normal = jac.T @ jac
        normal += (1e-9 * np.trace(normal) / len(normal) + 1e-300) * np.eye(len(normal))
        step = np.linalg.solve(normal, jac.T @ (magnitudes - np.abs(matrix @ best)))
        trial = best + step[: len(best)] + 1j * step[len(best) :]
        before, residual = residual, np.linalg.norm(magnitudes - np.abs(matrix @ trial))
        if residual < before:
            best = trial
        if residual >= 0.999 * before:
            break
    return best


def jacobian(matrix: ComplexArray, values: ComplexArray) -> FloatArray:
    """J = ∂|A·x| / ∂(Re x, Im x)."""
    rotated = matrix * unit_phasors(matrix @ values).conj()[:, None]
    return np.hstack([rotated.real, -rotated.imag])
