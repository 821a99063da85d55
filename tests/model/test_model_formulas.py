"""The fast models against the paper's formulas written out densely, and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from dense import DenseAGLGP, DenseTrend, covariance, least_squares_mean, negative_log_likelihood
from numpy.testing import assert_allclose

from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.global_gp import JITTER, GlobalData, GlobalGP
from cglo_dist.model.kernel import cholesky, correlation
from cglo_dist.model.local_gp import LocalData, LocalGP
from cglo_dist.model.one_stage import OneStagePredictor
from cglo_dist.model.priors import residual_estimation, trend_estimation

RNG = np.random.default_rng(0)
POINTS, NEW, INDUCING = RNG.random((40, 3)), RNG.random((15, 3)), RNG.random((7, 3))
VALUES = 2 + np.sin(5 * POINTS[:, 0]) + POINTS[:, 1] + 0.2 * RNG.normal(size=40)
NOISE = RNG.uniform(0.01, 0.1, 40)
PATTERNS = [RNG.random(40), correlation(POINTS, POINTS, np.full(3, 40.0))]
DATA = GlobalData(POINTS, VALUES, NOISE, INDUCING)
TREND = Hyperparameters(1.3, np.array([2.0, 0.7, 3.0]))
LOCALS = [Hyperparameters(0.2 + 0.3 * k, np.array([9.0, 20.0, 5.0]) * (1 + k)) for k in range(3)]
WEIGHTED = replace(LOCALS[0], weights=np.array([0.3, 0.05]))


def locate(points):
    return (3 * points[:, 0]).astype(int)


def in_region(region, values):
    inside = locate(POINTS) == region
    return LocalData(POINTS[inside], values[inside], NOISE[inside])


def central_differences(function, at, step=1e-5):
    moves = step * np.eye(len(at))
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


@pytest.fixture(scope="module")
def dense():
    return DenseAGLGP(DATA, TREND, JITTER, locate(POINTS), LOCALS)


@pytest.mark.parametrize("weights", [[], [0.4]])
def test_global_prediction_is_equations_7_and_8(weights):
    hyper = replace(TREND, weights=np.array(weights))
    model, expected = GlobalGP(DATA, hyper), DenseTrend(DATA, hyper, JITTER).predict(NEW)
    assert_allclose(model.predict(NEW), expected, atol=1e-9)
    assert_allclose(model.predict_mean(NEW), expected[0], atol=1e-9)


@pytest.mark.parametrize("region", range(3))
def test_local_prediction_is_equations_9_and_10(dense, region):
    residuals = VALUES - GlobalGP(DATA, TREND).predict_mean(POINTS)
    new = NEW[locate(NEW) == region]
    model = LocalGP(in_region(region, residuals), LOCALS[region])
    assert len(new)
    assert_allclose(model.predict(new), dense.predict_local(new, locate(new)), atol=1e-7)


def test_one_stage_prediction_is_equations_5_and_6(dense):
    data = [in_region(region, VALUES) for region in range(3)]
    predictor = OneStagePredictor(GlobalGP(DATA, TREND), data, LOCALS)
    expected = dense.predict_one_stage(NEW, locate(NEW))
    assert_allclose(predictor.predict(NEW, locate(NEW)), expected, atol=1e-7)


def test_inducing_points_at_all_the_data_make_the_trend_exact():
    sparse = GlobalGP(replace(DATA, inducing=POINTS), LOCALS[0])
    exact = LocalGP(LocalData(POINTS, VALUES, NOISE, fit_mean=True), LOCALS[0])
    assert_allclose(sparse.predict(NEW), exact.predict(NEW), atol=1e-5)


def test_global_likelihood_is_that_of_fitc(dense):
    expected = negative_log_likelihood(dense.low_rank + dense.D, VALUES - dense.mu)
    assert DATA.negative_log_likelihood(TREND)[0] == pytest.approx(expected)


@pytest.mark.parametrize("fit_mean", [False, True])
def test_local_likelihood_is_the_normal_density(fit_mean):
    matrix = covariance(POINTS, POINTS, WEIGHTED) + np.diag(NOISE + 0.3 * PATTERNS[0])
    matrix += 0.05 * PATTERNS[1]
    expected = negative_log_likelihood(
        matrix, VALUES - fit_mean * least_squares_mean(matrix, VALUES)
    )
    data = LocalData(POINTS, VALUES, NOISE, PATTERNS, fit_mean)
    assert data.negative_log_likelihood(WEIGHTED)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("data", "hyper"),
    [
        (DATA, TREND),
        (DATA, replace(TREND, weights=np.array([0.4]))),
        (LocalData(POINTS, VALUES, NOISE), LOCALS[1]),
        (LocalData(POINTS, VALUES, NOISE, PATTERNS, fit_mean=True), WEIGHTED),
    ],
)
def test_likelihood_gradients_match_finite_differences(data, hyper):
    def value(logs):
        return data.negative_log_likelihood(Hyperparameters.from_logs(logs, 3))[0]

    expected = central_differences(value, hyper.logs())
    assert_allclose(data.negative_log_likelihood(hyper)[1], expected, rtol=1e-5, atol=1e-6)


def test_leave_one_out_equals_leaving_each_point_out():
    errors, variances = LocalGP(LocalData(POINTS, VALUES, NOISE), LOCALS[0]).leave_one_out()
    for left_out in (0, 17, 39):
        kept = np.arange(40) != left_out
        rest = LocalGP(LocalData(POINTS[kept], VALUES[kept], NOISE[kept]), LOCALS[0])
        mean, variance = rest.predict(POINTS[~kept])
        assert errors[left_out] == pytest.approx(VALUES[left_out] - mean[0])
        assert variances[left_out] == pytest.approx(variance[0] + NOISE[left_out])


def test_a_local_model_without_noise_interpolates_even_duplicates():
    points, values = np.vstack([POINTS, POINTS[:5] + 1e-13]), np.append(VALUES, VALUES[:5])
    mean, variance = LocalGP(LocalData(points, values, np.zeros(45)), LOCALS[1]).predict(points)
    assert_allclose(mean, values, atol=1e-5)
    assert variance.max() < 1e-6


def test_a_local_model_without_data_is_the_prior():
    mean, variance = LocalGP(LocalData(POINTS[:0], VALUES[:0], NOISE[:0]), LOCALS[0]).predict(NEW)
    assert not mean.any()
    assert_allclose(variance, LOCALS[0].variance)


def test_cholesky_adds_only_the_jitter_that_is_needed():
    factor = cholesky(np.ones((6, 6)))
    assert_allclose(factor @ factor.T, 1.0, atol=1e-9)


def test_estimation_recovers_the_length_scales_of_a_drawn_process():
    rng, truth = np.random.default_rng(1), Hyperparameters(2.0, np.array([40.0, 4.0]))
    points, noise = rng.random((150, 2)), np.full(150, 0.01)
    matrix = covariance(points, points, truth) + np.diag(noise)
    data = LocalData(points, np.linalg.cholesky(matrix) @ rng.normal(size=150), noise)
    found = Estimation(data, Range(1e-3, 1e3, 1.0), Range(1e-2, 1e4, 10.0)).run()
    assert_allclose(found.theta, truth.theta, rtol=0.4)
    assert data.negative_log_likelihood(found)[0] <= data.negative_log_likelihood(truth)[0]


def test_local_length_scales_are_never_longer_than_the_global_ones():
    trend = trend_estimation(DATA).run()
    smooth = LocalData(POINTS, POINTS[:, 1] - 0.5, NOISE)  # by itself it would take theta to zero
    assert (residual_estimation(smooth, trend, []).run().theta >= trend.theta * (1 - 1e-12)).all()


def test_a_fit_that_fails_returns_its_start():
    data = LocalData(POINTS, np.full(40, np.inf), NOISE)
    found = Estimation(data, Range(1e-3, 1e3, 1.0), Range(1e-2, 1e4, 10.0), starts=[TREND]).run()
    assert_allclose(found.logs(), TREND.logs())
