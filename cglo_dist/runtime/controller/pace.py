"""Turns a time limit into a budget.

The search has no clock. So under a time limit the controller keeps telling it how many replications
it can expect in all, how many to give each new point, and how many points to have under way.
"""

import time
from collections import deque
from statistics import fmean

from cglo_dist.search.sizing import FEWEST_ROUNDS, MOST_REPLICATIONS, estimate_size
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.plan import Plan

# The rate is measured over this last share of the time limit, since a search slows down as its
# model grows.
WINDOW = 0.3
WARM_UP = 0.15  # until this share of the time limit, imports and first fits distort the rate
USUAL_MOST = 2000.0  # replications a second; a search can seldom ask for more
# The batch grows if workers are less busy than the first, and shrinks above the second.
IDLE, FULL = 0.85, 0.93
LARGEST_BATCH = 1000


class BudgetForecast:
    """Forecasts how many replications will have finished at a time `limit`, in seconds."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._marks: deque[tuple[float, int, float]] = deque()  # recent times, counts and costs
        self._first: float | None = None  # the time of the first forecast

    def expect(self, now: float, finished: int, left: float, workers: float, cost: float) -> int:
        """The expected total, with `left` seconds to go and replications of `cost` seconds."""
        marks = self._marks
        if self._first is None:
            self._first = now
        if not marks or now - marks[-1][0] > self._limit / 200:
            marks.append((now, finished, cost))
        while len(marks) > 2 and now - marks[1][0] > WINDOW * self._limit:
            marks.popleft()
        seconds, count = now - marks[0][0], finished - marks[0][1]
        # A few slow replications must not pass for a slower pace, or the search would end early.
        cost = fmean(mark[2] for mark in marks)
        rate = min(0.9 * workers / cost, USUAL_MOST)
        if now - self._first > WARM_UP * self._limit and count >= 4 * workers:
            rate = count / seconds
        # The last replications must end, not merely start, in time.
        margin = min(0.03 * self._limit, 2.0) + 0.1 + 2 * cost
        return finished + int(rate * max(left - margin, 0.0))


class Batch:
    """Finds how many replications a new point should get, so that the workers stay busy.

    If the simulator is quick, the search cannot choose points fast enough. More replications at
    each point then cost nothing. In the caller's process they do cost points, but are still a
    better use of the time.

    Attributes:
        size: The number of replications, not yet rounded.
    """

    def __init__(self) -> None:
        self.size = 1.0
        self._since: tuple[float, int] | None = None  # the time and the count at the last update
        self._results = 0  # jobs told to the search since then

    def follow(self, now: float, finished: int, results: int, workers: float, cost: float) -> None:
        """Count new `results`, and adjust `size` once every worker has had time for one."""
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
    """The budget, the batch and the width of one study under a time limit.

    In each method, `left` is the seconds that remain and `cost` the seconds of one replication.
    """

    def __init__(self, limit: float, plan: Plan) -> None:
        self._forecast, self._batch = BudgetForecast(limit), Batch()
        self._group, self._most = plan.group, plan.budget or MOST_REPLICATIONS
        self._widths = plan.least_width or plan.width, plan.width

    def budget(
        self, accounts: Accounts, estimating: bool, left: float, workers: float, cost: float
    ) -> int:
        """The total to plan for. `estimating` says that the final estimate has been asked for."""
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

    def width(self, budget: int) -> int:
        """Points that wait for a worker are chosen with less knowledge, so few rounds get none."""
        least, most = self._widths
        return min(max(budget // self._group // (2 * FEWEST_ROUNDS), least), most)

    def is_news(self, budget: int, accounts: Accounts) -> bool:
        """Whether this budget differs enough from the search's to be worth a journal record."""
        current = accounts.budget or 0
        far = abs(budget - current) > 0.05 * max(budget - accounts.asked, 0)
        return far or budget == self._most != current
