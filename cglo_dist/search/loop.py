"""Algorithm 1 as a state machine: it hands out jobs and takes their results.

It has no clock and does no I/O. Given the same results in the same order, with `ask` called
after each, it asks for the same jobs.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_dist.search.design import initial_design
from cglo_dist.search.ending.answer import Answer, Leader
from cglo_dist.search.ending.estimate import Ending, estimate_reserve
from cglo_dist.search.jobs import NO_REGION, Fit, Job, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.methods import make_rules
from cglo_dist.search.rules import Finalist, Visit
from cglo_dist.search.samples import Limit, Samples
from cglo_dist.search.settings import Settings
from cglo_dist.search.sizing import smallest_budget
from cglo_dist.space import Space

MOST_IDLE_STEPS = 24  # steps in a row that ask for nothing, before the space counts as used up


class Search:
    """One study's search. With `budget=None` it starts small, and awaits `set_budget`."""

    def __init__(
        self,
        space: Space,
        settings: Settings,
        *,
        seed: int,
        width: int,
        budget: int | None,
        maximize: bool = False,
        limits: Sequence[Limit] = (),
    ) -> None:
        self.space = space
        self.seed = seed
        self.samples = Samples(space.dimensions, limits, -1.0 if maximize else 1.0, settings.logit)
        # Until a first result shows the pace, allow just enough to keep the width busy.
        provisional = max(smallest_budget(space.free), 4 * width)
        self.ledger = Ledger(space, self.samples, seed, width, budget or provisional)
        self.rules = make_rules(settings, self.ledger)
        self.starts: list[Array] = []
        self.design: list[Array] = []  # initial points yet to be asked for
        self.designed = 0  # the size of design that has been drawn
        self.started = 0  # initial points asked for
        self.visits: list[Visit] = []
        self.visited = False
        self.failed: list[Replicate] = []  # jobs that left their point without a value
        self.ending: Ending | None = None
        self.done = False

    @property
    def pending(self) -> dict[int, Job]:
        """The jobs under way, oldest first."""
        return self.ledger.pending

    def suggest(self, unit: Array) -> None:
        """Simulate this point before the initial design."""
        self.starts.append(np.array(unit, dtype=float))

    def observe(self, unit: Array, values: Array) -> int:
        """Take replications that no job asked for. They cost no budget."""
        point = self.samples.add(np.asarray(unit, dtype=float))
        signed = self.samples.signed(values)
        first = int(self.samples.rows["asked"][point])
        self.samples.rows["asked"][point] += len(signed)
        self.samples.record(point, signed)
        streams = np.full(len(signed), -1)
        job = Replicate(-1, "design", point, unit, first, streams, NO_REGION)
        self.rules.simulated(job, signed)
        return point

    def volunteer(self, unit: Array, values: Array) -> None:
        """Like `observe`, but paid for from the budget. Those of the answer join its estimate."""
        point = self.observe(unit, values)
        self.ledger.asked += len(values)
        if self.ending is not None and self.is_answer(point):
            self.ending.add_fresh(self.samples.signed(values))

    def is_answer(self, point: int) -> bool:
        """Whether this point has been chosen, so that its replications are now fresh."""
        ending = self.ending
        if ending is None or ending.chosen is None:
            return False
        return ending.contest.points[ending.chosen] == point

    def set_budget(self, budget: int, batch: int = 1) -> None:
        """Change the total. More than a finished search had lets it go on."""
        ledger = self.ledger
        # A time limit's budget wavers, so an ending under way yields only to a large rise.
        ample = budget - ledger.asked > max(ledger.budget, budget) // 4
        if budget > ledger.budget and (self.done or ample):
            self.done, self.ending = False, None
        ledger.budget, ledger.batch = budget, batch

    def ask(self) -> list[Job]:
        """The jobs that can start now."""
        if self.done:
            return []
        if self.ending is None:
            self._search()
            if self.samples.successes and self._search_is_over():
                self.ending = Ending(self.ledger, self.rules.finalists())
        if self.ending is not None:
            self.ending.advance()
        self.done = not self.pending
        return self.ledger.send()

    def tell(self, job_id: int, outcome: Any) -> None:
        """Take a fit's result, or a row of outputs per replication with NaN for a failure."""
        job = self.ledger.close(job_id)
        if isinstance(job, Fit):
            self.rules.fitted(job, outcome)
            return
        self._record(job, outcome)
        if self.samples.rows["count"][job.point] == 0:
            self.failed.append(job)

    def _record(self, job: Replicate, outcome: Array) -> None:
        values = self.samples.signed(outcome)
        self.samples.record(job.point, values)
        self.rules.simulated(job, values)
        if self.ending is not None:
            self.ending.record(job, values)

    def stop(self, partial: Mapping[int, tuple[Array, Mask]]) -> None:
        """End now, keeping the finished rows of the jobs under way."""
        for job_id in list(self.pending):
            job = self.ledger.close(job_id)
            if isinstance(job, Replicate) and job_id in partial:
                values, finished = partial[job_id]
                if job.purpose == "select":  # pairs need the same streams, so no gaps
                    finished = np.logical_and.accumulate(finished)
                self._record(job, values[finished])
        self.done = True

    def adopt(self, job: Replicate) -> None:
        """Take on a stored job as pending, where a replay would not have asked for it."""
        while self.ledger.fitting:  # a fit's id may be one that the stored jobs use
            self.tell(next(job.id for job in self.pending.values() if isinstance(job, Fit)), None)
        point = self.samples.add(job.unit, job.region)
        job = Replicate(job.id, job.purpose, point, job.unit, job.first, job.streams, job.region)
        self.ledger.enter(job)
        self.done = False
        if job.purpose == "estimate":
            if self.ending is None or point not in self.ending.contest.points:
                value = self.samples.rows["mean"][point, 0]
                self.ending = Ending(self.ledger, [Finalist(job.unit, value, 0.0, job.region)])
            self.ending.adopt(job)
        elif job.purpose != "select":
            self.ending = None

    def _search(self) -> None:
        ledger, rules = self.ledger, self.rules
        reserve = estimate_reserve(ledger) + rules.selection_size()
        hopeless = self.samples.failures and not self.samples.successes  # nothing to estimate
        ledger.ceiling = ledger.budget - (0 if hopeless and not self.pending else reserve)
        self._retry()
        idle = 0
        while ledger.has_room and idle < MOST_IDLE_STEPS:
            jobs = ledger.jobs
            if not (self._start_point() or (rules.prepare() and self._step())):
                break
            idle = idle + 1 if ledger.jobs == jobs else 0

    def _search_is_over(self) -> bool:
        """A wide search's contest starts without its last stragglers, which would idle the rest."""
        ledger = self.ledger
        spent = not (ledger.left or ledger.fitting) and self.rules.selection_size() > 0
        return ledger.under_way <= ledger.width // 4 if spent else not self.pending

    def _retry(self) -> None:
        """One failure may be chance, so a point is written off only after several."""
        for job in self.failed:
            entry = self.samples.rows[job.point]
            if entry["failures"] == entry["asked"] < self.samples.failures_to_give_up:
                self.ledger.replicate(job.point, 1, job.purpose)
        self.failed.clear()

    def _start_point(self) -> bool:
        """Step 1: ask for one more initial point, if there is any."""
        wanted = self.rules.design_points()
        if not (self.design or self.pending or self.samples.successes):
            wanted = max(wanted, 2 * len(self.samples))  # all failed so far: look elsewhere
        if wanted > self.designed and not self.visited and not (self.design and self.pending):
            # Under a time limit the budget, and with it the design, grows as the pace is learnt.
            known = [*self.starts, *self.samples.units[:100]]
            allowed = [unit for unit in known if self.space.allows(unit)]
            drawn = initial_design(self.space, wanted, self.seed, allowed)
            self.design = list(drawn[: max(wanted - len(self.samples), 0)])
            self.designed = wanted
        if not (queue := self.starts or self.design):
            return False
        unit = queue.pop(0)
        if queue is self.starts or self.samples.find(unit) is None:
            streams = self.rules.design_streams(self.started)
            self.ledger.simulate(unit, len(streams), "design", NO_REGION, streams)
            self.started += 1
        return True

    def _step(self) -> bool:
        """One global, local or allocation step. False if there is none to take."""
        loads = [sum(job in self.pending for job in visit.jobs) for visit in self.visits]
        if all(loads) and (visit := self.rules.global_step(self.visits)) is not None:
            self.visits.append(visit)
            self.visited = True
        elif loads:
            visit = self.visits[loads.index(min(loads))]
        else:
            return False
        if not (visit.steps and self.rules.should_switch(visit)) and (
            job := self.rules.local_step(visit)
        ):
            visit.steps += 1
            visit.jobs.append(job.id)
        else:
            self.visits.remove(visit)
            self.rules.allocate(visit)
        return True

    def leader(self) -> Leader | None:
        """The best simulated point so far. Asking changes nothing."""
        if not self.samples.successes:
            return None
        if self.ending is None:
            best = self.rules.leader()
        else:
            best = self.ending.contest.finalists[self.ending.current()]
        point = self.samples.find(best.unit)
        assert point is not None
        return Leader(
            point, best.unit, float(self.samples.sign * best.value), float(best.deviation)
        )

    def answer(self) -> Answer | None:
        """The result as it stands; None if no replication has succeeded."""
        if self.ending is not None:
            return self.ending.answer()
        if not self.samples.successes:
            return None
        return Ending(self.ledger, [self.rules.leader()]).answer()

    def points(self) -> dict[str, Any]:
        """One entry per point. `deviation` is that of one replication; NaN where unknown."""
        rows = self.samples.rows
        variances = rows["squares"][:, 0] / np.maximum(rows["count"] - 1, 1)
        return {
            "unit": rows["unit"].copy(),
            "count": rows["count"].copy(),
            "failures": rows["failures"].copy(),
            "mean": np.where(rows["count"] > 0, self.samples.sign * rows["mean"][:, 0], np.nan),
            "deviation": np.where(rows["count"] > 1, np.sqrt(variances), np.nan),
            "region": rows["region"].copy(),
        }
