"""What is kept of one run of one method."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Step:
    """The answer that a run would have given at one moment.

    `estimate` is the method's own view of its mean, and `score` the impartial one.
    """

    replications: int
    seconds: float
    estimate: float | None
    score: float | None


@dataclass(frozen=True, kw_only=True)
class Run:
    """One method on one seed. A run that failed has an `error`, and nothing below that.

    Attributes:
        x: its answer.
        score: the answer's true mean, or else its mean over fresh replications.
        score_error: the standard error of that.
        within_limits: whether the answer keeps the limits on other outputs. None without limits.
        estimate: the method's own figure for the answer's mean.
        replications, failures, points, seconds: what the run took.
        steps: its answers at earlier moments, and then the last.
    """

    method: str
    seed: int
    error: str | None = None
    x: dict[str, Any] = field(default_factory=dict)
    score: float | None = None
    score_error: float | None = None
    within_limits: bool | None = None
    estimate: float | None = None
    replications: int | None = None
    failures: int | None = None
    points: int | None = None
    seconds: float | None = None
    steps: tuple[Step, ...] = ()
