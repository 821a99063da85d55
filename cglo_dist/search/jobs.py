"""The two kinds of work that a search hands out."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

from cglo_dist.arrays import Array, Indices

Purpose: TypeAlias = Literal[
    "design", "search", "floor", "ocba", "select", "estimate", "baseline", "front"
]

ENDING = ("select", "estimate", "baseline", "front")  # of the jobs that follow the search
NO_REGION = -1  # the global model's fit, and points simulated before regions exist


@dataclass(frozen=True, eq=False)
class Replicate:
    """Simulate one point once on each of `streams`.

    `point` is the point's row in the samples, and `unit` its coordinates. `first` is the number of
    this job's first replication among all of the point's.
    """

    id: int
    purpose: Purpose
    point: int
    unit: Array
    first: int
    streams: Indices
    region: int

    @property
    def count(self) -> int:
        return len(self.streams)

    @property
    def kind(self) -> str:
        return "ocba" if self.purpose == "ocba" else "replicate"


class FitTask(Protocol):
    """The data of one likelihood maximization."""

    def run(self) -> Any: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """Estimate one model's hyperparameters. `model` tells the search whose they are."""

    id: int
    region: int
    model: str
    task: FitTask

    @property
    def kind(self) -> str:
        return "fit"

    def run(self) -> Any:
        return self.task.run()


Job: TypeAlias = Replicate | Fit
