"""The least change to a beam that places some nulls, within what its channels can give.

Minimise ‖w − w₀‖² + ‖R·w − t‖² under |wₙ| ≤ mₙ. Large rows of R are as good as constraints. The
optimum is w = clip(w₀ − Rᴴ·λ) with λ = R·w − t, which Newton's method solves for λ. Channels at
full gain so make their part of a null by phase, and the beam loses about as much as it must.

States are then chosen near w, by moves of one or two channels that bring R·w to t. A move also
costs the error of the new state, which no reading has yet shown, so codes that work are left alone.
"""

import numpy as np

from beamhil.lut.core.units import ComplexArray, FloatArray
from beamhil.lut.quantisation.constellation import Constellation
from beamhil.lut.quantisation.k_best import real_form

_NEWTON_STEPS = 12
_NEIGHBOURS, _MOST_MOVED, _PASSES = 6, 16, 3
_SHAPE = 0.02
"""The cost of a channel's distance from its ideal weight, against that of a residual."""


def nulled(
    quiescent: ComplexArray,
    rows: ComplexArray,
    targets: ComplexArray,
    most: FloatArray,
    phase_only: bool,
) -> ComplexArray:
    """w from w₀, R, t and m. With `phase_only`, every magnitude is m."""
    real_rows, multipliers = real_form(rows), np.zeros(len(rows), dtype=complex)
    paired = real_rows.reshape(len(real_rows), -1, 2)
    best, least = quiescent, np.inf
    step = np.zeros_like(multipliers)
    for _ in range(_NEWTON_STEPS):
        free = quiescent - (multipliers + step) @ rows.conj()
        size = np.abs(free) + 1e-300
        is_clipped = (size > most) | phase_only
        ratio = np.where(is_clipped, most / size, 1.0)
        residual = rows @ (free * ratio) - targets - multipliers - step
        if (found := float(np.linalg.norm(residual))) >= least:
            step /= 2
            continue
        best, least, multipliers = free * ratio, found, multipliers + step
        if found < 1e-4 * np.linalg.norm(rows @ quiescent - targets):
            break
        # A clipped weight moves along its circle alone.
        radial = np.einsum("rnc,nc->rn", paired, (free / size).view(float).reshape(-1, 2))
        slopes = (real_rows * ratio.repeat(2)) @ real_rows.T - (
            radial * ratio * is_clipped
        ) @ radial.T
        step = np.linalg.solve(slopes + np.eye(len(slopes)), residual.view(float)).view(complex)
    return best


def rounded_in_null(
    constellation: Constellation,
    ideal: ComplexArray,
    rows: ComplexArray,
    targets: ComplexArray,
    held: ComplexArray,
    held_errors: ComplexArray,
    state_error: float,
) -> ComplexArray:
    """States near `ideal`. Those of `held` are known to give `held_errors` more than their values.

    The rows are scaled so that a unit weight on one channel gives a residual of about 1 in a null.
    """
    options = np.column_stack([held, constellation.neighbours(ideal, _NEIGHBOURS)])
    is_new = options != held[:, None]
    given = options + held_errors[:, None] * ~is_new
    distances = np.abs(options - ideal[:, None]) ** 2
    own_costs = _SHAPE * distances + is_new * np.abs(state_error * options) ** 2
    # Held states that have fallen behind the nearest few give way.
    picks = np.where(distances[:, 0] <= 2 * distances[:, -1], 0, 1)
    own_costs[picks == 1, 0] = np.inf
    channels = np.arange(len(ideal))
    for _ in range(_PASSES):
        residual = rows @ given[channels, picks] - targets
        moved = channels
        if len(channels) > _MOST_MOVED:
            moved = np.argsort(-distances[channels, picks], kind="stable")[:_MOST_MOVED]
        steps = (given - given[channels, picks, None])[moved]
        changes = (rows[:, moved, None] * steps).reshape(len(rows), -1)
        single = 2 * (residual.conj() @ changes).real + (np.abs(changes) ** 2).sum(axis=0)
        single += (own_costs - own_costs[channels, picks, None])[moved].ravel()
        paired = single[:, None] + single + 2 * (changes.conj().T @ changes).real
        owner = moved.repeat(options.shape[1])
        paired[owner[:, None] == owner] = np.inf
        best = np.unravel_index(paired.argmin(), paired.shape)
        if paired[best] > -1e-12:
            break
        for place in best:
            picks[owner[place]] = place % options.shape[1]
    return options[channels, picks]
