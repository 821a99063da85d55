"""The global trend: a Gaussian process summarized by inducing points (FITC).

Symbols, for n design points and m inducing points:
    G_m (m, m), G_mn (m, n)   prior covariances, sigma^2 times the Gaussian correlation
    Lambda (n,)               the prior variance that the inducing points leave unexplained
    Q_m = G_m + G_mn (Lambda + Sigma_eps)^-1 G_nm
With G_m = L L' and V = L^-1 G_mn, Q_m = L (I + V D^-1 V') L', where D = Lambda + Sigma_eps.
"""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.kernel import cholesky, correlation, solve, weighted_squares, whiten

JITTER = 1e-7  # of sigma^2, on G_m: a long length scale makes it singular


@dataclass(frozen=True, eq=False)
class GlobalData:
    """Observed means at `points`, the variance of each, and the inducing points.

    Hyperparameters may carry one weight: a constant variance added to the noise, which stands
    for the local models' share and keeps the trend from chasing it.
    """

    points: Array
    values: Array
    noise: Array
    inducing: Array

    def negative_log_likelihood(self, hyper: Hyperparameters) -> tuple[float, Array]:
        """The FITC marginal likelihood, with the mean mu profiled out."""
        parts = _Factorization(self, hyper)
        residuals = self.values - parts.mean
        coefficients = parts.solve(residuals)
        value = 0.5 * (residuals @ coefficients + np.log(parts.diagonal).sum())
        value += np.log(parts.inner_factor.diagonal()).sum()

        # With C the data's covariance and W = C^-1 - aa', a derivative is half of tr(W dC).
        # Lambda cancels the diagonal of the low-rank part, so that part meets W less its diagonal.
        slope_diagonal = 1 / parts.diagonal - (parts.shrunk**2).sum(axis=0) - coefficients**2
        loadings = solve(parts.factor, parts.cross)
        by_cross = loadings * (1 / parts.diagonal - slope_diagonal)
        by_cross -= (loadings @ parts.shrunk.T) @ parts.shrunk
        by_cross -= np.outer(loadings @ coefficients, coefficients)
        by_inducing = (by_cross @ loadings.T) * parts.among_inducing
        by_cross *= parts.cross

        trace = slope_diagonal.sum()
        by_variance = 2 * by_cross.sum() - by_inducing.sum() + hyper.variance * trace
        by_theta = hyper.theta * (
            weighted_squares(by_inducing, self.inducing, self.inducing)
            - 2 * weighted_squares(by_cross, self.inducing, self.points)
        )
        return value, 0.5 * np.concatenate([[by_variance], by_theta, hyper.weights * trace])


class _Factorization:
    """The data's covariance V'V + D, in a form that solves in O(nm)."""

    def __init__(self, data: GlobalData, hyper: Hyperparameters) -> None:
        identity = np.eye(len(data.inducing))
        among = correlation(data.inducing, data.inducing, hyper.theta)
        self.among_inducing = hyper.variance * (among + JITTER * identity)
        self.cross = hyper.variance * correlation(data.inducing, data.points, hyper.theta)
        self.factor = cholesky(self.among_inducing)
        whitened = whiten(self.factor, self.cross)
        unexplained = hyper.variance - np.einsum("ij,ij->j", whitened, whitened)
        floor = 1e-3 * JITTER * hyper.variance
        self.diagonal = np.maximum(unexplained, floor) + data.noise + hyper.weights.sum()
        self.weighted = whitened / self.diagonal
        self.inner_factor = cholesky(identity + self.weighted @ whitened.T)
        self.shrunk = whiten(self.inner_factor, self.weighted)
        shares = self.solve(np.ones(len(data.points)))
        self.mean = float(shares @ data.values / shares.sum())

    def solve(self, vector: Array) -> Array:
        return vector / self.diagonal - (self.shrunk @ vector) @ self.shrunk


class GlobalGP:
    """The trend conditioned on its data. It keeps O(m^2) numbers, whatever n is."""

    def __init__(self, data: GlobalData, hyper: Hyperparameters) -> None:
        parts = _Factorization(data, hyper)
        self.inducing = data.inducing
        self.hyper = hyper
        self.mean = parts.mean
        self.factor = parts.factor
        self.inner_factor = parts.inner_factor
        inner = solve(parts.inner_factor, parts.weighted @ (data.values - parts.mean))
        self.coefficients = solve(parts.factor, parts.factor @ inner)

    def _cross(self, points: Array) -> Array:
        return self.hyper.variance * correlation(self.inducing, points, self.hyper.theta)

    def predict_mean(self, points: Array) -> Array:
        """Equation (7), which is (3) with the values at the inducing points inferred."""
        return self.mean + self.coefficients @ self._cross(points)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean (7) and variance (8)."""
        cross = self._cross(points)
        whitened = whiten(self.factor, cross)
        remaining = whiten(self.inner_factor, whitened)
        variance = self.hyper.variance - (whitened**2).sum(axis=0) + (remaining**2).sum(axis=0)
        return self.mean + self.coefficients @ cross, np.maximum(variance, 0.0)
