"""One study inside the controller: its search, and the journal of all that the search is told."""

import math
import pickle
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from cglo_dist.errors import CgloError, Interrupted, SimulatorError
from cglo_dist.problem.space import Space
from cglo_dist.result import Status, StopReason, plain
from cglo_dist.runtime.controller.backlog import MOST_DEATHS
from cglo_dist.runtime.controller.pace import Pace
from cglo_dist.runtime.controller.pool import Pool, Seat
from cglo_dist.runtime.controller.recovery import adopted, change_budget, new_search, recover
from cglo_dist.runtime.controller.work import CHANCE_DEATHS, Work
from cglo_dist.runtime.messages import RunStudy
from cglo_dist.runtime.tasks import Fitting, Piece, Reply, Task
from cglo_dist.runtime.worker.worker import run_fit
from cglo_dist.search.ending.answer import Leader
from cglo_dist.search.faults import Fault
from cglo_dist.search.jobs import ENDING, Fit, Replicate
from cglo_dist.search.sizing import MOST_REPLICATIONS, smallest_budget
from cglo_dist.search.snapshot import SnapshotError, dump
from cglo_dist.storage.folder import write_checkpoint, writing_to
from cglo_dist.storage.journal import Journal, Record
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import (
    Failure,
    Outcome,
    answer_record,
    ask_record,
    done_record,
    fault_record,
)

CHECKPOINT_SECONDS = 2.0  # of thinking and fitting, which is all that a replay has to repeat
LEAST_SECONDS = 2.0  # of its time limit that a study gets, however long the start-up took
START_SECONDS = 15.0  # that a study whose time is up still waits for its first worker
MOST_TRACEBACKS = 200
MOST_REBUILDS = 5  # of the whole search, after errors that it could not handle itself


def _stage(told: int) -> int:
    """It rises each time the data grow by 0.5%. Finding the leader takes a pass over all points."""
    return int(math.log1p(told) / 0.005)


