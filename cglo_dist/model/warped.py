"""A Gaussian process on compressed values, where the likelihood decides how much to compress.

Positive values y become c log(1 + y / c). A large c changes nothing, which suits a quadratic
bowl. A small c tames the steep walls and blow-ups that would otherwise distort a valley's floor.
"""

from dataclasses import dataclass, replace

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.local_gp import LocalData


def compress(values: Array, knee: float) -> tuple[Array, Array]:
    """The compressed values, and the slope of the compression at each."""
    above = np.maximum(values, 0.0) / knee
    return np.minimum(values, 0.0) + knee * np.log1p(above), 1.0 / (1.0 + above)


def expand(values: Array, knee: float) -> Array:
    """The inverse of `compress`."""
    return np.minimum(values, 0.0) + knee * np.expm1(np.clip(values / knee, 0.0, 200.0))


@dataclass(frozen=True, eq=False)
class WarpedData:
    """Values, the variance of each, and further patterns of covariance in the compressed values.

    The hyperparameters' weights are a nugget, a factor on `noise`, one per pattern, and the
    knee c. Only `noise` is rescaled by the compression's slope. Noise that points share is not:
    its loadings would then follow the values, and could explain the signal away.
    """

    points: Array
    values: Array
    noise: Array
    patterns: tuple[Array, ...]

    def compressed(self, hyper: Hyperparameters) -> tuple[LocalData, Hyperparameters]:
        """The data and hyperparameters of the ordinary process."""
        values, slopes = compress(self.values, hyper.weights[-1])
        patterns = [np.ones(len(values)), self.noise * slopes**2, *self.patterns]
        data = LocalData(self.points, values, np.zeros(len(values)), patterns, fit_mean=True)
        return data, replace(hyper, weights=hyper.weights[:-1])

    def negative_log_likelihood(self, hyper: Hyperparameters) -> tuple[float, Array]:
        """Of the original values, so with the compression's Jacobian."""
        data, plain = self.compressed(hyper)
        value, gradient, by_values, by_covariance = data.likelihood_and_slopes(plain)
        slopes = compress(self.values, hyper.weights[-1])[1]
        # In log c, a value moves by w - slope y, and the log of its slope by 1 - slope.
        by_log_slope = plain.weights[1] * by_covariance.diagonal() * data.patterns[1] - 1.0
        by_knee = by_values @ (data.values - slopes * self.values) + by_log_slope @ (1.0 - slopes)
        return value - np.log(slopes).sum(), np.append(gradient, by_knee)
