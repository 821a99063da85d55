"""The search's formulas against dense references, finite differences and known values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from cglo_dist.model.noise import shared_pattern
from cglo_dist.search.allocation import apportion, ocba_batch, ocba_shares
from cglo_dist.search.criteria import log_expected_improvement, log_knowledge_gradient
from cglo_dist.search.ending.contest import beats, combine
from cglo_dist.search.ending.intervals import Noise, confidence_within
from cglo_dist.search.samples import Samples

quick = settings(max_examples=40, deadline=None, derandomize=True)


def test_the_shared_pattern_is_the_covariance_of_means_over_streams():
    streams = [[0, 1, 2], [0, 1, 7, 8], [3, 4], [3, 4]]
    averaging = np.array([[(s in own) / len(own) for s in range(9)] for own in streams])
    pattern = shared_pattern(np.array([0, 0, 3, 3]), np.array([3, 2, 2, 2]), np.array([3, 4, 2, 2]))
    assert pattern == pytest.approx(averaging @ averaging.T)


def test_ocba_shares_satisfy_equation_14():
    means, deviations = np.array([3.0, 1.0, 2.0, 5.0]), np.array([1.0, 2.0, 3.0, 0.5])
    shares, rivals = ocba_shares(means, deviations), [0, 2, 3]
    ratios = (deviations[rivals] / (means[rivals] - 1.0)) ** 2
    assert shares[rivals] / shares[0] == pytest.approx(ratios / ratios[0])
    assert shares[1] == pytest.approx(2.0 * np.linalg.norm(shares[rivals] / deviations[rivals]))


@quick
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 50)), min_size=1),
    st.integers(0, 100),
)
def test_an_ocba_batch_is_spent_exactly_despite_ties_and_zero_noise(points, batch):
    means, deviations, held = np.array(points, dtype=float).T
    counts = ocba_batch(means, deviations, held, batch)
    assert counts.sum() == batch
    assert counts.min() >= 0


def test_apportioning_gives_leftovers_to_the_largest_remainders():
    assert apportion(np.array([0.46, 0.34, 0.2]), 10).tolist() == [5, 3, 2]


@pytest.mark.parametrize("gap", [3.0, 0.0, -0.99, -1.01, -8.0, -35.0])
def test_log_expected_improvement_matches_integration(gap):
    def scaled(gain):  # by exp(gap^2 / 2), so that the far tail does not underflow
        return gain * np.exp(gain * gap - gain**2 / 2) / np.sqrt(2 * np.pi)

    expected = np.log(2 * integrate.quad(scaled, 0, np.inf)[0]) - gap**2 / 2
    found = log_expected_improvement(2 * gap, np.zeros(1), np.full(1, 2.0))
    assert found[0] == pytest.approx(expected, abs=1e-6)


def test_log_expected_improvement_keeps_its_order_far_out():
    logs = log_expected_improvement(0.0, np.geomspace(1, 1e9, 50), np.ones(50))
    assert (np.diff(logs) < 0).all()


def test_confidence_in_a_limit_is_one_less_the_one_sided_p_value():
    half = np.random.default_rng(8).normal(size=6)
    values = 4.5 + np.r_[half, -half]  # no skew, which would widen one side
    p = stats.ttest_1samp(values, 5.0, alternative="less").pvalue
    confidence = confidence_within(values, Noise(np.inf, -np.inf), -np.inf, 5.0)
    assert confidence == pytest.approx(1 - p, abs=1e-3)


def test_pairing_sees_a_gap_that_shared_noise_hides():
    rng = np.random.default_rng(9)
    shared = 100 * rng.normal(size=10)
    lower, higher = shared + 0.01 * rng.normal(size=10), shared + 0.1
    assert beats(lower, higher, 0.01)
    assert not beats(higher, lower, 0.01)
    assert not beats(np.zeros(3), np.ones(3), 0.01)  # three equal draws may be luck


def test_beliefs_yield_to_precise_data_only():
    rng, beliefs, deviations = np.random.default_rng(10), np.array([0.0, 1.0]), np.full(2, 0.3)
    contrary = np.array([[1.0], [0.0]]) + 50 * rng.normal(size=20)
    assert np.argmin(combine(beliefs, deviations, contrary + 0.1 * rng.normal(size=(2, 20)))) == 1
    assert np.argmin(combine(beliefs, deviations, contrary + 30 * rng.normal(size=(2, 20)))) == 0


@quick
@given(st.lists(st.lists(st.floats(-1e3, 1e3) | st.just(np.nan), min_size=1), min_size=1))
def test_pooling_in_batches_equals_pooling_at_once(batches):
    samples = Samples(1, [], 1.0, logit=False)
    point = samples.add(np.zeros(1))
    for batch in batches:
        samples.record(point, samples.signed(np.array(batch)))
    values, entry = np.concatenate(batches), samples.rows[point]
    good = values[~np.isnan(values)]
    assert (entry["count"], entry["failures"]) == (len(good), len(values) - len(good))
    if len(good):
        assert entry["mean"][0] == pytest.approx(good.mean(), abs=1e-9)
        assert entry["squares"][0] == pytest.approx(len(good) * good.var(), abs=1e-6)


def test_the_logit_is_taken_of_the_mean_with_a_continuity_correction():
    samples = Samples(1, [], 1.0, logit=True)
    for unit, ones in enumerate([0, 3]):
        samples.record(samples.add(np.full(1, unit)), samples.signed(np.arange(10) < ones))
    scores, chances = samples.scores(np.arange(2)), np.array([0.5, 3.5]) / 11
    assert scores.values == pytest.approx(np.log(chances / (1 - chances)))
    assert scores.variances == pytest.approx(1 / (chances * (1 - chances)))


def test_the_knowledge_gradient_is_the_expected_rise_of_the_best_line():
    heights, slopes = np.random.default_rng(0).normal(size=(2, 20, 12))
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    dense = (heights[..., None] + slopes[..., None] * draws).max(axis=1).mean(axis=1)
    gains = np.exp(log_knowledge_gradient(heights, slopes))
    assert gains == pytest.approx(dense - heights.max(axis=1), rel=0.01, abs=1e-3)
