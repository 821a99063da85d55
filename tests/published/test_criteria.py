"""The criteria and OCBA, on made-up posteriors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from cglo_dist.search.allocation import apportion, ocba_shares
from cglo_dist.search.criteria import (
    log_expected_improvement,
    log_global_improvement,
    log_quantile_improvement,
)

MEAN, DEVIATION = np.array([-1.0, 0.2, 0.5, 3.0]), np.array([0.3, 1.0, 2.0, 0.7])


def plain_improvement(target, mean, deviation):
    u = (target - mean) / deviation
    return (target - mean) * norm.cdf(u) + deviation * norm.pdf(u)


def test_gei_is_equation_11():
    neighbours = np.array([0, 4, 15, 30])
    expected = plain_improvement(0.0, MEAN, DEVIATION) / (1 + np.exp(neighbours / 3 - 5))
    assert_allclose(np.exp(log_global_improvement(0.0, MEAN, DEVIATION, neighbours, 3)), expected)


def test_gei_keeps_its_order_where_the_plain_formula_gives_zero():
    means, ones = np.array([50.0, 60.0, 2e3, 1e6]), np.ones(4)
    assert (np.diff(log_global_improvement(0.0, means, ones, ones, 3)) < 0).all()
    crowds = np.array([1e3, 1e4, 1e5, 1e6])
    assert (np.diff(log_global_improvement(0.0, ones, ones, crowds, 0.1)) < 0).all()


def test_eqi_is_the_mean_gain_of_the_quantile_after_one_observation():
    noise, z = 0.4, norm.ppf(0.9)
    surprises = norm.ppf((np.arange(100_000) + 0.5) / 100_000)[:, None]
    gain = DEVIATION**2 / (DEVIATION**2 + noise)  # Bayes' rule for one normal observation
    later_mean = MEAN + gain * np.sqrt(DEVIATION**2 + noise) * surprises
    later_quantile = later_mean + z * DEVIATION * np.sqrt(1 - gain)
    expected = np.maximum(1.0 - later_quantile, 0).mean(axis=0)
    found = np.exp(log_quantile_improvement(1.0, MEAN, DEVIATION, noise, 0.9))
    assert_allclose(found, expected, atol=1e-4)


def test_eqi_without_noise_is_expected_improvement():
    found = log_quantile_improvement(0.0, MEAN, DEVIATION, 0.0, 0.9)
    assert_allclose(found, log_expected_improvement(0.0, MEAN, DEVIATION))


def test_ocba_shares_solve_equation_14():
    shares = ocba_shares(MEAN, DEVIATION)
    ratios = (DEVIATION[1:] / (MEAN[1:] - MEAN[0])) ** 2
    assert_allclose(shares[1:] / shares[1], ratios / ratios[0])
    assert shares[0] == pytest.approx(DEVIATION[0] * np.linalg.norm(shares[1:] / DEVIATION[1:]))
    assert shares.sum() == pytest.approx(1)


@pytest.mark.parametrize("deviations", [[1.0, 1.0, 1.0], [0.0, 0.0, 0.0], [0.0, 2.0, 0.0]])
def test_a_batch_is_spent_exactly_despite_ties_and_zero_variances(deviations):
    counts = apportion(ocba_shares(np.array([1.0, 1.0, 4.0]), np.array(deviations)), 11)
    assert counts.sum() == 11
    assert counts.min() >= 0