class StudyRun(Work):
    def __init__(self, order: RunStudy, pool: Pool) -> None:
        super().__init__(order.spec, pool)
        self._order, self._folder = order, order.folder
        plan = Plan.read(order.folder)
        self._plan = replace(plan, space=Space.parse(plan.space, order.constraint.open()))
        self._limit = None if plan.time_limit is None else plan.time_limit - order.seconds_before
        self._pace = Pace(self._limit or 0.0, plan)
        self._admitted = self._shown_at = time.monotonic()
        self._queued: set[int] = set()  # pending jobs that are queued, running or finished
        self._fitted: dict[int, bytes | Failure] = {}
        self._lost_fits: Counter[int] = Counter()
        self._tracebacks: set[str] = set()
        self._leader: Leader | None = None
        self._estimating = False
        self._shown = self._rebuilds = 0
        self._unsaved = self._saving = 0.0  # seconds that a replay, and a checkpoint, would take
        with writing_to(self._folder):
            self._journal = Journal(self._folder)
        try:
            self._begin()
        except BaseException:
            self.close()
            raise

    def _begin(self) -> None:
        plan = self._plan
        search, self._accounts, same = recover(plan, self._folder)
        with writing_to(self._folder):
            self._journal.cut(self._accounts.position)
        self._screening.first = next(iter(self._accounts.output_names), None)
        self.backlog.die_by_chance = CHANCE_DEATHS in self._accounts.notes
        if search is None:
            budget = plan.budget
            if budget is not None and plan.time_limit is not None:
                # Small until the pace is known: the time may pay for far less than the budget.
                budget = min(
                    budget, max(smallest_budget(plan.space.free), 4 * plan.width) * plan.group
                )
            self._search, earlier = new_search(plan, budget, self._accounts.given)
            self._write({"event": "begin", "budget": budget, "earlier": earlier})
        else:
            self._search = search
            if not same:
                text = "The search could not be replayed exactly, so it went on from its results."
                self._write({"event": "note", "text": text})
        self._ended_by = self._search.ended_by
        with self._rebuilding():
            if search is None or not same:
                self._search.ask()
            if search is not None:
                self._checkpoint()  # the old one may be damaged, or lie beyond a torn journal
                self._extend()
            self._leader = self._search.leader()
        self._queue_new_jobs()

    @contextmanager
    def _rebuilding(self) -> Iterator[None]:
        """After an error that the search could not handle, a new one goes on from the journal."""
        try:
            yield
        except CgloError:
            raise
        except Exception as error:
            self._note_fault(Fault.of("search", error))
            self._rebuilds += 1
            self.flush()
            if self._rebuilds > MOST_REBUILDS + 1:
                self.stopping = "error"  # not even the ending works
                return
            self.fits.clear()
            self._fitted.clear()
            self._queued &= self._accounts.open.keys()
            next_job = self._search.ledger.jobs
            with self._rebuilding():
                self._search = adopted(self._plan, self._folder)[0] or self._search
                self._search.ledger.jobs = max(self._search.ledger.jobs, next_job)
                if self._rebuilds > MOST_REBUILDS and not self._search.ended_by:
                    self._search.wind_up("error")
                self._search.ask()
                self._checkpoint()

    def _note_fault(self, fault: Fault) -> None:
        self._write(fault_record(replace(fault, traceback=self._if_new(fault.traceback))))

    def _note_news(self) -> None:
        search = self._search
        while search.faults:
            self._note_fault(search.faults.pop(0))
        if search.ended_by and not self._ended_by:
            budget = search.ledger.budget * search.group
            self._write({"event": "wind up", "reason": search.ended_by, "budget": budget})
        self._ended_by = search.ended_by

    def _extend(self) -> None:
        """Give a resumed search the budget that it has now."""
        accounts, budget = self._accounts, self._plan.budget
        if self._limit is not None:
            if not (self._search.done and accounts.extended):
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
        return self._search.done

    @property
    def can_think(self) -> bool:
        return self._next_to_tell() is not None

    def _next_to_tell(self) -> int | None:
        for job in self._search.ledger.pending:
            under_way = self._accounts.open.get(job)
            if job in self._fitted or (under_way is not None and not under_way.missing):
                return job
            if self._plan.ordered:
                break
        return None

    def think(self, workers: float) -> None:
        start, job = time.monotonic(), self._next_to_tell()
        assert job is not None
        with self._rebuilding():
            self._follow_pace(workers)
            stage = _stage(self._accounts.told)
            self._tell(job)
            self._search.ask()
            self._queue_new_jobs()
            if _stage(self._accounts.told) != stage or self.done:
                self._follow_leader()
        self._queue_new_jobs()
        self._unsaved += time.monotonic() - start
        if self._unsaved > max(CHECKPOINT_SECONDS, 25 * self._saving):
            self._checkpoint()
        told = self._accounts.told
        due = told > 1.05 * self._shown or (told > self._shown and start > self._shown_at + 1)
        if self._order.watched and due and not self.done:
            self.paused, self._shown, self._shown_at = True, told, start

    def _tell(self, job: int) -> None:
        self._queued.remove(job)
        if job not in self._fitted:
            rows = self._accounts.open[job].rows(self._plan.columns)
            self._write({"event": "tell", "job": job})
            self._search.tell(job, rows)
        elif isinstance(fitted := self._fitted.pop(job), Failure):
            self._write({"event": "tell", "job": job, "failed": True})
            self._search.tell(job, Fault("fit", fitted.message, fitted.traceback))
        else:
            self._write({"event": "tell", "job": job})
            self._search.tell(job, pickle.loads(fitted))

    def _queue_new_jobs(self) -> None:
        self._note_news()
        pending = self._search.pending
        fits = []
        for job in [pending[number] for number in sorted(pending.keys() - self._queued)]:
            self._queued.add(job.id)
            if isinstance(job, Fit):
                fits.append(Fitting(job.id, pickle.dumps(job.task)))
            else:
                self._queue(job)
        # The largest go first, so that the workers finish together.
        fits.sort(key=lambda fit: -len(fit.pickled))
        self.fits.extend((time.monotonic(), fit) for fit in fits)

    def _queue(self, job: Replicate) -> None:
        if job.id not in self._accounts.open:
            self._write(ask_record(job, new_point=job.point not in self._accounts.units))
        self._estimating = job.purpose in ENDING[1:]
        whole = Piece(job.id, 0, self._plan.space.decode(job.unit), job.streams.tolist())
        under_way = self._accounts.open[job.id]
        if under_way.missing == job.count:
            self.backlog.add(whole)
            return
        edges = np.flatnonzero(np.diff(under_way.finished, prepend=True, append=True))
        for start, stop in edges.reshape(-1, 2).tolist():  # the gaps that a broken run left
            self.backlog.add(whole.part(start, stop))

    def _follow_leader(self) -> None:
        """The history gets a row when the leader changes, and each time the data grow by 2%."""
        leader = self._leader = self._search.leader()
        if leader is None:
            return
        history, told = self._accounts.history, self._accounts.told
        last: Record = history[-1] if history else {"point": None, "replications": 0}
        if leader.point != last["point"] or told > 1.02 * last["replications"] or self.done:
            row = {"point": leader.point, "value": leader.value, "deviation": leader.deviation}
            self._write({"event": "lead", "at": self.seconds, "replications": told, **plain(row)})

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

    def _follow_pace(self, workers: float) -> None:
        """Under a time limit the budget is what the time will pay for."""
        accounts, deadline, cost = self._accounts, self.deadline, self.backlog.cost
        if deadline is None or cost is None:
            return
        left = deadline - time.monotonic()
        budget = self._pace.budget(accounts, self._estimating, left, workers, cost)
        batch = self._pace.batch(accounts, left, workers, cost)
        if self._pace.is_news(budget, accounts) or batch != self._search.batch:
            self._set_budget(budget, batch)

    def _set_budget(self, budget: int, batch: int = 1) -> None:
        self._write({"event": "budget", "budget": budget} | ({"batch": batch} if batch > 1 else {}))
        change_budget(self._search, budget, batch)
        self.backlog.batch = batch

    # The workers' side.

    def point_of(self, job: int) -> int:
        return self._accounts.open[job].job.point

    def record(self, outcome: Outcome) -> None:
        record = done_record(outcome)
        record["at"] = self.seconds
        for failure in record.get("failures", ()):
            failure[3] = self._if_new(failure[3])
        self._write(record)

    def _if_new(self, traceback: str | None) -> str | None:
        """A traceback is stored once, however many replications end in it."""
        if traceback is None or len(self._tracebacks) >= MOST_TRACEBACKS:
            return None
        frames = "".join(line for line in traceback.splitlines() if line.startswith("  File"))
        if frames in self._tracebacks:
            return None
        self._tracebacks.add(frames)
        return traceback

    def keep_note(self, text: str) -> None:
        if text not in self._accounts.notes:
            self._write({"event": "note", "text": text})

    def settle(self, seat: Seat, task: Task, reply: Reply) -> None:
        if not isinstance(task, Fitting):
            super().settle(seat, task, reply)
            return
        if not isinstance(fit := self._search.pending.get(task.job), Fit):
            return  # the search that asked for it has been replaced
        self._lost_fits[task.job] += reply.cut in ("died", "memory")
        if reply.cut is not None and self._lost_fits[task.job] < MOST_DEATHS:
            self.fits.appendleft((0.0, task))
            return
        del self._lost_fits[task.job]
        # A fit that failed with its workers would change the history, so the last try is here.
        self._fitted[task.job] = reply.fitted or run_fit(task.pickled)
        self._unsaved += max(reply.end - reply.start, 0.0)
        record = {"event": "fit", "job": fit.id, "model": fit.model, "region": fit.region}
        self._write(record | {"worker": reply.worker, "start": reply.start, "end": reply.end})

    # The folder.

    def _write(self, record: Record) -> None:
        self._journal.append(record)
        self._accounts.apply(record)

    def flush(self, sync: bool = False) -> None:
        with writing_to(self._folder):
            self._journal.flush(sync)

    def _checkpoint(self) -> None:
        if not self._order.kept:
            return
        start = time.monotonic()
        self.flush(sync=True)  # a checkpoint must never be ahead of the journal
        try:
            state = dump(self._search)
        except (
            TypeError,
            SnapshotError,
        ) as error:  # a checkpoint only saves a replay, so the study goes on
            warnings.warn(f"No checkpoint was written: {error}", stacklevel=1)
        else:
            with writing_to(self._folder):
                write_checkpoint(self._folder, state, self._journal.size)
        self._unsaved, self._saving = 0.0, time.monotonic() - start

    def close(self) -> None:
        self._journal.close()

    def status(self) -> Status:
        plan, leader, accounts = self._plan, self._leader, self._accounts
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
        search, accounts, plan = self._search, self._accounts, self._plan
        reason: StopReason = "budget" if accounts.budget == plan.budget else "time_limit"
        reason = search.ended_by or reason if search.done else self.stopping or reason
        end: Record = {"reason": reason, "answer": None, "regions": []}
        try:
            self._checkpoint()
            if not search.done:
                limited = plan.columns
                search.stop({n: (j.rows(limited), j.finished) for n, j in accounts.open.items()})
            if (answer := search.answer()) is None:
                raise self._without_answer(reason)
            self._leader = search.leader()
            end |= {"answer": answer_record(answer), "regions": search.points()["region"]}
        except CgloError:
            raise
        except Exception as error:  # readers fall back on the last leader
            self._note_fault(Fault.of("search", error))
        finally:
            self._note_news()
        self._write({"event": "end", "at": self.seconds, **plain(end)})
        self.flush(sync=True)

    def _without_answer(self, reason: StopReason) -> Exception:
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
