"""One study inside the controller.

The `Driver` feeds the search, and knows nothing of time or workers. This module adds the clock, the
files in the study's folder, and the queue of tasks.
"""

import pickle
import time
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from cglo_dist.driver.driver import Driver
from cglo_dist.errors import CgloError, Interrupted, SimulatorError
from cglo_dist.problem.space import Space
from cglo_dist.result import Status, StopReason
from cglo_dist.runtime.controller.backlog import MOST_DEATHS
from cglo_dist.runtime.controller.pace import Pace
from cglo_dist.runtime.controller.pool import Pool, WorkerSlot
from cglo_dist.runtime.controller.work import CHANCE_DEATHS, Work
from cglo_dist.runtime.messages import RunStudy
from cglo_dist.runtime.tasks import Fitting, Piece, Reply, Task
from cglo_dist.runtime.worker.worker import run_fit
from cglo_dist.search.faults import Fault
from cglo_dist.search.jobs import ENDING, Fit, Replicate
from cglo_dist.search.sizing import MOST_REPLICATIONS, smallest_budget
from cglo_dist.search.snapshot import SnapshotError, dump
from cglo_dist.storage.folder import read_checkpoint, write_checkpoint, writing_to
from cglo_dist.storage.journal import Journal, read_journal
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import Failure, Outcome
from cglo_dist.usercode.inputs import Digests

CHECKPOINT_SECONDS = 2.0  # of thinking between checkpoints, which a resume has to repeat
LEAST_SECONDS = 2.0  # a study gets this much of its time limit, however slow the start-up
START_SECONDS = 15.0  # a study waits this long for its first worker, even if its time is up
# Keeping results in order gets a note if it costs each worker this share of its time, and this many
# seconds.
NOTABLE_SHARE, NOTABLE_SECONDS = 0.1, 2.0
ORDER_COST = (
    "Keeping results in order, so that the study repeats, left the workers idle for {:.0%} of "
    "their time. With ordered=False (--unordered) they do not wait."
)


