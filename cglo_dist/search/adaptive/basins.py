"""The trust regions of a search: which leads, and which are still in the running."""

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.adaptive.pace import Proposal
from cglo_dist.search.adaptive.scatter import OverallNoise
from cglo_dist.search.adaptive.trust_region import TrustRegion
from cglo_dist.search.ledger import Ledger

HOPE = 2.5  # standard deviations by which a basin may trail and still be searched
NEW, YOUNG = 2, 5  # rounds before a trust region's model counts at all, and before it alone does
MOST_KEPT = 24
MOST_FOOTPRINTS = 2000


def is_new(basin: TrustRegion) -> bool:
    return basin.rounds < NEW and not basin.exhausted


def optimism(basin: TrustRegion) -> float:
    """How low the basin may turn out to be."""
    if basin.rounds < NEW:
        return -np.inf
    hope = basin.belief.value - HOPE * (basin.belief.deviation + basin.promise)
    return min(hope, basin.lowest_seen) if basin.rounds < YOUNG else hope


def is_hopeful(basin: TrustRegion, leader: TrustRegion) -> bool:
    """Whether it may yet beat the leader. One that is not is only paused, and can come back."""
    own, best = basin.belief, leader.belief
    if basin.rounds < NEW:
        return True
    if not (own.within_limits and best.within_limits):
        return basin.rounds < 2 * YOUNG or own.excess <= best.excess or basin.descending > 0.5
    if basin.rounds < YOUNG and basin.lowest_seen < best.value + best.deviation:
        return True
    doubt = np.hypot(own.deviation, best.deviation) + basin.promise
    return bool(own.value - HOPE * doubt < best.value)


class Basins:
    """The live trust regions, and the `starts` and `footprints` of all there have been."""

    def __init__(self, ledger: Ledger, shared: bool) -> None:
        self.ledger = ledger
        self.shared = shared
        self.live: list[TrustRegion] = []
        self.starts: set[int] = set()
        self.footprints: Array = np.empty((0, ledger.space.dimensions))
        self.probes: set[int] = set()  # the points that they chose
        self.merged = 0

    @property
    def surveyed(self) -> int:
        """The number of other points, which are spread over the space."""
        return len(self.ledger.samples) - len(self.probes)

    @property
    def novelty(self) -> float:
        """The share of starts that led somewhere new: low on a problem with one basin."""
        return 1.0 - self.merged / (max(len(self.starts), self.merged) + 1)

    @property
    def at_bounds(self) -> bool:
        """Whether one of the best basins has settled with a variable at its bound."""
        balls = [basin.ball for basin in self.standing()[:2] if basin.rounds >= NEW]
        return any(np.isin(ball.centre[ball.space.ordered], (0.0, 1.0)).any() for ball in balls)

    def standing(self) -> list[TrustRegion]:
        """Those with a belief, best first."""
        assessed = [basin for basin in self.live if np.isfinite(basin.belief.value)]
        # A few lucky replications can make any place seem to meet a limit.
        unproven = YOUNG if len(self.ledger.samples.lows) else 0
        return sorted(assessed, key=lambda basin: (basin.rounds < unproven, basin.belief.rank))

    def leader(self) -> TrustRegion | None:
        return next(iter(self.standing()), None)

    def rivals(self) -> list[TrustRegion]:
        leader = self.leader()
        return [
            b for b in self.live if leader is None or (b is not leader and is_hopeful(b, leader))
        ]

    def open(self, point: int, radius: float) -> TrustRegion:
        if len(standing := self.standing()) >= MOST_KEPT:
            self.live.remove(standing[-1])
        self.starts.add(point)
        self.live.append(TrustRegion(self.ledger, point, radius, self.shared))
        return self.live[-1]

    def step(self, basin: TrustRegion, noise: OverallNoise, size: int) -> list[Proposal]:
        plan, twin = basin.step(noise, size, self.standing())
        if twin is not None and self._merge(basin, twin) is twin:
            return []
        if basin.rounds < 30 and not basin.rough:
            self.footprints = np.vstack([self.footprints[-MOST_FOOTPRINTS:], basin.ball.centre])
        return plan

    def reassess(self, count: int, noise: OverallNoise) -> None:
        """Let the best few take in all the results so far, which costs no replication."""
        for basin in self.standing()[:count]:
            if basin in self.live:
                self.step(basin, noise, 0)

    def _merge(self, fresh: TrustRegion, other: TrustRegion) -> TrustRegion:
        """Two in one basin would pay twice for one answer. Returns the one that goes on."""
        keep, drop = (other, fresh) if other.spent >= fresh.spent else (fresh, other)
        # The senior goes on, unless its model is stale or coarse and has missed the depth.
        deeper = drop.belief.value + 2 * drop.belief.deviation < keep.belief.value
        deeper = deeper and not len(self.ledger.samples.lows)
        if deeper and not drop.rough and (keep.rough or drop is fresh):
            keep, drop = drop, keep
        if drop.belief.within_limits != keep.belief.within_limits and drop.rounds >= NEW:
            keep, drop = sorted((keep, drop), key=lambda basin: basin.belief.rank)
        keep.own |= drop.own
        self.live.remove(drop)
        self.merged += 1
        return keep
