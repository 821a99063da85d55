"""Under a time limit: how many replications a study can expect, and how many to give a point."""

import time
from collections import deque

from cglo_dist.search.sizing import MOST_REPLICATIONS, estimate_size
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.plan import Plan

WINDOW = 0.3  # of the time limit; a search slows as its model grows, so older rates mislead
WARM_UP = 0.15  # of the time limit; until then, imports and first fits distort the rate
USUAL_MOST = 2000.0  # replications a second, beyond which the search's own work sets the pace
IDLE, FULL = 0.85, 0.93  # shares of the workers' time
LARGEST_BATCH = 1000


class BudgetForecast:
    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._marks: deque[tuple[float, int]] = deque()
        self._first: float | None = None

    def expect(self, now: float, finished: int, left: float, workers: float, cost: float) -> int:
        """The expected total, with `left` seconds to go and replications of `cost` seconds."""
        marks = self._marks
        if self._first is None:
            self._first = now
        if not marks or now - marks[-1][0] > self._limit / 200:
            marks.append((now, finished))
        while len(marks) > 2 and now - marks[1][0] > WINDOW * self._limit:
            marks.popleft()
        seconds, count = now - marks[0][0], finished - marks[0][1]
        rate = min(0.8 * workers / cost, USUAL_MOST)
        if now - self._first > WARM_UP * self._limit and count >= 4 * workers:
            rate = count / seconds
        # The last replications must end, not merely start, in time.
        margin = min(0.03 * self._limit, 2.0) + 0.1 + 2 * cost
        return finished + int(rate * max(left - margin, 0.0))


class Batch:
    """The replications that a new point must get for the search to keep its workers busy.

    A search that cannot choose points fast enough gets these for nothing. In the caller's process
    they cost it points, but are still a better use of the time.
    """

    def __init__(self) -> None:
        self.size = 1.0
        self._since: tuple[float, int] | None = None
        self._results = 0

    def follow(self, now: float, finished: int, results: int, workers: float, cost: float) -> None:
        """Count new `results`. It adapts once the workers have all had time for another."""
        then, before = self._since = self._since or (now, finished)
        self._results += results
        if self._results < max(workers, 8) or now - then < 2 * cost:
            return
        busy = (finished - before) * cost / (workers * (now - then))
        if busy > FULL:
            self.size = max(0.85 * self.size, 1.0)
        elif 0 < busy < IDLE:
            needed = (finished - before) / self._results * FULL / busy
            self.size = min(max(self.size, min(needed, 2 * self.size + 1)), LARGEST_BATCH)
        self._since, self._results = (now, finished), 0


class Pace:
    """The budget and the batch that `left` seconds pay for, at `cost` seconds a replication."""

    def __init__(self, limit: float, plan: Plan) -> None:
        self._forecast, self._batch = BudgetForecast(limit), Batch()
        self._group, self._most = plan.group, plan.budget or MOST_REPLICATIONS

    def budget(
        self, accounts: Accounts, estimating: bool, left: float, workers: float, cost: float
    ) -> int:
        now = time.monotonic()
        expected = self._forecast.expect(now, accounts.replications, left, workers, cost)
        # However late it is, ask for an estimate: a part of one is better than none.
        estimate = 0 if estimating else estimate_size(accounts.asked // self._group) * self._group
        return min(max(expected, accounts.asked + estimate), self._most)

    def batch(
        self, accounts: Accounts, results: int, left: float, workers: float, cost: float
    ) -> int:
        self._batch.follow(time.monotonic(), accounts.replications, results, workers, cost)
        # Replications are free only if even busy workers would leave some of the budget.
        free = accounts.asked + left * workers / cost < self._most
        return round(self._batch.size) if free else 1

    def is_news(self, budget: int, accounts: Accounts) -> bool:
        """Whether it differs enough from the search's budget to be journalled."""
        current = accounts.budget or 0
        far = abs(budget - current) > 0.05 * max(budget - accounts.asked, 0)
        return far or budget == self._most != current
