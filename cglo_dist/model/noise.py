"""Noise, modelled across points: a few replications estimate one point's variance badly."""

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.kernel import squared_distances

WANTED_FREEDOM = 48  # degrees of freedom behind each estimate: an error of about 20%
FEWEST_NEIGHBOURS = 8
FLOOR = 0.2  # of the typical variance: a run of equal values is seldom proof of no noise


def pooled_variances(points: Array, squares: Array, freedom: Indices, otherwise: float) -> Array:
    """The variance of one replication at each point, pooled over its nearest neighbours.

    `squares` are sums of squared deviations from each point's mean, with `freedom` degrees of
    freedom. If they show no noise at all, every point gets `otherwise`.
    """
    informed = np.flatnonzero(freedom > 0)
    if not squares.any():
        return np.full(len(points), 0.0 if freedom.sum() >= WANTED_FREEDOM else otherwise)
    squares, freedom = squares[informed], freedom[informed]
    neighbours = max(int(WANTED_FREEDOM / np.median(freedom)), FEWEST_NEIGHBOURS)
    if neighbours >= len(informed):
        return np.full(len(points), squares.sum() / freedom.sum())
    distances = squared_distances(points, points[informed])
    # With skewed noise a point's variance goes with its mean, and would bias its weight.
    distances[informed, np.arange(len(informed))] = np.inf
    reach = np.partition(distances, neighbours - 1, axis=1)[:, neighbours - 1 : neighbours]
    near = (distances <= reach).astype(float)
    pooled = near @ squares / (near @ freedom)
    return np.maximum(pooled, FLOOR * np.median(pooled[pooled > 0]) if pooled.any() else otherwise)


def shared_pattern(blocks: Indices, shared: Indices, counts: Indices) -> Array:
    """Covariance of the points' means if a stream gave every point the same unit noise.

    Point i has `counts[i]` replications, of which the first `shared[i]` ran on its block's streams.
    """
    overlap = (blocks[:, None] == blocks) * np.minimum(shared[:, None], shared)
    np.fill_diagonal(overlap, counts)
    return overlap / np.outer(counts, counts)
