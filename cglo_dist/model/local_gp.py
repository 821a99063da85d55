"""An exact Gaussian process with per-point noise: a region's local model, or a baseline's.

In the paper's symbols, the covariance of the data is L_k + Sigma_eps, with L_k = tau_k^2 R(alpha).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.kernel import (
    cholesky,
    correlation,
    invert,
    solve,
    weighted_squares,
    whiten,
)

NOISE_FLOOR = 1e-10  # of the process variance: zero sample variances are common


@dataclass(frozen=True, eq=False)
class LocalData:
    """Observed means at `points`, shape (n, d), and the known variance of each, shape (n,).

    Each of `patterns`, shape (n,) or (n, n), is further noise whose weight is a hyperparameter.
    The process mean is zero, as suits residuals, unless `fit_mean` is set.
    """

    points: Array
    values: Array
    noise: Array
    patterns: Sequence[Array] = ()
    fit_mean: bool = False

    def covariances(self, hyper: Hyperparameters) -> tuple[Array, Array]:
        """Of the process alone, and of the observations."""
        process = correlation(self.points, self.points, hyper.theta)
        process *= hyper.variance
        observed = process.copy()
        diagonal = self.noise + NOISE_FLOOR * hyper.variance
        for weight, pattern in zip(hyper.weights, self.patterns, strict=True):
            if pattern.ndim == 1:
                diagonal = diagonal + weight * pattern
            else:
                observed += weight * pattern
        observed.flat[:: len(observed) + 1] += diagonal
        return process, observed

    def mean(self, factor: Array) -> float:
        """The generalized least-squares mean, which maximizes the likelihood."""
        if not (self.fit_mean and len(factor)):
            return 0.0
        shares = solve(factor, np.ones(len(factor)))
        return float(shares @ self.values / shares.sum())

    def negative_log_likelihood(self, hyper: Hyperparameters) -> tuple[float, Array]:
        process, observed = self.covariances(hyper)
        factor = cholesky(observed)
        residuals = self.values - self.mean(factor)
        coefficients = solve(factor, residuals)
        value = 0.5 * residuals @ coefficients + np.log(factor.diagonal()).sum()

        # Every derivative is half the sum of this matrix times the covariance's derivative.
        slope = invert(factor) - np.outer(coefficients, coefficients)
        by_weight = [
            np.vdot(slope.diagonal() if pattern.ndim == 1 else slope, pattern)
            for pattern in self.patterns
        ]
        by_variance = np.vdot(slope, process) + NOISE_FLOOR * hyper.variance * slope.trace()

        process *= slope
        by_theta = -hyper.theta * weighted_squares(process, self.points, self.points)
        gradient = 0.5 * np.concatenate([[by_variance], by_theta, hyper.weights * by_weight])
        return value, gradient


class LocalGP:
    """The process conditioned on its data. With no data it is the prior."""

    def __init__(self, data: LocalData, hyper: Hyperparameters) -> None:
        self.points = data.points
        self.hyper = hyper
        self.factor = cholesky(data.covariances(hyper)[1]) if len(data.points) else np.empty((0, 0))
        self.mean = data.mean(self.factor)
        self.coefficients = solve(self.factor, data.values - self.mean)

    def prior_covariance(self, a: Array, b: Array) -> Array:
        return self.hyper.variance * correlation(a, b, self.hyper.theta)

    def predict_mean(self, points: Array) -> Array:
        """Equations (4) and (9)."""
        return self.mean + self.coefficients @ self.prior_covariance(self.points, points)

    def project(self, points: Array) -> tuple[Array, Array]:
        """The mean, and columns V such that the posterior covariance is the prior's less V'V."""
        cross = self.prior_covariance(self.points, points)
        return self.mean + self.coefficients @ cross, whiten(self.factor, cross)

    def variance_from(self, projection: Array) -> Array:
        """Equation (10), from the columns that `project` gave."""
        explained = np.einsum("ij,ij->j", projection, projection)
        return np.maximum(self.hyper.variance - explained, 0.0)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and variance of the process, without noise."""
        mean, projection = self.project(points)
        return mean, self.variance_from(projection)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each observation less its prediction from the others, and that error's variance."""
        if not len(self.points):
            return np.empty(0), np.empty(0)
        variances = 1.0 / invert(self.factor).diagonal()
        return self.coefficients * variances, variances
