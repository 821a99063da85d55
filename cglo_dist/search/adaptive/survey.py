"""Exploration on the overall model: which region may hold a clearly better point, and where.

A candidate's shortfall is the number of standard deviations by which its mean misses a target
set well below the best value so far. A basin that is known well cannot reach the target, so the
survey moves on, and how far it roams follows from the model.
"""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.local_gp import Lookahead
from cglo_dist.search.adaptive.atlas import Atlas
from cglo_dist.search.adaptive.crossing import Crossing
from cglo_dist.search.adaptive.gaps import widest_gaps
from cglo_dist.search.adaptive.pace import (
    Proposal,
    cost_of,
    fewest_replications,
    usual_replications,
)
from cglo_dist.search.adaptive.schedule import MOST_CROSSING, gap_share
from cglo_dist.search.design import scatter

CANDIDATES = 160
AMBITION = 0.1  # how far the target lies below the best value, as a share of that one's depth
PRECISION = 2.0  # a point is replicated until its noise is this far below the model's variance
MOST_USUAL = 4.0  # and up to this many times the usual count
SLACK = 0.3  # of shortfall, by which a visit's later points may trail the next region's first
HOPELESS = 7.0  # a shortfall that no error of the model's is likely to make up


@dataclass(frozen=True)
class Find:
    """A region's best point, the model's belief about its score, and the length scale there."""

    value: float
    deviation: float
    point: int
    length: float

    @property
    def hope(self) -> float:
        return self.value - 2.0 * self.deviation

    @property
    def fear(self) -> float:
        return self.value + self.deviation


