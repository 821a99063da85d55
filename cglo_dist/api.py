"""The functions that users call."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import timedelta
from typing import Any

from cglo_dist.errors import CgloError, Interrupted
from cglo_dist.problem.linear import ConstraintLike
from cglo_dist.problem.space import Space, SpaceLike
from cglo_dist.problem.statistic import Statistic
from cglo_dist.result import Result
from cglo_dist.runtime.caller.handle import StudyHandle
from cglo_dist.search.settings import Settings
from cglo_dist.session import OnFinish, Session, entry_for
from cglo_dist.simulation.command import Command
from cglo_dist.simulation.context import NOWHERE_TO_KEEP
from cglo_dist.simulation.simulator import SimulatorFunction, check_simulator
from cglo_dist.storage.reader import read_study
from cglo_dist.study import Bounds, Study, seconds, study_folder, whole_number


def minimize(
    simulator: SimulatorFunction,
    space: SpaceLike,
    *,
    budget: int | None = None,
    time_limit: float | timedelta | None = None,
    seed: int | None = None,
    method: str | Settings = "cglo",
    workers: int | None = None,
    address: str | None = None,
    width: int | None = None,
    ordered: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    timeout: float | timedelta | None = None,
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
    progress: bool | None = None,
    callback: Callable[[Result], object] | None = None,
    accept_changes: bool = False,
) -> Result:
    """Find the point at which the simulator's mean is lowest.

    The first Ctrl-C stops the study cleanly, and the best answer so far is returned.

    Args:
        simulator: `simulator(x, rng)` runs one replication, and returns a number or a dict of
            named outputs. `rng` is a NumPy generator.
        space: A list gives the simulator an array, and a dict gives it a dict. An entry is
            `(low, high)`, `Real`, `Integer`, `Choice` or a fixed value.
        budget: The most replications to run, the final estimate included.
        time_limit: The most seconds to take. This or `budget` is required.
        seed: With the same `width`, the same seed repeats a study, whatever the workers. Time
            limits, timeouts and `ordered=False` give that up. By default a new one is drawn.
        method: A method's name, or an object that holds its settings.
        workers: By default one per core, on a private Ray. 0 runs in this process, for a
            debugger. On a cluster it is the most to ask for.
        address: A Ray cluster's `HOST:PORT`, or "auto". `RAY_ADDRESS`, or a Ray that is already
            started, selects one too. It is left running.
        width: How many points are under way at once. The default follows `budget` and `workers`.
        ordered: True takes results in the order they were asked for, so that the study repeats.
            False takes them as they come, so that no worker waits. By default it is True if a
            `seed` is given.
        out: A folder to keep the study in, so that it can be resumed.
        timeout: Seconds after which one replication is ended and counted as failed.
        constraint: `constraint(x)` says whether a point may be simulated. Also a `Linear`, SciPy's
            `LinearConstraint`, or a list that mixes these.
        initial: Starting points, or earlier results: a table, a file or another study.
        objective: The named output to optimize. By default it is the first.
        limits: Bounds on the means of other outputs, such as `{"wait": (None, 5)}`.
        objectives: Two or three outputs to trade off, such as `{"cost": "min", "service": "max"}`.
            The answer is then `result.front`.
        statistic: `CVaR(0.9)` or `Quantile(0.9)`, to optimize in place of the mean.
        failure_value: A failed replication counts as this value of the objective. A dict gives
            one for each of `objectives`, or for limited outputs as well.
        baseline: Today's setting. The search works outward from it, and keeps it unless another is
            credibly better. `result.gain` says by how much.
        scenarios: Conditions that one setting must serve, such as `[{"demand": 30}, ...]`, a dict
            of them by name, or a table. Their values join `x`. A `weight` weighs the mean.
        over: "mean" or "worst": which of the scenarios' means to optimize.
        stop_at: End the search once the best mean is credibly this good.
        patience: End it after so many replications without progress. Either way, the contest and
            the final estimate still run.
        progress: False keeps standard error quiet.
        callback: Called in this process with the result so far, each time the replications
            have grown by 5%. The search waits for it, and stops if it returns True.
        accept_changes: Go on even if the simulator has changed since the study given as `initial`,
            or if a file that it reads changes meanwhile.

    Raises:
        ValueError, TypeError: An argument is wrong. Nothing has been started.
        CgloError: The study could not be run. What it had finished is in `out`.

    Example:
        >>> def cost(x, rng):
        ...     return (x["rate"] - 3) ** 2 + rng.normal()
        >>> result = minimize(cost, {"rate": (0.1, 10)}, budget=2000, seed=1)
        >>> result.x, result.fun, result.interval
    """
    return _optimize(maximize=False, **locals())


def maximize(
    simulator: SimulatorFunction,
    space: SpaceLike,
    *,
    budget: int | None = None,
    time_limit: float | timedelta | None = None,
    seed: int | None = None,
    method: str | Settings = "cglo",
    workers: int | None = None,
    address: str | None = None,
    width: int | None = None,
    ordered: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    timeout: float | timedelta | None = None,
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
    progress: bool | None = None,
    callback: Callable[[Result], object] | None = None,
    accept_changes: bool = False,
) -> Result:
    """Find the point at which the simulator's mean is highest. See `minimize`."""
    return _optimize(maximize=True, **locals())


