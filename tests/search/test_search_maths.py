"""The search's formulas against dense references, finite differences and known values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from cglo_dist.model.bowl import Bowl, BowlGP
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.local_gp import LocalData, Lookahead
from cglo_dist.model.noise import (
    pooled_variances,
    shared_pattern,
    shock_variance,
    unshared_fraction,
)
from cglo_dist.model.skew import luck_of
from cglo_dist.model.warped import WarpedData, compress, expand
from cglo_dist.search.adaptive.ball import Ball
from cglo_dist.search.adaptive.probes import Curvature
from cglo_dist.search.allocation import apportion, ocba_batch, ocba_shares
from cglo_dist.search.criteria import log_expected_improvement
from cglo_dist.search.ending.contest import beats, combine
from cglo_dist.search.ending.intervals import confidence_within
from cglo_dist.search.samples import Samples
from cglo_dist.space import Space

quick = settings(max_examples=40, deadline=None, derandomize=True)


def differences(function, at, step=1e-5):
    moves = step * np.eye(len(at))
    return np.array([(function(at + m) - function(at - m)) / (2 * step) for m in moves])


def bowl_model(points, values, variance=0.5, noise=0.01):
    bowl = Bowl.around(np.full(3, 0.4), np.array([1.0, 2.0, 0.5]), points)
    data = LocalData(points, values, np.full(len(points), noise), [bowl.covariance(points, points)])
    return BowlGP(data, Hyperparameters(variance, np.array([2.0, 5.0, 1.0]), np.ones(1)), bowl)


@pytest.fixture
def model():
    rng = np.random.default_rng(0)
    points = rng.random((30, 3))
    return bowl_model(points, np.sin(4 * points).sum(axis=1))


def test_the_bowl_models_derivatives_match_finite_differences(model):
    at, others = np.array([0.3, 0.55, 0.6]), np.random.default_rng(1).random((5, 3))
    mean, gradient = model.mean_and_gradient(at)
    assert mean == pytest.approx(model.predict_mean(at[None])[0])
    assert gradient == pytest.approx(differences(lambda x: model.predict_mean(x[None])[0], at))
    slopes = differences(lambda x: model.mean_and_gradient(x)[1], at)
    assert model.hessian(at) == pytest.approx(slopes, abs=1e-5)
    prior = differences(lambda x: model.prior_covariance(x[None], others)[0], at)
    assert model.prior_slopes(at, others) == pytest.approx(prior.T, abs=1e-6)
    twice = differences(lambda x: model.prior_slopes(at, x[None])[0], at)
    assert model.prior_gradient_covariance(at) == pytest.approx(twice, abs=1e-5)
    assert model.prior_variance(others) == pytest.approx(
        model.prior_covariance(others, others).diagonal()
    )


def test_the_bowl_extrapolates_a_rotated_quadratic():
    rng = np.random.default_rng(2)
    shape, points, far = rng.normal(size=(3, 3)), rng.random((25, 3)), 3 * rng.random((5, 3))

    def quadratic(x):
        return (((x - 0.7) @ shape) ** 2).sum(axis=1)

    fitted = bowl_model(points, quadratic(points), variance=1e-9, noise=1e-9)
    assert fitted.predict_mean(far) == pytest.approx(quadratic(far), rel=1e-4)


def test_a_promise_equals_conditioning_on_the_point(model):
    candidates = np.random.default_rng(3).random((8, 3))
    look = Lookahead(model, candidates)
    look.promise(2, 0.01)
    look.promise(5, 0.01)
    points = np.vstack([model.points, candidates[[2, 5]]])
    cross = model.prior_covariance(points, candidates)
    dense = model.prior_covariance(points, points) + 0.01 * np.eye(32)
    expected = model.prior_variance(candidates) - (cross * np.linalg.solve(dense, cross)).sum(0)
    assert look.variance == pytest.approx(expected, abs=1e-7)
    assert look.open.tolist() == [index not in (2, 5) for index in range(8)]


def test_a_probes_worth_is_what_it_takes_off_the_cost(model):
    ball = Ball(Space.parse([(0, 1)] * 3), np.array([0.4, 0.5, 0.6]), 0.2)
    curvature, probe = Curvature(model, ball), np.array([[0.55, 0.4, 0.7]])
    look = Lookahead(model, probe)
    worth = 0.5 * (curvature.lessons(look) ** 2).sum() / look.observed_variance(0.01)[0]

    def cost(points):
        slopes = model.prior_slopes(ball.centre, points)
        dense = model.prior_covariance(points, points) + 0.01 * np.eye(len(points))
        doubt = model.prior_gradient_covariance(ball.centre)
        doubt = doubt - slopes.T @ np.linalg.solve(dense, slopes)
        root = curvature.scales[:, None] * curvature.root
        return 0.5 * np.trace(root.T @ doubt @ root)

    assert curvature.cost == pytest.approx(cost(model.points), rel=1e-5)
    assert worth == pytest.approx(cost(model.points) - cost(np.vstack([model.points, probe])), 1e-4)


def test_the_warped_likelihoods_gradient_matches_finite_differences():
    rng = np.random.default_rng(4)
    points, counts = rng.random((20, 2)), np.full(20, 3)
    shared = shared_pattern(np.arange(20) // 5, counts, counts)
    data = WarpedData(points, np.exp(3 * points[:, 0]) - 2, rng.random(20), (shared,))
    logs = np.log([2.0, 3.0, 1.0, 0.05, 0.7, 0.4, 1.5])

    def likelihood(logs):
        return data.negative_log_likelihood(Hyperparameters.from_logs(logs, 2))

    assert likelihood(logs)[1] == pytest.approx(differences(lambda x: likelihood(x)[0], logs), 1e-5)


@quick
@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6))
def test_compression_is_undone_by_expansion(value, knee):
    assert expand(compress(np.array(value), knee)[0], knee) == pytest.approx(value, abs=1e-9)


def test_the_shared_pattern_is_the_covariance_of_means_over_streams():
    streams = [[0, 1, 2], [0, 1, 7, 8], [3, 4], [3, 4]]
    averaging = np.array([[(s in own) / len(own) for s in range(9)] for own in streams])
    pattern = shared_pattern(np.array([0, 0, 3, 3]), np.array([3, 2, 2, 2]), np.array([3, 4, 2, 2]))
    assert pattern == pytest.approx(averaging @ averaging.T)


@pytest.mark.parametrize("fraction", [0.0, 0.3, 1.0])
def test_the_unshared_fraction_is_recovered(fraction):
    rng, blocks = np.random.default_rng(5), np.arange(8000) // 4
    common = np.sqrt(1 - fraction) * rng.normal(size=2000)[blocks]
    contrasts = common + np.sqrt(fraction) * rng.normal(size=8000)
    assert unshared_fraction(contrasts, blocks) == pytest.approx(fraction, abs=0.04)


def test_pooled_noise_follows_a_trend_and_ignores_the_point_itself():
    rng, points = np.random.default_rng(6), np.linspace(0, 1, 200)[:, None]
    true, freedom = (1 + 3 * points[:, 0]) ** 2, np.full(200, 2)
    squares = true * rng.chisquare(2, 200)
    pooled = pooled_variances(points, squares, freedom, 0.0)
    assert np.std(np.log(pooled / true)) < 0.25 * np.std(np.log(squares / 2 / true))
    squares[100] *= 1000
    assert pooled_variances(points, squares, freedom, 0.0)[100] == pooled[100]


def replicated(draw, seed):
    """A bowl at 100 points, five times each: the offsets, true means, and what a study keeps."""
    rng = np.random.default_rng(seed)
    offsets = rng.uniform(-1, 1, (100, 2))
    truth = (offsets**2).sum(axis=1)
    values = truth[:, None] + draw(rng, offsets, (100, 5))
    return offsets, truth, (values.mean(axis=1), 4 * values.var(axis=1, ddof=1), np.full(100, 5))


@pytest.mark.parametrize("sign", [1, -1])
def test_skewed_luck_is_taken_off_and_the_level_is_kept(sign):
    offsets, truth, kept = replicated(lambda rng, _, shape: sign * rng.lognormal(size=shape), 0)
    luck, errors = luck_of(offsets, *kept), kept[0] - truth
    assert np.var(errors - luck.shifts) < 0.4 * np.var(errors)
    assert luck.remaining / 5 == pytest.approx(np.var(errors - luck.shifts), rel=0.3)
    assert luck.shifts.mean() == pytest.approx(0, abs=1e-9)
    rescaled = luck_of(offsets, 1e9 + 1e3 * kept[0], 1e6 * kept[1], kept[2])
    assert rescaled.shifts == pytest.approx(1e3 * luck.shifts, abs=1e-3)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, _, shape: rng.normal(size=shape),
        lambda rng, offsets, shape: np.exp(offsets[:, :1]) * rng.exponential(size=shape),
        lambda rng, _, shape: 30 * (rng.random(shape) < 0.05) + 0.1 * rng.normal(size=shape),
        lambda rng, _, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.2),
    ],
    ids=["symmetric", "uneven", "rare shocks", "mostly zero"],
)
def test_noise_that_is_symmetric_or_may_be_the_signal_is_left_alone(draw):
    for seed in range(5):
        offsets, _, kept = replicated(draw, seed)
        assert luck_of(offsets, *kept) is None


def test_rare_shocks_count_everywhere_and_a_noisy_corner_does_not():
    def shocks(rng, _, shape):
        return 30 * (rng.random(shape) < 0.03) + 0.1 * rng.normal(size=shape)

    def corner(rng, offsets, shape):
        return np.where(offsets[:, :1] > 0.6, 30, 0.1) * rng.exponential(size=shape)

    found = {}
    for draw in (shocks, corner):
        studies = [replicated(draw, seed) for seed in range(10)]
        found[draw] = np.mean([shock_variance(offsets, *kept) for offsets, _, kept in studies])
    assert found[shocks] == pytest.approx(30**2 * 0.03 * 0.97, rel=0.3)
    assert found[corner] < 0.05 * 0.2 * 30**2  # a fifth of the points are that noisy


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
    values = np.random.default_rng(8).normal(4.5, 1.0, 12)
    p = stats.ttest_1samp(values, 5.0, alternative="less").pvalue
    assert confidence_within(values, -np.inf, 5.0, False) == pytest.approx(1 - p)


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
