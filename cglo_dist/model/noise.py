"""The noise that points have in common when they share random streams."""

import numpy as np

from cglo_dist.arrays import Array, Indices


def shared_pattern(blocks: Indices, shared: Indices, counts: Indices) -> Array:
    """Covariance of the points' means if a stream gave every point the same unit noise.

    Point i has `counts[i]` replications, of which the first `shared[i]` ran on its block's streams.
    """
    overlap = (blocks[:, None] == blocks) * np.minimum(shared[:, None], shared)
    np.fill_diagonal(overlap, counts)
    return overlap / np.outer(counts, counts)
