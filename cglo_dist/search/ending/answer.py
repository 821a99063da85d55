"""What a search has found, in the simulator's own sign and units."""

from dataclasses import dataclass

from cglo_dist.arrays import Array


@dataclass(frozen=True, eq=False)
class Leader:
    """The best point so far, with the method's own, possibly hopeful, view of its mean."""

    point: int
    unit: Array
    value: float
    deviation: float


@dataclass(frozen=True, eq=False)
class RunnerUp:
    """A finalist that lost. Its figures come from the replications that settled the choice."""

    point: int
    unit: Array
    value: float
    interval: tuple[float, float] | None
    separated: bool


@dataclass(frozen=True)
class LimitCheck:
    """A limited output at the answer, and the confidence that its mean is within the limit."""

    mean: float
    interval: tuple[float, float] | None
    confidence: float | None


@dataclass(frozen=True)
class Gain:
    """How much better the answer is than the baseline, from pairs of fresh replications."""

    mean: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Member:
    """A point of a front. `means` and `intervals` follow the columns of an outcome."""

    point: int | None
    unit: Array
    means: tuple[float, ...]
    intervals: tuple[tuple[float, float] | None, ...]


@dataclass(frozen=True, eq=False)
class Standing:
    """One option of a list, and its `gap`: how much worse it is than the answer.

    `point` is None, and the figures are NaN, if it never ran. It is `allowed` unless it probably
    misses a limit, or fails more often than the others.
    """

    point: int | None
    unit: Array
    value: float
    interval: tuple[float, float] | None
    gap: float
    gap_interval: tuple[float, float] | None
    may_be_best: bool
    allowed: bool


@dataclass(frozen=True, eq=False)
class Answer:
    """The chosen point. `interval` is None until its fresh estimate has run.

    `separated` says whether it beat every runner-up at 95% confidence; None if there was no
    contest. `estimate_jobs` are the jobs whose replications make up `value`. `standings` has every
    option of a small space, best first, and `scenarios` the mean and interval in each scenario.
    """

    point: int
    unit: Array
    value: float
    interval: tuple[float, float] | None
    runners_up: tuple[RunnerUp, ...] = ()
    separated: bool | None = None
    limits: tuple[LimitCheck, ...] = ()
    estimate_jobs: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    gain: Gain | None = None
    front: tuple[Member, ...] = ()
    standings: tuple[Standing, ...] = ()
    scenarios: tuple[tuple[float, tuple[float, float] | None], ...] = ()
