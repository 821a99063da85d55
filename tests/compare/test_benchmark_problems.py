"""The published regrets mean something only if the problems are what they claim to be."""

import numpy as np
import pytest
from scipy.optimize import minimize

from testbed.peers import PEERS, SEEDS, cached_regrets
from testbed.problems import REPORT, TUNING


def outputs(problem, x, count=3000):
    return np.array(problem.batch(x, [np.random.default_rng(0)] * count))


@pytest.mark.parametrize("name", ["branin2", "camel2", "hartmann6", "wells2", "binary4"])
def test_the_stated_optimum_is_the_lowest_value(name):
    problem = (REPORT | TUNING)[name]
    points = np.random.default_rng(0).random((1000, problem.dimensions))
    starts = sorted(points, key=problem.regret)[:8]
    lowest = min(minimize(problem.regret, x, bounds=problem.space).fun for x in starts)
    assert lowest == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", ["wells2", "rastrigin2", "skewed3", "binary4"])
def test_noise_is_unbiased_and_shared_between_points_only_on_request(name):
    problem = REPORT[name]
    x = np.full(problem.dimensions, 0.4)
    here, nearby = outputs(problem, x), outputs(problem, x + 1e-9)
    assert here.mean() == pytest.approx(
        problem.true_value(x), abs=4 * here.std() / len(here) ** 0.5
    )
    assert abs(np.corrcoef(here, nearby)[0, 1]) < 0.07
    common = problem.with_common_noise()
    assert np.corrcoef(outputs(common, x), outputs(common, x + 1e-9))[0, 1] > 0.999


def test_the_peers_cached_results_are_of_these_problems():
    for problem in REPORT.values():
        runs = {peer: len(regrets) for peer, regrets in cached_regrets(problem).items()}
        assert runs == dict.fromkeys(PEERS.keys() - {"botorch"}, SEEDS)
