"""Hands the search's replications to the user one at a time, under ids, and takes their results."""

import copy
import operator
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.asking.job import Job
from cglo_dist.asking.telling import is_rounded, read_values
from cglo_dist.driver.driver import Driver
from cglo_dist.problem.space import Space
from cglo_dist.result import Result
from cglo_dist.search.faults import attempt
from cglo_dist.search.jobs import ENDING, Fit
from cglo_dist.search.sizing import FEWEST_ROUNDS, smallest_budget
from cglo_dist.simulation.simulator import generator, plain_seed
from cglo_dist.storage.cautions import warn_of
from cglo_dist.storage.handouts import Handout
from cglo_dist.storage.journal import Record
from cglo_dist.storage.records import Outcome, Replication
from cglo_dist.storage.summary import summarize

MOST_OPEN = 512  # the largest width, if no budget limits it

Place = tuple[int, int]  # one of the search's jobs, and a replication's offset in it


class ManualJobs:
    """Feeds a `Driver` with results that the user brings.

    The search takes a step only when a job is wanted, so that it has every result that has come.
    The plan's `jobs` field says what happens when a job is wanted and the width is full:

    - fixed: The user must wait.
    - growing: The width grows, as long as that leaves the search enough rounds.
    - eager: The width grows without that limit. If the search still needs results to go on, it
      gives up on the oldest job. Its results count all the same if they come.
    """

    def __init__(self, driver: Driver) -> None:
        self.driver, self.accounts = driver, driver.accounts
        self.handouts = driver.accounts.handouts
        self._known_faults = len(driver.accounts.faults)

    def begin(self, given: Sequence[Record]) -> None:
        """Start the search, with the records of any starting points and earlier results."""
        for record in () if self.accounts.given else given:
            self.driver.write(record)
        self.driver.begin(self.driver.plan.budget)

    def extend(self, budget: int) -> None:
        self.driver.plan = replace(self.driver.plan, budget=budget)
        self.driver.write({"event": "resume"})
        self.driver.write({"event": "budget", "budget": budget})

    def set_aside(self, count: int) -> None:
        """Reserve `count` of the budget for results that will be told without being asked for."""
        total = self.driver.plan.budget
        if total and self.accounts.end is None and total - count != self.accounts.budget:
            self.driver.write({"event": "budget", "budget": max(total - count, 1)})

    # The search's side.

    def _think(self) -> None:
        """Let the search go as far as it can, with its fits run here."""
        driver = self.driver
        if driver.plan.budget is None and not driver.search.ended_by:
            # Without a budget it is kept about half-way, so that it never winds up.
            search = driver.search
            least = 4 * smallest_budget(search.space.free) * search.group
            if (budget := max(2 * search.asked, least)) > 1.1 * (self.accounts.budget or 0):
                driver.write({"event": "budget", "budget": budget})
        while driver.new_jobs or driver.can_think:
            jobs, driver.new_jobs = driver.new_jobs, []
            for job in jobs:
                if isinstance(job, Fit):
                    driver.fitted(job.id, attempt(job.task))
            driver.tell_arrived()
            driver.step(self._age)
        if self.accounts.end is None and (driver.search.done or driver.broken):
            self._end()
        self._warn()

    def _end(self) -> None:
        reason = "error" if self.driver.broken else self.driver.search.ended_by or "budget"
        self.driver.write(self.driver.end_record(reason, self._age))

    def _warn(self) -> None:
        faults = self.accounts.faults[self._known_faults :]
        self._known_faults += len(faults)
        warn_of(faults)

    @property
    def _age(self) -> float:
        created = datetime.fromisoformat(self.driver.plan.created)
        return round(time.time() - created.timestamp(), 3)

    # Handing out.

    def _unfinished(self, point: int | None = None) -> Iterator[Place]:
        """The replications that are not back, oldest first."""
        for number, under_way in self.accounts.open.items():
            if point in (None, under_way.job.point):
                yield from ((number, n) for n in np.flatnonzero(~under_way.finished).tolist())

    def _free_place(self) -> Place | None:
        return next((place for place in self._unfinished() if place not in self.handouts.out), None)

    def _next_place(self) -> Place | None:
        """A replication that is neither out nor back.

        The search thinks until it has one, if it can.
        """
        while (place := self._free_place()) is None and self.accounts.end is None:
            if self.driver.plan.jobs == "eager":
                self.driver.set_width(min(self.driver.search.ledger.under_way + 1, MOST_OPEN))
            if self.driver.can_think or self.driver.new_jobs:
                self._think()
            elif not self._make_room():
                break
        return place

    def _make_room(self) -> bool:
        """Let the search ask for more, by giving up on a job or by widening.

        False if neither helps.
        """
        plan, search = self.driver.plan, self.driver.search
        if plan.jobs == "eager":
            # Nothing follows the estimate, so its results are awaited however late they are.
            jobs = (n for n, j in self.accounts.open.items() if j.job.purpose not in ENDING[1:])
            if (oldest := next(jobs, None)) is not None:
                self.driver.give_up_on(oldest)
                self.driver.tell_arrived()
            return oldest is not None
        ledger = search.ledger
        widest = plan.budget // (search.group * FEWEST_ROUNDS) if plan.budget else MOST_OPEN
        grows = plan.jobs == "growing" and ledger.width <= min(ledger.under_way, widest - 1)
        if grows := grows and search.asked < search.budget:
            self.driver.set_width(ledger.width + 1)
        return grows

    def hand_out(self) -> int | None:
        """The id of a replication to run, if there is one."""
        if (place := self._next_place()) is None:
            return None
        number = len(self.handouts.issued) + 1
        record = {"event": "hand", "id": number, "job": place[0], "offset": place[1]}
        self.driver.write(record | {"start": time.time()})
        return number

    def next_job(self) -> Job | None:
        return None if (number := self.hand_out()) is None else self._job(number)

    def unit_of(self, number: int | None) -> Array:
        """The point of the job with this id. For None it is the best point, to be run once more."""
        if number is not None:
            return self.accounts.open[self.handouts.issued[number].job].job.unit
        if leader := self.driver.best():
            return leader.unit
        return next(reversed(self.accounts.units.values()))  # nothing has succeeded

    def _job(self, number: int) -> Job:
        plan, handout = self.driver.plan, self.handouts.issued[number]
        asked = self.accounts.open[handout.job].job
        stream = int(asked.streams[handout.offset])
        return Job(number, plan.x_of(asked.unit, stream), plain_seed(generator(plan.seed, stream)))

    def open_jobs(self) -> list[Job]:
        return [self._job(number) for number in sorted(self.handouts.out.values())]

    # Taking results.

    def read(self, values: Any) -> list[Replication]:
        return read_values(values, self.driver.plan, next(iter(self.accounts.output_names), None))

    def _unreported(self, number: Any) -> Handout:
        """The handout with this id. Raises if its replication has a result already.

        A job that was cancelled may still be reported, until its replacement has been.
        """
        try:
            handout = self.handouts.issued[operator.index(number)]
        except (KeyError, TypeError):
            raise ValueError(
                f"No job has the id {number!r}. Give the id that it came with."
            ) from None
        under_way = self.accounts.open.get(handout.job)
        if under_way is None or under_way.finished[handout.offset]:
            raise ValueError(f"Job {number} already has its result, which is kept.")
        return handout

    def report(self, number: Any, value: Any) -> None:
        replication, *others = self.read(value)
        if others:
            raise ValueError("A job is one replication, so report one number or one dict.")
        self._fill(self._unreported(number), replication)
        self._after_results()

    def cancel(self, number: Any) -> None:
        self._unreported(number)
        self.driver.write({"event": "cancel", "id": operator.index(number)})

    def tell(self, x: Any, values: Any) -> None:
        """Take results by their point, which may be rounded, or one that was never asked for."""
        space, replications = self.driver.plan.space, self.read(values)
        unit, samples = space.encode(x), self.driver.search.samples
        out = [self.accounts.open[job].job.unit for job, _ in self.handouts.out]
        asked = _nearest(np.reshape(out, (-1, len(unit))), unit)
        known = _nearest(samples.units, unit)
        # Decoding rounds too, so a point is recognized by the form in which it was handed out.
        same = (u for u in (*asked[:1], *known[:1]) if _handed_out_as(u, unit, space))
        if (exact := next(same, None)) is not None:
            unit, point = exact, samples.find(exact) or 0
            is_awaited = self.handouts.overdue[point] or next(self._unfinished(point), None)
            if is_awaited or not self.accounts.rounded:
                return self.take(unit, replications)
        for each in asked:
            if is_rounded(unit, each, space):
                return self.take(each, replications, unit=unit.tolist())
        if not space.allows(unit):
            raise ValueError(f"The constraint forbids {x!r}, so it cannot be told.")
        return self.take(unit, replications)

    def take(self, at: Array, replications: Sequence[Replication], **labels: Any) -> None:
        """Record results at a point, and add `labels` to their journal records.

        They go first to that point's replications that are out, then to those that were given up
        on, and then to those not yet handed out. Any that are left become a new job.
        """
        point, out = self.driver.search.samples.find(at), self.handouts.out
        places = [] if point is None else list(self._unfinished(point))
        places.sort(key=lambda place: place not in out)
        overdue = 0 if point is None else self.handouts.overdue[point]
        count = min(overdue, max(len(replications) - sum(place in out for place in places), 0))
        late, rest = list(replications[:count]), list(replications[count:])
        for place in places[: len(rest)]:
            handout = (
                self.handouts.issued[out[place]] if place in out else Handout(*place, time.time())
            )
            self._fill(handout, rest.pop(0), **labels)
        for part in filter(None, (late, rest)):
            self.driver.tell_arrived()
            job = self.driver.open_unasked(at, len(part), late=part is late)
            self.driver.record(Outcome(job, 0, "", time.time(), part), at=self._age, **labels)
        self._after_results()

    def _fill(self, handout: Handout, replication: Replication, **labels: Any) -> None:
        """Record the result of one replication that the search has asked for."""
        issued, (job, offset, handed) = self.handouts.issued, handout
        timed = replication._replace(seconds=max(time.time() - handed, 0.0))
        # A lane for the report's timeline: how many older jobs are still out.
        lane = sum(issued[number].handed < handed for number in self.handouts.out.values())
        outcome = Outcome(job, offset, f"slot {lane}", handed, [timed])
        self.driver.record(outcome, at=self._age, **labels)

    def _after_results(self) -> None:
        self.driver.tell_arrived()
        if self.accounts.end is not None:
            self._end()  # they may have sharpened the estimate
        elif self.driver.search.phase == "ending" and not self.accounts.open:
            self._think()  # nobody may ask again, and the study must still end
        self._warn()

    # Its state.

    @property
    def finished(self) -> bool:
        if not self.accounts.open and self.accounts.end is None:
            self._next_place()
        return self.accounts.end is not None

    @property
    def all_handed_out(self) -> bool:
        plan, search = self.driver.plan, self.driver.search
        if plan.jobs == "eager":
            may_end = (plan.budget, plan.stop_at, plan.patience) != (None,) * 3
            return (may_end or bool(search.ended_by)) and self._next_place() is None
        is_spent = search.asked + plan.group > (plan.budget or float("inf"))
        return self.finished or (is_spent and not self._free_place())

    def result(self, out: Path | None = None) -> Result:
        accounts = copy.copy(self.accounts)
        if accounts.end is None:
            # One who asks by value need not tell every result, so the study ends with the asking.
            search, plan = self.driver.search, self.driver.plan
            is_over = plan.jobs == "eager" and search.asked + plan.group > search.budget
            reason = search.ended_by or "budget" if is_over and not self._free_place() else None
            accounts.regions = dict(accounts.regions)
            accounts.apply(self.driver.end_record(reason, self._age))
            self._warn()
        return summarize(self.driver.plan, accounts, out)


def _nearest(units: Array, unit: Array) -> Array:
    """The few rows that lie closest to `unit`, in that order."""
    return units[np.argsort(np.abs(units - unit).max(axis=1), kind="stable")[:8]]


def _handed_out_as(known: Array, told: Array, space: Space) -> bool:
    """Whether `told` is what the user got for the point `known`, after the rounding of decoding."""
    if np.abs(known - told).max() > 1e-6:
        return False
    return np.array_equal(known, told) or np.array_equal(space.encode(space.decode(known)), told)
