"""Where to open a new trust region. Each rule gives a point and a radius, or None."""

from typing import TypeAlias

import numpy as np

from cglo_dist.model.kernel import squared_distances
from cglo_dist.search.adaptive.basins import Basins
from cglo_dist.search.adaptive.finalists import surest_point
from cglo_dist.search.adaptive.survey import Survey
from cglo_dist.search.adaptive.trust_region import SAME_BASIN, TrustRegion

Start: TypeAlias = tuple[int, float]

LARGEST_START = 0.3
MOST_CONSIDERED = 150
MOST_COMPARED = 3000
ISOLATED = 0.8  # of the usual squared distance to the neighbours: further is no better


def overlooked_start(basins: Basins, leader: TrustRegion, noise: float) -> Start | None:
    """A point that clearly beats the leader, though the smooth models make little of it."""
    samples, space = basins.ledger.samples, basins.ledger.space
    point, better = surest_point(samples, leader, noise)
    if not better or leader.descending >= 0.5 or point in basins.starts:
        return None
    gaps = np.sort(((samples.units - samples.units[point]) ** 2).mean(axis=1))
    return point, 0.7 * float(np.sqrt(gaps[: 2 + space.free][-1]))


def surveyed_start(basins: Basins, leader: TrustRegion, survey: Survey) -> Start | None:
    """A region's best point that rivals the leader, and that no trust region accounts for."""
    best, standing = leader.belief, basins.standing()

    def accounts_for(basin: TrustRegion, point: int, hope: float) -> bool:
        allowance = 2 * (basin.belief.deviation + best.deviation)
        agrees = basin is leader or basin.belief.value < hope + allowance
        return agrees and bool(
            basin.ball.distances(basins.ledger.samples.units[point]) < SAME_BASIN
        )

    rivals = [find for find in survey.finds.values() if find.hope <= best.value + best.deviation]
    for find in sorted(rivals, key=lambda find: find.hope):
        tried = find.point in basins.starts or not basins.ledger.samples.rows["count"][find.point]
        if not tried and not any(accounts_for(b, find.point, find.hope) for b in standing):
            return find.point, min(0.7 * find.length, LARGEST_START)
    return None


def isolated_start(basins: Basins, survey: Survey, surveyed: int, noise: float) -> Start | None:
    """The best point with no better one among its neighbours (multi-level single linkage).

    It may lie on the flank of a narrow basin, whose depth no model can guess. `surveyed` counts
    the points that are spread over the space, and so sets what counts as a neighbour.
    """
    samples, dimensions = basins.ledger.samples, basins.ledger.space.dimensions
    points = np.flatnonzero(samples.rows["count"] > 0)
    scores = samples.scores(points)
    ranked = points[np.argsort(scores.values + 0.5 * np.sqrt(noise / scores.counts), kind="stable")]
    units, untried = samples.units[ranked], ~np.isin(ranked, list(basins.starts))
    for basin in basins.standing():
        if not basin.rough:
            untried &= basin.ball.distances(units) >= SAME_BASIN
    ranks = np.flatnonzero(untried)[: min(MOST_CONSIDERED, int(0.4 * untried.sum()) + 1)]
    if not len(ranks):
        return None

    better = np.arange(0, ranks[-1] + 1, 1 + ranks[-1] // MOST_COMPARED)
    distances = squared_distances(units[ranks], units[better])
    gaps = np.where(better < ranks[:, None], distances, np.inf).min(axis=1)
    if len(basins.footprints):
        gaps = np.minimum(gaps, 2 * squared_distances(units[ranks], basins.footprints).min(axis=1))
    # The squared distance within which an even survey has a point's nearest few.
    usual = dimensions / 12 * min((2 + dimensions) / max(surveyed, 1), 1.0) ** (2 / dimensions)
    best = int(np.argmax(np.minimum(gaps / usual, ISOLATED)))
    if gaps[best] < 0.1 * usual:
        return None
    point = int(ranked[ranks[best]])
    radius = min(0.8 * float(np.sqrt(min(usual, gaps[best]) / dimensions)), LARGEST_START)
    if basins.starts and (find := survey.finds.get(int(samples.rows["region"][point]))):
        radius = min(radius, find.length)
    return point, radius
