"""The user's reasons to end a search before its budget: `stop_at` and `patience`."""

from typing import Any, Literal, TypeAlias

import numpy as np

from cglo_dist.search.ending.contest import SURE, chance_within_limits
from cglo_dist.search.rules import Finalist, Rules
from cglo_dist.search.samples import typical_spread

EarlyEnd: TypeAlias = Literal["stop_at", "patience", "settled", "error"]

CREDIBLE = 3.0  # deviations; the leader is the luckiest of many, and is looked at many times
NEGLIGIBLE = 1e-4  # of the spread of the points' means: a smaller gain is no progress
LOOKS = 200  # as the replications grow by a factor of e


class Stopping:
    """Looks at the leader now and then, and says whether the search should end.

    Attributes:
        target: `stop_at`, signed so that lower is better.
        record: the point that led when the search last made real progress.
        record_at, looked_at: the replications that were back then, and at the last look.
    """

    def __init__(self, target: float | None, patience: int | None) -> None:
        self.target, self.patience = target, patience
        self.record: int | None = None
        self.record_at = self.looked_at = 0

    def waive(self, reason: EarlyEnd) -> None:
        """Drop the rule that ended the search, since the user has asked to go on."""
        self.target = None if reason == "stop_at" else self.target
        self.patience = None if reason == "patience" else self.patience

    def reason(self, rules: Rules[Any]) -> EarlyEnd | None:
        samples = rules.samples
        made = samples.successes + samples.failures
        pause = min(made / LOOKS, (self.patience or np.inf) / 10)
        if (self.target is None and self.patience is None) or made <= self.looked_at + pause:
            return None
        self.looked_at, leader = made, rules.leader()
        feasible = chance_within_limits(samples, leader) >= SURE
        # Until a point has been repeated, a deviation of zero only means that none is known.
        sure = feasible and (leader.deviation > 0 or samples.deterministic or samples.exact[0])
        cautious = leader.value + CREDIBLE * leader.deviation
        if self.target is not None and sure and cautious <= self.target:
            return "stop_at"
        if self._is_progress(leader, feasible, rules):
            self.record, self.record_at = samples.find(leader.unit), made
        return "patience" if made - self.record_at >= (self.patience or np.inf) else None

    def _is_progress(self, leader: Finalist, feasible: bool, rules: Rules[Any]) -> bool:
        """The record is judged by what is known now, so an early lucky value sets no bar."""
        if self.record is None:
            return True
        record, samples = rules.belief(self.record), rules.samples
        if feasible != (chance_within_limits(samples, record) >= SURE):
            return feasible
        means = samples.rows["mean"][samples.rows["count"] > 0, 0]
        return record.value - leader.value > leader.deviation + NEGLIGIBLE * typical_spread(means)
