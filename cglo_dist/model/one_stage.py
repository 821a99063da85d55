"""The one-stage AGLGP predictor, equations (5) and (6).

The data's covariance is V'V + B: the inducing points' low-rank part, and a block per region,
B_k = Lambda + L_k + Sigma_eps. Woodbury's identity keeps every solve within a block or m by m.
"""

from collections.abc import Sequence

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.global_gp import GlobalGP
from cglo_dist.model.kernel import cholesky, correlation, whiten
from cglo_dist.model.local_gp import LocalData, LocalGP


class OneStagePredictor:
    """Conditions the global and local processes together, at given hyperparameters.

    `data[k]` holds region k's observations themselves, not residuals.
    """

    def __init__(
        self, trend: GlobalGP, data: Sequence[LocalData], hypers: Sequence[Hyperparameters]
    ) -> None:
        self.trend = trend
        self.blocks: list[LocalGP] = []
        self.loadings: list[Array] = []  # B_k^(-1/2) V_k', shape (points in k, m)
        self.residuals: list[Array] = []  # B_k^(-1/2) (Y_k - mu)
        for local, hyper in zip(data, hypers, strict=True):
            features = self._features(local.points)
            unexplained = np.maximum(trend.hyper.variance - (features**2).sum(axis=0), 0.0)
            noise = local.noise + unexplained
            block = LocalGP(LocalData(local.points, local.values, noise, local.patterns), hyper)
            self.blocks.append(block)
            self.loadings.append(whiten(block.factor, features.T))
            self.residuals.append(whiten(block.factor, local.values - trend.mean))
        stacked = np.vstack(self.loadings)
        self.inner_factor = cholesky(np.eye(len(trend.inducing)) + stacked.T @ stacked)
        self.summary = whiten(self.inner_factor, stacked.T @ np.concatenate(self.residuals))

    def _features(self, points: Array) -> Array:
        hyper = self.trend.hyper
        cross = hyper.variance * correlation(self.trend.inducing, points, hyper.theta)
        return whiten(self.trend.factor, cross)

    def predict(self, points: Array, labels: Indices) -> tuple[Array, Array]:
        """The mean (5) and variance (6) at points whose regions are `labels`."""
        mean, variance = np.empty(len(points)), np.empty(len(points))
        for region in np.unique(labels):
            inside, block = labels == region, self.blocks[region]
            features = self._features(points[inside])
            projection = block.project(points[inside])[1]
            shared = whiten(self.inner_factor, features - self.loadings[region].T @ projection)
            mean[inside] = self.residuals[region] @ projection + self.summary @ shared
            variance[inside] = block.variance_from(projection)
            variance[inside] += (shared**2 - features**2).sum(axis=0)
        return self.trend.mean + mean, np.maximum(self.trend.hyper.variance + variance, 0.0)
