"""Points that are told by value. It never waits, takes any point, and stores nothing."""

import copy
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.asking.telling import open_budget, read_values, stopped_copy
from cglo_dist.result import Result, plain
from cglo_dist.runtime.controller.recovery import new_search
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.search.faults import attempt
from cglo_dist.search.jobs import ENDING, Fit, Replicate
from cglo_dist.search.settings import CGLO
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.cautions import warn_of
from cglo_dist.storage.journal import Record
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import (
    Outcome,
    Replication,
    answer_record,
    ask_record,
    done_record,
    fault_record,
)
from cglo_dist.storage.summary import summarize

MOST_WRITTEN_OFF = 32
ASKED_TOO_FAR = (
    "The search had to go on without {:,} results that were asked for, which makes the answer "
    "worse. Optimizer.next_job says when to wait."
)
MOST_OPEN = 512  # requests; beyond it the oldest is taken to be lost


@dataclass(eq=False)
class _Request:
    """A job of the search, which is handed out and comes back one replication at a time."""

    job: Replicate
    handed: int = 0
    rows: list[Array] = field(default_factory=list)


class ByValue:
    def __init__(self, plan: Plan, given: list[Record]) -> None:
        if isinstance(plan.settings, CGLO):  # the user's replications do not take our streams
            plan = replace(plan, settings=replace(plan.settings, common_random_numbers=False))
        self._plan = plan
        self._requests: list[_Request] = []
        self._units: dict[tuple[Any, ...], Array] = {}  # of the points as they were handed out
        self._estimates: list[int] = []
        self._started = time.monotonic()
        self._tells = self._written_off = 0

        self._accounts = Accounts()
        for record in given:
            self._accounts.apply(record)
        self._search, earlier = new_search(self._plan, plan.budget, self._accounts.given)
        self._accounts.apply({"event": "begin", "budget": plan.budget, "earlier": earlier})

    @property
    def all_handed_out(self) -> bool:
        may_end = (self._plan.budget, self._plan.stop_at, self._plan.patience) != (None,) * 3
        return (may_end or bool(self._search.ended_by)) and self._next_request() is None

    @property
    def finished(self) -> bool:
        return self.all_handed_out and not self._requests

    def ask(self) -> Any:
        if request := self._next_request():
            request.handed += 1
            unit = request.job.unit
        elif leader := self._search.leader():
            unit = leader.unit
        else:  # all is asked for and nothing is back
            unit = np.asarray(self._search.ledger.rng.choice(self._search.samples.units))
        self._units[tuple(self._plan.space.named(unit).values())] = unit
        return self._plan.space.decode(unit)

    def tell(self, x: Any, values: Any) -> None:
        unit, replications = self._unit_of(x), read_values(values, self._plan)
        rows = [self._row(replication) for replication in replications]
        search, point = self._search, self._search.samples.add(unit)
        with limited_threads(1):
            for request in [each for each in self._requests if each.job.point == point]:
                wanted = request.job.count - len(request.rows)
                request.rows, rows = request.rows + rows[:wanted], rows[wanted:]
                request.handed = max(request.handed, len(request.rows))
                if len(request.rows) == request.job.count:
                    self._close(request)
            if rows:
                search.volunteer(unit, np.array(rows))
            self._record(point, unit, replications)

    def result(self) -> Result:
        told = [request for request in self._requests if request.rows]
        partial = {r.job.id: (np.array(r.rows), np.ones(len(r.rows), bool)) for r in told}
        search = stopped_copy(self._search, partial)
        with limited_threads(1):
            answer = search.answer()
        finished = bool(answer and answer.estimate_jobs) and self.all_handed_out
        accounts = copy.copy(self._accounts)
        accounts.apply(
            {
                "event": "end",
                "reason": search.ended_by or "budget" if finished else None,
                "answer": answer
                and plain(answer_record(answer) | {"estimate_jobs": self._estimates}),
                "regions": search.points()["region"].tolist(),
            }
        )
        if self._written_off > MOST_WRITTEN_OFF:
            accounts.notes = [*accounts.notes, ASKED_TOO_FAR.format(self._written_off)]
        return summarize(self._plan, accounts, None)

    def _next_request(self) -> _Request | None:
        """The first with a replication yet to be handed out, if the search can give one."""
        while True:
            if request := next((r for r in self._requests if r.handed < r.job.count), None):
                return request
            with limited_threads(1):
                if len(self._requests) < MOST_OPEN and self._consult():
                    continue
                # The search is waiting for results that may never come. Late ones still count.
                stale = [r for r in self._requests if r.job.purpose not in ENDING[1:]]
                if not stale:
                    return None
                self._written_off += stale[0].job.count - len(stale[0].rows)
                self._close(stale[0])

    def _consult(self) -> bool:
        """Let the search go one point further. False if it has to wait, or is done."""
        search, ledger = self._search, self._search.ledger
        if self._plan.budget is None and not search.ended_by:
            search.set_budget(open_budget(search))
        ledger.width = ledger.under_way + 1
        jobs = search.ask()
        for job in jobs:
            if isinstance(job, Fit):
                search.tell(job.id, attempt(job.task))
            else:
                self._requests.append(_Request(job))
        faults, search.faults = [fault_record(fault) for fault in search.faults], []
        warn_of(faults)
        self._accounts.faults += faults
        return bool(jobs)

    def _close(self, request: _Request) -> None:
        self._requests.remove(request)
        rows = np.reshape(request.rows, (-1, 1 + len(self._plan.columns)))
        self._search.tell(request.job.id, rows)

    def _unit_of(self, x: Any) -> Array:
        """Encoding rounds, so a point that was handed out is looked up instead."""
        space = self._plan.space
        unit = space.encode(x)
        values = [x.get(name) for name in space.names] if isinstance(x, Mapping) else np.ravel(x)
        if (known := self._units.get(tuple(values))) is not None:
            return known
        if not space.allows(unit):
            raise ValueError(f"The constraint forbids {x!r}, so it cannot be told.")
        return unit

    def _row(self, replication: Replication) -> Array:
        if replication.value is None:
            return np.full(1 + len(self._plan.columns), math.nan)
        limited = [(replication.outputs or {})[name] for name in self._plan.columns]
        return np.array([replication.value, *limited])

    def _record(self, point: int, unit: Array, replications: list[Replication]) -> None:
        """Keep the totals as a study's journal would, with each tell as a job of its own."""
        accounts, job = self._accounts, self._tells
        self._tells += 1
        fresh = self._search.is_answer(point)
        self._estimates += [job] * fresh
        streams = np.arange(len(replications))
        asked = Replicate(job, "estimate" if fresh else "search", point, unit, 0, streams, -1)
        now = {"at": time.monotonic() - self._started}
        accounts.apply(ask_record(asked, new_point=True))
        accounts.apply(done_record(Outcome(job, 0, "", 0.0, replications)) | now)
        accounts.apply({"event": "tell", "job": job})
        leader = self._search.leader()
        if leader and not (accounts.history and accounts.history[-1]["point"] == leader.point):
            row = {"point": leader.point, "value": leader.value, "deviation": leader.deviation}
            accounts.apply({"event": "lead", "replications": accounts.told, **row, **now})
