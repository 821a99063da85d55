"""Algorithm 1 as a state machine: it hands out jobs and takes their results.

It has no clock and does no I/O. Given the same calls in the same order, it asks for the same
jobs. Its errors are left to `cglo_dist.driver`, which replaces a search that has failed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_dist.problem.space import Space
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.ending.answer import Answer, Leader
from cglo_dist.search.ending.contenders import finalists_with
from cglo_dist.search.ending.estimate import Ending, estimate_reserve
from cglo_dist.search.ending.verdict import Verdict
from cglo_dist.search.jobs import ENDING, NO_REGION, Job, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.methods import make_rules
from cglo_dist.search.rules import Finalist, PlainRules, Rules, Visit
from cglo_dist.search.samples import Limit, Samples
from cglo_dist.search.settings import Settings
from cglo_dist.search.sizing import smallest_budget
from cglo_dist.search.start import Start
from cglo_dist.search.stopping import EarlyEnd, Stopping

Phase: TypeAlias = Literal["design", "search", "ending", "done"]

LEAST_CONTEST = 4  # replications, if the user's own points take part
MOST_IDLE_STEPS = 24  # steps in a row that ask for nothing, before the space counts as used up
MOST_UNSEEN = 0.25  # of the search's replications may still be running when the ending begins


class Search:
    """One study's search. With `budget=None` it starts small, and awaits `set_budget`.

    It goes through four phases. In "design" it asks for the user's own points and the initial
    design. In "search" it takes global, local and allocation steps. In "ending" it holds the
    contest between the finalists, and estimates the winner afresh. In "done" nothing is under way,
    until a larger budget reopens it. Jobs of an earlier phase may still be running.

    Attributes:
        group: the replications that make one result for the rules. See `GroupedSearch`.
        batch: the replications that a new point can have for free, on workers that would idle.
        compare_all: run every option of a small space, in place of searching it.
        suggested: the user's starting points, and the points of earlier results.
        visits: the regions that are being searched.
        failed: the jobs that have left their point without a value, and may be tried again.
        ended_by: why it is ending before its budget is spent, if it is.
        has_more: the last `ask` was cut short, and should be called again.
        first_job: the first job of the present rules. Fits that older rules asked for are ignored.
    """

    def __init__(
        self,
        space: Space,
        settings: Settings,
        *,
        seed: int,
        width: int,
        budget: int | None,
        maximize: bool = False,
        further: Sequence[float] = (),
        limits: Sequence[Limit] = (),
        baseline: Array | None = None,
        stop_at: float | None = None,
        patience: int | None = None,
        compare_all: bool = False,
        tuning: Tuning | None = None,
    ) -> None:
        self.space = space
        self.seed = seed
        self.settings, self.tuning = settings, tuning or Tuning()
        sign = -1.0 if maximize else 1.0
        self.samples = Samples(space.dimensions, limits, sign, settings.logit, further)
        self.group = self.batch = 1
        # Until a first result shows the pace, allow just enough to keep the width busy.
        provisional = max(smallest_budget(space.free), 4 * width)
        self.ledger = Ledger(space, self.samples, seed, width, budget or provisional)
        self.compare_all = compare_all
        self.rules = self._new_rules()
        self.stopping = Stopping(None if stop_at is None else self.samples.sign * stop_at, patience)
        self.baseline = baseline
        self.suggested: list[Array] = []
        self.start = Start(self.ledger, seed)
        if baseline is not None and space.is_outside(baseline):
            self.samples.outside = baseline
            for nearest in filter(space.allows, space.snap(baseline[None])):
                self.start.add(nearest)
        elif baseline is not None:
            self.start.add(baseline)
        self.visits: list[Visit] = []
        self.failed: list[Replicate] = []
        self.ending: Ending | None = None
        self.ended_by: EarlyEnd | None = None
        self.phase: Phase = "design"
        self.has_more = False
        self.first_job = 0

    @property
    def done(self) -> bool:
        return self.phase == "done"

    @property
    def budget(self) -> int:
        """In replications, like `asked`. The ledger counts groups of them."""
        return self.group * self.ledger.budget

    @property
    def asked(self) -> int:
        return self.group * self.ledger.asked

    @property
    def pending(self) -> dict[int, Job]:
        """The jobs under way, oldest first."""
        return self.ledger.pending

    def job(self, job_id: int) -> Job | None:
        """The job of this id, if it is under way."""
        return self.ledger.pending.get(job_id)

    # What the owner gives it.

    def suggest(self, unit: Array) -> None:
        """Simulate this point before the initial design."""
        self.suggested.append(np.array(unit, dtype=float))
        if self.baseline is None or not np.array_equal(unit, self.baseline):
            self.start.add(self.suggested[-1])

    def observe(self, unit: Array, values: Array) -> int:
        """Take replications that no job asked for. They cost no budget."""
        point = self._take_unasked(unit, values)
        self.suggested.append(self.samples.units[point].copy())
        return point

    def _take_unasked(self, unit: Array, values: Array) -> int:
        point = self.samples.add(np.asarray(unit, dtype=float))
        signed = self.samples.signed(values)
        first = int(self.samples.rows["asked"][point])
        self.samples.rows["asked"][point] += len(signed)
        self.samples.record(point, signed)
        streams = np.full(len(signed), -1)
        job = Replicate(-1, "design", point, unit, first, streams, NO_REGION)
        self.rules.simulated(job, signed)
        return point

    def volunteer(self, job_id: int, unit: Array, values: Array, paid: bool = False) -> None:
        """Take replications that the user ran unasked. They cost budget, unless they are `paid`
        for.

        Those of the answer join its estimate. `job_id` is an id that the owner has set aside for
        them.
        """
        point = self.samples.add(unit)
        if not self.samples.rows["asked"][point]:
            self.suggested.append(self.samples.units[point].copy())
        self._take_unasked(unit, values)
        self.ledger.asked += 0 if paid else len(values)
        if self.ending is not None and self.is_answer(point):
            self.ending.fresh.jobs.append(job_id)
            self.ending.fresh.add(self.samples.signed(values), np.full(len(values), -1))

    def is_answer(self, point: int) -> bool:
        """Whether this point has been chosen, so that its replications are now fresh."""
        ending = self.ending
        if ending is None or ending.chosen is None:
            return False
        return ending.contest.points[ending.chosen] == point

    def set_budget(self, budget: int, batch: int = 1) -> None:
        """Change the total budget. A finished search goes on if it gets more."""
        ledger = self.ledger
        if self.ended_by and not self.done:  # it is winding up, and wants no more
            budget = min(budget, ledger.budget)
        more, before = budget - ledger.asked, ledger.budget
        ledger.budget, ledger.batch, self.batch = budget, batch, batch
        if budget <= before:
            return
        # A time limit's budget wavers, so an ending under way yields only to a large rise. And
        # a rise too small for a new ending adds to the estimate of the old one.
        ample = more > budget // 4 or (self.done and more > 1.5 * self._reserve())
        if ample and self.ended_by:
            self.stopping.waive(self.ended_by)
            self.ended_by = None
            if isinstance(self.rules, PlainRules) or not self.compare_all:
                self.use_rules(self._new_rules())
        if ample or self.ending is None:
            self._resume_search()
        else:
            self.phase = "ending"

    def _resume_search(self) -> None:
        if self.phase in ("ending", "done"):
            self.ending = None
            self.phase = "search" if self.samples.successes else "design"

    def use_rules(self, rules: Rules[Any]) -> None:
        """Go on from the samples under new rules. Fits that the old ones asked for are ignored."""
        self.rules, self.visits, self.first_job = rules, [], self.ledger.jobs

    def wind_up(self, reason: EarlyEnd, budget: int | None = None) -> None:
        """Search no further, and spend only what the ending needs, or up to `budget`."""
        ledger, self.ended_by = self.ledger, reason
        whole, ledger.budget = ledger.budget, max(ledger.asked, 1)
        ledger.budget = min(budget or ledger.asked + self._reserve(), whole)
        ledger.ceiling = ledger.asked

    def tell(self, job_id: int, outcome: Any) -> None:
        """Take a row of outputs per replication, with NaN for a failure, or a fit's result.

        A fit that could not be run gives None.
        """
        job = self.ledger.close(job_id)
        if isinstance(job, Replicate):
            self._record(job, outcome)
            if self.samples.rows["count"][job.point] == 0:
                self.failed.append(job)
        elif job.id >= self.first_job:
            self.rules.fitted(job, outcome)

    def _record(self, job: Replicate, outcome: Array) -> None:
        values = self.samples.signed(outcome)
        self.samples.record(job.point, values)
        if self.ending is not None:
            self.ending.record(job, values)
        self.rules.simulated(job, values)

    def stop(self, partial: Mapping[int, tuple[Array, Mask]]) -> None:
        """End now, keeping the finished rows of the jobs under way."""
        for job_id in list(self.ledger.pending):
            job = self.ledger.close(job_id)
            if isinstance(job, Replicate) and job_id in partial:
                values, finished = partial[job_id]
                if job.purpose == "select":  # pairs need the same streams, so no gaps
                    finished = np.logical_and.accumulate(finished)
                if finished.any():
                    streams = job.streams[: len(finished)][finished]
                    self._record(replace(job, streams=streams), values[finished])
        self.phase = "done"

    def adopt(self, job: Replicate) -> None:
        """Take on a stored job as pending, where a replay would not have asked for it."""
        point = self.samples.add(job.unit, job.region)
        job = replace(job, point=point)
        self.ledger.enter(job)
        self.start.given = [unit for unit in self.start.given if self.samples.find(unit) != point]
        if job.purpose not in ENDING:
            self._resume_search()
            return
        self.phase, ending = "ending", self.ending
        settled = ending is not None and ending.chosen is not None
        if ending is None or (settled and job.purpose in ENDING[:2] and not self.is_answer(point)):
            self.ending = ending = self._new_ending([])
        # The models' beliefs are lost, so the finalists start level, in their stored order.
        best = PlainRules(self.ledger).leader()
        ending.adopt(job, Finalist(job.unit, best.value, best.deviation, job.region, True))

    # The phases.

    def ask(self, most: float = np.inf) -> list[Job]:
        """The jobs that can start now. No phase waits for the last jobs of the one before.

        After about `most` jobs it returns, and `has_more` says that it should be asked again.
        """
        self.has_more = False
        if self.phase == "search" and not self.ended_by:
            self._check_stopping_rules()
        if self.phase in ("design", "search"):
            if not self.ended_by:
                self._search(most)
            if self._can_end():
                self.phase, self.ending = "ending", self._new_ending(self._finalists())
        if self.phase == "ending" and self.ending is not None:
            self.ending.advance()
        if not self.ledger.pending:
            self.phase = "done"
        return self.ledger.send()

    def _check_stopping_rules(self) -> None:
        looking = self.samples.successes and self.ledger.left
        if looking and (reason := self.stopping.reason(self.rules)):
            self.wind_up(reason)

    def _can_end(self) -> bool:
        """Whether the search has handed out all that it will, and a worker is free to go on."""
        ledger = self.ledger
        if not (self.samples.successes and ledger.pending):
            return bool(self.samples.successes)
        if ledger.left or ledger.under_way >= ledger.width:
            return False
        if self.samples.deterministic:  # any late value may be the best, which is the answer
            return not ledger.under_way
        # Only a width near the whole budget can leave most of the results unseen.
        return sum(job.count for job in ledger.simulating()) <= MOST_UNSEEN * ledger.asked

    def _new_rules(self) -> Rules[Any]:
        return make_rules(self.settings, self.ledger, self.tuning, self.compare_all)

    def _finalists(self) -> list[Finalist]:
        return finalists_with(self.rules, self.baseline, self.suggested)

    def _new_ending(self, finalists: list[Finalist]) -> Ending:
        baseline = None if self.baseline is None else self.samples.add(self.baseline)
        return Ending(self.ledger, finalists, baseline)

    def _reserve(self) -> int:
        """Replications that the ending needs."""
        return self._contest_size() + estimate_reserve(self.ledger, self.baseline is not None)

    def _contest_size(self) -> int:
        has_starts = self.suggested and not self.samples.deterministic
        return max(self.rules.selection_size(), LEAST_CONTEST if has_starts else 0)

    def _verdict(self, ending: Ending) -> Verdict:
        return Verdict(ending, self.rules)

    def _search(self, most: float) -> None:
        ledger, rules = self.ledger, self.rules
        hopeless = self.samples.failures and not self.samples.successes  # nothing to estimate
        ledger.ceiling = ledger.budget - (
            0 if hopeless and not self.ledger.pending else self._reserve()
        )
        self._retry()
        idle, first = 0, ledger.jobs
        while ledger.has_room and idle < MOST_IDLE_STEPS:
            if (jobs := ledger.jobs) - first >= most:
                self.has_more = True
                break
            has_started = self.start.ask_for_one(rules, may_draw=self.phase == "design")
            if not (has_started or (rules.prepare() and self._step())):
                break
            idle = idle + 1 if ledger.jobs == jobs else 0

    def _retry(self) -> None:
        """One failure may be chance, so a point is written off only after several."""
        for job in self.failed:
            entry = self.samples.rows[job.point]
            undecided = entry["failures"] == entry["asked"] < self.samples.failures_to_give_up
            if undecided and self.rules.may_work(job.point):
                self.ledger.replicate(job.point, 1, job.purpose)
        self.failed.clear()

    def _step(self) -> bool:
        """One global, local or allocation step. False if there is none to take."""
        loads = [sum(job in self.ledger.pending for job in visit.jobs) for visit in self.visits]
        if all(loads) and (visit := self.rules.global_step(self.visits)) is not None:
            self.visits.append(visit)
            self.phase = "search"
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

    # What it has found.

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
        if not self.samples.successes:
            return None
        ending = self.ending or self._new_ending([self.rules.leader()])
        return self._verdict(ending).answer()
