"""The bounds and priors under which the global and local models are fitted.

They assume points in the unit cube and outputs of about unit spread.
"""

from collections.abc import Sequence

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.global_gp import GlobalData
from cglo_dist.model.local_gp import LocalData

# Left free, the trend's length scale shrinks until it chases the peaks, and alpha >= theta then
# squeezes the local models.
LARGEST_TREND_THETA = 10.0
NUGGET = Range(1e-8, 10.0, 1e-2, 4.0)


def trend_estimation(data: GlobalData, previous: Hyperparameters | None = None) -> Estimation:
    """The first stage, in which the local models' variance counts as noise."""
    typical = 3.0 / data.points.shape[1]
    return Estimation(
        data,
        variance=Range(1e-4, 1e3, 1.0, 2.0),
        theta=Range(1e-3, LARGEST_TREND_THETA, typical, 1.5),
        weights=[Range(1e-6, 10.0, 0.2, 3.0)],
        starts=[previous] if previous else [],
        evaluations=20,
    )


def typical_theta(points: Array, least: Array) -> Array:
    """Length scales of a few times the spacing of the points: the shortest they could show."""
    count, dimensions = points.shape
    if count < 2:
        return np.maximum(least, 3.0 / dimensions)
    spread = max(float(points.var(axis=0).sum()), 1e-12)
    return np.maximum(least, 0.25 * count ** (1.0 / dimensions) / spread)


def residual_estimation(
    data: LocalData,
    trend: Hyperparameters,
    weights: Sequence[Range],
    previous: Hyperparameters | None = None,
) -> Estimation:
    """The second stage, for one region's residuals, under the constraint alpha >= theta."""
    typical = typical_theta(data.points, trend.theta)
    size = float(np.mean(data.values**2)) if len(data.values) else float(trend.weights.sum())
    return Estimation(
        data,
        variance=Range(1e-8, 1e3, max(size, 1e-6), 2.0),
        theta=Range(trend.theta, 100.0 * typical, typical, 1.5),
        weights=weights,
        starts=[previous] if previous else [],
        evaluations=20,
    )
