"""A Gaussian process plus a random quadratic: the shape of a smooth response near its minimum.

The Gaussian correlation alone imitates a bowl only with a huge variance, which the likelihood
resists. With offsets u from a centre, scaled so that |u| is about 1, the quadratic's covariance is

    d + u.v + (u.v)^2 + d |u|^2 |v|^2

for its level, slope, curvature, and a curvature that all directions share.
"""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.local_gp import LocalData, LocalGP


@dataclass(frozen=True, eq=False)
class Bowl:
    """u = (x - centre) * scales."""

    centre: Array
    scales: Array

    @classmethod
    def around(cls, centre: Array, lengths: Array, points: Array) -> "Bowl":
        size = np.sqrt(np.median((((points - centre) / lengths) ** 2).sum(axis=1))) or 1.0
        return cls(centre, 1.0 / (lengths * size))

    def offsets(self, points: Array) -> Array:
        return (points - self.centre) * self.scales

    def covariance(self, a: Array, b: Array) -> Array:
        u, v, dimensions = self.offsets(a), self.offsets(b), len(self.centre)
        dots = u @ v.T
        dots *= dots + 1.0
        dots += np.multiply.outer(dimensions * (u**2).sum(axis=1), (v**2).sum(axis=1))
        return np.add(dots, dimensions, out=dots)


class BowlGP(LocalGP):
    """The last of the data's patterns is the bowl's covariance, and counts as signal."""

    def __init__(self, data: LocalData, hyper: Hyperparameters, bowl: Bowl) -> None:
        super().__init__(data, hyper)
        self.bowl, self.weight, self.dimensions = bowl, hyper.weights[-1], len(bowl.centre)
        # The quadratic's posterior mean is level + slope.u + u'Au.
        u, shares = bowl.offsets(data.points), self.weight * self.coefficients
        self.level, self.slope = self.dimensions * shares.sum(), shares @ u
        shared = self.dimensions * shares @ (u**2).sum(axis=1)
        self.curvature = (u.T * shares) @ u + shared * np.eye(self.dimensions)

    def prior_covariance(self, a: Array, b: Array) -> Array:
        return super().prior_covariance(a, b) + self.weight * self.bowl.covariance(a, b)

    def prior_variance(self, points: Array) -> Array:
        squares = (self.bowl.offsets(points) ** 2).sum(axis=1)
        quadratic = self.dimensions + squares + (1 + self.dimensions) * squares**2
        return super().prior_variance(points) + self.weight * quadratic

    def prior_slopes(self, at: Array, points: Array) -> Array:
        u, v = self.bowl.offsets(at), self.bowl.offsets(points)
        slopes = v * (1 + 2 * v @ u)[:, None] + 2 * self.dimensions * np.outer((v**2).sum(1), u)
        return super().prior_slopes(at, points) + self.weight * slopes * self.bowl.scales

    def prior_gradient_covariance(self, at: Array) -> Array:
        u, scales = self.bowl.offsets(at), self.bowl.scales
        own = (1 + 2 * u @ u) * np.eye(len(u)) + (2 + 4 * self.dimensions) * np.outer(u, u)
        return super().prior_gradient_covariance(at) + self.weight * own * np.outer(scales, scales)

    def mean_and_gradient(self, at: Array) -> tuple[float, Array]:
        mean, gradient = super().mean_and_gradient(at)
        u = self.bowl.offsets(at)
        bent = self.curvature @ u
        mean += self.level + (self.slope + bent) @ u
        return mean, gradient + (self.slope + 2 * bent) * self.bowl.scales

    def hessian(self, at: Array) -> Array:
        scales = self.bowl.scales
        return super().hessian(at) + 2 * self.curvature * np.outer(scales, scales)
