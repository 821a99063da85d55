"""Ask and tell: the same search for those who run their own jobs. It needs no Ray."""

import copy
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.linear import ConstraintLike
from cglo_dist.result import Result, plain
from cglo_dist.runtime.controller.recovery import new_search
from cglo_dist.runtime.tasks import Recipe
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.runtime.worker.outputs import read_result
from cglo_dist.search.faults import attempt
from cglo_dist.search.jobs import ENDING, Fit, Replicate
from cglo_dist.search.settings import CGLO, Settings
from cglo_dist.search.sizing import smallest_budget
from cglo_dist.session import given_records
from cglo_dist.space import SpaceLike
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.cautions import warn_of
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
from cglo_dist.study import Bounds, Study, baseline_unit

MOST_OPEN = 512  # requests; beyond it the oldest is taken to be lost


@dataclass(eq=False)
class _Request:
    """A job of the search, which is handed out and comes back one replication at a time."""

    job: Replicate
    handed: int = 0
    rows: list[Array] = field(default_factory=list)


class Optimizer:
    """Proposes points, and takes their results late, in any order, or never.

    The arguments are those of `minimize`. `budget` lets the search plan its end: the last asks
    settle on the answer and estimate it afresh, and then `done` is True. Without a budget the
    search goes on for ever, and `result().interval` stays None.

    Example:
        >>> optimizer = Optimizer({"rate": (0, 10)}, budget=60, seed=1)
        >>> while not optimizer.done:
        ...     x = optimizer.ask()
        ...     optimizer.tell(x, (x["rate"] - 3) ** 2)
        >>> round(optimizer.result().x["rate"], 2)
        3.0
    """

    def __init__(
        self,
        space: SpaceLike,
        *,
        budget: int | None = None,
        maximize: bool = False,
        seed: int | None = None,
        method: str | Settings = "cglo",
        constraint: ConstraintLike = None,
        initial: Any = None,
        objective: str | None = None,
        limits: Mapping[str, Bounds] | None = None,
        baseline: Any = None,
        stop_at: float | None = None,
        patience: int | None = None,
    ) -> None:
        study = Study(
            lambda x, rng: None,
            space,
            budget=budget,
            time_limit=1.0,  # never used, but a study needs this or a budget
            maximize=maximize,
            seed=seed,
            method=method,
            constraint=constraint,
            initial=initial,
            objective=objective,
            limits=limits,
            baseline=baseline,
            stop_at=stop_at,
            patience=patience,
        )
        assert isinstance(study.method, Settings) and study.seed is not None
        settings = study.method
        if isinstance(settings, CGLO):  # the user's replications do not take our streams
            settings = replace(settings, common_random_numbers=False)
        self._plan = Plan(
            name="optimizer",
            space=study.space,
            settings=settings,
            seed=study.seed,
            width=1,
            ordered=False,
            maximize=study.maximize,
            budget=study.budget,
            objective=objective,
            limits=study.limits or {},
            baseline=baseline_unit(study),
            stop_at=study.stop_at,
            patience=study.patience,
        )
        self._recipe = Recipe("", study.seed, objective, tuple(self._plan.limits))
        self._requests: list[_Request] = []
        self._units: dict[tuple[Any, ...], Array] = {}  # of the points as they were handed out
        self._estimates: list[int] = []
        self._started = time.monotonic()
        self._tells = 0

        self._accounts = Accounts()
        for record in given_records(study):
            self._accounts.apply(record)
        self._search, earlier = new_search(self._plan, study.budget, self._accounts.given)
        self._accounts.apply({"event": "begin", "budget": study.budget, "earlier": earlier})

    @property
    def done(self) -> bool:
        """Whether the budget has been asked for, or the search has ended before that."""
        may_end = (self._plan.budget, self._plan.stop_at, self._plan.patience) != (None,) * 3
        return (may_end or bool(self._search.ended_by)) and self._next_request() is None

    def ask(self) -> Any:
        """A point at which to run one replication, as the simulator would receive it.

        A point comes again for as long as the search wants more replications of it. Once the
        search is done, it is the answer, whose estimate each further result sharpens.
        """
        if request := self._next_request():
            request.handed += 1
            unit = request.job.unit
        elif leader := self._search.leader():
            unit = leader.unit
        else:  # all is asked for and nothing is back
            unit = self._search.ledger.rng.choice(self._search.samples.units)
        self._units[tuple(self._plan.space.named(unit).values())] = unit
        return self._plan.space.decode(unit)

    def tell(self, x: Any, values: Any) -> None:
        """Report one or more replications at `x`, which need not have come from `ask`.

        Each is what a simulator would return: a number, or a dict of named outputs. None, NaN
        and infinity are failures.
        """
        unit, replications = self._unit_of(x), self._replications(values)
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
        """The answer as it stands, from every result told so far."""
        search = copy.deepcopy(self._search, {id(self._plan.space): self._plan.space})
        with limited_threads(1):
            told = [request for request in self._requests if request.rows]
            search.stop({r.job.id: (np.array(r.rows), np.ones(len(r.rows), bool)) for r in told})
            answer = search.answer()
        finished = bool(answer and answer.estimate_jobs) and self.done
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
                self._close(stale[0])

    def _consult(self) -> bool:
        """Let the search go one point further. False if it has to wait, or is done."""
        search, ledger = self._search, self._search.ledger
        if (
            self._plan.budget is None and not search.ended_by
        ):  # always half-way, so that it never winds up
            search.set_budget(max(2 * ledger.asked + 20, 4 * smallest_budget(search.space.free)))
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
        rows = np.reshape(request.rows, (-1, 1 + len(self._plan.limits)))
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

    def _replications(self, values: Any) -> list[Replication]:
        single = isinstance(values, Mapping | str) or hasattr(values, "_asdict")
        several = isinstance(values, Iterable) and getattr(values, "ndim", 1) > 0 and not single
        replications = [
            read_result(v, 0.0, self._recipe, []) for v in (values if several else [values])
        ]
        for replication in replications:
            if replication.failure and replication.failure.status == "malformed":
                raise TypeError(replication.failure.message.replace("The simulator r", "A job r"))
        if not replications:
            raise ValueError("tell needs at least one value. For a failed job, tell None.")
        return replications

    def _row(self, replication: Replication) -> Array:
        if replication.value is None:
            return np.full(1 + len(self._plan.limits), math.nan)
        limited = [(replication.outputs or {})[name] for name in self._plan.limits]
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
