"""How much of the search goes to other basins than the leader's, and where a new region opens."""

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.default.region import Region
from cglo_dist.search.default.survey import isolated_start

EXPLORE_FROM, EXPLORE_FULLY = 60, 400  # budgets per variable between which that share rises
PERSISTENCE = 0.4  # the part of the exploring share which is spent while there is one region
MANY = 5  # further regions, from which on all of it is spent
LATE = 0.75  # of the search, after which nothing is surveyed or opened
SURVEY = 0.45  # the global model's part of the exploring share
LONE = 0.6  # a start has no better point among so many neighbours, for each variable and two more
CONVERGED = 1e-7  # of the range of the values, if there is no noise


class Exploration:
    """Decides when to look beyond the leading basin. Its methods take the regions best first.

    Attributes:
        whole: the region of the global model.
        starts: the first point of every region that was ever opened.
        weighed_at: the global model's assessment whose optimum was last considered as a start.
        next_start: the replications to reach before looking again for a lone good point.
        explored: the replications spent on the whole space and on new regions' trials.
        gap_points: the points that went to the widest gaps.
    """

    def __init__(self, whole: Region) -> None:
        self.whole, self.ledger, self.tuning = whole, whole.ledger, whole.tuning
        self.samples, self.space = whole.samples, whole.space
        self.starts: list[Array] = []
        self.weighed_at = 0.0
        self.next_start = 0
        self.explored = self.gap_points = 0

    @property
    def share(self) -> float:
        """The share of the budget that other basins may have. Few runs allow only one."""
        tuning, effort = self.tuning, self.ledger.budget / self.space.free
        ends = np.log([EXPLORE_FROM, EXPLORE_FULLY])
        return float(np.interp(np.log(effort), ends, [0.0, tuning.exploring]))

    def is_due(self, ranked: list[Region]) -> bool:
        """Whether the next step should explore.

        Exploring gets less than its share while few basins are known, unless the budget can cover
        the space finely enough to hit a narrow one.
        """
        ledger, samples, tuning, leader = self.ledger, self.samples, self.tuning, ranked[0]
        converged = leader.gain < CONVERGED * (samples.most[0] - samples.least[0])
        if leader.exhausted or (converged and self.share and not samples.noisy):
            return True
        mesh = tuning.mesh**self.space.free
        coverable = self.gap_points < mesh < ledger.budget
        distinct = 1.0 if coverable else min((len(ranked) - 1) / MANY, 1.0)
        share = self.share * (distinct + PERSISTENCE * (1 - distinct)) / LATE
        return ledger.asked < LATE * ledger.ceiling and self.explored < share * ledger.asked

    def new_start(self, ranked: list[Region], exploring: bool) -> Array | None:
        """For a new region: the global model's optimum if that is new, or a lone good point."""
        ledger, whole, hope = self.ledger, self.whole, self.whole.optimum
        if self.weighed_at < whole.assessed_at and whole.same_as is None:
            self.weighed_at = whole.assessed_at
            if hope.value - hope.deviation < ranked[0].optimum.value:
                return hope.unit
        surveyed = self.whole.spent >= SURVEY * self.explored
        if not (exploring and surveyed) or ledger.asked < self.next_start:
            return None
        # The first region saw the whole space, and may have overlooked a well at its start.
        searched = [r.centre for r in ranked if r.number or r.points > self.space.free + 2]
        taken = np.reshape([*self.starts[1:], *searched], (-1, self.space.dimensions))
        neighbours = round(LONE * (self.space.free + 2))
        if (unit := isolated_start(self.samples, taken, neighbours)) is None:
            self.next_start = ledger.asked + ledger.budget // 100
        return unit
