"""Exploration with no model: a narrow basin can hide wherever the points lie far apart."""

import numpy as np

from cglo_dist.model.kernel import squared_distances
from cglo_dist.search.adaptive.pace import Proposal, fewest_replications, usual_replications
from cglo_dist.search.ledger import Ledger

CANDIDATES = 240
MOST_AT_ONCE = 8


def widest_gaps(ledger: Ledger, at_bounds: bool) -> list[Proposal]:
    """A few cheap points, each as far as may be from all others."""
    space, units = ledger.space, ledger.samples.units
    candidates = space.snap(ledger.rng.random((CANDIDATES, space.dimensions)))
    gaps = squared_distances(candidates, units).min(axis=1)
    if not at_bounds:  # a point at a bound has half as much around it to find
        room = np.where(space.levels == 0, np.minimum(candidates, 1.0 - candidates), 1.0)
        gaps = np.minimum(gaps, space.free * (2.0 * room.min(axis=1)) ** 2)
    count = max(round(0.5 * usual_replications(ledger)), fewest_replications(ledger))
    plan, open_ = [], np.ones(CANDIDATES, dtype=bool)
    for _ in range(int(np.clip(max(len(units) / 40, ledger.width / 8), 2, MOST_AT_ONCE))):
        if (index := ledger.best_allowed(candidates, gaps, open_)) is None:
            break
        plan.append(Proposal(candidates[index].copy(), count))
        open_[index] = False
        gaps = np.minimum(gaps, ((candidates - candidates[index]) ** 2).sum(axis=1))
    return plan
