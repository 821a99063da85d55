"""Noise, modelled across points: a few replications estimate one point's variance badly."""

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.kernel import squared_distances

WANTED_FREEDOM = 48  # degrees of freedom behind each estimate: an error of about 20%
FEWEST_NEIGHBOURS = 8
SHOCK = 100.0  # times the usual variance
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


def shock_variance(points: Array, means: Array, squares: Array, counts: Indices) -> float:
    """The variance of one replication that is due to rare shocks, pooled over all the points.

    Most neighbourhoods have seen none, and would pass for quiet. A lone shock moves a mean by one
    standard error and leaves the rest like the neighbours, which tells it from a noisy place.
    """
    informed = np.flatnonzero(counts > 1)
    if len(informed) <= FEWEST_NEIGHBOURS:
        return 0.0
    means, counts = means[informed], counts[informed]
    variances = squares[informed] / (counts - 1)
    if not len(wild := np.flatnonzero(variances > SHOCK * np.median(variances))):
        return 0.0
    distances = squared_distances(points[informed[wild]], points[informed])
    near = np.argsort(distances, axis=1)[:, 1:FEWEST_NEIGHBOURS]
    shifts = np.abs(means[wild] - np.median(means[near], axis=1))
    errors = np.sqrt(variances[wild] / counts[wild])
    lone = (variances[wild] > SHOCK * np.median(variances[near], axis=1)) & (shifts < 1.5 * errors)
    return float(squares[informed[wild[lone]]].sum() / (counts - 1).sum())


def unshared_fraction(contrasts: Array, blocks: Indices) -> float | None:
    """The share of the noise variance that common random numbers do not cancel.

    Points of one block ran on the same streams, and a contrast is the difference of a point's
    first two replications (NaN if it has fewer). Noise that is common gives equal contrasts.
    The estimate leans towards 1, and is None if the contrasts are too few to tell.
    """
    known = np.isfinite(contrasts)
    contrasts = contrasts[known]
    _, groups, sizes = np.unique(blocks[known], return_inverse=True, return_counts=True)
    freedom = len(contrasts) - len(sizes)
    if freedom < 3 or not contrasts.any():
        return None
    within = contrasts - (np.bincount(groups, contrasts) / sizes)[groups]
    fraction = (within @ within / freedom) / np.mean(contrasts[sizes[groups] > 1] ** 2 + 1e-300)
    return min(float(fraction * np.exp(3.0 / np.sqrt(freedom))), 1.0)


def shared_pattern(blocks: Indices, shared: Indices, counts: Indices) -> Array:
    """Covariance of the points' means if a stream gave every point the same unit noise.

    Point i has `counts[i]` replications, of which the first `shared[i]` ran on its block's streams.
    """
    overlap = (blocks[:, None] == blocks) * np.minimum(shared[:, None], shared)
    np.fill_diagonal(overlap, counts)
    return overlap / np.outer(counts, counts)
