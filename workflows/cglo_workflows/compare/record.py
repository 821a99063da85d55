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
    """One method on one seed. A run that failed has an `error`, and no score."""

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
