"""The main-effects model against its kernel written out densely."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cglo_dist.model.additive import (
    FREQUENCIES,
    LENGTHS,
    SPECTRA,
    AdditiveData,
    AdditiveGP,
    effect_covariance,
    highest_barrier,
    sines,
)
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.kernel import correlation

RNG = np.random.default_rng(0)
POINTS, NEW = RNG.random((60, 3)), RNG.random((12, 3))
DATA = AdditiveData(POINTS, np.sin(9 * POINTS).sum(axis=1), RNG.uniform(0.02, 0.1, 60))
HYPER = Hyperparameters(0.3, np.array([2.0, 1.0, 4.0]), np.array([0.05, 0.2, 0.5, 0.4]))


def effect_kernel(a, b):
    """Of one coordinate."""
    return (sines(a) * (HYPER.weights[1:] @ SPECTRA)) @ sines(b).T


def kernel(a, b):
    effects = sum(effect_kernel(a[:, j], b[:, j]) for j in range(3))
    return effects + HYPER.variance * correlation(a, b, HYPER.theta)


INVERSE = np.linalg.inv(kernel(POINTS, POINTS) + np.diag(DATA.noise + HYPER.weights[0]))
LEVEL = INVERSE.sum(axis=0) @ DATA.values / INVERSE.sum()
COEFFICIENTS = INVERSE @ (DATA.values - LEVEL)


@pytest.mark.parametrize("index", range(len(LENGTHS)))
def test_the_sine_series_is_a_gaussian_correlation(index):
    line = np.linspace(0, 1, 41)[:, None]
    exact = np.exp(-0.5 * ((line - line.T) / LENGTHS[index]) ** 2)
    assert_allclose(effect_covariance(sines(line), SPECTRA[index]), exact, atol=0.012)


def test_predictions_match_the_dense_formulas():
    model, cross = AdditiveGP(DATA, HYPER), kernel(NEW, POINTS)
    mean, variance = model.predict(NEW)
    assert_allclose(mean, LEVEL + cross @ COEFFICIENTS, atol=1e-6)
    assert_allclose(variance, np.diag(kernel(NEW, NEW) - cross @ INVERSE @ cross.T), atol=1e-6)
    assert_allclose(model.fitted, model.predict(POINTS)[0], atol=1e-6)


def test_draws_of_an_effect_have_its_posterior_mean_and_covariance():
    model, terms = AdditiveGP(DATA, HYPER), len(FREQUENCIES)
    # A draw is linear in its normals, so unit vectors give a root of the covariance.
    normals = np.tile(np.eye(terms)[:, None, :], (1, 3, 1))
    roots = model.draw_effects(NEW, normals) - model.mean_effects(NEW)
    for j in range(3):
        cross = effect_kernel(NEW[:, j], POINTS[:, j])
        exact = effect_kernel(NEW[:, j], NEW[:, j]) - cross @ INVERSE @ cross.T
        assert_allclose(model.mean_effects(NEW)[:, j], cross @ COEFFICIENTS, atol=1e-6)
        assert_allclose(roots[..., j].T @ roots[..., j], exact, atol=1e-6)


@pytest.mark.parametrize(
    ("heights", "barrier"),
    [([3, 1, 0, 2, 5], 0), ([0, 4, 1, 2], 3), ([2, 7, 5, 6, 0, 1], 5), ([1], 0)],
)
def test_a_barrier_is_the_climb_out_of_a_lesser_well(heights, barrier):
    assert highest_barrier(np.array(heights, dtype=float)) == barrier


def test_the_evidence_tells_ripples_along_the_axes_from_turned_ones():
    rng = np.random.default_rng(1)
    points, turn = rng.random((150, 2)), np.array([[0.8, 0.6], [-0.6, 0.8]])
    along, turned = (
        AdditiveData(points, np.cos(25 * z).sum(axis=1), np.full(150, 0.05)).run()
        for z in (points, points @ turn)
    )
    assert along.evidence > 100 and turned.evidence < 6 and turned.barriers.max() < 0.1
    assert along.barriers == pytest.approx([2, 2], abs=0.2)
