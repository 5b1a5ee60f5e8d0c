"""How an array lies in a solver's axes: from listed positions, or from its ports' phases.

Axes are 2 × 2, and their rows are the array's x and y in the solver's. `fields` is θ × φ × elements
× two polarisations, with the position phase, and `directions` holds the unit vectors of θ × φ.
"""

import numpy as np

from beamhil.lut.arrays.array import Array
from beamhil.lut.arrays.position_phase import lag_of
from beamhil.lut.core.errors import InputError
from beamhil.lut.core.units import LIGHT_M_PER_S, ComplexArray, FloatArray

_POSITION_TOLERANCE_WAVELENGTHS = 0.02
"""A position error of this much moves an element's geometric phase by up to 7.2°."""
_MOST_SAMPLES = 48
_QUARTER_TURNS = [np.linalg.matrix_power([[0, 1], [-1, 0]], n) * 1.0 for n in (0, 1, 3, 2)]
_ORIENTATIONS = [*_QUARTER_TURNS, *(np.diag([1, -1]) @ turn for turn in _QUARTER_TURNS)]


def axes_from_positions(positions_m: FloatArray, array: Array, source: str) -> FloatArray:
    """The orthogonal Q that minimises ‖P·Q − P′‖.

    P and P′ are the centred positions in the project and in the set. With PᵀP′ = U·S·Vᵀ, Q = U·Vᵀ:
    the orthogonal Procrustes problem, as in `scipy.linalg.orthogonal_procrustes`.
    """
    theirs = positions_m - positions_m.mean(axis=0)
    ours = array.positions_m - array.positions_m.mean(axis=0)
    left, singular, right = np.linalg.svd(ours[:, :2].T @ theirs[:, :2])
    if singular[1] <= 1e-9 * singular[0] and np.linalg.det(left @ right) < 0:
        # A line fits its mirror image too.
        left[:, 1] *= -1
    axes = np.round(left @ right, 12) if singular[0] else np.eye(2)
    theirs[:, :2] = theirs[:, :2] @ axes.T
    errors_m = np.linalg.norm(theirs - ours, axis=1)
    worst = int(errors_m.argmax())
    if errors_m[worst] > _POSITION_TOLERANCE_WAVELENGTHS * LIGHT_M_PER_S / array.frequency_hz:
        there, here = (np.round(1e3 * p[worst], 2).tolist() for p in (theirs + 0.0, ours))
        raise InputError(
            f"{source}: puts element {worst} at {there} mm from the array's centre, but the "
            f"project puts it at {here} mm. Give [array] the spacing, rows and order of the set."
        )
    return axes


def axes_from_phases(
    fields: ComplexArray, frequency_hz: float, directions: FloatArray, positions_m: FloatArray
) -> FloatArray:
    """The quarter turn or mirror image under which the elements' own phases move most alike."""
    steps, moves = _steps(fields, frequency_hz, directions)
    fits = []
    for axes in _ORIENTATIONS:
        turned_m = np.column_stack([positions_m[:, :2] @ axes, positions_m[:, 2]])
        fits.append(np.abs((steps * np.exp(-1j * moves @ turned_m.T)).sum(axis=1)).sum())
    # A line fits its mirror image as well, and the first of equals is a rotation.
    return _ORIENTATIONS[int(np.argmax(fits >= np.max(fits) * (1 - 1e-9)))]


def misplacement_m(
    fields: ComplexArray, frequency_hz: float, directions: FloatArray, positions_m: FloatArray
) -> FloatArray:
    """How far, in x and y, each element's phase centre lies from its place among the others.

    An offset δ turns its phase by k·δ·Δr̂ between two directions. δ is the least-squares fit to what
    is left of that turn without the position phase and without the turn that all elements share.
    """
    steps, moves = _steps(fields, frequency_hz, directions)
    steps = steps * np.exp(-1j * moves @ positions_m.T)
    shared = steps.sum(axis=1)
    errors = np.angle(steps * shared.conj()[:, None])
    weights = np.abs(steps)
    normal = np.einsum("dn,di,dj->nij", weights, moves, moves)
    offsets_m = np.linalg.pinv(normal, 1e-3) @ ((weights * errors).T @ moves)[..., None]
    return np.linalg.norm(offsets_m[:, :2, 0], axis=1)


def _steps(
    fields: ComplexArray, frequency_hz: float, directions: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """E(r̂₂)·E*(r̂₁) for pairs of nearby directions × elements, and k·(r̂₂ − r̂₁)."""
    lag = lag_of(directions)
    thetas, phis = (count // _MOST_SAMPLES + 1 for count in directions.shape[:2])
    after, before = np.s_[lag::thetas, ::phis], np.s_[:-lag:thetas, ::phis]
    steps = (fields[after] * fields[before].conj()).sum(axis=-1)
    moves = 2 * np.pi * frequency_hz / LIGHT_M_PER_S * (directions[after] - directions[before])
    return steps.reshape(-1, fields.shape[2]), moves.reshape(-1, 3)
