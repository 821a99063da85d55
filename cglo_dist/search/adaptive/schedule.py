"""How the budget is divided between surveying, challenging the leader and refining it."""

import math

from cglo_dist.search.adaptive.pace import usual_replications
from cglo_dist.search.ledger import Ledger

SURVEY, CHALLENGE, REFINE = "survey", "challenge", "refine"
LATE = 0.72  # the share of the search after which it only settles between the basins it has
MOST_GAPS = 0.45
MOST_CROSSING = 0.7  # of the survey
CROSSING_ALONE = 0.5


def _coverage(ledger: Ledger) -> float:
    """The log of the number of points along each variable in the finest grid that is affordable."""
    return math.log(ledger.budget / usual_replications(ledger)) / ledger.space.free


def _ramp(ledger: Ledger, start: float, end: float) -> float:
    return min(max((_coverage(ledger) - start) / (end - start), 0.0), 1.0)


def head_start(ledger: Ledger, promising: bool, crossing: float) -> float:
    """The share of the search for which the survey may work alone.

    Where its points can cover the space, the overall model ranks many basins for less than a
    trust region spends on each, and so do main effects, whose weight is `crossing`. Both know
    limits on other outputs only as a penalty.
    """
    if len(ledger.samples.lows):
        return 0.0
    return max(LATE * _ramp(ledger, 2.1, 3.3) * promising, CROSSING_ALONE * crossing)


def gap_share(ledger: Ledger) -> float:
    """The share of the survey that fills gaps. With many variables there is no end to those."""
    return MOST_GAPS * _ramp(ledger, 1.0, 2.2)


def shares(
    ledger: Ledger, novelty: float, crossing: float, descending: float, late: bool
) -> dict[str, float]:
    """Each task's weight.

    A survey pays where its points can cover the space, and both it and fresh starts pay less
    once they keep leading to known basins. Until late, the leader gets little unless it is still
    descending, since it may yet be overtaken.
    """
    if late:
        return {CHALLENGE: 0.8 * novelty, REFINE: 1.5}
    return {
        SURVEY: (0.45 * min(_coverage(ledger), 3.5) + crossing) * novelty,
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
