"""What each record of the journal does to a study. Live input and a replay both come here."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.driver.failures import with_failures_valued
from cglo_dist.problem.statistic import resolve_statistic
from cglo_dist.search.front.search import FrontSearch
from cglo_dist.search.grouped.scenarios import ScenarioSearch, ScenarioSelection
from cglo_dist.search.grouped.tails import TailSearch
from cglo_dist.search.jobs import Fit, Job, Replicate
from cglo_dist.search.loop import Search
from cglo_dist.search.selection.search import Selection
from cglo_dist.search.snapshot import SnapshotError, fit_from_text
from cglo_dist.storage.accounts import Accounts, OpenJob
from cglo_dist.storage.journal import Record
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import asked_streams, numbers

STEP_JOBS = 64  # a longer step would keep the controller from a wide pool's workers for seconds


class Diverged(Exception):
    """The search does not do again what the journal says that it did."""


def new_search(plan: Plan, budget: int | None) -> Search:
    kind: Callable[..., Search] = Search
    if plan.objectives:
        signs = [-1.0 if sense == "max" else 1.0 for sense in plan.objectives.values()]
        kind = partial(FrontSearch, further=signs[1:])
    elif statistic := resolve_statistic(plan.statistic):
        kind = partial(TailSearch, statistic=statistic, group=plan.group)
    elif scenarios := plan.scenarios:
        weights, worst = np.array(scenarios.weights), scenarios.over == "worst"
        kind = ScenarioSelection if plan.is_selection else ScenarioSearch
        kind = partial(kind, weights=weights, worst=worst, group=plan.group)
    elif plan.is_selection:
        kind = Selection
    if plan.tolerance is not None:
        kind = partial(kind, tolerance=plan.tolerance)
    return kind(
        plan.space,
        plan.settings,
        seed=plan.seed,
        width=plan.width,
        budget=budget,
        maximize=plan.maximize,
        limits=list(plan.limits.values()),
        baseline=None if plan.baseline is None else np.array(plan.baseline),
        stop_at=plan.stop_at,
        patience=plan.patience,
        compare_all=plan.compare_all,
    )


class StudyState:
    """The accounts, and the search that the same records have led to.

    Attributes:
        search: None before the study has begun, up to a checkpoint, and once a replay has diverged.
            Only the accounts then follow the records.
        issued: the jobs of the latest step.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.accounts = Accounts()
        self.search: Search | None = None
        self.issued: list[Job] = []

    def apply(self, record: Record) -> None:
        told = self.accounts.open.get(record["job"]) if record["event"] == "tell" else None
        self.accounts.apply(record)
        if record["event"] == "begin":
            self._begin(record["budget"])
        elif self.search is not None:
            self._feed(self.search, record, told)

    def _begin(self, budget: int | None) -> None:
        self.search = search = self._new_search(budget)
        for record in self.accounts.given:
            unit = np.array(record["unit"])
            if record["event"] == "suggest":
                search.suggest(unit)
                continue
            columns = [record["values"], *(record["outputs"][name] for name in self.plan.columns)]
            rows = np.column_stack([*map(numbers, columns)])
            search.observe(unit, with_failures_valued(rows, unit, self.plan, self.accounts))

    def _new_search(self, budget: int | None) -> Search:
        return new_search(self.plan, budget)

    def _feed(self, search: Search, record: Record, told: OpenJob | None) -> None:
        match record["event"]:
            case "budget":
                search.set_budget(record["budget"], record.get("batch", 1))
            case "width":
                search.ledger.width = record["width"]
            case "step":
                self._step(search)
            case "ask" if record.get("unasked"):
                search.ledger.jobs = max(search.ledger.jobs, record["job"] + 1)
                self._number(search, record)
            case "ask":
                self._asked(search, record)
            case "tell" if told is None:
                self._fitted(search, record)
            case "tell" if told is not None:
                rows = self.rows(told)[told.finished if record.get("partial") else slice(None)]
                if told.unasked:
                    search.volunteer(told.job.id, told.job.unit, rows, paid=told.unasked == "late")
                elif search.job(told.job.id) is None:
                    raise Diverged
                else:
                    search.tell(told.job.id, rows)

    def rows(self, job: OpenJob) -> Array:
        """What the search takes of a job: a row for each replication, finished or not."""
        return with_failures_valued(
            job.rows(self.plan.columns), job.job.unit, self.plan, self.accounts
        )

    def _step(self, search: Search) -> None:
        self.issued = search.ask(STEP_JOBS)

    def _number(self, search: Search, record: Record) -> None:
        """Give a point that the search did not ask for the number that it has in the journal."""
        if search.samples.add(self.accounts.units[record["point"]]) != record["point"]:
            raise Diverged

    def _asked(self, search: Search, record: Record) -> None:
        if not _is_recorded(search.job(record["job"]), record):
            raise Diverged

    def _fitted(self, search: Search, record: Record) -> None:
        if not isinstance(fit := search.job(record["job"]), Fit):
            raise Diverged
        search.tell(fit.id, None if record.get("failed") else self._result_of(fit, record))

    def _result_of(self, fit: Fit, record: Record) -> Any:
        """As journalled or, if another version wrote it, computed again."""
        if "result" in record:
            with suppress(SnapshotError):
                return fit_from_text(record["result"], self.plan.space)
        return fit.run()


def _is_recorded(job: Job | None, record: Record) -> bool:
    return (
        isinstance(job, Replicate)
        and (job.point, job.first) == (record["point"], record["first"])
        and job.purpose == record["purpose"]
        and np.array_equal(job.streams, asked_streams(record))
        and np.array_equal(job.unit, record.get("unit", job.unit))
    )
