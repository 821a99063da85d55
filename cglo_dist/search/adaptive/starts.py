"""Where to open a new trust region. Each rule gives a point and a radius, or None."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.kernel import squared_distances
from cglo_dist.search.adaptive.adaptation import VISIBLE
from cglo_dist.search.adaptive.basins import Basins
from cglo_dist.search.adaptive.finalists import surest_point
from cglo_dist.search.adaptive.survey import Find, Survey
from cglo_dist.search.adaptive.trust_region import SAME_BASIN, TrustRegion
from cglo_dist.search.samples import Samples

Start: TypeAlias = tuple[int, float]

LARGEST_START = 0.3
MOST_HANDED_OVER = 5
MOST_CONSIDERED = 150
MOST_COMPARED = 3000
ISOLATED = 0.8  # of the usual squared distance to the neighbours: further is no better


def _start_at(find: Find) -> Start:
    return find.point, min(0.7 * find.length, LARGEST_START)


def _is_within(basins: Iterable[TrustRegion], unit: Array) -> bool:
    return any(basin.ball.distances(unit) < SAME_BASIN for basin in basins)


def _widened(start: Start, samples: Samples, noise: float) -> Start:
    """Double the radius until the points just outside it are visibly worse than those inside.

    Among dense and noisy points the survey's length scale is far shorter than a smooth basin.
    """
    (point, radius), points = start, np.flatnonzero(samples.rows["count"] > 0)
    distances = np.sqrt(((samples.units[points] - samples.units[point]) ** 2).mean(axis=1))
    scores = samples.scores(points)
    while radius < LARGEST_START:
        inside, beyond = distances < radius, (distances >= radius) & (distances < 2 * radius)
        counts = np.array([scores.counts[part].sum() for part in (inside, beyond)])
        if not counts.all():
            break
        means = [(scores.values * scores.counts)[part].sum() for part in (inside, beyond)] / counts
        if means[1] - means[0] >= np.sqrt(noise * min(VISIBLE**2 * (1 / counts).sum(), 1.0)):
            break
        radius = min(2 * radius, LARGEST_START)
    return point, radius


def handed_over(basins: Basins, survey: Survey, noise: float) -> Iterator[Start]:
    """When the survey has worked alone: each find that rivals its best and has no trust region.

    Open each before taking the next, since a basin may lie in several regions.
    """
    finds, samples = survey.simulated_finds(), basins.ledger.samples
    units = samples.units
    bar = min((find.fear for find in finds), default=np.inf)
    free = (f for f in finds if f.hope <= bar and not _is_within(basins.live, units[f.point]))
    return (_widened(_start_at(find), samples, noise) for find in islice(free, MOST_HANDED_OVER))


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
    best = leader.belief

    def accounts_for(basin: TrustRegion, find: Find) -> bool:
        """A trust region with no belief yet does too."""
        allowance = 2 * (basin.belief.deviation + best.deviation)
        return basin is leader or not basin.belief.value > find.hope + allowance

    for find in survey.simulated_finds():
        if find.hope > best.value + best.deviation:
            break
        agreeing = [basin for basin in basins.live if accounts_for(basin, find)]
        unit = basins.ledger.samples.units[find.point]
        if find.point not in basins.starts and not _is_within(agreeing, unit):
            return _start_at(find)
    return None


def isolated_start(basins: Basins, survey: Survey, noise: float) -> Start | None:
    """The best point with no better one among its neighbours (multi-level single linkage).

    It may lie on the flank of a narrow basin, whose depth no model can guess.
    """
    samples, dimensions = basins.ledger.samples, basins.ledger.space.dimensions
    points = np.flatnonzero(samples.rows["count"] > 0)
    scores = samples.scores(points)
    ranked = points[np.argsort(scores.values + 0.5 * np.sqrt(noise / scores.counts), kind="stable")]
    units, untried = samples.units[ranked], ~np.isin(ranked, list(basins.starts))
    for basin in basins.live:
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
    share = min((2 + dimensions) / max(basins.surveyed, 1), 1.0)
    usual = dimensions / 12 * share ** (2 / dimensions)
    best = int(np.argmax(np.minimum(gaps / usual, ISOLATED)))
    if gaps[best] < 0.1 * usual:
        return None
    point = int(ranked[ranks[best]])
    radius = min(0.8 * float(np.sqrt(min(usual, gaps[best]) / dimensions)), LARGEST_START)
    if basins.starts and (find := survey.finds.get(int(samples.rows["region"][point]))):
        radius = min(radius, find.length)
    return point, radius
