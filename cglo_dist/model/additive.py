"""A Gaussian process plus one function of each coordinate alone: its main effect.

Every point tells of every main effect, so n points resolve each as n points on a line would. An
effect is a sum of Gaussian processes of three fixed lengths, written as a sine series with
independent weights (Solin and Särkkä 2020).
"""

from dataclasses import dataclass, replace

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.kernel import cholesky, whiten
from cglo_dist.model.local_gp import LocalData, LocalGP
from cglo_dist.model.priors import typical_theta

LENGTHS = np.array([0.025, 0.07, 0.2])
MARGIN = 0.3  # beyond each end of the unit interval, where the series is pinned to zero
SPAN = 1.0 + 2.0 * MARGIN
FREQUENCIES = np.pi * np.arange(1, 57) / SPAN
# The spectral density of each length's correlation, shape (lengths, frequencies).
SPECTRA = np.sqrt(2 * np.pi) * LENGTHS[:, None] * np.exp(-0.5 * np.outer(LENGTHS, FREQUENCIES) ** 2)
SPECTRA[SPECTRA < 1e-12] = 0.0  # such terms cost time and add nothing
EVALUATIONS = 15


def sines(points: Array) -> Array:
    """Shape (points, coordinates, frequencies)."""
    return np.sqrt(2.0 / SPAN) * np.sin((points[..., None] + MARGIN) * FREQUENCIES)


def effect_covariance(waves: Array, spectrum: Array) -> Array:
    """Of the sum of all main effects, between the points whose `sines` these are."""
    features = (waves * np.sqrt(spectrum))[..., spectrum > 0].reshape(len(waves), -1)
    return features @ features.T


def highest_barrier(heights: Array) -> float:
    """The most that one must climb, from anywhere along a line, on the way to its lowest point."""
    lowest = int(np.argmin(heights))
    sides = heights[lowest:], heights[lowest::-1]
    return max(float((np.maximum.accumulate(side) - side).max()) for side in sides)


@dataclass(frozen=True, eq=False)
class Effects:
    """A fit. The weights of `hyper` are a nugget, and a variance for each length.

    `evidence` is the log likelihood that the main effects add to the Gaussian process alone, and
    `barriers` holds each one's `highest_barrier` among the values that were tried.
    """

    hyper: Hyperparameters
    evidence: float
    barriers: Array


@dataclass(frozen=True, eq=False)
class AdditiveData:
    """Values of about unit spread at points of the unit cube, and the variance of each."""

    points: Array
    values: Array
    noise: Array

    def with_patterns(self, *patterns: Array) -> LocalData:
        nugget = np.ones(len(self.values))
        return LocalData(self.points, self.values, self.noise, [nugget, *patterns], fit_mean=True)

    def run(self) -> Effects:
        """Fit the process without main effects, and with them."""
        dimensions, waves = self.points.shape[1], sines(self.points)
        size = max(float(self.values.var()), 1e-6)
        usual = typical_theta(self.points, np.zeros(dimensions))
        plain = Estimation(
            self.with_patterns(),
            variance=Range(1e-6, 1e3, size, 2.0),
            theta=Range(1e-3, 100.0 * usual, usual, 1.5),
            weights=[Range(1e-6, 10.0, 0.05 * size, 2.0)],
            evaluations=EVALUATIONS,
        )
        full = replace(
            plain,
            data=self.with_patterns(*(effect_covariance(waves, each) for each in SPECTRA)),
            variance=Range(1e-6, 1e3, 0.3 * size, 3.0),
            weights=[*plain.weights, *[Range(1e-7, 1e2, 0.2 * size / dimensions, 3.0)] * 3],
        )
        hyper = full.run()
        evidence = plain.data.negative_log_likelihood(plain.run())[0]
        evidence -= full.data.negative_log_likelihood(hyper)[0]
        effects = AdditiveGP(self, hyper).mean_effects(np.sort(self.points, axis=0))
        return Effects(hyper, evidence, np.array([highest_barrier(each) for each in effects.T]))


class AdditiveGP:
    """The main effects and the `rest`, conditioned on the data."""

    def __init__(self, data: AdditiveData, hyper: Hyperparameters) -> None:
        spectrum, waves = hyper.weights[1:] @ SPECTRA, sines(data.points)
        self.nugget = float(hyper.weights[0])
        local = data.with_patterns(effect_covariance(waves, spectrum))
        self.rest = LocalGP(local, replace(hyper, weights=np.array([self.nugget, 1.0])))
        self.roots = np.sqrt(spectrum)
        self.features = (waves * self.roots).reshape(len(waves), -1)
        self.weights = (self.rest.coefficients @ self.features).reshape(waves.shape[1:])
        self.fitted: Array = data.values - (data.noise + self.nugget) * self.rest.coefficients

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and variance, without noise or nugget."""
        rest, features = self.rest, (sines(points) * self.roots).reshape(len(points), -1)
        cross = rest.prior_covariance(rest.points, points) + self.features @ features.T
        prior = rest.hyper.variance + (features**2).sum(axis=1)
        explained = (whiten(rest.factor, cross) ** 2).sum(axis=0)
        return rest.mean + rest.coefficients @ cross, np.maximum(prior - explained, 0.0)

    def mean_effects(self, points: Array) -> Array:
        """Shape (points, coordinates)."""
        return (sines(points) * (self.roots * self.weights)).sum(axis=2)

    def draw_effects(self, points: Array, normals: Array) -> Array:
        """Like `mean_effects`, once for each of `normals`, shape (draws, coordinates, frequencies).

        Each effect is drawn from its own posterior, whatever the others turn out to be.
        """
        explained = np.split(whiten(self.rest.factor, self.features), len(self.weights), axis=1)
        factors = [cholesky(np.eye(len(FREQUENCIES)) - each.T @ each) for each in explained]
        weights = self.weights + np.einsum("jst,djt->djs", factors, normals)
        return np.einsum("pjt,djt->dpj", sines(points) * self.roots, weights)
