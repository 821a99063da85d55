"""The default method's process against dense formulas, finite differences and invariances."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.noise import shared_pattern
from cglo_dist.model.posterior import Lookahead, MeanEstimation, ResponseGP
from cglo_dist.model.response import CONSTANT, KNOTS, Frame, Responses, Weights, link, unlink

RNG = np.random.default_rng(0)
POINTS, NEW = RNG.random((24, 3)), RNG.random((8, 3))
POINTS[0, 0], NEW[0, 0], POINTS[1, 2], NEW[1, 2] = 0.0, 0.01, 0.995, 1.0  # on the walls
MEANS = np.exp(3 * POINTS[:, 0]) + POINTS[:, 1] + 0.1 * RNG.normal(size=24)
COUNTS, VARIANCES = RNG.integers(1, 8, 24), RNG.random(24)
WEIGHTS = Weights(0.3, 0.2, 0.1, 0.05, 0.01, 0.04, 0.03, 0.02, 0.015, 0.06, 0.025, 1.5)
HYPER = Hyperparameters(0.7, np.array([2.0, 0.5, 1.0]), np.array(WEIGHTS))


def responses(means=MEANS, variances=VARIANCES, counts=COUNTS, curves=True):
    frame = Frame.around(POINTS, means, np.quantile(means, 0.2), curves)
    overlap = shared_pattern(np.arange(24) // 5, np.minimum(counts, 2), counts)
    return Responses(
        POINTS, means, variances, counts, overlap, frame, 0.5 * (means + np.median(means))
    )


def kernel(a, b, frame):
    """The prior covariance of two points, term by term."""
    u, v = (a - frame.centre) / frame.scales, (b - frame.centre) / frame.scales
    r = np.sqrt(5 * HYPER.theta @ (u - v) ** 2)
    bumps = np.exp(-0.5 * 32**2 * ((a[:, None] - KNOTS) ** 2 + (b[:, None] - KNOTS) ** 2))
    walls = np.exp(-100 * (a + b)) + np.exp(-100 * (2 - a - b))
    return (
        CONSTANT
        + HYPER.variance * (1 + r + r**2 / 3) * np.exp(-r)
        + WEIGHTS.bowl * (1 + u @ v + (u @ u) * (v @ v))
        + WEIGHTS.axes * 3 * u**2 @ v**2
        + WEIGHTS.cross * (u @ v) ** 2
        + WEIGHTS.curves * (bumps.sum() / 6 if frame.curves else walls.sum())
    )


def prior(a, b, frame):
    return np.array([[kernel(x, y, frame) for y in b] for x in a])


def dense(data, anchors):
    """The working values, their slopes, and their covariance with and without noise."""
    raw, at = ((each - data.frame.origin) / data.frame.spread for each in (data.means, anchors))
    slopes = np.where(at > 0, 1 / (1 + at / 1.5), 1.0)
    values = np.where(at > 0, 1.5 * np.log1p(np.abs(at) / 1.5), at) + slopes * (raw - at)
    u = (POINTS - data.frame.centre) / data.frame.scales
    nearness = np.exp(-np.linalg.norm(u[:, None] - u, axis=2))
    r = np.sqrt(5 * (u[:, None] - u) ** 2 @ HYPER.theta)
    signal = prior(POINTS, POINTS, data.frame) + WEIGHTS.nugget * np.eye(24)
    stream = WEIGHTS.level + WEIGHTS.tilt * (1 + u @ u.T) + WEIGHTS.jumps * nearness
    stream += WEIGHTS.bends * (1 + r + r**2 / 3) * np.exp(-r)
    noise = np.diag((WEIGHTS.even * slopes**2 + WEIGHTS.growing) / data.counts)
    return values, slopes, signal + noise + data.overlap * stream, signal


def test_the_likelihood_is_the_density_of_the_original_means():
    data = responses(counts=np.ones(24, dtype=int))
    values, slopes, covariance, _ = dense(data, data.anchors)
    density = stats.multivariate_normal(cov=covariance).logpdf(values) + np.log(slopes).sum()
    expected = -density - 12 * np.log(2 * np.pi)
    assert data.negative_log_likelihood(HYPER)[0] == pytest.approx(expected)


def test_the_likelihoods_gradient_matches_finite_differences():
    data, logs = responses(), HYPER.logs()

    def value(logs):
        return data.negative_log_likelihood(Hyperparameters.from_logs(logs, 3))[0]

    moves = 1e-5 * np.eye(len(logs))
    expected = [(value(logs + move) - value(logs - move)) / 2e-5 for move in moves]
    assert_allclose(data.negative_log_likelihood(HYPER)[1], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("curves", [True, False])
def test_predictions_and_degrees_of_freedom_are_the_dense_ones(curves, monkeypatch):
    monkeypatch.setattr("cglo_dist.model.posterior.SETTLED", 1e-12)
    monkeypatch.setattr("cglo_dist.model.posterior.MOST_SCORINGS", 200)
    data = responses(curves=curves)
    model, cross = ResponseGP(data, HYPER), prior(POINTS, NEW, data.frame)
    values, _, covariance, signal = dense(data, model.anchors)
    predicted = model.in_units(model.mean(POINTS), np.zeros(24))[0]
    assert_allclose(model.anchors, predicted.clip(max=MEANS.max()), atol=1e-8)
    look, inverse = Lookahead(model, NEW), np.linalg.inv(covariance)
    posterior = prior(NEW, NEW, data.frame) - cross.T @ inverse @ cross
    assert_allclose([model.mean(NEW), look.means], [cross.T @ inverse @ values] * 2, atol=1e-8)
    assert_allclose(look.covariances(np.arange(8)), posterior, atol=1e-8)
    assert_allclose(look.variances, posterior.diagonal(), atol=1e-8)
    assert model.degrees_of_freedom() == pytest.approx(np.trace(signal @ inverse))


def test_promises_equal_conditioning_on_their_points_in_any_grouping():
    model, rows, noise = ResponseGP(responses(), HYPER), np.array([2, 5]), np.array([0.01, 0.2])
    together, apart = Lookahead(model, NEW), Lookahead(model, NEW)
    before = together.covariances(np.arange(8))
    observed = before[np.ix_(rows, rows)] + np.diag(noise)
    expected = before - before[:, rows] @ np.linalg.solve(observed, before[rows])
    together.promise(rows, noise)
    apart.promise(rows[1:], noise[1:])
    apart.promise(rows[:1], noise[:1])
    for look in (together, apart):
        assert_allclose(look.covariances(np.arange(8)), expected, atol=1e-8)
        assert_allclose(look.variances, expected.diagonal(), atol=1e-8)


def test_a_rotated_quadratic_is_extrapolated():
    shape = np.random.default_rng(2).normal(size=(3, 3))

    def quadratic(x):
        return (((x - 0.7) @ shape) ** 2).sum(axis=1)

    weights = Weights(1.0, 1.0, 1.0, *[1e-10] * 8, 1e9)
    hyper = Hyperparameters(1e-10, np.ones(3), np.array(weights))
    model = ResponseGP(responses(quadratic(POINTS)), hyper)
    predicted = model.in_units(model.mean(3 * NEW), np.zeros(8))[0]
    assert_allclose(predicted, quadratic(3 * NEW), rtol=1e-3)


@pytest.mark.parametrize(("scale", "offset"), [(1e-60, 0.0), (1e60, 0.0), (3.0, 1e6)])
def test_the_outputs_units_do_not_matter(scale, offset):
    plain, scaled = responses(), responses(offset + scale * MEANS, scale**2 * VARIANCES)
    likelihoods = [data.negative_log_likelihood(HYPER)[0] for data in (plain, scaled)]
    assert likelihoods[0] == pytest.approx(likelihoods[1])
    assert_allclose(*(ResponseGP(data, HYPER).mean(NEW) for data in (plain, scaled)), atol=1e-7)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6))
def test_the_link_is_undone_by_its_inverse(value, knee):
    assert unlink(link(np.array(value), knee)[0], knee) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(4))
def test_a_rare_large_outcome_counts_in_full(seed, sign):
    rng = np.random.default_rng(seed)
    points, values = rng.random((80, 1)), 1 + rng.random(80)
    values[:4] += sign * 200  # the mean of their logarithms would hardly move
    frame = Frame.around(points, values, np.quantile(values, 0.15), False)
    data = Responses(points, values, np.zeros(80), np.ones(80, int), np.eye(80), frame, values)
    data = data.anchored(np.full(80, np.median(values)))
    free, off, knees = Range(1e-9, 1e5, 0.1, 3.0), Range(1e-9, 1e-9, 1e-9), Range(0.1, 1e4, 3, 2.0)
    weights = [free] * 3 + [off] * 2 + [free] * 2 + [off] * 4 + [knees]
    hyper = MeanEstimation(Estimation(data, free, Range(0.01, 20, 2, 1.3), weights), 12.0).run()
    model = ResponseGP(data, hyper)
    means = model.in_units(model.mean(points), np.zeros(80))[0]
    assert means.mean() == pytest.approx(values.mean(), abs=0.15 * 4 * 200 / 80)
