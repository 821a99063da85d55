"""Ask and tell: the same search for those who run their own jobs. It needs no Ray."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cglo_dist.asking.by_value import ByValue
from cglo_dist.asking.desk import Desk
from cglo_dist.asking.telling import read_values
from cglo_dist.asking.tickets import Job
from cglo_dist.errors import CgloError
from cglo_dist.initial.records import given_records
from cglo_dist.problem.linear import ConstraintLike
from cglo_dist.problem.space import SpaceLike
from cglo_dist.problem.statistic import Statistic
from cglo_dist.result import Result
from cglo_dist.search.settings import Settings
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
        baseline: Any = None,
        stop_at: float | None = None,
        patience: int | None = None,
        width: int | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        study = study_of_jobs(**arguments)
        self._plan, self._given = plan_of_jobs(study), given_records(study)
        self._engine: ByValue | Desk | None = None
        if out is not None or width is not None:
            self._engine = Desk(self._plan, self._given, Path(study.out) if study.out else None)

    @property
    def _desk(self) -> Desk:
        self._engine = self._engine or Desk(self._plan, self._given, None)
        if isinstance(self._engine, ByValue):
            raise CgloError(
                "This optimizer began with ask and tell, which have no job ids. Use next_job and "
                "report from the start."
            )
        return self._engine

    @property
    def _chosen(self) -> ByValue | Desk:
        self._engine = self._engine or ByValue(self._plan, self._given)
        return self._engine

    def next_job(self) -> Job | None:
        """A replication to run. None means: wait for results, unless the study is `finished`."""
        return self._desk.next_job()

    def report(self, job_id: int, value: Any) -> None:
        """A job's result: a number or a dict of named outputs. None or NaN says that it failed."""
        self._desk.report(job_id, value)

    def cancel(self, job_id: int) -> None:
        """Give up a job that was lost. It costs no budget, and comes again under a new id."""
        self._desk.cancel(job_id)

    @property
    def open_jobs(self) -> list[Job]:
        """Those handed out, by any process, and neither reported nor cancelled."""
        return [] if self._engine is None else self._desk.open_jobs()

    @property
    def finished(self) -> bool:
        """Whether the final estimate is back, so that nothing is left to do."""
        return self._engine is not None and self._engine.finished

    @property
    def done(self) -> bool:
        """Whether the budget has been asked for, or the search has ended before that."""
        return self._engine is not None and self._engine.all_handed_out

    def ask(self) -> Any:
        """A point at which to run one replication, as the simulator would receive it.

        A point comes again for as long as the search wants more replications of it. Once the
        search is done, it is the answer, whose estimate each further result sharpens. With `width`
        or `out` it is the next job's point, and raises CgloError if there is none.
        """
        if isinstance(engine := self._chosen, ByValue):
            return engine.ask()
        if (job := engine.next_job()) is None:
            state = "is finished" if engine.finished else "waits for results"
            raise CgloError(f"The study {state}. Use next_job, which then gives None.")
        return job.x

    def tell(self, x: Any, values: Any) -> None:
        """Report one or more replications at `x`.

        Each is what a simulator would return: a number, or a dict of named outputs. None, NaN
        and infinity are failures. Without `width` or `out`, `x` need not have come from `ask`.
        """
        if isinstance(engine := self._chosen, ByValue):
            engine.tell(x, values)
            return
        encode, results = self._plan.space.encode, read_values(values, self._plan)
        jobs = [job for job in engine.open_jobs() if np.array_equal(encode(job.x), encode(x))]
        if len(jobs) < len(results):
            raise ValueError(
                f"{len(jobs)} jobs are open at {x!r}, for {len(results)} results. Tell each point "
                "exactly as it was given, or report by id. Other results can be given as initial."
            )
        for job, result in zip(jobs, results, strict=False):
            engine.report(job.id, result.outputs or result.value)

    def result(self) -> Result:
        """The answer as it stands, from every result told so far."""
        return (self._engine or ByValue(self._plan, self._given)).result()


def _run_by_the_user(x: Any, rng: Any) -> None:
    """Stands for the simulator, which a study must have."""


def study_of_jobs(space: SpaceLike, **arguments: Any) -> Study:
    """Checks the arguments. The time limit is never used, but a study needs one or a budget."""
    return Study(_run_by_the_user, space, **{"name": "optimizer", **arguments, "time_limit": 1.0})


def plan_of_jobs(study: Study) -> Plan:
    plan = Plan.of(study, time_limit=None, ordered=False, width=study.width or 1)
    stated = study.constraint and {"given": "yes"}
    return replace(plan, jobs="fixed" if study.width else "growing", constraint=stated)
