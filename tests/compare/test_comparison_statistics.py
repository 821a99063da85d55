import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cglo_workflows.compare.statistics import holm, mean_curve, pair_tests


def test_pairs_are_tested_on_the_seeds_that_both_finished():
    first, second = np.random.default_rng(0).normal(size=(2, 8))
    [test] = pair_tests({"a": dict(enumerate(first)), "b": dict(enumerate(second[:6]))})
    assert test.seeds == 6
    assert test.difference == pytest.approx(np.mean(first[:6] - second[:6]))
    assert test.p_value == pytest.approx(stats.ttest_rel(first[:6], second[:6]).pvalue)


def test_equal_scores_and_single_runs_prove_nothing():
    tests = pair_tests({"a": {1: 2.0, 2: 3.0}, "b": {1: 2.0, 2: 3.0}, "c": {1: 9.0}, "d": {}})
    assert [test.adjusted_p_value for test in tests] == [1.0, None, None, None, None, None]


def test_holm_steps_down():
    assert_allclose(holm([0.04, 0.01, 0.03, 0.7]), [0.09, 0.04, 0.09, 0.7])


def test_equal_methods_are_seldom_told_apart():
    draws = np.random.default_rng(1).normal(size=(300, 4, 6))
    found = [pair_tests({str(n): dict(enumerate(row)) for n, row in enumerate(d)}) for d in draws]
    assert np.mean([min(test.adjusted_p_value for test in tests) < 0.05 for tests in found]) < 0.07


def test_a_mean_curve_holds_each_value_and_waits_for_every_run():
    curves = [(np.array([1, 3]), np.array([4.0, 2.0])), (np.array([2, 5]), np.array([6.0, 0.0]))]
    mean, error = mean_curve(curves, np.arange(1, 7))
    assert_allclose(mean, [np.nan, 5, 4, 4, 1, 1])
    assert_allclose(error, [np.nan, 1, 2, 2, 1, 1])