class Survey:
    """Keeps a short plan for each region, and remakes it only when the region has changed."""

    def __init__(self, atlas: Atlas, crossing: Crossing) -> None:
        self.atlas, self.crossing = atlas, crossing
        self.ledger = atlas.ledger
        self.plans: dict[int, list[tuple[float, Proposal]]] = {}
        self.shortfalls: dict[int, float] = {}  # of each region's next point; may be stale
        self.lowest: dict[int, float] = {}  # each region's best warped mean
        self.finds: dict[int, Find] = {}
        self.stale: set[int] = set()  # regions with results that their find has not seen
        self.promising = True  # whether the last choice had a real chance of reaching the target
        self.owed_to_gaps = self.owed_to_crossing = 0.0  # replications
        self.aimed_below = 0.0
        self.at_bounds = False
        self.revision = 0

    def changed(self, region: int, point: int, surveyed: bool) -> None:
        """Note a result. A good one of the survey's own makes its region worth another look."""
        self.plans.pop(region, None)
        if region in self.finds:
            self.stale.add(region)
        if surveyed and self.lowest:
            score = self.ledger.samples.scores(np.array([point])).values
            if self.atlas.warp.apply(score)[0][0] < 0.4 * min(self.lowest.values()):
                self.shortfalls.pop(region, None)

    def renew_finds(self) -> None:
        """Planning a region may split it, so the regions are counted anew each time."""
        while due := self.stale | (set(range(len(self.atlas.states))) - self.finds.keys()):
            self._plan(min(due))
        if self.crossing.is_trusted:
            self.crossing.renew()

    def simulated_finds(self) -> list[Find]:
        """The most hopeful first."""
        samples = self.ledger.samples
        finds = [find for find in self.finds.values() if samples.rows["count"][find.point]]
        if finds and self.crossing.is_trusted and (best := self.crossing.best):
            length = min(finds, key=lambda find: find.fear).length
            finds = [Find(b.value, b.deviation, samples.add(b.unit), length) for b in best]
        return sorted(finds, key=lambda find: find.hope)

    def next_visit(self, at_bounds: bool) -> tuple[int, list[Proposal]]:
        """The global step: a region, and the points to try."""
        self.at_bounds, share = at_bounds, MOST_CROSSING * self.crossing.weight
        if share and self.owed_to_crossing >= 0 and (plan := self.crossing.plan()):
            self.owed_to_crossing -= (1 - share) * cost_of(plan)
            return self.atlas.locate(plan[0].unit), plan
        region, plan = self._gaps_or_best_region()
        self.owed_to_crossing += share * cost_of(plan)
        return region, plan

    def _gaps_or_best_region(self) -> tuple[int, list[Proposal]]:
        share = gap_share(self.ledger)
        if self.owed_to_gaps > 0 and (plan := widest_gaps(self.ledger, self.at_bounds)):
            self.owed_to_gaps -= (1 - share) * cost_of(plan)
            return self.atlas.locate(plan[0].unit), plan
        region, plan = self._best_region()
        self.owed_to_gaps += share * cost_of(plan)
        return region, plan

    def _best_region(self) -> tuple[int, list[Proposal]]:
        """The region with the least shortfall, and those of its points that no other beats."""
        if self.revision != self.atlas.revision:
            self.plans, self.shortfalls, self.lowest = {}, {}, {}
            self.revision = self.atlas.revision
        # Most results only raise a shortfall, so it is renewed when it reaches the top.
        for _ in range(len(self.atlas.states) + 4):
            regions = range(len(self.atlas.states))
            region = min(regions, key=lambda k: self.shortfalls.get(k, -np.inf))
            if region in self.plans:
                break
            self._plan(region)
        plan = self.plans.pop(region)
        self.promising = bool(plan) and plan[0][0] < HOPELESS
        if not plan:
            self.shortfalls.clear()  # every region came up empty: try other candidates next time
        elif len(plan) > 1:
            others = min((s for k, s in self.shortfalls.items() if k != region), default=np.inf)
            count = max(sum(shortfall <= others + SLACK for shortfall, _ in plan[:-1]), 1)
            plan, rest = plan[:count], plan[count:]
            self.shortfalls[region] = rest[0][0]
            if len(rest) > 1:
                self.plans[region] = rest
        return region, [proposal for _, proposal in plan]

    def _candidates(self, region: int, known: Array, best: Array) -> Array:
        """Points across the region and around its best, which comes last."""
        assert self.atlas.regions is not None
        space, rng = self.ledger.space, self.ledger.rng
        low, high = known.min(axis=0), known.max(axis=0)
        margin = np.where(space.ordered, 0.25 * (high - low) + 0.02, 1.0)
        low, high = np.maximum(low - margin, 0.0), np.minimum(high + margin, 1.0)
        shape = (3 * CANDIDATES, space.dimensions)
        wide = rng.uniform(low, high, shape)
        if self.at_bounds:  # one optimum lies on a bound, so others are likely to
            wide = np.where(rng.random(shape) < 0.6 * rng.random((shape[0], 1)), wide.round(), wide)
        wide = space.snap(wide)
        wide = wide[self.atlas.regions.locate(wide) == region][:CANDIDATES]
        near = scatter(space, best, CANDIDATES // 2, rng, 0.5 * (high - low))
        # The model is least sure at the bounds, but a point there has the fewest neighbours.
        clipped = (((near <= 0) | (near >= 1)) & (near != best) & space.ordered).any(axis=1)
        return np.vstack(
            [
                wide,
                near[(~clipped | self.at_bounds) & (self.atlas.regions.locate(near) == region)],
                best,
            ]
        )

    def _plan(self, region: int) -> None:
        atlas, samples = self.atlas, self.ledger.samples
        assert atlas.trend is not None
        atlas.split_while_full(region)
        self.stale.discard(region)
        model, noise = atlas.local_model(region)
        members = samples.rows[atlas.members(region)]
        back = members["count"] + members["failures"] > 0
        own = members["unit"][back] if back.any() else model.points
        best = own[np.argmin(atlas.trend.predict_mean(own) + model.predict_mean(own))]
        waiting = members["unit"][~back]
        look = Lookahead(model, np.vstack([waiting, self._candidates(region, model.points, best)]))
        mean = look.mean + atlas.trend.predict_mean(look.candidates)
        for index, count in enumerate(members["asked"][~back]):
            look.promise(index, model.hyper.weights[0] + noise / max(count, 1))

        self.lowest[region] = float(mean[-1])
        value = atlas.warp.level + atlas.warp.scale * float(mean[-1])
        deviation = atlas.warp.scale * float(np.sqrt(look.variance[-1]))
        length = float(np.exp(-0.5 * np.log(self.ledger.space.free * model.hyper.theta).mean()))
        self.finds[region] = Find(value, deviation, samples.add(best), length)
        gaps = mean - min(self._target(), mean.min() - 0.01)
        self.plans[region] = plan = self._choose(look, gaps, noise)
        self.shortfalls[region] = plan[0][0] if plan else np.inf

    def _target(self) -> float:
        lowest = min(self.lowest.values())
        depth = max(-lowest, 0.5)
        if abs(lowest - self.aimed_below) > 0.15 * depth:  # the other plans aim at the wrong level
            self.aimed_below, self.plans, self.shortfalls = lowest, {}, {}
        return lowest - AMBITION * depth

    def _choose(self, look: Lookahead, gaps: Array, noise: float) -> list[tuple[float, Proposal]]:
        """The local step. One point more than will be used shows what the region has left."""
        ledger, plan = self.ledger, []
        usual, nugget = usual_replications(ledger), look.model.hyper.weights[0]
        for _ in range(1 + int(np.clip(max(len(ledger.samples) / 80, ledger.width / 8), 1, 8))):
            shortfalls = gaps / np.sqrt(look.variance + 1e-30)
            if (index := ledger.best_allowed(look.candidates, -shortfalls, look.open)) is None:
                break
            wanted = min(PRECISION * noise / (look.variance[index] + 1e-30), MOST_USUAL * usual)
            count = max(round(wanted), fewest_replications(ledger))
            plan.append((float(shortfalls[index]), Proposal(look.candidates[index].copy(), count)))
            look.promise(index, nugget + noise / count)
        return plan
