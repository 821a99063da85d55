"""What a `Responses` process predicts, given its data and its hyperparameters."""

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.kernel import cholesky, invert, solve, squared_distances, whiten
from cglo_dist.model.response import CONSTANT, Placed, Responses, Weights, compress, expand, matern


class ResponseGP:
    """The process conditioned on its data. It predicts compressed values in its frame."""

    def __init__(self, data: Responses, hyper: Hyperparameters) -> None:
        self.data, self.frame, self.hyper = data, data.frame, hyper
        self.weights = weights = Weights(*hyper.weights.tolist())
        values, slopes = data.compressed(weights.knee)
        self.factor = cholesky(data.covariance(hyper, slopes)[0])
        self.coefficients = solve(self.factor, values)
        self.embedded = self.embed(data.points)
        self._slope = self.embedded[2].T @ self.coefficients
        self._curvature = (
            weights.cross * (self.embedded[0].T * self.coefficients) @ self.embedded[0]
        )

    def embed(self, points: Array) -> tuple[Array, Array, Array]:
        """What the prior needs of some points: u, u in length scales, and weighted features."""
        placed, weights = Placed(points, self.frame), self.weights
        roots = np.sqrt([weights.bowl, weights.axes, weights.curves])
        features = np.hstack(
            [root * each for root, each in zip(roots, placed.features, strict=True)]
        )
        return placed.u, placed.u * np.sqrt(self.hyper.theta), features

    def prior(self, a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
        """The covariance between two sets of embedded points."""
        detail = self.hyper.variance * matern(squared_distances(a[1], b[1]))[0]
        return CONSTANT + detail + a[2] @ b[2].T + self.weights.cross * (a[0] @ b[0].T) ** 2

    def mean(self, points: Array) -> Array:
        u, scaled, features = self.embed(points)
        detail = matern(squared_distances(scaled, self.embedded[1]))[0] @ self.coefficients
        smooth = features @ self._slope + ((u @ self._curvature) * u).sum(axis=1)
        return CONSTANT * self.coefficients.sum() + self.hyper.variance * detail + smooth

    def noise(self, means: Array) -> Array:
        """The variance of one replication that no other point shares, at these predicted means."""
        slopes = np.exp(-np.clip(means / self.weights.knee, 0.0, 100.0))
        return self.weights.even * slopes**2 + self.weights.growing

    def compress(self, value: float) -> float:
        framed = np.array((value - self.frame.origin) / self.frame.spread)
        return float(compress(framed, self.weights.knee)[0])

    def in_units(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """Predicted means and their deviations, in the output's own units."""
        values = expand(means, self.weights.knee)
        deviations = np.sqrt(variances) / compress(values, self.weights.knee)[1]
        return self.frame.origin + self.frame.spread * values, self.frame.spread * deviations

    def scatter(self) -> float:
        """The root sum of squares of the residuals where means are good, in the output's units."""
        means = self.mean(self.data.points)
        residuals = self.data.means - self.in_units(means, np.zeros(len(means)))[0]
        return float(np.linalg.norm(residuals[means <= np.quantile(means, 0.6)]))

    def degrees_of_freedom(self) -> float:
        """How many of the data's dimensions go to the response, and not to noise."""
        signal = self.prior(self.embedded, self.embedded) + self.weights.nugget * np.eye(
            len(self.factor)
        )
        return float(np.vdot(signal, invert(self.factor)))


class Lookahead:
    """The joint posterior at fixed points, as observations are promised at some of them.

    A promise leaves the means alone and shrinks the variances nearby, which keeps the points of
    a round, and those still being simulated, apart.
    """

    def __init__(self, model: ResponseGP, points: Array) -> None:
        self.model, self._points = model, model.embed(points)
        cross = model.prior(model.embedded, self._points)
        self.means = model.coefficients @ cross
        self._explained = whiten(model.factor, cross)
        u, _, features = self._points
        prior = CONSTANT + model.hyper.variance + (features**2).sum(axis=1)
        prior += model.weights.cross * (u**2).sum(axis=1) ** 2
        self._floor = 1e-14 * prior
        self.variances = np.maximum(prior - (self._explained**2).sum(axis=0), self._floor)

    def covariances(self, rows: Indices) -> Array:
        """Between the points with these indices and all the points."""
        prior = self.model.prior(tuple(part[rows] for part in self._points), self._points)
        return prior - self._explained[:, rows].T @ self._explained

    def promise(self, rows: Indices, noise: Array) -> None:
        covariances = self.covariances(rows)
        observed = covariances[:, rows] + np.diag(noise + 100 * self._floor[rows])
        lessons = whiten(cholesky(observed), covariances)
        self._explained = np.vstack([self._explained, lessons])
        self.variances = np.maximum(self.variances - (lessons**2).sum(axis=0), self._floor)
