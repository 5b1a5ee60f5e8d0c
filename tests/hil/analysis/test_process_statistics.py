"""Capability, trend and outlier limits, against published values and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from beamhil.analysis import process_statistics as statistics

# NIST/SEMATECH e-Handbook, 6.3.2.2. Its control limits, the mean ± 3σ, are 45.8159 and 55.8041.
FLOW = np.array([49.6, 47.6, 49.9, 51.3, 47.8, 51.2, 52.6, 52.4, 53.6, 52.1])


@pytest.mark.parametrize("limits", [(45.8159, None), (None, 55.8041), (45.8159, 70), (0, 55.8041)])
def test_a_limit_at_nists_control_limit_has_a_cpk_of_one(limits):
    found = statistics.capability(FLOW, *limits)
    assert found.cpk == pytest.approx(1, abs=5e-4)
    assert found.sigma_within == pytest.approx(1.8778 / 1.128, rel=5e-4)


def test_ppk_has_the_overall_sigma_and_the_nearer_limit():
    values = 16 + 2 * stats.zscore(FLOW, ddof=1)
    assert statistics.capability(values, 8, 20).ppk == pytest.approx(4 / 6)
    assert statistics.capability(values, 8, None).ppk == pytest.approx(8 / 6)
    assert statistics.capability(values, None, 13).ppk == pytest.approx(-3 / 6)


def test_the_lower_bound_of_ppk_is_that_of_the_noncentral_t():
    """For one limit, 3√n·Ppk is exactly noncentral t."""
    values = stats.zscore(np.random.default_rng(0).normal(size=50), ddof=1)
    found, scale = statistics.capability(values, None, 4.5), 3 * math.sqrt(50)
    chance = stats.nct.sf(scale * found.ppk, 49, scale * found.ppk_lower)
    assert chance == pytest.approx(0.05, abs=0.006)


@pytest.mark.parametrize("values", [FLOW[:4], np.full(9, 0.1)])
def test_too_few_values_or_equal_ones_give_nothing(values):
    assert statistics.capability(values, 0, 99) is None
    assert statistics.trend(np.arange(len(values), dtype=float), values) is None


def test_a_trend_has_its_exact_chance_and_a_slope_that_an_outlier_does_not_move():
    times = np.array([0, 1, 2, 5, 6, 9, 10, 14.0])
    assert statistics.trend(times, 3 - 0.5 * times) == pytest.approx((-0.5, 2 / math.factorial(8)))
    assert statistics.trend(times, 3 - 0.5 * times + 90 * (times == 9)).slope == -0.5
    assert statistics.trend(0 * times, times) is None


@pytest.mark.parametrize("count", [5, 12, 60, 400])
def test_normal_lots_seldom_have_an_outlier_among_many_checks(count):
    lots = np.random.default_rng(count).normal(size=(150, 12, count))
    residuals = lots - np.median(lots, axis=2, keepdims=True)
    sigmas = np.array([[statistics.robust_sigma(own) for own in lot] for lot in residuals])
    limit = statistics.outlier_limit(count - 1, 12 * count)
    assert (np.abs(residuals).max(axis=2) > limit * sigmas).any(axis=1).mean() <= 0.04
    # From few values it errs high, which raises no alarm.
    assert 0.98 < sigmas.mean() < 1.01 + 1 / count


def test_the_outlier_limit_of_a_large_lot_is_the_normal_quantile():
    assert statistics.outlier_limit(10**7, 1000) == pytest.approx(stats.norm.isf(1e-5), abs=1e-3)


def test_a_fault_recurs_once_chance_does_not_explain_it():
    # All of k faults fall on some one of 8 channels with a chance of 8^(1 − k).
    assert [statistics.is_recurring(k, k, 8) for k in (1, 2, 3)] == [False, False, True]
    assert not statistics.is_recurring(5, 40, 8)
