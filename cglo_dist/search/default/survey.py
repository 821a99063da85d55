"""Points that are chosen from the data alone, where a smooth model would mislead."""

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.kernel import squared_distances
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.samples import Samples

LATEST = 3000  # points that are looked at
FLOOR_TIES = 6  # replications at the lowest value seen, from which it counts as a floor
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


def point_on_a_floor(samples: Samples, hoped: float) -> int | None:
    """The safest point of a floor, such as that of max(0, shortage), if `hoped` lies below one.

    A smooth model overshoots at a floor's edge, which is where the floor is least sure. So this is
    the point that has only given the lowest value, and is furthest from any that has not.
    """
    points = samples.eligible()[-LATEST:]
    rows = samples.rows[points]
    on_floor = rows["mean"][:, 0] == samples.least[0]
    if hoped >= samples.least[0] or rows["count"][on_floor].sum() < FLOOR_TIES:
        return None
    if samples.is_coin(0) or len(samples.lows):  # a tie may then be luck, or miss a limit
        sure = on_floor & (rows["count"] >= FLOOR_TIES)
        return int(points[np.argmax(rows["count"] * sure)]) if sure.any() else None
    gaps = squared_distances(rows["unit"][on_floor], rows["unit"][~on_floor])
    return int(points[on_floor][gaps.min(axis=1, initial=np.inf).argmax()])
