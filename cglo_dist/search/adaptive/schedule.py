"""How the budget is divided between surveying, challenging the leader and refining it."""

import math

from cglo_dist.search.adaptive.pace import usual_replications
from cglo_dist.search.ledger import Ledger

SURVEY, CHALLENGE, REFINE = "survey", "challenge", "refine"
LATE = 0.62  # the share of the search after which it only settles between the basins it has


def shares(ledger: Ledger, novelty: float, descending: float, late: bool) -> dict[str, float]:
    """Each task's weight.

    A survey pays where its points can cover the space, and both it and fresh starts pay less
    once they keep leading to known basins. Until late, the leader gets little unless it is still
    descending, since it may yet be overtaken.
    """
    coverage = math.log(ledger.budget / usual_replications(ledger)) / ledger.space.free
    if late:
        return {CHALLENGE: 0.8 * novelty, REFINE: 1.5}
    return {
        SURVEY: 0.45 * min(coverage, 3.5) * novelty,
        CHALLENGE: 0.8 * novelty,
        REFINE: 0.1 + 0.05 * ledger.space.free + 1.6 * descending,
    }


class Turns:
    """Weighted fair queueing: the task that has had least for its weight goes next."""

    def __init__(self) -> None:
        self.served = dict.fromkeys((SURVEY, CHALLENGE, REFINE), 0.0)

    def order(self, weights: dict[str, float]) -> list[str]:
        return sorted(weights, key=self.served.__getitem__)

    def charge(self, task: str, amount: float) -> None:
        # A task that had nothing to do gains no claim on the future by it.
        now = self.served[task]
        self.served = {name: max(served, now) for name, served in self.served.items()}
        self.served[task] += amount
