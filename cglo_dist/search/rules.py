"""What a method must supply to the search loop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.ending.answer import Standing
from cglo_dist.search.jobs import Fit, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.sizing import design_size


@dataclass(eq=False)
class Visit:
    """A stay in one promising region, from its global step to its allocation step.

    The loop counts the local steps and lists the jobs that they asked for.
    """

    region: int
    steps: int = 0
    jobs: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Lead:
    """By how much a method believes one point to beat another, and the deviation of that belief.

    `scatter` is the deviation of their gap on one shared stream, or 0 if the method cannot tell.
    """

    mean: float = 0.0
    deviation: float = np.inf
    scatter: float = 0.0


@dataclass(frozen=True, eq=False)
class Finalist:
    """A candidate answer. `value` is the method's belief about its signed objective."""

    unit: Array
    value: float
    deviation: float
    region: int
    within_limits: bool = False  # by the method's models, which have seen more than this point
    backup: bool = False  # wins only by beating the others outright
    means: Array | None = None  # of all the objectives, if there are several
    lead: Lead = field(default_factory=Lead)  # over the baseline


POOLED = 4  # replications that the pooled variance counts for at each point

V = TypeVar("V", bound=Visit)


class Rules(ABC, Generic[V]):
    """The steps of Algorithm 1. Each asks for its jobs through the ledger.

    All state is plain data (numbers, arrays, lists, dicts and objects of this package), so that
    a checkpoint can hold it, and all randomness comes from `ledger.rng`.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.samples = ledger.samples
        self.space = ledger.space

    def design_points(self) -> int:
        """The size of the Latin hypercube. Under a time limit it grows with the budget."""
        return design_size(self.ledger.budget, self.space.free)[0]

    def design_streams(self, number: int) -> Indices:
        """One stream for each replication of the initial point with this number."""
        return self.ledger.new_streams(design_size(self.ledger.budget, self.space.free)[1])

    def selection_size(self) -> int:
        """Replications kept back for a contest between the finalists."""
        return 0

    @abstractmethod
    def prepare(self) -> bool:
        """Ask for any fits that are due. False while the next step must wait for a job."""

    @abstractmethod
    def global_step(self, visits: list[V]) -> V | None:
        """Step 2.1: a region to search besides those being visited, or None."""

    @abstractmethod
    def local_step(self, visit: V) -> Replicate | None:
        """Step 2.2: simulate one more point. None ends the visit."""

    @abstractmethod
    def should_switch(self, visit: V) -> bool:
        """The switching criterion, tested before every local step but the first."""

    @abstractmethod
    def allocate(self, visit: V) -> None:
        """Step 3, as a visit ends. Some of its points may still be under way."""

    def fitted(self, job: Fit, result: Any) -> None:
        """Take a fit's result, which is None if it could not be run."""

    def simulated(self, job: Replicate, values: Array) -> None:
        """Note that a job's signed replications have entered the samples."""

    def leader(self) -> Finalist:
        """Step 4: the best sample mean. It is asked for often, and must change no state."""
        points = self.samples.eligible()
        scores = self.samples.scores(points)
        # Among ties, as with rare events, the most replicated point has the most evidence.
        return self._sampled(int(points[np.lexsort((-scores.counts, scores.values))[0]]))

    def belief(self, point: int) -> Finalist:
        """The method's view of any point. It must change no state."""
        return self._sampled(point)

    def _sampled(self, point: int) -> Finalist:
        """A point by its own replications. One that has none is taken to be as bad as any."""
        samples, entry = self.samples, self.samples.rows[point]
        unit, region = entry["unit"].copy(), int(entry["region"])
        if not entry["count"]:
            return Finalist(unit, samples.most[0], samples.most[0] - samples.least[0], region)
        points = np.flatnonzero(samples.rows["count"] > 0)
        scores, row = samples.objective(points), np.searchsorted(points, point)
        # A few replications can agree by chance, so the other points' scatter has a say.
        squares = scores.squares[row] + POOLED * scores.pooled_variance
        variance = squares / (entry["count"] - 1 + POOLED)
        error = samples.untransformed(scores.values[row], np.sqrt(variance / entry["count"]))[1]
        return Finalist(unit, entry["mean"][0], error, region)

    def lead(self, finalist: Finalist, unit: Array) -> Lead:
        """By how much the finalist beats the place `unit`. It must change no state."""
        if (point := self.samples.find(unit)) is None or not self.samples.rows["count"][point]:
            return Lead()
        other = self.belief(point)
        return Lead(other.value - finalist.value, math.hypot(other.deviation, finalist.deviation))

    def may_work(self, point: int) -> bool:
        """Whether a point that has only failed so far deserves another try."""
        return True

    def residuals(self, points: Indices, values: Array, output: int, at: Array) -> Array:
        """The errors of single replications of an output, as large as they would be `at` there."""
        rows = self.samples.rows[points]
        errors = (values - rows["mean"][:, output])[repeated := rows["count"] > 1]
        return errors * np.sqrt(rows["count"][repeated] / (rows["count"][repeated] - 1))

    def finalists(self) -> list[Finalist]:
        """The candidates for the answer, best first, once the search's budget is spent."""
        return [self.leader()]

    def standings(self, best: Finalist) -> Iterator[Standing]:
        """Every option beside the `best`, if the method has compared them all."""
        return iter(())


class PlainRules(Rules[Visit]):
    """Rules for a search that keeps meeting errors: search no more, and take the best mean."""

    def prepare(self) -> bool:
        return False

    def global_step(self, visits: list[Visit]) -> None:
        return None

    def local_step(self, visit: Visit) -> None:
        return None

    def should_switch(self, visit: Visit) -> bool:
        return True

    def allocate(self, visit: Visit) -> None:
        return None
