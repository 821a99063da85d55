"""Where to start a new trust region: at a good point with no better one nearby."""

from collections.abc import Collection

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.model.kernel import squared_distances
from cglo_dist.search.adaptive.knobs import K
from cglo_dist.search.samples import Samples

MOST_CONSIDERED = 150
MOST_COMPARED = 3000


def fresh_start(
    samples: Samples,
    surveyed: Indices,
    covered: Mask,
    noise: float,
    tried: Collection[int],
    paths: Array,
) -> tuple[int, float] | None:
    """The best point that seems to lie in a basin of its own, and a radius for it.

    As in multi-level single linkage, a point is passed over if a better one is among its
    neighbours, and so is one beside `paths`, where earlier trust regions have been.
    """
    points = np.flatnonzero(samples.rows["count"] > 0)
    scores, dimensions = samples.scores(points), samples.units.shape[1]
    values = scores.values + K.start_sd * np.sqrt(noise / scores.counts)
    ranked = points[np.argsort(values, kind="stable")]
    ranks = np.flatnonzero(~covered[ranked] & ~np.isin(ranked, list(tried)))
    ranks = ranks[: min(MOST_CONSIDERED, int(K.consider * len(ranks)) + 1)]
    if not len(ranks):
        return None
    units = samples.units[ranked[ranks]]
    rivals = np.unique(np.linspace(0, ranks[-1], min(ranks[-1] + 1, MOST_COMPARED)).astype(int))
    distances = squared_distances(units, samples.units[ranked[rivals]])
    gaps = np.where(rivals < ranks[:, None], distances, np.inf).min(axis=1)
    if len(paths):
        gaps = np.minimum(gaps, squared_distances(units, paths).min(axis=1) / K.path)

    # The squared distance within which an even survey would have a point's nearest few.
    neighbours = K.neigh * (2 + dimensions)
    reach = dimensions / 12 * min(neighbours / max(len(surveyed), 1), 1.0) ** (2 / dimensions)
    isolation = np.minimum(gaps / reach, K.nb_decay)
    best = int(np.argmax(isolation))
    if isolation[best] < 0.1:
        return None
    radius = K.start_r * np.sqrt(min(reach, gaps[best]) / dimensions)
    return int(ranked[ranks[best]]), float(np.clip(radius, 1e-3, 0.3))
