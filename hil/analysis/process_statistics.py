"""Capability, trend and outliers of one figure over many units. The values are in time order."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from beamhil.lut.core.units import FloatArray

FEWEST_UNITS = 5
"""Below this, no capability, trend or outlier is stated."""
FALSE_ALARM = 0.02
"""The chance that a family of tests flags anything in a steady, normal process. Each test gets an
equal share of it (Bonferroni)."""
_D2 = 2 / math.sqrt(math.pi)
"""The mean of |x₁ − x₂| over σ, for normal values: 1.128."""
_MAD_OVER_SIGMA = float(special.ndtri(0.75))
_MAD_EFFICIENCY = 0.3675
"""The MAD of n normal values is as steady as a standard deviation of this × n."""
_NO_SPREAD = 1e-9


class Capability(NamedTuple):
    sigma_within: float
    cpk: float
    ppk: float
    ppk_lower: float


class Trend(NamedTuple):
    slope: float
    p_value: float


def capability(values: FloatArray, lower: float | None, upper: float | None) -> Capability | None:
    """The indices for one limit or two. `None` if the values are too few, or all the same.

        Cpk = min(upper − x̄, x̄ − lower) / 3σ,    σ = mean |xᵢ − xᵢ₋₁| / 1.128

    This σ is the short-term one, which a slow drift hardly widens. Ppk has the overall standard
    deviation in its place, and its lower 95 % confidence bound is Bissell's,

        Ppk − 1.645·√(1/9n + Ppk²/2(n − 1)).

    All of them assume normal values.
    """
    count = len(values)
    if count < FEWEST_UNITS or np.ptp(values) < _NO_SPREAD:
        return None
    mean = float(values.mean())
    room = min(
        math.inf if upper is None else upper - mean, math.inf if lower is None else mean - lower
    )
    within = float(np.abs(np.diff(values)).mean()) / _D2
    ppk = room / (3 * float(values.std(ddof=1)))
    reach = float(special.ndtri(0.95)) * math.sqrt(1 / (9 * count) + ppk**2 / (2 * (count - 1)))
    return Capability(within, room / (3 * within), ppk, ppk - reach)


def has_long_low_tail(values: FloatArray) -> bool:
    """Whether the skewness is below what normal values give, whose standard error is √(6/n)."""
    centred = values - values.mean()
    skewness = np.mean(centred**3) / np.mean(centred**2) ** 1.5
    return bool(skewness < special.ndtri(0.01) * math.sqrt(6 / len(values)))


def trend(times: FloatArray, values: FloatArray) -> Trend | None:
    """The Mann–Kendall test, which assumes no distribution, and a slope that outliers do not move.

    The slope is the median of those from each value to the one half the series later.
    """
    from scipy.stats import kendalltau

    if len(values) < FEWEST_UNITS or np.ptp(values) < _NO_SPREAD or not np.ptp(times):
        return None
    half = len(values) // 2
    spans, rises = times[half:] - times[:-half], values[half:] - values[:-half]
    slope = np.median(rises[spans > 0] / spans[spans > 0])
    return Trend(float(slope), float(kendalltau(times, values).pvalue))


def robust_sigma(residuals: FloatArray, fitted: int = 1) -> float:
    """MAD / 0.6745. Each of the `fitted` medians makes one residual too small, so those go."""
    sizes = np.sort(np.abs(residuals[np.isfinite(residuals)]))[fitted:]
    return float(np.median(sizes)) / _MAD_OVER_SIGMA if len(sizes) else math.inf


def outlier_limit(freedom: int, tests: int) -> float:
    """How many `robust_sigma` from the median make an outlier, among so many `tests` in all.

    It is a quantile of Student's t, since a σ from few values may by chance be far too small.
    """
    share = FALSE_ALARM / (2 * max(tests, 1))
    return -float(special.stdtrit(max(_MAD_EFFICIENCY * freedom, 1.0), share))


def is_recurring(count: int, total: int, places: int) -> bool:
    """Whether `count` of `total` faults in one of so many places is more than chance would give."""
    return count > 1 and bool(special.bdtrc(count - 1, total, 1 / places) < FALSE_ALARM / places)