def select(
    simulator: SimulatorFunction,
    alternatives: Any,
    *,
    budget: int | None = None,
    tolerance: float | None = None,
    maximize: bool = False,
    time_limit: float | timedelta | None = None,
    seed: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    width: int | None = None,
    ordered: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    timeout: float | timedelta | None = None,
    objective: str | None = None,
    limits: Mapping[str, Bounds] | None = None,
    failure_value: float | Mapping[str, float] | None = None,
    baseline: Any = None,
    scenarios: Any = None,
    over: str = "mean",
    progress: bool | None = None,
    callback: Callable[[Result], object] | None = None,
    accept_changes: bool = False,
) -> Result:
    """Find the best of some given settings, and say which others may be as good.

    `result.x` is the pick's point, and `result.alternatives` lists them all, the pick first.

    Args:
        alternatives: Up to 10,000 points: a dict of them by name, a list, or a table or its file
            with an optional `name` column. A single one is just estimated.
        tolerance: Stop once the pick is within this of the best, at 95% confidence.
            `stop_reason` is then "settled". Without it the whole budget is spent.
        maximize: Pick the highest mean, and not the lowest.
        baseline: The name of today's alternative. `result.gain` is the pick's gain over it.

    The other arguments are those of `minimize`.

    Example:
        >>> def wait(x, rng):
        ...     return rng.exponential(10 / x["staff"]) + x["staff"]
        >>> plans = {"lean": {"staff": 2}, "today": {"staff": 3}, "ample": {"staff": 6}}
        >>> result = select(wait, plans, budget=500, tolerance=0.5)
        >>> [each.name for each in result.alternatives if each.may_be_best]
    """
    if alternatives is None:
        raise TypeError("alternatives must be a list, a dict by name or a table, not None.")
    return _optimize(space=None, **locals())


def _optimize(
    workers: int | None, address: str | None, progress: bool | None, **rest: Any
) -> Result:
    called = time.monotonic()
    return run_study(
        Study(**rest), workers=workers, address=address, progress=progress, called=called
    )


def run_study(
    study: Study,
    *,
    workers: int | None = None,
    address: str | None = None,
    progress: bool | None = None,
    called: float | None = None,
) -> Result:
    """Run one study. Its time limit counts from the monotonic time `called`, by default now."""
    called = called or time.monotonic()
    if (
        study.out is None
        and isinstance(study.simulator, Command)
        and study.simulator.keep != "none"
    ):
        raise ValueError(NOWHERE_TO_KEEP)
    with closing(entry_for(study)) as entry:
        return _run_entry(entry, workers, address, progress, called)


