"""Where a model is no guide: the widest gaps, and good points that no region explains."""

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.kernel import squared_distances
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.samples import Samples

LATEST = 3000  # points that are looked at
MOST_STARTS = 150  # that are tried at a time


def widest_gaps(ledger: Ledger, count: int) -> list[Array]:
    """Up to `count` points far from all others. The walls, which are far from most, count less."""
    space, samples = ledger.space, ledger.samples
    units = space.draw(30 + 4 * count, ledger.rng)
    gaps = squared_distances(units, samples.units[-LATEST:]).min(axis=1)
    walls = np.minimum(units, 1 - units)[:, space.ordered].min(axis=1, initial=1)
    gaps = np.minimum(gaps, 8 * space.dimensions * walls**2 + gaps / 3)
    gaps *= 0.01 + ledger.failure_map.sound(units)
    open_, found = np.ones(len(units), dtype=bool), list[Array]()
    while len(found) < count and (row := ledger.best_allowed(units, gaps, open_)) is not None:
        open_[row] = False
        found.append(units[row].copy())
        gaps = np.minimum(gaps, ((units - units[row]) ** 2).sum(axis=1))
    return found


def _radii(centres: Array, units: Array, neighbours: int) -> Array:
    """Squared, to so many neighbours besides the centre itself."""
    place = min(neighbours, len(units) - 1)
    return np.partition(squared_distances(centres, units), place, axis=1)[:, place]


def isolated_start(samples: Samples, taken: Array, neighbours: int) -> Array | None:
    """The best surveyed point with no better one, and nothing `taken`, among its neighbours.

    A model takes the foot of a narrow well for a poor place, but it is a local minimum of the data.
    """
    points = np.flatnonzero(samples.valued)[-LATEST:]
    scores, units = samples.scores(points), samples.units[points]
    values = scores.values + np.sqrt(scores.pooled_variance / 2 / scores.counts)
    surveyed = samples.rows["region"][points] < 0
    better_half = np.argsort(values, kind="stable")[: len(values) // 2]
    tried = better_half[surveyed[better_half]][:MOST_STARTS]
    if not len(tried):
        return None
    squares = squared_distances(units[tried], units)
    # Where the global model's picks crowd, a lucky one would pass for a new basin.
    spread_out = units[surveyed][:: 1 + surveyed.sum() // MOST_STARTS]
    usual = np.quantile(_radii(spread_out, units[surveyed], neighbours), 0.6)
    radii = np.maximum(_radii(units[tried], units[surveyed], neighbours), usual / 2)
    beaten = np.where(values < values[tried, None], squares, np.inf).min(axis=1)
    beaten = np.minimum(beaten, squared_distances(units[tried], taken).min(axis=1, initial=np.inf))
    isolated = tried[beaten > radii]
    return units[isolated[0]] if len(isolated) else None
