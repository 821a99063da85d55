"""Exploration: rank the regions by a confidence bound on the overall model, and plan in them."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.local_gp import Lookahead
from cglo_dist.search.adaptive.atlas import Atlas
from cglo_dist.search.adaptive.knobs import K
from cglo_dist.search.adaptive.pace import fewest_replications, usual_replications
from cglo_dist.search.design import scatter

CANDIDATES = 160


@dataclass(frozen=True, eq=False)
class Proposal:
    """A point worth simulating. `bound` is how low its warped value might plausibly be."""

    unit: Array
    replications: int
    bound: float = 0.0


class Survey:
    """Keeps a short plan for each region, and remakes it only when the region has changed."""

    def __init__(self, atlas: Atlas) -> None:
        self.atlas = atlas
        self.ledger = atlas.ledger
        self.plans: dict[int, list[Proposal]] = {}
        self.bounds: dict[int, float] = {}  # of each plan's best point; a stale one is a guess
        self.revision = 0
        self.lowest: dict[int, float] = {}
        self.aimed = 0.0
        self.hints: dict[int, tuple[float, int, float]] = {}

    def changed(self, region: int) -> None:
        self.plans.pop(region, None)

    def best_region(self) -> tuple[int, list[Proposal]]:
        """The region with the lowest bound, and the points in it that beat all other regions."""
        if self.revision != self.atlas.revision:
            self.plans, self.bounds, self.revision = {}, {}, self.atlas.revision
            self.lowest = {}
        # Stale bounds are seldom too high, so only those that reach the top are worked out anew.
        for _ in range(len(self.atlas.states) + 3):
            region = min(range(len(self.atlas.states)), key=lambda k: self.bounds.get(k, -np.inf))
            if region in self.plans:
                break
            self._plan(region)
        if region not in self.plans:
            self._plan(region)
        plan = self.plans.pop(region)
        if not plan:
            self.bounds.clear()  # every region came up empty: try other candidates next time
        elif len(plan) > 1:
            self.bounds[region] = plan.pop().bound
        return region, plan

    def _candidates(self, region: int, known: Array, best: Array) -> Array:
        assert self.atlas.regions is not None
        space, rng = self.ledger.space, self.ledger.rng
        low, high = known.min(axis=0), known.max(axis=0)
        margin = 0.25 * (high - low) + 0.02
        low, high = np.maximum(low - margin, 0.0), np.minimum(high + margin, 1.0)
        low, high = np.where(space.ordered, low, 0.0), np.where(space.ordered, high, 1.0)
        wide = space.snap(rng.uniform(low, high, (3 * CANDIDATES, space.dimensions)))
        wide = wide[self.atlas.regions.locate(wide) == region][:CANDIDATES]
        near = scatter(space, best, CANDIDATES // 2, rng, 0.5 * (high - low))
        edge = ((near <= 0) | (near >= 1)) & (near != best) & space.ordered
        near = near[~edge.any(axis=1)]
        return np.vstack([wide, near[self.atlas.regions.locate(near) == region], best])

    def _plan(self, region: int) -> None:
        atlas, ledger, samples = self.atlas, self.ledger, self.ledger.samples
        assert atlas.trend is not None
        while atlas.split_if_full(region):
            pass
        model, noise = atlas.local_model(region)
        members = atlas.members(region)
        rows = samples.rows
        own = samples.units[members] if len(members) else model.points
        best = own[np.argmin(atlas.trend.predict_mean(own) + model.predict_mean(own))]
        waiting = samples.units[members[rows["count"][members] + rows["failures"][members] == 0]]
        candidates = np.vstack([waiting, self._candidates(region, model.points, best)])
        look = Lookahead(model, candidates)
        mean = look.mean + atlas.trend.predict_mean(candidates)

        nugget, own_weight = model.hyper.weights[:2]
        variance = own_weight * np.median(noise.variances) / atlas.warp.scale**2
        usual = usual_replications(ledger)
        for index in range(len(waiting)):
            look.promise(index, nugget + variance / usual)
        self.lowest[region] = float(mean[-1])
        if (point := samples.find(best)) is not None:
            length = float(np.exp(-0.5 * np.log(model.hyper.theta).mean() ) / np.sqrt(ledger.space.free))
            hope = mean[-1] - 1.0 * np.sqrt(look.variance[-1])
            self.hints[region] = (atlas.warp.knee + atlas.warp.scale * float(hope), point, length)
        lowest = min(self.lowest.values())
        target = min(lowest - K.delta * max(-lowest, 0.5), mean.min() - 0.01)
        if abs(lowest - self.aimed) > 0.15 * max(-lowest, 0.5):
            self.aimed, self.plans, self.bounds = lowest, {}, {}
        mean[: len(waiting)] = np.inf

        plan: list[Proposal] = []
        size = 1 + int(np.clip(max(len(samples) / K.plan_div, ledger.width / 8), 1, 8))
        caution = self._caution()
        while len(plan) < size:
            bounds = mean - caution * np.sqrt(look.variance)
            if K.delta:
                bounds = (mean - target) / np.sqrt(look.variance + 1e-30)
            order = np.argsort(bounds, kind="stable")[: np.isfinite(bounds).sum()]
            index = ledger.first_allowed(candidates, order, new=not samples.noisy)
            if index is None:
                break
            # Enough replications for the noise to be small beside what is still unknown here.
            wanted = K.rep_gain * variance / (look.variance[index] + 1e-300)
            count = max(round(min(wanted, K.rep_cap * usual)), fewest_replications(ledger))
            plan.append(Proposal(candidates[index].copy(), count, float(bounds[index])))
            look.promise(index, nugget + variance / count)
            mean[(candidates == candidates[index]).all(axis=1)] = np.inf
            mean[order[: np.argmax(order == index)]] = np.inf  # those that were refused
        self.plans[region] = plan
        self.bounds[region] = plan[0].bound if plan else np.inf

    def _caution(self) -> float:
        """Standard deviations in the bound: more where the points can cover the space."""
        ledger = self.ledger
        per_axis = (ledger.budget / usual_replications(ledger)) ** (1.0 / ledger.space.free)
        return float(np.clip(K.beta0 + K.beta1 * np.log(per_axis), 1.0, K.beta_max))
