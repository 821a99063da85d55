"""The model as users meet it, and the regions and inducing points behind it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cglo_dist.model.aglgp import AGLGP
from cglo_dist.model.regions import divide, inducing_points, k_means


def surface(X):
    return 3 * X[:, 0] ** 2 + np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1])


RNG = np.random.default_rng(0)
X, NEW = RNG.random((240, 2)), RNG.random((400, 2))
NOISE = (0.05 + 0.15 * X[:, 1]) ** 2
Y = surface(X) + np.sqrt(NOISE) * RNG.normal(size=len(X))


@pytest.fixture(scope="module")
def model():
    return AGLGP(3).fit(X, Y, NOISE)


@pytest.mark.parametrize("boundaries", ["centres", "svm"])
@pytest.mark.parametrize("noise", [NOISE, None], ids=["known noise", "estimated noise"])
def test_predictions_are_close_and_their_deviations_honest(boundaries, noise):
    prediction = AGLGP(3, boundaries=boundaries).fit(X, Y, noise).predict(NEW)
    errors = prediction.mean - surface(NEW)
    assert np.sqrt(np.mean(errors**2)) < 0.15 * surface(NEW).std()
    assert np.mean(np.abs(errors) < 2 * prediction.deviation) > 0.88


def test_the_parts_add_up(model):
    parts = model.predict(NEW)
    assert_allclose(parts.mean, parts.global_mean + parts.local_mean)
    assert_allclose(parts.deviation, np.hypot(parts.global_deviation, parts.local_deviation))
    assert set(parts.region) == {0, 1, 2}


def test_the_one_stage_predictor_is_close_too(model):
    mean, deviation = model.predict_one_stage(NEW)
    assert np.sqrt(np.mean((mean - surface(NEW)) ** 2)) < 0.15 * surface(NEW).std()
    assert (deviation > 0).all()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(model, scale):
    stretch = np.array([1e-6, 1e4])
    other = AGLGP(3).fit(stretch * (X + 7), scale * (Y - 40), scale**2 * NOISE)
    ours, theirs = model.predict(NEW), other.predict(stretch * (NEW + 7))
    assert_allclose(theirs.mean / scale + 40, ours.mean, atol=1e-3)
    assert_allclose(theirs.deviation / scale, ours.deviation, atol=1e-3)
    assert_allclose(other.inducing_points_ / stretch - 7, model.inducing_points_, atol=1e-9)


def test_leave_one_out_errors_have_the_claimed_size(model):
    mean, deviation = model.leave_one_out()
    assert 0.8 < np.std((Y - mean) / deviation) < 1.2


def test_a_noisy_observation_counts_for_little():
    values, noise = Y.copy(), NOISE.copy()
    values[0], noise[0] = values[0] + 10, 100.0
    mean = AGLGP(3).fit(X, values, noise).predict(X[0]).mean[0]
    assert mean == pytest.approx(surface(X)[0], abs=0.3)


@pytest.mark.parametrize(
    ("points", "values"),
    [(X[:30], np.full(30, 5.0)), (np.ones((30, 2)), np.full(30, 5.0)), (X[:2], [5.0, 5.0])],
    ids=["constant response", "one point repeated", "two points"],
)
def test_degenerate_data_still_give_a_model(points, values):
    prediction = AGLGP(4).fit(points, values, 0.0).predict(NEW)
    assert_allclose(prediction.mean, 5.0)
    assert np.isfinite(prediction.deviation).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AGLGP().predict(NEW), "Call fit"),
        (lambda: AGLGP(0), "regions must be"),
        (lambda: AGLGP(boundaries="trees"), "'centres' or 'svm'"),
        (lambda: AGLGP().fit(X, Y[1:]), "shape"),
        (lambda: AGLGP().fit(X, Y * np.nan), "y holds NaN"),
        (lambda: AGLGP().fit(X, Y, -1.0), "none negative"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_k_means_finds_separate_clusters():
    rng, centres = np.random.default_rng(1), np.array([[0.1, 0.1], [0.5, 0.9], [0.9, 0.2]])
    points = np.repeat(centres, 30, axis=0) + 0.01 * rng.normal(size=(90, 2))
    found = k_means(points, 3, rng)
    assert_allclose(found[found[:, 0].argsort()], centres, atol=0.01)


@pytest.mark.parametrize("count", [2, 5])
def test_svm_boundaries_keep_each_cluster_together(count):
    plain = divide(X[:60], count, np.random.default_rng(2))
    machine = divide(X[:60], count, np.random.default_rng(2), "svm")
    distances = np.linalg.norm(NEW[:, None] - plain.centres, axis=2)
    assert_array_equal(plain.locate(NEW), distances.argmin(axis=1))
    assert_array_equal(machine.locate(X[:60]), plain.locate(X[:60]))
    assert 0.85 < np.mean(machine.locate(NEW) == plain.locate(NEW)) < 1


def test_inducing_points_group_by_response_before_location():
    # High and low responses alternate, so that location alone would pair each with the other.
    points = np.array([[0.0], [0.01], [0.1], [0.11], [0.8], [0.81], [0.9], [0.91]])
    found = inducing_points(points, np.tile([0.0, 1.0], 4), 4, np.random.default_rng(0))
    assert_allclose(np.sort(found[:, 0]), [0.05, 0.06, 0.85, 0.86])
