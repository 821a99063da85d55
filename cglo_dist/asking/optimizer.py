"""The public `Optimizer`, and the plans of studies whose jobs the user runs."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

from cglo_dist.asking.job import Job
from cglo_dist.asking.manual_jobs import ManualJobs
from cglo_dist.asking.stores import InFolder, InMemory
from cglo_dist.errors import CgloError
from cglo_dist.initial.records import given_records
from cglo_dist.problem.linear import ConstraintLike
from cglo_dist.problem.space import SpaceLike
from cglo_dist.problem.statistic import Statistic
from cglo_dist.result import Result
from cglo_dist.search.settings import CGLO, Settings
from cglo_dist.storage.plan import Plan
from cglo_dist.study import Bounds, Study


class Optimizer:
    """Hands out replications for you to run, and takes their results late and in any order.

    The arguments are those of `minimize`. `budget` lets the search plan its end: the last jobs
    settle on the answer and estimate it afresh. Without a budget the search goes on for ever, and
    `result().interval` stays None.

    Args:
        width: The most points with jobs open. By default it grows with the jobs that you take at
            once, up to an eighth of the budget.
        out: A folder that keeps every job and result. Any process that gives the same arguments
            goes on from there, and several may do so at once.

    Example:
        >>> optimizer = Optimizer({"rate": (0, 10)}, budget=60, seed=1)
        >>> while job := optimizer.next_job():
        ...     optimizer.report(job.id, (job.x["rate"] - 3) ** 2)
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
        objectives: Mapping[str, str] | None = None,
        statistic: Statistic | str | None = None,
        failure_value: float | Mapping[str, float] | None = None,
        baseline: Any = None,
        scenarios: Any = None,
        over: str = "mean",
        stop_at: float | None = None,
        patience: int | None = None,
        width: int | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        study = study_of_jobs(**arguments)
        self._plan, self._given = plan_of_jobs(study), given_records(study)
        self._kept: InFolder | InMemory | None = None
        if study.out is not None:
            self._kept = InFolder(self._plan, self._given, Path(study.out))

    def _turn(self, by_value: bool = False) -> AbstractContextManager[ManualJobs]:
        """Open the study for one operation.

        A study in memory is made at the first call. If that is `ask` or `tell`, it becomes eager:
        see `ManualJobs`.
        """
        if by_value and self._plan.scenarios:
            raise ValueError("With scenarios, a result must name its job. Use next_job and report.")
        if self._kept is None:
            eager = by_value and self._plan.jobs != "fixed"
            self._kept = InMemory(eager_plan(self._plan) if eager else self._plan, self._given)
        return self._kept.turn()

    def next_job(self) -> Job | None:
        """A replication to run. None means: wait for results, unless the study is `finished`."""
        with self._turn() as jobs:
            return jobs.next_job()

    def report(self, job_id: int, value: Any) -> None:
        """A job's result: a number or a dict of named outputs. None or NaN says that it failed."""
        with self._turn() as jobs:
            jobs.report(job_id, value)

    def cancel(self, job_id: int) -> None:
        """Give up a job that was lost. It costs no budget, and comes again under a new id."""
        with self._turn() as jobs:
            jobs.cancel(job_id)

    @property
    def open_jobs(self) -> list[Job]:
        """Those handed out, by any process, and neither reported nor cancelled."""
        if self._kept is None:
            return []
        with self._turn() as jobs:
            return jobs.open_jobs()

    @property
    def finished(self) -> bool:
        """Whether the final estimate is back, so that nothing is left to do."""
        if self._kept is None:
            return False
        with self._turn() as jobs:
            return jobs.finished

    @property
    def done(self) -> bool:
        """Whether the budget has been asked for, or the search has ended before that."""
        if self._kept is None:
            return False
        with self._turn() as jobs:
            return jobs.all_handed_out

    def ask(self) -> Any:
        """A point at which to run one replication, as the simulator would receive it.

        A point comes again for as long as the search wants more replications of it. Once the
        search is done, it is the answer, whose estimate each further result sharpens. With `width`
        or `out` it is the next job's point, and raises CgloError if there is none.
        """
        with self._turn(by_value=True) as jobs:
            if (number := jobs.hand_out()) or jobs.driver.plan.jobs == "eager":
                return self._plan.space.decode(jobs.unit_of(number))
            state = "is finished" if jobs.finished else "waits for results"
        raise CgloError(f"The study {state}. Use next_job, which then gives None.")

    def tell(self, x: Any, values: Any) -> None:
        """Report one replication at `x`, or a list of them.

        Each is what a simulator would return: a number, or a dict of named outputs. None, NaN
        and infinity are failures. `x` may be rounded, or need not have come from `ask` at all.
        """
        with self._turn(by_value=True) as jobs:
            jobs.tell(x, values)

    def result(self) -> Result:
        """The answer as it stands, from every result told so far."""
        kept = self._kept or InMemory(self._plan, self._given)
        with kept.turn() as jobs:
            return jobs.result(kept.folder)


def _run_by_the_user(x: Any, rng: Any) -> None:
    """Stands for the simulator, which a study must have."""


def study_of_jobs(space: SpaceLike, **arguments: Any) -> Study:
    """Check the arguments by making a `Study`.

    Its time limit only stands in for a missing budget.
    """
    return Study(_run_by_the_user, space, **{"name": "optimizer", **arguments, "time_limit": 1.0})


def plan_of_jobs(study: Study) -> Plan:
    plan = Plan.of(study, time_limit=None, ordered=False, width=study.width or 1)
    stated = study.constraint and {"given": "yes"}
    return replace(plan, jobs="fixed" if study.width else "growing", constraint=stated)


def eager_plan(plan: Plan) -> Plan:
    """The plan for `ask` and `tell`. Their points come without seeds, and so share no streams."""
    if isinstance(plan.settings, CGLO):
        plan = replace(plan, settings=replace(plan.settings, common_random_numbers=False))
    return replace(plan, jobs="eager")