def _run_entry(
    entry: StudyHandle,
    workers: int | None,
    address: str | None,
    progress: bool | None,
    called: float,
) -> Result:
    with open_session(workers, address, progress) as session:
        [outcome] = session.run_entries([entry], called=called)
    if isinstance(outcome, Interrupted):
        raise KeyboardInterrupt(str(outcome))
    if isinstance(outcome, CgloError):
        raise outcome from None
    return outcome


def run_studies(
    studies: Iterable[Study],
    *,
    workers: int | None = None,
    address: str | None = None,
    progress: bool | None = None,
    on_finish: OnFinish | None = None,
    report: bool = True,
    at_once: int | None = None,
    resume: bool = False,
) -> list[Result | CgloError]:
    """Run studies side by side on one pool, and return the result or the error of each.

    Running studies get equal shares of the workers. A study's time limit counts from when its
    first task reaches a worker.

    Args:
        on_finish: Called with a study's index and its result or error, as each ends.
        report: False leaves out report.html, which takes a few seconds per study.
        at_once: The most studies that run together: by default 64, or 1 with `workers=0`.
        resume: Continue each study whose folder holds it already, or read it if it has ended.
    """
    with open_session(workers, address, progress) as session:
        return session.run(
            studies, on_finish=on_finish, report=report, at_once=at_once, resume=resume
        )


@contextmanager
def open_session(
    workers: int | None = None, address: str | None = None, progress: bool | None = None
) -> Iterator[Session]:
    """Keep Ray and its workers for several calls of `Session.run` and `Session.replicate`."""
    with closing(Session(workers, address, progress)) as session:
        yield session


def load(out: str | os.PathLike[str]) -> Result:
    """Read a study, whether it has ended, is running or was killed."""
    return read_study(study_folder(out)).result


def resume(
    out: str | os.PathLike[str],
    simulator: SimulatorFunction,
    space: SpaceLike | None = None,
    *,
    budget: int | None = None,
    time_limit: float | timedelta | None = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float | timedelta | None = None,
    constraint: ConstraintLike = None,
    progress: bool | None = None,
    callback: Callable[[Result], object] | None = None,
    accept_changes: bool = False,
) -> Result:
    """Continue a study that was stopped or killed, or extend one that has ended.

    Only replications that were running are repeated. A study that keeps order ends as if unbroken.

    Args:
        out: The study's folder.
        space: Not needed, since it is stored. If given, it must be the same.
        budget: A new total, the replications so far included.
        time_limit: Seconds from this call. By default, what is left of the study's own.
        constraint: The study's constraint, if it had one: code is never stored.
        accept_changes: Go on even if the simulator or the constraint has changed.

    The other arguments are those of `minimize`.
    """
    return resume_from(None, **locals())


def resume_from(
    target: Mapping[str, Any] | None,
    out: str | os.PathLike[str],
    simulator: SimulatorFunction,
    space: SpaceLike | None,
    *,
    budget: int | None,
    time_limit: float | timedelta | None,
    workers: int | None,
    address: str | None,
    timeout: float | timedelta | None,
    constraint: ConstraintLike,
    progress: bool | None,
    callback: Callable[[Result], object] | None,
    accept_changes: bool,
) -> Result:
    """`resume` for the command, which stores the `target` where it has found the simulator."""
    called = time.monotonic()
    check_simulator(simulator)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result, not {callback!r}.")
    given = None if space is None else Space.parse(space)
    limits = whole_number("budget", budget, 1), seconds("time_limit", time_limit)
    folder = study_folder(out)
    with closing(StudyHandle.stored(folder, simulator, callback)) as entry:
        entry.check_unchanged(given, constraint, accept_changes)
        entry.extend(*limits, seconds("timeout", timeout))
        if target is not None:
            entry.move_target(target)
        return _run_entry(entry, workers, address, progress, called)
