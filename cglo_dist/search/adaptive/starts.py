"""Where to start a new trust region: at a good point with no better one nearby."""

from collections.abc import Collection

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.kernel import squared_distances
from cglo_dist.search.adaptive.knobs import K
from cglo_dist.search.samples import Samples

MOST_CONSIDERED = 60
MOST_COMPARED = 3000


def fresh_start(
    samples: Samples, surveyed: Indices, noise: float, tried: Collection[int], paths: Array
) -> tuple[int, float] | None:
    """The best surveyed point that seems to lie in a basin of its own, and a radius for it.

    As in multi-level single linkage, a point is passed over if a better one is among its
    neighbours, and so is one beside `paths`, where earlier trust regions have been.
    """
    surveyed = surveyed[samples.rows["count"][surveyed] > 0]
    if not len(surveyed):
        return None
    scores = samples.scores(surveyed)
    values = scores.values + K.start_sd * np.sqrt(noise / scores.counts)
    order = np.argsort(values, kind="stable")[:MOST_COMPARED]
    units, dimensions = samples.units[surveyed[order]], samples.units.shape[1]
    considered = max(min(MOST_CONSIDERED + 3 * len(tried), len(order) // 3), 1)
    distances = squared_distances(units[:considered], units)
    neighbours = min(int(K.neigh * (2 + dimensions)), len(order) - 1)
    reach = np.partition(distances, neighbours, axis=1)[:, neighbours]
    # Where the survey has crowded, its neighbours are too close to stand for a basin.
    usual = dimensions / 12 * (neighbours / len(surveyed)) ** (2 / dimensions)
    reach = np.maximum(reach, K.usual * usual)
    rivalled = np.tril(distances <= reach[:, None], -1).any(axis=1)
    if len(paths):
        rivalled |= squared_distances(units[:considered], paths).min(axis=1) <= K.path * reach
    for rank in np.flatnonzero(~rivalled):
        if (point := int(surveyed[order[rank]])) not in tried:
            return point, float(np.clip(K.start_r * np.sqrt(reach[rank] / dimensions), 1e-3, 0.3))
    return None