class StudyRun(Work):
    """A running study. It starts from the journal, so a new study and a resumed one are alike."""

    def __init__(self, order: RunStudy, pool: Pool) -> None:
        super().__init__(order.spec, pool)
        self._order, self._folder = order, order.folder
        plan = Plan.read(order.folder)
        self._plan = replace(plan, space=Space.parse(plan.space, order.constraint.open()))
        self._driver = Driver(self._plan, partial(read_journal, self._folder))
        self._accounts = self._driver.accounts
        # The seconds that this run may take.
        self._limit = None if plan.time_limit is None else plan.time_limit - order.seconds_before
        self._pace = Pace(self._limit or 0.0, plan)
        self._admitted = time.monotonic()
        self._shown_at = self._admitted  # when the user's callback last saw the study
        self._shown = 0  # the replications that the search had been told by then
        self._lost_fits: Counter[int] = Counter()  # workers that have died under each fit
        self._estimating = False  # whether the latest job belongs to the final estimate
        # Seconds of thinking since the last checkpoint, and the seconds that it took to write.
        self._unsaved = self._saving = 0.0
        # Worker-seconds in all, and those spent idle because results had to stay in order.
        self._offered = self._lost_to_order = 0.0
        self._waited = 0.0  # the seconds over which those were counted, without Ray's start
        with writing_to(self._folder):
            self._journal = Journal(self._folder)
        try:
            self._begin()
        except BaseException:
            self.close()
            raise

    def _begin(self) -> None:
        """Replay the journal or start a new search, and queue every job that is not finished."""
        plan, driver, accounts = self._plan, self._driver, self._accounts
        driver.catch_up(read_checkpoint(self._folder))
        with writing_to(self._folder):
            self._journal.cut(accounts.position)
        self._checks.first = next(iter(accounts.output_names), None)
        self._checks.names.update(accounts.output_names)
        self.backlog.die_by_chance = CHANCE_DEATHS in accounts.notes
        if accounts.begun:
            self._checkpoint()  # the old one may be damaged, or lie beyond a torn journal
            driver.step(self.seconds)
            self._extend()
            driver.best()
        elif plan.budget is None or plan.time_limit is None:
            driver.begin(plan.budget)
        else:  # small until the pace is known: the time may pay for far less than the budget
            first = max(smallest_budget(plan.space.free), 4 * plan.width) * plan.group
            driver.begin(min(plan.budget, first))
        if not accounts.asked:
            driver.set_width(self._pace.width(0))
        driver.step(self.seconds)
        fits = [job for job in driver.new_jobs if isinstance(job, Fit)]
        driver.new_jobs = [*(each.job for each in accounts.open.values()), *fits]
        self._queue_new_jobs()

    def _extend(self) -> None:
        """Give a resumed search the budget that it has now."""
        accounts, budget = self._accounts, self._plan.budget
        if self._limit is not None:
            if not (self.done and accounts.extended):
                return  # the pace will set it
            spent = self.seconds - self._order.seconds_before
            left = max(self._limit - spent, min(self._limit, LEAST_SECONDS))
            more = accounts.replications / max(accounts.seconds, 1e-3) * left
            expected = max(accounts.asked, accounts.budget or 0) + int(more) + 1
            budget = min(expected, budget or MOST_REPLICATIONS)
        if budget is not None and (budget != accounts.budget or accounts.extended):
            self._set_budget(budget)

    # The search's side.

    @property
    def done(self) -> bool:
        return self._driver.search.done

    @property
    def can_think(self) -> bool:
        return self._driver.can_think

    def think(self, workers: float) -> None:
        start, driver = time.monotonic(), self._driver
        self._follow_pace(workers, results=driver.tell_arrived())
        driver.step(self.seconds)
        self._queue_new_jobs()
        self._unsaved += time.monotonic() - start
        if self._unsaved > max(CHECKPOINT_SECONDS, 25 * self._saving):
            self._checkpoint()
        told = self._accounts.told
        due = told > 1.05 * self._shown or (told > self._shown and start > self._shown_at + 1)
        if self._order.watched and due and not self.done:
            self.paused, self._shown, self._shown_at = True, told, start

    def _queue_new_jobs(self) -> None:
        if self._driver.broken:
            self.stopping = "error"
        jobs, self._driver.new_jobs, fits = self._driver.new_jobs, [], []
        for job in jobs:
            if isinstance(job, Fit):
                fits.append(Fitting(job.id, pickle.dumps(job.task)))
            else:
                self._queue(job)
        # The largest go first, so that the workers finish together.
        fits.sort(key=lambda fit: -len(fit.pickled))
        self.fits.extend((time.monotonic(), fit) for fit in fits)

    def _queue(self, job: Replicate) -> None:
        """Queue the replications of a job that have no result yet."""
        self._estimating = job.purpose in ENDING[1:]
        plan, streams = self._plan, job.streams.tolist()
        finished = self._accounts.open[job.id].finished
        if plan.scenarios:  # every replication has an x of its own
            parts = [[offset, offset + 1] for offset in np.flatnonzero(~finished).tolist()]
        else:  # the whole job, or the gaps that a broken run left
            edges = np.flatnonzero(np.diff(finished, prepend=True, append=True))
            parts = edges.reshape(-1, 2).tolist()
        for start, stop in parts:
            x = plan.x_of(job.unit, streams[start])
            self.backlog.add(Piece(job.id, start, x, streams[start:stop]))

    # The clock.

    def dispatched(self) -> None:
        if self.started is None:
            now = time.monotonic()
            self.started = self._order.started or now
            if self._limit is not None:
                latest = now - max(self._limit - LEAST_SECONDS, 0.0)
                self.started = max(self.started, latest)

    @property
    def seconds(self) -> float:
        started = self.started or self._order.started
        running = 0.0 if started is None else time.monotonic() - started
        return round(self._order.seconds_before + running, 3)

    @property
    def deadline(self) -> float | None:
        if self._limit is None:
            return None
        if self.started is not None:
            return self.started + self._limit
        if self._order.started is not None:
            return max(self._order.started + self._limit, self._admitted + START_SECONDS)
        return None

    def _follow_pace(self, workers: float, results: int) -> None:
        """Under a time limit, tell the search the budget that the remaining time will pay for."""
        accounts, deadline, cost = self._accounts, self.deadline, self.backlog.cost
        if deadline is None or cost is None:
            return
        left = deadline - time.monotonic()
        budget = self._pace.budget(accounts, self._estimating, left, workers, cost)
        batch = self._pace.batch(accounts, results, left, workers, cost)
        if self._pace.is_news(budget, accounts) or batch != self._driver.search.batch:
            self._set_budget(budget, batch)

    def _set_budget(self, budget: int, batch: int = 1) -> None:
        record = {"event": "budget", "budget": budget}
        self._driver.write(record | {"batch": batch} if batch > 1 else record)
        self.backlog.batch = batch
        self._driver.set_width(self._pace.width(budget))

    def waited(self, seconds: float, idle: float) -> None:
        """Add up the workers' time that is lost to keeping results in order.

        Each result that has come but may not be told yet would have given one idle worker a job.
        """
        driver = self._driver
        self._offered += seconds * (self.busy + idle)
        self._waited += seconds * (self.started is not None)
        if self._plan.ordered and not self.has_tasks and driver.search.asked < driver.search.budget:
            self._lost_to_order += seconds * min(idle, driver.arrived * self._plan.group)

    def _note_cost_of_order(self) -> None:
        share = self._lost_to_order / max(self._offered, 1e-9)
        if share > NOTABLE_SHARE and share * self._waited > NOTABLE_SECONDS:
            self.note(ORDER_COST.format(share))

    # The workers' side.

    def point_of(self, job: int) -> int:
        return self._accounts.open[job].job.point

    def record(self, outcome: Outcome) -> None:
        self._driver.record(outcome, at=self.seconds)

    def keep_note(self, text: str) -> None:
        if text not in self._accounts.notes:
            self._driver.write({"event": "note", "text": text})

    def keep_inputs(self, digests: Digests) -> None:
        self._driver.write({"event": "inputs", "digests": digests})

    def settle(self, slot: WorkerSlot, task: Task, reply: Reply) -> None:
        if not isinstance(task, Fitting):
            super().settle(slot, task, reply)
            return
        if not isinstance(fit := self._driver.search.job(task.job), Fit):
            return  # the search that asked for it has been replaced
        self._lost_fits[task.job] += reply.cut in ("died", "memory")
        if reply.cut is not None and self._lost_fits[task.job] < MOST_DEATHS:
            self.fits.appendleft((0.0, task))
            return
        del self._lost_fits[task.job]
        record = {"event": "fit", "job": fit.id, "model": fit.model, "region": fit.region}
        self._driver.write(
            record | {"worker": reply.worker, "start": reply.start, "end": reply.end}
        )
        # Giving up on a fit because its workers died would change the history. So it runs here.
        if isinstance(fitted := reply.fitted or run_fit(task.pickled), Failure):
            self._driver.fitted(fit.id, Fault("fit", fitted.message, fitted.traceback))
        else:
            self._driver.fitted(fit.id, pickle.loads(fitted))

    # The folder.

    def flush(self, sync: bool = False) -> None:
        with writing_to(self._folder):
            self._driver.save(self._journal, sync)

    def _checkpoint(self) -> None:
        if not self._order.kept or self._driver.broken:
            return
        start = time.monotonic()
        self.flush(sync=True)  # a checkpoint must never be ahead of the journal
        try:
            state = dump(self._driver.search)
        except (TypeError, SnapshotError) as error:
            # A checkpoint only saves a replay, so the study goes on without one.
            warnings.warn(f"No checkpoint was written: {error}", stacklevel=1)
        else:
            with writing_to(self._folder):
                write_checkpoint(self._folder, state, self._journal.size)
        self._unsaved, self._saving = 0.0, time.monotonic() - start

    def close(self) -> None:
        self._journal.close()

    def status(self) -> Status:
        plan, leader, accounts = self._plan, self._driver.leader, self._accounts
        left = None if plan.time_limit is None else max(plan.time_limit - self.seconds, 0.0)
        return Status(
            name=plan.name,
            replications=accounts.replications,
            failures=accounts.failures,
            budget=plan.budget,
            seconds=self.seconds,
            seconds_left=left,
            time_limit=plan.time_limit,
            x=plan.space.named(leader.unit) if leader else None,
            value=leader.value if leader else None,
            deviation=leader.deviation if leader else None,
            stop_reason=accounts.end["reason"] if accounts.end else None,
        )

    def finish(self) -> None:
        driver, plan = self._driver, self._plan
        reason: StopReason = "budget" if self._accounts.budget == plan.budget else "time_limit"
        reason = driver.search.ended_by or reason if self.done else self.stopping or reason
        self._checkpoint()
        if not self._accounts.has_succeeded:
            raise self._without_answer(reason)
        self._note_cost_of_order()
        driver.write(driver.end_record(reason, self.seconds))
        self.flush(sync=True)

    def _without_answer(self, reason: StopReason) -> Exception:
        """The error for a study that ends before any replication has succeeded."""
        if reason in ("interrupted", "callback"):
            return Interrupted("The study was stopped before any replication had succeeded.")
        if reason == "error":
            cause = self._accounts.faults[0]["traceback"]
            return CgloError(f"The search failed before any replication had succeeded.\n{cause}")
        if self._accounts.failures and not self.saw_failures:
            return SimulatorError(
                f"The study's budget went on {self._accounts.failures:,} replications that all "
                "failed. Resume it with a larger budget, or start a new study."
            )
        if self._accounts.failures:
            return self.all_failed()
        return SimulatorError(
            f"No replication finished within the time limit of {self._plan.time_limit:g} s. "
            "Raise time_limit to many times the length of one replication, or shorten that."
        )
